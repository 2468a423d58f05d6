"""The server under test: a throwaway cluster with a release build, or a scratch server of yours."""

import os
import platform
import re
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any

import psycopg
from psycopg import sql
from psycopg.conninfo import make_conninfo

from tools.harness import ROOT, Cluster, Connection, Sandbox, history, wait_until
from tools.pg_config import PgConfig

CORES = os.cpu_count() or 1

# Checkpoints and autovacuum do not strike at random. Without DURABLE_SETTINGS, WAL is not synced.
CLUSTER_SETTINGS = {
    "shared_buffers": "4GB",
    "fsync": "off",
    "wal_init_zero": "off",
    "full_page_writes": "off",
    "max_wal_size": "16GB",
    "checkpoint_timeout": "1h",
    "autovacuum": "off",
    "max_worker_processes": str(8 + CORES),
    "max_parallel_workers": str(CORES),
}
# As users have it. Segments are kept for reuse, as they are in a server that has run for a while.
DURABLE_SETTINGS = {"fsync": "on", "full_page_writes": "on", "min_wal_size": "8GB"}
# A query has one core. A build has them all, and room for an HNSW graph.
SESSION_SETTINGS = {
    "maintenance_work_mem": "2GB",
    "max_parallel_maintenance_workers": str(CORES - 1),
    "max_parallel_workers_per_gather": "0",
    "plan_cache_mode": "force_generic_plan",
    "jit": "off",
}


class BenchError(Exception):
    """A figure could not be taken as it should be."""


def value(connection: Connection, statement: str, *parameters: object) -> Any:
    """The first value that a statement returns."""
    return connection.execute(statement, parameters or None).fetchall()[0][0]


def set_session(connection: Connection, settings: Mapping[str, object]) -> None:
    for name, setting in settings.items():
        connection.execute("SELECT set_config(%s, %s, false)", [name, str(setting)])


class Server:
    """Reached as a superuser. `cluster` is None for a server that we did not start."""

    def __init__(self, conninfo: str, bindir: Path, cluster: Cluster | None) -> None:
        self._conninfo = conninfo
        self.bindir = bindir
        self.cluster = cluster

    def conninfo(
        self, database: str | None = None, settings: Mapping[str, object] | None = None
    ) -> str:
        ours = self.cluster.settings if self.cluster else {}
        lacking = {name: each for name, each in SESSION_SETTINGS.items() if name not in ours}
        options = " ".join(f"-c {n}={v}" for n, v in {**lacking, **(settings or {})}.items())
        return make_conninfo(self._conninfo, dbname=database, options=options or None)

    def connect(
        self, database: str | None = None, settings: Mapping[str, object] | None = None
    ) -> Connection:
        return psycopg.connect(self.conninfo(database, settings), autocommit=True)

    def execute(self, statement: str) -> None:
        with self.connect() as connection:
            connection.execute(statement)

    def extensions(self) -> dict[str, str]:
        """The version of each extension that could be created."""
        with self.connect() as connection:
            found = connection.execute("SELECT name, default_version FROM pg_available_extensions")
            return dict(found.fetchall())

    def has_pgvector(self) -> bool:
        """Versions before 0.8 have no iterative scans, and would lose unfairly."""
        version = self.extensions().get("vector", "0")
        return [int(part) for part in re.findall(r"\d+", version)] >= [0, 8]

    @contextmanager
    def reconfigured(self, settings: Mapping[str, str]) -> Iterator[None]:
        """Holds settings that a reload can change, pfo's among them, for a while."""

        def alter(template: str) -> None:
            with self.connect() as connection:
                connection.execute("LOAD 'pfo'")
                for name, setting in settings.items():
                    statement = sql.SQL(template).format(sql.Identifier(*name.split(".")), setting)
                    connection.execute(statement)
                loaded = "SELECT pg_conf_load_time()"
                before = value(connection, loaded)
                connection.execute("SELECT pg_reload_conf()")
                wait_until(lambda: value(connection, loaded) != before, "a reload")

        alter("ALTER SYSTEM SET {0} = {1}")
        try:
            yield
        finally:
            alter("ALTER SYSTEM RESET {0}")

    def describe(self) -> dict[str, str]:
        """What a reader of the figures needs to know about the machine and the server."""
        info = Path("/proc/cpuinfo")
        model = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
        git = "git describe --always --dirty 2>/dev/null"
        commit = subprocess.run(["sh", "-c", git], cwd=ROOT, capture_output=True, check=False)
        names = ["server_version", "data_checksums", *CLUSTER_SETTINGS, *SESSION_SETTINGS]
        with self.connect() as connection:
            shown = {name: value(connection, "SELECT current_setting(%s)", name) for name in names}
        return {
            "date": date.today().isoformat(),
            "cpu": f"{CORES} x {model[1] if model else platform.machine()}",
            "memory": f"{memory:.0f} GiB",
            "commit": commit.stdout.decode().strip() or "unknown",
            "pgvector": self.extensions().get("vector", "absent"),
            **shown,
        }


@contextmanager
def open_server(
    conninfo: str | None, settings: Mapping[str, str], pfo: bool, commit: str | None = None
) -> Iterator[Server]:
    """The server at `conninfo`, or else a new one with these settings over ours.

    Its pfo is this checkout's, or that of a commit in its history.
    """
    if conninfo is not None:
        yield Server(conninfo, Path(PgConfig()["bindir"]), None)
        return
    with (
        Sandbox("release" if pfo and not commit else None) as sandbox,
        sandbox.cluster({**CLUSTER_SETTINGS, **SESSION_SETTINGS, **settings}) as cluster,
    ):
        if commit:
            history.install(commit, sandbox)
        try:
            yield Server(cluster.conninfo(), sandbox.bindir, cluster)
        finally:
            if problems := cluster.take_problems():
                raise BenchError(f"the server's log shows a fault:\n{problems}")
