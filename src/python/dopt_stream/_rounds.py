"""Earlier results and labels that are in memory. They reach the engine as files, so one set of rules holds for both."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from . import _native
from ._data import Table, is_a
from ._errors import SettingError
from ._rows import numbers_of

LISTS = ("include", "exclude_rows", "update", "rows")
ROW = "dopt_row"


def is_earlier_result(value: object) -> bool:
    """Whether `value` is a result that holds the columns of its rows."""
    return getattr(value, "_arrow_stream", None) is not None


def save_result(result: Any, new_path: Callable[[str], Path]) -> Path:  # noqa: ANN401
    path = new_path("result.arrow")
    _native.save_rows(result._arrow_stream, getattr(result, "_added_columns", []), path)
    if population_file := getattr(result, "_population_file", None):
        name, content = population_file
        path.with_name(name).write_bytes(content)
    return path


def table_of_rows(rows: Any, key: object, table: Table) -> object | None:  # noqa: ANN401
    """`rows` as a table that has keys or row numbers, unless they are given in another way."""
    if is_a(rows, "pandas", "DataFrame"):
        return _with_keys(rows, key, table)
    if is_a(rows, "pandas", "Series") or is_a(rows, "pandas", "Index") or is_a(rows, "polars", "Series"):
        return rows.to_frame() if key is not None and rows.name == key else None
    return rows if hasattr(rows, "__arrow_c_stream__") and hasattr(rows, "columns") else None


def are_keys(rows: object) -> bool:
    """Whether `rows` is a list of text. Whole numbers are always positions."""
    return isinstance(rows, list | tuple | set | np.ndarray) and len(rows) > 0 and all(isinstance(x, str) for x in rows)


def table_of_labels(labels: Any, options: Mapping[str, Any], table: Table) -> object:  # noqa: ANN401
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
