"""What a scan does with index conditions that are no ball, and in which order it tests a row."""

import pytest
from vectors import Table, column, last_scan, literal, plan, topics, value

VECTORS = topics(600, 8)
QUERY = f"'{literal(VECTORS[0])}'"


@pytest.fixture
def items(db):
    Table(db, VECTORS).load()
    db.execute("INSERT INTO items VALUES (-1, NULL)")
    db.execute("UPDATE items SET note = nullif(id % 5, 4)")
    db.execute("SET enable_seqscan = off; SET enable_sort = off")


@pytest.mark.parametrize(
    "where",
    [
        "note = 2",
        "note IS NULL",
        "note = ANY ('{1,3}') AND id % 2 = 0",
        "note = (SELECT NULL::int)",
        "vec IS NULL",
        "vec IS NOT NULL AND note < 1",
        f"vec <~@ pfoball({QUERY}, 0.4) AND note > 1",
        f"vec <~@ ANY (ARRAY[pfoball({QUERY}, 0.1), pfoball({QUERY}, 0.3)])",
    ],
)
def test_conditions_give_a_sequential_scans_rows(db, items, where):
    query = f"SELECT id FROM items WHERE {where}"
    nearest = column(db, f"{query} ORDER BY vec <~> {QUERY}")
    db.execute("CREATE INDEX items_pfo ON items USING pfo (vec, note)")
    assert "Index Cond" in plan(db, query)
    assert sorted(column(db, query)) == sorted(nearest)
    assert column(db, f"{query} ORDER BY vec <~> {QUERY}") == nearest


def test_only_the_vectors_expression_is_computed_and_only_for_rows_that_pass(db, items):
    db.execute("""
        CREATE FUNCTION seen(vec pfovec) RETURNS pfovec IMMUTABLE LANGUAGE plpgsql
            AS 'BEGIN RETURN vec; END';
        CREATE FUNCTION unused(id int) RETURNS int IMMUTABLE LANGUAGE plpgsql
            AS 'BEGIN RETURN id; END';
        CREATE INDEX ON items USING pfo (seen(vec), unused(id), note)""")
    db.execute("BEGIN; SET LOCAL track_functions = pl")
    query = f"SELECT id FROM items WHERE note = 2 AND id % 2 = 0 ORDER BY seen(vec) <~> {QUERY}"
    assert "Index Cond: (note = 2)" in plan(db, query)
    assert len(column(db, query)) == 60
    assert last_scan(db).filtered >= 60
    calls = "SELECT coalesce(pg_stat_get_xact_function_calls(%s::regproc), 0)"
    assert value(db, calls, ["unused"]) == 0

    # Once in the scan, and once for the sort key that the plan carries.
    assert value(db, calls, ["seen"]) == 2 * 60


def test_an_index_only_scan_gets_every_column(db, items):
    if db.info.server_version >= 180000:
        pytest.skip("from 18 the path is disabled, and no cost can make the planner take it")
    db.execute("CREATE INDEX ON items USING pfo (vec, note, id)")
    db.execute("VACUUM items")
    db.execute("SET seq_page_cost = 1e40; SET enable_seqscan = on")
    assert "Index Only Scan" in plan(db, "SELECT count(*) FROM items")
    assert value(db, "SELECT count(*) FROM items") == 601
