"""A parallel VACUUM forgives the optional work of a pfo index, and not a worker's failure."""

import pytest
from points import QUIET, arm, blocked_by, hold, paused, release
from psycopg import errors
from subjects import FITTED
from test_vacuum import verbose

from tools.harness import wait_until

pytestmark = pytest.mark.test_points

# The leader cleans up the pfo index, so its one worker comes to the first BRIN index.
VACUUM = f"VACUUM (VERBOSE, PARALLEL 1) {FITTED.name}"


@pytest.fixture
def cluster(make_cluster):
    cluster = make_cluster({**QUIET, "min_parallel_index_scan_size": 0, "statement_timeout": "20s"})
    with cluster.connect() as conn:
        FITTED.create(conn)
        conn.execute(f"""
            CREATE FUNCTION key(int) RETURNS int IMMUTABLE LANGUAGE plpgsql
                AS 'BEGIN RETURN $1; END';
            CREATE INDEX ON {FITTED.name} USING brin (key(n)) WITH (pages_per_range = 1);
            CREATE INDEX ON {FITTED.name} USING brin (n)""")
        FITTED.insert(conn, 400)
    return cluster


@pytest.mark.parametrize("failure", [errors.RaiseException, errors.AdminShutdown])
def test_a_worker_that_fails_during_optional_work_ends_the_vacuum(cluster, failure):
    conn, leaders_gate, workers_gate = (cluster.connect() for _ in range(3))
    conn.execute("""
        CREATE OR REPLACE FUNCTION key(int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$
        BEGIN PERFORM pg_advisory_lock_shared(hashtext('gate')); RAISE 'no key'; END $$""")
    hold(workers_gate, "gate")
    with paused(leaders_gate, conn, "reclaim-page", VACUUM) as running:
        worker = """SELECT pid FROM pg_stat_activity
            WHERE backend_type = 'parallel worker' AND wait_event = 'advisory'"""
        wait_until(lambda: leaders_gate.execute(worker).fetchall(), "the worker to wait")
        if failure is errors.AdminShutdown:
            workers_gate.execute(f"SELECT pg_terminate_backend(pid) FROM ({worker}) worker")
        else:
            release(workers_gate, "gate")
        wait_until(lambda: not blocked_by(leaders_gate), "the leader to hear of it")
    assert isinstance(running.exception(), failure)
    assert "parallel worker" in running.exception().diag.context


def test_the_leaders_own_failure_is_still_only_a_warning(cluster):
    conn = cluster.connect()
    arm(conn, "reclaim-page=error")
    report = verbose(conn, VACUUM)
    assert "launched 1 parallel vacuum worker" in report
    assert "could not be searched for free pages" in report
