"""Bits, L1, sparse Euclidean distance and several vectors in a row, beside a sort and HNSW.

pfo runs at its default settings. HNSW gets the least ef_search at which it reaches pfo's recall.
"""

import statistics
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial

import numpy as np

from bench import cases
from bench.cases import Case
from bench.search import LOOP, USES_INDEX, Pass, Row, beside_earlier, interleave
from bench.server import BenchError, Server, value
from bench.session import Session, Size, progress
from bench.subject import HNSW
from bench.truth import K
from tools.harness import Connection

SORTED_QUERIES = 5
BATCH = 100
MOST_EF_SEARCH = 1000


class Contest:
    """One case, in a schema for each index method. The sort runs on pfo's table."""

    def __init__(self, connection: Connection, case: Case, peers: bool = True) -> None:
        self.connection = connection
        self.case = case
        self.methods = ["pfo", "hnsw"] if case.peer and peers else ["pfo"]
        self.forced: set[str] = set()

    @cached_property
    def distances(self) -> cases.Distances:
        return self.case.distances()

    @cached_property
    def reach(self) -> cases.Distances:
        """A tie with the last neighbour counts, and so does what single precision makes one."""
        return np.partition(self.distances, K - 1)[:, K - 1] * (1 + 1e-6)

    def _copy(self, table: str, fields: list[bytes]) -> None:
        element = value(self.connection, "SELECT oidsend('pfovec'::regtype)")
        self.connection.execute(f"CREATE TABLE {table} (id int, vec {self.case.type})")
        with self.connection.cursor().copy(f"COPY {table} FROM STDIN (FORMAT binary)") as copy:
            copy.set_types(["int4", "bytea"])
            for row, field in enumerate(fields):
                array = self.case.type.endswith("[]")
                copy.write_row([row, field.replace(cases.ELEMENT, element, array)])
        self.connection.execute(f"VACUUM (FREEZE, ANALYZE) {table}")

    def prepare(self) -> None:
        self._copy("queries", self.case.queries)
        self._copy("spare", self.case.spare)
        for method in self.methods:
            self.connection.execute(f"CREATE SCHEMA {method}")
            self._copy(f"{method}.items", self.case.rows)
            self.connection.execute(
                f"CREATE INDEX nearest ON {method}.items USING {method} (vec {self.case.opclass})"
            )

    def _uses_index(self, statement: str) -> bool:
        explain = "EXPLAIN " + statement.replace("query", "(SELECT vec FROM queries LIMIT 1)")
        return bool(USES_INDEX.search(str(self.connection.execute(explain).fetchall())))

    def run(self, method: str, count: int | None = None, *, sort: bool = False) -> Pass:
        distance = f"(vec {self.case.operator} query)" + " + 0" * sort
        statement = f"SELECT id FROM {method}.items ORDER BY {distance} LIMIT {K}"
        self.connection.execute("RESET enable_seqscan")
        if not sort and not self._uses_index(statement):
            self.forced.add(method)
            self.connection.execute("SET enable_seqscan = off")
            if not self._uses_index(statement):
                raise BenchError(f"the planner will not use the {method} index")
        loop = LOOP.format(
            declarations=f"query {self.case.type};",
            variables="query",
            values="vec[:]" if self.case.type.endswith("[]") else "(ARRAY[vec])[1]",
            source="queries",
            statement=statement,
        )
        self.connection.execute(f"DROP FUNCTION IF EXISTS pg_temp.timed; {loop}")
        self.connection.execute("SELECT FROM pg_temp.timed(0, 1)")
        rows = self.connection.execute("SELECT * FROM pg_temp.timed(0, %s)", [count]).fetchall()
        return Pass([ms for ms, _ in rows], [ids for _, ids in rows])

    def recall(self, done: Pass) -> float:
        return statistics.fmean(
            (self.distances[query, ids] <= self.reach[query]).sum() / K
            for query, ids in enumerate(done.answers)
        )

    def match(self, recall: float) -> int:
        """Sets hnsw.ef_search to the least that reaches the recall, or to its limit."""
        ef_search = K
        while True:
            self.connection.execute(f"SET hnsw.ef_search = {ef_search}")
            if ef_search == MOST_EF_SEARCH or self.recall(self.run("hnsw")) >= recall:
                return ef_search
            ef_search = min(round(ef_search * 1.2), MOST_EF_SEARCH)

    def inserts(self, method: str, patience: float) -> float:
        """Rows a second. pfo's time includes a flush of all that it was given."""
        self.connection.execute("CREATE INDEX IF NOT EXISTS spare_id ON spare (id)")
        started, done = time.perf_counter(), 0
        while done < len(self.case.spare) and time.perf_counter() < started + patience:
            done += self.connection.execute(
                f"INSERT INTO {method}.items SELECT * FROM spare WHERE id >= %s AND id < %s",
                [done, done + BATCH],
            ).rowcount
        if method == "pfo":
            self.connection.execute("SELECT pfo_flush('pfo.nearest')")
        return done / (time.perf_counter() - started)

    def measure(self, size: Size, earlier: "Contest | None" = None) -> Iterator[Row]:
        ef_search = self.match(self.recall(self.run("pfo"))) if "hnsw" in self.methods else None
        jobs = {method: partial(self.run, method) for method in self.methods}
        jobs["sort"] = partial(self.run, "pfo", SORTED_QUERIES, sort=True)
        if earlier:
            jobs["earlier"] = partial(earlier.run, "pfo")
        timed = {
            name: {"recall": self.recall(runs[-1]), "ms": statistics.median(p.mean for p in runs)}
            for name, runs in interleave(jobs, size.rounds, size.patience).items()
        }
        timed["pfo"] = beside_earlier(timed["pfo"], timed.pop("earlier", None))
        for name, figures in timed.items():
            row = {"case": self.case.name, "rows": len(self.case.rows), "index": name, **figures}
            if name != "sort":
                index_bytes = value(self.connection, f"SELECT pg_relation_size('{name}.nearest')")
                row |= {
                    "plan forced": name in self.forced or None,
                    "ef_search": ef_search if name == "hnsw" else None,
                    "bytes a row": index_bytes / len(self.case.rows),
                    "inserts/s": self.inserts(name, size.patience) if self.case.spare else None,
                }
            yield row


@contextmanager
def _contest(server: Server, case: Case, peers: bool) -> Iterator[Contest]:
    server.execute("CREATE DATABASE pfo_bench_distances")
    try:
        with server.connect("pfo_bench_distances") as connection:
            connection.execute(f"CREATE EXTENSION pfo{'_vector' * case.peer} CASCADE")
            contest = Contest(connection, case, peers)
            contest.prepare()
            yield contest
    finally:
        server.execute("DROP DATABASE pfo_bench_distances (FORCE)")


def distances(session: Session) -> Iterator[Row]:
    """Each further class on real data. Those of pgvector's types need a server that has it."""
    server, size = session.server, session.size
    for name, make in cases.named(session.dataset).items():
        source = name.partition(",")[0] if "," in name else "text"
        if source not in (*size.datasets, *size.recall_sets):
            continue
        case = make()
        if case.peer and not server.has_pgvector():
            continue
        progress(f"distances: {name}")
        with ExitStack() as stack:
            contest = stack.enter_context(_contest(server, case, HNSW in session.contenders))
            earlier = None
            if session.earlier:
                earlier = stack.enter_context(_contest(session.earlier, case, peers=False))
            yield from contest.measure(size, earlier)
