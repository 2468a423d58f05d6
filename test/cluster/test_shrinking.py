"""The file shrinks after deletes, and nobody who uses the index waits for that or loses a row."""

import pytest
from points import (
    LONG_JOURNAL,
    POINTS,
    QUIET,
    WORKERS,
    arm,
    blocked_by,
    hold,
    in_background,
    paused,
    release,
    summon,
    unplanned_problems,
    wait_for_lock,
)
from subjects import FILTERED, FITTED, KEYED, NEVER, SPARSE
from test_failure_points import RAISES, await_recovery
from test_upkeep_steps import add_rows
from test_vacuum import verbose
from vectors import column, value

from tools.harness import wait_until

ROWS = 6000
SHRINK_POINTS = [point for point in POINTS if point.startswith(("move-", "truncate-"))]


@pytest.fixture
def cluster(make_cluster):
    return make_cluster({**QUIET, "wal_consistency_checking": "generic"})


def emptied(conn, kind=FITTED, rows=ROWS, **how):
    """An index that has lost nine rows in ten. Its journal lies at the end of the file."""
    subject = kind.create(conn, rows, index=False, **how)
    conn.execute(subject.create_index())
    subject.pile_up(conn, [], 500)
    conn.execute(f"DELETE FROM {subject.name} WHERE n % 10 <> 1")
    return subject


def size(conn, subject):
    return subject.figure(conn, "total_bytes")


def tasks(conn, subject):
    return column(conn, f"SELECT task FROM pfo_upkeep_info('{subject.index}')")


def assert_shrunk(conn, subject):
    shrunk = size(conn, subject)
    subject.verify(conn)
    with conn.transaction(force_rollback=True):
        conn.execute(f"REINDEX INDEX {subject.index}")
        assert shrunk <= 2 * size(conn, subject)
    assert "shrink" not in tasks(conn, subject)


def open_cursor(conn, subject):
    """Inside a transaction. Returns a function that reads the rest, and judges all."""
    subject.begin_reading(conn)
    expected = subject.heap_rows(conn)
    conn.execute(f"SET pfo.probes = 1; DECLARE long NO SCROLL CURSOR FOR {subject.ordered()}")
    first = conn.execute("FETCH 20 long").fetchall()
    return lambda: subject.assert_same(first + conn.execute("FETCH ALL long").fetchall(), expected)


@pytest.mark.parametrize(
    ("kind", "persistence"),
    [(FILTERED, ""), (KEYED, "UNLOGGED"), (SPARSE, "TEMPORARY")],
    ids=["fitted", "keyed", "sparse"],
)
def test_vacuum_shrinks_the_file(cluster, kind, persistence):
    conn = cluster.connect()
    subject = emptied(conn, kind, persistence=persistence)
    assert not verbose(conn, f"VACUUM {subject.name}")
    assert_shrunk(conn, subject)
    subject.insert(conn, 1000)
    assert subject.verify(conn) == 1650
    subject.assert_no_page_is_lost(conn)


def test_an_index_of_many_regions_shrinks_and_so_does_an_empty_one(cluster):
    conn = cluster.connect()
    conn.execute("SET maintenance_work_mem = '1MB'")
    subject = emptied(conn, FITTED.having(dims=200), 20000)
    assert subject.figure(conn, "snapshots") > 4
    conn.execute(f"VACUUM {subject.name}")
    assert_shrunk(conn, subject)
    conn.execute(f"DELETE FROM {subject.name}")
    conn.execute(f"VACUUM {subject.name}")
    assert size(conn, subject) <= 8 * 8192
    subject.insert(conn, 100)
    assert subject.verify(conn) == 100


def test_a_parallel_vacuum_shrinks_each_index(cluster):
    conn = cluster.connect()
    subject = emptied(conn)
    other = subject.create_index().replace(subject.index, "other")
    conn.execute(f"{other}; SET min_parallel_index_scan_size = 0")
    assert "launched 1 parallel" in verbose(conn, f"VACUUM (VERBOSE, PARALLEL 1) {subject.name}")
    assert_shrunk(conn, subject)


