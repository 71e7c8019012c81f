"""What facility location, exemplar clustering and sensor placement share."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core.gains.facility import Facility
from .._core.gains.state import State
from .._core.runtime.job import Job
from .._core.runtime.machine import claim_copy
from .._core.search.lagrangian import LagrangianBound
from .._core.types import Demand, Doubles, Indices
from .._docs import documented
from .._input import arrays
from .._input.arguments import thread_count
from .._input.sparse import Csr
from .._similarity import bits, ranking, sources
from .._similarity.metrics import UNIT_METRICS
from .._similarity.proximity import reported
from .._similarity.sources import DenseFeatures, Source, Stored, some_entries
from ._base import BuiltIn, together, total
from ._classes import Classes
from ._hooks import DOUBLE_PRECISION, SINGLE_PRECISION, STEPS, BoundRequest, Hooks, Rounding, Served
from ._shortcuts import fastest, may_pay

_GIVE_ONE_CLASS = "its classes are labels of all the rows; leave out within"
GIVE_CLIENTS = "its clients are the rows themselves; pass fixed clients, such as a sample"
_PASSES = 20  # over whole rows, for the bound's subgradient steps: about eight selections
_FREE_ENTRIES = 3e8  # so little work that small problems always get every step
_SWAP_EVALUATIONS = 100  # of each item, which cost lazy greedy what the sweeps of `refine` will


class FacilityFamily(BuiltIn):
    """f(A) = factor * sum over clients of weight * max(0, min(cap, best similarity) - floor)."""

    monotone = True
    _source: Source
    _whole: Source  # the same before `n_neighbors` or a negative floor changed it
    _size: int = 8  # bytes in the arithmetic on features
    _floor_error: float = 2.0**-50  # as a share of the floor
    _floor: Doubles | None = None
    _cap: Doubles | None = None
    _weights: Doubles | None = None
    _factor: float = 1.0
    _memory: int | None = None
    _columns: list[str] | None = None  # their names, if X was a frame
    _classes: Classes | None = None  # with `within`, where all the work is done

    def _open(self, job: Job) -> State:
        if self._classes is not None:
            return self._classes.open(job)
        if job.best_only and isinstance(self._source, DenseFeatures) and may_pay(job, self._source):
            demand = Demand(self._floor, self._cap, self._weights)
            return fastest(job, self._source, demand, self._factor, self._memory)
        return self._open_whole(job)

    def _open_whole(self, job: Job, share: float = 1) -> Facility:
        """`share` is that of `memory` which this state may take."""
        allowed = None if self._memory is None else int(share * self._memory)
        rows, memory = sources.open_rows(self._source, job, allowed)
        return Facility(job, rows, self._floor, self._cap, self._weights, self._factor, memory)

    @property
    def _offers(self) -> Hooks:
        assign, served = self._assignment if hasattr(self, "assign") else None, None
        if self._classes is not None:
            return Hooks(assign=assign, weights=self._weights, classes=self._classes)
        if not isinstance(self._source, Stored) and (similarity := self._source.similarity):
            demand = Demand(self._floor, self._cap, self._weights)
            served = Served(similarity, demand, self._factor, self._memory)
        return Hooks(self._lagrangian, self._swaps, served, assign, self._weights)

    def _assignment(self, items: Indices, threads: int) -> tuple[Indices, Doubles]:
        positions, best = self._closest(items, None, threads)
        metric = self._fields["metric"]
        if metric == "rbf":
            with np.errstate(over="ignore", under="ignore"):
                best = np.exp(-np.square(best / self._fields["bandwidth"]))
        elif isinstance(self._whole, Stored) and self._whole.scale < 0:
            best = np.abs(best)
        size = min(part._size for part in self._classes.parts) if self._classes else self._size
        return positions, reported(metric, size, best)

    def _lagrangian(self, request: BoundRequest) -> float:
        initial, pool, picks, k, threads, report = request
        state = self._open_whole(Job(threads, 0, len(pool), 10 * len(pool)))
        start = total(state, initial)
        # An evaluation reads only the clients that the item serves about third-best.
        share = min(1, 0.02 + 15 / max(len(picks[:k]), 1))
        affordable = (_PASSES * self.n + _FREE_ENTRIES / self._source.shape[1]) / share
        rise = LagrangianBound(state, pool, picks[:k], k).run(STEPS, affordable, report)
        return start + rise + self._bound_error(picks, k)

    def _swaps(self, initial: Indices, picks: Indices, job: Job) -> Facility:
        state = self._open_whole(Job(job.threads, 0, job.pool, _SWAP_EVALUATIONS * job.pool))
        total(state, initial)
        return state

    @property
    def _rounding(self) -> Rounding:
        classes = self._classes
        single = self._size == 4 or (classes and any(part._size == 4 for part in classes.parts))
        precision = SINGLE_PRECISION if single else DOUBLE_PRECISION
        return Rounding(precision, self._input_error, self._bound_error)

    def _bound_error(self, chain: Indices, k: int) -> float:
        """The rounded similarities are a facility location too, and no set's value is far off."""
        if classes := self._classes:
            pairs = zip(classes.weights, classes.parts, strict=True)
            return float(sum(weight * part._bound_error(chain, k) for weight, part in pairs))
        depth = np.zeros(1) if self._floor is None else np.maximum(-self._floor, 0)
        errors = self._whole.errors(depth) + self._floor_error * depth
        return self._mean(np.broadcast_to(errors, self._source.shape[1]))

    def _input_error(self) -> float:
        if not isinstance(self._whole, Stored):
            return 2.0**-22 if self._size == 4 else 0.0
        parts = [some_entries(self._whole.matrix), self._weights, self._floor, self._cap]
        return sum(float(arrays.half_ulp(p).max(initial=0)) for p in parts if p is not None)

    def _closest(
        self, items: Indices, clients: object = None, threads: int | None = None
    ) -> tuple[Indices, Doubles]:
        """Each client's best position in `items`, or -1 if it has none, and their similarity."""
        if self._classes is None:
            if self._fields["metric"] != "precomputed":
                return self._nearest(items, clients, threads)
            positions, best = self._nearest_stored(items)
            return np.where(best > -np.inf, positions, -1), best
        if clients is not None:
            raise ValueError(
                "clients have no labels, so an objective with within cannot assign them"
            )
        positions, best = np.full(self.n, -1), np.full(self.n, -np.inf)
        classes = self._classes
        for part, rows, (at, own) in zip(
            classes.parts, classes.members, classes.split(items), strict=True
        ):
            if len(own):
                found, best[rows] = part._closest(own, None, threads)
                positions[rows] = np.where(found >= 0, at[found], -1)
        return positions, best

    def _nearest_stored(self, items: Indices) -> tuple[Indices, Doubles]:
        raise NotImplementedError

    @arrays.naming_columns
    def _nearest(
        self, items: Indices, clients: object = None, threads: int | None = None
    ) -> tuple[Indices, Doubles]:
        """From features: each client's best position in `items`, and their similarity."""
        X, metric = self._fields["X"], self._fields["metric"]
        if clients is None:
            points = X if self._fields["clients"] is None else self._fields["clients"]
        else:
            arrays.check_order(arrays.column_names(clients), self._columns, "clients")
            points = checked_points(clients, "clients", metric)
        count = thread_count(threads)
        return ranking.nearest_rows(X[items], points, metric, self._size, count, self._memory)

    def _watch_floor(self, span: float) -> None:
        """`span` is a typical difference between two candidates' similarities to a client."""
        if span > 0:
            weight = 1 if self._weights is None else float(self._weights.mean())
            self._coarse_gain = 2.0**46 * span * weight * self._factor

    def _mean(self, values: Doubles) -> float:
        if self._weights is not None:
            values = np.where(self._weights > 0, values, 0) * self._weights
        return float(self._factor * values.sum())


