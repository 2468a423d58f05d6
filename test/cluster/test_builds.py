"""Building an index: sizes of vectors and of the file, memory, parallel workers and progress."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from points import QUIET, arm, blocked_by, hold, in_background, release
from processes import peak_memory
from psycopg import errors
from vectors import (
    FILLS,
    METRICS,
    RECALL,
    ROWS,
    Table,
    column,
    gaussian,
    plan,
    records,
    split,
    topics,
    value,
    without_workers,
)

from tools.harness.cluster import wait_until


@pytest.mark.parametrize("how", FILLS)
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.slow
def test_one_dimension(db, metric, how):
    data = split(gaussian(ROWS, 1), 40)
    items = Table(without_workers(db), data.base, metric).fill(how)
    assert items.recall(data.queries) >= RECALL
    items.check()


@pytest.mark.parametrize("fitted", ["on", "off"])
@pytest.mark.parametrize("how", FILLS)
def test_most_dimensions(db, how, fitted):
    data = split(topics(105, 16_000), 5)
    items = Table(db, data.base).fill(how, fitted=fitted)
    assert items.recall(data.queries) == 1
    assert sorted(items.nearest(data.queries[0], None)) == list(range(100))
    items.check()


@pytest.mark.parametrize("how", FILLS)
@pytest.mark.parametrize("name", ["pfovec", "real[]"])
def test_size_comes_from_the_first_vector(db, name, how):
    data = split(topics(520, 20), 20)
    items = Table(db, data.base, type=name, sized=False)
    db.execute("INSERT INTO items (id) SELECT generate_series(-2000, -1)")
    items.fill(how)
    assert items.info().dimensions == 20
    assert items.recall(data.queries) == 1
    with pytest.raises(errors.DataException, match=r"3 dimensions.* 20"):
        db.execute("INSERT INTO items VALUES (0, ARRAY[1, 2, 3])")

    db.execute("DELETE FROM items")
    db.execute("REINDEX INDEX items_pfo")
    assert items.info().dimensions is None
    assert items.nearest(np.ones(7)) == []
    db.execute("INSERT INTO items VALUES (1, ARRAY[1, 2, 3])")
    assert items.nearest(np.ones(3)) == [1]
    items.check()


@pytest.mark.parametrize(
    ("array", "message"),
    [
        ("{1,NULL,3}", "(?i)null"),
        ("{{1,2,3}}", "dimension"),
        ("{1,2}", r"2 dimensions.* 3"),
        ("{1,NaN,3}", "NaN|finite"),
        ("{}", "empty|at least"),
    ],
)
def test_bad_array_is_refused_by_insert_and_build(db, array, message):
    items = Table(db, gaussian(50, 3), type="real[]").fill()
    with pytest.raises(errors.DataError, match=message):
        db.execute("INSERT INTO items VALUES (50, %s)", [array])
    assert len(items.nearest(np.ones(3), None)) == 50
    items.check()
    db.execute("DROP INDEX items_pfo")
    db.execute("INSERT INTO items VALUES (50, %s)", [array])
    with pytest.raises(errors.DataError, match=message):
        items.create_index()


@pytest.mark.parametrize("dims", [256, 257, 384])
@pytest.mark.slow
def test_index_is_a_quarter_of_its_vectors(db, dims):
    items = Table(db, topics(ROWS, dims)).fill()
    assert value(db, "SELECT pg_relation_size('items_pfo')") <= items.vectors.nbytes / 4


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="needs /proc")
def test_build_keeps_to_maintenance_work_mem(make_cluster):
    # Shared buffers count towards a process's peak, so there are few.
    cluster = make_cluster(
        {
            "shared_buffers": "1MB",
            "wal_buffers": "256kB",
            "maintenance_work_mem": "4MB",
            "max_parallel_maintenance_workers": 0,
        }
    )
    data = split(topics(60_000, 256))
    items = Table(cluster.connect(), data.base).load()
    db = items.conn = cluster.connect()
    db.execute("CREATE TABLE warm (vec pfovec); CREATE INDEX ON warm USING pfo (vec)")
    before = peak_memory(db)
    items.create_index(sketch_bits=8)
    # A process also maps code as it runs it, and its allocator keeps some slack.
    assert peak_memory(db) - before < 2 * 4 * 2**20 < items.info().snapshot_bytes / 2
    assert items.recall(data.queries) >= RECALL
    items.check()


@pytest.mark.parametrize("command", ["CREATE INDEX", "CREATE INDEX CONCURRENTLY"])
def test_parallel_build(make_cluster, command):
    db = make_cluster({"maintenance_work_mem": "256MB"}).connect()
    items = Table(db, topics(ROWS)).load()
    db.execute("INSERT INTO items (id) VALUES (-1); ALTER TABLE items SET (parallel_workers = 2)")
    notices = []
    db.add_notice_handler(lambda notice: notices.append(notice.message_primary))
    db.execute("SET client_min_messages = debug1")
    db.execute(f"{command} items_pfo ON items USING pfo (vec)")
    db.execute("RESET client_min_messages")
    assert "pfo build has 2 parallel workers for sketching rows" in notices
    assert items.info().entries == ROWS + 1
    assert sorted(items.nearest(items.vectors[0], None)) == list(range(-1, ROWS))
    assert items.recall(items.vectors[:300]) >= RECALL
    items.check()


def small_memory_crew(make_cluster, **settings):
    """A connection whose builds have two workers, and too little memory for one snapshot."""
    cluster = make_cluster({"maintenance_work_mem": "1MB", **QUIET, **settings})
    db = cluster.connect()
    data = split(topics(3 * ROWS + 100), 100)
    items = Table(db, data.base).load()
    db.execute("ALTER TABLE items SET (parallel_workers = 2)")
    return cluster, items, data.queries


@pytest.mark.parametrize(
    ("command", "settings"),
    [
        ("CREATE INDEX CONCURRENTLY", {}),
        ("CREATE INDEX", {"wal_level": "minimal", "max_wal_senders": 0, "wal_skip_threshold": 0}),
    ],
)
def test_workers_fit_regions(make_cluster, command, settings):
    cluster, items, queries = small_memory_crew(make_cluster, **settings)
    db, notices = items.conn, []
    db.execute("INSERT INTO items (id, note) SELECT -n, 1 FROM generate_series(1, 500) n")
    db.add_notice_handler(lambda notice: notices.append(notice.message_primary))
    db.execute("SET client_min_messages = debug1")
    db.execute(f"{command} items_pfo ON items USING pfo (vec, id)")
    assert "pfo build has 1 parallel workers for writing snapshot" in notices
    assert not any(cluster.data.glob("base/pgsql_tmp/*"))

    cluster.restart("immediate")
    db = items.conn = cluster.connect()
    assert items.info().snapshots > 2
    assert sorted(items.nearest(queries[0], None)) == list(range(-500, 3 * ROWS))
    assert items.recall(queries) >= RECALL
    assert items.recall(queries[:20], where="id BETWEEN 100 AND 400") >= RECALL
    items.check()


@pytest.mark.parametrize("vector", ["NULL", "(SELECT vec FROM items WHERE id = 0)"])
def test_parallel_build_of_rows_that_no_cell_tells_apart(make_cluster, vector):
    _, items, queries = small_memory_crew(make_cluster)
    items.conn.execute(f"UPDATE items SET vec = {vector} WHERE id > 0")
    items.create_index()
    assert sorted(items.nearest(queries[0], None)) == list(range(3 * ROWS))
    items.check()


@pytest.mark.parametrize(
    ("expression", "opclass", "operator", "entries"),
    [
        ("vec", "pfovec_l1_ops", "<+>", 1),
        ("ARRAY[vec, vec * 2]", "pfovec_maxsim_ops", "<~>", 2),
        pytest.param(
            "('x' || md5(vec::text))::bit(128)",
            "bit_hamming_ops",
            "<~>",
            1,
            marks=pytest.mark.pgvector,
        ),
    ],
    ids=["l1", "several", "bits"],
)
def test_workers_fit_other_classes(make_cluster, expression, opclass, operator, entries):
    _, items, _ = small_memory_crew(make_cluster)
    db = items.conn
    if opclass.startswith("bit"):
        db.execute("CREATE EXTENSION pfo_vector CASCADE")
    db.execute(f"""
        CREATE TABLE other WITH (parallel_workers = 2) AS SELECT id, {expression} AS v FROM items;
        CREATE INDEX other_pfo ON other USING pfo (v {opclass});
        SELECT pfo_check('other_pfo');
        SET enable_sort = off""")
    (info,) = records(db, "SELECT * FROM pfo_index_info('other_pfo')")
    assert (info.entries, info.snapshots > 1) == (entries * 3 * ROWS, True)
    query = f"SELECT id FROM other ORDER BY v {operator} (SELECT v FROM other WHERE id = 7)"
    assert "other_pfo" in plan(db, query)
    ids = column(db, query)
    assert (ids[0], sorted(ids)) == (7, list(range(3 * ROWS)))


def test_parallel_build_gets_no_worker(make_cluster):
    _, items, queries = small_memory_crew(make_cluster, max_parallel_workers=0)
    items.create_index()
    assert items.info().entries == 3 * ROWS
    assert items.recall(queries) >= RECALL


@pytest.mark.test_points
def test_parallel_build_shows_progress_and_fails_with_a_worker(make_cluster):
    cluster, items, _ = small_memory_crew(make_cluster)
    db, observer = items.conn, cluster.connect()
    hold(observer, "stream-begun")
    arm(db, "stream-begun=pause@3")
    build = in_background(items.create_index)
    wait_until(lambda: build.done() or len(blocked_by(observer)) == 2, "both writers to pause")
    (progress,) = records(observer, "SELECT * FROM pg_stat_progress_create_index")
    assert progress.phase == "building index: writing snapshot"
    assert 0 < progress.tuples_done < progress.tuples_total == 3 * ROWS

    (worker,) = set(blocked_by(observer)) - {db.info.backend_pid}
    observer.execute("SELECT pg_terminate_backend(%s)", [worker])
    with pytest.raises(errors.AdminShutdown):
        build.result()
    release(observer, "stream-begun")
    wait_until(lambda: not any(cluster.data.glob("base/pgsql_tmp/*")), "the files to go")
    items.conn = observer
    assert items.create_index().info().entries == 3 * ROWS


@pytest.mark.test_points
def test_progress(db, connect):
    Table(db, topics(2 * ROWS)).load()
    db.execute(f"""
        CREATE FUNCTION gated(id int) RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS $$ BEGIN
            IF id = {2 * ROWS - 1} THEN PERFORM pg_advisory_xact_lock(1); END IF;
            RETURN true;
        END $$""")
    db.execute("ANALYZE items")
    db.execute("SELECT pg_advisory_lock(1), pg_advisory_lock(hashtext('stream-page'))")
    builder = connect()
    builder.execute("SET pfo.test_points = 'stream-page=pause@10'")

    def progress_at_lock(key):
        waiting = "SELECT count(*) FROM pg_locks WHERE pid = %s AND NOT granted AND objid = "
        pid = [builder.info.backend_pid]
        wait_until(lambda: value(db, f"{waiting} {key}::oid", pid) or build.done(), "the build")
        rows = records(db, "SELECT * FROM pg_stat_progress_create_index WHERE pid = %s", pid)
        db.execute(f"SELECT pg_advisory_unlock({key})")
        return rows

    with ThreadPoolExecutor() as pool:
        build = pool.submit(
            builder.execute, "CREATE INDEX ON items USING pfo (vec) WHERE gated(id)"
        )
        seen = progress_at_lock("1") + progress_at_lock("hashtext('stream-page')")
        build.result()
    sketching, writing = seen
    assert sketching.phase == "building index: sketching rows"
    assert (sketching.tuples_done, sketching.tuples_total) == (2 * ROWS - 1, 2 * ROWS)
    assert 0 < sketching.blocks_done <= sketching.blocks_total
    assert writing.phase == "building index: writing snapshot"
    assert writing.tuples_done < writing.tuples_total == 2 * ROWS
