"""The lead of a selection, and NumPy's time for a pass over all pairs."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import csubmod as cs

from .datasets import Array


def timed(call: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return call(*arguments, **keywords), time.perf_counter() - start


def pass_seconds(X: Array) -> float:
    """Scaled up from the best of five 4,096 x 4,096 products."""
    A, B = np.array(X[:4096], np.float32), np.array(X[-4096:], np.float32)
    seconds = min(timed(np.matmul, A, B.T)[1] for _ in range(5))
    time.sleep(0.5)  # until the idle BLAS threads stop spinning
    return seconds * (len(X) / len(A)) ** 2


class Judge:
    """Leads over a random pick, with `best` as 100%, on a fixed sample of the clients.

    A pick serves itself perfectly, so those clients are counted exactly.
    """

    def __init__(
        self, X: Array, best: Array, build: Any = cs.FacilityLocation, clients: int = 60_000
    ) -> None:
        rng = np.random.default_rng(1)
        self._X, self._best, self._build = X, best, build
        self._sample = np.sort(rng.permutation(len(X))[:clients])
        self._chance = rng.permutation(len(X))
        self._known: dict[int, tuple[float, float]] = {}

    def _loss(self, picks: Array) -> float:
        rest, picked = self._X[np.setdiff1d(self._sample, picks)], np.arange(len(picks))
        f = self._build(self._X[picks], clients=rest)
        loss = f.loss(picked) if hasattr(f, "loss") else 1 - f.value(picked) / len(rest)
        return float(loss * (len(self._X) - len(picks)))

    def lead(self, picks: Sequence[int] | Array, k: int) -> float:
        """`best` must have at least k picks."""
        if k not in self._known:
            draws = [np.roll(self._chance, i * k)[:k] for i in range(max(1, min(8, 3000 // k)))]
            self._known[k] = np.mean(list(map(self._loss, draws))), self._loss(self._best[:k])
        chance, best = self._known[k]
        return (chance - self._loss(np.unique(picks))) / (chance - best)
