"""The SQL objects and settings of each release, with today's library, around the update."""

import json
import re

import catalog
import psycopg
import pytest
import releases
from points import QUIET
from vectors import column, records, value

from tools.harness import ROOT

TODAY = json.loads((ROOT / "META.json").read_text())["version"]

each_set_of_extensions = pytest.mark.parametrize(
    "extensions",
    [("pfo",), pytest.param(("pfo", "pfo_vector"), marks=pytest.mark.pgvector)],
    ids=" and ".join,
)


# The functions whose arguments or result columns have changed since each release.
REDECLARED = {"0.1.0": {"pfo_recall", "pfo_tune", "pfo_last_scan"}, "0.2.0": set()}

# These have gained two arguments with defaults since 0.1.0.
LENGTHENED = {
    f'function "Home of pfo".{start})': f'function "Home of pfo".{start}{",pg_catalog.text" * 2})'
    for start in (
        "pfo_recall(pg_catalog.regclass,integer,integer",
        "pfo_tune(pg_catalog.regclass,double precision,integer,integer",
    )
}


def create_database(cluster, name, extensions):
    """Its owner is no superuser, and each extension has a schema that is off the search path."""
    cluster.value(f"CREATE DATABASE {name} OWNER ann")
    if "pfo_vector" in extensions:
        cluster.value("CREATE SCHEMA theirs; CREATE EXTENSION vector SCHEMA theirs", dbname=name)
    with cluster.connect(name, user="ann") as conn:
        for extension in extensions:
            conn.execute(f'CREATE SCHEMA "Home of {extension}"')
            conn.execute(f'CREATE EXTENSION {extension} SCHEMA "Home of {extension}"')
    return cluster.connect(name)


def versions(conn):
    return set(column(conn, "SELECT extversion FROM pg_extension WHERE extname ^@ 'pfo'"))


def update(conn, release, extensions):
    assert versions(conn) == {release}
    for extension in extensions:
        conn.execute(f"ALTER EXTENSION {extension} UPDATE")
    assert versions(conn) == {TODAY}


@releases.each_release
@each_set_of_extensions
def test_the_updated_catalog_equals_a_fresh_one(sandbox, make_cluster, release, extensions):
    with releases.installed(release, sandbox):
        cluster = make_cluster(extension=False)
        cluster.value("CREATE ROLE ann LOGIN")
        old = create_database(cluster, "updated", extensions)
        released = catalog.describe(old)
        # An update that dropped a view would fail on these.
        for view in column(old, "SELECT viewname FROM pg_views WHERE viewname ^@ 'pfo'"):
            old.execute(f'CREATE VIEW my_{view} AS SELECT * FROM "Home of pfo".{view}')
        cluster.stop()

    cluster.start()
    update(cluster.connect("updated", user="ann"), release, extensions)
    updated = catalog.describe(cluster.connect("updated"))
    fresh = catalog.describe(create_database(cluster, "fresh", extensions))
    found = catalog.differences(updated, fresh)
    assert not found, "\n".join(["the updated catalog against a fresh one:", *found])

    released = {LENGTHENED.get(name, name): before for name, before in released.items()}
    assert released.keys() - updated.keys() == set()
    for name, before in released.items():
        for attribute in ("proargnames", "pg_attribute"):
            kept = updated[name].get(attribute) or []
            assert [each for each in before.get(attribute) or [] if each not in kept] == [], name


def test_no_new_upgrade_script_writes_to_a_system_catalog():
    """Event triggers, dependencies and Citus all miss such a write. One released script has it."""
    write = re.compile(r"\b(UPDATE|INSERT\s+INTO|DELETE\s+FROM)\s+pg_", re.IGNORECASE)
    scripts = (ROOT / "sql" / "extension").rglob("*.sql")
    assert [each.name for each in scripts if write.search(each.read_text())] == [
        "pfo--0.1.0--0.2.0.sql"
    ]


