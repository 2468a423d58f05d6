"""Makes the stored samples of this format version, which test_format.py opens.

A sample holds an index's file and its table's, as pg_upgrade would carry them to a new
server. So it pins the layout of the vector types too, and depends on no generator.
"""

import argparse
import re
import sys
import zipfile
from pathlib import Path

import numpy as np
from subjects import COLUMNS, FURTHER_KINDS, PGVECTOR_KINDS
from vectors import Table, documents, topics

from tools.harness import ROOT, Sandbox

FOLDER = ROOT / "test/formats"
VERSION = int(re.search(r"PFO_FORMAT_VERSION (\d+)", (ROOT / "src/pages/format.h").read_text())[1])

# Rows that come with the build, by a flush, and last, to stay in the journal.
BUILT, FLUSHED, JOURNAL = 1200, 100, 100
ROWS = BUILT + FLUSHED + JOURNAL

# One of each way to make a key: in order, by hash, and as a set of hashes.
FILTER_COLUMNS = """, note, id, (id / 7.0), (id::float8), (id::text), (ARRAY[id % 3, id % 5]),
    (('{"n": ' || id % 4 || '}')::jsonb)"""


def kinds():
    """Each sample's vectors, metric and options. Whole numbers compress well."""
    terms = documents(ROWS, dims=2000, terms=8, signed=True)
    terms.data = np.round(terms.data * 4)
    terms.eliminate_zeros()
    return {
        "fitted": (np.round(topics(ROWS, 72) * 8), "cosine", {"sketch_bits": 4, "seed": 7}),
        "keyed": (np.round(topics(ROWS, 16) * 8), "l2", {"fitted": "off", "tables": 4}),
        "filtered": (np.round(topics(ROWS, 16) * 8), "cosine", {"columns": FILTER_COLUMNS}),
        "sparse": (terms, "ip", {}),
    }


def add_odd_rows(table, first_id):
    zero = table.text(table.vectors[0] * 0)
    insert = f"INSERT INTO {table.name} VALUES (%s, NULL), (%s, %s)"
    table.conn.execute(insert, [first_id, first_id + 1, zero])


def fill(conn, name, vectors, metric, options):
    """Leaves two snapshots with dead entries, a journal, and entries of deleted rows."""
    table = Table(conn, vectors, metric, name=name)
    # Pages with no WAL position and no live transaction id suit any cluster.
    conn.execute(f"ALTER TABLE {name} SET UNLOGGED")
    table.load(range(BUILT))
    add_odd_rows(table, ROWS)
    table.create_index(**options).load(range(BUILT, BUILT + FLUSHED))
    conn.execute(f"DELETE FROM {name} WHERE id % 20 = 7")
    conn.execute(f"VACUUM (INDEX_CLEANUP on) {name}")
    table.load(range(BUILT + FLUSHED, ROWS))
    add_odd_rows(table, ROWS + 2)
    conn.execute(f"DELETE FROM {name} WHERE id % 50 = 9")
    conn.execute(f"VACUUM (FREEZE, INDEX_CLEANUP off) {name}")
    table.check()
    return table


def file_of(cluster, relation):
    return cluster.data / cluster.value("SELECT pg_relation_filepath(%s)", [relation])


def write_sample(cluster, name, vectors, metric, options, path):
    table = fill(cluster.connect(), name, vectors, metric, options)
    write_files(cluster, table, f"id int, vec {table.type}({vectors.shape[1]}), note int", path)


def write_class_sample(cluster, kind, path):
    """For a class whose entries differ from those of the samples above."""
    conn = cluster.connect()
    kind.create(conn, persistence="UNLOGGED").pile_up(conn, [400, 30])
    conn.execute(f"DELETE FROM {kind.name} WHERE n % 20 = 7")
    conn.execute(f"VACUUM (INDEX_CLEANUP on) {kind.name}")
    kind.insert(conn, 30)
    conn.execute(f"VACUUM (FREEZE, INDEX_CLEANUP off) {kind.name}")
    write_files(cluster, kind, f"{COLUMNS}, vec {kind.sized}", path)


def write_files(cluster, table, columns, path):
    schema = (
        f"CREATE TABLE {table.name} ({columns}) WITH (autovacuum_enabled = off);\n"
        f"{cluster.value('SELECT pg_get_indexdef(%s::regclass)', [table.index])};\n"
    )
    files = {"table": file_of(cluster, table.name), "index": file_of(cluster, table.index)}
    cluster.stop()
    path.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_LZMA) as archive:
        archive.writestr("schema.sql", schema)
        for member, file in files.items():
            archive.writestr(member, file.read_bytes())
    cluster.start()
    print(path)


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="make format-samples", description=__doc__)
    parser.add_argument("--force", action="store_true", help="replace this version's samples")
    parser.add_argument("--folder", type=Path, default=FOLDER)
    arguments = parser.parse_args(arguments)
    folder = arguments.folder / f"v{VERSION}"
    if any(folder.glob("*")) and not arguments.force:
        sys.exit(
            f"{folder} has samples already. If the format has changed, raise PFO_FORMAT_VERSION."
            " Use --force only while no release has written this version."
        )
    with Sandbox("test") as sandbox, sandbox.cluster({"pfo.max_workers": 0}) as cluster:
        cluster.value("CREATE EXTENSION pfo_vector CASCADE")
        for name, kind in kinds().items():
            write_sample(cluster, name, *kind, folder / f"{name}.zip")
        for kind in (*FURTHER_KINDS, *PGVECTOR_KINDS):
            write_class_sample(cluster, kind, folder / f"classes/{kind.name}.zip")


if __name__ == "__main__":
    main()
