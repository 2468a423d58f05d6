"""A scan keeps to its memory: past that it drops its search, and sorts the remaining rows."""

from pathlib import Path

import numpy as np
import pytest
from conftest import SETTINGS
from points import QUIET, paused
from processes import kilobytes
from subjects import NEVER
from vectors import (
    Table,
    ascending,
    column,
    distances,
    documents,
    gaussian,
    last_scan,
    literal,
    plan,
    topics,
    value,
)

from bench.load import copy_vectors

ROWS = 20_000
KINDS = {
    "fitted": (gaussian(ROWS, 16), {}),
    "keyed": (gaussian(ROWS, 16), {"fitted": "off", "tables": 2}),
    "sparse": (documents(ROWS), {}),
}
MEMORY = "SELECT sum(total_bytes) FROM pg_backend_memory_contexts"


def is_sorting(conn):
    contexts = "SELECT count(*) FROM pg_backend_memory_contexts WHERE name = 'TupleSort main'"
    return value(conn, contexts) > 0


def filled(db, kind):
    """A snapshot and a journal, with dead, NULL and zero vectors. Leaves a transaction open."""
    vectors, options = KINDS[kind]
    items = Table(db, vectors).load(range(ROWS - 500))
    db.execute("INSERT INTO items SELECT -id - 1, NULL FROM items WHERE id < 3")
    items.create_index(flush_rows=NEVER, **options)
    db.execute("DELETE FROM items WHERE id % 100 = 7")
    db.execute("VACUUM items")
    items.load(range(ROWS - 500, ROWS))
    db.execute("INSERT INTO items VALUES (-4, %s)", [items.text(vectors[0] * 0)])
    db.execute("BEGIN; SET LOCAL enable_sort = off; SET LOCAL pfo.probes = 1")
    return items, f"vec <~> '{items.text(vectors[1])}'"


def read_until_it_sorts(db, query):
    """Leaves the search a little more than it needs for its first rows. Gives rows and the turn."""
    db.execute("SET LOCAL pfo.test_scan_memory = '400kB'")
    db.execute(f"DECLARE pages NO SCROLL CURSOR FOR {query}")
    rows = []
    while not is_sorting(db):
        page = db.execute("FETCH 20 pages").fetchall()
        assert page, "the scan ended without sorting"
        rows += page
    assert len(rows) > 20, "the scan sorted from the start"
    turn = len(rows)
    rows += db.execute("FETCH ALL pages").fetchall()
    db.execute("CLOSE pages")
    return rows, turn


@pytest.mark.test_points
@pytest.mark.parametrize("kind", KINDS)
def test_a_scan_that_turns_to_sorting_keeps_its_promises(db, kind):
    _, near = filled(db, kind)
    rows = f"SELECT id, {near} FROM items WHERE id % 5 <> 1"
    exact = db.execute(f"{rows} ORDER BY ({near}) + 0").fetchall()
    ranked = len(exact) - 4
    assert np.isnan(exact[ranked][1]) and exact[ranked + 1][1] is None

    for late_rows in ("last", "now", "skip"):
        db.execute(f"SET LOCAL pfo.late_rows = {late_rows}")
        found, turn = read_until_it_sorts(db, f"{rows} ORDER BY {near}")
        late = last_scan(db).late_rows
        assert late > 0 or kind == "sparse"
        assert found[-4][0] == -4 and [row[1] for row in found[-3:]] == [None] * 3
        found = found[:-4]
        given = [distance for _, distance in found]
        assert len(set(found)) == len(found) == ranked - (late if late_rows == "skip" else 0)
        assert set(found) <= set(exact)
        if late_rows == "last":
            assert ascending(given[: ranked - late]) and ascending(given[ranked - late :])
        else:
            assert ascending(given[turn if late_rows == "now" else 0 :])


@pytest.mark.test_points
def test_a_sort_serves_balls_rescans_and_null_queries(db):
    items, near = filled(db, "fitted")
    db.execute("SET LOCAL pfo.test_scan_memory = 1; SET LOCAL enable_seqscan = off")
    ball = f"SELECT id FROM items WHERE vec <~@ pfoball('{items.text(items.vectors[1])}', 0.5)"
    wanted = column(db, f"SELECT id FROM items WHERE {near} <= 0.5 ORDER BY ({near}) + 0")
    assert items.index in plan(db, ball)
    assert sorted(column(db, ball)) == sorted(wanted)
    assert column(db, f"{ball} ORDER BY {near}") == wanted

    lateral = """SELECT near.id FROM (SELECT vec FROM items WHERE id IN (1, 2, 3) OFFSET 0) o,
        LATERAL (SELECT id FROM items ORDER BY vec <~> o.vec LIMIT 1) near"""
    assert sorted(column(db, lateral)) == [1, 2, 3]
    blind = column(db, "SELECT id FROM items ORDER BY vec <~> (SELECT NULL::pfovec)")
    assert sorted(blind) == sorted(column(db, "SELECT id FROM items"))


