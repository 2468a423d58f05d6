"""Search a folder of text files by meaning and by words at once, with psycopg.

    pip install "psycopg[binary]" numpy onnxruntime tokenizers huggingface_hub
    python search_text.py index ~/notes
    python search_text.py search "how do I undo a commit?"

It connects as PGHOST, PGDATABASE and libpq's other variables say. The first run
downloads all-MiniLM-L6-v2, a model from Sentence Transformers.
"""

import argparse
import codecs
import io
import os
import re
import struct
import sys
import textwrap
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
import psycopg
from huggingface_hub import hf_hub_download
from numpy.typing import NDArray
from psycopg.adapt import Dumper
from psycopg.pq import Format
from psycopg.types import TypeInfo
from tokenizers import Tokenizer

MODEL = "Xenova/all-MiniLM-L6-v2"
MOST_TOKENS = 256
PASSAGE_CHARACTERS = 800

SCHEMA = """
CREATE EXTENSION IF NOT EXISTS pfo;
CREATE TABLE IF NOT EXISTS passages (folder bytea, file text, body text, vec pfovec(384));
ALTER TABLE passages ALTER vec SET STORAGE main;
CREATE INDEX IF NOT EXISTS passages_vec ON passages USING pfo (vec);
CREATE INDEX IF NOT EXISTS passages_words ON passages USING gin (to_tsvector('english', body));
"""

# Reciprocal rank fusion: a passage scores by its place in each of two lists.
SEARCH = """
WITH by_meaning AS (
    SELECT ctid, file, body, vec <~> %(vector)s AS distance FROM passages
    ORDER BY distance LIMIT %(depth)s
), by_words AS (
    SELECT ctid, file, body, ts_rank_cd(to_tsvector('english', body), words) AS weight
    FROM passages, websearch_to_tsquery('english', %(question)s) AS words
    WHERE to_tsvector('english', body) @@ words
    ORDER BY weight DESC LIMIT %(depth)s
)
SELECT sum(1.0 / (60 + place)) AS score, file, body
FROM (
    SELECT ctid, file, body, rank() OVER (ORDER BY distance) AS place FROM by_meaning
    UNION ALL
    SELECT ctid, file, body, rank() OVER (ORDER BY weight DESC) FROM by_words
) AS places
GROUP BY ctid, file, body ORDER BY score DESC, ctid LIMIT %(count)s
"""

# UTF-32's mark starts with UTF-16's, so it comes first.
WIDE_ENCODINGS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}

# Saved logs have these, for their colours.
TERMINAL_CODE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
# Part of the spelling of Persian words and of some emoji.
JOINERS = "\u200c\u200d"

Vector = NDArray[np.float32]


class Model:
    def __init__(self) -> None:
        try:
            files = [hf_hub_download(MODEL, name) for name in ("tokenizer.json", "onnx/model.onnx")]
        except OSError as error:
            sys.exit(f"Could not download {MODEL}: {error}")
        tokenizer = Tokenizer.from_file(files[0])
        tokenizer.padding = tokenizer.truncation = None
        self.encoder = tokenizer.compile()
        self.session = onnxruntime.InferenceSession(files[1])

    def embed(self, text: str) -> Vector:
        """The mean of the tokens' vectors. Its length does not matter to a cosine."""
        ids = np.array([self.encoder.encode(text).ids[:MOST_TOKENS]], np.int64)
        inputs = {
            "input_ids": ids,
            "attention_mask": np.ones_like(ids),
            "token_type_ids": np.zeros_like(ids),
        }
        vector: Vector = self.session.run(None, inputs)[0][0].mean(axis=0)
        return vector


