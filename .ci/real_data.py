"""Checks runs on real files against known answers: real_data.py PROGRAM SHARED_FOLDER."""

import csv
import math
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow.parquet

from harness import Report, Word, call, expect, finish, for_the_paper, output, report


@dataclass
class KnownDesign:
    """For one size, the ln det that the best of three rival tools finds, and the best that is known."""

    size: int
    rival: float
    best: float


# The optimal ln det of each file's relaxation.
RELAXATIONS = {
    "higgs.parquet": 5.0842769,
    "sgemm.parquet": 75.0116865,
    "casp.parquet": 108.4301435,
    "correlated10.npy": 47.4301121,
    "correlated30.npy": 122.9137805,
    "correlated50.npy": 194.4749916,
}
DESIGNS = {
    "higgs.parquet": [KnownDesign(29, -2.04227, -0.27115), KnownDesign(39, 2.77551, 2.79430)],
    "sgemm.parquet": [KnownDesign(18, 72.32111, 73.31027), KnownDesign(28, 74.06533, 74.41005)],
    "casp.parquet": [KnownDesign(10, 107.39917, 107.51220), KnownDesign(20, 108.26664, 108.26837)],
    "correlated10.npy": [KnownDesign(10, 46.29667, 46.29667), KnownDesign(20, 47.25757, 47.25757)],
    "correlated30.npy": [KnownDesign(30, 114.14505, 115.19184), KnownDesign(40, 119.50089, 119.50089)],
    "correlated50.npy": [KnownDesign(50, 174.87311, 177.07998), KnownDesign(60, 183.41036, 183.88397)],
}
# The files in faults that are to be read: their flags, their rows and the ln det of their relaxation.
FAULTS: list[tuple[str, list[str], int, float]] = [
    ("spectra-falling.csv", [], 20, -41.57837),
    ("spectra-decimal.csv", [], 20, -41.57837),
    ("r-spectra.txt", [], 20, -41.57837),
    ("r-empty-response.tsv", ["--exclude", "y"], 30, 1.82575),
    ("pandas-two-indexes.csv", [], 30, 1.82575),
    ("pandas-groupby.csv", [], 30, 1.82575),
    ("merged-parts.csv", [], 30, 1.82575),
    ("stata-missing.csv", [], 30, 1.82165),
    ("fill-value.csv", ["--na", "9.96921e36"], 30, 1.82575),
    ("long-levels.parquet", ["--categorical", "site", "--intercept"], 9, -3.29584),
    ("delta", [], 22, 1.75813),
    ("hugging-face", [], 30, 1.82575),
    ("hugging-face/*.arrow", [], 30, 1.82575),
    ("spark-vector", ["--exclude", "label"], 200, 3.51019),
    ("vectors.fvecs", [], 40, 3.31626),
    ("polars-int128.parquet", ["--exclude", "k"], 30, 1.82575),
]
# The proofs do not depend on how long the search ran, so the many runs that check them search little.
SHORT_SEARCH = ["--effort", "0.1"]


@dataclass
class Setup:
    program: str
    shared: Path
    scratch: Path

    @property
    def data(self) -> Path:
        return self.shared / "data"

    @property
    def results(self) -> Path:
        return self.scratch / "run"

    def run(self, path: Path, *flags: Word, command: str = "") -> Report:
        flags = flags if command else tuple(for_the_paper(*flags))
        return report(self.program, *command.split(), "--input", path, "--output", self.results, "--fresh", *flags)

    def checked(self, path: Path, *flags: Word, command: str = "") -> Report:
        """A run that has also been through the independent check."""
        found = self.run(path, *flags, command=command)
        # The results do not hold these two values, so the check needs them again.
        repeated: list[Word] = []
        for flag in ("--include", "--size"):
            if flag in flags:
                repeated += [flag, flags[flags.index(flag) + 1]]
        verdict = call(sys.executable, self.shared / "check.py", self.results, path, *repeated)
        label = " ".join(str(word) for word in [*command.split(), path.name, *flags])
        expect(verdict.returncode == 0, f"{label}: {verdict.stdout.strip()}{verdict.stderr}")
        return found

    def weighted_copy(self, name: str) -> Path:
        """A copy of a Parquet file with a column `weight`, which spans orders of magnitude and is sometimes 0."""
        table = pyarrow.parquet.read_table(self.data / name)
        weights = np.random.default_rng(0).lognormal(size=len(table))
        weights[5::100] = 0
        path = self.scratch / f"weighted-{name}"
        pyarrow.parquet.write_table(table.append_column("weight", [weights]), path)
        return path

    def row_list(self, name: str, rows: list[int]) -> Path:
        path = self.scratch / name
        path.write_text("".join(f"{row}\n" for row in rows))
        return path


