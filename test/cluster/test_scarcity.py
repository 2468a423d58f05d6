"""Shortages of disk, shared memory, workers and time. Nothing is lost, and all is well after."""

import ctypes
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from points import (
    LONG_JOURNAL,
    QUIET,
    WORKERS,
    arm,
    dismiss_workers,
    grow_forest,
    hold,
    in_background,
    summon,
    unplanned_problems,
)
from psycopg import errors
from subjects import FITTED, KEYED, SPARSE
from vectors import value

from tools.harness import wait_until

CLONE_NEWNS = 0x20000


class SmallDisk:
    """A tmpfs that only one thread of this process sees, and the server that it starts."""

    def __init__(self, cluster, path, megabytes):
        self.ballast = Path(path) / "ballast"
        self.thread = ThreadPoolExecutor(1)
        if not self.inside(self._mount, path, megabytes):
            pytest.skip("this user may not mount a tmpfs in a private namespace")
        self.inside(cluster.installation.give_to_server, Path(path))
        cluster.stop()
        self.inside(cluster.start)

    def inside(self, function, *arguments):
        return self.thread.submit(function, *arguments).result()

    @staticmethod
    def _mount(path, megabytes):
        private = ["mount", "--make-rprivate", "/"]
        mount = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m,mode=700", "small", path]
        return ctypes.CDLL(None).unshare(CLONE_NEWNS) == 0 and all(
            subprocess.run(command, check=False).returncode == 0 for command in (private, mount)
        )

    def _fill(self, spare):
        status = os.statvfs(self.ballast.parent)
        self.ballast.write_bytes(bytes(status.f_bavail * status.f_frsize - spare))

    @contextmanager
    def full(self, spare=0):
        self.inside(self._fill, spare)
        yield
        self.inside(self.ballast.unlink)


@pytest.mark.parametrize("workers", [0, 2])
def test_a_full_disk(make_cluster, sandbox, workers):
    cluster = make_cluster({**QUIET, "pfo.max_workers": workers})
    path = sandbox.new_directory()
    disk = SmallDisk(cluster, path, 8)
    conn = cluster.connect()
    conn.execute(f"CREATE TABLESPACE small LOCATION '{path}'")
    for subject, spare in ((FITTED, 0), (KEYED, 4096), (SPARSE, 5 * 8192)):
        subject.create(conn, 600)
        conn.execute(f"ALTER INDEX {subject.index} SET TABLESPACE small")
        with disk.full(spare):
            rows = 600
            with pytest.raises(errors.DiskFull):
                while True:
                    subject.insert(conn, 100)
                    rows += 100
            conn.execute(f"VACUUM {subject.name}")
            for statement in (
                f"SELECT pfo_merge('{subject.index}')",
                f"REINDEX INDEX {subject.index}",
            ):
                with suppress(errors.DiskFull):
                    conn.execute(statement)
                assert subject.verify(conn) == rows
        subject.insert(conn, 300)
        conn.execute(f"VACUUM {subject.name}")
        assert subject.verify(conn) == rows + 300
    dismiss_workers(cluster, conn)
    for subject in (FITTED, KEYED, SPARSE):
        conn.execute(f"VACUUM {subject.name}")
        subject.assert_no_page_is_lost(conn)


@pytest.mark.parametrize("forest_before", [False, True])
def test_a_full_dev_shm_fails_no_statement(make_cluster, forest_before):
    cluster = make_cluster({"autovacuum": "off", "dynamic_shared_memory_type": "posix"})
    disk = SmallDisk(cluster, "/dev/shm", 24)
    conn = cluster.connect()
    if forest_before:
        grow_forest(conn, KEYED.create(conn).pile_up(conn, [], LONG_JOURNAL))
    subject = FITTED.create(conn)
    subject.set_flush_rows(conn)
    with disk.full():
        subject.insert(conn, 8000)
        summon(conn, subject, lambda: "No space left" in cluster.log(), "a worker to run short")
        subject.set_flush_rows(conn, 500)
        subject.insert(conn, 2500)
        assert subject.figure(conn, "journal_entries") <= 2000
        assert subject.verify(cluster.connect()) == 10500
    # An index whose worker failed rests a while; any other gets its forest at once.
    grow_forest(conn, SPARSE.create(conn).pile_up(conn, [], LONG_JOURNAL))
    assert subject.verify(conn) == 10500


