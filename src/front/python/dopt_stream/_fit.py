"""A fitted model, and the call that makes one."""

from __future__ import annotations

import importlib.util
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._data import Table, is_a
from ._errors import SettingError
from ._jobs import Job
from ._keywords import as_path
from ._options import Data, FilePath, ReadingOptions
from ._results import PickedRows, Result
from ._side_tables import ROW, Cells

if TYPE_CHECKING:
    from typing_extensions import Unpack

# What labels are called that come without a name.
UNNAMED = "dopt_label"


class Fit(Result):
    """A fitted model, from `fit`. As in statsmodels, values by term are pandas objects, or arrays without pandas.

    Attributes:
        params: The coefficients.
        bse: Their standard errors. They are NaN with as many labels as terms.
        rows: The position of each labelled row.
        fittedvalues: The model's mean for each of `rows`.
        resid: Each label less that mean.
    """

    def __init__(self, results: _native.Fitted) -> None:
        super().__init__(results)
        self.params: Any = self._by_term(self._column("coefficient"))
        self.bse: Any = self._by_term(self._column("standard_error"))
        self.rows: NDArray[np.int64] = np.array(self.report["rows"], np.int64)
        self.fittedvalues: NDArray[np.float64] = np.array(self.report["fitted"], np.float64)
        self.resid: NDArray[np.float64] = np.array(self.report["labels"], np.float64) - self.fittedvalues

    def conf_int(self) -> Any:  # noqa: ANN401
        """The intervals at the `level` of the fit: a line for each term, with its low end and its high end."""
        return self._by_term(np.column_stack([self._column("low"), self._column("high")]))

    def cov_params(self) -> Any:  # noqa: ANN401
        """The covariance of the coefficients. It is NaN above 500 terms."""
        covariance = self.report["covariance"] or np.full((len(self.terms),) * 2, np.nan)
        return self._by_term(np.array(covariance, np.float64), self.terms)

    def predict(self, data: Data | None = None, **options: Unpack[ReadingOptions]) -> Any:  # noqa: ANN401
        """The mean for each row of `data`, or else for the labelled rows. A frame gives a Series with its index.

        A row with a missing value or a new level has NaN. The keywords are those of `dopt_stream.score`.
        """
        if data is None:
            return self.fittedvalues.copy()
        job = Job("score", data, options)
        means = job.score(json.dumps(self.report).encode(), is_fit=True)
        if job.table.frame is None:
            return means
        import pandas as pd

        return pd.Series(means, job.table.frame.index)

    def _column(self, name: str) -> NDArray[np.float64]:
        return np.array([line[name] for line in self.report["coefficients"]], np.float64)

    def _by_term(self, values: NDArray[np.float64], columns: list[str] | None = None) -> object:
        if importlib.util.find_spec("pandas") is None:
            return values
        import pandas as pd

        return pd.Series(values, self.terms) if values.ndim == 1 else pd.DataFrame(values, self.terms, columns)


def fit_of(data: Data | None, result: PickedRows | FilePath, options: Mapping[str, Any]) -> Fit:
    job = Job("fit", data, {**options, "labels": None})
    if isinstance(result, PickedRows):
        report = result.report
        run = (json.dumps(report).encode(), result._held())
    else:
        folder = as_path("result", result)
        job.set("run", "folder", folder, options)
        report, run = _report_in(folder), None
    if options.get("labels") is not None and report:
        responses = report["settings"]["response"] if options.get("response") is None else options["response"]
        name = str(np.ravel(responses)[0]) if np.size(responses) == 1 else UNNAMED
        labels = _with_rows(options["labels"], name, (report["design"] or {}).get("rows", []), job.table)
        job.set("labels", "tables", labels, {"id": report.get("job", {}).get("id"), "response": name})
    return Fit(job.fit(run))


def _report_in(folder: Path) -> Any:  # noqa: ANN401
    """If there is none, the engine will say why."""
    try:
        return json.loads((folder / "report.json").read_bytes())
    except (OSError, ValueError):
        return None


def _with_rows(labels: Any, name: str, picked: list[int], table: Table) -> object:  # noqa: ANN401
    """Plain values are one for each pick, or one for each row of the table. Anything else names its own rows."""
    is_plain = isinstance(labels, np.ndarray | list | tuple) or is_a(labels, "polars", "Series")
    if not is_plain or (len(labels) > 0 and all(isinstance(it, str | Path) and os.path.lexists(it) for it in labels)):
        return labels
    values = labels.ravel() if isinstance(labels, np.ndarray) and labels.shape[1:] == (1,) else labels
    if np.ndim(values) != 1 or len(values) not in (len(picked), table.rows):
        problem = f"has shape {np.shape(values)}, and needs a value for each of the {len(picked):,} picked rows"
        raise SettingError(f"`labels`: {problem}", keywords=["labels"])
    rows = picked if len(values) == len(picked) else sorted(set(picked))
    cells = values if len(values) == len(picked) else [values[row] for row in rows]
    return Cells([ROW, name], [[str(row), _text(cell)] for row, cell in zip(rows, cells, strict=True)])


def _text(cell: object) -> str:
    if cell is None or cell is np.ma.masked:
        return ""
    return str(cell.item() if isinstance(cell, np.generic) else cell)
