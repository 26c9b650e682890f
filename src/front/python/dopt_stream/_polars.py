"""polars exports a few types in a form of its own, which other Arrow libraries cannot import."""

from __future__ import annotations

from typing import Any, TypeVar

import polars as pl

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)


def with_portable_types(frame: Frame) -> Frame:
    """Only the columns of such a type are copied."""
    schema = frame.collect_schema() if isinstance(frame, pl.LazyFrame) else frame.schema
    casts = {name: _portable(dtype) for name, dtype in schema.items() if _portable(dtype) != dtype}
    return frame.cast(pl.Schema(casts)) if casts else frame


def _portable(dtype: Any) -> Any:  # noqa: ANN401
    if dtype == pl.Null:
        return pl.String
    if str(dtype) in ("Int128", "UInt128"):
        return pl.Decimal(38, 0)
    if isinstance(dtype, pl.List):
        return pl.List(_portable(dtype.inner))
    if isinstance(dtype, pl.Array):
        return pl.Array(_portable(dtype.inner), dtype.size)
    if isinstance(dtype, pl.Struct):
        return pl.Struct({field.name: _portable(field.dtype) for field in dtype.fields})
    return dtype
