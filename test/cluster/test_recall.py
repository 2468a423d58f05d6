"""Recall at default settings: for each type and metric, on odd data, and on real vectors."""

import numpy as np
import pytest
from vectors import (
    FILLS,
    METRICS,
    RECALL,
    ROWS,
    Table,
    distances,
    documents,
    gaussian,
    last_scan,
    split,
    topics,
    unequal,
    without_workers,
    workers,
)

from bench import datasets
from tools.harness.cluster import wait_until

COUNT = ROWS + 100


def tight_clusters(dims, spread):
    centres = gaussian(20, dims, seed=1)[np.random.default_rng(2).integers(20, size=COUNT)]
    return centres + gaussian(COUNT, dims) * np.float32(spread)


ODD_DATA = {
    "far_from_origin": lambda: topics(COUNT) + np.float32(1000),
    "tight_clusters": lambda: tight_clusters(48, 0.001),
    "wide_tight_clusters": lambda: tight_clusters(200, 0.01),
    "unequal_lengths": lambda: unequal(topics(COUNT), sigma=3),
    "tiny": lambda: topics(COUNT) * np.float32(1e-20),
    "huge": lambda: topics(COUNT) * np.float32(1e20),
    "two_dimensions": lambda: gaussian(COUNT, 2),
    "no_structure": lambda: gaussian(COUNT, 192),
}


def assert_recall(db, data, metric, how, **table):
    items = Table(without_workers(db), data.base, metric, **table).fill(how)
    assert items.recall(data.queries) >= RECALL
    items.check()
    return items


@pytest.mark.slow
@pytest.mark.parametrize("how", FILLS)
@pytest.mark.parametrize("metric", [*METRICS, "l1"])
@pytest.mark.parametrize("name", ODD_DATA)
def test_odd_data(db, name, metric, how):
    assert_recall(db, split(ODD_DATA[name]()), metric, how)


def classes():
    for name in ("pfovec", "real[]", "pfosparse", "vector", "halfvec", "sparsevec"):
        marks = [] if name.startswith(("pfo", "real")) else [pytest.mark.pgvector, pytest.mark.slow]
        for metric in METRICS if name == "real[]" else (*METRICS, "l1"):
            yield pytest.param(name, metric, marks=marks)


@pytest.mark.parametrize("how", FILLS)
@pytest.mark.parametrize(("name", "metric"), list(classes()))
def test_each_operator_class(db, request, name, metric, how):
    if request.node.get_closest_marker("pgvector"):
        db.execute("CREATE EXTENSION pfo_vector CASCADE")
    vectors = documents(COUNT) if "sparse" in name else topics(COUNT, 32)
    if metric == "ip":
        vectors = unequal(vectors)
    if name == "halfvec":
        vectors = vectors.astype(np.float16).astype(np.float32)
    assert_recall(db, split(vectors), metric, how, type=name)
    assert last_scan(db).heap_reads < ROWS / 20


def test_rows_arriving_one_topic_after_another(db):
    parts = [split(topics(1220, seed=seed, count=1), 20) for seed in range(8)]
    items = Table(without_workers(db), np.vstack([part.base for part in parts])).fill("streamed")
    assert items.recall(np.vstack([part.queries for part in parts])) >= RECALL
    items.check()


@pytest.mark.parametrize("level", ["avx512", "avx2", "neon", "plain"])
@pytest.mark.slow
def test_index_written_at_one_simd_level_is_read_at_another(db, level):
    """A level that the CPU lacks stands for the next lower one."""
    data = split(topics(COUNT, 150))
    db.execute(f"SET pfo.simd = {level}")
    items = assert_recall(db, data, "l2", "streamed")
    written = dict(items.search(data.queries[0], 50))
    db.execute(f"SET pfo.simd = {'auto' if level == 'plain' else 'plain'}")
    assert items.recall(data.queries) >= RECALL
    read = dict(items.search(data.queries[0], 50))
    assert len(written.items() & read.items()) >= 45
    assert all(written[row] == read[row] for row in written.keys() & read.keys())
    items.check()


def entries_scanned(items, queries):
    total = 0
    for query in queries:
        items.search(query)
        scan = last_scan(items.conn)
        total += scan.entries + scan.journal_entries + scan.forest_entries
    return total / len(queries)


@pytest.mark.slow
def test_steady_updates_level_off_under_autovacuum(make_cluster):
    """Each turn moves every row to new topics."""
    db = make_cluster({"autovacuum_naptime": 1, "autovacuum_vacuum_cost_delay": 0}).connect()
    items = Table(db, topics(ROWS)).fill("streamed")
    db.execute("ALTER TABLE items RESET (autovacuum_enabled)")
    sizes = []
    for turn in range(1, 9):
        items.vectors, queries = split(topics(ROWS + 200, seed=turn), 200)
        Table(db, items.vectors, name="moved").load()
        db.execute("UPDATE items SET vec = moved.vec FROM moved WHERE moved.id = items.id")
        db.execute("DROP TABLE moved; SELECT pg_stat_force_next_flush()")
        wait_until(lambda: items.info().entries == ROWS, "autovacuum")
        sizes.append(items.info().total_bytes)
        if turn >= 5:
            assert items.recall(queries) >= RECALL
    assert sizes[-1] <= 1.3 * sizes[3], sizes
    items.check()

    wait_until(lambda: not workers(db), "the workers to finish")
    scanned = entries_scanned(items, queries[:20])
    db.execute(f"REINDEX INDEX {items.index}")
    assert scanned <= 2 * entries_scanned(items, queries[:20])


@pytest.mark.slow
def test_fashion_mnist_class_by_class_and_built(make_cluster):
    data = datasets.fashion_mnist().head(queries=400)
    items = Table(make_cluster({"max_wal_size": "4GB"}).connect(), data.base)
    items.conn.execute("ALTER TABLE items SET UNLOGGED, ALTER vec SET STORAGE plain")
    items.create_index()
    items.load(np.argsort(data.labels, kind="stable"))
    wait_until(lambda: not workers(items.conn), "the workers to finish")
    truth = np.hstack([distances(part, data.queries, "cosine") for part in np.split(data.base, 30)])
    assert items.recall(data.queries, truth=truth) >= RECALL
    items.check()

    items.conn.execute(f"REINDEX INDEX {items.index}")
    assert items.recall(data.queries, truth=truth) >= RECALL
    assert entries_scanned(items, data.queries[:20]) < data.rows / 20
    assert items.info().total_bytes <= data.base.nbytes / 4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["glosses", "gcide"])
def test_tf_idf(db, name):
    data = datasets.load(name).head(rows=15_000, queries=200)
    without_workers(db)
    for metric, base in (("cosine", data.base), ("ip", unequal(data.base)), ("l2", data.base)):
        for how in ("built", "streamed"):
            items = Table(db, base, metric, name=f"{metric}_{how}").fill(how)
            assert items.recall(data.queries) >= RECALL, items.name
            items.check()


@pytest.mark.slow
def test_tf_idf_under_a_filter(db):
    """The seed picks the few samples from which a snapshot learns what deep scans need."""
    data = datasets.load("glosses").head(queries=60)
    items = Table(without_workers(db), data.base, "cosine").load()
    db.execute("SET max_parallel_maintenance_workers = 0")
    for seed in range(4):
        items.create_index(seed=seed)
        assert items.recall(data.queries, where="id % 100 = 0") >= RECALL, seed
        db.execute(f"DROP INDEX {items.index}")
