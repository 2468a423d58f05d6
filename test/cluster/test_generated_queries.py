"""Random queries of every shape that the plan node takes, against the plan with no index.

The tables are small enough to be searched whole, so the answers must be the same.
"""

import math
import random
from collections import Counter

import numpy as np
import pytest
from scores import SCORES
from vectors import Table, column, literal, plan, topics, without_workers

ROWS = 1500
VECTORS = topics(ROWS, 8)

FILTERS = [
    "tenant = {n}",
    "tenant BETWEEN {n} AND {n} + 30",
    "tenant = ANY (ARRAY[{n}, 7, $3])",
    "tenant = $3 OR tenant IS NULL",
    "$3 < 20 OR tenant = $3",
    "tenant BETWEEN {n} AND {n} + 4 AND span @> {n} AND tags && ARRAY[1, 2]",
    "t.id = {n}",
    "t.id > {n} * 20",
    "note = {n} % 7",
    "note IS NULL",
    "note % 2 = 0",
    "tags && ARRAY[{n} % 11]",
    "tags @> ARRAY[$3 % 11] OR t.id < 9",
    "span @> {n}",
    "place < {n} * 10",
    "md5(t.id::text) < '01'",
    "md5(t.id::text) = ''",
    "t.vec IS NOT NULL",
    "t.id IN (SELECT n * {n} FROM generate_series(1, 90) n) OR note = 1",
    "(SELECT count(*) FROM generate_series(1, note)) = 2",
    "random() >= 0",
    "({d}) > 0.2",
]
FURTHER_KEYS = ["t.id", "t.id DESC", "note DESC NULLS LAST, t.id", "md5(t.id::text)"]
SOURCES = {
    "plain": ("{table} t", "$1"),
    "view": ("(SELECT * FROM {table}) t", "$1"),
    "subquery": ("{table} t", "(SELECT vec FROM probes WHERE id = $3)"),
    "joined": ("{table} t JOIN probes p ON p.id = $3 AND t.id <> p.id", "p.vec"),
    "first": ("{table} t, (SELECT vec FROM probes WHERE id >= $3 ORDER BY id LIMIT 1) p", "p.vec"),
    "many": ("{table} t JOIN probes p ON p.id = t.tenant % 40", "$1"),
}
REASONS = [
    "no other way was cheaper",
    "among the many rows that other indexes found",
    "among the rows that passed the filter",
    "other indexes found few rows",
    "few rows passed the filter",
    "the search had cost as much as a sort",
    "these values leave the index no rows to skip",
]
ZERO = np.zeros(8)


@pytest.fixture(scope="module", autouse=True)
def role(server):
    server.value("CREATE ROLE tenant_reader")


@pytest.fixture
def tables(db):
    """With NULLs, zero vectors, repeats, heap-only updates and dead rows, in every tier."""
    Table(without_workers(db), VECTORS, name="source").load()
    db.execute(f"""
        UPDATE source SET vec = NULL WHERE id % 97 = 3;
        UPDATE source SET vec = '{literal(ZERO)}' WHERE id % 89 = 5;
        UPDATE source SET vec = '{literal(VECTORS[1])}' WHERE id % 83 = 1;
        CREATE TABLE probes AS SELECT id, vec FROM source WHERE id < 60;
        ALTER TABLE probes ADD PRIMARY KEY (id);
        CREATE VIEW wanted AS SELECT id, vec, nullif(id % 7, 6) AS note,
            nullif(id % 60, 59) AS tenant, ARRAY[id % 11, id % 13] AS tags,
            int4range(id % 50, id % 50 + 3) AS span, id AS place, 0 AS spare FROM source;
        CREATE TABLE bare (LIKE wanted) WITH (fillfactor = 70);
        CREATE TABLE columns (LIKE wanted) WITH (fillfactor = 70);
        CREATE TABLE parts (LIKE wanted) PARTITION BY RANGE (id);
        CREATE TABLE part1 PARTITION OF parts FOR VALUES FROM (0) TO (700);
        CREATE TABLE part2 PARTITION OF parts DEFAULT""")
    for table, columns in (("bare", "vec"), ("columns", "vec, tenant, tags"), ("parts", "vec")):
        db.execute(f"""
            INSERT INTO {table} SELECT * FROM wanted WHERE id % 3 > 0 ORDER BY id;
            CREATE INDEX ON {table} USING pfo ({columns});
            CREATE INDEX ON {table} (id);
            CREATE INDEX ON {table} (tenant);
            CREATE INDEX ON {table} USING gin (tags);
            CREATE INDEX ON {table} USING gist (span);
            CREATE INDEX ON {table} USING brin (place) WITH (pages_per_range = 1);
            INSERT INTO {table} SELECT * FROM wanted WHERE id % 3 = 0;
            UPDATE {table} SET spare = 1 WHERE id % 5 = 0;
            DELETE FROM {table} WHERE id % 17 = 9;
            ANALYZE {table};
            ALTER TABLE {table} ENABLE ROW LEVEL SECURITY;
            CREATE POLICY some_rows ON {table}
                USING (id % 4 > 0 OR id IN (SELECT id FROM probes));
            GRANT SELECT, UPDATE ON {table}, probes TO tenant_reader""")


