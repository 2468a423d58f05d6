"""pfo as a newcomer meets it: the archive, a clone, an unprivileged owner, dump and restore.

The archive and the clone hold the last commit, so these tests do not see uncommitted work.
"""

import json
import os
import random
import re
import zipfile
from pathlib import Path

import manual
import pytest
from psycopg import sql

from tools.commands import ROOT, ToolError, leave_outer_make, run
from tools.harness import Sandbox
from tools.pg_config import PgConfig
from tools.provision.servers import MAJORS

META = json.loads((ROOT / "META.json").read_text())
RELEASE = f"pfo-{META['version']}"
ODD_SCHEMA = 'Ann\'s "odd" schema'

needs_git = pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is no git checkout")


def test_meta_json_is_valid_for_pgxn():
    required = {"name", "version", "abstract", "maintainer", "license", "provides", "meta-spec"}
    optional = {"description", "generated_by", "no_index", "prereqs", "release_status"}
    assert required <= set(META) <= required | optional | {"resources", "tags"}
    assert META["meta-spec"]["version"] == "1.0.0"
    assert META["license"] == "postgresql"
    assert META["release_status"] in {"stable", "testing", "unstable"}
    assert re.fullmatch(r"\d+\.\d+\.\d+", META["version"])

    assert set(META["provides"]) == {control.stem for control in ROOT.glob("*.control")}
    for name, extension in META["provides"].items():
        control = (ROOT / f"{name}.control").read_text()
        assert f"default_version = '{extension['version']}'" in control
        assert extension["version"] == META["version"]
        assert (ROOT / extension["file"]).is_file()
        assert (ROOT / extension["docfile"]).is_file()


def test_the_debian_package_is_of_this_release():
    assert (ROOT / "debian/changelog").read_text().startswith(f"pfo ({META['version']}) ")
    assert (ROOT / "debian/pgversions").read_text().split() == list(map(str, sorted(MAJORS)))


def unpack_archive(directory):
    run("make", "-C", ROOT, "dist", f"DIST_DIR={directory}")
    with zipfile.ZipFile(directory / f"{RELEASE}.zip") as archive:
        assert {name.split("/")[0] for name in archive.namelist()} == {RELEASE}
        assert {f"{RELEASE}/{name}" for name in ("META.json", "LICENSE")} <= set(archive.namelist())
        archive.extractall(directory)
    return directory / RELEASE


@needs_git
@pytest.mark.slow
def test_make_install_and_the_first_example(tmp_path):
    leave_outer_make()
    source = unpack_archive(tmp_path)
    run("git", "clone", ROOT.as_uri(), tmp_path / "clone")

    def differences_from_a_clone(*options):
        git = ["git", "-c", "core.fileMode=false", f"--git-dir={tmp_path}/clone/.git"]
        return run(*git, f"--work-tree={source}", "status", "--porcelain", *options, cwd=source)

    # So one build stands for both.
    assert differences_from_a_clone("--ignored") == ""

    with Sandbox(None) as bare, bare.cluster() as cluster:
        pg_config = PgConfig(bare.bindir / "pg_config")
        for place in ("pkglibdir", "sharedir", "docdir"):
            assert Path(pg_config[place]).is_relative_to(bare.directory)
        make = ["make", f"-j{os.cpu_count()}", "-C", source, f"PG_CONFIG={pg_config.program}"]
        assert not bare.has_extension("pfo")

        run(*make, "COPT=-O0 -g0", "install", umask=0o022)
        manual.run_first_example(cluster, source / "README.md")
        assert cluster.take_problems() == ""

        run(*make, "uninstall")
        assert [*bare.path("pkglibdir").glob("pfo*"), *bare.path("sharedir").rglob("pfo*")] == []

    assert differences_from_a_clone() == ""
    run(*make[:-1], f"PG_CONFIG={PgConfig().program}", "clean")
    assert differences_from_a_clone("--ignored") == ""


def test_without_a_server_only_the_pgxs_targets_fail(tmp_path):
    make = ["make", "-C", ROOT, f"PG_CONFIG={tmp_path}/absent"]
    assert "tools.suite" in run(*make, "--dry-run", "test")
    with pytest.raises(ToolError, match="names no server headers"):
        run(*make, "--dry-run")


def use_schema(conn, schema):
    conn.execute(sql.SQL("SET search_path = {}").format(sql.Identifier(schema)))


