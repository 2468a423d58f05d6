"""Under old_snapshot_threshold a scan says "snapshot too old", and does not lose rows.

A threshold of 0 stands for five seconds, and removes no row early. A real one would take two
minutes. So the rows that VACUUM removes here were dead already, which a scan cannot tell.
"""

import pytest
from points import QUIET
from psycopg import errors
from subjects import NEVER
from vectors import Table, column, literal, topics, value

from tools.harness import wait_until

VECTORS = topics(5000, 8)
NEAR = f"vec <~> '{literal(VECTORS[0])}'"
VACUUM = "VACUUM (INDEX_CLEANUP on) {0}"
MERGE = "SELECT pfo_merge('{0}_pfo')"

# Whether rows lie in the journal, whether the scan has begun, and what then happens.
CASES = {
    "inserted": (False, False, ["INSERT INTO {0} SELECT * FROM {0} LIMIT 1"]),
    "merged_before": (False, False, [VACUUM, MERGE]),
    "marked": (False, True, [VACUUM]),
    "merged": (True, True, [MERGE, VACUUM]),
    "flushed": (True, True, [VACUUM]),
    "pruned": (False, True, ["VACUUM (INDEX_CLEANUP off) {0}"]),
    "untouched": (True, True, []),
}


def is_too_old(conn, query):
    try:
        with conn.transaction():
            conn.execute(query)
    except errors.DatabaseError as error:
        assert error.sqlstate == "72000"
        return True
    return False


def test_snapshot_too_old(make_cluster):
    """All the cases wait together."""
    cluster = make_cluster(QUIET)
    if int(cluster.value("SHOW server_version_num")) >= 170000:
        pytest.skip("this server has no old_snapshot_threshold")
    cluster.value("ALTER SYSTEM SET old_snapshot_threshold = 0")
    cluster.restart()
    writer = cluster.connect()
    writer.execute("CREATE TABLE clock AS SELECT 0 AS ticks")
    for name, (in_journal, *_) in CASES.items():
        items = Table(writer, VECTORS, name=name)
        items.load(range(100 if in_journal else 5000)).create_index(flush_rows=NEVER)
        if in_journal:
            items.load(range(100, 5000))
        if name not in ("inserted", "untouched"):
            writer.execute(f"DELETE FROM {name} WHERE id % 10 = 1")

    readers = {name: cluster.connect() for name in CASES}
    for name, (_, begun, _) in CASES.items():
        readers[name].execute(f"""BEGIN; SET enable_sort = off;
            DECLARE pages CURSOR FOR SELECT id FROM {name} ORDER BY {NEAR}""")
        if begun:
            assert column(readers[name], "FETCH 1 pages") == [0]
            assert value(readers[name], "SELECT heap_reads FROM pfo_last_scan()") > 0
    watcher = cluster.connect()
    watcher.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM clock")

    def has_aged():
        writer.execute("UPDATE clock SET ticks = ticks + 1")
        writer.execute("VACUUM clock")
        return is_too_old(watcher, "SELECT FROM clock")

    wait_until(has_aged, "the snapshots to grow old")
    for name, (*_, statements) in CASES.items():
        for statement in statements:
            writer.execute(statement.format(name))
    assert sorted(column(readers.pop("untouched"), "FETCH ALL pages")) == list(range(1, 5000))
    assert [name for name in readers if not is_too_old(readers[name], "FETCH ALL pages")] == []