def test_updates_alone_never_take_the_lock(cluster):
    conn = cluster.connect()
    subject = FITTED.having(options=f"flush_rows = {NEVER}").create(conn, ROWS, index=False)
    conn.execute(subject.create_index())
    sizes = []
    for turn in range(5):
        conn.execute(f"UPDATE {subject.name} SET vec = fitted_vec(n + 1) WHERE n % 5 = {turn}")
        sizes.append(size(conn, subject))
        conn.execute(f"VACUUM {subject.name}")
        sizes.append(size(conn, subject))
    assert sizes == sorted(sizes)


@pytest.mark.parametrize("refusal", ["table", "statement"])
def test_vacuum_truncate_is_honoured(cluster, refusal):
    conn = cluster.connect()
    subject = emptied(conn)
    before = size(conn, subject)
    if refusal == "table":
        conn.execute(f"ALTER TABLE {subject.name} SET (vacuum_truncate = 'no')")
    conn.execute(f"VACUUM (TRUNCATE off) {subject.name}" if refusal == "statement" else "VACUUM")
    assert size(conn, subject) >= before and not tasks(conn, subject)
    conn.execute(f"VACUUM (TRUNCATE on) {subject.name}")
    assert_shrunk(conn, subject)


def test_an_open_cursor_keeps_its_rows_and_a_worker_cuts_the_file_after_it(cluster):
    conn, reader = cluster.connect(), cluster.connect()
    subject = emptied(conn)
    before = size(conn, subject)
    cluster.configure({"pfo.max_workers": 2})
    with reader.transaction():
        finish = open_cursor(reader, subject)
        conn.execute(f"VACUUM {subject.name}")
        assert size(conn, subject) >= before and tasks(conn, subject) == ["shrink"]
        finish()
    wait_until(lambda: not tasks(conn, subject), "a worker to cut the file")
    assert_shrunk(conn, subject)


@pytest.mark.slow
def test_autovacuum_leaves_a_large_index_to_the_workers_beside_a_writer(make_cluster):
    cluster = make_cluster({"autovacuum_naptime": 1, "autovacuum_vacuum_cost_delay": 0})
    conn = cluster.connect()
    subject = FITTED.having(dims=2000, options="sketch_bits = 8").create(conn, index=False)
    add_rows(conn, subject, 18000)
    conn.execute(subject.create_index())
    before = size(conn, subject)
    assert before > 32 * 2**20
    conn.execute(f"DELETE FROM {subject.name} WHERE n % 10 <> 1")
    conn.execute(f"ALTER TABLE {subject.name} SET (autovacuum_enabled = on)")

    def shrunk():
        subject.insert(conn, 1)
        return size(conn, subject) < before / 2 and not tasks(conn, subject)

    wait_until(shrunk, "the file to shrink")
    assert_shrunk(conn, subject)
    assert not unplanned_problems(cluster)


def test_a_worker_heeds_an_option_set_after_vacuum(cluster):
    conn, reader = cluster.connect(), cluster.connect()
    subject = emptied(conn)
    before = size(conn, subject)
    cluster.configure({"pfo.max_workers": 1})
    with reader.transaction():
        open_cursor(reader, subject)
        conn.execute(f"VACUUM {subject.name}")
        conn.execute(f"ALTER TABLE {subject.name} SET (vacuum_truncate = off)")
        wait_until(lambda: not tasks(conn, subject), "a worker to drop the task")
    assert size(conn, subject) >= before


@pytest.mark.test_points
def test_the_cut_gives_up_when_anyone_waits(cluster):
    conn, holder, writer = cluster.connect(), cluster.connect(), cluster.connect()
    subject = emptied(conn)
    before = size(conn, subject)
    with paused(holder, conn, "truncate-locked", f"VACUUM {subject.name}") as running:
        writing = in_background(subject.insert, writer, 1)
        wait_for_lock(holder, writer, writing)
    running.result()
    writing.result()
    assert size(conn, subject) >= before and tasks(conn, subject) == ["shrink"]
    conn.execute(f"VACUUM {subject.name}")
    assert_shrunk(conn, subject)


