"""Log-det at a large k: linear kernels beside careful NumPy, and "rbf" in little memory.

python -m bench.log_det [words glosses sketches memory]
"""

import math
import sys
import time
import tracemalloc

import numpy as np

import csubmod as cs

from . import datasets
from .datasets import Array
from .lead import timed

_KEPT_FRESH = 4096  # rows


def _absorb(inverse: Array, x: Array, room: Array) -> tuple[Array, float]:
    """Sherman and Morrison. Each row's form falls by its squared product with the result."""
    direction = inverse @ x
    form = float(x @ direction)
    direction /= math.sqrt(1 + form)
    inverse -= np.multiply(direction[:, None], direction, out=room)
    return direction, math.log1p(form) / 2


def _unit(X: Array) -> Array:
    return X / np.sqrt(np.einsum("ij,ij->i", X, X, dtype=np.float64))[:, None]


def _forms(rows: Array, inverse: Array) -> Array:
    return np.einsum("ij,ij->i", rows @ inverse, rows)


def careful_exact(X: Array, k: int) -> float:
    """Keep the rows of the largest bounds fresh, and pick there while that beats all others."""
    X, room = _unit(X), np.empty((X.shape[1],) * 2)
    inverse, bounds, value = np.eye(X.shape[1]), np.ones(len(X)), 0.0
    while k:
        order = np.argpartition(bounds, -_KEPT_FRESH - 1)[-_KEPT_FRESH - 1 :]
        rival, top = bounds[order[0]], order[1:]
        rows = X[top]
        forms = _forms(rows, inverse)
        while k and forms[best := int(forms.argmax())] >= rival - 1e-12:
            direction, gain = _absorb(inverse, rows[best], room)
            forms -= np.square(rows @ direction)
            forms[best], value, k = -np.inf, value + gain, k - 1
        bounds[top] = forms
    return value


def careful_stochastic(X: Array, k: int, epsilon: float) -> float:
    X, rng, room = _unit(X), np.random.default_rng(0), np.empty((X.shape[1],) * 2)
    inverse, pool, value = np.eye(X.shape[1]), np.arange(len(X)), 0.0
    samples = math.ceil(len(X) / k * math.log(1 / epsilon))
    for left in range(len(X), len(X) - k, -1):
        drawn = rng.integers(left, size=samples)
        place = drawn[_forms(X[pool[drawn]], inverse).argmax()]
        value += _absorb(inverse, X[pool[place]], room)[1]
        pool[place] = pool[left - 1]
    return value


def linear(name: str) -> None:
    X = getattr(datasets, name)()
    k = len(X) // 10
    chance = cs.random_selection(cs.LogDet(X, kernel="cosine"), k, rng=0).value
    contests = {
        "exact": (lambda f: cs.lazy_greedy(f, k), lambda: careful_exact(X, k)),
        "ε = 0.01": (
            lambda f: cs.stochastic_greedy(f, k, epsilon=0.01, rng=0),
            lambda: careful_stochastic(X, k, 0.01),
        ),
    }
    best = None
    for method, (ours, rival) in contests.items():
        picked, fast = timed(lambda ours=ours: ours(cs.LogDet(X, kernel="cosine")))
        value, slow = timed(rival)
        time.sleep(0.5)  # until the idle BLAS threads stop spinning
        best = best or picked.value
        leads = [(each - chance) / (best - chance) for each in (picked.value, value)]
        print(
            f"| {name}, {len(X):,} × {X.shape[1]} | {k:,} | {method} | {fast:.2f} s | "
            f"{slow / fast:.1f}× | {leads[0]:.1%} | {leads[1]:.1%} |",
            flush=True,
        )


def memory() -> None:
    X, picks = datasets.words(), []
    for limit in (None, 512 * 2**20, 128 * 2**20):
        tracemalloc.start()
        picked, seconds = timed(cs.lazy_greedy, cs.LogDet(X, memory=limit), 2000)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        picks.append(list(picked))
        print(
            f"words, rbf, k=2,000, memory={limit}: {seconds:.1f} s in {peak / 2**20:,.0f} MiB; "
            f"the same picks: {picks[-1] == picks[0]}",
            flush=True,
        )


if __name__ == "__main__":
    print(f"On {datasets.ORIGIN}.")
    print("| data | k | greedy | time | careful NumPy | our lead | its lead |")
    print("|---|--:|---|--:|--:|--:|--:|")
    for job in sys.argv[1:] or ("words", "glosses", "sketches", "memory"):
        memory() if job == "memory" else linear(job)
