"""What every objective offers, and weighted sums of them."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Mapping
from contextvars import ContextVar
from types import MappingProxyType
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _saved
from .._core.bare import small
from .._core.gains.c_api import CapsuleState
from .._core.gains.state import Callbacks, Mixture, State
from .._core.runtime.job import Job
from .._core.types import Doubles, Indices
from .._docs import documented
from .._input import arguments, arrays
from .._input.arguments import thread_count
from ._hooks import Hooks, Rounding

GIVE_BANDWIDTH = "its default bandwidth is taken from the rows; pass bandwidth"
# While an objective is built on some of the rows, which may all have a weight of 0.
IS_A_PART = ContextVar("is_a_part", default=False)
_Built = TypeVar("_Built", bound="BuiltIn")


class Incremental(Protocol):
    """One run's state of a user's objective."""

    def gains(self, candidates: Indices, /) -> ArrayLike: ...

    def add(self, item: int, /) -> object: ...


class Objective:
    """A function f that gives each set of rows a value; the base of all objectives.

    The rows are numbered 0 to n - 1, and the empty set has the value 0. Objectives over the
    same rows add up and scale, as in `a * f + b * g` with a and b at least 0, and compiled
    parts stay compiled. `a * f` keeps f's `assign`, bound and swaps, and its `loss` is a
    times f's.

    To write your own, subclass it, set `n`, and define one of two methods:

    - `start()` returns a new object for one run, with `gains(candidates)`, which gives the
      gains of an array of rows, and `add(item)`. This is the fast way.
    - `gains(candidates, *, given)` gives the gains on top of the rows `given`, with no
      state. The library always gives both arguments.

    An objective written in C or Cython sets `capsule` instead: see `csubmod.h`.

    Attributes
    ----------
    n : int
        The number of rows.
    monotone : bool
        Whether no gain is ever negative; False unless you set it.
    submodular : bool
        Whether no gain ever rises as the set grows; True unless you set it. Lazy evaluation
        relies on that. If it is False, no optimizer trusts an old gain, and `upper_bound`
        and streams refuse the objective.

    See Also
    --------
    SetFunction : A shorter and much slower way to write your own.
    check_objective : Test your class.

    Examples
    --------
    The sum of each column's largest value:

    >>> import numpy as np
    >>> import csubmod as cs
    >>> class Peaks(cs.Objective):
    ...     monotone = True
    ...
    ...     def __init__(self, X):
    ...         self.X, self.n = X, len(X)
    ...
    ...     def start(self):
    ...         return PeaksRun(self.X)
    >>> class PeaksRun:
    ...     def __init__(self, X):
    ...         self.X, self.best = X, np.zeros(X.shape[1])
    ...
    ...     def gains(self, candidates):
    ...         return np.maximum(self.X[candidates] - self.best, 0).sum(axis=1)
    ...
    ...     def add(self, item):
    ...         self.best = np.maximum(self.best, self.X[item])
    >>> f = Peaks(np.array([[5, 0], [4, 0], [0, 2]]))
    >>> cs.check_objective(f, rng=0)
    >>> cs.select(f, 2).indices.tolist()
    [0, 2]
    >>> cs.select(f + 3 * cs.Modular([0, 1, 0]), 2).indices.tolist()
    [1, 2]
    """

    n: int
    monotone: bool = False
    submodular: bool = True
    # For each argument that makes a set's value depend on the other rows, how to undo that.
    _row_dependent: Mapping[str, str] = MappingProxyType({})
    _why_no_gain: str | None = None  # the cause and the way out, if gains of 0 are an artefact
    _why_no_value: str | None = None  # the same, if a whole selection is worth 0
    _coarse_gain: float = math.inf  # float64 cannot tell candidates apart within a larger gain
    _client_columns: list[str] | None = None  # their names, if the clients were a frame
    _names: NDArray[Any] | None = None  # the candidates' labels, if the user never saw their order
    _few_rows: Any = None  # if f is just `FacilityLocation` of these: see `_among_few`
    __array_ufunc__ = None  # so that a NumPy scalar times an objective reaches __rmul__

    def start(self) -> Incremental:
        """Begin a run from the empty set, to add rows one at a time.

        Returns
        -------
        object
            A new state. Its `gains(candidates)` gives what each of those rows would add, and its
            `add(item)` adds one.

        Raises
        ------
        TypeError
            If a subclass defines neither this nor `gains`.

        Examples
        --------
        >>> import csubmod as cs
        >>> run = cs.Coverage([[1, 1, 0], [0, 1, 1]]).start()
        >>> run.add(0)
        >>> run.gains([1]).tolist()
        [1.0]
        """
        if hasattr(self, "capsule"):
            return _Compiled(self)
        if type(self).gains is Objective.gains:
            raise TypeError(f"{type(self).__name__} must define start() or gains(); see Objective")
        return _Stateless(self)

    @documented
    def value(self, indices: ArrayLike, *, given: ArrayLike = ()) -> float:
        """Compute the value of a set of rows. A row that is repeated counts once.

        Parameters
        ----------
        $indices

        Returns
        -------
        float
            The value of `indices` and `given` together.

        Raises
        ------
        $bad_positions

        Examples
        --------
        >>> import csubmod as cs
        >>> f = cs.Coverage([[1, 1, 0], [0, 1, 1]])
        >>> f.value([0]), f.value([0, 1])
        (2.0, 3.0)
        """
        items = arguments.first_occurrences(
            together(checked_objective(self).n, indices, given, True)
        )
        return total(self._open(Job(thread_count(), len(items))), items)

    @documented
    def gains(self, candidates: ArrayLike | None = None, *, given: ArrayLike = ()) -> Doubles:
        """Compute how much each row, on its own, would raise the value of a set.

        Parameters
        ----------
        candidates : array_like of int or bool, optional
            The rows to ask about, as positions or a mask; by default all.
        given : array_like of int or bool, optional
            The rows that the set has already; by default none.

        Returns
        -------
        ndarray of float64
            A gain for each candidate, which is 0 for one in `given`.

        Raises
        ------
        $bad_positions

        Examples
        --------
        >>> import csubmod as cs
        >>> f = cs.Coverage([[1, 1, 0], [0, 1, 1]])
        >>> f.gains().tolist(), f.gains(given=[0]).tolist()
        ([2.0, 2.0], [0.0, 1.0])
        """
        n = checked_objective(self).n
        chosen = arguments.distinct(given, n, "given")
        asked = (
            np.arange(n) if candidates is None else arguments.indices(candidates, n, "candidates")
        )
        wanted = np.zeros(n, bool)
        wanted[asked] = True
        wanted[chosen] = False
        items = np.flatnonzero(wanted)
        state = self._open(Job(thread_count(), len(chosen), len(items), len(items)))
        total(state, chosen)
        gains = np.zeros(n)
        gains[items] = state.evaluate(items)
        arguments.finite_total(float(np.abs(gains).max()))
        return gains[asked]

    def _open(self, job: Job) -> State:
        """The state that the compiled loops work on."""
        if hasattr(self, "capsule"):
            return CapsuleState(job, self)
        return python_state(self, self.start(), job, batch=16)

    def _among_few(self, k: int, threads: int | None, assigning: bool) -> dict[str, Any] | None:
        """The attributes of greedy's `Selection`, if the job is small enough for `bare.small`."""
        return small.pick(self._few_rows, k, assigning)

    @property
    def _rounding(self) -> Rounding:
        return Rounding()

    @property
    def _offers(self) -> Hooks:
        return Hooks()

    def _provable(self) -> Objective:
        """The same function in the arithmetic that a proof needs; a ValueError if there is none."""
        return self

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={getattr(self, 'n', None)})"

    def _terms(self) -> list[tuple[float, Objective]]:
        return [(1.0, self)]

    def __add__(self, other: Objective) -> Objective:
        if not isinstance(other, Objective):
            return NotImplemented
        return WeightedSum(self._terms() + other._terms())

    def __radd__(self, other: int) -> Objective:
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for sum()

    def __mul__(self, weight: float) -> Objective:
        if not isinstance(weight, numbers.Real):
            return NotImplemented
        factor = arguments.real(weight, "an objective's weight", "[0, inf)")
        return WeightedSum([(factor * old, part) for old, part in self._terms()])

    __rmul__ = __mul__


