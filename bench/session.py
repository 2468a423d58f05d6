"""What the sections share during a run: its size, its server, and the indexes built so far."""

import functools
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace

from bench import datasets
from bench.datasets import Dataset, Metric
from bench.filters import ALL_COLUMNS, Columns, Filter, filters
from bench.search import Entrant, Row, Search, race
from bench.server import Server
from bench.subject import PFO, Contender, Subject, can_index
from bench.truth import Truth

RECALL = 0.95
HIGH_RECALL = 0.99

_STARTED = time.monotonic()
_load = functools.lru_cache(maxsize=2)(datasets.load)


def progress(message: str) -> None:
    minutes, seconds = divmod(int(time.monotonic() - _STARTED), 60)
    print(f"[{minutes:2}:{seconds:02}] {message}", file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Size:
    """How much work a run does."""

    datasets: tuple[str, ...]
    recall_sets: tuple[str, ...]
    rows: int | None
    """The most rows to take from a set."""
    queries: int
    rounds: int
    patience: float
    """The seconds after which a measurement is not repeated, or an insert run is ended."""
    quiet_seconds: float
    vacuum_seconds: float
    mixed_seconds: int
    patches: int
    large: int
    """The rows of the largest table."""
    filter_queries: int
    filter_stride: int
    """Of the filters, the sections take one in so many."""


FULL = Size(
    datasets=("fashion", "text", "glosses"),
    recall_sets=(*datasets.NAMED,),
    rows=None,
    queries=500,
    rounds=5,
    patience=4,
    quiet_seconds=0.5,
    vacuum_seconds=25,
    mixed_seconds=120,
    patches=datasets.PATCHES,
    large=10_000_000,
    filter_queries=200,
    filter_stride=1,
)
QUICK = Size(
    datasets=("fashion",),
    recall_sets=("fashion-unequal", "glosses"),
    rows=4200,
    queries=10,
    rounds=1,
    patience=0.1,
    quiet_seconds=0.02,
    vacuum_seconds=0.2,
    mixed_seconds=1,
    patches=30_000,
    large=10_000,
    filter_queries=6,
    filter_stride=6,
)


@dataclass
class Session:
    server: Server
    size: Size
    contenders: list[Contender]
    storage: str
    labelled: bool = False
    """Whether a lineup's tables have the columns that filters test."""
    earlier: Server | None = None
    """A second server, with an earlier build of pfo."""
    libraries: tuple[str, ...] = ()

    def dataset(self, name: str, metric: Metric | None = None) -> Dataset:
        return _load(name, metric).head(self.size.rows, self.size.queries)

    @functools.cached_property
    def patches(self) -> Dataset:
        return datasets.image_patches(self.size.patches).head(queries=self.size.queries)

    def subject(
        self,
        data: Dataset,
        contender: Contender = PFO,
        arrays: bool = False,
        columns: Columns | None = None,
    ) -> Subject:
        """A new database with an empty table."""
        subject = Subject(self.server, contender, data, self.size.quiet_seconds, arrays, columns)
        return subject.create(self.storage)

    def race(self, entrants: list[Entrant], share: float = 1) -> list[Row]:
        """Where there are many entrants, each may get only a share of the usual patience."""
        return race(entrants, self.size.rounds, share * self.size.patience)

    @contextmanager
    def lineup(self, data: Dataset) -> Iterator["Lineup"]:
        with ExitStack() as stack:
            yield Lineup(self, data, stack)


@dataclass
class Lineup:
    """The contenders over one set, each loaded and indexed when a section first asks for it.

    A section leaves their tables' rows as it found them.
    """

    session: Session
    data: Dataset
    stack: ExitStack
    made: dict[str, Subject] = field(default_factory=dict)
    build_seconds: dict[Subject, float] = field(default_factory=dict)
    knobs: dict[Subject, int] = field(default_factory=dict)

    def of(self, *contenders: Contender) -> list[Subject]:
        """The subjects of those among them that are in the run and can take the set."""
        names = [contender.name for contender in contenders]
        chosen = [c for c in self.session.contenders if c.name in names and can_index(c, self.data)]
        for contender in chosen:
            if contender.name not in self.made:
                progress(f"{self.data.name}: loading and building, {contender.name}")
                subject = self.session.subject(self.data, contender, columns=self.columns)
                self.build_seconds[subject] = self.stack.enter_context(subject).fill().build()
                self.made[contender.name] = subject
        return [self.made[contender.name] for contender in chosen]

    @property
    def subjects(self) -> list[Subject]:
        return self.of(*self.session.contenders)

    @property
    def indexed(self) -> list[Subject]:
        return self.of(*(contender for contender in self.session.contenders if contender.method))

    @property
    def pfo(self) -> Subject | None:
        return next(iter(self.of(PFO)), None)

    @functools.cached_property
    def earlier(self) -> "Lineup | None":
        """The same set in the server that has an earlier build of pfo, if the run has one."""
        if self.session.earlier is None:
            return None
        session = replace(self.session, server=self.session.earlier, earlier=None)
        return Lineup(session, self.data, self.stack)

    @property
    def builds(self) -> dict[str, Subject]:
        """This checkout's subject as "pfo", and the earlier build's as "earlier"."""
        subjects = {"pfo": self.pfo, "earlier": self.earlier.pfo if self.earlier else None}
        return {name: subject for name, subject in subjects.items() if subject}

    @functools.cached_property
    def columns(self) -> Columns | None:
        return Columns(self.data) if self.session.labelled and not self.data.sparse else None

    @functools.cached_property
    def filters(self) -> list[Filter]:
        size = self.session.size
        data = self.data.head(queries=size.filter_queries)
        return filters(data, self.columns)[:: size.filter_stride] if self.columns else []

    @functools.cached_property
    def filtered(self) -> Subject:
        """A copy of pfo's subject whose index has the filter columns."""
        copy = self.stack.enter_context(self.of(PFO)[0].clone())
        copy.build(ALL_COLUMNS)
        copy.warm()
        return copy

    @functools.cached_property
    def truth(self) -> Truth:
        return Truth(self.data)

    def knob(self, subject: Subject) -> int:
        """The setting at which the index reaches RECALL, without a filter."""
        if subject not in self.knobs:
            with Search(subject) as search:
                self.knobs[subject] = search.tune(self.truth, RECALL)
        return self.knobs[subject]

    def warm(self) -> None:
        for subject in self.made.values():
            subject.warm()
