"""The plan node runs and counts nothing that a plain scan would not, and rounds no row away."""

import pytest
from unindexed import database, exact_rows, rows, undone
from vectors import value

POINT = "ARRAY[sin(n), cos(2 * n), sin(3 * n)]"


@pytest.fixture(scope="module")
def db(server):
    with database(server, "node_clauses") as db:
        db.execute(f"""
            CREATE TABLE items AS SELECT n AS id, n % 1000 AS team, {POINT}::pfovec(3) AS vec
                FROM generate_series(1, 8000) n;
            CREATE INDEX items_vec ON items USING pfo (vec); CREATE INDEX ON items (team);
            CREATE TABLE jobs (id int PRIMARY KEY); INSERT INTO jobs SELECT id FROM items;

            CREATE TABLE mixed AS SELECT n AS id, 1 + n % 2 AS model, {POINT}::pfovec AS vec
                FROM generate_series(1, 4000) n;
            INSERT INTO mixed SELECT -n, NULL, '[1,2]' FROM generate_series(1, 3) n;
            CREATE INDEX ON mixed (id);
            CREATE TABLE models (model int PRIMARY KEY, live bool);
            INSERT INTO models VALUES (1, true), (2, false), (3, true);
            ANALYZE items, jobs, mixed, models""")
        yield db


# The cast fails for the rows with no model, which each of these indexes leaves out.
SIZED = "(vec::pfovec(3) <-> '[0,0,0]')"
PARTIAL = "CREATE INDEX ON mixed USING pfo ((vec::pfovec(3)) pfovec_l2_ops)"
PROOFS = {
    "a_volatile_clause": (
        "model IN (1, 2)",
        "mixed WHERE model = 1 AND random() < 2 AND id < 90 OR model = 2 AND random() < 0",
    ),
    "a_join": ("model IS NOT NULL", "mixed JOIN models USING (model) WHERE live"),
    "a_join_by_inequality": (
        "model IS NOT NULL",
        "mixed JOIN models m ON mixed.model > m.model WHERE live",
    ),
    "a_join_beside_a_btree": (
        "model IS NOT NULL",
        "mixed JOIN models USING (model) WHERE live AND id < 40",
    ),
    "a_semi_join": (
        "model IS NOT NULL",
        "mixed WHERE model IN (SELECT model FROM models WHERE live)",
    ),
    "a_join_to_one_row": (
        "model IS NOT NULL",
        "mixed JOIN (SELECT min(model) FROM models) m ON model >= m.min",
    ),
}


@pytest.mark.parametrize("proof", PROOFS)
def test_no_distance_is_computed_for_a_row_outside_a_partial_index(db, proof):
    """The index is small enough to be searched whole, so the answers are exact."""
    predicate, source = PROOFS[proof]
    for limit in (10, 500, 3000):
        query = f"SELECT id FROM {source} ORDER BY {SIZED} LIMIT {limit}"
        wanted = rows(db, query)
        with undone(db, f"{PARTIAL} WHERE {predicate}"):
            assert rows(db, query) == wanted


def test_nor_where_the_clause_that_proves_the_predicate_has_the_distance(db):
    """NULL AND x computes x, so only a scan of the index can answer this at all."""
    where = f"model = 1 AND {SIZED} < 0.9178 OR model = 2 AND {SIZED} < 0.917801"
    query = f"SELECT id FROM mixed WHERE {where} ORDER BY {SIZED} LIMIT 10"
    with undone(db, "DELETE FROM mixed WHERE model IS NULL"):
        wanted = rows(db, query)
    assert 0 < len(wanted) < 10, "the search must go on to its end"
    for planner in ("off", "on"):
        with undone(db, f"{PARTIAL} WHERE model IN (1, 2); SET LOCAL pfo.planner = {planner}"):
            assert rows(db, query) == wanted


