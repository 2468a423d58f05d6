"""The sets of vectors that the benchmark runs on, each with queries that are not among its rows.

Whatever is slow to compute is cached under build/datasets.
"""

import os
import re
import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse  # type: ignore[import-untyped, unused-ignore]

from bench import models, sources
from tools.commands import BUILD

Matrix: TypeAlias = sources.Dense | sources.Bytes | sparse.csr_matrix
Metric = Literal["cosine", "l2", "ip"]

QUERIES = 1000
WIDE_ROWS = 20_000
PASSAGES = 1_000_000
# So many texts are embedded and saved at a time.
PASSAGES_PART = 13_000
PATCHES = 1_000_000
STRIPS = 2_000_000
SHAPES = {"patches": (16, 16), "strips": (8, 16)}
CACHE = BUILD / "datasets"


class DatasetError(ValueError):
    """A file does not hold vectors that can be measured."""


@dataclass(frozen=True, eq=False)
class Dataset:
    """Rows and queries, one vector to a row. A row's id is its position in `base`."""

    name: str
    metric: Metric
    base: Matrix
    queries: Matrix
    labels: sources.Bytes | None = None
    query_labels: sources.Bytes | None = None
    more: Matrix | None = None
    """Further rows of the same kind, for writers."""

    @property
    def rows(self) -> int:
        """The number of vectors to index."""
        return int(self.base.shape[0])

    @property
    def dimensions(self) -> int:
        """The length of each vector."""
        return int(self.base.shape[1])

    @property
    def sparse(self) -> bool:
        """Whether the vectors are held as their non-zeros."""
        return bool(sparse.issparse(self.base))

    def head(self, rows: int | None = None, queries: int | None = None) -> "Dataset":
        """Keeps the first rows and queries: a fair sample, as no set is in any order."""
        return replace(
            self,
            base=self.base[:rows],
            queries=self.queries[:queries],
            labels=None if self.labels is None else self.labels[:rows],
            query_labels=None if self.query_labels is None else self.query_labels[:queries],
            more=self.base[rows:] if rows and rows < self.rows else self.more,
        )

    def new_rows(self, count: int) -> Matrix:
        """Rows that are not in the set: further real ones if there are enough, else jittered."""
        if self.more is not None and self.more.shape[0] >= count:
            return self.more[:count]
        return jittered(self.base[:count])


def cached(name: str, compute: Callable[[], Matrix]) -> Matrix:
    """Returns the matrix in the cache's file `name` (.npy if dense, else .npz), made if absent."""
    path = CACHE / name
    dense = path.suffix == ".npy"
    if not path.exists():
        matrix = compute()
        path.parent.mkdir(parents=True, exist_ok=True)
        # An interrupted run must not leave half a file under the real name.
        partial = path.with_name(f"{os.getpid()}-{path.name}")
        if dense:
            np.save(partial, matrix)
        else:
            sparse.save_npz(partial, matrix, compressed=False)
        partial.replace(path)
    # Mapped, so that the rows which a run leaves out cost it nothing.
    return np.asarray(np.load(path, "c")) if dense else sparse.csr_matrix(sparse.load_npz(path))


