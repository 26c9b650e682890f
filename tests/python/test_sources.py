"""Workbooks, lazy frames, datasets and Iceberg tables."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest
from pyiceberg.catalog.sql import SqlCatalog

import dopt_stream as dopt


@pytest.fixture
def table(frame):
    return frame.head(300).assign(site=frame.site.astype(str)).round(6).reset_index(drop=True)


def test_a_sheet_is_read_as_its_table_wherever_that_starts(table):
    dated = table.assign(day=[datetime.date(2024, 1, 1 + row % 20) for row in range(len(table))])
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame().to_excel(book, sheet_name="Empty")
        dated.to_excel(book, sheet_name="Data", index=False, startrow=3, startcol=2)
        book.sheets["Data"]["C1"] = "Trial of 2024"
    options = {"size": 20, "where": "day >= '2024-1-5'"}
    with pytest.warns(dopt.DoptWarning):
        design = dopt.select("book.xlsx", **options)
    expected = dopt.select(dated, **options)
    assert (design.terms, design.rows.tolist()) == (expected.terms, expected.rows.tolist())

    with pd.ExcelWriter("book.xlsx") as book:
        table.to_excel(book, sheet_name="First", index=False)
        table.astype({"b": object}).replace({"b": {table.b[5]: "3,5"}}).to_excel(book, sheet_name="Second", index=False)
    with pytest.raises(dopt.InputError, match="sheets First, Second; name one in `sheet`"):
        dopt.select("book.xlsx")
    assert dopt.select("book.xlsx", sheet="first", work_dir="state").rows.tolist() == dopt.select(table).rows.tolist()
    with pytest.raises(dopt.InputError, match='line 7, column "b"'):
        dopt.select("book.xlsx", sheet="Second", work_dir="state")
    Path("cut.xlsx").write_bytes(Path("book.xlsx").read_bytes()[:3000])
    with pytest.raises(dopt.InputError, match="damaged"):
        dopt.select("cut.xlsx")


def test_labels_and_quotas_may_be_workbooks(table):
    pool = table.drop(columns="y")
    quotas = pd.DataFrame({"level": ["east", "north", "west"], "min": [9, 8, 7], "max": [9, 8, 7]})
    quotas.to_excel("q.xlsx", index=False)
    design = dopt.select(pool, group="site", quota="q.xlsx")
    assert design.to_pandas().site.value_counts().tolist() == [9, 8, 7]
    labels = table.y.iloc[design.rows]
    with pd.ExcelWriter("labels.xlsx") as book:
        pool.to_excel(book, sheet_name="Notes")
        labels.rename_axis("dopt_row").to_excel(book, sheet_name="Labels")
    assert dopt.fit(pool, design, labels="labels.xlsx").report["labels"] == labels.tolist()


def test_lazy_frames_datasets_and_iceberg_tables_are_streamed(table, tmp_path):
    table.to_parquet("table.parquet")
    dataset = pyarrow.dataset.dataset("table.parquet")
    catalog = SqlCatalog("test", uri=f"sqlite:///{tmp_path}/catalog.db", warehouse=tmp_path.as_uri())
    catalog.create_namespace("lake")
    iceberg = catalog.create_table("lake.table", dataset.schema)
    iceberg.append(pa.concat_tables([dataset.to_table(), dataset.to_table().set_column(0, "a", [np.full(300, 99.0)])]))
    iceberg.delete("a > 98")

    expected = dopt.select(table, size=12).rows.tolist()
    for data in (pl.scan_parquet("table.parquet"), dataset, dataset.scanner(), iceberg.scan().to_arrow_batch_reader()):
        assert dopt.select(data, size=12).rows.tolist() == expected


def test_any_other_distributed_frame_is_never_collected():
    def collect(_):
        raise AssertionError

    for module in ("dask.array.core", "pyspark.pandas.frame", "modin.pandas"):
        frame = type("DataFrame", (), {"__module__": module, "__array__": collect, "__arrow_c_stream__": collect})()
        with pytest.raises(TypeError, match="would have to be collected"):
            dopt.select(frame)
