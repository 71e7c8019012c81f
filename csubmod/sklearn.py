"""Subset selection as a scikit-learn estimator. Needs the `sklearn` extra."""

import contextlib
import importlib
import inspect
import sys
from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin
from sklearn.utils import _safe_indexing, check_consistent_length, check_random_state
from sklearn.utils.metadata_routing import UNCHANGED
from sklearn.utils.validation import _num_samples, validate_data

from ._core.types import BFLOAT16, Doubles, Indices
from ._input import arguments, arrays, containers, hugging_face, sparse
from ._select.pipeline import select
from ._similarity.metrics import SPARSE_METRICS
from ._training.calls import training_subset
from ._training.picks import objective_on
from .objectives import FacilityLocation, LogDet, Objective
from .objectives._concave import ColumnSums
from .objectives._factory import check_columns, packed_metric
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
        The same, under imbalanced-learn's name, in the order in which `fit_resample` gives them.
    gains_ : ndarray of float
        Each pick's gain.
    weights_ : ndarray of float, or None
        The total weight of the rows that each pick stands for, as in `Selection.weights`. It is
        None unless the objective is facility location or exemplars. For a model's loss, take
        their square roots and scale those to a mean of 1.

    Notes
    -----
    With facility location, exemplars, `LogDet` or "training_subset" it meets scikit-learn's
    estimator checks. By default it meets all but three of imbalanced-learn's: it
    takes any y or none (`check_target_type`), a single class (`check_samplers_one_label`),
    and k and quotas in place of a `sampling_strategy` (`check_samplers_fit`).

    In a pipeline, `sample_weight` steers the picks and goes no further, because imbalanced-learn
    resamples only X and y. Weights sent to a later step are those of all n rows, which a
    scikit-learn model refuses. If all n are picked, a pipeline keeps them in their own order.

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
            With "training_subset" it steers the picks within each class, but not the vote on
            the labels or the classes' shares.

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
        # scikit-learn rounds integers that stand among floats.
        if not (sparse.is_sparse(X) or packed_metric(self.objective, optimizer)):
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
        sample_weight = _checked_weights(sample_weight, X.shape[0])
        if function is training_subset:
            self._check_for_training_subset()
            labels = _labels(y, "the optimizer is training_subset")
            selection = optimizer(X, labels, self.k, **keywords)
            if sample_weight is not None and len(selection):
                selection = _picked_by_weight(
                    selection, X, labels, sample_weight, preset | keywords
                )
            weights = selection.weights
        else:
            rules = [name for name in ("quotas", "minimums") if preset.get(name) is not None]
            if rules and "groups" not in preset:
                keywords["groups"] = _labels(y, f"the optimizer has {rules[0]} and no groups")
            f = self.objective(X, **self._weighing(sample_weight), **self._classes(y))
            if isinstance(f, Objective):
                check_columns(f, names)
                warn_of_default(self.objective, f, "SubsetSelector")
            selection = optimizer(f, self.k, **keywords)
            weights = _weights(f, selection, preset.get("threads"))
        self.indices_ = self.sample_indices_ = selection.indices.copy()
        self.gains_ = selection.gains.copy()
        self.weights_ = None if weights is None else weights.copy()
        return self

    def _check_for_training_subset(self) -> None:
        if self.objective is not FacilityLocation:
            raise ValueError(
                "training_subset builds its own objective, so leave objective out; for another "
                "metric, pass optimizer=functools.partial(training_subset, metric=...)"
            )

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

    def _weighing(self, weights: Doubles | None) -> dict[str, Any]:
        if weights is None:
            return {}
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

        Zarr and h5py give NumPy arrays, a lazy frame gives a loaded one, and an object that only
        Arrow can read gives pyarrow's own. A Hugging Face column gives what indexing it does.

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
        passed = _passed_by_pipeline(self)
        if passed and sample_weight is None and not get_config()["enable_metadata_routing"]:
            sample_weight = passed["fit"].get("sample_weight")
        self.fit(X, y, sample_weight)
        if passed and len(self.indices_) == _num_samples(X):
            # A later step's weights now have the right length, so they must fit the order too.
            self.sample_indices_ = np.sort(self.indices_)
        return _take(X, self.sample_indices_), None if y is None else _take(y, self.sample_indices_)

    def set_fit_resample_request(self, *, sample_weight: bool | str | None) -> "SubsetSelector":
        """Say whether an imbalanced-learn pipeline should route `sample_weight` to this step.

        `fit` and `fit_resample` each follow the other's request unless they have their own, so
        either this or `set_fit_request` is enough.

        Parameters
        ----------
        sample_weight : bool, str or None
            True takes it, False does not, and a string takes the weights that are passed under
            that name. With None, passing it is an error.

        Returns
        -------
        SubsetSelector
            This selector.

        Raises
        ------
        RuntimeError
            If scikit-learn's `enable_metadata_routing` is off.
        ImportError
            If imbalanced-learn is not installed.

        Examples
        --------
        >>> import sklearn
        >>> from csubmod.sklearn import SubsetSelector
        >>> with sklearn.config_context(enable_metadata_routing=True):
        ...     selector = SubsetSelector(1).set_fit_resample_request(sample_weight=True)
        >>> selector.get_metadata_routing().fit_resample.requests
        {'sample_weight': True}
        """
        # scikit-learn writes such methods itself, but knows of this one only once imbalanced-learn
        # is imported, which may be after this class was made.
        importlib.import_module("imblearn.base")
        self.set_fit_request()  # checks that routing is on, and stores the requests
        if sample_weight is not UNCHANGED:
            request = self._metadata_request.fit_resample
            request.add_request(param="sample_weight", alias=sample_weight)
        return self

    def get_metadata_routing(self) -> Any:
        """Tell scikit-learn which metadata this selector has asked for.

        Returns
        -------
        sklearn.utils.metadata_routing.MetadataRequest
            In it, `fit` and `fit_resample` each have the other's request if they have none.

        Examples
        --------
        >>> from csubmod.sklearn import SubsetSelector
        >>> SubsetSelector(1).get_metadata_routing().fit.requests
        {'sample_weight': None}
        """
        # A pipeline consults both methods' requests, though it calls only fit_resample.
        routing = super().get_metadata_routing()
        methods = routing.fit, getattr(routing, "fit_resample", routing.fit)
        for method, other in (methods, methods[::-1]):
            if method.requests.get("sample_weight") is None:
                method.add_request(param="sample_weight", alias=other.requests.get("sample_weight"))
        return routing

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        presets = (getattr(part, "keywords", {}) for part in (self.objective, self.optimizer))
        metric = next((preset["metric"] for preset in presets if "metric" in preset), "cosine")
        is_facility = getattr(self.objective, "func", self.objective) is FacilityLocation
        tags.input_tags.sparse = is_facility and metric in (
            *SPARSE_METRICS,
            "tanimoto",
            "precomputed",
        )
        if imblearn := sys.modules.get("imblearn.utils._tags"):  # whose checks want its own kind
            inputs = imblearn.InputTags(**asdict(tags.input_tags), dataframe=True)
            own = {"input_tags": inputs, "sampler_tags": imblearn.SamplerTags(sample_indices=True)}
            tags = imblearn.Tags(
                **{field.name: getattr(tags, field.name) for field in fields(tags)} | own
            )
        return tags


