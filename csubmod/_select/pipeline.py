"""`select`: the best answer that can be had in time about linear in n."""

from __future__ import annotations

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
from .head import head_for, shortlist
from .lead import AIM, NO_STRUCTURE, Measures, harder, is_short, warn_of_lead
from .options import Options
from .order import on
from .parts import parts_of, split, with_parts
from .plan import Plan, plans_for
from .score import Listed, random_picks, scored
from .stages import first_stage, pool_loss, stages_for
from .surrogate import Surrogate, weighed_lists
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
        for. `lead` is how much of exact greedy's lead was kept, to about 2 points; 1.0 means
        exact.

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
    """If the lead falls short, a second try gets the effort that the shortfall asks for."""
    if not any(plans := plans_for(run, settings)):
        return _exact(run)
    with in_phases(run.progress, run.k) as progress:
        with progress.phase(0.95):
            picked = _try(run, plans, settings, seed, progress)
        aim, is_cramped = AIM / settings.effort, any(plan and plan.cramped for plan in plans)
        if not is_short(picked, aim) or (is_cramped and not stages_for(run, plans, settings)):
            return picked
        more = harder(settings, picked, aim)
        if any(plans := plans_for(run, replace(more, advantage=more.advantage / 3))):
            picked = max(picked, _try(run, plans, more, seed, progress), key=lambda s: s.lead or 0)
        # Exact greedy is the last resort, if it takes no more than a few such tries.
        if is_short(picked, aim) and not any(plans_for(run, more)):
            return _exact(run._replace(progress=on(run, run.f, run.most, progress).progress))
        return picked


def _try(
    run: Run, plans: list[Plan | None], settings: Settings, seed: int, progress: Phases
) -> Selection:
    """Lists that are too many to hold are first cut down to those among a pool of candidates."""
    if (stages := stages_for(run, plans, settings)) is None or plans[0] is None:
        return _on_lists(run, run, plans, seed, progress)[0]
    with progress.phase(0.5):
        chance = random_picks(run, run.most, 0, seed)
        pool = first_stage(run, plans[0].served, stages, chance, seed, progress)
    among = run._replace(constraints=run.constraints._replace(pool=np.sort(pool)))
    # The pool has lost about half of what the aim allows, so the lists may lose only the rest.
    plans = plans_for(among, replace(settings, advantage=0, effort=2 * settings.effort))
    picked, measures = _on_lists(among, run, plans, seed, progress)
    outside = pool_loss(pool, stages.n, picked.indices, picked.gains)
    return picked._leading(measures.plus(Measures(loss=outside)).lead())


def _exact(run: Run) -> Selection:
    picked = run_greedy(run, lazy=True)
    assigned = assignment_of(run.f, run.constraints.initial, picked.indices, run.threads)
    return picked._assigning(*assigned)._leading(1.0)


def _on_lists(
    run: Run, whole: Run, plans: list[Plan | None], seed: int, progress: Phases
) -> tuple[Selection, Measures]:
    """Steps 2 to 6, for the `plans` of step 1. Random picks come from all rows of the `whole`."""
    job, parts, sizes = Job(run.threads), list[Listed | None](), dict[int, float]()

    # Step 2: the lists, and the surrogate that they make.
    with progress.phase(0.75):
        for plan in progress.each(plans, [len(plan.members) if plan else 0 for plan in plans]):
            if plan is None:
                parts.append(None)
                continue
            weighed = weighed_lists(job, plan, seed, progress)
            parts.append(Listed(plan, weighed, Surrogate.of(job, plan, weighed)))

    # Step 3: the head. Each term has a shortlist, of which its exact classes take their share too.
    for part, plan in zip(parts_of(run.f), plans, strict=True):
        size = plan.settings.head * plan.settings.shortlist / part.share if plan else 0
        sizes[part.term] = max(sizes.get(part.term, 0), size)
    with progress.phase(0.2):
        rows = shortlist(run, _in_place(run, parts), list(sizes.values()), progress)
    for i, (_, own) in enumerate(split(run.f, rows)):
        if (listed := parts[i]) is not None:
            parts[i] = listed._replace(f=head_for(job, *listed, own, seed))

    # Step 4 is greedy, and steps 5 and 6 score its picks and measure their lead.
    def score(order: Selection, length: int) -> tuple[Selection, Measures]:
        costs = run.constraints.costs
        spent = 0.0 if costs is None else float(costs[order.indices[:length]].sum())
        return scored(
            run, parts, order, length, random_picks(whole, length, spent, seed), seed, progress
        )

    if run.target < float("inf"):
        return reach_target(
            run, _in_place(run, parts), lambda *a: score(*a)[0], progress
        ), Measures()
    with progress.phase(0.5):
        order = run_greedy(on(run, _in_place(run, parts), run.most, progress), lazy=True)
    return score(order, len(order))


def _in_place(run: Run, parts: list[Listed | None]) -> Objective:
    return with_parts(run.f, [each.f if each else None for each in parts])


def cause_of_loss(run: Run, settings: Settings) -> str:
    """And the way out."""
    cause = NO_STRUCTURE
    if any(plan and plan.cramped for plan in plans_for(run, settings)):
        cause = "memory is too small for the lists that it needs, so raise memory"
    return f"{cause}, or pass effort=math.inf for exact greedy"


def picks_for(k: object, candidates: int) -> int | None:
    return None if k is None else min(arguments.count_or_share(k, candidates), candidates)
