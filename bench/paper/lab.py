"""What the experiments share: their size, their data, and an index with chosen options."""

import functools
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from psycopg.rows import dict_row

from bench.datasets import Dataset
from bench.paper import data
from bench.paper.metrics import mean_of, score
from bench.search import Row, Search
from bench.server import BenchError, Server, set_session, value
from bench.subject import PFO, Subject
from bench.truth import Truth
from tools.harness import Cluster, Connection, wait_until

Options = Mapping[str, object]

PAPER: Options = {"fitted": "off"}
"""The paper's system. The defaults of the other options are the paper's."""
FOREST_ROWS = 1_000_000
IN_FOREST: Options = {**PAPER, "flush_rows": FOREST_ROWS}
FIRST_PROBES: Options = {"pfo.first_probes_only": "on", "pfo.forest_search": "probe"}
"""With pfo.probes at 1, a scan is then the paper's: the query's own bucket in each table."""
ROOMY_CACHE = {"pfo.cache_size": "2GB"}
APPEND = "INSERT INTO items SELECT id, vec FROM spare WHERE id >= %s AND id < %s"
LAST_SCAN = "SELECT * FROM pfo_last_scan()"

# Nobody asks for a worker on account of a backlog this small.
LAGGING_BYTES = 9 * 8192
ANY_SEARCH = (
    "SET LOCAL enable_seqscan = off; "
    "SELECT FROM items ORDER BY vec <~> (SELECT vec FROM queries LIMIT 1) LIMIT 1"
)
PAD = """
DO $$
DECLARE
    before bigint := (pfo_index_info('nearest')).journal_bytes;
    id int := (SELECT least(min(items.id), 0) FROM items);
BEGIN
    WHILE (pfo_index_info('nearest')).journal_bytes = before LOOP
        id := id - 1;
        INSERT INTO items VALUES (id, NULL);
    END LOOP;
END $$
"""
WORKERS = (
    "SELECT count(*) FROM pg_stat_activity "
    "WHERE backend_type = 'pfo worker' AND datname = current_database()"
)


@dataclass(frozen=True)
class Size:
    """How much work a run does."""

    quick: bool
    rows: int | None
    queries: int
    rounds: int
    """Repeats of a timing."""
    seeds: int
    """Of the hashes, for a measure of accuracy."""
    passes: int
    """Over the queries, in one run of readers."""
    copies: int
    """Of the rows, for the writers that need no server."""
    quiet_seconds: float


FULL = Size(False, None, 200, 3, 5, 5, 2, 0.35)
QUICK = Size(True, 2000, 10, 1, 1, 2, 2, 0.01)


def listed(options: Options) -> str:
    return ", ".join(f"{name} = {setting}" for name, setting in options.items())


class Trial(Subject):
    """A table on which one index after another is tried."""

    def __enter__(self) -> "Trial":
        return self

    def index(self, options: Options) -> float:
        """Replaces the index. Returns the seconds that the build took."""
        clause = f"WITH ({listed(options)})" if options else ""
        self.connection.execute("DROP INDEX IF EXISTS nearest")
        return self.timed(f"CREATE INDEX nearest ON items USING pfo (vec) {clause}")

    def start_over(self, options: Options) -> None:
        self.connection.execute("TRUNCATE items")
        self.index(options)

    def state(self) -> Row:
        with self.connection.cursor(row_factory=dict_row) as cursor:
            return cursor.execute("SELECT * FROM pfo_index_info('nearest')").fetchall()[0]

    def _await(self, applied: Callable[[Row], object], reminder: str) -> None:
        """The reminder is a statement that gets a worker started, if there is none."""

        def done() -> bool:
            if applied(self.state()):
                return True
            if not value(self.connection, WORKERS):
                self.connection.execute(reminder)
            return False

        wait_until(done, "the actors")

    def await_forest(self) -> float:
        """The seconds until the actors have applied all but the journal's last few pages."""
        started = time.perf_counter()
        self._await(
            lambda now: now["backlog"] * now["journal_bytes"] <= LAGGING_BYTES * now["entries"],
            ANY_SEARCH,
        )
        return time.perf_counter() - started

    def flush(self) -> float:
        """The seconds that it takes to empty the journal, and for the merges that follow."""
        return self.timed("SELECT pfo_flush('nearest')") + self.settle()

    def plant(self, options: Options) -> None:
        """Loads the rows so that they are all in the forest.

        The journal's last page never is, and a scan would add all its rows to A(q). So rows
        with no vector follow, one at a time, until they have begun a new page.
        """
        self.start_over({**IN_FOREST, **options})
        self.load()
        self.connection.execute(PAD)
        self.connection.execute("ANALYZE items (id)")
        if self.state()["snapshots"]:
            raise BenchError(f"{self.data.rows:,} rows do not fit the forest")
        # A reader would not ask for a worker for the last few pages. A writer does, every few.
        self._await(lambda now: now["forest_entries"] >= self.data.rows, PAD)

    def skew(self) -> float:
        """The entries of the forest's largest partition, over the mean."""
        return float(value(self.connection, "SELECT max(entries) / avg(entries) FROM pfo_actors"))

    def search(self, settings: Options | None = None) -> Search:
        search = Search(self)
        set_session(search.connection, settings or {})
        return search

    def candidates(self, probes: int = 1) -> list[list[int]]:
        """A(q) for each query: all that a scan finds with so many probes in each table."""
        with self.connect() as connection:
            set_session(connection, {**FIRST_PROBES, "pfo.probes": probes, "enable_seqscan": "off"})
            found = connection.execute(
                "SELECT ARRAY(SELECT id FROM items ORDER BY vec <~> q.vec) "
                "FROM queries q ORDER BY id"
            )
            return [[row for row in ids if row >= 0] for (ids,) in found]


