"""A search stands in for a sort only where a query asks for the nearest few.

Its rows are in order even there, and whatever is computed from an order is right.
"""

from collections import Counter

import pytest
import scattered
from scattered import (
    ROWS,
    SOURCES,
    assert_in_order,
    assert_no_repeats,
    assert_same,
    cosine,
)
from unindexed import PFO_INDEXES, cursor_rows, database, exact_rows, rows, undone
from vectors import column, descents, value

PLANNERS = ["SET LOCAL pfo.planner = on", "SET LOCAL pfo.planner = off"]
STREAMING = [
    "SET LOCAL pfo.late_rows = now",
    "SET LOCAL pfo.late_rows = skip",
    "SET LOCAL cursor_tuple_fraction = 0.009",
]


@pytest.fixture(scope="module")
def db(server):
    with database(server, "ordered") as db:
        scattered.create(db, corners=True)
        yield db


def spelled(shape, sources=("items", "parts"), queries=2):
    """The shape for each source and each of the first queries."""
    return [
        shape.format(t=source, **scattered.terms(n)) for source in sources for n in range(queries)
    ]


def answers(db, query, settings=PLANNERS, runs=(rows, cursor_rows)):
    """What a statement and a cursor give under each setting, with words for a failure."""
    for setting in settings:
        for run in runs:
            with undone(db, setting):
                found = run(db, query)
            yield found, f"{run.__name__} after {setting}: {query}"


def shapes(**named):
    return pytest.mark.parametrize("shape", named.values(), ids=list(named))


@pytest.mark.parametrize("distance", ["{d}", "{s}"])
@pytest.mark.parametrize("source", SOURCES.values(), ids=list(SOURCES))
def test_the_nearest_few_come_from_a_search_that_misses_rows(db, source, distance):
    """Otherwise the tests below would prove nothing."""
    queries = spelled(f"SELECT {distance} FROM {{t}} ORDER BY 1 LIMIT 20", [source], 4)
    assert any(rows(db, query) != exact_rows(db, query) for query in queries)


@shapes(
    least="SELECT min({d}) FROM {t}",
    most_similar="SELECT max(1 - {d}) FROM {t}",
    both_ends="SELECT min({d}), max({d}) FROM {t}",
    filtered="SELECT min({d}) FROM {t} WHERE id % 3 = 0",
    under_a_threshold="SELECT min({d}) FROM {t} WHERE {d} < {near}",
    with_a_limit="SELECT min({d}) FROM {t} ORDER BY 1 LIMIT 1",
    through_a_subquery="SELECT min(d) FROM (SELECT {d} AS d FROM {t}) s",
    of_a_union="SELECT min(d) FROM (SELECT {d} AS d FROM {t} UNION ALL SELECT 2) s",
    as_a_condition="SELECT id FROM {t} WHERE {d} = (SELECT min({d}) FROM {t})",
    for_each_outer_row="""SELECT (SELECT min({d}) FROM {t} WHERE id % 2 = n)
        FROM generate_series(0, 1) n""",
)
def test_the_least_distance_is_exact(db, shape):
    for query in spelled(shape, queries=3):
        wanted = exact_rows(db, query)
        for found, context in answers(db, query, [*PLANNERS, STREAMING[0]], [rows]):
            assert_same(found, wanted, context)


@pytest.mark.slow
@shapes(
    histogram="SELECT {s}, count(*) FROM {t} GROUP BY 1 ORDER BY 1 LIMIT 4",
    histogram_of_a_score="SELECT {band}, count(*) FROM {t} GROUP BY 1 ORDER BY 1 LIMIT 20",
    histogram_of_a_sorted_subquery="""SELECT s, count(*)
        FROM (SELECT {s} AS s FROM {t} ORDER BY 1) r GROUP BY 1 ORDER BY 1 LIMIT 4""",
    having="SELECT {s}, sum(id) FROM {t} GROUP BY 1 HAVING count(*) > 20 ORDER BY 1 LIMIT 2",
    rollup="SELECT {s}, count(*) FROM {t} GROUP BY ROLLUP (1) ORDER BY 1 LIMIT 4",
    distinct="SELECT DISTINCT {s} FROM {t} ORDER BY 1",
    distinct_on="SELECT DISTINCT ON ({s}) {s}, id FROM {t} ORDER BY {s}, id",
    count_of_distinct="SELECT count(DISTINCT {s}) FROM {t}",
    count_under_a_threshold="SELECT count(*) FROM {t} WHERE {d} < {near}",
    ordered_aggregate="SELECT (array_agg(id ORDER BY {d}))[:200] FROM {t} LIMIT 1",
    ordered_aggregate_under_a_threshold="""SELECT array_agg(id ORDER BY {d}) FROM {t}
        WHERE {d} < {near}""",
    percentile="SELECT percentile_disc(0.002) WITHIN GROUP (ORDER BY {d}) FROM {t}",
    aggregate_of_a_sorted_subquery="""SELECT (array_agg(id))[:200]
        FROM (SELECT id FROM {t} ORDER BY {d}) s LIMIT 1""",
    array_of_a_sorted_subquery="SELECT (ARRAY(SELECT id FROM {t} ORDER BY {d}))[:200]",
)
def test_groups_and_aggregates_are_exact(db, shape):
    for query in spelled(shape, queries=1):
        wanted = exact_rows(db, query)
        for found, context in answers(db, query):
            assert_same(found, wanted, context)


