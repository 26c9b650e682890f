"""What the functions return, checked with numpy."""

import html
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dopt_stream as dopt


def test_a_design_has_the_figures_of_its_rows(matrix):
    design = dopt.select(matrix, size=30)
    picked = np.column_stack([np.ones(30), matrix[design.rows]])
    assert design.rows.dtype == np.int64
    assert design.rows.tolist() == sorted(design.rows)
    assert design.log_det == pytest.approx(np.linalg.slogdet(picked.T @ picked / 30)[1])
    assert design.efficiency == pytest.approx(np.exp((design.log_det - design.report["design"]["bound"]) / 5))
    assert dopt.evaluate(matrix, design.rows[::-1]).efficiency == pytest.approx(design.efficiency, abs=1e-4)


def test_weights_alone_meet_the_equivalence_theorem(matrix):
    design = dopt.select(matrix, search="none", intercept=False)
    information = matrix[design.support].T * design.support_weights @ matrix[design.support]
    assert (matrix @ np.linalg.inv(information) * matrix).sum(axis=1).max() == pytest.approx(4, abs=1e-3)
    assert len(design.rows) == 0
    with pytest.raises(dopt.Error, match="no rows were picked"):
        design.to_arrow()


def test_each_table_has_a_line_for_each_pick(frame):
    design = dopt.select(frame, size=40, response="y", distinct=False)
    assert len(set(design.rows)) < 40
    expected = frame.iloc[design.rows]
    frame["a"] = 0.0
    pd.testing.assert_frame_equal(design.to_pandas(), expected)
    columns = {"dopt_row": design.rows.tolist(), **expected.to_dict("list")}
    assert design.to_arrow().to_pydict() == columns
    assert design.to_polars().to_dict(as_series=False) == columns


def test_the_tables_of_a_sample_have_its_weights(frame):
    frame.to_parquet("frame.parquet", index=False)
    for data in [frame, "frame.parquet"]:
        batch = dopt.sample(data, size=300, response="y", intercept=True)
        assert batch.weights.sum() == pytest.approx(len(frame), rel=0.1)
        for table in [batch.to_pandas(), batch.to_arrow(), batch.to_polars()]:
            assert np.array_equal(table["dopt_weight"], batch.weights)
            assert np.array_equal(table["y"], frame.y.iloc[batch.rows])
    assert batch.to_pandas().index.tolist() == batch.rows.tolist()


def test_a_sample_of_a_sample_keeps_both_weights(frame):
    first = dopt.sample(frame, size=300).to_pandas()
    second = dopt.sample(first, size=50, exclude="dopt_weight")
    assert list(second.to_pandas()) == second.to_arrow().column_names[1:] == ["dopt_weight", "dopt_weight_", *frame]


def test_rows_may_be_numbers_a_mask_a_result_or_a_file(matrix):
    first = dopt.select(matrix, size=6, distinct=True, output="first")
    mask = np.isin(np.arange(len(matrix)), first.rows)
    forms = [first.rows, first.rows.tolist(), set(first.rows), mask, pd.Series(mask), first, Path("first/design.csv")]
    for rows in forms:
        assert dopt.evaluate(matrix, rows).rows.tolist() == first.rows.tolist()
        assert dopt.select(matrix, size=9, include=rows).report["settings"]["included_rows"] == first.rows.tolist()
        assert not set(dopt.select(matrix, exclude_rows=rows).rows) & set(first.rows)
    assert dopt.select(matrix, include=[]).rows.tolist() == dopt.select(matrix).rows.tolist()


def test_a_second_round_has_the_weights_of_the_command_line(matrix, command_line):
    np.save("x.npy", matrix)
    command_line("sample --input x.npy --size 50")
    command_line("sample --input x.npy --size 80 --include x.dopt/design.csv")
    second = dopt.sample(matrix, size=80, include=dopt.sample(matrix, size=50))
    expected = pd.read_csv("x.dopt/design.csv")
    assert second.rows.tolist() == expected.dopt_row.tolist()
    assert second.weights == pytest.approx(expected.dopt_weight)


def test_scores_are_the_squared_distances_in_the_ellipsoid(matrix):
    fitted = dopt.ellipsoid(matrix, output="fitted")
    other = np.vstack([2 * matrix, np.full(4, np.nan)])
    expected = np.square((other - fitted.center) @ fitted.factor.T).sum(axis=1)
    for scores in [fitted.score(other), dopt.score(other, fitted), dopt.score(other, "fitted")]:
        assert scores == pytest.approx(expected, nan_ok=True)
        assert scores.flags.writeable
    assert 0.999 < fitted.score(matrix).max() <= 1


def test_a_design_scores_a_frame_with_its_own_terms(frame):
    design = dopt.select(frame, response="y", intercept=True)
    assert 0.999 < design.score(frame.drop(columns="y")).max() <= 1
    assert design.score(frame.head(1).assign(site="south")).tolist() == [np.inf]


def test_nothing_is_written_unless_there_is_an_output(frame, tmp_path, monkeypatch):
    frame.to_csv("frame.csv")
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    for data in [frame, "frame.csv"]:
        dopt.select(data, columns=["a", "b"]).score(data)
    assert [path.name for path in tmp_path.iterdir()] == ["frame.csv"]
    design = dopt.select(frame, output="out")
    assert json.loads(Path("out/report.json").read_text()) == design.report


def test_a_result_shows_its_summary_and_its_page(frame):
    design = dopt.select(frame.rename(columns={"a": '"><script>'}).assign(note="text"), size=40)
    assert "Efficiency  at least" in repr(design)
    assert "`sample` fits better" in repr(design)
    assert "--" not in repr(design)
    page = html.unescape(design._repr_html_().split('srcdoc="')[1].split('"')[0])
    assert "<h1>40 rows picked from the table</h1>" in page
    assert "The picked rows" in page
    assert "<script>" not in page


def test_results_and_errors_can_be_pickled(matrix):
    design = dopt.select(matrix)
    copy = pickle.loads(pickle.dumps(design))
    assert copy.to_arrow() == design.to_arrow()
    assert np.array_equal(copy.score(matrix), design.score(matrix))
    with pytest.raises(dopt.InputError) as raised:
        dopt.select([1, np.inf])
    assert vars(pickle.loads(pickle.dumps(raised.value))) == vars(raised.value)


def test_rows_are_returned_even_if_their_columns_do_not_fit():
    frame = pd.DataFrame({"x": np.linspace(1, 2, 2000), "text": ["." * 50_000] * 2000})
    batch = dopt.sample(frame, size=1900, mem="150MB")
    assert len(batch.to_pandas()) == 1900
    with pytest.raises(dopt.ResourceError, match="`mem`"):
        batch.to_arrow()
