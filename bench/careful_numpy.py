"""The strongest rival: what an expert writes in NumPy. Each function returns f of its picks."""

import heapq
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .datasets import Array


def lazy_greedy(
    first: Array, gain: Callable[[int], float], add: Callable[[int], object], k: int
) -> float:
    heap = [(-g, j, 0) for j, g in enumerate(first.tolist())]
    heapq.heapify(heap)
    value = 0.0
    for step in range(k):
        while heap[0][2] != step:
            j = heap[0][1]
            heapq.heapreplace(heap, (-gain(j), j, step))
        negated, j, _ = heapq.heappop(heap)
        add(j)
        value -= negated
    return value


def facility_location(S: Array, k: int, scores: Array | None = None) -> float:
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
    unit = X / np.linalg.norm(X, axis=1, keepdims=True)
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


def log_det(X: Array, k: int, bandwidth: float) -> float:
    """The incremental Cholesky of Chen, Zhang and Zhou (2018), with sigma = 1."""
    X = X / X.dtype.type(bandwidth)
    squares = np.einsum("ij,ij->i", X, X)
    factor = np.empty((k, len(X)), X.dtype)
    variance = np.full(len(X), 2, X.dtype)
    value = 0.0
    for t in range(k):
        j = int(variance.argmax())
        value += np.log(float(variance[j])) / 2
        row = np.matmul(X, 2 * X[j], out=factor[t])
        row -= squares
        row -= squares[j]
        np.exp(row, out=row)
        row -= factor[:t, j] @ factor[:t]
        row /= np.sqrt(variance[j])
        variance -= row * row
        variance[j] = -np.inf
    return float(value)


def sparse_rows(
    X: sparse.csr_array, k: int, rise: Callable[[Array, Array], Array], merge: np.ufunc
) -> float:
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


def sensors(times: sparse.csr_array, k: int, horizon: float) -> float:
    saved = saved_minutes(times, horizon)
    total = sparse_rows(saved, k, lambda best, s: np.maximum(s - best, 0), np.maximum)
    return total / times.shape[1]


def square_roots(X: Array, k: int) -> float:
    sums, scratch = np.zeros_like(X[0]), np.empty_like(X[0])
    roots = sums.copy()

    def gain(j: int) -> float:
        np.sqrt(np.add(sums, X[j], out=scratch), out=scratch)
        return float(np.subtract(scratch, roots, out=scratch).sum())

    def add(j: int) -> None:
        np.sqrt(np.add(sums, X[j], out=sums), out=roots)

    return lazy_greedy(np.sqrt(X).sum(axis=1), gain, add, k)


def set_cover(X: sparse.csr_array, k: int) -> float:
    return sparse_rows(X, k, lambda covered, x: x - covered, np.maximum)


def probabilistic_cover(P: Array, k: int) -> float:
    """Plain greedy by matrix-vector products, which beats a Python heap here."""
    uncovered, picks = np.ones_like(P[0]), []
    for _ in range(k):
        gains = P @ uncovered
        gains[picks] = -1
        picks.append(int(gains.argmax()))
        uncovered *= 1 - P[picks[-1]]
    return float((1 - uncovered).sum())


def graph_cut(S: Array, k: int, redundancy: float) -> float:
    gains, value = S.sum(axis=1).astype(float) - redundancy * S.diagonal(), 0.0
    for _ in range(k):
        j = int(gains.argmax())
        value += gains[j]
        gains -= redundancy * (S[j] + S[:, j])
        gains[j] = -np.inf
    return float(value)


def modular(scores: Array, k: int) -> float:
    best = np.argpartition(scores, -k)[-k:]
    return float(scores[best[np.argsort(-scores[best])]].sum())
