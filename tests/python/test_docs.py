"""The examples of the docstrings, and whole tasks as a user does them. `.ci/guides.py` runs the manual's examples."""

import doctest
import subprocess

import numpy as np
import pandas as pd
import pytest

import dopt_stream as dopt


@pytest.mark.parametrize("name", ["dopt_stream", "select", "sample", "fit", "evaluate", "ellipsoid", "score"])
def test_the_example_of_each_docstring(name):
    example = doctest.DocTestParser().get_doctest(getattr(dopt, name, dopt).__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 0 and failed == 0


def test_a_first_session_on_a_frame_without_labels():
    random = np.random.default_rng(0)
    numbers = {"carat": random.lognormal(size=10_000), "depth": random.normal(60, 2, size=10_000)}
    cut = pd.Categorical(random.choice(["Fair", "Good", "Ideal"], size=10_000))
    frame = pd.DataFrame(numbers).assign(cut=cut, price=np.nan)

    design = dopt.select(frame, size=40, response="price", where="carat < 5")
    assert design.terms == ["(intercept)", "carat", "depth", "cut=Good", "cut=Ideal"]
    assert design.efficiency > 0.99
    assert design.to_pandas().shape == (40, 4)

    batch = dopt.sample(frame, size="1%", response="price")
    both = dopt.sample(frame, size=150, response="price", include=batch)
    assert len(np.setdiff1d(both.rows, batch.rows)) == 50
    assert dopt.evaluate(frame, batch.rows, response="price").efficiency < 0.9

    by_cut = dopt.select(frame, formula="price ~ log(carat) + depth", group="cut", per_group=4)
    assert by_cut.to_pandas().cut.value_counts().tolist() == [4, 4, 4]
    with pytest.raises(TypeError, match=r"unexpected keyword argument 'intercpt'\. Did you mean 'intercept'\?"):
        dopt.select(frame, intercpt=True)


def test_two_rounds_and_a_fit_on_packed_text_agree_with_the_shell(program):
    random = np.random.default_rng(0)
    features = random.normal(size=(5000, 28))
    label = features[:, 0] + random.normal(size=5000) > 0
    table = "events.csv.gz"
    np.savetxt(table, np.column_stack([label, features]), delimiter=",")

    options = {"response": "x0", "output": "events.dopt"}
    batch = dopt.sample(table, size=1000, **options)
    assert dopt.fit(table, batch).params["x1"] == pytest.approx(0.28, abs=0.05)
    new_rows = dopt.sample(table, size=1500, include=batch, **options).to_pandas().drop(index=batch.rows)
    assert len(new_rows) == 500

    logistic = dopt.fit(table, batch, glm="logistic")
    guided = dopt.sample(table, size=1500, include=batch, glm="logistic", coefficients=logistic.params, **options)
    assert guided.weights.sum() == pytest.approx(5000, rel=0.15)

    sample = f"sample --input {table} --response x0 --size"
    for flags in [f"{sample} 1000", "fit --run events.dopt", f"{sample} 1500 --include events.dopt/design.csv"]:
        subprocess.run([program, *flags.split()], check=True, capture_output=True)
    assert pd.read_csv("events.dopt/new.csv").dopt_row.tolist() == new_rows.index.tolist()
