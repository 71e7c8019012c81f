"""What a run may pick, checked once for every optimizer and for `refine`."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.types import Doubles, Indices
from .._input import arguments, arrays, containers
from .._input.labels import as_mapping, in_order
from ..objectives._base import Objective, checked_objective
from ._quotas import Quotas, checked_quotas

# Lets 0.1 + 0.1 + 0.1 fit a budget of 0.3. Whole costs add up exactly and get none.
_BUDGET_SLACK = 1 + 1e-12
_NOTHING: Indices = np.empty(0, np.intp)


class Constraints(NamedTuple):
    """Plain values: `checked` makes them from a user's, and `_replace` varies them."""

    pool: Indices  # what may be picked, in rising order
    initial: Indices  # chosen already, and so not in the pool
    costs: Doubles | None = None
    budget: float = math.inf
    quotas: Quotas | None = None
    # What the user asked for, as plain arrays and numbers, for a Selection to remember.
    keywords: Mapping[str, Any] = MappingProxyType({})

    @classmethod
    def checked(
        cls,
        f: Objective,
        initial: object = None,
        candidates: object = None,
        groups: object = None,
        quotas: object = None,
        costs: object = None,
        budget: object = None,
        k: int | None = None,
        minimums: object = None,
    ) -> "Constraints":
        n = checked_objective(f).n
        if f._names is not None:
            costs = _by_row(costs, f._names, "costs")
            groups = _by_row(groups, f._names, "groups")
            kind = getattr(getattr(candidates, "dtype", None), "kind", "b")
            if kind == "b" or (
                kind == "O" and np.array(np.asarray(candidates).tolist()).dtype == bool
            ):
                candidates = _by_row(candidates, f._names, "candidates")
        keywords: dict[str, Any] = {}
        if initial is None and candidates is None:
            pool, barred = np.arange(n), None
        else:
            allowed = np.full(n, candidates is None)
            if candidates is not None:
                allowed[checked_rows(candidates, n, "candidates")] = True
                keywords["candidates"] = allowed.copy()
            if initial is not None:
                keywords["initial"] = checked_rows(initial, n, "initial")
                allowed[keywords["initial"]] = False
            pool, barred = np.flatnonzero(allowed), ~allowed

        if minimums is not None and (costs is not None or budget is not None):
            raise ValueError("minimums cannot go with costs or a budget, which might not meet them")
        if costs is not None:
            costs = containers.loaded(costs)  # a stream can be read only once
            checked = arrays.non_negative(costs, "costs", n, "item")
            # float32 rounds 0.1 up, and ten of them must still fit a budget of 1.
            keywords["costs"] = checked * (1 - arrays.half_ulp(arrays.numeric(costs, "costs")))
        limit = math.inf
        if budget is not None:
            if costs is None:
                raise ValueError("budget needs costs, one for each item; to count items, use k")
            keywords["budget"] = arguments.real(budget, "budget", "[0, inf]")
            keywords["budget"] *= 1 + float(arrays.half_ulp(arrays.numeric(budget, "budget")))
            whole = (keywords["costs"] % 1 == 0).all()
            limit = keywords["budget"] * (1 if whole else _BUDGET_SLACK)

        per_group = None
        if not (groups is quotas is minimums is None):
            per_group = checked_quotas(groups, quotas, minimums, n, k, barred)
        if per_group is not None:
            keywords.update(per_group.keywords())
        given = keywords.get("initial", _NOTHING)
        return cls(pool, given, keywords.get("costs"), limit, per_group, keywords)

    def after(self, picks: Indices) -> "Constraints":
        """What these rows of the pool leave, once they count as `initial`."""
        spent = 0 if self.costs is None else math.fsum(self.costs[picks].tolist())
        return self._replace(
            pool=np.setdiff1d(self.pool, picks, assume_unique=True),
            initial=np.append(self.initial, picks),
            budget=max(self.budget - spent, 0),
            quotas=self.quotas and self.quotas.less(picks),
        )

    def most_picks(self) -> int:
        """No feasible selection is longer."""
        most = len(self.pool) if self.quotas is None else self.quotas.most_picks(self.pool)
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
