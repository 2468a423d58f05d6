"""The columns that filters test, and the filters: each in SQL and in numpy, with its exact answers.

`label` is the set's own class. The other columns are drawn from the row's id, with no regard to its
vector, except that a row's first tag names its class.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bench.datasets import Dataset, cached
from bench.truth import Ids, K, Truth, distance_blocks, fingerprint, nearest_among

COLUMNS = "tenant int, created timestamptz, label int, tags int[]"
SCALARS = ("tenant", "created", "label")
ALL_COLUMNS = (*SCALARS, "tags")

# Each share of the rows, and how many tenants have it. Tenants' numbers are even, so that an odd
# one has no row and yet lies between the least and the greatest.
TENANTS = {0.5: 1, 0.1: 3, 0.01: 15, 0.001: 45, 0.0001: 50}
# Tag n is on about 2 rows in 7n. Those from CLASS_TAG on name classes.
TAGS = 1000
CLASS_TAG = 2 * TAGS
# Row n was created n seconds after this, which is also the zero of the server's timestamps.
EPOCH = datetime(2000, 1, 1, tzinfo=timezone.utc)
# The queries of a filter that ignores the vector take turns among this many values.
VALUES = 3
# A class is common from the first share of the rows on, and rare below the second.
COMMON, RARE = 0.05, 0.02
SAMPLE = 100_000
INT4_OID = 23

Mask = NDArray[np.bool_]


class Columns:
    """The values for the set's rows, and for as many again that writers may add."""

    def __init__(self, data: Dataset) -> None:
        # One draw to a row, so that a row has the same values in a larger or a smaller table.
        draws = np.random.default_rng(3).random((data.rows, 3), np.float32)
        shares = np.repeat(list(TENANTS), list(TENANTS.values()))
        self.tenant = 2 * np.searchsorted(np.cumsum(shares)[:-1], draws[:, 0]).astype(np.int16)
        self.label = np.zeros(data.rows, np.uint8) if data.labels is None else data.labels
        named = CLASS_TAG + self.label.astype(np.int16)
        self.tags = np.column_stack([named, (TAGS ** draws[:, 1:]).astype(np.int16)])

    def fields(self, ids: Ids) -> NDArray[np.void]:
        """The columns in COPY's binary form: each value after its size."""
        number, moment = ">i4,>i4", ">i4,>i8"
        # After the size: the rank, NULL flag, element type, length and origin.
        array = [("head", ">i4", (6,)), ("items", number, (3,))]
        records = np.empty(
            len(ids), [("tenant", number), ("created", moment), ("label", number), ("tags", array)]
        )
        rows = ids % len(self.tenant)
        records["tags"]["head"] = (44, 1, 0, INT4_OID, 3, 1)
        for column, values in (
            (records["tenant"], self.tenant[rows]),
            (records["created"], ids * 10**6),
            (records["label"], self.label[rows]),
            (records["tags"]["items"], self.tags[rows]),
        ):
            column["f0"], column["f1"] = column["f1"].itemsize, values
        return records


@dataclass(frozen=True)
class Condition:
    """SQL with a name in braces for each argument, their types, and the same test in numpy."""

    sql: str
    types: dict[str, str]
    test: Callable[..., Mask]


def _seconds(moment: datetime) -> float:
    return (moment - EPOCH).total_seconds()


def _among(values: NDArray[Any], wanted: list[int]) -> Mask:
    mask: Mask = np.logical_or.reduce([values == each for each in wanted])
    return mask


TENANT = Condition("tenant = {tenant}", {"tenant": "int"}, lambda c, i, n: c.tenant[i] == n)
TENANT_LIST = Condition(
    "tenant = ANY({tenants})", {"tenants": "int[]"}, lambda c, i, n: _among(c.tenant[i], n)
)
LABEL = Condition("label = {label}", {"label": "int"}, lambda c, i, n: c.label[i] == n)
LABEL_LIST = Condition(
    "label = ANY({labels})", {"labels": "int[]"}, lambda c, i, n: _among(c.label[i], n)
)
CREATED = Condition(
    "created BETWEEN {since} AND {until}",
    {"since": "timestamptz", "until": "timestamptz"},
    lambda _, i, since, until: (i >= _seconds(since)) & (i <= _seconds(until)),
)
ANY_TAG = Condition(
    "tags && {tags}",
    {"tags": "int[]"},
    lambda c, i, n: np.asarray(_among(c.tags[i], n).any(axis=1)),
)
ALL_TAGS = Condition(
    "tags @> {tags}",
    {"tags": "int[]"},
    lambda c, i, n: np.logical_and.reduce([(c.tags[i] == tag).any(axis=1) for tag in n]),
)

# A condition, and each query's arguments to it.
Term = tuple[Condition, list[tuple[Any, ...]]]


