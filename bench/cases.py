"""Real data for the further distances, as binary fields for COPY, with the exact answers."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, spatial  # type: ignore[import-untyped, unused-ignore]

from bench import datasets, documents
from bench.datasets import Dataset, Matrix
from bench.sources import Dense

QUERIES = 200
# One row in so many is kept back, to be inserted.
SPARE = 6
# Stands for the OID of pfovec, which differs from one database to the next.
ELEMENT = b"\0OID"

Distances: TypeAlias = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class Case:
    name: str
    type: str
    operator: str
    opclass: str
    rows: list[bytes]
    spare: list[bytes]
    queries: list[bytes]
    distances: Callable[[], Distances]
    """For each query and row."""
    peer: bool = False
    """Whether the type is pgvector's, so that HNSW runs beside pfo."""


def _dense(vector: NDArray[Any]) -> bytes:
    return struct.pack(">hh", len(vector), 0) + vector.astype(">f4").tobytes()


def _bits(vector: NDArray[Any]) -> bytes:
    return struct.pack(">i", len(vector)) + np.packbits(vector).tobytes()


def _sparse(vector: sparse.csr_matrix) -> bytes:
    head = struct.pack(">iii", vector.shape[1], vector.nnz, 0)
    return head + bytes(vector.indices.astype(">i4")) + bytes(vector.data.astype(">f4"))


def _several(vectors: Dense) -> bytes:
    size = struct.pack(">i", 4 + 4 * vectors.shape[1])
    head = struct.pack(">ii4sii", 1, 0, ELEMENT, len(vectors), 1)
    return head + b"".join(size + _dense(vector) for vector in vectors)


def _parts(data: Dataset) -> tuple[Matrix, Matrix, Matrix]:
    kept = data.rows - data.rows // SPARE
    return data.base[:kept], data.base[kept:], data.queries[:QUERIES]


def bit_distances(base: NDArray[Any], queries: NDArray[Any], metric: str) -> Distances:
    """Hamming or Jaccard distance for each query and row, as pgvector defines them."""
    both = (queries.astype(np.float32) @ base.astype(np.float32).T).astype(np.float64)
    either = queries.sum(axis=1)[:, None] + base.sum(axis=1) - both
    return np.asarray(either - both if metric == "hamming" else 1 - both / np.maximum(either, 1))


def bits(data: Dataset, threshold: float, metric: str) -> Case:
    """A bit for each value that is above the threshold."""
    parts = [np.asarray(part) > threshold for part in _parts(data)]
    rows, spare, queries = ([_bits(vector) for vector in part] for part in parts)
    return Case(
        f"{data.name}, {metric}",
        f"bit({data.dimensions})",
        "<~>" if metric == "hamming" else "<%>",
        f"bit_{metric}_ops",
        rows,
        spare,
        queries,
        lambda: bit_distances(parts[0], parts[2], metric),
        peer=True,
    )


def dense_l1(data: Dataset) -> Case:
    parts = _parts(data)
    rows, spare, queries = ([_dense(vector) for vector in part] for part in parts)
    return Case(
        f"{data.name}, l1",
        f"vector({data.dimensions})",
        "<+>",
        "vector_l1_ops",
        rows,
        spare,
        queries,
        lambda: spatial.distance.cdist(parts[0], parts[2], "cityblock").T,
        peer=True,
    )


def sparse_l1_distances(base: sparse.csr_matrix, queries: sparse.csr_matrix) -> Distances:
    """For each query and row. Only the query's own coordinates need a closer look."""
    columns = base.astype(np.float64).tocsc()
    lengths = np.asarray(abs(columns).sum(axis=1)).ravel()
    result = []
    for query in queries.astype(np.float64):
        met = columns[:, query.indices].tocoo()
        wanted = query.data[met.col]
        saved = abs(met.data) + abs(wanted) - abs(met.data - wanted)
        result.append(lengths + abs(query.data).sum() - np.bincount(met.row, saved, len(lengths)))
    return np.array(result)


def _sparse_l2_distances(base: sparse.csr_matrix, queries: sparse.csr_matrix) -> Distances:
    base, queries = base.astype(np.float64), queries.astype(np.float64)
    squares = [np.asarray(each.multiply(each).sum(axis=1)) for each in (base, queries)]
    squared = squares[0].T + squares[1] - 2 * (queries @ base.T).toarray()
    return np.asarray(np.sqrt(np.maximum(squared, 0)))


def sparse_case(data: Dataset, metric: str) -> Case:
    parts = [sparse.csr_matrix(part).sorted_indices() for part in _parts(data)]
    rows, spare, queries = ([_sparse(vector) for vector in part] for part in parts)
    measure = _sparse_l2_distances if metric == "l2" else sparse_l1_distances
    return Case(
        f"{data.name}, {metric}",
        f"pfosparse({data.dimensions})",
        "<->" if metric == "l2" else "<+>",
        f"pfosparse_{metric}_ops",
        rows,
        spare,
        queries,
        lambda: measure(parts[0], parts[2]),
    )


def several(data: documents.Documents) -> Case:
    rows, queries = ([_several(each) for each in part] for part in (data.rows, data.queries))
    kind = f"pfovec({data.rows[0].shape[1]})[]"
    return Case(data.name, kind, "<~>", "pfovec_maxsim_ops", rows, [], queries, data.distances)


def named(load: Callable[[str], Dataset] = datasets.load) -> dict[str, Callable[[], Case]]:
    """Each case by its name, which for one vector to a row begins with that of its set."""
    return {
        "glosses, l2": lambda: sparse_case(load("glosses"), "l2"),
        "glosses-raw, l2": lambda: sparse_case(load("glosses-raw"), "l2"),
        "glosses-unequal, l2": lambda: sparse_case(load("glosses-unequal"), "l2"),
        "gcide, l2": lambda: sparse_case(load("gcide"), "l2"),
        "glosses, l1": lambda: sparse_case(load("glosses"), "l1"),
        "gcide, l1": lambda: sparse_case(load("gcide"), "l1"),
        "text, hamming": lambda: bits(load("text"), 0, "hamming"),
        "text, jaccard": lambda: bits(load("text"), 0, "jaccard"),
        "fashion, hamming": lambda: bits(load("fashion"), 127, "hamming"),
        "fashion, jaccard": lambda: bits(load("fashion"), 127, "jaccard"),
        "fashion, l1": lambda: dense_l1(load("fashion")),
        "text, l1": lambda: dense_l1(load("text")),
        "chunks": lambda: several(documents.chunks()),
        "tokens": lambda: several(documents.tokens()),
    }
