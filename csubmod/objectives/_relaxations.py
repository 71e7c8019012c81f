"""Bounds from concave relaxations: a tangent lies above f, and its best k items are the k largest.

Any tangent gives a valid bound, so the search for a good one is free to be heuristic.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._core.gains.concave import Concave
from .._core.runtime.job import Job
from .._core.runtime.machine import claim_copy, working_memory
from .._core.types import Doubles, Indices, Side
from .._input import arrays
from .._input.sparse import Csr
from .._similarity.metrics import subsample
from .._similarity.sources import stored_rows
from ._base import Objective
from ._hooks import STEPS, BoundRequest

_ENTRY_STEPS, _COLUMN_STEPS = 4e8, (25, 1500)  # the work, and the least and most steps
_PATIENCE, _SHRINK, _MOMENTUM = 12, 0.7, 0.7
_DESIGN_STEPS = 12
_SPECTRAL_STEPS, _MOST_PICKS, _JITTER = 25, 1024, 1e-6


def _largest(values: Doubles, k: int) -> Indices:
    return np.sort(np.argpartition(-values, k - 1)[:k])


def column_bound(
    f: Objective, matrix: Any, curve: str, levels: Doubles, weights: Doubles, request: BoundRequest
) -> float:
    """A column's rise is at most an intercept, plus a slope times each pick's entry up to a cap."""
    initial, pool, picks, k, threads, report = request
    picks = picks[:k]
    if curve == "chance":  # 1 - exp(-sum) of these
        matrix = _logs(matrix)
    job = Job(threads)
    free = np.full(len(weights), np.inf)
    before, start = _sums(matrix, initial, free), f.value(initial)
    reached = f.value(picks, given=initial) - start
    if curve == "clip":
        caps = np.minimum(np.maximum(levels - before, 0), _sums(matrix, pool, free))
        sums = _sums(matrix, picks, caps)
        slopes = np.where(sums < caps, 1.0, 0.5 * caps / np.maximum(sums, 1e-300))
        direction = np.zeros(len(caps))
    else:  # the tangents touch at `sums`
        few = np.full(len(weights), 3.0) if curve == "chance" else free
        sums = 0.9 * _sums(matrix, picks, few) + 0.1 * k / len(pool) * _sums(matrix, pool, few)

    entries = len(matrix.data) if isinstance(matrix, Csr) else matrix.size
    work = entries + 20 * len(pool) + 20 * len(weights)
    steps = int(np.clip(_ENTRY_STEPS / work, *_COLUMN_STEPS))
    steps = steps if curve == "clip" else min(steps, STEPS)
    least, length, stalled = math.inf, 1.0, 0
    for step in range(steps):
        if curve == "clip":
            intercepts = (1 - slopes) * caps
        else:
            intercepts, slopes, caps = _tangents(curve, before, sums)
        tangent = Concave(job, stored_rows(job, matrix), "clip", caps, weights * slopes)
        worth = tangent.evaluate(pool)
        top = _largest(worth, k)
        bound = float((weights * intercepts).sum() + worth[top].sum())
        least, stalled = min(least, bound), 0 if bound < least else stalled + 1
        if report:
            report((step + 1) * STEPS // steps)
        if not least > reached * (1 + 1e-9) or length < 1e-4:
            break
        covered = _sums(matrix, pool[top], caps)
        if curve != "clip":  # Frank and Wolfe
            sums += 2 / (step + 8) * (covered - sums)
            continue
        if stalled == _PATIENCE:
            length, stalled = length * _SHRINK, 0
        # Polyak's step, for each column in units of its cap.
        excess = np.divide(covered - caps, caps, out=np.zeros(len(caps)), where=caps > 0)
        excess[((slopes == 0) & (excess > 0)) | ((slopes == 1) & (excess < 0))] = 0
        if (norm := float((weights * caps * excess * excess).sum())) == 0:
            break
        direction = _MOMENTUM * direction + (1 - _MOMENTUM) * excess
        slopes = np.clip(slopes - length * (bound - reached) / norm * direction, 0, 1)
    return start + least * (1 + 1e-10)


def _tangents(curve: str, before: Doubles, sums: Doubles) -> tuple[Doubles, Doubles, Doubles]:
    """Of phi(before + z) - phi(before) at z = sums. No entry takes it past phi's limit."""
    t = np.maximum(sums, 1e-200)
    z, free = before + t, np.full(len(t), np.inf)
    if curve == "sqrt":
        rises, slopes, caps = t / (np.sqrt(z) + np.sqrt(before)), 0.5 / np.sqrt(z), free
    elif curve == "log1p":
        rises, slopes, caps = np.log1p(t / (1 + before)), 1 / (1 + z), free
    elif curve == "saturate":
        rises, slopes, caps = t / (1 + before) / (1 + z), (1 + z) ** -2.0, 1 + z + t
    else:
        rises, slopes, caps = -np.exp(-before) * np.expm1(-t), np.exp(-z), 1 + t
    return rises * (1 + 1e-14) - slopes * t, slopes, caps


def _logs(P: Any) -> Any:
    with np.errstate(divide="ignore"):
        if isinstance(P, Csr):
            return P.with_data(-np.log1p(-P.data))
        claim_copy(P.shape, arrays.working_type(P.dtype))
        logs = np.empty(P.shape, arrays.working_type(P.dtype))
        for block in arrays.row_blocks(P.shape):
            logs[block] = -np.log1p(-arrays.usable(P[block]))
        return logs