@dataclass(eq=False)
class Filter:
    """Conditions that must all hold. With none, every row passes."""

    name: str
    columns: Columns
    terms: Sequence[Term] = ()
    truth: Truth = field(init=False)

    @property
    def where(self) -> str:
        return "WHERE " * bool(self.terms) + " AND ".join(each.sql for each, _ in self.terms)

    @property
    def arguments(self) -> dict[str, tuple[str, list[Any]]]:
        """Each argument's type, and its value for each query."""
        return {
            name: (kind, [given[place] for given in values])
            for condition, values in self.terms
            for place, (name, kind) in enumerate(condition.types.items())
        }

    def passes(self, query: int, ids: Ids) -> Mask:
        mask = np.ones(len(ids), bool)
        for condition, values in self.terms:
            mask &= condition.test(self.columns, ids, *values[query])
        return mask

    def alike(self) -> list[list[int]]:
        """The queries, grouped by their arguments, the largest group first."""
        groups: dict[str, list[int]] = {}
        for query, given in enumerate(zip(*(values for _, values in self.terms), strict=True)):
            groups.setdefault(repr(given), []).append(query)
        return sorted(groups.values(), key=len, reverse=True)

    @functools.cached_property
    def share(self) -> float:
        """Of the rows, on average over the queries. In a large table, from a sample."""
        rows = len(self.columns.tenant)
        ids = np.arange(0, rows, max(1, rows // SAMPLE))
        groups = self.alike() or [[0]]
        shares = [self.passes(group[0], ids).mean() for group in groups]
        return float(np.average(shares, weights=[len(group) for group in groups]))


def _classes_by_distance(data: Dataset, labels: NDArray[np.uint8]) -> NDArray[np.int64]:
    """For each query, the classes from the farthest to the nearest, judged by their means."""
    rows, labels = np.asarray(data.base[:SAMPLE]), labels[:SAMPLE]
    classes = np.unique(labels)
    means = np.array([rows[labels == each].mean(axis=0) for each in classes], np.float32)
    order = np.argsort(-np.vstack(list(distance_blocks(data.metric, data.queries, means))))
    return classes[order].astype(np.int64)


def _terms(data: Dataset) -> Iterator[tuple[str, list[Term]]]:
    turns = [query % VALUES for query in range(data.queries.shape[0])]
    firsts = dict(zip(TENANTS, np.cumsum([0, *TENANTS.values()]).tolist(), strict=False))

    def tenant(share: float) -> Term:
        return TENANT, [(2 * (firsts[share] + turn % TENANTS[share]),) for turn in turns]

    def created(share: float) -> Term:
        span = timedelta(seconds=int(share * data.rows))
        return CREATED, [(EPOCH + turn * span, EPOCH + (turn + 1) * span) for turn in turns]

    yield "none", []
    for share in TENANTS:
        yield f"random, = {100 * share:g}%", [tenant(share)]
    yield "no row, =", [(TENANT, [(2 * turn + 1,) for turn in turns])]
    yield "random, range 30%", [created(0.3)]
    yield "random, range 1%", [created(0.009)]
    five = [([2 * (firsts[0.001] + 5 * turn + n) for n in range(5)],) for turn in turns]
    yield "random, list", [(TENANT_LIST, five)]
    yield "random, any tag", [(ANY_TAG, [([20 + turn, 30 + turn],) for turn in turns])]
    yield "random, = and range", [tenant(0.1), created(0.3)]
    if data.labels is None or data.query_labels is None:
        return

    shares = np.bincount(data.labels) / data.rows
    ranked, own = _classes_by_distance(data, data.labels).tolist(), data.query_labels.tolist()
    far = [next(each for each in order if shares[each] >= COMMON) for order in ranked]
    near_term: Term = LABEL, [(each,) for each in own]
    far_term: Term = LABEL, [(each,) for each in far]
    yield "near, =", [near_term]
    yield "far, =", [far_term]
    if rare := set(np.flatnonzero((shares < RARE) & (shares > RARE / 4)).tolist()):
        farthest = [(next(each for each in order if each in rare),) for order in ranked]
        yield "far, = a rare class", [(LABEL, farthest)]
    yield "far, list", [(LABEL_LIST, [(sorted(order[:3]),) for order in ranked])]
    yield "far, all tags", [(ALL_TAGS, [([CLASS_TAG + each, 2],) for each in far])]
    yield "near, = and =", [near_term, tenant(0.1)]
    yield "far, = and range", [far_term, created(0.1)]
    # Each half passes many rows, so no count of one column can tell that none passes both.
    other = [([CLASS_TAG + (each + 1) % len(shares)],) for each in far]
    yield "no row, = and tag", [far_term, (ALL_TAGS, other)]


def filters(data: Dataset, columns: Columns) -> list[Filter]:
    """The filters for this set's queries, with exact answers. The first passes every row."""
    found = [Filter(name, columns, terms) for name, terms in _terms(data)]
    asked = np.frombuffer(repr([(each.where, each.arguments) for each in found]).encode(), np.uint8)
    key = fingerprint(data.base, data.queries, columns.tenant, columns.tags, asked)
    tests = [each.passes for each in found]
    nearest = cached(
        f"truth/{data.metric}-filters-{key}.npy", lambda: nearest_among(data, tests, K)
    )
    for each, answers in zip(found, np.asarray(nearest, np.float64), strict=True):
        each.truth = Truth(data, filtered=(each.passes, answers))
    return found
