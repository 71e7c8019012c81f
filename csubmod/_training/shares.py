"""How many picks each class gets."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.types import Indices
from .._input import arguments
from ..optimizers._quotas import MinimumsArgument, QuotasArgument, limits_and_needs
from ..optimizers._shares import proportional


def class_shares(
    labels: NDArray[Any],
    sizes: Indices,
    k: object,
    quotas: QuotasArgument,
    minimums: MinimumsArgument,
) -> Indices:
    """Check the user's k, quotas and minimums, and share k among classes of `sizes` candidates.

    Rows that will be set aside count too, so that doubts about a class do not cost it picks.
    """
    n = int(sizes.sum())
    if k is None and quotas is None:
        raise ValueError("k is None, so quotas must say how many picks each class gets")
    count = None if k is None else min(arguments.count_or_share(k, n), n)
    if isinstance(minimums, (int, np.integer)) and arguments.integer(minimums, "minimums") == 1:
        # The default gives way to a quota of 0, and to a k that is too small for it.
        is_open = sizes > 0
        if not isinstance(quotas, str):
            is_open &= limits_and_needs(labels, sizes, quotas, None, n, count)[0] > 0
        fits = count is not None and is_open.sum() <= count
        minimums = dict.fromkeys(labels[is_open].tolist(), 1) if fits else None
    limits, needs = limits_and_needs(labels, sizes, quotas, minimums, n, count)
    room = np.minimum(limits, sizes)
    if count is None or room.sum() <= count:
        return room
    return proportional(count, room, np.zeros_like(room) if needs is None else needs)