def _passed_by_pipeline(sampler: SubsetSelector) -> Any:
    """The arguments, by method, that an imbalanced-learn pipeline holds for the step that it is
    now running, or None if no pipeline is running this sampler.

    Without metadata routing, imbalanced-learn 0.14 files `step__sample_weight` under `fit`, calls
    `fit_resample` without it, and says nothing. Only its frame shows that weights were given.
    """
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__") != "imblearn.pipeline":
        frame = frame.f_back
    names = frame.f_locals if frame else {}
    for step, passed in (("sampler", "params"), ("last_step", "last_step_params")):
        if names.get(step) is sampler:
            return names.get(passed)
    return None


def _checked_weights(sample_weight: Any, n: int) -> Doubles | None:
    if sample_weight is None:
        return None
    weights = arrays.non_negative(sample_weight, "sample_weight", n, "row")
    if not weights.any():
        raise ValueError("sample_weight is all zero; at least one weight must be above zero")
    return weights


def _picked_by_weight(
    plain: Selection, X: Any, labels: Any, weights: Doubles, options: dict[str, Any]
) -> Selection:
    """Pick again what `training_subset` picked, which itself takes no weights.

    Each class keeps its number of picks. A row that was set aside still counts for nothing, and
    may be picked only if it was needed before.
    """
    assert plain.assignment is not None
    is_trusted, rules = plain.assignment >= 0, dict(plain._constraints)
    if not weights[is_trusted].any():
        raise ValueError(
            "sample_weight is zero for every row that training_subset would represent; the others "
            "have doubtful labels, which min_support=0 trusts, or are of a class with no picks"
        )
    pool = np.flatnonzero(is_trusted)
    pool = np.intersect1d(pool, rules.get("candidates", pool))
    rules["candidates"] = np.union1d(pool, plain.indices)
    whole = objective_on(X, options.get("metric", "cosine"))
    f = whole._replace(weights=weights * is_trusted, within=labels)
    shared = {name: options[name] for name in options.keys() & {"effort", "rng", "threads"}}
    picked: Selection = select(f, len(plain), **rules, **shared)
    return picked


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
    shape = y.shape if hasattr(y, "shape") else np.asarray(y).shape
    return np.asanyarray(y)[:, 0] if shape[1:] == (1,) else y


def _indexable(rows: Any) -> Any:
    """Loaded, unless it is Hugging Face's, or a Dask array that knows where its rows are."""
    stays_lazy = hasattr(type(rows), "vindex") and not np.isnan(rows.shape[0])
    is_kept = stays_lazy or hugging_face.is_dataset(rows) or hugging_face.is_column(rows)
    return rows if is_kept else containers.loaded(rows)


def _take(rows: Any, indices: Indices) -> Any:
    if hasattr(rows, "tocsr"):
        return rows.tocsr()[indices].asformat(rows.format)
    if hasattr(type(rows), "oindex"):  # Zarr
        return rows.oindex[indices]
    if hasattr(rows, "read_direct"):  # h5py, which takes only rising rows
        order = np.argsort(indices)
        return rows[indices[order]][np.argsort(order)]
    if hugging_face.is_dataset(rows):
        return rows.select(indices, keep_in_memory=True)
    if hugging_face.is_column(rows):
        return rows[indices.tolist()]
    return _safe_indexing(rows if hasattr(rows, "__getitem__") else np.asarray(rows), indices)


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
