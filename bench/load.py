"""Sends vectors to the server by binary COPY, in the forms that pfo and pgvector share."""

import struct
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import psycopg
from numpy.typing import NDArray
from psycopg import sql
from scipy.sparse import csr_matrix  # type: ignore[import-untyped, unused-ignore]

from bench.datasets import Matrix

HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
TRAILER = b"\xff\xff"
ROWS_PER_WRITE = 2048
FLOAT4_OID = 700

# Given ids, a record for each, with a field in COPY's form for each of the table's other columns.
Fields = Callable[[NDArray[np.int64]], NDArray[np.void]]


def _dense_rows(ids: NDArray[np.int64], vectors: NDArray[Any]) -> NDArray[np.void]:
    dimensions = vectors.shape[1]
    # The count of fields, the id's size, the id, the vector's size, its dimensions and a zero.
    layout = [("head", ">i2,>i4,>i4,>i4,>i2,>i2"), ("values", ">f4", (dimensions,))]
    rows = np.empty(len(ids), layout)
    rows["head"] = (2, 4, 0, 4 + 4 * dimensions, dimensions, 0)
    rows["head"]["f2"] = ids
    rows["values"] = vectors
    return rows


def _labelled_rows(
    ids: NDArray[np.int64], vectors: NDArray[Any], fields: NDArray[np.void]
) -> bytes:
    rows = _dense_rows(ids, vectors)
    rows["head"]["f0"] += len(fields.dtype.names or ())
    return np.hstack(
        [part.view(np.uint8).reshape(len(ids), -1) for part in (rows, fields)]
    ).tobytes()


def _array_rows(ids: NDArray[np.int64], vectors: NDArray[Any]) -> bytes:
    dimensions = vectors.shape[1]
    # As above up to the size; then the array's rank, NULL flag, element type, length and origin.
    layout = [("head", ">i2" + ",>i4" * 8), ("values", ">i4,>f4", (dimensions,))]
    rows = np.empty(len(ids), layout)
    rows["head"] = (2, 4, 0, 20 + 8 * dimensions, 1, 0, FLOAT4_OID, dimensions, 1)
    rows["head"]["f2"] = ids
    rows["values"]["f0"] = 4
    rows["values"]["f1"] = vectors
    return rows.tobytes()


def _sparse_rows(ids: NDArray[np.int64], vectors: csr_matrix) -> bytes:
    vectors = vectors.sorted_indices()
    indices, values = vectors.indices.astype(">i4").tobytes(), vectors.data.astype(">f4").tobytes()
    starts = vectors.indptr.tolist()
    parts = []
    for row, start, end in zip(ids.tolist(), starts[:-1], starts[1:], strict=True):
        count = end - start
        parts.append(struct.pack(">hiiiiii", 2, 4, row, 12 + 8 * count, vectors.shape[1], count, 0))
        parts += [indices[4 * start : 4 * end], values[4 * start : 4 * end]]
    return b"".join(parts)


def _chunks(
    ids: NDArray[np.int64], vectors: Matrix, arrays: bool, fields: Fields | None
) -> Iterator[bytes]:
    yield HEADER
    for first in range(0, len(ids), ROWS_PER_WRITE):
        some, rows = ids[first : first + ROWS_PER_WRITE], vectors[first : first + ROWS_PER_WRITE]
        if not isinstance(rows, np.ndarray):
            yield _sparse_rows(some, rows)
        elif fields:
            yield _labelled_rows(some, rows, fields(some))
        else:
            yield _array_rows(some, rows) if arrays else _dense_rows(some, rows).tobytes()
    yield TRAILER


def copy_vectors(
    connection: psycopg.Connection[Any],
    table: str,
    vectors: Matrix,
    ids: NDArray[np.int64] | None = None,
    *,
    arrays: bool = False,
    fields: Fields | None = None,
    freeze: bool = False,
) -> None:
    """Appends rows to the table's columns `id integer` and `vec`, a real[] if `arrays` is set.

    Ids count from 0 unless they are given. With `fields`, dense rows fill the other columns too.
    """
    ids = np.arange(vectors.shape[0]) if ids is None else ids
    statement = sql.SQL("COPY {} {} FROM STDIN (FORMAT binary, FREEZE {})").format(
        sql.Identifier(table), sql.SQL("" if fields else "(id, vec)"), freeze
    )
    with connection.cursor() as cursor, cursor.copy(statement) as copy:
        for chunk in _chunks(ids, vectors, arrays, fields):
            copy.write(chunk)
