"""One throwaway cluster: its server process, settings, log, backups and connections.

The server is our direct child and listens only on a socket in its own private
directory, so it can neither meet another cluster nor be reached from outside.
"""

import os
import re
import shutil
import signal
import subprocess
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import psycopg
from psycopg import pq
from psycopg.conninfo import make_conninfo

from tools.commands import ToolError, run

from .installation import Installation

Connection = psycopg.Connection[tuple[Any, ...]]
Settings = Mapping[str, str | float | Path]

PORT = 5432
STOP_SIGNALS = {"smart": signal.SIGTERM, "fast": signal.SIGINT, "immediate": signal.SIGQUIT}

# Lines of the log that mean a bug, whatever the user did.
PROBLEM = re.compile(
    r"was terminated by signal|PANIC:|^TRAP:|ERROR: AddressSanitizer|: runtime error:"
    r"|WARNING: .*(refcount leak|reference leak|resource was not closed)"
)


def wait_until(
    condition: Callable[[], object], what: str = "a condition", timeout: float = 120
) -> None:
    """Polls until the condition is true. The timeout only turns a hang into an error."""
    deadline = time.monotonic() + timeout
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {what}")
        time.sleep(0.01)


class Cluster:
    """Made by Sandbox.cluster(), backup() or standby(). The superuser is postgres."""

    def __init__(
        self, installation: Installation, living: list["Cluster"], settings: Settings
    ) -> None:
        self.installation = installation
        self.directory = installation.new_directory("cluster")
        self.data = self.directory / "data"
        self.log_path = self.directory / "server.log"
        self.host = str(self.directory)
        self.port = PORT
        self.settings = dict(settings)
        self._process: subprocess.Popen[bytes] | None = None
        self._connections: list[Connection] = []
        self._log_judged = 0
        self._killed: list[int] = []
        self.log_path.touch()
        self._living = living
        living.append(self)

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, *_: object) -> None:
        self.destroy()

    # The server process

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    @property
    def pid(self) -> int:
        if self._process is None:
            raise ToolError("the server was never started")
        return self._process.pid

    def start(self) -> "Cluster":
        """Returns once the server takes connections."""
        if self.running:
            raise ToolError("the server is running already")
        self._write_settings()
        private = ["-h", "", "-k", self.host, "-p", str(self.port)]
        with self.log_path.open("ab") as log:
            self._process = subprocess.Popen(
                [self.installation.bindir / "postgres", "-D", self.data, *private],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env={**os.environ, **self.installation.server_environment},
                start_new_session=True,
                **self.installation.as_server(),
            )
        wait_until(self._ready, "the server to start")
        return self

    def stop(self, mode: str = "fast") -> None:
        if self._process is not None and self.running:
            self._process.send_signal(STOP_SIGNALS[mode])
            self._process.wait(timeout=120)

    def crash(self) -> None:
        """Stops with no checkpoint, so that the next start replays the WAL."""
        self.stop("immediate")

    def restart(self, mode: str = "fast") -> None:
        self.stop(mode)
        self.start()

    def kill(self, pid: int) -> None:
        """Kills a backend or worker outright, and waits out the recovery that follows."""
        since = len(self.log())
        self._killed.append(pid)
        os.kill(pid, signal.SIGKILL)
        self.wait_for_log(r"(?s)reinitializing.*ready to accept", since)

    def destroy(self) -> None:
        self.crash()
        for conn in self._connections:
            conn.close()
        shutil.rmtree(self.directory, ignore_errors=True)
        if self in self._living:
            self._living.remove(self)

    def _ready(self) -> bool:
        if not self.running:
            raise ToolError(f"the server exited:\n{self.log()[-4000:]}")
        try:
            lines = (self.data / "postmaster.pid").read_text().splitlines()
        except FileNotFoundError:
            return False
        return (
            len(lines) > 7
            and lines[0] == str(self.pid)
            and lines[7].strip() in ("ready", "standby")
        )

    # Settings

    def configure(self, settings: Settings) -> None:
        """Changes the configuration file. New connections see what a reload can change."""
        self.settings.update(settings)
        if self.running:
            self._write_settings()
            loaded = self.value("SELECT pg_conf_load_time()")
            os.kill(self.pid, signal.SIGHUP)
            wait_until(lambda: self.value("SELECT pg_conf_load_time()") != loaded, "a reload")

    def _write_settings(self) -> None:
        path = self.data / "postgresql.conf"
        with path.open("w") as file:
            for name, value in {"timezone": "UTC", **self.settings}.items():
                text = str(value).replace("\\", "\\\\").replace("'", "''")
                file.write(f"{name} = '{text}'\n")

    # Clients

    def conninfo(self, dbname: str = "postgres", user: str = "postgres") -> str:
        return make_conninfo(host=self.host, port=self.port, dbname=dbname, user=user)

    def connect(
        self, dbname: str = "postgres", user: str = "postgres", **options: Any
    ) -> Connection:
        """A psycopg connection, in autocommit unless told otherwise."""
        conn = psycopg.connect(self.conninfo(dbname, user), **{"autocommit": True, **options})
        self._connections = [each for each in self._connections if not each.closed] + [conn]
        return conn

    def wait_for_connections(self) -> None:
        """Waits out the recovery after a backend's crash, if there is one."""
        ping = self.conninfo().encode()
        wait_until(lambda: self._ready() and pq.PGconn.ping(ping) == pq.Ping.OK, "the server")

    def value(self, query: str, params: Any = None, dbname: str = "postgres") -> Any:
        """Runs a statement in a connection of its own; returns its first value, if any."""
        with psycopg.connect(self.conninfo(dbname), autocommit=True) as conn:
            cursor = conn.execute(query, params)
            row = cursor.fetchone() if cursor.description else None
            return row[0] if row else None

    def environment(self, dbname: str = "postgres") -> dict[str, str]:
        """The environment in which client programs reach this cluster."""
        path = f"{self.installation.bindir}{os.pathsep}{os.environ['PATH']}"
        target = {"PGHOST": self.host, "PGPORT": str(self.port), "PGUSER": "postgres"}
        return {**os.environ, **target, "PGDATABASE": dbname, "PATH": path}

    def run(
        self, program: str, *arguments: str | Path, dbname: str = "postgres", stdin: str = ""
    ) -> str:
        """Runs psql, pg_dump, pgbench or the like against the cluster; returns its output."""
        return run(
            self.installation.bindir / program,
            *arguments,
            env=self.environment(dbname),
            input=stdin,
        )

    # The log

    def log(self, since: int = 0) -> str:
        """The server's log, from an earlier len(log()) on."""
        return self.log_path.read_text(errors="replace")[since:]

    def wait_for_log(self, pattern: str, since: int = 0) -> None:
        wait_until(lambda: re.search(pattern, self.log(since)), f"{pattern!r} in the log")

    def take_problems(self) -> str:
        """The log around the first crash, leak or sanitizer report since the last call."""
        with self.log_path.open("rb") as file:
            file.seek(self._log_judged)
            lines = file.read().decode(errors="replace").splitlines()
            self._log_judged = file.tell()
        excused = [f"(PID {pid}) was terminated by signal 9" for pid in self._killed]
        for number, line in enumerate(lines):
            if PROBLEM.search(line) and not any(text in line for text in excused):
                return "\n".join(each[:400] for each in lines[max(0, number - 5) : number + 60])
        return ""

    # Replicas and backups

    def backup(self, settings: Settings | None = None) -> "Cluster":
        """A stopped cluster made from a base backup, with these settings over ours."""
        copy = Cluster(
            self.installation,
            self._living,
            {**self.settings, "archive_mode": "off", **(settings or {})},
        )
        self.run("pg_basebackup", "-D", copy.data, "--checkpoint=fast", "--no-sync")
        self.installation.give_to_server(copy.data)
        return copy

    def standby(self, settings: Settings | None = None) -> "Cluster":
        """A running hot standby that streams from this cluster."""
        copy = self.backup({"primary_conninfo": self.conninfo(), **(settings or {})})
        (copy.data / "standby.signal").touch()
        return copy.start()

    def catch_up(self, primary: "Cluster") -> None:
        """Waits until this standby has replayed all that the primary has written."""
        # A commit flushes what VACUUM and the workers logged without one.
        lsn = primary.value("SELECT pg_logical_emit_message(true, 'harness', '')::text")
        replayed = "SELECT pg_last_wal_replay_lsn() >= %s::pg_lsn"
        wait_until(lambda: self.value(replayed, [lsn]), "the standby to catch up")

    def promote(self) -> None:
        if not self.value("SELECT pg_promote(true, 120)"):
            raise ToolError(f"the standby was not promoted:\n{self.log()[-4000:]}")

    def enable_archiving(self) -> None:
        """Restarts with WAL archiving on, so that later backups can recover()."""
        archive = self.installation.new_directory("archive")
        self.settings["archive_mode"] = "on"
        self.settings["archive_command"] = f'cp %p "{archive}/%f"'
        self.settings["restore_command"] = f'cp "{archive}/%f" %p'
        self.restart()

    def archive_wal(self) -> None:
        """Waits until all the WAL written so far is in the archive."""
        segment = self.value("SELECT pg_walfile_name(pg_switch_wal())")
        archived = "SELECT last_archived_wal >= %s FROM pg_stat_archiver"
        wait_until(lambda: self.value(archived, [segment]), "the archiver")

    def recover(self, target: Settings) -> "Cluster":
        """Starts a backup, replays the archive up to a recovery_target_*, and opens it."""
        self.settings.update({"recovery_target_action": "promote", **target})
        (self.data / "recovery.signal").touch()
        self.start()
        wait_until(lambda: not self.value("SELECT pg_is_in_recovery()"), "recovery to end")
        return self
