"""Whether float32 arithmetic would blur the differences between candidates.

It does so where a difference that decides a pick is small beside the terms that it comes from:
rows that are nearly parallel or near-duplicates, clients far from all candidates, or a narrow
window between floor and cap. A few rows, compared in float64, tell. `assign` and `upper_bound`
do not rely on this: they account for the rounding of every entry.
"""

import math
from typing import Any

import numpy as np

from .._core.similarity import matrix_ops, probes
from .._core.types import Doubles, Floats, Side
from .._input import arrays
from .._input.sparse import Csr

# float32 resolves a similarity near 1 to 2^-24. A large problem is promoted once a quarter of its
# rows have a neighbour within 2^7 such steps, and a small one, where it costs little, far sooner.
_LARGE_GAP, _SMALL_GAP = 2.0**-17, 2.0**-12
_SMALL_PRODUCTS = 1e6
_LEAST_SHARE = 2.0**-7  # of a similarity's terms that must be left between floor and cap
_MOST_WEIGHT = 2.0**16
_PROBES, _TINY_ROWS, _CANDIDATES = 16, 64, 64
_SPARSE_ROWS, _SPARSE_ENTRIES = 256, 1 << 18


def sum_error(terms: int, size: int) -> float:
    """The most that a sum of products errs, as a share of its terms' sizes (Higham's gamma).

    It leaves room for scaling the rows and for a root or an exponential at the end.
    """
    return (terms + 12) * 2.0 ** (-24 if size == 4 else -53)


def size_for(weights: Doubles | None) -> int | None:
    """8 if one client weighs so much that its rounding would outweigh a typical one."""
    if weights is None or not weights.any():
        return None
    return 8 if weights.max() > _MOST_WEIGHT * np.median(weights[weights > 0]) else None


def blurs(
    rows: Side,
    clients: Floats | None,
    metric: str,
    bandwidth: float | None,
    floor: Doubles | None,
    cap: Doubles | None,
) -> bool:
    """`rows` are finite and no wider than float32, with their scales for the cosine."""
    X, scales = rows.matrix, rows.scales
    small = X.size * len(X if clients is None else clients) <= _SMALL_PRODUCTS
    gap = _SMALL_GAP if small else _LARGE_GAP

    def crowded(unit: float, radius: float) -> bool:
        count = len(X) if len(X) <= _TINY_ROWS else _PROBES
        return probes.crowded(X, count, scales, unit, radius) > (0 if small else count // 4)

    if metric not in ("cosine", "dot", "rbf"):  # a distance errs only by a share of itself
        if clients is None:
            return False
        squares = _squares(_thinned(X, _CANDIDATES), _thinned(clients))
        farthest = math.sqrt(squares.min(axis=1).max())
        return farthest > 0 and crowded(1 / farthest, 4 * gap)
    if metric == "dot":
        scales = _inverse(np.sqrt(matrix_ops.distances(X)))
    if crowded(1 / (bandwidth or 1), math.sqrt(2 * gap)):
        return True
    if clients is None and floor is None and cap is None:
        return False
    return _narrow(X, X if clients is None else clients, metric, bandwidth, floor, cap)


def blurs_sparse(
    X: Csr, clients: Csr, metric: str, floor: Doubles | None, cap: Doubles | None
) -> bool:
    """The same for a sample of sparse rows, on the columns that they use."""
    sides = (X,) if clients is X else (X, clients)
    width = max(len(M.data) / M.shape[0] for M in sides) + 1
    count = max(4, int(math.sqrt(_SPARSE_ENTRIES / width)))
    if X.shape[1] * _SPARSE_ROWS <= _SPARSE_ENTRIES or count > _SPARSE_ROWS:
        count = _SPARSE_ROWS
    chosen = [_thinned(np.arange(M.shape[0]), count) for M in sides]
    samples = [M[rows] for M, rows in zip(sides, chosen, strict=True)]
    used = np.unique(np.concatenate([[0], *(M.indices for M in samples)]))
    left, *right = (M.on_columns(used).toarray() for M in samples)
    limits = (None if limit is None else limit[chosen[-1]] for limit in (floor, cap))
    side = Side(left, scales=_inverse(np.sqrt(matrix_ops.distances(left))))
    return blurs(side, right[0] if right else None, metric, None, *limits)


def _thinned(rows: Any, count: int = _PROBES) -> Any:
    return rows[:: -(-len(rows) // count)]


def _inverse(lengths: Doubles) -> Doubles:
    return 1 / np.where(lengths > 0, lengths, np.inf)


def _squares(X: Floats, clients: Floats) -> Doubles:
    return np.array([matrix_ops.distances(X, client) for client in arrays.singles(clients)])


def _narrow(
    X: Floats,
    clients: Floats,
    metric: str,
    bandwidth: float | None,
    floor: Doubles | None,
    cap: Doubles | None,
) -> bool:
    """Whether what the clients stand to gain is small beside the similarities' terms."""
    low = 0.0 if floor is None else _thinned(floor)
    high = np.inf if cap is None else _thinned(cap)
    if metric != "dot" and 0 < np.median(1 - low) < _LEAST_SHARE:
        return True
    some, few = _thinned(X, _CANDIDATES), _thinned(clients)
    if bandwidth is not None:
        with np.errstate(over="ignore", under="ignore"):
            best = terms = np.exp(-_squares(some, few).min(axis=1) / bandwidth / bandwidth)
        if best.max() < 1e-30:  # float32 would underflow
            return True
    else:
        products = np.einsum("id,jd->ij", arrays.plain(few), arrays.plain(some), dtype=np.float64)
        sizes = np.sqrt(np.outer(matrix_ops.distances(few), matrix_ops.distances(some)))
        if metric == "cosine":
            products, sizes = products * _inverse(sizes), np.ones_like(sizes)
        best, terms = products.max(axis=1), sizes[np.arange(len(few)), products.argmax(axis=1)]
    window = np.maximum(np.minimum(best, high) - low, 0)
    return bool(window.sum() < _LEAST_SHARE * terms[window > 0].sum())
