"""Bit strings, by pgvector's Hamming and Jaccard distances."""

import numpy as np
import psycopg
import pytest
from vectors import (
    FILLS,
    RECALL,
    ROWS,
    Table,
    ascending,
    last_scan,
    split,
    topics,
    without_workers,
)

pytestmark = [pytest.mark.pgvector, pytest.mark.parametrize("metric", ["hamming", "jaccard"])]


@pytest.fixture(autouse=True)
def extension(db):
    db.execute("CREATE EXTENSION pfo_vector CASCADE")


def signs(rows, dims):
    return (topics(rows, dims) > 0).astype(np.float32)


@pytest.mark.parametrize("how", FILLS)
@pytest.mark.parametrize("dims", [52, 1100])
def test_recall_reads_and_size(db, metric, dims, how):
    data = split(signs(ROWS + 50, dims), 50)
    items = Table(without_workers(db), data.base, metric, type="bit").fill(how)
    assert items.recall(data.queries) >= RECALL
    assert last_scan(db).heap_reads <= 12
    assert last_scan(db).entries < ROWS / 2
    assert items.recall(data.queries, where="id % 7 = 0") >= RECALL
    assert items.call("pfo_recall", 10, 50) >= RECALL
    items.check()
    if how == "built":
        assert items.info().total_bytes < ROWS * (1.25 * dims / 8 + 20)


@pytest.mark.parametrize("dims", [1, 63, 64, 65, 64_000])
def test_a_small_index_is_exact_at_any_length(db, metric, dims):
    base = signs(150, dims)
    base[:3] = 0
    items = Table(db, base, metric, type="bit", sized=False)
    items.fill("streamed", fitted="off", sketch_bits=4)
    db.execute("INSERT INTO items (id) VALUES (-1)")
    for query in base[[0, 7]]:
        ids, found = zip(*items.search(query, None), strict=True)
        assert sorted(ids) == list(range(-1, 150)) and ids[-1] == -1
        assert ascending(found[:-1])
    assert items.recall(base[:9]) == 1
    items.check()


def test_lengths_that_an_index_cannot_take(db, metric):
    create = f"CREATE INDEX ON items USING pfo ({{}} bit_{metric}_ops)"
    db.execute("CREATE TABLE items (long bit(64001), free varbit)")
    with pytest.raises(psycopg.errors.ProgramLimitExceeded, match="1 to 64000 bits, not 64001"):
        db.execute(create.format("long"))
    db.execute(create.format("free"))
    with pytest.raises(psycopg.DataError, match="1 to 64000 bits, not 0"):
        db.execute("INSERT INTO items (free) VALUES ('')")
    db.execute("INSERT INTO items (free) VALUES ('101')")
    with pytest.raises(psycopg.DataError, match="has 4 dimensions, but index"):
        db.execute("INSERT INTO items (free) VALUES ('1010')")
