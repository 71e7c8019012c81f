"""Candidates in cells, and clients in the order of their nearest cells."""

from dataclasses import dataclass

import numpy as np

from .._core.runtime.job import Job
from .._core.similarity.pairs import Pairs
from .._core.types import Cells, Doubles, Ids, Indices
from .._input.sparse import starts_of
from .._progress import Phases
from .._similarity.metrics import Similarity
from .cells import Ranking, cell_count, in_blocks, k_means, pieces_of, stretches
from .paging import Paging

_MERGED_BYTES = 3 << 17  # of the 8-bit rows in a cell that all clients visit


@dataclass(frozen=True)
class Index:
    """A list calls a candidate by its place in `cells.members`, and is the i-th for clients[i]."""

    job: Job
    similarity: Similarity
    pairs: Pairs  # clients against candidates
    paging: Paging
    cells: Cells
    clients: Indices
    mutual: bool  # the members are the first clients, so a product can serve both of its rows
    homes: Ids  # each client's nearest cell; a member's own
    ranking: Ranking | None  # None if the cells are mere blocks, for an exact search

    @classmethod
    def build(
        cls,
        job: Job,
        similarity: Similarity,
        candidates: Indices,
        clients: Indices,
        seed: int | None,
        progress: Phases,
        reserved: int = 0,
    ) -> "Index":
        """Both sets of rows rise. Without a `seed` the search is exact. `reserved` is the memory
        that its lists will take.
        """
        pairs, X = similarity.pairs(transposed=True), similarity.rows.matrix
        paging = Paging(X, similarity.columns.matrix, reserved)
        paging.warn_if_slow()
        others, mutual = clients, False
        if similarity.columns is similarity.rows and len(clients) >= len(candidates):
            is_member = np.zeros(len(X), bool)
            is_member[candidates] = True
            if mutual := bool(is_member[clients].sum() == len(candidates)):
                others = clients[~is_member[clients]]
        if seed is None:
            cells = in_blocks(pairs, X.shape[1], candidates)
            clients = np.concatenate([candidates, others]) if mutual else clients
            homes = np.zeros(len(clients), np.int32)
            return cls(job, similarity, pairs, paging, cells, clients, mutual, homes, None)

        geometry, n = similarity.geometry(), len(candidates)
        count = cell_count(n, len(clients))
        with progress.phase(0.3):
            centres = k_means(job, geometry, candidates, count, seed, progress)
        with progress.phase(n / (n + len(others))):
            nearest = Ranking.tried(job, geometry, centres, candidates, False)
            order, starts, parents = _cut_up(nearest.nearest(candidates, progress), n / count)
        centres = centres[parents]
        own = centres * (similarity.rows.unit / geometry.rows.unit)
        cells = Cells(starts, candidates[order], None if similarity.metric == "tanimoto" else own)
        by = (similarity, own) if similarity.metric == "dot" else (geometry, centres)
        ranking = Ranking.tried(job, *by, clients, True)

        homes = ranking.nearest(others, progress)
        order = _by_cell(homes)
        clients, homes = others[order], homes[order]
        if mutual:
            own_cells = np.repeat(np.arange(len(centres), dtype=np.int32), np.diff(starts))
            clients, homes = np.append(cells.members, clients), np.append(own_cells, homes)
        return cls(job, similarity, pairs, paging, cells, clients, mutual, homes, ranking)

    @property
    def features(self) -> int:
        return int(self.similarity.rows.matrix.shape[1])

    def merged(self, rounded: bool) -> Cells:
        """The members in cells as large as the cache allows, for a scan of all pairs."""
        starts, members, centres, _ = self.cells
        if not rounded or centres is None:
            return in_blocks(self.pairs, self.features, members)
        sizes = np.diff(starts)
        runs = stretches(sizes, min(_MERGED_BYTES / self.features, 2048))
        middles: list[Doubles] = [np.average(centres[run], 0, sizes[run]) for run in runs]
        return Cells(starts[[0, *(run.stop for run in runs)]], members, np.array(middles))


def _by_cell(cells: Ids) -> Indices:
    return np.argsort(cells.astype(np.min_scalar_type(cells.max(initial=0))), kind="stable")


def _cut_up(cell_of: Ids, mean: float) -> tuple[Indices, Indices, Indices]:
    """The members in order, where each cell starts, and which cell it is a piece of."""
    sizes = np.bincount(cell_of)
    pieces = pieces_of(sizes, mean)
    parents = np.repeat(np.arange(len(sizes)), pieces)
    place = np.arange(len(parents)) - starts_of(pieces)[parents]
    starts = starts_of(sizes)[parents] + place * sizes[parents] // pieces[parents]
    return _by_cell(cell_of), np.append(starts, len(cell_of)), parents
