"""Upkeep comes in bounded steps, which several workers share, at a pace that can be limited."""

import pytest
from points import (
    LONG_JOURNAL,
    QUIET,
    WORKERS,
    arm,
    blocked_by,
    hold,
    release,
    summon,
    unplanned_problems,
)
from psycopg import errors
from subjects import FITTED, KEYED, NEVER, SPARSE
from vectors import records, value

from tools.harness import wait_until

MEGABYTE = 2**20
REGIONAL = FITTED.having(dims=200)


@pytest.fixture
def cluster(make_cluster):
    return make_cluster({**QUIET, "maintenance_work_mem": "1MB"})


def add_rows(conn, subject, rows):
    """Sums of two vectors from a small pool are quick to make, and all differ."""
    conn.execute(f"""
        CREATE TABLE IF NOT EXISTS pool AS SELECT n, {subject.name}_vec(n)::pfovec AS vec
        FROM generate_series(1, 250) n WHERE n % 53 <> 0;
        INSERT INTO {subject.name} (n, vec)
        SELECT row_number() OVER (), (a.vec + b.vec)::{subject.type} FROM (
            SELECT a.n AS a, b.n AS b FROM pool a JOIN pool b ON a.n < b.n
            ORDER BY hashint4(a.n * 1000 + b.n + {rows}) LIMIT {rows}) pairs
        JOIN pool a ON a.n = a JOIN pool b ON b.n = b""")


def built(conn, kind, rows):
    subject = kind.create(conn, index=False)
    add_rows(conn, subject, rows)
    conn.execute(subject.create_index())
    subject.set_flush_rows(conn, NEVER)
    return subject


def snapshots(conn, subject):
    return dict(conn.execute(f"SELECT snapshot, bytes FROM pfo_snapshot_info('{subject.index}')"))


def upkeep(conn):
    return {row.task: row for row in records(conn, "SELECT * FROM pfo_upkeep")}


@pytest.mark.test_points
@pytest.mark.parametrize(
    ("kind", "rows", "bound"),
    [
        pytest.param(REGIONAL, 24000, 1.5 * MEGABYTE, id="fitted"),
        pytest.param(
            KEYED.having(dims=2000, options="fitted = off, tables = 2, sketch_bits = 8"),
            8000,
            6 * MEGABYTE,
            id="keyed",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            SPARSE.having(dims=2000), 7000, 6 * MEGABYTE, id="sparse", marks=pytest.mark.slow
        ),
    ],
)
def test_each_step_is_bounded_and_outlasts_a_failure_after_it(cluster, kind, rows, bound):
    conn = cluster.connect()
    subject = built(conn, kind, rows)
    for more in range(6):
        add_rows(conn, subject, rows // 12 + more)
        subject.call(conn, "pfo_flush")
    conn.execute(f"DELETE FROM {subject.name} WHERE n % 4 = 0")
    arm(conn, "merge-locked=error")
    conn.execute(f"VACUUM {subject.name}")
    assert subject.figure(conn, "snapshot_bytes") > 3 * bound

    arm(conn, "merge-published=error")
    steps = []
    while "merge" in upkeep(conn):
        before = snapshots(conn, subject)
        with pytest.raises(errors.InternalError_):
            subject.call(conn, "pfo_merge")
        after = snapshots(conn, subject)
        read = sum(before[key] for key in before.keys() - after.keys())
        written = sum(after[key] for key in after.keys() - before.keys())
        steps.append((read, written))
    assert len(steps) > 3
    assert all(0 < read <= bound and written <= bound for read, written in steps), steps
    assert subject.verify(conn) == subject.figure(conn, "entries")


@pytest.mark.test_points
def test_one_request_brings_several_workers_and_one_that_is_lost_loses_only_its_step(cluster):
    conn, holder = cluster.connect(), cluster.connect()
    subject = built(conn, REGIONAL, 16000)
    conn.execute(f"DELETE FROM {subject.name} WHERE n % 3 = 0")
    arm(conn, "merge-locked=error")
    conn.execute(f"VACUUM {subject.name}")
    due = upkeep(conn)["merge"]
    assert due.due_steps == subject.figure(conn, "snapshots") > 4
    assert (due.due_bytes, due.worker_pids) == (subject.figure(conn, "snapshot_bytes"), [])

    # The first step is that of a worker which answers a writer. It goes on alone after it.
    hold(holder, "merge-written")
    cluster.configure({"pfo.max_workers": 3, "pfo.test_points": "merge-written=pause@2"})
    add_rows(conn, subject, 300)
    wait_until(lambda: len(blocked_by(holder)) > 1, "a second worker")
    lost, other = blocked_by(holder)[:2]
    assert {lost, other} <= set(upkeep(conn)["merge"].worker_pids)
    conn.execute(f"SELECT pg_terminate_backend({lost}, 60000)")
    release(holder, "merge-written")
    wait_until(lambda: not upkeep(conn), "the others to finish")
    assert subject.figure(conn, "dead_entries") == 0
    assert subject.verify(conn) == subject.figure(conn, "entries")
    assert not unplanned_problems(cluster)


def test_a_dwindled_region_beside_nulls_alone_comes_to_rest(cluster):
    """As when a new column is indexed first, and filled later."""
    conn = cluster.connect()
    subject = REGIONAL.create(conn, index=False)
    conn.execute(f"INSERT INTO {subject.name} (n) SELECT generate_series(1, 49300)")
    conn.execute(subject.create_index())
    assert subject.figure(conn, "snapshots") == 2
    for rows in (0, 40):
        add_rows(conn, subject, rows)
        conn.execute(f"VACUUM (INDEX_CLEANUP on) {subject.name}")
        assert not upkeep(conn)
    assert subject.verify(conn) == subject.figure(conn, "entries")


def test_the_view_shows_a_flush_that_is_due(cluster):
    conn = cluster.connect()
    subject = FITTED.create(conn).pile_up(conn, [], 500)
    assert not upkeep(conn)
    subject.set_flush_rows(conn, 500)
    assert upkeep(conn)["flush"][1:] == ("flush", 1, subject.figure(conn, "journal_bytes"), [])
    subject.call(conn, "pfo_flush")
    assert not upkeep(conn)


@pytest.mark.parametrize("ending", ["a reload", "DDL"])
def test_the_cost_delay_slows_a_merge_until(cluster, ending):
    """At these settings the merge would take hours."""
    conn = cluster.connect()
    subject = FITTED.create(conn).pile_up(conn, [200, 200, 200], LONG_JOURNAL)
    slow = {"pfo.cost_delay": 100, "vacuum_cost_limit": 1, "vacuum_cost_page_dirty": 10000}
    cluster.configure({**slow, "pfo.max_workers": 1})
    asleep = f"SELECT count(*) {WORKERS} AND wait_event = 'VacuumDelay'"
    summon(conn, subject, lambda: value(conn, asleep), "a worker to sleep")
    assert subject.figure(conn, "snapshots") == 3 and upkeep(conn)["merge"].worker_pids
    if ending == "DDL":
        conn.execute(f"SET lock_timeout = '60s'; TRUNCATE {subject.name}")
    else:
        cluster.configure({"pfo.cost_delay": 0})
    wait_until(lambda: not upkeep(conn), "the merge to end")
    subject.verify(conn)
