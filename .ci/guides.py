"""Runs the examples of the README and the guides on real data: guides.py PROGRAM DATA_FOLDER.

A `console` block has commands after `$ `, each above its output. A `python` block has its output in the `text` block
below it. The words must be those that the program prints, but the numbers may differ with the processor. So what each
guide claims of its numbers is checked apart. With DOPT_UPDATE_DOCS=1, the pages get today's output.
"""

import contextlib
import io
import json
import os
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from harness import call, expect, finish

ROOT = Path(__file__).resolve().parent.parent
EXAMPLE = re.compile(
    r"^```console\n(?P<console>.*?)^```|^```python\n(?P<code>[^`]*)^```\n\n```text\n(?P<printed>.*?)^```",
    re.MULTILINE | re.DOTALL,
)
COMMAND = re.compile(r"^\$ (?P<command>(?:.*\\\n)*.*)\n(?P<shown>(?:(?!\$ ).*\n)*)", re.MULTILINE)
Names = dict[str, Any]


def words(text: str) -> list[str]:
    """What does not depend on the very rows that were picked."""
    lines = [line for line in text.splitlines() if not line.startswith(("warning:", "Method ", "Lack of fit"))]
    return re.sub(r"-?\d[\d,.]*(e-?\d+)?", "#", " ".join(lines)).split()


def run_command(match: re.Match[str]) -> str:
    """The command above its warnings and its output. The manual leaves out the solver's paragraph of a summary."""
    command = match["command"]
    done = call("bash", "-ec", command)
    warnings = [line for line in done.stderr.splitlines(keepends=True) if line.startswith("warning:")]
    printed = "".join(warnings) + re.sub(r"\nInput  .*", "", done.stdout, flags=re.DOTALL)
    expect(done.returncode == 0, command + (f"\n{done.stderr}" if done.returncode else ""))
    return f"$ {command}\n{printed}"


def run_example(match: re.Match[str], names: Names) -> str:
    if match["console"]:
        return f"```console\n{COMMAND.sub(run_command, match['console'])}```"
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(match["code"], names)
    return f"```python\n{match['code']}```\n\n```text\n{printed.getvalue()}```"


def is_near_full_fit(run: str, full: pd.Series) -> bool:
    """Whether each coefficient of the run's fit is within four standard errors of that for the whole table."""
    fit = pd.read_csv(f"{run}/fit.csv")
    full = full.rename({"Intercept": "(intercept)", "log_carat": "log(carat)"})
    full = full.rename(lambda term: re.sub(r"\[T\.(.*)]", r"=\1", term))
    return bool((abs(fit.coefficient - full[fit.term].to_numpy()) < 4 * fit.standard_error).all())


def diamonds_claim(_: Names) -> bool:
    table = pd.read_csv("diamonds.csv")
    logarithms = table.assign(log_price=np.log(table.price), log_carat=np.log(table.carat))
    model = smf.ols("log_price ~ log_carat + cut", logarithms).fit()
    return is_near_full_fit("diamonds.dopt", model.params)


def study_claim(_: Names) -> bool:
    table = pd.read_csv("cohort.csv").merge(pd.read_csv("lab.csv"))
    model = smf.logit("central ~ relapse + stage + years", table).fit(disp=False)
    return pd.read_csv("cohort.dopt/design.csv").fee.sum() <= 20_000 and is_near_full_fit("cohort.dopt", model.params)


def experiment_claim(_: Names) -> bool:
    return json.loads(Path("sgemm.dopt/report.json").read_text())["design"]["efficiency"] > 0.9


def nightly_claim(_: Names) -> bool:
    return json.loads(Path("stock.dopt/report.json").read_text())["work"]["rows_read"] < 3000


def paper_claim(_: Names) -> bool:
    return abs(json.loads(Path("higgs.dopt/report.json").read_text())["relaxation"]["log_det"] - 5.0842769) < 2e-5


# Each page, the real table that it needs, and what it claims.
PAGES: list[tuple[str, str | None, Callable[[Names], bool]]] = [
    ("README.md", "diamonds.csv", diamonds_claim),
    ("docs/guides/label-and-fit.md", "diamonds.csv", diamonds_claim),
    ("docs/guides/two-phase-study.md", None, study_claim),
    ("docs/guides/experiment.md", "sgemm.parquet", experiment_claim),
    ("docs/guides/embeddings.md", None, lambda names: names["accuracy"](names["design"].rows) > names["by_chance"]),
    ("docs/guides/nightly.md", "diamonds.csv", nightly_claim),
    ("docs/guides/paper.md", "higgs.parquet", paper_claim),
]


def check_page(page: str, claim: Callable[[Names], bool]) -> None:
    written = (ROOT / page).read_text()
    names: Names = {}
    today = EXAMPLE.sub(lambda match: run_example(match, names), written)
    if "DOPT_UPDATE_DOCS" in os.environ:
        (ROOT / page).write_text(today)
    else:
        is_same = words(written) == words(today)
        expect(is_same, f"{page} shows what is printed" + ("" if is_same else f", which is:\n{today}"))
    expect(claim(names), f"what {page} claims holds")


def main() -> None:
    program, data = (Path(word).resolve() for word in sys.argv[1:3])
    os.environ["PATH"] = f"{program.parent}{os.pathsep}{os.environ['PATH']}"
    for page, table, claim in PAGES:
        if table and not (data / table).exists():
            print(f"{table} is absent, so {page} is SKIPPED")
            continue
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            if table:
                Path(table).symlink_to(data / table)
            check_page(page, claim)
    finish()


if __name__ == "__main__":
    main()