class Representatives(FacilityFamily):
    """Facility location and exemplars, whose clients are points, and may be in classes."""

    _row_dependent: dict[str, str]

    def _check_clients(self, X: object, clients: object, metric: str) -> None:
        _refuse_if_stored(clients, metric)
        if clients is not None:
            self._client_columns = arrays.column_names(clients)
            arrays.check_order(self._client_columns, arrays.column_names(X), "clients")
        own = clients is None and metric != "precomputed"
        self._row_dependent = {"clients": GIVE_CLIENTS} if own else {}

    def _use_features(self, source: Source, size: int, X: object, clients: object) -> None:
        self._whole, self._size, self._columns = source, size, arrays.column_names(X)
        if clients is not None and source.shape[1] < source.shape[0]:
            self._why_no_gain = (
                f"its {source.shape[1]:,} clients are a sample that is already served in full; "
                "pass tens of clients for each pick, or leave out clients and use select"
            )

    @documented
    def assign(
        self,
        indices: ArrayLike,
        *,
        given: ArrayLike = (),
        clients: object = None,
        threads: int | None = None,
    ) -> Indices:
        """Give each client the position in `indices` of its nearest pick.

        The first pick wins a tie, and `floor`, `cap` and `n_neighbors` play no part. The result
        of `select` has this already as `assignment`, and the coreset weights as `weights`.

        Parameters
        ----------
        indices : array_like of int or bool, or Selection
            The picks.
        given : array_like of int or bool, optional
            Rows that compete too, such as `Selection.initial`. Their positions count on after
            `indices`.
        clients : array_like of shape (m, d), optional
            New rows to assign, in the place of the objective's clients. They cannot go with
            "precomputed" or `within`.
        $threads

        Returns
        -------
        ndarray of int
            A position for each client. It is -1 if the client lists no pick, if all picks are
            infinitely far or, with `within`, if none is of its class.

        Raises
        ------
        TypeError, ValueError
            If an argument has a wrong type or value, or if there is no row to assign to.

        Examples
        --------
        >>> import csubmod as cs
        >>> f = cs.ExemplarClustering([[0], [1], [10], [11]])
        >>> f.assign([3, 0]).tolist()
        [1, 1, 0, 0]
        >>> f.assign([3, 0], clients=[[9]]).tolist()
        [0]
        """
        _refuse_if_stored(clients, self._fields["metric"])
        thread_count(threads)
        if len(items := together(self.n, indices, given)) == 0:
            raise ValueError("indices is empty; assign needs at least one representative")
        return self._closest(items, clients, threads)[0]

    def _split(self, classes: Classes, **fixed: Any) -> None:
        """Make a part for each class, with the `fixed` arguments in place of their defaults."""
        self._classes = classes
        fields = self._fields
        X, stored = fields["X"], fields["metric"] == "precomputed"
        claim_copy(X.data.shape if isinstance(X, Csr) else X.shape, X.dtype)
        self._row_dependent["within"] = _GIVE_ONE_CLASS
        for rows in classes.members if classes.rows is None else ():
            own = {
                name: fields[name][rows]
                for name in ("weights", "floor", "cap")
                if fields.get(name) is not None
            }
            own["X"] = classes.block(X, rows) if stored else X[rows]
            weight, part = self._part({**own, **fixed, "within": None})
            classes.weights.append(weight)
            classes.parts.append(part)

    def _part(self, changes: dict[str, Any]) -> tuple[float, FacilityFamily]:
        return 1.0, self._replace(**changes)


def span_of(matrix: NDArray[Any] | Csr) -> float:
    """How far apart the distinct finite entries of a stored matrix typically are."""
    values = np.unique(some_entries(matrix)).astype(np.float64)
    values = values[np.isfinite(values)]
    return float(values[3 * len(values) // 4] - values[len(values) // 4]) if len(values) else 0.0


def checked_points(value: object, name: str, metric: str) -> Any:
    if metric in bits.PACKED_METRICS:
        return bits.checked(value, name, metric)
    return arrays.points(value, name, None if metric in (*UNIT_METRICS, "dot") else repr(metric))


def _refuse_if_stored(clients: object, metric: str) -> None:
    if clients is not None and metric == "precomputed":
        raise ValueError(
            "clients cannot be given with metric='precomputed': the columns of X are the clients"
        )
