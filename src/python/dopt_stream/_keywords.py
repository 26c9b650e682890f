"""Keywords as the flags of the command line, whose parser then checks their values."""

from __future__ import annotations

import difflib
import functools
import inspect
import numbers
import os
import re
import textwrap
from collections.abc import Callable, Hashable, Iterable, Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from . import _native
from ._errors import SettingError

Function = TypeVar("Function", bound=Callable[..., Any])

# What the help of the command line calls the values that are columns, and those that are paths.
COLUMN_VALUES = ("A,B", "COLUMN")
PATH_VALUES = ("DIR", "FILE", "PATH")
# The switches that are on unless they are turned off, and the flags for that.
OPPOSITES = {"intercept": ["--no-intercept"], "distinct": ["--repeats"]}
# What other libraries call some of our keywords.
SYNONYMS = {
    "fit_intercept": "intercept",
    "groups": "group",
    "k": "size",
    "n": "size",
    "n_jobs": "threads",
    "n_samples": "size",
    "random_state": "seed",
    "sample_weight": "row_weight",
    "sep": "delimiter",
    "stratify": "group",
    "verbose": "quiet",
}
# Where the help of a flag does not hold in Python.
OWN_HELP = {
    "coefficients": "A mapping from each term to its coefficient, or a CSV file of term,coefficient",
    "distinct": "Pick no row twice. False allows repeats",
    "exclude_rows": "Rows to leave out: their numbers, a mask, an earlier result, or a file",
    "include": "Rows that the result must hold: their numbers, a mask, an earlier result, or a file",
    "intercept": "Have a constant term",
    "io": "Has no effect: Python always reads files, and never maps them",
    "labels": "Responses: a Series, a frame or files, matched by `id`, by a column dopt_row, or by the frame's index",
    "mem": "A cap on the memory that the call adds to the process [default: 2GB, or the job's limit]",
    "output": "A folder for the result files [default: none are written]",
    "quota": "A mapping from a level to its (min, max) of rows, or a CSV file of level,min,max",
    "quiet": "Show no progress",
    "update": "An earlier `Sample`, or its design.csv, to be brought up to date with the table",
    "work_dir": "The folder for saved state [default: state in the output folder, or else a temporary one]",
}


@functools.cache
def flags_of(command: str) -> dict[str, _native.Flag]:
    """The flags of `command`, by their keywords."""
    return {flag.name.replace("-", "_"): flag for flag in _native.flags_of(command)}


def require_known(command: str, keywords: Iterable[str]) -> None:
    known = flags_of(command)
    for keyword in keywords:
        if keyword in known:
            continue
        message = f"{command}() got an unexpected keyword argument {keyword!r}"
        meant = difflib.get_close_matches(SYNONYMS.get(keyword, keyword.lower()), known, n=1, cutoff=0.7)
        if keyword in flags_of("select"):
            message += ". It is a keyword of select()"
        elif meant:
            message += f". Did you mean {meant[0]!r}?"
        raise TypeError(message)


def as_flags(command: str, options: Mapping[str, object], column_prefix: str) -> list[str]:
    """`options` as arguments of the command line. A column that is given as a number gets `column_prefix`."""
    arguments = []
    for keyword, value in options.items():
        flag = flags_of(command)[keyword]
        if value is None:
            continue
        if flag.is_switch:
            if not isinstance(value, bool | np.bool_):
                raise TypeError(f"`{keyword}` must be True or False, not {value!r}")
            arguments += [f"--{flag.name}"] if value else OPPOSITES.get(keyword, [])
            continue
        items = _items(value) if flag.is_list else [value]
        if keyword == "columns" and not items:
            raise SettingError("`columns`: is empty; give None for all columns", keywords=[keyword])
        for item in items:
            if flag.value_name in COLUMN_VALUES:
                text = _column_name(keyword, item, column_prefix)
            elif flag.value_name in PATH_VALUES:
                text = str(as_path(keyword, item))
            else:
                text = _text(keyword, item)
            arguments.append(f"--{flag.name}={text}")
    return arguments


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


def _text(keyword: str, value: object) -> str:
    if isinstance(value, bool | np.bool_):
        if keyword == "header":
            return "yes" if value else "no"
    elif isinstance(value, str):
        return value
    elif isinstance(value, numbers.Integral):
        return str(value)
    elif isinstance(value, numbers.Real):
        return repr(float(value)).removesuffix(".0")
    elif isinstance(value, timedelta):
        return repr(value.total_seconds())
    raise TypeError(f"`{keyword}` cannot be of the type {type(value).__name__}")


def documented(function: Function) -> Function:
    """Lists the keywords of the command of the same name in the function's docstring and signature."""
    flags = flags_of(function.__name__)
    lines = "\n".join(_help_line(keyword, flag) for keyword, flag in flags.items())
    function.__doc__ = f"{inspect.cleandoc(function.__doc__ or '')}\n\nKeyword Args:\n{lines}\n"

    signature = inspect.signature(function)
    positional = [parameter for parameter in signature.parameters.values() if parameter.kind != parameter.VAR_KEYWORD]
    keywords = [
        inspect.Parameter(
            keyword, inspect.Parameter.KEYWORD_ONLY, default=keyword in OPPOSITES if flag.is_switch else None
        )
        for keyword, flag in flags.items()
    ]
    vars(function)["__signature__"] = signature.replace(parameters=positional + keywords)
    return function


def _help_line(keyword: str, flag: _native.Flag) -> str:
    text = re.sub(r"--([a-z-]+)", lambda found: f"`{found[1].replace('-', '_')}`", OWN_HELP.get(keyword, flag.help))
    default = f" [default: {flag.default}]" if flag.default else ""
    return textwrap.fill(f"{keyword}: {text}{default}", 100, initial_indent=" " * 4, subsequent_indent=" " * 8)
