"""`select`: the best answer that can be had in time about linear in n.

`select` checks the arguments, and nothing behind it checks them again. The functions after it take
the six steps of docs/method.md in order.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from .._core.runtime.job import Job
from .._docs import documented
from .._input import arguments
from .._input.arguments import Seed
from .._input.names import SelectMetric
from .._neighbors.settings import Settings
from .._progress import Phases, ProgressArgument, in_phases
from ..objectives import ExemplarClustering, FacilityLocation, Objective
from ..objectives._tables import warn_of_bare_rows, warn_of_rows
from ..optimizers._assigned import assignment_of, client_weights
from ..optimizers._by_class import class_by_class
from ..optimizers._constraints import Constraints
from ..optimizers._few import among_few
from ..optimizers._greedy_run import run_greedy
from ..optimizers._quotas import MinimumsArgument, QuotasArgument
from ..optimizers._review import reviewed
from ..optimizers._run import Run
from ..optimizers._selection import Selection, WithLead, WithWeights
from .head import by_heads, with_heads
from .lead import AIM, NO_STRUCTURE, Measures, harder, is_short, warn_of_lead
from .options import Options
from .order import on
from .plan import Plan, plans_for
from .score import random_picks, scored
from .stages import first_stage, pool_loss, stages_for
from .surrogate import Listed, in_place
from .target import reach_target

if TYPE_CHECKING:
    from typing_extensions import Unpack


@overload
def select(
    f: FacilityLocation | ExemplarClustering, k: float | None = None, **options: Unpack[Options]
) -> WithWeights: ...
@overload
def select(  # type: ignore[overload-overlap]
    f: Objective, k: float | None = None, **options: Unpack[Options]
) -> WithLead: ...
@overload
def select(
    f: object,
    k: float | None = None,
    *,
    metric: SelectMetric | None = None,
    **options: Unpack[Options],
) -> WithWeights: ...
@documented
def select(
    f: object,
    k: int | float | None = None,
    *,
    metric: SelectMetric | None = None,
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
    greedy order: of the picks, each adds the most to those before it, so the first few are
    good too.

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
        `ExemplarClustering(rows)`, whose `proximity` is the squared distance. Any other,
        such as "dot", "tanimoto" or, for packed bits, "bit_hamming", means
        `FacilityLocation(rows, metric=metric)`. It cannot go with an objective, which has its own.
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
        for. `lead` is how much of exact greedy's lead was kept, to about 2 points. It is 1.0
        for exact greedy, and otherwise stays below that even if the picks are better.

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
        objective's `memory`; the best picks found are still returned. If `lead` is too low
        to be known closely; it then errs on the low side. If bare dense rows look like a
        plain table, which the cosine would misread; an objective is taken as it is. If a
        memory map is over ten times the free memory. And where `lazy_greedy` warns.

    See Also
    --------
    deduplicate : Drop near-duplicates.
    farthest_first : Spread picks out, outliers included.
    csubmod.distributed.select : The same on Dask.

    Notes
    -----
    Facility location and exemplars on many rows, alone or in a sum, are maximized on
    lists of neighbours, in time about linear in n, where that is far faster. All else gets
    the picks of `lazy_greedy`.

    On lists, `value` is never above the objective's, and is within 0.5% of it. `gains` add
    up to it, less the value of `initial`. They are exact for up to 1,500 picks. In a longer
    selection those after the first 250 are estimates, as is the gain that `min_gain` is
    held to, and a few clients in a hundred may be assigned to a pick that is only nearly the
    best. Where a few picks serve most clients, at most 1% are.

    The picks are typical rows, so they make a biased evaluation set: a model's accuracy on
    them reads too high. To pick labelled rows to train on, use `training_subset`.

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
    is_cosine = type(f) is np.ndarray and type(metric) is str and metric == "cosine"
    if (
        initial is candidates is min_gain is target is costs is budget is None
        and groups is quotas is minimums is None
        and (metric is None or is_cosine)
        and (type(effort) is float and effort >= 1 and type(rng) is int and rng >= 0)
        and (picked := among_few(f, k, threads, progress, True)) is not None
    ):
        warn_of_bare_rows(f)
        return picked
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
    settings, free = Settings.of(effort), Constraints.checked(objective, initial, candidates)
    count = picks_for(k, len(free.pool))
    initial, candidates = free.keywords.get("initial"), free.keywords.get("candidates")
    allowed = Constraints.checked(
        objective, initial, candidates, groups, quotas, costs, budget, count, minimums
    )
    run = Run.checked(objective, count, allowed, threads, progress, min_gain, target)
    if objective is not f:
        warn_of_rows(objective)
    picked = solved(run, settings, arguments.seed_word(rng))
    warn_of_lead(picked, AIM / settings.effort, partial(cause_of_loss, run, settings))
    return reviewed(objective, picked, allowed)


def solved(run: Run, settings: Settings, seed: int) -> Selection:
    """`select` behind its door: every argument is checked, and nothing here warns of the lead."""
    solve = partial(_until_the_aim, settings=settings, seed=seed)
    picked = class_by_class(run, solve)
    picked = solve(run) if picked is None else picked
    if len(picked) == 0 and run.f._offers.assign:
        picked._weighing(np.empty(0))
    return picked._under(run.constraints.keywords)._with_clients(client_weights(run.f))


def _until_the_aim(run: Run, settings: Settings, seed: int) -> Selection:
    """One try on lists, and a second with more effort if the first falls short of the aim."""
    # Step 1: plan the lists. Where they would not pay, exact greedy runs in their place.
    if not any(plans := plans_for(run, settings)):
        return _exact(run)
    with in_phases(run.progress, run.k) as progress:
        with progress.phase(0.95):
            picked = one_try(run, plans, settings, seed, progress)[0]

        # More effort cannot help lists that `memory` has cut short, unless two stages are possible.
        aim, is_cramped = AIM / settings.effort, any(plan and plan.cramped for plan in plans)
        if not is_short(picked, aim) or (is_cramped and not stages_for(run, plans, settings)):
            return picked

        # A second try need only be quicker than exact greedy. But a head that makes all the picks
        # must be far quicker, since its lead is the least certain: on noise it erred by 7 points.
        more = harder(settings, picked, aim)
        is_head = all(plan.is_all_head for plan in plans if plan)
        modest = more if is_head else replace(more, advantage=more.advantage / 3)
        if any(plans := plans_for(run, modest)):
            again = one_try(run, plans, more, seed, progress)[0]
            picked = max(picked, again, key=lambda each: each.lead or 0)

        # Exact greedy is the last resort, if it takes no longer than a few such tries.
        if is_short(picked, aim) and not any(plans_for(run, more)):
            return _exact(run._replace(progress=on(run, run.f, run.most, progress).progress))
        return picked


def one_try(
    run: Run, plans: list[Plan | None], settings: Settings, seed: int, progress: Phases
) -> tuple[Selection, Measures]:
    """Steps 2 to 6 of docs/method.md, for the `plans` of step 1."""
    # If the lists would be too large, a first stage thins the candidates out to a pool. That loses
    # about half of what the aim allows, so the lists among the pool may lose only the rest.
    whole, pool = run, None
    if (stages := stages_for(run, plans, settings)) is not None:
        with progress.phase(0.5):
            pool = first_stage(run, stages, random_picks(run, run.most, 0, seed), seed, progress)
        run = run._replace(constraints=run.constraints._replace(pool=np.sort(pool)))
        plans = plans_for(run, replace(settings, advantage=0, effort=2 * settings.effort))

    # Step 2: search for the lists, and weigh them into a surrogate for the objective.
    with progress.phase(0.75):
        each = progress.each(plans, [len(plan.members) if plan else 0 for plan in plans])
        parts = [
            Listed.of(Job(run.threads), plan, seed, progress) if plan else None for plan in each
        ]

    # Step 3: put a head on the surrogate, in which a sample of the clients judges the first picks.
    with progress.phase(0.2):
        parts = with_heads(run, parts, seed, progress)

    # Step 4: run greedy, a few times over if the picks are few. Steps 5 and 6: score the picks
    # truly, and audit them for their lead.
    surrogate, score = in_place(run.f, parts), partial(scored, whole, parts, seed, progress)
    if run.target < math.inf:  # only true values can be held to it, so the steps alternate
        return reach_target(run, surrogate, lambda *a: score(*a)[0], progress), Measures()
    with progress.phase(0.5):
        if all(plan.is_all_head for plan in plans if plan):
            order = by_heads(run, parts, progress)
        else:
            order = run_greedy(on(run, surrogate, run.most, progress), lazy=True)
    picked, measures = score(order, len(order))
    if pool is not None:
        outside = pool_loss(pool, len(whole.constraints.pool), picked.indices, picked.gains)
        measures = measures.plus(Measures(loss=outside))
    return picked._leading(measures.lead()), measures


def _exact(run: Run) -> Selection:
    picked = run_greedy(run, lazy=True)
    assigned = assignment_of(run.f, run.constraints.initial, picked.indices, run.threads)
    return picked._assigning(*assigned)._leading(1.0)


def cause_of_loss(run: Run, settings: Settings) -> str:
    """For a warning: why the lead fell short, and what the user can do about it."""
    cause = NO_STRUCTURE
    if any(plan and plan.cramped for plan in plans_for(run, settings)):
        cause = "memory is too small for the lists that it needs, so raise memory"
    return f"{cause}, or pass effort=math.inf for exact greedy"


def picks_for(k: object, candidates: int) -> int | None:
    return None if k is None else min(arguments.count_or_share(k, candidates), candidates)
