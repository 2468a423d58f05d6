"""Exact answers, computed without the server, and recall against them.

A returned row counts if it is as near as the true k-th neighbour, so that an index loses nothing
by its choice among tied rows.
"""

import hashlib
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from bench.datasets import Dataset, Matrix, Metric, cached

K = 10
# The server adds in float4, so it cannot order distances that differ by less than this share.
TOLERANCE = 1e-6
# Queries whose distances to every row are held at once.
BLOCK = 100
# Rows that are compared with the queries at once.
CHUNK = 50_000

Distances = NDArray[np.float64]
Ids = NDArray[np.int64]
# Given a query's number and some rows' ids, which of those rows pass the query's filter.
Passes = Callable[[int, Ids], NDArray[np.bool_]]


class WrongAnswerError(Exception):
    """A query returned what no approximation excuses."""


def _squares(vectors: Matrix) -> Distances:
    squared = vectors * vectors if isinstance(vectors, np.ndarray) else vectors.multiply(vectors)
    return np.asarray(squared.sum(axis=1), np.float64).ravel()


def distance_blocks(metric: Metric, queries: Matrix, rows: Matrix) -> Iterator[Distances]:
    """The distances to every row, for one block of queries after another."""
    rows = rows.astype(np.float64)
    row_squares = _squares(rows)
    for first in range(0, queries.shape[0], BLOCK):
        block = queries[first : first + BLOCK].astype(np.float64)
        products = block @ rows.T
        if not isinstance(products, np.ndarray):
            products = products.toarray()
        squares = _squares(block)[:, None]
        if metric == "ip":
            yield -products
        elif metric == "l2":
            yield np.sqrt(np.maximum(squares + row_squares - 2 * products, 0))
        else:
            # A zero vector has no direction: it comes after every other.
            with np.errstate(invalid="ignore"):
                yield np.nan_to_num(1 - products / np.sqrt(squares * row_squares), nan=np.inf)


def distances(data: Dataset, query: int, ids: Sequence[int]) -> Distances:
    """The distances from one query to the rows with these ids."""
    rows = data.base[np.array(ids, np.int64)]
    result: Distances = next(distance_blocks(data.metric, data.queries[query : query + 1], rows))[0]
    return result


def fingerprint(*matrices: Matrix) -> str:
    """Names the matrices' contents, for the cache."""
    digest = hashlib.sha1(usedforsecurity=False)
    for matrix in matrices:
        digest.update(repr(matrix.shape).encode())
        parts = (
            [matrix]
            if isinstance(matrix, np.ndarray)
            else [matrix.data, matrix.indices, matrix.indptr]
        )
        for part in parts:
            for first in range(0, len(part), CHUNK):
                digest.update(np.ascontiguousarray(part[first : first + CHUNK]).data)
    return digest.hexdigest()


def nearest_among(data: Dataset, filters: Sequence[Passes | None], depth: int) -> Distances:
    """For each filter and query, the least distances in order; NaN past the last that passes."""
    count = data.queries.shape[0]
    nearest = np.full((len(filters), count, depth), np.nan)
    for first in range(0, data.rows, CHUNK):
        blocks = distance_blocks(data.metric, data.queries, data.base[first : first + CHUNK])
        for query, line in enumerate(line for block in blocks for line in block):
            for best, passes in zip(nearest[:, query], filters, strict=True):
                nearer = np.flatnonzero(~(line >= best[-1]))
                if passes:
                    nearer = nearer[passes(query, nearer + first)]
                best[:] = np.sort(np.concatenate([best, line[nearer]]))[:depth]
    return nearest


class Truth:
    """The exact answers to a set's queries for the top `k`, among the rows that pass a filter."""

    DEPTH = 100

    def __init__(
        self, data: Dataset, k: int = K, filtered: tuple[Passes, Distances] | None = None
    ) -> None:
        """A filter comes with its answers, since those of many filters are found in one pass."""
        self.data = data
        self.k = k
        self.passes: Passes | None = filtered[0] if filtered else None
        self.nearest = filtered[1] if filtered else self._unfiltered()
        """For each query, the distances of its nearest rows, in order."""

    def _unfiltered(self) -> Distances:
        data, depth = self.data, min(max(self.DEPTH, self.k), self.data.rows)
        name = f"truth/{data.metric}-{depth}-{fingerprint(data.base, data.queries)}.npy"
        return np.asarray(cached(name, lambda: nearest_among(data, [None], depth)[0]), np.float64)

    def slack(self, distance: float) -> float:
        """How far a distance of this size may be off through rounding alone."""
        return TOLERANCE * (1 if self.data.metric == "cosine" else abs(distance))

    def found(self, query: int, ids: Sequence[int], radius: float) -> int:
        """Counts the different rows among `ids` that lie within the radius."""
        within = distances(self.data, query, list(set(ids))) <= radius + self.slack(radius)
        return int(within.sum())

    def _recall(self, query: int, ids: Sequence[int]) -> float:
        if self.passes and not self.passes(query, np.array(ids, np.int64)).all():
            raise WrongAnswerError(f"query {query} returned a row that fails its filter: {ids}")
        wanted = int((~np.isnan(self.nearest[query, : self.k])).sum())
        if wanted == 0:
            return 1
        return self.found(query, ids[: self.k], self.nearest[query, wanted - 1]) / wanted

    def recalls(self, answers: Sequence[Sequence[int]], queries: Sequence[int] = ()) -> list[float]:
        """The recall of each answer to these queries, or to the first ones."""
        numbers = queries or range(len(answers))
        return [self._recall(query, ids) for query, ids in zip(numbers, answers, strict=False)]

    def recall(self, answers: Sequence[Sequence[int]], queries: Sequence[int] = ()) -> float:
        return self.score(answers, queries)["recall"]

    def score(
        self, answers: Sequence[Sequence[int]], queries: Sequence[int] = ()
    ) -> dict[str, float]:
        """The mean recall, and that of the worst twentieth of the queries."""
        each = np.sort(self.recalls(answers, queries))
        worst = each[: max(1, len(each) // 20)]
        # Rounded, so that a mean of tenths can equal 0.95.
        return {"recall": round(float(each.mean()), 9), "worst 5% recall": float(worst.mean())}
