"""Seeded vectors, exact search in NumPy, and a table that holds both a server's and our copy."""

from collections import namedtuple

import numpy as np
import pytest
from psycopg.rows import namedtuple_row
from scipy import sparse, spatial

from bench.cases import bit_distances, sparse_l1_distances
from bench.load import copy_vectors
from tools.harness.cluster import wait_until

METRICS = ("cosine", "l2", "ip")
OPERATORS = {
    "cosine": "<~>",
    "l2": "<->",
    "ip": "<#>",
    "l1": "<+>",
    "hamming": "<~>",
    "jaccard": "<%>",
    "maxsim": "<~>",
}
PGVECTOR_TYPES = ("vector", "halfvec", "sparsevec")

# An index of at most 4,096 entries is searched whole, which would prove nothing about recall.
ROWS = 6000
QUERIES = 100
RECALL = 0.95

# A streamed index has been through the journal, flushes and merges, which write as a build does.
FILLS = (pytest.param("built", marks=pytest.mark.slow), "streamed")

Data = namedtuple("Data", "base queries")


# Generators. Each returns float32 vectors, one to a row.


def gaussian(rows, dims, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, dims), np.float32)


def topics(rows, dims=48, seed=0, count=20, spread=0.7):
    """Like embeddings: overlapping clusters, whose variance falls off along random axes."""
    rng = np.random.default_rng(seed)
    points = rng.standard_normal((count, dims))[rng.integers(count, size=rows)]
    points += spread * rng.standard_normal((rows, dims))
    points /= np.sqrt(1 + np.arange(dims) / 2)
    return points[:, rng.permutation(dims)].astype(np.float32)


def unequal(vectors, seed=0, sigma=1.5):
    """The same directions, at log-normal lengths."""
    lengths = np.random.default_rng(seed).lognormal(0, sigma, vectors.shape[0])
    return sparse.diags(lengths.astype(np.float32)) @ vectors


