"""What merges cost in WAL and in disk, as a large table grows, churns and is emptied."""

import time
from collections.abc import Iterator

import numpy as np

from bench.search import Row
from bench.server import BenchError, value
from bench.session import Lineup, progress
from bench.subject import Subject
from bench.watch import watching

BURSTS = 10
GROWTH = 0.25
# Autovacuum comes when a fifth of the rows are dead.
CHURN_SHARE = 0.2
CHURN_ROUNDS = 3
BATCH = 10_000


def _table_wal_per_row(subject: Subject, count: int) -> float:
    """What the same COPY logs into a table that has only the primary key."""
    subject.connection.execute(
        "CREATE TABLE control (LIKE items INCLUDING STORAGE, PRIMARY KEY (id))"
    )
    before = subject.wal_bytes()
    subject.append(subject.data.new_rows(count), np.arange(count), "control")
    logged = subject.wal_bytes() - before
    subject.connection.execute("DROP TABLE control")
    return logged / count


def _stage(subject: Subject, name: str, seconds: float, megabytes: float, fresh: float) -> Row:
    """`megabytes` is the size to be judged, and `fresh` a fresh build's for the same rows."""
    rows = value(subject.connection, "SELECT count(*) FROM items")
    entries = value(subject.connection, "SELECT entries FROM pfo_index_info('nearest')")
    if entries < rows:
        raise BenchError(f"the index has {entries} entries for {rows} rows")
    sizes = {"MB": megabytes, "fresh MB": fresh, "times fresh": megabytes / fresh}
    return {"stage": name, "rows": rows, "seconds": seconds, **sizes}


def _grow(subject: Subject, row_megabytes: float) -> Row:
    rows, burst = subject.data.rows, int(GROWTH * subject.data.rows / BURSTS)
    vectors = subject.data.new_rows(BURSTS * burst)
    table_wal = _table_wal_per_row(subject, burst)
    position, seconds, peaks = subject.wal_bytes(), 0.0, []
    for first in range(0, BURSTS * burst, burst):
        with watching(subject) as watch:
            started = time.perf_counter()
            subject.append(vectors[first : first + burst], rows + first + np.arange(burst))
            seconds += time.perf_counter() - started + subject.settle()
        peaks.append((max(watch.megabytes), row_megabytes * (rows + first + burst)))
    index_wal = (subject.wal_bytes() - position) / (BURSTS * burst) - table_wal
    worst = max(peaks, key=lambda sizes: sizes[0] / sizes[1])
    return {
        **_stage(subject, "growth", seconds, *worst),
        "index WAL bytes/row": index_wal,
        "times logged": index_wal / (row_megabytes * 2**20),
    }


def _churn(subject: Subject, rows: int, row_megabytes: float) -> Row:
    share, seconds = int(CHURN_SHARE * rows), 0.0
    with watching(subject) as watch:
        for begin in range(0, CHURN_ROUNDS * share, share):
            started = time.perf_counter()
            for first in range(begin, begin + share, BATCH):
                subject.rewrite(first, min(BATCH, begin + share - first))
            subject.connection.execute("VACUUM items")
            seconds += time.perf_counter() - started + subject.settle()
    return _stage(subject, "churn", seconds, max(watch.megabytes), row_megabytes * rows)


def _shrink(subject: Subject, rows: int) -> Row:
    # The rows are in no order, so to the index the first nine tenths are as good as any.
    subject.connection.execute("DELETE FROM items WHERE id < %s", [rows - rows // 10])
    seconds = subject.timed("VACUUM items") + subject.settle()
    row = _stage(subject, "nine in ten deleted", seconds, subject.index_megabytes(), 1)
    subject.build()
    fresh = subject.index_megabytes()
    return {**row, "fresh MB": fresh, "times fresh": row["MB"] / fresh}


def growth(lineup: Lineup) -> Iterator[Row]:
    """One index in three stages, each timed until the workers rest.

    It grows by a quarter in ten bursts. Three times, a fifth of its rows are updated and vacuumed.
    Nine rows in ten are deleted and vacuumed. MB is the file's peak in the first two, beside the
    first build's size for each row, and its last size in the third, beside a new build.
    """
    if lineup.pfo is None:
        return
    with lineup.pfo.clone() as subject:
        row_megabytes = subject.index_megabytes() / lineup.data.rows
        yield (grown := _grow(subject, row_megabytes))
        progress("growth: churn")
        yield _churn(subject, grown["rows"], row_megabytes)
        progress("growth: deletes")
        yield _shrink(subject, grown["rows"])
