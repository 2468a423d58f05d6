"""A search as an application sees it: over a socket, with its vector as text."""

import itertools
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial

from psycopg.pq import ExecStatus
from psycopg.pq.abc import PGresult

from bench.search import NEAREST, TURNS, Row, Search, beside_earlier, interleave
from bench.server import BenchError
from bench.session import Lineup, progress
from bench.subject import Subject
from tools.harness import Connection

# The other sections force generic plans. An application leaves that to the server.
SETTINGS = {"plan_cache_mode": "auto"}

# Mean milliseconds for each way to send a search.
Times = dict[str, float]


def _timed(send: Callable[..., PGresult], *arguments: object) -> float:
    """The call goes straight to libpq, so that little of the time is Python's."""
    started = time.perf_counter()
    result = send(*arguments)
    ms = 1000 * (time.perf_counter() - started)
    if result.status not in (ExecStatus.TUPLES_OK, ExecStatus.COMMAND_OK):
        raise BenchError(f"a search failed: {result.error_message.decode()}")
    return ms


class Client:
    """Sends the set's queries to one subject. Its connections last as long as the stack."""

    def __init__(self, subject: Subject, stack: ExitStack) -> None:
        self._subject = subject
        self._statement = NEAREST.format(operator=subject.operator, query="$1").encode()
        texts = subject.connection.execute("SELECT vec::text FROM queries ORDER BY id")
        self._vectors = [[text.encode()] for (text,) in texts]
        self._unused = itertools.cycle(self._vectors)
        self._search = stack.enter_context(Search(subject))
        self._libpq = stack.enter_context(self._connect()).pgconn
        _timed(self._libpq.prepare, b"search", self._statement)

    def _connect(self) -> Connection:
        return self._subject.server.connect(self._subject.database, SETTINGS)

    def settled(self) -> Times:
        """All the queries, on connections that have searched before."""

        def mean(send: Callable[..., PGresult], statement: bytes) -> float:
            return statistics.fmean(_timed(send, statement, each) for each in self._vectors)

        return {
            "in the server": self._search.run().mean,
            "prepared": mean(self._libpq.exec_prepared, b"search"),
            "unprepared": mean(self._libpq.exec_params, self._statement),
        }

    def fresh(self) -> Times:
        """A new connection's first searches, unprepared. The time to connect is left out."""
        with self._connect() as connection:
            send = partial(_timed, connection.pgconn.exec_params, self._statement)
            return {
                f"a connection's {place}": send(next(self._unused))
                for place in ("first", "second", "third")
            }


def latency(lineup: Lineup) -> Iterator[Row]:
    """A top 10 at default settings from a client, beside the build that --against names."""
    if lineup.pfo is None:
        progress("skipped: it needs pfo")
        return
    size = lineup.session.size
    with ExitStack() as stack:
        clients = {name: Client(subject, stack) for name, subject in lineup.builds.items()}
        for name, subject in lineup.builds.items():
            subject.warm()
            clients[name].settled()
        for work in (Client.settled, Client.fresh):
            jobs = {name: partial(work, client) for name, client in clients.items()}
            turns = interleave(jobs, TURNS * size.rounds, size.patience)
            for way in turns["pfo"][0]:
                rows = {
                    name: {"search": way, "ms": statistics.median(turn[way] for turn in runs)}
                    for name, runs in turns.items()
                }
                yield beside_earlier(rows["pfo"], rows.get("earlier"))
