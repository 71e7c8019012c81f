"""The search for rows that reach a threshold, which `deduplicate` and `close_pairs` share."""

import hashlib
import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.neighbors.lists import LONGEST_MUTUAL
from .._core.runtime.job import Job
from .._core.similarity import matrix_ops
from .._core.types import Doubles, Ids, Indices, Side
from .._input import arguments, arrays
from .._input.sparse import Csr
from .._neighbors.index import Index
from .._neighbors.nearest import warn_if_short
from .._neighbors.sample import Aim, Sample
from .._neighbors.search import Found, search
from .._neighbors.settings import Settings
from .._progress import Phases
from .._similarity.bits import TANIMOTO
from .._similarity.metrics import DISTANCES, Similarity
from .buckets import Buckets
from .planted import widths_needed

_MISSED = 0.02  # the share of the duplicates that may be missed, at an effort of 1
_MARGIN = 0.5  # of that: a row needs the right one of its duplicates, and the sample has noise
_ENOUGH = 200  # rows of the sample with a duplicate, so that it can show a miss of 1%


def least_similarity(threshold: object, metric: str) -> float:
    """The user's threshold, checked, as a similarity: a distance is negated."""
    if metric in DISTANCES:
        return -arguments.real(threshold, "threshold", "[0, inf)")
    allowed = "[0, 1]" if metric in TANIMOTO else "[-1, 1]" if metric == "cosine" else "(-inf, inf)"
    least = arguments.real(threshold, "threshold", allowed)
    # Whoever computed the entries of a matrix has rounded them.
    return least - 2.0**-46 * abs(least) * (metric == "precomputed")


class Sorted(NamedTuple):
    """Rows that are ready for a search: in the index's cells, or else in buckets."""

    cells: Index
    buckets: Buckets | None
    are_own: bool  # the clients are among the members, so that each finds itself


@dataclass(frozen=True)
class Threshold:
    job: Job
    least: float  # similarity
    settings: Settings
    seed: int
    progress: Phases
    searches: list[Found] = field(default_factory=list)

    def is_cheap(self, similarity: Similarity, members: Indices, clients: Indices) -> bool:
        return self.settings.is_cheap(len(members), len(clients), similarity.rows.matrix.shape[1])

    def sort(self, similarity: Similarity, members: Indices, clients: Indices) -> Sorted:
        buckets, settings = None, self.settings
        if similarity.metric == "bit_hamming":
            # Buckets miss nothing, so they may cost as much as a wide search of cells.
            most = min(len(members) / 4, settings.most_rows * max(settings.effort, 1) / 2)
            buckets = Buckets.of(similarity, members, clients, -self.least, most)
        seed = None if buckets or self.is_cheap(similarity, members, clients) else self.seed
        with self.progress.phase(0 if seed is None else 0.3):
            index = Index.build(
                self.job, settings, similarity, members, clients, seed, self.progress
            )
        return Sorted(index, buckets, members is clients)

    def among(self, whole: Sorted, places: Indices) -> Sorted:
        """The same for some of the clients, by their rising places."""
        index = whole.cells
        if len(places) == len(index.clients):
            return whole
        index = replace(
            index, clients=index.clients[places], homes=index.homes[places], distances=None
        )
        is_cheap = self.is_cheap(index.similarity, index.cells.members, places)
        is_exact = index.is_exact or is_cheap
        return whole._replace(cells=replace(index, mutual=False, is_exact=is_exact))

    def lists(self, ready: Sorted, depth: int, judged: int) -> Ids:
        """For each of the index's clients, `depth` members that may be like it, or fewer and then
        -1s. The aim holds for the `judged` nearest of each.
        """
        index, depths = ready.cells, np.full(len(ready.cells.clients), depth, np.int32)
        if ready.buckets and depth <= LONGEST_MUTUAL:  # a longer list would take repeats
            found = Found(ready.buckets.search(index, depths, self.least, self.progress))
        else:
            found = self._in_cells(index, depths, int(ready.are_own), judged)
        labels = found.lists.entries["label"].reshape(-1, depth)
        empty = found.lists._replace(entries=found.lists.entries[:0].copy())
        self.searches.append(found._replace(lists=empty))
        members: Ids = np.append(index.cells.members, -1).astype(np.int32)[labels]
        return members

    def _in_cells(self, index: Index, depths: Ids, skipped: int, judged: int) -> Found:
        needed, allowed = np.zeros(1, np.intp), _MARGIN * min(_MISSED / self.settings.effort, 1)

        def narrowest(sample: Sample) -> float:
            """Planted duplicates stand in where the sample has too few, or does not look so far."""
            nonlocal needed
            count = np.count_nonzero(sample.true[sample.ranks == skipped] >= self.least)
            if count < _ENOUGH or sample.depths.max() < judged:
                needed = widths_needed(index, self.least, int(depths.max()), self.seed)
            return float(np.sort(needed)[int((1 - allowed / 2) * (len(needed) - 1))])

        missed = partial(_missed, least=self.least, skipped=skipped, judged=judged)
        aim = Aim(missed, allowed, least=self.least, narrowest=narrowest)
        found = search(index, depths, aim, self.seed, self.progress)
        unmet = float(np.mean(needed > np.ceil(found.width)))
        return found._replace(missed=max(found.missed, unmet))

    def warn_if_short(self, what: str) -> None:
        if self.searches:
            worst = max(self.searches, key=lambda found: found.missed)
            warn_if_short(worst, _MISSED / self.settings.effort, what)


def _missed(sample: Sample, found: Doubles, least: float, skipped: int, judged: int) -> float:
    """Of each row's `judged` nearest duplicates. The first `skipped` are the row itself."""
    is_known = sample.ranks < np.minimum(sample.depths, judged)[sample.owners]
    wanted = (sample.true >= least) & (sample.ranks >= skipped) & is_known
    return float((found < least)[wanted].sum() / max(wanted.sum(), 1))


def unlike_themselves(
    metric: str, side: Side, rows: Indices, least: float
) -> tuple[Indices, NDArray[Any]]:
    """The places of those rows that the metric finds unlike even their copies, and for each a mark
    that only its copies share. Such are rows of zeros, and short rows under "dot".
    """
    matrix, scales, places = side.matrix, side.scales, rows[:0]
    if isinstance(matrix, Csr) and scales is None:  # back to the values that were given
        matrix = matrix.with_data(matrix.data / side.unit)
        scales = matrix.squares()
    if 0 < least < math.inf:  # which leaves out every distance
        sizes = matrix_ops.distances(matrix) if scales is None else scales
        places = np.flatnonzero(sizes[rows] <= (1.001 * least if metric == "dot" else 0))
    if isinstance(matrix, Csr):
        return places, np.array(list(map(_mark, matrix.row_bytes(rows[places]))), "S16")
    marks = []
    for block in arrays.row_blocks((len(places), matrix.shape[1])):
        # Adding 0 turns -0.0 into 0.0, and float64 gives equal rows of two types the same bytes.
        values = np.ascontiguousarray(arrays.singles(matrix[rows[places[block]]]) + 0.0, np.float64)
        marks += [_mark(row.data) for row in values]
    return places, np.array(marks, "S16")


def _mark(row: bytes | memoryview) -> bytes:
    return hashlib.blake2b(row, digest_size=16).digest()
