"""`make test`: runs the unit, regression, isolation and cluster tests.

Arguments after -- go to pytest.
"""

import argparse
import functools
import os
import sys
from collections.abc import Callable
from pathlib import Path

from .checks import Counts, check, run_checks
from .commands import ROOT
from .harness import VARIANTS, Sandbox

SUITES = ("unit", "regress", "isolation", "cluster")
ISOLATION = ROOT / "test/isolation"


def regress_command(sandbox: Sandbox) -> tuple[list[str | Path], Path]:
    directory = sandbox.build.directory
    pg_config = f"PG_CONFIG={sandbox.pg_config.program}"
    return ["make", "-s", "-C", directory, pg_config, "installcheck"], directory


def isolation_command(sandbox: Sandbox) -> tuple[list[str | Path], Path]:
    directory = sandbox.build.directory / "isolation"
    runner = Path(sandbox.pg_config["pgxs"]).parents[1] / "test/isolation/pg_isolation_regress"
    options = [f"--inputdir={ISOLATION}", f"--outputdir={directory}", f"--bindir={sandbox.bindir}"]
    specs = sorted(spec.stem for spec in ISOLATION.glob("specs/*.spec"))
    return [runner, *options, "--load-extension=pfo", *specs], directory


def against_server(
    variant: str, make_command: Callable[[Sandbox], tuple[list[str | Path], Path]]
) -> Counts:
    """Runs one of the server's own test drivers, which leaves its diffs in a directory."""
    with Sandbox(variant) as sandbox, sandbox.cluster({"fsync": "off"}) as cluster:
        command, directory = make_command(sandbox)
        diffs = directory / "regression.diffs"
        diffs.unlink(missing_ok=True)
        counts = check(*command, env={**cluster.environment(), **sandbox.library_environment})
        if diffs.exists():
            print(diffs.read_text(errors="replace")[:20000])
        if problems := cluster.take_problems():
            print(f"The server's log shows a problem:\n{problems}")
            counts += Counts(failed=1)
        return counts


def run_suite(name: str, variant: str, pytest_arguments: list[str]) -> Counts:
    if name == "unit":
        sanitize = ["SANITIZE=1"] if variant == "sanitize" else []
        return check("make", "-s", f"-j{os.cpu_count()}", "-C", "test/unit", "check", *sanitize)
    if name == "cluster":
        options = [
            f"--variant={variant}",
            "-q",
            "-n",
            "auto",
            "--maxprocesses=4",
            "--dist=worksteal",
        ]
        return check(sys.executable, "-m", "pytest", *options, *pytest_arguments)
    return against_server(variant, regress_command if name == "regress" else isolation_command)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m tools.suite", description=__doc__)
    parser.add_argument("--variant", choices=VARIANTS, default="test")
    parser.add_argument("suites", nargs="*", help=f"some of {', '.join(SUITES)}; all by default")
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    arguments = parser.parse_args(sys.argv[1:split])
    if not set(arguments.suites) <= set(SUITES):
        parser.error(f"the suites are {', '.join(SUITES)}")

    # The isolation specs stop at test points, which a release does not have.
    specs = arguments.variant != "release"
    names = arguments.suites or [name for name in SUITES if name != "isolation" or specs]
    options = (arguments.variant, sys.argv[split + 1 :])
    return run_checks({name: functools.partial(run_suite, name, *options) for name in names})


if __name__ == "__main__":
    sys.exit(main())
