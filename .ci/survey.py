"""Compares weighted fits under quotas with those of R's survey package: survey.py PROGRAM.

The coefficients must agree. Our standard errors allow for each row's leverage, so they may be somewhat larger. The
model has so many terms that no working model is used.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from harness import expect, finish, output, report

ROWS, COLUMNS, PER_GROUP = 40_000, 260, 2500
FIT_IN_R = """
arguments <- commandArgs(TRUE)
rows <- read.csv(arguments[1])
design <- survey::svydesign(~1, strata = ~site, fpc = ~I(1 / dopt_weight), pps = "brewer", data = rows)
model <- reformulate(grep("^x", names(rows), value = TRUE), arguments[2])
fit <- survey::svyglm(model, design, family = get(arguments[3])(), control = list(epsilon = 1e-13))
write.csv(cbind(coefficient = coef(fit), error = survey::SE(fit)), stdout())
"""


def made_up_table() -> pd.DataFrame:
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.standard_t(8, (ROWS, COLUMNS))).add_prefix("x")
    site = random.choice(["a", "b"], ROWS, p=[0.7, 0.3])
    predictor = 0.4 * np.tanh(table.x0) + 0.3 * (site == "b")
    ill = (random.random(ROWS) < 1 / (1 + np.exp(-predictor))).astype(int)
    cases = random.poisson(2 * np.exp(predictor))
    return table.assign(site=site, y=predictor + random.normal(size=ROWS), ill=ill, cases=cases)


def main(program: str, folder: Path) -> None:
    table, run, script = folder / "table.parquet", folder / "run", folder / "fit.R"
    made_up_table().to_parquet(table)
    script.write_text(FIT_IN_R)
    quotas = ["--group", "site", "--per-group", PER_GROUP]
    report(program, "sample", "--input", table, "--response", "y,ill,cases", *quotas, "--output", run)
    for response, flags, family in [
        ("y", [], "gaussian"),
        ("ill", ["--glm", "logistic"], "quasibinomial"),
        ("cases", ["--glm", "poisson"], "quasipoisson"),
    ]:
        ours = pd.DataFrame(report(program, "fit", "--run", run, "--response", response, *flags)["coefficients"])
        lines = output("Rscript", script, run / "design.csv", response, family).splitlines()[1:]
        coefficients, errors = np.array([line.split(",")[1:] for line in lines], dtype=float).T
        expect(np.allclose(ours.coefficient, coefficients, atol=1e-7), f"{family}: the coefficients are survey's")
        least, most = np.quantile(ours.standard_error / errors, [0, 1])
        expect(least >= 1 and most < 1.2, f"and the standard errors are {least:.2f} to {most:.2f} times its")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(sys.argv[1], Path(temporary))
    finish()
