"""Formulas, groups, other tables and GLMs, with their tables and listings in memory."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import dopt_stream as dopt


def test_a_formula_takes_a_categorical_response_and_scores_with_its_terms(frame):
    design = dopt.select(frame, formula="site ~ a * log(abs(b))", size=9)
    assert design.terms == ["(intercept)", "a", "log(abs(b))", "a*log(abs(b))"]
    assert design.score(frame[["a", "b"]]).max() == pytest.approx(1, abs=1e-6)
    with pytest.raises(dopt.SettingError, match="`formula`.*character 7"):
        dopt.select(frame, formula="y ~ a b")


@pytest.mark.parametrize("function", [dopt.select, dopt.sample])
def test_quotas_may_be_a_mapping_a_series_or_a_frame(frame, function):
    first, second, *others = frame.site.unique()
    keywords = {"columns": ["a", "b"], "group": "site", "size": 12}
    limits = {first: (7, None), second: 2}
    listed = pd.DataFrame({"level": [first, second], "min": [7, 2], "max": [None, 2]})
    results = [function(frame, quota=quota, **keywords) for quota in (limits, listed, listed.set_index("level"))]
    counts = frame.site.iloc[results[0].rows].value_counts()
    assert counts[first] >= 7
    assert counts[second] == 2
    assert all(np.array_equal(result.rows, results[0].rows) for result in results)

    exact = pd.Series(3, index=[first, second, *others])
    by_series = function(frame, response="y", group="site", quota=exact)
    assert np.array_equal(by_series.rows, function(frame, response="y", group="site", per_group=3).rows)
    assert by_series.terms == ["(intercept)", "a", "b", "c"]
    with pytest.raises(dopt.SettingError, match="a pair"):
        function(frame, quota={first: (1, 2, 3)}, **keywords)


def test_other_tables_may_be_frames_arrays_or_paths(frame, matrix):
    pool, old = frame[["a", "b"]][:500], frame[["b", "a", "site"]][500:]
    old.to_parquet("old.parquet")
    forms = ["old.parquet", ["old.parquet"], old, pl.from_pandas(old)]
    values = [dopt.select(pool, size=1, criterion="I", measured=form, target=form).log_det for form in forms]
    assert values == pytest.approx([values[0]] * len(forms))

    design = dopt.select(matrix[10:], size=2, measured=matrix[:10], intercept=False)
    rows = np.vstack([matrix[:10], matrix[10:][design.rows]])
    assert design.log_det == pytest.approx(np.linalg.slogdet(rows.T @ rows / 2)[1])


def test_coefficients_give_the_weights_that_a_column_would(frame):
    fit = pd.Series({"const": 0.5, "a": 1.0, "b": -2.0})
    p = 1 / (1 + np.exp(-(0.5 + frame.a - 2 * frame.b)))
    keywords = {"columns": ["a", "b"], "intercept": True, "size": 6}
    by_column = dopt.select(frame.assign(w=p * (1 - p)), row_weight="w", **keywords)
    for coefficients in (fit, fit.to_dict()):
        by_model = dopt.select(frame, glm="logistic", coefficients=coefficients, **keywords)
        assert by_model.log_det == pytest.approx(by_column.log_det)