CHANGES = {
    "ALTER FUNCTION pfo_norm(pfovec) COST 7": "procost",
    "ALTER FUNCTION pfo_norm(pfovec) SET work_mem = 100": "proconfig",
    "REVOKE ALL ON FUNCTION pfo_flush FROM PUBLIC": "proacl",
    "REVOKE ALL ON pfo_actors FROM PUBLIC": "relacl",
    "COMMENT ON COLUMN pfo_indexes.entries IS 'rows'": "comments",
    "ALTER VIEW pfo_indexes RENAME backlog TO queue": "pg_attribute",
    "ALTER FUNCTION pfo_inspectable RENAME TO other": "rule .*definition",
    "ALTER OPERATOR <~@ (pfovec, pfoball) SET (JOIN = NONE)": "oprjoin",
    "ALTER TYPE pfovec SET (STORAGE = main)": "typstorage",
    "ALTER DOMAIN pfovec_operand ADD CHECK (true)": "only in the second: domain constraint",
    "ALTER EXTENSION pfo DROP CAST (int2[] AS pfovec)": "only in the first: cast",
    "ALTER OPERATOR FAMILY pfovec_ops USING btree ADD OPERATOR 1 < (int, int)": (
        "only in the second: operator of access method"
    ),
    "UPDATE pg_cast SET castcontext = 'i' WHERE casttarget = 'pfovec'::regtype": "castcontext",
    "UPDATE pg_opclass SET opcdefault = false WHERE opcname = 'pfovec_cosine_ops'": "opcdefault",
    "UPDATE pg_aggregate SET aggtransspace = 1": "pg_aggregate",
}


def test_the_comparison_sees_each_kind_of_change(db):
    before = catalog.describe(db)
    for change in CHANGES:
        db.execute(change)
    found = "\n".join(catalog.differences(before, catalog.describe(db)))
    assert [change for change, sign in CHANGES.items() if not re.search(sign, found)] == []


FUNCTIONS = """
    SELECT p.oid, proname AS name, provolatile = 'i' AS immutable, lanname = 'c' AS in_c,
        ARRAY(SELECT format_type(type, NULL) FROM unnest(proargtypes::oid[]) type) AS types
    FROM pg_proc p JOIN pg_language l ON l.oid = prolang
    JOIN pg_depend ON (classid, objid, deptype) = (p.tableoid, p.oid, 'e')
    JOIN pg_extension e ON e.oid = refobjid AND extname ^@ 'pfo'
"""

# A first and a second argument of each type.
DENSE = ("[1,2,3]", "[3,-1,2]")
SPARSE = ("{1:1,3:2}/3", "{2:4,3:-1}/3")
LISTS = ("{1,2,3}", "{3,-1,2}")
ARGUMENTS = {
    **dict.fromkeys(("pfovec", "pfovec_operand", "vector", "vector_operand", "halfvec"), DENSE),
    **dict.fromkeys(("pfosparse", "sparsevec"), SPARSE),
    **dict.fromkeys(("real[]", "double precision[]", "numeric[]", "pfoarray_operand"), LISTS),
    **dict.fromkeys(("smallint[]", "integer[]", "bigint[]"), LISTS),
    "pfoball": ("<[1,2,4],1.5>",) * 2,
    "pfosparseball": ("<{1:1,3:1}/3,0.5>",) * 2,
    "double precision": ("0.75",) * 2,
    "integer": ("3",) * 2,
    "bigint": ("7",) * 2,
    "boolean": ("true",) * 2,
    "regclass": ("items_vec",) * 2,
    "text": (None,) * 2,
    "bit": ("1",) * 2,
    **dict.fromkeys(("pfovec[]", "vector[]"), tuple(f'{{"{each}"}}' for each in DENSE)),
}
PARTICULAR_ARGUMENTS = {
    "pfovec_in": (DENSE[0], "0", "3"),
    "pfosparse_in": (SPARSE[0], "0", "3"),
    "pfoball_in": ARGUMENTS["pfoball"][:1],
    "pfosparseball_in": ARGUMENTS["pfosparseball"][:1],
    "pfovec_typmod_in": ("{3}",),
    "pfosparse_typmod_in": ("{3}",),
    "pfo_slice": (DENSE[0], "2", "2"),
    "pfovec_accumulate": ("{1,1,1,1}", DENSE[0]),
}


def call(function):
    texts = PARTICULAR_ARGUMENTS.get(function.name) or [
        ARGUMENTS[kind][place % 2] for place, kind in enumerate(function.types)
    ]
    literals = ["NULL" if text is None else repr(text) for text in texts]
    pairs = zip(literals, function.types, strict=True)
    return f"{function.name}({', '.join(f'{literal}::{kind}' for literal, kind in pairs)})"


def results(conn, functions):
    """What each function gives. Of one that is not immutable, only the names and types count."""
    conn.execute("SET extra_float_digits = -9; SET enable_seqscan = off")
    conn.execute("SELECT FROM items ORDER BY vec <~> '[1,2,3]' LIMIT 1")
    found = {}
    for function in functions:
        if function.in_c:
            # Finds the symbol, also of a function that only the server can call.
            conn.execute("SELECT fmgr_c_validator(%s)", [function.oid])
        if "internal" in function.types:
            continue
        if function.immutable:
            found[call(function)] = {value(conn, f"SELECT {call(function)}::text")}
        else:
            cursor = conn.execute(f"SELECT * FROM {call(function)}")
            # An index at rest has no upkeep to show.
            assert cursor.fetchall() != [] or function.name == "pfo_upkeep_info", function.name
            found[call(function)] = {(each.name, each.type_code) for each in cursor.description}
    return found


