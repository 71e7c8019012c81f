"""Exact searches whose cost follows clients times candidates, however few the clients are."""

import numpy as np

from .._core.neighbors.best import Best
from .._core.neighbors.leaders import Leaders
from .._core.runtime.job import Job
from .._core.types import Cells, Doubles, Indices
from .._progress import Phases
from .._similarity.metrics import Similarity
from .cells import in_blocks
from .paging import Paging

FEW_CLIENTS = 128  # for so few, packing the candidates would cost much beside their products
_MANY_CANDIDATES, _DEEPEST = 2048, 40


def shortlist(
    job: Job, similarity: Similarity, candidates: Indices, clients: Indices, depth: int
) -> Indices:
    """Rising places in `candidates`, among which are every client's `depth` best.

    For a few clients the two sides change roles, and the candidates are read once, as they lie.
    """
    is_lopsided = 0 < len(clients) <= FEW_CLIENTS and len(candidates) >= _MANY_CANDIDATES
    if not is_lopsided or depth > _DEEPEST:
        return np.arange(len(candidates))
    leaders = Leaders(job, similarity.pairs(), candidates, depth)
    leaders.scan(Cells(np.array([0, len(clients)], np.int64), clients, None))
    products, found = (np.hstack(list(each)) for each in (leaders.products, leaders.found))
    best = np.take_along_axis(found, np.argsort(-products, kind="stable")[:, :depth], axis=1)
    return np.unique(best).astype(np.intp)


def best_of(
    job: Job, similarity: Similarity, candidates: Indices, clients: Indices, progress: Phases
) -> tuple[Indices, Doubles]:
    """For each client, the first place in `candidates` of its best one, and their product."""
    places, pairs = shortlist(job, similarity, candidates, clients, 1), similarity.pairs(True)
    cells = in_blocks(pairs, similarity.rows.matrix.shape[1], candidates[places])
    products, found = np.full(len(clients), -np.inf), np.zeros(len(clients), np.int32)
    paging = Paging(similarity.rows.matrix, similarity.columns.matrix)
    for run in paging.clients.split(clients, progress):
        best, labels = products[run], found[run]
        Best(job, pairs, clients[run], best, labels).add(cells, progress)
        products[run], found[run] = best, labels
    return places[found], products
