"""Checks runs on files that other tools write, and the design files as those tools read them: writers.py PROGRAM."""

import datetime
import decimal
import io
import sys
import tempfile
import uuid
from dataclasses import dataclass
from pathlib import Path

import deltalake
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from harness import Report, Word, expect, finish, for_the_paper, output, report

ROWS = 30
VALUES = np.random.default_rng(1).normal(size=(ROWS, 3)).round(3)
FRAME = pd.DataFrame(VALUES, columns=["a", "b", "c"])
TABLE = pa.Table.from_pandas(FRAME, preserve_index=False).replace_schema_metadata()


@dataclass
class Setup:
    program: str
    scratch: Path

    @property
    def results(self) -> Path:
        return self.scratch / "run"

    def run(self, path: Path, *flags: Word) -> Report:
        job = ["--input", path, "--output", self.results, "--fresh", "--effort", "0.01"]
        return report(self.program, *job, *for_the_paper(*flags))

    def optimum_of(self, values: np.ndarray) -> float:
        np.save(self.scratch / "plain.npy", values)
        return self.run(self.scratch / "plain.npy")["relaxation"]["log_det"]

    def expect_values(self, path: Path, *flags: Word, values: np.ndarray = VALUES) -> Report:
        """The run on `path` must see just these `values`."""
        optimum = self.optimum_of(values)
        found = self.run(path, *flags)
        is_same = found["input"]["rows"] == len(values) and abs(found["relaxation"]["log_det"] - optimum) < 1e-5
        expect(is_same, f"{path.name} gives its values, as {', '.join(found['input']['terms'][:3])}")
        return found


def check_pandas_text(setup: Setup) -> None:
    two_indexes = pd.MultiIndex.from_product([range(5), range(6)])
    levels = pd.MultiIndex.from_tuples([("t", "mean"), ("t", "max"), ("p", "mean")])
    years = pd.MultiIndex.from_product([["v"], [2019, 2020, 2023]], names=[None, "year"])
    frames = {
        "two-indexes": FRAME.set_axis(two_indexes),
        "levels": FRAME.set_axis(levels, axis=1),
        "levels-and-index": FRAME.set_axis(levels, axis=1).rename_axis("site"),
        "levels-and-indexes": FRAME.set_axis(levels, axis=1).set_axis(two_indexes.set_names(["site", "day"])),
        "pivot": FRAME.set_axis(years, axis=1).rename_axis("site"),
        "doses": FRAME.set_axis([0.5, 0.1, 2.0], axis=1),
    }
    for name, frame in frames.items():
        frame.to_csv(setup.scratch / f"{name}.csv")
        setup.expect_values(setup.scratch / f"{name}.csv")
    joined = setup.scratch / "joined.csv"
    joined.write_text("".join(frames["levels-and-index"][first : first + 10].to_csv() for first in (0, 10, 20)))
    setup.expect_values(joined)


def check_r_text(setup: Setup) -> None:
    FRAME.to_csv(setup.scratch / "for-r.csv", index=False)
    calls = {
        "r-numbers.txt": "setNames(x, c(700, 650, 400)), f",
        "r-bare-numbers.txt": "setNames(x, c(700, 650, 400)), f, quote = FALSE",
        "r-numbers.csv": "setNames(x, c(1, 0.5, 2)), f, sep = ',', row.names = FALSE",
        "r-empty.tsv": "cbind(x, y = NA), f, sep = '\\t', na = ''",
        "r-bare-empty.tsv": "cbind(`rownames<-`(x, paste0('s', 1:30)), y = NA), f, sep = '\\t', na = '', quote = FALSE",
    }
    for name, arguments in calls.items():
        output(
            "Rscript",
            "-e",
            f"setwd('{setup.scratch}'); x <- read.csv('for-r.csv'); f <- '{name}'; write.table({arguments})",
        )
        setup.expect_values(setup.scratch / name)


