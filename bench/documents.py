"""Sets whose rows and queries each have several vectors."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bench import datasets, models, sources
from bench.sources import Dense

DOCUMENTS = 20_000
QUERIES = 200


@dataclass(frozen=True)
class Documents:
    """A row's id is its position in `rows`. Each row and query is a matrix of its vectors."""

    name: str
    rows: list[Dense]
    queries: list[Dense]

    def distances(self) -> NDArray[np.float32]:
        """For each query and row, the sum of the query's vectors' least cosine distances."""
        base = _unit(np.vstack(self.rows))
        starts = np.cumsum([0, *map(len, self.rows[:-1])])
        best = (np.maximum.reduceat(_unit(each) @ base.T, starts, axis=1) for each in self.queries)
        return np.array([(1 - each).sum(axis=0) for each in best])


def _unit(vectors: Dense) -> Dense:
    result: Dense = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return result


def chunks() -> Documents:
    """Runs of WordNet's glosses, about six to a document, as all-MiniLM-L6-v2 embeds each.

    Glosses that stand together are on related topics. The queries are glosses that were left out.
    """
    vectors = np.asarray(datasets.wordnet_minilm(), np.float32)
    random = np.random.default_rng(0)
    held = random.choice(len(vectors), QUERIES, replace=False)
    rest = np.delete(vectors, held, axis=0)
    cuts = np.sort(random.choice(len(rest) - 1, DOCUMENTS - 1, replace=False)) + 1
    runs = np.split(rest, cuts)
    rows = [runs[place] for place in random.permutation(DOCUMENTS)]
    return Documents("chunks", rows, [vectors[row : row + 1] for row in held])


def tokens() -> Documents:
    """WordNet's glosses, with a vector for each token. The queries are questions about them."""

    def embed() -> Dense:
        glosses, asked = sources.wordnet_glosses(), sources.wordnet_questions()
        chosen = np.random.default_rng(0).permutation(len(glosses))[:DOCUMENTS]
        texts = [glosses[row] for row in chosen] + [asked[row] for row in chosen[:QUERIES]]
        each = models.minilm_tokens(texts)
        owners = np.repeat(np.arange(len(each), dtype=np.float32), [len(one) for one in each])
        return np.column_stack([np.vstack(each), owners])

    stored = datasets.cached("wordnet-tokens.npy", embed)
    texts = np.split(stored[:, :-1], np.flatnonzero(np.diff(stored[:, -1])) + 1)
    return Documents("tokens", texts[:DOCUMENTS], texts[DOCUMENTS:])
