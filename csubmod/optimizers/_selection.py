"""The result of every optimizer."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .. import _saved
from .._core.types import Doubles, Indices


@dataclass(frozen=True, eq=False, init=False)
class Selection:
    """The picks in order, with what the call that made them knows about them.

    It is frozen, has a length, iterates over its picks and works as a NumPy index:
    `X[selection]`. A slice of it is a slice of `indices`. For a pandas frame use
    `frame.iloc[selection.indices]`, and in polars `frame[selection.indices]`.

    Its four parameters are its attributes too. `farthest_first`, `deduplicate` and `rerank`
    have no objective, and say what they keep in `gains` and `value`.

    Parameters
    ----------
    indices : ndarray of int
        The picks, as row positions.
    gains : ndarray of float64
        How much each pick raised the value.
    value : float
        The objective's value for `initial` and the picks together.
    evaluations : int
        How many gains, or bounds on them, were asked of the objective.

    Examples
    --------
    >>> import numpy as np
    >>> import csubmod as cs
    >>> picked = cs.select(cs.Modular([1, 5, 3]), 2)
    >>> list(picked), picked.gains.tolist(), picked.value
    ([1, 2], [5.0, 3.0], 8.0)
    >>> np.array(["a", "b", "c"])[picked].tolist()
    ['b', 'c']
    """

    indices: Indices
    gains: Doubles
    value: float
    evaluations: int

    def __init__(
        self, indices: ArrayLike, gains: ArrayLike, value: float, evaluations: int
    ) -> None:
        indices, gains = np.array(indices, np.intp), np.array(gains, np.float64)
        indices.setflags(write=False)
        gains.setflags(write=False)
        vars(self).update(indices=indices, gains=gains, value=value, evaluations=evaluations)

    @classmethod
    def _of(cls, attributes: dict[str, Any]) -> Selection:
        """From all its attributes, with arrays that are read-only and nobody else's."""
        selection = cls.__new__(cls)
        object.__setattr__(selection, "__dict__", attributes)
        return selection

    @property
    def initial(self) -> Indices:
        """The positions of the rows that the run started from, which `value` includes.

        Examples
        --------
        >>> import csubmod as cs
        >>> picked = cs.select(cs.Modular([1, 5, 3]), 1, initial=[1])
        >>> picked.initial.tolist(), picked.indices.tolist(), picked.value
        ([1], [2], 8.0)
        """
        return np.array(self._constraints.get("initial", ()), np.intp)

    @property
    def assignment(self) -> Indices | None:
        """For each client, the position in `indices` of its nearest pick.

        It is what the objective's `assign(indices, given=initial)` would give, and approximate
        where the picks were. So positions count on through `initial`, and -1 means no pick.

        `farthest_first` and `deduplicate` give it, and so does `csubmod.select` if exactly one
        term of the objective is facility location or exemplars. `training_subset` gives -1 to
        the rows that it set aside. `refine` keeps it up to date. Otherwise it is None.

        Examples
        --------
        >>> import csubmod as cs
        >>> picked = cs.select(cs.ExemplarClustering([[0], [1], [2], [3], [20]]), 2)
        >>> picked.indices.tolist(), picked.assignment.tolist()
        ([3, 4], [0, 0, 0, 0, 1])
        """
        found: Indices | None = vars(self).get("_assignment")
        return found

    @property
    def proximity(self) -> Doubles | None:
        """For each client, its similarity or distance to the row that `assignment` names.

        Which of the two depends on the metric. `floor`, `cap` and weights do not change it. It
        is NaN where `assignment` is -1, and None without an `assignment` or in older pickles.

        Examples
        --------
        >>> import csubmod as cs
        >>> f = cs.ExemplarClustering([[0], [1], [3]], metric="manhattan")
        >>> cs.select(f, 1).proximity.tolist()
        [1.0, 0.0, 2.0]
        """
        found: Doubles | None = vars(self).get("_proximity")
        return found

    def _assigning(self, assignment: Indices | None, proximity: Doubles | None) -> Selection:
        if assignment is not None:
            vars(self)["_assignment"] = array = np.array(assignment, np.intp)
            array.setflags(write=False)
            if proximity is not None:  # which pickles before format 3 lack
                vars(self)["_proximity"] = values = np.where(array < 0, np.nan, proximity)
                values.setflags(write=False)
        return self

    @property
    def lead(self) -> float | None:
        """The share of exact greedy's lead over random picks that `select` thinks it kept.

        It lies between 0 and 1, and is 1.0 if, and only if, exact greedy ran. It is None from
        every call but `select` and `training_subset`, and in older pickles.

        Examples
        --------
        >>> import csubmod as cs
        >>> cs.select(cs.Modular([1, 5, 3]), 2).lead
        1.0
        """
        found: float | None = vars(self).get("_lead")
        return found

    @property
    def weights(self) -> Doubles | None:
        """For each pick, the total weight of the clients that are assigned to it.

        Clients without weights count 1 each. These are the weights of a coreset, for sums and
        means over all rows; to train a model, take `sample_weight`. They are None where
        `assignment` is, except that the calls of `csubmod.distributed` give them, and that
        `select` gives an empty array for no picks.

        Examples
        --------
        >>> import csubmod as cs
        >>> cs.select(cs.ExemplarClustering([[0], [1], [2], [3], [20]]), 2).weights.tolist()
        [4.0, 1.0]
        """
        found: Doubles | None = vars(self).get("_weights")
        if found is None and (assignment := self.assignment) is not None:
            return _served(assignment, None, len(self))
        return found

    @property
    def sample_weight(self) -> Doubles | None:
        """The `weights` made ready for a model's loss: their square roots, with a mean of 1.

        The mean of 1 leaves a model's regularization and step size as they are without weights,
        and the root keeps a few heavy picks from drowning the others. It is a new, writable
        array each time, and None where `weights` is. If no pick has any weight, all get 1.

        Examples
        --------
        >>> import csubmod as cs
        >>> picked = cs.select(cs.ExemplarClustering([[0], [1], [2], [3], [20]]), 2)
        >>> picked.weights.tolist(), picked.sample_weight.round(2).tolist()
        ([4.0, 1.0], [1.33, 0.67])
        """
        if (weights := self.weights) is None:
            return None
        roots: Doubles = np.sqrt(weights)
        return roots / roots.mean() if roots.any() else np.ones(len(roots))

    def _weighing(self, weights: Doubles | None) -> Selection:
        if weights is not None:
            vars(self)["_weights"] = array = np.array(weights, np.float64)
            array.setflags(write=False)
        return self

    def _with_clients(self, weights: Doubles | None) -> Selection:
        """The clients of `assignment` have these weights."""
        if weights is None or self.assignment is None:
            return self
        return self._weighing(_served(self.assignment, weights, len(self)))

    def _leading(self, lead: float | None) -> Selection:
        vars(self)["_lead"] = lead
        return self

    @property
    def _constraints(self) -> dict[str, Any]:
        """The keywords that it was made under, as plain arrays and numbers."""
        return dict(vars(self).get("_made_under", ()))

    def _under(self, constraints: Mapping[str, Any]) -> Selection:
        vars(self)["_made_under"] = dict(constraints)
        return self

    def __len__(self) -> int:
        return len(self.indices)

    def __iter__(self) -> Iterator[int]:
        return map(int, self.indices)

    def __getitem__(self, position: Any) -> Any:
        return self.indices[position]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.indices, dtype) if copy else np.asarray(self.indices, dtype)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Selection):
            return NotImplemented
        return self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[object, ...]:
        return self.indices.tobytes(), self.gains.tobytes(), self.value, self.evaluations

    def __repr__(self) -> str:
        shown = ", ".join([*map(str, self.indices[:8]), *["..."] * (len(self) > 8)])
        lead = "" if self.lead is None else f", lead={self.lead:.3f}"
        return (
            f"Selection({len(self)} items [{shown}], value={self.value:.6g}, "
            f"evaluations={self.evaluations}{lead})"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        fields = {
            name: getattr(self, name) for name in ("indices", "gains", "value", "evaluations")
        }
        fields.update(constraints=self._constraints, assignment=self.assignment, lead=self.lead)
        fields.update(weights=vars(self).get("_weights"), proximity=self.proximity)
        return _saved.reduce(self, fields)

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Selection:
        constraints, assignment = fields.pop("constraints"), fields.pop("assignment", None)
        lead, weights = fields.pop("lead", None), fields.pop("weights", None)
        proximity = fields.pop("proximity", None)
        selection = cls(**fields)._under(constraints)._assigning(assignment, proximity)
        return selection._leading(lead)._weighing(weights)


if TYPE_CHECKING:
    # Only a type checker knows these two. They spare a caller the check for None.

    class WithLead(Selection):
        @property
        def lead(self) -> float: ...

    class WithWeights(WithLead):
        @property
        def weights(self) -> Doubles: ...
        @property
        def sample_weight(self) -> Doubles: ...

else:
    WithLead = WithWeights = Selection


def _served(assignment: Indices, weights: Doubles | None, picks: int) -> Doubles:
    sums = np.bincount(assignment + 1, weights, picks + 1)[1 : picks + 1].astype(np.float64)
    sums.setflags(write=False)
    return sums
