"""An objective from any Python function."""

import math
import numbers
from collections.abc import Callable

import numpy as np

from .._core.gains.state import State
from .._core.runtime.job import Job
from .._core.types import Indices
from .._docs import documented
from .._input import arguments
from ._base import BuiltIn, python_state
from ._hooks import Rounding


@documented
class SetFunction(BuiltIn):
    """An objective from any Python function of a list of row positions.

    ::

        f(A) = function(A) - function([])

    The lazy optimizers rely on it being submodular; `check_objective` tests that. A subclass
    of `Objective` is much faster, because it keeps a state and answers in batches.

    Parameters
    ----------
    function : callable
        Takes a list of row positions, and returns one finite number. It is called once for
        each evaluation, with a new list.
    n : int
        The number of rows.
    monotone : bool, default False
        Promise that no gain is negative. That lets `upper_bound` be tighter.

    Raises
    ------
    $bad_input

    Examples
    --------
    The two words with the most distinct letters between them:

    >>> import csubmod as cs
    >>> words = ["stone", "notes", "lamb"]
    >>> def letters(rows):
    ...     return len({letter for row in rows for letter in words[row]})
    >>> picked = cs.select(cs.SetFunction(letters, len(words), monotone=True), 2)
    >>> [words[row] for row in picked], picked.value
    (['stone', 'lamb'], 9.0)
    """

    def __init__(
        self, function: Callable[[list[int]], float], n: int, *, monotone: bool = False
    ) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable, not {function!r:.60}")
        self.n = arguments.integer(n, "n", 1)
        self.monotone = arguments.flag(monotone, "monotone")
        self._fields = {"function": function, "n": self.n, "monotone": self.monotone}

    @property
    def _rounding(self) -> Rounding:
        return Rounding(bound_error=self._bound_error)

    def _bound_error(self, chain: Indices, k: int) -> float:
        """Gains are differences of the function's values, which may be far from 0."""
        call = _Differences(self._fields["function"]).call
        return (len(chain) + 2 * k) * 2.0**-50 * max(abs(call([])), abs(call(chain.tolist())))

    def _open(self, job: Job) -> State:
        return python_state(self, _Differences(self._fields["function"]), job, batch=1)


class _Differences:
    def __init__(self, function: Callable[[list[int]], float]) -> None:
        self._function = function
        self._chosen: list[int] = []
        self._value = self.call([])
        self._with: dict[int, float] = {}  # values of the chosen set plus one item

    def call(self, items: list[int]) -> float:
        value: object = self._function(list(items))
        if getattr(value, "ndim", None) == 0:
            value = np.asarray(value).item()
        if not isinstance(value, numbers.Real):
            several = hasattr(value, "__len__") and not isinstance(value, str)
            error = ValueError if several else TypeError
            raise error(f"function must return one number, but gave {value!r:.60} for {items}")
        if not math.isfinite(number := arguments.as_float(value)):
            spelled = "NaN" if math.isnan(number) else number
            raise ValueError(f"function returned {spelled} for {items}; values must be finite")
        return number

    def gains(self, candidates: Indices) -> list[float]:
        values = {item: self.call([*self._chosen, item]) for item in candidates.tolist()}
        self._with.update(values)
        return [value - self._value for value in values.values()]

    def add(self, item: int) -> None:
        self._chosen.append(item)
        self._value = self._with[item] if item in self._with else self.call(self._chosen)
        self._with = {}
