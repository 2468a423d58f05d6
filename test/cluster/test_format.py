"""The promise on stored data: files that an earlier build wrote still work.

If a change fails these tests, it breaks users' indexes. See docs/format.md.
"""

import re
import struct
import zipfile

import format_samples
import numpy as np
import psycopg
import pytest
from format_samples import FOLDER, VERSION, file_of
from index_file import CONTENTS, IndexFile, seal
from scipy import sparse
from subjects import FURTHER_KINDS, PGVECTOR_KINDS
from vectors import OPERATORS, Table, column, last_scan, share_found

from tools.harness import wait_until

SAMPLES = sorted(FOLDER.glob("v*/*.zip"))
SEED_OFFSET = CONTENTS + 16
FEW_PROBES = {"fitted": 3, "filtered": 3, "keyed": 200, "sparse": 4}

each_sample = pytest.mark.parametrize(
    "path", SAMPLES, ids=lambda path: f"{path.parent.name}-{path.stem}"
)


class StoredTable(Table):
    """A table that exists already. Its vectors are read from its rows."""

    def __init__(self, conn, name, schema):
        self.conn, self.name, self.index = conn, name, f"{name}_pfo"
        self.type, dims = re.search(r"vec (\w+)\((\d+)\)", schema).groups()
        self.metric = (re.search(r"_(l2|ip)_ops", schema) or [None, "cosine"])[1]
        self.operator = OPERATORS[self.metric]
        self.distance = f"vec {self.operator} %s::{self.type}"
        rows = conn.execute(f"SELECT id, vec::pfosparse::text FROM {name} WHERE vec IS NOT NULL")
        entries = [
            (int(number), row, int(place) - 1)
            for row, text in rows
            for place, number in re.findall(r"(\d+):(-?\d+)", text)
        ]
        numbers, ids, places = np.array(entries).T
        shape = (max(column(conn, f"SELECT id FROM {name}")) + 1, int(dims))
        vectors = sparse.csr_matrix((numbers, (ids, places)), shape, np.float32)
        self.vectors = vectors if self.type == "pfosparse" else vectors.toarray()
        self.queries = self.vectors[np.unique(ids)[::45]]


def put_in_place(cluster, path, index_name, change=None):
    """Puts a sample's files in place of an empty table's and index's. Returns its schema."""
    with zipfile.ZipFile(path) as archive:
        schema = archive.read("schema.sql").decode()
        cluster.value(schema)
        index = file_of(cluster, index_name)
        files = {"table": file_of(cluster, path.stem), "index": index}
        if change:
            # The server's own checksum of a changed page would be wrong.
            cluster.settings.update(ignore_checksum_failure="on")
        cluster.stop()
        for member, file in files.items():
            file.write_bytes(archive.read(member))
    if change:
        change(IndexFile(index))
    cluster.start()
    return schema


def open_sample(make_cluster, path, change=None):
    cluster = make_cluster()
    schema = put_in_place(cluster, path, f"{path.stem}_pfo", change)
    return StoredTable(cluster.connect(), path.stem, schema)


def first_probes(table):
    """The recall of a few probes alone, and the share of the entries that they met."""
    table.conn.execute("SET pfo.first_probes_only = on")
    table.conn.execute(f"SET pfo.probes = {FEW_PROBES[table.name]}")
    shares, met = [], []
    for number, exact in enumerate(table.exact(table.queries)):
        found = table.nearest(table.queries[number])
        shares.append(share_found(found, exact, len(found)) * len(found) / 10)
        met.append(last_scan(table.conn).entries)
    table.conn.execute("RESET ALL")
    return np.mean(shares), np.mean(met) / table.info().entries


def assert_answers(table):
    table.check()
    assert table.recall(table.queries) >= 0.99
    everything = table.nearest(table.queries[0], k=None)
    assert sorted(everything) == column(table.conn, f"SELECT id FROM {table.name} ORDER BY id")


def test_this_version_has_a_sample_of_each_kind():
    assert {path.stem for path in FOLDER.glob(f"v{VERSION}/*.zip")} == set(format_samples.kinds())