def bound(rng, distance, query):
    if rng.random() < 0.2:
        return f"pfo_within(t.vec, {query}, {rng.choice([0, 0.1, 0.5])})"
    score, rises = rng.choice(SCORES)
    limit = score.format(d=f"{rng.choice([0, 0.05, 0.3, 1.5])}::float8")
    score = score.format(d=distance)
    less = rng.choice(["<", "<="])
    near_side = rng.random() < 0.85
    small, large = (score, limit) if rises == near_side else (limit, score)
    return rng.choice([f"{small} {less} {large}", f"{large} {less.replace('<', '>')} {small}"])


def statement(rng):
    """A query whose rows are the keys that it is sorted by."""
    table = rng.choice(["bare", "bare", "columns", "parts"])
    source, query = SOURCES[rng.choice(["plain", "plain", *SOURCES])]
    lateral = query == "$1" and rng.random() < 0.15
    query = "o.vec" if lateral else query
    distance = rng.choice([f"t.vec <~> {query}", f"{query} <~> t.vec"])
    score, rises = rng.choice(SCORES)
    score = score.format(d=distance)
    where = [
        each.format(n=rng.randrange(60), d=distance)
        for each in rng.sample(FILTERS, rng.choice([0, 1, 1, 2]))
    ]
    where += [bound(rng, distance, query)] * (rng.random() < 0.35)
    where += ["t.tenant <> o.id"] * lateral
    order = f"{score} {'ASC' if rises else 'DESC'}"
    order += rng.choice(["", "", " NULLS FIRST", " NULLS LAST"])
    further = rng.random() < 0.5
    text = (
        f"SELECT {score}{', t.id' * further} FROM {source.format(table=table)}"
        f" WHERE ({') AND ('.join(where or ['true'])})"
        f" ORDER BY {order}{f', {rng.choice(FURTHER_KEYS)}' * further}"
        f" LIMIT {rng.choice([1, 10, 10, 50, 2000, 'ALL', '$3'])} OFFSET {rng.choice([0, 0, 7])}"
        f"{' FOR UPDATE OF t' * (rng.random() < 0.1)}"
    )
    if lateral:
        return f"SELECT o.id, ARRAY(SELECT n::text FROM ({text}) n) FROM probes o WHERE o.id < 7"
    return text


def arguments(rng):
    vector = rng.choice([f"'{literal(rng.choice(VECTORS))}'"] * 12 + [f"'{literal(ZERO)}'", "NULL"])
    number = rng.choice(["1", "0.5", "3", "2", "-1", "0", "NULL", "'NaN'"])
    return f"{vector}, {number}, {rng.randrange(60)}"


def answer(db, run):
    """NaN equals itself, and -0 equals 0."""
    return [
        tuple("NaN" if isinstance(x, float) and math.isnan(x) else repr(x or 0) for x in row)
        + tuple(x is None for x in row)
        for row in db.execute(run)
    ]


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))]
)
def test_the_plan_node_changes_no_answer(db, tables, seed):
    rng = random.Random(seed)
    reasons, joins = Counter(), 0
    db.prepare_threshold = None
    db.execute("SET statement_timeout = '20s'")
    for _ in range(250):
        text = statement(rng)
        mode = rng.choice(["force_custom_plan", "force_generic_plan"])
        role = rng.choice(["NONE", "NONE", "tenant_reader"])
        memory = rng.choice(["64kB", "4MB"])
        db.execute(f"SET plan_cache_mode = {mode}; SET ROLE {role}; SET work_mem = '{memory}'")
        db.execute(f"SET enable_sort = {rng.random() < 0.75}; DEALLOCATE ALL")
        for name in ("fast", "exact"):
            db.execute(f"PREPARE {name}(pfovec, float8, int) AS {text}")
        for _ in range(2):
            values = arguments(rng)
            db.execute("SET enable_indexscan = off")
            assert "Custom Scan" not in plan(db, f"EXECUTE exact({values})")
            wanted = answer(db, f"EXECUTE exact({values})")
            db.execute("RESET enable_indexscan")
            assert answer(db, f"EXECUTE fast({values})") == wanted, (text, values, mode, role)
        # The method is shown only to a user who may see all rows.
        db.execute("RESET ROLE")
        shown = "\n".join(column(db, f"EXPLAIN (ANALYZE) EXECUTE fast({values})"))
        reasons.update(reason for reason in REASONS if reason in shown)
        joins += "Custom Scan" in shown and "p.vec" in text
    assert joins > 10
    assert set(reasons) == set(REASONS), reasons
    assert reasons.total() > 150
