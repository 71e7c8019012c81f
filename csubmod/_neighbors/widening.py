"""How many cells each client visits: forecast it from a sample, measure, and widen.

A width is the number of cells that a shortest list probes. One machine and Dask differ only in the
`scan` that they hand to `widen`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.types import Doubles, Ids, Indices, Starts
from .cells import Ranking
from .sample import Sample

_SAMPLED = 500  # clients, at an effort of 1
_GROWTH = 1 / 3  # a list of x times the shortest length probes x ** this times as many cells
_SEEN_AN_ENTRY = 6  # and at least so many rows for each of its entries
_SAVING_A_LOG, _MOST_SAVING = 0.7, 2.3  # by which products that serve both rows narrow the search
_CELLS_OVERHEAD = 1.6  # of a product in a cell, over one in a scan of all pairs
_DOUBT = 1.8  # a scan of all pairs ends the search, so it may cost so much more than a next step
_TOLERANCE = 1.1  # what falls short of the aim by so little is not worth another round
_STEPS = 1.25, 3  # the least and the most that a width is multiplied by
_MOST_ROWS = 150_000  # that a client is compared with, at an effort of 1: ten times the usual work


@dataclass(frozen=True)
class Aim:
    """When the lists are good enough."""

    # What they miss, by the caller's own measure, from a sample and the similarities found for it.
    missed: Callable[[Sample, Doubles], float]
    allowed: float
    effort: float = 1.0  # scales the sample, and the work that may be spent
    odds: Doubles | float = 1.0  # for each client, of being in the sample
    is_promised: bool = False  # it must be met at any cost


def sample_size(effort: float) -> int:
    return round(_SAMPLED * math.sqrt(min(max(effort, 0.3), 4)))


class Reached(NamedTuple):
    missed: float  # by the aim's measure
    width: float  # infinite if all pairs were compared
    found: Doubles  # the similarities found for the sample


@dataclass(frozen=True)
class Widths:
    cells: int
    candidates: int
    depths: Ids  # of some typical lists, a shortest among them

    def probes(self, width: float, depths: Ids) -> Ids:
        wanted = width * (depths / self.depths.min()) ** _GROWTH
        seen = depths * (_SEEN_AN_ENTRY * self.cells / self.candidates) * (width > 0)
        probes: Ids = np.ceil(np.minimum(np.maximum(wanted, seen), self.cells)).astype(np.int32)
        return probes

    def rows(self, width: float) -> float:
        """About how many rows a client is compared with."""
        return float(self.probes(width, self.depths).mean()) * self.candidates / self.cells

    def forecast(
        self, sample: Sample, aim: Aim, ranked: Ids, starts: Starts, mutual: float
    ) -> float:
        """A width that may do, from where the sample's clients have `ranked` their neighbours'
        cells. `mutual` is the share of the clients whose products serve both rows.
        """
        places = np.empty_like(ranked)
        np.put_along_axis(places, ranked, np.arange(self.cells), axis=1)
        needed = places[sample.owners, starts.searchsorted(sample.labels, "right") - 1]
        low, high = 1.0, float(self.cells)
        while high > 1.1 * low:
            width = math.sqrt(low * high)
            reached = np.flatnonzero(needed < self.probes(width, sample.depths)[sample.owners])
            is_enough = aim.missed(sample, sample.found_if(reached)) <= aim.allowed
            low, high = (low, width) if is_enough else (width, high)
        saving = min(max(_SAVING_A_LOG * math.log(high), 1), _MOST_SAVING)
        return max(high / (1 + (saving - 1) * mutual), 2)


def all_cells(ranking: Ranking, rows: Indices) -> Ids:
    """For each of a few rows, the cells from the nearest on."""
    count = len(ranking.centres.members)
    ranked = ranking.top(rows, np.full(len(rows), count, np.int32))
    return ranked.entries["label"].reshape(len(rows), count)


def widen(
    widths: Widths,
    aim: Aim,
    width: float,
    scan: Callable[[float, float], tuple[float, Doubles]],
    all_pairs: float = math.inf,
    least_step: float = _STEPS[0],
) -> Reached | None:
    """`scan(done, width)` adds the cells of a wider search, and gives what is then missed and what
    was found for the sample. None if a scan of `all_pairs` rows for each client is the better way.
    """
    most = math.inf if aim.is_promised else _MOST_ROWS * max(aim.effort, 1) / _CELLS_OVERHEAD
    done = 0.0
    while True:
        rows = widths.rows(width)
        if all_pairs / _CELLS_OVERHEAD <= min(most, (rows - widths.rows(done)) * _DOUBT):
            return None
        if rows >= most:
            width = max(width * most / rows, done)
        missed, found = scan(done, width)
        if missed <= _TOLERANCE * aim.allowed or rows >= most or width >= widths.cells:
            return Reached(missed, width, found)
        step = _TOLERANCE * missed / aim.allowed if aim.allowed > 0 else math.inf
        done, width = width, max(width * min(max(step, least_step), _STEPS[1]), width + 1)
