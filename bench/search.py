"""Times queries inside the server, tunes an index to a recall, and interleaves rivals."""

import re
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from psycopg import sql

from bench.filters import Filter
from bench.server import BenchError, set_session, value
from bench.subject import Subject
from bench.truth import K, Truth

Row = dict[str, Any]
Key = TypeVar("Key")
Outcome = TypeVar("Outcome")

# Each argument's name, its type, and its value for each query.
Arguments = Mapping[str, tuple[str, Sequence[Any]]]


def nearest(where: str = "", limit: int = K) -> str:
    return f"SELECT id FROM items {where} ORDER BY vec {{operator}} {{query}} LIMIT {limit}"


NEAREST = nearest()
# What no index can beat: fetching rows whose places are known, and computing their distances.
FLOOR = "SELECT id FROM items WHERE ctid = ANY({tids}) AND (vec {operator} {query}) IS NOT NULL"

# Passing the vector through an array detoasts it, before the clock starts.
LOOP = """
CREATE FUNCTION pg_temp.timed(first int, count int) RETURNS TABLE (ms float8, ids int[])
LANGUAGE plpgsql AS $$
DECLARE
    {declarations} started timestamptz; stopped timestamptz;
BEGIN
    FOR {variables} IN SELECT {values} FROM {source} WHERE id >= first ORDER BY id LIMIT count
    LOOP
        started := clock_timestamp();
        ids := ARRAY({statement});
        stopped := clock_timestamp();
        ms := 1000 * date_part('epoch', stopped - started);
        RETURN NEXT;
    END LOOP;
END $$
"""

# The index by its name, or a plan node of pfo's, which may stand in place of the index's scan.
USES_INDEX = re.compile(r" (using|on) nearest |Custom Scan \(pfo", re.IGNORECASE)

# Tuning gives up on a recall once a query takes this long.
HOPELESS_MS = 40
# It ends when the knob, or the share of misses, is this near to the best.
PRECISION = 0.93
# A setting that is slow is first judged on a few queries.
SLOW_MS = 2
TRIAL_QUERIES = 100
FEWEST_QUERIES = 3
# Rivals that differ by less than the machine's noise take this many times the usual rounds.
TURNS = 5


@dataclass(frozen=True)
class Pass:
    """The time and the answer of each query of one run."""

    ms: list[float]
    answers: list[list[int]]

    @property
    def mean(self) -> float:
        return statistics.fmean(self.ms)