def check_delta(setup: Setup) -> None:
    path = setup.scratch / "delta"
    sites = pa.array([["a b", "c%/d", None][row % 3] for row in range(ROWS)])
    table = TABLE.append_column("site", sites).append_column("year", pa.array([2020, 2021] * 15))
    deltalake.write_deltalake(path, table.slice(0, 20), partition_by=["site", "year"])
    deltalake.DeltaTable(path).delete("a < -0.5")
    deltalake.DeltaTable(path).create_checkpoint()
    min((path / "_delta_log").glob("*.json")).unlink()
    wider = table.slice(20).append_column("note", pa.array(["new"] * 10))
    deltalake.write_deltalake(path, wider, mode="append", schema_mode="merge")
    deltalake.DeltaTable(path).update({"b": "b + 1"}, predicate="b > 0.5")

    live = deltalake.DeltaTable(path).to_pandas(engine="datafusion")
    setup.expect_values(path, values=live[["a", "b", "c"]].to_numpy())
    setup.expect_values(path / "**" / "*.parquet", values=live[["a", "b", "c"]].to_numpy())
    setup.expect_values(path, "--columns", "a,year", values=live[["a", "year"]].to_numpy())
    terms = setup.run(path, "--categorical", "site")["input"]["terms"]
    expect(terms[3:] == ["site=a b", "site=c%/d"], f"a partition key is a factor: {terms}")


def check_vectors(setup: Setup) -> None:
    rows = VALUES.tolist()
    shapes = {
        "struct": pa.StructArray.from_arrays([column.combine_chunks() for column in TABLE.columns], ["a", "b", "c"]),
        "list-view": pa.array(rows, pa.list_view(pa.float64())),
        "large-list-view": pa.array(rows, pa.large_list_view(pa.float64())),
        "tensor": pa.FixedShapeTensorArray.from_numpy_ndarray(VALUES),
    }
    for name, vectors in shapes.items():
        for path in write_both(setup.scratch / name, pa.table({"v": vectors})):
            setup.expect_values(path)


def write_both(stem: Path, table: pa.Table) -> list[Path]:
    """Writes Arrow, and Parquet if that can hold the table."""
    paths = [stem.with_suffix(".arrow"), stem.with_suffix(".parquet")]
    with pa.ipc.new_file(paths[0], table.schema) as writer:
        writer.write_table(table)
    try:
        pq.write_table(table, paths[1])
    except pa.ArrowNotImplementedError:
        paths.pop()
    return paths


def check_unused_columns(setup: Setup) -> None:
    """Each comes out of design.parquet with the values that went in, and leaves the run as it was."""
    day = datetime.datetime(2024, 2, 29, 12, 30, 15)  # noqa: DTZ001
    columns = {
        "seconds": pa.array([day] * ROWS, pa.timestamp("s")),
        "time": pa.array([day.time()] * ROWS, pa.time32("s")),
        "date64": pa.array([day.date()] * ROWS, pa.date64()),
        "nested-seconds": pa.array([[day]] * ROWS, pa.list_(pa.timestamp("s"))),
        "duration": pa.array([datetime.timedelta(seconds=row) for row in range(ROWS)], pa.duration("s")),
        "uuid": pa.array([uuid.UUID(int=row).bytes for row in range(ROWS)], pa.uuid()),
        "bytes": pa.array([b"caf\xe9", b"tea"] * 15),
        "map": pa.array([[("k", 1)]] * ROWS, pa.map_(pa.string(), pa.int8())),
        "struct": pa.array([{"x": 1.5, "y": row} for row in range(ROWS)]),
        "views": pa.array([["u", "v"]] * ROWS, pa.list_view(pa.string())),
        "runs": pa.RunEndEncodedArray.from_arrays([10, ROWS], ["u", "v"]),
        "nulls": pa.nulls(ROWS),
    }
    for name, column in columns.items():
        for path in write_both(setup.scratch / name, TABLE.append_column("other", column)):
            rows = sorted(set(setup.expect_values(path, "--exclude", "other")["design"]["rows"]))
            written = pq.read_table(setup.results / "design.parquet")["other"].to_pylist()
            expect(written == [column[row].as_py() for row in rows], f"it comes out as {written[0]!r}")

    union = pa.UnionArray.from_sparse(pa.array([0, 1] * 15, pa.int8()), [pa.array(range(ROWS)), pa.array(["u"] * ROWS)])
    in_struct = TABLE.append_column("other", pa.StructArray.from_arrays([union], ["u"]))
    setup.expect_values(write_both(setup.scratch / "union", in_struct)[0])


