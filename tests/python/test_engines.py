"""Frames of Dask and Spark, in local mode."""

import os
import signal
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import dopt_stream as dopt

ROWS = 400_000


@pytest.fixture(scope="module")
def table():
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.standard_t(5, (ROWS, 5)), columns=list("abcde"))
    table.loc[::97, "b"] = np.nan
    # Only the last partition has the third site.
    site = np.where(table.index > ROWS - 50, "rare", random.choice(["north", "east"], ROWS))
    day = pd.Timestamp("2024-01-01") + pd.to_timedelta(table.index // 4000, "D")
    return table.assign(site=site, arm=random.integers(2, size=ROWS), day=day, key=random.permutation(ROWS))


@pytest.fixture(params=["dask", "spark"])
def spread(request):
    """Makes a distributed frame of five partitions, of which the second is empty."""

    def of_dask(table):
        cuts = np.array([0, 1, 1, 2, 3, 4]) * len(table) // 4
        return dd.from_map(lambda at: table.iloc[cuts[at] : cuts[at + 1]], range(5), meta=table.iloc[:0])

    def of_spark(table):
        spark = request.getfixturevalue("spark")
        parts = []
        for at, part in enumerate(of_dask(table).to_delayed()):
            part.compute().to_parquet(path := Path(f"{len(table)}-{at}.parquet").absolute(), coerce_timestamps="us")
            parts.append(spark.read.parquet(str(path)).coalesce(1))
        return parts[0].union(parts[1]).union(parts[2]).union(parts[3]).union(parts[4])

    return of_dask if request.param == "dask" else of_spark


def test_a_design_and_its_bound_are_those_of_one_process_and_the_rows_stay_away(table, spread):
    options = {"size": 20, "id": "key", "where": "day < '2024-4-9' and site != 'east'", "exclude": "arm"}
    design, local = dopt.select(spread(table), **options), dopt.select(table, **options)
    assert (
        design.terms == local.terms and design.report["input"]["rows_skipped"] == local.report["input"]["rows_skipped"]
    )
    assert design.report["design"]["bound"] == pytest.approx(local.report["design"]["bound"], abs=1e-4)
    assert design.log_det == pytest.approx(local.log_det, abs=0.01)
    assert design.to_pandas().key.tolist() == table.key[design.rows].tolist()
    work = design.report["work"]
    assert work["ranks"] == 5 and work["bytes_read"] < 0.3 * table.memory_usage().sum()


def test_a_sample_is_that_of_one_process_and_goes_on_in_rounds(table, spread):
    options = {"id": "key", "response": "e", "exclude_rows": [3, 300_000]}
    first, local = (dopt.sample(data, size=200, **options) for data in (spread(table), table))
    assert first.rows.tolist() == local.rows.tolist() and first.weights == pytest.approx(local.weights)
    assert first.terms[-2] == "site=rare"
    shuffled = spread(table.sample(frac=1, random_state=0))
    second = dopt.sample(shuffled, size=300, include=first, id="key", response="e")
    assert set(first.to_pandas().key) < set(second.to_pandas().key)
    assert second.weights.sum() == pytest.approx(table.b.count(), rel=0.1)


def test_groups_costs_formulas_and_other_criteria(table):
    small = table.tail(30_000).reset_index(drop=True).assign(cost=lambda own: 1 + own.arm)
    frame = dd.from_pandas(small, npartitions=3)
    for options in [
        {"formula": "~ a + I(b^2) + I(day > '2024-4-7')", "group": ["site", "arm"], "per_group": 3, "criterion": "I"},
        {"columns": ["a", "c"], "cost": "cost", "budget": 20, "include": [5, 29_000]},
        {
            "columns": ["a", "c"],
            "size": "0.1%",
            "where": "c > 0",
            "glm": "poisson",
            "coefficients": {"a": 0.1, "c": 0, "const": 0},
        },
    ]:
        design, local = (dopt.select(data, **options).report["design"] for data in (frame, small))
        assert (
            design["bound"] == pytest.approx(local["bound"], rel=1e-3)
            and design["efficiency"] > local["efficiency"] - 0.01
        )
    sample = dopt.sample(frame, response="e", columns=["a", "c"], group="site", per_group=20)
    assert sample.to_pandas().site.value_counts().tolist() == [20, 20, 20]
    assert dopt.fit(frame, sample).report["estimator"] == "weighted"


def test_faults_name_their_place_and_nothing_is_collected(table):
    small = table.head(9000)[["a", "c"]]
    frame = dd.from_pandas(small, npartitions=3)
    with pytest.raises(dopt.InputError, match="stays on its worker"):
        dopt.select(frame, trim=0.01)
    with pytest.raises(dopt.InputError, match='partition 1, row 7, column "c": the value is infinite'):
        dopt.select(dd.from_pandas(small.replace({small.c[3007]: np.inf}), npartitions=3))
    with pytest.raises(dopt.InputError, match="persist the frame"):
        dopt.select(frame.map_partitions(lambda part: part.sample(frac=1)))
    with pytest.raises(dopt.InputError, match="a task has failed: ZeroDivisionError"):
        dopt.select(frame.map_partitions(lambda _: 1 / 0, meta=small))
    for other in (frame.a, frame.to_dask_array()):
        with pytest.raises(TypeError, match="would have to be collected"):
            dopt.select(other)
    with pytest.raises(dopt.InputError, match="has no rows"):
        dopt.select(frame[frame.a > 1e9])


def test_a_worker_process_that_is_killed_changes_nothing(table, tmp_path):
    def die_on_the_sixth_call(part):
        for call in range(6):
            try:
                (tmp_path / f"call-{call}").touch(exist_ok=False)
            except FileExistsError:
                continue
            if call == 5:
                os.kill(os.getpid(), signal.SIGKILL)
            break
        return part

    small = table.head(40_000)[list("acd")]
    frame = dd.from_pandas(small, npartitions=4)
    expected = dopt.select(frame, size=10)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster),
    ):
        design = dopt.select(frame.map_partitions(die_on_the_sixth_call, meta=small), size=10)
    assert (tmp_path / "call-5").exists() and design.rows.tolist() == expected.rows.tolist()
