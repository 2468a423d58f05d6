"""Dense vectors under L1 distance. Their recall is tested with that of the other classes."""

import numpy as np
import pytest
from vectors import Table, ascending, column, plan, topics, unequal, value


@pytest.mark.parametrize(("dims", "bits"), [(1, 8), (65, 8), (65, 4), (16_000, 4)])
def test_a_small_index_is_exact_at_any_size(db, dims, bits):
    """The 300 rows are enough for a centre, so entries lie in both frames."""
    base = unequal(topics(300 if dims < 100 else 40, dims), sigma=0.5) + np.float32(2)
    base[:2] = 0
    base[2] = np.finfo(np.float32).max
    base[3] = 1e-44
    items = Table(db, base, "l1").fill("streamed", fitted="off", sketch_bits=bits)
    db.execute("INSERT INTO items (id) VALUES (-1)")
    for query in base[[0, 2, 7]]:
        ids, found = zip(*items.search(query, None), strict=True)
        assert sorted(ids) == list(range(-1, len(base))) and ids[-1] == -1
        assert ascending(found[:-1])
    assert items.recall(base[4:12]) == 1
    items.check()


@pytest.mark.parametrize("dims", [3, 10])
def test_few_dimensions_and_queries_unlike_the_rows(db, dims):
    rng = np.random.default_rng(0)
    base = np.float32(rng.random((10_000, dims)) * rng.random((10_000, dims)) * (1 + dims // 10))
    items = Table(db, base, "l1").fill("built")
    assert items.recall(np.float32(rng.random((150, dims)))) >= 0.95


def test_a_query_too_small_to_be_sketched(db):
    base = np.float32([[0] * 100, [1.2e-28] * 100])
    items = Table(db, base, "l1").fill("streamed")
    assert [row[0] for row in items.search(np.float32([9e-29] * 100), None)] == [1, 0]


def test_the_operator(db):
    assert value(db, "SELECT '[1,-2,3]'::pfovec <+> '[0,2,3.5]'") == 5.5
    assert value(db, "SELECT '[1,-2,3]'::pfovec <+> ARRAY[0, 2, 3]") == 5
    assert value(db, "SELECT '{1:1,2:-2,7:1}/9'::pfosparse <+> '{2:2,3:0.5}/9'") == 6.5
    assert value(db, "SELECT '[3e38]'::pfovec <+> '[-3e38]'") == pytest.approx(6e38)


@pytest.mark.pgvector
@pytest.mark.parametrize(
    ("name", "casts"),
    [
        ("pfovec", ["vector"]),
        ("vector", ["pfovec", "real[]", "int[]"]),
        ("pfosparse", ["sparsevec"]),
    ],
)
def test_a_query_of_the_other_family_uses_the_index(db, name, casts):
    db.execute(f"""CREATE EXTENSION pfo_vector CASCADE; SET enable_sort = off;
        CREATE TABLE items AS SELECT n, ARRAY[n, 1]::{name}(2) vec FROM generate_series(1, 50) n;
        CREATE INDEX nearest ON items USING pfo (vec {name}_l1_ops)""")
    for cast in casts:
        query = f"SELECT n FROM items ORDER BY vec <+> ARRAY[0, 2]::{cast} LIMIT 3"
        assert "nearest" in plan(db, query)
        assert column(db, query) == [1, 2, 3]