@pytest.mark.slow
@shapes(
    plain="SELECT {d}, id FROM {t} WHERE id % 8 = 0 ORDER BY 1",
    similarity="SELECT {d}, id FROM {t} WHERE id % 8 = 0 ORDER BY 1 - {d} DESC",
    further_key="SELECT {s}, id FROM {t} WHERE id % 8 = 0 ORDER BY 1, 2",
    join="SELECT {d}, id FROM {t} JOIN docs USING (doc) WHERE owner < 4 ORDER BY 1",
    offset_alone="SELECT {d}, id FROM {t} WHERE id % 8 = 0 ORDER BY 1 OFFSET 5",
    limit_all="SELECT {d}, id FROM {t} WHERE id % 8 = 0 ORDER BY 1 LIMIT ALL",
    limit_that_is_null="""SELECT {d}, id FROM {t} WHERE id % 8 = 0 ORDER BY 1
        LIMIT (SELECT NULL::int)""",
    locking="SELECT {d}, id FROM {t} WHERE id % 8 = 0 ORDER BY 1 FOR UPDATE",
    filtered_subquery="""SELECT * FROM (SELECT {d}, id FROM {t} ORDER BY 1 OFFSET 0) s
        WHERE id % 8 = 0 ORDER BY 1""",
    joined_subquery="""SELECT d, id FROM (SELECT {d} AS d, id, doc FROM {t} ORDER BY 1) s
        JOIN docs USING (doc) WHERE owner < 4 ORDER BY 1""",
    materialized="""WITH s AS MATERIALIZED (SELECT {d}, id FROM {t} WHERE id % 8 = 0 ORDER BY 1)
        SELECT * FROM s ORDER BY 1""",
    numbered="SELECT row_number() OVER (ORDER BY {d}), id FROM {t} WHERE id % 8 = 0 ORDER BY 1",
    ranked="SELECT {s}, rank() OVER (ORDER BY {s}) FROM {t} WHERE id % 8 = 0 ORDER BY 1",
    merge_join="SELECT band FROM {t} JOIN bands ON band = {band} WHERE id % 8 = 0 ORDER BY 1",
    union="SELECT {s} FROM {t} UNION SELECT {s} FROM items WHERE id < 9 ORDER BY 1",
)
def test_a_query_for_all_rows_is_exact(db, shape):
    for query in spelled(shape, queries=1):
        wanted = exact_rows(db, query)
        for found, context in answers(db, query):
            assert_same(found, wanted, context)


