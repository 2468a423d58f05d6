"""The harness does what the other tests count on: isolation, crash detection, cleaning up."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import psycopg
import pytest

from tools.harness import ROOT, wait_until


def test_the_server_is_private(db, sandbox):
    assert db.execute("SHOW listen_addresses").fetchone() == ("",)
    paths = db.execute("SELECT setting FROM pg_config WHERE name IN ('PKGLIBDIR', 'SHAREDIR')")
    assert [Path(path).is_relative_to(sandbox.directory) for (path,) in paths] == [True, True]


def test_only_an_unexpected_crash_is_a_problem(make_cluster):
    cluster = make_cluster(extension=False)
    cluster.kill(cluster.connect().info.backend_pid)
    assert cluster.take_problems() == ""

    since = len(cluster.log())
    os.kill(cluster.connect().info.backend_pid, signal.SIGKILL)
    cluster.wait_for_log("reinitializing", since)
    assert "terminated by signal 9" in cluster.take_problems()


@pytest.mark.slow
def test_standby_and_recovery_to_a_point(make_cluster):
    primary = make_cluster(extension=False)
    primary.enable_archiving()
    backup, standby = primary.backup(), primary.standby()
    primary.value("CREATE TABLE t AS SELECT 1 AS n")
    primary.value("SELECT pg_create_restore_point('one')")
    primary.value("UPDATE t SET n = 2")
    primary.archive_wal()
    standby.catch_up(primary)

    with pytest.raises(psycopg.errors.ReadOnlySqlTransaction):
        standby.value("DELETE FROM t")
    standby.promote()
    assert standby.value("DELETE FROM t RETURNING n") == 2
    assert backup.recover({"recovery_target_name": "one"}).value("SELECT n FROM t") == 1


def test_a_killed_owner_leaves_nothing_behind():
    script = (
        "import os; from tools.harness import Sandbox\n"
        "cluster = Sandbox(None).cluster()\n"
        "print(cluster.pid, cluster.installation.directory, flush=True)\n"
        "os.kill(os.getpid(), 9)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, stdout=subprocess.PIPE, text=True, check=False
    )
    pid, directory = done.stdout.split()
    wait_until(lambda: not Path(directory).exists(), "the sandbox to go")
    wait_until(lambda: not Path(f"/proc/{pid}/exe").exists(), "the server to go")
