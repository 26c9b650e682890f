"""Rows that the caller names: by number, by a mask, or by the labels of a frame."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._data import Table, is_a
from ._errors import SettingError


def numbers_of(keyword: str, rows: object, table: Table) -> list[int]:
    """The positions that `rows` stand for."""

    def refusal(problem: str) -> SettingError:
        return SettingError(f"`{keyword}`: {problem}", keywords=[keyword])

    if is_a(rows, "pandas", "Index") or is_a(rows, "pandas", "Series"):
        try:
            rows = _positions_of_labels(rows, table)
        except LookupError as cause:
            raise refusal(str(cause.args[0])) from None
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
        if table.rows not in (None, len(array)):
            raise refusal(f"is a mask of {len(array):,} rows, and the table has {table.rows:,}")
        array = np.flatnonzero(array)
    if array.ndim != 1 or array.dtype.kind not in "iu":
        raise refusal("must be a flat list of whole numbers, or a mask. Labels need a pandas Index, and a frame")
    if array.size and array.min() < 0:
        raise refusal(f"has {array.min()}, and rows count from 0")
    numbers: list[int] = array.tolist()
    return numbers


def values_by_row(keyword: str, values: Any, table: Table) -> NDArray[np.float64]:  # noqa: ANN401
    """A number for each row of `table`. Beside a pandas frame, a Series goes by its labels."""
    if is_a(values, "pandas", "Series") and table.frame is not None and not values.index.equals(table.frame.index):
        if not values.index.is_unique or not table.frame.index.isin(values.index).all():
            problem = "is a Series whose index does not have each label of the table once; give its .to_numpy()"
            raise SettingError(f"`{keyword}`: {problem}", keywords=[keyword])
        values = values.reindex(table.frame.index)
    try:
        array = np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan)
    except (TypeError, ValueError) as cause:
        raise SettingError(f"`{keyword}`: must be a column's name, or numbers", keywords=[keyword]) from cause
    if array.shape[1:] not in ((), (1,)):
        raise SettingError(f"`{keyword}`: has shape {array.shape}, and needs one number a row", keywords=[keyword])
    numbers: NDArray[np.float64] = array.ravel()
    return numbers


def _positions_of_labels(rows: Any, table: Table) -> object:  # noqa: ANN401
    """A pandas Index or Series means what it does to `frame.loc`. In other tables, a row's label is its position."""
    import pandas as pd

    index = None if table.frame is None else table.frame.index
    if pd.api.types.is_bool_dtype(rows):
        is_set = rows.to_numpy(dtype=bool, na_value=False)
        own_index = pd.RangeIndex(table.rows or len(rows)) if index is None else index
        if isinstance(rows, pd.Index) or rows.index.equals(own_index):
            return is_set
        if not rows.index.is_unique or not own_index.isin(rows.index).all():
            raise LookupError("is a mask whose index does not have each label of the table once; give its .to_numpy()")
        return is_set[rows.index.get_indexer(own_index)]
    if index is None or rows.name == "dopt_row":
        return rows.to_numpy()
    labels = rows if isinstance(rows, pd.Index) else pd.Index(rows)
    if not (is_known := labels.isin(index)).all():
        raise LookupError(
            f"has the label {labels[~is_known].tolist()[0]!r}, which the frame lacks; give positions as a list"
        )
    positions = index.get_indexer_for(labels)
    if len(positions) != len(labels):
        raise LookupError("has a label that several rows of the frame share; give positions as a list")
    return positions
