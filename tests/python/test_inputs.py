"""Each kind of input gives the command line's rows."""

import datetime
import decimal
import sqlite3
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse

import dopt_stream as dopt


def memmap(x, order):
    np.save("mapped.npy", np.asarray(x, order=order))
    return np.load("mapped.npy", mmap_mode="r")


def padded(x, order):
    """`x` as every other row and column of a larger array."""
    large = np.full((2 * len(x) + 1, 2 * x.shape[1] + 3), 1e9, order=order)
    large[1::2, 2:-1:2] = x
    return large


def changed_privately(x):
    np.save("mapped.npy", np.zeros_like(x))
    mapped = np.load("mapped.npy", mmap_mode="c")
    mapped[:] = x
    return mapped


def of_a_replaced_file(x):
    mapped = memmap(x, "C")
    np.save("other.npy", np.zeros_like(x))
    Path("other.npy").replace("mapped.npy")
    return mapped


def as_table(x):
    return pa.table({f"x{j}": x[:, j] for j in range(x.shape[1])})


def as_shards(x):
    for name, part in zip(["a.parquet", "b.parquet"], np.split(x, [len(x) // 7]), strict=True):
        pq.write_table(as_table(part), name, row_group_size=9000)
    return ["a.parquet", Path("b.parquet")]


KINDS = {
    "path": lambda x: "x.npy",
    "paths": as_shards,
    "row-major": lambda x: x,
    "column-major": np.asfortranarray,
    "big-endian": lambda x: x.astype(">f8"),
    "row-major view": lambda x: padded(x, "C")[1::2, 2:-1:2],
    "column-major view": lambda x: padded(x, "F")[1::2, 2:-1:2],
    "reversed view": lambda x: x[::-1].copy()[::-1],
    "row-major memmap": lambda x: memmap(x, "C"),
    "column-major memmap": lambda x: memmap(x, "F"),
    "view of a memmap": lambda x: memmap(padded(x, "C"), "C")[1::2, 2:-1:2],
    "private memmap": changed_privately,
    "memmap of a replaced file": of_a_replaced_file,
    "pandas": lambda x: as_table(x).to_pandas(),
    "pandas over rows": lambda x: pd.DataFrame(x, copy=False),
    "pandas with Arrow types": lambda x: as_table(x).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": lambda x: pl.from_arrow(as_table(x)),
    "pyarrow": as_table,
    "pyarrow reader": lambda x: as_table(x).to_reader(max_chunksize=777),
    "duckdb": lambda x: duckdb.from_arrow(as_table(x)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_input_gives_the_rows_of_the_command_line(kind, command_line):
    # This has several blocks, and more rows than the pool of a sample.
    x = np.random.default_rng(0).standard_t(5, size=(200_000, 5))
    np.save("x.npy", x)
    for function, flags in [(dopt.select, "--size 11"), (dopt.sample, "sample --size 11")]:
        expected = command_line(f"{flags} --intercept --input x.npy")["design"]
        result = function(KINDS[kind](x), size=11, intercept=True)
        assert result.rows.tolist() == expected["rows"]
        assert result.log_det == pytest.approx(expected["log_det"], abs=1e-9)
        assert np.array_equal(result.to_pandas().to_numpy()[:, -5:], x[result.rows])
        Path("mapped.npy").unlink(missing_ok=True)


@pytest.mark.parametrize("dtype", ["f2", "f4", "i1", ">i4", "u8", "?"])
def test_arrays_of_each_number_type_are_read_as_their_files_are(dtype, matrix, command_line):
    x = np.abs(matrix * 3).round().astype(dtype)
    np.save("x.npy", x)
    assert dopt.select(x).rows.tolist() == command_line("--input x.npy")["design"]["rows"]


def test_one_dimension_is_one_column():
    for doses in [[3, 1, 2], np.array([3.0, 1, 2]), np.array([3.0, 1, 2])[:, None], pd.Series([3, 1, 2])]:
        assert dopt.select(doses).rows.tolist() == [0, 1]
    assert dopt.select(pl.Series("dose", [3, 1, 2])).terms == ["(intercept)", "dose"]
    assert dopt.select(np.array([2.0])[None, :], intercept=False).rows.tolist() == [0]


def test_masked_cells_are_missing():
    with pytest.warns(dopt.DoptWarning, match="missing"):
        assert dopt.select(np.ma.masked_equal([1, 2, -9999], -9999)).rows.tolist() == [0, 1]


@pytest.mark.parametrize("convert", [lambda f: f, pl.from_pandas, lambda f: duckdb.from_df(f)])
def test_categorical_columns_are_factors(convert, frame, command_line):
    frame.to_parquet("frame.parquet")
    expected = command_line("--input frame.parquet --categorical site --response y --intercept --size 9")
    design = dopt.select(convert(frame), response="y", intercept=True, size=9)
    assert design.terms == expected["input"]["terms"]
    assert design.rows.tolist() == expected["design"]["rows"]


@pytest.mark.parametrize("options", [{"exclude": "site"}, {"response": ["site"]}, {"columns": ["a", "b", "c", "y"]}])
def test_a_categorical_column_can_be_left_out(options, frame):
    assert dopt.select(frame, **options).terms == ["(intercept)", "a", "b", "c", "y"]


def test_categories_of_any_type_and_missing_ones(frame):
    frame = frame[["a"]].assign(band=pd.cut(frame.b, [-99, 0, 99]), year=pd.Categorical([2024, 2025, None] * 1000))
    with pytest.warns(dopt.DoptWarning, match="1,000 rows"):
        design = dopt.select(frame, intercept=True)
    assert design.terms == ["(intercept)", "a", "band=(0, 99]", "year=2025"]


def test_columns_that_arrow_cannot_type_do_not_stop_a_frame():
    frame = pd.DataFrame(
        {
            "x": [1.0, 2.0, 4.0, 3.0],
            "nullable": pd.array([1, 0, 2, 5], "Int64"),
            "sparse": pd.arrays.SparseArray([0, 0, 0, 1]),
            "objects": pd.Series([decimal.Decimal(n) for n in ("1.5", "200.25", "0", "7")]),
            "mixed": ["a", 1, None, 2.5],
            "mixed later": [1, 2, 3, "a"],
            "things": [object()] * 4,
            "images": [np.zeros((2, 2))] * 4,
            "records": [{"a": 1}, {"a": "x"}, {}, None],
            "huge": [1, 10**30, 2, 3],
            "no Unicode": pd.Series(["a", "\udc80", "b", "c"], dtype=object),
            "complex": [1j] * 4,
            "month": pd.period_range("2026-01", periods=4, freq="M"),
            "day": [datetime.date(2026, 1, 1)] * 4,
            "when": pd.date_range("2026-01-01", periods=4, tz="Europe/Paris"),
            "nothing": [None] * 4,
            ("a", "tuple"): ["t"] * 4,
        }
    )
    design = dopt.select(frame, intercept=False, exclude=["mixed", "mixed later", "huge"])
    assert design.terms == ["x", "nullable", "sparse", "objects"]
    pd.testing.assert_frame_equal(design.to_pandas(), frame)


def test_the_types_that_polars_exports_in_its_own_way():
    frame = pl.DataFrame({"x": [1, 2, 4], "label": None, "tags": [["a"]] * 3, "none": [[{"a": None}]] * 3})
    design = dopt.select(frame.cast({"x": pl.Int128}), size=2, response="label", where="label is null")
    expected = frame.with_row_index("dopt_row")[[0, 2]].to_dicts()
    assert design.to_arrow().to_pylist() == design.to_polars().to_dicts() == expected


def test_embeddings_in_a_column(matrix):
    expected = dopt.select(matrix).rows.tolist()
    assert dopt.select(pd.DataFrame({"e": list(matrix)})).rows.tolist() == expected
    assert dopt.select(pl.DataFrame({"e": matrix})).rows.tolist() == expected


def test_a_stream_is_read_on_the_calling_thread(matrix):
    database = sqlite3.connect(":memory:")

    def batches():
        for batch in as_table(matrix).to_batches(1000):
            database.execute("select 1")  # This fails on any other thread.
            yield batch

    reader = pa.RecordBatchReader.from_batches(as_table(matrix).schema, batches())
    assert dopt.select(reader).rows.tolist() == dopt.select(matrix).rows.tolist()


def test_a_stream_that_fails_is_not_taken_for_a_short_one(matrix):
    def batches():
        yield from as_table(matrix).to_batches()
        raise OSError("the connection was lost")

    with pytest.raises(dopt.InputError, match="the connection was lost"):
        dopt.select(pa.RecordBatchReader.from_batches(as_table(matrix).schema, batches()))


@pytest.mark.parametrize(
    ("data", "problem"),
    [
        (np.zeros((2, 2, 2)), "no matrix"),
        (np.zeros((0, 2)), "no rows"),
        (np.zeros((2, 0)), "no columns"),
        (np.array([["a"]]), "not real numbers"),
        (np.array([1j]), "not real numbers"),
        (np.zeros(2, [("a", "f8")]), "not real numbers"),
        ([[1, 2], [3]], "no matrix"),
        ([], "no rows"),
        (np.array([1, np.inf]), 'row 1, column "x0"'),
        (pd.DataFrame({"a": []}), "no rows"),
        (pd.DataFrame(index=[1, 2]), "no rows|no columns"),
        (pl.DataFrame({"a": ["text"]}), "no usable column"),
        (pa.chunked_array([[1, 2]]), "no table"),
        ("absent.csv", "absent.csv"),
    ],
)
def test_unusable_data_is_an_input_error(data, problem):
    with pytest.raises(dopt.InputError, match=problem):
        dopt.select(data)


def test_what_is_no_data_is_a_type_error():
    with pytest.raises(TypeError, match="not of the type dict"):
        dopt.select({"a": [1]})


@pytest.mark.parametrize("kind", [scipy.sparse.csr_matrix, scipy.sparse.coo_array])
def test_a_sparse_matrix_gives_the_rows_of_its_dense_form(kind, monkeypatch):
    monkeypatch.setattr("dopt_stream._sparse.PIECE_CELLS", 1000)
    random = np.random.default_rng(0)
    dense = random.normal(size=(900, 6)) * (random.random((900, 6)) < 0.2)
    assert list(dopt.select(kind(dense), size=12, exclude=5).rows) == list(dopt.select(dense, size=12, exclude=5).rows)
