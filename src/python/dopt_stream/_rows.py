"""Rows that the caller names: by number, by a mask, by an earlier result, or in a file."""

from __future__ import annotations

import os
from dataclasses import dataclass, field

import numpy as np

from ._errors import SettingError


@dataclass
class RowNumbers:
    """The rows of `include` and `exclude_rows`, unless those are files."""

    include: list[int] = field(default_factory=list)
    include_weights: list[float] = field(default_factory=list)
    exclude: list[int] = field(default_factory=list)

    @classmethod
    def taken_from(cls, options: dict[str, object], table_rows: int | None) -> RowNumbers:
        """Removes from `options` the rows that are no files."""
        rows = cls()
        if is_in_memory(options.get("include")):
            included = options.pop("include")
            rows.include = numbers_of("include", included, table_rows)
            rows.include_weights = np.asarray(getattr(included, "weights", [])).tolist()
        if is_in_memory(options.get("exclude_rows")):
            rows.exclude = numbers_of("exclude_rows", options.pop("exclude_rows"), table_rows)
        return rows


def is_in_memory(rows: object) -> bool:
    return rows is not None and not isinstance(rows, str | os.PathLike)


def numbers_of(keyword: str, rows: object, table_rows: int | None) -> list[int]:
    """The positions that `rows` stand for. `table_rows` is the length of the table, if that is known."""

    def refusal(problem: str) -> SettingError:
        return SettingError(f"`{keyword}`: {problem}", keywords=[keyword])

    rows_of_result = getattr(rows, "rows", None)
    if isinstance(rows_of_result, np.ndarray):
        rows = rows_of_result
    try:
        array = np.atleast_1d(np.asarray(list(rows) if isinstance(rows, set | frozenset) else rows))
    except ValueError as cause:
        raise refusal("must be a flat list of row numbers") from cause
    if array.size == 0:
        return []
    if array.ndim == 1 and array.dtype.kind == "b":
        if table_rows not in (None, len(array)):
            raise refusal(f"is a mask of {len(array):,} rows, and the table has {table_rows:,}")
        array = np.flatnonzero(array)
    if array.ndim != 1 or array.dtype.kind not in "iu":
        raise refusal("must be a flat list of whole numbers, or a mask. Rows are given by position, not by label")
    if array.size and array.min() < 0:
        raise refusal(f"has {array.min()}, and rows count from 0")
    numbers: list[int] = array.tolist()
    return numbers
