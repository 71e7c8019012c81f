"""How much of exact greedy's lead a selection loses, from what was measured on the way.

There are three causes: the neighbours that the search missed, the noise of sampling the far ranks,
and the noise of sampling the head's judges. The factors are fitted on some of the real data sets,
and `python -m bench.calibration` checks them on the others.

`picked` is always the share of the candidates that is picked. A client then still gains from its
q-th neighbour with a chance of about exp(-_CLOSING * q * picked).
"""

from typing import NamedTuple

import numpy as np

from .._core.types import Doubles, Indices

AIM = 0.02  # the share of the lead that may be lost, at an effort of 1
BEST_ESTIMATE = 0.999  # since 1 means exact greedy
_PREFIX = 1.5  # times as much for a shorter prefix
_MARGINS = 0.8, 0.7  # of that, for what the measures overlook; they overlook more at a low effort
_CLOSING = 1.3  # greedy closes ranks so much faster than random picks would

# Misses lose _MISS * picked ** _MISS_GROWTH * missed ** MISS_POWER, where `missed` is what they
# take from the value of a selection, over how far exact greedy is ahead of chance.
_MISS, _MISS_GROWTH, MISS_POWER = 0.87, 0.33, 1.29
_CROWDED_FROM, _CROWDED_MISS = 0.1, 8  # beyond that share picked, they lose more, this much faster
_NOISE, _NOISE_GROWTH = 0.17, 0.8  # sampled ranks lose about _NOISE over the clients a rank has
_OPTIMISM, _USUAL_OPTIMISM, _MOST_FITTED = 0.25, 0.15, 0.36
HEAD_NOISE = 1.3  # judges lose this times the variance that head.py measures, over their number
_SHORTLIST = 0.45  # of what the lists would lose, the share that their shortlist still does
_CROWDING = 3.9  # greedy is usually ahead of chance by a mean gain over 1 + _CROWDING * picked
_LEAST_AHEAD = 0.8  # of that; less comes from constraints, or from the noise of measuring it
_CLUSTERED = 1.7  # where it is more than so many times as far ahead, noise matters less


def allowed(effort: float, is_prefix: bool) -> float:
    return _MARGINS[effort < 1] * min(AIM / effort * (_PREFIX if is_prefix else 1), 0.5)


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
    chances: Doubles = np.exp(np.arange(min(count, int(8 / picked) + 2)) * (-_CLOSING * picked))
    return chances


def noise_loss(one_in: Doubles, picked: float) -> float:
    chances = _open_ranks(len(one_in), picked)
    variances = np.maximum(one_in[: len(chances)] - 1, 0) / np.arange(1, len(chances) + 1)
    variance = float((chances * variances).sum() / chances.sum())
    return _NOISE * variance * (1 + _NOISE_GROWTH * variance)


def fitted_loss(optimism: float) -> float:
    """What noise loses, before it is `saturated`, if the clients that shaped the picks find them
    so much further ahead of chance than the others do.
    """
    return _OPTIMISM * max(optimism - _USUAL_OPTIMISM, 0)


def saturated(noise: float, fragility: float) -> float:
    """However noisy the far ranks are, the near ones keep some of the lead."""
    more = noise * (fragility - 1)
    return noise + more / (1 + more / _MOST_FITTED)


def restoring(trust: Doubles, n: int, picks: Indices) -> Doubles:
    """After so many picks of n, the factor that gives the gains back what `trust` took from them.
    Every rank that is still open adds about as much to a gain.
    """
    ranks = np.unique(np.geomspace(1, len(trust), 64).astype(np.intp))
    steps = np.append(0, np.geomspace(1, n, 64))
    chances = np.exp(np.outer(steps, ranks - 1) * (-_CLOSING / n)) * np.diff(ranks, prepend=0)
    factors = chances.sum(axis=1) / (chances * trust[ranks - 1]).sum(axis=1)
    return np.asarray(np.interp(picks, steps, np.minimum.accumulate(factors)))


class Misses(NamedTuple):
    """By rank, summed over all clients, and times `trust`."""

    lost: Doubles  # how much less similar the neighbour that was found is than the true one
    gains: Doubles  # what all rows together would gain from the gap after that rank
    trust: Doubles

    def loss(self, picked: float, ahead: float | None = None, noise: float = 0) -> float:
        """With the `noise_loss`, if that is given. `ahead` is exact greedy's value less that of
        random picks, if it is known.
        """
        chances = _open_ranks(len(self.lost), picked)
        lost, gains, trust = (chances * each[: len(chances)] for each in self)
        if len(chances) < 2 or max(lost.max(), gains.max()) <= 0:
            return 0.0
        # The first gap is mostly a row's own, which any pick gains.
        usual = gains[1:].sum() / trust[1:].sum() / (1 + _CROWDING * picked)
        usual = max(usual, 1e-3 * lost.max(), 1e-6 * gains.max())
        ahead = usual if ahead is None else max(ahead, _LEAST_AHEAD * usual)
        missed = max(lost.sum(), 0) / trust.sum() / ahead
        noise *= min(_CLUSTERED * usual / ahead, 1) ** MISS_POWER
        crowded = 1 + _CROWDED_MISS * max(picked - _CROWDED_FROM, 0)
        return float(noise + _MISS * crowded * picked**_MISS_GROWTH * missed**MISS_POWER)
