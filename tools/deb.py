"""`make deb`: builds postgresql-NN-pfo from the last commit, and checks it with lintian."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from .commands import BUILD, ROOT, ToolError, locked, run
from .pg_config import PgConfig
from .provision import apt, servers


def provide_pg_buildext(major: int) -> None:
    """Neither it nor the pg_config that it looks for brings a server along."""
    wanted = apt.missing([f"postgresql-client-{major}"], unpacked_will_do=False)
    if shutil.which("pg_buildext") is None:
        wanted.append(next(filter(apt.offered, ["postgresql-common-dev", "postgresql-common"])))
    apt.install(wanted)


def build(server: PgConfig, scratch: Path) -> None:
    source = scratch / "pfo"
    run("git", "archive", "--prefix=pfo/", "-o", scratch / "source.tar", "HEAD", cwd=ROOT)
    run("tar", "-xf", "source.tar", cwd=scratch)
    # A link, since pg_buildext splits its arguments at spaces.
    (scratch / "bin").symlink_to(server["bindir"])
    variables = {
        "PG_CONFIG": scratch / "bin/pg_config",
        "pkglibdir": f"/usr/lib/postgresql/{server.major}/lib",
        "datadir": f"/usr/share/postgresql/{server.major}",
    }
    environment = {
        **os.environ,
        "PG_SUPPORTED_VERSIONS": str(server.major),
        "PFO_MAKE_VARIABLES": " ".join(f"{name}={value}" for name, value in variables.items()),
    }
    run("pg_buildext", "updatecontrol", cwd=source, env=environment)
    options = ["--build=binary", "--no-sign", "--no-check-builddeps"]
    run("dpkg-buildpackage", *options, cwd=source, env=environment, umask=0o022)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m tools.deb", description=__doc__)
    parser.add_argument("directory", type=Path, help="where to put the packages")
    directory = parser.parse_args().directory
    with locked(BUILD / "provision.lock"):
        server = PgConfig(servers.provide_debians())
        provide_pg_buildext(server.major)

    apt.say(f"Building postgresql-{server.major}-pfo")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        build(server, scratch)
        directory.mkdir(parents=True, exist_ok=True)
        for package in sorted(scratch.glob("*.deb")):
            print(shutil.copy(package, directory), flush=True)
        strict = ["--display-info", "--fail-on=error,warning,info", "--allow-root"]
        return subprocess.call(["lintian", *strict, *scratch.glob("*.changes")])


if __name__ == "__main__":
    try:
        sys.exit(main())
    except ToolError as error:
        sys.exit(str(error))
