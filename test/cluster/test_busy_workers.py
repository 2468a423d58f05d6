"""A worker in the middle of its work: it gives way to DDL, holds nobody up, and can be lost."""

import pytest
from points import (
    LONG_JOURNAL,
    QUIET,
    WORKERS,
    blocked_by,
    hold,
    in_background,
    paused,
    summon,
    unplanned_problems,
)
from psycopg import errors
from subjects import FITTED, KEYED, SPARSE
from vectors import value

from tools.harness import wait_until


@pytest.fixture
def cluster(make_cluster):
    return make_cluster(QUIET)


def pause_a_worker(cluster, conn, subject, points):
    """Returns the process of a worker that waits at the first of the points."""
    hold(conn, points.partition("=")[0])
    conn.execute("SET pfo.test_points = ''")
    cluster.configure({"pfo.max_workers": 1, "pfo.test_points": points})
    summon(conn, subject, lambda: blocked_by(conn), "a worker to pause")
    return blocked_by(conn)[0]


def run_beside_a_paused_worker(cluster, holder, ddl, statement):
    """Lets the worker go on once the statement waits for it."""
    running = in_background(ddl.execute, statement)
    # A worker looks up from its work every 100 ms.
    waiting = f"""SELECT count(*) FROM pg_stat_activity a JOIN pg_locks l USING (pid)
        WHERE pid = {ddl.info.backend_pid} AND now() > a.query_start + '150ms'
        AND (NOT granted OR classid = 'pg_database'::regclass AND mode = 'AccessExclusiveLock')"""
    with cluster.connect() as observer:
        wait_until(lambda: running.done() or value(observer, waiting), "the DDL to wait")
    holder.close()
    running.result()


@pytest.mark.test_points
@pytest.mark.parametrize(
    "statement",
    [
        "DROP INDEX fitted_idx",
        pytest.param("DROP INDEX CONCURRENTLY fitted_idx", marks=pytest.mark.slow),
        pytest.param("REINDEX INDEX CONCURRENTLY fitted_idx", marks=pytest.mark.slow),
        pytest.param("TRUNCATE fitted", marks=pytest.mark.slow),
        pytest.param("DROP TABLE fitted", marks=pytest.mark.slow),
        "DROP DATABASE busy",
    ],
)
def test_a_merging_worker_gives_way(cluster, statement):
    cluster.value("CREATE DATABASE busy")
    conn, observer = cluster.connect("busy"), cluster.connect()
    conn.execute("CREATE EXTENSION pfo")
    subject = FITTED.create(conn).pile_up(conn, [200, 200, 200], LONG_JOURNAL)
    worker = pause_a_worker(cluster, conn, subject, "merge-locked=pause,merge-written=error")
    # It says what it does, and keeps no catalog snapshot that would hold back VACUUM.
    doing = observer.execute(f"SELECT query, backend_xmin {WORKERS} AND pid = {worker}")
    assert doing.fetchone() == (f"merging index {subject.index}", None)

    ddl = cluster.connect("postgres" if "DATABASE" in statement else "busy")
    run_beside_a_paused_worker(cluster, conn, ddl, statement)
    assert '"merge-written": error' not in cluster.log()
    assert not unplanned_problems(cluster)


@pytest.mark.test_points
@pytest.mark.parametrize("kind", [KEYED, SPARSE], ids=lambda kind: kind.name)
def test_a_sorting_worker_gives_way_before_its_next_pass(cluster, kind):
    conn = cluster.connect()
    subject = kind.create(conn).pile_up(conn, [200, 200, 200], LONG_JOURNAL)
    pause_a_worker(cluster, conn, subject, "sort-pass=pause@1,sort-pass=error,merge-written=error")
    run_beside_a_paused_worker(cluster, conn, cluster.connect(), f"DROP INDEX {subject.index}")
    assert "pfo worker: ERROR" not in cluster.log()


