"""No counter of ours depends on a row that the caller may not see.

Two schemas have the same visible rows, in the same places. Their hidden rows differ: in one
they are far from the query and pass no condition, and in the other they are near and pass.
"""

import pytest
from psycopg import errors
from unindexed import database, rows, undone
from vectors import value

ROWS = 6000
SCHEMAS = ("far", "near")

DISTANCE = "vec <-> '[0,0,0]'"
QUERIES = {
    "nearest": ("true", f"ORDER BY {DISTANCE} LIMIT 5"),
    "filter_column": ("salary > 900", f"ORDER BY {DISTANCE} LIMIT 5"),
    "filter_column_that_none_passes": ("salary > 5000", f"ORDER BY {DISTANCE} LIMIT 5"),
    "json_column": ("""meta @> '{"grade": 1}'""", f"ORDER BY {DISTANCE} LIMIT 5"),
    "btree": ("team = 7", f"ORDER BY {DISTANCE} LIMIT 5"),
    "two_btrees": ("(team = 7 OR id = 12)", f"ORDER BY {DISTANCE} LIMIT 5"),
    "unindexed_filter": ("team % 100 = 7", f"ORDER BY {DISTANCE} LIMIT 5"),
    "threshold": (f"{DISTANCE} < 2", f"ORDER BY {DISTANCE}"),
    "ball": ("pfo_within_l2(vec, '[0,0,0]', 2)", ""),
    "ordered_ball": ("pfo_within_l2(vec, '[0,0,0]', 2)", f"ORDER BY {DISTANCE} LIMIT 5"),
}

# How a reader comes to the rows: what a superuser prepares, and the statement. {query} is on the
# table, with its policy; {checked} is on a table with none, and has the condition in its text.
AS_READER = "SET LOCAL ROLE hidden_reader"
OPEN = f"GRANT SELECT ON shown TO hidden_reader; {AS_READER}"
ROUTES = {
    "policy": (AS_READER, "{query}"),
    "policy_and_plain_scan": (f"{AS_READER}; SET LOCAL pfo.planner = off", "{query}"),
    "policy_forced_on_the_owner": (
        f"""ALTER TABLE staff OWNER TO hidden_reader; ALTER TABLE staff FORCE ROW LEVEL SECURITY;
        {AS_READER}""",
        "{query}",
    ),
    "policy_of_the_parent": (AS_READER, "{partitioned}"),
    "policy_of_the_parent_and_plain_scan": (
        f"{AS_READER}; SET LOCAL pfo.planner = off",
        "{partitioned}",
    ),
    "policy_in_a_subquery": (AS_READER, "WITH s AS MATERIALIZED ({query}) SELECT * FROM s"),
    "view_whose_owner_has_a_policy": (
        f"CREATE VIEW shown AS {{query}}; ALTER VIEW shown OWNER TO hidden_owner; {OPEN}",
        "TABLE shown",
    ),
    "view_of_the_invoker": (
        f"CREATE VIEW shown WITH (security_invoker) AS {{query}}; {OPEN}",
        "TABLE shown",
    ),
    "barrier": (
        f"CREATE VIEW shown WITH (security_barrier) AS {{checked}}; {OPEN}",
        "TABLE shown",
    ),
    "barrier_and_plain_scan": (
        f"""CREATE VIEW shown WITH (security_barrier) AS {{checked}}; {OPEN};
        SET LOCAL pfo.planner = off""",
        "TABLE shown",
    ),
    "barrier_around_a_view": (
        f"""CREATE VIEW inner_view AS {{checked}};
        CREATE VIEW shown WITH (security_barrier) AS TABLE inner_view; {OPEN}""",
        "TABLE shown",
    ),
    "function_of_its_definer": (
        f"""CREATE FUNCTION shown() RETURNS SETOF int SECURITY DEFINER LANGUAGE sql
        BEGIN ATOMIC {{checked}}; END; {AS_READER}""",
        "SELECT * FROM shown()",
    ),
}


