"""Queries that applications send, at default settings, judged by the pages that they touch."""

import numpy as np
import pytest
from vectors import ascending, column, literal, plan, value

from bench.load import copy_vectors

USED = "Index Scan using t_v_idx"


def create(server, name, rows, dims):
    """Topics of 500 rows, and tenants of 75 that lie within a topic."""
    rng = np.random.default_rng(0)
    vectors = np.sin(rng.random((rows // 500, dims)) * 1000).repeat(500, axis=0)
    server.value(f"CREATE DATABASE {name} TEMPLATE pfo_template")
    db = server.connect(name)
    db.prepare_threshold = None
    db.execute(f"""
        CREATE TABLE t (id int PRIMARY KEY, vec pfovec({dims}),
            tenant int GENERATED ALWAYS AS (id / 75) STORED,
            meta jsonb GENERATED ALWAYS AS (('{{"half": ' || id % 2 || '}}')::jsonb) STORED)""")
    vectors = (vectors + rng.random((rows, dims))).astype(np.float32)
    copy_vectors(db, "t", vectors, np.arange(rows))
    db.execute("ALTER TABLE t RENAME vec TO v; CREATE INDEX ON t (tenant)")
    db.execute("CREATE INDEX ON t USING pfo (v)")
    db.execute("VACUUM ANALYZE t")
    db.execute(f"""
        CREATE ROLE {name}_reader; GRANT SELECT ON t TO {name}_reader;
        CREATE TABLE members (tenant int); GRANT SELECT ON members TO {name}_reader;
        ALTER TABLE t ENABLE ROW LEVEL SECURITY""")
    yield db, f"(v <~> '{literal(vectors[7] + np.float32(0.01))}')"
    db.close()
    server.value(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(scope="module")
def narrow(server):
    yield from create(server, "narrow", 30_000, 384)


@pytest.fixture(scope="module")
def wide(server):
    """Its vectors are in TOAST."""
    yield from create(server, "wide", 20_000, 1536)


pytestmark = pytest.mark.slow


def pages(db, query, settings=""):
    with db.transaction(force_rollback=True):
        db.execute(settings)
        db.execute(query)
        node = value(db, f"EXPLAIN (ANALYZE, BUFFERS, FORMAT json) {query}")[0]["Plan"]
    return node["Shared Hit Blocks"] + node["Shared Read Blocks"]


def top(where, order, count=10):
    return f"SELECT id FROM t WHERE {where} ORDER BY {order} LIMIT {count}"


WITHOUT_PFO = "SET LOCAL enable_indexscan = off; SET LOCAL max_parallel_workers_per_gather = 0"


def ball(d, radius):
    return f"pfo_within(v, {d[7:-1]}, {radius})"


@pytest.mark.parametrize("order", ["1 - {d} DESC", "{d}, id", "round((-{d})::numeric, 4) DESC, id"])
def test_a_similarity_or_a_further_key_costs_what_a_distance_does(narrow, order):
    db, d = narrow
    query = top("true", order.format(d=d))
    assert USED in plan(db, query)
    assert pages(db, query) <= 1.5 * pages(db, top("true", d))


@pytest.mark.parametrize("where", ["{d} < 0.01", "1 - {d} > 0.99", "0.99 <= 1 / (1 + {d})"])
def test_a_threshold_stops_the_scan_as_a_ball_does(narrow, where):
    db, d = narrow
    query = top(where.format(d=d), d)
    assert column(db, query) == [7]
    plain = pages(db, top(ball(d, 0.01), d), "SET LOCAL pfo.planner = off")
    assert pages(db, query) <= plain + 10


def test_a_threshold_in_a_parameter_of_its_own(narrow):
    """Drivers that number each placeholder send the vector twice."""
    db, d = narrow
    statement = top("1 - (v <~> $1) > $2", "v <~> $3")
    db.execute(f"PREPARE twice(pfovec, float8, pfovec) AS {statement}")
    run = f"EXECUTE twice({d[7:-1]}, 0.99, {d[7:-1]})"
    generic = pages(db, run, "SET LOCAL plan_cache_mode = force_generic_plan")
    assert generic <= pages(db, top(ball(d, 0.01), d)) + 10


@pytest.mark.parametrize("limit", [10, "ALL"])
def test_a_ball_under_row_security(narrow, limit):
    db, d = narrow
    query = top(ball(d, 0.01), d, limit)
    policy = "CREATE POLICY most ON t USING (id % 10 > 0); SET LOCAL ROLE narrow_reader"
    assert pages(db, query, policy) <= pages(db, query) + 10


@pytest.mark.parametrize(
    "source",
    [
        "WITH q AS (SELECT v FROM t WHERE id = 7) SELECT t.id FROM t, q",
        "WITH q AS MATERIALIZED (SELECT v FROM t WHERE id = 7) SELECT t.id FROM t, q",
        "SELECT t.id FROM t JOIN t q ON q.id = 7 AND t.id <> q.id",
        "SELECT t.id FROM t, (SELECT v FROM t WHERE tenant = 0 LIMIT 1) q",
    ],
)
def test_a_query_vector_from_a_join(narrow, source):
    db, d = narrow
    query = f"{source} ORDER BY t.v <~> q.v LIMIT 10"
    assert USED in plan(db, query)
    assert pages(db, query) <= 2 * pages(db, top("true", d))


@pytest.mark.parametrize("where", ["tenant BETWEEN 300 AND 339", "tenant = 300", "id < 20"])
def test_a_filter_costs_no_more_than_its_btree(narrow, where):
    db, d = narrow
    query = top(where, d)
    assert len({*column(db, query)} & {*column(db, top(where, f"{d} + 0"))}) >= 9
    assert pages(db, query) <= pages(db, query, WITHOUT_PFO) + 15


def test_a_generic_plan_costs_what_a_custom_one_does(wide):
    db, d = wide
    db.execute(f"PREPARE listed(int[]) AS {top('tenant = ANY ($1)', d)}")
    custom, generic = (
        pages(db, "EXECUTE listed('{200}')", f"SET LOCAL plan_cache_mode = force_{kind}_plan")
        for kind in ("custom", "generic")
    )
    assert generic == custom <= pages(db, top("tenant = 200", d), WITHOUT_PFO) + 15


@pytest.mark.parametrize(
    "where", ["meta->>'half' = '0'", "meta->>'half' = '0' AND (meta->>'half')::int = 0"]
)
def test_a_filter_whose_estimate_is_a_guess(wide, where):
    db, d = wide
    query = top(where, d, 20)
    assert USED in plan(db, query)
    assert pages(db, query) <= 3 * pages(db, top("true", d, 20))


@pytest.mark.parametrize("by_policy", [False, True])
def test_a_filter_that_no_row_passes(wide, by_policy):
    """It costs the start of a search, and then a sequential scan."""
    db, d = wide
    policy = """
        CREATE POLICY own ON t USING (tenant IN (SELECT tenant FROM members));
        SET LOCAL ROLE wide_reader;"""
    settings = policy * by_policy
    query = top("true" if by_policy else "meta->>'half' = '2'", d)
    search = pages(db, top("true", d))
    assert pages(db, query, settings) <= search + 1.5 * pages(db, query, settings + WITHOUT_PFO)


@pytest.mark.parametrize("table", ["items", "parts", "items JOIN ids USING (id)"])
@pytest.mark.parametrize("where", ["{d} < 0.43", "id % 150 = 0"])
def test_a_short_answer_is_sorted_and_its_pages_add_up(db, table, where):
    """So few probes make many rows late."""
    vectors = np.random.default_rng(1).uniform(-1, 1, (12_000, 16)).astype(np.float32)
    db.execute("BEGIN; CREATE TABLE items (id int, vec pfovec(16))")
    copy_vectors(db, "items", vectors, np.arange(len(vectors)))
    db.execute("""
        CREATE TABLE ids AS SELECT id FROM items; ALTER TABLE ids ADD PRIMARY KEY (id);
        CREATE TABLE parts (LIKE items) PARTITION BY RANGE (id);
        CREATE TABLE part1 PARTITION OF parts FOR VALUES FROM (0) TO (6000);
        CREATE TABLE part2 PARTITION OF parts DEFAULT;
        INSERT INTO parts SELECT * FROM items;
        CREATE INDEX ON items USING pfo (vec); CREATE INDEX ON parts USING pfo (vec);
        ANALYZE; SET pfo.probes = 1; SET enable_sort = off; SET enable_seqscan = off""")
    late = 0
    for vector in vectors[:10]:
        d = f"(vec <~> '{literal(vector)}')"
        query = f"SELECT {d}, id FROM {table} WHERE {where.format(d=d)} ORDER BY 1"
        assert "Custom Scan" in plan(db, f"{query} LIMIT 100")
        whole = db.execute(f"{query} LIMIT 160").fetchall()
        assert ascending(whole) and 0 < len(whole) < 160
        parts = [db.execute(f"{query} LIMIT 8 OFFSET {n}").fetchall() for n in range(0, 160, 8)]
        assert all(map(ascending, parts))
        joined = [row for part in parts for row in part]
        assert sorted(joined) == whole
        late += joined != whole
    assert late > 0
