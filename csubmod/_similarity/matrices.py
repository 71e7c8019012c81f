"""A precomputed matrix of similarities between rows: its check, and what an absent entry means."""

import math
from typing import Any

from .._input import arrays
from .._input.sparse import Csr
from .._warnings import warn


def check_similarities(X: Any) -> tuple[float, float]:
    """Check the entries, and return the least one and the similarity of an absent one.

    A sparse matrix of positive similarities leaves out its zeros. Any other, such as one of negated
    distances, leaves out the far pairs, and 0 would make those the nearest of all. So there an
    absent entry is -inf: no neighbour.
    """
    least, most = arrays.extent(X, "X")
    is_positive = least >= 0 and most > 0
    has_diagonal = not isinstance(X, Csr) and X.shape[0] == X.shape[1]
    if has_diagonal and is_positive and least == 0 and not X.diagonal().any():
        warn(
            "X has 0s on its diagonal, as distances do, but this call takes precomputed "
            "similarities; negate distances and any threshold, or fill in the diagonal"
        )
    return least, 0.0 if is_positive else -math.inf
