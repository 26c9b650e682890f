"""What frames declare, and what pandas means by a label."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf

import dopt_stream as dopt

ARMS = ["placebo", "low", "high"]


def trial(ordered=False):
    random = np.random.default_rng(0)
    arm = pd.Categorical(random.choice(ARMS, 200), ARMS, ordered=ordered)
    return pd.DataFrame({"x": random.normal(size=200), "arm": arm})


def test_declared_categories_keep_their_order_everywhere(tmp_path):
    frame = trial(ordered=True)
    enum = pl.DataFrame({"x": frame.x.to_numpy(), "arm": pl.Series(frame.arm.tolist(), dtype=pl.Enum(ARMS))})
    frame.to_parquet(tmp_path / "pandas.parquet")
    frame.to_feather(tmp_path / "pandas.feather")
    enum.write_parquet(tmp_path / "polars.parquet")
    for data in [frame, enum, *tmp_path.iterdir()]:
        assert dopt.select(data).terms == ["(intercept)", "x", "arm=low", "arm=high"]
        assert dopt.select(data, where="arm >= 'low'").report["input"]["rows_filtered"] == (frame.arm < "low").sum()
    as_met = enum.with_columns(pl.col("arm").cast(pl.String).cast(pl.Categorical))
    assert dopt.select(as_met).terms == ["(intercept)", "x", "arm=low", "arm=placebo"]


def test_categories_of_numbers_are_factors_in_a_frame_and_in_parquet(tmp_path):
    frame = trial().assign(arm=pd.Categorical([1, 2, 3, 4] * 50))
    frame.to_parquet(tmp_path / "t.parquet")
    for data in [frame, tmp_path / "t.parquet"]:
        assert dopt.select(data, where="arm > 1").terms == ["(intercept)", "x", "arm=3", "arm=4"]


def test_false_turns_a_default_off():
    assert dopt.select([1, 2, 3], size=2, intercept=False, distinct=False).rows.tolist() == [2, 2]
    with pytest.raises(dopt.InputError, match="distinct=False"):
        dopt.select([1, 2, 3], size=4)


def test_an_index_or_a_series_goes_by_its_labels():
    frame = trial().sample(frac=1, random_state=0)
    labels = frame.index[:5]
    mask = pd.Series(frame.index.isin(labels), frame.index).sort_index()
    for rows in [labels, pd.Series(labels), mask]:
        assert dopt.select(frame, size=9, include=rows).report["settings"]["included_rows"] == [0, 1, 2, 3, 4]
    numbered = pd.Series([7], name="dopt_row")
    assert dopt.select(frame, size=9, include=numbered).report["settings"]["included_rows"] == [7]
    with pytest.raises(dopt.SettingError, match="label 999"):
        dopt.select(frame, include=pd.Index([999]))
    with pytest.raises(dopt.SettingError, match="several rows"):
        dopt.select(pd.concat([frame, frame]), include=labels)


def test_a_tuple_names_one_column_of_several_levels():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 2)), columns=[["a", "b"], ["m", "m"]])
    assert dopt.select(frame, response=("b", "m")).terms == ["(intercept)", "('a', 'm')"]


@pytest.mark.parametrize(
    "fitted",
    ["x * arm", "x * C(arm, Treatment('high'))", "0 + arm + arm:x", "x * C(arm, levels=['low', 'high', 'placebo'])"],
)
def test_any_coding_of_a_fit_gives_its_weights(fitted):
    frame = trial().assign(y=np.random.default_rng(1).integers(2, size=200))
    fit = smf.logit(f"y ~ {fitted}", frame).fit(disp=0)
    weighted = frame.assign(w=fit.predict() * (1 - fit.predict()))
    expected = dopt.select(weighted, formula="y ~ x * arm", row_weight="w")
    found = dopt.select(frame, formula="y ~ x * arm", glm="logistic", coefficients=fit.params)
    assert found.report["relaxation"]["log_det"] == pytest.approx(expected.report["relaxation"]["log_det"], abs=1e-5)


def test_the_polynomial_contrasts_of_r_are_understood():
    frame = trial(ordered=True)
    contrasts = {"(Intercept)": 0, "x": 1, "arm.L": 2**0.5, "arm.Q": 6**0.5}
    by_level = {"(intercept)": 0, "x": 1, "arm=low": -2, "arm=high": 2}
    a, b = (dopt.select(frame, glm="poisson", coefficients=fit).log_det for fit in [contrasts, by_level])
    assert a == pytest.approx(b)
    with pytest.raises(dopt.InputError, match="declares no order"):
        dopt.select(trial(), glm="poisson", coefficients=contrasts)
