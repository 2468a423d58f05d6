"""An error, a cancel, a termination, a crash and a pause at each named point.

Afterwards the index equals its heap, takes more work, and uses every page again.
"""

import itertools
from contextlib import suppress

import psycopg
import pytest
from conftest import SETTINGS
from points import (
    LONG_JOURNAL,
    POINTS,
    QUIET,
    UNDER_LOCK,
    arm,
    blocked_by,
    dismiss_workers,
    hold,
    paused,
    release,
    summon,
    unplanned_problems,
)
from psycopg import errors
from subjects import FITTED, KEYED, SPARSE
from test_vacuum import verbose

from tools.harness import wait_until

pytestmark = pytest.mark.test_points


def starting(*prefixes):
    return [point for point in POINTS if point.startswith(prefixes)]


WRITING = starting("page-", "stream-", "flush-", "merge-")
STATEMENT_AT = {
    **dict.fromkeys(WRITING + starting("append-", "centre-"), "insert"),
    **dict.fromkeys(starting("vacuum-", "reclaim-"), "vacuum"),
    **dict.fromkeys(starting("scan-"), "select"),
}
WORKER_POINTS = WRITING + starting("forest-", "apply-", "reclaim-", "append-new-page")

# What must go wrong before a point is reached.
FIRST = {"vacuum-journal": "flush-sealed=error"}

# VACUUM only warns of an error here.
OPTIONAL = starting("reclaim-")

RAISES = {
    "error": errors.InternalError_,
    "cancel": errors.QueryCanceled,
    "terminate": errors.AdminShutdown,
    "crash": psycopg.OperationalError,
}
numbers = itertools.count()

# It logs an image of each page changed, so it is on only for the work that is to fail.
CHECKED = "wal_consistency_checking"


def cases(points):
    """Each action at each point. The kinds of index take turns, where they can."""
    for row, point in enumerate(points):
        kinds = [FITTED.having(options="flush_rows = 100"), KEYED]
        kinds += [] if point.startswith("centre-") else [SPARSE]
        for column, action in enumerate([*RAISES, "pause"]):
            if action != "pause" or point not in UNDER_LOCK:
                kind = kinds[(row + column) % len(kinds)]
                quick = action == "error" or (action == "pause" and point.startswith("scan-"))
                marks = [] if quick else [pytest.mark.slow]
                yield pytest.param(point, action, kind, id=f"{point}-{action}", marks=marks)


@pytest.fixture(scope="module")
def shared(sandbox):
    extra = {"shared_buffers": "4MB"}
    with sandbox.cluster({**SETTINGS, **QUIET, **extra}) as cluster:
        cluster.value("CREATE EXTENSION pfo")
        yield cluster


@pytest.fixture
def cluster(shared):
    shared.wait_for_connections()
    yield shared
    shared.settings.update({**QUIET, "pfo.test_points": "", CHECKED: ""})
    if shared.value("SELECT current_setting('pfo.max_workers')") != "0":
        shared.restart()


def fresh(conn, kind, rows=0):
    return kind.having(name=f"t{next(numbers)}").create(conn, rows)


def await_recovery(cluster, since):
    cluster.wait_for_log(r"(?s)reinitializing.*ready to accept", since)


def assert_all_is_well(cluster, subject, rows, since):
    with cluster.connect() as conn:
        assert subject.verify(conn) == rows
        subject.insert(conn, 70)
        conn.execute(f"VACUUM {subject.name}")
        assert subject.verify(conn) == subject.figure(conn, "entries") == rows + 70
        subject.assert_no_page_is_lost(conn)
        subject.call(conn, "pfo_check")
    assert not unplanned_problems(cluster, since)


def test_every_point_is_tried():
    assert len(POINTS) > 20
    # test_long_lists.py has those of the list, and test_busy_workers.py that of the sort.
    # test_new_size.py has that of resizing, and test_shrinking.py the rest.
    elsewhere = starting("list-", "sort-", "move-", "truncate-", "worker-", "resize-")
    assert {*STATEMENT_AT, *WORKER_POINTS, *elsewhere} == set(POINTS)


