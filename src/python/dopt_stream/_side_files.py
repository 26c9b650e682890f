"""Keywords that the command line has as files, and that Python may also have in memory."""

from __future__ import annotations

import csv
import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from . import _native
from ._data import Matrix, table_of
from ._errors import SettingError

TABLES = ("measured", "target")
HEADERS = {"coefficients": ("term", "coefficient"), "quota": ("level", "min", "max")}


@contextmanager
def with_side_files(options: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """`options` with paths in the place of those that are in memory. The files last as long as the context."""
    with ExitStack() as folders:

        def new_path(name: str) -> Path:
            return Path(folders.enter_context(TemporaryDirectory(prefix="dopt-stream-"))) / name

        on_disk = dict(options)
        for keyword, value in options.items():
            if keyword in TABLES and value is not None:
                on_disk[keyword] = _save_table(keyword, value, new_path)
            elif keyword in HEADERS and hasattr(value, "items"):
                on_disk[keyword] = _save_listing(keyword, value, new_path(f"{keyword}.csv"))
        yield on_disk


def _save_table(keyword: str, data: object, new_path: Callable[[str], Path]) -> list[Path]:
    source = table_of(data).source
    if isinstance(source, list):
        return source
    if isinstance(source, Matrix):
        path = new_path(f"{keyword}.npy")
        np.save(path, source.array)
    else:
        path = new_path(f"{keyword}.arrow")
        _native.save_stream(source, path)
    return [path]


def _save_listing(keyword: str, value: Any, path: Path) -> Path:  # noqa: ANN401
    """`value` is a mapping, a pandas series, or a pandas frame with the columns of the file."""
    header = HEADERS[keyword]
    with path.open("w", newline="", encoding="utf-8") as file:
        if hasattr(value, "columns"):
            has_names_as_index = header[0] not in value.columns and len(value.columns) < 3
            value.to_csv(file, index=has_names_as_index)
        else:
            lines = [(name, *_cells(keyword, entry)) for name, entry in value.items()]
            csv.writer(file).writerows([header, *lines])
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
