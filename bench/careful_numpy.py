"""The strongest rival: what an expert writes in NumPy. Each optimizer returns its picks."""

import heapq
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .datasets import Array

Picks = list[int]
_KEPT_FRESH = 4096  # rows


def lazy_greedy(
    first: Array, gain: Callable[[int], float], add: Callable[[int], object], k: int
) -> Picks:
    heap = [(-g, j, 0) for j, g in enumerate(first.tolist())]
    heapq.heapify(heap)
    picks = []
    for step in range(k):
        while heap[0][2] != step:
            j = heap[0][1]
            heapq.heapreplace(heap, (-gain(j), j, step))
        picks.append(heapq.heappop(heap)[1])
        add(picks[-1])
    return picks


def facility_location(S: Array, k: int, scores: Array | None = None) -> Picks:
    """Lazy greedy on a similarity matrix, plus any modular `scores`, in preallocated scratch."""
    best = np.zeros(S.shape[1], S.dtype)
    scratch = np.empty_like(best)
    rows = max(1, 2**17 // len(best))
    block = np.empty((rows, len(best)), S.dtype)
    first = np.empty(len(S))
    for start in range(0, len(S), rows):
        part = np.maximum(S[start : start + rows], best, out=block[: len(S) - start])
        first[start : start + rows] = part.sum(axis=1)
    bonus = [0.0] * len(S) if scores is None else scores.tolist()

    def gain(j: int) -> float:
        np.maximum(S[j], best, out=scratch)
        return float(np.subtract(scratch, best, out=scratch).sum()) + bonus[j]

    return lazy_greedy(first + bonus, gain, lambda j: np.maximum(best, S[j], out=best), k)


def cosine_matrix(X: Array) -> Array:
    X = X.astype(np.result_type(X, np.float32), copy=False)  # BLAS has nothing narrower
    lengths = np.linalg.norm(X, axis=1, keepdims=True)
    unit = X / np.where(lengths, lengths, 1)
    return unit @ unit.T


def exemplar_matrix(X: Array, by_column: bool = False) -> Array:
    """|x_i|^2 - |x_i - x_j|^2: what exemplar j saves client i, against the origin."""
    S = X @ X.T
    S *= 2
    squares = np.einsum("ij,ij->i", X, X)
    S -= squares if by_column else squares[:, None]
    return S


def rbf_matrix(X: Array, bandwidth: float) -> Array:
    S = exemplar_matrix(X / X.dtype.type(bandwidth))
    S -= np.einsum("ij,ij->i", X, X) / bandwidth**2
    return np.exp(np.minimum(S, 0, out=S), out=S)


def log_det(X: Array, k: int, bandwidth: float) -> Picks:
    """The incremental Cholesky of Chen, Zhang and Zhou (2018), with sigma = 1."""
    X = X / X.dtype.type(bandwidth)
    squares = np.einsum("ij,ij->i", X, X)
    factor = np.empty((k, len(X)), X.dtype)
    variance = np.full(len(X), 2, X.dtype)
    picks = []
    for t in range(k):
        picks.append(j := int(variance.argmax()))
        row = np.matmul(X, 2 * X[j], out=factor[t])
        row -= squares
        row -= squares[j]
        np.exp(row, out=row)
        row -= factor[:t, j] @ factor[:t]
        row /= np.sqrt(variance[j])
        variance -= row * row
        variance[j] = -np.inf
    return picks


def _absorb(inverse: Array, x: Array, room: Array) -> Array:
    """Sherman and Morrison. Each row's form falls by its squared product with the result."""
    direction = inverse @ x
    direction /= math.sqrt(1 + float(x @ direction))
    inverse -= np.multiply(direction[:, None], direction, out=room)
    return direction


def _unit_doubles(X: Array) -> Array:
    return X / np.sqrt(np.einsum("ij,ij->i", X, X, dtype=np.float64))[:, None]


def _forms(rows: Array, inverse: Array) -> Array:
    return np.einsum("ij,ij->i", rows @ inverse, rows)


def cosine_log_det(X: Array, k: int) -> Picks:
    """Keep the rows of the largest bounds fresh, and pick there while that beats all others."""
    X, room = _unit_doubles(X), np.empty((X.shape[1],) * 2)
    inverse, bounds, picks = np.eye(X.shape[1]), np.ones(len(X)), []
    while len(picks) < k:
        order = np.argpartition(bounds, -_KEPT_FRESH - 1)[-_KEPT_FRESH - 1 :]
        rival, top = bounds[order[0]], order[1:]
        rows = X[top]
        forms = _forms(rows, inverse)
        while len(picks) < k and forms[best := int(forms.argmax())] >= rival - 1e-12:
            forms -= np.square(rows @ _absorb(inverse, rows[best], room))
            forms[best] = -np.inf
            picks.append(int(top[best]))
        bounds[top] = forms
    return picks


def stochastic_cosine_log_det(X: Array, k: int, epsilon: float) -> Picks:
    X, rng, room = _unit_doubles(X), np.random.default_rng(0), np.empty((X.shape[1],) * 2)
    inverse, pool, picks = np.eye(X.shape[1]), np.arange(len(X)), []
    samples = math.ceil(len(X) / k * math.log(1 / epsilon))
    for left in range(len(X), len(X) - k, -1):
        drawn = rng.integers(left, size=samples)
        place = drawn[_forms(X[pool[drawn]], inverse).argmax()]
        picks.append(int(pool[place]))
        _absorb(inverse, X[pool[place]], room)
        pool[place] = pool[left - 1]
    return picks


def sparse_rows(
    X: sparse.csr_array, k: int, rise: Callable[[Array, Array], Array], merge: np.ufunc
) -> Picks:
    """Lazy greedy where an entry x on a column at `level` gains rise(level, x)."""
    levels = np.zeros(X.shape[1], X.dtype)
    starts = X.indptr.tolist()
    columns = X.indices.astype(np.intp)
    first = sparse.csr_array((rise(levels[columns], X.data), X.indices, X.indptr), X.shape)

    def entries(j: int) -> tuple[Array, Array]:
        return columns[starts[j] : starts[j + 1]], X.data[starts[j] : starts[j + 1]]

    def gain(j: int) -> float:
        where, x = entries(j)
        return float(rise(levels[where], x).sum())

    def add(j: int) -> None:
        where, x = entries(j)
        levels[where] = merge(levels[where], x)

    return lazy_greedy(np.asarray(first.sum(axis=1)).ravel(), gain, add, k)


def saved_minutes(times: sparse.csr_array, horizon: float) -> Any:
    return sparse.csr_matrix((horizon - times.data, times.indices, times.indptr), times.shape)


def sensors(times: sparse.csr_array, k: int, horizon: float) -> Picks:
    saved = saved_minutes(times, horizon)
    return sparse_rows(saved, k, lambda best, s: np.maximum(s - best, 0), np.maximum)


def square_roots(X: Array, k: int) -> Picks:
    sums, scratch = np.zeros_like(X[0]), np.empty_like(X[0])
    roots = sums.copy()

    def gain(j: int) -> float:
        np.sqrt(np.add(sums, X[j], out=scratch), out=scratch)
        return float(np.subtract(scratch, roots, out=scratch).sum())

    def add(j: int) -> None:
        np.sqrt(np.add(sums, X[j], out=sums), out=roots)

    return lazy_greedy(np.sqrt(X).sum(axis=1), gain, add, k)


def set_cover(X: sparse.csr_array, k: int) -> Picks:
    return sparse_rows(X, k, lambda covered, x: x - covered, np.maximum)


def probabilistic_cover(P: Array, k: int) -> Picks:
    """Plain greedy by matrix-vector products, which beats a Python heap here."""
    uncovered, picks = np.ones_like(P[0]), []
    for _ in range(k):
        gains = P @ uncovered
        gains[picks] = -1
        picks.append(int(gains.argmax()))
        uncovered *= 1 - P[picks[-1]]
    return picks


def graph_cut(S: Array, k: int, redundancy: float) -> Picks:
    gains, picks = S.sum(axis=1).astype(float) - redundancy * S.diagonal(), []
    for _ in range(k):
        picks.append(j := int(gains.argmax()))
        gains -= redundancy * (S[j] + S[:, j])
        gains[j] = -np.inf
    return picks


def modular(scores: Array, k: int) -> Picks:
    best = np.argpartition(scores, -k)[-k:]
    return best[np.argsort(-scores[best])].tolist()


def farthest_first(X: Array, k: int) -> Picks:
    """One matrix-vector product for each pick."""
    picks, halves = [0], np.einsum("ij,ij->i", X, X) / 2
    nearest = np.full(len(X), np.inf, np.float32)
    while len(picks) < k:
        np.minimum(nearest, halves + halves[picks[-1]] - X @ X[picks[-1]], out=nearest)
        picks.append(int(nearest.argmax()))
    return picks


def duplicates(X: Array, threshold: float, block: int = 4096) -> Array:
    """The unit rows that are near an earlier one that is kept, by products of blocks."""
    kept = np.ones(len(X), bool)
    for low in range(0, len(X), block):
        rows, mine = X[low : low + block], kept[low : low + block]
        for earlier in range(0, low, block):
            products = rows @ X[earlier : earlier + block][kept[earlier : earlier + block]].T
            mine &= products.max(axis=1, initial=-1) < threshold
        for i, j in zip(*np.nonzero(np.triu(rows @ rows.T >= threshold, 1)), strict=True):
            mine[j] &= not mine[i]
    return np.flatnonzero(~kept)


def small_greedy(X: Array, k: int) -> Picks:
    """Facility location by the cosine, in place, which beats a heap on a few rows."""
    U = X / np.sqrt(np.einsum("ij,ij->i", X, X))[:, None]
    rises = np.maximum(U @ U.T, 0)  # over each client's best similarity so far
    picks = []
    while True:
        picks.append(pick := int(rises.sum(axis=1).argmax()))
        if len(picks) == k:
            return picks
        rises -= rises[pick].copy()
        np.maximum(rises, 0, out=rises)


def mmr(X: Array, scores: Array, k: int) -> Picks:
    U = X / np.sqrt(np.einsum("ij,ij->i", X, X))[:, None]
    picks, nearest, left = [int(scores.argmax())], -np.inf, scores.copy()
    for _ in range(k - 1):
        left[picks[-1]] = -np.inf
        nearest = np.maximum(nearest, U @ U[picks[-1]])
        picks.append(int((left - nearest).argmax()))
    return picks
