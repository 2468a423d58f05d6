"""Radius queries through the index: what they find, their order and their row estimate."""

import numpy as np
import pytest
from vectors import (
    FILLS,
    PGVECTOR_TYPES,
    RECALL,
    ROWS,
    Table,
    ascending,
    column,
    documents,
    last_scan,
    plan,
    split,
    topics,
    value,
    without_workers,
)

BASE, QUERIES = split(topics(ROWS + 40), 40)
FUNCTIONS = {"cosine": "pfo_within", "l2": "pfo_within_l2"}


def within(items, query, radius):
    return f"{FUNCTIONS[items.metric]}(vec, '{items.text(query)}', '{radius}')"


def radius_for(exact, rows):
    """A radius that holds about so many rows, and lies clear of any."""
    return np.unique(exact.round(9))[rows - 1 : rows + 1].mean()


def through_index(db, query):
    db.execute("SET enable_seqscan = off")
    assert "items_pfo" in plan(db, query)
    return column(db, query)


@pytest.mark.parametrize("how", FILLS)
@pytest.mark.parametrize(
    ("name", "metric"),
    [
        ("pfovec", "cosine"),
        ("pfovec", "l2"),
        ("real[]", "l2"),
        ("pfosparse", "cosine"),
        ("pfosparse", "l2"),
        pytest.param("vector", "cosine", marks=pytest.mark.pgvector),
    ],
)
def test_finds_rows_inside_and_none_outside(db, name, metric, how):
    if name in PGVECTOR_TYPES:
        db.execute("CREATE EXTENSION pfo_vector CASCADE")
    base, queries = split(documents(ROWS + 40), 40) if name == "pfosparse" else (BASE, QUERIES)
    items = Table(without_workers(db), base, metric, type=name).fill(how)
    exact = items.exact(queries)
    for rows, ordered in ((3, False), (30, True), (200, False), (200, True)):
        shares = []
        for query, own in zip(queries, exact, strict=True):
            radius = radius_for(own, rows)
            order = f"ORDER BY vec {items.operator} '{items.text(query)}'" if ordered else ""
            statement = f"SELECT id FROM items WHERE {within(items, query, radius)} {order}"
            found = through_index(db, statement)
            assert len(found) == len(set(found))
            assert (own[found] <= radius).all()
            assert not ordered or ascending(own[found].round(9))
            shares.append(len(found) / (own <= radius).sum())
        assert np.mean(shares) >= RECALL, (rows, ordered)
        assert last_scan(db).heap_reads < ROWS / 4


@pytest.mark.parametrize("metric", FUNCTIONS)
def test_edges_agree_with_a_seq_scan(db, metric):
    items = Table(db, BASE[:500], metric).fill("streamed")
    db.execute("INSERT INTO items VALUES (-1, NULL), (-2, %s)", [items.text(np.zeros(48))])
    on_the_edge = items.search(QUERIES[0])[-1][1]
    conditions = [within(items, QUERIES[0], r) for r in (on_the_edge, -1, 0, 2, 1e300, "Infinity")]
    conditions += [within(items, BASE[3], 0), within(items, np.zeros(48), 3)]
    conditions += [f"{FUNCTIONS[metric]}(vec, (SELECT NULL::pfovec), 1)"]
    for condition in conditions:
        query = f"SELECT id FROM items WHERE {condition}"
        wanted = column(db, f"SELECT id FROM items WHERE ({condition}) IS TRUE AND true = true")
        assert sorted(through_index(db, query)) == sorted(wanted), condition[-30:]


def test_two_balls_and_an_order_around_a_third_point(db):
    items = Table(db, BASE[:2000]).fill()
    exact = items.exact(QUERIES[:3])
    radii = [radius_for(own, 1000) for own in exact]
    inside = np.flatnonzero((exact[0] <= radii[0]) & (exact[1] <= radii[1]))
    where = f"{within(items, QUERIES[0], radii[0])} AND {within(items, QUERIES[1], radii[1])}"
    assert len(inside) > 20
    assert sorted(through_index(db, f"SELECT id FROM items WHERE {where}")) == inside.tolist()
    assert items.nearest(QUERIES[2], None, where) == sorted(inside, key=exact[2].__getitem__)


def test_join_on_a_radius(db):
    items = Table(db, BASE[:500], "l2").fill()
    radius = radius_for(items.exact(BASE[:1])[0], 10)
    query = f"SELECT count(*) FROM items a JOIN items b ON pfo_within_l2(b.vec, a.vec, {radius})"
    assert through_index(db, query) == [(items.exact(BASE[:500]) <= radius).sum()]


@pytest.mark.parametrize("metric", FUNCTIONS)
def test_row_estimate_follows_the_radius(db, metric):
    items = Table(db, BASE, metric).fill()
    db.execute("ANALYZE items")
    exact = items.exact(QUERIES[:1])[0]

    def planned(rows):
        query = f"SELECT id FROM items WHERE {within(items, QUERIES[0], radius_for(exact, rows))}"
        return value(db, f"EXPLAIN (FORMAT json) {query}")[0]["Plan"]

    small, half, most = planned(5), planned(ROWS // 2), planned(ROWS - 10)
    assert small["Plan Rows"] < ROWS / 15
    assert ROWS / 4 < half["Plan Rows"] < ROWS * 3 / 4 < most["Plan Rows"]
    assert (small["Node Type"], most["Node Type"]) == ("Index Scan", "Seq Scan")


def test_partitions_are_joined_in_pairs_on_a_radius_under_a_policy(make_cluster):
    """For such a join the planner copies each path that takes a value from the other side."""
    with make_cluster().connect() as db:
        for table, size in (("items", 4000), ("centres", 4)):
            db.execute(f"""
                CREATE TABLE {table} (id int, side int, vec pfovec(3)) PARTITION BY LIST (side);
                CREATE TABLE {table}0 PARTITION OF {table} FOR VALUES IN (0);
                CREATE TABLE {table}1 PARTITION OF {table} FOR VALUES IN (1);
                INSERT INTO {table} SELECT n, n % 2, ARRAY[sin(n), cos(2 * n), sin(3 * n)]
                    FROM generate_series(1, {size}) n""")
        db.execute("""
            CREATE INDEX ON items USING pfo (vec); ANALYZE items, centres;
            ALTER TABLE items ENABLE ROW LEVEL SECURITY;
            CREATE POLICY most ON items USING (id % 7 > 0);
            CREATE ROLE reader; GRANT SELECT ON items, centres TO reader; SET ROLE reader""")
        query = """SELECT c.id, i.id FROM centres c
            JOIN items i ON i.side = c.side AND pfo_within(i.vec, c.vec, 0.0001) ORDER BY 1, 2"""
        db.execute("SET enable_indexscan = off")
        wanted = db.execute(query).fetchall()
        db.execute("RESET enable_indexscan; SET enable_partitionwise_join = on")
        assert wanted and db.execute(query).fetchall() == wanted
