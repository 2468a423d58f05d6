"""Data larger than memory: cold caches, builds in little memory, and a million rows."""

import os
import re
import statistics
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from bench.datasets import Dataset
from bench.search import Entrant, Row, Search, percentile
from bench.server import set_session, value
from bench.session import RECALL, Lineup, Session, progress
from bench.subject import Subject
from bench.truth import Truth
from bench.watch import watching

COLD_QUERIES = 30
# The least that leaves the server itself room to work.
LEAST_BUFFERS_KB = 1024
LEAST_WORK_MEM_MB = 8
STOCK_WORK_MEM_MB = 64


def _evict(files: list[Path]) -> None:
    """Drops these files, and no others, from the operating system's cache."""
    for path in files:
        with path.open("rb") as file:
            os.fsync(file)
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _files(subject: Subject, data: Path) -> list[Path]:
    paths = [
        data / value(subject.connection, "SELECT pg_relation_filepath(%s::oid)", oid)
        for oid in subject.relations()
    ]
    return [file for path in paths for file in (path, *path.parent.glob(f"{path.name}.*"))]


def _starved(subject: Subject, knob: int, data: Path) -> list[Row]:
    files = _files(subject, data)
    # The server's counts of blocks stand still only within a transaction.
    with Search(subject) as search, search.connection.transaction():
        search.run_at(knob)
        before = search.blocks_read()
        cached = search.run().ms
        between = search.blocks_read()
        emptied = []
        for query in range(min(COLD_QUERIES, search.queries)):
            _evict(files)
            emptied += search.run(query, 1).ms
        runs = {
            "warm": (cached, between - before),
            "emptied": (emptied, search.blocks_read() - between),
        }
        buffers = value(search.connection, "SHOW shared_buffers")
    return [
        {
            "index": subject.name,
            "shared_buffers": buffers,
            "system cache": cache,
            "ms": statistics.fmean(ms),
            "p99 ms": percentile(ms, 99),
            "blocks read": blocks / len(ms),
        }
        for cache, (ms, blocks) in runs.items()
    ]


def cold(lineup: Lineup) -> list[Row]:
    """Queries at recall 0.95 after a restart with shared_buffers a tenth of the smallest index.

    The system's cache is warm, or emptied of the table and its indexes before every query.
    """
    cluster = lineup.session.server.cluster
    if cluster is None or not lineup.indexed or not hasattr(os, "posix_fadvise"):
        progress("skipped: it needs an index, posix_fadvise, and a server that it may restart")
        return []
    knobs = {subject: lineup.knob(subject) for subject in lineup.indexed}
    tenth = min(subject.index_megabytes() for subject in knobs) * 1024 / 10

    def restart(shared_buffers: str) -> None:
        for subject in lineup.made.values():
            subject.disconnect()
        cluster.settings["shared_buffers"] = shared_buffers
        cluster.restart()

    usual = str(cluster.settings["shared_buffers"])
    restart(f"{max(int(tenth), LEAST_BUFFERS_KB)}kB")
    rows = [row for subject, knob in knobs.items() for row in _starved(subject, knob, cluster.data)]
    restart(usual)
    return rows


def _private_megabytes(pid: int) -> float:
    # A parallel worker may leave at any moment.
    with suppress(FileNotFoundError, ProcessLookupError):
        if found := re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{pid}/status").read_text()):
            return int(found[1]) / 1024
    return 0


def watched_build(subject: Subject, work_mem: int, columns: Sequence[str] = ()) -> Row:
    """Builds in a new backend, and samples the private memory that it and its workers gain."""
    subject.disconnect()
    set_session(subject.connection, {"maintenance_work_mem": f"{work_mem}MB"})
    leader = value(subject.connection, "SELECT pg_backend_pid()")
    team = "SELECT array_agg(pid) FROM pg_stat_activity WHERE %s IN (pid, leader_pid)"
    idle, peak = _private_megabytes(leader), 0.0
    with subject.server.connect() as watcher, ThreadPoolExecutor() as pool:
        building = pool.submit(subject.build, columns)
        while not wait([building], timeout=0.02).done:
            gains = [_private_megabytes(pid) - idle for pid in value(watcher, team, leader)]
            peak = max(peak, sum(gain for gain in gains if gain > 0))
    subject.disconnect()
    return {"allowed MB": work_mem, "seconds": building.result(), "peak MB": peak if idle else None}


def small_build(lineup: Lineup) -> list[Row]:
    """pfo's CREATE INDEX with ample maintenance_work_mem, and with a tenth of the vectors' size."""
    if lineup.pfo is None:
        return []
    base = lineup.data.base
    megabytes = (4 * base.size if isinstance(base, np.ndarray) else 8 * base.nnz) / 2**20
    limits = {"ample": 2048, "a tenth": max(int(megabytes / 10), LEAST_WORK_MEM_MB)}
    rows = []
    with lineup.pfo.clone() as copy:
        for name, limit in limits.items():
            row = {"memory": name, "vectors MB": megabytes, **watched_build(copy, limit)}
            with Search(copy) as search:
                rows.append({**row, "recall": lineup.truth.recall(search.run_at(None).answers)})
    return rows


def tenth_and_all(session: Session) -> tuple[Dataset, Dataset]:
    return session.patches.head(session.patches.rows // 10), session.patches


def scale(session: Session) -> list[Row]:
    """All the patches against a tenth of them, built and streamed (by COPY, heap included)."""
    entrants = []
    with ExitStack() as stack:
        for data in tenth_and_all(session):
            truth = Truth(data)
            for how in ("built", "streamed"):
                progress(f"scale: {data.rows:,} rows, {how}")
                subject = stack.enter_context(session.subject(data))
                if how == "built":
                    cost = watched_build(subject.fill(), STOCK_WORK_MEM_MB)
                else:
                    subject.build()
                    with watching(subject) as watch:
                        started = time.perf_counter()
                        subject.load()
                        cost = {"seconds": time.perf_counter() - started + subject.settle()}
                    cost["peak file MB"] = max(watch.megabytes)
                    subject.connection.execute("ANALYZE items")
                name = {"rows": data.rows, "index": how}
                cost["MB"] = subject.index_megabytes()
                subject.warm()
                search = stack.enter_context(Search(subject))
                knob = search.tune(truth, RECALL)
                entrants.append(Entrant({**name, **cost, "aim": RECALL}, search, knob, truth))
                entrants.append(Entrant({**name, "aim": "default"}, search, truth=truth))
        return session.race(entrants)
