"""What the executor demands of a scan: visibility, rescans, locks and filters tested early."""

import numpy as np
import pytest
from psycopg import errors
from vectors import (
    FILLS,
    ROWS,
    Table,
    column,
    documents,
    last_scan,
    literal,
    plan,
    split,
    topics,
    value,
)

BASE, QUERIES = split(topics(ROWS + 100))
NEAR = f"vec <~> '{literal(QUERIES[0])}'"


@pytest.fixture
def items(db):
    return Table(db, BASE).fill()


def test_hot_chains(db):
    items = Table(db, BASE[:500])
    db.execute("ALTER TABLE items SET (fillfactor = 20)")
    items.fill()
    before = items.search(QUERIES[0], None)
    for turn in range(3):
        db.execute("UPDATE items SET note = %s", [turn])
        assert items.search(QUERIES[0], None) == before
    assert items.info().entries == 500, "the updates were not heap-only"
    db.execute("VACUUM items")
    assert items.search(QUERIES[0], None) == before
    assert column(db, f"SELECT note FROM items ORDER BY {NEAR} LIMIT 3") == [2, 2, 2]
    items.check()


def test_scan_goes_by_its_mvcc_snapshot(db, connect):
    items = Table(db, BASE[:1000]).fill()
    other = connect()
    db.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")
    before = items.search(QUERIES[0])
    other.execute("DELETE FROM items WHERE id = %s", [before[0][0]])
    other.execute("UPDATE items SET vec = %s WHERE id = %s", [literal(QUERIES[1]), before[1][0]])
    other.execute("INSERT INTO items VALUES (-1, %s)", [literal(QUERIES[0])])
    other.execute("VACUUM items")
    other.execute("SELECT pfo_merge('items_pfo')")
    assert items.search(QUERIES[0]) == before
    db.execute("COMMIT")
    assert items.nearest(QUERIES[0], 9) == [-1] + [row for row, _ in before[2:]]


@pytest.mark.parametrize("how", FILLS)
def test_cursor_outlives_flush_and_merge(db, connect, how):
    items = Table(db, BASE).fill(how)
    other = connect()
    db.execute("BEGIN; SET LOCAL enable_sort = off")
    db.execute(f"DECLARE pages CURSOR FOR SELECT id FROM items ORDER BY {NEAR}")
    ids = []
    for _ in range(3):
        ids += column(db, "FETCH 300 pages")
        other.execute("INSERT INTO items SELECT -1, vec FROM items LIMIT 500")
        other.execute("SELECT pfo_merge('items_pfo')")
    ids += column(db, "FETCH ALL pages")
    assert sorted(ids) == list(range(ROWS))
    assert last_scan(db).cuts > 1
    items.check()


@pytest.mark.parametrize("vectors", [topics(300, 1000), documents(300, terms=900)], ids=type)
def test_toasted_rows_get_their_own_distances(db, vectors):
    """The executor computes each distance again, from a value that the scan has detoasted."""
    items = Table(db, vectors).fill()
    first, second = items.text(vectors[0]), items.text(vectors[1])
    columns = f"SELECT id, {items.distance}, {items.distance}, vec::text FROM items"
    wanted = db.execute(f"{columns} ORDER BY ({items.distance}) + 0", [first, second, first])
    wanted = wanted.fetchall()
    db.execute("SET enable_sort = off")
    found = db.execute(f"{columns} ORDER BY {items.distance}", [first, second, first])
    assert found.fetchall() == wanted
    assert last_scan(db).heap_reads == 300


def test_lateral_join_answers_each_outer_row(db, items):
    query = """
        SELECT array_agg(near.id ORDER BY near.distance) FROM items o, LATERAL (
            SELECT id, vec <~> o.vec AS distance FROM items WHERE id <> o.id ORDER BY 2 LIMIT 5
        ) near WHERE o.id < 20 GROUP BY o.id ORDER BY o.id"""
    assert "items_pfo" in plan(db, query)
    assert column(db, query) == [items.nearest(BASE[row], 5, f"id <> {row}") for row in range(20)]


@pytest.mark.slow
def test_lateral_join_has_flat_memory(db):
    Table(db, topics(100, 8)).fill()
    db.execute("""
        CREATE FUNCTION memory() RETURNS numeric LANGUAGE sql VOLATILE
        RETURN (SELECT sum(total_bytes) FROM pg_backend_memory_contexts)""")
    db.execute("SET enable_sort = off")
    query = """
        SELECT memory() FROM generate_series(1, 100000) n, LATERAL (
            SELECT id FROM items ORDER BY vec <~> ARRAY[n, 1, 2, 3, 4, 5, 6, -n]::pfovec LIMIT 1
        ) near WHERE n + 0 * near.id IN (500, 1000, 100000)"""
    assert "items_pfo" in plan(db, query)
    _, early, late = column(db, query)
    assert late - early < 100_000


