"""The rival indexes, and a subject: one of them over one data set, in a database of its own.

Every subject has the same table, `items`. A database of its own lets a section that writes work
on a file copy, so that a slow index is built once and no section disturbs another.
"""

import itertools
import math
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from bench.datasets import Dataset, Matrix
from bench.filters import COLUMNS, Columns
from bench.load import copy_vectors
from bench.server import CORES, Server, value
from tools.harness import Connection


@dataclass(frozen=True)
class Contender:
    """An index method, and the setting by which it trades speed for recall."""

    name: str
    extension: str
    method: str | None = None
    knob: str = ""
    knob_range: tuple[int, int] = (0, 0)
    under_filter: Mapping[str, str] = field(default_factory=dict)


PFO = Contender("pfo", "pfo", "pfo", "pfo.probes", (1, 8192))
EXACT = Contender("no index", "pfo")
# Relaxed order is pgvector's faster mode, and the raised limits keep its scans from giving up.
HNSW = Contender(
    "HNSW",
    "vector",
    "hnsw",
    "hnsw.ef_search",
    (1, 1000),
    {
        "hnsw.iterative_scan": "relaxed_order",
        "hnsw.max_scan_tuples": "1000000",
        "hnsw.scan_mem_multiplier": "64",
    },
)
IVFFLAT = Contender(
    "IVFFlat",
    "vector",
    "ivfflat",
    "ivfflat.probes",
    (1, 1024),
    {"ivfflat.iterative_scan": "relaxed_order"},
)
CONTENDERS = {"pfo": PFO, "hnsw": HNSW, "ivfflat": IVFFLAT, "exact": EXACT}

# pgvector's HNSW refuses a sparsevec with more non-zeros, and both refuse more dimensions.
HNSW_NON_ZEROS = 1000
PGVECTOR_DIMENSIONS = 2000

POLL_SECONDS = 0.01

_numbers = itertools.count(1)


def can_index(contender: Contender, data: Dataset) -> bool:
    if contender.method in (None, "pfo"):
        return True
    if isinstance(data.base, np.ndarray):
        return data.dimensions <= PGVECTOR_DIMENSIONS
    return contender is HNSW and data.base.getnnz(axis=1).max() <= HNSW_NON_ZEROS


