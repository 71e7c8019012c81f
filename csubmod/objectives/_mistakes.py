"""Warnings about stored similarities that are valid, but hardly what the user meant."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.types import Doubles
from .._input.sparse import Csr
from .._warnings import warn

# A row's computed distance to itself may be this far below 0, both absolutely and as a share of
# the largest distance.
_ROUNDING = 1e-5
_SUBTRACT = "subtract the distances from one that is larger than all of them"


def check_matrix(S: NDArray[Any] | Csr, extent: tuple[float, float], floor: Doubles | None) -> None:
    """`extent` is the least and the largest stored entry."""
    if not isinstance(S, Csr):
        way_out = "pass the distances themselves to ExemplarClustering(D, metric='precomputed')"
        _check_floor(extent, floor, way_out)
        return
    way_out = f"{_SUBTRACT}, in the stored entries alone"
    if floor is not None and floor.min() < 0 and extent[0] < 0 and extent[1] <= 0:
        warn(
            "X is sparse and has no entry above 0, so an absent entry, which counts as 0, is the "
            f"most similar of all. If these are negated distances, {way_out}"
        )
    else:
        _check_floor(extent, floor, way_out)
    if _is_graph_of_neighbours(S):
        _check_diagonal(S, "add the diagonal, as kneighbors_graph does with include_self=True")


def check_lists(lists: Csr, floor: Doubles | None) -> None:
    if len(lists.data):
        _check_floor((float(lists.data.min()), float(lists.data.max())), floor, _SUBTRACT)
    _check_diagonal(lists, "search with neighbors(X, count, among=X), which lists each row too")


def _check_floor(extent: tuple[float, float], floor: Doubles | None, way_out: str) -> None:
    least, most = extent
    lowest = 0.0 if floor is None else float(floor.min())
    if most - lowest <= _ROUNDING * min(lowest - least, 1):
        warn(
            f"no similarity is above the floor of {lowest:g}, so every set is worth 0 and picks "
            f"mean nothing. If these are negated distances, {way_out}; otherwise lower floor"
        )


def _is_graph_of_neighbours(S: Csr) -> bool:
    """Whether every row, or every column, has equally many entries."""
    if S.shape[0] != S.shape[1] or len(S.data) % S.shape[0]:
        return False
    counts = np.diff(S.indptr), np.bincount(S.indices, minlength=S.shape[1])
    return any(each.min() == each.max() > 0 for each in counts)


def _check_diagonal(S: Csr, way_out: str) -> None:
    if S.shape[0] == S.shape[1] and not (S.indices == S.entry_rows()).any():
        warn(
            "no row lists itself as a neighbour, so a pick does not represent its own row, and "
            f"picks can be worse than random ones. If the clients are the candidates, {way_out}"
        )
