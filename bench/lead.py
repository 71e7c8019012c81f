"""The lead of a selection, and exact greedy's order, against which it is measured."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import csubmod as cs

from . import datasets
from .datasets import Array

ORDERS = Path(__file__).parents[1] / "build" / "orders"


def timed(call: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return call(*arguments, **keywords), time.perf_counter() - start


def greedy_order(name: str, X: Array, build: Any, k: int | None = None) -> Array:
    """At least k picks, or as many as are stored, or else a quarter of the rows.

    They take up to minutes, so they are read from CSUBMOD_DATA if it has them, and else kept.
    """
    file = f"{name}_greedy_order.npy"
    kept = ORDERS / (file if datasets.FOLDER else f"generated_{file}")
    for stored in [datasets.path(file), kept] if datasets.FOLDER else [kept]:
        if stored.exists() and len(order := np.load(stored)) >= (k or 1):
            return order
    order = cs.lazy_greedy(build(X, memory=1 << 30), k or len(X) // 4).indices
    ORDERS.mkdir(parents=True, exist_ok=True)
    np.save(kept, order)
    return order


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

    def loss(self, picks: Array) -> float:
        rest, picked = self._X[np.setdiff1d(self._sample, picks)], np.arange(len(picks))
        f = self._build(self._X[picks], clients=rest)
        loss = f.loss(picked) if hasattr(f, "loss") else 1 - f.value(picked) / len(rest)
        return float(loss * (len(self._X) - len(picks)))

    def lead(self, picks: Sequence[int] | Array, k: int) -> float:
        """`best` must have at least k picks."""
        if k not in self._known:
            draws = [np.roll(self._chance, i * k)[:k] for i in range(max(1, min(8, 3000 // k)))]
            self._known[k] = np.mean(list(map(self.loss, draws))), self.loss(self._best[:k])
        chance, best = self._known[k]
        if chance == best:  # as when all rows are equal
            return 1.0
        return float((chance - self.loss(np.unique(picks))) / (chance - best))
