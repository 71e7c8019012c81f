"""Each row's neighbours vote on its label."""

import numpy as np

from .._core.types import Doubles, Indices
from .._input.arrays import row_blocks

# How many neighbours vote. The search is most of the cost of a training subset, and grows with it.
VOTERS = 20


def vote(lists: Indices, codes: Indices, sizes: Indices) -> Doubles:
    """Each row's support: the vote for its own class over the largest vote for any class.

    `lists[i]` holds the neighbours of the row whose class is `codes[i]`, as positions in `codes`,
    with the nearest first and -1 for none. `sizes` counts each class in the whole data.

    A neighbour's vote weighs 1 / sqrt(rank). A class that is larger than the row's own would win
    by its numbers alone, so its vote is scaled down to what a class of equal size would get. A
    smaller class's is not scaled up, or one stray neighbour could outvote all the others.
    Without the scaling, a linear model on 60% of the glosses did 1.9 points worse, at a threshold
    of 0.2.
    """
    m, width = lists.shape
    by_rank, support = np.arange(1, width + 1) ** -0.5, np.zeros(m)
    for block in row_blocks((m, width, width)):
        own, voters = codes[:m][block, None], codes[lists[block]]
        weights = by_rank * (lists[block] >= 0) * np.minimum(1, sizes[own] / sizes[voters])
        # Voters are compared in pairs, so the cost does not depend on the number of classes.
        totals = np.einsum("ijk,ik->ij", voters[:, :, None] == voters[:, None, :], weights)
        best = totals.max(axis=1)
        np.divide((totals * (voters == own)).max(axis=1), best, support[block], where=best > 0)
    return support
