"""The vector libraries that pfo is compared with, and the shapes of index that each is tried in.

Every index has two settings: its breadth (lists, leaves or the graph's beam), and how many
candidates it ranks exactly. An index is built once, and kept in a file.
"""

import importlib
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bench.datasets import Dataset, Matrix
from bench.server import CORES
from bench.session import progress
from bench.sources import Dense
from bench.truth import K

GRAPH_BUILD_BEAM = 100
BUILD_THREADS = int(os.environ.get("OMP_NUM_THREADS") or CORES)
QDRANT_BATCH = 5000

# Given k, a breadth and a multiple of k to rank exactly, a function from one query to its rows.
Searcher = Callable[[int, int, float], Callable[[Dense], Any]]


def _from_array(answer: Any) -> list[int]:
    return list(answer[answer >= 0].tolist())


@dataclass(frozen=True)
class Shape:
    """One way to build one kind of index."""

    kind: str
    recipe: str
    open: Callable[[Path], Searcher]
    """Loads the index from this path, after building it if it is not there."""
    graph: bool = False
    reranks: tuple[float, ...] = ()
    """The multiples to try, from the greatest down, if they are not the usual ones."""
    ids: Callable[[Any], list[int]] = _from_array
    """Reads the ids out of an answer, once the clock has stopped."""


def floats(data: Dataset, vectors: Matrix) -> Dense:
    """The libraries are asked for the cosine as the inner product of unit vectors."""
    result = np.array(vectors, np.float32, order="C")
    if data.metric == "cosine":
        result /= np.maximum(np.linalg.norm(result, axis=1, keepdims=True), 1e-30)
    return result


def _kept(path: Path, write: Callable[[Path], None]) -> str:
    if not path.exists():
        progress(f"building {path.name}")
        path.parent.mkdir(parents=True, exist_ok=True)
        write(unfinished := path.with_name(f"{os.getpid()}-unfinished"))
        unfinished.rename(path)
    return str(path)


def _open_symphony(data: Dataset, degree: int, bits: int, path: Path) -> Searcher:
    graph = importlib.import_module("rabitqlib").SymqgIndex

    def write(file: Path) -> None:
        metric = "ip" if data.metric == "ip" else "l2"
        index = graph(data.dimensions, nbits=bits, max_degree=degree, metric=metric, seed=0)
        index.add(floats(data, data.base), num_threads=BUILD_THREADS)
        index.save(file)

    index = graph.load(_kept(path, write))
    return lambda k, breadth, _: lambda query: index.search(query[None], k, breadth)[0]


def _symphony(data: Dataset) -> Iterator[Shape]:
    for degree, bits in ((32, 32), (32, 8), (64, 32)):
        opener = partial(_open_symphony, data, degree, bits)
        yield Shape("SymphonyQG", f"degree {degree}, {bits} bits", opener, True, (1,))


def _open_lorann(data: Dataset, clusters: int, dimensions: int, path: Path) -> Searcher:
    lorann = importlib.import_module("lorann")

    def write(file: Path) -> None:
        rows, distance = floats(data, data.base), lorann.L2 if data.metric == "l2" else lorann.IP
        index = lorann.LorannIndex(rows, clusters, dimensions, distance=distance)
        index.build(n_threads=BUILD_THREADS)
        index.save(str(file))

    index = lorann.LorannIndex.load(_kept(path, write))

    def searcher(k: int, breadth: int, rerank: float) -> Callable[[Dense], Any]:
        candidates, visited = int(k * rerank), min(breadth, clusters)
        return lambda query: index.search(query, k, visited, candidates, n_threads=1)

    return searcher


def _lorann(data: Dataset) -> Iterator[Shape]:
    root = math.isqrt(data.rows)
    for clusters, dimensions in ((root, 64), (root, 128), (root, 256), (3 * root, 192)):
        if dimensions <= data.dimensions:
            opener = partial(_open_lorann, data, clusters, dimensions)
            yield Shape("LoRANN", f"{clusters} clusters, {dimensions} dimensions", opener)


