"""Candidates in cells, and clients in the order of their nearest cells."""

import math
from dataclasses import dataclass

import numpy as np

from .._core.runtime.job import Job
from .._core.similarity.pairs import Pairs
from .._core.sparse.postings import Postings
from .._core.types import Cells, Doubles, Floats, Ids, Indices
from .._input.sparse import starts_of
from .._progress import Phases
from .._similarity.metrics import Similarity
from .._similarity.sparse import SparseSimilarity
from .cells import Ranking, in_blocks, k_means, pieces_of
from .paging import Paging
from .settings import Settings, spawn


@dataclass(frozen=True)
class Index:
    """A list calls a candidate by its place in `cells.members`, and is the i-th for clients[i]."""

    job: Job
    settings: Settings
    similarity: Similarity
    pairs: Pairs  # clients against candidates
    paging: Paging
    mutual: bool  # the members are the first clients, so a product can serve both of its rows
    cells: Cells
    clients: Indices
    homes: Ids  # each client's nearest cell; a member's own
    ranking: Ranking | None  # None if the cells are mere blocks
    postings: Postings | None = None  # for sparse rows, in the place of the cells and their ranking
    is_exact: bool = False  # a search compares all pairs
    distances: Floats | None = None  # from each client to its nearest cell, and to the fourth

    @classmethod
    def build(
        cls,
        job: Job,
        settings: Settings,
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
        pairs, X, n = similarity.pairs(transposed=True), similarity.rows.matrix, len(candidates)
        paging = Paging(X, similarity.columns.matrix, reserved, settings.page_cache)
        paging.warn_if_slow()
        if isinstance(similarity, SparseSimilarity):
            similarity.check_keys()
            postings = Postings(job, pairs, candidates, seed is not None)
            cells, homes = Cells(np.array([0, n]), candidates), np.zeros(len(clients), np.int32)
            parts = job, settings, similarity, pairs, paging, False, cells, clients, homes
            return cls(*parts, None, postings, seed is None)
        others, mutual = clients, False
        if similarity.columns is similarity.rows and len(clients) >= n:
            is_member = np.isin(clients, candidates, kind="table")
            if mutual := bool(is_member.sum() == n):
                others = clients[~is_member]
        shared = job, settings, similarity, pairs, paging, mutual
        if seed is None:
            clients = np.concatenate([candidates, others]) if mutual else clients
            homes = np.zeros(len(clients), np.int32)
            cells = in_blocks(pairs, X.shape[1], candidates)
            return cls(*shared, cells, clients, homes, None, is_exact=True)

        # Few clients cannot pay for many cells.
        geometry, size = similarity.geometry(), math.sqrt(min(n, 4 * len(clients)))
        count = max(1, min(round(settings.cells * size), n // 8))
        trained = k_means(job, geometry, candidates, count, settings, spawn(seed, "cells"))
        with progress.phase(n / (n + len(others))):
            cell_of, own_far = trained.homes(job, candidates, progress)
        order, starts, parents = _cut_up(cell_of, n / count)
        own_far = own_far[order]
        centres = trained.centres[parents]
        own = centres * (similarity.rows.unit / geometry.rows.unit)
        cells = Cells(starts, candidates[order], None if similarity.metric == "tanimoto" else own)
        # By dot product the best rows lie in the cells that reach farthest, not in the nearest.
        by = (similarity, own) if similarity.metric == "dot" else (geometry, centres)
        ranking = Ranking(*by).tried(job, clients, settings)

        homes, far = ranking.homes(job, others, progress)
        order = _by_cell(homes)
        clients, homes, far = others[order], homes[order], far[order]
        if mutual:
            own_cells = np.repeat(np.arange(len(centres), dtype=np.int32), np.diff(starts))
            clients, homes = np.append(cells.members, clients), np.append(own_cells, homes)
            far = np.concatenate([own_far, far])
        return cls(*shared, cells, clients, homes, ranking, distances=far)

    @property
    def features(self) -> int:
        return int(self.similarity.rows.matrix.shape[1])

    def reach(self, floors: Doubles | None) -> Doubles:
        """How wide a search each client needs beside the others: 1 on average.

        A client that is hardly nearer to its cell than to the fourth has its neighbours spread over
        many cells, and the farther it is from all, the more a miss costs. With this rule a search
        missed as little with 20 to 23% fewer comparisons, on the glosses, words and patches.
        """
        similarity, most = self.similarity, self.settings.reach
        if self.distances is None or similarity.metric == "dot":  # which is no distance
            return np.ones(len(self.clients))
        first, fourth = self.distances.T.astype(np.float64) + 1e-60
        wanted = first
        if floors is not None:
            # A client wants nothing from beyond its floor. That saved a tenth of a warm start.
            best = similarity.product_of(np.array([similarity.ceiling()]))
            wanted = np.clip(best - floors, 1e-60, 1e60)
        reach = (wanted / fourth) ** 2 * np.sqrt(first)
        reach = np.clip(reach / np.median(reach), 1 / most, most)
        return np.asarray(reach / reach.mean())

    def lowest(self, least: float | None) -> Doubles | None:
        """For each client, the least product that rounding may make of a similarity of `least`."""
        if least is None:
            return None
        similarity = self.similarity
        loosened = least - 2 * similarity.errors(abs(least))
        each = np.broadcast_to(loosened, len(similarity.columns.matrix))[self.clients]
        return similarity.product_of(each)

    def products(self, clients: Indices, labels: Indices) -> Doubles:
        """The true ones of the rows `clients` with the members `labels`; -inf for -1."""
        members = np.where(labels < 0, -1, self.cells.members[labels])
        return self.paging.products(self.job, self.pairs, clients, members)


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