@pytest.mark.slow
@pytest.mark.parametrize("others", ["on", "off"], ids=["any_join", "merge_join"])
@shapes(
    inner="""SELECT band, id FROM {t} JOIN (SELECT * FROM bands WHERE band <= {near}) b
        ON band = {band} ORDER BY 1 LIMIT 1000""",
    unordered="""SELECT band, id FROM {t} JOIN (SELECT * FROM bands WHERE band <= {near}) b
        ON band = {band} LIMIT 1000""",
    left="""SELECT band, id FROM bands LEFT JOIN {t} ON band = {band} WHERE band <= {near}
        ORDER BY 1 LIMIT 1000""",
    semi="""SELECT band FROM bands WHERE band <= {near} AND band IN (SELECT {band} FROM {t})
        ORDER BY 1 LIMIT 1000""",
    anti="""SELECT band FROM bands WHERE band <= {near}
        AND NOT EXISTS (SELECT FROM {t} WHERE {band} = band) ORDER BY 1 LIMIT 1000""",
    sorted_subquery="""SELECT band, id FROM (SELECT {band} AS band, id FROM {t} ORDER BY 1) s
        JOIN bands b USING (band) WHERE b.band <= {near} ORDER BY 1 LIMIT 1000""",
    bare_distance="""SELECT d, id FROM {t}
        JOIN (SELECT {d} AS d FROM items ORDER BY {d} + 0 LIMIT 99) s ON d = {d}
        ORDER BY 1 LIMIT 1000""",
)
def test_a_join_on_a_score_that_ends_before_its_limit_has_all_rows(db, shape, others):
    joins = f"SET LOCAL enable_hashjoin = {others}; SET LOCAL enable_nestloop = {others}"
    for query in spelled(shape, queries=1):
        wanted = sorted(exact_rows(db, query))
        assert 0 < len(wanted) < 1000
        for found, context in answers(db, query, [f"{joins}; {each}" for each in PLANNERS], [rows]):
            assert_same(sorted(found), wanted, context)
            if "ORDER BY" in shape:
                assert_in_order(found, context)


@shapes(
    plain="SELECT {d}, id FROM {t} ORDER BY 1",
    further_key="SELECT {s}, id FROM {t} ORDER BY 1, 2",
    threshold="SELECT {d}, id FROM {t} WHERE {d} < {near} ORDER BY 1",
    short_answer="SELECT {d}, id FROM {t} WHERE id % 100 = 0 ORDER BY 1",
    locking="SELECT {d}, id FROM {t} WHERE id % 100 = 0 ORDER BY 1 FOR UPDATE",
    locking_a_join="""SELECT {d}, id FROM {t} JOIN docs USING (doc) WHERE id % 100 = 0
        ORDER BY 1 FOR UPDATE""",
    locking_under_a_threshold="SELECT {d}, id FROM {t} WHERE {d} < {near} ORDER BY 1 FOR UPDATE",
    locking_a_join_under_a_threshold="""SELECT {d}, id FROM {t} JOIN docs USING (doc)
        WHERE {d} < {near} ORDER BY 1 FOR SHARE""",
    filtered_subquery="""SELECT * FROM (SELECT {d}, id FROM {t} ORDER BY 1 OFFSET 0) s
        WHERE id % 100 = 0 ORDER BY 1""",
    joined_subquery="""SELECT d, id FROM (SELECT {d} AS d, id, doc FROM {t}
        WHERE {d} < {near} ORDER BY 1) s JOIN docs USING (doc) ORDER BY 1""",
    function_of_rows="SELECT {d}, generate_series(1, 2) FROM {t} WHERE id % 200 = 0 ORDER BY 1",
    distinct="SELECT DISTINCT {s} FROM {t} ORDER BY 1",
    distinct_under_a_threshold="SELECT DISTINCT {s} FROM {t} WHERE {s} < 2.5 ORDER BY 1",
    distinct_on="SELECT DISTINCT ON ({s}) {s} FROM {t} WHERE {s} < 2.5 ORDER BY {s}",
    distinct_over_a_subquery="""SELECT DISTINCT s
        FROM (SELECT {s} AS s FROM {t} WHERE {s} < 2.5 ORDER BY 1) r ORDER BY 1""",
    union="SELECT {s} FROM {t} UNION SELECT {s} FROM items ORDER BY 1",
    union_all="SELECT {d}, id FROM {t} UNION ALL SELECT {d}, -1 - id FROM items ORDER BY 1",
    intersection="SELECT {d} FROM {t} INTERSECT SELECT {d} FROM items WHERE id < 99 ORDER BY 1",
    difference="SELECT {d} FROM {t} EXCEPT SELECT {d} FROM items WHERE id > 99 ORDER BY 1",
)
def test_the_nearest_few_are_true_rows_in_order(db, shape):
    """Late rows show most where the LIMIT is not reached, so most shapes have few rows."""
    for query in spelled(shape, queries=1):
        true = set(exact_rows(db, query))
        for limit in (4, 150):
            for found, context in answers(db, f"{query} LIMIT {limit}", runs=[rows]):
                assert_in_order(found, context)
                assert_no_repeats(found, context)
                assert found and true.issuperset(found), context
                # Only under a threshold may a search end before it has met every row.
                assert len(found) == min(limit, len(true)) or "} <" in shape, context


