"""Picks the rows of a large table that tell a regression most.

`select` finds an exact optimal design, with a proof of how good it is. `sample` draws a weighted sample instead, for a
model that cannot be trusted. `fit` takes the labels of either to coefficients with intervals. `evaluate` judges rows
that were picked by other means, `ellipsoid` encloses all rows, and `score` says how far out new rows lie.

>>> import numpy as np
>>> import dopt_stream as dopt
>>> doses = np.linspace(0, 10, 101)
>>> dopt.select(doses, size=6, model="quadratic", distinct=False).rows.tolist()
[0, 0, 50, 50, 100, 100]
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ._errors import DoptWarning, Error, InputError, InternalError, ResourceError, SettingError, StoppedError
from ._native import VERSION

__version__ = VERSION
__all__ = [
    "Design",
    "DoptWarning",
    "Ellipsoid",
    "Error",
    "Fit",
    "InputError",
    "InternalError",
    "ResourceError",
    "Sample",
    "SettingError",
    "StoppedError",
    "ellipsoid",
    "evaluate",
    "fit",
    "sample",
    "score",
    "select",
]

# What needs numpy is loaded on first use. The `dopt-stream` command starts from this package too, and should not pay
# for numpy with its time and its memory cap.
if TYPE_CHECKING:
    from ._fit import Fit
    from ._functions import ellipsoid, evaluate, fit, sample, score, select
    from ._results import Design, Ellipsoid, Sample
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module("._functions", __name__), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