LOCKING = {
    "exists": "EXISTS (SELECT FROM jobs WHERE jobs.id = items.id FOR UPDATE SKIP LOCKED)",
    "for_share": "EXISTS (SELECT FROM jobs WHERE jobs.id = items.id FOR SHARE)",
    "scalar": "id = (SELECT id FROM jobs WHERE jobs.id = items.id FOR NO KEY UPDATE)",
    "nested": """EXISTS (SELECT FROM (SELECT id FROM jobs WHERE jobs.id = items.id FOR UPDATE) s
        OFFSET 0)""",
    "in_a_second_subquery": """(SELECT EXISTS (SELECT FROM jobs WHERE jobs.id = items.id
        FOR UPDATE))""",
    "under_or": "team < 0 OR EXISTS (SELECT FROM jobs WHERE jobs.id = items.id FOR UPDATE)",
}


@pytest.mark.parametrize("limit", [1, 3])
@pytest.mark.parametrize("clause", LOCKING)
def test_a_subquery_locks_only_for_the_rows_that_are_returned(db, clause, limit):
    query = f"SELECT id FROM items WHERE {LOCKING[clause]} ORDER BY vec <~> '[1,2,3]' LIMIT {limit}"
    with undone(db):
        found = rows(db, query)
        locked = rows(db, "SELECT id FROM jobs WHERE xmax = pg_current_xact_id()::xid")
    assert len(found) == limit
    assert sorted(locked) == sorted(found)


CENTRES = (0.001, 0.1, 0.7, 1, 10, 1000)
CASTS = [
    "{}::real::numeric",
    "{}::real::numeric::float8",
    "{}::real::numeric(12, 7)",
    "round({}::real::numeric, 7)",
    "({} * 3)::real::numeric",
    "({} + 100)::real::numeric",
    "sqrt({})::real::numeric",
    "{}::real",
    "({} + 100)::real",
    "{}::numeric",
    "{}::numeric::real",
]


@pytest.fixture(scope="module")
def close(db):
    """Distances that differ from a round number in the seventh digit, which real::numeric drops."""
    db.execute(f"""
        CREATE TABLE close AS SELECT row_number() OVER () AS id, ARRAY[x]::pfovec(1) AS vec FROM (
            SELECT centre * (1 + step * 5e-7)
            FROM unnest(ARRAY{list(CENTRES)}) centre, generate_series(-12, 12) step
            UNION ALL SELECT generate_series(2000, 3000)) s (x);
        CREATE INDEX ON close USING pfo (vec pfovec_l2_ops); ANALYZE close""")


@pytest.mark.parametrize("cast", CASTS)
def test_a_threshold_behind_casts_loses_no_row(db, close, cast):
    distance = "(vec <-> '[0]')"
    for centre in CENTRES:
        score, bound = cast.format(distance), cast.format(f"{centre}::float8")
        for where in (f"{score} <= {bound}", f"{score} < {bound}", f"-{score} >= -{bound}"):
            query = f"SELECT id FROM close WHERE {where} ORDER BY {distance}, id"
            assert rows(db, query) == exact_rows(db, query), where


def scans_and_fetches(db, query):
    counts = """SELECT ARRAY[pg_stat_get_xact_numscans(i), pg_stat_get_xact_tuples_fetched(i)]
        FROM to_regclass('items_vec') i"""
    with undone(db):
        before = value(db, counts)
        assert rows(db, query)
        return [after - start for start, after in zip(before, value(db, counts), strict=True)]


@pytest.mark.parametrize(
    "where",
    ["team = 5", "team IN (5, 6)", "team = 5 OR team = 9", "team = (SELECT 5) AND id % 2 = 1"],
)
def test_a_sort_of_the_rows_of_a_btree_counts_no_fetch_for_the_pfo_index(db, where):
    query = f"SELECT id FROM items WHERE {where} ORDER BY vec <~> '[1,2,3]' LIMIT 5"
    scans, fetches = scans_and_fetches(db, query)
    assert fetches == 0 or scans > 0


def test_a_sort_of_the_table_counts_no_fetch_for_the_index(db):
    """The factor reverses the order, but is known only when the query runs."""
    query = "SELECT id FROM items ORDER BY (vec <~> '[1,2,3]') * (SELECT -1) LIMIT 5"
    assert scans_and_fetches(db, query) == [0, 0]


def test_a_search_counts_its_fetches(db):
    query = "SELECT id FROM items ORDER BY vec <~> '[1,2,3]' LIMIT 5"
    scans, fetches = scans_and_fetches(db, query)
    assert scans >= 1 and fetches >= 5
