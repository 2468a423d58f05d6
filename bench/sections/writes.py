"""What it costs to make and keep an index: CREATE INDEX, inserts and VACUUM."""

import statistics
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial

from psycopg.errors import QueryCanceled

from bench.search import Row, interleave
from bench.server import CORES, set_session
from bench.session import Lineup
from bench.subject import EXACT, PFO, Subject
from tools.harness import Connection

BATCH = 100
MOST_INSERTED = 250_000
DELETE_STRIDE = 50
# A peer's VACUUM runs for at least this many times pfo's, which goes first: enough for a verdict.
VACUUM_MARGIN = 60
# Each repeat copies a database or builds an index.
MOST_ROUNDS = 3


def rounds(lineup: Lineup) -> int:
    return min(lineup.session.size.rounds, MOST_ROUNDS)


def build(lineup: Lineup) -> list[Row]:
    """CREATE INDEX on all cores, and the size of the result."""
    patience = lineup.session.size.patience
    quick = {s: s.build for s in lineup.indexed if lineup.build_seconds[s] < patience}
    repeats = interleave(quick, rounds(lineup) - 1, patience)
    return [
        {
            "index": subject.name,
            "rows": lineup.data.rows,
            "seconds": statistics.median(
                [lineup.build_seconds[subject], *repeats.get(subject, [])]
            ),
            "MB": subject.index_megabytes(),
        }
        for subject in lineup.indexed
    ]


def cores(lineup: Lineup) -> list[Row]:
    """pfo's CREATE INDEX on one core and on all."""
    if (subject := lineup.pfo) is None:
        return []

    def run(count: int) -> float:
        set_session(subject.connection, {"max_parallel_maintenance_workers": count - 1})
        try:
            return subject.build()
        finally:
            subject.connection.execute("RESET max_parallel_maintenance_workers")

    jobs = {count: partial(run, count) for count in (1, CORES)}
    outcomes = interleave(jobs, rounds(lineup), lineup.session.size.patience)
    return [
        {"rows": lineup.data.rows, "cores": count, "seconds": statistics.median(runs)}
        for count, runs in outcomes.items()
    ]


@contextmanager
def spare_rows(subjects: Sequence[Subject], labelled: bool = False) -> Iterator[None]:
    """Gives each subject the table of new rows that insert_run() draws on."""
    rows = subjects[0].data.rows if subjects else 0
    for subject in subjects:
        subject.add_table("spare", subject.data.new_rows(min(rows, MOST_INSERTED)), rows, labelled)
    try:
        yield
    finally:
        for subject in subjects:
            subject.connection.execute("DROP TABLE spare")


def medians(runs: list[Row]) -> Row:
    return {column: statistics.median(run[column] for run in runs) for column in runs[0]}


def insert_run(subject: Subject, seconds: float, clients: int = 1) -> Row:
    """Inserts into a copy until the spare rows or the time run out, and waits for the workers."""
    rows = subject.data.rows
    batches = iter(range(rows, rows + min(rows, MOST_INSERTED), BATCH))
    statement = "INSERT INTO items SELECT * FROM spare WHERE id >= %s AND id < %s"

    def write(connection: Connection) -> int:
        done = 0
        for first in batches:
            done += connection.execute(statement, [first, first + BATCH], prepare=True).rowcount
            if time.perf_counter() > started + seconds:
                break
        return done

    with subject.clone() as copy, ExitStack() as stack, ThreadPoolExecutor() as pool:
        connections = [stack.enter_context(copy.connect()) for _ in range(clients)]
        copy.connection.execute("SELECT pg_prewarm('spare')")
        position = copy.wal_bytes()
        started = time.perf_counter()
        inserted = sum(pool.map(write, connections))
        if subject.contender is PFO:
            copy.connection.execute("SELECT pfo_flush('nearest')")
        writing = time.perf_counter() - started
        elapsed = writing + copy.settle()
        wal = copy.wal_bytes() - position
    return {
        "rows": inserted,
        "rows/s": inserted / elapsed,
        "rows/s to the last flush": inserted / writing,
        "WAL bytes/row": wal / inserted,
    }


def _inserts(lineup: Lineup, subjects: list[Subject], counts: Sequence[int]) -> list[Row]:
    patience = lineup.session.size.patience
    jobs = {(s.name, n): partial(insert_run, s, patience, n) for s in subjects for n in counts}
    with spare_rows(subjects):
        outcomes = interleave(jobs, rounds(lineup), 1.25 * patience)
    return [
        {"index": name, "dimensions": lineup.data.dimensions, "writers": count, **medians(runs)}
        for (name, count), runs in outcomes.items()
    ]


def insert(lineup: Lineup) -> list[Row]:
    """Inserts of 100 rows a transaction into the full table, timed until pfo's workers rest."""
    return _inserts(lineup, lineup.subjects, [1])


def writers(lineup: Lineup) -> list[Row]:
    """The same inserts from one writer and from two."""
    return _inserts(lineup, lineup.of(PFO, EXACT), [1, 2])


def vacuum(lineup: Lineup) -> list[Row]:
    """VACUUM of the table after 2% of its rows were deleted, cut short if it takes too long."""
    size = lineup.session.size
    limit = size.vacuum_seconds

    def run(subject: Subject) -> tuple[float, bool]:
        nonlocal limit
        with subject.clone() as copy:
            copy.connection.execute(f"DELETE FROM items WHERE id % {DELETE_STRIDE} = 0")
            if subject.contender is not PFO:
                set_session(copy.connection, {"statement_timeout": int(1000 * limit)})
            try:
                seconds = copy.timed("VACUUM (INDEX_CLEANUP on) items")
            except QueryCanceled:
                return limit, True
        if subject.contender is PFO:
            limit = max(limit, VACUUM_MARGIN * seconds)
        return seconds, False

    jobs = {subject.name: partial(run, subject) for subject in lineup.subjects}
    outcomes = interleave(jobs, rounds(lineup), size.patience)
    middles = {name: sorted(runs)[len(runs) // 2] for name, runs in outcomes.items()}
    return [
        {"index": name, "seconds": seconds, "cut short": cut_short or None}
        for name, (seconds, cut_short) in middles.items()
    ]