def install_and_fill(conn, schema):
    """Creates the extension in a schema, and there an indexed column of each type."""
    conn.execute(sql.SQL("CREATE SCHEMA IF NOT EXISTS {}").format(sql.Identifier(schema)))
    conn.execute(sql.SQL("CREATE EXTENSION pfo SCHEMA {}").format(sql.Identifier(schema)))
    use_schema(conn, schema)
    conn.execute("CREATE TABLE items (id int, dense pfovec(8), sparse pfosparse(8), plain real[])")
    generator = random.Random(1)
    for row in range(300):
        conn.execute(
            "INSERT INTO items SELECT %s, v::pfovec, v::pfosparse, v FROM (SELECT %s::real[]) t(v)",
            [row, [generator.gauss(0, 1) for _ in range(8)]],
        )
    conn.execute("CREATE INDEX by_dense ON items USING pfo (dense) WITH (flush_rows = 64)")
    conn.execute("CREATE INDEX by_sparse ON items USING pfo (sparse pfosparse_ip_ops)")
    conn.execute("CREATE INDEX by_plain ON items USING pfo (plain pfoarray_l2_ops)")


ORDERINGS = {
    "by_dense": "dense <~> '[1,2,3,4,4,3,2,1]'",
    "by_sparse": "sparse <#> '{1:1,5:-2}/8'",
    "by_plain": "plain <-> '{1,0,0,1,0,0,1,0}'::float8[]",
}


def answers(conn):
    """Each index's nearest rows and their distances, checked against exact search."""
    found = {}
    for index, distance in ORDERINGS.items():
        query = f"SELECT id, {distance} FROM items ORDER BY 2 LIMIT 10"
        conn.execute("SET enable_seqscan = off")
        assert index in str(conn.execute(f"EXPLAIN {query}").fetchall())
        found[index] = conn.execute(query).fetchall()
        assert (
            found[index] == conn.execute(query.replace("BY 2", f"BY ({distance}) + 0")).fetchall()
        )
        conn.execute("SELECT pfo_check(%s)", [index])
    return found


@pytest.mark.parametrize("schema", ["public", "vectors", "Odd Schema"])
def test_an_owner_who_is_no_superuser(make_cluster, schema):
    cluster = make_cluster(extension=False)
    cluster.value("CREATE ROLE ann LOGIN")
    cluster.value("CREATE DATABASE shop OWNER ann")
    conn = cluster.connect("shop", user="ann")
    install_and_fill(conn, schema)
    assert all(len(rows) == 10 for rows in answers(conn).values())
    assert conn.execute("SELECT sum(entries) FROM pfo_indexes").fetchone() == (900,)

    conn.execute("DROP TABLE items")
    conn.execute("DROP EXTENSION pfo")
    assert cluster.value("SELECT count(*) FROM pg_proc WHERE proname ~ '^pfo'", dbname="shop") == 0


def test_moving_the_extension_to_another_schema(make_cluster):
    conn = make_cluster(extension=False).connect()
    install_and_fill(conn, "vectors")
    before = answers(conn)
    conn.execute(sql.SQL("CREATE SCHEMA {}").format(sql.Identifier(ODD_SCHEMA)))
    conn.execute(sql.SQL("ALTER EXTENSION pfo SET SCHEMA {}").format(sql.Identifier(ODD_SCHEMA)))
    conn.execute(sql.SQL("SET search_path = vectors, {}").format(sql.Identifier(ODD_SCHEMA)))
    assert answers(conn) == before


@pytest.mark.parametrize("dump_format", ["plain", "custom"])
def test_dump_and_restore(make_cluster, tmp_path, dump_format):
    cluster = make_cluster(extension=False)
    original = cluster.connect()
    install_and_fill(original, "vectors")
    # A restore evaluates these with an empty search_path.
    original.execute("CREATE INDEX by_cast ON items USING pfo ((plain::pfovec(8))) WHERE id > 9")
    original.execute("ALTER TABLE items ADD CHECK (pfo_within(dense, '[1,1,1,1,1,1,1,1]', 2))")
    original.execute(
        "CREATE MATERIALIZED VIEW near AS"
        " SELECT id FROM items ORDER BY dense <~> '{1,2,3,4,5,6,7,8}'::float8[] LIMIT 5"
    )

    dump = tmp_path / "dump"
    cluster.run("pg_dump", "--format", dump_format, "--file", dump)
    cluster.value("CREATE DATABASE restored")
    if dump_format == "plain":
        cluster.run("psql", "-X", "-v", "ON_ERROR_STOP=1", "--file", dump, dbname="restored")
    else:
        cluster.run("pg_restore", "--exit-on-error", "--jobs=2", "--dbname=restored", dump)

    restored = cluster.connect("restored")
    use_schema(restored, "vectors")
    assert answers(restored) == answers(original)
    for query in (
        "SELECT id, dense::text, sparse::text, plain FROM items ORDER BY id",
        "SELECT id FROM near ORDER BY id",
        "SELECT indexdef FROM pg_indexes WHERE tablename = 'items' ORDER BY 1",
    ):
        assert restored.execute(query).fetchall() == original.execute(query).fetchall() != []
