"""`make lint` and `make format`: the linters, over every file that git does not ignore."""

import argparse
import os
import shlex
import sys
from collections.abc import Callable

from .checks import Counts, check, run_checks
from .commands import ROOT, run
from .harness.build import Build
from .pg_config import PgConfig


def files(*patterns: str) -> list[str]:
    listed = run("git", "ls-files", "-z", "-co", "--exclude-standard", "--", *patterns, cwd=ROOT)
    return [name for name in listed.split("\0") if (ROOT / name).is_file()]


def preprocessor_flags(pg_config: PgConfig) -> list[str]:
    flags = ["-std=gnu11", "-Isrc", "-DPFO_TEST_POINTS", "-DPFO_ASSERTIONS"]
    return [*flags, *shlex.split(pg_config["cppflags"]), "-isystem", pg_config["includedir-server"]]


def clang_tidy() -> Counts:
    # It counts, even when quiet, the warnings that it hides in the server's headers.
    flags = [*preprocessor_flags(PgConfig()), "-fno-caret-diagnostics"]
    listing = ROOT / "build/clang-tidy-files"
    listing.write_text("\n".join(files("*.c")))
    xargs = ["xargs", "-a", str(listing), f"-P{os.cpu_count()}", "-I{}"]
    return check(*xargs, "clang-tidy", "--quiet", "{}", "--", *flags)


def compiler() -> Counts:
    Build("release", PgConfig(), strict=True).make()
    return Counts(passed=1)


def syntax() -> Counts:
    """Checks, without a build, the code that uses the server's headers, with its test points."""
    pg_config = PgConfig()
    flags = [*shlex.split(pg_config["cflags"]), *preprocessor_flags(pg_config)]
    # The first is not our style; the second is unknown to GCC before 14.
    unwanted = ("-Wdeclaration-after-statement", "-Wmissing-variable-declarations")
    flags = [flag for flag in flags if flag not in unwanted]
    command = [*pg_config.compiler, "-fsyntax-only", "-Werror", *flags]
    return check(*command, *files("src/*.c", ":!src/core/"))


LINTERS: dict[str, Callable[[], Counts]] = {
    "clang-format": lambda: check("clang-format", "--dry-run", "--Werror", *files("*.[ch]")),
    "ruff": lambda: check("ruff", "check", "--quiet") + check("ruff", "format", "--check"),
    "mypy": lambda: check("mypy", *files("*.py", ":!test/")),
    "layers": lambda: check(sys.executable, "-m", "tools.layers"),
    "syntax": syntax,
    "compiler": compiler,
    "clang-tidy": clang_tidy,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m tools.lint", description=__doc__)
    parser.add_argument("--fix", action="store_true", help="lay out the files; check nothing")
    parser.add_argument("linters", nargs="*", help=f"some of {', '.join(LINTERS)}; all by default")
    arguments = parser.parse_args()
    if not set(arguments.linters) <= set(LINTERS):
        parser.error(f"the linters are {', '.join(LINTERS)}")
    if arguments.fix:
        counts = check("clang-format", "-i", *files("*.[ch]"))
        counts += check("ruff", "check", "--fix-only") + check("ruff", "format")
        return counts.failed
    return run_checks({name: LINTERS[name] for name in arguments.linters or LINTERS})


if __name__ == "__main__":
    sys.exit(main())
