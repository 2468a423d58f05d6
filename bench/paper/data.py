"""Stand-ins for the paper's data sets, and the same cuts of the originals when given as files."""

import gzip
from pathlib import Path

import numpy as np
from scipy import sparse  # type: ignore[import-untyped, unused-ignore]

from bench import datasets, sources
from bench.datasets import Dataset, DatasetError

MNIST_DIMENSIONS = 50
ENRON_WORDS = 9331

IDX_MAGIC = b"\0\0\x08\x03"
IDX_HEADER = 16


def _unit(vectors: sources.Dense) -> sources.Dense:
    """Leaves out the vectors that have no direction."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    kept = lengths[:, 0] > 0
    return np.ascontiguousarray(vectors[kept] / lengths[kept], np.float32)


def _read_idx(path: Path) -> Dataset:
    try:
        content = path.read_bytes()
        content = gzip.decompress(content) if path.suffix == ".gz" else content
        if not content.startswith(IDX_MAGIC):
            raise ValueError("not an IDX file of images")
        count = int.from_bytes(content[4:8], "big")
        images = np.frombuffer(content, np.uint8, offset=IDX_HEADER).reshape(count, -1)
    except (ValueError, OSError, EOFError) as error:
        raise DatasetError(f"cannot use {path}: {error}") from error
    return _split(path.name, images.astype(np.float32))


def _split(name: str, vectors: datasets.Matrix) -> Dataset:
    held = datasets.QUERIES
    if vectors.shape[0] < 2 * held:
        raise DatasetError(f"{name} has {vectors.shape[0]} vectors; {2 * held} are needed")
    return datasets.hold_out(name, "cosine", vectors, held)


def images(path: Path | None) -> Dataset:
    """Unit vectors over the 50 dimensions of greatest variance: of a file, or of Fashion-MNIST."""
    if path is None:
        data = datasets.fashion_mnist()
    else:
        data = _read_idx(path) if "ubyte" in path.name else datasets.from_file(path, "cosine")
    kept = np.sort(np.argsort(-data.base.var(axis=0))[:MNIST_DIMENSIONS])
    base, queries = (np.asarray(each[:, kept], np.float32) for each in (data.base, data.queries))
    return Dataset(data.name, "cosine", _unit(base), _unit(queries))


def _read_documents(path: Path) -> list[str]:
    if path.is_dir():
        files = sorted(file for file in path.rglob("*") if file.is_file())
        return [file.read_text(encoding="latin-1") for file in files]
    return path.read_text(encoding="latin-1").splitlines()


def _heaviest_words(vectors: sparse.csr_matrix) -> sparse.csr_matrix:
    weights = np.asarray(vectors.sum(axis=0)).ravel()
    vectors = vectors[:, np.sort(np.argsort(-weights)[:ENRON_WORDS])]
    return vectors[vectors.getnnz(axis=1) > 0]


def documents(path: Path | None, quick: bool) -> Dataset:
    """TF-IDF over the 9,331 words of greatest total weight.

    The documents are the files under a directory, the lines of a file, or GCIDE's entries.
    A quick run takes WordNet's glosses, which are sooner read.
    """
    if path is None:
        data = datasets.sparse_glosses() if quick else datasets.sparse_entries()
        return _split(data.name, _heaviest_words(sparse.vstack([data.base, data.queries], "csr")))
    try:
        vectors = sources.tf_idf(_read_documents(path))
    except (ValueError, TypeError, IndexError, OSError) as error:
        raise DatasetError(f"cannot read documents from {path}: {error}") from error
    return _split(path.name, _heaviest_words(vectors))