class _Stateless:
    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._given: list[int] = []

    def gains(self, candidates: Indices) -> ArrayLike:
        return self._objective.gains(candidates, given=np.array(self._given, np.intp))

    def add(self, item: int) -> None:
        self._given.append(item)


def python_state(f: Objective, run: Incremental, job: Job, batch: int) -> State:
    name = f"the result of {type(f).__name__}'s gains"

    def gains(items: Indices) -> Doubles:
        answer = arrays.numeric(run.gains(items.copy()), name).astype(np.float64)
        if answer.shape != items.shape:
            raise ValueError(f"{name} has shape {answer.shape}; return one gain for each of "
                             f"the {len(items)} candidates")  # fmt: skip
        if not (finite := np.isfinite(answer)).all():
            bad = np.argmin(finite)
            raise ValueError(f"{name} is {_spelled(answer[bad])} for item {items[bad]}; "
                             "gains must be finite")  # fmt: skip
        return answer

    return Callbacks(job, f.n, batch, gains, run.add)


def _spelled(value: float) -> str:
    return "NaN" if math.isnan(value) else str(value)


def checked_objective(f: object) -> Objective:
    if not isinstance(f, Objective):
        raise TypeError(
            f"f must be an objective, such as FacilityLocation(X), not a {type(f).__name__}; "
            "build one on your rows, or wrap a plain function in SetFunction"
        )
    if type(n := getattr(f, "n", None)) is not int or n < 1:
        arguments.integer(n, f"{type(f).__name__}.n", 1)
    return f


