"""This checkout beside an earlier build of pfo, in two servers that take turns."""

import statistics
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from functools import partial

from bench.search import TURNS, Row, Search, interleave
from bench.sections.writes import insert_run, spare_rows
from bench.server import set_session
from bench.session import RECALL, Lineup, progress


def _compare(work: str, jobs: Mapping[str, Callable[[], float]], rounds: int, limit: float) -> Row:
    now, then = interleave(jobs, rounds, limit).values()
    ratios = [ours / theirs for ours, theirs in zip(now, then, strict=False)]
    return {
        "work": work,
        "now": statistics.median(now),
        "earlier": statistics.median(then),
        "times earlier": statistics.median(ratios),
        "least": min(ratios),
        "most": max(ratios),
        "turns": len(ratios),
    }


def against(lineup: Lineup) -> Iterator[Row]:
    """A top 10 with its planning, and inserts, beside the build that --against names.

    The ratio is the median of the turns' own, and comes with their least and their most.
    """
    size, subjects = lineup.session.size, lineup.builds
    if "earlier" not in subjects:
        progress("skipped: it needs pfo and --against")
        return
    with ExitStack() as stack:
        searches = {name: stack.enter_context(Search(each)) for name, each in subjects.items()}
        for subject in subjects.values():
            subject.warm()
        for aim in ("default", RECALL):
            recalls = {}
            for name, search in searches.items():
                set_session(search.connection, {"plan_cache_mode": "force_custom_plan"})
                knob = None if aim == "default" else search.tune(lineup.truth, RECALL)
                recalls[f"recall {name}"] = lineup.truth.recall(search.run_at(knob).answers)
            jobs = {name: partial(lambda s: s.run().mean, s) for name, s in searches.items()}
            work = f"Top 10 at {aim} recall, with its planning, ms"
            yield {**_compare(work, jobs, TURNS * size.rounds, size.patience / 2), **recalls}
        for search in searches.values():
            search.connection.close()

        runs = {
            name: partial(lambda s: 1e6 / insert_run(s, size.patience / 2)["rows/s"], subject)
            for name, subject in subjects.items()
        }
        with spare_rows(list(subjects.values())):
            inserts = _compare(
                "Inserts, microseconds a row", runs, size.rounds, 2.5 * size.patience
            )
        yield inserts
