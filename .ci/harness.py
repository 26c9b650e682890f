"""What the checks share: running the program, and counting failures."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

Report = dict[str, Any]
Word = str | Path | int
TIMEOUT_SECONDS = 600

failures: list[str] = []


def expect(holds: bool, claim: str) -> None:
    print("ok    " if holds else "FAILED", claim, flush=True)
    if not holds:
        failures.append(claim)


def finish() -> None:
    sys.exit(f"{len(failures)} checks failed" if failures else 0)


def call(*words: Word) -> subprocess.CompletedProcess[str]:
    command = [str(word) for word in words]
    return subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_SECONDS, check=False)


def output(*words: Word) -> str:
    """What a command prints. The checks cannot go on if it fails."""
    done = call(*words)
    if done.returncode != 0:
        sys.exit(f"{words} ended with {done.returncode}: {done.stderr}")
    return done.stdout


def for_the_paper(*flags: Word) -> list[Word]:
    """`flags` without an intercept and with repeats, unless they say otherwise."""
    return ["--no-intercept", "--repeats", *flags]


def report(*words: Word) -> Report:
    return json.loads(output(*words, "--json", "--quiet"))
