"""Earlier releases of pfo: built from this repository's history, and put into a sandbox."""

import hashlib
import os
from contextlib import contextmanager

import pytest

from tools.commands import BUILD, ROOT, ToolError, leave_outer_make, locked, run

COMMITS = {"0.1.0": "ed6ad42bac4ef4fcb1b236cc33e4be2265249a2c"}
SOURCES = ("Makefile", "pfo.control", "pfo_vector.control", "src", "sql/extension")


def skip_without_history(version):
    if not (ROOT / ".git").exists():
        pytest.skip(f"this is no git checkout, so it has no history to build {version} from")
    try:
        run("git", "cat-file", "-e", COMMITS[version], cwd=ROOT)
    except ToolError:
        pytest.skip(f"this clone's history lacks {version}, which is commit {COMMITS[version]}")


def install(version, sandbox):
    """The build is kept, for each server, in build/releases."""
    pg_config = sandbox.pg_config
    key = hashlib.sha256(
        f"{COMMITS[version]} {pg_config['bindir']} {pg_config['version']}".encode()
    )
    directory = BUILD / "releases" / version / f"pg{pg_config.major}-{key.hexdigest()[:8]}"
    leave_outer_make()
    with locked(directory.with_suffix(".lock")):
        if not directory.exists():
            partial = directory.with_suffix(".partial")
            partial.mkdir(exist_ok=True)
            archive = partial / "source.tar"
            run("git", "archive", "-o", archive, COMMITS[version], *SOURCES, cwd=ROOT)
            run("tar", "-xmf", archive, cwd=partial)
            partial.rename(directory)
        make = ["make", "-s", f"-j{os.cpu_count()}", f"PG_CONFIG={pg_config.program}"]
        target = f"DESTDIR={sandbox.directory / 'server'}"
        run(*make, "COPT=-O0 -g0", "install", target, cwd=directory, umask=0o022)


@contextmanager
def installed(version, sandbox):
    """Puts a release in place of today's build, which is back after the block."""
    skip_without_history(version)

    def files():
        return [*sandbox.path("pkglibdir").glob("pfo*"), *sandbox.path("sharedir").glob("*/pfo*")]

    aside = sandbox.new_directory("aside")
    today = files()
    for path in today:
        path.rename(aside / path.name)
    try:
        install(version, sandbox)
        yield
    finally:
        for path in files():
            path.unlink()
        for path in today:
            (aside / path.name).rename(path)
