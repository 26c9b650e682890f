from pathlib import Path
from typing import final

from ._data import Matrix
from ._listener import Listener
from ._rows import RowNumbers

VERSION: str

@final
class Flag:
    name: str
    help: str
    value_name: str | None
    default: str | None
    is_switch: bool
    is_list: bool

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
    population_file: tuple[str, bytes] | None

def flags_of(command: str) -> list[Flag]: ...
def run(
    command: str,
    data: list[Path] | Matrix | object,
    flags: list[str],
    rows: RowNumbers,
    judged: Path | list[int] | None,
    listener: Listener,
) -> Results: ...
def score(
    data: list[Path] | Matrix | object, flags: list[str], rows: RowNumbers, ellipsoid: Path | bytes, listener: Listener
) -> bytearray: ...
def save_rows(picked_rows: bytes, added: list[str], path: Path) -> None: ...
def save_stream(stream: object, path: Path) -> None: ...
def main(arguments: list[str]) -> int: ...
