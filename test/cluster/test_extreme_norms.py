"""On pgvector's types the order is that of its operators, even where their floats give out."""

import numpy as np
import pytest
from vectors import column, plan, value

pytestmark = pytest.mark.pgvector

OPERATORS = {"cosine": "<=>", "l2": "<->", "ip": "<#>", "l1": "<+>"}
DIMS = 6

# Squares that vanish, are denormal, are ordinary, and overflow; then elements whose sums do.
SCALES = {
    "vector": (1e-42, 1e-25, 3e-23, 1e-21, 1, 1e19, 1e25, 3e38),
    "halfvec": (1e-7, 1e-4, 1, 6e4),
}
SCALES["sparsevec"] = SCALES["vector"]


def literals(rng, scales):
    rows = rng.uniform(-1, 1, (len(scales), DIMS)) * np.array(scales)[:, None]
    return [f"[{','.join(map(str, row))}]" for row in rows.astype(np.float32)]


def fill(conn, name, metric, rows):
    """A third of the rows each in the built snapshot, a flushed one and the journal."""
    conn.execute(f"DROP TABLE IF EXISTS items; CREATE TABLE items (id serial, vec {name}({DIMS}))")
    insert = f"INSERT INTO items (vec) SELECT unnest(%s::text[])::vector::{name}"
    conn.execute(insert, [rows[0::3]])
    conn.execute(f"CREATE INDEX items_vec ON items USING pfo (vec {name}_{metric}_ops)")
    conn.execute(insert, [rows[1::3]])
    conn.execute("SELECT pfo_flush('items_vec')")
    conn.execute(insert, [rows[2::3]])
    conn.execute("ANALYZE items; SELECT pfo_check('items_vec')")


def assert_as_a_sort(conn, name, metric, query):
    distance = f"vec {OPERATORS[metric]} '{query}'::vector::{name}"
    nearest = f"SELECT (({distance}) + 0)::text FROM items ORDER BY {distance} LIMIT 10"
    assert "items_vec" in plan(conn, nearest)
    exact = column(conn, nearest.replace(f"BY {distance}", f"BY ({distance}) + 0"))
    assert column(conn, nearest) == exact, query

    similar = "SELECT (1 - ({0}))::text FROM items ORDER BY 1 - ({0}) DESC LIMIT 10"
    found = column(conn, similar.format(distance))
    assert found == column(conn, similar.format(f"({distance}) + 0")), query

    if exact[0] not in ("NaN", "Infinity"):
        within = f"SELECT id FROM items WHERE {{0}} <= '{exact[0]}' ORDER BY {{0}}, id LIMIT 2000"
        found = column(conn, within.format(distance))
        assert found == column(conn, within.format(f"({distance}) + 0")), query


@pytest.fixture
def conn(db):
    db.execute("CREATE EXTENSION pfo_vector CASCADE; SET enable_seqscan = off")
    return db


@pytest.mark.parametrize("metric", OPERATORS)
@pytest.mark.parametrize("name", SCALES)
def test_a_small_index_gives_the_distances_of_a_sort(conn, name, metric):
    rng = np.random.default_rng(7)
    scales = SCALES[name]
    for scale in scales:
        # A few odd rows among ordinary ones, and then nothing but odd rows.
        for rows in ([1] * 600 + [scale] * 9, [scale] * 150):
            fill(conn, name, metric, literals(rng, rows))
            for query in literals(rng, [*scales, 1, 1, scale]):
                assert_as_a_sort(conn, name, metric, query)


def test_cosines_that_differ_by_less_than_their_rounding(conn):
    rng = np.random.default_rng(7)
    points = (rng.uniform(0.5, 1, DIMS) + rng.normal(0, 2e-4, (620, DIMS))).astype(np.float32)
    texts = [f"[{','.join(map(str, point))}]" for point in points]
    fill(conn, "vector", "cosine", texts[:600])
    for query in texts[600:]:
        assert_as_a_sort(conn, "vector", "cosine", query)


@pytest.mark.parametrize("name", ["vector", "sparsevec"])
def test_an_extreme_query_on_a_large_index_is_exact(conn, name):
    rng = np.random.default_rng(7)
    fill(conn, name, "cosine", literals(rng, [1] * 6000))
    for query in literals(rng, [3e-23, 1e-25, 2e19, 1e25]):
        assert_as_a_sort(conn, name, "cosine", query)


def test_sparse_rows_that_share_no_term_are_still_not_all_read(conn):
    conn.execute("""
        CREATE TABLE items AS
            SELECT format('{%s:1}/9000', n)::sparsevec AS vec FROM generate_series(1, 3000) n;
        CREATE INDEX ON items USING pfo (vec sparsevec_ip_ops);
        SELECT FROM items ORDER BY vec <#> '{5:1}/9000' LIMIT 10""")
    assert 10 <= value(conn, "SELECT heap_reads FROM pfo_last_scan()") < 100
