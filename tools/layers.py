"""Checks that includes under src point one way, between folders and between units."""

import graphlib
import re
import sys
from pathlib import Path

from .commands import ROOT

# Each may use those before it. docs/contributing.md says what they hold.
FOLDERS = (
    "core",
    "types",
    "pages",
    "entries",
    "snapshots",
    "search",
    "upkeep",
    "forest",
    "workers",
    "rank",
    "scan",
    "plan_node",
    "planner",
    "index",
    "admin",
)


def problems(source: Path) -> list[str]:
    found = []
    uses: dict[Path, set[Path]] = {}
    for path in sorted(source.rglob("*.[ch]")):
        file = path.relative_to(source)
        if file.parts[0] not in FOLDERS:
            found.append(f"{file}: its folder is not listed in tools/layers.py")
            continue
        allowed = FOLDERS[: FOLDERS.index(file.parts[0]) + 1]
        unit = file.with_suffix("")
        for header in map(Path, re.findall(r'^#include "(.+)"', path.read_text(), re.M)):
            ours = (source / header).exists()
            if header.parts[0] not in allowed and (ours or file.parts[0] == "core"):
                found.append(f"{file}: must not include {header}")
            elif ours and header.with_suffix("") != unit:
                uses.setdefault(unit, set()).add(header.with_suffix(""))
    try:
        graphlib.TopologicalSorter(uses).prepare()
    except graphlib.CycleError as error:
        found.append(f"these include each other: {', '.join(map(str, error.args[1]))}")
    return found


if __name__ == "__main__":
    sys.exit("\n".join(problems(ROOT / "src")) or None)