@pytest.mark.test_points
@pytest.mark.parametrize("handed_over", [False, True])
def test_an_owner_drops_a_database_by_force(cluster, handed_over):
    admin = cluster.connect()
    admin.execute("CREATE ROLE ann LOGIN; CREATE ROLE bob LOGIN")
    admin.execute(f"CREATE DATABASE busy OWNER {'bob' if handed_over else 'ann'}")
    conn = cluster.connect("busy")
    conn.execute("CREATE EXTENSION pfo")
    subject = FITTED.create(conn).pile_up(conn, [200, 200, 200], LONG_JOURNAL)
    holder = cluster.connect("busy", user="ann")
    hold(holder, "merge-written")
    worker = pause_a_worker(cluster, conn, subject, "merge-locked=pause,merge-written=pause")
    admin.execute("ALTER DATABASE busy OWNER TO ann")
    # It learns of a new owner when it looks up from its work.
    waited = f"SELECT now() > query_start + '150ms' {WORKERS} AND pid = {worker}"
    wait_until(lambda: value(admin, waited), "the worker's time to look up")
    conn.close()
    others = "SELECT count(*) FROM pg_stat_activity WHERE datname = 'busy'"
    wait_until(lambda: blocked_by(holder) and value(admin, others) == 2, "the next pause")

    with pytest.raises(errors.InsufficientPrivilege):
        cluster.connect(user="bob").execute(f"SELECT pg_terminate_backend({worker})")
    cluster.connect(user="ann").execute("DROP DATABASE busy WITH (FORCE)")
    assert not unplanned_problems(cluster)


@pytest.mark.test_points
def test_a_merging_worker_holds_up_no_other_index(cluster):
    conn = cluster.connect()
    subject = FITTED.create(conn).pile_up(conn, [200, 200, 200], LONG_JOURNAL)
    worker = pause_a_worker(cluster, conn, subject, "merge-written=pause")
    ddl = cluster.connect()
    ddl.execute("SET lock_timeout = '30s'")
    ddl.execute(f"CREATE INDEX CONCURRENTLY other ON {subject.name} (n)")
    ddl.execute("REINDEX INDEX CONCURRENTLY other")
    ddl.execute("DROP INDEX CONCURRENTLY other")
    assert blocked_by(conn) == [worker]


@pytest.mark.test_points
def test_flushes_and_small_merges_go_on_beside_a_long_merge(cluster):
    conn, writer = cluster.connect(), cluster.connect()
    subject = FITTED.create(conn).pile_up(conn, [500, 500])
    subject.set_flush_rows(conn, 16)
    writer.execute("SET lock_timeout = '30s'")
    with paused(writer, conn, "merge-written", f"SELECT pfo_merge('{subject.index}')") as running:
        # More flushes than the metapage can list.
        subject.insert(writer, 16 * 150)
        assert subject.figure(writer, "journal_entries") <= 16
        assert subject.figure(writer, "snapshots") <= 12
        assert subject.verify(writer) == 3400
    running.result()
    assert subject.verify(writer) == 3400


def test_more_flushes_by_hand_than_the_metapage_can_list(cluster):
    conn = cluster.connect()
    subject = FITTED.create(conn).pile_up(conn, [2] * 140)
    assert subject.verify(conn) == 280


@pytest.mark.test_points
@pytest.mark.parametrize("kind", [KEYED, SPARSE], ids=lambda kind: kind.name)
def test_the_next_worker_finishes_a_half_applied_forest(cluster, kind):
    conn = cluster.connect()
    subject = kind.create(conn).pile_up(conn, [], LONG_JOURNAL)
    conn.execute("SET pfo.probes = 2; SET pfo.forest_search = probe")
    cluster.configure({"pfo.max_workers": 1, "pfo.test_points": "apply-entry=terminate@500"})
    summon(conn, subject, lambda: "pfo worker: FATAL" in cluster.log(), "a worker to die")
    assert subject.verify(conn) == LONG_JOURNAL
    cluster.configure({"pfo.test_points": ""})

    def applied():
        subject.insert(conn, 10)
        return subject.figure(conn, "forest_entries") >= LONG_JOURNAL

    wait_until(applied, "another worker")
    subject.verify(conn)
    assert value(conn, "SELECT forest_entries FROM pfo_last_scan()") > 0


def test_a_worker_runs_no_index_expression(cluster):
    conn = cluster.connect()
    subject = FITTED.create(conn, index=False)
    conn.execute(f"""
        CREATE FUNCTION picky(vec pfovec) RETURNS pfovec IMMUTABLE LANGUAGE plpgsql AS $$
        BEGIN ASSERT pg_backend_pid() = {conn.info.backend_pid}; RETURN vec; END $$;
        CREATE INDEX {subject.index} ON {subject.name} USING pfo (picky(vec))""")
    subject.pile_up(conn, [200, 200], LONG_JOURNAL).set_flush_rows(conn, LONG_JOURNAL)
    cluster.configure({"pfo.max_workers": 1})
    conn.execute("SET enable_seqscan = off")

    def merged():
        conn.execute(f"SELECT FROM fitted ORDER BY picky(vec) <~> {subject.name}_vec(1) LIMIT 1")
        return subject.figure(conn, "journal_entries = 0 AND snapshots = 1")

    wait_until(merged, "a worker to flush and merge")
    subject.call(conn, "pfo_check")
