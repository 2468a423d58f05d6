"""Who may call each function, on what; and row security through the index."""

import pytest
from psycopg import errors
from subjects import FITTED
from vectors import column, plan, value

CHANGING = ["pfo_flush", "pfo_merge", "pfo_tune"]
READING = ["pfo_check", "pfo_recall", "pfo_measure"]
INSPECTING = ["pfo_index_info", "pfo_snapshot_info", "pfo_actor_info", "pfo_upkeep_info"]
FUNCTIONS = CHANGING + READING + INSPECTING
VIEWS = ["pfo_indexes", "pfo_snapshots", "pfo_actors"]


@pytest.fixture(scope="module", autouse=True)
def roles(server):
    server.value("CREATE ROLE keeper LOGIN; CREATE ROLE visitor LOGIN")


@pytest.fixture
def keeper(db, connect):
    """The owner of an indexed table, who is no superuser."""
    db.execute("GRANT CREATE ON SCHEMA public TO keeper")
    conn = connect(user="keeper")
    FITTED.create(conn, 200)
    FITTED.call(conn, "pfo_flush")
    return conn


@pytest.fixture
def visitor(connect):
    return connect(user="visitor")


def allowed(conn):
    """The functions that run. The others must refuse for want of rights."""
    names = []
    for function in FUNCTIONS:
        try:
            FITTED.call(conn, function)
            names.append(function)
        except errors.InsufficientPrivilege:
            pass
    return names


def listed(conn):
    return [view for view in VIEWS if value(conn, f"SELECT count(*) FROM {view}")]


def test_every_function_on_an_index_is_tried(db):
    on_an_index = """SELECT array_agg(proname::text) FROM pg_proc
        WHERE proname LIKE 'pfo%' AND 'regclass'::regtype = ANY (proargtypes)"""
    assert {*value(db, on_an_index)} == {*FUNCTIONS, "pfo_inspectable"}


def test_each_grant_opens_only_what_it_should(keeper, visitor):
    assert (allowed(keeper), listed(keeper)) == (FUNCTIONS, VIEWS)
    assert (allowed(visitor), listed(visitor)) == ([], [])
    keeper.execute("GRANT SELECT (id), INSERT, UPDATE, DELETE ON fitted TO visitor")
    assert (allowed(visitor), listed(visitor)) == ([], [])
    keeper.execute("GRANT ALL ON fitted TO visitor")
    assert (allowed(visitor), listed(visitor)) == (READING + INSPECTING, VIEWS)


def test_functions_that_read_rows_refuse_where_row_security_applies(keeper, visitor):
    keeper.execute(
        "GRANT SELECT ON fitted TO visitor; ALTER TABLE fitted ENABLE ROW LEVEL SECURITY"
    )
    assert allowed(visitor) == INSPECTING
    assert allowed(keeper) == FUNCTIONS
    keeper.execute("ALTER TABLE fitted FORCE ROW LEVEL SECURITY")
    assert allowed(visitor) == INSPECTING


def test_the_owner_checks_and_measures_all_rows_under_a_forced_policy(db, keeper, visitor):
    weight = f"SELECT weight FROM pfo_measure('{FITTED.index}', filter => 'n % 2 = 1')"
    odd_rows = value(keeper, weight)
    keeper.execute("""
        GRANT ALL ON fitted TO visitor;
        CREATE POLICY even ON fitted USING (n % 2 = 0);
        ALTER TABLE fitted ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY""")
    assert value(keeper, "SELECT count(*) FROM fitted WHERE n % 2 = 1") == 0
    assert allowed(keeper) == FUNCTIONS
    assert value(keeper, weight) == odd_rows > 0

    # A member who does not inherit the owner's rights could not turn the policy off.
    assert allowed(visitor) == INSPECTING
    with db.transaction(force_rollback=True):
        db.execute("CREATE ROLE deputy NOINHERIT IN ROLE keeper; GRANT ALL ON fitted TO deputy")
        db.execute("SET LOCAL ROLE deputy")
        with pytest.raises(errors.InsufficientPrivilege, match="Row security applies"):
            db.execute(weight)


@pytest.mark.parametrize("ddl", ["REINDEX INDEX fitted_idx", "DROP TABLE fitted"])
def test_a_locked_index_keeps_no_other_out_of_the_views(db, keeper, ddl):
    other = FITTED.having(name="other").create(keeper, 200)
    other.call(keeper, "pfo_flush")
    db.execute("SET lock_timeout = '1ms'")
    with keeper.transaction():
        keeper.execute(ddl)
        rows = db.execute('SELECT index::text, "table"::text, entries FROM pfo_indexes ORDER BY 1')
        assert rows.fetchall() == [("fitted_idx", "fitted", None), ("other_idx", "other", 200)]
        for view in ("pfo_snapshots", "pfo_actors"):
            assert column(db, f"SELECT DISTINCT index::text FROM {view}") == ["other_idx"]
        assert "fitted_idx" not in column(db, "SELECT index::text FROM pfo_upkeep")


