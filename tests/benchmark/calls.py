"""Times the Python package, and prints JSON. It needs the package, with pandas, pyarrow and polars.

    calls.py KIND FILE.npy   one call on the table, which is first loaded as that kind of data
    calls.py small           the median of many calls on 1,000 rows of 5 columns
"""

import json
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

import dopt_stream as dopt

SMALL_CALLS = 101
KINDS: dict[str, Callable[[str], Any]] = {
    "array": np.load,
    "column-major": lambda path: np.asfortranarray(np.load(path, mmap_mode="r")),
    "memmap": lambda path: np.load(path, mmap_mode="r"),
    "path": str,
    "pandas": lambda path: pd.DataFrame(np.asfortranarray(np.load(path, mmap_mode="r")), copy=False),
    "polars": lambda path: pl.DataFrame(np.load(path, mmap_mode="r")),
}


def status_bytes(key: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith(key))


def large_call(kind: str, path: str) -> dict[str, float]:
    data = KINDS[kind](path)
    select = dopt.select
    # This makes the system forget the peak of loading.
    Path("/proc/self/clear_refs").write_text("5")
    before = status_bytes("VmRSS")
    start = time.perf_counter()
    select(data, intercept=False, distinct=False, quiet=True)
    return {"seconds": time.perf_counter() - start, "added_bytes": status_bytes("VmHWM") - before}


def small_calls() -> dict[str, dict[str, float]]:
    array = np.random.default_rng(0).normal(size=(1000, 5))
    figures = {}
    for name, data in [("array", array), ("pandas", pd.DataFrame(array))]:
        calls, searches = [], []
        for _ in range(SMALL_CALLS):
            start = time.perf_counter()
            design = dopt.select(data, intercept=False, distinct=False)
            calls.append(time.perf_counter() - start)
            searches.append(design.report["work"]["seconds"]["search"])
        figures[name] = {"call": statistics.median(calls), "search": statistics.median(searches)}
    return figures


if __name__ == "__main__":
    print(json.dumps(small_calls() if sys.argv[1] == "small" else large_call(*sys.argv[1:])))
