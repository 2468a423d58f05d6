"""VACUUM finishes whatever becomes of its optional work, which keeps to VACUUM's limits."""

import pytest
from points import LONG_JOURNAL, QUIET, arm, grow_forest, in_background, paused
from psycopg import errors
from subjects import FITTED, PARTIAL
from test_long_lists import IN_METAPAGE, with_snapshots
from test_scarcity import SmallDisk
from test_vacuum import verbose
from vectors import value

from tools.harness import wait_until

# About three times what one megabyte of memory can fit.
ROWS = 15000


@pytest.fixture
def cluster(make_cluster):
    return make_cluster(QUIET)


def freeze(conn, subject):
    """Returns the warnings."""
    age = f"SELECT age(relfrozenxid) FROM pg_class WHERE relname = '{subject.name}'"
    assert value(conn, age) > 1
    report = verbose(conn, f"VACUUM (FREEZE, INDEX_CLEANUP on, TRUNCATE off) {subject.name}")
    assert value(conn, age) == 0
    return report


def reuse_slots(conn, subject):
    """With rows outside the predicate, which a stale entry would bring into the answer."""
    conn.execute(f"""INSERT INTO {subject.name} (n, vec)
        SELECT 1, (SELECT {subject.name}_vec(1)) FROM generate_series(1, 2000)""")


def test_a_merge_beyond_temp_file_limit_is_left_undone(cluster):
    conn = cluster.connect()
    subject = FITTED.create(conn, ROWS, index=False)
    conn.execute(subject.create_index())
    conn.execute(f"DELETE FROM {subject.name} WHERE n % 4 = 0")
    conn.execute("SET maintenance_work_mem = '1MB'; SET temp_file_limit = '64kB'")
    assert "could not be merged: temporary file size exceeds" in freeze(conn, subject)
    assert subject.figure(conn, "dead_entries") == ROWS / 4
    conn.execute("RESET temp_file_limit")
    assert subject.verify(conn) == ROWS * 3 / 4
    conn.execute(f"VACUUM {subject.name}")
    assert subject.figure(conn, "dead_entries") == 0


def test_on_a_full_disk_dead_entries_are_marked_in_the_journal(cluster, sandbox):
    path = sandbox.new_directory()
    disk = SmallDisk(cluster, path, 8)
    conn = cluster.connect()
    conn.execute(f"CREATE TABLESPACE small LOCATION '{path}'")
    subject = PARTIAL.create(conn, 900, index=False)
    conn.execute(subject.create_index())
    subject.pile_up(conn, [], 6 * LONG_JOURNAL)
    conn.execute(f"ALTER INDEX {subject.index} SET TABLESPACE small")
    left = subject.verify(conn) // 2
    conn.execute(f"DELETE FROM {subject.name} WHERE n % 2 = 0")
    with disk.full():
        assert "could not be flushed: could not extend" in freeze(conn, subject)
    assert subject.figure(conn, "journal_entries") == 2 * LONG_JOURNAL
    assert value(conn, f"SELECT reltuples FROM pg_class WHERE relname = '{subject.index}'") == left
    reuse_slots(conn, subject)
    assert subject.verify(conn) == left

    cluster.configure({"pfo.max_workers": 1})
    grow_forest(conn, subject)
    assert subject.verify(conn) == left
    subject.call(conn, "pfo_merge")
    assert subject.verify(conn) == subject.figure(conn, "entries") == left


@pytest.mark.test_points
def test_marks_in_the_journal_reach_a_standby_and_survive_a_crash(cluster):
    conn = cluster.connect()
    subject = PARTIAL.create(conn).pile_up(conn, [], 1800)
    standby = cluster.standby()
    conn.execute(f"DELETE FROM {subject.name} WHERE n % 2 = 0")
    arm(conn, "page-extend=full")
    assert "could not be flushed" in freeze(conn, subject)
    reuse_slots(conn, subject)
    standby.catch_up(cluster)
    assert subject.verify(standby.connect()) == 300
    cluster.crash()
    assert subject.verify(cluster.start().connect()) == 300


@pytest.mark.test_points
def test_a_flush_overtakes_the_marking_of_the_journal(cluster):
    conn, other = cluster.connect(), cluster.connect()
    subject = PARTIAL.create(conn).pile_up(conn, [], 1800)
    conn.execute(f"DELETE FROM {subject.name} WHERE n % 2 = 0")
    with paused(
        other, conn, "vacuum-journal", f"VACUUM {subject.name}", also="flush-sealed=full"
    ) as running:
        subject.call(other, "pfo_flush")
    running.result()
    reuse_slots(conn, subject)
    assert subject.verify(conn) == subject.figure(conn, "entries") == 300


@pytest.mark.test_points
def test_with_no_room_for_the_list_every_snapshot_is_still_marked(cluster):
    conn = cluster.connect()
    subject = with_snapshots(conn, 3 * IN_METAPAGE, rows=4)
    conn.execute(f"DELETE FROM {subject.name} WHERE n % 2 = 0")
    arm(conn, "stream-begun=full")
    assert "could not be updated" in freeze(conn, subject)
    arm(conn, "")
    subject.call(conn, "pfo_check")
    subject.call(conn, "pfo_merge")
    assert subject.verify(conn) == subject.figure(conn, "entries") == 6 * IN_METAPAGE


def test_a_merge_sleeps_for_the_cost_delay_and_can_be_cancelled(cluster):
    conn, other = cluster.connect(), cluster.connect()
    subject = FITTED.create(conn).pile_up(conn, [1500, 1500])

    # Only newly dirtied pages cost, and the table's are all dirty.
    conn.execute("""SET vacuum_cost_delay = 100; SET vacuum_cost_limit = 1;
        SET vacuum_cost_page_hit = 0; SET vacuum_cost_page_miss = 0""")
    running = in_background(conn.execute, f"VACUUM {subject.name}")
    asleep_with_inputs_locked = f"""SELECT count(*) FROM pg_locks JOIN pg_stat_activity USING (pid)
        WHERE pid = {conn.info.backend_pid} AND locktype = 'tuple' AND wait_event = 'VacuumDelay'"""
    wait_until(lambda: running.done() or value(other, asleep_with_inputs_locked) >= 2, "a delay")
    conn.cancel()
    with pytest.raises(errors.QueryCanceled):
        running.result()
    assert subject.verify(conn) == 3000


@pytest.mark.slow
def test_autovacuum_merges_within_autovacuum_work_mem(make_cluster):
    settings = {"pfo.max_workers": 0, "autovacuum_naptime": 1, "autovacuum_work_mem": "1MB"}
    conn = make_cluster(settings).connect()
    subject = FITTED.create(conn, 2 * ROWS, index=False)
    conn.execute(subject.create_index())
    assert subject.figure(conn, "snapshots") == 1
    conn.execute(f"DELETE FROM {subject.name} WHERE n % 4 = 0")
    conn.execute(f"ALTER TABLE {subject.name} SET (autovacuum_enabled = on)")
    wait_until(lambda: subject.figure(conn, "snapshot_entries") < 2 * ROWS, "autovacuum")
    largest = f"SELECT max(bytes) FROM pfo_snapshots WHERE index = '{subject.index}'::regclass"
    assert value(conn, largest) < 2**20
    assert subject.verify(conn) == ROWS * 3 / 2
