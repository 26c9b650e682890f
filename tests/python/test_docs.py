"""The examples of the docstrings and of the manual run, and print what they show."""

import doctest
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import dopt_stream as dopt

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)
    assert found, f"{page} has no {language}"
    return found


@pytest.mark.parametrize("name", ["dopt_stream", "select", "sample", "fit", "evaluate", "ellipsoid", "score"])
def test_the_example_of_each_docstring(name):
    example = doctest.DocTestParser().get_doctest(getattr(dopt, name, dopt).__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 0 and failed == 0


def test_the_readme():
    Path("fixtures").symlink_to(ROOT / "fixtures")
    names = {}
    exec("".join(blocks("README.md", "python")), names)
    assert len(names["design"].rows) == 12


def test_the_python_page():
    example = doctest.DocTestParser().get_doctest("".join(blocks("docs/python.md", "pycon")), {}, "python.md", None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert attempted > 0 and failed == 0


def test_the_walk_through_on_a_table_of_the_same_form(program):
    random = np.random.default_rng(0)
    features = random.normal(size=(5000, 28))
    label = features[:, 0] + random.normal(size=5000) > 0
    np.savetxt("HIGGS.csv.gz", np.column_stack([label, features]), delimiter=",")
    names = {}
    exec("".join(blocks("docs/walk-through.md", "python")), names)
    assert names["fit"].params["x1"] == pytest.approx(0.28, abs=0.05)
    assert len(names["new_rows"]) == 500
    assert names["guided"].weights.sum() == pytest.approx(5000, rel=0.15)

    for commands in blocks("docs/walk-through.md", "sh")[1:]:
        subprocess.run(commands.replace("dopt-stream", str(program)), shell=True, check=True, capture_output=True)
    new_rows = np.loadtxt("HIGGS.dopt/new.csv", delimiter=",", skiprows=1, usecols=0)
    assert new_rows.tolist() == names["new_rows"].index.tolist()
