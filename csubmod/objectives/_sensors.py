"""Sensor placement: the expected penalty that early detection saves."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core.types import Doubles, Floats, Indices
from .._docs import documented
from .._input import arrays, integers, sparse
from .._input.labels import as_mapping, encode, in_order
from .._input.sparse import Csr
from .._similarity.ranking import nearest_stored
from .._similarity.sources import Stored
from ._base import together
from ._facility_family import FacilityFamily, span_of

Penalty = Callable[[Any, Any], ArrayLike]
_TIME_RULE = "a time is at least 0, or inf for never"


@documented
class SensorPlacement(FacilityFamily):
    """The expected penalty that the picked sensors save by detecting events early.

    Each row is a sensor, and each column a scenario, such as a leak (Krause et al. 2008)::

        first[i] = min over j in A of times[j, i]
        f(A) = sum over i of probabilities[i] * (undetected[i] - penalty(first[i], i))

    A scenario that no pick detects saves nothing. It is monotone.

    Parameters
    ----------
    times : array_like or sparse matrix of shape (n, m)
        When each sensor detects each scenario: 0 or more, and `inf` for never. In a sparse
        matrix every stored entry is a detection, a stored 0 included, and the earliest of
        repeated entries counts. SciPy's DIA format cannot keep a stored 0, and BSR with
        zeros inside its blocks is refused.
    undetected : float or array_like of shape (m,)
        The penalty of a scenario that no sensor detects.
    probabilities : array_like of shape (m,), optional
        How likely each scenario is; by default 1 / m. They are used as given.
    penalty : callable, optional
        `penalty(times, scenarios)` takes two arrays with an entry for each detection, and
        returns their penalties; by default the times themselves.

    Attributes
    ----------
    labels : ndarray of shape (n,)
        Each sensor's label if it was built by `from_table`, or else its position.

    Raises
    ------
    $bad_input
    ValueError
        If a penalty falls with time, or exceeds `undetected`.

    Examples
    --------
    >>> from math import inf
    >>> import csubmod as cs
    >>> f = cs.SensorPlacement([[5, 40], [inf, 10], [50, 50]], undetected=60)
    >>> picked = cs.select(f, 2)
    >>> picked.indices.tolist(), picked.value, f.loss(picked)
    ([0, 1], 52.5, 7.5)
    """

    @arrays.naming_columns
    def __init__(
        self,
        times: object,
        *,
        undetected: ArrayLike,
        probabilities: ArrayLike | None = None,
        penalty: Penalty | None = None,
    ) -> None:
        penalties = arrays.stored_matrix(times, "times", np.minimum)
        arrays.check_by_column(times, undetected=undetected, probabilities=probabilities)
        latest = arrays.extent(penalties, "times", 0, np.inf, _TIME_RULE)[1]
        if penalty is not None:
            penalties, latest = _apply(penalty, penalties), np.inf
        self._set_up(penalties, undetected, probabilities, None, latest)

    def _set_up(
        self,
        penalties: NDArray[Any] | Csr,
        undetected: object,
        probabilities: object,
        labels: NDArray[Any] | None,
        largest: float = np.inf,
        scenarios: NDArray[Any] | None = None,
    ) -> None:
        self.n, m = penalties.shape
        self._undetected = arrays.vector(undetected, "undetected", m, "scenario")
        self._floor = -self._undetected
        if probabilities is None:
            self._factor = 1 / m
        else:
            self._weights = arrays.non_negative(probabilities, "probabilities", m, "scenario")
        self._names = labels
        self.labels = np.arange(self.n) if labels is None else labels
        self.labels.flags.writeable = False
        if largest > self._undetected.min():
            _check_ceiling(penalties, self._undetected, self.labels, scenarios)
        self._source = self._whole = Stored(penalties, -1.0)
        self._watch_floor(span_of(penalties))
        self._fields = {
            "penalties": penalties,
            "undetected": self._undetected,
            "probabilities": self._weights,
            "labels": labels,
        }

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> SensorPlacement:
        instance = cls.__new__(cls)
        instance._set_up(
            **{**fields, "penalties": arrays.stored_matrix(fields["penalties"], "times")}
        )
        return instance

    @classmethod
    def from_table(
        cls,
        sensors: ArrayLike,
        scenarios: ArrayLike,
        times: ArrayLike,
        *,
        undetected: float | Mapping[Any, float],
        probabilities: Mapping[Any, float] | None = None,
        penalty: Penalty | None = None,
    ) -> SensorPlacement:
        """Build it from a long table, which has a line for each detection.

        The objective's rows are the sensors in sorted order, and `labels[picked]` names the
        picks. An optimizer's `costs`, `groups` and `candidates` mask may then be mappings or
        pandas Series from sensor label; anything else goes by row.

        Parameters
        ----------
        sensors : array_like
            The label of each detection's sensor.
        scenarios : array_like
            The label of each detection's scenario.
        times : array_like
            The time of each detection. Of repeated ones the earliest counts.
        undetected : float or mapping
            The penalty if no sensor detects, for all scenarios or by label. A scenario that is
            only here or in `probabilities` counts as never detected.
        probabilities : mapping, optional
            How likely each scenario is, by label; by default all alike.
        penalty : callable, optional
            As in the constructor, but it gets the scenarios' labels.

        Returns
        -------
        SensorPlacement
            The objective.

        Raises
        ------
        TypeError, ValueError
            Where the constructor does, if the three columns differ in length, or if a mapping
            lacks a scenario.

        Examples
        --------
        >>> import csubmod as cs
        >>> f = cs.SensorPlacement.from_table(
        ...     ["mill", "mill", "dam"],
        ...     ["spill", "leak", "leak"],
        ...     [5, 40, 10],
        ...     undetected={"spill": 60, "leak": 60, "never seen": 60},
        ... )
        >>> f.labels[cs.select(f, 2)].tolist()
        ['mill', 'dam']
        """
        names, rows = encode(sensors, "sensors")
        seen, codes = encode(scenarios, "scenarios")
        values = arrays.vector(times, "times", None, "detection", 0, np.inf, _TIME_RULE)
        if integers.has_huge(values):
            arrays.check_exact(times, arrays.numeric(times, "times"), "times")
        if not len(rows) == len(codes) == len(values):
            raise ValueError(
                "sensors, scenarios and times must be equally long, not "
                f"{len(rows)}, {len(codes)} and {len(values)}"
            )
        limits = _mapping(undetected, "undetected")
        chances = _mapping(probabilities, "probabilities")
        every, columns = encode([*seen.tolist(), *(limits or ()), *(chances or ())], "scenarios")
        table = sparse.from_entries(
            (len(names), len(every)), rows, columns[codes], values, np.minimum
        )
        penalties = table if penalty is None else _apply(penalty, table, every)
        missed = undetected if limits is None else in_order(limits, every, "undetected", "scenario")
        odds = None if chances is None else in_order(chances, every, "probabilities", "scenario")
        instance = cls.__new__(cls)
        instance._set_up(penalties, missed, odds or probabilities, names, scenarios=every)
        return instance

    @documented
    def loss(self, indices: ArrayLike, *, given: ArrayLike = ()) -> float:
        """Compute the expected penalty with a set of sensors.

        Parameters
        ----------
        $indices

        Returns
        -------
        float
            The penalties, weighted by the scenarios' probabilities; lower is better.

        Raises
        ------
        $bad_positions

        Examples
        --------
        >>> import csubmod as cs
        >>> f = cs.SensorPlacement([[5, 40], [50, 10]], undetected=60)
        >>> f.loss([]), f.loss([0])
        (60.0, 22.5)
        """
        first = -nearest_stored(self._source, together(self.n, indices, given))[1]
        return self._mean(np.minimum(first, self._undetected))


def _mapping(value: Any, name: str) -> Mapping[Any, float] | None:
    if (mapping := as_mapping(value, name)) is None and np.ndim(value):
        raise TypeError(f"{name} must be a number or a mapping from scenario label, not a sequence")
    return mapping


def _detections(times: NDArray[Any] | Csr) -> Csr:
    """The finite entries."""
    if isinstance(times, Csr):
        return times.where(np.isfinite(times.data))
    counts, columns, values = [], [], []
    for block in arrays.row_blocks(times.shape):
        part = arrays.usable(times[block])
        seen = np.isfinite(part)
        counts.append(seen.sum(axis=1))
        columns.append(np.nonzero(seen)[1].astype(np.int32))
        values.append(part[seen])
    indptr = sparse.starts_of(np.concatenate(counts))
    return Csr(
        (len(times), times.shape[1]), indptr, np.concatenate(columns), np.concatenate(values)
    )


def _apply(penalty: Penalty, times: NDArray[Any] | Csr, labels: NDArray[Any] | None = None) -> Csr:
    """The penalty of every detection, checked never to fall as time passes."""
    if not callable(penalty):
        raise TypeError(f"penalty must be a function of (times, scenarios), not {penalty!r:.60}")
    found = _detections(times)
    scenarios = found.indices.astype(np.intp) if labels is None else labels[found.indices]
    name = "the result of penalty"
    values = arrays.numeric(penalty(found.data.astype(np.float64), scenarios), name)
    if values.shape != found.data.shape:
        raise ValueError(
            f"{name} has shape {values.shape}; return one value for each of the "
            f"{len(found.data)} times"
        )
    result = found.with_data(values.astype(arrays.working_type(values.dtype)))
    arrays.extent(result, name)

    when, cost = found.transposed(), result.transposed()
    for block in np.array_split(np.arange(when.shape[0]), 1 + len(when.data) // 2**19):
        part = when[block]
        scenario: Indices = part.entry_rows()
        order = np.lexsort((part.data, scenario))
        ordered: Floats = cost[block].data[order]
        slack = 8 * np.finfo(ordered.dtype).eps * np.abs(ordered[1:])
        falls = (ordered[1:] + slack < ordered[:-1]) & (scenario[1:] == scenario[:-1])
        if falls.any():
            at = int(np.argmax(falls))
            which = block[scenario[at]]
            raise ValueError(
                f"penalty falls from {ordered[at]:g} to {ordered[at + 1]:g} in scenario "
                f"{which if labels is None else labels[which]} at time "
                f"{part.data[order[at + 1]]:g}; it must not decrease with time"
            )
    return result


def _check_ceiling(
    penalties: NDArray[Any] | Csr,
    undetected: Doubles,
    sensors: NDArray[Any],
    scenarios: NDArray[Any] | None,
) -> None:
    """A detection that costs more than none would make f neither monotone nor submodular."""
    ceiling = undetected.astype(arrays.working_type(penalties.dtype))
    entries = penalties.data if isinstance(penalties, Csr) else penalties
    for block in arrays.row_blocks(entries.shape):
        part = entries[block]
        limit = ceiling[penalties.indices[block]] if isinstance(penalties, Csr) else ceiling
        if (above := (part > limit) & (part < np.inf)).any():
            at = np.argwhere(above)[0]
            row = block.start + at[0]
            row, column = penalties.place(row) if isinstance(penalties, Csr) else (row, at[1])
            raise ValueError(
                f"sensor {sensors[row]} detects scenario "
                f"{column if scenarios is None else scenarios[column]} at a penalty of "
                f"{part[tuple(at)]:g}, above undetected ({undetected[column]:g}); raise "
                "undetected, or drop or clip such detections"
            )
