"""What a run may pick, checked once for every optimizer and for `refine`."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.types import Doubles, Indices
from .._input import arguments, arrays
from .._input.labels import as_mapping, encode, in_order
from ..objectives._base import Objective, checked_objective

# Lets 0.1 + 0.1 + 0.1 fit a budget of 0.3. Whole costs add up exactly and get none.
_BUDGET_SLACK = 1 + 1e-12
_NOTHING: Indices = np.empty(0, np.intp)


class Constraints:
    """`pool` is what may be picked, in rising order; `groups` are positions in `quotas`.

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
    ) -> None:
        n = checked_objective(f).n
        if f._names is not None:
            costs = _by_row(costs, f._names, "costs")
            groups = _by_row(groups, f._names, "groups")
            if getattr(getattr(candidates, "dtype", None), "kind", "b") == "b":
                candidates = _by_row(candidates, f._names, "candidates")
        self.keywords: dict[str, Any] = {}
        self.initial, self.pool = _NOTHING, np.arange(n)
        if initial is not None or candidates is not None:
            allowed = np.full(n, candidates is None)
            if candidates is not None:
                allowed[checked_rows(candidates, n, "candidates")] = True
                self.keywords["candidates"] = allowed.copy()
            if initial is not None:
                self.keywords["initial"] = self.initial = checked_rows(initial, n, "initial")
                allowed[self.initial] = False
            self.pool = np.flatnonzero(allowed)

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

        self.groups, self.quotas = checked_quotas(groups, quotas, n)
        if self.quotas is not None:
            self.keywords.update(groups=self.groups, quotas=dict(enumerate(self.quotas.tolist())))

    def most_picks(self) -> int:
        """No feasible selection is longer."""
        most = len(self.pool)
        if self.groups is not None and self.quotas is not None:
            sizes = np.bincount(self.groups[self.pool], minlength=len(self.quotas))
            most = int(np.minimum(sizes, self.quotas).sum())
        if self.costs is not None and self.budget < math.inf:
            spent = np.cumsum(np.sort(self.costs[self.pool]))
            most = min(most, int(np.searchsorted(spent, self.budget * (1 + 1e-9), "right")))
        return most


def checked_rows(value: object, n: int, name: str) -> Indices:
    items = arguments.indices(value, n, name)
    if len(items) == n > 2 and items.max() <= 1:
        raise ValueError(f"{name} looks like a mask of 0s and 1s; pass booleans or row positions")
    return arguments.first_occurrences(items)


def checked_quotas(groups: object, quotas: object, n: int) -> tuple[Indices | None, Indices | None]:
    """Each item's position among the quotas, and those."""
    if (groups is None) != (quotas is None):
        raise ValueError("groups and quotas go together; pass both or neither")
    if groups is None:
        return None, None
    labels, codes = encode(groups, "groups")
    if len(codes) != n:
        raise ValueError(f"groups needs one label for each item ({n}), not {len(codes)}")
    return codes, np.array([min(limit, n) for limit in _quota_list(quotas, labels)], np.intp)


def _by_row(value: object, names: NDArray[Any], name: str) -> object:
    mapping = as_mapping(value, name)
    return value if mapping is None else in_order(mapping, names, name, "the item")


def _quota_list(quotas: Any, labels: NDArray[Any]) -> list[int]:
    if (mapping := as_mapping(quotas, "quotas")) is not None:
        limits = zip(labels.tolist(), in_order(mapping, labels, "quotas", "the label"), strict=True)
        return [arguments.integer(limit, f"quotas[{label!r}]") for label, limit in limits]
    if not hasattr(quotas, "__index__") or np.ndim(quotas):
        raise TypeError(f"quotas must be an integer or a mapping from label, not {quotas!r:.60}")
    return [arguments.integer(quotas, "quotas")] * len(labels)