def scans(search: Search) -> list[Row]:
    """Runs the queries one by one, for the answer and the counters of each."""
    rows = []
    with search.connection.cursor(row_factory=dict_row) as cursor:
        for query in range(search.queries):
            (ids,) = search.run(query, 1).answers
            rows.append({"ids": ids, **cursor.execute(LAST_SCAN).fetchall()[0]})
    return rows


def work_done(search: Search) -> Row:
    """What a query costs on average, in counts that do not depend on the machine."""
    return mean_of(
        [
            {
                "buckets": scan["buckets"],
                "empty slots": scan["bloom_skips"] + scan["bloom_false_positives"],
                "needless reads": scan["bloom_false_positives"],
                "entries": scan["entries"],
                "heap reads": scan["heap_reads"],
            }
            for scan in scans(search)
        ]
    )


def score_default(trial: Trial, truth: Truth) -> Row:
    """The index as it comes, whose candidates are all the entries of the buckets it visits."""
    trial.connection.execute("DELETE FROM items WHERE vec IS NULL")
    trial.index({})
    with trial.search() as search:
        search.choose(None)
        done = scans(search)
    return {
        **score(truth, [scan["ids"] for scan in done], [scan["entries"] for scan in done]),
        "heap reads": sum(scan["heap_reads"] for scan in done) / len(done),
    }


def drive(
    trial: Trial,
    clients: int,
    statement: str,
    work: Iterable[list[Any]],
    settings: Options | None = None,
    finish: Callable[[], float] = float,
) -> float:
    """Shares the sets of parameters among clients. Returns their seconds plus those of `finish`."""
    waiting = iter(work)

    def client(connection: Connection) -> None:
        for parameters in waiting:
            connection.execute(statement, parameters, prepare=True)

    with ExitStack() as stack, ThreadPoolExecutor(clients) as pool:
        connections = [stack.enter_context(trial.connect()) for _ in range(clients)]
        for connection in connections:
            set_session(connection, {"enable_seqscan": "off", **(settings or {})})
        started = time.perf_counter()
        list(pool.map(client, connections))
        return time.perf_counter() - started + finish()


def batches(rows: int, size: int) -> list[list[int]]:
    """The bounds of runs of ids."""
    return [[first, min(first + size, rows)] for first in range(0, rows, size)]


@dataclass
class Lab:
    server: Server
    size: Size
    mnist: Path | None
    enron: Path | None

    @property
    def cluster(self) -> Cluster:
        if self.server.cluster is None:
            raise BenchError("the experiments need a server that they may restart")
        return self.server.cluster

    def cut(self, whole: Dataset) -> Dataset:
        return whole.head(self.size.rows, self.size.queries)

    @functools.cached_property
    def images(self) -> Dataset:
        return self.cut(data.images(self.mnist))

    @functools.cached_property
    def documents(self) -> Dataset:
        return self.cut(data.documents(self.enron, self.size.quick))

    @functools.cached_property
    def truth(self) -> Truth:
        return Truth(self.images)

    def steps(self, *values: int) -> tuple[int, ...]:
        """A quick run takes only the two ends."""
        return (values[0], values[-1]) if self.size.quick else values

    def trial(self, dataset: Dataset) -> Trial:
        """A new database with an empty table."""
        trial = Trial(self.server, PFO, dataset, self.size.quiet_seconds)
        trial.create("external")
        return trial