def _sums(matrix: Any, rows: Indices, caps: Doubles) -> Doubles:
    if isinstance(matrix, Csr):
        part = matrix[rows]
        return np.bincount(
            part.indices, np.minimum(part.data, caps[part.indices]), len(caps)
        ).astype(np.float64)
    blocks = arrays.row_blocks((len(rows), len(caps)))
    return sum(
        (np.minimum(matrix[rows[block]], caps).sum(axis=0) for block in blocks), np.zeros(len(caps))
    )


def spectral_bound(
    kernel_rows: Callable[[Indices], Doubles], snr: Doubles, request: BoundRequest
) -> float:
    """The factorization bound of maximum-entropy sampling (Nikolov 2015), on a low-rank sketch.

    With x_j the items in the kernel's feature space, s items span at most s dimensions. So for
    any T with eigenvalues t_1 <= t_2 <= ... <= 1, log det(I + sum of x_j x_j') is at most the sum
    of t_i - 1 - ln t_i over i <= s, plus the sum of x_j' T x_j. Here T is one constant, less
    something in the span of a few landmarks; what the sketch leaves out pays the constant in full.

    `kernel_rows` gives rows of the kernel in units of the noise, and `snr` is its diagonal.
    """
    initial, pool, picks, k, _, report = request
    size = len(initial) + k
    landmarks = np.union1d(np.append(initial, picks[:k]), subsample(len(snr), size // 2 + 1))
    needed = 24 * len(snr) * len(landmarks)
    if size > _MOST_PICKS or needed > working_memory(None, needed):
        return math.inf
    K = kernel_rows(landmarks)
    # The jitter only shrinks the sketch, which keeps the bound valid, and rounding from mattering.
    jitter = np.diag(_JITTER * snr[landmarks] + 1e-300)
    sketch = np.linalg.solve(np.linalg.cholesky(K[:, landmarks] + jitter), np.eye(len(K))) @ K
    del K
    shares = np.zeros(len(snr))
    shares[initial] = shares[picks[:k]] = 1
    least, steps = math.inf, _SPECTRAL_STEPS if size <= 400 else _SPECTRAL_STEPS // 3
    spanned = (sketch * shares)[:, shares > 0] @ sketch[:, shares > 0].T
    for step in range(steps):
        values, vectors = np.linalg.eigh(spanned)
        values, vectors = np.maximum(values[::-1][: size - 1], 0), vectors[:, ::-1]
        # The largest eigenvalues count as they are, and the rest share the other dimensions.
        rest = np.maximum(shares @ snr - np.append(0, np.cumsum(values)), 0)
        tails = rest / (size - np.arange(len(values) + 1))
        rank = int(np.argmax(np.append(values, 0) <= tails))
        t, flat = 1 / (1 + values[:rank]), 1 / (1 + tails[rank])
        t = np.minimum(t, flat)
        directions = vectors[:, :rank] * np.sqrt(flat - t)
        worth = flat * snr - np.square(directions.T @ sketch).sum(axis=0)
        chosen = np.append(initial, pool[_largest(worth[pool], k)])
        t = np.append(t, np.full(size - rank, flat))
        rounding = 1e-6 * flat * size * float(snr.max())
        least = min(least, float((t - 1 - np.log(t)).sum() + worth[chosen].sum() + rounding) / 2)
        if report:
            report((step + 1) * STEPS // steps)
        rate = 1.5 / (step + 8)  # Frank and Wolfe
        shares *= 1 - rate
        shares[chosen] += rate
        spanned += rate * (sketch[:, chosen] @ sketch[:, chosen].T - spanned)
    return least


def design_bound(features: Side, snr: Doubles, request: BoundRequest) -> float:
    """For a linear kernel, the tangent of optimal design (Kiefer and Wolfowitz 1960).

    With x_j the rows in units of the noise and any triangular M, log det(I + sum of x_j x_j') is at
    most |M|^2 - d - log det(M)^2 plus the sum of |M x_j|^2. That is tight once k is well above d.
    """
    initial, pool, picks, k, _, report = request
    X, _, _, scales = features
    d, factors = X.shape[1], np.sqrt(snr) * (1 if scales is None else scales)

    def blocks(items: Indices) -> Iterator[Doubles]:
        for block in arrays.row_blocks((len(items), 4 * d)):
            yield arrays.plain(X[items[block]]) * factors[items[block], None]

    def gram(items: Indices) -> Doubles:
        return sum((rows.T @ rows for rows in blocks(items)), np.eye(d))

    least, spanned = math.inf, gram(np.append(initial, picks[:k]))
    everyone, steps = np.append(initial, pool), _DESIGN_STEPS
    for step in range(steps):
        jitter = np.diag(spanned.diagonal() * (d * 2.0**-48))
        try:
            M = np.tril(np.linalg.inv(np.linalg.cholesky(spanned + jitter)))
        except np.linalg.LinAlgError:  # the noise is lost in the rounding of so many rows
            break
        lengths = np.concatenate([np.linalg.norm(rows @ M.T, axis=1) for rows in blocks(everyone)])
        size, logs = float(np.square(M).sum()), np.log(np.abs(M.diagonal()))
        worth = np.square(lengths + (d + 8) * 2.0**-52 * np.sqrt(size * snr[everyone]))
        chosen = np.append(
            np.arange(len(initial)), len(initial) + _largest(worth[len(initial) :], k)
        )
        total = size + worth[chosen].sum()
        rounding = 2.0**-40 * (total + d + np.abs(logs).sum())
        least = min(least, float(total - d - 2 * logs.sum() + rounding) / 2)
        if report:
            report((step + 1) * STEPS // steps)
        spanned += (gram(everyone[chosen]) - spanned) * 1.5 / (step + 8)  # Frank and Wolfe
    return least
