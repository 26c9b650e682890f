"""One call of the extension module: a job is filled in from the caller's arguments, and then run."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sized
from contextlib import closing
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._data import Table, table_of
from ._keywords import as_path, keywords_of, plain_value, require_known, storage_options_of
from ._listener import Listener, warn
from ._options import Data
from ._rows import values_by_row
from ._side_tables import TAKEN_AS_TABLES, side_table

# The keywords that take a number for each row in place of a column.
PER_ROW = ("row_weight", "proxy")


class Job:
    def __init__(self, command: str, data: Data | None, options: Mapping[str, object], judged: object = None) -> None:
        require_known(command, options)
        earlier = options.get("job")
        if data is None and earlier is None and command != "fit":
            raise TypeError(f"{command}() needs the data, or an earlier `job`")
        self.table = Table(lambda: None) if data is None else table_of(data)
        self._listener = Listener(quiet=bool(plain_value("quiet", "switch", options.get("quiet") or False)))
        self._native = _native.Job(command, _saved_job(earlier))
        for keyword, value in options.items():
            if value is not None and keyword == "storage_options":
                self._native.set_storage_options(storage_options_of(value))
            elif value is not None and keyword not in ("job", "quiet"):
                self.set(keyword, keywords_of(command)[keyword].takes, value, options)
        for last_round in (options.get("include"), options.get("update")):
            if isinstance(report := getattr(last_round, "report", None), dict):
                self._native.set_knots(report["input"].get("knots", {}))
        if judged is not None:
            self.set("design", "rows", judged, options)

    def set(self, keyword: str, takes: str, value: object, options: Mapping[str, object]) -> None:
        if keyword in PER_ROW and isinstance(value, Sized) and not isinstance(value, str | tuple):
            self._native.set_numbers(keyword, values_by_row(keyword, value, self.table).tobytes())
            return
        if takes in TAKEN_AS_TABLES:
            given = side_table("rows" if keyword == "design" else keyword, takes, value, options, self.table)
        else:
            given = plain_value(keyword, takes, [value] if self.table.has_column(value) else value, self.table.prefix)
        if isinstance(given, Table):
            self._native.set_table(keyword, given.source())
        else:
            self._native.set(keyword, json.dumps(given))

    def run(self) -> _native.Results:
        with closing(self._listener) as listener:
            results = self._native.run(self.table.source(), listener)
        if not results.is_complete:
            # The command line says this with its exit code.
            warn("the solver stopped short of `tol`, and report['status'] says why. The bound holds all the same")
        return results

    def fit(self, run: tuple[bytes, object] | None) -> _native.Fitted:
        with closing(self._listener) as listener:
            return self._native.fit(self.table.source(), run, listener)

    def score(self, saved: Path | bytes, *, is_fit: bool = False) -> NDArray[np.float64]:
        with closing(self._listener) as listener:
            return np.frombuffer(self._native.score(self.table.source(), saved, is_fit, listener))


def _saved_job(job: object) -> bytes | Path | None:
    if isinstance(job, Mapping):
        return json.dumps(job).encode()
    return None if job is None else as_path("job", job)