def check_types_of_one_writer(setup: Setup) -> None:
    written = setup.results / "design.parquet"
    path = setup.scratch / "pandas.parquet"
    frame = FRAME.assign(
        month=pd.period_range("2024-01", periods=ROWS, freq="M"), flag=pd.Categorical([True, False] * 15)
    )
    frame.to_parquet(path)
    rows = sorted(set(setup.expect_values(path, "--exclude", "flag")["design"]["rows"]))
    expect(list(pd.read_parquet(written)["month"]) == list(frame["month"][rows]), "periods come out as periods")

    path = setup.scratch / "int96.parquet"
    far = pa.array([datetime.datetime(9999, 12, 31)] * ROWS, pa.timestamp("us"))  # noqa: DTZ001
    fine = pa.array(range(ROWS), pa.timestamp("ns"))
    times = TABLE.append_column("far", far).append_column("fine", fine)
    pq.write_table(times, path, use_deprecated_int96_timestamps=True, store_schema=False)
    rows = sorted(set(setup.expect_values(path)["design"]["rows"]))
    expect(
        pq.read_table(written, columns=times.column_names).equals(times.take(rows)),
        "INT96 keeps its range or its digits",
    )

    path = setup.scratch / "duckdb.parquet"
    others = "interval '14 months 3 days 2 seconds' as span, uuid '550e8400-e29b-41d4-a716-446655440000' as key"
    duckdb.from_arrow(TABLE).select(f"*, {others}").write_parquet(str(path))
    setup.expect_values(path)
    before, after = (
        duckdb.sql(f"select distinct span::text, key::text from '{file}'").fetchall() for file in (path, written)
    )
    expect(before == after, f"DuckDB reads back {after}")

    long = [2**100 + row for row in range(ROWS)]
    frame_of_polars = pl.from_arrow(TABLE).with_columns(
        k=pl.Series(long, dtype=pl.Int128), wait=pl.duration(days=pl.int_range(ROWS))
    )
    frame_of_polars.write_parquet(setup.scratch / "int128.parquet")
    frame_of_polars.write_ipc(setup.scratch / "int128.arrow")
    for name in ("int128.parquet", "int128.arrow"):
        rows = sorted(set(setup.expect_values(setup.scratch / name, "--exclude", "k")["design"]["rows"]))
        expect(
            pq.read_table(written)["k"].to_pylist() == [decimal.Decimal(long[row]) for row in rows],
            "with all its digits",
        )


def check_streams(setup: Setup) -> None:
    table = TABLE.append_column("tag", pa.array(["u", "v"] * 15).dictionary_encode())
    old = pa.ipc.MetadataVersion.V4
    for name, options in {
        "v4": pa.ipc.IpcWriteOptions(metadata_version=old),
        "legacy": pa.ipc.IpcWriteOptions(metadata_version=old, use_legacy_format=True),
    }.items():
        with pa.ipc.new_file(setup.scratch / f"{name}-file", table.schema, options=options) as writer:
            writer.write_table(table)
        setup.expect_values(setup.scratch / f"{name}-file", "--exclude", "tag")
        joined = io.BytesIO()
        for part in (table.slice(0, 12), table.slice(12)):
            with pa.ipc.new_stream(joined, table.schema, options=options) as writer:
                writer.write_table(part)
        (setup.scratch / f"{name}-streams").write_bytes(joined.getvalue())
        setup.expect_values(setup.scratch / f"{name}-streams", "--exclude", "tag")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        setup = Setup(program=sys.argv[1], scratch=Path(folder))
        check_pandas_text(setup)
        check_r_text(setup)
        check_delta(setup)
        check_vectors(setup)
        check_unused_columns(setup)
        check_types_of_one_writer(setup)
        check_streams(setup)
    finish()


if __name__ == "__main__":
    main()
