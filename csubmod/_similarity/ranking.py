"""Each client's most similar candidates, ranked as float64 would rank them."""

import math

import numpy as np
from numpy.typing import NDArray

from .._core.runtime.job import Job
from .._core.runtime.machine import claim_memory, working_memory
from .._core.similarity import nearest
from .._core.similarity.computed import Computed
from .._core.types import Doubles, Floats, Indices
from .._input import arrays, sparse
from .._input.arguments import thread_count
from .._input.sparse import Csr
from . import sources
from .metrics import Similarity
from .sources import DenseFeatures, Source, Stored


def top(
    similarity: Similarity, t: int, threads: int, memory: int | None
) -> tuple[NDArray[np.int32], Floats, float]:
    """Each client's t best candidates in no order, their similarities, and the scale of those.

    Where float32 leaves it open whether the last or the next is better, float64 decides.
    """
    X, clients = similarity.rows.matrix, similarity.columns.matrix
    allowed = working_memory(memory, (max(len(clients), 512) + X.shape[1]) * len(X) * 16)
    rows = Computed(Job(threads), similarity.pairs(transposed=True), allowed)
    if similarity.size == 8 or t == len(X) or similarity.metric == "bit_hamming":
        return nearest.top(rows, t)[1:]
    _, ids, values, scale = nearest.top(rows, t + 1)
    del rows
    ids, values, after = ids[:, 1:], values[:, 1:], values[:, 0].astype(np.float64) * scale
    gaps = values.min(axis=1).astype(np.float64) * scale - after
    doubtful = np.flatnonzero(gaps <= 2 * similarity.errors(np.abs(after)))
    for block in arrays.row_blocks((len(doubtful), X.shape[1])):
        these = doubtful[block]
        again = similarity.between(X, clients[these], size=8)
        ids[these], exact, other_scale = top(again, t, threads, memory)
        values[these] = exact * other_scale / scale
    return ids, values, scale


def neighbours(source: Source, t: int, memory: int | None) -> Stored:
    """Only each client's t most similar candidates, found a tile at a time."""
    n, m = source.shape
    claim_memory(m * t * 36, f"n_neighbors={t} for {m:,} clients", "lower n_neighbors")
    if isinstance(source, DenseFeatures):
        counts = np.full(m, t)
        ids, values, scale = top(source.similarity, t, thread_count(), memory)
    else:
        counts, ids, values, scale = nearest.top(source.open_transposed(Job(thread_count())), t)
    if counts.min() < t:
        filled = np.arange(t) < counts[:, None]
        ids, values = ids[filled], values[filled]
    by_client = Csr((m, n), sparse.starts_of(counts), ids.ravel(), values.ravel())
    return Stored(by_client.transposed(), scale)


def nearest_stored(
    source: Source, items: Indices, least: float = -math.inf, most: float = math.inf
) -> tuple[Indices, Doubles]:
    """For each client, the first position in `items` of its best one, and their similarity."""
    return nearest.assign(source.open(Job(1, len(items)), 0)[0], items, least, most)


def nearest_rows(
    picks: Floats | Csr,
    clients: Floats | Csr,
    metric: str,
    size: int,
    threads: int,
    memory: int | None,
) -> tuple[Indices, Doubles]:
    """The same from features. For "rbf" the second result is the negated distance."""
    left, right = sources.paired(picks, clients, metric)
    if isinstance(left, Csr) and metric != "tanimoto":
        source = sources.sparse_features(left, right, metric, double=True)
        if (left.data < 0).any() or (right.data < 0).any():
            return nearest_stored(source.with_zeros(), np.arange(left.shape[0]))
        return nearest_stored(source, np.arange(left.shape[0]), least=0)
    # rbf falls with the distance, which does not underflow.
    similarity = Similarity(left, right, "euclidean" if metric == "rbf" else metric, size=size)
    ids, values, scale = top(similarity, 1, threads, memory)
    return ids[:, 0].astype(np.intp), values[:, 0].astype(np.float64) * scale
