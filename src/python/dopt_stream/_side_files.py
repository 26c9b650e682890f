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
from ._data import Matrix, Table, table_of
from ._errors import Error, SettingError
from ._rounds import LISTS, are_keys, is_earlier_result, save_result, table_of_labels, table_of_rows
from ._rows import is_in_memory

TABLES = ("measured", "target")
HEADERS = {"coefficients": ("term", "coefficient"), "quota": ("level", "min", "max")}


@contextmanager
def with_side_files(options: Mapping[str, Any], table: Table) -> Iterator[dict[str, Any]]:
    """`options` with paths in the place of those that are in memory. The files last as long as the context."""
    with ExitStack() as folders:
        keywords_by_path: dict[str, str] = {}

        def new_path(name: str) -> Path:
            path = Path(folders.enter_context(TemporaryDirectory(prefix="dopt-stream-"))) / name
            keywords_by_path[str(path)] = f"`{keyword}`"
            return path

        on_disk = dict(options)
        for keyword, value in options.items():
            if keyword in LISTS and is_in_memory(value):
                on_disk[keyword] = _save_rows(keyword, value, options.get("id"), table, new_path)
            elif keyword == "labels" and value is not None:
                on_disk[keyword] = _save_table(keyword, table_of_labels(value, options, table), new_path)
            elif keyword in TABLES and value is not None:
                on_disk[keyword] = _save_table(keyword, value, new_path)
            elif keyword in HEADERS and hasattr(value, "items"):
                on_disk[keyword] = _save_listing(keyword, value, new_path(f"{keyword}.csv"))
        try:
            yield on_disk
        except Error as error:
            # The caller has never heard of these files.
            for path, keyword in keywords_by_path.items():
                error.args = (str(error.args[0]).replace(path, keyword), *error.args[1:])
            raise


def _save_rows(keyword: str, rows: Any, key: object, table: Table, new_path: Callable[[str], Path]) -> object:  # noqa: ANN401
    """The file of `rows`, or themselves if they are mere numbers."""
    if is_earlier_result(rows):
        return save_result(rows, new_path)
    if key is not None and are_keys(rows):
        path = new_path(f"{keyword}.csv")
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, quoting=csv.QUOTE_ALL).writerows([cell] for cell in [key, *rows])
        return path
    as_table = table_of_rows(rows, key, table)
    return rows if as_table is None else _save_table(keyword, as_table, new_path)[0]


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
