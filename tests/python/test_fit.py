"""`fit`, against statsmodels, and with labels and weights in each form that Python has them in."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import dopt_stream as dopt


@pytest.fixture
def study(frame):
    random = np.random.default_rng(3)
    predictor = 0.5 * np.tanh(frame.a) + 0.4 * (frame.site == "west")
    years = random.uniform(1, 3, len(frame))
    return frame.assign(
        y=predictor + frame.y,
        ill=(random.random(len(frame)) < 1 / (1 + np.exp(-predictor))).astype(int),
        cases=random.poisson(years * np.exp(0.05 * frame.a)),
        years=years,
        site=frame.site.astype(str),
    )


def in_our_order(values):
    return np.asarray(values.iloc[[0, 3, 4, 1, 2]])


@pytest.mark.parametrize(
    ("response", "glm", "family"),
    [("y", None, None), ("ill", "logistic", sm.families.Binomial()), ("cases", "poisson", sm.families.Poisson())],
)
def test_plain_fits_are_those_of_statsmodels(study, response, glm, family):
    formula = f"{response} ~ a + b + site"
    own_formula = formula + " + offset(log(years))" * (glm == "poisson")

    def reference(rows, **weights):
        offset = np.log(rows.years) if glm == "poisson" else None
        return smf.glm(formula, rows, family=family, offset=offset, **weights).fit(tol=1e-13, use_t=glm is None)

    design = dopt.select(study, formula=own_formula, size=150)
    fit, expected = dopt.fit(study, design, glm=glm, level=0.9), reference(design.to_pandas())
    assert fit.terms == ["(intercept)", "a", "b", "site=north", "site=west"]
    np.testing.assert_allclose(fit.params, in_our_order(expected.params), rtol=1e-7)
    np.testing.assert_allclose(fit.bse, in_our_order(expected.bse), rtol=1e-6)
    np.testing.assert_allclose(fit.conf_int(), in_our_order(expected.conf_int(0.1)), rtol=1e-5)
    np.testing.assert_allclose(fit.predict(), expected.fittedvalues, rtol=1e-6)
    np.testing.assert_allclose(fit.predict(study).iloc[design.rows], expected.fittedvalues, rtol=1e-6)

    if glm != "logistic":
        sample = dopt.sample(study, formula=own_formula, size=19)
        expected = reference(sample.to_pandas(), var_weights=sample.weights)
        np.testing.assert_allclose(dopt.fit(study, sample, glm=glm).params, in_our_order(expected.params), rtol=1e-6)


def test_labels_may_be_an_array_a_series_a_frame_or_a_file(study):
    pool = study[["a", "b", "site"]]
    sample = dopt.sample(pool, size=80, output="run")
    picked = study.y.iloc[sample.rows]
    pd.DataFrame({"dopt_row": sample.rows, "y": picked.to_numpy()}).to_csv("labels.csv", index=False)
    expected = dopt.fit(pool, sample, labels=picked.to_numpy()).params
    forms = [picked.tolist(), study.y.to_numpy(), picked[::-1], picked.rename(None), study.y, "labels.csv"]
    for labels in [*forms, sample.to_pandas().assign(y=picked)]:
        np.testing.assert_allclose(dopt.fit(pool, sample, labels=labels).params, expected, rtol=1e-9)
    dopt.fit(pool, "run", labels=picked.to_numpy())
    np.testing.assert_allclose(pd.read_csv("run/fit.csv").coefficient, expected, rtol=1e-9)

    with pytest.raises(dopt.SettingError, match="each of the 80 picked rows"):
        dopt.fit(pool, sample, labels=picked.to_numpy()[1:])
    with pytest.warns(dopt.DoptWarning, match="missing for 1 of the 80"):
        dopt.fit(pool, sample, labels=[None, *picked.iloc[1:]])


def test_each_repeat_has_its_own_label():
    doses = pd.DataFrame({"dose": [0.0, 1.0, 2.0]})
    design = dopt.select(doses, size=4, distinct=False)
    for labels in ([1, 3, 6, 10], design.to_pandas().assign(effect=[1, 3, 6, 10])):
        fit = dopt.fit(doses, design, labels=labels)
        assert fit.params.tolist() == pytest.approx([2, 3])
        assert fit.resid.tolist() == pytest.approx([-1, 1, -2, 2])


def test_a_fit_predicts_new_rows_guides_a_round_and_is_plain_data(study):
    options = {"formula": "ill ~ ns(a, 3) + site"}
    sample = dopt.sample(study, size=300, **options)
    fit = pickle.loads(pickle.dumps(dopt.fit(study, sample, glm="logistic", proxy=study.y)))
    new = pd.DataFrame({"a": [study.a.iloc[sample.rows[0]], np.nan, 0], "site": ["x", "east", "east"]}, list("pqr"))
    assert fit.predict(new).isna().to_dict() == {"p": True, "q": True, "r": False}
    assert np.sqrt(np.diag(fit.cov_params())) == pytest.approx(fit.bse.to_numpy())
    assert "standard error" in repr(fit) and "&lt;svg" in fit._repr_html_()
    guided = dopt.sample(study, size=400, include=sample, glm="logistic", coefficients=fit.params, **options)
    assert dopt.fit(study, guided).report["glm"] == "logistic"


def test_weights_in_an_array_act_as_their_column(study):
    table = study[["a", "b", "y"]]
    options = {"size": 12, "response": "y"}
    by_column = dopt.select(table.assign(w=study.years), row_weight="w", **options)
    for weights in (study.years.to_numpy(), study.years[::-1], study.years.tolist()):
        design = dopt.select(table, row_weight=weights, work_dir="state", **options)
        assert design.rows.tolist() == by_column.rows.tolist() and design.log_det == by_column.log_det
    assert dopt.select(table, row_weight=2 * study.years, work_dir="state", **options).log_det > design.log_det + 2

    expected = smf.wls("y ~ a + b", design.to_pandas(), weights=study.years.iloc[design.rows]).fit()
    np.testing.assert_allclose(dopt.fit(table, design, row_weight=study.years).bse, expected.bse)
    with pytest.raises(dopt.SettingError, match="must be given again"):
        dopt.fit(table, design)
    for weights, message in [(np.ones(5), "has 5 numbers"), (-study.years, "in row 0"), (table, "one number a row")]:
        with pytest.raises(dopt.SettingError, match=message):
            dopt.select(table, row_weight=weights)
