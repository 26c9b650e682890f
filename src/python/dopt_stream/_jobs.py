"""One call of the extension module, from the caller's arguments to its raw results."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._data import table_of
from ._keywords import as_flags, as_path, require_known
from ._listener import Listener, warn
from ._options import Data
from ._rows import RowNumbers, is_in_memory, numbers_of
from ._side_files import with_side_files


class Job:
    def __init__(self, command: str, data: Data, options: Mapping[str, object]) -> None:
        require_known(command, options)
        self.table = table_of(data)
        self._command = command
        self._options = {word: [value] if self.table.has_column(value) else value for word, value in options.items()}
        self._listener = Listener(quiet=bool(options.get("quiet")))

    @contextmanager
    def _arguments(self, judged: object = None) -> Iterator[tuple[list[str], RowNumbers, Path | list[int] | None]]:
        """The flags, the rows that are given as numbers, and the rows to judge."""
        with with_side_files({**self._options, "rows": judged}, self.table) as options:
            rows = options.pop("rows")
            if rows is not None:
                rows = numbers_of("rows", rows, self.table) if is_in_memory(rows) else as_path("rows", rows)
            numbers = RowNumbers.taken_from(options, self.table)
            yield as_flags(self._command, options, self.table.column_prefix), numbers, rows

    def run(self, judged: object = None) -> _native.Results:
        with self._arguments(judged) as (flags, numbers, rows), closing(self._listener) as listener:
            results = _native.run(self._command, self.table.source, flags, numbers, rows, listener)
        if not results.is_complete:
            # The command line says this with its exit code.
            warn("the solver stopped short of `tol`, and report['status'] says why. The bound holds all the same")
        return results

    def score(self, ellipsoid: Path | bytes) -> NDArray[np.float64]:
        with self._arguments() as (flags, numbers, _), closing(self._listener) as listener:
            return np.frombuffer(_native.score(self.table.source, flags, numbers, ellipsoid, listener))
