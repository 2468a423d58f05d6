"""Where another extension gives a table its paths, pfo loses none of the rows that they add."""

import shlex
from pathlib import Path

import pytest
from unindexed import database, undone
from vectors import column, plan

from tools.commands import run

TABLES = ("replaced", "wrapped")
DISTANCE = "vec <-> '[0,0]'"

# The rows lie on a line, at the distance of their ids. Those from 1 to 3 are the cold ones.
QUERIES = {
    "nearest": f"SELECT id FROM {{}} ORDER BY {DISTANCE} LIMIT 5",
    "score": f"SELECT id FROM {{}} ORDER BY 1 - ({DISTANCE}) DESC, id LIMIT 5",
    "threshold": f"SELECT id FROM {{}} WHERE {DISTANCE} < 5.5 ORDER BY {DISTANCE}",
    "ball": f"SELECT id FROM {{}} WHERE pfo_within_l2(vec, '[0,0]', 5.5) ORDER BY {DISTANCE}",
    "btree": f"SELECT id FROM {{}} WHERE id < 50 ORDER BY {DISTANCE} LIMIT 5",
    "subquery": f"SELECT id FROM (SELECT id, {DISTANCE} AS d FROM {{}}) s ORDER BY d LIMIT 5",
    "join": f"SELECT id FROM {{}} JOIN ids USING (id) ORDER BY {DISTANCE} LIMIT 5",
    "vector_from_a_join": """SELECT t.id FROM {} t JOIN origin o ON o.id = 0
        ORDER BY t.vec <-> o.vec LIMIT 5""",
    "union": f"""SELECT id FROM (SELECT id, vec FROM {{}} UNION ALL SELECT id, vec FROM ordinary) s
        ORDER BY {DISTANCE} LIMIT 5""",
}


@pytest.fixture(scope="module")
def module(sandbox):
    config = sandbox.pg_config
    library = sandbox.new_directory() / "cold_rows.so"
    source = Path(__file__).with_name("cold_rows.c")
    flags = ["-shared", "-fPIC", *shlex.split(config["cppflags"])]
    run(
        *config.compiler,
        *flags,
        "-I",
        config["includedir-server"],
        "-o",
        library,
        source,
        umask=0o022,
    )
    return library


@pytest.fixture(scope="module")
def filled(server):
    with database(server, "other_paths") as db:
        db.execute("""
            CREATE TABLE cold AS
                SELECT n AS id, ARRAY[n, 0]::pfovec(2) AS vec FROM generate_series(1, 3) n;
            CREATE TABLE origin (id int PRIMARY KEY, vec pfovec(2));
            INSERT INTO origin VALUES (0, '[0,0]');
            CREATE TABLE ids (id int PRIMARY KEY);
            INSERT INTO ids SELECT generate_series(1, 3000)""")
        for table, first in (("replaced", 4), ("wrapped", 4), ("ordinary", 100)):
            db.execute(f"""
                CREATE TABLE {table} (LIKE cold);
                INSERT INTO {table} SELECT n, ARRAY[n, 0] FROM generate_series({first}, 3000) n;
                CREATE INDEX ON {table} USING pfo (vec pfovec_l2_ops);
                CREATE INDEX ON {table} (id)""")
        db.execute("ANALYZE cold, origin, ids, replaced, wrapped, ordinary")
        yield db.info.dbname


@pytest.fixture(scope="module", params=["before_pfo", "after_pfo"])
def db(request, server, filled, module):
    libraries = [module, "pfo"] if request.param == "before_pfo" else ["pfo", module]
    with server.connect(filled, prepare_threshold=None) as db:
        db.execute("; ".join(f"LOAD '{library}'" for library in libraries))
        yield db


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("query", QUERIES)
def test_rows_outside_the_heap_are_found(db, query, table):
    for planner in ("off", "on"):
        with undone(db, f"SET LOCAL pfo.planner = {planner}"):
            assert column(db, QUERIES[query].format(table)) == [1, 2, 3, 4, 5], planner


@pytest.mark.parametrize("table", TABLES)
def test_they_are_found_in_a_partition(db, table):
    partitioned = f"""
        CREATE TABLE chunks (LIKE cold) PARTITION BY RANGE (id);
        ALTER TABLE chunks ATTACH PARTITION {table} FOR VALUES FROM (0) TO (9000);
        CREATE TABLE later PARTITION OF chunks DEFAULT"""
    with undone(db, partitioned):
        assert column(db, QUERIES["nearest"].format("chunks")) == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("table", TABLES)
def test_they_are_found_by_a_cursor_that_streams(db, table):
    with undone(db, "SET LOCAL pfo.late_rows = now"):
        db.execute(f"DECLARE c CURSOR FOR SELECT id FROM {table} ORDER BY {DISTANCE}")
        assert column(db, "FETCH 5 c") == [1, 2, 3, 4, 5]


def test_any_other_table_still_gets_a_search(db):
    assert "Custom Scan (pfo)" in plan(db, QUERIES["nearest"].format("ordinary"))
