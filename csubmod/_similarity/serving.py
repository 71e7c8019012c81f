"""Each client's best pick, found in about linear time, and what the picks are then worth.

Every similarity here is a real one, so a value is never too high. An exact look at a sample of the
clients tells how much too low it is, and the search widens until that is little.
"""

import itertools
import math

import numpy as np

from .._core.neighbors.descent import Borrowing
from .._core.neighbors.reductions import Best, Gains, similarities
from .._core.runtime.job import Job
from .._core.types import Doubles, Groups, Ids, Indices
from .cells import Cells, everywhere
from .layered import Neighborhood, Terms, sample
from .metrics import Similarity
from .paging import Paging
from .progress import Share, part_of

EXACT_ROWS = 1500  # so many picks cost no more to compare with every client than to search
_CHECKED_CLIENTS = 2000
_VISITS = 1 << 19  # planned at once
# What the sample may show to be missing, of the value and of the clients' distances. `select`
# promises 0.005 of the value, and the rest allows for the sample's noise.
_SHORTFALL, _EXCESS_LOSS = 0.0025, 0.01


class Serving:
    """`items` are the rows that may come to serve. `found` has, for each client in the
    neighbourhood's order, its position among them.
    """

    def __init__(
        self,
        job: Job,
        similarity: Similarity,
        terms: Terms,
        hood: Neighborhood,
        items: Indices,
        seed: int,
    ) -> None:
        self._job, self._similarity, self._terms, self._hood = job, similarity, terms, hood
        self._items, self._seed = items, seed
        self._pairs, self._d = similarity.pairs(transposed=True), similarity.rows.matrix.shape[1]
        self._paging = Paging(similarity.rows.matrix, similarity.columns.matrix)
        self._products = np.full(len(hood.rows), -np.inf)
        self.found: Ids = np.full(len(hood.rows), -1, np.int32)
        self._positions = np.full(len(similarity.rows.matrix), -1, np.int32)

    def value(self) -> float:
        terms = self._terms.of(self._hood.rows)
        rises = self._rises(self._products, terms)
        return float((rises if terms.weights is None else rises * terms.weights).sum())

    def _rises(self, products: Doubles, terms: Terms) -> Doubles:
        best = similarities(self._pairs, products)
        best = best if terms.cap is None else np.minimum(best, terms.cap)
        return np.maximum(best if terms.floor is None else best - terms.floor, 0)

    def add_in_order(self, low: int, high: int, progress: Share) -> Doubles:
        """Add items[low:high] exactly, and return what each gained."""
        starts, members, labels = self._groups(low, high)
        gains = np.zeros(high - low)
        for these, step in self._paging.clients.split(self._hood.rows, progress):
            products, found = self._products[these], self.found[these]
            scan = Gains(
                self._job, self._pairs, self._hood.rows[these], products, found, *self._terms
            )
            for a, b in itertools.pairwise(starts):
                cell = Groups(np.array([0, b - a], np.int64), members[a:b], labels[a:b])
                scan.scan(cell, None, part_of(step, a / len(gains), b / len(gains)))
                gains[a:b] += scan.gains()
            self._products[these], self.found[these] = products, found
        return gains

    def add(self, low: int, high: int, exact_rows: float, progress: Share) -> None:
        """Add items[low:high], exactly if there are at most `exact_rows`."""
        groups, rows = self._groups(low, high), self._hood.rows
        everyone = np.arange(len(rows))
        if high - low <= exact_rows:
            return self._improve(everyone, groups, None, 0, progress)

        checked, weights = sample(self._terms, rows, _CHECKED_CLIENTS, self._seed)
        truth, terms = self._products[checked], self._terms.of(rows[checked])
        best = Best(self._job, self._pairs, rows[checked], truth, self.found[checked])
        self._paging.scan(best, groups, [None])

        def is_close() -> bool:
            best, reached = (self._rises(p, terms) for p in (truth, self._products[checked]))
            missing = float(((best - reached) * weights).sum())
            distances = -similarities(self._pairs, truth)
            if distances.min() >= 0 and missing > _EXCESS_LOSS * (distances * weights).sum():
                return False
            return missing <= _SHORTFALL * float((best * weights).sum())

        unsure, others = everyone, everyone
        if self._hood.near is not None and self._hood.places is not None:
            self._borrow(everyone)
            if self._similarity.metric != "dot":  # a pick serves itself
                others = np.flatnonzero(self._positions[rows] < 0)
            is_listed = np.append(self._positions >= 0, False)
            sure = np.zeros(len(rows), bool)
            for column in self._hood.near.T:
                sure |= is_listed[column]
            unsure = others[~sure[others]]
        count = max(1, round(2 * math.sqrt(high - low)))
        cells = Cells(self._job, self._similarity, groups.members, groups.labels, count, self._seed)
        probes, done = math.ceil(min(400, 16 * self._d) * count / (high - low)) + 1, 0.2
        for attempt in range(64):
            clients = unsure if attempt < 2 else others
            exact = 3 * probes >= count
            self._improve(
                clients,
                groups,
                None if exact else cells,
                probes,
                part_of(progress, done, (1 + done) / 2),
            )
            if self._hood.near is not None:
                self._borrow(others)
            if (exact and clients is others) or is_close():
                break
            probes, done = probes * (1 if attempt == 1 else 3), (1 + done) / 2

    def _groups(self, low: int, high: int) -> Groups:
        groups = everywhere(self._pairs, self._d, self._items[low:high], low)
        self._positions[groups.members] = groups.labels
        return groups

    def _improve(
        self, clients: Indices, groups: Groups, cells: Cells | None, probes: int, progress: Share
    ) -> None:
        """Compare these clients with all of `groups`, or with their nearest `cells`."""
        sweeps = self._paging.candidates.pay_for(len(groups.members))  # so blocks should be few
        size = max(1, _VISITS // max(probes, 1), sweeps * len(clients) // max(probes, 1))
        for run, share in self._paging.clients.split(self._hood.rows[clients], progress):
            for low in range(0, len(run), size):
                these = clients[run[low : low + size]]
                step = part_of(share, low / len(run), (low + len(these)) / len(run))
                rows, products = self._hood.rows[these], self._products[these]
                found, visits = self.found[these], None
                if cells is not None:
                    ranked, homes = (
                        cells.rank_evenly(rows, probes),
                        np.full(len(rows), -1, np.int32),
                    )
                    visits = cells.visits(ranked, np.arange(len(rows)), probes, homes, rows)
                best = Best(self._job, self._pairs, rows, products, found)
                self._paging.scan(best, groups if cells is None else cells.groups, [visits], step)
                self._products[these], self.found[these] = products, found

    def _borrow(self, clients: Indices) -> None:
        rows, places, near = self._hood
        assert places is not None and near is not None
        active = np.zeros(len(rows), bool)
        active[clients] = True
        borrowing = Borrowing(
            self._job, self._pairs, rows, places, near, self._items, self._positions, active,
            self._products, self.found,
        )  # fmt: skip
        self._paging.hop(borrowing, len(self._items))
