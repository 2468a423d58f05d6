"""VACUUM, and builds beside writers: no stale entry, no missing one, and true counts."""

import re

import pytest
from points import LONG_JOURNAL, QUIET, grow_forest, in_background, paused
from subjects import FITTED, KEYED, PARTIAL, SPARSE
from vectors import value

from tools.harness import wait_until


@pytest.fixture
def cluster(make_cluster):
    return make_cluster(QUIET)


def verbose(conn, statement):
    notices = []
    conn.add_notice_handler(lambda notice: notices.append(notice.message_primary))
    conn.execute(statement)
    return "\n".join(notices)


def test_vacuum_clears_snapshots_forest_and_journal(cluster):
    """A stale entry would now name a row outside the predicate, or a block that is gone."""
    conn = cluster.connect()
    subject = PARTIAL.create(conn).pile_up(conn, [900], 3 * LONG_JOURNAL)
    cluster.configure({"pfo.max_workers": 2})
    grow_forest(conn, subject)
    size = f"SELECT pg_relation_size('{subject.name}')"
    before = value(conn, size)
    conn.execute(f"DELETE FROM {subject.name} WHERE n > 300")
    conn.execute(f"VACUUM {subject.name}")
    assert value(conn, size) < before / 10
    assert subject.verify(conn) == subject.figure(conn, "entries") == 100
    conn.execute(f"""INSERT INTO {subject.name} (n, vec)
        SELECT 1, (SELECT {subject.name}_vec(1)) FROM generate_series(1, 3000)""")
    assert subject.verify(conn) == 100


@pytest.mark.test_points
@pytest.mark.parametrize("kind", [FITTED, KEYED, SPARSE], ids=lambda kind: kind.name)
def test_a_merge_ahead_of_vacuum_brings_nothing_back(cluster, kind):
    """VACUUM has finished with one snapshot when the others turn into a new one."""
    conn, other = cluster.connect(), cluster.connect()
    subject = kind.create(conn).pile_up(conn, [300, 200], 100)
    conn.execute(f"DELETE FROM {subject.name} WHERE n % 10 = 0")
    with paused(other, conn, "vacuum-marked", f"VACUUM {subject.name}") as running:
        subject.insert(other, 60, first=1001)
        subject.call(other, "pfo_merge")
    running.result()
    assert subject.verify(conn) == subject.figure(conn, "entries") == 600


@pytest.mark.slow
def test_several_passes_in_parallel_workers(cluster):
    conn = cluster.connect()
    subject = FITTED.having(predicate="n % 100 = 0").create(conn)
    conn.execute(f"CREATE INDEX second ON {subject.name} USING pfo (vec) WHERE n % 100 = 1")
    conn.execute(f"""INSERT INTO {subject.name} (n, vec) SELECT n,
        CASE WHEN n % 100 < 2 THEN {subject.name}_vec(n) END FROM generate_series(1, 220000) n""")
    conn.execute(f"DELETE FROM {subject.name} WHERE n % 1000 > 1")
    least = value(conn, "SELECT min_val FROM pg_settings WHERE name = 'maintenance_work_mem'")
    conn.execute(f"SET maintenance_work_mem = {least}; SET min_parallel_index_scan_size = 0")
    report = verbose(conn, f"VACUUM (VERBOSE, PARALLEL 1) {subject.name}")
    assert "launched 1 parallel vacuum worker" in report
    assert int(re.search(r"index scans: (\d+)", report)[1]) > 1
    conn.execute("SELECT pfo_check('second')")
    assert subject.verify(conn) == 220
    assert value(conn, "SELECT array_agg(entries) FROM pfo_indexes") == [220, 220]


def test_counts_of_tuples_after_build_vacuum_and_analyze(make_cluster):
    # From 18, a build leaves the table's count alone if autovacuum is off. So it is only idle.
    thresholds = ("vacuum", "vacuum_insert", "analyze")
    idle = {f"autovacuum_{name}_threshold": 10**9 for name in thresholds}
    conn = make_cluster({"pfo.max_workers": 0, **idle}).connect()
    subject = PARTIAL.create(conn, 900, index=False, autovacuum=True)

    def counts():
        query = "SELECT reltuples FROM pg_class WHERE oid = %s::regclass"
        return [value(conn, query, [name]) for name in (subject.name, subject.index)]

    conn.execute(subject.create_index())
    assert counts() == [900, 300]
    subject.insert(conn, 300)
    # With nothing to delete, only the cleanup runs.
    conn.execute(f"VACUUM {subject.name}")
    assert counts() == [1200, 400]
    conn.execute(f"DELETE FROM {subject.name} WHERE n <= 90")
    conn.execute(f"VACUUM {subject.name}")
    assert counts() == [1110, 370]
    subject.insert(conn, 30)
    conn.execute(f"ANALYZE {subject.name}")
    assert counts() == [1140, 380]
    assert subject.verify(conn) == 380


@pytest.mark.parametrize("kind", [FITTED, SPARSE], ids=lambda kind: kind.name)
def test_concurrent_builds_under_writes(db, connect, kind):
    subject = kind.create(db, 1000, index=False)
    writer = connect()
    writes = []

    def write():
        while writes[-1:] != ["stop"]:
            subject.insert(writer, 20)
            writer.execute(f"""UPDATE {subject.name} SET vec = {subject.name}_vec(n + 1)
                WHERE id % 97 = {len(writes) % 97}""")
            writes.insert(0, "done")

    writing = in_background(write)
    try:
        wait_until(lambda: writes, "the first write")
        reindex = f"REINDEX INDEX CONCURRENTLY {subject.index}"
        for statement in (subject.create_index("CONCURRENTLY"), reindex, reindex):
            db.execute(statement)
            subject.verify(db)
    finally:
        writes.append("stop")
    writing.result()
    assert subject.verify(db) == 1000 + 20 * writes.count("done")


@pytest.mark.test_points
def test_vacuum_withdraws_pages_that_a_slow_merge_offered_too_late(cluster):
    """VACUUM has found them first, and they are in use again. Writers would give up on the map."""
    conn, other = cluster.connect(), cluster.connect()
    subject = FITTED.create(conn).pile_up(conn, [1500, 1500])
    with paused(other, conn, "merge-published", f"SELECT pfo_merge('{subject.index}')"):
        other.execute(f"VACUUM {subject.name}")
        subject.pile_up(other, [200])
        subject.call(other, "pfo_merge")
    conn.execute(f"VACUUM {subject.name}")
    subject.assert_no_page_is_lost(conn)
