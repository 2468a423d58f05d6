"""Queries with a WHERE: by filter columns, by other indexes, beside pgvector, and at best."""

import functools
import itertools
import math
import re
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial

from psycopg import sql

from bench.filters import SCALARS, Filter
from bench.search import Entrant, Row, Search, beside_earlier, interleave, nearest
from bench.sections.writes import insert_run, medians, rounds, spare_rows
from bench.session import RECALL, Lineup, Session, progress
from bench.subject import HNSW, IVFFLAT, PFO, Subject
from bench.watch import repeating

UPDATES_PER_SECOND = 2000
UPDATE_BATCH = 20
# Updated before the first query, so that every tier holds some of the rows.
UPDATED_SHARE = 0.05
PEER_QUERIES = 30
# A peer's knob is raised by the first factor until it is enough, then narrowed to the second.
KNOB_STEP, KNOB_PRECISION = 3, 1.3

Section = Callable[[Lineup], Iterator[Row]]


def _needs_filters(section: Section) -> Section:
    @functools.wraps(section)
    def guarded(lineup: Lineup) -> Iterator[Row]:
        if lineup.columns and lineup.pfo:
            yield from section(lineup)
        else:
            progress("skipped: it needs pfo and dense vectors")

    return guarded


def _scans(search: Search) -> str:
    """The kinds of scan in the plan."""
    found = re.findall(
        r"Custom Scan \(.*?\)|Seq Scan|(?:(?<=using )|(?<=Scan on ))(?:nearest|by_\w+)",
        search.plan(),
    )
    return ", ".join(dict.fromkeys(found))


def race_filters(
    session: Session, subject: Subject, filters: list[Filter], earlier: Subject | None = None
) -> list[Row]:
    """Each filter at default settings, under the plan that the planner chooses."""
    entrants = []
    with ExitStack() as stack:
        for each in filters:
            search = stack.enter_context(Search.under(subject, each))
            search.shorten(session.size.patience / 4)
            row = {"filter": each.name, "rows": subject.data.rows, "passes %": 100 * each.share}
            row |= {"plan": _scans(search), "queries": search.queries}
            entrants.append(Entrant(row, search, truth=each.truth))
            if earlier:
                same = stack.enter_context(Search.under(earlier, each, range(search.queries)))
                entrants.append(Entrant(row, same, truth=each.truth))
        rows = session.race(entrants, 1 / 4)
    if earlier:
        rows = list(map(beside_earlier, rows[::2], rows[1::2]))
    return [{**row, "times none": row["ms"] / rows[0]["ms"]} for row in rows]


@_needs_filters
def columns(lineup: Lineup) -> Iterator[Row]:
    """An index with the filter's columns in it, at default settings."""
    earlier = lineup.earlier.filtered if lineup.earlier else None
    yield from race_filters(lineup.session, lineup.filtered, lineup.filters, earlier)


@_needs_filters
def updates(lineup: Lineup) -> Iterator[Row]:
    """The same, after a twentieth of the rows were updated, and while 2,000 more are a second."""
    rows = lineup.data.rows
    updated = int(UPDATED_SHARE * rows)
    firsts = itertools.count(updated, UPDATE_BATCH)
    filters = lineup.filters
    with lineup.filtered.clone() as copy:
        copy.rewrite(0, updated)
        copy.settle()
        writer, started = copy.twin(), time.perf_counter()
        with (
            closing(writer.connection),
            repeating(
                lambda: writer.rewrite(next(firsts) % rows, UPDATE_BATCH),
                UPDATE_BATCH / UPDATES_PER_SECOND,
            ),
        ):
            found = race_filters(lineup.session, copy, filters)
        rate = (next(firsts) - updated) / (time.perf_counter() - started)
    yield from ({**row, "updates/s": rate} for row in found)


@_needs_filters
def other_indexes(lineup: Lineup) -> Iterator[Row]:
    """pfo on the vector alone, with a B-tree on each scalar column and GIN on the tags."""
    builds = lineup.builds
    methods = {**dict.fromkeys(SCALARS, "btree"), "tags": "gin"}
    try:
        for subject in builds.values():
            for column, method in methods.items():
                subject.connection.execute(
                    f"CREATE INDEX by_{column} ON items USING {method} ({column})"
                )
            subject.warm()
        rows = race_filters(lineup.session, builds["pfo"], lineup.filters, builds.get("earlier"))
    finally:
        for subject, column in itertools.product(builds.values(), methods):
            subject.connection.execute(f"DROP INDEX IF EXISTS by_{column}")
    yield from rows


