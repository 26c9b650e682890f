"""Compares the span of a formula's terms with that of R's model.matrix.

Two models with the same number of terms span the same space if all rows have the same leverages in both. Ours come from
`score`, after a design that holds every row once. Its standard errors show that the columns are the same too.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from harness import expect, finish, output, report

ROWS = 400
FORMULAS = [
    "log(price) ~ log(carat) + cut*color + I(depth^2) + poly(table, 3)",
    "price ~ .",
    "price ~ . - color - year + sqrt(carat)",
    "~ (carat + depth + cut)^2",
    "~ (. - price - year - color)^2 - carat:depth",
    "~ 0 + cut + color",
    "~ carat + cut:color - 1",
    "~ cut:carat + color:depth",
    "~ cut*color*flag",
    "~ cut/color + flag/carat",
    "~ factor(year) * log1p(carat) + exp(-carat) + abs(depth - 61) + I(log2(table) - log10(depth))",
    "~ 0 + poly(table, 2) + poly(year, 4)",
    "~ poly(depth, 2):cut + poly(carat, 2, raw = TRUE)",
    "~ 0 + flag:carat + I(depth > 61):table",
    "~ I(cut == 'Good') + I(carat / depth) + color %in% cut",
    "~ 0 + color:carat + color:cut",
    "~ 0 + flag:depth + carat:flag:cut + carat:cut",
    "~ carat %in% cut:(depth + table)",
    "I(price - carat) ~ carat + depth",
    "cbind(price, year) ~ . + carat:depth:table + 0",
    "~ ns(carat, df = 4) * flag + bs(depth, 5) + offset(log(price))",
    "~ 0 + bs(carat, knots = c(1, 0.7), degree = 2, intercept = TRUE) + splines::ns(depth, 1)",
    "~ ns(log(carat), 3, Boundary.knots = c(-0.5, 0.4)):cut + bs(depth, df = 6, Boundary.knots = c(59, 63))",
    "~ 0 + ns(table, knots = 57, intercept = TRUE) + bs(year, df = 3, degree = 1)",
    "~ 0 + scale(depth) + scale(carat, center = FALSE):scale(table, 50, FALSE)",
    "~ relevel(factor(cut), ref = 'Good') * as.numeric(flag) + as.factor(year)",
    "~ pmin(carat, 1.2) + I(pmax(depth - 61, 0, table - 60)^2) + sin(2 * pi * year / 5) + cos(table)",
]
LEVERAGES_IN_R = """
library(splines)
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[1])
for (text in readLines(arguments[2])) {
    factored <- qr(suppressWarnings(model.matrix(as.formula(text), table)), tol = 1e-10)
    kept <- seq_len(factored$rank)
    errors <- sqrt(diag(chol2inv(qr.R(factored)[kept, kept, drop = FALSE])))
    cat(factored$rank, sprintf("%.17g", c(rowSums(qr.Q(factored)[, kept, drop = FALSE]^2), sort(errors))), "\\n")
}
"""


def made_up_table() -> pd.DataFrame:
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "price": random.lognormal(7, 1, ROWS),
            "carat": random.lognormal(0, 0.5, ROWS),
            "cut": random.choice(["Fair", "Good", "Very Good"], ROWS),
            "color": random.choice(list("DEFG"), ROWS),
            "depth": random.normal(61, 1.5, ROWS),
            "table": random.normal(57, 2, ROWS).round(),
            "flag": random.choice(["TRUE", "FALSE"], ROWS),
            "year": random.integers(2015, 2023, ROWS),
        }
    )


def compare(program: str, formulas: list[str], folder: Path) -> None:
    table, listed, script = folder / "table.csv", folder / "formulas.txt", folder / "leverages.R"
    run, scores = folder / "run", folder / "scores.csv"
    made_up_table().to_csv(table, index=False)
    listed.write_text("\n".join(formulas) + "\n")
    script.write_text(LEVERAGES_IN_R)
    for formula, line in zip(formulas, output("Rscript", script, table, listed).splitlines(), strict=True):
        [rank], leverages, errors = np.split(np.array(line.split(), dtype=float), [1, 1 + ROWS])
        found = report(program, "--input", table, "--formula", formula, "--distinct", "--size", ROWS, "--output", run)
        output(program, "score", "--input", table, "--run", run, "--output", scores)
        ours = pd.read_csv(scores)["dopt_score"].to_numpy()
        has_same_leverages = np.allclose(ours * rank / ours.sum(), leverages, rtol=1e-6, atol=1e-10)
        expect(len(found["input"]["terms"]) == rank and has_same_leverages, f"{formula} spans R's {rank:.0f} terms")
        own_errors = sorted(found["design"]["standard_errors"].values())
        expect(len(own_errors) == rank and np.allclose(own_errors, errors, rtol=1e-6), "and has R's standard errors")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        compare(sys.argv[1], FORMULAS, Path(temporary))
    finish()
