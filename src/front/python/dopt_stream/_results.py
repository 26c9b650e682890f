"""What the functions return. Results are plain data, and can be pickled."""

from __future__ import annotations

import html
import io
import json
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import Error, ResourceError
from ._jobs import Job
from ._options import Data, ReadingOptions
from ._side_tables import Earlier

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    import pyarrow as pa
    from typing_extensions import Unpack

# The columns of design.parquet that only a later round needs.
BOOKKEEPING = ["dopt_count", "dopt_shard", "dopt_shard_row", "dopt_round", "dopt_population"]


class Result:
    """What all results have. One prints as its summary, and shows its report page in a notebook.

    Attributes:
        terms: The names of the model's terms, in order.
        report: The content of report.json, or for a fit that of fit.json.
    """

    def __init__(self, results: _native.Results | _native.Fitted) -> None:
        self.report: dict[str, Any] = json.loads(results.report)
        of_fit = [line["term"] for line in self.report.get("coefficients", [])]
        self.terms: list[str] = of_fit or self.report["input"]["terms"]
        self._summary = results.summary
        self._page = results.page or ""

    def __repr__(self) -> str:
        return self._summary.rstrip()

    def _repr_html_(self) -> str:
        # The frame keeps the page's styles from the notebook's.
        style = "width: 100%; height: 40em; border: 0; resize: vertical"
        return f'<iframe sandbox title="report" style="{style}" srcdoc="{html.escape(self._page)}"></iframe>'


class PickedRows(Result):
    """A result that has rows.

    Attributes:
        rows: The positions of the picked rows, counted from 0, ascending and with repeats.
        log_det: ln det(G/N), where G is the information matrix of the N rows. It is NaN if none were picked.
            For a design under a budget it is ln det G.
        cost: Under a budget, what the rows cost in all.
    """

    def __init__(self, results: _native.Results, frame: pd.DataFrame | None) -> None:
        super().__init__(results)
        design = self.report["design"] or {"rows": [], "log_det": np.nan}
        self.rows: NDArray[np.int64] = np.array(design["rows"], dtype=np.int64)
        self.log_det: float = design["log_det"]
        self.cost: float | None = design.get("cost")
        stream = results.picked_rows
        self._earlier = None if stream is None else Earlier(stream, results.added_columns, results.population_file)
        # The caller may sort or change the frame later.
        self._frame = None if frame is None else frame.take(self.rows)
        if self._frame is not None and results.added_columns:
            labels = self.to_arrow().select(results.added_columns).to_pandas()
            own_names = {str(name): name for name in self._frame.columns}
            for name in results.added_columns:
                self._frame[own_names.get(name, name)] = labels[name].to_numpy()

    def to_pandas(self) -> pd.DataFrame:
        """The picked rows with all their columns: a line for each of `rows`, so a repeated row is there again.

        Those of a pandas frame keep its index and its types. Any others are as in `to_arrow`, with `rows` as the index.
        """
        if self._frame is not None:
            return self._frame.copy()
        frame: pd.DataFrame = self.to_arrow().to_pandas()
        return frame.set_axis(self.rows, axis="index")

    def to_arrow(self) -> pa.Table:
        """A line for each of `rows`: its number as `dopt_row`, a sample's `dopt_weight`, and the table's columns."""
        import pyarrow as pa

        table = pa.ipc.open_stream(self._held().picked_rows).read_all()
        table = table.drop_columns([name for name in BOOKKEEPING if name in table.column_names])
        try:
            return table.take(self._lines())
        except pa.ArrowNotImplementedError:
            # pyarrow cannot gather some types, such as the lists of text of polars.
            return pa.concat_tables(table.slice(line, 1) for line in self._lines())

    def to_polars(self) -> pl.DataFrame:
        """The same as `to_arrow`, as a polars frame. It does not need pyarrow."""
        import polars as pl

        return pl.read_ipc_stream(io.BytesIO(self._held().picked_rows)).drop(BOOKKEEPING, strict=False)[self._lines()]

    def _held(self) -> Earlier:
        """The picked rows as the engine takes them back."""
        if self.report["design"] is None:
            raise Error('no rows were picked, because of `search="none"`', keywords=["search"])
        if self._earlier is None:
            message = "the columns of the picked rows did not fit in `mem`; raise it, or write them to `output`"
            raise ResourceError(message, keywords=["mem", "output"])
        return self._earlier

    def _lines(self) -> NDArray[np.intp]:
        """For each row its line in the Arrow stream, which has a repeated row once."""
        return np.unique(self.report["design"]["rows"], return_inverse=True)[1]


