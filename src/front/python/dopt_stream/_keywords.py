"""The keywords of a job as Python has them. Only their types are checked here, and their values by the engine."""

from __future__ import annotations

import difflib
import functools
import inspect
import math
import numbers
import os
import re
import textwrap
from collections.abc import Callable, Hashable, Iterable, Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from . import _native
from ._errors import SettingError

Function = TypeVar("Function", bound=Callable[..., Any])

# The arguments and the result of a function, which are keywords in a job. Python never maps a file.
NO_KEYWORDS = ("input", "design", "run", "io")
SWITCHED_ON = ("intercept", "distinct")
# What other libraries call some of our keywords.
SYNONYMS = {
    "family": "glm",
    "fit_intercept": "intercept",
    "groups": "group",
    "k": "size",
    "n": "size",
    "n_jobs": "threads",
    "n_samples": "size",
    "random_state": "seed",
    "sample_weight": "row_weight",
    "sheet_name": "sheet",
    "sep": "delimiter",
    "stratify": "group",
    "verbose": "quiet",
    "y": "labels",
}
# Where the help of the command line does not hold in Python.
OWN_HELP = {
    "coefficients": "A mapping from each term to its coefficient, or a CSV file of term,coefficient",
    "distinct": "Pick no row twice. False allows repeats",
    "exclude_rows": "Rows to leave out: their numbers, a mask, an earlier result, or a file",
    "include": "Rows that the result must hold: their numbers, a mask, an earlier result, or a file",
    "intercept": "Have a constant term",
    "labels": "Responses: a Series, a frame or files, matched by `id`, by a column dopt_row, or by the frame's index. "
    "`fit` also takes an array, with a value for each picked row",
    "mem": "A cap on the memory that the call adds to the process [default: 2GB, or the job's limit]",
    "output": "A folder for the result files [default: none are written]",
    "proxy": "A cheap prediction for every row, made without these labels: a column, or an array",
    "quota": "A mapping from a level to its (min, max) of rows, or a CSV file of level,min,max",
    "row_weight": "The weight of each row, such as the inverse variance of its response: a column, or an array",
    "update": "An earlier `Sample`, or its design.csv, to be brought up to date with the table",
    "work_dir": "The folder for saved state [default: state in the output folder, or else a temporary one]",
}


class OwnKeyword(NamedTuple):
    takes: str
    help: str
    default: None = None


@functools.cache
def keywords_of(command: str) -> dict[str, _native.Keyword | OwnKeyword]:
    keywords: dict[str, _native.Keyword | OwnKeyword] = {
        keyword.name: keyword for keyword in _native.keywords_of(command) if keyword.name not in NO_KEYWORDS
    }
    if command == "score":
        del keywords["output"]
    elif command != "fit":
        keywords["job"] = OwnKeyword("job", "The report of an earlier job, or its report.json, to run that again")
    keywords["storage_options"] = OwnKeyword("secrets", "Settings of an object store, such as its endpoint and keys")
    return keywords | {"quiet": OwnKeyword("switch", "Show no progress")}


def require_known(command: str, keywords: Iterable[str]) -> None:
    known = keywords_of(command)
    for keyword in keywords:
        if keyword in known:
            continue
        message = f"{command}() got an unexpected keyword argument {keyword!r}"
        meant = difflib.get_close_matches(SYNONYMS.get(keyword, keyword.lower()), known, n=1, cutoff=0.7)
        if keyword in keywords_of("select"):
            message += ". It is a keyword of select()"
        elif meant:
            message += f". Did you mean {meant[0]!r}?"
        raise TypeError(message)


def plain_value(keyword: str, takes: str, value: object, column_prefix: str = "") -> object:
    """`value` in the types of JSON. A column that is given as a number gets `column_prefix`."""
    if takes == "switch":
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"`{keyword}` must be True or False, not {value!r}")
        return bool(value)
    if takes == "value":
        return _scalar(keyword, value)
    if takes == "values":
        return [_scalar(keyword, item) for item in _items(value)]
    if takes == "column":
        return _column_name(keyword, value, column_prefix)
    names = [_column_name(keyword, item, column_prefix) for item in _items(value)]
    if keyword == "columns" and not names:
        raise SettingError("`columns`: is empty; give None for all columns", keywords=[keyword])
    return names


def as_location(keyword: str, value: object) -> Path | str:
    """A URL stays text, since a `Path` would lose one of its slashes."""
    return value if isinstance(value, str) and re.match(r"\w+://", value) else as_path(keyword, value)


def storage_options_of(value: object) -> dict[str, str]:
    """As the engine takes them. fsspec has some in a mapping of their own."""
    if not isinstance(value, Mapping):
        raise TypeError(f"`storage_options` must be a mapping, not of the type {type(value).__name__}")
    entries = {**value, **value.get("client_kwargs", {}), "client_kwargs": None}
    texts = {key: str(own).lower() if isinstance(own, bool) else own for key, own in entries.items()}
    return {str(key).replace("region_name", "region"): str(own) for key, own in texts.items() if own is not None}


def as_path(keyword: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"`{keyword}` must be a path, not of the type {type(value).__name__}")
    text = os.fsdecode(value)
    if not text:
        raise SettingError(f"`{keyword}`: is an empty path", keywords=[keyword])
    # Unlike `Path.expanduser`, this leaves alone a name such as ~$book.csv, which is no user's.
    return Path(os.path.expanduser(text))  # noqa: PTH111


def _items(value: object) -> list[object]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _column_name(keyword: str, label: object, prefix: str) -> str:
    if isinstance(label, bool) or not isinstance(label, Hashable):
        raise TypeError(f"`{keyword}` takes names of columns, not a value of the type {type(label).__name__}")
    return f"{prefix}{label}" if isinstance(label, numbers.Integral) else str(label)


def _scalar(keyword: str, value: object) -> object:
    if isinstance(value, bool | np.bool_):
        if keyword == "header":
            return bool(value)
    elif isinstance(value, str):
        return value
    elif isinstance(value, numbers.Integral):
        return int(value)
    elif isinstance(value, numbers.Real):
        return float(value) if math.isfinite(value) else str(value)
    elif isinstance(value, timedelta):
        return value.total_seconds()
    raise TypeError(f"`{keyword}` cannot be of the type {type(value).__name__}")


def documented(function: Function) -> Function:
    """Lists the keywords of the command of the same name in the function's docstring and signature."""
    keywords = keywords_of(function.__name__)
    lines = "\n".join(_help_line(name, keyword) for name, keyword in keywords.items())
    function.__doc__ = f"{inspect.cleandoc(function.__doc__ or '')}\n\nKeyword Args:\n{lines}\n"

    signature = inspect.signature(function)
    parameters = [parameter for parameter in signature.parameters.values() if parameter.kind != parameter.VAR_KEYWORD]
    for name, keyword in keywords.items():
        default = name in SWITCHED_ON if keyword.takes == "switch" else None
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default))
    vars(function)["__signature__"] = signature.replace(parameters=parameters)
    return function


def _help_line(name: str, keyword: _native.Keyword | OwnKeyword) -> str:
    default = f" [default: {keyword.default}]" if keyword.default else ""
    text = f"{name}: {OWN_HELP.get(name, keyword.help)}{default}"
    return textwrap.fill(text, 100, initial_indent=" " * 4, subsequent_indent=" " * 8)
