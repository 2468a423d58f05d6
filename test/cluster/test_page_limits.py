"""No query touches more than about twice the pages that it would with no pfo index."""

import random
import re

import numpy as np
import pytest
from unindexed import SLACK, database, page_limit, pages, rows, undone, without_pfo
from vectors import last_scan, literal, topics

from bench.load import copy_vectors

ROWS = 30_000
DIMS = 32
DOCS = 6000

# Pages stand for time, but a sort spends most of that on rows, which touches none. So a search for
# hundreds of rows may touch a page for so many rows that the sort would measure and compare.
SORTED_PER_PAGE = 5

VECTORS = topics(ROWS, DIMS, count=200)

# The same rows in a table for each: with an index on the vector alone, and with filter columns.
TABLES = {"bare": "vec", "listed": "vec, id, doc, tenant, tags"}


def vector(number):
    return f"'{literal(VECTORS[number])}'::pfovec"


def distance(number=1):
    return f"(vec <~> {vector(number)})"


@pytest.fixture(scope="module")
def db(server):
    """A few vectors are NULL. ANALYZE reads so few rows whole, so the plans are always the same."""
    server.value("CREATE ROLE paging_reader")
    with database(server, "page_limits") as db:
        db.execute(f"CREATE TEMP TABLE loaded (id int, vec pfovec({DIMS}))")
        copy_vectors(db, "loaded", VECTORS, np.arange(ROWS))
        for table, columns in TABLES.items():
            db.execute(f"""
                CREATE TABLE {table} AS SELECT id, id % {DOCS} AS doc, id % 2 AS tenant,
                    id % 1000 AS note, ARRAY[id % 7, 10 + id % 500] AS tags, 'w' || id AS body,
                    (CASE WHEN id % 10000 <> 9999 THEN vec END)::pfovec({DIMS}) AS vec FROM loaded;
                ALTER TABLE {table} ADD PRIMARY KEY (id);
                CREATE INDEX ON {table} (doc); CREATE INDEX ON {table} USING gin (tags);
                CREATE INDEX ON {table} USING pfo ({columns});
                ALTER TABLE {table} ENABLE ROW LEVEL SECURITY;
                CREATE POLICY odd ON {table} USING (tenant = 1);
                GRANT SELECT ON {table} TO paging_reader""")
        db.execute(f"""
            CREATE TABLE docs AS SELECT n AS doc, n % 600 AS owner
                FROM generate_series(0, {DOCS - 1}) n;
            ALTER TABLE docs ADD PRIMARY KEY (doc); GRANT SELECT ON docs TO paging_reader;
            CREATE TABLE asked (kind text, vec pfovec({DIMS}));
            INSERT INTO asked
                VALUES ('usual', {vector(1)}), ('zero', {vector(1)} * 0), ('null', NULL);
            SET max_parallel_workers_per_gather = 0""")
        db.execute("VACUUM ANALYZE bare, listed, docs, asked")
        yield db


AS_READER = "SET LOCAL ROLE paging_reader"


def excess(db, query, setup="", *, deep=False):
    """Nothing if the query keeps to its limit; else its pages with the index and without."""
    with undone(db, setup):
        indexed = pages(db, query)
    with without_pfo(db, setup):
        unindexed = pages(db, query)
    limit = page_limit(unindexed, searches=int("<~>" in query or "pfo_within" in query))
    return (indexed, unindexed) if indexed > limit + deep * ROWS / SORTED_PER_PAGE else None


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize(
    "query",
    [
        "SELECT id FROM {} WHERE vec IS NULL LIMIT 100",
        "SELECT count(*) FROM {} WHERE vec IS NULL",
        "SELECT id FROM {} WHERE vec IS NULL AND tenant = 1",
        "SELECT id FROM {} WHERE vec IS NULL OR id = 5",
        "SELECT id FROM {} WHERE vec IS NOT NULL LIMIT 100",
        "SELECT vec FROM {} WHERE id = 77",
        "SELECT vec FROM {} WHERE id IN (77, 7777)",
        "SELECT id FROM {} WHERE doc = 77 AND tenant = 1",
        "SELECT id FROM {} WHERE tenant = 1 LIMIT 5",
        "SELECT count(*) FROM {} WHERE tenant = 1",
        "SELECT id FROM {} JOIN docs USING (doc) WHERE owner = 5",
    ],
)
def test_a_query_with_no_distance(db, query, table):
    assert excess(db, query.format(table)) is None


