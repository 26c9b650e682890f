"""Earlier results, keys and labels that are in memory."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import dopt_stream as dopt

MODEL = {"formula": "y ~ a + b"}


@pytest.fixture
def pool(frame):
    return frame[["a", "b"]].assign(key=[f"r{row}" for row in range(len(frame))], y=np.nan)


@pytest.mark.parametrize("keyword", ["include", "exclude_rows", "update"])
def test_an_earlier_result_is_checked_against_its_rows(pool, keyword):
    first = dopt.sample(pool[3:], size=50, **MODEL)
    with pytest.raises(dopt.InputError, match=f"^`{keyword}`.*`id`"):
        dopt.sample(pool, size=60, **MODEL, **{keyword: first})


def test_a_key_follows_rows_and_weights_through_a_shuffle_of_a_grown_table(pool):
    first = pickle.loads(pickle.dumps(dopt.sample(pool[:2000], size=200, id="key", **MODEL)))
    keys = first.to_pandas().key
    shuffled = pool.sample(frac=1, random_state=0)
    second = dopt.sample(shuffled, size=300, id="key", include=first, **MODEL).to_pandas()
    assert set(keys) <= set(second.key)
    assert second.dopt_weight[second.key.isin(pool.key[2000:])].sum() == pytest.approx(1000, rel=0.2)
    for rows in [keys, list(keys), keys.to_frame(), pl.DataFrame({"key": list(keys)})]:
        assert (
            not dopt.sample(shuffled, size=2800, id="key", exclude_rows=rows, **MODEL).to_pandas().key.isin(keys).any()
        )


def test_labels_may_be_a_series_or_a_frame_and_are_carried_on(pool):
    first = dopt.select(pool, size=6, **MODEL)
    picked = first.to_pandas().assign(y=np.arange(6.0))
    by_key = picked.set_index("key").y
    for labels, key in [(picked.y, None), (picked.y.rename(None), None), (picked, "key"), (by_key, "key")]:
        second = dopt.select(pool, size=9, include=first, labels=labels, id=key, **MODEL)
        third = dopt.select(pool, size=12, include=second, **MODEL)
        assert third.to_pandas().y.dropna().to_dict() == picked.y.to_dict()
        assert third.to_arrow()["y"].to_pandas().dropna().tolist() == picked.y.tolist()


def test_an_index_that_could_be_labels_or_keys_is_refused(pool):
    pool = pool.reset_index(drop=True).assign(key=np.arange(len(pool))[::-1])
    with pytest.raises(dopt.SettingError, match="name the index"):
        dopt.select(pool, id="key", labels=pd.Series([1.0], index=[4], name="y"), **MODEL)


def test_an_update_of_an_array_keeps_the_size_and_most_rows(matrix):
    first = dopt.sample(matrix[:2900], size=300)
    second = dopt.sample(matrix, update=first)
    assert len(second.rows) == 300
    assert 280 <= len(np.intersect1d(first.rows, second.rows)) < 300
    assert second.to_arrow().column_names == ["dopt_row", "dopt_weight", "x0", "x1", "x2", "x3"]


def test_a_large_earlier_result_is_checked_in_little_memory():
    x = np.random.default_rng(0).normal(size=(60_000, 60))
    first = dopt.sample(x, size=50_000)
    assert np.isin(first.rows, dopt.sample(x, size=51_000, include=first, mem="300MB").rows).all()
    with pytest.raises(dopt.InputError, match="has changed"):
        dopt.sample(x[::-1], size=51_000, include=first, mem="300MB")
