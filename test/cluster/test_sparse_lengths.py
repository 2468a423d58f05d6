"""Sparse vectors under the distances in which a row's own length counts."""

import numpy as np
import pytest
from scipy import sparse
from vectors import (
    FILLS,
    RECALL,
    ROWS,
    Table,
    ascending,
    documents,
    last_scan,
    settle,
    split,
    unequal,
    without_workers,
)

pytestmark = pytest.mark.parametrize("metric", ["l2", "l1"])


@pytest.mark.parametrize("how", FILLS)
def test_signed_rows_of_unequal_lengths(db, metric, how):
    data = split(unequal(documents(ROWS + 100, signed=True), sigma=0.5))
    items = Table(without_workers(db), data.base, metric).fill(how)
    assert items.recall(data.queries) >= RECALL
    assert items.recall(data.queries[:30], where="id % 10 = 0") >= RECALL
    items.check()


def test_rows_in_the_forest(db, metric):
    data = split(unequal(documents(ROWS + 50), sigma=0.3), 50)
    items = settle(Table(db, data.base, metric).create_index(flush_rows=100_000).load())
    assert items.recall(data.queries) >= RECALL


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_rows_that_share_nothing_come_shortest_first(db, metric, scale):
    base = sparse.vstack([unequal(documents(ROWS)), sparse.csr_matrix((2, 20_000))], "csr")
    base = (base * scale).astype(np.float32)
    base.resize(ROWS + 2, 20_001)
    apart = sparse.csr_matrix(([scale], [20_000], [0, 1]), (1, 20_001), np.float32)
    items = Table(db, base, metric).fill()
    db.execute("INSERT INTO items (id) VALUES (-1)")
    for query in (apart, base[ROWS]):
        assert items.recall(query) == 1
        assert last_scan(db).sketches < ROWS / 20
        ids, found = zip(*items.search(query, None), strict=True)
        assert sorted(ids) == list(range(-1, ROWS + 2))
        assert set(ids[:2]) == {ROWS, ROWS + 1} and ids[-1] == -1
        assert ascending(found[:-1])
    items.check()


def test_more_terms_than_a_sketch_holds_and_one_table(db, metric):
    data = split(documents(63, terms=8000, signed=True), 3)
    items = Table(db, data.base, metric).fill("streamed", tables=1)
    assert items.recall(data.queries) == 1
    assert items.recall(data.base[:3], k=1) == 1
    items.check()
