"""What every objective offers, and weighted sums of them."""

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
from .._core.gains.c_api import CapsuleState
from .._core.gains.state import Callbacks, Mixture, State
from .._core.runtime.job import Job
from .._core.types import Doubles, Indices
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
    """A set function over the candidates 0 to n - 1, with f(empty set) = 0.

    To write your own, subclass it, set `n`, and define one of two methods:

    - `start()` returns a new object for one run, with `gains(candidates)`, which gives the
      marginal gains of an array of rows, and `add(item)`. This is the fast way.
    - `gains(candidates, *, given)` gives the gains on top of the rows `given`, with no state.
      The library always passes both.

    An objective written in C or Cython sets `capsule` instead: see csubmod.h.

    Set `monotone = True` if no gain is ever negative. Set `submodular = False` if a gain can rise
    as the set grows: no optimizer then trusts an old one. `check_objective` tests your class.
    """

    n: int
    monotone: bool = False
    submodular: bool = True
    # For each argument that makes a set's value depend on the other rows, how to undo that.
    _row_dependent: Mapping[str, str] = MappingProxyType({})
    _why_no_gain: str | None = None  # the cause and the way out, if gains of 0 are an artefact
    _coarse_gain: float = math.inf  # float64 cannot tell candidates apart within a larger gain
    _client_columns: list[str] | None = None  # their names, if the clients were a frame
    _names: NDArray[Any] | None = None  # the candidates' labels, if the user never saw their order
    __array_ufunc__ = None  # so that a NumPy scalar times an objective reaches __rmul__

    def start(self) -> Incremental:
        """A new state for the empty set."""
        if hasattr(self, "capsule"):
            return _Compiled(self)
        if type(self).gains is Objective.gains:
            raise TypeError(f"{type(self).__name__} must define start() or gains(); see Objective")
        return _Stateless(self)

    def value(self, indices: ArrayLike, *, given: ArrayLike = ()) -> float:
        """f of the rows `indices` and `given` together."""
        items = arguments.first_occurrences(
            together(checked_objective(self).n, indices, given, True)
        )
        return total(self._open(Job(thread_count(), len(items))), items)

    def gains(self, candidates: ArrayLike | None = None, *, given: ArrayLike = ()) -> Doubles:
        """What each candidate (by default, every row) would add to the rows `given`."""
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

    @property
    def _rounding(self) -> Rounding:
        return Rounding()

    @property
    def _offers(self) -> Hooks:
        return Hooks()

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={getattr(self, 'n', None)})"

    def _terms(self) -> list[tuple[float, "Objective"]]:
        return [(1.0, self)]

    def __add__(self, other: "Objective") -> "Objective":
        if not isinstance(other, Objective):
            return NotImplemented
        return WeightedSum(self._terms() + other._terms())

    def __radd__(self, other: int) -> "Objective":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for sum()

    def __mul__(self, weight: float) -> "Objective":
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
            f"f must be an objective, such as FacilityLocation(X), not {f!r:.60}; "
            "wrap a plain function in SetFunction"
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

    def start(self) -> Incremental:
        return _Compiled(self)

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
