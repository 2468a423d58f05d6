"""The pool of workers: what it does, how it shows, its limits, and that no answer waits for it."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from vectors import (
    ROWS,
    Table,
    column,
    documents,
    last_scan,
    topics,
    value,
    wait_for_forest,
    workers,
)

from tools.harness.cluster import wait_until

BASE = topics(ROWS)
FLUSH_ROWS = 1000


def assert_found(items, row):
    """In any tier. A snapshot's buckets are all visited, or it might be missed by chance."""
    items.conn.execute("SET pfo.probes = 100000")
    assert items.nearest(items.vectors[row], 1) == [row]
    items.conn.execute("RESET pfo.probes")


def assert_complete(items, rows):
    assert sorted(items.nearest(items.vectors[0], None)) == list(range(rows))
    items.check()


def paused_at(make_cluster, point, settings=None):
    """A cluster whose workers stop at the point, a connection that does not, and their release."""
    cluster = make_cluster({"pfo.test_points": f"{point}=pause", **(settings or {})})
    holder = cluster.connect()
    holder.execute("SELECT pg_advisory_lock(hashtext(%s))", [point])
    return cluster, cluster.connect(options="-c pfo.test_points="), holder.close


def paused_workers(db):
    return [worker for worker in workers(db) if worker.wait_event == "advisory"]


@pytest.mark.parametrize("vectors", [topics(ROWS), documents(ROWS)], ids=["dense", "sparse"])
def test_next_query_finds_the_row(db, connect, vectors):
    """Flushes and merges go on beside the queries."""
    items = Table(db, vectors).load(range(4500)).create_index(flush_rows=200)
    other = connect()
    for first in range(4500, ROWS, 25):
        row = first + 24
        items.conn = db
        with db.transaction():
            items.load(range(first, first + 25))
            assert_found(items, row)
        items.conn = other
        assert_found(items, row)
    assert_complete(items, ROWS)


@pytest.mark.test_points
@pytest.mark.parametrize(
    ("point", "activity"),
    [
        pytest.param("forest-allocate", "applying the journal of", marks=pytest.mark.slow),
        pytest.param("apply-claimed", "applying the journal of", marks=pytest.mark.slow),
        ("apply-page", "applying the journal of"),
        pytest.param("flush-sealed", "flushing", marks=pytest.mark.slow),
        ("flush-written", "flushing"),
        pytest.param("flush-published", "flushing", marks=pytest.mark.slow),
        pytest.param("merge-locked", "merging", marks=pytest.mark.slow),
        ("merge-written", "merging"),
        pytest.param("merge-published", "merging", marks=pytest.mark.slow),
    ],
)
def test_stalled_worker_hides_no_row(make_cluster, point, activity):
    _, db, release = paused_at(make_cluster, point)
    items = Table(db, BASE).load(range(500)).create_index(flush_rows=FLUSH_ROWS)
    items.load(range(500, 2000))
    wait_until(lambda: paused_workers(db), "a worker to pause")
    worker = paused_workers(db)[0]
    assert (worker.datname, worker.state) == ("postgres", "active")
    assert worker.query == f"{activity} index items_pfo"
    if point in ("apply-claimed", "apply-page"):
        assert worker.pid in {actor.worker_pid for actor in items.view("pfo_actors")}

    for row in range(2000, 2020):
        items.load([row])
        assert_found(items, row)
    assert sorted(items.nearest(BASE[0], None)) == list(range(2020))
    release()
    assert_complete(items, 2020)


def test_workers_do_the_work_then_leave(make_cluster):
    db = make_cluster().connect()
    items = Table(db, BASE).create_index(flush_rows=FLUSH_ROWS)
    assert workers(db) == []

    # Too few rows at a time for the writer to flush them itself.
    for first in range(0, 4500, 1500):
        items.load(range(first, first + 1500))
        wait_until(lambda: items.info().journal_entries < FLUSH_ROWS, "a flush")
    items.call("pfo_flush")
    items.load(range(4500, 5400))
    wait_for_forest(items)
    wait_until(lambda: not workers(db), "the workers to leave")
    assert {actor.worker_pid for actor in items.view("pfo_actors")} == {None}

    # The forest outlives them, and they come back.
    items.search(BASE[0])
    assert last_scan(db).forest_entries > 0
    items.load(range(5400, ROWS))
    wait_until(lambda: items.info().snapshot_entries > 4500, "a flush")
    assert_complete(items, ROWS)


