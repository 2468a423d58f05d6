"""Turns public data, as Debian packages it, into vectors.

Fashion-MNIST is Zalando's, WordNet is Princeton's, and GCIDE is the GNU project's. None of them is
kept in this repository.
"""

import gzip
import os
import re
import string
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix  # type: ignore[import-untyped, unused-ignore]

Dense = NDArray[np.float32]
Bytes = NDArray[np.uint8]

IMAGE_SIDE = 28
PASSAGE_WORDS = 10


def packaged(path: str, package: str) -> Path:
    """Returns the path of a Debian package's file, or says which package to install."""
    # For a user who may not install packages, make unpacks them under $PFO_UNPACKED.
    for root in ("/", os.environ.get("PFO_UNPACKED", "/")):
        if (found := Path(root, path.lstrip("/"))).exists():
            return found
    raise FileNotFoundError(f"{path} is missing: run `apt-get install {package}`")


def _idx_file(name: str, header: int) -> NDArray[np.uint8]:
    path = packaged(f"/usr/share/datasets/fashion-mnist/{name}-ubyte.gz", "dataset-fashion-mnist")
    return np.frombuffer(gzip.decompress(path.read_bytes()), np.uint8, offset=header)


def fashion_images(part: str) -> NDArray[np.uint8]:
    """The images of the part "train" or "t10k", one to a row."""
    return _idx_file(f"{part}-images-idx3", 16).reshape(-1, IMAGE_SIDE**2)


def fashion_labels(part: str) -> NDArray[np.uint8]:
    """The class, 0 to 9, of each image of the part."""
    return _idx_file(f"{part}-labels-idx1", 8)


def image_patches(part: str, count: int, shape: tuple[int, int]) -> Bytes:
    """Cuts `count` different patches from the part's images, in random order, none blank.

    Each row is a patch's pixels, and then its image's class. A smaller count gives the first rows
    of a larger.
    """
    squares, labels = fashion_images(part).reshape(-1, IMAGE_SIDE, IMAGE_SIDE), fashion_labels(part)
    windows = np.lib.stride_tricks.sliding_window_view(squares, shape, axis=(1, 2))
    places: tuple[int, ...] = windows.shape[:3]
    # Every image gives one patch in a turn, from a position that it has not given before.
    random = np.random.default_rng(0)
    shuffle, starts = (
        random.permutation(places[1] * places[2]),
        random.integers(999, size=places[0]),
    )
    rows = np.empty((count, shape[0] * shape[1] + 1), np.uint8)
    done = 0
    for turn in range(len(shuffle)):
        images = random.permutation(places[0])
        top, left = np.divmod(shuffle[(starts[images] + turn) % len(shuffle)], places[2])
        patches = windows[images, top, left].reshape(len(images), -1)
        kept = np.column_stack([patches, labels[images]])[patches.any(axis=1)][: count - done]
        rows[done : done + len(kept)] = kept
        if (done := done + len(kept)) == count:
            return rows
    raise ValueError(f"the images have only {done:,} patches of that shape")


def _synsets() -> Iterator[str]:
    for part in ("noun", "verb", "adj", "adv"):
        path = packaged(f"/usr/share/wordnet/data.{part}", "wordnet-base")
        # The licence is indented.
        yield from (line for line in path.read_text("latin-1").splitlines() if line[0] != " ")


def wordnet_glosses() -> list[str]:
    """The definition and examples of every WordNet synset."""
    return [line.partition("|")[2].strip() for line in _synsets()]


def wordnet_labels() -> Bytes:
    """Each synset's lexical file, 0 to 44: a topic, such as animals or verbs of motion."""
    return np.array([int(line.split(" ", 2)[1]) for line in _synsets()], np.uint8)


def wordnet_questions() -> list[str]:
    """For each synset, a question that its gloss answers."""
    words = (re.sub(r"\(.*", "", line.split(" ", 5)[4]).replace("_", " ") for line in _synsets())
    return [f"What does {word} mean?" for word in words]


def gcide_entries() -> list[str]:
    """The whole text of every entry of the dictionary, each once."""
    digits = string.ascii_uppercase + string.ascii_lowercase + string.digits + "+/"

    def number(code: str) -> int:
        return sum(digits.index(digit) << (6 * place) for place, digit in enumerate(code[::-1]))

    text = gzip.decompress(packaged("/usr/share/dictd/gcide.dict.dz", "dict-gcide").read_bytes())
    index = packaged("/usr/share/dictd/gcide.index", "dict-gcide").read_text(encoding="latin-1")
    fields = (line.split("\t") for line in index.splitlines() if not line.startswith("00"))
    spans = sorted({(number(field[1]), number(field[2])) for field in fields})
    return [text[start : start + length].decode("latin-1") for start, length in spans]


def passages() -> list[str]:
    """Both dictionaries' running text in pieces of about 16 tokens, no two of them the same.

    Each piece shares half of its words with the next, as the chunks of a document often do.
    """
    # GCIDE's brackets hold sources and etymologies, and its backslashes syllables.
    markup = re.compile(r"\[[^\[\]]*\]|\\[^\\]*\\(\s*\([^()]*\))?|[{}]")
    entries = (markup.sub("", markup.sub("", entry)) for entry in gcide_entries())
    # The model does not tell capitals from small letters.
    text = " ".join([*entries, *wordnet_glosses()]).lower()
    words = [word for word in text.split() if re.search("[a-z]", word)]
    starts = range(0, len(words) - PASSAGE_WORDS, PASSAGE_WORDS // 2)
    return list(dict.fromkeys(" ".join(words[start : start + PASSAGE_WORDS]) for start in starts))


def tf_idf(documents: list[str], unit: bool = True) -> csr_matrix:
    """Rows weighted (1 + log tf) * idf, by default of unit length. No word is left out."""
    vocabulary: dict[str, int] = {}
    columns: list[int] = []
    counts: list[int] = []
    starts = [0]
    for document in documents:
        words = Counter(re.findall(r"[a-z]{2,}", document.lower()))
        if words:
            columns.extend(vocabulary.setdefault(word, len(vocabulary)) for word in words)
            counts.extend(words.values())
            starts.append(len(columns))
    idf = 1 + np.log((len(starts) - 1) / np.bincount(columns))
    weights = (1 + np.log(counts)) * idf[columns]
    if unit:
        weights /= np.repeat(np.sqrt(np.add.reduceat(weights**2, starts[:-1])), np.diff(starts))
    matrix = csr_matrix((weights.astype(np.float32), columns, starts))
    matrix.sort_indices()
    return matrix