def expect_optimum(found: Report, optimum: float) -> None:
    expect(abs(found["relaxation"]["log_det"] - optimum) < 2e-5, f"the relaxation is {optimum}")


def check_designs(setup: Setup) -> None:
    for name, optimum in RELAXATIONS.items():
        path = setup.data / name
        expect_optimum(setup.checked(path, "--method", "colgen", "--search", "first"), optimum)
        for known in DESIGNS[name]:
            found = setup.checked(path, "--size", known.size)
            expect_optimum(found, optimum)
            other_seeds = [setup.run(path, "--size", known.size, "--seed", seed) for seed in range(1, 5)]
            value = min(run["design"]["log_det"] for run in [found, *other_seeds])
            share = math.exp((value - known.best) / len(found["input"]["terms"]))
            claim = (
                f"the worst of 5 seeds, {value:.5f}, is no worse than {known.rival}, and {share:.4f} of the best known"
            )
            expect(value > known.rival - 1e-5 and share >= 0.995, claim)


def check_known_values(setup: Setup) -> None:
    higgs = setup.data / "higgs.parquet"
    from_text = setup.checked(setup.data / "higgs.csv")
    expect(from_text["design"]["rows"] == setup.run(higgs)["design"]["rows"], "text gives the rows of Parquet")
    distinct = setup.checked(higgs, "--distinct", "--size", 986)
    expect(distinct["design"]["log_det"] > -6.31592, "986 distinct rows match exchange")
    iboss = setup.run(higgs, "--method", "iboss", "--size", 986)
    expect(abs(iboss["design"]["log_det"] + 13.05816) < 0.01, "IBOSS has its known value, but for ties")

    diamonds = setup.data / "diamonds.csv"
    expect_optimum(setup.checked(diamonds, "--exclude", "cut,color,clarity"), 43.6924871)
    expect_optimum(setup.checked(diamonds, "--intercept"), -7.1650777)


def check_defaults(setup: Setup) -> None:
    """Without a flag for the model, the rows pass the independent check, and R can fit every coefficient to them."""
    fit = (
        "arguments <- commandArgs(TRUE); rows <- read.csv(arguments[1]);"
        "rows <- rows[!startsWith(names(rows), 'dopt_')];"
        "rows$response <- seq_len(nrow(rows)); cat(sum(is.finite(coef(lm(response ~ ., rows)))))"
    )
    first_example = Path(__file__).parent.parent / "fixtures" / "mixture.parquet"
    for path, size in [(first_example, 12), (setup.data / "higgs.parquet", 30), (setup.data / "diamonds.csv", 100)]:
        found = report(setup.program, "--input", path, "--output", setup.results, "--fresh", "--size", size)
        verdict = call(sys.executable, setup.shared / "check.py", setup.results, path, "--size", size)
        fitted = int(output("Rscript", "-e", fit, setup.results / "design.csv"))
        is_whole = fitted == len(found["input"]["terms"])
        expect(verdict.returncode == 0 and is_whole, f"lm fits {fitted} terms of {path.name}")


