"""The proximities that `neighbors` reports, and that `deduplicate` holds against its threshold.

Both compute them in float64, where a copy's cosine may still come out as 1 + 2e-16, and the
distance of 0.1 from 0.4 as 0.30000000000000004. Those should meet a threshold of 1, or of 0.3.
So a value that only rounding parts from a short decimal number counts as that number: `tidied`
makes it so, and `least_reaching` tells which raw values meet a threshold once they are tidied.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .._core.types import Doubles, Side
from .._input import arrays
from .metrics import DISTANCES, UNIT_METRICS, Similarity

_SHORT = 1e6  # a short number is no larger, and is a whole multiple of 1 over this


def empty_rows(similarity: Similarity, side: Side) -> NDArray[np.bool_] | None:
    """Which rows are all zeros, or None if there are none or the metric needs no rule for them.

    The kernels give such a row a cosine or Tanimoto similarity of 0 to every row. But they are
    copies of each other, so between two of them it counts as 1.
    """
    if similarity.metric not in UNIT_METRICS:
        return None
    if side.scales is not None:
        return None if np.count_nonzero(side.scales) == len(side.scales) else side.scales == 0
    words = side.matrix.view(np.uint8 if side.matrix.shape[1] % 8 else np.uint64)
    is_empty = np.concatenate([~words[rows].any(axis=1) for rows in arrays.row_blocks(words.shape)])
    return is_empty if is_empty.any() else None


def tidied(similarity: Similarity, values: Doubles) -> Doubles:
    """Float64 similarities, with each that is a short number but for rounding set to that."""
    short = _shortened(values)
    reach = _rounding(similarity) * np.abs(short)
    return np.where((short - reach <= values) & (values <= short + reach), short, values)


def reported(metric: str, size: int, similarities: Doubles) -> Doubles:
    """Similarities from floats of `size` bytes as a `Selection.proximity`: distances are positive
    again, and a cosine that only rounding parts from 1, as a copy's, is 1.
    """
    if metric == "cosine":
        return np.where(similarities > 1 - (1e-6 if size == 4 else 2e-15), 1.0, similarities)
    return np.abs(similarities) if metric in DISTANCES else similarities


def least_reaching(similarity: Similarity, threshold: float) -> float:
    """The least similarity that is at least `threshold` once it is tidied."""
    short = float(_shortened(threshold))
    reach = _rounding(similarity) * abs(short)
    if threshold <= short:
        return min(threshold, short - reach)
    return max(threshold, math.nextafter(short + reach, math.inf))


def _shortened(values: Doubles | float) -> Doubles:
    """The nearest short numbers."""
    short: Doubles = np.rint(np.minimum(np.maximum(values, -_SHORT), _SHORT) * _SHORT) / _SHORT
    return short


def _rounding(similarity: Similarity) -> float:
    """The most by which a float64 sum over the features errs, as a share of its terms' sizes."""
    return max(int(similarity.rows.matrix.shape[1]), 128) * 2.0**-53
