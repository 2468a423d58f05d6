"""Builds a variant of the extension under build/, leaving the checkout clean.

The build directory is a tree of links to the sources, so the ordinary PGXS
Makefile runs in it unchanged. VPATH would not do: it would pick up the object
files that a plain `make` leaves beside the sources.
"""

import os
import shutil

from tools.commands import BUILD, ROOT, leave_outer_make, locked, run
from tools.pg_config import PgConfig

SANITIZERS = "-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer"
VARIANTS = {
    "release": [],
    "test": ["TEST_POINTS=1", "ASSERTIONS=1"],
    "sanitize": ["TEST_POINTS=1", "ASSERTIONS=1", f"COPT={SANITIZERS}"],
}
SOURCES = (
    "Makefile",
    "*.control",
    "src/**/*.[ch]",
    "sql/*.sql",
    "sql/extension/**/*.sql",
    "expected/*.out",
)


class Build:
    """One variant for one server. Several processes may share it."""

    def __init__(self, variant: str, pg_config: PgConfig, *, strict: bool = False) -> None:
        """A strict build, kept apart, takes the compiler's warnings as errors."""
        self.pg_config = pg_config
        cassert = "--enable-cassert" in pg_config["configure"]
        name = f"pg{pg_config.major}{'-cassert' * cassert}{'-strict' * strict}"
        self.directory = BUILD / variant / name
        self.lock = self.directory.with_suffix(".lock")
        self._arguments = [f"PG_CONFIG={pg_config.program}", *VARIANTS[variant]]
        if strict:
            self._arguments.append("COPT=-Werror")

    def make(self, *arguments: str) -> None:
        """Brings the build up to date, with further targets or variables for make."""
        leave_outer_make()
        with locked(self.lock):
            self._discard_if_reconfigured()
            self._link_sources()
            jobs = f"-j{os.cpu_count()}"
            run("make", "-s", jobs, "-C", self.directory, *self._arguments, "all", *arguments)

    def _discard_if_reconfigured(self) -> None:
        stamp = self.directory / "configuration"
        # Objects do not depend on the Makefile, though its flags shape them.
        makefile = (ROOT / "Makefile").read_text()
        wanted = "\n".join(
            [self.pg_config["bindir"], self.pg_config["version"], *self._arguments[1:], makefile]
        )
        if not stamp.exists() or stamp.read_text() != wanted:
            shutil.rmtree(self.directory, ignore_errors=True)
            self.directory.mkdir()
            stamp.write_text(wanted)

    def _link_sources(self) -> None:
        for source in (path for pattern in SOURCES for path in ROOT.glob(pattern)):
            link = self.directory / source.relative_to(ROOT)
            if not link.is_symlink():
                link.parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to(os.path.relpath(source, link.parent))

        # Make does not notice that a prerequisite is gone.
        gone = [path for path in self.directory.rglob("*") if not path.exists()]
        if gone:
            products = [*self.directory.glob("*.so"), *self.directory.glob("sql/joined/*.sql")]
            for path in gone + products:
                path.unlink()
