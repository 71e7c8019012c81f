"""A look at bare rows, for a plain table that the default cosine would misread."""

import numpy as np

from .._input import arrays
from .._similarity.metrics import subsample
from .._warnings import warn
from ..objectives._base import Objective
from ..objectives._facility import FacilityLocation

_SAMPLE = 32  # rows
_ALIGNED = 0.98  # median cosine with the mean direction; uniform positive rows have about 0.9
_ROUNDING = 1e-6  # of a length in float32


def warn_of_table(given: object, f: Objective) -> None:
    """`f` is the objective that `select` made of what it was `given`."""
    if given is not f and isinstance(f, FacilityLocation) and (fault := _fault(f._fields["X"])):
        warn(
            f"select compares the rows of an array by their cosine, but {fault}, so the picks may "
            "be no better than random. Pass ExemplarClustering(X), with a table's columns on one "
            "scale, or places on Earth as points in 3-D; to keep the cosine, pass "
            "FacilityLocation(X)"
        )


def _fault(X: object) -> str | None:
    if not isinstance(X, np.ndarray) or len(X) < _SAMPLE:
        return None
    rows = arrays.plain(X[subsample(len(X), _SAMPLE)]).astype(np.float64)
    with np.errstate(all="ignore"):
        rows /= max(rows.max(), -rows.min())
        lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        rows, lengths = rows[lengths > 0], lengths[lengths > 0]
        if len(rows) < _SAMPLE // 2:
            return None
        rows /= lengths[:, None]
        mean = rows.sum(axis=0)
        cosines = np.einsum("ij,j->i", rows, mean) / (np.sqrt((mean * mean).sum()) or 1)
    cosine = np.sort(cosines)[len(rows) // 2]
    # Among rows of one length, such as points on a sphere, the cosine is as good as a distance.
    angle = np.sqrt(2 * max(1 - cosine, 0))
    if 1 - lengths.min() / lengths.max() < angle / 20 + _ROUNDING:
        return None
    if X.shape[1] <= 2:
        return f"that leaves only {('a sign', 'an angle')[X.shape[1] - 1]} of each of these"
    return "these all point nearly the same way" if cosine > _ALIGNED else None
