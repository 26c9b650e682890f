"""Checks the layout of src: few folders, no circle of imports at any depth, and a `design` that knows only numbers.

Usage: layout.py
"""

import graphlib
import re
import sys
from collections import defaultdict
from pathlib import Path

Module = tuple[str, ...]

SRC = Path(__file__).parent.parent / "src"
MOST_FOLDERS = 10
FOR_DESIGN = [("design",), ("stored",), ("runtime", "error"), ("runtime", "monitor"), ("runtime", "pool")]


def imports_of(file: Path, module: Module) -> set[Module]:
    """The paths that `file` imports from this crate, but for its tests."""
    code = file.read_text().split("#[cfg(test)]\nmod tests {")[0]
    paths = set()
    for start, names in re.findall(r"^use ((?:crate|super)(?:::\w+)*)(?:::\{([^;]*)\})?", code, re.MULTILINE):
        parts = start.split("::")
        base = () if parts[0] == "crate" else module[: len(module) - parts.count("super")]
        path = base + tuple(part for part in parts if part not in ("crate", "super"))
        paths |= {(*path, name) for name in re.findall(r"\w+", names)} or {path}
    return paths


def main() -> None:
    files = {file.relative_to(SRC).with_suffix("").parts: file for file in SRC.rglob("*.rs")}
    files = {path[:-1] if path[-1] == "mod" else path: file for path, file in files.items() if "tests" not in path}
    if len({module[0] for module in files if len(module) > 1}) > MOST_FOLDERS:
        sys.exit(f"src has more than {MOST_FOLDERS} folders")

    siblings_used: dict[Module, set[Module]] = defaultdict(set)
    for module, file in files.items():
        for path in imports_of(file, module):
            if module[0] == "design" and not any(path[: len(allowed)] == allowed for allowed in FOR_DESIGN):
                sys.exit(f"{file} uses {'::'.join(path)}")
            pairs = enumerate(zip(module, path, strict=False))
            depth = next((at + 1 for at, (own, other) in pairs if own != other), None)
            if depth and path[:depth] in files:
                siblings_used[module[:depth]].add(path[:depth])
    try:
        graphlib.TopologicalSorter(siblings_used).prepare()
    except graphlib.CycleError as circle:
        sys.exit("a circle of imports: " + " <- ".join("::".join(module) for module in circle.args[1]))


if __name__ == "__main__":
    main()