def check_proofs(setup: Setup) -> None:
    path = setup.scratch / "first100.npy"
    np.save(path, np.load(setup.data / "correlated10.npy")[:100])
    for size in (10, 15):
        found = setup.checked(path, "--size", size, "--prove")
        expect(found["design"]["proven_optimal"], f"N = {size} is proved")
    stopped = setup.checked(setup.data / "higgs.parquet", "--prove", "--time-limit", "10s")
    expect(stopped["status"] == "time_limit", "a proof on 10,984 rows goes on until the time limit")


def check_modes(setup: Setup) -> None:
    """Each mode alone, then in pairs and larger sets."""
    higgs = setup.data / "higgs.parquet"
    casp = setup.data / "casp.parquet"
    sgemm = setup.data / "sgemm.parquet"
    diamonds = setup.data / "diamonds.csv"
    weighted_higgs = setup.weighted_copy("higgs.parquet")
    weighted_casp = setup.weighted_copy("casp.parquet")

    criterion_a = ["--criterion", "A"]
    criterion_i = ["--criterion", "I"]
    distinct = ["--distinct", "--size", 100]
    many_distinct = ["--distinct", "--size", 2000]
    include = ["--include", setup.row_list("forced.txt", [0, 7, 512, 4000, 10_000])]
    include_twice = ["--include", setup.row_list("repeated.txt", [3, 3, 900])]
    weights = ["--row-weight", "weight"]
    factors = ["--intercept", "--exclude", "clarity"]
    quadratic = ["--intercept", "--columns", "carat,depth,table", "--model", "quadratic"]
    factor_products = ["--intercept", "--columns", "carat,depth,cut", "--categorical", "cut", "--model", "interactions"]

    for path in (higgs, casp, sgemm):
        setup.checked(path, *SHORT_SEARCH, *criterion_a)
        setup.checked(path, *SHORT_SEARCH, *criterion_i, "--intercept")
    setup.checked(casp, *SHORT_SEARCH, *many_distinct)
    setup.checked(sgemm, *SHORT_SEARCH, *distinct)
    setup.checked(higgs, *SHORT_SEARCH, *include_twice, "--size", 40)
    setup.checked(weighted_higgs, *SHORT_SEARCH, *weights)
    setup.checked(diamonds, *SHORT_SEARCH, *quadratic)

    setup.checked(higgs, *SHORT_SEARCH, *criterion_a, *distinct)
    setup.checked(casp, *SHORT_SEARCH, *criterion_i, *many_distinct)
    setup.checked(casp, *SHORT_SEARCH, *criterion_a, *include, "--size", 20)
    setup.checked(higgs, *SHORT_SEARCH, *distinct, *include)
    setup.checked(casp, "--search", "none", *distinct, *include)
    setup.checked(weighted_casp, *SHORT_SEARCH, *weights, *criterion_i, "--intercept")
    setup.checked(weighted_casp, *SHORT_SEARCH, *weights, *distinct, *include)
    setup.checked(diamonds, *SHORT_SEARCH, *factors, *criterion_a)
    setup.checked(diamonds, *SHORT_SEARCH, *factors, *distinct)
    setup.checked(diamonds, *SHORT_SEARCH, *factor_products)
    setup.checked(diamonds, *SHORT_SEARCH, *quadratic, *criterion_i, *include, "--size", 20)


def check_many_terms(setup: Setup) -> None:
    """A wide model is solved less finely by default than the check asks, so it gets a tolerance of its own."""
    higgs = setup.data / "higgs.parquet"
    names = pyarrow.parquet.read_schema(higgs).names
    products = ["--model", "interactions", "--columns"]
    setup.checked(higgs, *SHORT_SEARCH, *products, ",".join(names[1:14]))
    setup.checked(higgs, *products, ",".join(names[1:22]), "--tol", "1e-10")


def check_ellipsoids(setup: Setup) -> None:
    for name in ("higgs.parquet", "casp.parquet", "diamonds.csv"):
        setup.checked(setup.data / name, command="ellipsoid")


