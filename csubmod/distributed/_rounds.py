"""One greedy for all regions, in rounds.

Every part proposes its next picks from the shared state, and those of the largest gains go on. They
are scored again where their clients live, each as if all before it were picked. Those that still
reach the least proposed gain are kept. No task keeps a state: the picks so far are all of it.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.gains.layered import Layered
from .._core.gains.state import State
from .._core.neighbors.layers import in_sequence
from .._core.runtime.job import Job
from .._core.types import Doubles, Ids, Indices, Layers, Singles
from .._progress import Phases
from .._select import lead
from .._select.plan import Plan
from ..objectives import Modular, Objective
from ..optimizers import lazy_greedy
from ..optimizers._quotas import Quotas
from ._regions import Layout, Regions
from ._shards import Data
from ._surrogate import ByCandidate, ByClient, Surrogate
from ._tasks import Message, Parcel, exchange, later, reduced

_SHARES = 3  # a region first proposes so many times its share of a round
_FEWEST = 32  # proposals
_SPARE = 1.6  # proposals for each pick that is still wanted, since not all are kept
_TOGETHER = 16  # regions whose best similarities one relay passes on
_GRID = 2.0**-30  # of a round's threshold: sums of multiples of it are exact


class Picks(NamedTuple):
    labels: Ids
    ids: Indices
    gains: Doubles
    scores: Doubles  # the part of each gain that no other pick changes

    def take(self, places: NDArray[Any] | slice) -> "Picks":
        return Picks._make(each[places] for each in self)


def joined(*picks: Picks) -> Picks:
    return Picks._make(map(np.concatenate, zip(*picks, strict=True)))


class Room(NamedTuple):
    quotas: Quotas
    shared: list[Any]  # the groups of each region's rows, delayed


@dataclass(frozen=True)
class Rounds:
    data: Data
    regions: Regions
    surrogate: Surrogate
    plan: Plan
    given: Ids  # labels
    room: Room | None

    def run(self, picks: Picks, k: int, progress: Phases) -> tuple[Picks, int]:
        """From these picks on to k, and how many gains that took."""
        evaluations = 0
        while len(picks.ids) < k:
            size = min(len(picks.ids) + len(self.given), _SPARE * (k - len(picks.ids)))
            proposed, more = self.proposals(picks, max(math.ceil(size), _FEWEST))
            if self.room is not None:
                proposed = proposed.take(self.room.quotas.less(picks.ids).in_turn(proposed.ids))
            picks = joined(picks, self._kept(picks, proposed)).take(slice(k))
            evaluations += more + len(proposed.ids)
            progress(
                math.log(len(picks.ids) + 1) / math.log(k + 1) * 0.5 + len(picks.ids) / k * 0.5
            )
        return picks, evaluations

    def proposals(self, picks: Picks, size: int) -> tuple[Picks, int]:
        """The first so many that the parts would pick next, by falling gain."""
        data, (_, by_candidate, _, _), count = self.data, self.surrogate, len(self.regions.shards)
        taken = data.share(np.append(self.given, picks.labels))
        sent = [later(_bests, lists, taken) for lists in self.surrogate.by_client]
        bests = exchange(sent, count, _TOGETHER)
        is_open = self.room and data.share(self.room.quotas.less(picks.ids).open_groups())
        codes, scale = self.room.shared if self.room else [None] * count, self._scale(picks)
        shares = np.diff(self.regions.layout.regions) / data.n
        wanted = np.minimum(np.ceil(_SHARES * size * shares).astype(int) + _FEWEST, size)
        found: dict[int, tuple[Picks, int]] = {}
        asked = list(range(count))
        while asked:
            tasks = [
                later(
                    _propose,
                    self.regions.shared,
                    r,
                    by_candidate[r],
                    bests[r],
                    taken,
                    codes[r],
                    is_open,
                    scale,
                    int(wanted[r]),
                )
                for r in asked
            ]
            found.update(zip(asked, data.compute(tasks), strict=True))
            everyone = joined(*(own for own, _ in found.values()))
            best = everyone.take(np.lexsort((everyone.labels, -everyone.gains))[:size])
            # A region whose every proposal is among them may have more.
            used = np.bincount(self.regions.layout.region_of(best.labels), minlength=count)
            asked = np.flatnonzero((used == wanted) & (wanted < size)).tolist()
            wanted[asked] = np.minimum(8 * wanted[asked], size)
        return best, sum(evaluations for _, evaluations in found.values())

    def _scale(self, picks: Picks) -> float:
        count = np.array([len(self.given) + len(picks.ids)])
        return float(lead.restoring(self.plan.trust(), self.data.n, count)[0] / self.surrogate.unit)

    def _kept(self, picks: Picks, proposed: Picks) -> Picks:
        scale, settled = self._scale(picks), len(self.given) + len(picks.ids)
        served = (proposed.gains - proposed.scores) / scale
        grid = _GRID * 2.0 ** math.frexp(max(np.median(served), _GRID**0.5 * served.max()) or 1)[1]
        sequence = self.data.share(np.concatenate([self.given, picks.labels, proposed.labels]))
        each = [later(_gains, own, sequence, settled, grid) for own in self.surrogate.by_client]
        ((places, sums),) = self.data.compute([reduced(_summed, each)])
        gains = proposed.scores + scale * np.bincount(places, sums, len(served))
        is_kept = gains >= proposed.gains[-1] - scale * grid / _GRID**0.5
        is_kept[0] = True
        return proposed._replace(gains=gains).take(is_kept)


def _bests(own: ByClient, taken: Ids) -> Message:
    return (Parcel(own.to, (in_sequence(Job(1), own.lists, taken, len(taken))[1][own.clients],)),)


def _gains(own: ByClient, sequence: Ids, settled: int, grid: float) -> tuple[Indices, Doubles]:
    gains = in_sequence(Job(1), own.lists, sequence, settled, grid)[2]
    return np.flatnonzero(gains), gains[gains != 0]


def _summed(*each: tuple[Indices, Doubles]) -> tuple[Indices, Doubles]:
    places, gains = map(np.concatenate, zip(*each, strict=True))
    sums = np.bincount(places, gains)
    return np.flatnonzero(sums), sums[sums != 0] / 1.0


@dataclass(frozen=True, eq=False)
class _Parts(Objective):
    n: int
    layers: Layers
    scale: float
    best: Singles

    def _open(self, job: Job) -> State:
        labels = np.arange(self.n, dtype=np.int32)
        return Layered(job, self.layers, labels, np.array([self.scale]), self.best)


def _propose(
    layout: Layout,
    region: int,
    own: ByCandidate,
    bests: Message,
    taken: Ids,
    codes: Ids | None,
    is_open: NDArray[np.bool_] | None,
    scale: float,
    count: int,
) -> tuple[Picks, int]:
    first, m = layout.regions[region], len(own.ids)
    is_free = np.ones(m, bool) if is_open is None else is_open[codes]
    is_free[taken[(first <= taken) & (taken < first + m)] - first] = False
    f: Objective = _Parts(m, own.layers, scale, bests[0].columns[0][own.clients])
    scores = np.zeros(m) if own.scores is None else own.scores
    f = f if own.scores is None else f + Modular(scores)
    picked = lazy_greedy(f, min(count, int(is_free.sum())), candidates=is_free, threads=1)
    at = picked.indices
    return Picks(
        (first + at).astype(np.int32), own.ids[at], picked.gains, scores[at]
    ), picked.evaluations
