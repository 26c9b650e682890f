"""The keywords of each function, for type checkers and editors. A test compares them with those of a job."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from os import PathLike
from typing import Any, Literal, Protocol, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray


class EarlierResult(Protocol):
    rows: NDArray[np.int64]


class ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...  # noqa: ANN401


class Entries(Protocol):
    """A mapping, or a series of pandas."""

    def items(self) -> Iterable[tuple[Any, Any]]: ...


FilePath: TypeAlias = str | PathLike[str]
Data: TypeAlias = FilePath | Sequence[FilePath] | ArrayLike | ArrowStream
# One column or several. A number is the name of a frame's column, or the position of an array's.
Names: TypeAlias = str | int | Iterable[str | int]
# A column, or a number for each row.
PerRow: TypeAlias = str | int | ArrayLike
# Row numbers, a mask, keys, an earlier result, or a table or a file of rows.
Rows: TypeAlias = ArrayLike | set[int] | EarlierResult | ArrowStream | FilePath


class ReadingOptions(TypedDict, total=False):
    formula: str | None
    columns: Names | None
    response: Names | None
    exclude: Names | None
    intercept: bool
    categorical: Names | None
    components: int | None
    model: Literal["linear", "interactions", "quadratic"]
    row_weight: PerRow | None
    glm: Literal["logistic", "poisson"] | None
    coefficients: Entries | FilePath | None
    missing: Literal["skip", "error"]
    dependent: Literal["drop", "error"]

    where: str | None
    id: str | int | None
    exclude_rows: Rows | None
    trim: float | str | None

    sheet: str | None
    split: str | Iterable[str] | None
    na: str | float | Iterable[str | float] | None
    header: bool | Literal["auto", "yes", "no"]
    index_columns: int | None
    delimiter: str | None
    decimal: Literal["auto", "point", "comma"]
    encoding: str | None
    raw_columns: int | None
    raw_type: Literal["f32", "f64"] | None

    mem: int | str | None
    threads: int | None
    work_dir: FilePath | None
    fresh: bool
    kernel: Literal["auto", "avx512", "avx2", "neon", "scalar"]
    storage_options: Mapping[str, Any] | None
    quiet: bool


class JobOptions(ReadingOptions, total=False):
    job: Mapping[str, Any] | FilePath | None


class SolvingOptions(JobOptions, total=False):
    method: Literal["auto", "colgen", "pure-colgen", "bib", "frank-wolfe", "ipm", "full-exchange", "iboss"]
    tol: float
    time_limit: float | str | timedelta | None
    seed: int


class EllipsoidOptions(SolvingOptions, total=False):
    output: FilePath | None


class LimitOptions(TypedDict, total=False):
    focus: Names | None
    cost: str | int | None
    budget: float | str | None
    group: Names | None
    per_group: int | None
    quota: Entries | FilePath | None
    measured: Data | None
    ridge: float


class EvaluateOptions(SolvingOptions, LimitOptions, total=False):
    distinct: bool
    criterion: Literal["D", "A", "I"]
    target: Data | None


class SelectOptions(EvaluateOptions, total=False):
    size: int | str | None
    se: float | None
    sigma: float | None
    include: Rows | None
    labels: Data | Entries | None
    search: Literal["auto", "best", "first", "none"]
    effort: float
    prove: bool
    output: FilePath | None


class SampleOptions(JobOptions, LimitOptions, total=False):
    size: int | str | None
    include: Rows | None
    update: EarlierResult | ArrowStream | FilePath | None
    labels: Data | Entries | None
    seed: int
    time_limit: float | str | timedelta | None
    output: FilePath | None


class FitOptions(TypedDict, total=False):
    labels: Data | Entries | None
    response: str | int | None
    glm: Literal["logistic", "poisson"] | None
    proxy: PerRow | None
    level: float
    missing: Literal["skip", "error"]
    row_weight: PerRow | None
    measured: Data | None
    na: str | float | Iterable[str | float] | None
    decimal: Literal["auto", "point", "comma"]
    encoding: str | None
    mem: int | str | None
    threads: int | None
    storage_options: Mapping[str, Any] | None
    quiet: bool