def test_a_look_up_by_a_key_that_is_also_a_filter_column(db):
    """All entries of this index are in its journal, and no worker makes it a forest."""
    with undone(db):
        db.execute("""
            CREATE TEMP TABLE fresh (id int PRIMARY KEY, vec pfovec(384));
            CREATE INDEX ON fresh USING pfo (vec, id)""")
        vectors = np.random.default_rng(1).uniform(-1, 1, (4000, 384)).astype(np.float32)
        copy_vectors(db, "fresh", vectors, np.arange(len(vectors)))
        db.execute("ANALYZE fresh")
        assert excess(db, "SELECT vec FROM fresh WHERE id = 77") is None
        assert excess(db, "SELECT f.vec FROM docs JOIN fresh f ON id = doc WHERE doc < 9") is None


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("step", [6, 60])
def test_a_long_list(db, step, table):
    listed = ",".join(map(str, range(1, DOCS, step)))
    where = f"doc = ANY ('{{{listed}}}')"
    query = f"SELECT id FROM {table} WHERE {where} ORDER BY {distance()} LIMIT 10"
    assert excess(db, query) is None


def test_a_search_among_rows_with_no_structure_gives_up_after_its_first_reads(db):
    """There each few rows cost a pass over most of the index."""
    vectors = np.random.default_rng(1).uniform(-1, 1, (2 * ROWS, 64)).astype(np.float32)
    near = f"(vec <~> '{literal(vectors[1])}')"
    with undone(db, "CREATE TABLE noise (id int, vec pfovec(64))"):
        copy_vectors(db, "noise", vectors, np.arange(len(vectors)))
        db.execute("CREATE INDEX ON noise USING pfo (vec); ANALYZE noise")
        query = f"SELECT id FROM noise WHERE id = 5 OR {near} < 0.3 ORDER BY {near} LIMIT 10"
        assert excess(db, query) is None


@pytest.mark.parametrize(
    "where",
    [
        "id = 5 OR {d} < 0.01",
        "{d} > 1.5",
        "{d} BETWEEN 0.9 AND 1",
        "{d} < 0.01 OR {d} > 1.8",
        "{d} + note < 0.5",
        "note < 0 AND {d} < 1.2",
        "random() < 0",
    ],
)
def test_a_search_that_should_give_up(db, where):
    query = f"SELECT id FROM bare WHERE {where.format(d=distance())} ORDER BY {distance()} LIMIT 10"
    assert excess(db, query) is None


@pytest.mark.parametrize(
    "where",
    [
        "pfo_within(vec, {a}, 0.1) OR pfo_within(vec, {b}, 0.1)",
        "pfo_within(vec, {a}, 0.1) OR id = 5",
        "vec <~@ ANY (ARRAY[pfoball({a}, 0.1), pfoball({b}, 0.1)])",
    ],
)
def test_one_ball_or_another(db, where):
    """From version 18, the server turns the first form into the last."""
    assert excess(db, f"SELECT id FROM bare WHERE {where.format(a=vector(1), b=vector(2))}") is None


@pytest.mark.parametrize("kind", ["zero", "null"])
@pytest.mark.parametrize(
    "source",
    [
        "JOIN bare t ON pfo_within(t.vec, a.vec, 0.02)",
        """, LATERAL (SELECT id FROM bare WHERE vec <~> a.vec < 0.02
        ORDER BY vec <~> a.vec LIMIT 10) t""",
    ],
    ids=["ball", "threshold"],
)
def test_a_query_vector_that_nothing_is_near_to_takes_a_few_pages(db, source, kind):
    query = f"SELECT t.id FROM asked a {source} WHERE kind = '{{}}'"
    assert rows(db, query.format("usual")) == [(1,)]
    assert rows(db, query.format(kind)) == []
    assert pages(db, query.format(kind)) <= 2 * SLACK


def test_the_nearest_to_a_zero_or_null_vector(db):
    for kind in ("zero", "null"):
        order = f"vec <~> (SELECT vec FROM asked WHERE kind = '{kind}')"
        assert excess(db, f"SELECT id FROM bare ORDER BY {order}, id LIMIT 10") is None


@pytest.mark.parametrize("table", TABLES)
def test_a_ball_under_a_policy_costs_what_a_threshold_does(db, table):
    ball = f"SELECT id FROM {table} WHERE pfo_within(vec, {vector(1)}, 0.02)"
    threshold = f"SELECT id FROM {table} WHERE {distance()} <= 0.02 ORDER BY {distance()}"
    with undone(db, AS_READER):
        assert rows(db, ball) == [(1,)]
        assert pages(db, ball) <= 1.5 * pages(db, threshold) + SLACK


def test_words_under_a_policy_on_a_filter_column(db):
    """The policy keeps the query from the index on the words, which is not leakproof."""
    words = "to_tsvector('simple', body)"
    setup = f"CREATE INDEX ON listed USING gin ({words}); {AS_READER}"
    assert excess(db, f"SELECT id FROM listed WHERE {words} @@ 'w43'", setup) is None


