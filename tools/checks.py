"""Runs checks, and adds up their results into the closing line `N passed, N failed`."""

import re
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .commands import ROOT, ToolError


@dataclass(frozen=True)
class Counts:
    passed: int = 0
    failed: int = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(self.passed + other.passed, self.failed + other.failed)

    def __str__(self) -> str:
        return f"{self.passed} passed, {self.failed} failed"


def count(output: str, status: int) -> Counts:
    """Reads the closing line of pytest or of our own runners, or pg_regress's verdicts.

    A check that prints no counts is one test. One that exits with an error has
    failed, whatever it printed.
    """
    closing = re.findall(r"^(?:=+ |\w+: )?\d+ (?:passed|failed|errors?)\b.*", output, re.MULTILINE)
    if closing:
        passed = sum(map(int, re.findall(r"(\d+) passed", closing[-1])))
        failed = sum(map(int, re.findall(r"(\d+) (?:failed|error)", closing[-1])))
    else:
        passed = len(re.findall(r"^ok \d|\.\.\. ok ", output, re.MULTILINE))
        failed = len(re.findall(r"^not ok \d|\.\.\. FAILED ", output, re.MULTILINE))
    if status != 0:
        return Counts(passed, max(failed, 1))
    return Counts(passed, failed) if passed or failed else Counts(passed=1)


def check(*command: str | Path, **options: Any) -> Counts:
    """Runs a command, showing its output as it comes."""
    output = b""
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, bufsize=0, cwd=ROOT, **options
    ) as process:
        while process.stdout and (chunk := process.stdout.read(65536)):
            output += chunk
            sys.stdout.buffer.write(chunk)
            sys.stdout.flush()
    return count(output.decode(errors="replace"), process.returncode)


def heading(title: str) -> None:
    print(f"\n==== {title}", flush=True)


def finish(results: Sequence[tuple[str, Counts]]) -> int:
    """Prints each result and their sum; returns the exit status."""
    heading("summary")
    for name, counts in results:
        print(f"{'FAILED' if counts.failed else 'ok':8}{name} ({counts})")
    total = sum((counts for _, counts in results), Counts())
    print(total)
    return 1 if total.failed or not total.passed else 0


def run_checks(checks: Mapping[str, Callable[[], Counts]]) -> int:
    """Runs them all in turn, whichever fail; returns the exit status."""
    results = []
    for name, function in checks.items():
        heading(name)
        try:
            results.append((name, function()))
        except ToolError as error:
            print(error)
            results.append((name, Counts(failed=1)))
    return finish(results)
