"""Keywords that the command line has as files, and that Python may also have in memory."""

from __future__ import annotations

import csv
import numbers
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from . import _native
from ._data import Matrix, table_of
from ._errors import SettingError

TABLES = ("measured", "target")
HEADERS = {"coefficients": ("term", "coefficient"), "quota": ("level", "min", "max")}


class SideFiles:
    """Writes those of `options` that are in memory to temporary files, and puts the paths in their place."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._folder: TemporaryDirectory[str] | None = None
        try:
            for keyword, value in options.items():
                if keyword in TABLES and value is not None:
                    options[keyword] = self._table(keyword, value)
                elif keyword in HEADERS and hasattr(value, "items"):
                    options[keyword] = self._listing(keyword, value)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self._folder is not None:
            self._folder.cleanup()

    def _path(self, name: str) -> Path:
        self._folder = self._folder or TemporaryDirectory(prefix="dopt-stream-")
        return Path(self._folder.name) / name

    def _table(self, keyword: str, data: object) -> object:
        source = table_of(data).source
        if isinstance(source, list):
            return source
        if isinstance(source, Matrix):
            path = self._path(f"{keyword}.npy")
            np.save(path, source.array)
        else:
            path = self._path(f"{keyword}.arrow")
            _native.save_stream(source, path)
        return path

    def _listing(self, keyword: str, value: Any) -> Path:  # noqa: ANN401
        """`value` is a mapping, a pandas series, or a pandas frame with the columns of the file."""
        path = self._path(f"{keyword}.csv")
        with path.open("w", newline="", encoding="utf-8") as file:
            if hasattr(value, "columns"):
                value.to_csv(file, index=HEADERS[keyword][0] not in value.columns and len(value.columns) < 3)
            else:
                lines = [(name, *_cells(keyword, entry)) for name, entry in value.items()]
                csv.writer(file).writerows([HEADERS[keyword], *lines])
        return path


def _cells(keyword: str, entry: object) -> list[object]:
    """A coefficient, or the two limits of a quota. One number is both."""
    count = len(HEADERS[keyword]) - 1
    cells = list(entry) if isinstance(entry, Iterable) else [entry] * count
    is_cell = [isinstance(cell, numbers.Real) or (cell is None and keyword == "quota") for cell in cells]
    if len(cells) != count or not all(is_cell):
        wanted = "a number, or a pair (min, max)" if keyword == "quota" else "a number"
        raise SettingError(f"`{keyword}`: each value must be {wanted}, not {entry!r}", keywords=[keyword])
    return [float(cell) if isinstance(cell, numbers.Real) else "" for cell in cells]
