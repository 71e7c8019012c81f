"""The picks of one class."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.runtime.machine import working_memory
from .._core.types import Doubles, Indices
from .._input.sparse import Csr
from .._select.pipeline import select
from .._similarity.metrics import NORMS
from ..objectives._base import IS_A_PART
from ..objectives._exemplars import ExemplarClustering, PhantomDistance
from ..objectives._facility import FacilityLocation
from ..objectives._facility_family import Representatives
from ..optimizers._selection import Selection


class Roles(NamedTuple):
    """What the rows of one class do, as positions among them."""

    clients: Indices
    pool: Indices  # may be picked
    given: Indices  # are picked already


def objective_on(X: object, metric: Any, phantom: Any = None) -> Representatives:
    """The objective that `select` makes of rows, which checks them.

    Under a distance, a part of the data needs the `phantom` of the whole.
    """
    if metric in NORMS:
        metric = "sqeuclidean" if metric == "euclidean" else metric
        return ExemplarClustering(X, metric=metric, phantom=phantom)
    return FacilityLocation(X, metric=metric)


def roles_in_class(
    support: Doubles, threshold: float, pool: Indices, given: Indices, k: int, is_strict: bool
) -> Roles:
    """Set aside the rows under the threshold, as far as k picks from the pool allow.

    If too few are left, the best supported of the others make up the number. They are clients as
    well, unless the threshold `is_strict`, because a pick that stands for no row has a weight of 0.
    Where classes overlap that wastes much of a large subset: on 60% of the rows of 50 such classes,
    it cost a linear model 3.7 points.
    """
    is_client: NDArray[np.bool_] = support >= threshold
    trusted, doubted = pool[is_client[pool]], pool[~is_client[pool]]
    needed = doubted[np.argsort(-support[doubted], kind="stable")[: max(k - len(trusted), 0)]]
    is_client[needed] = not is_strict
    return Roles(np.flatnonzero(is_client), np.union1d(trusted, needed), given)


def class_picks(
    whole: Representatives, rows: Indices, roles: Roles, k: int, **options: Any
) -> Selection:
    """`select`, with its `options`, on the class that has these rising `rows` of `whole`.

    The result's indices are positions among `rows`, and its assignment has an entry for each.
    """
    assignment, proximity = np.full(len(rows), -1), np.full(len(rows), np.nan)
    if len(roles.clients) == 0 or k + len(roles.given) == 0:
        idle = Selection(roles.pool[:k], np.zeros(k), 0.0, 0)
        return idle._assigning(assignment, proximity)._leading(1.0)

    used = rows[np.unique(np.concatenate(roles))]
    held = used if _is_worth_copying(whole, len(used)) else np.arange(whole.n)
    clients, pool, given = (held.searchsorted(rows[some]) for some in roles)
    picked = select(
        _objective_for(whole, held, clients),
        k,
        initial=given if len(given) else None,
        candidates=np.bincount(pool, minlength=len(held)) > 0,
        **options,
    )
    assert picked.assignment is not None and picked.proximity is not None
    assignment[roles.clients] = picked.assignment[clients]
    proximity[roles.clients] = picked.proximity[clients]
    indices = rows.searchsorted(held[picked.indices])
    result = Selection(indices, picked.gains, picked.value, picked.evaluations)
    return result._assigning(assignment, proximity)._leading(picked.lead)


def _is_worth_copying(whole: Representatives, count: int) -> bool:
    """A copy of a class is faster, but a class that is most of X, or too large for memory, is
    read in place among the other rows, which then weigh nothing.
    """
    X = whole._fields["X"]
    size = (X.data if isinstance(X, Csr) else X).nbytes * count // whole.n
    return 2 * count <= whole.n and size <= working_memory(None, size)


def _objective_for(whole: Representatives, held: Indices, clients: Indices) -> Representatives:
    """The objective on the `held` rows of the whole, of which those at `clients` count."""
    X, changes = whole._fields["X"], dict[str, Any]()
    if len(held) < whole.n:
        if whole._fields["metric"] != "precomputed":
            changes["X"] = X[held]
        elif isinstance(X, Csr):
            changes["X"] = X[held].transposed()[held].transposed()
        else:
            changes["X"] = X[np.ix_(held, held)]
    if len(clients) < len(held):
        changes["weights"] = np.bincount(clients, minlength=len(held))
    if isinstance(whole, ExemplarClustering):  # one phantom makes the classes' gains comparable
        assert whole._floor is not None
        changes["phantom"] = PhantomDistance(-whole._floor[0])
    token = IS_A_PART.set(True)
    try:
        return whole._replace(**changes)
    finally:
        IS_A_PART.reset(token)
