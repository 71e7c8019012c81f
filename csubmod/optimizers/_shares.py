"""Ways to share k picks among groups, so that each gets from its minimum up to its size."""

import bisect

import numpy as np

from .._core.types import Indices


def proportional(k: int, sizes: Indices, minimums: Indices) -> Indices:
    """By largest remainder. Groups that fall short get their minimum, and the rest share again."""
    is_raised = np.zeros(len(sizes), bool)
    while True:
        left, weights = k - minimums[is_raised].sum(), np.where(is_raised, 0, sizes)
        shares, remainders = np.divmod(left * weights, max(weights.sum(), 1))
        shares[np.argsort(-remainders, kind="stable")[: left - shares.sum()]] += 1
        shares[is_raised] = minimums[is_raised]
        if (shares >= minimums).all():
            return np.asarray(shares)
        is_raised |= shares < minimums


def balanced(k: int, sizes: Indices, minimums: Indices) -> Indices:
    """All at one level, as far as they can be. The odd picks go to the largest groups."""

    def at(level: int) -> Indices:
        return np.minimum(np.maximum(minimums, level), sizes)

    level = bisect.bisect_right(range(k + 1), k, key=lambda level: at(level).sum()) - 1
    shares = at(level)
    rising = np.flatnonzero(at(level + 1) > shares)
    shares[rising[np.argsort(-sizes[rising], kind="stable")[: k - shares.sum()]]] += 1
    return shares


SHARES = {"proportional": proportional, "balanced": balanced}