def binary_round_trip(conn):
    """Reaches the functions that receive and analyze the types."""
    conn.execute("""CREATE TEMP TABLE copied AS
        SELECT vec, vec::pfosparse sparse, pfoball(vec, 1), pfosparseball(vec::pfosparse, 1)
        FROM items""")
    with conn.cursor().copy("COPY copied TO STDOUT (FORMAT binary)") as copy:
        sent = b"".join(copy)
    with conn.cursor().copy("COPY copied FROM STDIN (FORMAT binary)") as copy:
        copy.write(sent)
    conn.execute("ANALYZE copied")
    rows = column(conn, "SELECT copied::text FROM copied ORDER BY 1")
    conn.execute("DROP TABLE copied")
    return sent, rows


@releases.each_release
@each_set_of_extensions
def test_every_released_function_answers_as_it_did(sandbox, make_cluster, release, extensions):
    with releases.installed(release, sandbox):
        cluster = make_cluster(QUIET, extension=False)
        conn = cluster.connect()
        conn.execute(f"CREATE EXTENSION {extensions[-1]} CASCADE")
        conn.execute("""CREATE TABLE items AS
            SELECT ARRAY[n % 7 + 1, n % 11, n]::pfovec(3) vec FROM generate_series(1, 50) n;
            CREATE INDEX items_vec ON items USING pfo (vec)""")
        functions = records(conn, FUNCTIONS)
        expected, binary = results(conn, functions), binary_round_trip(conn)
        assert len(expected) > 100
        cluster.stop()

    conn = cluster.start().connect()
    redeclared = [each for each in functions if each.name in REDECLARED[release]]
    assert {each.name for each in redeclared} == REDECLARED[release]
    for function in redeclared:
        with pytest.raises(psycopg.errors.ObjectNotInPrerequisiteState) as refusal:
            conn.execute(f"SELECT * FROM {call(function)}")
        assert "ALTER EXTENSION pfo UPDATE" in refusal.value.diag.message_hint
    refused = {call(function) for function in redeclared}
    found = results(conn, [each for each in functions if each not in redeclared])
    assert found == {call: result for call, result in expected.items() if call not in refused}
    assert binary_round_trip(conn) == binary

    update(conn, release, extensions)
    found = results(conn, functions)
    assert [call for call in expected if not expected[call] <= found[call]] == []
    assert binary_round_trip(conn) == binary


SETTINGS = """
    SELECT name, vartype, context, unit, min_val::float8, max_val::float8, enumvals
    FROM pg_settings WHERE name ^@ 'pfo.'
"""

# All the released ones, at the least and the greatest values that they can have together.
OPTIONS = (
    "effort = 0.01, probes = 0, flush_rows = 16, fitted = on, sketch_bits = 4, seed = 0,"
    " tables = 1, partition_bits = 0, tree_bits = 0, bucket_size = 1, fanout = 2, key_bits = 1",
    "effort = 1000, probes = 10000000, flush_rows = 1000000, fitted = off, sketch_bits = 8,"
    " seed = 2147483647, tables = 128, partition_bits = 8, tree_bits = 8, bucket_size = 1024,"
    " fanout = 1024, key_bits = 32",
)


@releases.each_release
def test_every_released_setting_and_option_is_still_taken(sandbox, make_cluster, release):
    def use(conn):
        for options in OPTIONS:
            conn.execute(f"CREATE INDEX ON items USING pfo (vec) WITH ({options})")
        return {setting.name: setting for setting in records(conn, SETTINGS)}

    with releases.installed(release, sandbox):
        cluster = make_cluster()
        cluster.value("CREATE TABLE items (vec pfovec(3))")
        released = use(cluster.connect())
        cluster.stop()

    today = use(cluster.start().connect())
    assert "pfo.probes" in released
    assert released.keys() <= today.keys()
    for name, old in released.items():
        new = today[name]
        assert (new.vartype, new.context, new.unit) == (old.vartype, old.context, old.unit), name
        assert set(old.enumvals or []) <= set(new.enumvals or []), name
        if old.min_val is not None:
            assert new.min_val <= old.min_val and old.max_val <= new.max_val, name
