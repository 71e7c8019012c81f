"""A cheaper selection that still reaches a target."""

import math
from typing import Any

import numpy as np

from .._core.runtime.job import Job
from .._core.search import loops
from .._core.search.covering import Covering
from .._core.search.lazy import Search
from .._core.types import Doubles, Indices
from .._input import arrays, sparse
from .._input.sparse import Csr
from .._progress import Report
from ..objectives._base import Objective, sole_term, total
from ._constraints import Constraints
from ._run import slack

_ENTRY_STEPS, _STEPS = 1e8, (60, 2000)  # of the Lagrangian search: the work, and the least and most
_THOROUGH_PICKS = 40  # up to which a dearer swap is tried too, for the picks that it makes needless
_SWAP_GAINS = 3e6  # for `Coverage`, after the Lagrangian search has done most


class Cover:
    def __init__(
        self, f: Objective, allowed: Constraints, target: float, threads: int, report: Report
    ) -> None:
        if not f.monotone:
            raise ValueError(
                f"refine with a target needs a monotone objective, and {f!r} is not one"
            )
        self._f, self._allowed, self._threads, self._report = f, allowed, threads, report
        self._target, self._enough = target, target - abs(target) * slack(f, target)
        self._costs = np.ones(f.n) if allowed.costs is None else allowed.costs
        self.evaluations = 0

    def cheapened(self, picks: Indices) -> Indices:
        if not self._reaches(picks):
            value = self._f.value(picks, given=self._allowed.initial)
            raise ValueError(f"selection is worth {value:g}, short of the target; lower that")
        weight, part = sole_term(self._f)
        budget = math.inf
        if (cover := part._offers.cover) is not None and len(picks):
            picks = self._by_prices(*cover, self._enough / weight, picks)
            budget = self.evaluations + _SWAP_GAINS
        picks = self._without_needless(picks)

        # Take each pick out in turn, and let greedy make up for it.
        tried: set[int] = set()
        while (left := [j for j in picks.tolist() if j not in tried]) and self.evaluations < budget:
            out = max(left, key=self._costs.__getitem__)
            tried.add(out)
            other = self._completed(picks[picks != out], out)
            if other is not None and (
                len(picks) <= _THOROUGH_PICKS or self._is_cheaper(other, picks)
            ):
                other = self._without_needless(other)
                if self._is_cheaper(other, picks):
                    picks, tried = other, set()
        return picks

    def _is_cheaper(self, picks: Indices, others: Indices) -> bool:
        return math.fsum(self._costs[picks]) < math.fsum(self._costs[others]) * (1 - 1e-12)

    def _count(self, evaluations: int) -> None:
        self.evaluations += evaluations
        if self._report:
            self._report(self.evaluations)

    def _reaches(self, picks: Indices) -> bool:
        rows = np.concatenate([self._allowed.initial, picks])
        gains = self._f._open(Job(self._threads, len(rows))).evaluate(rows, adding=True)
        self._count(len(rows))
        return bool(max(math.fsum(gains), sum(gains.tolist())) >= self._enough)

    def _without_needless(self, picks: Indices) -> Indices:
        for pick in picks[np.argsort(-self._costs[picks], kind="stable")]:
            if self._reaches(picks[picks != pick]):
                picks = picks[picks != pick]
        return picks

    def _completed(self, picks: Indices, barred: int) -> Indices | None:
        left = self._allowed.after(picks)
        pool, rows = left.pool[left.pool != barred], left.initial
        state = self._f._open(Job(self._threads, len(rows) + 2, len(pool), len(pool)))
        search = Search(
            state, pool, len(pool), total(state, rows), min_gain=0, target=self._target,
            enough=self._enough, costs=self._costs, quotas=left.quotas,
            submodular=bool(self._f.submodular),
        )  # fmt: skip
        loops.greedy(search, True, True)
        self._count(search.evaluations)
        return np.append(picks, search.result()[0]) if search.reached_target else None

    def _by_prices(
        self, matrix: Any, levels: Doubles, weights: Doubles, target: float, picks: Indices
    ) -> Indices:
        allowed = self._allowed
        rows = matrix if isinstance(matrix, Csr) else sparse.from_dense(arrays.plain(matrix))
        had, sets, m = rows[allowed.initial], rows[allowed.pool], rows.shape[1]
        met = np.minimum(np.bincount(had.indices, had.data, m), levels)
        needs = np.minimum(levels - met, np.bincount(sets.indices, sets.data, m)) * (weights > 0)
        spare = float(weights @ (met + needs)) - target

        # Only elements that need something, each in units of its largest amount.
        sets = sets.with_data(np.minimum(sets.data.astype(np.float64), needs[sets.indices]))
        sets, units = sets.where(sets.data > 0), np.zeros(m)
        np.maximum.at(units, sets.indices, sets.data)
        if not (wanted := units > 0).any():
            return picks
        columns = (np.cumsum(wanted) - 1)[sets.indices].astype(np.int32)
        shape = len(allowed.pool), int(wanted.sum())
        scaled = Csr(shape, sets.indptr, columns, sets.data / units[sets.indices])
        search = Covering(
            Job(1), scaled, self._costs[allowed.pool], needs[wanted] / units[wanted],
            (weights * units)[wanted], max(spare, 0),
        )  # fmt: skip
        steps = int(np.clip(_ENTRY_STEPS / len(columns), *_STEPS))
        report = self._report
        later = report and (lambda step: report(self.evaluations + step * len(allowed.pool)))
        found, steps = search.run(math.fsum(self._costs[picks]), steps, later)
        self._count(steps * len(allowed.pool))
        if found is None or not self._reaches(other := allowed.pool[found]):
            return picks
        fits = not allowed.quotas or allowed.quotas.less(other).limits.min() >= 0
        return other if fits else picks
