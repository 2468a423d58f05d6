"""After a loss of power, every committed row is there, and every index matches its table."""

import random
from contextlib import suppress

import psycopg
import pytest
from disk import FATES, Disk
from points import QUIET, arm, hold, in_background, unplanned_problems, wait_for_lock
from subjects import FILTERED, FITTED, KEYED, NEVER, SPARSE, Subject
from vectors import column

from tools.harness import wait_until

# With so few buffers, most changed pages are written out long before a checkpoint syncs them.
DURABLE = {
    "fsync": "on",
    "full_page_writes": "on",
    "wal_sync_method": "fdatasync",
    "shared_buffers": "512kB",
    "log_checkpoints": "off",
}
# A build then writes no WAL, and the server syncs its file at the commit.
MINIMAL_WAL = {"wal_level": "minimal", "max_wal_senders": 0, "wal_skip_threshold": 0}

UNLOGGED = Subject("not_logged")
SUBJECTS = (FITTED, KEYED, SPARSE, FILTERED, UNLOGGED)

WORK = {
    "flush": "SELECT pfo_flush('{index}')",
    "merge": "SELECT pfo_merge('{index}')",
    "vacuum": "VACUUM (INDEX_CLEANUP on) {table}",
    "build": "REINDEX INDEX {index}",
}


class Ledger:
    """The one writer of a table, who knows what was committed: a note for each n."""

    def __init__(self, subject, conn, seed):
        self.subject, self.random = subject, random.Random(f"{seed} {subject.name}")
        self.committed = self.attempted = {}
        self.next = 1
        self.statements = 0
        subject.create(conn, persistence="UNLOGGED" if subject is UNLOGGED else "")
        self.insert(conn, 400)

    def execute(self, conn, statement, outcome=None):
        self.attempted = self.committed if outcome is None else outcome
        conn.execute(statement)
        self.committed = self.attempted
        self.statements += 1

    def insert(self, conn, rows=30):
        first, self.next = self.next, self.next + rows
        outcome = self.committed | dict.fromkeys(range(first, self.next), 0)
        self.execute(conn, self.subject.insertion(rows, first), outcome)

    def update(self, conn):
        name, share = self.subject.name, self.random.randrange(23)
        self.execute(
            conn,
            f"UPDATE {name} SET note = note + 1, vec = {name}_vec(-n) WHERE n % 23 = {share}",
            {n: note + (n % 23 == share) for n, note in self.committed.items()},
        )

    def delete(self, conn):
        share = self.random.randrange(19)
        outcome = {n: note for n, note in self.committed.items() if n % 19 != share}
        self.execute(conn, f"DELETE FROM {self.subject.name} WHERE n % 19 = {share}", outcome)

    def statement(self, work):
        return WORK[work].format(table=self.subject.name, index=self.subject.index)

    def work_until_cut_off(self, conn):
        with suppress(psycopg.OperationalError):
            while True:
                if self.random.random() < 0.3:
                    self.execute(conn, self.statement(self.random.choice(list(WORK))))
                else:
                    self.random.choice([self.insert, self.insert, self.update, self.delete])(conn)
        assert conn.broken

    def audit(self, conn):
        """A statement that was cut off may have committed or not."""
        found = sorted(conn.execute(f"SELECT n, note FROM {self.subject.name}"))
        allowed = [{}] if self.subject is UNLOGGED else [self.committed, self.attempted]
        as_committed = any(found == sorted(rows.items()) for rows in allowed)
        assert as_committed, f"{self.subject.name} does not hold the committed rows"
        assert self.subject.verify(conn) == len(found)
        self.committed = self.attempted = dict(found)