@each_sample
def test_a_stored_index_answers_and_takes_writes(make_cluster, path):
    table = open_sample(make_cluster, path)
    info, snapshots = table.info(), table.view("pfo_snapshots")
    assert info.journal_entries > 0 and info.dead_entries > 0 and len(snapshots) == 2
    assert {f"v{snapshot.version}" for snapshot in snapshots} == {path.parent.name}
    kind = {"sparse": "keyed", "filtered": "fitted"}.get(path.stem, path.stem)
    assert {snapshot.kind for snapshot in snapshots} == {kind}
    assert_answers(table)

    # An index this small is usually searched whole, which would hide a changed hash.
    recall, share_met = first_probes(table)
    assert recall >= 0.8 and share_met <= 0.3

    moved = column(table.conn, f"DELETE FROM {table.name} WHERE id % 9 = 1 RETURNING id")
    table.load([row for row in moved if row < format_samples.ROWS])
    assert_answers(table)
    table.conn.execute(f"VACUUM {table.name}")
    table.call("pfo_merge")
    assert (table.info().snapshots, table.info().dead_entries) == (1, 0)
    assert_answers(table)


@pytest.mark.parametrize(
    "kind",
    [*FURTHER_KINDS, *(pytest.param(kind, marks=pytest.mark.pgvector) for kind in PGVECTOR_KINDS)],
    ids=lambda kind: kind.name,
)
@pytest.mark.parametrize("version", range(2, VERSION + 1))
def test_a_stored_index_of_a_further_class(make_cluster, version, kind):
    cluster = make_cluster()
    if kind in PGVECTOR_KINDS:
        cluster.value("CREATE EXTENSION pfo_vector CASCADE")
    put_in_place(cluster, FOLDER / f"v{version}/classes/{kind.name}.zip", kind.index)
    conn = cluster.connect()
    kind.create_function(conn)

    def assert_nearest():
        """Rows come in order only if their sketches are read as they were meant."""
        assert kind.verify(conn) > 300
        conn.execute("SET enable_seqscan = off; SET pfo.planner = off")
        for query in (1, 1005, 2009):
            nearest = [row[-1] for row in conn.execute(f"{kind.ordered(query)} LIMIT 10")]
            assert last_scan(conn).heap_reads < 200
            exact = f"SELECT d FROM ({kind.rows(query)}) every ORDER BY d + 0 LIMIT 10"
            assert nearest == column(conn, exact)
        conn.execute("RESET ALL")

    assert kind.figure(conn, "journal_entries > 0 AND dead_entries > 0")
    assert_nearest()
    kind.insert(conn, 100)
    kind.call(conn, "pfo_merge")
    assert_nearest()


@pytest.mark.parametrize("kind", ["fitted", "keyed", "sparse"])
def test_workers_move_format_1_to_this_one_under_an_open_cursor(make_cluster, kind):
    """Nothing asks for it but ordinary inserts."""
    table = open_sample(make_cluster, FOLDER / f"v1/{kind}.zip")
    conn = table.conn
    conn.execute(f"ALTER INDEX {table.index} SET (flush_rows = 200)")
    ids = column(conn, f"SELECT id FROM {table.name} ORDER BY id")

    def versions():
        return {snapshot.version for snapshot in table.view("pfo_snapshots")}

    with psycopg.connect(conn.info.dsn) as reader:
        reader.execute("SET enable_seqscan = off; SET enable_sort = off; SET pfo.probes = 1")
        ordered = f"SELECT id FROM {table.name} ORDER BY {table.distance}"
        reader.execute(f"DECLARE long CURSOR FOR {ordered}", [table.text(table.queries[0])])
        found = column(reader, "FETCH 20 long")
        assert versions() == {1}
        moved = column(conn, f"DELETE FROM {table.name} WHERE id % 6 = 1 RETURNING id")
        table.load([row for row in moved if row < format_samples.ROWS])
        wait_until(lambda: versions() == {VERSION}, "the workers to merge")
        assert sorted(found + column(reader, "FETCH ALL long")) == ids
    assert_answers(table)


@pytest.mark.parametrize("kind", ["fitted", "keyed"])
def test_the_first_probes_would_show_another_rotation(make_cluster, kind):
    def change_seed(file):
        struct.pack_into("=Q", file.pages[0], SEED_OFFSET, 12345)
        seal(file.pages[0])
        file.save()

    table = open_sample(make_cluster, FOLDER / f"v1/{kind}.zip", change_seed)
    assert first_probes(table)[0] < 0.4


def test_the_script_keeps_the_samples_of_an_existing_version(tmp_path):
    sample = tmp_path / f"v{VERSION}/fitted.zip"
    sample.parent.mkdir()
    sample.write_text("precious")
    with pytest.raises(SystemExit, match="has samples already"):
        format_samples.main(["--folder", str(tmp_path)])
    assert [file.read_text() for file in sample.parent.iterdir()] == ["precious"]
