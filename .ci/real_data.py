"""Checks runs on real files against known answers: real_data.py PROGRAM SHARED_FOLDER."""
import csv
import math
import sys
import tempfile
from pathlib import Path

import numpy as np

from harness import Report, call, expect, finish, report

PROGRAM, SHARED = sys.argv[1], Path(sys.argv[2])
DATA = SHARED / "data"
# For each file the optimal ln det, and for each N that of the best of three rival tools and the best known.
KNOWN: dict[str, tuple[float, dict[int, tuple[float, float]]]] = {
    "higgs.parquet": (5.0842769, {29: (-2.04227, -0.27115), 39: (2.77551, 2.79430)}),
    "sgemm.parquet": (75.0116865, {18: (72.32111, 73.31027), 28: (74.06533, 74.41005)}),
    "casp.parquet": (108.4301435, {10: (107.39917, 107.51220), 20: (108.26664, 108.26837)}),
    "correlated10.npy": (47.4301121, {10: (46.29667, 46.29667), 20: (47.25757, 47.25757)}),
    "correlated30.npy": (122.9137805, {30: (114.14505, 115.19184), 40: (119.50089, 119.50089)}),
    "correlated50.npy": (194.4749916, {50: (174.87311, 177.07998), 60: (183.41036, 183.88397)}),
}


def run(out: Path, path: Path, *flags: str | int) -> Report:
    return report(PROGRAM, "--input", path, "--output", out, "--fresh", *flags)


def checked(out: Path, path: Path, *flags: str | int) -> Report:
    """A run that has also been through the independent check."""
    found = run(out, path, *flags)
    verdict = call(sys.executable, SHARED / "check.py", out, path)
    expect(verdict.returncode == 0, f"{path.name} {' '.join(map(str, flags))}: {verdict.stdout.strip()}{verdict.stderr}")
    return found


def expect_optimum(found: Report, optimum: float) -> None:
    expect(abs(found["relaxation"]["log_det"] - optimum) < 2e-5, f"the relaxation is {optimum}")


def designs(out: Path) -> None:
    for name, (optimum, sizes) in KNOWN.items():
        expect_optimum(checked(out, DATA / name, "--method", "colgen", "--search", "first"), optimum)
        for size, (rival, best) in sizes.items():
            found = checked(out, DATA / name, "--size", size)
            expect_optimum(found, optimum)
            value = found["design"]["log_det"]
            share = math.exp((value - best) / len(found["input"]["terms"]))
            expect(value > rival - 1e-5 and share >= 0.995, f"{value:.5f} is no worse than {rival}, and {share:.4f} of the best known")


def modes(out: Path) -> None:
    higgs, diamonds = DATA / "higgs.parquet", DATA / "diamonds.csv"
    expect(checked(out, DATA / "higgs.csv")["design"]["rows"] == run(out, higgs)["design"]["rows"], "text gives the rows of Parquet")
    expect(checked(out, higgs, "--distinct", "--size", 986)["design"]["log_det"] > -6.31592, "986 distinct rows match exchange")
    expect(abs(run(out, higgs, "--method", "iboss", "--size", 986)["design"]["log_det"] + 13.05816) < 0.01, "IBOSS has its known value, but for ties")
    expect_optimum(checked(out, diamonds), 43.6924871)
    expect_optimum(run(out, diamonds, "--intercept", "--categorical", "cut,color,clarity"), -7.1650777)
    first = out.parent / "first100.npy"
    np.save(first, np.load(DATA / "correlated10.npy")[:100])
    for size in (10, 15):
        expect(checked(out, first, "--size", size, "--prove")["design"]["proven_optimal"], f"N = {size} is proved")


def parquet_columns(out: Path) -> None:
    folder, wrong = DATA / "parquet-testing", []
    with (folder / "expected.csv").open(newline="") as file:
        lines = list(csv.DictReader(file))
    for line in lines:
        path, largest = folder / line["file"], float(line["max_abs"])
        if largest == 0:
            right = call(PROGRAM, "--input", path, "--output", out, "--columns", line["column"]).returncode == 3
        else:
            found = run(out, path, "--columns", line["column"])
            right = abs(found["design"]["log_det"] - 2 * math.log(largest)) < 1e-6 and found["input"]["rows_skipped"] == int(line["missing"])
        wrong += [] if right else [f"{line['file']}: {line['column']}"]
    expect(not wrong, f"all {len(lines)} columns of parquet-testing are read rightly {wrong or ''}")


with tempfile.TemporaryDirectory() as scratch:
    for check in (designs, modes, parquet_columns):
        check(Path(scratch) / "run")
finish()