class Search:
    """One statement, prepared in a connection of its own, to be run for query after query."""

    def __init__(
        self,
        subject: Subject,
        statement: str = NEAREST,
        arguments: Arguments | None = None,
        queries: Sequence[int] = (),
        *,
        insist: bool = True,
    ) -> None:
        """Runs these of the set's queries, or all. If it must not insist, any plan will do."""
        self.subject = subject
        self.numbers = list(queries or range(subject.data.queries.shape[0]))
        self.queries = len(self.numbers)
        self.connection = subject.connect()
        self.curve: dict[int, Row] = {}
        self.forced = False
        self._indexed = subject.contender.method is not None and statement != FLOOR
        self._insist = insist

        arguments = arguments or {}
        types = {"query": subject.type, **{name: kind for name, (kind, _) in arguments.items()}}
        self._source = self._store(arguments) if arguments or queries else "queries"
        self._values = ", ".join(["vec[:]" if subject.arrays else "(ARRAY[vec])[1]", *arguments])
        variables = {name: f"q_{name}" for name in types}
        parameters = {name: f"${place}" for place, name in enumerate(types, 1)}
        self.connection.execute(
            f"PREPARE search({', '.join(types.values())}) AS "
            + statement.format(operator=subject.operator, **parameters)
        )
        self.connection.execute(
            LOOP.format(
                declarations=" ".join(f"{variables[name]} {kind};" for name, kind in types.items()),
                variables=", ".join(variables.values()),
                values=self._values,
                source=self._source,
                statement=statement.format(operator=subject.operator, **variables),
            )
        )
        self._texts = ", ".join(f"{name}::text" for name in ("vec", *arguments))

    @classmethod
    def under(cls, subject: Subject, filter_: Filter, queries: Sequence[int] = ()) -> "Search":
        """pfo is left to the planner, as a user would leave it. A peer must use its index."""
        ours = subject.contender.method == "pfo"
        queries = queries or range(len(filter_.truth.nearest))
        search = cls(subject, nearest(filter_.where), filter_.arguments, queries, insist=not ours)
        set_session(search.connection, subject.contender.under_filter)
        return search

    def _store(self, arguments: Arguments) -> str:
        """Saves the queries' arguments, numbered from 0 again. Returns where to read them."""
        columns = "".join(f", {name} {kind}" for name, (kind, _) in arguments.items())
        self.connection.execute(f"CREATE TEMP TABLE asked (id int, query int{columns})")
        with self.connection.cursor().copy("COPY asked FROM STDIN") as copy:
            for place, query in enumerate(self.numbers):
                copy.write_row([place, query, *(values[query] for _, values in arguments.values())])
        return "(SELECT asked.*, vec FROM asked JOIN queries ON queries.id = query) joined"

    def __enter__(self) -> "Search":
        return self

    def __exit__(self, *_: object) -> None:
        self.connection.close()

    def plan(self) -> str:
        """The plan for the first query."""
        first = self.connection.execute(f"SELECT {self._texts} FROM {self._source} WHERE id = 0")
        explain = sql.SQL("EXPLAIN EXECUTE search({})").format(
            sql.SQL(",").join(first.fetchall()[0])
        )
        self.connection.execute("DISCARD PLANS")
        return "\n".join(line for (line,) in self.connection.execute(explain))

    def _uses_index(self) -> bool:
        return bool(USES_INDEX.search(self.plan()))

    def choose(self, knob: int | None) -> None:
        """Sets the knob (None: its default), and makes sure that the plan uses the index."""
        if not self._indexed:
            return
        self.connection.execute(
            f"SET {self.subject.contender.knob} = {'DEFAULT' if knob is None else knob}"
        )
        if not self._insist:
            return
        self.connection.execute("RESET enable_seqscan")
        self.forced = not self._uses_index()
        if self.forced:
            self.connection.execute("SET enable_seqscan = off")
            if not self._uses_index():
                raise BenchError(f"the planner will not use the {self.subject.name} index")

    def run(self, first: int = 0, count: int = 0) -> Pass:
        """Runs the queries under the knob that was last chosen."""
        rows = self.connection.execute(
            "SELECT * FROM pg_temp.timed(%s, %s)", [first, count or self.queries]
        ).fetchall()
        return Pass([ms for ms, _ in rows], [ids for _, ids in rows])

    def run_at(self, knob: int | None) -> Pass:
        """Runs all the queries, after one that pays for planning."""
        self.choose(knob)
        self.run(count=1)
        return self.run()

    def shorten(self, seconds: float) -> "Search":
        """Keeps only as many queries as take about this long, under the knob last chosen."""
        ms = self.run(count=1).ms
        if ms[0] < 1000 * seconds / FEWEST_QUERIES:
            ms = self.run(count=min(FEWEST_QUERIES, self.queries)).ms
        affordable = int(1000 * seconds / max(statistics.fmean(ms), 0.001))
        self.queries = min(self.queries, max(FEWEST_QUERIES, affordable))
        return self

    def _misses(self, truth: Truth, knob: int, hopeless: float) -> float:
        """The share of neighbours missed. A slow run stops early if it misses a hopeless share."""
        if knob not in self.curve:
            self.choose(knob)
            self.run(count=1)
            done = self.run(count=min(TRIAL_QUERIES, self.queries))
            promising = (
                done.mean < SLOW_MS or 1 - truth.recall(done.answers, self.numbers) < hopeless
            )
            if promising and len(done.ms) < self.queries:
                rest = self.run(len(done.ms), self.queries - len(done.ms))
                done = Pass(done.ms + rest.ms, done.answers + rest.answers)
            self.curve[knob] = {"recall": truth.recall(done.answers, self.numbers), "ms": done.mean}
        return round(float(1 - self.curve[knob]["recall"]), 9)

    def tune(self, truth: Truth, aim: float, hopeless_ms: float = HOPELESS_MS) -> int:
        """A knob that just reaches the recall; failing that, the highest worth trying."""
        allowed = round(1 - aim, 9)

        def misses(knob: int) -> float:
            return self._misses(truth, knob, 2.5 * allowed)

        high, most = self.subject.contender.knob_range

        # With far too few probes for its LIMIT, a scan of pfo's ends in a sort, which is exact.
        misses(high)
        if self.curve[high]["ms"] > SLOW_MS and 2 * high <= most:
            misses(2 * high)
            high *= 2 if self.curve[high]["ms"] > 2 * self.curve[2 * high]["ms"] else 1
        low = high - 1
        while misses(high) > allowed:
            if high == most or self.curve[high]["ms"] > hopeless_ms:
                return high
            # In an iterative scan, HNSW's knob does nothing until it is large.
            stalled = low in self.curve and misses(high) > misses(low) * PRECISION
            low, high = high, min((8 if stalled else 2) * high, most)
        while high > max(low + 1, low / PRECISION) and misses(high) < allowed * PRECISION:
            middle = (low + high) // 2
            low, high = (low, middle) if misses(middle) <= allowed else (middle, high)
        return high

    def blocks_read(self) -> int:
        """Blocks of the table and its indexes that this transaction missed in shared buffers."""
        return int(
            value(
                self.connection,
                "SELECT sum(pg_stat_get_xact_blocks_fetched(r) - pg_stat_get_xact_blocks_hit(r)) "
                "FROM unnest(%s::oid[]) r",
                self.subject.relations(),
            )
        )


