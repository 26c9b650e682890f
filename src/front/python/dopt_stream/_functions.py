"""The functions of the package. Each is the command of the same name, and has its flags as keywords."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ._fit import Fit, fit_of
from ._jobs import Job
from ._keywords import as_path, documented
from ._options import (
    Data,
    EllipsoidOptions,
    EvaluateOptions,
    FilePath,
    FitOptions,
    ReadingOptions,
    Rows,
    SampleOptions,
    SelectOptions,
)
from ._results import Design, Ellipsoid, Sample

if TYPE_CHECKING:
    from typing_extensions import Unpack


@documented
def select(data: Data | None = None, **options: Unpack[SelectOptions]) -> Design:
    """Picks the `size` rows that tell a regression most if its model is true, and proves how good they are.

    Args:
        data: A path, a list of paths, a numpy array, or a table with `__arrow_c_stream__`, such as one of pandas,
            polars, pyarrow or DuckDB. It must not change during the call. With `job`, it may be left out.

    Example:
        >>> import pandas as pd
        >>> import dopt_stream as dopt
        >>> frame = pd.DataFrame({"dose": [1, 2, 3, 4], "effect": [None] * 4}, index=list("abcd"))
        >>> design = dopt.select(frame, size=4, response="effect", distinct=False)
        >>> design.rows.tolist(), round(design.efficiency, 3)
        ([0, 0, 3, 3], 1.0)
        >>> design.to_pandas().index.tolist()
        ['a', 'a', 'd', 'd']
    """
    job = Job("select", data, options)
    return Design(job.run(), job.table.frame)


@documented
def sample(data: Data | None = None, **options: Unpack[SampleOptions]) -> Sample:
    """Draws `size` distinct rows for a weighted fit, which estimates the fit to all rows even if the model is not true.

    Args:
        data: As for `select`.

    Example:
        >>> import numpy as np
        >>> import dopt_stream as dopt
        >>> x = np.random.default_rng(0).normal(size=(10_000, 3))
        >>> first = dopt.sample(x, size=100)
        >>> both = dopt.sample(x, size=150, include=first)
        >>> len(np.setdiff1d(both.rows, first.rows)), len(both.weights)
        (50, 150)
    """
    job = Job("sample", data, options)
    return Sample(job.run(), job.table.frame)


@documented
def fit(data: Data | None, result: Design | Sample | FilePath, **options: Unpack[FitOptions]) -> Fit:
    """Fits the model of `result` to its labels. After a sample, that estimates the fit to all rows.

    Args:
        data: The table that the rows were picked from. It may be None if that was given by its paths.
        result: A sample or a design, or the folder of its result files. The fit is written into such a folder.

    Example:
        >>> import numpy as np
        >>> import dopt_stream as dopt
        >>> x = np.linspace(-1, 1, 10_001)
        >>> batch = dopt.sample(x, size=100)
        >>> fitted = dopt.fit(x, batch, labels=x[batch.rows] ** 3)
        >>> round(float(fitted.params["x0"]), 2)
        0.6
    """
    return fit_of(data, result, options)


@documented
def evaluate(data: Data | None = None, rows: Rows | None = None, **options: Unpack[EvaluateOptions]) -> Design:
    """Judges rows that were picked by other means against the bound on all designs of their size.

    Args:
        data: As for `select`.
        rows: Their positions, in any order and with repeats. A mask, an earlier result or a file will do too.

    Example:
        >>> import dopt_stream as dopt
        >>> round(dopt.evaluate([-2, -1, 1, 2], [1, 2]).efficiency, 3)
        0.5
    """
    if rows is None and options.get("job") is None:
        raise TypeError("evaluate() needs the rows, or an earlier `job`")
    job = Job("evaluate", data, options, rows)
    return Design(job.run(), job.table.frame)


@documented
def ellipsoid(data: Data | None = None, **options: Unpack[EllipsoidOptions]) -> Ellipsoid:
    """Finds the smallest ellipsoid around all rows, with a free centre.

    Args:
        data: As for `select`.

    Example:
        >>> import dopt_stream as dopt
        >>> circle = dopt.ellipsoid([[0, 0], [2, 0], [0, 2], [2, 2]])
        >>> circle.center.round(3).tolist()
        [1.0, 1.0]
        >>> circle.score([[1, 2], [1, 3]]).round(3).tolist()
        [0.5, 2.0]
    """
    return Ellipsoid(Job("ellipsoid", data, options).run())


@documented
def score(data: Data, run: Design | Ellipsoid | FilePath, **options: Unpack[ReadingOptions]) -> NDArray[np.float64]:
    """How far out each row lies. Above 1 is outside the ellipsoid of an earlier run, which also decides the terms.

    A row that lacks a value or does not count has NaN. One with a level that the run did not see has infinity.

    Args:
        data: As for `select`.
        run: The result of the run, or the folder of its result files.

    Example:
        >>> import tempfile
        >>> import dopt_stream as dopt
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     design = dopt.select([1, 2], intercept=False, output=folder)
        ...     dopt.score([1, 4], folder).round(3).tolist()
        [0.25, 4.0]
    """
    if isinstance(run, Design | Ellipsoid):
        return run.score(data, **options)
    return Job("score", data, options).score(as_path("run", run))