@shapes(
    threshold="SELECT {d}, id FROM {t} WHERE {d} < {near} ORDER BY 1",
    similarity="SELECT {d}, id FROM {t} WHERE 1 - {d} > 1 - {near} ORDER BY 1 - {d} DESC",
    locking="SELECT {d}, id FROM {t} WHERE {d} < {near} ORDER BY 1 FOR UPDATE",
    ball="SELECT {d}, id FROM {t} WHERE pfo_within(vec, {q}, {near}) ORDER BY 1",
)
def test_a_threshold_with_no_limit_gives_rows_in_order(db, shape):
    for query in spelled(shape, SOURCES.values()):
        true = set(exact_rows(db, query))
        for found, context in answers(db, query):
            assert_in_order(found, context)
            assert_no_repeats(found, context)
            assert found and true.issuperset(found), context


@pytest.mark.parametrize("count", [5, 40])
@shapes(
    plain="SELECT {s}, id FROM {t}",
    score="SELECT {band}, id FROM {t}",
    threshold="SELECT {s}, id FROM {t} WHERE {s} < 2.5",
)
def test_only_ties_follow_the_last_row_of_a_limit_with_ties(db, shape, count):
    for query in spelled(
        f"{shape} ORDER BY 1 FETCH FIRST {count} ROWS WITH TIES", SOURCES.values()
    ):
        for found, context in answers(db, query, runs=[rows]):
            assert_in_order(found, context)
            assert_no_repeats(found, context)
            assert len(found) >= count or "WHERE" in shape, context
            assert len({distance for distance, _ in found[count - 1 :]}) <= 1, context


@shapes(
    limit="SELECT {d}, row_number() OVER (ORDER BY {d}) FROM {t} ORDER BY 1 LIMIT 100",
    short_answer="""SELECT {d}, row_number() OVER (ORDER BY {d}) FROM {t} WHERE id % 100 = 0
        ORDER BY 1 LIMIT 150""",
    threshold="""SELECT {d}, row_number() OVER (ORDER BY {d}) FROM {t} WHERE {d} < {near}
        ORDER BY 1 LIMIT 1000""",
    threshold_alone="""SELECT {d}, rank() OVER (ORDER BY {d}) FROM {t} WHERE {d} < {near}
        ORDER BY 1""",
    running_count="SELECT {d}, count(*) OVER (ORDER BY {d}) FROM {t} ORDER BY 1 LIMIT 100",
    by_the_number="SELECT {d}, row_number() OVER (ORDER BY {d}) FROM {t} ORDER BY 2 LIMIT 100",
    bound_on_the_rank="""SELECT * FROM (SELECT {d}, row_number() OVER (ORDER BY {d}) AS place
        FROM {t}) s WHERE place <= 100 ORDER BY place""",
    over_a_subquery="""SELECT d, row_number() OVER (ORDER BY d)
        FROM (SELECT {d} AS d FROM {t} WHERE id % 100 = 0 ORDER BY 1 LIMIT 150) s ORDER BY 1""",
)
def test_rows_are_numbered_in_order_and_with_no_gap(db, shape):
    for query in spelled(shape, SOURCES.values(), queries=1):
        for found, context in answers(db, query):
            assert found, context
            assert_in_order(found, context)
            assert_same([place for _, place in found], range(1, len(found) + 1), context)


@pytest.mark.parametrize("ending", ["LIMIT 50", "ORDER BY 1 LIMIT 50"])
@shapes(
    count="SELECT {s}, count(*) OVER (PARTITION BY {s}) FROM {t}",
    count_of_a_score="SELECT {band}, count(*) OVER (PARTITION BY {band}) FROM {t}",
    place="SELECT {s}, id, row_number() OVER (PARTITION BY {s} ORDER BY id) FROM {t}",
    share="SELECT {d}, count(*) OVER (), min({d}) OVER () FROM {t}",
    whole_frame="""SELECT {d}, nth_value(id, 30) OVER (ORDER BY {d}
        ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING) FROM {t}""",
)
def test_a_window_sees_its_whole_partition(db, shape, ending):
    for query in spelled(shape, queries=1):
        true = set(exact_rows(db, query))
        for found, context in answers(db, f"{query} {ending}", runs=[rows]):
            false = [row for row in found if row not in true]
            assert len(found) == 50 and not false, context


