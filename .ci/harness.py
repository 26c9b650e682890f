"""What the checks share: running the program, and counting failures."""
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

Report = dict[str, Any]
failures: list[str] = []


def expect(holds: bool, claim: str) -> None:
    print("ok    " if holds else "FAILED", claim, flush=True)
    if not holds:
        failures.append(claim)


def finish() -> None:
    sys.exit(f"{len(failures)} checks failed" if failures else 0)


def call(*words: str | Path | int) -> subprocess.CompletedProcess[str]:
    return subprocess.run([str(word) for word in words], capture_output=True, text=True, timeout=120)


def report(*words: str | Path | int) -> Report:
    done = call(*words, "--json", "--quiet")
    if done.returncode != 0:
        sys.exit(f"{words} ended with {done.returncode}: {done.stderr}")
    return json.loads(done.stdout)
