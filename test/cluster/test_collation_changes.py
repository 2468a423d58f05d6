"""Filter columns under a nondeterministic collation whose sort keys change, as with a new ICU.

A server cannot swap its ICU, so these tests put another locale into the collation's catalog row.
Both locales call the same values equal, and give them different sort keys.
"""

import pytest
import releases
from conditions import has_icu
from points import QUIET
from vectors import column, value

ORIGINAL = "de-u-ks-level2"
# The first has another version. The second has the same one, and other sort keys even for ASCII.
CHANGED = ["de-u-co-phonebk-ks-level2", "de-u-ks-level2-kn"]

CONDITIONS = [
    "name = 'bär3'",
    "name IN ('BÄR1', 'bär2')",
    "names @> '{BÄR4}'",
    "names && '{bär5, bär6}'",
    "name = 'bär3' AND plain = '3'",
    "name IS NULL",
]


def insert(conn, first):
    conn.execute(f"""
        INSERT INTO items SELECT n, ARRAY[sin(n), cos(n), 1], 'Bär' || nullif(n % 10, 0),
            ARRAY['Bär' || n % 7, 'Bär' || n % 11], n % 10
        FROM generate_series({first}, {first} + 299) n""")


def create(conn):
    if not has_icu(conn):
        pytest.skip("this server has no ICU")
    conn.execute(f"""
        CREATE COLLATION folding (provider = icu, locale = '{ORIGINAL}', deterministic = false);
        CREATE TABLE items (n int, vec pfovec(3), name text COLLATE folding,
            names text[] COLLATE folding, plain text)""")
    insert(conn, 0)
    conn.execute("CREATE INDEX items_vec ON items USING pfo (vec, name, names, plain)")
    insert(conn, 1000)


def switch(connect, locale):
    """Returns a connection that has seen only the new locale."""
    with connect() as conn:
        place = "SELECT attname FROM pg_attribute WHERE attrelid = 'pg_collation'::regclass"
        name = value(conn, f"{place} AND attname IN ('colllocale', 'colliculocale')")
        conn.execute(f"UPDATE pg_collation SET {name} = '{locale}' WHERE collname = 'folding'")
        conn.execute("ALTER COLLATION folding REFRESH VERSION")
    return connect()


def nearest(conn, condition):
    query = f"SELECT n FROM items WHERE {condition} ORDER BY vec <~> '[1,2,3]' LIMIT 2000"
    conn.execute("SET enable_seqscan = off")
    assert "items_vec" in str(column(conn, f"EXPLAIN {query}"))
    return sorted(column(conn, query))


def verify(conn):
    """Returns the columns that pfo_check() calls outdated."""
    for condition in CONDITIONS:
        conn.execute("SET enable_seqscan = on")
        expected = column(conn, f"SELECT n FROM items WHERE ({condition}) IS TRUE ORDER BY n")
        for planner in ("on", "off"):
            conn.execute(f"SET pfo.planner = {planner}")
            assert nearest(conn, condition) == expected != [], condition
    notices = []
    conn.add_notice_handler(lambda notice: notices.append(notice.message_primary))
    conn.execute("SELECT pfo_check('items_vec')")
    return [notice.split('"')[3] for notice in notices]


def narrows(conn, condition):
    """Whether a plain index scan is spared the rows that fail the condition."""
    conn.execute("SET pfo.planner = off")
    found = len(nearest(conn, condition))
    return value(conn, "SELECT heap_reads FROM pfo_last_scan()") == found


@pytest.mark.parametrize("changed", CHANGED)
def test_answers_stay_right_across_a_change_and_back(db, connect, changed):
    create(db)
    assert verify(db) == []
    assert narrows(db, "name = 'bär3'") and narrows(db, "names @> '{bär3}'")

    conn = switch(connect, changed)
    assert verify(conn) == ["name", "names"]
    insert(conn, 2000)
    conn.execute("SELECT pfo_merge('items_vec')")
    insert(conn, 3000)
    assert verify(conn) == ["name", "names"]
    assert narrows(conn, "plain = '3'")

    # As a standby with the older ICU would see those rows.
    assert verify(switch(connect, ORIGINAL)) == []

    conn = switch(connect, changed)
    assert not narrows(conn, "name = 'bär3'")
    conn.execute("REINDEX INDEX items_vec")
    assert verify(conn) == []
    assert narrows(conn, "name = 'bär3'") and narrows(conn, "names @> '{bär3}'")


@pytest.mark.slow
def test_an_index_that_recorded_no_version_stays_right(sandbox, make_cluster):
    with releases.installed("0.2.0", sandbox):
        cluster = make_cluster(QUIET)
        create(cluster.connect())
        cluster.stop()
    conn = switch(cluster.start().connect, CHANGED[0])
    assert verify(conn) == ["name", "names"]
    insert(conn, 2000)
    assert verify(conn) == ["name", "names"]