def test_an_index_expression_leaves_no_memory_behind(db):
    """The expression takes 64 kB for each row."""
    Table(db, topics(500, 8)).load()
    wasteful = "((array_fill(0::real, '{16000}') || vec::real[])[16001:])"
    db.execute(f"CREATE INDEX ON items USING pfo ({wasteful})")
    db.execute("BEGIN; SET LOCAL enable_sort = off")
    db.execute(
        f"DECLARE pages CURSOR FOR SELECT id FROM items ORDER BY {wasteful} <~> %s",
        [[1.0] * 8],
    )
    memory = "SELECT sum(total_bytes) FROM pg_backend_memory_contexts"
    before = value(db, memory)
    assert len(column(db, "FETCH 499 pages")) == 499
    assert value(db, memory) - before < 2**21
    db.execute("CLOSE pages")
    assert last_scan(db).heap_reads >= 499


def test_serializable_sees_write_skew(db, connect, items):
    other = connect()
    for conn in (db, other):
        conn.execute("BEGIN ISOLATION LEVEL SERIALIZABLE")
        conn.execute(f"SELECT id FROM items ORDER BY {NEAR} LIMIT 1")
    locked = "SELECT locktype FROM pg_locks WHERE mode = 'SIReadLock' AND relation = %s::regclass"
    assert column(db, locked, [items.index]) == ["relation"] * 2
    with pytest.raises(errors.SerializationFailure):
        for conn in (db, other):
            conn.execute("INSERT INTO items VALUES (-1, %s)", [literal(QUERIES[0])])
        for conn in (db, other):
            conn.execute("COMMIT")


def test_skip_locked(db, connect, items):
    query = f"SELECT id FROM items ORDER BY {NEAR} LIMIT 5 FOR UPDATE SKIP LOCKED"
    db.execute("BEGIN")
    assert column(db, query) + column(connect(), query) == items.nearest(QUERIES[0])


@pytest.fixture(params=["on", "off"])
def planner(request, db):
    db.execute(f"SET pfo.planner = {request.param}")
    return request.param


def analyzed_scan(db, where):
    """The index scan's node in EXPLAIN ANALYZE."""
    db.execute("SET enable_sort = off; SET enable_seqscan = off")
    query = f"SELECT id FROM items WHERE {where} ORDER BY {NEAR} LIMIT 10"
    node = value(db, f"EXPLAIN (ANALYZE, FORMAT json) {query}")[0]["Plan"]
    while node.get("Index Name") != "items_pfo":
        node = node["Plans"][-1]
    return node


def test_plain_filter_is_tested_before_the_distance(db, items, planner):
    node = analyzed_scan(db, "id % 50 = 0")
    scan = last_scan(db)
    assert node["Actual Rows"] == 10
    assert node["Rows Removed by Filter"] == scan.filtered > 100
    assert 10 <= scan.heap_reads - scan.filtered < 20


def test_volatile_filter_runs_once_for_a_row(db, items, planner):
    db.execute("CREATE SEQUENCE calls")
    node = analyzed_scan(db, "nextval('calls') % 5 = 0")
    assert value(db, "SELECT currval('calls')") == 50
    assert (node["Actual Rows"], node["Rows Removed by Filter"]) == (10, 40)
    assert last_scan(db).filtered == 0


def test_a_volatile_subplan_runs_once_for_a_row(db, items, planner):
    db.execute("CREATE SEQUENCE calls")
    analyzed_scan(db, "(SELECT nextval('calls') + 0 * id) % 5 = 0")
    assert value(db, "SELECT currval('calls')") == 50


def test_subplan_runs_once_for_a_row(db, items):
    db.execute("SET pfo.planner = off")
    node = analyzed_scan(db, "(SELECT count(*) FROM generate_series(1, id % 5)) = 0")
    assert node["Plans"][0]["Actual Loops"] == 10 + node["Rows Removed by Filter"]
    assert last_scan(db).filtered == 0


def test_filter_sees_the_whole_row(db, items):
    db.execute("ALTER TABLE items DROP note, ADD added int DEFAULT 7")
    where = "added = 7 AND tableoid = 'items'::regclass AND to_jsonb(items) ->> 'id' LIKE '%3'"
    found = items.nearest(QUERIES[0], where=where)
    assert last_scan(db).filtered > 0
    assert found == items.nearest(QUERIES[0], where="id % 10 = 3")


def test_filter_that_scans_the_same_index(db):
    items = Table(db, BASE[:300]).fill()
    db.execute("""
        CREATE FUNCTION neighbour(pfovec) RETURNS int LANGUAGE plpgsql STABLE AS
        'BEGIN RETURN (SELECT id FROM items WHERE id >= 0 ORDER BY vec <~> $1 OFFSET 1 LIMIT 1);
        END'
        SET enable_sort = off""")
    neighbours = np.argsort(items.exact(BASE[:300]))[:, 1]
    order = np.argsort(items.exact(QUERIES[:1])[0])
    wanted = order[neighbours[order] % 2 == 0][:10].tolist()
    assert items.nearest(QUERIES[0], where="neighbour(vec) % 2 = 0") == wanted


def test_query_of_another_size(items):
    with pytest.raises(errors.DataException, match=r"\b3\b.*\b48\b|\b48\b.*\b3\b"):
        items.search(np.ones(3))