@pytest.mark.parametrize(
    "setting", ["pfo.max_workers", "pfo.cache_size", "max_worker_processes"], ids=str
)
def test_limit_of_zero(make_cluster, setting):
    db = make_cluster({setting: 0}).connect()
    items = Table(db, BASE).create_index(flush_rows=FLUSH_ROWS)
    for ids in np.array_split(np.arange(ROWS), 20):
        items.load(ids)
        assert_found(items, ids[-1])
        info = items.info()
        assert (info.forest_bytes, info.backlog) == (0, info.journal_entries)
        if setting != "pfo.cache_size":
            assert workers(db) == []
            assert info.journal_entries <= FLUSH_ROWS
    if setting == "pfo.cache_size":
        wait_until(lambda: workers(db) == [], "the workers to finish merging")
    assert 1 <= items.info().snapshots <= 4
    assert_complete(items, ROWS)


def test_limits_change_on_reload(make_cluster):
    cluster = make_cluster({"pfo.max_workers": 0})
    db = cluster.connect()
    assert value(db, "SHOW shared_preload_libraries") == ""
    items = Table(db, BASE).fill("streamed", flush_rows=100_000)
    assert items.info().forest_entries == 0
    cluster.configure({"pfo.max_workers": 1})
    wait_for_forest(items)
    assert len(workers(db)) <= 1
    db.execute("ALTER SYSTEM SET pfo.cache_size = 0")
    db.execute("SELECT pg_reload_conf()")
    wait_until(lambda: items.info().forest_bytes == 0, "the forest to go")
    items.search(BASE[0])
    assert (last_scan(db).forest_entries, last_scan(db).journal_entries) == (0, ROWS)
    assert_complete(items, ROWS)
    db.execute("ALTER SYSTEM RESET pfo.cache_size")
    db.execute("SELECT pg_reload_conf()")
    wait_for_forest(items)
    assert_complete(items, ROWS)


@pytest.mark.slow
def test_forests_evict_each_other_across_databases(make_cluster):
    cluster = make_cluster({"pfo.cache_size": "2MB", "pfo.max_workers": 1})
    cluster.value("CREATE DATABASE other")
    cluster.value("CREATE EXTENSION pfo", dbname="other")
    tables = []
    for number in range(12):
        db = cluster.connect("other" if number % 2 else "postgres")
        items = Table(db, BASE[:2500], name=f"items{number}").fill("streamed", flush_rows=3000)
        wait_for_forest(items)
        tables.append(items)
        assert sum(each.info().forest_bytes for each in tables) <= 2 * 2**20

    # The one that was used longest ago went, and comes back when it is wanted.
    assert tables[0].info().forest_bytes == 0
    wait_for_forest(tables[0])
    for items in tables:
        assert_complete(items, 2500)


@pytest.mark.test_points
def test_writers_flush_for_a_stalled_worker(make_cluster):
    _, db, _ = paused_at(make_cluster, "apply-claimed")
    items = Table(db, BASE).create_index(flush_rows=FLUSH_ROWS).load(range(900))
    wait_until(lambda: paused_workers(db), "a worker to pause")
    journals = []
    for first in range(900, ROWS, 100):
        journals.append(items.load(range(first, first + 100)).info().journal_entries)
    assert FLUSH_ROWS < max(journals) < 2.1 * FLUSH_ROWS
    assert_complete(items, ROWS)


@pytest.mark.test_points
def test_writers_wait_for_a_stalled_flush(make_cluster):
    cluster, db, release = paused_at(make_cluster, "flush-sealed")
    items = Table(db, BASE).create_index(flush_rows=FLUSH_ROWS).load(range(1500))
    wait_until(lambda: paused_workers(db), "a worker to pause")
    watcher = cluster.connect()
    blockers = f"SELECT unnest(pg_blocking_pids({db.info.backend_pid}))"
    with ThreadPoolExecutor() as pool:
        load = pool.submit(items.load, range(1500, ROWS))
        try:
            wait_until(lambda: column(watcher, blockers) or load.done(), "the writer to wait")
            assert column(watcher, blockers) == [paused_workers(watcher)[0].pid]
            assert value(watcher, "SELECT journal_entries FROM pfo_indexes") <= 4 * FLUSH_ROWS
            nearest = "SELECT id FROM items ORDER BY vec <~> %s LIMIT 1"
            watcher.execute("SET enable_sort = off; SET pfo.probes = 100000")
            assert value(watcher, nearest, [items.text(BASE[1499])]) == 1499
        finally:
            release()
        load.result()
    assert_complete(items, ROWS)