FETCH_LOOP = "LOOP FETCH c INTO found_id; EXIT WHEN NOT FOUND; RETURN NEXT; END LOOP"
LOOPS = {
    "for": "FOR found_id IN {query} LOOP RETURN NEXT; END LOOP",
    "for_execute": "FOR found_id IN EXECUTE $q${query}$q$ LOOP RETURN NEXT; END LOOP",
    "open": f"OPEN c FOR {{query}}; {FETCH_LOOP}; CLOSE c",
    "open_execute": f"OPEN c FOR EXECUTE $q${{query}}$q$; {FETCH_LOOP}; CLOSE c",
    "bound_cursor": """DECLARE b CURSOR FOR {query};
        BEGIN FOR r IN b LOOP found_id := r.id; RETURN NEXT; END LOOP; END""",
}
NEAREST_FIRST = f"SELECT id FROM items ORDER BY {cosine(0)}"


def looping_function(loop):
    return f"""CREATE FUNCTION looped(OUT found_id int) RETURNS SETOF int LANGUAGE plpgsql
        AS $$DECLARE c refcursor; BEGIN {LOOPS[loop].format(query=NEAREST_FIRST)}; END$$"""


@pytest.mark.parametrize("loop", LOOPS)
def test_a_loop_in_plpgsql_is_exact(db, loop):
    wanted = exact_rows(db, NEAREST_FIRST)
    with undone(db, looping_function(loop)):
        assert_same(rows(db, "SELECT * FROM looped()"), wanted)


def test_a_plan_that_was_kept_streams_no_more_once_late_rows_is_reset(db):
    wanted = exact_rows(db, NEAREST_FIRST)
    with undone(db, f"{looping_function('open')}; SET LOCAL pfo.late_rows = now"):
        assert value(db, "SELECT count(*) FROM looped()") == ROWS
        db.execute("SET LOCAL pfo.late_rows TO DEFAULT")
        assert_same(rows(db, "SELECT * FROM looped()"), wanted)


def test_a_generic_plan_is_exact_if_its_limit_turns_out_to_be_null(db):
    wanted = exact_rows(db, NEAREST_FIRST)
    db.execute(f"PREPARE limited(int) AS {NEAREST_FIRST} LIMIT $1")
    generic = [f"SET LOCAL plan_cache_mode = force_generic_plan; {each}" for each in PLANNERS]
    for found, context in answers(db, "EXECUTE limited(NULL)", generic, [rows]):
        assert_same(found, wanted, context)


def rows_read(db):
    """From items and parts in this transaction, through any index or none."""
    return value(
        db,
        """SELECT sum(seq_tup_read + idx_tup_fetch) FROM pg_stat_xact_user_tables
        WHERE relname IN ('items', 'part0', 'part1')""",
    )


def searches(db):
    counts = f"SELECT pg_stat_get_xact_numscans(name::regclass) FROM ({PFO_INDEXES}) i (name)"
    return sum(column(db, counts))


@pytest.mark.parametrize("table", ["items", "parts"])
@pytest.mark.parametrize("setting", STREAMING)
def test_a_cursor_streams_for_a_user_who_asks(db, setting, table):
    with undone(db, setting):
        searched, read = searches(db), rows_read(db)
        db.execute(f"DECLARE c CURSOR FOR SELECT {cosine(0)}, id FROM {table} ORDER BY 1")
        found = rows(db, "FETCH 10 c")
        assert searches(db) > searched
        assert rows_read(db) - read < ROWS / 10
        found += rows(db, "FETCH ALL c")
    assert_no_repeats(found)
    if "skip" in setting:
        assert_in_order(found)
    else:
        assert len(found) == ROWS
    if "now" in setting:
        assert descents([distance for distance, _ in found]) > 0


@pytest.mark.parametrize("fraction", [0.01, 0.1, 1])
@pytest.mark.parametrize("planner", PLANNERS)
def test_any_other_cursor_is_sorted(db, planner, fraction):
    wanted = exact_rows(db, NEAREST_FIRST)
    with undone(db, f"{planner}; SET LOCAL cursor_tuple_fraction = {fraction}"):
        assert_same(cursor_rows(db, NEAREST_FIRST), wanted)


@pytest.mark.parametrize("setting", STREAMING)
@shapes(
    groups="SELECT {s}, count(*) FROM {t} GROUP BY 1 ORDER BY 1",
    distinct="SELECT DISTINCT {s} FROM {t} ORDER BY 1",
    window="SELECT {s}, count(*) OVER (PARTITION BY {s}) FROM {t} WHERE id % 8 = 0 ORDER BY 1",
    merge_join="SELECT band FROM {t} JOIN bands ON band = {band} WHERE id % 8 = 0 ORDER BY 1",
)
def test_a_cursor_does_not_stream_into_a_node_that_trusts_the_order(db, shape, setting):
    (query,) = spelled(shape, ["items"], 1)
    wanted = exact_rows(db, query)
    with undone(db, setting):
        found = cursor_rows(db, query)
    # A user who skips late rows may lack some, but no count may be wrong for that.
    if "skip" in setting and "count" not in shape:
        assert_in_order(found)
        assert found and not Counter(found) - Counter(wanted)
    else:
        assert_same(sorted(found), wanted)