def test_a_standby_follows_and_its_cursor_keeps_its_rows(cluster):
    conn = cluster.connect()
    subject = emptied(conn)
    # The table's own cleanup and truncation would wait for the cursor too.
    subject.insert(conn, 1)
    conn.execute(f"VACUUM (TRUNCATE off, FREEZE) {subject.name}")
    standby = cluster.standby({"max_standby_streaming_delay": -1})
    standby.catch_up(cluster)
    reader = standby.connect()
    with reader.transaction():
        finish = open_cursor(reader, subject)
        conn.execute(f"VACUUM {subject.name}")
        # All the moves are replayed under it. Only the cut waits.
        waiting = "SELECT min(relation::regclass::text) FROM pg_locks WHERE NOT granted"
        wait_until(lambda: standby.value(waiting) == subject.index, "the cut")
        finish()
    standby.catch_up(cluster)
    assert size(reader, subject) == size(conn, subject)
    subject.insert(conn, 1000)
    standby.catch_up(cluster)
    assert subject.verify(reader) == 1651
    assert not unplanned_problems(standby)


def failure_cases():
    for point in SHRINK_POINTS:
        for action in [*RAISES, "pause"]:
            quick = action == "error" or (point, action) == ("truncate-made", "crash")
            if action != "pause" or point.startswith("move-"):
                yield pytest.param(point, action, marks=[] if quick else [pytest.mark.slow])


@pytest.mark.test_points
@pytest.mark.parametrize(("point", "action"), list(failure_cases()))
def test_a_failure_loses_only_its_step(cluster, point, action):
    conn, other = cluster.connect(), cluster.connect()
    subject, rows = emptied(conn), 650
    statement = f"VACUUM {subject.name}"
    if action == "pause":
        with paused(other, conn, point, statement):
            subject.insert(other, 300)
            assert subject.verify(other) == (rows := rows + 300)
    else:
        arm(conn, f"{point}={action}")
        if action == "error":
            assert f'at test point "{point}"' in verbose(conn, statement)
        else:
            with pytest.raises(RAISES[action]):
                conn.execute(statement)
    if action == "crash":
        await_recovery(cluster, 0)
    assert f'test point "{point}": {action}' in cluster.log()
    conn = cluster.connect()
    assert subject.verify(conn) == rows
    conn.execute(statement)
    assert_shrunk(conn, subject)
    subject.assert_no_page_is_lost(conn)
    assert not unplanned_problems(cluster)


@pytest.mark.test_points
def test_a_worker_that_missed_a_cut_begins_its_merge_again(cluster):
    """The file is cut in the instant for which a worker lets go of the index."""
    conn, holder, first, second = (cluster.connect() for _ in range(4))
    subject = emptied(conn)
    before = size(conn, subject)
    arm(holder, "")
    hold(first, "merge-locked")
    hold(second, "worker-let-go")
    with paused(holder, conn, "truncate-begun", f"VACUUM {subject.name}") as running:
        for _ in range(3):
            subject.insert(holder, 200)
            subject.call(holder, "pfo_flush")
        subject.insert(holder, LONG_JOURNAL)
        points = "merge-locked=pause,worker-let-go=pause"
        cluster.configure({"pfo.max_workers": 1, "pfo.test_points": points})
        summon(holder, subject, lambda: blocked_by(first) or blocked_by(second), "a worker")
        # A worker looks up from its work every 100 ms.
        wait_until(lambda: value(holder, f"SELECT now() > query_start + '150ms' {WORKERS}"), "it")
        release(first, "merge-locked")
        wait_until(lambda: blocked_by(second), "the worker to let go")
    running.result()
    assert size(conn, subject) < before
    since = len(cluster.log())
    release(second, "worker-let-go")
    wait_until(lambda: not tasks(conn, subject), "the worker to merge")
    assert '"merge-locked": pause' in cluster.log(since)
    assert subject.verify(conn) == 1250 + LONG_JOURNAL
