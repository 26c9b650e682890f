"""The caller's table in one of the forms that the extension module reads."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import InputError
from ._keywords import as_location

if TYPE_CHECKING:
    import pandas as pd

# The libraries whose frames are spread over several machines. To read one here would bring all its rows to this one.
DISTRIBUTED = ("dask", "dask_expr", "dask_cudf", "pyspark", "ray", "modin", "daft", "snowflake", "bigframes", "xorbits")


@dataclass
class Matrix:
    array: NDArray[Any]
    # The file that the array is a map of, and where in that its first cell is.
    file: tuple[Path, int] | None


@dataclass
class Table:
    # Gives a list of paths, a `Matrix`, an `Engine`, an earlier result or the capsule of an Arrow stream. A database
    # may allow only one stream at a time, so none is opened before it is read.
    source: Callable[[], object]
    # Its length, where that is known before it is read.
    rows: int | None = None
    # What turns the number of a column into its name.
    prefix: str = ""
    frame: pd.DataFrame | None = None

    def has_column(self, label: object) -> bool:
        """Whether `label` is a tuple that names one column of a frame, and so is no list of names."""
        names: list[object] = [] if self.frame is None else list(self.frame.columns)
        return isinstance(label, tuple) and label in names


def table_of(data: Any) -> Table:  # noqa: ANN401
    if isinstance(data, str | os.PathLike):
        data = [data]
    if isinstance(data, list | tuple) and data and all(isinstance(item, str | os.PathLike) for item in data):
        paths = [as_location("data", path) for path in data]
        return Table(lambda: paths)

    library = type(data).__module__.partition(".")[0]
    is_dask = library in ("dask", "dask_expr") and hasattr(data, "to_delayed") and hasattr(data, "assign")
    if is_dask or (library == "pyspark" and hasattr(type(data), "mapInArrow")):
        from ._engines import of_dask, of_spark

        return Table(lambda: of_dask(data) if is_dask else of_spark(data))
    if library in DISTRIBUTED:
        raise TypeError(
            f"the data is spread out by {library}, and would have to be collected; "
            "pass a DataFrame of Dask or of Spark SQL, or write it to Parquet and pass the path"
        )
    if is_a(data, "polars", "LazyFrame"):
        from ._polars import with_portable_types

        return Table(lambda: with_portable_types(data).collect_batches().__arrow_c_stream__())
    if is_a(data, "pyarrow.dataset", "Dataset"):
        data = data.scanner(batch_readahead=2, fragment_readahead=2)
    if is_a(data, "pyarrow.dataset", "Scanner"):
        return Table(lambda: data.to_reader().__arrow_c_stream__())
    if is_a(data, "pandas", "Series") or is_a(data, "polars", "Series"):
        data = data.to_frame()
    if is_a(data, "pyarrow", "ChunkedArray") and is_a(data.type, "pyarrow", "StructType"):
        # Its stream would show whatever the members of a null struct happen to hold.
        data = sys.modules["pyarrow"].table(data.flatten(), names=[member.name for member in data.type])
    if is_a(data, "pandas", "DataFrame"):
        from ._pandas import stream_of

        return Table(stream_of(data).__arrow_c_stream__, len(data), frame=data)
    if is_a(data, "polars", "DataFrame"):
        from ._polars import with_portable_types

        return Table(with_portable_types(data).__arrow_c_stream__, len(data))
    if is_a(data, "scipy.sparse", "spmatrix") or is_a(data, "scipy.sparse", "sparray"):
        from ._sparse import stream_of_sparse

        return Table(lambda: stream_of_sparse(data).__arrow_c_stream__(), data.shape[0], prefix="x")
    if hasattr(data, "__arrow_c_stream__"):
        return Table(data.__arrow_c_stream__, len(data) if is_a(data, "pyarrow", "Table") else None)
    if hasattr(data, "__array__") or isinstance(data, list | tuple):
        matrix = _matrix_of(data)
        return Table(lambda: matrix, len(matrix.array), prefix="x")

    raise TypeError(
        "the data must be a path, a list of paths, a numpy array, or a table with __arrow_c_stream__, "
        f"not of the type {type(data).__name__}"
    )


def is_a(data: object, module: str, name: str) -> bool:
    """Whether `data` is of this class. A library that was never imported has made no data, and is not imported."""
    return module in sys.modules and isinstance(data, getattr(sys.modules[module], name, ()))


def _matrix_of(data: ArrayLike) -> Matrix:
    def refusal(problem: str) -> InputError:
        return InputError(f"the array: {problem}", file="the array")

    try:
        array = np.asarray(data)
    except (ValueError, TypeError) as cause:
        raise refusal(f"is no matrix of numbers: {cause}") from cause
    if array.dtype.kind not in "biuf":
        raise refusal(f"holds {array.dtype}, not real numbers or booleans; convert it, or make it a data frame")
    if isinstance(data, np.ma.MaskedArray) and np.ma.is_masked(data):
        array = np.where(data.mask, np.nan, array)
    if array.ndim not in (1, 2):
        raise refusal(f"has shape {array.shape}, which is no matrix")
    if array.size == 0:
        raise refusal("has no rows" if len(array) == 0 else "has no columns")
    if array.ndim == 1:
        array = array.reshape(-1, 1)
    if any(stride <= 0 or stride % array.itemsize for stride in array.strides):
        # That copies nothing if only an axis of length 1 is at fault.
        array = np.ascontiguousarray(array).ravel().reshape(array.shape)
    return Matrix(array, _mapped_file(array))


def _mapped_file(array: NDArray[Any]) -> tuple[Path, int] | None:
    """The file that `array` is a shared map of, and where its first cell is in that. Only Linux tells."""
    owner = array
    while isinstance(owner.base, np.ndarray):
        owner = owner.base
    if owner.base is None:
        return None
    try:
        maps = Path("/proc/self/maps").read_bytes().splitlines()
    except OSError:
        return None
    address = array.__array_interface__["data"][0]
    for line in maps:
        addresses, permissions, offset, _device, _inode, *name = line.split(maxsplit=5)
        start, end = (int(bound, 16) for bound in addresses.split(b"-"))
        if start <= address < end:
            # The name of a file that was removed or replaced ends in " (deleted)", and so leads nowhere.
            path = Path(os.fsdecode(b"".join(name)))
            is_shared = permissions.endswith(b"s") and os.access(path, os.R_OK) and path.is_file()
            return (path, int(offset, 16) + address - start) if is_shared else None
    return None
