"""Ten million rows in one table with one index: build, stream, churn, query and filter."""

import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bench import datasets
from bench.datasets import Dataset
from bench.filters import ALL_COLUMNS, Columns, Filter, filters
from bench.search import Entrant, Row, Search, percentile
from bench.sections.filtering import race_filters
from bench.sections.memory import STOCK_WORK_MEM_MB, watched_build
from bench.session import RECALL, Session, Size, progress
from bench.subject import Subject
from bench.truth import Truth
from bench.watch import repeating, watching

STREAMED_SHARE = 0.15
UPDATED_SHARE = 0.1
BATCH = 100
QUERIES = 100
# Few enough to leave the cores to the writer and the workers.
QUERIES_PER_SECOND = 50


@dataclass(frozen=True)
class Inputs:
    """All the rows that the table will have, and the exact answers before and after the stream."""

    data: Dataset
    columns: Columns
    built: Truth
    filters: list[Filter]


def inputs(size: Size) -> Inputs:
    rows = size.large + int(STREAMED_SHARE * size.large)
    data = datasets.image_patches(rows, "strips").head(queries=min(QUERIES, size.queries))
    columns = Columns(data)
    found = filters(data, columns)[:: size.filter_stride]
    return Inputs(data, columns, Truth(data.head(size.large)), found)


def _queries(session: Session, subject: Subject, truth: Truth, stage: str) -> Iterator[Row]:
    subject.connection.execute("SELECT pg_prewarm('nearest')")
    with Search(subject) as search:
        aims = {"default": None, RECALL: search.tune(truth, RECALL)}
        row = {"stage": stage, "rows": truth.data.rows}
        yield from session.race(
            [Entrant({**row, "aim": a}, search, k, truth) for a, k in aims.items()]
        )


def _under_writes(subject: Subject, write: Callable[[int], object], ids: range, last: str) -> Row:
    """Writes batch after batch, runs the `last` statement, and waits for the workers."""
    spans: dict[str, list[tuple[float, float]]] = {"query": [], "write": []}
    position = subject.wal_bytes()
    with Search(subject) as search:
        search.run_at(None)
        turns = itertools.cycle(range(search.queries))

        def query() -> None:
            spans["query"].append((time.perf_counter(), search.run(next(turns), 1).mean))

        with watching(subject) as watch, repeating(query, 1 / QUERIES_PER_SECOND):
            started = time.perf_counter()
            for first in ids[::BATCH]:
                before = time.perf_counter()
                write(first)
                spans["write"].append((before, 1000 * (time.perf_counter() - before)))
            subject.connection.execute(last)
            seconds = time.perf_counter() - started + subject.settle()
    row = {
        "rows": len(ids),
        "seconds": seconds,
        "rows/s": len(ids) / seconds,
        "WAL bytes/row": (subject.wal_bytes() - position) / len(ids),
        "MB": subject.index_megabytes(),
        "peak file MB": max(watch.megabytes),
        "share of time in merges": float(np.mean(watch.merging)),
    }
    for kind, pairs in spans.items():
        times, ms = np.array(pairs).T
        merging = ms[watch.during_merges(times)]
        row[f"{kind} p99 ms"] = percentile(ms, 99)
        row[f"slowest {kind} ms"] = float(ms.max())
        if len(merging):
            row[f"{kind} p99 ms in merges"] = percentile(merging, 99)
    return row


def large(session: Session) -> Iterator[Row]:
    """Strips, in an index with four filter columns, built with the stock maintenance_work_mem.

    One writer adds 15%, then updates a tenth and vacuums, 100 rows a transaction, timed until the
    workers rest. Meanwhile a reader sends 50 queries a second. The filters come last.
    """
    given, rows = inputs(session.size), session.size.large
    memory = {"maintenance_work_mem": f"{STOCK_WORK_MEM_MB}MB"}
    with session.subject(given.data, columns=given.columns) as subject:
        progress(f"large: loading {rows:,} rows")
        subject.fill(rows)
        progress("large: building")
        cost = watched_build(subject, STOCK_WORK_MEM_MB, ALL_COLUMNS)
        yield {"stage": "build", "rows": rows, **cost, "MB": subject.index_megabytes()}
        yield from _queries(session, subject, given.built, "query, as built")

        def insert(first: int) -> None:
            subject.load(np.arange(first, min(first + BATCH, given.data.rows)))

        def update(first: int) -> None:
            subject.rewrite(first, BATCH)

        # The workers take the server's setting, and not the writer's.
        with session.server.reconfigured(memory):
            for stage, write, ids, last in (
                ("stream", insert, range(rows, given.data.rows), "SELECT pfo_flush('nearest')"),
                ("churn", update, range(int(UPDATED_SHARE * rows)), "VACUUM items"),
            ):
                progress(f"large: {stage}")
                yield {"stage": stage, **_under_writes(subject, write, ids, last)}
        progress("large: queries and filters")
        subject.connection.execute("ANALYZE items")
        yield from _queries(session, subject, given.filters[0].truth, "query, at the end")
        for row in race_filters(session, subject, given.filters):
            yield {"series": "filters", **row}
