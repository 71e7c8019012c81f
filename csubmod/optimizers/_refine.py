"""Local search by single swaps."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .._core.gains.facility import Facility
from .._core.runtime.job import Job
from .._core.search.swaps import Swaps
from .._core.types import Doubles, Indices
from .._docs import documented
from .._input import arguments
from .._input.arguments import thread_count
from .._progress import Progress, ProgressArgument, Report
from ..objectives._base import Objective, checked_objective, running_total, sole_term, total
from ..objectives._hooks import Exchange
from ._assigned import assignment_of, client_weights
from ._constraints import Constraints
from ._cover import Cover
from ._quotas import MinimumsArgument, QuotasArgument
from ._review import refuse_if_rounded
from ._selection import Selection


@documented
def refine(
    f: Objective,
    selection: Selection | ArrayLike,
    *,
    target: float | None = None,
    initial: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    costs: ArrayLike | None = None,
    budget: float | None = None,
    groups: ArrayLike | None = None,
    quotas: QuotasArgument = None,
    minimums: MinimumsArgument = None,
    threads: int | None = None,
    progress: ProgressArgument = False,
) -> Selection:
    """Improve a selection by swapping rows in and out, until no single swap helps.

    The value never falls. With `target`, it looks instead for a cheaper selection that still
    reaches that value.

    A `Selection` remembers its constraints, and they are kept. Each one that you give here
    replaces the selection's own; `groups`, `quotas` and `minimums` do so together.

    Parameters
    ----------
    $f
    selection : Selection or array_like of int
        The picks to improve.
    target : float, optional
        A value that the selection reaches, for a monotone f. Without `costs` each row costs
        1, so cheaper means shorter. It cannot go with `minimums`.
    $initial $candidates
    costs : array_like of shape (n,), optional
        What each row costs, 0 or more. Without a budget, the total cost will not rise.
    budget : float, optional
        The most that the picks' `costs` may add up to.
    $groups $quotas $minimums $threads
    progress : bool or callable, default False
        True shows a bar. A function is called as `progress(evaluations, None)`, and may
        raise to stop the run.

    Returns
    -------
    Selection
        Without `target`, as many picks, each in the place of the one that it replaced.
        `evaluations` counts only the work done here. If `selection` has `weights`, as one
        from `select` has, so has this, with its `assignment` and `proximity`.

    Raises
    ------
    $bad_input
    ValueError
        If the selection repeats a row, breaks a constraint or falls short of `target`.

    Notes
    -----
    For facility location, exemplars and sensors (after FasterPAM; Schubert and Rousseeuw
    2021) and for log-det, a round of swaps costs about one gain for each candidate. For
    other objectives it costs k gains for each.

    With `target` it drops and swaps picks, and for `Coverage` also runs a Lagrangian
    heuristic (Beasley 1990; Caprara, Fischetti and Toth 1999).

    Examples
    --------
    Greedy starts with the largest row, though the other two together cover more:

    >>> import csubmod as cs
    >>> f = cs.Coverage([[0, 1, 1, 1, 1, 0], [1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1]])
    >>> picked = cs.lazy_greedy(f, 2)
    >>> picked.value, cs.refine(f, picked).value
    (5.0, 6.0)

    It also takes three rows to cover everything, where two will do:

    >>> sorted(cs.refine(f, cs.lazy_greedy(f, target=6), target=6))
    [1, 2]
    """
    n = checked_objective(f).n
    picks = arguments.indices(selection, n, "selection")
    given = {
        "initial": initial,
        "candidates": candidates,
        "costs": costs,
        "budget": budget,
        "groups": groups,
        "quotas": quotas,
        "minimums": minimums,
    }
    keywords = selection._constraints if isinstance(selection, Selection) else {}
    if groups is not None or quotas is not None or minimums is not None:
        keywords.update(groups=None, quotas=None, minimums=None)  # its own labels are only codes
    keywords.update({name: value for name, value in given.items() if value is not None})
    allowed = Constraints.checked(f, **keywords, k=len(picks))
    if target is not None and "minimums" in allowed.keywords:
        raise ValueError(
            "minimums cannot go with target, which drops picks; to forget those of a selection, "
            "pass its indices"
        )
    room = _Room(allowed, picks)
    outside = np.setdiff1d(allowed.pool, picks, assume_unique=True)
    count = thread_count(threads)

    def result(best: Selection, evaluations: int) -> Selection:
        found = Selection(best.indices, best.gains, best.value, evaluations)
        if isinstance(selection, Selection) and selection.weights is not None:
            found._assigning(*assignment_of(f, allowed.initial, best.indices, count))
        return found._with_clients(client_weights(f))._under(allowed.keywords)

    before = _scored(f, allowed.initial, picks, count)
    if target is not None:
        with Progress(progress, None, "evaluations") as report:
            cover = Cover(f, allowed, arguments.real(target, "target"), count, report)
            best = _scored(f, allowed.initial, cover.cheapened(picks), count)
        return result(best, cover.evaluations)
    evaluations = 0
    with Progress(progress, None, "evaluations") as report:
        if len(picks) and len(outside):
            part, job = sole_term(f)[1], Job(count, pool=len(allowed.pool))
            offered = part._offers.swaps and part._offers.swaps(allowed.initial, picks, job)
            if isinstance(offered, Facility):
                swaps = Swaps(offered, picks, outside, room.costs, room.budget, room.quotas)
                swaps.run(report)
                evaluations = swaps.evaluations
            else:
                exchange = offered or _Afresh(part, allowed.initial, picks, count)
                evaluations = _swap_anything(exchange, picks, outside, room, report)
    after = before if (picks == before.indices).all() else _scored(f, allowed.initial, picks, count)
    best = after if after.value >= before.value else before
    refuse_if_rounded(f, best, allowed)
    return result(best, evaluations)


class _Room:
    """What the picks leave of the budget, the quotas and the minimums."""

    def __init__(self, allowed: Constraints, picks: Indices) -> None:
        self.costs = allowed.costs
        items, counts = np.unique(picks, return_counts=True)
        if (counts > 1).any():
            raise ValueError(
                f"selection has row {items[counts.argmax()]} twice; pass distinct rows"
            )
        if len(barred := np.setdiff1d(picks, allowed.pool, assume_unique=True)):
            raise ValueError(
                f"selection has row {barred[0]}, which initial or candidates bars; remove it"
            )
        self.budget, self.quotas = 0.0, allowed.quotas and allowed.quotas.less(picks)
        if self.costs is not None and "budget" in allowed.keywords:
            spent = math.fsum(self.costs[picks].tolist())
            self.budget = allowed.budget - spent
            if self.budget < 0:
                raise ValueError(f"selection costs {spent:g}, which is over the budget; shorten it")
        if self.quotas is not None and (self.quotas.limits < 0).any():
            positions, groups = self.quotas.of(picks)
            row = picks[positions[self.quotas.limits[groups] < 0][0]]
            raise ValueError(f"selection is over the quota in a group of row {row}; shorten it")
        if self.quotas is not None and self.quotas.needs is not None and self.quotas.spare < 0:
            row = np.argmax(self.quotas.needs[self.quotas.groups] > 0)
            raise ValueError(
                f"selection is below the minimum in the group of row {row}; select with minimums"
            )

    def replacements(self, old: int, items: Indices) -> Indices:
        """The positions in `items` of those that may take the place of `old`."""
        fits = np.ones(len(items), bool)
        if self.costs is not None:
            fits &= self.costs[items] - self.costs[old] <= self.budget
        if self.quotas is not None:
            fits &= self.quotas.have_room(items, np.array([old]))
        return np.flatnonzero(fits)

    def swap(self, old: int, new: int) -> None:
        if self.costs is not None:
            self.budget -= self.costs[new] - self.costs[old]
        if self.quotas is not None:
            self.quotas = self.quotas.less(np.array([new]), np.array([old]))


def _scored(f: Objective, initial: Indices, picks: Indices, threads: int) -> Selection:
    state = f._open(Job(threads, len(initial) + len(picks)))
    start = total(state, initial)
    gains = state.evaluate(picks, adding=True)
    return Selection(picks, gains, running_total(start, gains), 0)


class _Afresh:
    """The `Exchange` of any objective: a new state that holds all the other picks."""

    def __init__(self, f: Objective, initial: Indices, picks: Indices, threads: int) -> None:
        self._f, self._threads, self.precision = f, threads, f._rounding.precision
        self._rows, self._given = np.concatenate([picks, initial]), len(initial)

    def gains_without(self, position: int, items: Indices) -> Doubles:
        state = self._f._open(Job(self._threads, len(self._rows) - 1, len(items), len(items)))
        total(state, np.roll(np.delete(self._rows, position), self._given))
        return state.evaluate(items)

    def swap(self, position: int, new: int) -> None:
        self._rows[position] = new


def _swap_anything(
    exchange: Exchange, picks: Indices, outside: Indices, room: _Room, report: Report
) -> int:
    """Take each pick out in turn and put the best item in its place."""
    evaluations = position = quiet = 0
    seen = {frozenset(picks.tolist())}  # rounding, or a function with noise, must not make a loop
    while quiet < len(picks):
        old = picks[position]
        places = room.replacements(old, outside)
        quiet += 1
        if len(places):
            gains = exchange.gains_without(position, np.append(outside[places], old))
            evaluations += len(gains)
            best = gains[:-1].max()
            place = min(places[gains[:-1] == best], key=outside.__getitem__)
            new = outside[place]
            swapped = frozenset(picks.tolist()) ^ {int(old), int(new)}
            if best - gains[-1] > exchange.precision * abs(gains[-1]) and swapped not in seen:
                seen.add(swapped)
                room.swap(old, new)
                exchange.swap(position, new)
                picks[position], outside[place], quiet = new, old, 1
            if report:
                report(evaluations)
        position = (position + 1) % len(picks)
    return evaluations