def floor(subject: Subject, answers: Sequence[Sequence[int]]) -> Search:
    """Fetches the rows that answered each of the first queries, by their TIDs."""
    lookup = "SELECT array_agg(ctid)::text FROM items WHERE id = ANY(%s::int[])"
    tids = [value(subject.connection, lookup, list(ids)) for ids in answers]
    search = Search(subject, FLOOR, {"tids": ("tid[]", tids)}, range(len(answers)))
    set_session(search.connection, {"enable_seqscan": "off"})
    if "Tid Scan" not in (plan := search.plan()):
        raise BenchError(f"the floor does not fetch its rows by TID:\n{plan}")
    return search


def interleave(
    jobs: Mapping[Key, Callable[[], Outcome]], rounds: int, patience: float, least: int = 1
) -> dict[Key, list[Outcome]]:
    """Runs the jobs in turn, so that a noisy spell hits all alike.

    A job that has had `patience` seconds sits out the rounds after the first `least`.
    """
    outcomes: dict[Key, list[Outcome]] = {key: [] for key in jobs}
    spent = dict.fromkeys(jobs, 0.0)
    for turn in range(rounds):
        for key, job in jobs.items():
            if turn < least or spent[key] < patience:
                started = time.perf_counter()
                outcomes[key].append(job())
                spent[key] += time.perf_counter() - started
    return outcomes


@dataclass(frozen=True)
class Entrant:
    """A search at one setting of its knob, with the columns that name its row in the results."""

    columns: Row
    search: Search
    knob: int | None = None
    truth: Truth | None = None


def race(entrants: list[Entrant], rounds: int, patience: float) -> list[Row]:
    """Each entrant's recall, and the median over interleaved rounds of its mean latency."""

    def job(entrant: Entrant) -> Callable[[], tuple[Pass, bool]]:
        return lambda: (entrant.search.run_at(entrant.knob), entrant.search.forced)

    # One setting may serve two aims.
    outcomes = interleave({(e.search, e.knob): job(e) for e in entrants}, rounds, patience)
    rows = []
    for entrant in entrants:
        repeats = outcomes[entrant.search, entrant.knob]
        last, forced = repeats[-1]
        rows.append(
            {
                **entrant.columns,
                "knob": entrant.knob,
                **(
                    entrant.truth.score(last.answers, entrant.search.numbers)
                    if entrant.truth
                    else {"recall": None}
                ),
                "ms": statistics.median(done.mean for done, _ in repeats),
                "p99 ms": statistics.median(percentile(done.ms, 99) for done, _ in repeats),
                "plan forced": forced or None,
            }
        )
    return rows


def beside_earlier(now: Row, earlier: Row | None) -> Row:
    """Adds an earlier build's time and recalls to this checkout's row, if there is such a build."""
    if earlier is None:
        return now
    shown = [name for name in ("ms", "recall", "default recall") if name in earlier]
    figures = {f"earlier {name}": earlier[name] for name in shown}
    return {**now, **figures, "times as fast": earlier["ms"] / now["ms"]}


def percentile(values: Any, percent: float) -> float:
    return float(np.percentile(values, percent))