@_needs_filters
def ceiling(lineup: Lineup) -> Iterator[Row]:
    """Beside a partial index made for the filter's commonest values, on the queries with those."""
    with lineup.filtered.clone() as copy:
        for each in lineup.filters[1:]:
            if each.share == 0:
                continue
            queries = each.alike()[0]
            literals = {
                name: f"{sql.Literal(values[queries[0]]).as_string(copy.connection)}::{kind}"
                for name, (kind, values) in each.arguments.items()
            }
            where = each.where.format(**literals)
            copy.build(where=where)
            statement = nearest(where.replace("{", "{{").replace("}", "}}"))
            with (
                Search.under(lineup.filtered, each, queries) as general,
                Search(copy, statement, queries=queries) as special,
            ):
                entrants = [Entrant({}, search, truth=each.truth) for search in (general, special)]
                ours, best = lineup.session.race(entrants, 1 / 8)
            yield {
                "filter": each.name,
                "queries": len(queries),
                "recall": ours["recall"],
                "ms": ours["ms"],
                "partial recall": best["recall"],
                "partial ms": best["ms"],
                "times the partial": ours["ms"] / best["ms"],
            }


def _climb(search: Search, filter_: Filter, knob: int, aim: float, deadline: float) -> Row:
    """The fastest point found that has the recall; if time or the knob runs out, the best one."""

    def reaches(setting: int) -> bool:
        if setting not in search.curve:
            search.choose(setting)
            # One query to plan, and to read what a connection caches.
            search.run(count=1)
            done = search.run()
            recall = filter_.truth.recall(done.answers)
            search.curve[setting] = {"knob": setting, "recall": recall, "ms": done.mean}
        return bool(search.curve[setting]["recall"] >= aim)

    def affordable(setting: int) -> bool:
        return setting in search.curve or time.perf_counter() < deadline

    low, most = knob, search.subject.contender.knob_range[1]
    while not reaches(knob) and knob < most and affordable(min(KNOB_STEP * knob, most)):
        low, knob = knob, min(KNOB_STEP * knob, most)
    while reaches(knob) and knob > max(low + 1, KNOB_PRECISION * low):
        if not affordable(middle := round(math.sqrt(low * knob))):
            break
        low, knob = (low, middle) if reaches(middle) else (middle, knob)
    points = list(search.curve.values())
    enough = min(aim, max(point["recall"] for point in points))
    return min((point for point in points if point["recall"] >= enough), key=lambda p: p["ms"])


@_needs_filters
def peers(lineup: Lineup) -> Iterator[Row]:
    """pgvector's iterative scans at recall 0.95, and at the recall of pfo's default settings.

    pfo runs the same queries. A peer that fell short in the time allowed is shown at its best.
    """
    allowed = lineup.session.size.patience / 3
    queries = range(min(PEER_QUERIES, lineup.session.size.filter_queries))
    for each, subject in itertools.product(lineup.filters[1:], lineup.of(HNSW, IVFFLAT)):
        knob = lineup.knob(subject)
        with Search.under(subject, each, queries) as theirs:
            theirs.choose(knob)
            theirs.shorten(allowed / 2)
            with Search.under(lineup.filtered, each, queries[: theirs.queries]) as search:
                (ours,) = lineup.session.race([Entrant({}, search, truth=each.truth)])
            deadline = time.perf_counter() + allowed
            usual = _climb(theirs, each, knob, RECALL, deadline)
            equal = _climb(theirs, each, knob, ours["recall"], deadline)
        yield {
            "filter": each.name,
            "passes %": 100 * each.share,
            "index": subject.name,
            "queries": theirs.queries,
            **usual,
            "ms at pfo's recall": equal["ms"] if equal["recall"] >= ours["recall"] else None,
            "pfo recall": ours["recall"],
            "pfo ms": ours["ms"],
            "times pfo": usual["ms"] / ours["ms"],
        }


@_needs_filters
def cost(lineup: Lineup) -> Iterator[Row]:
    """The same table, indexed with no filter column and with three scalar ones."""
    (plain,) = lineup.of(PFO)
    patience = lineup.session.size.patience
    with spare_rows([plain], labelled=True), plain.clone() as wide:
        cases = {plain: (), wide: SCALARS}
        jobs = {subject: partial(subject.build, extra) for subject, extra in cases.items()}
        builds = interleave(jobs, lineup.session.size.rounds, patience)
        runs = {subject: partial(insert_run, subject, patience) for subject in cases}
        inserts = interleave(runs, rounds(lineup), 3 * patience)
        rows = [
            {
                "filter columns": len(extra),
                "dimensions": lineup.data.dimensions,
                "MB": subject.index_megabytes(),
                "build seconds": statistics.median(builds[subject]),
                **medians(inserts[subject]),
            }
            for subject, extra in cases.items()
        ]
    yield from rows
