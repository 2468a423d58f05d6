"""Runs the libraries' indexes, and finds the settings that are worth timing.

The settings are cached beside the indexes, since they depend on no time.
"""

import functools
import importlib.metadata
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bench.datasets import CACHE, Dataset, cached
from bench.peers import LIBRARIES, Searcher, Shape, floats
from bench.search import PRECISION, Pass
from bench.server import BenchError
from bench.truth import K, Truth, fingerprint

# Candidates to rank exactly, as multiples of the rows wanted: for the top 10, and for more.
RERANKS = {True: (64, 32, 16, 8, 4, 2), False: (8, 4, 2, 1.5, 1.2)}
MOST_BREADTH = 8192
# Twice the breadth must find this much more, or the recall is taken to be out of reach.
LEAST_GAIN = 0.0005


def version(library: str) -> str:
    package = LIBRARIES[library][0]
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError as error:
        raise BenchError(f"{package} is not installed: give make LIBRARIES={library}") from error


@dataclass(frozen=True, eq=False)
class Index:
    shape: Shape
    searcher: Searcher
    key: str

    def run(self, truth: Truth, breadth: int, rerank: float, count: int | None = None) -> Pass:
        """The truth's queries, one at a time."""
        search = self.searcher(truth.k, breadth, rerank)
        ms, answers = [], []
        for query in floats(truth.data, truth.data.queries[:count]):
            started = time.perf_counter()
            answer = search(query)
            ms.append(1000 * (time.perf_counter() - started))
            answers.append(answer)
        return Pass(ms, [self.shape.ids(answer) for answer in answers])

    def _frontier(self, truth: Truth, aim: float) -> Iterator[tuple[int, float]]:
        @functools.cache
        def recall(breadth: int, rerank: float) -> float:
            return truth.recall(self.run(truth, breadth, rerank).answers)

        # Fewer candidates never need less breadth, so each search starts where the last ended.
        low, high = 0, 1
        for rerank in self.shape.reranks or RERANKS[truth.k == K]:
            # A graph widens a beam that is narrower than the candidates, so that gains nothing.
            effective = truth.k * max(rerank, 1) if self.shape.graph else K / 2
            while (found := recall(high, rerank)) < aim:
                stalled = high // 2 >= effective and found < recall(high // 2, rerank) + LEAST_GAIN
                if stalled or high >= MOST_BREADTH:
                    return
                low, high = high, 2 * high
            while high > max(low + 1, low / PRECISION):
                middle = (low + high) // 2
                low, high = (low, middle) if recall(middle, rerank) >= aim else (middle, high)
            yield high, rerank

    def frontier(self, truth: Truth, aim: float) -> list[tuple[int, float]]:
        """For each number of candidates with which the recall can be reached, the least breadth."""
        name = f"{self.key}-{truth.k}-{aim}-{fingerprint(truth.data.queries)[:12]}.npy"
        points = cached(name, lambda: np.array(list(self._frontier(truth, aim)), np.float32))
        return [(int(breadth), rerank) for breadth, rerank in np.asarray(points).tolist()]


def indexes(data: Dataset, libraries: Sequence[str]) -> Iterator[Index]:
    """Each shape of index of each of these libraries. None of them takes sparse vectors."""
    if data.sparse or not libraries:
        return
    folder = f"libraries/{data.metric}-{fingerprint(data.base)[:12]}"
    for library in libraries:
        for shape in LIBRARIES[library][1](data):
            key = f"{folder}/{library}-{version(library)}/{shape.recipe}"
            yield Index(shape, shape.open(CACHE / key), key)
