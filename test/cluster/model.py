"""Several connections that do random things to indexed tables, and check them meanwhile.

A seed fixes what each connection draws. How they interleave is left to the machine.
"""

import random
import threading
import time
from collections import Counter
from contextlib import suppress

import psycopg
from points import POINTS, WORKERS, arm, in_background
from psycopg import errors
from subjects import KINDS
from vectors import value

SETTINGS = {
    "max_prepared_transactions": 8,
    "deadlock_timeout": "50ms",
    "shared_buffers": "8MB",
    "maintenance_work_mem": "1MB",
    "autovacuum_naptime": "5s",
}

# The least that PostgreSQL 17 allows. A few hundred rows then fill a region.
LEAST_MEMORY = "64kB"

# What concurrent transactions do to each other, whatever the index.
CONFLICTS = (errors.DeadlockDetected, errors.SerializationFailure, errors.LockNotAvailable)

WEIGHTS = {
    "insert": 24,
    "update": 10,
    "update_note": 4,
    "delete": 9,
    "savepoints": 6,
    "prepared": 3,
    "vacuum": 7,
    "flush": 3,
    "merge": 3,
    "reindex": 1,
    "truncate": 0.3,
    "purge": 0.7,
    "cursor": 5,
    "verify": 8,
    "stop_worker": 0.5,
}


