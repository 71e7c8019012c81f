"""How wide a search must be for duplicates that are too rare to show up in its sample.

Beside each of a few rows we plant a made-up one that only just counts as its duplicate. The ranking
of the cells then tells, without any search, at which width the two would meet.
"""

import numpy as np

from .._core.neighbors import gather
from .._core.runtime.job import Job
from .._core.search import loops
from .._core.types import Floats, Indices
from .._input import arrays
from .._neighbors.index import Index
from .._neighbors.settings import spawn
from .._similarity.metrics import Similarity

_PLANTED = 2000  # pairs, so that a share of 0.5% is ten of them
_HALVINGS = 14  # of the step towards another row


def planted(
    job: Job, similarity: Similarity, members: Indices, least: float, seed: int
) -> tuple[Indices, Floats]:
    """Some of the members, and for each a point of `similarity.geometry()` that is `least` like it.

    A point lies on the way to another member, so it differs as the rows themselves differ.
    """
    if similarity.metric == "tanimoto":  # two rows with equally many bits have this cosine
        similarity, least = similarity.geometry(), 2 * least / (1 + least)
    elif similarity.metric == "bit_hamming":
        similarity = similarity.geometry()
    rows = loops.shuffled(members, _PLANTED, spawn(seed, "planted"))
    starts, each = arrays.singles(similarity.rows.matrix[rows]), np.arange(len(rows))
    ways = np.roll(starts, 1, axis=0) / 2 - starts / 2
    # The steps are halved on a scale of logarithms, since a threshold may be very fine.
    near, far = np.full(len(rows), -30.0), np.ones(len(rows))
    for _ in range(_HALVINGS):
        middle = (near + far) / 2
        points = starts + (ways * 2.0 ** middle[:, None]).astype(starts.dtype)
        pairs = similarity.on(starts, points).pairs()
        is_alike = gather.similarities(pairs, gather.products(job, pairs, each, each)) >= least
        near, far = np.where(is_alike, middle, near), np.where(is_alike, far, middle)
    return rows, starts + (ways * 2.0 ** near[:, None]).astype(starts.dtype)


def widths_needed(index: Index, least: float, seed: int) -> Indices:
    """For each planted pair, the width of the search that finds it."""
    assert index.ranking is not None
    job, members = index.job, index.cells.members
    rows, points = planted(job, index.similarity, members, least, seed)
    each, order = np.arange(len(rows)), np.argsort(members)
    places = order[members.searchsorted(rows, sorter=order)]
    theirs = index.ranking.on(points).places(job, each)
    needed = theirs[each, index.cells.starts.searchsorted(places, "right") - 1]
    if index.mutual:  # then either row may visit the other
        needed = np.minimum(needed, index.ranking.places(job, rows)[each, theirs.argmin(axis=1)])
    return np.asarray(needed + 1)