def test_the_views_need_no_lock_on_the_table_and_keep_none(db, keeper):
    db.execute("SET lock_timeout = '1ms'")
    with keeper.transaction(), db.transaction():
        keeper.execute("LOCK fitted")
        assert value(db, "SELECT entries FROM pfo_indexes") == 200
        held = """SELECT count(*) FROM pg_locks
            WHERE pid = pg_backend_pid() AND relation = 'fitted_idx'::regclass"""
        assert value(db, held) == 0


def test_a_stranger_is_refused_before_any_lock(keeper, visitor):
    visitor.execute("SET lock_timeout = '1ms'")
    with keeper.transaction():
        keeper.execute("TRUNCATE fitted")
        assert allowed(visitor) == []


def test_other_kinds_of_relation(db):
    db.execute("""
        CREATE TABLE plain (id serial PRIMARY KEY) ;
        CREATE VIEW seen AS SELECT 1;
        CREATE TYPE pair AS (a int, b int);
        CREATE TABLE parted (id int PRIMARY KEY) PARTITION BY HASH (id)""")
    for relation in ("plain", "plain_pkey", "plain_id_seq", "seen", "pair", "parted_pkey"):
        assert not value(db, f"SELECT pfo_inspectable('{relation}')")
        for function in FUNCTIONS:
            with pytest.raises(errors.WrongObjectType, match="not a pfo index"):
                db.execute(f"SELECT {function}('{relation}')")
    for function in CHANGING + READING:
        with pytest.raises(errors.UndefinedTable):
            db.execute(f"SELECT {function}(4000000000)")


def test_a_temporary_index_of_another_connection(db, connect):
    other = connect()
    FITTED.create(other, 100, persistence="TEMPORARY")
    index = value(other, f"SELECT '{FITTED.index}'::regclass::oid")
    for function in FUNCTIONS:
        with pytest.raises(errors.FeatureNotSupported, match="other sessions"):
            db.execute(f"SELECT {function}({index})")
    assert (listed(db), listed(other)) == ([], VIEWS)


def test_an_index_expression_runs_as_the_owner_and_not_as_the_caller(db, keeper):
    keeper.execute("""
        CREATE FUNCTION picky(vec pfovec) RETURNS pfovec IMMUTABLE LANGUAGE plpgsql AS $$
        BEGIN ASSERT current_user = 'keeper', 'run as the caller'; RETURN vec; END $$;
        CREATE INDEX picky ON fitted USING pfo (picky(vec))""")
    db.execute("SELECT pfo_check('picky'), pfo_tune('picky'), pfo_merge('picky')")
    assert value(db, "SELECT pfo_recall('picky')") > 0.9


def test_sql_that_the_folding_of_constants_hid_is_user_code(keeper, visitor):
    keeper.execute(r"""
        SET bytea_output = escape;
        CREATE INDEX sly ON fitted USING pfo (vec) WHERE CASE WHEN '\x41'::bytea::text = 'A'
            THEN true ELSE query_to_xml('SELECT 1', true, true, '') IS NULL END;
        GRANT SELECT ON fitted TO visitor""")
    with pytest.raises(errors.InsufficientPrivilege):
        visitor.execute("SELECT pfo_check('sly')")


def test_server_wide_settings_are_not_for_users(visitor):
    visitor.execute("SELECT pfo_last_scan(); SET pfo.probes = 3")
    for name in ("pfo.max_workers", "pfo.cache_size"):
        with pytest.raises(errors.CantChangeRuntimeParam):
            visitor.execute(f"SET {name} = 0")


@pytest.mark.parametrize("ball", ["true", "pfo_within(vec, fitted_vec(1), 1.0)"])
def test_row_security_holds_through_the_index(keeper, visitor, ball):
    keeper.execute("""
        GRANT SELECT ON fitted TO visitor;
        ALTER TABLE fitted ENABLE ROW LEVEL SECURITY;
        CREATE POLICY some_rows ON fitted USING (n % 4 = 0)""")
    visitor.execute("""
        CREATE FUNCTION pg_temp.tell(n int) RETURNS bool IMMUTABLE COST 0.0001
        LANGUAGE plpgsql AS $$ BEGIN RAISE NOTICE '%', n; RETURN true; END $$""")
    told = []
    visitor.add_notice_handler(lambda notice: told.append(int(notice.message_primary)))
    with visitor.transaction():
        count = FITTED.having(predicate=f"pg_temp.tell(n) AND {ball}").compare(visitor)
    assert count == 50 if ball == "true" else 0 < count < 50
    assert told and all(n % 4 == 0 for n in told)


