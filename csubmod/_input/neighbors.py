"""Neighbour lists, as search libraries return them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._warnings import warn
from . import arguments, arrays, sparse
from .sparse import Csr

_FEW_RISES = 32  # so many may be chance


def from_lists(indices: object, similarities: object, n: object) -> Csr:
    """Candidates by clients, without the padding. Of repeated entries the largest counts."""
    ids, values = arrays.numeric(indices, "indices"), arrays.numeric(similarities, "similarities")
    if ids.ndim != 2 or ids.shape != values.shape or 0 in ids.shape:
        raise ValueError(
            "indices and similarities must both be clients by neighbours, and not empty; their "
            f"shapes are {ids.shape} and {values.shape}"
        )
    if ids.dtype.kind not in "iu":
        raise TypeError(f"indices must hold integers, not {ids.dtype}; are the arguments swapped?")
    count = len(ids) if n is None else arguments.integer(n, "n", 1)
    if count >= 2**31:
        raise ValueError(f"n is {count}; the limit is 2**31 - 1")
    if ids.dtype.kind == "u" and ids.itemsize >= 4:  # in which -1 is the largest value
        ids = ids.astype(f"i{ids.itemsize}")
    if (bad := (ids < -1) | (ids >= count)).any():
        place = tuple(np.argwhere(bad)[0].tolist())
        advice = f"use 0 to {count - 1}, or -1 for padding; n sets the number of candidates"
        raise arrays.BadEntry("indices", place, f"the value {ids[place]}", advice)
    listed = ids >= 0
    values = np.where(listed, values, values.dtype.type(0))
    arrays.check_exact(values, values, "similarities")
    values = values.astype(arrays.working_type(values.dtype))
    arrays.extent(values, "similarities")
    _warn_of_distances(ids, values)
    shape = count, len(ids)
    return sparse.from_entries(
        shape, ids[listed], np.nonzero(listed)[0], values[listed], np.maximum
    )


def _warn_of_distances(ids: NDArray[Any], values: NDArray[Any]) -> None:
    """Search libraries list the nearest first. `argsort` lists it last, and that is the client."""
    both = (ids[:, 1:] >= 0) & (ids[:, :-1] >= 0)
    if (both & (values[:, 1:] < values[:, :-1])).any():
        return
    rises = np.count_nonzero(both & (values[:, 1:] > values[:, :-1]))
    if rises > _FEW_RISES and np.mean(ids[:, -1] == np.arange(len(ids))) < 0.5:
        warn(
            "similarities rise along every row, as distances do; convert distances so that larger "
            "is nearer, or if these are similarities, list the nearest first"
        )
