"""16 neighbours of each row at a recall of 90%, building included.

Each rival tries ever dearer settings, and only the first that reaches the recall is counted. Every
contender answers with the lists of the same sample of rows, in which a row may list itself.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

import csubmod as cs

from .. import datasets
from ..comparison import Check, Comparison, Outcome, only
from ..datasets import Array
from ..lead import timed

COUNT, RECALL = 16, 0.9


def sample_of(X: Any) -> Array:
    return np.random.default_rng(0).permutation(X.shape[0])[:1000]


def recall_on(X: Array) -> Callable[[Array], float]:
    """For unit rows. A row that ties with the last true neighbour counts as found."""
    sample = sample_of(X)
    parts = np.array_split(X[sample], 10)
    least = np.concatenate([np.partition(p @ X.T, -COUNT - 1)[:, -COUNT - 1] for p in parts])

    def recall(lists: Array) -> float:
        near = np.einsum("ijk,ik->ij", X[lists], X[sample]) >= least[:, None] - 1e-6
        found = (near & (lists >= 0) & (lists != sample[:, None])).sum(axis=1)
        return float(found.clip(max=COUNT).mean() / COUNT)

    return recall


def judge(X: Array, first: Array) -> Check:
    recall = recall_on(X)
    return lambda lists: {"recall": recall(lists)}


def _faiss(X: Array, index: Any, owner: Any, knob: str, settings: Iterable[int]) -> Outcome:
    """It builds once and tries the settings on the sample. Its search is timed on a tenth."""
    building, recall = timed(lambda: (index.train(X), index.add(X)))[1], recall_on(X)
    for setting in settings:
        setattr(owner, knob, int(setting))
        if recall(lists := index.search(X[sample_of(X)], COUNT + 1)[1]) >= RECALL:
            break
    searching = 10 * timed(index.search, X[::10].copy(), COUNT + 1)[1]
    return Outcome(lists, building + searching, {knob: int(setting)})


def hnsw(X: Array) -> Outcome:
    import faiss

    index = faiss.IndexHNSWFlat(X.shape[1], 16, faiss.METRIC_INNER_PRODUCT)
    return _faiss(X, index, index.hnsw, "efSearch", np.geomspace(17, 2000, 22))


def ivf(X: Array) -> Outcome:
    import faiss

    cells = round(2 * len(X) ** 0.5)
    index = faiss.index_factory(X.shape[1], f"IVF{cells},Flat", faiss.METRIC_INNER_PRODUCT)
    index.cp.niter, index.cp.max_points_per_centroid = 5, 50
    return _faiss(X, index, index, "nprobe", np.unique(np.geomspace(1, cells, 40).astype(int)))


def descent(X: Array) -> Outcome:
    from pynndescent import NNDescent

    NNDescent(X[:2000].copy(), "dot", n_neighbors=10)  # it compiles on its first call
    recall = recall_on(X)
    for listed in (17, 22, 30, 45):
        built = only(lambda n=listed: NNDescent(X, "dot", n_neighbors=n, n_jobs=-1, random_state=0))
        if recall(lists := built.answer.neighbor_graph[0][sample_of(X), : COUNT + 1]) >= RECALL:
            break
    return Outcome(lists, built.seconds, {"n_neighbors": listed})


def ours(X: Array) -> Outcome:
    found = only(lambda: cs.neighbors(X, COUNT))
    return Outcome(found.answer.indices[sample_of(X)], found.seconds)


COMPARISONS = [
    Comparison(
        f"neighbors/{load.__name__}",
        load.__name__,
        load,
        {"csubmod": ours, "pynndescent": descent, "faiss HNSW": hnsw, "faiss IVF": ivf},
        judge,
        limit=300,  # since the search for the settings counts towards it
    )
    for load in (datasets.glosses, datasets.words)
]
