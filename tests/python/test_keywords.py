"""Keywords are the flags, and messages name them."""

import datetime
import inspect
import re
import subprocess
import typing
from pathlib import Path

import numpy as np
import pytest

import dopt_stream as dopt
from dopt_stream import _options

# For each function: the arguments of its command, the type of its keywords, and the flags that it has in another form.
FUNCTIONS = {
    "select": ([], _options.SelectOptions, {"version"}),
    "sample": (["sample"], _options.SampleOptions, set()),
    "fit": (["fit"], _options.FitOptions, {"run", "job"}),
    "evaluate": (["evaluate"], _options.EvaluateOptions, {"design"}),
    "ellipsoid": (["ellipsoid"], _options.EllipsoidOptions, set()),
    "score": (["score"], _options.ReadingOptions, {"run", "output", "job"}),
}


def keywords_of(function):
    parameters = inspect.signature(function).parameters.values()
    return {parameter.name for parameter in parameters if parameter.kind == parameter.KEYWORD_ONLY}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_flag_is_a_keyword_with_a_type_and_help(name, program):
    command, typed, others = FUNCTIONS[name]
    usage = subprocess.run([program, *command, "--help"], capture_output=True, text=True, check=True).stdout
    flags = {flag.replace("-", "_") for flag in re.findall(r"^  (?:-., |    )--([a-z-]+)", usage, re.MULTILINE)}
    function = getattr(dopt, name)
    flags -= {"input", "json", "help", "no_intercept", "repeats", "io"} | others
    assert keywords_of(function) == flags | {"storage_options"}
    assert keywords_of(function) == set(typed.__annotations__)
    assert all(f"\n    {keyword}: " in function.__doc__ for keyword in keywords_of(function))
    assert not re.search("--[a-z]", function.__doc__)


def test_the_typed_choices_are_those_of_the_parser(matrix):
    hints = typing.get_type_hints(_options.SelectOptions)
    literals = {name: hint for name, hint in hints.items() if typing.get_origin(hint) is typing.Literal}
    assert len(literals) >= 8
    for keyword, literal in literals.items():
        with pytest.raises(dopt.SettingError) as refusal:
            dopt.select(matrix, **{keyword: "?"})
        offered = set(re.findall(r'"([\w-]+)"', str(refusal.value)))
        assert offered == set(typing.get_args(literal)), keyword


def test_many_keywords_together_give_the_report_of_their_flags(frame, command_line):
    frame.assign(w=frame.y.abs()).to_csv("frame.csv", index=False, sep=";")
    expected = command_line(
        "--input frame.csv --size 1% --intercept --distinct --criterion I --model interactions --categorical site "
        "--exclude y,c --row-weight w --where a>-2 --trim 0.01 --seed 3 --effort 0.5 --tol 1e-6 --delimiter ; "
        "--header yes"
    )
    terms = {"intercept": True, "model": "interactions", "categorical": ("site",), "exclude": ["y", "c"]}
    solver = {"seed": np.int64(3), "effort": 0.5, "tol": 1e-6, "time_limit": datetime.timedelta(hours=1), "mem": 2e9}
    rows = {"row_weight": "w", "where": "a>-2", "trim": 0.01, "delimiter": ";", "header": True, "encoding": None}
    report = dopt.select("frame.csv", size="1%", distinct=True, criterion="I", **terms, **solver, **rows).report
    assert report["settings"] == expected["settings"]
    assert report["design"] == expected["design"]


def test_columns_are_named_exactly_or_by_number(frame, matrix):
    assert dopt.select(frame.rename(columns={"a": "--a, b=c"}), columns="--a, b=c").terms[1:] == ["--a, b=c"]
    assert dopt.select(frame, columns=frame.columns[:2]).terms[1:] == ["a", "b"]
    assert dopt.select(frame.set_axis(range(5), axis="columns"), exclude=[0, 4]).terms[1:] == ["1", "2", "3"]
    assert dopt.select(matrix, response=0, exclude=np.array([3])).terms[1:] == ["x1", "x2"]