class Machine:
    """A cluster on a forgetful disk, with a table and a ledger for each subject."""

    def __init__(self, sandbox, cluster, monkeypatch, seed):
        self.cluster = cluster
        with cluster.connect() as conn:
            self.ledgers = [Ledger(subject, conn, seed) for subject in SUBJECTS]
        self.disk = Disk(sandbox, cluster, monkeypatch, seed)
        self.index_files = set()

    def note_index_files(self):
        logged = [subject.index for subject in SUBJECTS if subject is not UNLOGGED]
        paths = "SELECT pg_relation_filepath(unnest(%s::regclass[]))"
        with self.cluster.connect() as conn:
            self.index_files.update(column(conn, paths, [logged]))

    def recover_and_audit(self):
        with self.cluster.start().connect() as conn:
            for ledger in self.ledgers:
                ledger.audit(conn)
        self.note_index_files()

    def assert_indexes_were_hit(self):
        for fate in FATES:
            assert self.index_files & self.disk.fates[fate].keys(), f"no index page was {fate}"
        assert unplanned_problems(self.cluster) == []


STOPS = (
    ("flush", "stream-page"),
    ("flush", "flush-written"),
    ("flush", "flush-published"),
    ("merge", "merge-written"),
    ("merge", "merge-published"),
    ("vacuum", "vacuum-page"),
    ("vacuum", "vacuum-marked"),
    ("build", "stream-page"),
)


@pytest.mark.test_points
def test_in_the_middle_of_each_kind_of_work(sandbox, make_cluster, monkeypatch):
    cluster = make_cluster(DURABLE | QUIET)
    machine = Machine(sandbox, cluster, monkeypatch, seed=1)
    for turn, (work, point) in enumerate(STOPS):
        holder = cluster.connect()
        for ledger in machine.ledgers:
            ledger.subject.set_flush_rows(holder, NEVER)
            ledger.insert(holder, 100)
            ledger.subject.call(holder, "pfo_flush")
            ledger.insert(holder)
        # Recovery starts here, so it can mend a torn page only from a full image.
        holder.execute("CHECKPOINT")
        for ledger in machine.ledgers:
            ledger.delete(holder)
            ledger.update(holder)
            ledger.insert(holder)
        hold(holder, point)
        for ledger in machine.ledgers:
            conn = cluster.connect()
            arm(conn, f"{point}=pause")
            wait_for_lock(holder, conn, in_background(conn.execute, ledger.statement(work)))
        if turn % 2:
            # A commit flushes the WAL of the stopped work too.
            holder.execute("SELECT pg_logical_emit_message(true, 'test', '')")
        machine.disk.lose_power()
        machine.recover_and_audit()
    machine.assert_indexes_were_hit()


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "settings"), [(2, {}), (3, MINIMAL_WAL)], ids=["wal", "minimal"])
def test_under_writers_workers_and_checkpoints(sandbox, make_cluster, monkeypatch, seed, settings):
    cluster = make_cluster(DURABLE | settings)
    machine = Machine(sandbox, cluster, monkeypatch, seed)
    draws = random.Random(seed)

    def let_them_work(writers):
        goals = [(ledger, ledger.statements + draws.randint(3, 8)) for ledger in machine.ledgers]
        wait_until(
            lambda: (
                any(writer.done() for writer in writers)
                or all(ledger.statements >= goal for ledger, goal in goals)
            ),
            "the writers",
        )
        assert [writer.exception() for writer in writers if writer.done()] == []

    for _ in range(5):
        writers = [
            in_background(ledger.work_until_cut_off, cluster.connect())
            for ledger in machine.ledgers
        ]
        let_them_work(writers)
        cluster.value("CHECKPOINT")
        let_them_work(writers)
        machine.disk.lose_power()
        for writer in writers:
            writer.result()
        machine.recover_and_audit()
    machine.assert_indexes_were_hit()


def test_without_fsync_the_loss_is_noticed(sandbox, make_cluster, monkeypatch):
    cluster = make_cluster(DURABLE | QUIET | {"fsync": "off"})
    machine = Machine(sandbox, cluster, monkeypatch, seed=4)
    machine.ledgers[0].insert(cluster.connect())
    machine.disk.lose_power(fates=["lost"])
    with pytest.raises(AssertionError, match="fitted does not hold the committed rows"):
        machine.recover_and_audit()
