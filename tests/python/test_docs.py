"""The examples of the docstrings run, and print what they show. `.ci/guides.py` runs those of the manual."""

import doctest

import pytest

import dopt_stream as dopt


@pytest.mark.parametrize("name", ["dopt_stream", "select", "sample", "fit", "evaluate", "ellipsoid", "score"])
def test_the_example_of_each_docstring(name):
    example = doctest.DocTestParser().get_doctest(getattr(dopt, name, dopt).__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 0 and failed == 0
