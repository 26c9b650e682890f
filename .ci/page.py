"""Loads a report in a browser and checks what it then holds: page.py PROGRAM."""
import math
import os
import re
import sys
import tempfile
from pathlib import Path

from harness import call, expect, finish, report

QUIET = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync"
TRAP = "<script>document.body.remove()</script>"

with tempfile.TemporaryDirectory() as scratch:
    table, out = Path(scratch) / "table.csv", Path(scratch) / "run"
    lines = [f"{math.sin(i)},{math.cos(1.7 * i)},<img src=x>" for i in range(500)]
    table.write_text("\n".join([f"{TRAP},b,note", *lines, "NA,1,gap", ""]))
    found = report(sys.argv[1], "--input", table, "--output", out, "--intercept", "--size", 5)
    sandbox = ["--no-sandbox"] if os.geteuid() == 0 else []
    page = call("chromium", *QUIET.split(), *sandbox, f"--user-data-dir={scratch}/profile", "--dump-dom", (out / "report.html").as_uri()).stdout

expect("<h1>5 rows picked from table.csv</h1>" in page, "the page says what was picked")
expect(page.count("<svg") == 5 and page.count("<circle") > 500, "it has its five plots")
expect(all(f"<tr><td>{row}</td>" in page for row in found["design"]["rows"]), "it lists the picked rows")
expect("skipped 1 row" in page, "it shows the warning")
expect("&lt;script&gt;document.body" in page and not re.search(r"<(script|img|link|iframe)", page), "names and cells stay text")
finish()