def adapt_numpy(conn: psycopg.Connection[Any]) -> None:
    """Lets a NumPy array stand for a pfovec, as a parameter or in a binary COPY."""
    info = TypeInfo.fetch(conn, "pfovec")
    assert info is not None
    info.register(conn)

    class VectorDumper(Dumper):
        format = Format.BINARY
        oid = conn.adapters.types["pfovec"].oid

        def dump(self, vector: Vector) -> bytes:
            return struct.pack(">hh", len(vector), 0) + vector.astype(">f4").tobytes()

    conn.adapters.register_dumper(np.ndarray, VectorDumper)


def printable(text: str) -> str:
    """Without what a server or a terminal would not take as text."""

    def shown(character: str) -> str:
        if character.isprintable() or character in JOINERS:
            return character
        # Soft hyphens and the like stand inside words.
        return "" if unicodedata.category(character) == "Cf" else " "

    return "".join(map(shown, unicodedata.normalize("NFC", TERMINAL_CODE.sub("", text))))


def passages(path: Path) -> Iterator[str]:
    """A file's paragraphs, the long ones in parts; none if it is binary or unreadable."""
    try:
        with path.open("rb") as file:
            data = file.read(4096)
            wide = [name for name, marks in WIDE_ENCODINGS.items() if data.startswith(marks)]
            # Fixed-width exports pad the ends of their lines with NULs.
            if not wide and any(b"\0" in line.rstrip(b"\0") for line in data.splitlines()):
                raise OSError("not text, or UTF-16 with no byte-order mark")
            data += file.read()
    except OSError as error:
        print(printable(f"skipped {path}: {error}"), file=sys.stderr)
        return
    try:
        text = data.decode(wide[0], errors="replace") if wide else data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    for paragraph in re.split(r"\n\s*\n", re.sub(r"\r?\r?\n|\r", "\n", text)):
        yield from textwrap.wrap(" ".join(printable(paragraph).split()), PASSAGE_CHARACTERS)


def index(conn: psycopg.Connection[Any], model: Model, folder: Path) -> None:
    """Replaces the folder's passages. Searches see the old ones until it commits."""
    conn.execute(SCHEMA)
    conn.commit()
    adapt_numpy(conn)
    name = os.fsencode(folder)  # A path need not be valid text.
    conn.execute("DELETE FROM passages WHERE folder = %s", [name])
    cursor = conn.cursor()
    with cursor.copy("COPY passages FROM STDIN (FORMAT binary)") as copy:
        copy.set_types(["bytea", "text", "text", "pfovec"])
        for path in sorted(filter(os.path.isfile, folder.rglob("*"))):
            for body in passages(path):
                copy.write_row([name, printable(str(path)), body, model.embed(body)])
    print(f"indexed {cursor.rowcount} passages")


def search(conn: psycopg.Connection[Any], model: Model, question: str, count: int) -> None:
    question = printable(question)
    vector = model.embed(question).tolist()  # A plain list needs no adapter.
    values = {"vector": vector, "question": question, "depth": max(40, count), "count": count}
    for score, file, body in conn.execute(SEARCH, values):
        print(f"{score:.4f}\t{file}\t{body}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    actions = parser.add_subparsers(dest="action", required=True)
    actions.add_parser("index").add_argument("folder", type=Path)
    searching = actions.add_parser("search")
    searching.add_argument("question")
    searching.add_argument("--count", type=int, default=5)
    arguments = parser.parse_args()
    if arguments.action == "index" and not arguments.folder.is_dir():
        parser.error(f"{arguments.folder} is not a folder")

    try:
        with psycopg.connect(client_encoding="utf8") as conn:
            if arguments.action == "index":
                index(conn, Model(), arguments.folder.resolve())
            else:
                search(conn, Model(), arguments.question, arguments.count)
    except psycopg.errors.UndefinedTable:
        sys.exit("Index a folder first.")
    except psycopg.Error as error:
        sys.exit(str(error))


if __name__ == "__main__":
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Windows gives a pipe a narrow encoding.
    try:
        main()
    except (KeyboardInterrupt, BrokenPipeError):
        sys.exit(1)