@pytest.mark.parametrize("partitioned", [False, True])
def test_an_indexed_expression_tells_nothing_of_hidden_rows(keeper, visitor, partitioned):
    layout = "PARTITION BY LIST (n); CREATE TABLE part PARTITION OF notes DEFAULT"
    keeper.execute(f"""
        CREATE FUNCTION embed(n int) RETURNS pfovec IMMUTABLE LANGUAGE plpgsql
            AS $$ BEGIN RAISE NOTICE '%', n; RETURN ARRAY[n, 1]; END $$;
        CREATE TABLE notes (n int) {layout if partitioned else ""};
        INSERT INTO notes SELECT generate_series(1, 20);
        CREATE INDEX ON notes USING pfo (embed(n));
        CREATE INDEX ON notes USING pfo ((ARRAY[n, 1]::pfovec));
        GRANT SELECT ON notes TO visitor;
        ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
        CREATE POLICY some_rows ON notes USING (n % 4 = 0)""")
    told = []
    visitor.add_notice_handler(lambda notice: told.append(int(notice.message_primary)))
    visitor.execute("SET enable_seqscan = off; SET enable_sort = off")
    query = "SELECT n FROM notes WHERE random() >= 0 ORDER BY {} <~> '[0,1]' LIMIT 2"
    assert visitor.execute(query.format("embed(n)")).fetchall() == [(4,), (8,)]
    assert told and all(n % 4 == 0 for n in told)
    assert "Index Scan" in plan(visitor, query.format("ARRAY[n, 1]::pfovec"))

    # A cost is no guard.
    for planner in ("on", "off"):
        visitor.execute(f"SET seq_page_cost = 1e40; SET pfo.planner = {planner}")
        assert visitor.execute(query.format("embed(n)")).fetchall() == [(4,), (8,)]
        assert all(n % 4 == 0 for n in told)


@pytest.mark.parametrize("policy", ["n % 4 = 0", "n % 4 = 0 + 0 * random()"])
def test_a_sort_key_or_a_filter_sees_no_hidden_row(keeper, visitor, policy):
    """The plan node tests a volatile policy only after the search."""
    keeper.execute(f"""
        GRANT SELECT ON fitted TO visitor;
        ALTER TABLE fitted ENABLE ROW LEVEL SECURITY;
        CREATE POLICY some_rows ON fitted USING ({policy})""")
    visitor.execute("""
        CREATE FUNCTION pg_temp.tell(n int) RETURNS int IMMUTABLE COST 0.0001
        LANGUAGE plpgsql AS $$ BEGIN RAISE NOTICE '%', n; RETURN n; END $$""")
    told = []
    visitor.add_notice_handler(lambda notice: told.append(int(notice.message_primary)))
    query = """SELECT n FROM fitted WHERE pg_temp.tell(n) > 0
        ORDER BY round((vec <~> fitted_vec(1))::numeric), pg_temp.tell(n) LIMIT 40"""
    assert "Custom Scan" in plan(visitor, query)
    assert len(visitor.execute(query).fetchall()) == 40
    assert told and all(n % 4 == 0 for n in told)


def test_a_partial_index_on_an_expression_under_a_volatile_policy(keeper, visitor):
    keeper.execute("""
        CREATE TABLE mixed AS SELECT n, array_fill(n::real, ARRAY[2 + n % 2]) AS vec
            FROM generate_series(1, 3000) n;
        CREATE INDEX ON mixed USING pfo ((vec::pfovec(3))) WHERE cardinality(vec) = 3;
        CREATE FUNCTION shown(n int) RETURNS bool LANGUAGE plpgsql
            AS 'BEGIN RETURN n % 500 = 1; END';
        GRANT SELECT ON mixed TO visitor;
        ALTER TABLE mixed ENABLE ROW LEVEL SECURITY;
        CREATE POLICY few ON mixed USING (shown(n))""")
    query = "SELECT n FROM mixed WHERE cardinality(vec) = 3 ORDER BY vec::pfovec(3) <~> '[1,2,3]'"
    assert len(visitor.execute(f"{query} LIMIT 10").fetchall()) == 6
