"""Compares the span of a formula's terms with that of R's model.matrix.

Two models with the same number of terms span the same space if all rows have the same leverages in both. Ours come from
`score`, after a design that holds every row once.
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
]
LEVERAGES_IN_R = """
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[1])
for (text in readLines(arguments[2])) {
    factored <- qr(model.matrix(as.formula(text), table), tol = 1e-10)
    cat(factored$rank, sprintf("%.17g", rowSums(qr.Q(factored)[, seq_len(factored$rank), drop = FALSE]^2)), "\\n")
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
        rank, *leverages = np.array(line.split(), dtype=float)
        found = report(program, "--input", table, "--formula", formula, "--distinct", "--size", ROWS, "--output", run)
        output(program, "score", "--input", table, "--run", run, "--output", scores)
        ours = pd.read_csv(scores)["dopt_score"].to_numpy()
        has_same_leverages = np.allclose(ours * rank / ours.sum(), leverages, rtol=1e-6, atol=1e-10)
        expect(len(found["input"]["terms"]) == rank and has_same_leverages, f"{formula} spans R's {rank:.0f} terms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        compare(sys.argv[1], FORMULAS, Path(temporary))
    finish()