def hold_out(
    name: str, metric: Metric, vectors: Matrix, held: int = 0, labels: sources.Bytes | None = None
) -> Dataset:
    """Keeps that many rows out as queries: by default a tenth, up to QUERIES."""
    order = _shuffle(vectors.shape[0])
    queries, rows = np.split(order, [held or min(QUERIES, len(order) // 10)])
    data = Dataset(name, metric, vectors[rows], vectors[queries])
    if labels is None:
        return data
    return replace(data, labels=labels[rows], query_labels=labels[queries])


def _shuffle(count: int) -> NDArray[np.int64]:
    return np.random.default_rng(0).permutation(count)


def fashion_mnist() -> Dataset:
    """60,000 images of clothes, of 784 pixels, with their classes. Queries are test images."""
    return Dataset(
        "fashion",
        "cosine",
        sources.fashion_images("train").astype(np.float32),
        sources.fashion_images("t10k")[:QUERIES].astype(np.float32),
        sources.fashion_labels("train"),
        sources.fashion_labels("t10k")[:QUERIES],
    )


def wordnet_minilm() -> Matrix:
    """WordNet's 117,000 glosses as all-MiniLM-L6-v2 embeds them, in 384 dimensions."""
    return cached("wordnet-minilm.npy", lambda: models.minilm(sources.wordnet_glosses()))


def text_embeddings() -> Dataset:
    return hold_out("text", "cosine", wordnet_minilm(), labels=sources.wordnet_labels())


def questions() -> Dataset:
    """The same rows, with queries that are unlike them: questions that the first rows answer."""

    def embed() -> Matrix:
        asked = sources.wordnet_questions()
        return models.minilm([asked[row] for row in _shuffle(len(asked))[QUERIES : 2 * QUERIES]])

    return replace(text_embeddings(), name="questions", queries=cached("questions.npy", embed))


def wide_embeddings() -> Dataset:
    """20,000 of WordNet's definitions as all-mpnet-base-v2 embeds them, in 768 dimensions."""
    labels = sources.wordnet_labels()
    chosen = _shuffle(len(labels))[: WIDE_ROWS + QUERIES]

    def embed() -> Matrix:
        glosses = sources.wordnet_glosses()
        return models.mpnet([glosses[row].partition('; "')[0] for row in chosen])

    return hold_out("wide", "cosine", cached("wordnet-mpnet.npy", embed), labels=labels[chosen])


def _embed_passages() -> Matrix:
    """This takes long, so it saves its work in parts, from which an interrupted run goes on."""
    texts = sources.passages()
    chosen = _shuffle(len(texts))[: QUERIES + PASSAGES]

    def part(first: int) -> Matrix:
        some = [texts[row] for row in chosen[first : first + PASSAGES_PART]]
        return cached(f"passages/{first}.npy", lambda: models.minilm(some))

    return np.vstack([part(first) for first in range(0, len(chosen), PASSAGES_PART)])


def million_passages() -> Dataset:
    """A million short passages of the dictionaries as all-MiniLM-L6-v2 embeds them."""
    vectors = cached("passages-minilm.npy", _embed_passages)
    shutil.rmtree(CACHE / "passages", ignore_errors=True)
    return Dataset("million", "cosine", vectors[QUERIES:], vectors[:QUERIES])


def sparse_glosses() -> Dataset:
    """Short documents: TF-IDF over WordNet's glosses."""
    vectors = cached("wordnet-tfidf.npz", lambda: sources.tf_idf(sources.wordnet_glosses()))
    return hold_out("glosses", "cosine", vectors)


def raw_glosses() -> Dataset:
    """The same, each at the length that its words give it."""
    vectors = cached("wordnet-raw.npz", lambda: sources.tf_idf(sources.wordnet_glosses(), False))
    return hold_out("glosses-raw", "l2", vectors)


def sparse_entries() -> Dataset:
    """Long documents: TF-IDF over whole entries of the GCIDE dictionary."""
    vectors = cached("gcide-tfidf.npz", lambda: sources.tf_idf(sources.gcide_entries()))
    return hold_out("gcide", "cosine", vectors)


def image_patches(rows: int = PATCHES, name: str = "patches") -> Dataset:
    """Pixels as bytes, with their images' classes. Queries are cut from other images.

    There are 9 million "patches", of 16 by 16 pixels, and 15 million "strips", of 8 by 16.
    """
    shape = SHAPES[name]
    base = cached(f"{name}-{rows}.npy", lambda: sources.image_patches("train", rows, shape))
    queries = sources.image_patches("t10k", QUERIES, shape)
    labels, query_labels = (np.array(each[:, -1], np.uint8) for each in (base, queries))
    return Dataset(name, "l2", base[:, :-1], queries[:, :-1], labels, query_labels)


def unequal_lengths(data: Dataset) -> Dataset:
    """For inner product: scales the rows log-normally, the middle 95% over a range of 50 to 1."""
    lengths = np.random.default_rng(1).lognormal(0, 1, data.rows).astype(np.float32)
    base = sparse.diags(lengths) @ data.base
    return replace(data, name=f"{data.name}-unequal", metric="ip", base=base)


def half_blanked(data: Dataset) -> Dataset:
    """Each query has lost the second half of its values: for an image, the lower one."""
    queries = np.array(data.queries)
    queries[:, data.dimensions // 2 :] = 0
    return replace(data, name=f"{data.name}-halves", queries=queries)


def means_of_five(data: Dataset) -> Dataset:
    """Each query is the mean of five, as a profile of a user's tastes is."""
    queries = np.mean([np.roll(data.queries, shift, axis=0) for shift in range(5)], axis=0)
    return replace(data, name=f"{data.name}-means", queries=queries)


def jittered(vectors: Matrix) -> Matrix:
    """New rows like the given ones, but no duplicates: each value is off by about a tenth."""
    result = vectors.astype(np.float32)
    values = result if isinstance(result, np.ndarray) else result.data
    values *= 1 + np.random.default_rng(2).standard_normal(values.shape, np.float32) / 10
    return result


def _checked(vectors: NDArray[np.generic]) -> sources.Dense:
    if vectors.ndim != 2 or vectors.dtype.kind not in "fiu" or 0 in vectors.shape:
        raise ValueError("expected a matrix of numbers, with one vector to a row")
    result = vectors.astype(np.float32)
    if not np.isfinite(result).all():
        raise ValueError("some values are NaN or infinite")
    return result


def _read_fvecs(path: Path) -> NDArray[np.float32]:
    words = np.fromfile(path, "<i4")
    width = int(words[0]) + 1 if len(words) else 0
    if width <= 1 or len(words) % width or (words[::width] != width - 1).any():
        raise ValueError("not an .fvecs file of vectors of one length")
    return words.reshape(-1, width)[:, 1:].view("<f4")


def _read_hdf5(path: Path, metric: Metric | None) -> Dataset:
    # Imported here so that nothing else needs this package.
    import h5py  # type: ignore[import-untyped, import-not-found, unused-ignore]

    metrics: dict[str, Metric] = {"angular": "cosine", "euclidean": "l2", "dot": "ip"}
    with h5py.File(path) as file:
        if "train" not in file or "test" not in file:
            raise ValueError('expected the "train" and "test" sets of ann-benchmarks')
        metric = metric or metrics.get(file.attrs.get("distance"))
        if metric is None:
            raise ValueError("it names no distance that pfo has; choose one with --metric")
        base, queries = _checked(file["train"][:]), _checked(file["test"][:QUERIES])
    return Dataset(path.name, metric, np.random.default_rng(0).permutation(base), queries)


def _read(path: Path, metric: Metric | None) -> Dataset:
    if path.suffix in {".hdf5", ".h5"}:
        data = _read_hdf5(path, metric)
    elif path.suffix in {".npy", ".fvecs"}:
        vectors = np.load(path) if path.suffix == ".npy" else _read_fvecs(path)
        data = hold_out(path.name, metric or "cosine", _checked(vectors))
    else:
        raise ValueError(f"expected one of {', '.join(NAMED)}, or a .npy, .fvecs or .hdf5")
    if data.rows < QUERIES:
        raise ValueError(f"{data.rows} rows are too few to measure; {QUERIES} are needed")
    return data


def from_file(path: Path, metric: Metric | None = None) -> Dataset:
    """Reads a .npy, .fvecs or ann-benchmarks HDF5 file. The metric is the file's, or cosine."""
    try:
        return _read(path, metric)
    except (ValueError, OSError, EOFError) as error:
        raise DatasetError(f"cannot use {path}: {error}") from error


NAMED: dict[str, Callable[[], Dataset]] = {
    "fashion": fashion_mnist,
    "text": text_embeddings,
    "questions": questions,
    "wide": wide_embeddings,
    "million": million_passages,
    "glosses": sparse_glosses,
    "glosses-raw": raw_glosses,
    "gcide": sparse_entries,
    "patches": image_patches,
    "strips": lambda: image_patches(STRIPS + STRIPS // 4, "strips").head(STRIPS),
    "fashion-halves": lambda: half_blanked(fashion_mnist()),
    "text-means": lambda: means_of_five(text_embeddings()),
    "fashion-unequal": lambda: unequal_lengths(fashion_mnist()),
    "text-unequal": lambda: unequal_lengths(text_embeddings()),
    "glosses-unequal": lambda: unequal_lengths(sparse_glosses()),
    "gcide-unequal": lambda: unequal_lengths(sparse_entries()),
}


def load(name: str, metric: Metric | None = None) -> Dataset:
    """Returns the set with this name or in this file, under its own metric unless one is given.

    A name may end in a colon and the number of rows to take.
    """
    known = re.fullmatch(r"(.*?)(?::(\d+))?", name)
    if not known or known[1] not in NAMED:
        return from_file(Path(name), metric)
    if known[2] and int(known[2]) < QUERIES:
        raise DatasetError(f"cannot use {name}: at least {QUERIES} rows are needed")
    data = NAMED[known[1]]().head(int(known[2]) if known[2] else None)
    return replace(data, metric=metric or data.metric)