def test_a_filter_that_passes_every_row_of_a_small_index_adds_little(db):
    small = """
        CREATE TABLE small AS SELECT id, tenant, vec FROM bare WHERE id < 3900;
        CREATE INDEX ON small USING pfo (vec, tenant); ANALYZE small"""
    query = f"SELECT id FROM small WHERE {{}} ORDER BY {distance()} LIMIT 10"
    with undone(db, small):
        assert excess(db, query.format("tenant >= 0")) is None
        assert pages(db, query.format("tenant >= 0")) <= 2 * pages(db, query.format("true")) + SLACK


@pytest.fixture(scope="module")
def copies(db):
    """Every third row has the same vector."""
    db.execute(f"""
        CREATE TABLE copies AS SELECT id, (CASE WHEN id % 3 = 0 THEN {vector(0)} ELSE vec END)
            ::pfovec({DIMS}) AS vec FROM bare WHERE id < 18000;
        CREATE INDEX ON copies USING pfo (vec); ANALYZE copies""")


@pytest.mark.parametrize(
    "query", [vector(0), f"({vector(0)} + {vector(1)} * 0.1)"], ids=["at", "near"]
)
def test_any_ten_of_6000_copies_will_do(db, copies, query):
    nearest = "SELECT id FROM copies ORDER BY vec <~> {} LIMIT 10"
    assert [row % 3 for (row,) in rows(db, nearest.format(query))] == [0] * 10
    assert last_scan(db).heap_reads < 30
    assert excess(db, nearest.format(query)) is None


def test_a_further_key_among_6000_copies(db, copies):
    query = f"SELECT id FROM copies ORDER BY {distance(0)}, id DESC LIMIT 10"
    assert excess(db, query) is None


def generated_query(rng):
    """Half of the queries have no distance. All may have conditions that the index could serve.

    Also says whether the query needs the distances of more than a hundred rows.
    """
    n, number = rng.randrange(1000), rng.randrange(9000)
    d = distance(number)
    radius = rng.choice([0.02, 0.2, 0.5, 1.1])
    listed = ", ".join(map(str, rng.sample(range(DOCS), rng.choice([3, 40, 900]))))
    conditions = [
        f"id = {n}",
        f"id < {n * rng.choice([1, 25])}",
        f"doc = {n}",
        f"doc BETWEEN {n} AND {n + rng.choice([5, 200, 3000])}",
        f"doc IN ({listed})",
        f"doc = {n} OR id = {n + 1}",
        f"doc IN (SELECT doc FROM docs WHERE owner {rng.choice('=<')} {n % 600})",
        "tenant = 1",
        "tenant = 2",
        f"note = {n}",
        f"note < {n}",
        "note IS NULL",
        f"tags && ARRAY[{n % 7}]",
        f"tags @> ARRAY[{10 + n % 500}]",
        "vec IS NULL",
        "vec IS NOT NULL",
    ]
    orders = ["", "", "ORDER BY id", "ORDER BY doc DESC"]
    if rng.random() < 0.5:
        ball = f"pfo_within(vec, {vector(number)}, {radius})"
        conditions += [f"{d} < {radius}", f"{d} > {radius}", f"{d} < {radius} OR id = {n}", ball]
        orders = [
            f"ORDER BY {d}",
            f"ORDER BY {d}, id",
            f"ORDER BY 1 - {d} DESC",
            f"ORDER BY {d} DESC",
        ]
    where = ") AND (".join(rng.sample(conditions, rng.choice([0, 1, 1, 1, 2, 2])) or ["true"])
    limit = rng.choice(["1", "10", "10", "100", "10 OFFSET 500", "3000", "ALL"])
    table = rng.choice(list(TABLES))
    query = f"SELECT id, body FROM {table} WHERE ({where}) {rng.choice(orders)} LIMIT {limit}"
    is_wide_ball = "pfo_within" in where and radius >= 0.5
    return query, is_wide_ball or ("<~>" in query and limit not in ("1", "10", "100"))


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
def test_generated_queries(db, seed):
    rng = random.Random(seed)
    cases = [(*generated_query(rng), rng.choice(["", "", "", AS_READER])) for _ in range(120)]
    failures = [
        (*over, query, setup)
        for query, deep, setup in cases
        if (over := excess(db, query, setup, deep=deep))
    ]
    report = "\n".join(f"{a} pages for {b}: {setup} {query}" for a, b, query, setup in failures)
    assert not failures, re.sub(r"[-+\de., ]{60,}", "...", report)
