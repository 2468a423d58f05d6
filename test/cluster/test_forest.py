"""The paper's structures: the forest, its six options, keyed snapshots and their Bloom filters."""

import numpy as np
import pytest
from vectors import (
    FILLS,
    METRICS,
    RECALL,
    ROWS,
    Table,
    documents,
    last_scan,
    split,
    topics,
    unequal,
    wait_for_forest,
    without_workers,
)

BASE, QUERIES = split(topics(ROWS + 100))


def in_forest(db, vectors=BASE, metric="cosine", name="items", **options):
    """A table whose rows, but for the last few, are in the forest."""
    items = Table(db, vectors, metric, name=name).fill("streamed", flush_rows=100_000, **options)
    wait_for_forest(items)
    return items


@pytest.mark.parametrize("metric", METRICS)
def test_sweeping_the_forest(db, metric):
    items = in_forest(db, unequal(BASE) if metric == "ip" else BASE, metric, fitted="off")
    db.execute("SET pfo.forest_search = sweep")
    assert items.recall(QUERIES) >= RECALL
    scan = last_scan(db)
    assert scan.forest_entries + scan.journal_entries == ROWS
    assert scan.journal_entries < ROWS / 4
    assert scan.buckets == 0
    items.check()


def test_probing_the_forest(db):
    items = in_forest(db, fitted="off")
    db.execute("SET pfo.forest_search = probe")
    recalls, entries = [], []
    for probes in (1, 8, 0):
        db.execute(f"SET pfo.probes = {probes}")
        recalls.append(items.recall(QUERIES))
        entries.append(last_scan(db).forest_entries)
    assert recalls[0] < recalls[1] < recalls[2]
    assert recalls[2] >= RECALL
    assert 0 < entries[0] < entries[1] < entries[2] < ROWS / 2
    assert sorted(items.nearest(QUERIES[0], None)) == list(range(ROWS))


@pytest.mark.parametrize("search", ["auto", "probe", "sweep"])
@pytest.mark.parametrize("metric", ["cosine", "ip"])
def test_sparse_forest(db, metric, search):
    data = split(documents(ROWS + 100, signed=True))
    items = in_forest(db, data.base, metric)
    db.execute(f"SET pfo.forest_search = {search}")
    assert items.recall(data.queries) >= RECALL
    assert (last_scan(db).journal_entries < ROWS / 4) == (search != "sweep")
    assert sorted(items.nearest(data.queries[0], None)) == list(range(ROWS))


def own_buckets(items):
    """How many rows share a bucket with a query, in any table: the size of the paper's A(q)."""
    items.conn.execute(
        "SET pfo.first_probes_only = on; SET pfo.probes = 1; SET pfo.late_rows = now;"
        " SET pfo.forest_search = probe"
    )
    # A worker may still be moving the end of the journal into the forest.
    return np.mean(
        [
            len(items.search(query, None)) - last_scan(items.conn).journal_entries
            for query in items.vectors[300:330]
        ]
    )


# Each option, at a value that should give a query fewer neighbours, then more. The trees are
# otherwise so shallow that the option has room to show.
SHALLOW = {"tables": 2, "partition_bits": 0, "tree_bits": 0, "fanout": 2, "bucket_size": 64}
OPTIONS = {
    "tables": (1, 8),
    "partition_bits": (8, 0),
    "tree_bits": (8, 0),
    "bucket_size": (4, 128),
    "fanout": (1024, 2),
    "key_bits": (32, 2),
}


@pytest.mark.parametrize("tier", ["forest", "snapshot"])
@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.slow
def test_option_takes_effect(db, option, tier):
    sizes = []
    for setting in OPTIONS[option]:
        options = {**SHALLOW, option: setting, "fitted": "off"}
        if option == "partition_bits":
            options["bucket_size"] = 1024
        if tier == "forest":
            items = in_forest(db, BASE[:3000], name=f"items{setting}", **options)
            assert len(items.view("pfo_actors")) == 2 ** options["partition_bits"]
        else:
            items = Table(db, BASE[:3000], name=f"items{setting}").fill(**options)
        sizes.append(own_buckets(items))
        items.check()
    assert 1 <= sizes[0] < sizes[1] / 2


def test_actors_hold_every_entry_once_in_each_table(db):
    items = in_forest(db, tables=3, fitted="off")
    actors = []

    def steady():
        before = items.info()
        actors[:] = items.view("pfo_actors")
        return before == items.info() and {actor.backlog for actor in actors} == {before.backlog}

    wait_for_forest(items, steady)
    assert [actor.partition for actor in actors] == list(range(16))
    assert sum(actor.entries for actor in actors) == 3 * (ROWS - actors[0].backlog)
    assert all(actor.entries > 0 for actor in actors)
    assert items.info().forest_directories > 0


@pytest.mark.parametrize("how", FILLS)
@pytest.mark.parametrize("metric", METRICS)
def test_keyed_snapshots(db, metric, how):
    items = Table(without_workers(db), BASE, metric).fill(how, fitted="off")
    assert {snapshot.kind for snapshot in items.view("pfo_snapshots")} == {"keyed"}
    assert items.recall(QUERIES) >= RECALL
    assert sorted(items.nearest(QUERIES[0], None)) == list(range(ROWS))
    items.check()


@pytest.mark.parametrize("kind", ["dense", "sparse"])
@pytest.mark.slow
def test_bloom_filters_rarely_pass_an_empty_bucket(db, kind):
    if kind == "dense":
        base, queries = BASE, topics(200, seed=1)
    else:
        base = documents(ROWS, 10**6)
        queries = documents(200, 10**6 - 1, terms=1000)
        queries.resize(200, 10**6)
    items = Table(db, base).fill(fitted="off")
    skips = false_positives = 0
    for query in queries:
        items.search(query)
        scan = last_scan(db)
        skips += scan.bloom_skips
        false_positives += scan.bloom_false_positives
    assert skips > 50_000
    assert false_positives / (skips + false_positives) < 0.001
