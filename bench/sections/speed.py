"""pfo beside an earlier build of itself, the floor, and libraries with no database around them."""

import math
import statistics
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

import numpy as np

from bench import libraries
from bench.search import (
    PRECISION,
    TURNS,
    Pass,
    Row,
    Search,
    beside_earlier,
    floor,
    interleave,
    nearest,
)
from bench.sections.reads import LIMITS, limit_truth
from bench.session import HIGH_RECALL, RECALL, Lineup, progress
from bench.truth import Truth

TRIAL_QUERIES = 60
# With so many, the median leaves out a first turn that found the caches cold.
LEAST_TURNS = 3


@dataclass(frozen=True)
class Runner:
    """Runs the queries at any setting of one knob. `knob` is the least that reaches the recall."""

    run: Callable[[int], Pass]
    knob: int
    columns: Row

    @property
    def knobs(self) -> list[int]:
        """Where one step of the knob is a large one, the setting below is timed too."""
        coarse = 0 < self.knob - 1 < self.knob * PRECISION
        return [self.knob, self.knob - 1] if coarse else [self.knob]


def _cases(lineup: Lineup) -> list[tuple[Truth, float]]:
    more = [(limit_truth(lineup, k), RECALL) for k in LIMITS]
    return [(lineup.truth, RECALL), (lineup.truth, HIGH_RECALL), *more]


def prepare(lineup: Lineup) -> None:
    cases = _cases(lineup)
    for index in libraries.indexes(lineup.data, lineup.session.libraries):
        for truth, aim in cases:
            index.frontier(truth, aim)


def _fastest(indexes: list[libraries.Index], truth: Truth, aim: float) -> dict[str, Runner]:
    """For each kind of index, the shape and the settings that reach the recall soonest."""
    trials = {
        (index, *point): partial(index.run, truth, *point, TRIAL_QUERIES)
        for index in indexes
        for point in index.frontier(truth, aim)
    }
    times = {
        key: min(done.mean for done in runs) for key, runs in interleave(trials, 3, 0.1).items()
    }
    best: dict[str, Runner] = {}
    for index, breadth, rerank in sorted(times, key=times.__getitem__):
        run, columns = partial(index.run, truth, rerank=rerank), {"shape": index.shape.recipe}
        best.setdefault(index.shape.kind, Runner(run, breadth, {**columns, "rerank": rerank}))
    for kind in {index.shape.kind for index in indexes} - set(best):
        progress(f"{kind} does not reach a recall of {aim} for a top {truth.k}")
    return best


def _figures(truth: Truth, aim: float, runs: list[Pass], below: list[Pass]) -> Row:
    """If the runs below fell short of the aim, the time at the aim is interpolated."""

    def time(passes: list[Pass]) -> float:
        return statistics.median(done.mean for done in passes)

    score, ms = truth.score(runs[-1].answers), time(runs)
    if below and (short := truth.recall(below[-1].answers)) < aim < score["recall"]:
        ms = float(np.interp(aim, [short, score["recall"]], [time(below), ms]))
    return {**score, "ms at the knob": time(runs), "ms": ms}


def _race(
    lineup: Lineup, indexes: list[libraries.Index], truth: Truth, aim: float
) -> dict[str, Row]:
    size = lineup.session.size
    runners = {}
    with ExitStack() as stack:
        for name, subject in lineup.builds.items():
            search = stack.enter_context(Search(subject, nearest(limit=truth.k)))
            search.queries = len(truth.nearest)
            default = truth.recall(search.run_at(None).answers)
            knob = search.tune(truth, aim, hopeless_ms=math.inf)
            answers = search.run_at(knob).answers
            columns = {"default recall": default, "plan forced": search.forced or None}
            runners[name] = Runner(search.run_at, knob, columns)
            if name == "pfo":
                runners["floor"] = Runner(
                    stack.enter_context(floor(subject, answers)).run_at, 0, {}
                )
        runners |= _fastest(indexes, truth, aim)
        jobs = {
            (name, knob): partial(runner.run, knob)
            for name, runner in runners.items()
            for knob in runner.knobs
        }
        runs = interleave(jobs, TURNS * size.rounds, size.patience / 4, LEAST_TURNS)
    return {
        name: {
            "knob": each.knob or None,
            **_figures(truth, aim, runs[name, each.knob], runs.get((name, each.knob - 1), [])),
            **each.columns,
        }
        for name, each in runners.items()
    }


def _summary(rows: dict[str, Row], peers: set[str]) -> Row:
    ours, fetch = rows["pfo"], rows["floor"]["ms"]
    summary = {name: ours[name] for name in ("ms", "recall", "default recall")}
    summary = beside_earlier(summary, rows.get("earlier"))
    summary["floor ms"] = fetch
    if best := min(peers & set(rows), key=lambda name: rows[name]["ms"], default=None):
        bound = rows[best]["ms"] + fetch
        summary |= {"library": best, "with the floor, ms": bound, "over that": ours["ms"] / bound}
    return summary


def compare(lineup: Lineup) -> Iterator[Row]:
    """pfo in the server, beside the build that --against names and the fastest of LIBRARIES.

    Each gets the least knob that reaches the aim. A recall is that at the knob, and a time that at
    the aim. The floor fetches pfo's answers by TID, with their distances. The libraries are called
    from Python, one query at a time. The second table has every entrant.
    """
    if lineup.pfo is None:
        progress("skipped: it needs pfo")
        return
    for subject in lineup.builds.values():
        subject.warm()
    indexes = list(libraries.indexes(lineup.data, lineup.session.libraries))
    for truth, aim in _cases(lineup):
        rows, case = _race(lineup, indexes, truth, aim), {"limit": truth.k, "aim": aim}
        summary = _summary(rows, {index.shape.kind for index in indexes})
        yield {"rows": lineup.data.rows, **case, **summary}
        yield from ({"series": "entrants", **case, "index": n, **row} for n, row in rows.items())
