"""Throughput: the forest against a B-tree, actors against locks, and the effect of C and m."""

import itertools
import math
import statistics
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from bench.datasets import jittered
from bench.paper import programs
from bench.paper.accuracy import partitionings
from bench.paper.lab import (
    APPEND,
    FIRST_PROBES,
    IN_FOREST,
    ROOMY_CACHE,
    Lab,
    Options,
    Trial,
    batches,
    drive,
)
from bench.search import Row, interleave
from bench.server import CORES
from bench.truth import K
from tools.commands import run

Key = TypeVar("Key")

# Statements this large keep the client's share of the cores small.
ROWS_PER_WRITE = 500
QUERIES_PER_READ = 50
PARTITION_ROWS = 6_000
WRITTEN_ROWS = 30_000

WRITTEN: dict[str, Options] = {
    "forest": IN_FOREST,
    "default": {},
    "B-tree": {},
    "default, tables = 1": {"tables": 1},
    "no index": {},
}

KEYS = [f"key{table}" for table in range(programs.TABLES)]
# The B-tree's bucket: the rows with the query's own key, and this many on either side.
NEIGHBOURS = 2

APPEND_KEYED = "INSERT INTO keyed SELECT * FROM spare WHERE id >= %s AND id < %s"
NEAREST = f"SELECT id FROM items ORDER BY vec <~> q.vec LIMIT {K}"
NEAREST_BY_KEYS = "SELECT id FROM ({}) found GROUP BY id ORDER BY min(distance) LIMIT {}".format(
    " UNION ALL ".join(
        f"(SELECT id, vec <~> q.vec AS distance FROM keyed WHERE {key} {side} q.{key} "
        f"ORDER BY {key} {order} LIMIT {limit})"
        for key in KEYS
        for side, order, limit in (
            ("=", "", "ALL"),
            (">", "", NEIGHBOURS),
            ("<", "DESC", NEIGHBOURS),
        )
    ),
    K,
)
INSERT_THEN_SEARCH = """
CREATE FUNCTION insert_then_search(first int, stop int) RETURNS void LANGUAGE plpgsql AS $$
DECLARE q record;
BEGIN
    FOR q IN SELECT * FROM spare WHERE id >= first AND id < stop LOOP
        INSERT INTO items VALUES (q.id, q.vec);
        PERFORM id FROM items ORDER BY vec <~> q.vec LIMIT 10;
    END LOOP;
END $$
"""


def _client_counts(lab: Lab) -> tuple[int, ...]:
    """Powers of two, up to twice the cores."""
    return (2,) if lab.size.quick else tuple(2**n for n in range(CORES.bit_length() + 1))


def _rates(lab: Lab, jobs: Mapping[Key, Callable[[], float]]) -> dict[Key, float]:
    outcomes = interleave(jobs, lab.size.rounds, math.inf)
    return {key: statistics.median(rates) for key, rates in outcomes.items()}


@contextmanager
def _with_keys(lab: Lab) -> Iterator[Trial]:
    """`spare` has the rows and `probes` the queries, each with its key in every table.

    `keyed` is empty, and has a B-tree on each key.
    """
    data = lab.images
    with tempfile.TemporaryDirectory() as directory:
        keys = programs.addresses(np.vstack([data.base, data.queries]), Path(directory))
    with lab.server.reconfigured(ROOMY_CACHE), lab.trial(data) as trial:
        execute = trial.connection.execute
        trial.load()
        columns = ", ".join(f"{key} bigint" for key in KEYS)
        execute(f"CREATE TABLE keyed (id int PRIMARY KEY, vec pfovec, {columns})")
        arrays = ", ".join(["%b::bigint[]"] * len(KEYS))
        for table, source, part in (
            ("spare", "items", keys[: data.rows]),
            ("probes", "queries", keys[data.rows :]),
        ):
            execute(f"CREATE TABLE {table} (LIKE keyed INCLUDING INDEXES)")
            execute(
                f"INSERT INTO {table} SELECT id, vec, {', '.join(KEYS)} FROM {source} JOIN "
                f"unnest({arrays}) WITH ORDINALITY k({', '.join(KEYS)}, n) ON id = n - 1 "
                "ORDER BY id",
                part.T.tolist(),
            )
            execute(f"VACUUM (FREEZE, ANALYZE) {table}")
        for key in KEYS:
            execute(f"CREATE INDEX ON keyed ({key})")
        yield trial


