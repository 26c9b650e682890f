"""A pandas frame as an Arrow stream.

The frame's own `__arrow_c_stream__` would convert all of it at once, add its index as columns, and fail on any column
that Arrow has no type for. This converts a slice at a time, and makes text of such a column.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

try:
    import pyarrow as pa
except ImportError as cause:
    raise ImportError("dopt-stream reads pandas frames through pyarrow: pip install pyarrow") from cause

SLICE_CELLS = 1 << 20
TRIAL_ROWS = 4096

# Gives these rows of one column as an Arrow array.
Converter = Callable[[slice], Any]


def stream_of(frame: pd.DataFrame) -> pa.RecordBatchReader:
    names = [str(label) for label in frame.columns]
    converters = [_converter(column) for _, column in frame.items()]

    def table(rows: slice) -> pa.Table:
        return pa.table([convert(rows) for convert in converters], names=names)

    def batches() -> Iterator[pa.RecordBatch]:
        slice_rows = max(SLICE_CELLS // max(sum(map(_cells_in_a_row, first.columns)), 1), 1024)
        for start in range(0, len(frame), slice_rows):
            yield from table(slice(start, start + slice_rows)).to_batches()

    first = table(slice(0, 1))
    return pa.RecordBatchReader.from_batches(first.schema, batches())


def _cells_in_a_row(first_row: pa.ChunkedArray) -> int:
    """About how many doubles a row of this column takes, which is more than one for lists."""
    return max(int(first_row.nbytes) // 8, 1)


def _converter(column: pd.Series[Any]) -> Converter:
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy()
        levels = _levels(column.cat.categories)
        ordered = bool(column.dtype.ordered)
        return lambda rows: pa.DictionaryArray.from_arrays(
            pa.array(codes[rows], mask=codes[rows] < 0), levels, ordered=ordered
        )
    if isinstance(column.dtype, pd.SparseDtype):
        return lambda rows: pa.array(np.asarray(column.array[rows]), from_pandas=True)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        # These are not copied. A NaN counts as missing just as a null does.
        numbers = column.to_numpy()
        native = numbers.dtype.newbyteorder("=") if numbers.itemsize <= 8 else np.dtype(np.float64)
        return lambda rows: pa.array(numbers[rows].astype(native, copy=False))
    arrow_type = _arrow_type(column)
    if arrow_type is None:
        return lambda rows: pa.array(map(_text, column.iloc[rows]), pa.large_string())
    return lambda rows: pa.array(column.iloc[rows], arrow_type, from_pandas=True)


def _arrow_type(column: pd.Series[Any]) -> pa.DataType | None:
    """The one type that holds all values of `column`, if there is one."""
    if isinstance(column.dtype, pd.PeriodDtype | pd.IntervalDtype):
        return None
    try:
        if column.dtype != object:
            return pa.array(column.iloc[:0]).type
        arrow_type = pa.infer_type(column.to_numpy(), from_pandas=True)
        # That looked at only some values, and a stream cannot change its types later.
        for start in range(0, len(column), TRIAL_ROWS):
            pa.array(column.iloc[start : start + TRIAL_ROWS], arrow_type, from_pandas=True)
    except (pa.ArrowException, ValueError, TypeError, OverflowError):
        return None
    return arrow_type


def _text(value: Any) -> str | None:  # noqa: ANN401
    """What is no single value, such as an image, is shown only by its type."""
    if not pd.api.types.is_scalar(value):
        return f"<{type(value).__name__}>"
    return None if pd.isna(value) else str(value).encode(errors="backslashreplace").decode()


def _levels(categories: pd.Index[Any]) -> pa.Array:
    """Numbers stay numbers, so that their levels are ordered and named as in a file. All else becomes text."""
    if categories.dtype.kind in "biuf":
        return pa.array(categories.to_numpy())
    return pa.array([str(level) for level in categories], pa.string())
