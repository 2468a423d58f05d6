"""What continuous integration runs, two steps at a time. Arguments choose among the steps."""

import shlex
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor, as_completed

from .checks import Counts, count, finish, heading
from .commands import ROOT

# The longest come first, so that both cores are busy to the end.
STEPS = {
    "test": ["make", "test"],
    "newest": [
        "make",
        "test",
        "PG=18",
        "VARIANT=sanitize",
        "PYTEST_ARGS=-m 'pgvector or not slow' --require-pgvector",
    ],
    "lint": ["make", "lint"],
    "arm64": ["make", "-C", "test/unit", "check-arm64"],
    "bench": ["make", "bench", "BENCH_ARGS=--quick"],
    "bench-paper": ["make", "bench-paper", "BENCH_ARGS=--quick"],
    "fuzz": ["test/fuzz/run"],
    "syntax-16": ["make", "lint", "PG=16", "LINTERS=syntax"],
    "syntax-17": ["make", "lint", "PG=17", "LINTERS=syntax"],
    "syntax-18": ["make", "lint", "PG=18", "LINTERS=syntax"],
}
# A step that hangs must still leave a report.
STEP_LIMIT = "30m"


def run_step(name: str) -> tuple[str, Counts]:
    started = time.monotonic()
    done = subprocess.run(
        ["timeout", STEP_LIMIT, *STEPS[name]],
        cwd=ROOT,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        check=False,
    )
    output = done.stdout.decode(errors="replace")
    report = f"{output}{shlex.join(STEPS[name])} took {time.monotonic() - started:.0f} s"
    return report, count(output, done.returncode)


def main(names: list[str]) -> int:
    if not set(names) <= set(STEPS):
        sys.exit(f"The steps are: {', '.join(STEPS)}")
    results = []
    with ThreadPoolExecutor(max_workers=2) as pool:
        running = {pool.submit(run_step, name): name for name in names or STEPS}
        for future in as_completed(running):
            report, counts = future.result()
            heading(f"CI step {running[future]}")
            print(report, flush=True)
            results.append((running[future], counts))
    return finish(results)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
