"""An index on a column with no declared size forgets its size once no vector is left."""

from dataclasses import dataclass

import pytest
from points import (
    LONG_JOURNAL,
    QUIET,
    WORKERS,
    arm,
    blocked_by,
    dismiss_workers,
    grow_forest,
    hold,
    paused,
    release,
    summon,
    unplanned_problems,
)
from psycopg import errors
from subjects import FILTERED, FITTED, FURTHER_KINDS, KEYED, PGVECTOR_KINDS, SPARSE, Subject
from vectors import value

from tools.harness import wait_until

VACUUM = "VACUUM (INDEX_CLEANUP on) {}"


@dataclass(frozen=True)
class Unsized(Subject):
    @property
    def sized(self):
        return self.type.replace("bit", "varbit")


def unsized(subject):
    return Unsized(**vars(subject))


def resized(conn, subject, dims):
    subject = subject.having(dims=dims)
    subject.create_function(conn)
    return subject


@pytest.fixture
def cluster(make_cluster):
    return make_cluster({**QUIET, "wal_consistency_checking": "generic"})


def test_a_rolled_back_vector_fixes_the_size_only_until_vacuum(db):
    db.execute("CREATE TABLE lists (vec real[]); CREATE INDEX ON lists USING pfo (vec)")
    with db.transaction(force_rollback=True):
        db.execute("INSERT INTO lists VALUES ('{1,2}')")
    with pytest.raises(errors.DataException) as refusal:
        db.execute("INSERT INTO lists VALUES ('{1,2,3}')")
    assert "VACUUM" in refusal.value.diag.message_hint
    db.execute("VACUUM lists")
    db.execute("INSERT INTO lists VALUES ('{1,2,3}')")
    assert value(db, "SELECT dimensions FROM pfo_indexes") == 3


@pytest.mark.parametrize(
    "kind",
    [
        *(FILTERED, KEYED, SPARSE, *FURTHER_KINDS[2:]),
        pytest.param(PGVECTOR_KINDS[0], marks=pytest.mark.pgvector),
    ],
    ids=lambda kind: kind.name,
)
def test_null_rows_stay_and_every_connection_learns_the_new_size(cluster, kind):
    conn, other = cluster.connect(), cluster.connect()
    if kind.type == "bit":
        conn.execute("CREATE EXTENSION pfo_vector CASCADE")
    subject = unsized(kind).create(conn, 400).pile_up(conn, [60], 30)
    rows = subject.verify(other)
    # The second has a sketch of other bits and another length, and the last is the first again.
    for dims in (200, kind.dims):
        conn.execute(f"UPDATE {subject.name} SET vec = NULL")
        conn.execute(VACUUM.format(subject.name))
        assert subject.figure(conn, "dimensions") is None
        subject = resized(conn, subject, dims)
        assert subject.verify(other) == rows
        subject.insert(other, 300)
        subject.pile_up(conn, [40], 20)
        rows += 360
        assert subject.verify(conn) == subject.verify(other) == rows
        assert subject.figure(conn, "dimensions") == dims
    subject.assert_no_page_is_lost(conn)


def test_one_dead_vector_among_many_nulls(cluster):
    """No merge is due for so few dead entries."""
    conn = cluster.connect()
    subject = unsized(FITTED).create(conn, 1, index=False)
    conn.execute(f"INSERT INTO {subject.name} (n) SELECT 53 FROM generate_series(1, 3000)")
    conn.execute(subject.create_index())
    conn.execute(f"DELETE FROM {subject.name} WHERE vec IS NOT NULL")
    conn.execute(VACUUM.format(subject.name))
    subject = resized(conn, subject, 70)
    subject.insert(conn, 100)
    assert subject.verify(conn) == 3100


@pytest.mark.parametrize("kept", ["n = 1", "n = 59"], ids=["a vector", "a zero vector"])
def test_one_live_vector_keeps_the_size(cluster, kept):
    conn = cluster.connect()
    subject = unsized(FITTED).create(conn, 100)
    conn.execute(f"UPDATE {subject.name} SET vec = NULL WHERE NOT {kept}")
    conn.execute(VACUUM.format(subject.name))
    assert subject.figure(conn, "dimensions") == subject.dims