def check_wild_rows(setup: Setup) -> None:
    diamonds = setup.data / "diamonds.csv"
    flags = ["--response", "price", "--intercept", "--distinct", "--size", 1000]
    warnings = " ".join(setup.run(diamonds, *flags)["warnings"])
    expect("row 24067 (y = 58.9)" in warnings and "row 48410 (z = 31.8)" in warnings, "impossible diamonds are named")
    possible = setup.run(diamonds, *flags, "--where", "x > 0 and y > 0 and z > 0 and y < 20 and z < 20")
    expect(possible["input"]["rows_filtered"] == 23, "a condition leaves out all 23 of them")


def check_usefulness(setup: Setup) -> None:
    """The error of a fit to a sample over that of a fit to random rows, for each table and size."""
    lines = output(sys.executable, setup.shared / "usefulness.py", setup.program, "sample").splitlines()
    ratios = np.array([line.split()[-3:] for line in lines[1:-1]], dtype=float)
    # The script prints two decimals, so a ratio may show as 0.
    mean = np.exp(np.log(np.maximum(ratios, 0.005)).mean())
    worst = ratios.max()
    expect(mean <= 0.38 and worst <= 1.2, f"samples have {mean:.2f} of random's error, and {worst} at most")


def check_fits(setup: Setup) -> None:
    """The same for `fit` at two sizes, and the coverage of its intervals."""
    lines = output(sys.executable, setup.shared / "fit_check.py", setup.program).splitlines()
    *of_tables, (at_few, at_many, _) = np.array([line.split()[-3:] for line in lines[1:]], dtype=float)
    expect(at_few <= 0.30 and at_many <= 0.135, f"fits have {at_few} and {at_many} of random's error")
    least = min(coverage for _, _, coverage in of_tables)
    expect(least >= 0.92, f"and their intervals cover at least {least}")


def is_read_rightly(setup: Setup, path: Path, expected: dict[str, str]) -> bool:
    """With one column, the design is the value of largest size, and there is none if all are 0."""
    largest = float(expected["max_abs"])
    flags = ["--columns", expected["column"]]
    if largest == 0:
        return call(setup.program, "--input", path, "--output", setup.results, *for_the_paper(*flags)).returncode == 3
    found = setup.run(path, *flags)
    has_largest = abs(found["design"]["log_det"] - 2 * math.log(largest)) < 1e-6
    return has_largest and found["input"]["rows_skipped"] == int(expected["missing"])


def check_parquet_columns(setup: Setup) -> None:
    folder = setup.data / "parquet-testing"
    with (folder / "expected.csv").open(newline="") as file:
        lines = list(csv.DictReader(file))
    wrong: list[str] = []
    for line in lines:
        if not is_read_rightly(setup, folder / line["file"], line):
            wrong.append(f"{line['file']}: {line['column']}")
    expect(not wrong, f"all {len(lines)} columns of parquet-testing are read rightly {wrong or ''}")


def check_faults(setup: Setup) -> None:
    folder = setup.shared / "faults"
    for name, flags, rows, optimum in FAULTS:
        found = setup.run(folder / name, *flags)
        expect(found["input"]["rows"] == rows, f"{name} has {rows} rows")
        expect_optimum(found, optimum)
    refusal = call(setup.program, "--input", folder / "fill-value.csv", "--output", setup.results).stderr
    expect("line 9" in refusal, "a fill value is named by its line")
    refusal = call(setup.program, "--input", folder / "rounded-shares.csv", "--output", setup.results).stderr
    expect("--exclude x3" in refusal, "rounded shares are refused")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        setup = Setup(program=sys.argv[1], shared=Path(sys.argv[2]), scratch=Path(folder))
        check_designs(setup)
        check_known_values(setup)
        check_defaults(setup)
        check_proofs(setup)
        check_modes(setup)
        check_many_terms(setup)
        check_ellipsoids(setup)
        check_wild_rows(setup)
        check_usefulness(setup)
        check_fits(setup)
        check_parquet_columns(setup)
        check_faults(setup)
    finish()


if __name__ == "__main__":
    main()
