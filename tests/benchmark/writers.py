"""The part of the benchmark that needs other tools: it writes Parquet with them, and times polars on it.

    writers.py rewrite WRITER FROM TO   writes the table FROM again, with the default settings of WRITER
    writers.py measured FROM TO         makes the table FROM look like the readings of instruments
    writers.py lists FROM TO            writes each row of FROM as one list
    writers.py grouped FROM TO          adds the columns `mixed`, `sorted` and `many`, of 100, 100 and 10,000 groups
    writers.py factors FROM TO          rounds FROM, and adds three columns of text with 5, 20 and 60 levels
    writers.py scan FILE                prints the seconds that polars takes to add up each column or count its levels

It needs numpy, pyarrow, polars and duckdb.
"""

import json
import sys
import time
from collections.abc import Callable

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

GROUP_ROWS = 1_000_000


def write_with_pyarrow(source: str, target: str, change: Callable[[pa.RecordBatch], pa.RecordBatch]) -> None:
    groups = map(change, pq.ParquetFile(source).iter_batches(GROUP_ROWS))
    first = next(groups)
    with pq.ParquetWriter(target, first.schema) as writer:
        writer.write_batch(first)
        for group in groups:
            writer.write_batch(group)


def rewrite(writer: str, source: str, target: str) -> None:
    if writer == "pyarrow":
        # A table from pandas or numpy has nullable columns, whatever the source has.
        write_with_pyarrow(source, target, lambda group: pa.record_batch(group.columns, names=group.schema.names))
    elif writer == "polars":
        pl.scan_parquet(source).sink_parquet(target)
    else:
        duckdb.read_parquet(source).write_parquet(target)


def as_measured(group: pa.RecordBatch) -> pa.RecordBatch:
    """By turns a skewed reading in single precision, a reading to two decimals, and an angle."""
    shapes = [
        lambda x: np.logaddexp(0, x / 4).astype("f4").astype("f8"),
        lambda x: np.round(x, 2),
        lambda x: np.round(np.remainder(x, 2 * np.pi) - np.pi, 3),
    ]
    columns = [shapes[at % len(shapes)](column.to_numpy()) for at, column in enumerate(group.columns)]
    return pa.record_batch(columns, names=group.schema.names)


def as_lists(group: pa.RecordBatch) -> pa.RecordBatch:
    values = np.column_stack([column.to_numpy() for column in group.columns]).ravel()
    starts = np.arange(0, len(values) + 1, group.num_columns, dtype="i4")
    return pa.record_batch([pa.ListArray.from_arrays(starts, values)], names=["x"])


def write_with_groups(source: str, target: str) -> None:
    rows = pq.ParquetFile(source).metadata.num_rows
    random = np.random.default_rng(0)
    sites = pa.array([f"site {number}" for number in range(100)])
    written = 0

    def with_groups(batch: pa.RecordBatch) -> pa.RecordBatch:
        nonlocal written
        numbers = written + np.arange(batch.num_rows)
        written += batch.num_rows
        groups = {
            "mixed": sites.take(random.integers(100, size=len(numbers))),
            "sorted": pa.array(100 * numbers // rows),
            "many": pa.array(random.integers(10_000, size=len(numbers))),
        }
        return pa.record_batch([*batch.columns, *groups.values()], names=[*batch.schema.names, *groups])

    write_with_pyarrow(source, target, with_groups)


def write_with_factors(source: str, target: str) -> None:
    random = np.random.default_rng(0)

    def with_factors(batch: pa.RecordBatch) -> pa.RecordBatch:
        columns = {name: np.round(batch[name].to_numpy(), 2) for name in batch.schema.names}
        for name, count in [("plan", 5), ("country", 20), ("shop", 60)]:
            # The square makes the first levels far more common than the last.
            levels = (count * random.random(batch.num_rows) ** 2).astype(int)
            columns[name] = pa.array([f"{name} {level}" for level in range(count)]).take(levels)
        return pa.record_batch(columns)

    write_with_pyarrow(source, target, with_factors)


def scan(path: str) -> float:
    start = time.perf_counter()
    summaries = [pl.selectors.numeric().sum(), pl.selectors.string().n_unique()]
    pl.scan_parquet(path).select(summaries).collect(engine="streaming")
    return time.perf_counter() - start


def main() -> None:
    match sys.argv[1:]:
        case ["rewrite", writer, source, target]:
            rewrite(writer, source, target)
        case ["measured", source, target]:
            write_with_pyarrow(source, target, as_measured)
        case ["lists", source, target]:
            write_with_pyarrow(source, target, as_lists)
        case ["grouped", source, target]:
            write_with_groups(source, target)
        case ["factors", source, target]:
            write_with_factors(source, target)
        case ["scan", path]:
            # The first scan also starts the threads of polars and fills its allocator.
            scan(path)
            print(json.dumps({"seconds": scan(path)}))
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main()
