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
from .._neighbors.reading import NARROWEST, Reading
from .._neighbors.settings import spawn
from .._progress import Phases
from .._similarity.metrics import Similarity
from .._similarity.sparse import SparseSimilarity

_PLANTED = 2000  # pairs, so that a share of 0.5% is ten of them
_HALVINGS = 14  # of the step towards another row
_WHOLE = 2**62  # a width at which postings are read whole
_DEEPEST = 384  # of the lists of planted sparse rows; a search for longer ones reads all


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


def widths_needed(index: Index, least: float, depth: int, seed: int) -> Indices:
    """For each planted pair, the width of the search that finds it, with lists of `depth`."""
    if index.ranking is None:
        return _reads_needed(index, least, depth, seed)
    job, members = index.job, index.cells.members
    rows, points = planted(job, index.similarity, members, least, seed)
    each, order = np.arange(len(rows)), np.argsort(members)
    places = order[members.searchsorted(rows, sorter=order)]
    theirs = index.ranking.on(points).places(job, each)
    needed = theirs[each, index.cells.starts.searchsorted(places, "right") - 1]
    if index.mutual:  # then either row may visit the other
        needed = np.minimum(needed, index.ranking.places(job, rows)[each, theirs.argmin(axis=1)])
    return np.asarray(needed + 1)


def _reads_needed(index: Index, least: float, depth: int, seed: int) -> Indices:
    """The same for sparse rows. A planted row is a member without as many of its terms as its
    cosine allows, and tries ever larger widths. By dot product a duplicate may be any row that is
    long enough, so that search is exact.
    """
    similarity, members = index.similarity, index.cells.members
    assert isinstance(similarity, SparseSimilarity)
    if similarity.metric == "dot" or least <= 0 or depth > _DEEPEST:
        return np.array([_WHOLE])
    rows = loops.shuffled(members, _PLANTED, spawn(seed, "planted"))
    X = similarity.matrices[0][rows]
    order = loops.shuffled(np.arange(len(X.data)), len(X.data), spawn(seed, "dropped"))
    order = order[np.argsort(X.entry_rows()[order], kind="stable")]
    dropped = np.append(0, np.cumsum(X.data[order] ** 2))
    is_kept = np.empty(len(order), bool)
    is_kept[order] = dropped[1:] - dropped[X.indptr[X.entry_rows()]] > 0.999 * (1 - least**2)

    each, labels = np.arange(len(rows)), members.searchsorted(rows)[:, None]
    points = similarity.with_clients(X.where(is_kept))
    other = Index.build(index.job, index.settings, points, members, each, seed, Phases())
    reading = Reading(other, np.full(len(rows), depth, np.int32), other.lowest(least))
    needed, width = np.where(np.diff(X.indptr), _WHOLE, 0), NARROWEST
    while len(left := np.flatnonzero(needed == _WHOLE)) and not reading.is_whole(width):
        listed = reading.of(left).tried(width).finish().entries["label"].reshape(-1, depth)
        # Behind a full list, the caller searches on.
        needed[left[(listed == labels[left]).any(axis=1) | (listed[:, -1] >= 0)]] = width
        width *= 2
    return needed
