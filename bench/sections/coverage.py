"""Recall at default settings, for each type under each metric, and for radius queries."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bench.datasets import Dataset, Metric
from bench.search import Row, Search
from bench.session import Session, progress
from bench.subject import Subject
from bench.truth import Truth

CASES: list[tuple[str, Metric]] = [
    ("fashion", "cosine"),
    ("fashion", "l2"),
    ("fashion-unequal", "ip"),
    ("fashion-halves", "cosine"),
    ("text", "cosine"),
    ("questions", "cosine"),
    ("text-means", "cosine"),
    ("text-unequal", "ip"),
    ("glosses", "cosine"),
    ("glosses-unequal", "ip"),
    ("gcide", "cosine"),
    ("gcide-unequal", "ip"),
]
ARRAY_METRICS: list[Metric] = ["cosine", "l2", "ip"]
ARRAY_ROWS = 50_000
WITHIN = {"cosine": "pfo_within", "l2": "pfo_within_l2"}
ROWS_INSIDE = 20


def _cases(session: Session) -> Iterator[tuple[Dataset, bool]]:
    """Each set, and whether its column is a real[]."""
    for name, metric in CASES:
        if name in session.size.recall_sets:
            yield session.dataset(name, metric), False
    for metric in ARRAY_METRICS:
        yield replace(session.patches.head(session.size.rows or ARRAY_ROWS), metric=metric), True


def _radius(subject: Subject, truth: Truth) -> Row:
    # Each radius holds about 20 rows, and stops short of where the known neighbours end.
    between = truth.nearest[:, ROWS_INSIDE - 1 : ROWS_INSIDE + 1].mean(axis=1)
    radii = np.maximum(np.minimum(between, 0.999 * truth.nearest[:, -1]), 0).tolist()
    statement = (
        f"SELECT id FROM items WHERE {WITHIN[subject.data.metric]}(vec, {{query}}, {{radius}})"
    )
    with Search(subject, statement, {"radius": ("float8", radii)}) as search:
        done = search.run_at(None)
    inside = found = outside = 0
    for query, (radius, ids) in enumerate(zip(radii, done.answers, strict=True)):
        wanted, right = int((truth.nearest[query] <= radius).sum()), truth.found(query, ids, radius)
        inside += wanted
        found += min(right, wanted)
        outside += len(ids) - right
    return {"radius recall": found / inside, "outside": outside, "radius ms": done.mean}


def _measure(subject: Subject, truth: Truth, how: str) -> Row:
    data = subject.data
    with Search(subject) as search:
        done = search.run_at(None)
    return {
        "vectors": data.name,
        "type": subject.type,
        "metric": data.metric,
        "index": how,
        **truth.score(done.answers),
        "ms": done.mean,
        "plan forced": search.forced or None,
        **(_radius(subject, truth) if data.metric in WITHIN else {}),
    }


def recall(session: Session) -> list[Row]:
    """Default settings, on an index that was streamed into from empty and on one that was built."""
    rows = []
    for data, arrays in _cases(session):
        progress(f"recall: {data.name}, {data.metric}")
        truth = Truth(data)
        with session.subject(data, arrays=arrays) as subject:
            subject.build()
            subject.load()
            subject.settle()
            subject.connection.execute("ANALYZE items")
            rows.append(_measure(subject, truth, "streamed"))
            subject.build()
            rows.append(_measure(subject, truth, "built"))
    return rows
