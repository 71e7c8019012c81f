"""`select`: the best answer that can be had in time about linear in n."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core.runtime.machine import working_memory
from .._core.types import Indices
from .._docs import documented
from .._input import arguments
from .._input.arguments import Seed
from .._progress import Phases, ProgressArgument, in_phases
from .._warnings import warn
from ..objectives._base import Objective
from ..objectives._exemplars import ExemplarClustering
from ..objectives._facility import FacilityLocation
from ..objectives._hooks import Served
from ..optimizers._assigned import assignment_of, client_weights
from ..optimizers._by_class import class_by_class
from ..optimizers._constraints import Constraints
from ..optimizers._greedy_run import run_greedy
from ..optimizers._quotas import MinimumsArgument, QuotasArgument
from ..optimizers._review import reviewed
from ..optimizers._run import Run
from ..optimizers._selection import Selection
from .lead import AIM, BEST_ESTIMATE
from .order import on
from .parts import parts_of, split, with_parts
from .plan import Plan, Request, plan_for, within_memory
from .score import Scored, scored
from .shortlist import with_heads
from .surrogate import build
from .tables import warn_of_rows
from .target import reach_target

_FRAGILE = 1.5  # rows to which noise does so many times the usual harm get a second try
NO_STRUCTURE = "these rows have little structure to search by, so raise effort"


class _Planned(NamedTuple):
    plan: Plan
    served: Served
    members: Indices  # the rows that may be picked or are in `initial`, rising


@documented
def select(
    f: Objective | ArrayLike,
    k: int | float | None = None,
    *,
    metric: str | None = None,
    effort: float = 1.0,
    rng: Seed = 0,
    initial: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    min_gain: float | None = None,
    target: float | None = None,
    costs: ArrayLike | None = None,
    budget: float | None = None,
    groups: ArrayLike | None = None,
    quotas: QuotasArgument = None,
    minimums: MinimumsArgument = None,
    threads: int | None = None,
    progress: ProgressArgument = False,
) -> Selection:
    """Pick k rows that represent the data well, or that score high under any other objective.

    `select(X, k)` takes embeddings, a row for each item, and picks rows so that every row
    has a similar one among the picks, by the cosine. For a distance give `metric`, and
    for another idea of a good subset give an objective in the place of X. The picks come in
    greedy order: each adds the most to those before it, so the first few are good too.

    Parameters
    ----------
    f : Objective, or array_like or sparse matrix of shape (n, d)
        What to maximize. Rows mean `FacilityLocation(rows)`. For a plain table or
        coordinates, put the columns on one scale and give `metric="euclidean"`.
    k : int or float, optional
        How many rows to pick, or all candidates if there are fewer. A float strictly
        between 0 and 1 is that share of the candidates, rounded to the nearest and at
        least one. It may be left out if another keyword ends the run: a budget, `quotas`,
        `min_gain` or `target`.
    metric : str, optional
        How rows are compared; by default by "cosine". "euclidean" means
        `ExemplarClustering(rows)`, whose `proximity` is the squared distance. "dot", "rbf",
        "tanimoto" and "precomputed" mean `FacilityLocation(rows, metric=metric)`. It cannot
        go with an objective, which has its own.
    effort : float, default 1.0
        Trades time for quality on large problems. The aim is to lose at most 2% / `effort`
        of the lead that exact greedy has over random picks. `math.inf` is exact greedy.
    $fixed_rng $initial $candidates $min_gain $target $costs $budget
    $groups $quotas $minimums $threads
    progress : bool or callable, default False
        True shows a bar. A function is called as `progress(done, total)`, and may raise to
        stop the run. `total` is k, and every phase of the work has its share of it. Without
        k it is 100, or None for exact greedy.

    Returns
    -------
    Selection
        `indices` are the picks' positions, and `X[result]` their rows. `gains` says how much
        each added. For facility location and exemplars, `assignment` gives every row its
        pick, `proximity` how near that is, and `weights` how many rows each pick stands
        for. `lead` estimates how much of exact greedy's lead was kept; 1.0 means exact.

    Raises
    ------
    TypeError, ValueError
        If an argument has a wrong type or value, or if nothing would end the run.
    MemoryError
        If the objective's `memory` is too small for even the shortest lists.

    Warns
    -----
    AccuracyWarning
        If the aim is out of reach in about ten times the usual work, or within the
        objective's `memory`; the best picks found are still returned. If bare dense rows
        look like a plain table, which the cosine would misread; an objective is taken as it
        is. If a memory map is over ten times the free memory. And where `lazy_greedy` warns.

    See Also
    --------
    deduplicate : Drop near-duplicates.
    farthest_first : Spread picks out, outliers included.
    csubmod.distributed.select : The same on Dask.

    Notes
    -----
    Facility location and exemplars on many dense rows, alone or in a sum, are maximized on
    lists of neighbours, in time about linear in n, where that is far faster. All else gets
    the picks of `lazy_greedy`.

    On lists, `value` is never above the objective's, and is within 0.5% of it. `gains` add
    up to it, less the value of `initial`. They are exact for up to 1,500 picks. In a longer
    selection those after the first 256 are estimates, as is the gain that `min_gain` is
    held to.

    Examples
    --------
    Three clusters of 60, 30 and 10 rows get one pick each, which stands for its cluster:

    >>> import numpy as np
    >>> import csubmod as cs
    >>> cluster = np.repeat([0, 1, 2], [60, 30, 10])
    >>> X = np.eye(8)[cluster] + np.random.default_rng(0).normal(0, 0.05, (100, 8))
    >>> picked = cs.select(X, 3)
    >>> cluster[picked].tolist(), picked.weights.tolist()
    ([0, 1, 2], [60.0, 30.0, 10.0])
    >>> X[picked].shape
    (3, 8)

    Two more rows, on top of those:

    >>> len(cs.select(X, 2, initial=picked))
    2

    12% of the rows, by distance, and equally from each cluster:

    >>> f = cs.ExemplarClustering(X)
    >>> picked = cs.select(f, 0.12, groups=cluster, quotas="balanced")
    >>> np.bincount(cluster[picked]).tolist()
    [4, 4, 4]
    """
    if isinstance(f, Objective):
        if metric is not None:
            raise TypeError(
                "metric applies only to rows, and an objective has its own; leave it out, or give "
                "it to the objective, as in FacilityLocation(X, metric=...)"
            )
        objective = f
    elif isinstance(metric, str) and metric == "euclidean":
        objective = ExemplarClustering(f)
    else:
        objective = FacilityLocation(f, metric="cosine" if metric is None else metric)
    effort = arguments.real(effort, "effort", "(0, inf]")
    rows = Constraints.checked(objective, initial, candidates)
    count, initial, candidates = (
        picks_for(k, len(rows.pool)),
        *map(rows.keywords.get, ("initial", "candidates")),
    )
    allowed = Constraints.checked(
        objective, initial, candidates, groups, quotas, costs, budget, count, minimums
    )
    run = Run.checked(objective, count, allowed, threads, progress, min_gain, target)
    if objective is not f:
        warn_of_rows(objective)
    picked = solved(run, effort, arguments.seed_word(rng))
    if picked.lead is not None and is_short(picked.lead, effort):
        warn_of_lead(picked.lead, effort, cause_of_loss(run, effort))
    return reviewed(objective, picked, allowed)


def solved(run: Run, effort: float, seed: int) -> Selection:
    solve = partial(_select, effort=effort, seed=seed)
    picked = class_by_class(run, solve)
    return (solve(run) if picked is None else picked)._with_clients(client_weights(run.f))


def _select(run: Run, effort: float, seed: int) -> Selection:
    if not any(planned := _planned(run, effort)):
        return _exact(run)
    with in_phases(run.progress, run.k) as progress:
        with progress.phase(0.95):
            picked, fragilities = _on_lists(run, planned, effort, seed, progress)
        if is_short(picked.lead or 1, effort) and max(fragilities) > _FRAGILE:
            again = _planned(run, effort, fragilities)
            if not any(again):
                return _exact(run._replace(progress=on(run, run.f, run.most, progress).progress))
            if not any(step and step.plan.is_cramped for step in planned):
                return _on_lists(run, again, effort, seed, progress).selection
        return picked


def _exact(run: Run) -> Selection:
    picked = run_greedy(run, lazy=True)
    assigned = assignment_of(run.f, run.constraints.initial, picked.indices, run.threads)
    return picked._assigning(*assigned)._leading(1.0)


def _on_lists(
    run: Run, planned: list[_Planned | None], effort: float, seed: int, progress: Phases
) -> Scored:
    with progress.phase(0.75):
        each = progress.each(
            planned, [step.plan.request.clients if step else 0 for step in planned]
        )
        surrogates = [build(*step, run.threads, seed, progress) if step else None for step in each]
    with progress.phase(0.2):
        surrogates = with_heads(run, surrogates, seed, progress)
    objective = with_parts(run.f, surrogates)
    score = partial(scored, run, surrogates, effort, seed, progress)
    if run.target < math.inf:
        return Scored(reach_target(run, objective, lambda *a: score(*a).selection, progress), [1])
    with progress.phase(0.5):
        order = run_greedy(on(run, objective, run.most, progress), lazy=True)
    return score(order, len(order))


def _planned(run: Run, effort: float, fragilities: Sequence[float] = ()) -> list[_Planned | None]:
    """For each part its lists, or None if it stays exact."""
    pool, initial, parts = run.constraints.pool, run.constraints.initial, parts_of(run.f)
    may_stop = (
        run.min_gain > -math.inf or run.target < math.inf or run.constraints.costs is not None
    )
    planned: list[_Planned | None] = []
    for part, (_, own), (_, given), fragility in zip(
        parts,
        split(run.f, pool),
        split(run.f, initial),
        fragilities or [1] * len(parts),
        strict=True,
    ):
        planned.append(None)
        if (served := part.f._offers.served) is not None:
            members = np.union1d(own, given) if len(given) else own
            k, (m, d) = (
                math.ceil(run.most * len(own) / max(len(pool), 1)),
                served.similarity.columns.matrix.shape,
            )
            request = Request(len(members), m, d, k, len(given), may_stop, effort, fragility)
            if plan := plan_for(request):
                memory = int(working_memory(served.memory, 2**62) * part.share)
                planned[-1] = _Planned(within_memory(plan, memory), served, members)
    return planned


def is_short(lead: float, effort: float) -> bool:
    """A mean over classes may round to just below the best estimate."""
    return lead < min(1 - AIM / effort, BEST_ESTIMATE) - 1e-9


def cause_of_loss(run: Run, effort: float) -> str:
    """And the way out."""
    cause = NO_STRUCTURE
    if any(step and step.plan.is_cramped for step in _planned(run, effort)):
        cause = "memory is too small for the lists that it needs, so raise memory"
    return f"{cause}, or pass effort=math.inf for exact greedy"


def warn_of_lead(lead: float, effort: float, cause: str) -> None:
    warn(
        f"select keeps about {lead:.1%} of exact greedy's lead over random picks, where "
        f"{1 - AIM / effort:.1%} was the aim; {cause}"
    )


def picks_for(k: object, candidates: int) -> int | None:
    return None if k is None else min(arguments.count_or_share(k, candidates), candidates)
