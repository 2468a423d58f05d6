"""Faiss and ScaNN, where they are installed: their indexes, and the settings worth timing.

Indexes and settings are cached, since neither depends on a time. Every index has two settings:
its breadth (lists, leaves or the graph's beam), and how many candidates it ranks exactly.
"""

import functools
import importlib
import importlib.util
import math
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bench.datasets import CACHE, Dataset, Matrix, cached
from bench.search import PRECISION, Pass
from bench.server import CORES
from bench.session import progress
from bench.sources import Dense
from bench.truth import K, Truth, fingerprint

# Candidates to rank exactly, as multiples of the rows wanted: for the top 10, and for more.
RERANKS = {True: (32, 16, 8, 4, 2), False: (8, 4, 2, 1.5)}
GRAPH_BUILD_BEAM = 100
BUILD_THREADS = int(os.environ.get("OMP_NUM_THREADS") or CORES)
MOST_BREADTH = 4096
# Twice the breadth must find this much more, or the recall is taken to be out of reach.
LEAST_GAIN = 0.0005

# Given k, a breadth and a multiple to rank exactly, a function from one query to its rows.
Searcher = Callable[[int, int, float], Callable[[Dense], Any]]


def installed() -> list[str]:
    return [name for name in ("faiss", "scann") if importlib.util.find_spec(name)]


def _floats(data: Dataset, vectors: Matrix) -> Dense:
    """Both libraries find the cosine as the inner product of unit vectors."""
    result = np.array(vectors, np.float32, order="C")
    if data.metric == "cosine":
        result /= np.maximum(np.linalg.norm(result, axis=1, keepdims=True), 1e-30)
    return result


def _kept(path: Path, write: Callable[[Path], None]) -> str:
    if not path.exists():
        progress(f"building {path.name}")
        path.parent.mkdir(parents=True, exist_ok=True)
        write(partial := path.with_name(f"{os.getpid()}-partial"))
        partial.rename(path)
    return str(path)


def _faiss(data: Dataset, recipe: str, path: Path) -> Searcher:
    faiss = importlib.import_module("faiss")
    graph = recipe.startswith("HNSW")

    def write(file: Path) -> None:
        metric = faiss.METRIC_L2 if data.metric == "l2" else faiss.METRIC_INNER_PRODUCT
        index, rows = faiss.index_factory(data.dimensions, recipe, metric), _floats(data, data.base)
        if graph:
            index.hnsw.efConstruction = GRAPH_BUILD_BEAM
        faiss.omp_set_num_threads(BUILD_THREADS)
        index.train(rows)
        index.add(rows)
        faiss.write_index(index, str(file))

    index = faiss.read_index(_kept(path, write))

    def searcher(k: int, breadth: int, rerank: float) -> Callable[[Dense], Any]:
        faiss.omp_set_num_threads(1)
        settings = f"efSearch={breadth}" if graph else f"nprobe={breadth},k_factor_rf={rerank}"
        faiss.ParameterSpace().set_index_parameters(index, settings)
        return lambda query: index.search(query[None], k)[1][0]

    return searcher


def _scann(data: Dataset, leaves: int, spill: bool, path: Path) -> Searcher:
    scann = importlib.import_module("scann").scann_ops_pybind
    dot = data.metric != "l2"

    def write(directory: Path) -> None:
        rows = _floats(data, data.base)
        builder = scann.builder(rows, K, "dot_product" if dot else "squared_l2")
        builder.tree(leaves, 1, quantize_centroids=True, soar_lambda=1.5 if spill else None)
        builder.score_ah(2, anisotropic_quantization_threshold=0.2 if dot else math.nan)
        builder.set_n_training_threads(BUILD_THREADS)
        directory.mkdir()
        builder.reorder(K).build().serialize(str(directory), relative_path=True)

    index = scann.load_searcher(_kept(path, write))

    def searcher(k: int, breadth: int, rerank: float) -> Callable[[Dense], Any]:
        candidates, visited = int(k * rerank), min(breadth, leaves)
        return lambda query: index.search(query, k, candidates, visited)[0]

    return searcher


@dataclass(frozen=True, eq=False)
class Index:
    kind: str
    recipe: str
    searcher: Searcher
    key: str

    def run(self, truth: Truth, breadth: int, rerank: float, count: int | None = None) -> Pass:
        """The truth's queries, one at a time."""
        search = self.searcher(truth.k, breadth, rerank)
        ms, answers = [], []
        for query in _floats(truth.data, truth.data.queries[:count]):
            started = time.perf_counter()
            ids = search(query)
            ms.append(1000 * (time.perf_counter() - started))
            answers.append(ids)
        return Pass(ms, [ids[ids >= 0].tolist() for ids in answers])

    def _frontier(self, truth: Truth, aim: float) -> Iterator[tuple[int, float]]:
        @functools.cache
        def recall(breadth: int, rerank: float) -> float:
            return truth.recall(self.run(truth, breadth, rerank).answers)

        # Fewer candidates never need less breadth, so each search starts where the last ended.
        low, high = 0, 1
        for rerank in (1,) if "graph" in self.kind else RERANKS[truth.k == K]:
            while (found := recall(high, rerank)) < aim:
                stalled = (
                    high > (truth.k if "graph" in self.kind else K)
                    and found < recall(high // 2, rerank) + LEAST_GAIN
                )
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


def indexes(data: Dataset) -> Iterator[Index]:
    """A few shapes of each kind of index, of each library that is installed."""
    root, size = math.isqrt(data.rows), data.dimensions
    folder = f"libraries/{data.metric}-{fingerprint(data.base)[:12]}"
    recipes = [
        *(
            ("Faiss, 4-bit fast scan", f"IVF{lists * root},PQ{size // block}x4{code},RFlat")
            for lists, block, code in ((1, 2, "fs"), (3, 2, "fs"), (1, 4, "fsr"))
            if size % block == 0
        ),
        ("Faiss, RaBitQ", f"RR,IVF{root},RaBitQfs,RFlat"),
        *(("Faiss, graph", f"HNSW{links}") for links in (16, 32)),
    ]
    for kind, recipe in recipes if "faiss" in installed() else []:
        key = f"{folder}/{recipe}"
        yield Index(kind, recipe, _faiss(data, recipe, CACHE / key), key)
    # ScaNN files a row in a second leaf only for the inner product.
    shapes = [(root, False), (3 * root, False), *[(2 * root, True)] * (data.metric != "l2")]
    for leaves, spill in shapes if "scann" in installed() else []:
        recipe = f"{leaves} leaves{', SOAR' * spill}"
        key = f"{folder}/scann-{leaves}"
        yield Index("ScaNN", recipe, _scann(data, leaves, spill, CACHE / key), key)
