"""DDL, transactions and kinds of table: whatever swaps, clones or drops an index's contents."""

import pytest
from points import LONG_JOURNAL, WORKERS, grow_forest
from subjects import FITTED, KEYED, SPARSE
from vectors import value


def own_memory(conn):
    return value(conn, "SELECT sum(total_bytes) FROM pg_backend_memory_contexts")


def test_create_fill_query_and_roll_back(db):
    def once():
        with db.transaction(force_rollback=True):
            subject = FITTED.having(dims=300, options="flush_rows = 200").create(db, 330)
            assert subject.compare(db) == 330
            subject.call(db, "pfo_check")
            assert subject.figure(db, "snapshots > 0 AND forest_bytes = 0")

    once()
    before = own_memory(db)
    for _ in range(5):
        once()
    assert value(db, "SELECT count(*) FROM pfo_indexes") == 0
    # The cache of snapshots has a limit of its own. Only one context stays, for the next scan.
    contexts = "SELECT name FROM pg_backend_memory_contexts WHERE name ~ '^pfo (?!cache)'"
    assert db.execute(contexts).fetchall() == [("pfo search",)]
    assert own_memory(db) - before < 1_000_000


def test_truncate_and_roll_back_beside_a_forest(db):
    subject = FITTED.create(db).pile_up(db, [300], LONG_JOURNAL)
    grow_forest(db, subject)
    with db.transaction(force_rollback=True):
        # The second TRUNCATE empties the new file in place.
        for first in (10_000, 20_000):
            db.execute(f"TRUNCATE {subject.name}")
            assert subject.compare(db) == 0
            subject.insert(db, 400, first)
            subject.call(db, "pfo_flush")
            assert subject.compare(db) == 400
        with db.transaction(force_rollback=True):
            db.execute(f"TRUNCATE {subject.name}")
        assert subject.compare(db) == 400
    assert subject.verify(db) == 300 + LONG_JOURNAL


def assert_nearest_rows_are_found(conn, subject):
    """A forest of other contents would still list every row, but rank them by other vectors."""
    probes = f"SELECT vec FROM {subject.name} WHERE n % 53 * (n % 59) > 0 AND id % 50 = 0"
    nearest = f"SELECT vec <~> p.vec d FROM {subject.name} ORDER BY d LIMIT 1"
    with conn.transaction():
        conn.execute("SET LOCAL pfo.probes = 8; SET LOCAL enable_sort = off")
        assert value(conn, f"SELECT max(d) FROM ({probes}) p, LATERAL ({nearest}) q") < 1e-6
    subject.verify(conn)


@pytest.mark.parametrize(
    "statement",
    [
        "TRUNCATE fitted",
        "REINDEX INDEX fitted_idx",
        "REINDEX INDEX CONCURRENTLY fitted_idx",
        "VACUUM FULL fitted",
        "ALTER TABLE fitted ALTER note TYPE bigint",
        "ALTER TABLE fitted SET UNLOGGED",
        "ALTER INDEX fitted_idx SET (seed = 7, tables = 2, fitted = off, sketch_bits = 4)",
    ],
)
def test_ddl_under_a_forest(db, connect, statement):
    subject = FITTED.create(db).pile_up(db, [300], LONG_JOURNAL)
    grow_forest(db, subject)
    db.execute(f"DELETE FROM {subject.name} WHERE n % 3 = 0")
    connect().execute(statement)
    subject.insert(db, LONG_JOURNAL, first=50_000)
    assert_nearest_rows_are_found(db, subject)
    grow_forest(db, subject)
    assert_nearest_rows_are_found(db, subject)


def test_a_new_tablespace_and_a_cloned_database(make_cluster, sandbox):
    cluster = make_cluster({"autovacuum": "off"})
    cluster.value("CREATE DATABASE original")
    with cluster.connect("original") as conn:
        conn.execute("CREATE EXTENSION pfo")
        subject = FITTED.create(conn).pile_up(conn, [300], LONG_JOURNAL)
        grow_forest(conn, subject)
        conn.execute(f"CREATE TABLESPACE other LOCATION '{sandbox.new_directory()}'")
        conn.execute(f"ALTER INDEX {subject.index} SET TABLESPACE other")
        assert_nearest_rows_are_found(conn, subject)
        grow_forest(conn, subject)
    cluster.value("CREATE DATABASE clone TEMPLATE original")
    twins = [cluster.connect("original"), cluster.connect("clone")]
    for conn, first in zip(twins, (10_000, 20_000), strict=True):
        subject.insert(conn, LONG_JOURNAL, first)
        grow_forest(conn, subject)
    for conn in twins:
        assert_nearest_rows_are_found(conn, subject)