def create(db, schema):
    """A third of the rows are hidden. The planner's statistics come from before they differ."""
    db.execute(f"""
        CREATE SCHEMA {schema}; GRANT ALL ON SCHEMA {schema} TO PUBLIC;
        SET search_path = {schema}, public;
        CREATE VIEW made AS SELECT n AS id, n % 3 > 0 AS visible, n % 500 AS team,
            (n % 1000)::numeric AS salary, jsonb_build_object('grade', n % 50) AS meta,
            ARRAY[1 + n / 100.0, sin(n), cos(n)]::pfovec(3) AS vec
            FROM generate_series(1, {ROWS}) n;
        CREATE TABLE staff (LIKE made) WITH (autovacuum_enabled = off);
        CREATE TABLE unguarded (LIKE made) WITH (autovacuum_enabled = off);
        CREATE TABLE parts (LIKE made) PARTITION BY RANGE (id);
        CREATE TABLE part PARTITION OF parts DEFAULT WITH (autovacuum_enabled = off)""")
    hidden = {
        "far": """499, 999, '{"grade": 49}', ARRAY[99 + id, 0, 0]""",
        "near": """7, 9001, '{"grade": 1}', ARRAY[sin(id) / 2, id / 9000.0, 0]""",
    }[schema]
    for table in ("staff", "unguarded", "parts"):
        db.execute(f"""
            INSERT INTO {table} SELECT * FROM made; ANALYZE {table}; TRUNCATE {table};
            INSERT INTO {table} SELECT * FROM made WHERE visible
                UNION ALL SELECT id, visible, {hidden}::pfovec FROM made WHERE NOT visible
                ORDER BY id;
            CREATE INDEX ON {table} USING pfo (vec pfovec_l2_ops, salary, meta);
            CREATE INDEX ON {table} (team); CREATE INDEX ON {table} (id)""")
    for table in ("staff", "parts"):
        db.execute(f"""
            ALTER TABLE {table} ENABLE ROW LEVEL SECURITY;
            CREATE POLICY only_visible ON {table} USING (visible);
            GRANT SELECT ON {table} TO hidden_reader, hidden_owner""")


@pytest.fixture(scope="module")
def db(server):
    server.value("CREATE ROLE hidden_reader; CREATE ROLE hidden_owner")
    with database(server, "hidden") as db:
        for schema in SCHEMAS:
            create(db, schema)
        db.execute("""
            SET search_path = public;
            CREATE TABLE known AS SELECT id, vec FROM far.made WHERE id < 50;
            CREATE INDEX ON known USING pfo (vec pfovec_l2_ops)""")
        yield db


def texts(name):
    where, ending = QUERIES[name]
    return {
        "query": f"SELECT id FROM staff WHERE {where} {ending}",
        "partitioned": f"SELECT id FROM parts WHERE {where} {ending}",
        "checked": f"SELECT id FROM unguarded WHERE visible AND {where} {ending}",
    }


def in_each_schema(db, setup, observe):
    """A search of other rows comes first, so that pfo_last_scan() starts the same in both."""
    seen = []
    for schema in SCHEMAS:
        with undone(db, "SET LOCAL enable_sort = off"):
            db.execute(f"SELECT id FROM known ORDER BY {DISTANCE} LIMIT 1")
        with undone(db, f"SET LOCAL search_path = {schema}, public; {setup}"):
            seen.append(observe())
    return seen


def last_scan(db):
    return value(db, "SELECT to_jsonb(s) FROM (SELECT) one LEFT JOIN pfo_last_scan() s ON true")


def our_lines(node, ours=False):
    """All that EXPLAIN says of our nodes, and of the scans that they run for themselves."""
    ours = ours or node.get("Custom Plan Provider") == "pfo"
    lines = [{key: each for key, each in node.items() if key != "Plans"}] if ours else []
    for child in node.get("Plans", []):
        lines += our_lines(child, ours and "Subplan Name" not in child)
    return lines


