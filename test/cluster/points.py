"""Driving the named points of src/pages/test_points.h, and watching workers."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from subjects import value

from tools.harness import ROOT, wait_until
from tools.harness.cluster import PROBLEM

_LISTED = re.findall(
    r"^ \*   ([a-z]+(?:-[a-z]+)+) (\*)?", (ROOT / "src/pages/test_points.h").read_text(), re.M
)
POINTS = [name for name, _ in _LISTED]
UNDER_LOCK = [name for name, star in _LISTED if star]

# Nothing then happens to an index but what the test does.
QUIET = {"pfo.max_workers": 0, "autovacuum": "off"}

# Rows enough for a query to ask for a forest.
LONG_JOURNAL = 1400

WORKERS = "FROM pg_stat_activity WHERE backend_type = 'pfo worker'"


def arm(conn, setting):
    """Sets the points of this connection alone."""
    conn.execute("SELECT set_config('pfo.test_points', %s, false)", [setting])


def hold(conn, point):
    conn.execute("SELECT pg_advisory_lock(hashtext(%s))", [point])


def release(conn, point):
    conn.execute("SELECT pg_advisory_unlock(hashtext(%s))", [point])


def blocked_by(conn):
    """The processes that wait for this connection."""
    waiting = "SELECT pid FROM pg_locks WHERE NOT granted"
    query = f"{waiting} AND pg_backend_pid() = ANY (pg_blocking_pids(pid))"
    return [pid for (pid,) in conn.execute(query)]


def wait_for_lock(observer, conn, running):
    """Waits until a statement that runs in the background is stuck on a lock."""
    stuck = f"SELECT cardinality(pg_blocking_pids({conn.info.backend_pid})) > 0"
    wait_until(lambda: running.done() or value(observer, stuck), "a statement to wait")
    assert not running.done(), f"the statement ended without waiting: {running.exception()}"


def in_background(function, *arguments):
    pool = ThreadPoolExecutor(1)
    running = pool.submit(function, *arguments)
    pool.shutdown(wait=False)
    return running


@contextmanager
def paused(holder, conn, point, statement, nth=1, also=""):
    """Runs a statement up to a point, and lets it go on after the block. Yields its future."""
    hold(holder, point)
    arm(conn, f"{point}=pause@{nth},{also}".rstrip(","))
    running = in_background(conn.execute, statement)
    try:
        wait_for_lock(holder, conn, running)
        yield running
    finally:
        release(holder, point)
    running.exception()


def wait_for_no_workers(conn):
    wait_until(lambda: value(conn, f"SELECT count(*) {WORKERS}") == 0, "the workers to leave")


def unplanned_problems(cluster, since=0, killed=()):
    """What the log shows beyond the failures that points, or the test's kills, were to cause."""
    log = cluster.log(since)
    cluster.take_problems()
    planned = [*re.findall(r'\[(\d+)\].* test point "[a-z-]+": crash', log), *killed]
    excuses = [f"(PID {pid}) was terminated by signal 9" for pid in planned]
    excuses += ["at test point", "canceling statement"]
    return [
        line
        for line in log.splitlines()
        if (PROBLEM.search(line) or "pfo worker: ERROR" in line or "is damaged" in line)
        and not any(excuse in line for excuse in excuses)
    ]


def summon(conn, subject, condition, what):
    """Asks for a worker, as any query over a long journal does, until the condition holds."""

    def asked():
        with conn.transaction():
            conn.execute("SET LOCAL enable_seqscan = off")
            # Prepared, as psycopg would after five turns, it could not outlive a change of type.
            conn.execute(f"{subject.ordered()} LIMIT 1", prepare=False)
        return condition()

    wait_until(asked, what)


def grow_forest(conn, subject):
    summon(conn, subject, lambda: subject.figure(conn, "forest_entries") > 0, "a forest")


def dismiss_workers(cluster, conn):
    cluster.configure({"pfo.max_workers": 0, "pfo.test_points": ""})
    wait_for_no_workers(conn)
