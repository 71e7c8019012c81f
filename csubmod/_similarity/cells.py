"""Cells: a few rounds of k-means, which tell each client where its near candidates probably are."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from .._core.neighbors import cell_scan
from .._core.neighbors.reductions import Best, Lists
from .._core.runtime.job import Job
from .._core.search import loops
from .._core.similarity.pairs import Pairs
from .._core.types import Doubles, Groups, Ids, Indices, Starts
from .._input.sparse import starts_of
from .metrics import Similarity
from .progress import Share, part_of

_ROUNDS, _ROWS_A_CENTRE = 4, 16
_PIECE = 3  # a cell is cut into pieces of at most this many mean cells
_PACKED_BYTES = 1 << 19  # of rows that every client visits, so that they stay in cache
_RANKED_TOGETHER = 1 << 16  # entries


def everywhere(pairs: Pairs, d: int, rows: Indices, first_label: int = 0) -> Groups:
    """Rows that every client visits, in groups of a size that suits the cache."""
    size = max(_PACKED_BYTES // (d * pairs.size) // 32, 1) * 32
    starts = np.append(np.arange(0, len(rows), min(size, 1024)), len(rows)).astype(np.int64)
    return Groups(starts, rows, first_label + np.arange(len(rows), dtype=np.int32))


class Cells:
    """About `count` cells of the candidates `members`, which results call by `labels`.

    Attributes:
        count: The cells that there are; none is empty.
        centres: Theirs, in the scaled space of the rows.
        groups: Their pieces. A cell has several only if it is large, as one of equal rows is.
        cell_of, piece_of: Each member's.
        first_pieces: Where each cell's pieces start.
        member_ranks: `rank_evenly(members, probes)`, where that came with finding their cells.
            Give `probes` only if the clients are the candidates' own rows.
    """

    def __init__(
        self,
        job: Job,
        similarity: Similarity,
        members: Indices,
        labels: Ids,
        count: int,
        seed: int,
        probes: int = 0,
        progress: Share = None,
    ) -> None:
        geometry = similarity.geometry()
        geometry.check_keys()
        self._job, self._d = job, geometry.rows.matrix.shape[1]
        shuffled = loops.shuffled(members, _ROWS_A_CENTRE * count, seed)
        pairs, first = geometry.pairs(), shuffled[:count]
        centres = cell_scan.cell_sums(
            pairs, first, np.arange(len(first), dtype=np.int32), len(first)
        )
        sample = np.sort(shuffled)
        for done in range(_ROUNDS):
            self.count = len(centres)
            nearest = self._nearest(geometry.to_centres(centres, False), sample)
            sizes = np.bincount(nearest, minlength=len(centres))
            sums = cell_scan.cell_sums(pairs, sample, nearest, len(centres))
            centres = sums[sizes > 0] / sizes[sizes > 0, None]
            if progress:
                progress(0.2 * (done + 1) / _ROUNDS)

        # Clients will follow this order, and find their neighbours' data in cache.
        scaled = centres / (np.abs(centres).max() or 1)
        centres = centres[lined_up(scaled, sizes[sizes > 0] / 1.0, 1 + len(centres) // 12)]
        self.count, self.centres = len(centres), centres
        self._ranking = geometry.to_centres(centres, True)
        if similarity.metric == "dot":
            self._ranking = similarity.to_centres(
                centres * (similarity.rows.unit / geometry.rows.unit), True
            )
        self.member_ranks: Ids | None = None
        later = part_of(progress, 0.2, 1)
        if probes and similarity.metric != "dot":
            self.member_ranks = self.rank_evenly(members, probes, later)
            self.cell_of = self.member_ranks[:, 0].copy()
        else:
            self.cell_of = self._nearest(geometry.to_centres(centres, False), members, later)

        sizes = np.bincount(self.cell_of, minlength=self.count)
        pieces = -(-sizes // math.ceil(_PIECE * len(members) / count))
        self.first_pieces = starts_of(pieces)
        order = np.argsort(self.cell_of.astype(np.min_scalar_type(self.count)), kind="stable")
        cell = self.cell_of[order]
        place = np.arange(len(members)) - starts_of(sizes)[cell]
        self.piece_of = np.empty(len(members), np.int32)
        self.piece_of[order] = self.first_pieces[cell] + place * pieces[cell] // sizes[cell]
        starts = starts_of(np.bincount(self.piece_of, minlength=self.first_pieces[-1]))
        self.groups = Groups(starts, members[order], labels[order])

    def _nearest(self, pairs: Pairs, rows: Indices, progress: Share = None) -> Ids:
        order = np.argsort(rows, kind="stable")  # as they lie in a file
        found, nearest = np.zeros(len(rows), np.int32), np.empty(len(rows), np.int32)
        centres = everywhere(pairs, self._d, np.arange(self.count))
        for low in range(0, len(rows), _RANKED_TOGETHER):
            these = slice(low, high := min(low + _RANKED_TOGETHER, len(rows)))
            products = np.full(high - low, -np.inf)
            best = Best(self._job, pairs, rows[order[these]], products, found[these])
            best.scan(centres, None, part_of(progress, low / len(rows), high / len(rows)))
        nearest[order] = found
        return nearest

    def rank(self, clients: Indices, probes: Indices, progress: Share = None) -> tuple[Starts, Ids]:
        """For each client, its most promising cells, the best first."""
        starts = starts_of(np.minimum(probes, self.count))
        ids = np.empty(starts[-1], np.int32)
        centres = everywhere(self._ranking, self._d, np.arange(self.count))
        ranges, room = blocks(starts, _RANKED_TOGETHER)
        for low, high in ranges:
            lists = Lists(self._job, self._ranking, clients[low:high], starts[low : high + 1], room)
            lists.scan(centres)
            these = ids[starts[low] : starts[high]]
            lists.finish(these, np.empty(len(these), np.float32))
            if progress:
                progress(high / len(clients))
        return starts, ids

    def rank_evenly(self, clients: Indices, probes: int, progress: Share = None) -> Ids:
        ids = self.rank(clients, np.full(len(clients), probes), progress)[1]
        return ids.reshape(len(clients), min(probes, self.count))

    def visits(
        self,
        ranked: tuple[Starts, Ids] | Ids,
        clients: Indices,
        probes: Indices | int,
        homes: Ids,
        rows: Indices,
        *,
        first: bool = True,
        rest: bool = True,
    ) -> tuple[Starts, Ids]:
        """See `cell_scan.plan`. No one cell takes more than most of a client's `probes`."""
        if not isinstance(ranked, tuple):
            ranked = np.arange(len(clients) + 1, dtype=np.int64) * ranked.shape[1], ranked.ravel()
        shares = -(-(np.zeros(len(clients), np.intp) + probes) // (_PIECE + 1))
        return cell_scan.plan(*ranked, clients, shares, homes, rows, self.first_pieces, first, rest)


def blocks(starts: Starts, entries: int) -> tuple[list[tuple[int, int]], NDArray[np.uint64]]:
    """Ranges of about equal size that hold at most so many entries each, and one list more; and
    the room that `Lists` needs for any of them.
    """
    count = -(-int(starts[-1]) // entries)
    edges = np.unique(starts.searchsorted(np.linspace(0, starts[-1], count + 1))).tolist()
    return list(itertools.pairwise(edges)), np.empty(
        2 * np.diff(starts[edges]).max(initial=0), np.uint64
    )


def lined_up(centres: Doubles, widths: Doubles, count: int) -> Indices:
    """An order in which near cells are close: they are halved along their direction of most
    variance, again and again, into `count` stretches of equal width. `centres` are at most 1.
    """
    if count == 1 or len(centres) <= 1 or not widths.any():
        return np.arange(len(centres))
    offsets = centres - np.average(centres, axis=0, weights=widths)
    direction = offsets[np.argmax(widths * np.einsum("ij,ij->i", offsets, offsets))]
    for _ in range(10):  # the power method, in loops whose rounding no BLAS setting can change
        direction = np.einsum("i,ij->j", widths * np.einsum("ij,j->i", offsets, direction), offsets)
        direction /= np.abs(direction).max() or 1
    order = np.argsort(np.einsum("ij,j->i", offsets, direction), kind="stable")
    half = count // 2
    cut = np.cumsum(widths[order]).searchsorted(widths.sum() * half / count)
    sides = (order[:cut], half), (order[cut:], count - half)
    return np.concatenate([side[lined_up(centres[side], widths[side], n)] for side, n in sides])
