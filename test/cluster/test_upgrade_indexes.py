"""Every kind of index, written by a release up to a crash, and then served by today's build."""

from dataclasses import dataclass

import pytest
import releases
from points import LONG_JOURNAL, QUIET, grow_forest, unplanned_problems
from subjects import COLUMNS, FILTER_COLUMNS, NEVER, Subject
from vectors import METRICS, PGVECTOR_TYPES, column, records, value


@dataclass(frozen=True)
class Kind(Subject):
    """`type` is that of the indexed value. Over a `stored` type, the index is on a cast."""

    stored: str = ""
    fitted: bool = True
    unlogged: bool = False
    partitioned: bool = False
    built: int = 300
    journal: int = 60
    since: str = "0.1.0"

    @property
    def operator(self):
        theirs = self.type in PGVECTOR_TYPES and self.metric == "cosine"
        return "<=>" if theirs else super().operator

    @property
    def key(self):
        return f"(vec::{self.type}({self.dims}))" if self.stored else "vec"

    def rows(self, query=1):
        distance = f"{self.key} {self.operator} (SELECT {self.name}_vec({query})::{self.type})"
        return f"SELECT id, n, note, {distance} AS d FROM {self.name} WHERE {self.predicate}"

    def create_table(self, conn):
        stored = self.stored or self.type
        element = "hashint8(n::int8 * 16384 + i) / 1e9::float8"
        through = "pfovec"
        if "sparse" in stored:
            element = f"CASE WHEN hashint4(n + i * 7919) % 3 = 0 THEN {element} ELSE 0 END"
            through = "pfosparse"
        conn.execute(f"""
            CREATE FUNCTION {self.name}_vec(n int) RETURNS {stored} IMMUTABLE
            RETURN CASE WHEN n % 53 <> 0 THEN ARRAY(
                SELECT CASE WHEN n % 59 = 0 THEN 0 ELSE {element} END
                FROM generate_series(1, {self.dims}) i)::{through}::{stored} END;
            CREATE {"UNLOGGED" * self.unlogged} TABLE {self.name} ({COLUMNS}, vec {stored})
            {"PARTITION BY HASH (n)" * self.partitioned}""")
        for part in range(2 * self.partitioned):
            conn.execute(f"""CREATE TABLE {self.name}_{part} PARTITION OF {self.name}
                FOR VALUES WITH (MODULUS 2, REMAINDER {part})""")

    def create_index(self, how=""):
        opclass = f"{self.type.replace('real[]', 'pfoarray')}_{self.metric}_ops"
        options = f"flush_rows = {NEVER}" + ("" if self.fitted else ", fitted = off")
        columns = ", ".join([f"{self.key} {opclass}", *FILTER_COLUMNS * self.filtered])
        return f"""CREATE INDEX {how} {self.index} ON {self.name} USING pfo ({columns})
            WITH ({options}) WHERE {self.predicate}"""

    def recall(self, conn, queries=range(1, 11)):
        hits = 0
        for query in queries:
            with conn.transaction():
                exact = sorted(
                    d for *_, d in self.heap_rows(conn, query) if d is not None and d == d
                )
                found = conn.execute(f"{self.ordered(query)} LIMIT 10").fetchall()
                hits += sum(d <= exact[9] for *_, d in found)
        return hits / (10 * len(queries))


def each_class(*types):
    return [
        Kind(f"{kind.strip('[]')}_{metric}", type=kind, metric=metric)
        for kind in types
        for metric in METRICS
        if not ("sparse" in kind and metric == "l2")
    ]


# Too large to be searched whole, so their scans rely on the stored directories and probes.
LARGE = [
    Kind("large_fitted", dims=8, built=4500, journal=LONG_JOURNAL),
    Kind("large_keyed", dims=8, built=4500, journal=LONG_JOURNAL, fitted=False),
]
OURS = [
    *each_class("pfovec", "pfosparse", "real[]"),
    *(Kind(f"keyed_{metric}", metric=metric, fitted=False) for metric in METRICS),
    *LARGE,
    Kind("four_bits", dims=130, built=150),
    Kind("expression", stored="real[]"),
    Kind("partial", predicate="n % 3 = 0"),
    Kind("partitioned", partitioned=True),
    Kind("begun_empty", built=0),
    Kind("unlogged_table", unlogged=True),
    Kind("filtered", filtered=True, since="0.2.0"),
    Kind("dense_l1", metric="l1", since="0.2.0"),
    Kind("sparse_l2", type="pfosparse", metric="l2", filtered=True, since="0.2.0"),
]