def writes(lab: Lab) -> list[Row]:
    """Inserts into an empty table. pfo's time includes the work that it leaves to its workers.

    The B-trees get their keys ready-made.
    """

    def write(trial: Trial, index: str, clients: int) -> float:
        trial.start_over(WRITTEN[index])
        trial.connection.execute("TRUNCATE keyed")
        if index == "no index":
            trial.connection.execute("DROP INDEX nearest")
        finish: Callable[[], float] = trial.await_forest if index == "forest" else float
        if index.startswith("default"):
            finish = trial.flush
        statement = APPEND_KEYED if index == "B-tree" else APPEND
        rows = min(lab.images.rows, WRITTEN_ROWS)
        return rows / drive(trial, clients, statement, batches(rows, ROWS_PER_WRITE), finish=finish)

    cases = itertools.product(WRITTEN, _client_counts(lab))
    with _with_keys(lab) as trial:
        rates = _rates(lab, {case: partial(write, trial, *case) for case in cases})
    return [{"index": i, "clients": n, "rows/s": rate} for (i, n), rate in rates.items()]


def reads(lab: Lab) -> list[Row]:
    """Top-ten queries. pfo has the fewest probes at which it reaches the B-trees' recall."""
    work = batches(lab.size.queries, QUERIES_PER_READ) * lab.size.passes
    count = lab.size.queries * lab.size.passes
    with _with_keys(lab) as forest, lab.trial(lab.images) as fitted:
        forest.connection.execute("INSERT INTO keyed TABLE spare")
        forest.connection.execute("VACUUM (FREEZE, ANALYZE) keyed")
        found = forest.connection.execute(
            f"SELECT ARRAY({NEAREST_BY_KEYS}) FROM probes q ORDER BY id"
        )
        aim = lab.truth.recall([ids for (ids,) in found])
        forest.plant({})
        fitted.fill()
        fitted.index({})
        columns: dict[str, Row] = {"B-tree": {"recall": aim}}
        setups: dict[str, tuple[Trial, str, Options]] = {
            "B-tree": (forest, f"({NEAREST_BY_KEYS})) FROM probes", {})
        }
        for name, trial, settings in (("forest", forest, FIRST_PROBES), ("default", fitted, {})):
            with trial.search(settings) as search:
                probes = search.tune(lab.truth, aim)
                columns[name] = {"probes": probes, "recall": search.curve[probes]["recall"]}
            setups[name] = trial, f"({NEAREST})) FROM queries", {**settings, "pfo.probes": probes}

        def read(index: str, clients: int) -> float:
            trial, query, settings = setups[index]
            statement = f"SELECT count(ARRAY{query} q WHERE id >= %s AND id < %s"
            return count / drive(trial, clients, statement, work, settings)

        cases = itertools.product(setups, _client_counts(lab))
        rates = _rates(lab, {case: partial(read, *case) for case in cases})
    return [
        {"index": index, "clients": clients, **columns[index], "queries/s": rate}
        for (index, clients), rate in rates.items()
    ]


def actors(lab: Lab) -> list[Row]:
    """Threads file ready-made keys in the core's trees, outside the server."""
    # Each copy of the rows differs a little from the one before.
    copies = [lab.images.base]
    while len(copies) < lab.size.copies:
        copies.append(jittered(copies[-1][::-1]))
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        rows = len(programs.addresses(np.vstack(copies), directory))
        program = programs.build("writers")

        def write(kind: str, threads: int) -> float:
            return rows / float(run(program, directory / "addresses.bin", str(threads), kind))

        cases = itertools.product(("actors", "tree-locks", "partition-locks"), _client_counts(lab))
        rates = _rates(lab, {case: partial(write, *case) for case in cases})
    return [
        {"writers": kind, "threads": threads, "rows": rows, "rows/s": rate}
        for (kind, threads), rate in rates.items()
    ]


def partition_speed(lab: Lab) -> list[Row]:
    """The forest against C and m: a client for each core inserts a row, then searches for it."""
    data = lab.images.head(PARTITION_ROWS)

    def attempt(trial: Trial, options: Options) -> float:
        trial.start_over({**IN_FOREST, **options})
        return data.rows / drive(
            trial,
            CORES,
            "SELECT insert_then_search(%s, %s)",
            batches(data.rows, QUERIES_PER_READ),
            {**FIRST_PROBES, "pfo.probes": 1},
            trial.await_forest,
        )

    settings = partitionings(lab)
    with lab.server.reconfigured(ROOMY_CACHE), lab.trial(data) as trial:
        trial.add_table("spare", data.base)
        trial.connection.execute(INSERT_THEN_SEARCH)
        rates = _rates(lab, dict(enumerate(partial(attempt, trial, each) for each in settings)))
    return [{**settings[number], "rows/s": rate} for number, rate in rates.items()]
