"""When the planner takes the index, when it must not, and the answers of unusual plans."""

import numpy as np
import pytest
from points import blocked_by, in_background
from psycopg import sql
from vectors import (
    RECALL,
    ROWS,
    Table,
    ascending,
    column,
    distances,
    last_scan,
    literal,
    plan,
    share_found,
    split,
    topics,
    value,
    without_workers,
)

from tools.harness import wait_until

BASE, QUERIES = split(topics(ROWS + 100))
NEAR = f"vec <~> '{literal(QUERIES[0])}'"
USED = "Index Scan using items_pfo"


@pytest.fixture
def items(db):
    return Table(db, BASE).fill()


@pytest.mark.parametrize("dims", [3, 48, 768])
@pytest.mark.parametrize("analyzed", [False, True])
def test_limit_picks_the_index(db, dims, analyzed):
    vectors = topics(2000, dims)
    Table(db, vectors).create_index().load()
    if analyzed:
        db.execute("ANALYZE items")
    query = f"SELECT id FROM items ORDER BY vec <~> '{literal(vectors[0])}'"
    assert USED in plan(db, f"{query} LIMIT 10")
    assert USED not in plan(db, query)


def test_prepared_statement_keeps_the_index(db, items):
    db.execute("PREPARE near(pfovec) AS SELECT id FROM items ORDER BY vec <~> $1 LIMIT 10")
    for query in QUERIES[:8]:
        run = f"EXECUTE near('{literal(query)}')"
        assert USED in plan(db, run)
        assert column(db, run) == items.nearest(query)
    db.execute("SET plan_cache_mode = force_generic_plan")
    assert USED in plan(db, run)


def test_generic_limit_and_streaming_cursor_keep_the_index(db, items):
    """Both are planned for a tenth of the rows."""
    db.execute("SET plan_cache_mode = force_generic_plan")
    db.execute(f"PREPARE near(int) AS SELECT id FROM items ORDER BY {NEAR} LIMIT $1")
    assert USED in plan(db, "EXECUTE near(10)")
    cursor = f"DECLARE pages CURSOR FOR SELECT id FROM items ORDER BY {NEAR}"
    assert USED not in plan(db, cursor)
    db.execute("SET pfo.late_rows = now")
    assert USED in plan(db, cursor)


def test_query_from_a_subquery(db, items):
    query = "SELECT id FROM items ORDER BY vec <~> (SELECT vec FROM items WHERE id = 5) LIMIT 10"
    assert USED in plan(db, query)
    assert column(db, query) == items.nearest(BASE[5])


@pytest.mark.parametrize("name", ["pfovec", "real[]"])
def test_plain_list_as_the_query(db, name):
    items = Table(db, BASE, type=name).fill()
    query = "SELECT id FROM items ORDER BY vec <~> %s LIMIT 10"
    assert USED in plan(db, query, [QUERIES[0].tolist()])
    assert column(db, query, [QUERIES[0].tolist()]) == items.nearest(QUERIES[0])


def test_primary_key_filter_takes_the_btree(db, items):
    db.execute("ALTER TABLE items ADD PRIMARY KEY (id)")
    for condition in ("id = 5", "id IN (1, 2, 3)", "id BETWEEN 100 AND 130"):
        chosen = plan(db, f"SELECT id FROM items WHERE {condition} ORDER BY {NEAR} LIMIT 10")
        assert "items_pkey" in chosen and USED not in chosen


@pytest.mark.parametrize(("where", "count"), [("true", ROWS + 1), ("id < 100", 100)])
def test_count_with_other_scans_disabled(db, where, count):
    items = Table(db, BASE).load()
    db.execute("INSERT INTO items (id) VALUES (%s)", [ROWS])
    items.create_index(where)
    db.execute("VACUUM ANALYZE items")
    db.execute("SET enable_seqscan = off")
    query = f"SELECT count(*) FROM items WHERE {where}"
    assert "items_pfo" not in plan(db, query)
    assert value(db, query) == count


