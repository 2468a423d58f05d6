"""Finds a PostgreSQL server with its headers, or gets one without disturbing any cluster.

Installing Debian's server package makes a cluster and starts it, and upgrading
it restarts the clusters there are. So apt may add the headers to a server that
is installed and current; in every other case the packages are only unpacked.
"""

import os
import re
import shutil
from pathlib import Path

from tools.commands import ToolError
from tools.pg_config import PgConfig

from . import apt, conda

MAJORS = list(conda.PACKAGES)
DEBIAN_PG_CONFIG = "usr/lib/postgresql/*/bin/pg_config"


def _existing(majors: list[int], *, on_path: bool = True) -> Path | None:
    programs = [Path(found) for found in [shutil.which("pg_config")] if found and on_path]
    for root in (Path("/"), apt.UNPACKED):
        programs += sorted(root.glob(DEBIAN_PG_CONFIG), reverse=True)
    for program in programs:
        try:
            config = PgConfig(program)
        except ToolError:  # Debian's wrapper fails if it has nothing to wrap.
            continue
        if config.complete and config.major in majors:
            return Path(config["bindir"], "pg_config")
    return None


def _from_apt(majors: list[int]) -> Path | None:
    offered = [major for major in majors if apt.offered(f"postgresql-server-dev-{major}")]
    if not offered:
        return None
    major = max(offered, key=lambda major: (not apt.missing([f"postgresql-{major}"]), major))
    server, headers = f"postgresql-{major}", f"postgresql-server-dev-{major}"
    disturbing = re.compile(r"postgresql(-common|-\d+)?")
    if apt.may_install() and not any(map(disturbing.fullmatch, apt.plan([server, headers]))):
        apt.install([headers])
    else:
        packages = [server, f"postgresql-client-{major}"]
        libraries = [
            name for name in apt.dependencies(packages) if re.match("lib(?!llvm)|tz", name)
        ]
        apt.provide(libraries)
        apt.unpack([*packages, headers, *filter(apt.offered, [f"{server}-pgvector"])])
        # Without its provider the server does without JIT, and we without LLVM.
        (apt.UNPACKED / f"usr/lib/postgresql/{major}/lib/llvmjit.so").unlink(missing_ok=True)
        use_unpacked_libraries()
    return _existing([major], on_path=False)


def _from_conda(major: int) -> Path:
    return conda.installed(major) or conda.install(major)


def use_unpacked_libraries() -> None:
    found = [*apt.UNPACKED.glob("lib/*-linux-*"), *apt.UNPACKED.glob("usr/lib/*-linux-*")]
    paths = [*map(str, found), *filter(None, os.environ.get("LD_LIBRARY_PATH", "").split(":"))]
    if found:
        os.environ["LD_LIBRARY_PATH"] = ":".join(dict.fromkeys(paths))


def _chosen_major() -> int | None:
    choice = os.environ.get("PG")
    if choice and choice not in map(str, MAJORS):
        raise ToolError(f"PG={choice}: expected one of {', '.join(map(str, MAJORS))}")
    return int(choice) if choice else None


def provide_debians() -> Path:
    """The pg_config of a server that apt has: of the version in $PG, or else of any."""
    major = _chosen_major()
    majors = [major] if major else MAJORS
    found = _existing(majors, on_path=False) or _from_apt(majors)
    if found is None:
        names = " or ".join(f"postgresql-server-dev-{major}" for major in majors)
        raise ToolError(f"apt has no {names}. The PostgreSQL apt repository has every version.")
    return found


def provide() -> Path:
    """The pg_config to use: for the version in $PG, or else $PG_CONFIG, or else any."""
    use_unpacked_libraries()
    if major := _chosen_major():
        # PG=18 always means conda-forge's, so that it always has pgvector.
        return (major != max(MAJORS) and _existing([major])) or _from_conda(major)

    if os.environ.get("PG_CONFIG"):
        config = PgConfig()
        if not config.complete:
            raise ToolError(f"Missing: the server or the server headers of {config.program}")
        return config.program

    found = _existing(MAJORS)
    if not found and apt.present() and not conda.installed(max(MAJORS)):
        found = _from_apt(MAJORS)
    return found or _from_conda(max(MAJORS))