def _open_qdrant(data: Dataset, links: int, path: Path) -> Searcher:
    edge = importlib.import_module("qdrant_edge")

    def write(directory: Path) -> None:
        distance = edge.Distance.Euclid if data.metric == "l2" else edge.Distance.Dot
        config = edge.EdgeConfig(
            edge.EdgeVectorParams(data.dimensions, distance),
            hnsw_config=edge.HnswIndexConfig(links, GRAPH_BUILD_BEAM, 10, BUILD_THREADS),
            quantization_config=edge.ScalarQuantizationConfig(
                edge.ScalarType.Int8, memory=edge.Memory.Pinned
            ),
            # All rows go into one graph, since a query searches each segment by itself.
            optimizers=edge.EdgeOptimizersConfig(
                default_segment_number=1, max_segment_size=2**40, indexing_threshold=1
            ),
            max_search_threads=1,
            wal_enabled=False,
        )
        directory.mkdir()
        shard = edge.EdgeShard.create(str(directory), config)
        for first in range(0, data.rows, QDRANT_BATCH):
            rows = floats(data, data.base[first : first + QDRANT_BATCH]).tolist()
            points = [edge.Point(row, vector) for row, vector in enumerate(rows, first)]
            shard.update(edge.UpdateOperation.upsert_points(points))
        shard.optimize()
        shard.flush()
        shard.close()

    shard = edge.EdgeShard.load(_kept(path, write))

    def searcher(k: int, breadth: int, rerank: float) -> Callable[[Dense], Any]:
        exactly = edge.QuantizationSearchParams(rescore=rerank > 0, oversampling=max(rerank, 1))
        settings = edge.SearchParams(hnsw_ef=breadth, quantization=exactly)
        return lambda query: shard.search(
            edge.SearchRequest(edge.Query.Nearest(query.tolist()), k, params=settings)
        )

    return searcher


def _qdrant(data: Dataset) -> Iterator[Shape]:
    def ids(points: Any) -> list[int]:
        return [point.id for point in points]

    for links in (16, 32):
        opener = partial(_open_qdrant, data, links)
        yield Shape("Qdrant", f"{links} links, 8 bits", opener, True, (2, 1, 0), ids)


def _open_faiss(data: Dataset, recipe: str, path: Path) -> Searcher:
    faiss = importlib.import_module("faiss")
    graph = recipe.startswith("HNSW")

    def write(file: Path) -> None:
        metric = faiss.METRIC_L2 if data.metric == "l2" else faiss.METRIC_INNER_PRODUCT
        index, rows = faiss.index_factory(data.dimensions, recipe, metric), floats(data, data.base)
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


def _faiss(data: Dataset) -> Iterator[Shape]:
    def shape(kind: str, recipe: str, graph: bool = False) -> Shape:
        opener = partial(_open_faiss, data, recipe)
        return Shape(f"Faiss, {kind}", recipe, opener, graph, (1,) if graph else ())

    root, size = math.isqrt(data.rows), data.dimensions
    for lists, block, code in ((1, 2, "fs"), (3, 2, "fs"), (1, 4, "fsr")):
        if size % block == 0:
            yield shape("4-bit fast scan", f"IVF{lists * root},PQ{size // block}x4{code},RFlat")
    yield shape("RaBitQ", f"RR,IVF{root},RaBitQfs,RFlat")
    for links in (16, 32):
        yield shape("graph", f"HNSW{links}", graph=True)


def _open_scann(data: Dataset, leaves: int, spill: bool, path: Path) -> Searcher:
    scann = importlib.import_module("scann").scann_ops_pybind
    dot = data.metric != "l2"

    def write(directory: Path) -> None:
        rows = floats(data, data.base)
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


def _scann(data: Dataset) -> Iterator[Shape]:
    root = math.isqrt(data.rows)
    # ScaNN files a row in a second leaf only for the inner product.
    shapes = [(root, False), (3 * root, False), *[(2 * root, True)] * (data.metric != "l2")]
    for leaves, spill in shapes:
        opener = partial(_open_scann, data, leaves, spill)
        yield Shape("ScaNN", f"{leaves} leaves{', SOAR' * spill}", opener)


# Each library by the name that make's LIBRARIES takes, with its package on PyPI and its shapes.
LIBRARIES: dict[str, tuple[str, Callable[[Dataset], Iterator[Shape]]]] = {
    "symphonyqg": ("rabitqlib", _symphony),
    "lorann": ("lorann", _lorann),
    "qdrant": ("qdrant-edge-py", _qdrant),
    "faiss": ("faiss-cpu", _faiss),
    "scann": ("scann", _scann),
}