def test_index_only_scan_counts_a_ball(db, items):
    db.execute("VACUUM items")
    db.execute("SET enable_seqscan = off")
    query = f"SELECT count(*) FROM items WHERE pfo_within(vec, '{literal(BASE[0])}', 2)"
    assert "items_pfo" in plan(db, query)
    assert value(db, query) == ROWS


def test_two_distances(db):
    # Scaling by two keeps a cosine distance to the bit, so rows tie in pairs.
    Table(db, np.vstack([BASE[:300], BASE[:300] * 2])).fill()
    query = f"SELECT id FROM items ORDER BY {NEAR}, vec <~> '{literal(QUERIES[1])}', id LIMIT 50"
    wanted = column(db, query.replace(NEAR, f"({NEAR}) + 0"))
    assert column(db, query) == wanted
    db.execute("SET enable_seqscan = off; SET enable_sort = off")
    assert column(db, query) == wanted
    assert set(column(db, query.replace(", id LIMIT", " LIMIT"))) == set(wanted)


def test_descending_order_is_a_sort(db, items):
    farthest = column(db, f"SELECT id FROM items ORDER BY {NEAR} DESC LIMIT 5")
    assert farthest == np.argsort(-items.exact(QUERIES[:1])[0])[:5].tolist()


def test_scroll_and_held_cursors(db, items):
    wanted = items.nearest(QUERIES[0], 20)
    db.execute(
        f"DECLARE pages SCROLL CURSOR WITH HOLD FOR SELECT id FROM items ORDER BY {NEAR} LIMIT 20"
    )
    assert column(db, "FETCH 20 pages") == wanted
    assert column(db, "FETCH BACKWARD 5 pages") == wanted[-2:-7:-1]