def documents(rows, dims=20_000, seed=0, terms=12, signed=False):
    """Sparse rows like TF-IDF: coordinates follow Zipf's law, and rare ones weigh more."""
    rng = np.random.default_rng(seed)
    vocabulary = min(dims, 20_000)
    ranks = (vocabulary ** rng.random((rows, terms))).astype(np.int64)
    weights = np.log(2 + ranks) * rng.uniform(0.5, 1.5, ranks.shape)
    if signed:
        weights *= rng.choice([-1, 1], ranks.shape)
    places = (np.repeat(np.arange(rows), terms), ranks.ravel() * (dims // vocabulary))
    return sparse.csr_matrix((weights.ravel().astype(np.float32), places), (rows, dims))


def split(vectors, queries=QUERIES):
    """Holds the last rows out, as queries."""
    return Data(vectors[:-queries], vectors[-queries:])


def literal(vector, column="pfovec"):
    """The text of one vector, which reads back to the same bits."""
    if sparse.issparse(vector):
        pairs = zip(vector.indices.tolist(), vector.data.tolist(), strict=True)
        entries = ",".join(f"{index + 1}:{value:.9g}" for index, value in pairs)
        return f"{{{entries}}}/{vector.shape[1]}"
    if column == "bit":
        return (np.asarray(vector, np.uint8) + ord("0")).tobytes().decode()
    values = ",".join(f"{value:.9g}" for value in np.asarray(vector).tolist())
    return f"{{{values}}}" if column == "real[]" else f"[{values}]"


# Exact search


def distances(base, queries, metric):
    """A row for each query, and a column for each of base, in double precision."""
    if metric in ("hamming", "jaccard"):
        return bit_distances(base, queries, metric)
    if metric == "l1" and sparse.issparse(base):
        return sparse_l1_distances(base, queries)
    if metric == "l1":
        return spatial.distance.cdist(queries, base, "cityblock")
    if sparse.issparse(base):
        # Only the coordinates in use, as there may be 10^9.
        both = sparse.vstack([base, queries], "csr", np.float64)
        columns = np.unique(both.indices, return_inverse=True)[1]
        both = sparse.csr_matrix((both.data, columns, both.indptr))
        base, queries = both[: base.shape[0]], both[base.shape[0] :]
        products = (queries @ base.T).toarray()
        squares = [np.asarray(each.multiply(each).sum(1)).ravel() for each in (base, queries)]
    else:
        base, queries = base.astype(np.float64), queries.astype(np.float64)
        if metric == "l2":
            # Far from the origin, the squares below would cancel.
            centre = np.median(queries, axis=0)
            base, queries = base - centre, queries - centre
        products = queries @ base.T
        squares = [np.einsum("ij,ij->i", each, each) for each in (base, queries)]
    if metric == "ip":
        return -products
    if metric == "l2":
        return np.sqrt(np.maximum(squares[0] + squares[1][:, None] - 2 * products, 0))
    with np.errstate(invalid="ignore"):
        return 1 - products / np.sqrt(squares[0] * squares[1][:, None])


def share_found(found, exact, k):
    """Recall of one answer: the ids found, against each id's distance. Ties count alike."""
    assert len(found) == len(set(found)) == k, f"wanted {k} different rows, got {found}"
    assert not np.isinf(exact[found]).any(), "a row was returned that should not be"
    last = np.partition(exact, k - 1)[k - 1]
    return float(np.mean(exact[found] <= last + 1e-9 * abs(last)))


def ascending(values):
    return list(values) == sorted(values)


def descents(values):
    """How often a value is smaller than the one before it."""
    return int((np.diff(np.array(values, float)) < 0).sum())


# The server


def value(conn, query, params=None):
    return conn.execute(query, params).fetchone()[0]


def column(conn, query, params=None):
    return [row[0] for row in conn.execute(query, params)]


def records(conn, query, params=None):
    """Rows with their columns as attributes."""
    return conn.cursor(row_factory=namedtuple_row).execute(query, params).fetchall()


def plan(conn, query, params=None):
    return "\n".join(column(conn, f"EXPLAIN (COSTS off) {query}", params))


def without_workers(conn):
    """Opens a transaction and leaves it open.

    No worker can see an uncommitted index, so those made from here on have the same
    snapshots, and the same recall, on every run.
    """
    conn.execute("BEGIN")
    return conn


def last_scan(conn):
    return records(conn, "SELECT * FROM pfo_last_scan()")[0]


class Table:
    """A table (id, vec, note) and its index, <name>_pfo. A row's id is its place in `vectors`."""

    def __init__(self, conn, vectors, metric="cosine", *, name="items", type=None, sized=True):
        self.conn, self.vectors, self.metric, self.name = conn, vectors, metric, name
        self.type = type or ("pfosparse" if sparse.issparse(vectors) else "pfovec")
        self.index = f"{name}_pfo"
        self.operator = OPERATORS[metric]
        if self.type in PGVECTOR_TYPES and metric == "cosine":
            self.operator = "<=>"
        self.opclass = f"{'pfoarray' if self.type == 'real[]' else self.type}_{metric}_ops"
        # A bare "bit" is bit(1).
        stored = "varbit" if self.type == "bit" else self.type
        self.distance = f"vec {self.operator.replace('%', '%%')} %s::{stored}"
        size = f"({vectors.shape[1]})" if sized and self.type != "real[]" else ""
        conn.execute(
            f"CREATE TABLE {name} (id int, vec {self.type if size else stored}{size}, note int)"
            " WITH (autovacuum_enabled = off)"
        )

    def load(self, ids=None):
        """Inserts the rows with these ids, in this order; all by default."""
        ids = np.arange(self.vectors.shape[0]) if ids is None else np.asarray(ids)
        if self.type in ("halfvec", "bit"):
            with self.conn.cursor().copy(f"COPY {self.name} (id, vec) FROM STDIN") as copy:
                for row in ids.tolist():
                    copy.write_row((row, self.text(self.vectors[row])))
        else:
            copy_vectors(self.conn, self.name, self.vectors[ids], ids, arrays=self.type == "real[]")
        return self

    def create_index(self, where="true", columns="", **options):
        listed = ", ".join(f"{name} = {setting}" for name, setting in options.items())
        self.conn.execute(
            f"CREATE INDEX {self.index} ON {self.name} USING pfo (vec {self.opclass}{columns})"
            f" {f'WITH ({listed})' if options else ''} WHERE {where}"
        )
        return self

    def fill(self, how="built", **options):
        """Loads and indexes all rows: "built" in that order, "streamed" in the other."""
        if how == "built":
            self.load().create_index(**options)
        else:
            # Several flushes and a merge, with rows left over in the journal.
            flush_rows = max(16, self.vectors.shape[0] * 2 // 13)
            self.create_index(**{"flush_rows": flush_rows, **options}).load()
        self.conn.execute(f"ANALYZE {self.name} (id, note)")
        return self

    def text(self, vector):
        return literal(vector, self.type)

    def query(self, k=10, where="true"):
        """The statement for the k nearest rows, or for all. Its parameter is the query, twice."""
        return (
            f"SELECT id, {self.distance} FROM {self.name} WHERE {where.replace('%', '%%')}"
            f" ORDER BY {self.distance} LIMIT {k or 'ALL'}"
        )

    def searches(self, queries, k=10, where="true"):
        """For each query, (id, distance) of the nearest rows. Fails unless the index gives them."""
        statement = self.query(k, where)
        params = [[self.text(query)] * 2 for query in queries]
        self.conn.execute("SET enable_sort = off")
        assert f"Index Scan using {self.index}" in plan(self.conn, statement, params[0])
        answers = [self.conn.execute(statement, each, prepare=False).fetchall() for each in params]
        self.conn.execute("RESET enable_sort")
        return answers

    def search(self, vector, k=10, where="true"):
        return self.searches([vector], k, where)[0]

    def nearest(self, vector, k=10, where="true"):
        return [row for row, _ in self.search(vector, k, where)]

    def exact(self, queries, where="true"):
        """Distances by query and id; infinite for rows that are absent or filtered out."""
        present = column(self.conn, f"SELECT id FROM {self.name} WHERE vec IS NOT NULL AND {where}")
        result = np.full((queries.shape[0], self.vectors.shape[0]), np.inf)
        result[:, present] = distances(self.vectors[present], queries, self.metric)
        return result

    def recall(self, queries, k=10, where="true", truth=None):
        """The mean over the queries. Also checks each distance that the server gives."""
        shares = []
        answers = self.searches(queries, k, where)
        truth = self.exact(queries, where) if truth is None else truth
        for answer, exact in zip(answers, truth, strict=True):
            ids, given = map(list, zip(*answer, strict=True))
            shares.append(share_found(ids, exact, k))
            scale = np.abs(exact[np.isfinite(exact)]).max() if self.metric != "cosine" else 1
            assert (np.abs(given - exact[ids]) <= 1e-5 * scale + 1e-4 * np.abs(exact[ids])).all()
        return float(np.mean(shares))

    def call(self, function, *arguments):
        """Calls pfo_check, pfo_flush or the like on the index."""
        places = "".join(", %s" for _ in arguments)
        return value(self.conn, f"SELECT {function}(%s{places})", [self.index, *arguments])

    def check(self):
        self.call("pfo_check")

    def view(self, name):
        return records(self.conn, f"SELECT * FROM {name} WHERE index = %s::regclass", [self.index])

    def info(self):
        return self.view("pfo_indexes")[0]


def wait_for_forest(table, condition=lambda: True):
    """Waits until a scan finds most of the journal in the forest. Scans ask for one."""

    def grown():
        table.search(table.vectors[0], 1)
        info = table.info()
        return info.forest_entries > 0.8 * info.journal_entries and condition()

    wait_until(grown, "the forest to grow")


PADDING = 3000


def settle(table):
    """Waits until all of a table's rows that are in the journal are in the forest too.

    No forest holds the journal's last pages, so NULL vectors with ids below 0 fill those.
    """
    table.conn.execute(f"INSERT INTO {table.name} (id) SELECT generate_series(-{PADDING}, -1)")
    wait_for_forest(table, lambda: table.info().backlog < PADDING)
    return table


def workers(conn):
    return records(conn, "SELECT * FROM pg_stat_activity WHERE backend_type = 'pfo worker'")
