"""More snapshots than the metapage holds: their list is then a stream of its own."""

import struct

import pytest
from index_file import CONTENTS, IndexFile, seal
from points import QUIET, arm, in_background, paused, unplanned_problems
from psycopg import OperationalError, errors
from subjects import FITTED
from vectors import value

IN_METAPAGE = 32


@pytest.fixture
def cluster(make_cluster):
    return make_cluster({**QUIET, "ignore_checksum_failure": "on"})


def flushes(subject, count, rows=3):
    return f"""DO $$ BEGIN FOR i IN 1..{count} LOOP
        {subject.insertion(rows)}; PERFORM pfo_flush('{subject.index}'); END LOOP; END $$"""


def with_snapshots(conn, count, rows=3):
    subject = FITTED.create(conn)
    subject.set_flush_rows(conn)
    conn.execute(flushes(subject, count, rows))
    assert subject.figure(conn, "snapshots") == count
    return subject


def stopped_file(cluster, subject):
    path = cluster.value("SELECT pg_relation_filepath(%s)", [subject.index])
    cluster.stop()
    return IndexFile(cluster.data / path)


def test_hundreds_of_snapshots_are_read_vacuumed_and_merged(cluster):
    conn = cluster.connect()
    subject = with_snapshots(conn, 330, rows=10)
    standby = cluster.standby()
    assert subject.verify(conn) == subject.verify(standby.connect()) == 3300
    file = stopped_file(cluster, subject)
    assert len(file.snapshots()) == 330 and len(file.blocks()["list"]) == 3

    conn = cluster.start().connect()
    conn.execute(f"DELETE FROM {subject.name} WHERE n % 10 = 0")
    conn.execute(f"VACUUM (INDEX_CLEANUP on) {subject.name}")
    assert subject.verify(conn) == subject.figure(conn, "entries") == 2970
    subject.call(conn, "pfo_merge")
    assert subject.verify(conn) == 2970
    standby.catch_up(cluster)
    assert subject.verify(standby.connect()) == 2970
    subject.assert_no_page_is_lost(conn)
    assert "list" not in stopped_file(cluster, subject).blocks()


def test_a_connection_keeps_only_the_snapshots_of_its_latest_scan(cluster):
    conn, reader = cluster.connect(), cluster.connect()
    subject = with_snapshots(conn, 60)
    cached = "SELECT count(*) FROM pg_backend_memory_contexts WHERE name = 'pfo cache'"
    for _ in range(3):
        subject.verify(reader)
        # The others are encodings and copies of the list. Each round replaces 40 snapshots.
        assert 0 < value(reader, cached) - subject.figure(conn, "snapshots") < 10
        subject.call(conn, "pfo_merge")
        conn.execute(flushes(subject, 40))


def test_flushes_merges_and_vacuums_change_a_long_list_at_once(cluster):
    conn = cluster.connect()
    subject = with_snapshots(conn, 150)
    conn.execute(f"DELETE FROM {subject.name} WHERE n % 10 = 0")
    statements = [flushes(subject, 100), flushes(subject, 100), f"VACUUM {subject.name}"]
    statements += [f"SELECT pfo_merge('{subject.index}')"]
    running = [in_background(cluster.connect().execute, each) for each in statements]
    while not all(each.done() for each in running):
        subject.verify(conn)
    for each in running:
        each.result()
    assert subject.verify(conn) == subject.figure(conn, "entries") == 405 + 600


@pytest.mark.test_points
def test_a_scan_outlives_the_list_of_its_cut(cluster):
    conn, other = cluster.connect(), cluster.connect()
    subject = with_snapshots(other, 140)
    conn.execute("SET enable_seqscan = off; SET enable_sort = off")
    with paused(other, conn, "scan-cut", subject.ordered()) as running:
        subject.call(other, "pfo_merge")
        subject.assert_no_page_is_lost(other)
    assert sorted(row[1] for row in running.result()) == list(range(1, 421))


@pytest.mark.test_points
@pytest.mark.parametrize("point", ["list-written", "list-published"])
@pytest.mark.parametrize("action", ["error", pytest.param("crash", marks=pytest.mark.slow)])
def test_a_failure_while_the_list_is_written_again(cluster, point, action):
    conn = cluster.connect()
    subject = with_snapshots(conn, 2 * IN_METAPAGE + 1)
    subject.insert(conn, 3)
    arm(conn, f"{point}={action}")
    with pytest.raises(errors.InternalError_ if action == "error" else OperationalError):
        subject.call(conn, "pfo_flush")
    if action == "crash":
        cluster.wait_for_log(r"(?s)reinitializing.*ready to accept")
    conn = cluster.connect()
    assert subject.figure(conn, "journal_entries") == (3 if point == "list-written" else 0)
    assert subject.verify(conn) == 3 * (2 * IN_METAPAGE + 2)
    conn.execute(f"VACUUM {subject.name}")
    subject.assert_no_page_is_lost(conn)
    subject.call(conn, "pfo_check")
    assert not unplanned_problems(cluster)


def test_a_damaged_list_is_named(cluster):
    subject = with_snapshots(cluster.connect(), 40)
    file = stopped_file(cluster, subject)
    (block,) = file.blocks()["list"]
    file.pages[block][CONTENTS + 100] ^= 1
    file.save()
    with pytest.raises(errors.IndexCorrupted, match=f"at block {block}"):
        subject.call(cluster.start().connect(), "pfo_check")


def store_as_format_1(file):
    meta = file.pages[0][CONTENTS:]
    old = meta[:136] + bytes(64) + b"".join(each[:32] for each in file.snapshots().values())
    struct.pack_into("=I", old, 4, 1)
    struct.pack_into("=I", old, 44, 128)
    file.pages[0][CONTENTS : CONTENTS + len(old)] = old
    struct.pack_into("=H", file.pages[0], 12, CONTENTS + len(old))
    seal(file.pages[0])
    file.save()


def test_a_full_metapage_of_format_1_is_read_and_then_rewritten(cluster):
    subject = with_snapshots(cluster.connect(), 128)
    standby = cluster.standby()
    for server in (standby, cluster):
        store_as_format_1(stopped_file(server, subject))
        server.start()
    version = f"""SELECT get_byte(pg_read_binary_file(
        pg_relation_filepath('{subject.index}'), {CONTENTS + 4}, 1), 0)"""
    conn = cluster.connect()
    assert subject.verify(conn) == subject.verify(standby.connect()) == 384
    conn.execute("CHECKPOINT")
    assert value(conn, version) == 1

    # A new page of the journal changes the metapage, and can write no stream.
    subject.insert(conn, 200)
    conn.execute("CHECKPOINT")
    assert value(conn, version) == 2
    subject.call(conn, "pfo_flush")
    standby.catch_up(cluster)
    assert subject.verify(conn) == subject.verify(standby.connect()) == 584
    assert subject.figure(conn, "snapshots") == 129