@pytest.fixture
def parts(db):
    """Three partitions, each with every vector of its own twice."""
    vectors = topics(3 * ROWS // 2, 32)
    Table(without_workers(db), vectors, name="source").load()
    db.execute("CREATE TABLE parts (id int, vec pfovec(32)) PARTITION BY HASH (id)")
    for part in range(3):
        bounds = sql.SQL("FOR VALUES WITH (MODULUS 3, REMAINDER {})").format(part).as_string()
        db.execute(f"CREATE TABLE part{part} PARTITION OF parts {bounds}")
    db.execute("INSERT INTO parts SELECT id + %s, vec FROM source", [len(vectors)])
    db.execute("CREATE INDEX parts_pfo ON parts USING pfo (vec)")
    db.execute("INSERT INTO parts SELECT id, vec FROM source; ANALYZE parts")
    db.execute("SELECT pfo_check('parts_pfo')")
    return np.vstack([vectors, vectors])


def test_partitions_are_merged_in_order(db, parts):
    query = "SELECT id, vec <~> %s::pfovec AS distance FROM parts ORDER BY distance"
    queries = parts[:40] + np.float32(0.1)
    chosen = plan(db, f"{query} LIMIT 20", [literal(queries[0])])
    assert "Merge Append" in chosen and chosen.count("Index Scan") == 3
    shares = []
    for vector, exact in zip(queries, distances(parts, queries, "cosine"), strict=True):
        ids, found = zip(*db.execute(f"{query} LIMIT 20", [literal(vector)]), strict=True)
        assert ascending(found)
        shares.append(share_found(list(ids), exact, 20))
    assert np.mean(shares) >= RECALL

    tied = db.execute(f"{query}, id LIMIT 50", [literal(queries[0])]).fetchall()
    assert len(tied) == 50 and ascending([(distance, row) for row, distance in tied])
    if db.info.server_version >= 170000:
        assert "Index Scan" in plan(db, f"{query}, id LIMIT 50", [literal(queries[0])])


def test_partial_index(db):
    items = Table(without_workers(db), topics(2 * ROWS)).load(range(ROWS))
    items.create_index("id % 4 <> 0", flush_rows=2000).load(range(ROWS, 2 * ROWS))
    assert items.info().entries == 2 * ROWS * 3 // 4
    assert items.recall(items.vectors[:400:4], where="id % 4 <> 0") >= RECALL
    assert USED not in plan(db, f"SELECT id FROM items ORDER BY {NEAR} LIMIT 10")
    items.check()


@pytest.mark.parametrize(
    "expression", ["(vec[1:16]::pfovec(16))", "(vec[1:16]::pfovec)", "(vec[1:16])"]
)
def test_expression_index(db, expression):
    items = Table(without_workers(db), BASE, type="real[]").load(range(ROWS // 2))
    db.execute(f"CREATE INDEX items_pfo ON items USING pfo ({expression})")
    items.load(range(ROWS // 2, ROWS)).check()
    query = f"SELECT id FROM items ORDER BY {expression} <~> %s LIMIT 10"
    shares = []
    for vector, exact in zip(
        QUERIES[:, :16], distances(BASE[:, :16], QUERIES[:, :16], "cosine"), strict=True
    ):
        shares.append(share_found(column(db, query, [vector.tolist()]), exact, 10))
    assert np.mean(shares) >= RECALL
    assert 10 <= last_scan(db).heap_reads < 100


def test_installing_pfo_leaves_array_comparisons_alone(db):
    assert value(db, "SELECT ARRAY[1] = ARRAY[1] AND ARRAY[1.5]::real[] < ARRAY[2]::real[]")


@pytest.mark.pgvector
def test_pgvector_index_is_still_used(db):
    db.execute("CREATE EXTENSION pfo_vector CASCADE")
    Table(db, BASE[:500], type="vector").load()
    db.execute("CREATE INDEX theirs ON items USING hnsw (vec vector_l2_ops)")
    db.execute("SET enable_sort = off")
    query = f"SELECT id FROM items ORDER BY vec <-> '{literal(BASE[3])}' LIMIT 1"
    assert "Index Scan using theirs" in plan(db, query)
    assert value(db, query) == 3


def test_exact_forms_stay_exact(db, items):
    for query in (
        f"SELECT id FROM items ORDER BY ({NEAR}) + 0 LIMIT 10",
        f"SELECT id FROM items ORDER BY 1 - (({NEAR}) + 0) DESC LIMIT 10",
        f"SELECT id FROM items WHERE {NEAR} <= 0.3",
        f"SELECT id FROM items WHERE {NEAR} <= 0.3 ORDER BY id LIMIT 10",
        f"SELECT id FROM items WHERE {NEAR} > 0.3 ORDER BY {NEAR}",
        f"SELECT id FROM items ORDER BY 1 - ({NEAR}) LIMIT 10",
        f"SELECT id FROM items ORDER BY ({NEAR}) * id LIMIT 10",
        f"SELECT {NEAR}, id FROM items EXCEPT SELECT {NEAR}, id FROM items WHERE {NEAR} < 0.3",
        f"SELECT max(1 - ({NEAR})) FROM items",
        "SELECT i.id FROM items i, items q WHERE q.id = 5 ORDER BY i.vec <~> q.vec LIMIT 10",
    ):
        assert "items_pfo" not in plan(db, query), query


def test_the_plan_node_serves_a_first_query_and_can_be_turned_off(db, connect, items):
    similar = f"SELECT id FROM items ORDER BY 1 - ({NEAR}) DESC LIMIT 10"
    assert USED in plan(connect(), similar)
    db.execute("SET pfo.planner = off")
    assert USED not in plan(db, similar)
    plain = plan(db, f"SELECT id FROM items ORDER BY {NEAR} LIMIT 10")
    assert USED in plain and "Custom Scan" not in plain


@pytest.mark.parametrize("change", ["note = 1", "vec = vec * -1", "id = id"])
def test_for_update_tests_a_changed_row_again(db, connect, items, change):
    nearest = items.nearest(QUERIES[0], 4)
    query = f"""SELECT id, {NEAR} FROM items WHERE note IS NULL AND {NEAR} < 0.9
        ORDER BY 2 LIMIT 3 FOR UPDATE"""
    before = db.execute(query.replace("LIMIT 3", "LIMIT 4")).fetchall()
    assert "Custom Scan" in plan(db, query)
    writer = connect()
    with writer.transaction():
        writer.execute(f"UPDATE items SET {change} WHERE id = {nearest[0]}")
        running = in_background(lambda: db.execute(query).fetchall())
        wait_until(lambda: blocked_by(writer), "the query to wait for the row")
    assert running.result() == (before[:3] if change == "id = id" else before[1:])


@pytest.mark.pgvector
def test_the_shapes_on_a_column_of_pgvector(db):
    db.execute("CREATE EXTENSION pfo_vector CASCADE")
    items = Table(db, BASE, type="vector").fill()
    similarity = f"1 - (vec <=> '{literal(QUERIES[0])}')"
    query = f"SELECT id FROM items WHERE {similarity} > 0.5 ORDER BY {similarity} DESC, id LIMIT 5"
    assert USED in plan(db, query)
    assert column(db, query) == np.argsort(items.exact(QUERIES[:1])[0])[:5].tolist()


@pytest.mark.parametrize("limit", [0, 7, 3000])
def test_a_cursor_with_no_scroll_moves_both_ways_as_over_a_sort(db, limit):
    Table(db, BASE[:2500]).fill()
    query = f"SELECT id, {NEAR} FROM items ORDER BY 1 - {{}} DESC LIMIT {limit}"
    assert USED in plan(db, query.format(f"({NEAR})"))
    db.execute("BEGIN; SET LOCAL work_mem = '64kB'")
    db.execute(f"DECLARE ours CURSOR FOR {query.format(f'({NEAR})')}")
    db.execute(f"DECLARE sorted CURSOR FOR {query.format(f'(({NEAR}) + 0)')}")
    moves = [
        "3",
        "BACKWARD 1",
        "BACKWARD 5",
        "2",
        "RELATIVE 0",
        "ALL",
        "PRIOR",
        "9",
        "LAST",
        "FIRST",
    ]
    for move in [*moves, "BACKWARD ALL", "ABSOLUTE 5", *reversed(moves)]:
        ours, theirs = (
            db.execute(f"FETCH {move} {name}").fetchall() for name in ("ours", "sorted")
        )
        assert ours == theirs, move


def test_a_further_key_is_not_computed_for_rows_that_a_join_removes(db, items):
    db.execute("CREATE TABLE wanted AS SELECT id FROM items WHERE id % 2 = 1")
    db.execute("ALTER TABLE wanted ADD PRIMARY KEY (id); ANALYZE wanted")
    query = f"""SELECT i.id FROM items i JOIN wanted USING (id)
        ORDER BY round(({NEAR})::numeric, 2), 1 / (i.id % 2) LIMIT 10"""
    assert USED in plan(db, query)
    assert len(column(db, query)) == 10


def test_the_genetic_optimizer(db, items):
    db.execute("ALTER TABLE items ADD PRIMARY KEY (id); SET geqo_threshold = 2")
    query = """SELECT i.id FROM items i, items q, items other
        WHERE q.id = 5 AND other.id = i.id AND i.id <> q.id ORDER BY i.vec <~> q.vec LIMIT 1"""
    assert value(db, query) == items.nearest(BASE[5], 2)[1]


def test_a_limit_one_level_up_stops_a_wide_threshold(db, items):
    inner = f"SELECT id FROM items WHERE {NEAR} < 1.5 ORDER BY {NEAR}"
    assert len(column(db, f"SELECT * FROM ({inner}) near LIMIT 10")) == 10
    assert 10 <= last_scan(db).heap_reads < 50
