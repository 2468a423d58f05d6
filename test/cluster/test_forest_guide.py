"""A fitted index's forest, whose keys come from a guide."""

import re

import numpy as np
import pytest
from vectors import (
    METRICS,
    PADDING,
    RECALL,
    ROWS,
    Table,
    column,
    last_scan,
    settle,
    split,
    topics,
    unequal,
)

from tools.harness.cluster import wait_until

OLD = 4000
BASE, QUERIES = split(topics(OLD + ROWS + 60), 60)


def guided(db, vectors=BASE, metric="cosine", **options):
    """A table whose first rows are in a snapshot and give a guide to the forest of the rest."""
    items = Table(db, vectors, metric).load(range(OLD))
    items.create_index(flush_rows=16384, **options)
    return settle(items.load(range(OLD, vectors.shape[0])))


def young_recall(items, queries):
    """The share of the forest's rows among the ten nearest that scans find, and their work."""
    wanted = found = entries = 0
    for query, exact in zip(queries, items.exact(queries), strict=True):
        young = {row for row in np.argsort(exact)[:10].tolist() if row >= OLD}
        wanted += len(young)
        found += len(young & set(items.nearest(query)))
        entries += last_scan(items.conn).forest_entries
    return found / wanted, entries / len(queries)


@pytest.mark.parametrize("metric", METRICS)
def test_probing_finds_what_a_sweep_does_for_less(db, metric):
    items = guided(db, unequal(BASE, sigma=0.3) if metric == "ip" else BASE, metric)
    recall, entries = young_recall(items, QUERIES)
    assert recall >= 0.98
    assert entries < ROWS / 2
    db.execute("SET pfo.forest_search = sweep")
    recall, entries = young_recall(items, QUERIES[:10])
    assert (recall >= 0.98, entries) == (True, ROWS)


@pytest.mark.parametrize("shift", [0, 100])
def test_a_stale_guide_costs_no_recall(db, shift):
    drifted, queries = split(topics(ROWS + 60, seed=1) + np.float32(shift), 60)
    items = guided(db, np.concatenate([BASE[:OLD], drifted]), "l2")
    assert young_recall(items, queries)[0] >= 0.98


def test_a_scan_that_goes_on_reaches_every_row(db):
    items = guided(db, partition_bits=2)
    assert sum(actor.entries for actor in items.view("pfo_actors")) == ROWS
    assert items.recall(QUERIES[:20], 200) >= RECALL
    assert sorted(items.nearest(QUERIES[0], None)) == list(range(-PADDING, OLD + ROWS))

    visited = []
    for probes in (1, 4, 16):
        db.execute(f"SET pfo.probes = {probes}")
        items.search(QUERIES[0])
        visited.append(last_scan(db).forest_entries)
    assert 0 < visited[0] < visited[1] < visited[2] < ROWS


def test_a_scan_outlives_its_forest(make_cluster):
    cluster = make_cluster()
    db, other = cluster.connect(), cluster.connect()
    items = guided(db)
    db.execute("BEGIN; SET LOCAL enable_sort = off")
    db.execute(f"DECLARE scan CURSOR FOR {items.query(None)}", [items.text(QUERIES[0])] * 2)
    first = column(db, "FETCH 5 FROM scan")

    cluster.configure({"pfo.cache_size": 0})

    def evicted():
        other.execute("INSERT INTO items (id) SELECT -1 FROM generate_series(1, 500)")
        return column(other, "SELECT forest_bytes FROM pfo_indexes") == [0]

    wait_until(evicted, "the forest to go")
    assert sorted(first + column(db, "FETCH ALL FROM scan")) == list(range(-PADDING, OLD + ROWS))


@pytest.mark.test_points
@pytest.mark.slow
def test_a_worker_that_fails_within_a_page_files_nothing_twice(make_cluster):
    cluster = make_cluster({"pfo.max_workers": 0, "pfo.test_points": "apply-entry=error@1001"})
    db = cluster.connect()
    items = Table(db, BASE).load(range(OLD)).create_index(flush_rows=16384)
    items.load(range(OLD, OLD + ROWS))
    cluster.configure({"pfo.max_workers": 1})

    def failed():
        items.search(QUERIES[0])
        return "apply-entry" in cluster.log().partition("ERROR")[2]

    wait_until(failed, "the worker to fail")
    cluster.configure({"pfo.test_points": ""})
    settle(items)
    db.execute("SET pfo.forest_search = sweep")
    items.search(QUERIES[0])
    assert last_scan(db).forest_entries == ROWS


@pytest.mark.parametrize("metric", METRICS)
def test_an_index_with_no_snapshot_fits_a_guide_to_its_journal(db, metric):
    items = Table(db, unequal(BASE, sigma=0.3) if metric == "ip" else BASE, metric)
    settle(items.create_index(flush_rows=16384).load())
    assert items.info().snapshots == 0
    assert sum(actor.entries for actor in items.view("pfo_actors")) == OLD + ROWS
    recall, entries = young_recall(items, QUERIES)
    assert recall >= 0.98
    assert entries < 0.8 * (OLD + ROWS)
    db.execute("SET pfo.forest_search = sweep")
    assert items.recall(QUERIES) >= RECALL
    assert last_scan(db).forest_entries == OLD + ROWS


@pytest.mark.parametrize("shift", [0, 3], ids=["apt", "stale"])
def test_a_flush_keeps_the_buckets_that_actors_filled(db, shift):
    young, queries = BASE[OLD:] + np.float32(shift), QUERIES + np.float32(shift)
    items = Table(db, np.concatenate([BASE[:OLD], young]), "l2").load(range(OLD))
    items.create_index(flush_rows=16384)
    settle(items.load(range(OLD, OLD + ROWS - 10))).load(range(OLD + ROWS - 10, OLD + ROWS))
    notices = []
    db.add_notice_handler(lambda notice: notices.append(notice.message_primary))
    db.execute("SET client_min_messages = debug1")
    items.call("pfo_flush")
    entries, buckets = map(int, re.findall(r"\d+", next(n for n in notices if "flush" in n)))
    assert entries >= ROWS - 10
    assert buckets >= OLD / 128
    assert items.info().journal_entries == 0
    assert items.recall(queries) >= RECALL
    assert sorted(items.nearest(queries[0], None)) == list(range(-PADDING, OLD + ROWS))
    items.check()
