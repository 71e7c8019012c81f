"""The steps for a machine that has only a part of the rows: one region, or some whole classes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.types import Doubles, Floats, Indices
from .._neighbors.nearest import neighbors
from ..objectives._classes import Classes
from ..optimizers._by_class import merged
from ..optimizers._selection import Selection
from .picks import Roles, class_picks, roles_in_class
from .trust import Tally, tally
from .vote import VOTERS, vote

_NONE = np.empty(0, np.intp)


class Picked(NamedTuple):
    """What became of one class."""

    selection: Selection  # with weights, in positions among all rows
    rows: int
    clients: int


def home_support(
    X: Floats, codes: Indices, is_home: NDArray[np.bool_], sizes: Indices, **options: Any
) -> tuple[Doubles, Tally]:
    """The support of the rows that are at home, where all vote. `options` go to `neighbors`."""
    home, lists = np.flatnonzero(is_home), np.empty((0, VOTERS), np.intp)
    if len(home):
        lists = neighbors(X[home], VOTERS + 1, among=X, **options).indices
        # A row does not vote for itself. If its list lacks it, the last entry goes instead.
        others = np.argsort(lists == home[:, None], axis=1, kind="stable")[:, :VOTERS]
        lists = np.take_along_axis(lists, others, axis=1)
    # `vote` wants the codes of the lists' own rows first.
    lists, codes = np.where(lists < 0, -1, lists + len(home)), np.append(codes[home], codes)
    support = vote(lists, codes, sizes)
    return support, tally(lists, codes, support, len(sizes))


def picks_apart(
    objective: Any,
    ids: Indices,
    X: Floats,
    support: Doubles,
    threshold: float,
    k: int,
    is_strict: bool,
    **options: Any,
) -> Picked:
    """The picks of the class that has the rows X, with these `ids`. `options` go to `select`."""
    clients, pool, _ = roles_in_class(support, threshold, np.arange(len(X)), _NONE, k, is_strict)
    if k == 0:
        return Picked(
            Selection([], [], 0.0, 0)._leading(1.0)._weighing(np.empty(0)), len(X), len(clients)
        )
    places = np.arange(len(pool))
    roles = Roles(pool.searchsorted(clients), places, _NONE)
    picked = class_picks(objective(X[pool]), places, roles, k, **options)
    return Picked(renamed(picked, ids[pool[picked.indices]]), len(X), len(clients))


def renamed(picked: Selection, ids: Indices) -> Selection:
    """The same picks as these rows, without an assignment. Any further `ids` gain and weigh 0."""
    assert picked.weights is not None
    gains, weights = (
        np.pad(v, (0, len(ids) - len(picked))) for v in (picked.gains, picked.weights)
    )
    result = Selection(ids, gains, picked.value, picked.evaluations)
    return result._leading(picked.lead)._weighing(weights)


def in_greedy_order(found: list[Picked], is_mean: bool) -> Selection:
    """One selection from all classes, whose values are means over their clients or else sums."""
    n, total = sum(each.rows for each in found), max(sum(each.clients for each in found), 1)
    loss = sum((1 - (each.selection.lead or 0)) * each.rows / n for each in found)
    if not (found := [each for each in found if len(each.selection)]):
        return Selection([], [], 0.0, 0)._leading(1.0)._weighing(np.empty(0))
    # `merged` sees the picks as if there were no other rows.
    parts = [each.selection for each in found]
    ids = np.concatenate([part.indices for part in parts])
    rising = np.argsort(ids)
    classes = Classes(np.repeat(np.arange(len(parts)), list(map(len, parts)))[rising])
    classes.weights = [each.clients / total if is_mean else 1.0 for each in found]
    picked = merged(classes, [renamed(p, p.indices.argsort().argsort()) for p in parts], _NONE)
    order, weights = rising[picked.indices], np.concatenate([np.asarray(p.weights) for p in parts])
    result = Selection(ids[order], picked.gains, picked.value, picked.evaluations)
    return result._leading(min(1 - loss, 0.999) if loss else 1.0)._weighing(weights[order])