def test_an_unlogged_table_is_empty_and_usable_after_each_crash(make_cluster):
    cluster = make_cluster()
    subject = FITTED.create(cluster.connect(), persistence="UNLOGGED")
    for first in (10_000, 20_000):
        conn = cluster.connect()
        subject.pile_up(conn, [300])
        subject.insert(conn, LONG_JOURNAL, first)
        grow_forest(conn, subject)
        assert_nearest_rows_are_found(conn, subject)
        cluster.restart()
        assert subject.verify(cluster.connect()) == 300 + LONG_JOURNAL
        cluster.restart("immediate")
        conn = cluster.connect()
        assert subject.verify(conn) == subject.figure(conn, "entries") == 0


def test_an_index_built_without_wal_survives_a_crash(make_cluster):
    cluster = make_cluster({"wal_level": "minimal", "max_wal_senders": 0})
    conn = cluster.connect()
    for subject, threshold in ((FITTED, "0"), (KEYED, "1GB")):
        conn.execute(f"SET wal_skip_threshold = '{threshold}'")
        with conn.transaction():
            subject.create(conn, 500)
        subject.insert(conn, 100)
    cluster.restart("immediate")
    conn = cluster.connect()
    assert FITTED.verify(conn) == KEYED.verify(conn) == 600


@pytest.mark.parametrize("kind", [FITTED, SPARSE], ids=lambda kind: kind.name)
def test_a_temporary_table_bounds_its_own_journal(db, kind):
    subject = kind.create(db, 2000, persistence="TEMPORARY")
    assert subject.figure(db, "journal_entries") <= 64
    assert subject.figure(db, "snapshots") <= 8
    db.execute(f"DELETE FROM {subject.name} WHERE n % 2 = 0")
    db.execute(f"VACUUM {subject.name}")
    assert subject.verify(db) == subject.figure(db, "entries") == 1000
    assert value(db, f"SELECT count(*) {WORKERS} AND datname = current_database()") == 0


def test_on_commit_delete_rows_rebuilds_in_the_same_file(db):
    subject = FITTED.create(db)
    db.execute(f"DROP TABLE {subject.name}")
    db.execute(f"""CREATE TEMPORARY TABLE {subject.name}
        (id serial, n int, note int, vec pfovec) ON COMMIT DELETE ROWS""")
    db.execute(subject.create_index())
    for rows in (400, 700, 300):
        with db.transaction():
            subject.insert(db, rows, first=10 * rows)
            assert subject.compare(db) == rows


def test_the_functions_reach_each_partition(db):
    db.execute("""
        CREATE TABLE parted (n int, vec pfovec(2)) PARTITION BY HASH (n);
        CREATE TABLE even PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE odd PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        CREATE INDEX whole ON parted USING pfo (vec)""")
    tiers = "SELECT sum(journal_entries), sum(snapshot_entries), sum(snapshots) FROM pfo_indexes"
    for function, expected in (("pfo_flush", (0, 100, 2)), ("pfo_merge", (0, 200, 2))):
        db.execute("INSERT INTO parted SELECT n, ARRAY[n, 7] FROM generate_series(1, 100) n")
        db.execute(f"SELECT {function}('whole'), pfo_check('whole')")
        assert db.execute(tiers).fetchone() == expected
    assert value(db, "SELECT pfo_recall('whole')") == 1
    assert value(db, "SELECT count(*) FROM pfo_tune('whole')") == 2


def test_drop_database_just_after_a_load(make_cluster):
    cluster = make_cluster()
    cluster.value("CREATE DATABASE loaded")
    with cluster.connect("loaded") as conn:
        conn.execute("CREATE EXTENSION pfo")
        subject = FITTED.create(conn, 3000)
        subject.set_flush_rows(conn)
        subject.insert(conn, LONG_JOURNAL)
        grow_forest(conn, subject)
    cluster.value("DROP DATABASE loaded")
    conn = cluster.connect()
    grow_forest(conn, FITTED.create(conn).pile_up(conn, [], LONG_JOURNAL))
    assert "ERROR" not in cluster.log()