@pytest.mark.test_points
def test_a_merge_overtakes_the_list_of_rows_to_sort(db, connect):
    items = Table(db, topics(3000)).fill("streamed")
    query = f"SELECT id FROM items ORDER BY vec <~> '{literal(items.vectors[0])}'"
    db.execute("SET enable_sort = off; SET pfo.test_scan_memory = 1")
    other = connect()
    with paused(other, db, "scan-cut", query, nth=2) as running:
        for _ in range(3):
            other.execute("INSERT INTO items SELECT -1, vec FROM items LIMIT 3000")
            other.execute("SELECT pfo_merge('items_pfo')")
    assert sorted(row for (row,) in running.result()) == list(range(3000))


@pytest.fixture(scope="module")
def measured(sandbox):
    if sandbox.variant == "sanitize" or not Path("/proc/self/status").exists():
        pytest.skip("needs /proc, and the server's own allocator")
    with sandbox.cluster({**SETTINGS, **QUIET, "enable_sort": "off", "work_mem": "1MB"}) as cluster:
        cluster.value("CREATE EXTENSION pfo")
        yield cluster


def growth(cluster, query, setup="SELECT"):
    """The query's one value, and the megabytes by which its backend grew at the peak."""
    with cluster.connect() as conn:
        conn.execute(f"LOAD 'pfo'; {setup}")
        if query.count("<~>") > 1:
            # Nothing less makes the planner take the index for two distances.
            conn.execute("SET seq_page_cost = 1e40; SET enable_incremental_sort = off")
            conn.execute("SET max_parallel_workers_per_gather = 0")
        before = kilobytes(conn.info.backend_pid, "VmSize")
        result = value(conn, query)
        assert last_scan(conn).heap_reads >= result, plan(conn, query)
        return result, (kilobytes(conn.info.backend_pid, "VmPeak") - before) / 1024


def many(cluster, rows, type, options):
    cluster.value(f"""
        DROP TABLE IF EXISTS many;
        CREATE UNLOGGED TABLE many AS SELECT n,
            ARRAY[hashint4(n), hashint4(-n), hashint4(n + 7777777)]::real[]::pfovec::{type} AS vec
            FROM generate_series(1, {rows}) n;
        CREATE INDEX ON many USING pfo (vec) WITH ({options})""")
    near = f"vec <~> '[1,2,3]'::pfovec::{type}"
    return {
        f"SELECT count(*) FROM (SELECT FROM many WHERE {where} ORDER BY {order}) s": count
        for where, order, count in (
            ("true", near, rows),
            ("n % 1000 = 0", near, rows // 1000),
            ("true", f"{near}, vec <~> '[3,2,1]'::pfovec::{type}", rows),
        )
    }


@pytest.mark.slow
def test_a_deep_scan_keeps_to_work_mem_and_20_mb(measured):
    for query, count in many(measured, 540_000, "pfovec", "fitted = off, tables = 1").items():
        found, megabytes = growth(measured, query)
        assert found == count
        assert megabytes < 1 + 20 + 3, query


@pytest.mark.slow
@pytest.mark.test_points
@pytest.mark.parametrize("type", ["pfovec", "pfosparse"])
def test_every_kind_keeps_to_a_lower_limit(measured, type):
    for query, count in many(measured, 120_000, type, f"flush_rows = {NEVER}").items():
        found, megabytes = growth(measured, query, "SET pfo.test_scan_memory = '1MB'")
        assert found == count
        assert megabytes < 1 + 3, query


@pytest.mark.parametrize(
    ("dims", "sort"), [(64, "off"), pytest.param(384, "on", marks=pytest.mark.slow)]
)
def test_many_partitions_take_little_memory(db, connect, dims, sort):
    db.execute(f"CREATE TABLE items (id int, vec pfovec({dims})) PARTITION BY RANGE (id)")
    db.execute(
        ";".join(
            f"CREATE UNLOGGED TABLE part{n} PARTITION OF items"
            f" FOR VALUES FROM ({100 * n}) TO ({100 * n + 100})"
            for n in range(300)
        )
    )
    vectors = topics(30_000, dims)
    copy_vectors(db, "items", vectors, np.arange(30_000))
    db.execute("CREATE INDEX ON items USING pfo (vec)" + "; ANALYZE items" * (sort == "on"))
    query = f"SELECT id FROM items ORDER BY vec <~> '{literal(vectors[0])}' LIMIT 10"
    fresh = connect()
    fresh.execute(f"BEGIN; SET LOCAL enable_sort = {sort}; DECLARE pages CURSOR FOR {query}")
    exact = np.argsort(distances(vectors, vectors[:1], "cosine")[0])[:10].tolist()
    assert column(fresh, "FETCH 10 pages") == exact
    assert value(fresh, MEMORY) < 25e6
    assert plan(fresh, query).count("Index Scan" if sort == "off" else "Exact Sort") == 300
