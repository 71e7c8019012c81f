"""The bookkeeping under the reference optimizers, and their random numbers."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from .._input.arrays import half_ulp
from ..objectives import Objective
from ..optimizers._run import slack
from ..optimizers._selection import Selection
from ._objectives import positions


class Random:
    """SplitMix64, seeded with the low halves of two raw words of the bit generator."""

    def __init__(self, rng: Any) -> None:
        high, low = map(int, np.random.default_rng(rng).bit_generator.random_raw(2))
        self.state = high % 2**32 * 2**32 + low % 2**32

    def word(self) -> int:
        z = self.state = (self.state + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return z ^ z >> 31

    def uniform(self) -> float:
        return (self.word() >> 11) / 2**53

    def draw(self, pool: list[int], position: int) -> int:
        """Swap a uniform item of pool[position:] into `position`, and return it."""
        while True:
            offset, rest = divmod(self.word() * (len(pool) - position), 2**64)
            if rest >= 2**64 % (len(pool) - position):
                pool[position], pool[position + offset] = pool[position + offset], pool[position]
                return pool[position]


def _rows(items: Any) -> list[int]:
    return sorted(set(positions(items)))


def _proportional(k: int, sizes: dict[Any, int], least: dict[Any, int]) -> dict[Any, int]:
    """By largest remainder; groups that get too few have their minimum, and the rest start over."""
    exact = {g: Fraction(k * size, sum(sizes.values())) for g, size in sizes.items()}
    extra = sorted(exact, key=lambda g: -(exact[g] % 1))[: int(sum(x % 1 for x in exact.values()))]
    shares = {g: int(exact[g]) + (g in extra) for g in sizes}
    if raised := {g: least[g] for g in sizes if shares[g] < least[g]}:
        others = {g: size for g, size in sizes.items() if g not in raised}
        return raised | _proportional(k - sum(raised.values()), others, least)
    return shares


def _balanced(k: int, sizes: dict[Any, int], least: dict[Any, int]) -> dict[Any, int]:
    """Each pick beyond the minimums goes to the group that has fewest, the largest on a tie."""
    shares = {g: least[g] for g in sizes}
    for _ in range(k - sum(shares.values())):
        unfilled = [g for g in sizes if shares[g] < sizes[g]]
        shares[min(unfilled, key=lambda g: (shares[g], -sizes[g]))] += 1
    return shares


def _quotas(
    groups: Any, quotas: Any, minimums: Any, n: int, V: list[int], k: int
) -> tuple[list[list[Any]], dict[Any, int], dict[Any, int]]:
    """Each item's groups, and each group's quota and minimum."""
    if groups is None:
        return [[] for _ in range(n)], {}, {}
    matrix = np.ndim(groups) == 2 and not isinstance(groups[0], tuple)
    member = [np.flatnonzero(g).tolist() if matrix else [g] for g in groups]
    labels, sizes = [g for own in member for g in own], Counter(g for j in V for g in member[j])
    asked = minimums if isinstance(minimums, Mapping) else dict.fromkeys(labels, minimums or 0)
    least = {g: min(asked.get(g, 0), sizes[g]) for g in labels}
    if sum(least.values()) > k:
        raise ValueError("minimums add up to more than k")
    if isinstance(quotas, str):
        share = {"proportional": _proportional, "balanced": _balanced}[quotas]
        quotas = dict.fromkeys(labels, 0) | share(k, dict(sorted(sizes.items())), least)
    each = isinstance(quotas, Mapping) or np.ndim(quotas)
    most = {g: quotas[g] if each else n if quotas is None else quotas for g in labels}
    if any(least[g] > most[g] for g in most):
        raise ValueError("a minimum is above its quota")
    return member, most, least


class Run:
    """The set A, the last known gain of each item, and the constraints."""

    def __init__(
        self,
        f: Objective,
        k: int | None,
        *,
        initial: Any = None,
        candidates: Any = None,
        min_gain: float | None = None,
        target: float | None = None,
        costs: Any = None,
        budget: float | None = None,
        groups: Any = None,
        quotas: Any = None,
        minimums: Any = None,
    ) -> None:
        uncounted = quotas is None and minimums is None
        if (budget is not None and costs is None) or (groups is None) != uncounted:
            raise ValueError("budget needs costs, and groups and quotas or minimums go together")
        may_stop = any(rule is not None for rule in (min_gain, target, costs))
        if minimums is not None and (k is None or may_stop):
            raise ValueError("minimums need k, and no budget or stop rule")
        self.f = f
        self.initial = [] if initial is None else _rows(initial)
        allowed = range(f.n) if candidates is None else _rows(candidates)
        self.V = [j for j in allowed if j not in self.initial]
        if k is not None and not 0 <= k <= len(self.V):
            raise ValueError(f"k is {k}, but {len(self.V)} items may be picked")
        self.min_gain = -math.inf if min_gain is None else min_gain
        self.target = math.inf if target is None else target
        self.enough = self.target  # 0.1 taken ten times reaches 1
        if abs(self.target) < math.inf:
            self.enough -= abs(self.target) * slack(f, self.target)
        if 0 < abs(self.min_gain) < math.inf:
            self.min_gain += abs(self.min_gain) * slack(f, self.min_gain)
        self.costs = None
        if costs is not None:  # and fits a budget of 1, in float32 too
            self.costs = np.broadcast_to(costs * (1 - half_ulp(np.asarray(costs))), f.n).tolist()
        extra = 1e-12 if any(cost % 1 for cost in self.costs or ()) else 0
        self.budget = math.inf
        if budget is not None:
            self.budget = float(budget) * (1 + float(half_ulp(budget))) * (1 + extra)
        self.groups, self.room, self.needs = _quotas(groups, quotas, minimums, f.n, self.V, k or 0)
        sizes = Counter(g for j in self.V for g in self.groups[j])
        most = sum(not self.groups[j] for j in self.V) + sum(
            min(self.room[g], sizes[g]) for g in sizes
        )
        most = min(most, len(self.V))
        self.k: int = most if k is None else min(k, most)

        self.A: list[int] = []
        self.gains: list[float] = []
        self.value = self.start = f.value(self.initial)
        self.evaluations = 0
        self.bound: dict[int, float] = {}  # the paper's rho
        self.fresh: set[int] = set()

    def unfinished(self) -> bool:
        return len(self.A) < self.k and not self.on_target()

    def on_target(self) -> bool:
        return self.value >= self.target or math.fsum([self.start, *self.gains]) >= self.enough

    def fits(self, j: int) -> bool:
        affordable = self.costs is None or self.costs[j] <= self.budget
        has_room = all(self.room[g] > 0 for g in self.groups[j])
        needed_after = sum(max(need - (g in self.groups[j]), 0) for g, need in self.needs.items())
        leaves_enough = not needed_after or needed_after < self.k - len(self.A)
        return j not in self.A and affordable and has_room and leaves_enough

    def gain(self, j: int) -> float:
        """Delta(j | A), evaluated once for each A."""
        if j not in self.fresh:
            self.bound[j] = float(self.f.gains([j], given=self.initial + self.A)[0])
            self.fresh.add(j)
            self.evaluations += 1
        return self.bound[j]

    def best(
        self,
        items: Iterable[int],
        lazy: bool,
        score: Callable[[int], float] | None = None,
        least: float = -math.inf,
    ) -> int | None:
        """The item that fits and scores highest, the lowest on a tie, if that is above `least`."""
        rank = score or self.bound.__getitem__
        pool = sorted(filter(self.fits, items))
        for j in pool:
            if not lazy or j not in self.bound:
                self.gain(j)
        while pool and rank(top := max(pool, key=rank)) > least:
            if top in self.fresh:
                return top
            self.gain(top)
        return None

    def add(self, j: int) -> None:
        self.gains.append(self.gain(j))
        self.value += self.gains[-1]
        self.A.append(j)
        self.fresh.clear()
        if not self.f.submodular:
            self.bound = dict.fromkeys(self.bound, math.inf)
        for g in self.groups[j]:
            self.room[g] -= 1
            self.needs[g] -= 1
        if self.costs is not None:
            self.budget -= self.costs[j]

    def selection(self) -> Selection:
        picked = Selection(np.array(self.A), np.array(self.gains), self.value, self.evaluations)
        return self.marked(picked)

    def marked(self, picked: Selection) -> Selection:
        return picked._under({"initial": np.array(self.initial, np.intp)} if self.initial else {})
