"""`make test-deb`: the Debian package of the last commit, made in a clone and unpacked."""

import os
import re
import shutil

import manual
import pytest
from vectors import RECALL, ROWS, Table, split, topics

from tools.commands import BUILD, ROOT, leave_outer_make, run
from tools.harness import Sandbox
from tools.provision import servers


@pytest.fixture(scope="module")
def sandbox():
    """The server that the package is for, without pfo."""
    with Sandbox(None, servers.provide_debians()) as bare:
        yield bare


def test_the_package_holds_all_that_a_server_needs(sandbox, make_cluster, tmp_path):
    leave_outer_make()
    clone, root = tmp_path / "a clone", tmp_path / "root"
    run("git", "clone", ROOT.as_uri(), clone)
    # What this checkout has downloaded is not downloaded again.
    (clone / "build").mkdir()
    for kept in filter(os.path.exists, [BUILD / "venv", BUILD / "packages"]):
        (clone / "build" / kept.name).symlink_to(kept)
    major = sandbox.pg_config.major
    run("make", "-C", clone, "deb", f"PG={major}", f"DIST_DIR={tmp_path}")
    assert run("git", "status", "--porcelain", cwd=clone) == ""
    shutil.rmtree(clone)

    name = f"postgresql-{major}-pfo"
    (package,) = tmp_path.glob(f"{name}_*.deb")
    assert re.match(rf"postgresql-{major}\b", run("dpkg-deb", "--field", package, "Depends"))
    run("dpkg-deb", "--extract", package, root)
    assert not sandbox.has_extension("pfo")
    for place, folder in (
        ("pkglibdir", "lib/postgresql/*/lib"),
        ("sharedir", "share/postgresql/*"),
    ):
        (files,) = root.glob(f"usr/{folder.replace('*', str(major))}")
        shutil.copytree(files, sandbox.path(place), dirs_exist_ok=True)
    assert sandbox.has_extension("pfo_vector")

    cluster = make_cluster(extension=False)
    manual.run_first_example(cluster, root / f"usr/share/doc/{name}/README.md")
    upgrade = "SELECT path FROM pg_extension_update_paths('pfo') WHERE source = '0.1.0'"
    assert cluster.value(f"SELECT count(path) FROM ({upgrade}) AS paths") > 0
    base, queries = split(topics(ROWS))
    table = Table(cluster.connect(), base, name="streamed").fill("streamed")
    assert table.recall(queries) >= RECALL
    table.check()