@dataclass(eq=False)
class Subject:
    """Made by create() or clone(). Leaving its `with` block drops the database."""

    server: Server
    contender: Contender
    data: Dataset
    quiet_seconds: float
    """For how long workers must rest to count as done: they tidy up a while after the writes."""
    arrays: bool = False
    columns: Columns | None = None
    """If given, `items` has the columns that filters test."""
    database: str = field(init=False)
    _connection: Connection | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        self.database = f"pfo_bench_{os.getpid()}_{next(_numbers)}"

    def __enter__(self) -> "Subject":
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self.disconnect()
        # After a failure the server may be gone, and a second error would hide the first.
        if failure is None:
            self.server.execute(f"DROP DATABASE IF EXISTS {self.database} (FORCE)")

    @property
    def name(self) -> str:
        return self.contender.name

    @property
    def type(self) -> str:
        if self.contender.extension == "vector":
            return "sparsevec" if self.data.sparse else "vector"
        return "real[]" if self.arrays else "pfosparse" if self.data.sparse else "pfovec"

    @property
    def operator(self) -> str:
        cosine = "<=>" if self.contender.extension == "vector" else "<~>"
        return {"cosine": cosine, "l2": "<->", "ip": "<#>"}[self.data.metric]

    @property
    def connection(self) -> Connection:
        if self._connection is None:
            self._connection = self.connect()
        return self._connection

    def connect(self) -> Connection:
        """A further connection, with the extension's settings known to it."""
        connection = self.server.connect(self.database)
        connection.execute(f"LOAD '{self.contender.extension}'")
        return connection

    def disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def create(self, storage: str) -> "Subject":
        """Makes the database, with the queries in it and `items` empty."""
        self.server.execute(f"CREATE DATABASE {self.database}")
        for extension in (self.contender.extension, "pg_prewarm"):
            self.connection.execute(f"CREATE EXTENSION {extension}")
        # The server would give a table no parallel workers for vectors that are in TOAST.
        self._create_table("items", storage, f"parallel_workers = {CORES - 1}", bool(self.columns))
        self.add_table("queries", self.data.queries)
        return self

    def _create_table(self, table: str, storage: str, options: str, labelled: bool) -> None:
        column = self.type if self.arrays else f"{self.type}({self.data.dimensions})"
        others = f", {COLUMNS}" if labelled else ""
        self.connection.execute(
            f"CREATE TABLE {table} (id int CONSTRAINT {table}_id PRIMARY KEY, vec {column}{others})"
            f"WITH ({options}); ALTER TABLE {table} ALTER vec SET STORAGE {storage}"
        )

    def add_table(
        self, table: str, vectors: Matrix, first: int = 0, labelled: bool = False
    ) -> None:
        """Makes a table to draw rows from. Vectors stay out of TOAST if they fit a page."""
        self._create_table(table, "external", "toast_tuple_target = 8160", labelled)
        fields = self.columns.fields if self.columns and labelled else None
        ids = first + np.arange(vectors.shape[0])
        copy_vectors(self.connection, table, vectors, ids, arrays=self.arrays, fields=fields)
        self.connection.execute(f"VACUUM (FREEZE, ANALYZE) {table}")

    def append(
        self, vectors: Matrix, ids: NDArray[np.int64], table: str = "items", freeze: bool = False
    ) -> None:
        fields = self.columns.fields if self.columns else None
        copy_vectors(
            self.connection, table, vectors, ids, arrays=self.arrays, fields=fields, freeze=freeze
        )

    def load(self, ids: NDArray[np.int64] | None = None) -> None:
        """Copies the set's rows with these ids, or all of them, into `items`."""
        if ids is None:
            self.append(self.data.base, np.arange(self.data.rows))
        else:
            self.append(self.data.base[ids], ids)

    def fill(self, rows: int | None = None) -> "Subject":
        """Loads the first rows, or all, and leaves no upkeep for the first reader or writer."""
        vectors = self.data.base[:rows]
        # Frozen rows and a key that is added last have each page written once.
        with self.connection.transaction():
            self.connection.execute("ALTER TABLE items DROP CONSTRAINT items_id; TRUNCATE items")
            self.append(vectors, np.arange(vectors.shape[0]), freeze=True)
            self.connection.execute("ALTER TABLE items ADD CONSTRAINT items_id PRIMARY KEY (id)")
        self.connection.execute("VACUUM (FREEZE, ANALYZE) items")
        self.connection.execute("CHECKPOINT")
        return self

    def build(self, columns: Sequence[str] = (), where: str = "") -> float:
        """Builds the index, in place of any earlier one. Returns the seconds that it took."""
        if self.contender.method is None:
            return 0
        prefix = "pfoarray" if self.arrays else self.type
        lists = f"WITH (lists = {math.isqrt(self.data.rows)})" if self.contender is IVFFLAT else ""
        keys = ", ".join([f"vec {prefix}_{self.data.metric}_ops", *columns])
        self.connection.execute("DROP INDEX IF EXISTS nearest")
        return self.timed(
            f"CREATE INDEX nearest ON items USING {self.contender.method} ({keys}) {lists} {where}"
        )

    def rewrite(self, first: int, count: int) -> None:
        """Gives these rows new versions with the same values, so that exact answers still hold.

        An UPDATE that changes nothing may leave the indexes alone. This one reaches them.
        """
        self.connection.execute(
            "WITH old AS (DELETE FROM items WHERE id >= %s AND id < %s RETURNING *) "
            "INSERT INTO items SELECT * FROM old",
            [first, first + count],
        )

    def clone(self) -> "Subject":
        """A copy that is already in shared buffers. Nobody else may be connected to this one."""
        self.disconnect()
        copy = replace(self)
        self.server.execute(
            f"CREATE DATABASE {copy.database} TEMPLATE {self.database} STRATEGY file_copy"
        )
        copy.warm()
        return copy

    def relations(self) -> list[int]:
        """The table, its TOAST table and their indexes."""
        tables = (
            "SELECT unnest(ARRAY[oid, reltoastrelid]) FROM pg_class WHERE oid = 'items'::regclass"
        )
        indexes = f"SELECT indexrelid FROM pg_index WHERE indrelid IN ({tables})"
        return [oid for (oid,) in self.connection.execute(f"{tables} UNION {indexes}") if oid]

    def warm(self) -> None:
        for oid in self.relations():
            self.connection.execute("SELECT pg_prewarm(%s::oid)", [oid])

    def busy_workers(self, doing: str = "") -> int:
        """The pfo workers of this database that are at a task with this text in its name."""
        count: int = value(
            self.connection,
            "SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'pfo worker' "
            "AND datname = current_database() AND state = 'active' AND query ~* %s",
            doing,
        )
        return count

    def settle(self) -> float:
        """Waits out the flushes and merges that writes left. Returns the seconds spent on them."""
        worked = 0.0
        busy_at = polled_at = time.perf_counter()
        while self.contender is PFO and polled_at < busy_at + self.quiet_seconds:
            time.sleep(POLL_SECONDS)
            busy, now = self.busy_workers(), time.perf_counter()
            if busy:
                worked += now - polled_at
                busy_at = now
            polled_at = now
        return worked

    def timed(self, statement: str) -> float:
        connection = self.connection
        started = time.perf_counter()
        connection.execute(statement)
        return time.perf_counter() - started

    def wal_bytes(self) -> int:
        """All that the server has logged so far."""
        return int(value(self.connection, "SELECT pg_current_wal_insert_lsn() - '0/0'"))

    def twin(self) -> "Subject":
        """The same database by another connection, for another thread. It is not to be entered."""
        twin = replace(self)
        twin.database = self.database
        return twin

    def index_megabytes(self) -> float:
        return float(value(self.connection, "SELECT pg_relation_size('nearest')")) / 2**20
