"""The tables and the lists of rows beside the input, which Python may have in memory."""

from __future__ import annotations

import numbers
import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ._data import Table, is_a, table_of
from ._errors import SettingError
from ._keywords import as_location
from ._rows import numbers_of

TAKEN_AS_TABLES = ("folder", "tables", "listing", "rows")
HEADERS = {"coefficients": ["term", "coefficient"], "quota": ["level", "min", "max"]}
ROW = "dopt_row"


class Earlier(NamedTuple):
    """What a later round needs of a result."""

    # design.parquet as an Arrow IPC stream.
    picked_rows: bytes
    added_columns: list[str]
    population_file: bytes | None


class Cells(NamedTuple):
    """A small table, as a job has it."""

    columns: list[str]
    rows: list[list[str]]


def side_table(keyword: str, takes: str, value: Any, options: Mapping[str, Any], table: Table) -> object:  # noqa: ANN401
    """`value` as a `Table`, or as a job has row numbers and the cells of a small table."""
    if keyword == "labels" and isinstance(value, Cells):
        return value._asdict()
    if takes == "tables":
        return table_of(_table_of_labels(value, options, table) if keyword == "labels" else value)
    if takes == "listing" and hasattr(value, "items"):
        return _listing(keyword, value)
    if takes == "rows" and not isinstance(value, str | os.PathLike):
        return _rows(keyword, value, options.get("id"), table)
    return table_of(as_location(keyword, value))


def _rows(keyword: str, rows: Any, key: object, table: Table) -> object:  # noqa: ANN401
    earlier = getattr(rows, "_earlier", None)
    if isinstance(earlier, Earlier):
        return Table(lambda: earlier)
    if key is not None and _are_keys(rows):
        return {"columns": [str(key)], "rows": [[cell] for cell in rows]}
    if (as_table := _table_of_rows(rows, key, table)) is not None:
        return table_of(as_table)
    weights = np.asarray(getattr(rows, "weights", [])).tolist()
    return {"rows": numbers_of(keyword, rows, table), "weights": weights}


def _listing(keyword: str, value: Any) -> object:  # noqa: ANN401
    """`value` is a mapping, a pandas series, or a pandas frame with the columns of the file."""
    header = HEADERS[keyword]
    if not hasattr(value, "columns"):
        return {"columns": header, "rows": [[str(name), *_cells(keyword, entry)] for name, entry in value.items()]}
    if header[0] not in value.columns and len(value.columns) < 3:
        value = value.rename_axis(header[0]).reset_index()
    cells = value.astype(str).where(value.notna(), "")
    return {"columns": [str(name) for name in value.columns], "rows": cells.to_numpy().tolist()}


def _cells(keyword: str, entry: object) -> list[str]:
    """A coefficient, or the two limits of a quota. One number is both."""
    count = len(HEADERS[keyword]) - 1
    cells = list(entry) if isinstance(entry, Iterable) else [entry] * count
    is_cell = [isinstance(cell, numbers.Real) or (cell is None and keyword == "quota") for cell in cells]
    if len(cells) != count or not all(is_cell):
        wanted = "a number, or a pair (min, max)" if keyword == "quota" else "a number"
        raise SettingError(f"`{keyword}`: each value must be {wanted}, not {entry!r}", keywords=[keyword])
    return [repr(float(cell)).removesuffix(".0") if isinstance(cell, numbers.Real) else "" for cell in cells]


def _table_of_rows(rows: Any, key: object, table: Table) -> object | None:  # noqa: ANN401
    """`rows` as a table that has keys or row numbers, unless they are given in another way."""
    if is_a(rows, "pandas", "DataFrame"):
        return _with_keys(rows, key, table)
    if is_a(rows, "pandas", "Series") or is_a(rows, "pandas", "Index") or is_a(rows, "polars", "Series"):
        return rows.to_frame() if key is not None and rows.name == key else None
    return rows if hasattr(rows, "__arrow_c_stream__") and hasattr(rows, "columns") else None


def _are_keys(rows: object) -> bool:
    """Whether `rows` is a list of text. Whole numbers are always positions."""
    return isinstance(rows, list | tuple | set | np.ndarray) and len(rows) > 0 and all(isinstance(x, str) for x in rows)


def _table_of_labels(labels: Any, options: Mapping[str, Any], table: Table) -> object:  # noqa: ANN401
    """A pandas Series or frame of labels as a table that has keys or row numbers. Anything else is left as it is."""
    if is_a(labels, "pandas", "Series"):
        labels = labels.to_frame(_only_response(options) if labels.name is None else labels.name)
    return _with_keys(labels, options.get("id"), table) if is_a(labels, "pandas", "DataFrame") else labels


def _only_response(options: Mapping[str, Any]) -> object:
    of_formula, tilde, _ = (options.get("formula") or "").partition("~")
    response = options.get("response")
    if response is None and tilde and of_formula.strip().isidentifier():
        return of_formula.strip()
    if response is None or np.size(response) != 1:
        raise SettingError("`labels`: is a Series without a name; name it, or give one `response`", keywords=["labels"])
    return np.ravel(response)[0].item()


def _with_keys(frame: Any, key: object, table: Table) -> object:  # noqa: ANN401
    """The index of `frame` holds keys if it is named so or is of text, and otherwise means what it does to `loc`."""
    if ROW in frame.columns or (key is not None and key in frame.columns):
        return frame.reset_index(drop=True)
    own_index = None if table.frame is None else table.frame.index
    is_of_labels = frame.index.inferred_type == "integer" if own_index is None else frame.index.isin(own_index).all()
    if key is not None and (frame.index.name == key or not is_of_labels):
        return frame.rename_axis(key).reset_index()
    if key is not None and frame.index.name != ROW and own_index is not None and _could_be_keys(frame, key, table):
        problem = f"its index could hold the frame's labels or its {key!r}; name the index, or make it a column"
        raise SettingError(f"`labels`: {problem}", keywords=["labels", "id"])
    return frame.assign(**{ROW: numbers_of("labels", frame.index, table)}).reset_index(drop=True)


def _could_be_keys(frame: Any, key: object, table: Table) -> bool:  # noqa: ANN401
    """Whether each label in the index of `frame` is also a key of the table, and some of another row."""
    keys = None if table.frame is None else table.frame.get(key)
    return keys is not None and frame.index.isin(keys).all() and not keys.loc[frame.index].eq(frame.index).all()
