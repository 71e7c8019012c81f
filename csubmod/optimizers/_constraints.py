"""What a run may pick, checked once for every optimizer and for `refine`."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.types import Doubles, Indices
from .._input import arguments, arrays
from .._input.labels import as_mapping, in_order
from ..objectives._base import Objective, checked_objective
from ._quotas import checked_quotas

# Lets 0.1 + 0.1 + 0.1 fit a budget of 0.3. Whole costs add up exactly and get none.
_BUDGET_SLACK = 1 + 1e-12
_NOTHING: Indices = np.empty(0, np.intp)


class Constraints:
    """`pool` is what may be picked, in rising order.

    `keywords` gives the same constraints again, as plain arrays and numbers.
    """

    def __init__(
        self,
        f: Objective,
        initial: object = None,
        candidates: object = None,
        groups: object = None,
        quotas: object = None,
        costs: object = None,
        budget: object = None,
        k: int | None = None,
    ) -> None:
        n = checked_objective(f).n
        if f._names is not None:
            costs = _by_row(costs, f._names, "costs")
            groups = _by_row(groups, f._names, "groups")
            kind = getattr(getattr(candidates, "dtype", None), "kind", "b")
            if kind == "b" or (
                kind == "O" and np.array(np.asarray(candidates).tolist()).dtype == bool
            ):
                candidates = _by_row(candidates, f._names, "candidates")
        self.keywords: dict[str, Any] = {}
        self.initial, self._n, barred = _NOTHING, n, None
        if initial is not None or candidates is not None:
            allowed = np.full(n, candidates is None)
            if candidates is not None:
                allowed[checked_rows(candidates, n, "candidates")] = True
                self.keywords["candidates"] = allowed.copy()
            if initial is not None:
                self.keywords["initial"] = self.initial = checked_rows(initial, n, "initial")
                allowed[self.initial] = False
            self.pool, barred = np.flatnonzero(allowed), ~allowed

        self.costs: Doubles | None = None
        self.budget = math.inf
        if costs is not None:
            checked = arrays.non_negative(costs, "costs", n, "item")
            # float32 rounds 0.1 up, and ten of them must still fit a budget of 1.
            checked = checked * (1 - arrays.half_ulp(arrays.numeric(costs, "costs")))
            self.keywords["costs"] = self.costs = checked
        if budget is not None:
            if costs is None:
                raise ValueError("budget needs costs, one for each item; to count items, use k")
            self.keywords["budget"] = arguments.real(budget, "budget", "[0, inf]")
            self.keywords["budget"] *= 1 + float(arrays.half_ulp(arrays.numeric(budget, "budget")))
            whole = self.costs is not None and (self.costs % 1 == 0).all()
            self.budget = self.keywords["budget"] * (1 if whole else _BUDGET_SLACK)

        self.quotas = checked_quotas(groups, quotas, n, k, barred)
        if self.quotas is not None:
            self.keywords.update(self.quotas.keywords())

    @functools.cached_property
    def pool(self) -> Indices:
        return np.arange(self._n)

    @property
    def size(self) -> int:
        """That of the pool, which need not be made for it."""
        return len(self.pool) if "pool" in vars(self) else self._n

    def most_picks(self) -> int:
        """No feasible selection is longer."""
        most = self.size if self.quotas is None else self.quotas.most_picks(self.pool)
        if self.costs is not None and self.budget < math.inf:
            spent = np.cumsum(np.sort(self.costs[self.pool]))
            most = min(most, int(np.searchsorted(spent, self.budget * (1 + 1e-9), "right")))
        return most


def checked_rows(value: object, n: int, name: str) -> Indices:
    items = arguments.indices(value, n, name)
    if len(items) == n > 2 and items.max() <= 1:
        raise ValueError(f"{name} looks like a mask of 0s and 1s; pass booleans or row positions")
    return arguments.first_occurrences(items)


def _by_row(value: object, names: NDArray[Any], name: str) -> object:
    mapping = as_mapping(value, name)
    return value if mapping is None else in_order(mapping, names, name, "the item")
