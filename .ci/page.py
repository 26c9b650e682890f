"""Loads a report in a browser and checks what it then holds: page.py PROGRAM."""

import math
import os
import re
import sys
import tempfile
from pathlib import Path

from harness import call, expect, finish, report

BROWSER = [
    "chromium",
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# This column name would empty the page if it were not escaped.
TRAP = "<script>document.body.remove()</script>"


def write_table(path: Path) -> None:
    """Writes 500 rows with markup in a name and in the cells, and one row with a missing value."""
    lines = [f"{TRAP},b,note"]
    lines += [f"{math.sin(i)},{math.cos(1.7 * i)},<img src=x>" for i in range(500)]
    lines.append("NA,1,gap")
    path.write_text("\n".join(lines) + "\n")


def load(page: Path, profile: Path) -> str:
    """The document as the browser holds it after loading."""
    command = [*BROWSER, f"--user-data-dir={profile}"]
    # Chromium refuses to start as root with its sandbox on.
    if os.geteuid() == 0:
        command.append("--no-sandbox")
    return call(*command, "--dump-dom", page.as_uri()).stdout


def main() -> None:
    program = sys.argv[1]
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        table = scratch / "table.csv"
        write_table(table)
        found = report(program, "--input", table, "--output", scratch / "run", "--intercept", "--size", 5)
        page = load(scratch / "run" / "report.html", scratch / "profile")
        report(program, "sample", "--input", table, "--output", scratch / "run", "--intercept", "--size", 30)
        sample_page = load(scratch / "run" / "report.html", scratch / "profile")

    expect("<h1>5 rows picked from table.csv</h1>" in page, "the page says what was picked")
    expect(page.count("<svg") == 5 and page.count("<circle") > 500, "it has its five plots")
    expect(all(f"<tr><td>{row}</td>" in page for row in found["design"]["rows"]), "it lists the picked rows")
    expect("skipped 1 row" in page, "it shows the warning")
    has_markup = re.search(r"<(script|img|link|iframe)", page)
    expect("&lt;script&gt;document.body" in page and not has_markup, "names and cells stay text")
    is_whole = "<h1>30 rows sampled from table.csv</h1>" in sample_page and sample_page.count("<svg") == 3
    expect(is_whole, "the page of a sample has its three plots")
    finish()


if __name__ == "__main__":
    main()
