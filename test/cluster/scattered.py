"""Tables on which a search is far from exact, so that nearly every query meets late rows.

The vectors have no clusters, and each index visits few buckets. That is an option of the
index, so the planner's and the connection's settings stay as they are by default.
"""

from itertools import pairwise

import numpy as np
from vectors import literal

from bench.load import copy_vectors

# Even a partition, with half of them, is too large to be searched whole.
ROWS = 12_000
DIMS = 24
DOCS = 1200
OWNERS = 30

_random = np.random.default_rng(0)
VECTORS = _random.uniform(-1, 1, (ROWS, DIMS)).astype(np.float32)
QUERIES = _random.uniform(-1, 1, (20, DIMS)).astype(np.float32)

# One row in a hundred is this near to a query.
NEAR = 0.53

SOURCES = {
    "table": "items",
    "partitions": "parts",
    "join": "items JOIN docs USING (doc)",
}


def cosine(number):
    """The distance to a query. No two rows have the same."""
    return f"(vec <~> '{literal(QUERIES[number])}')"


def terms(number):
    """What a query's text may name: the vector q, and its distances.

    d has no ties. band rounds it. s is between corners of a cube, so hundreds of rows share one.
    """
    return {
        "q": f"'{literal(QUERIES[number])}'::pfovec",
        "d": cosine(number),
        "band": f"round({cosine(number)}::numeric, 2)",
        "s": f"(corner <-> '{literal(QUERIES[number] > 0)}')",
        "near": NEAR,
    }


def create(db, *, corners=False):
    """Makes items, its partitioned copy parts, the docs that both refer to, and bands."""
    db.execute(f"CREATE TEMP TABLE loaded (id int, vec pfovec({DIMS}))")
    copy_vectors(db, "loaded", VECTORS, np.arange(ROWS))
    db.execute(f"""
        CREATE TABLE items (id int, doc int, vec pfovec({DIMS}), corner pfovec({DIMS}));
        INSERT INTO items SELECT id, id % {DOCS}, vec,
            ARRAY(SELECT (x > 0)::int FROM unnest(vec::real[]) x) FROM loaded;
        DROP TABLE loaded;
        CREATE TABLE parts (LIKE items) PARTITION BY HASH (id);
        CREATE TABLE part0 PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE part1 PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        INSERT INTO parts SELECT * FROM items;
        CREATE TABLE docs (doc int PRIMARY KEY, owner int);
        INSERT INTO docs SELECT n, n % {OWNERS} FROM generate_series(0, {DOCS - 1}) n;
        CREATE TABLE bands (band numeric PRIMARY KEY);
        INSERT INTO bands SELECT round(n / 100.0, 2) FROM generate_series(0, 200) n""")
    for table in ("items", "parts"):
        db.execute(f"CREATE INDEX ON {table} (doc)")
        for key in ["vec", *["corner pfovec_l2_ops"] * corners]:
            db.execute(f"CREATE INDEX ON {table} USING pfo ({key}) WITH (probes = 2)")
    db.execute("VACUUM ANALYZE items, parts, docs, bands")


def assert_in_order(found, context=""):
    """By the first value of each row."""
    late = [place for place, (a, b) in enumerate(pairwise(found), 2) if b[0] < a[0]]
    assert not late, f"of {len(found)} rows, those at {late[:5]} are out of order: {context}"


def assert_no_repeats(found, context=""):
    repeats = len(found) - len(set(found))
    assert not repeats, f"{repeats} of {len(found)} rows are repeats: {context}"


def assert_same(found, wanted, context=""):
    """Reports the first difference, since pytest would take minutes to show them all."""
    for place, (a, b) in enumerate(zip(found, wanted, strict=False), 1):
        assert a == b, f"row {place} differs: {context}"
    counts = len(found), len(wanted)
    assert counts[0] == counts[1], f"too many rows or too few: {context}"