def test_a_declared_size_stays_and_so_does_one_that_may_not_be_locked(cluster):
    conn = cluster.connect()
    declared, free = KEYED.create(conn, 50), unsized(FITTED).create(conn, 50)
    conn.execute(f"DELETE FROM {declared.name}; DELETE FROM {free.name}")
    conn.execute(VACUUM.format(declared.name))
    conn.execute(f"VACUUM (TRUNCATE off) {free.name}")
    assert declared.figure(conn, "dimensions") == free.figure(conn, "dimensions") == 24


def test_an_open_scan_puts_it_off(cluster):
    conn, reader = cluster.connect(), cluster.connect()
    subject = unsized(FITTED).create(conn, 200)
    conn.execute(f"UPDATE {subject.name} SET vec = NULL")
    with reader.transaction():
        expected = subject.heap_rows(reader)
        reader.execute(f"DECLARE rows CURSOR FOR {subject.ordered()}")
        found = reader.execute("FETCH 5 FROM rows").fetchall()
        conn.execute(VACUUM.format(subject.name))
        assert subject.figure(conn, "(entries, dimensions)::text") == "(200,24)"
        subject.assert_same(found + reader.execute("FETCH ALL FROM rows").fetchall(), expected)
    conn.execute(VACUUM.format(subject.name))
    assert subject.figure(conn, "dimensions") is None


@pytest.mark.test_points
def test_a_vector_that_comes_at_the_last_moment_keeps_the_size(cluster):
    conn, writer = cluster.connect(), cluster.connect()
    subject = unsized(FITTED).create(conn, 100)
    conn.execute(f"DELETE FROM {subject.name}")
    with paused(writer, conn, "resize-begun", VACUUM.format(subject.name)) as running:
        subject.insert(writer, 1)
    running.result()
    assert subject.figure(conn, "dimensions") == subject.dims
    assert subject.verify(conn) == 1


def test_a_forest_of_the_old_size_is_not_used_again(cluster):
    conn = cluster.connect()
    subject = unsized(FITTED).create(conn)
    for dims in (24, 100):
        subject = resized(conn, subject, dims).pile_up(conn, [], LONG_JOURNAL)
        cluster.configure({"pfo.max_workers": 1})
        grow_forest(conn, subject)
        assert subject.verify(conn) == LONG_JOURNAL
        dismiss_workers(cluster, conn)
        conn.execute(f"DELETE FROM {subject.name}")
        conn.execute(VACUUM.format(subject.name))
    assert not unplanned_problems(cluster)


@pytest.mark.test_points
def test_a_worker_that_missed_the_change_drops_its_task(cluster):
    """The size goes in the instant for which a worker lets go of the index."""
    conn, first, second = (cluster.connect() for _ in range(3))
    subject = unsized(FITTED).create(conn).pile_up(conn, [], LONG_JOURNAL)
    arm(conn, "")
    hold(first, "apply-claimed")
    hold(second, "worker-let-go")
    points = "apply-claimed=pause@1,worker-let-go=pause@1"
    cluster.configure({"pfo.max_workers": 1, "pfo.test_points": points})
    summon(conn, subject, lambda: blocked_by(first) or blocked_by(second), "a worker")
    # A worker looks up from its work every 100 ms.
    wait_until(lambda: value(conn, f"SELECT now() > query_start + '150ms' {WORKERS}"), "it")
    release(first, "apply-claimed")
    wait_until(lambda: blocked_by(second), "the worker to let go")

    conn.execute(f"DELETE FROM {subject.name}")
    conn.execute(VACUUM.format(subject.name))
    subject = resized(conn, subject, 100)
    subject.insert(conn, LONG_JOURNAL)
    release(second, "worker-let-go")
    grow_forest(conn, subject)
    assert subject.verify(conn) == LONG_JOURNAL
    assert not unplanned_problems(cluster)


def test_a_standby_follows_and_a_crash_loses_nothing(cluster):
    conn, standby = cluster.connect(), cluster.standby()
    reader = standby.connect()
    subject = unsized(FITTED).create(conn, 400)
    standby.catch_up(cluster)
    assert subject.verify(reader) == 400
    conn.execute(f"DELETE FROM {subject.name}")
    conn.execute(VACUUM.format(subject.name))
    subject = resized(conn, subject, 100)
    subject.insert(conn, 100)
    standby.catch_up(cluster)
    assert subject.verify(reader) == 100
    cluster.crash()
    assert subject.verify(cluster.start().connect()) == 100
