"""The result of every optimizer."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .. import _saved
from .._core.types import Doubles, Indices


@dataclass(frozen=True, eq=False, init=False)
class Selection:
    """Picked rows, in order. It works as an index: `X[selection]`.

    Attributes:
        indices: The picks, as row positions.
        gains: Each pick's marginal gain.
        value: f(initial and indices together).
        evaluations: How many marginal gains the optimizer asked of the objective.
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

    @property
    def initial(self) -> Indices:
        """The rows that the run started from, which `value` includes."""
        return np.array(self._constraints.get("initial", ()), np.intp)

    @property
    def assignment(self) -> Indices | None:
        """For each client, the position of its representative, as `assign` would give it with
        `given=initial`. Approximate where the picks were, and None if the call had none at hand.
        """
        found: Indices | None = vars(self).get("_assignment")
        return found

    @property
    def proximity(self) -> Doubles | None:
        """For each client, its similarity or distance, whichever the metric is, to the row that
        `assignment` names. NaN where that is -1, and None where `assignment` is.
        """
        found: Doubles | None = vars(self).get("_proximity")
        return found

    def _assigning(self, assignment: Indices | None, proximity: Doubles | None) -> "Selection":
        if assignment is not None:
            vars(self)["_assignment"] = array = np.array(assignment, np.intp)
            array.setflags(write=False)
            if proximity is not None:  # which pickles before format 3 lack
                vars(self)["_proximity"] = values = np.where(array < 0, np.nan, proximity)
                values.setflags(write=False)
        return self

    @property
    def lead(self) -> float | None:
        """`select`'s own estimate of the share that it kept of exact greedy's lead over random
        picks. It is 1.0 if, and only if, it ran exact greedy, and None from every other call.
        """
        found: float | None = vars(self).get("_lead")
        return found

    @property
    def weights(self) -> Doubles | None:
        """The coreset weights: for each pick, the summed weight of the clients that go to it, or
        their count. None where `assignment` is, except that Dask gives it.
        """
        found: Doubles | None = vars(self).get("_weights")
        if found is None and (assignment := self.assignment) is not None:
            return _served(assignment, None, len(self))
        return found

    def _weighing(self, weights: Doubles | None) -> "Selection":
        if weights is not None:
            vars(self)["_weights"] = array = np.array(weights, np.float64)
            array.setflags(write=False)
        return self

    def _with_clients(self, weights: Doubles | None) -> "Selection":
        """The clients of `assignment` have these weights."""
        if weights is None or self.assignment is None:
            return self
        return self._weighing(_served(self.assignment, weights, len(self)))

    def _leading(self, lead: float | None) -> "Selection":
        vars(self)["_lead"] = lead
        return self

    @property
    def _constraints(self) -> dict[str, Any]:
        """The keywords that it was made under, as plain arrays and numbers."""
        return dict(vars(self).get("_made_under", ()))

    def _under(self, constraints: Mapping[str, Any]) -> "Selection":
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
    def _from_fields(cls, fields: dict[str, Any]) -> "Selection":
        constraints, assignment = fields.pop("constraints"), fields.pop("assignment", None)
        lead, weights = fields.pop("lead", None), fields.pop("weights", None)
        proximity = fields.pop("proximity", None)
        selection = cls(**fields)._under(constraints)._assigning(assignment, proximity)
        return selection._leading(lead)._weighing(weights)


def _served(assignment: Indices, weights: Doubles | None, picks: int) -> Doubles:
    sums = np.bincount(assignment + 1, weights, picks + 1)[1 : picks + 1].astype(np.float64)
    sums.setflags(write=False)
    return sums
