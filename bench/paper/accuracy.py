"""The experiments that time nothing: how good the forest's candidate set A(q) is."""

import itertools
import statistics
from collections import defaultdict

from bench.paper.baselines import LsbTrees, MultiProbe
from bench.paper.lab import ROOMY_CACHE, Lab, Options, Trial, score_default
from bench.paper.metrics import over_seeds, score
from bench.search import Row

# pfo's probes in each table. Its rivals get as many candidates as these find.
PROBES = (1, 64)
LSB_FUNCTIONS = (16, 32, 64, 128, 256)
MULTI_PROBE_BITS = (16, 24, 32, 40, 48)
LSB_TUNING_BUDGET = 100
# Each seed costs a forest of B-trees.
RIVAL_SEEDS = 3


def partitionings(lab: Lab) -> list[Options]:
    """One table, as in the paper; and ten, which it expects to even out the skew."""
    shapes = [*((1, m) for m in lab.steps(1, 4, 8)), (10, 4)]
    return [
        {"tables": count, "partition_bits": c, "tree_bits": m}
        for count, m in (shapes[-2:] if lab.size.quick else shapes)
        for c in lab.steps(0, 2, 4, 8)
    ]


def _sweep(lab: Lab, settings: list[Options]) -> list[Row]:
    """One table's luck varies much, so each row is a mean over seeds."""

    def attempt(trial: Trial, options: Options, seed: int) -> Row:
        trial.plant({**options, "seed": seed})
        return {**score(lab.truth, trial.candidates()), "skew": trial.skew()}

    seeds = range(1, 1 + lab.size.seeds)
    with lab.server.reconfigured(ROOMY_CACHE), lab.trial(lab.images) as trial:
        return [
            {**options, **over_seeds([attempt(trial, options, seed) for seed in seeds])}
            for options in settings
        ]


def partition_accuracy(lab: Lab) -> list[Row]:
    """A(q) against C and m. Skew is the largest partition's entries over the mean."""
    return _sweep(lab, partitionings(lab))


def tree_shape(lab: Lab) -> list[Row]:
    """A(q) of one table against l and t, with C = 1 and m = 2 as in the paper."""
    pairs = itertools.product(lab.steps(2, 16, 128), lab.steps(4, 16, 64, 256))
    fixed = {"tables": 1, "partition_bits": 1, "tree_bits": 2}
    return _sweep(lab, [{**fixed, "fanout": f, "bucket_size": t} for f, t in pairs])


def _tune_lsb(lab: Lab, trial: Trial) -> int:
    budgets = [LSB_TUNING_BUDGET] * lab.size.queries

    def error(functions: int) -> float:
        trees = LsbTrees(trial.connection, lab.images, 2, functions, 0)
        return float(score(lab.truth, trees.candidates(2, budgets))["r"])

    return min(lab.steps(*LSB_FUNCTIONS), key=error)


def tables(lab: Lab) -> list[Row]:
    """Accuracy against L. A rival gets as many candidates for each query as pfo had on average.

    A(q) varies greatly in size, so LSB-Tree is also tried with pfo's size for each query.
    """
    counts = lab.steps(1, 2, 4, 10)
    scores: defaultdict[tuple[int, str, int, int | None], list[Row]] = defaultdict(list)
    with lab.server.reconfigured(ROOMY_CACHE), lab.trial(lab.images) as trial:
        functions = _tune_lsb(lab, trial)
        for seed in range(1, 1 + min(lab.size.seeds, RIVAL_SEEDS)):
            lsb = LsbTrees(trial.connection, lab.images, counts[-1], functions, seed)
            widths = lab.steps(*MULTI_PROBE_BITS)
            plain = {bits: MultiProbe(lab.images, counts[-1], bits, seed) for bits in widths}
            for count in counts:
                trial.plant({"tables": count, "seed": seed})
                for probes in PROBES:
                    ours = trial.candidates(probes)
                    sizes = [len(ids) for ids in ours]
                    budget = round(statistics.fmean(sizes))
                    found: dict[tuple[str, int | None], list[list[int]]] = {
                        ("pfo", None): ours,
                        ("LSB-Tree", functions): lsb.candidates(count, [budget] * len(ours)),
                        **{
                            ("multi-probe LSH", bits): rival.candidates(count, budget)
                            for bits, rival in plain.items()
                        },
                    }
                    if probes == 1:
                        found["LSB-Tree, pfo's sizes", functions] = lsb.candidates(count, sizes)
                    for (method, tuned), answers in found.items():
                        scores[probes, method, count, tuned].append(score(lab.truth, answers))
        default = {"method": "pfo, default", **score_default(trial, lab.truth)}

    # Where a method was tried with several lengths of key, the best stands for it.
    best: dict[tuple[int, str, int], Row] = {}
    for (probes, method, count, tuned), runs in scores.items():
        row = {"probes": probes, "method": method, "tables": count, "hashes": tuned}
        row |= over_seeds(runs)
        best[probes, method, count] = min(
            row, best.get((probes, method, count), row), key=lambda each: each["r"]
        )
    return [*(best[key] for key in sorted(best)), default]