def fill(conn, kinds):
    """Leaves snapshots, dead entries and a journal, some on disk and some only in the WAL."""
    for kind in kinds:
        kind.create_table(conn)
        kind.insert(conn, kind.built)
        conn.execute(kind.create_index())
        # So few that VACUUM does not merge them in, and drop the dead.
        kind.insert(conn, 15)
        conn.execute(f"DELETE FROM {kind.name} WHERE n % 13 = 0")
        conn.execute(f"VACUUM (INDEX_CLEANUP on) {kind.name}")
    conn.execute("CHECKPOINT")
    for kind in kinds:
        kind.insert(conn, 40)
        kind.call(conn, "pfo_flush")
        kind.insert(conn, kind.journal)
    assert value(conn, "SELECT min(snapshots) > 1 AND min(journal_entries) > 0 FROM pfo_indexes")
    assert value(conn, "SELECT min(dead_entries) FROM pfo_indexes") > 0


def views(conn):
    """The rows of each view, for the indexes that outlast a crash."""
    logged = "index IN (SELECT oid FROM pg_class WHERE relpersistence = 'p')"
    return {
        view: records(conn, f"SELECT * FROM {view} WHERE {logged} ORDER BY 1, 2")
        for view in ("pfo_indexes", "pfo_snapshots", "pfo_actors")
    }


def write(conn, kind):
    kind.insert(conn, 100)
    conn.execute(f"UPDATE {kind.name} SET vec = {kind.name}_vec(-n) WHERE n % 29 = 1")
    conn.execute(f"DELETE FROM {kind.name} WHERE id = (SELECT min(id) FROM {kind.name})")


def assert_answers(conn, kind):
    assert kind.verify(conn) > 0
    assert kind.recall(conn) >= 0.9, kind.name


@releases.each_release
@pytest.mark.parametrize(
    ("extension", "kinds"),
    [
        pytest.param("pfo", OURS, id="pfo"),
        pytest.param(
            "pfo_vector", each_class(*PGVECTOR_TYPES), id="pfo_vector", marks=pytest.mark.pgvector
        ),
    ],
)
def test_indexes_outlast_a_crash_and_an_upgrade(sandbox, make_cluster, release, extension, kinds):
    kinds = [kind for kind in kinds if kind.since <= release]
    with releases.installed(release, sandbox):
        cluster = make_cluster(QUIET, extension=False)
        conn = cluster.connect()
        conn.execute(f"CREATE EXTENSION {extension} CASCADE")
        fill(conn, kinds)
        counts = {kind: 0 if kind.unlogged else kind.verify(conn) for kind in kinds}
        shown = views(conn)
        cluster.crash()

    conn = cluster.start().connect()
    assert "redo starts" in cluster.log()
    old = f"SELECT extname FROM pg_extension WHERE extname ^@ 'pfo' AND extversion = '{release}'"
    assert extension in column(conn, old)
    assert views(conn) == shown
    for kind in kinds:
        assert kind.verify(conn) == counts[kind]
        write(conn, kind)
        assert_answers(conn, kind)

    shown = views(conn)
    for name in sorted(column(conn, old)):
        conn.execute(f"ALTER EXTENSION {name} UPDATE")
    assert column(conn, old) == []
    for view, rows in views(conn).items():
        assert [row[: len(shown[view][0])] for row in rows] == shown[view]

    # Until here, each index still has the journal and the snapshots that the release wrote.
    cluster.configure({"pfo.max_workers": 2})
    for kind in kinds:
        if kind in LARGE:
            grow_forest(conn, kind)
        assert_answers(conn, kind)
        write(conn, kind)
        conn.execute(f"VACUUM (INDEX_CLEANUP on) {kind.name}")
        kind.verify(conn)
        kind.call(conn, "pfo_merge")
        assert_answers(conn, kind)
    assert unplanned_problems(cluster) == []
