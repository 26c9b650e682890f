"""A sparse matrix of SciPy as an Arrow stream. Only a few rows at a time are made dense."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from ._errors import InputError

PIECE_CELLS = 1 << 20


def stream_of_sparse(matrix: Any) -> pa.RecordBatchReader:  # noqa: ANN401
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf" or 0 in matrix.shape:
        problem = f"holds {matrix.dtype} in the shape {matrix.shape}, which is no matrix of real numbers"
        raise InputError(f"the array: {problem}", file="the array")
    by_rows = matrix.tocsr()
    rows, columns = by_rows.shape
    schema = pa.schema((f"x{column}", pa.from_numpy_dtype(by_rows.dtype)) for column in range(columns))
    piece_rows = max(1, PIECE_CELLS // columns)

    def pieces() -> Iterator[pa.RecordBatch]:
        for first in range(0, rows, piece_rows):
            yield pa.record_batch(list(by_rows[first : first + piece_rows].toarray(order="F").T), schema=schema)

    return pa.RecordBatchReader.from_batches(schema, pieces())
