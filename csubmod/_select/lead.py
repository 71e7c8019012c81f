"""How much of exact greedy's lead a selection loses, from what was measured on the way.

There are three causes: the neighbours that the search missed, the noise of sampling the far ranks,
and the noise of sampling the head's judges. The factors are fitted on some of the real data sets,
and `python -m bench.calibration` checks them on the others.

`picked` is always the share of the candidates that is picked. A client then still gains from its
q-th neighbour with a chance of about exp(-_CLOSING * q * picked).
"""

from typing import NamedTuple

import numpy as np

from .._core.types import Doubles

AIM = 0.02  # the share of the lead that may be lost, at an effort of 1
BEST_ESTIMATE = 0.999  # since 1 means exact greedy
_PREFIX = 1.5  # times as much for a shorter prefix
_MARGIN = 0.8  # of that, for what the measures overlook
_CLOSING = 1.3  # greedy closes ranks so much faster than random picks would

# Misses lose _MISS * picked ** _MISS_GROWTH * (what they take from a value / the lead) ** MISS_POWER.
_MISS, _MISS_GROWTH, MISS_POWER = 0.87, 0.33, 1.29
_NOISE = 0.18  # sampled ranks lose this much over the clients that a rank has
HEAD_NOISE = (
    1.3  # judges lose this much times the variance of the head's gains over its lead squared
)
_SHORTLIST = 0.45  # of what the lists would lose, the share that their shortlist still does
_CROWDING = 3.9  # the lead is about a mean gain over 1 + _CROWDING * picked
_SURPRISE = 0.7, 3.0  # by how much a lead that was measured afterwards may correct that


def allowed(effort: float, is_prefix: bool) -> float:
    return _MARGIN * min(AIM / effort * (_PREFIX if is_prefix else 1), 0.5)


def prefixes(picks: int, head: int) -> list[int]:
    """The lengths at which the aim is checked: the whole, and then ever shorter ones."""
    lengths = [max(picks, head)]
    while lengths[-1] > 3 * head:
        lengths.append(max(lengths[-1] // 3, 2 * head))
    return lengths


def on_lists(picks: int, head: int) -> float:
    """How much of the lists' loss so many picks bear, of which the head makes the first."""
    return 1 - (1 - _SHORTLIST) * min(head / picks, 1)


def _open_ranks(count: int, picked: float) -> Doubles:
    return np.exp(np.arange(min(count, int(8 / picked) + 2)) * (-_CLOSING * picked))


def noise_loss(one_in: Doubles, picked: float) -> float:
    chances = _open_ranks(len(one_in), picked)
    variances = np.maximum(one_in[: len(chances)] - 1, 0) / np.arange(1, len(chances) + 1)
    return _NOISE * float((chances * variances).sum() / chances.sum())


def restoring(trust: Doubles) -> Doubles:
    """After each number of picks, the factor that gives the gains back what `trust` took from them.
    Every rank that is still open adds about as much to a gain.
    """
    n = len(trust)
    ranks = np.unique(np.geomspace(1, n, 64).astype(np.intp))
    picks = np.append(0, ranks)
    chances = np.exp(np.outer(picks, ranks) * (-_CLOSING / n)) * np.diff(picks)
    factors = chances.sum(axis=1) / (chances * trust[ranks - 1]).sum(axis=1)
    return np.interp(np.arange(n), picks, np.minimum.accumulate(factors))


class Misses(NamedTuple):
    """By rank, summed over all clients, and times `trust`."""

    lost: Doubles  # how much less similar the neighbour that was found is than the true one
    gains: Doubles  # what all rows together would gain from the gap after that rank
    trust: Doubles

    def loss(self, picked: float, lead: float | None = None) -> float:
        """`lead` is that of exact greedy, in units of the value, if it is known."""
        chances = _open_ranks(len(self.lost), picked)
        lost, gains, trust = (chances * each[: len(chances)] for each in self)
        if len(chances) < 2 or lost.sum() <= 0:
            return 0.0
        # The first gap is mostly a row's own, which any pick gains.
        usual = max(gains[1:].sum() / trust[1:].sum() / (1 + _CROWDING * picked), lost.max() * 1e-3)
        lead = usual if lead is None else float(np.clip(lead, *np.multiply(usual, _SURPRISE)))
        return float(_MISS * picked**_MISS_GROWTH * (lost.sum() / trust.sum() / lead) ** MISS_POWER)