class Enclosing(Result):
    """A result that has optimal weights, and with them an ellipsoid around all rows.

    Attributes:
        support: The positions of the rows that have weight.
        support_weights: Their weights, which are the shares of the runs that they would ideally get.
    """

    def _enclose(self, results: _native.Results) -> None:
        self.support: NDArray[np.int64] = np.frombuffer(results.weighted_rows, np.int64).copy()
        self.support_weights: NDArray[np.float64] = np.frombuffer(results.weights).copy()
        self._ellipsoid = results.ellipsoid

    def score(self, data: Data, **options: Unpack[ReadingOptions]) -> NDArray[np.float64]:
        """How far out each row of `data` lies. Above 1 is outside the ellipsoid around the rows that gave this result.

        A row that lacks a value or does not count has NaN. The keywords are those of `dopt_stream.score`.
        """
        if self._ellipsoid is None:
            raise Error("this result has no ellipsoid, because its `method` proves nothing", keywords=["method"])
        return Job("score", data, options).score(self._ellipsoid)


class Design(PickedRows, Enclosing):
    """An exact design, from `select` or `evaluate`.

    Attributes:
        efficiency: A proved lower bound on its efficiency. It is NaN if the method proves none.
    """

    def __init__(self, results: _native.Results, frame: pd.DataFrame | None) -> None:
        super().__init__(results, frame)
        self._enclose(results)
        efficiency = (self.report["design"] or {}).get("efficiency")
        self.efficiency: float = np.nan if efficiency is None else efficiency


class Sample(PickedRows):
    """A weighted sample, from `sample`. Its tables have the weights as the column `dopt_weight`.

    Attributes:
        weights: For each of `rows`, 1 over its chance of being drawn. Weight a fit by them.
    """

    def __init__(self, results: _native.Results, frame: pd.DataFrame | None) -> None:
        super().__init__(results, frame)
        self.weights: NDArray[np.float64] = np.frombuffer(results.weights).copy()
        if self._frame is not None:
            # The frame may be an earlier sample. Its weights get an underscore, as they would in design.csv.
            clashes = [name for name in self._frame.columns if str(name).rstrip("_") == "dopt_weight"]
            self._frame = self._frame.rename(columns={name: f"{name}_" for name in clashes})
            self._frame.insert(0, "dopt_weight", self.weights)


class Ellipsoid(Enclosing):
    """The smallest ellipsoid around all rows. Each row x has ‖factor @ (x - center)‖ ≤ 1.

    Attributes:
        center: The centre, with a coordinate for each of `terms`.
        factor: A lower triangular matrix.
        matrix: `factor.T @ factor`.
        semi_axes: The lengths of the semi-axes, the longest first.
        log_volume: The natural logarithm of the volume.
    """

    def __init__(self, results: _native.Results) -> None:
        super().__init__(results)
        self._enclose(results)
        parts = json.loads(self._ellipsoid or "{}")
        self.center: NDArray[np.float64] = np.array(parts["center"], np.float64)
        self.factor: NDArray[np.float64] = np.array(parts["factor"], np.float64)
        self.matrix: NDArray[np.float64] = (
            np.array(parts["matrix"], np.float64) if "matrix" in parts else self.factor.T @ self.factor
        )
        self.semi_axes: NDArray[np.float64] = np.array(parts["semi_axes"], np.float64)
        self.log_volume: float = parts["log_volume"]
