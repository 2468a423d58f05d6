"""Earlier releases of pfo: built from this repository's history, and put into a sandbox."""

from contextlib import contextmanager

import pytest

from tools.commands import ROOT, ToolError, run
from tools.harness import history

COMMITS = {
    "0.1.0": "ed6ad42bac4ef4fcb1b236cc33e4be2265249a2c",
    "0.2.0": "3c9010e5fe023e93696250792e09dbf12c47a171",
}

each_release = pytest.mark.parametrize("release", COMMITS)


def skip_without_history(version):
    if not (ROOT / ".git").exists():
        pytest.skip(f"this is no git checkout, so it has no history to build {version} from")
    try:
        run("git", "cat-file", "-e", COMMITS[version], cwd=ROOT)
    except ToolError:
        pytest.skip(f"this clone's history lacks {version}, which is commit {COMMITS[version]}")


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
        history.install(COMMITS[version], sandbox, "COPT=-O0 -g0")
        yield
    finally:
        for path in files():
            path.unlink()
        for path in today:
            (aside / path.name).rename(path)
