"""Builds pfo as it was at a commit of this repository, and installs it into a sandbox."""

import hashlib
import os

from tools.commands import BUILD, ROOT, leave_outer_make, locked, run

from .installation import Installation

SOURCES = ("Makefile", "pfo.control", "pfo_vector.control", "src", "sql/extension")


def install(commit: str, sandbox: Installation, *variables: str) -> None:
    """The variables are for make. The build is kept, for each server, in build/releases."""
    name = f"{commit}^{{commit}}"
    commit = run("git", "rev-parse", "--verify", "--end-of-options", name, cwd=ROOT).strip()
    pg_config = sandbox.pg_config
    key = hashlib.sha256(repr((pg_config["bindir"], pg_config["version"], variables)).encode())
    directory = BUILD / "releases" / commit[:12] / f"pg{pg_config.major}-{key.hexdigest()[:8]}"
    leave_outer_make()
    with locked(directory.with_suffix(".lock")):
        if not directory.exists():
            partial = directory.with_suffix(".partial")
            partial.mkdir(exist_ok=True)
            archive = partial / "source.tar"
            run("git", "archive", "-o", archive, commit, *SOURCES, cwd=ROOT)
            run("tar", "-xmf", archive, cwd=partial)
            partial.rename(directory)
        make = ["make", "-s", f"-j{os.cpu_count()}", f"PG_CONFIG={pg_config.program}"]
        target = f"DESTDIR={sandbox.directory / 'server'}"
        run(*make, *variables, "install", target, cwd=directory, umask=0o022)
