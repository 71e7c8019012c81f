"""Subset selection as a scikit-learn estimator. Needs the `sklearn` extra."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import _safe_indexing, check_consistent_length
from sklearn.utils.validation import validate_data

from ._input import arguments, arrays
from .objectives import FacilityLocation, Objective
from .objectives._factory import check_columns
from .optimizers import lazy_greedy
from .optimizers._selection import Selection

__all__ = ["SubsetSelector"]


class SubsetSelector(BaseEstimator):  # type: ignore[misc]
    """Picks k rows. With `fit_resample` it is a sampler in an imbalanced-learn pipeline.

    Args:
        k: How many rows to pick, or None if the optimizer has a stop rule.
        objective: Builds an objective from X: a class, or a `functools.partial` of one.
        optimizer: An optimizer, or a `functools.partial` of one. If that sets `quotas` and no
            `groups`, the groups are y.
        random_state: The `rng` of an optimizer that takes one.

    Attributes:
        indices_: The picked rows, in order.
        gains_: Each pick's marginal gain.
    """

    def __init__(
        self,
        k: int | None,
        objective: Callable[[Any], Objective] = FacilityLocation,
        optimizer: Callable[..., Selection] = lazy_greedy,
        random_state: Any = None,
    ) -> None:
        self.k = k
        self.objective = objective
        self.optimizer = optimizer
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> "SubsetSelector":
        """Pick rows of X."""
        for name in ("objective", "optimizer"):
            if not callable(getattr(self, name)):
                raise TypeError(
                    f"{name} must be a csubmod {name} itself or a functools.partial of one, "
                    f"not {getattr(self, name)!r:.60}"
                )
        names = arrays.column_names(X)
        X = validate_data(self, X, accept_sparse=True, ensure_all_finite=False)
        if y is not None:
            check_consistent_length(X, y)
        if self.k is not None and arguments.integer(self.k, "k") > X.shape[0]:
            raise ValueError(f"k is {self.k}, but n_samples={X.shape[0]}; lower k")

        keywords = {}
        if self.random_state is not None and "rng" in inspect.signature(self.optimizer).parameters:
            legacy = isinstance(self.random_state, np.random.RandomState)
            keywords["rng"] = self.random_state.randint(2**31) if legacy else self.random_state
        preset = getattr(self.optimizer, "keywords", {})
        if "quotas" in preset and "groups" not in preset:
            if y is None:
                raise ValueError("the optimizer has quotas and no groups, so fit needs y")
            keywords["groups"] = y
        f = self.objective(X)
        if isinstance(f, Objective):
            check_columns(f, names)
        selection = self.optimizer(f, self.k, **keywords)
        self.indices_ = selection.indices.copy()
        self.gains_ = selection.gains.copy()
        return self

    def fit_resample(self, X: Any, y: Any = None) -> tuple[Any, Any]:
        """Pick rows, and return those of X and of y in the containers that they came in."""
        self.fit(X, y)
        return self._take(X), None if y is None else self._take(y)

    def _take(self, rows: Any) -> Any:
        if hasattr(rows, "tocsr"):
            return rows.tocsr()[self.indices_].asformat(rows.format)
        return _safe_indexing(
            rows if hasattr(rows, "__getitem__") else np.asarray(rows), self.indices_
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self.objective is FacilityLocation
        return tags