def explained(db, statement):
    options = "ANALYZE, COSTS off, TIMING off, BUFFERS off, FORMAT json"
    return our_lines(value(db, f"EXPLAIN ({options}) {statement}")[0]["Plan"])


def differences(db, route, observe):
    """By query, what the reader can tell apart although the rows that it gets are the same."""
    told = {}
    for name in QUERIES:
        setup, statement = (text.format(**texts(name)) for text in route)
        far, near = in_each_schema(
            db, setup, lambda text=statement: (sorted(rows(db, text)), observe(text))
        )
        assert far[0] == near[0], name
        if far[1] != near[1]:
            told[name] = far[1], near[1]
    return told


def test_a_superuser_can_tell_the_schemas_apart(db):
    """So the counters still count, and the tests below could fail."""
    route = ("", "{checked}")
    assert "nearest" in differences(db, route, lambda _: last_scan(db))
    assert {"nearest", "btree"} <= set(differences(db, route, lambda text: explained(db, text)))


def test_a_reader_under_a_policy_still_gets_a_search(db):
    for lines in in_each_schema(db, AS_READER, lambda: explained(db, texts("nearest")["query"])):
        assert lines


@pytest.mark.parametrize("route", ROUTES)
def test_the_last_scan_tells_nothing_of_hidden_rows(db, route):
    assert differences(db, ROUTES[route], lambda _: last_scan(db)) == {}


@pytest.mark.parametrize(
    "route", [route for route in ROUTES if "plain_scan" not in route and "function" not in route]
)
def test_explain_tells_nothing_of_hidden_rows(db, route):
    assert differences(db, ROUTES[route], lambda text: explained(db, text)) == {}


def while_a_cursor_is_open(db, query):
    db.execute(f"DECLARE c CURSOR FOR {query}; FETCH 1 c")
    return last_scan(db)


def after_an_error(db, query):
    with pytest.raises(errors.DivisionByZero), db.transaction():
        db.execute(f"SELECT 1 / (id - id) FROM ({query}) s")
    return last_scan(db)


def from_within_the_query(db, query):
    return rows(db, f"SELECT id, pfo_last_scan()::text FROM ({query}) s")


@pytest.mark.parametrize("planner", ["on", "off"])
@pytest.mark.parametrize("when", [while_a_cursor_is_open, after_an_error, from_within_the_query])
def test_a_scan_that_has_not_ended_tells_nothing_either(db, when, planner):
    setup = f"{AS_READER}; SET LOCAL pfo.planner = {planner}"
    far, near = in_each_schema(db, setup, lambda: when(db, texts("nearest")["query"]))
    assert far == near


def test_the_text_of_explain_tells_nothing_of_hidden_rows(db):
    """Its lines are not those of the other formats: a count of 0 is left out."""
    for name in ("nearest", "filter_column", "btree"):
        explain = "EXPLAIN (ANALYZE, COSTS off, TIMING off, BUFFERS off, SUMMARY off)"
        statement = f"{explain} {texts(name)['query']}"
        far, near = in_each_schema(db, AS_READER, lambda text=statement: rows(db, text))
        assert far == near or not any("Custom Scan" in line for (line,) in far + near)


def table_pages_read(db, query):
    """Any user may ask this of the server, and EXPLAIN (BUFFERS) tells the same."""
    count = "SELECT pg_stat_get_xact_blocks_fetched('staff'::regclass)"
    before = value(db, count)
    assert rows(db, query) == []
    return value(db, count) - before


def test_a_condition_that_is_not_leakproof_does_not_decide_which_hidden_rows_are_read(db):
    """Else a reader finds a hidden salary by halving, from the pages that each guess takes."""
    query = texts("filter_column_that_none_passes")["query"]
    far, near = in_each_schema(db, AS_READER, lambda: table_pages_read(db, query))
    assert (far == 0) == (near == 0)
