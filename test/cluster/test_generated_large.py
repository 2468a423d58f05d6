"""Random queries with other nodes above a search that meets late rows, against no index.

A query for the nearest few may miss rows, but those that it gives are true, in order and not
repeated. Any other gives exactly what it does with no index.
"""

import random
from collections import Counter, namedtuple

import pytest
import scattered
from scattered import NEAR, QUERIES, SOURCES, assert_in_order, assert_same
from scores import SCORES
from unindexed import cursor_rows, database, exact_rows, rows, undone

FILTERS = [
    "id % 2 = 0",
    "id % 9 = {n} % 9",
    "id % 100 = {n}",
    "doc < {n} * 10 + 5",
    "doc IN (SELECT doc FROM docs WHERE owner < 1 + {n} % 20)",
    "{d} > 0.45",
    "random() >= 0",
]
SETTINGS = [
    "SET LOCAL pfo.planner = off",
    "SET LOCAL enable_hashagg = off",
    "SET LOCAL enable_hashjoin = off; SET LOCAL enable_nestloop = off",
    "SET LOCAL work_mem = '64kB'",
]

# Each is ordered by its first column. In `may_miss`, a LIMIT or a threshold lets a search stand in
# for a sort. In `numbers`, the second column counts the rows.
Shape = namedtuple("Shape", "text may_miss numbers", defaults=[False, False])
SHAPES = {
    "rows": Shape("SELECT {score}, id FROM {rows} ORDER BY 1 {way}", may_miss=True),
    "further_key": Shape("SELECT {score}, id FROM {rows} ORDER BY 1 {way}, 2", may_miss=True),
    "subquery": Shape(
        """SELECT * FROM (SELECT {score}, id FROM {rows} ORDER BY 1 {way}) s WHERE id % 5 > 0
        ORDER BY 1 {way}""",
        may_miss=True,
    ),
    "distinct": Shape("SELECT DISTINCT {score} FROM {rows} ORDER BY 1 {way}", may_miss=True),
    "merge_join": Shape(
        "SELECT band, id FROM bands, {rows} AND band = {band} ORDER BY 1 {way}", may_miss=True
    ),
    "numbered": Shape(
        "SELECT {score}, row_number() OVER (ORDER BY {score} {way}) FROM {rows} ORDER BY 1 {way}",
        may_miss=True,
        numbers=True,
    ),
    "best": Shape("SELECT {best}({score}) FROM {rows}"),
    "groups": Shape("SELECT {score}, count(*), min(id) FROM {rows} GROUP BY 1 ORDER BY 1 {way}"),
    "window": Shape(
        "SELECT {score}, count(*) OVER (PARTITION BY {score}) FROM {rows} ORDER BY 1 {way}"
    ),
}

Case = namedtuple("Case", "shape query rises threshold limit run setup")


def generated_case(rng):
    name = rng.choice(list(SHAPES))
    shape, terms = SHAPES[name], scattered.terms(rng.randrange(len(QUERIES)))
    score, rises = rng.choice([("{d}", True), rng.choice(SCORES)])
    distance = terms["s" if name in ("distinct", "groups", "window") else rng.choice("dds")]
    score = score.replace("$2", "2").format(d=distance)
    rises = rises or name == "merge_join"
    where = [
        each.format(n=rng.randrange(100), **terms) for each in rng.sample(FILTERS, rng.randrange(3))
    ]
    threshold = shape.may_miss and rng.random() < 0.3
    if threshold:
        where.append(f"{terms['d']} < {NEAR + 0.1}" if "vec" in distance else f"{distance} < 2.7")
    query = shape.text.format(
        score=score,
        rows=f"{rng.choice(list(SOURCES.values()))} WHERE {' AND '.join(where or ['true'])}",
        way="ASC" if rises else "DESC",
        best="min" if rises else "max",
        band=terms["band"],
    )
    limit = rng.choice([1, 5, 30, 200, None, None])
    setup = "; ".join(each for each in SETTINGS if rng.random() < 0.2)
    return Case(name, query, rises, threshold, limit, rng.choice([rows, cursor_rows]), setup)


def check(db, case):
    """Whether the answer, which must be a valid one, differs from the exact one."""
    shape = SHAPES[case.shape]
    true = exact_rows(db, case.query)
    with undone(db, case.setup):
        found = case.run(db, f"{case.query} LIMIT {case.limit or 'ALL'}")

    assert_in_order(found if case.rises else found[::-1], case)
    if shape.numbers:
        assert_same([row[1] for row in found], range(1, len(found) + 1), case)
        found, true = ([row[:1] for row in each] for each in (found, true))
    false = (Counter(found) - Counter(true)).total()
    assert false == 0, f"rows are false or repeated: {case}"

    keys, exact_keys = ([row[0] for row in each] for each in (found, true[: case.limit]))
    if not (shape.may_miss and (case.limit or case.threshold)):
        assert_same(keys, exact_keys, case)
    elif not case.threshold:
        counts = len(keys), len(exact_keys)
        assert counts[0] == counts[1], case
    return keys != exact_keys


@pytest.fixture(scope="module")
def db(server):
    with database(server, "generated_large") as db:
        scattered.create(db, corners=True)
        yield db


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_search_misleads_no_node_above_it(db, seed):
    rng = random.Random(seed)
    approximate = sum(check(db, generated_case(rng)) for _ in range(120))
    assert approximate >= 5, "too few queries were answered by a search to prove anything"
