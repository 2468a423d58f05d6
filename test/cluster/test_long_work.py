"""Long statements keep to maintenance_work_mem, and can be cancelled at any time.

Both are read from /proc. Time is the backend's own CPU time, which a busy machine leaves alone.
"""

import os
import time
from pathlib import Path

import pytest
from conftest import SETTINGS
from points import QUIET, in_background
from processes import kilobytes
from subjects import NEVER
from vectors import value

from tools.harness import wait_until

pytestmark = pytest.mark.slow

ROWS = 30_000
MEMORY_KB = 1024

# Buffers and tables whose size does not depend on the number of rows.
OVERHEAD_KB = 4096

# Stricter than the second that is promised, because these statements take only a few.
DEAF_SECONDS = 0.4

# Pairs of these parts add up to the rows.
DENSE = "array_agg(random() - 0.5)::pfovec FROM generate_series(1, 320 + 0 * n)"
SPARSE = "array_agg(random() * (random() < 0.04)::int)::pfovec FROM generate_series(1, 600 + 0 * n)"
KINDS = {
    "fitted": (DENSE, "pfovec", "sketch_bits = 8"),
    "keyed": (DENSE, "pfovec", "sketch_bits = 8, fitted = off, tables = 4"),
    "sparse": (SPARSE, "pfosparse", "tables = 16"),
}


@pytest.fixture(scope="module")
def cluster(sandbox):
    if sandbox.variant == "sanitize" or not Path("/proc/self/status").exists():
        pytest.skip("needs /proc, and the server's own allocator")
    extra = {"maintenance_work_mem": MEMORY_KB, "max_parallel_maintenance_workers": 0}
    with sandbox.cluster({**SETTINGS, **QUIET, **extra, "enable_sort": "off"}) as cluster:
        cluster.value("CREATE EXTENSION pfo")
        yield cluster


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def seconds_to_answer(observer, log, pid):
    """This request is served where a cancel would be, and lets the work go on.

    The result can be too low if this process is held up, but never too high.
    """
    log.read()
    value(observer, "SELECT pg_log_backend_memory_contexts(%s)", [pid])
    readings = [cpu_seconds(pid)] * 2

    def served():
        readings.append(cpu_seconds(pid))
        return "Grand total" in log.read()

    wait_until(served, "the backend to check for interrupts")
    return readings[-2] - readings[0]


def watch(cluster, statement):
    """Its growth in memory, and the longest that it went without checking for interrupts."""
    with cluster.connect() as conn, cluster.connect() as observer, cluster.log_path.open() as log:
        pid = conn.info.backend_pid
        conn.execute("SELECT count(*) FROM pfo_indexes; LOAD 'pfo'")
        before = kilobytes(pid, "VmSize")
        running = in_background(conn.execute, statement)
        longest = 0
        while not running.done():
            longest = max(longest, seconds_to_answer(observer, log, pid))
            time.sleep(0.1)
        running.result()
        return kilobytes(pid, "VmPeak") - before, longest


@pytest.mark.parametrize("kind", KINDS)
def test_memory_and_interrupts(cluster, kind):
    part, column, options = KINDS[kind]
    cluster.value(f"""
        SELECT setseed(0.5);
        CREATE TEMPORARY TABLE parts AS
            SELECT n, vec FROM generate_series(1, 400) n, LATERAL (SELECT {part}) made(vec);
        CREATE UNLOGGED TABLE {kind} AS SELECT a.n, (a.vec + b.vec)::{column} AS vec
            FROM parts a JOIN parts b ON a.n < b.n LIMIT {ROWS}""")
    index = f"{kind}_idx"
    bounded = {
        "build": f"""CREATE INDEX {index} ON {kind} USING pfo (vec)
            WITH ({options}, flush_rows = {NEVER})""",
        "insert": f"INSERT INTO {kind} SELECT * FROM {kind} LIMIT {ROWS // 3}",
        "flush": f"SELECT pfo_flush('{index}')",
        "merge": f"SELECT pfo_merge('{index}')",
        "check": f"SELECT pfo_check('{index}')",
        "delete": f"DELETE FROM {kind} WHERE n % 20 = 0",
        "vacuum": f"VACUUM (INDEX_CLEANUP on) {kind}",
    }
    # The first is one call to the index, since no row passes the filter.
    others = {
        "scan": f"SELECT FROM {kind} WHERE n < 0 ORDER BY vec <~> (SELECT vec FROM {kind} LIMIT 1)",
        "recall": f"SELECT pfo_recall('{index}', samples => 20)",
    }
    for name, statement in {**bounded, **others}.items():
        growth, longest = watch(cluster, statement)
        print(f"{name}: {growth} kB, {longest:.2f} s")
        assert name in others or growth <= MEMORY_KB + OVERHEAD_KB, name
        assert longest < DEAF_SECONDS, name
    size = cluster.value(f"SELECT snapshot_bytes FROM pfo_index_info('{index}')")
    assert size > 2 * (MEMORY_KB + OVERHEAD_KB) * 1024
    cluster.value(f"DROP TABLE {kind}")