@pytest.mark.parametrize("setting", STREAMING[:2])
def test_a_subquery_does_not_stream_into_groups(db, setting):
    shape = """SELECT band, count(*) FROM (SELECT {band} AS band FROM {t} WHERE {d} < 0.8
        ORDER BY 1) s GROUP BY 1 ORDER BY 1"""
    for query in spelled(shape, queries=1):
        with undone(db, setting):
            found = rows(db, query)
        assert found
        assert_no_repeats([band for band, _ in found], query)
        assert_in_order(found, query)


def test_the_fraction_for_cursors_leaves_a_statement_in_order(db):
    shape = "SELECT {d} FROM {t} WHERE pfo_within(vec, {q}, {near}) ORDER BY 1"
    for query in spelled(shape, ["items"], 4):
        for found, context in answers(db, query, [STREAMING[2]], [rows]):
            assert found
            assert_in_order(found, context)


@pytest.mark.parametrize("setting", [STREAMING[0], "SET LOCAL enable_sort = off"])
def test_ranks_with_no_limit_follow_the_distance_for_a_user_who_streams(db, setting):
    shape = """SELECT {d}, row_number() OVER (ORDER BY {d}) FROM {t}
        WHERE pfo_within(vec, {q}, {near})"""
    everything = "SELECT {d}, row_number() OVER (ORDER BY {d}) FROM {t}"
    for query in spelled(shape, ["items"], 4) + spelled(everything, ["items"], 1):
        for found, context in answers(db, query, [setting], [rows]):
            assert_in_order(sorted(found, key=lambda row: row[1]), context)


def test_a_set_returning_function_that_drops_rows_does_not_starve_a_limit(db):
    shape = f"""SELECT {{d}}, generate_series(1, (id % 20 = 0)::int) FROM {{t}} ORDER BY 1
        LIMIT {ROWS // 20}"""
    for query in spelled(shape):
        found = rows(db, query)
        assert len(found) == ROWS // 20, query
        assert_in_order(found, query)


def test_a_cursor_that_skips_locked_rows_changes_its_current_one(db):
    shape = "SELECT id FROM {t} ORDER BY {d}, id LIMIT 5 FOR UPDATE SKIP LOCKED"
    for table in ("items", "parts"):
        for query in spelled(shape, [table], 1):
            with undone(db, f"DECLARE c CURSOR FOR {query}"):
                for _ in range(5):
                    current = column(db, "FETCH 1 c")
                    deletion = f"DELETE FROM {table} WHERE CURRENT OF c RETURNING id"
                    assert column(db, deletion) == current


def test_rows_that_are_locked_do_not_starve_a_limit(db, server):
    shape = f"SELECT {{d}} FROM {{t}} ORDER BY 1 LIMIT {ROWS // 20} FOR UPDATE SKIP LOCKED"
    with (
        server.connect("ordered") as other,
        undone(other, "SELECT FROM items WHERE id % 20 > 0 FOR UPDATE"),
    ):
        for query in spelled(shape, ["items"], 4):
            found = rows(db, query)
            assert len(found) == ROWS // 20, query
            assert_in_order(found, query)


@shapes(
    partitions="FROM parts ORDER BY {d} LIMIT 40",
    join="FROM items JOIN docs USING (doc) ORDER BY {d} LIMIT 40",
    ties="FROM items ORDER BY {d} FETCH FIRST 40 ROWS WITH TIES",
    reversed_by_a_parameter="FROM items ORDER BY (SELECT -1) * {d} LIMIT 40",
)
def test_a_volatile_column_is_computed_in_order_and_for_no_other_row(db, shape):
    """A LIMIT with ties reads one row more, to see that it does not tie."""
    for query in spelled(f"SELECT nextval('turns') {shape}", ["items"], 4):
        with undone(db, "CREATE TEMP SEQUENCE turns"):
            assert column(db, query) == list(range(1, 41)), query
            assert value(db, "SELECT currval('turns')") == 40 + ("TIES" in shape), query
