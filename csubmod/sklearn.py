"""Subset selection as a scikit-learn estimator. Needs the `sklearn` extra."""

import contextlib
import inspect
import sys
from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin
from sklearn.utils import _safe_indexing, check_consistent_length, check_random_state
from sklearn.utils.validation import validate_data

from ._core.types import BFLOAT16, Doubles
from ._input import arguments, arrays, containers, sparse
from ._select.pipeline import select
from ._training.calls import training_subset
from .objectives import FacilityLocation, LogDet, Objective
from .objectives._concave import ColumnSums
from .objectives._factory import check_columns
from .objectives._tables import warn_of_default
from .optimizers import lazy_greedy
from .optimizers._assigned import assignment_of, client_weights
from .optimizers._selection import Selection

__all__ = ["SubsetSelector"]


class SubsetSelector(OneToOneFeatureMixin, BaseEstimator):  # type: ignore[misc]
    """A scikit-learn estimator that picks k rows.

    With `fit_resample` it is a sampler in an imbalanced-learn pipeline. It needs the
    `sklearn` extra.

    Parameters
    ----------
    k : int, float or None
        How many rows to pick, or None if a keyword of the optimizer ends the run. With
        `select` or "training_subset" it may be a share between 0 and 1.
    objective : callable, default FacilityLocation
        Builds an objective from X: a class, or a `functools.partial` of one.
    optimizer : callable or "training_subset", default lazy_greedy
        An optimizer, or a `functools.partial` of one. `select` scales to many rows. If the
        partial sets `quotas` or `minimums` and no `groups`, the groups are y.
        "training_subset" calls `training_subset` with the y of each `fit`, and takes no
        `objective`. For its options, such as `metric`, give a partial of that function.
    random_state : int, numpy.random.RandomState or numpy.random.Generator, optional
        The `rng` of an optimizer that takes one. None keeps the `rng` of a partial, and
        otherwise uses NumPy's global seed.
    by_class : bool, default False
        Give the objective `within=y` at each `fit`, so that a row represents only its own
        class. Unlike a fixed `within`, this works inside cross-validation.

    Attributes
    ----------
    indices_ : ndarray of int
        The positions of the picks, in order.
    sample_indices_ : ndarray of int
        The same, under imbalanced-learn's name.
    gains_ : ndarray of float
        Each pick's gain.
    weights_ : ndarray of float, or None
        The total weight of the rows that each pick stands for, as in `Selection.weights`. It is
        None unless the objective is facility location or exemplars. For a model's loss, take
        their square roots and scale those to a mean of 1.

    Notes
    -----
    It meets scikit-learn's estimator checks, and all but three of imbalanced-learn's: it
    takes any y or none (`check_target_type`), a single class (`check_samplers_one_label`),
    and k and quotas in place of a `sampling_strategy` (`check_samplers_fit`).

    Examples
    --------
    Five rows of each class:

    >>> from functools import partial
    >>> import numpy as np
    >>> import csubmod as cs
    >>> from csubmod.sklearn import SubsetSelector
    >>> X, y = np.random.default_rng(0).normal(size=(200, 8)), np.arange(200) % 4
    >>> selector = SubsetSelector(None, optimizer=partial(cs.lazy_greedy, quotas=5))
    >>> X_small, y_small = selector.fit_resample(X, y)
    >>> np.bincount(y_small).tolist()
    [5, 5, 5, 5]
    """

    _sampling_type = "under-sampling"
    by_class = False  # for pickles that have none

    def __init__(
        self,
        k: float | None,
        objective: Callable[..., Objective] = FacilityLocation,
        optimizer: Callable[..., Selection] | str = lazy_greedy,
        random_state: Any = None,
        *,
        by_class: bool = False,
    ) -> None:
        self.k = k
        self.objective = objective
        self.optimizer = optimizer
        self.random_state = random_state
        self.by_class = by_class

    @arrays.naming_columns
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "SubsetSelector":
        """Pick rows of X, and keep their positions in `indices_`.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n, d)
            The rows to pick from.
        y : array_like of shape (n,), optional
            Labels, which only "training_subset", `by_class`, quotas and minimums use.
        sample_weight : array_like of shape (n,), optional
            How much each row counts as a client of facility location or exemplars, or how
            many observations it is for `LogDet`. A function of your own gets it as `weights`.

        Returns
        -------
        SubsetSelector
            This selector.

        Raises
        ------
        TypeError, ValueError
            If an argument or parameter has a wrong type or value, if y is needed and missing,
            or if the objective has no use for `sample_weight`.

        Warns
        -----
        AccuracyWarning
            If the rows look like a plain table, which the default cosine would misread.

        Examples
        --------
        >>> from csubmod.sklearn import SubsetSelector
        >>> X = [[1, 0], [1, 1], [0, 1]]
        >>> SubsetSelector(1).fit(X).indices_.tolist()
        [1]
        >>> SubsetSelector(1).fit(X, sample_weight=[1, 1, 9]).indices_.tolist()
        [2]
        """
        optimizer: Any = self.optimizer
        if isinstance(optimizer, str) and optimizer == "training_subset":
            optimizer = training_subset
        for name, value in (("objective", self.objective), ("optimizer", optimizer)):
            if not callable(value):
                other = ', or "training_subset"' if name == "optimizer" else ""
                raise TypeError(
                    f"{name} must be a csubmod {name} itself or a functools.partial of one{other}, "
                    f"not {value!r:.60}"
                )
        given, y = containers.loaded(X), containers.loaded(y)
        names = arrays.column_names(given)
        X = validate_data(self, _readable(given), accept_sparse=True, ensure_all_finite=False)
        if not sparse.is_sparse(X):  # scikit-learn rounds integers that stand among floats
            arrays.check_exact(given, X, "X")
        if names and len(names) == X.shape[1]:
            validate_data(self, given, skip_check_array=True)  # for feature_names_in_
        if y is not None:
            check_consistent_length(X, y)
        function = getattr(optimizer, "func", optimizer)
        clamps = function is select or function is training_subset
        if self.k is not None and not clamps and arguments.integer(self.k, "k") > X.shape[0]:
            raise ValueError(f"k is {self.k}, but n_samples={X.shape[0]}; lower k")

        keywords, preset = {}, getattr(optimizer, "keywords", {})
        seed = self.random_state
        if "rng" in inspect.signature(optimizer).parameters and not (
            seed is None and "rng" in preset
        ):
            legacy = seed is None or isinstance(seed, np.random.RandomState)
            keywords["rng"] = check_random_state(seed).randint(2**31) if legacy else seed
        if function is training_subset:
            self._check_for_training_subset(sample_weight)
            labels = _labels(y, "the optimizer is training_subset")
            selection = optimizer(X, labels, self.k, **keywords)
            weights = selection.weights
        else:
            rules = [name for name in ("quotas", "minimums") if preset.get(name) is not None]
            if rules and "groups" not in preset:
                keywords["groups"] = _labels(y, f"the optimizer has {rules[0]} and no groups")
            f = self.objective(X, **self._weighing(sample_weight, X.shape[0]), **self._classes(y))
            if isinstance(f, Objective):
                check_columns(f, names)
                warn_of_default(self.objective, f, "SubsetSelector")
            selection = optimizer(f, self.k, **keywords)
            weights = _weights(f, selection, preset.get("threads"))
        self.indices_ = self.sample_indices_ = selection.indices.copy()
        self.gains_ = selection.gains.copy()
        self.weights_ = None if weights is None else weights.copy()
        return self

    def _check_for_training_subset(self, sample_weight: Any) -> None:
        if self.objective is not FacilityLocation:
            raise ValueError(
                "training_subset builds its own objective, so leave objective out; for another "
                "metric, pass optimizer=functools.partial(training_subset, metric=...)"
            )
        if sample_weight is not None:
            raise ValueError("training_subset has no use for sample_weight; leave it out")

    def _classes(self, y: Any) -> dict[str, Any]:
        if not arguments.flag(self.by_class, "by_class"):
            return {}
        if getattr(self.objective, "keywords", {}).get("within") is not None:
            raise ValueError("by_class passes y as within, which the objective has; leave one out")
        try:
            inspect.signature(self.objective).bind_partial(within=None)
        except TypeError:
            raise ValueError(
                "by_class needs an objective that takes within, such as FacilityLocation or "
                f"ExemplarClustering, not {self.objective!r:.60}"
            ) from None
        return {"within": _labels(y, "by_class is set")}

    def _weighing(self, sample_weight: Any, n: int) -> dict[str, Any]:
        if sample_weight is None:
            return {}
        weights = arrays.non_negative(sample_weight, "sample_weight", n, "row")
        if not weights.any():
            raise ValueError("sample_weight is all zero; at least one weight must be above zero")
        kind = getattr(self.objective, "func", self.objective)
        preset = getattr(self.objective, "keywords", {})
        if kind is LogDet:
            quality = 1 if preset.get("quality") is None else preset["quality"]
            return {"quality": np.sqrt(weights) * quality}
        by_column = isinstance(kind, type) and issubclass(kind, ColumnSums)
        taken = any(preset.get(name) is not None for name in ("clients", "weights"))
        if by_column or taken or "weights" not in inspect.signature(kind).parameters:
            raise ValueError(
                "this objective has no weight for each row to take sample_weight; leave it out"
            )
        return {"weights": weights}

    def fit_resample(self, X: Any, y: Any = None, sample_weight: Any = None) -> tuple[Any, Any]:
        """Pick rows, and return those of X and y in the containers that they came in.

        Zarr and h5py give NumPy arrays, and a lazy frame gives a loaded one.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n, d)
            The rows to pick from.
        y : array_like of shape (n,), optional
            Their labels.
        sample_weight : array_like of shape (n,), optional
            As for `fit`.

        Returns
        -------
        X_picked : array_like or sparse matrix of shape (k, d)
            The picks, in order.
        y_picked : array_like of shape (k,), or None
            Their labels, if y was given.

        Raises
        ------
        TypeError, ValueError
            Where `fit` does.

        Examples
        --------
        >>> from csubmod.sklearn import SubsetSelector
        >>> SubsetSelector(1).fit_resample([[1, 0], [1, 1], [0, 1]], ["a", "b", "c"])
        ([[1, 1]], ['b'])
        """
        X, y = _indexable(X), _indexable(y)
        self.fit(X, y, sample_weight)
        return self._take(X), None if y is None else self._take(y)

    def _take(self, rows: Any) -> Any:
        if hasattr(rows, "tocsr"):
            return rows.tocsr()[self.indices_].asformat(rows.format)
        if hasattr(type(rows), "oindex"):  # Zarr
            return rows.oindex[self.indices_]
        if hasattr(rows, "read_direct"):  # h5py, which takes only rising rows
            order = np.argsort(self.indices_)
            return rows[self.indices_[order]][np.argsort(order)]
        return _safe_indexing(
            rows if hasattr(rows, "__getitem__") else np.asarray(rows), self.indices_
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self.objective is FacilityLocation
        if imblearn := sys.modules.get("imblearn.utils._tags"):  # whose checks want its own kind
            inputs = imblearn.InputTags(**asdict(tags.input_tags), dataframe=True)
            own = {"input_tags": inputs, "sampler_tags": imblearn.SamplerTags(sample_indices=True)}
            tags = imblearn.Tags(
                **{field.name: getattr(tags, field.name) for field in fields(tags)} | own
            )
        return tags


def _weights(f: Any, selection: Selection, threads: int | None) -> Doubles | None:
    """The picks' weights. Only `select` gives them, so for other optimizers they are computed."""
    if selection.weights is not None or not isinstance(f, Objective):
        return selection.weights
    found = assignment_of(f, selection.initial, selection.indices, arguments.thread_count(threads))
    assigned = Selection(selection.indices, selection.gains, 0, 0)._assigning(*found)
    return assigned._with_clients(client_weights(f)).weights


def _labels(y: Any, reason: str) -> Any:
    if y is None:
        raise ValueError(f"{reason}, so fit needs y")
    return np.asanyarray(y)[:, 0] if np.shape(y)[1:] == (1,) else y


def _indexable(rows: Any) -> Any:
    """Loaded, unless it is a Dask array that knows where its rows are."""
    stays_lazy = hasattr(type(rows), "vindex") and not np.isnan(rows.shape[0])
    return rows if stays_lazy else containers.loaded(rows)


def _readable(X: Any) -> Any:
    """X, unless scikit-learn would drop its mask, or refuse it or a column that it cannot name."""
    parts = X if isinstance(X, (list, tuple)) else [X]
    if sparse.is_sparse(X) or not any(
        hasattr(part, "__array__") or hasattr(part, "__dlpack__") for part in parts
    ):
        return X
    try:
        array = arrays.unwrapped(X, "X")
    except TypeError:
        if containers.column_labels(X) is not None:
            with contextlib.suppress(TypeError, ValueError):  # scikit-learn reads numbers in text
                return np.asarray(X, np.float64)
        raise
    has_vectors = (
        array.dtype == object and array.size and (array.ndim == 1 or np.ndim(array.flat[0]))
    )
    return arrays.numeric(array, "X") if has_vectors or array.dtype == BFLOAT16 else array