def together(n: int, indices: ArrayLike, given: ArrayLike, given_first: bool = False) -> Indices:
    both = arguments.indices(indices, n, "indices"), arguments.indices(given, n, "given")
    return np.concatenate(both[::-1] if given_first else both)


def running_total(start: float, gains: Doubles) -> float:
    """Summed in order, as the optimizers do, so that their `value` is f's to the last bit."""
    for gain in gains.tolist():
        start += gain
    return arguments.finite_total(start)


def total(state: State, items: Indices) -> float:
    """Add the items to the state and return what they gained."""
    return running_total(0.0, state.evaluate(items, adding=True)) if len(items) else 0.0


def active_terms(f: Objective) -> list[tuple[float, Objective]]:
    """The parts of f that count, with their weights; never none."""
    terms = f._terms()
    return terms if len(terms) == 1 else [term for term in terms if term[0] > 0] or terms[:1]


def sole_term(f: Objective) -> tuple[float, Objective]:
    """The weight and the part of a positive multiple of one objective, or else 1 and f."""
    terms = active_terms(f)
    return terms[0] if len(terms) == 1 and terms[0][0] else (1.0, f)


class BuiltIn(Objective):
    """An immutable objective that `_fields`, its checked constructor arguments, describe."""

    _fields: dict[str, Any]
    _shown: tuple[str, ...] = ()
    _is_rebuilt = False  # from a pickle or as a part of another, so its input has had its warnings

    def start(self) -> Incremental:
        return _Compiled(self)

    start.__doc__ = Objective.start.__doc__

    def __setattr__(self, name: str, value: object) -> None:
        known = self.__dict__
        if name in known or (name in ("monotone", "submodular") and "_fields" in known):
            raise AttributeError(f"{type(self).__name__} is immutable; build a new one")
        known[name] = value

    def __repr__(self) -> str:
        options = "".join(f", {name}={self._fields[name]!r:.40}" for name in self._shown)
        return f"{type(self).__name__}(n={self.n}{options})"

    def __reduce__(self) -> tuple[Any, ...]:
        saved = _saved.reduce(self, self._fields)
        if type(self).__module__.startswith("csubmod."):
            return saved
        ours = vars(self._replace())  # a user's subclass keeps its own attributes
        return (*saved, {name: value for name, value in vars(self).items() if name not in ours})

    @classmethod
    def _from_fields(cls: type[_Built], fields: dict[str, Any]) -> _Built:
        # A user's subclass may have another signature, so call the library's own constructor.
        ours: Any = next(base for base in cls.__mro__ if base.__module__.startswith("csubmod."))
        instance = cls.__new__(cls)
        instance._is_rebuilt = True
        ours.__init__(instance, **fields)
        return instance

    def _replace(self: _Built, **changes: Any) -> _Built:
        return self._from_fields({**self._fields, **changes})


