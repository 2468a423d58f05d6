"""A temporary directory that holds a private copy of the server.

PostgreSQL finds its libraries and scripts relative to its own executable, so a
copy of the executables, with links to the rest, is a complete installation that
we may install into. It lives outside the checkout because the server refuses
to run as root, and another user may be unable to read root's files.
"""

import functools
import itertools
import os
import pwd
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from tools.commands import locked, run
from tools.pg_config import PgConfig

from .build import Build
from .relocate import relocate

# Waits for its input to end, which happens however the owner of the installation
# dies. Then it stops the servers that run from the installation, and removes it.
JANITOR = """
read -r _
for file in "$1"/*/data/postmaster.pid; do
    pid=$(head -n 1 "$file") && grep -qF "$1" "/proc/$pid/cmdline" && kill -QUIT "$pid" && sleep 1
done 2>/dev/null
rm -rf "$1"
"""

SANITIZER_OPTIONS = {
    # The server frees nothing at exit, and measures its stack by address.
    # The usual quarantine of 256 MB spends a third of the time on fresh pages.
    "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0:abort_on_error=1"
    ":quarantine_size_mb=16",
    "UBSAN_OPTIONS": "print_stacktrace=1:abort_on_error=1",
}


def _open_to_all(directory: Path) -> bool:
    return all(path.stat().st_mode & 0o001 for path in (directory, *directory.parents))


def _ours(_directory: str, names: list[str]) -> list[str]:
    """What is not copied: a pfo that is installed already, and the JIT's bitcode."""
    return [name for name in names if name.startswith("pfo") or name == "bitcode"]


class Installation:
    """Builds a variant and installs it privately. With None, pfo is left out."""

    def __init__(
        self, variant: str | None = "release", pg_config: str | Path | None = None
    ) -> None:
        # libpq would let these send a connection to somebody's real server.
        for name in [name for name in os.environ if re.match("PG[A-Z]", name)]:
            del os.environ[name]

        self.variant = variant
        self.pg_config = PgConfig(pg_config)
        self.build = Build(variant or "release", self.pg_config)
        self._numbers = itertools.count(1)
        self._user = pwd.getpwnam("nobody") if os.geteuid() == 0 else None

        # The path of a socket is limited to about 100 bytes.
        parent = Path(tempfile.gettempdir()).resolve()
        usable = len(str(parent)) < 60 and (self._user is None or _open_to_all(parent))
        self.directory = Path(tempfile.mkdtemp(prefix="pfo-", dir=parent if usable else "/tmp"))
        self._janitor = subprocess.Popen(
            ["sh", "-c", JANITOR, "janitor", self.directory],
            stdin=subprocess.PIPE,
            start_new_session=True,
        )
        self.bindir = self.path("bindir")
        umask = os.umask(0o022)
        try:
            self._copy_server()
            if variant is not None:
                self.build.make("install", f"DESTDIR={self.directory / 'server'}")
            self.give_to_server(self.directory, recursive=False)
        except BaseException:
            self.close()
            raise
        finally:
            os.umask(umask)

    def close(self) -> None:
        self._janitor.communicate(b"\n")

    def path(self, name: str) -> Path:
        """The private twin of one of pg_config's paths, such as "sharedir"."""
        return self._twin(Path(self.pg_config[name]))

    def has_extension(self, name: str) -> bool:
        return (self.path("sharedir") / "extension" / f"{name}.control").exists()

    def new_directory(self, prefix: str = "files") -> Path:
        """An empty directory that servers can write to: a tablespace, a WAL archive."""
        path = self.directory / f"{prefix}{next(self._numbers)}"
        path.mkdir(mode=0o700)
        self.give_to_server(path)
        return path

    def give_to_server(self, path: Path, *, recursive: bool = True) -> None:
        """Makes files that this process wrote belong to the user that servers run as."""
        if self._user is not None:
            run(
                "chown",
                "-hR" if recursive else "-h",
                f"{self._user.pw_uid}:{self._user.pw_gid}",
                path,
            )

    def as_server(self) -> dict[str, Any]:
        """Arguments for subprocess that run a program as the servers' user."""
        if self._user is None:
            return {"cwd": self.directory}
        user, group = self._user.pw_uid, self._user.pw_gid
        return {"cwd": self.directory, "user": user, "group": group, "extra_groups": []}

    @property
    def library_environment(self) -> dict[str, str]:
        """Without this, a server that was moved after its build does not find its own libpq."""
        own = Path(self.pg_config["libdir"])
        paths = [self._twin(own), os.environ.get("LD_LIBRARY_PATH"), own]
        return {"LD_LIBRARY_PATH": os.pathsep.join(str(path) for path in paths if path)}

    @functools.cached_property
    def server_environment(self) -> dict[str, str]:
        """What servers get in their environment, beyond ours."""
        if self.variant != "sanitize":
            return self.library_environment
        # ASan has to be there before the first allocation, long before pfo loads. If that
        # allocation starts it, inside p11-kit's call to newlocale(), glibc deadlocks; so
        # an empty library that is instrumented, and initialised first, starts it earlier.
        compiler = self.pg_config.compiler
        starter = self.directory / "start_asan.so"
        flags = ["-shared", "-fPIC", "-fsanitize=address", "-Wl,-z,initfirst"]
        run(*compiler, *flags, "-o", starter, "-x", "c", os.devnull)
        self.give_to_server(starter, recursive=False)
        runtime = run(*compiler, "-print-file-name=libasan.so").strip()
        return {
            **self.library_environment,
            **SANITIZER_OPTIONS,
            "LD_PRELOAD": f"{runtime} {starter}",
        }

    def _twin(self, path: Path) -> Path:
        return self.directory / "server" / path.relative_to("/")

    def _copy_server(self) -> None:
        bindir = Path(self.pg_config["bindir"])
        shutil.copytree(bindir, self.bindir)
        if (bindir.parent / "conda-meta").exists():
            for program in self.bindir.iterdir():
                relocate(program, bindir.parent, self.bindir.parent)
        for source in (Path(self.pg_config["pkglibdir"]), Path(self.pg_config["sharedir"])):
            link = self._user is None or _open_to_all(source)
            shutil.copytree(
                source,
                self._twin(source),
                ignore=_ours,
                copy_function=os.symlink if link else shutil.copy,
                dirs_exist_ok=True,
            )
        headers = self.path("includedir-server")
        headers.parent.mkdir(parents=True, exist_ok=True)
        headers.symlink_to(self.pg_config["includedir-server"])

    def template(self) -> Path:
        """A data directory fresh from initdb, kept with the build."""
        template = self.build.directory.with_suffix(
            f".initdb-{self.pg_config['version'].split()[1]}"
        )
        with locked(self.build.lock):
            if not template.exists():
                data = self.new_directory("initdb")
                options = "-U postgres -A trust -E UTF8 --locale=C --data-checksums --no-sync"
                run(self.bindir / "initdb", "-D", data, *options.split(), **self.as_server())
                partial = template.with_suffix(".partial")
                shutil.rmtree(partial, ignore_errors=True)
                shutil.move(data, partial)
                partial.rename(template)
        return template