@pytest.mark.parametrize(
    ("function", "keyword", "hint"),
    [
        (dopt.select, "intercpt", "Did you mean 'intercept'?"),
        (dopt.select, "Size", "Did you mean 'size'?"),
        (dopt.select, "random_state", "Did you mean 'seed'?"),
        (dopt.sample, "criterion", "It is a keyword of select()"),
    ],
)
def test_a_mistyped_keyword_is_a_type_error_with_a_hint(function, keyword, hint, matrix):
    with pytest.raises(TypeError) as error:
        function(matrix, **{keyword: 1})
    assert str(error.value) == f"{function.__name__}() got an unexpected keyword argument {keyword!r}. {hint}"


@pytest.mark.parametrize("options", [{"intercept": "no"}, {"size": [4]}, {"size": True}, {"output": 3}])
def test_a_value_of_the_wrong_type_is_a_type_error(options, matrix):
    with pytest.raises(TypeError, match=f"`{next(iter(options))}`"):
        dopt.select(matrix, **options)


@pytest.mark.parametrize(
    ("options", "error", "keyword"),
    [
        ({"size": 2.5}, dopt.SettingError, "size"),
        ({"size": -1}, dopt.SettingError, "size"),
        ({"size": 2}, dopt.Error, "size"),
        ({"seed": -1}, dopt.SettingError, "seed"),
        ({"time_limit": "soon"}, dopt.SettingError, "time_limit"),
        ({"raw_type": "f32"}, dopt.SettingError, "raw_columns"),
        ({"search": "first", "effort": 2}, dopt.SettingError, "effort"),
        ({"where": "x0 >"}, dopt.SettingError, "where"),
        ({"columns": []}, dopt.SettingError, "columns"),
        ({"method": "sample", "size": 9}, dopt.SettingError, "method"),
        ({"output": ""}, dopt.SettingError, "output"),
        ({"include": [-1]}, dopt.SettingError, "include"),
        ({"include": [0.5]}, dopt.SettingError, "include"),
        ({"exclude_rows": [True, False]}, dopt.SettingError, "exclude_rows"),
        ({"row_weight": "nope"}, dopt.Error, "row_weight"),
        ({"mem": "1MB"}, dopt.ResourceError, "mem"),
    ],
)
def test_errors_name_keywords_and_never_flags(options, error, keyword, matrix):
    with pytest.raises(error) as raised:
        dopt.select(matrix, **options)
    assert keyword in raised.value.keywords
    assert f"`{keyword}" in str(raised.value)
    assert "--" not in str(raised.value)


def test_a_sample_needs_a_size(matrix):
    with pytest.raises(dopt.SettingError, match="`size`"):
        dopt.sample(matrix)


def test_an_input_error_has_its_place():
    Path("t.csv").write_text("a,b\n1,2\n3,\n")
    with pytest.raises(ValueError, match="missing") as raised:
        dopt.select("t.csv", missing="error")
    assert isinstance(raised.value, dopt.Error)
    assert (raised.value.file, raised.value.line, raised.value.column) == ("t.csv", 3, "b")


def test_a_warning_points_at_the_callers_line_and_is_in_the_report(matrix):
    with pytest.warns(dopt.DoptWarning) as caught:
        design = dopt.select(matrix, method="iboss", size=8)
    assert [str(warning.message) for warning in caught] == design.report["warnings"]
    assert '`method="iboss"` proves no bound; `evaluate`' in design.report["warnings"][0]
    assert caught[0].filename == __file__
    assert np.isnan(design.efficiency)


def test_a_home_folder_is_expanded(matrix, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    np.save("x.npy", matrix)
    dopt.select("~/x.npy", output="~/out")
    assert Path("out/design.csv").exists()


def test_a_job_runs_again_from_its_report(frame):
    frame.to_parquet("frame.parquet")
    first = dopt.select("frame.parquet", size=12, group="site", quota={"north": (1, 2)}, seed=3, output="out")
    assert dopt.select(job="out/report.json").rows.tolist() == first.rows.tolist()
    assert len(dopt.select(job=first.report, size=13).rows) == 13


def test_a_job_on_a_frame_asks_for_the_frame_again(frame):
    first = dopt.sample(frame, size=30, seed=3)
    with pytest.raises(dopt.SettingError, match="was in memory"):
        dopt.sample(job=first.report)
    assert dopt.sample(frame, job=first.report).rows.tolist() == first.rows.tolist()
