"""Random conditions on random values: a scan read to its end gives a sequential scan's rows."""

import pytest
from conditions import ZONES, Draws, colliding_texts
from points import LONG_JOURNAL, QUIET
from psycopg import sql
from subjects import NEVER, Subject
from vectors import last_scan, plan, value

from tools.harness import wait_until

ROWS = 500

VECTORS = {
    "fitted": Subject("things", dims=8, options="fitted = on"),
    "keyed": Subject("things", dims=8, options="fitted = off, tables = 3"),
    "sparse": Subject("things", dims=40, type="pfosparse", options="tables = 4"),
}


@pytest.fixture(scope="module")
def collisions(server):
    with server.connect() as conn:
        return colliding_texts(conn)


def create(conn, draws, subject):
    subject.create_function(conn)
    vector = f"{subject.type}({subject.dims}) GENERATED ALWAYS AS (things_vec(id)) STORED"
    draws.create_table(conn, "things", vector)


def create_index(conn, draws, subject):
    conn.execute(f"""CREATE INDEX things_idx ON things
        USING pfo (vec, {", ".join(each.name for each in draws.columns)})
        WITH ({subject.options}, flush_rows = {NEVER})""")


class Examiner:
    """Asks one connection through the index, and another without it."""

    def __init__(self, draws, indexed, plain):
        self.draws, self.indexed, self.plain = draws, indexed, plain
        self.rows_found = 0
        indexed.execute("SET enable_seqscan = off; SET enable_sort = off")
        indexed.execute("SET plan_cache_mode = force_generic_plan")
        plain.execute("SET enable_indexscan = off; SET enable_indexonlyscan = off")

    def ids(self, condition, operands):
        where = condition.text.format(*operands)
        return f"ARRAY(SELECT id FROM things WHERE {where} ORDER BY vec <~> things_vec(1))"

    def typed(self, kinds):
        quoted = [sql.quote(self.draws.value(kind)) for kind in kinds]
        return [f"{text}::{kind}" for text, kind in zip(quoted, kinds, strict=True)]

    def compare(self, query, params=None):
        found, expected = (
            [sorted(ids) for (ids,) in conn.execute(query, params, prepare=params is not None)]
            for conn in (self.indexed, self.plain)
        )
        assert found == expected, (query, params, value(self.plain, "SHOW TimeZone"))
        self.rows_found += len(found[0])
        return len(found[0])

    def with_constants(self, condition):
        query = f"SELECT {self.ids(condition, self.typed(condition.types))}"
        return query, self.compare(query)

    def with_parameters(self, condition):
        operands = [f"%s::{kind}" for kind in condition.types]
        values = [self.draws.value(kind) for kind in condition.types]
        self.compare(f"SELECT {self.ids(condition, operands)}", values)

    def with_outer_rows(self, condition):
        rows = ", ".join(f"({', '.join(['0', *self.typed(condition.types)])})" for _ in range(3))
        operands = [f"o.column{place + 2}" for place in range(len(condition.types))]
        self.compare(f"SELECT {self.ids(condition, operands)} FROM (VALUES {rows}) o")

    def vary(self):
        zone, probes = self.draws.random.choice(ZONES), self.draws.random.choice([0, 0, 2])
        for conn in (self.indexed, self.plain):
            conn.execute(f"SET TimeZone = '{zone}'; SET pfo.probes = {probes}")

    def examine(self, count):
        ways = [self.with_constants, self.with_parameters, self.with_outer_rows]
        for number in range(count):
            self.vary()
            ways[number % 3](self.draws.compound())
        assert self.rows_found > 20 * count
        self.indexed.execute("SELECT pfo_check('things_idx')")


def test_each_column_serves_its_conditions(db, connect, collisions):
    """And where keys are exact, no other row is read."""
    draws = Draws("columns", collisions)
    create(db, draws, VECTORS["fitted"])
    draws.load(db, "things", ROWS)
    create_index(db, draws, VECTORS["fitted"])
    examiner = Examiner(draws, db, connect())
    for column in draws.columns:
        skipped = 0
        for _ in range(150 if column.type in ("date", "timestamp") and not column.array else 25):
            examiner.vary()
            condition = draws.simple(column)
            query, count = examiner.with_constants(condition)
            if "Index Cond" in plan(db, query):
                reads = last_scan(db).heap_reads
                assert reads == count or not condition.exact, query
                skipped += ROWS - reads
        assert skipped > ROWS, column


@pytest.mark.parametrize("kind", VECTORS)
def test_journal_snapshots_and_merges(db, connect, collisions, kind):
    draws, subject = Draws(kind, collisions), VECTORS[kind]
    create(db, draws, subject)
    create_index(db, draws, subject)
    examiner = Examiner(draws, db, connect())
    draws.load(db, "things", ROWS // 2)
    examiner.examine(30)
    for _ in range(2):
        subject.call(db, "pfo_flush")
        draws.load(db, "things", ROWS // 4)
    db.execute("UPDATE things SET a_int4 = id, doc = doc -> 'a' WHERE id % 7 = 0")
    db.execute("DELETE FROM things WHERE id % 11 = 0")
    db.execute("VACUUM things")
    examiner.examine(60)
    subject.call(db, "pfo_merge")
    assert subject.figure(db, "journal_entries") == 0
    examiner.examine(60)


@pytest.mark.parametrize("kind", ["fitted", pytest.param("sparse", marks=pytest.mark.slow)])
def test_forest(db, connect, collisions, kind):
    draws, subject = Draws(f"forest/{kind}", collisions), VECTORS[kind]
    create(db, draws, subject)
    create_index(db, draws, subject)
    draws.load(db, "things", LONG_JOURNAL)

    def grown():
        db.execute("SELECT FROM things ORDER BY vec <~> things_vec(1) LIMIT 1")
        return subject.figure(db, "forest_entries > 0.8 * journal_entries")

    examiner = Examiner(draws, db, connect())
    wait_until(grown, "the forest to grow")
    examiner.examine(45)


@pytest.mark.slow
def test_standby(make_cluster, collisions):
    draws, subject = Draws("standby", collisions), VECTORS["fitted"]
    primary = make_cluster(QUIET)
    conn = primary.connect()
    create(conn, draws, subject)
    draws.load(conn, "things", ROWS // 2)
    standby = primary.standby()
    create_index(conn, draws, subject)
    draws.load(conn, "things", ROWS // 4)
    subject.call(conn, "pfo_merge")
    draws.load(conn, "things", ROWS // 4)
    standby.catch_up(primary)
    Examiner(draws, standby.connect(), standby.connect()).examine(60)
