"""An index that is never rebuilt: data that drifts, rows that churn, and DDL during a merge."""

import time

import numpy as np

from bench.search import Entrant, Row, Search
from bench.server import value
from bench.session import RECALL, Session, progress
from bench.subject import Subject
from bench.truth import Truth
from tools.harness import wait_until

# Days of writes are pressed into seconds here, so autovacuum has to keep the same pace.
AUTOVACUUM = {"autovacuum": "on", "autovacuum_naptime": "1s", "autovacuum_vacuum_cost_delay": "0"}
UPDATES = 5
BATCH = 1000
# A merge that is still running after this long is not about to end by itself.
MERGE_SECONDS = 0.05


def _against_fresh(session: Session, subject: Subject, name: str) -> list[Row]:
    """Races the index as it stands against one built now on a copy of its table."""
    subject.settle()
    subject.connection.execute("ANALYZE items")
    truth = Truth(subject.data)
    with subject.clone() as fresh:
        fresh.build()
        for each in (subject, fresh):
            each.warm()
        with Search(subject) as aged, Search(fresh) as new:
            entrants = []
            for label, search in ((name, aged), ("fresh", new)):
                row = {"index": label, "MB": search.subject.index_megabytes()}
                for aim, knob in (("default", None), (RECALL, search.tune(truth, RECALL))):
                    entrants.append(Entrant({**row, "aim": aim}, search, knob, truth))
            return session.race(entrants)


def drift(session: Session) -> list[Row]:
    """An index made on an empty table and filled one class after another."""
    data = session.dataset("fashion")
    with session.subject(data) as subject:
        subject.build()
        subject.load(np.argsort(np.asarray(data.labels), kind="stable"))
        return _against_fresh(session, subject, "class by class")


def _update_all(subject: Subject, shift: int) -> None:
    """Gives each row the vector `shift` places on, and waits for autovacuum to catch up."""
    rows, connection = subject.data.rows, subject.connection
    for first in range(0, rows, BATCH):
        connection.execute(
            "UPDATE items SET vec ="
            f" (SELECT vec FROM spare WHERE id = (items.id + {shift}) % {rows})"
            f" WHERE id >= {first} AND id < {first + BATCH}"
        )
    connection.execute("SELECT pg_stat_force_next_flush()")
    # By default autovacuum comes once 50 rows and a fifth of the table are dead.
    dead = "SELECT pg_stat_get_dead_tuples('items'::regclass)"
    wait_until(lambda: value(connection, dead) <= 50 + rows // 4, "autovacuum", timeout=600)
    subject.settle()


def churn(session: Session) -> list[Row]:
    """An index after every row's vector was updated five times under autovacuum."""
    data = session.dataset("fashion")
    with session.subject(data) as subject:
        subject.fill().build()
        subject.add_table("spare", data.base)
        sizes = [subject.index_megabytes()]
        with session.server.reconfigured(AUTOVACUUM):
            # The last shift is 0: every row ends with its own vector, so the exact answers hold.
            for shift in reversed(range(UPDATES)):
                progress(f"churn: update {UPDATES - shift} of {UPDATES}")
                _update_all(subject, shift)
                sizes.append(subject.index_megabytes())
        subject.connection.execute("DROP TABLE spare")
        rows = _against_fresh(session, subject, "updated five times")
    return rows + [{"series": "size", "updates": n, "MB": size} for n, size in enumerate(sizes)]


def _provoke_merge(subject: Subject, first: int) -> bool:
    """Loads rows from `first` on until a worker is well into a merge, or they run out."""
    for start in range(first, subject.data.rows, BATCH):
        subject.load(np.arange(start, min(start + BATCH, subject.data.rows)))
        if subject.busy_workers("merg"):
            time.sleep(MERGE_SECONDS)
            if subject.busy_workers("merg"):
                return True
    return False


def interrupt(session: Session) -> list[Row]:
    """How long statements that take the index away wait for a worker that is merging it."""
    rows = []
    built = session.patches.rows // 10
    with session.subject(session.patches) as original:
        original.load(np.arange(built))
        original.build()
        for statement in ("DROP INDEX nearest", "TRUNCATE items", "DROP DATABASE"):
            with original.clone() as subject, session.server.connect() as outside:
                merging = _provoke_merge(subject, built)
                started = time.perf_counter()
                if statement == "DROP DATABASE":
                    subject.disconnect()
                    outside.execute(f"{statement} {subject.database}")
                else:
                    subject.connection.execute(statement)
                seconds = time.perf_counter() - started
            name = " ".join(filter(str.isupper, statement.split()))
            rows.append({"statement": name, "during a merge": merging, "seconds": seconds})
    return rows
