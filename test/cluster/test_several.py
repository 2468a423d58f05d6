"""Rows with several vectors: by their best chunk, and by MaxSim."""

import math

import numpy as np
import psycopg
import pytest
from vectors import (
    FILLS,
    ascending,
    column,
    last_scan,
    literal,
    plan,
    share_found,
    topics,
    value,
    without_workers,
)

from bench.documents import Documents

ROWS = 2500
ORDERED = "SELECT id, vecs <~> {query} d FROM docs WHERE {where} ORDER BY d LIMIT {limit}"


def documents(rows, most, dims=32):
    """Each document's vectors lie around two or three points of its own."""
    rng = np.random.default_rng(0)
    points = topics(3 * rows, dims).reshape(rows, 3, dims)
    chosen = (each[rng.integers(3, size=rng.integers(1, most + 1))] for each in points)
    return [each + np.float32(0.1) * rng.standard_normal(each.shape, np.float32) for each in chosen]


def text(vectors):
    return "{" + ",".join(f'"{literal(vector)}"' for vector in vectors) + "}"


def fill(conn, rows, how="streamed", element="pfovec"):
    """The column `kind` is in the index."""
    conn.execute(f"CREATE TABLE docs (id int, kind int, vecs {element}[])")
    flush_rows = max(16, sum(map(len, rows)) * 2 // 13)
    create = f"CREATE INDEX docs_pfo ON docs USING pfo (vecs, kind) WITH (flush_rows={flush_rows})"
    if how == "streamed":
        conn.execute(create)
    with conn.cursor().copy("COPY docs FROM STDIN") as copy:
        for number, vectors in enumerate(rows):
            copy.write_row((number, number % 5, text(vectors)))
    if how == "built":
        conn.execute(create)
    conn.execute("ANALYZE docs (id, kind)")


def search(conn, query, where="true", limit=10):
    statement = ORDERED.format(query=query, where=where, limit=limit)
    assert "docs_pfo" in plan(conn, statement)
    return conn.execute(statement).fetchall()


def recall(conn, rows, queries, where="true", element="pfovec"):
    """A query of one vector is given as that vector. Also checks each distance."""
    wanted = column(conn, f"SELECT id FROM docs WHERE {where}")
    shares = []
    for query, own in zip(queries, Documents("", rows, queries).distances(), strict=True):
        exact = np.full(len(rows), np.inf)
        exact[wanted] = own[wanted]
        given = f"'{literal(query[0])}'::{element}" if len(query) == 1 else f"'{text(query)}'"
        ids, found = map(list, zip(*search(conn, given, where), strict=True))
        assert found == pytest.approx(exact[ids], abs=1e-4)
        shares.append(share_found(ids, exact, 10))
    return np.mean(shares)


@pytest.mark.parametrize("how", FILLS)
@pytest.mark.parametrize("element", ["pfovec", pytest.param("vector", marks=pytest.mark.pgvector)])
def test_recall(db, element, how):
    if element == "vector":
        db.execute("CREATE EXTENSION pfo_vector CASCADE")
    rows = documents(ROWS + 40, 12)
    rows, held = rows[:ROWS], rows[ROWS:]
    fill(without_workers(db), rows, how, element)
    for where in ("true", "kind = 3"):
        assert recall(db, rows, [each[:1] for each in held], where, element) >= 0.95
        assert last_scan(db).heap_reads < 50
        assert recall(db, rows, [each for each in held if len(each) > 1], where, element) >= 0.9
        assert last_scan(db).heap_reads < ROWS / 10
        vectors = next(len(each) for each in reversed(held) if len(each) > 1)
        assert where != "true" or last_scan(db).buckets < 90 * vectors
    assert value(db, "SELECT pfo_recall('docs_pfo', 10, 200)") >= 0.9
    db.execute("SELECT pfo_check('docs_pfo')")


@pytest.mark.slow
def test_large_rows_do_not_fill_a_scans_memory(db):
    """Each takes 400 kB, as a page under ColPali does."""
    db.execute("""
        CREATE TABLE docs AS SELECT id, ARRAY(
            SELECT (ARRAY[sin(id), cos(id), sin(n), cos(n)] || array_fill(0, '{3996}'))::pfovec
            FROM generate_series(1, 25) n) AS vecs FROM generate_series(1, 250) id;
        CREATE INDEX docs_pfo ON docs USING pfo (vecs);
        SET enable_seqscan = off""")
    assert len(search(db, "(SELECT vecs[1:2] FROM docs WHERE id = 1)")) == 10
    assert last_scan(db).heap_reads < 200


@pytest.mark.test_points
def test_a_sort_of_the_rest_passes_over_entries_marked_in_the_journal(db):
    rows = documents(600, 3, 8)
    fill(db, rows, "built")
    db.execute("ALTER INDEX docs_pfo SET (flush_rows = 100000)")
    db.execute("INSERT INTO docs SELECT id + 600, kind, vecs FROM docs")
    db.execute("DELETE FROM docs WHERE id >= 600; SET pfo.test_points = 'flush-sealed=error'")
    db.execute("VACUUM docs")
    db.execute("SET enable_seqscan = off; SET enable_sort = off; SET pfo.planner = off")
    assert len(search(db, f"'{text(rows[0][:1] * np.ones((2, 1)))}'", limit="ALL")) == 600


@pytest.mark.slow
def test_rows_and_queries_of_hundreds_of_vectors(db):
    rows = documents(310, 400, 16)
    rows, held = rows[:300], rows[300:]
    fill(without_workers(db), rows)
    assert recall(db, rows, [each[:1] for each in rows[:30] + held]) >= 0.95
    assert recall(db, rows, held) >= 0.9
    db.execute("SELECT pfo_check('docs_pfo')")


@pytest.mark.parametrize("count", [100, 1500])
def test_each_row_comes_once_and_those_with_no_vector_last(db, count):
    rows = documents(count, 12, 4)
    rows[5] = np.vstack([np.zeros((2, 4)), rows[5]])
    fill(db, rows)
    db.execute("""INSERT INTO docs VALUES (-1, 0, '{}'), (-2, 0, '{"[0,0,0,0]"}'), (-3, 0, NULL);
        DELETE FROM docs WHERE id % 10 = 9; SET enable_sort = off; SET enable_seqscan = off""")
    db.execute("VACUUM docs")
    expected = sorted(column(db, "SELECT id FROM docs"))
    for query in (rows[5][2:3], rows[5], np.vstack(rows[:20])):
        ids, found = zip(*search(db, f"'{text(query)}'", limit="ALL"), strict=True)
        assert sorted(ids) == expected
        assert set(ids[-3:-1]) == {-1, -2} and ids[-1] == -3
        assert all(map(math.isnan, found[-3:-1]))
        assert count > 100 or ascending(found[:-3])
    for nothing in ("'{}'", "'[0,0,0,0]'::pfovec", "(SELECT NULL::pfovec)"):
        assert sorted(row for row, _ in search(db, nothing, limit="ALL")) == expected
    db.execute("SELECT pfo_check('docs_pfo')")


def test_an_empty_array_does_not_give_an_index_its_size(db):
    db.execute("""CREATE TABLE docs AS SELECT 1 id, '{}'::pfovec[] vecs;
        CREATE INDEX docs_pfo ON docs USING pfo (vecs); SET enable_sort = off;
        INSERT INTO docs VALUES (2, '{}'), (3, '{"[1,2]"}'), (4, '{}')""")
    assert search(db, "'[1,2]'::pfovec", limit=1) == [(3, 0)]
    db.execute("SELECT pfo_check('docs_pfo')")


def test_the_distance(db):
    row = """'{"[1,0]","[0,0]","[0,2]","[-3,0.7]"}'::pfovec[]"""
    assert value(db, f"""SELECT {row} <~> '{{"[5,0]","[0,-1]","[0,0]"}}'""") == 1
    assert value(db, f"SELECT ({row} <~> q) = ('[-3,0.7]' <~> q) FROM CAST('[-1,0.1]' AS pfovec) q")


@pytest.mark.parametrize(
    ("vectors", "message"),
    [
        ('{"[1,2]",NULL}', "must not contain NULL"),
        ('{"[1,2]","[1,2,3]"}', "element 2 has 3"),
        ('{{"[1,2]"},{"[1,2]"}}', "must be flat"),
        ('{"[1,2,3]"}', "dimensions"),
    ],
)
def test_a_bad_array_is_refused(db, vectors, message):
    fill(db, documents(20, 3, 2))
    db.execute("SET enable_sort = off")
    for statement in (
        "INSERT INTO docs (vecs) VALUES (%s)",
        "SELECT id FROM docs ORDER BY vecs <~> %s LIMIT 1",
        "SELECT %s::pfovec[] <~> vecs FROM docs",
    ):
        with pytest.raises(psycopg.DataError, match=message):
            db.execute(statement, [vectors])
    db.execute("SELECT pfo_check('docs_pfo')")


@pytest.mark.parametrize(("indexed", "stored"), [(2, 3), (3, 2)])
def test_the_check_counts_a_rows_entries(db, indexed, stored):
    define = """CREATE OR REPLACE FUNCTION first(vecs pfovec[]) RETURNS pfovec[] IMMUTABLE
        LANGUAGE plpgsql AS 'BEGIN RETURN vecs[:{}]; END'"""
    db.execute(define.format(indexed))
    db.execute("""CREATE TABLE docs AS SELECT '{"[1]","[2]","[3]"}'::pfovec[] vecs;
        CREATE INDEX docs_pfo ON docs USING pfo (first(vecs)); SELECT pfo_check('docs_pfo')""")
    db.execute(define.format(stored))
    with pytest.raises(psycopg.errors.IndexCorrupted, match=f"{indexed} entries for {stored}"):
        db.execute("SELECT pfo_check('docs_pfo')")


@pytest.mark.parametrize("count", [1, 3])
def test_the_planners_shapes_give_the_rows_of_a_sort(db, count):
    rows = documents(300, 6, 4)
    rows[5] = np.vstack([np.zeros((1, 4)), rows[5]])
    fill(db, rows)
    db.execute("INSERT INTO docs VALUES (-1, 0, '{}'), (-2, 0, NULL)")
    distance = f"(vecs <~> '{text(np.vstack(rows[:3])[:count])}')"
    for shape in (
        "ORDER BY 1 - {d} DESC",
        "ORDER BY {d}, id",
        f"WHERE {{d}} < {0.1 * count} AND kind IN (1, 2) ORDER BY {{d}}",
    ):
        statement = f"SELECT id FROM docs {shape} LIMIT 8"
        exact = column(db, statement.format(d=f"({distance} + 0)"))
        assert "docs_pfo" in plan(db, statement.format(d=distance))
        assert column(db, statement.format(d=distance)) == exact != []
