"""Runs pgbench against a subject, and reads back the latency of every transaction."""

import os
import subprocess
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bench.search import NEAREST
from bench.server import CORES, BenchError
from bench.subject import Subject


@dataclass(frozen=True)
class Log:
    """For each transaction: its script's number, its latency, and when it ended, in Unix time."""

    script: NDArray[np.float64]
    ms: NDArray[np.float64]
    ended: NDArray[np.float64]

    @property
    def began(self) -> float:
        return float((self.ended - self.ms / 1000).min())

    @property
    def per_second(self) -> float:
        return len(self.ms) / (float(self.ended.max()) - self.began)


def query_script(subject: Subject) -> str:
    """A top-ten search for one of the set's queries, drawn at random."""
    query = "(SELECT vec FROM queries WHERE id = :n)"
    statement = NEAREST.format(operator=subject.operator, query=query)
    return f"\\set n random(0, {subject.data.queries.shape[0] - 1})\n{statement}"


def run(
    subject: Subject,
    scripts: Mapping[str, int],
    clients: int,
    arguments: list[str],
    *,
    settings: Mapping[str, object] | None = None,
    meanwhile: Callable[[], None] | None = None,
) -> Log:
    """Runs scripts, each with its weight. `meanwhile` is called over and over until they end."""
    with tempfile.TemporaryDirectory() as directory, tempfile.TemporaryFile("w+") as errors:
        command = [os.fspath(subject.server.bindir / "pgbench"), "--no-vacuum", "--log"]
        command += ["--protocol=prepared", "--random-seed=1", *arguments]
        command += [f"--client={clients}", f"--jobs={min(clients, CORES)}"]
        for number, (script, weight) in enumerate(scripts.items()):
            Path(directory, f"{number}.sql").write_text(script)
            command.append(f"--file={number}.sql@{weight}")
        command.append(subject.server.conninfo(subject.database, settings))
        with subprocess.Popen(
            command, cwd=directory, stdout=subprocess.DEVNULL, stderr=errors
        ) as process:
            try:
                while meanwhile and process.poll() is None:
                    meanwhile()
            except BaseException:
                process.kill()
                raise
        if process.returncode != 0:
            errors.seek(0)
            raise BenchError(f"pgbench failed:\n{errors.read()}")
        lines = np.vstack([np.loadtxt(log, ndmin=2) for log in Path(directory).glob("pgbench_*")])
    # Under --rate, a seventh column has the time by which the transaction started late.
    microseconds = lines[:, 2] - lines[:, 6:7].sum(axis=1)
    return Log(script=lines[:, 3], ms=microseconds / 1000, ended=lines[:, 4] + lines[:, 5] / 1e6)
