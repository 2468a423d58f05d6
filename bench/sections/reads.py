"""Queries on a warm table that nobody writes to: the top 10, more rows, and several clients."""

import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

from bench import pgbench
from bench.results import select
from bench.search import Entrant, Row, Search, floor, interleave, nearest, percentile
from bench.server import set_session, value
from bench.session import HIGH_RECALL, RECALL, Lineup, progress
from bench.subject import PFO, Subject
from bench.truth import K, Truth

LIMITS = (100, 1000)
LIMIT_QUERIES = 60
EXACT_QUERIES = 5
SPIN_SECONDS = 30


def query(lineup: Lineup) -> list[Row]:
    """Top-10 queries, timed inside the server, with each index tuned to both recalls."""
    entrants: list[Entrant] = []
    curves: list[Row] = []
    subjects, truth = lineup.subjects, lineup.truth
    lineup.warm()
    with ExitStack() as stack:
        for subject in subjects:
            name = {"index": subject.name}
            search = stack.enter_context(Search(subject))
            if subject.contender.method is None:
                search.queries = EXACT_QUERIES
                entrants.append(Entrant({**name, "aim": "exact"}, search, truth=truth))
                continue
            for aim in (RECALL, HIGH_RECALL):
                knob = search.tune(truth, aim)
                entrants.append(Entrant({**name, "aim": aim}, search, knob, truth))
                lineup.knobs.setdefault(subject, knob)
            for knob, point in sorted(search.curve.items()):
                curves.append({**name, "series": "curve", "knob": knob, **point})
            if subject.contender is PFO:
                entrants.append(Entrant({**name, "aim": "default"}, search, truth=truth))
                answers = search.run_at(lineup.knobs[subject]).answers
                fetch = stack.enter_context(floor(subject, answers))
                entrants.append(Entrant({"index": "TID", "aim": "floor"}, fetch))
        rows = lineup.session.race(entrants)
    for least in select(rows, aim="floor"):
        rows = [{**row, "times the floor": row["ms"] / least["ms"]} for row in rows]
    return rows + curves


def limit_truth(lineup: Lineup, k: int) -> Truth:
    return Truth(lineup.data.head(queries=LIMIT_QUERIES), k)


def limit(lineup: Lineup) -> list[Row]:
    """The top 100 and the top 1,000, beside the top 10. pgvector uses its iterative scans."""
    entrants = []
    subjects = lineup.indexed
    lineup.warm()
    with ExitStack() as stack:
        for k in (K, *LIMITS):
            truth = limit_truth(lineup, k)
            for subject in subjects:
                name = {"limit": k, "index": subject.name}
                search = stack.enter_context(Search(subject, nearest(limit=k)))
                search.queries = len(truth.nearest)
                set_session(search.connection, subject.contender.under_filter)
                knob = search.tune(truth, RECALL)
                entrants.append(Entrant({**name, "aim": RECALL}, search, knob, truth))
                if subject.contender is PFO:
                    entrants.append(Entrant({**name, "aim": "default"}, search, truth=truth))
        return lineup.session.race(entrants)


def _loop(search: Search, seconds: float, first: int = 0) -> float:
    """Queries for a while, in calls long enough to hide the client. Returns queries a second."""
    started, done = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - started) < seconds:
        done += len(search.run((first + done) % search.queries, 100).ms)
    return done / elapsed


def _clients(lineup: Lineup, subject: Subject) -> list[Row]:
    size, knob = lineup.session.size, lineup.knob(subject)
    seconds = size.patience / 20
    with ExitStack() as stack:
        copy = stack.enter_context(subject.clone())
        one, other, apart = (stack.enter_context(Search(s)) for s in (subject, subject, copy))
        pool = stack.enter_context(ThreadPoolExecutor())
        other.run_at(knob)
        apart.run_at(knob)
        warm = one.run_at(knob)
        recall = lineup.truth.recall(warm.answers)
        settings = {subject.contender.knob: knob, "enable_seqscan": not one.forced}

        def inside(*searches: Search) -> float:
            # Clients start at different queries, so that none warms the CPU's cache for another.
            return sum(pool.map(_loop, searches, [seconds] * 2, [0, one.queries // 2]))

        teams = {1: [one], 2: [one, other], 0: [one, apart]}
        jobs = {count: partial(inside, *team) for count, team in teams.items()}
        rates = interleave(jobs, 3 * size.rounds, size.patience)
    unshared = statistics.median(rates.pop(0))
    rows = []
    transactions = max(10, int(8000 * seconds / warm.mean))
    for count, repeats in rates.items():
        scripts = {pgbench.query_script(subject): 1}
        log = pgbench.run(subject, scripts, count, [f"-t{transactions}"], settings=settings)
        rows.append(
            {
                "index": subject.name,
                "clients": count,
                "recall": recall,
                "queries/s in the server": statistics.median(repeats),
                "on a table each": unshared if count == 2 else None,
                "pgbench queries/s": log.per_second,
                "pgbench median ms": percentile(log.ms, 50),
                "pgbench p99 ms": percentile(log.ms, 99),
            }
        )
    return rows


def clients(lineup: Lineup) -> list[Row]:
    """One client and two, at recall 0.95. pgbench itself takes a share of the cores.

    Two clients on a table each share no page, and so show what the machine allows.
    """
    subjects = lineup.indexed
    lineup.warm()
    return [row for subject in subjects for row in _clients(lineup, subject)]


def spin(lineup: Lineup) -> list[Row]:
    """pfo's queries at recall 0.95 for half a minute, for a profiler to watch."""
    if lineup.pfo is None:
        return []
    with Search(lineup.pfo) as search:
        search.choose(lineup.knob(lineup.pfo))
        progress(f"backend {value(search.connection, 'SELECT pg_backend_pid()')} is querying")
        return [{"index": "pfo", "queries/s": _loop(search, SPIN_SECONDS)}]