class Client:
    def __init__(self, model, number, seed):
        self.model = model
        self.prefix = f"client{number}"
        self.random = random.Random(f"{seed}/{number}")
        self.done = Counter()
        self.conn = model.cluster.connect(prepare_threshold=None)
        # Its long cursors stay open while it works through the other connection.
        self.reader = model.cluster.connect(prepare_threshold=None)

    def run(self, steps):
        try:
            while steps > 0 and not self.model.stopping.is_set():
                started = time.monotonic()
                weights = self.model.weights
                self.step(self.random.choices(list(weights), list(weights.values()))[0])
                self.model.stopping.wait(min(1, self.model.rest * (time.monotonic() - started)))
                steps -= 1
        except psycopg.Error:
            if not (self.model.crashing and (self.conn.broken or self.reader.broken)):
                self.model.stopping.set()
                raise
        except BaseException:
            self.model.stopping.set()
            raise
        finally:
            self.conn.close()
            self.reader.close()
        return self.done

    def step(self, name):
        subject = self.random.choice(self.model.subjects)
        fault = self.model.points
        if self.model.faults and not fault and self.random.random() < 0.15:
            action = self.random.choice(["error", "full"])
            points = self.random.sample(POINTS, 4)
            fault = ",".join(f"{point}={action}@{self.random.randint(1, 2)}" for point in points)
        if self.model.faults:
            arm(self.conn, fault)
        try:
            getattr(self, name)(subject)
            self.done[name] += 1
        except CONFLICTS:
            self.done["conflict"] += 1
        except psycopg.Error as error:
            if "at test point" not in str(error):
                raise
            self.done["fault"] += 1

    def number(self):
        return self.random.randrange(1, 1_000_000)

    def some(self, subject, one_in):
        return f"""id IN (SELECT id FROM {subject.name}
            WHERE id % {one_in} = {self.random.randrange(one_in)} FOR UPDATE SKIP LOCKED)"""

    def insert(self, subject):
        most = self.model.batch // (6 if subject.dims > 100 else 1)
        subject.insert(self.conn, self.random.choice([1, 5, most // 3, most]), self.number())

    def update(self, subject):
        moved = f"n + {self.random.randint(1, 9)}"
        self.conn.execute(f"""UPDATE {subject.name}
            SET n = {moved}, vec = {subject.name}_vec({moved}) WHERE {self.some(subject, 23)}""")

    def update_note(self, subject):
        """HOT, where the heap page has room."""
        self.conn.execute(
            f"UPDATE {subject.name} SET note = note + 1 WHERE {self.some(subject, 11)}"
        )

    def delete(self, subject):
        one_in = self.random.choice([7, 19, 41])
        self.conn.execute(f"DELETE FROM {subject.name} WHERE {self.some(subject, one_in)}")

    def purge(self, subject):
        """Leaves so few rows that VACUUM shrinks the file."""
        size = f"SELECT pg_relation_size('{subject.index}')"
        self.conn.execute(f"""DELETE FROM {subject.name} WHERE id IN (
            SELECT id FROM {subject.name} WHERE id % 8 <> 0 FOR UPDATE SKIP LOCKED)""")
        before = value(self.conn, size)
        self.vacuum(subject)
        self.done["smaller files"] += (value(self.conn, size) or before) < (before or 0)

    def write(self, subject):
        self.random.choice([self.insert, self.insert, self.update, self.delete])(subject)

    def choose_search(self, conn):
        """With probes set, even a small index is searched bucket by bucket."""
        conn.execute(f"SET pfo.probes = {self.random.choice([0, 1, 3, 20])}")
        conn.execute(f"SET pfo.forest_search = {self.random.choice(['auto', 'probe', 'sweep'])}")

    def savepoints(self, subject):
        """A transaction finds its own rows, and none that it has rolled back."""
        with self.conn.transaction(force_rollback=self.random.random() < 0.3):
            subject.begin_reading(self.conn)
            for _ in range(3):
                with self.conn.transaction(force_rollback=self.random.random() < 0.5):
                    self.write(subject)
            subject.compare(self.conn, self.number())
        self.done["comparisons"] += 1

    def prepared(self, subject):
        self.conn.execute("BEGIN")
        try:
            self.write(subject)
            self.conn.execute(f"PREPARE TRANSACTION '{self.prefix}'")
        except psycopg.Error:
            self.conn.execute("ROLLBACK")
            raise
        try:
            self.meanwhile(subject, ["flush", "merge", "verify"])
        finally:
            ending = self.random.choice(["COMMIT", "ROLLBACK"])
            self.conn.execute(f"{ending} PREPARED '{self.prefix}'")

    def meanwhile(self, subject, names):
        """Works while this client holds locks elsewhere, where no deadlock can be detected."""
        self.conn.execute("SET lock_timeout = '50ms'")
        try:
            with suppress(*CONFLICTS):
                getattr(self, self.random.choice(names))(subject)
        finally:
            self.conn.execute("RESET lock_timeout")

    def vacuum(self, subject):
        self.conn.execute(f"VACUUM (INDEX_CLEANUP on) {subject.name}")

    def flush(self, subject):
        subject.call(self.conn, "pfo_flush")

    def merge(self, subject):
        subject.call(self.conn, "pfo_merge")

    def reindex(self, subject):
        # One that failed has left an invalid index, which has been taking inserts since.
        left = "SELECT relname FROM pg_class WHERE relname LIKE %s"
        for (name,) in self.conn.execute(left, [f"{subject.index}_cc%"]).fetchall():
            self.conn.execute(f"DROP INDEX IF EXISTS {name}")
        self.conn.execute(f"REINDEX INDEX CONCURRENTLY {subject.index}")

    def truncate(self, subject):
        with self.conn.transaction(force_rollback=self.random.random() < 0.5):
            self.conn.execute(f"TRUNCATE {subject.name}")
            self.insert(subject)
            subject.compare(self.conn, self.number())
        self.done["comparisons"] += 1

    def cursor(self, subject):
        query = self.number()
        subject = subject.narrowed(query)
        self.choose_search(self.reader)
        with self.reader.transaction():
            subject.begin_reading(self.reader)
            expected = subject.heap_rows(self.reader, query)
            self.reader.execute(f"DECLARE long NO SCROLL CURSOR FOR {subject.ordered(query)}")
            found = []
            for _ in range(3):
                found += self.reader.execute(f"FETCH {self.random.randint(1, 60)} long").fetchall()
                self.meanwhile(subject, ["write", "write", "flush", "merge", "vacuum"])
            found += self.reader.execute("FETCH ALL long").fetchall()
            subject.assert_same(found, expected)
        self.done["comparisons"] += 1

    def verify(self, subject):
        self.choose_search(self.conn)
        subject.verify(self.conn, self.number())
        self.done["comparisons"] += 1

    def stop_worker(self, _subject):
        self.conn.execute(f"SELECT pg_terminate_backend(pid) {WORKERS} LIMIT 1")


class Model:
    """The tables, in a cluster that has SETTINGS. "done" counts what has been done to them."""

    def __init__(self, cluster, subjects=KINDS, *, batch=180, rest=0.0):
        """After each step a client rests for "rest" times as long as the step took."""
        self.cluster = cluster
        self.subjects = subjects
        self.batch = batch
        self.rest = rest
        self.weights = dict(WEIGHTS)
        self.faults = cluster.installation.variant != "release"
        self.points = ""  # if set, these replace the errors that the clients inject
        self.crashing = False
        self.stopping = threading.Event()
        self.done = Counter()
        self._running = []
        if self.faults:
            cluster.configure({"pfo.test_upkeep_memory": LEAST_MEMORY})
        with cluster.connect() as conn:
            for subject in subjects:
                subject.create(conn, autovacuum=True)

    def start(self, seed, steps=float("inf"), clients=3):
        self.crashing = False
        self.stopping.clear()
        team = [Client(self, number, seed) for number in range(clients)]
        self._running = [in_background(client.run, steps) for client in team]

    @property
    def busy(self):
        return not all(running.done() for running in self._running)

    def join(self):
        """Raises what any client raised."""
        for running in self._running:
            self.done += running.result()

    def verify(self, cluster=None):
        """Checks every table, also around the end of what a crash left prepared."""
        with (cluster or self.cluster).connect(prepare_threshold=None) as conn:
            rows = sum(subject.verify(conn) for subject in self.subjects)
            self.done["comparisons"] += len(self.subjects)
            prepared = conn.execute("SELECT gid FROM pg_prepared_xacts").fetchall()
            if prepared and not value(conn, "SELECT pg_is_in_recovery()"):
                for (name,) in prepared:
                    conn.execute(f"COMMIT PREPARED '{name}'")
                return self.verify(cluster)
        return rows
