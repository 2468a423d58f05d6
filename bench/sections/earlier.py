"""This checkout beside an earlier build of pfo, in two servers that take turns."""

import statistics
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from bench.search import Row, Search, interleave
from bench.sections.writes import insert_run, spare_rows
from bench.server import set_session
from bench.session import RECALL, Lineup, progress

# Many short turns, since the differences looked for are smaller than the machine's noise.
TURNS = 5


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
    """A bare top 10, and inserts, beside the build that --against names.

    The ratio is the median of the turns' own, and comes with their least and their most.
    """
    session = lineup.session
    if session.earlier is None or lineup.pfo is None:
        progress("skipped: it needs pfo and --against")
        return
    size, other = session.size, replace(session, server=session.earlier)
    with ExitStack() as stack:
        then = stack.enter_context(other.subject(lineup.data, columns=lineup.columns))
        then.fill().build()
        subjects = {"now": lineup.pfo, "earlier": then}
        searches = {name: stack.enter_context(Search(each)) for name, each in subjects.items()}
        for subject in subjects.values():
            subject.warm()
        for aim, plans in (("default", "custom"), (RECALL, "custom"), (RECALL, "generic")):
            recalls = {}
            for name, search in searches.items():
                set_session(search.connection, {"plan_cache_mode": f"force_{plans}_plan"})
                knob = None if aim == "default" else search.tune(lineup.truth, RECALL)
                recalls[f"recall {name}"] = lineup.truth.recall(search.run_at(knob).answers)
            jobs = {name: partial(lambda s: s.run().mean, s) for name, s in searches.items()}
            how = "with its planning" if plans == "custom" else "prepared"
            work = f"Top 10 at {aim} recall, {how}, ms"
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