class _Compiled:
    """A compiled objective's state behind the interface of `Objective.start`."""

    def __init__(self, f: Objective) -> None:
        self._state = f._open(Job(thread_count(), 2, f.n, 2.0 * f.n))
        self._added = np.zeros(f.n, bool)

    def gains(self, candidates: Indices) -> Doubles:
        asked = arguments.indices(candidates, len(self._added), "candidates")
        items, places = np.unique(asked, return_inverse=True)
        gains = np.zeros(len(items))
        new = ~self._added[items]
        gains[new] = self._state.evaluate(items[new])
        return gains[places]

    def add(self, item: int) -> None:
        items = arguments.indices([item], len(self._added), "item")
        total(self._state, items[~self._added[items]])
        self._added[items] = True


class WeightedSum(BuiltIn):
    """What `a * f + b * g` builds."""

    def __init__(self, terms: list[tuple[float, Objective]]) -> None:
        sizes = [checked_objective(part).n for _, part in terms]
        if len(set(sizes)) > 1:
            raise ValueError(
                f"objectives in a sum need the same candidates, but their n are {sizes}"
            )
        self.n = sizes[0]
        named = [part._names for _, part in terms if part._names is not None]
        if any(names.tolist() != named[0].tolist() for names in named[1:]):
            raise ValueError(
                "objectives in a sum need the same candidates, but their labels differ"
            )
        self._names = named[0] if named else None
        self._fields = {"terms": terms}

    @functools.cached_property
    def monotone(self) -> bool:  # type: ignore[override]
        return all(weight == 0 or part.monotone for weight, part in self._terms())

    @functools.cached_property
    def submodular(self) -> bool:  # type: ignore[override]
        return all(weight == 0 or part.submodular for weight, part in self._terms())

    @property
    def _coarse_gain(self) -> float:  # type: ignore[override]
        return min(weight * part._coarse_gain for weight, part in active_terms(self))

    def _terms(self) -> list[tuple[float, Objective]]:
        return list(self._fields["terms"])

    @property
    def _rounding(self) -> Rounding:
        return Rounding(
            max(part._rounding.precision for _, part in self._terms()),
            lambda: max(part._rounding.input_error() for _, part in active_terms(self)),
            lambda chain, k: sum(
                weight * part._rounding.bound_error(chain, k)
                for weight, part in self._terms()
                if weight
            ),
        )

    def __getattr__(self, name: str) -> Any:
        """A multiple of one objective keeps that objective's methods; `loss` is scaled too."""
        if name in ("assign", "loss", "labels", "bandwidth") and "_fields" in vars(self):
            (weight, part), *others = active_terms(self)
            if not others:
                found = getattr(part, name)
                if name != "loss":
                    return found
                return lambda *picks, **given: weight * found(*picks, **given) if weight else 0.0
        raise AttributeError(f"a sum of objectives has no {name!r}; ask one of its parts")

    def _open(self, job: Job) -> State:
        terms = active_terms(self)
        weights = np.array([weight for weight, _ in terms])
        return Mixture(job, tuple(part._open(job) for _, part in terms), weights)

    def __repr__(self) -> str:
        return " + ".join(f"{weight:g} * {part!r}" for weight, part in self._terms())
