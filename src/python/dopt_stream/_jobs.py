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
        options = {keyword: [value] if self.table.has_column(value) else value for keyword, value in options.items()}
        self._rows = RowNumbers.taken_from(options, self.table)
        self._options = options
        self._listener = Listener(quiet=bool(options.get("quiet")))

    @contextmanager
    def _flags(self) -> Iterator[list[str]]:
        with with_side_files(self._options) as options:
            yield as_flags(self._command, options, self.table.column_prefix)

    def run(self, judged: Path | list[int] | None = None) -> _native.Results:
        with self._flags() as flags, closing(self._listener) as listener:
            results = _native.run(self._command, self.table.source, flags, self._rows, judged, listener)
        if not results.is_complete:
            # The command line says this with its exit code.
            warn("the solver stopped short of `tol`, and report['status'] says why. The bound holds all the same")
        return results

    def evaluate(self, rows: object) -> _native.Results:
        return self.run(numbers_of("rows", rows, self.table) if is_in_memory(rows) else as_path("rows", rows))

    def score(self, ellipsoid: Path | bytes) -> NDArray[np.float64]:
        with self._flags() as flags, closing(self._listener) as listener:
            return np.frombuffer(_native.score(self.table.source, flags, self._rows, ellipsoid, listener))