@pytest.mark.parametrize(("point", "action", "kind"), list(cases(STATEMENT_AT)))
def test_in_a_backend(cluster, point, action, kind):
    since = len(cluster.log())
    with cluster.connect() as conn, cluster.connect() as other:
        subject = fresh(conn, kind, 200)
        conn.execute(f"DELETE FROM {subject.name} WHERE n % 4 = 0")
        rows = 150
        statement = {
            "insert": subject.insertion(500),
            "vacuum": f"VACUUM (TRUNCATE off) {subject.name}",
            "select": subject.ordered(),
        }[STATEMENT_AT[point]]
        conn.execute(f"SET enable_seqscan = off; SET {CHECKED} = generic")
        also = FIRST.get(point, "")
        if action == "pause":
            with paused(other, conn, point, statement, also=also) as running:
                assert subject.verify(other) == rows
                subject.insert(other, 1)
                assert subject.verify(other) == rows + 1
            rows += 1 + (running.result().rowcount if STATEMENT_AT[point] == "insert" else 0)
        elif action == "error" and point in OPTIONAL:
            arm(conn, f"{point}=error")
            assert f'at test point "{point}"' in verbose(conn, statement)
        else:
            arm(conn, f"{point}={action},{also}".rstrip(","))
            with pytest.raises(RAISES[action]):
                conn.execute(statement)
        if action in ("error", "cancel"):
            arm(conn, "")
            subject.call(conn, "pfo_flush")
            assert subject.verify(conn) == rows
    if action == "crash":
        await_recovery(cluster, since)
    assert f'test point "{point}": {action}' in cluster.log(since)
    assert_all_is_well(cluster, subject, rows, since)


def leave_work_for_a_worker(conn, kind):
    """A journal to apply and flush, snapshots to merge, and a failed flush to reclaim."""
    subject = fresh(conn, kind).pile_up(conn, [150, 150, 149], LONG_JOURNAL)
    arm(conn, "stream-page=error@2")
    with pytest.raises(errors.InternalError_):
        subject.call(conn, "pfo_flush")
    arm(conn, "")
    subject.insert(conn, 1)
    subject.set_flush_rows(conn, LONG_JOURNAL)
    return subject


@pytest.mark.parametrize(("point", "action", "kind"), list(cases(WORKER_POINTS)))
def test_in_a_worker(cluster, point, action, kind):
    with cluster.connect() as conn:
        subject = leave_work_for_a_worker(conn, kind)
        since = len(cluster.log())
        hold(conn, point)
        armed = {"pfo.max_workers": 1, "pfo.test_points": f"{point}={action}", CHECKED: "generic"}
        cluster.configure(armed)

        def reached():
            return f'pfo worker: LOG:  test point "{point}": {action}' in cluster.log(since)

        with suppress(*[psycopg.OperationalError] * (action == "crash")):
            summon(conn, subject, reached, f"a worker to reach {point}")
        if action == "crash":
            await_recovery(cluster, since)
            assert reached()
        elif action == "pause":
            wait_until(lambda: blocked_by(conn), "the worker to pause")
            assert subject.verify(conn) == 450 + LONG_JOURNAL
            release(conn, point)
        else:
            cluster.wait_for_log("pfo worker: (ERROR|FATAL)", since)
            assert subject.verify(conn) == 450 + LONG_JOURNAL
    with cluster.connect() as conn:
        cluster.settings[CHECKED] = ""
        dismiss_workers(cluster, conn)
    assert_all_is_well(cluster, subject, 450 + LONG_JOURNAL, since)
    if action == "terminate":
        # The pool would rest for a second before it starts another worker.
        cluster.restart()


@pytest.mark.parametrize("point", ["stream-page", "centre-written"])
@pytest.mark.parametrize("action", ["cancel", "crash"])
def test_in_a_rebuild(cluster, point, action):
    since = len(cluster.log())
    with cluster.connect() as conn:
        subject = fresh(conn, FITTED, 300)
        arm(conn, f"{point}={action}")
        with pytest.raises(RAISES[action]):
            conn.execute(f"REINDEX INDEX {subject.index}")
    if action == "crash":
        await_recovery(cluster, since)
    assert_all_is_well(cluster, subject, 300, since)


@pytest.mark.parametrize("action", ["cancel", "crash"])
@pytest.mark.slow
def test_failed_merges_do_not_pile_up_pages_while_no_vacuum_runs(cluster, action):
    since = len(cluster.log())
    with cluster.connect() as conn:
        subject = fresh(conn, FITTED).pile_up(conn, [1000, 1000])
    sizes = []
    for _ in range(4):
        start = len(cluster.log())
        with cluster.connect() as conn:
            sizes.append(subject.figure(conn, "total_bytes"))
            arm(conn, f"merge-written={action}")
            with pytest.raises(RAISES[action]):
                subject.call(conn, "pfo_merge")
        if action == "crash":
            await_recovery(cluster, start)
    assert sizes[0] < sizes[1] == sizes[-1]
    assert_all_is_well(cluster, subject, 2000, since)
