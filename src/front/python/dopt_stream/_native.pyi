from pathlib import Path
from typing import final

from ._listener import Listener

VERSION: str

@final
class Keyword:
    name: str
    takes: str
    help: str
    default: str | None

@final
class Results:
    report: bytes
    ellipsoid: bytes | None
    page: str | None
    summary: str
    is_complete: bool
    weighted_rows: bytes
    weights: bytes
    picked_rows: bytes | None
    added_columns: list[str]
    population_file: bytes | None

@final
class Fitted:
    report: bytes
    page: str
    summary: str

@final
class Job:
    def __new__(cls, command: str, earlier: bytes | Path | None) -> Job: ...
    def set(self, keyword: str, json: str) -> None: ...
    def set_knots(self, knots: dict[str, list[float]]) -> None: ...
    def set_numbers(self, keyword: str, numbers: bytes) -> None: ...
    def set_storage_options(self, options: dict[str, str]) -> None: ...
    def set_table(self, keyword: str, table: object) -> None: ...
    def run(self, data: object | None, listener: Listener) -> Results: ...
    def fit(self, data: object | None, run: tuple[bytes, object] | None, listener: Listener) -> Fitted: ...
    def score(self, data: object, saved: Path | bytes, is_fit: bool, listener: Listener) -> bytearray: ...

def keywords_of(command: str) -> list[Keyword]: ...
def answer(task: bytes, number: int, stream: object | None) -> bytes: ...
def main(arguments: list[str]) -> int: ...