@pytest.mark.parametrize("removed", ["all", "all but the first"])
def test_removed_shared_memory_fails_no_statement(make_cluster, removed):
    """As systemd's RemoveIPC does, but to pfo's segments alone: the server needs its own."""
    cluster = make_cluster({**QUIET, "dynamic_shared_memory_type": "mmap"})
    folder = cluster.data / "pg_dynshmem"
    conn = cluster.connect()
    subject = FITTED.having(dims=400).create(conn).pile_up(conn, [], 3000)
    subject.verify(conn)
    conn.execute("SELECT pg_stat_force_next_flush()")
    conn.execute("SELECT")
    servers = set(folder.iterdir())
    cluster.configure({"pfo.max_workers": 1})
    grow_forest(conn, subject)
    dismiss_workers(cluster, conn)
    segments = sorted(set(folder.iterdir()) - servers, key=lambda path: path.stat().st_size)
    assert len(segments) == 2
    for segment in segments[removed != "all" :]:
        segment.unlink()

    newcomer = cluster.connect()
    assert subject.verify(newcomer) == 3000
    assert value(newcomer, "SELECT forest_entries FROM pfo_last_scan()") == 0
    assert cluster.log().count("pfo cannot use its shared memory") == 1
    subject.insert(newcomer, 100)

    # A worker makes new segments, and both connections move to them.
    cluster.configure({"pfo.max_workers": 1})
    for each in (newcomer, conn):
        grow_forest(each, subject)
        assert subject.verify(each) == 3100
        assert value(each, "SELECT forest_entries FROM pfo_last_scan()") > 0
    assert not unplanned_problems(cluster)


@pytest.mark.test_points
@pytest.mark.parametrize("point", ["stream-page", "flush-written", "merge-written"])
def test_statement_timeout_in_the_middle_of_a_flush(make_cluster, point):
    cluster = make_cluster(QUIET)
    conn = cluster.connect()
    subject = FITTED.create(conn, 300)
    hold(cluster.connect(), point)
    arm(conn, f"{point}=pause")
    while "pause" not in cluster.log():
        with pytest.raises(errors.QueryCanceled, match="statement timeout"):
            conn.execute(f"SET statement_timeout = '200ms'; {subject.insertion(500)}")
    arm(conn, "")
    subject.insert(conn, 500)
    conn.execute(f"VACUUM {subject.name}")
    assert subject.verify(conn) == 800
    subject.assert_no_page_is_lost(conn)


@pytest.mark.slow
def test_500_indexes_stay_within_the_cap(make_cluster):
    cluster = make_cluster({"pfo.cache_size": "4MB", "autovacuum": "off"})
    disk = SmallDisk(cluster, "/dev/shm", 32)
    conn = cluster.connect()
    subject = FITTED.having(dims=1000, options="sketch_bits = 8").create(conn)
    for number in range(499):
        conn.execute(subject.create_index().replace(subject.index, f"more{number}"))

    def shared_bytes():
        status = disk.inside(os.statvfs, "/dev/shm")
        return (status.f_blocks - status.f_bfree) * status.f_frsize

    before = shared_bytes()
    forests = "SELECT sum(forest_bytes) FROM pfo_indexes"
    for _ in range(4):
        subject.insert(conn, 16)
        assert value(conn, forests) <= 4 * 2**20
        assert value(conn, f"SELECT count(*) {WORKERS}") <= 2
    wait_until(lambda: value(conn, forests) > 0, "a forest")
    # The server's statistics on 500 indexes live there too.
    assert shared_bytes() - before <= 5 * 2**20
    conn.execute("SELECT pfo_check(index) FROM pfo_indexes")
    assert subject.verify(conn) == 64


@pytest.mark.slow
def test_more_busy_databases_than_workers(make_cluster):
    cluster = make_cluster({"pfo.max_workers": 1})

    def work(name):
        with cluster.connect(name) as conn:
            conn.execute("CREATE EXTENSION pfo")
            subject = FITTED.having(options="flush_rows = 200").create(conn)
            for turn in range(1, 6):
                subject.insert(conn, 400)
                assert subject.figure(conn, "journal_entries") <= 800
                assert subject.verify(conn) == 400 * turn
            # Each gets its turn at the one worker.
            subject.set_flush_rows(conn)
            subject.insert(conn, LONG_JOURNAL)
            grow_forest(conn, subject)

    names = ["one", "two", "three"]
    for name in names:
        cluster.value(f"CREATE DATABASE {name}")
    for running in [in_background(work, name) for name in names]:
        running.result()
    assert not unplanned_problems(cluster)
