"""pfo inside the server, beside vector libraries that have no database around them."""

import statistics
from collections.abc import Callable, Iterator
from functools import partial

from bench import libraries
from bench.search import Pass, Row, Search, interleave, nearest
from bench.sections.reads import LIMITS, limit_truth
from bench.session import HIGH_RECALL, RECALL, Lineup, progress
from bench.truth import Truth

TRIAL_QUERIES = 60


def _cases(lineup: Lineup) -> list[tuple[Truth, float]]:
    more = [(limit_truth(lineup, k), RECALL) for k in LIMITS]
    return [(lineup.truth, RECALL), (lineup.truth, HIGH_RECALL), *more]


def prepare(lineup: Lineup) -> None:
    cases = _cases(lineup)
    for index in [] if lineup.data.sparse else libraries.indexes(lineup.data):
        for truth, aim in cases:
            index.frontier(truth, aim)


def _fastest(indexes: list[libraries.Index], truth: Truth, aim: float) -> dict[str, Row]:
    """For each kind of index, the shape and the settings that reach the recall soonest."""
    trials = {
        (index, *point): partial(index.run, truth, *point, TRIAL_QUERIES)
        for index in indexes
        for point in index.frontier(truth, aim)
    }
    times = {
        key: min(done.mean for done in runs) for key, runs in interleave(trials, 2, 0.1).items()
    }
    best: dict[str, Row] = {}
    for index, breadth, rerank in sorted(times, key=times.__getitem__):
        job = partial(index.run, truth, breadth, rerank)
        best.setdefault(
            index.kind, {"shape": index.recipe, "knob": breadth, "rerank": rerank, "job": job}
        )
    return best


def compare(lineup: Lineup) -> Iterator[Row]:
    """Faiss and ScaNN from Python, one query at a time on one core, each at its best settings."""
    if not libraries.installed() or lineup.data.sparse or lineup.pfo is None:
        progress("skipped: it needs pfo, dense vectors, and make's LIBRARIES='faiss scann'")
        return
    size, indexes = lineup.session.size, list(libraries.indexes(lineup.data))
    lineup.pfo.warm()
    for truth, aim in _cases(lineup):
        with Search(lineup.pfo, nearest(limit=truth.k)) as search:
            search.queries = len(truth.nearest)
            knob = search.tune(truth, aim)
            rows: dict[str, Row] = {"pfo": {"knob": knob, "job": partial(search.run_at, knob)}}
            rows |= _fastest(indexes, truth, aim)
            jobs: dict[str, Callable[[], Pass]] = {
                name: row.pop("job") for name, row in rows.items()
            }
            outcomes = interleave(jobs, size.rounds, size.patience / 4)
        for name, runs in outcomes.items():
            ms = statistics.median(done.mean for done in runs)
            case = {"limit": truth.k, "aim": aim, "index": name}
            yield {**case, **rows[name], **truth.score(runs[-1].answers), "ms": ms}
