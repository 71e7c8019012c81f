"""The six optimizers. `lazy_greedy` documents the keywords that they share."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._core.runtime.job import Job
from .._core.search import loops
from .._core.types import Indices
from .._input import arguments
from .._input.arguments import Seed
from .._progress import ProgressArgument
from ..objectives._base import Objective, running_total, total
from ._by_class import class_by_class
from ._by_score import among_best_scores
from ._constraints import Constraints
from ._quotas import MinimumsArgument, QuotasArgument, labelled
from ._review import reviewed
from ._run import Run
from ._selection import Selection


def lazy_greedy(
    f: Objective,
    k: int | None = None,
    *,
    initial: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    min_gain: float | None = None,
    target: float | None = None,
    costs: ArrayLike | None = None,
    budget: float | None = None,
    groups: ArrayLike | None = None,
    quotas: QuotasArgument = None,
    minimums: MinimumsArgument = None,
    batch_size: int | None = None,
    threads: int | None = None,
    progress: ProgressArgument = False,
) -> Selection:
    """The picks of `greedy`, skipping gains whose last value shows they cannot win.

    Minoux (1978). For a monotone f the value is at least 1 - 1/e of the best for k items,
    and 1/2 of the best under either a budget or quotas.

    Args:
        f: The objective.
        k: How many items to pick. None if `min_gain`, `target`, `budget` or `quotas` ends the run.
        initial: Rows already chosen. They condition the gains, are not in the result, and do
            not count towards k, the budget, the quotas or the minimums.
        candidates: The rows, or a boolean mask of them, that may be picked.
        min_gain: Stop when the best gain is at most this.
        target: Stop once the value reaches this. With `costs`, aim to get there cheaply.
        costs: Each item's cost, for `budget` or `target`.
        budget: The most that the picks may cost together.
        groups: A label for each item, or a boolean matrix of items by groups that may overlap.
        quotas: The most picks for each group: one integer, a mapping from label, one for each
            column of a matrix, "proportional" to share k by the groups' sizes, or "balanced" to
            share it equally.
        minimums: The fewest picks for each label, or all of a smaller group: one integer, or a
            mapping from some labels. It needs k, and no budget or stop rule.
        batch_size: How many stale gains are refreshed at once. 1 is the textbook algorithm.
        threads: None follows OMP_NUM_THREADS, threadpoolctl, CPU affinity and cgroup quotas.
        progress: True for a bar, or a function of (picked, k) that may raise to stop the run.
    """

    def run_under(allowed: Constraints) -> Run:
        return Run.checked(f, k, allowed, threads, progress, min_gain, target, batch_size)

    solve = partial(run_greedy, lazy=True)
    if k is not None and costs is budget is groups is quotas is minimums is batch_size is None:
        picked = among_best_scores(f, k, initial, candidates, run_under, solve)
        if picked is not None:
            return picked
    run = run_under(
        Constraints.checked(f, initial, candidates, groups, quotas, costs, budget, k, minimums)
    )
    picked = class_by_class(run, solve)
    return reviewed(f, solve(run) if picked is None else picked, run.constraints)


def greedy(
    f: Objective,
    k: int | None = None,
    *,
    initial: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    min_gain: float | None = None,
    target: float | None = None,
    costs: ArrayLike | None = None,
    budget: float | None = None,
    groups: ArrayLike | None = None,
    quotas: QuotasArgument = None,
    minimums: MinimumsArgument = None,
    batch_size: int | None = None,
    threads: int | None = None,
    progress: ProgressArgument = False,
) -> Selection:
    """Evaluate every gain at every step and take the best (Nemhauser, Wolsey and Fisher 1978).

    `lazy_greedy` makes the same picks much sooner, and documents the keywords. No gain is ever
    stale here, so `batch_size` has no effect.
    """
    allowed = Constraints.checked(
        f, initial, candidates, groups, quotas, costs, budget, k, minimums
    )
    run = Run.checked(f, k, allowed, threads, progress, min_gain, target, batch_size)
    return reviewed(f, run_greedy(run, lazy=False), allowed)


def sample_greedy(
    f: Objective,
    k: int | None = None,
    *,
    p: float,
    rng: Seed = None,
    initial: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    min_gain: float | None = None,
    target: float | None = None,
    costs: ArrayLike | None = None,
    budget: float | None = None,
    groups: ArrayLike | None = None,
    quotas: QuotasArgument = None,
    minimums: MinimumsArgument = None,
    batch_size: int | None = None,
    threads: int | None = None,
    progress: ProgressArgument = False,
) -> Selection:
    """`lazy_greedy` on a subsample that keeps each item with probability p.

    Gains are still those of the whole objective. A subsample of fewer than k items gives fewer
    than k picks. What it lacks for `minimums` comes from all the items.
    """
    allowed = Constraints.checked(
        f, initial, candidates, groups, quotas, costs, budget, k, minimums
    )
    run = Run.checked(f, k, allowed, threads, progress, min_gain, target, batch_size)
    p = arguments.real(p, "p", "(0, 1]")
    pool = loops.thinned(allowed.pool, p, arguments.seed_word(rng))
    return reviewed(f, _topped_up(run, run_greedy(run, lazy=True, pool=pool)), allowed)


def stochastic_greedy(
    f: Objective,
    k: int | None = None,
    *,
    epsilon: float = 0.01,
    sample_size: int | None = None,
    lazy: bool = True,
    rng: Seed = None,
    initial: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    min_gain: float | None = None,
    target: float | None = None,
    groups: ArrayLike | None = None,
    quotas: QuotasArgument = None,
    minimums: MinimumsArgument = None,
    batch_size: int | None = None,
    threads: int | None = None,
    progress: ProgressArgument = False,
) -> Selection:
    """At each step, take the best of ceil((n / k) ln(1 / epsilon)) random unpicked items.

    Algorithm 1 of Mirzasoleiman et al. (2015), "Lazier Than Lazy Greedy". For a monotone f the
    expected value is at least 1 - 1/e - epsilon of the best for k items, from about
    n ln(1 / epsilon) evaluations. Here n counts the items that may be picked. If only a stop
    rule ends the run, step t samples as if k were t.

    Args:
        epsilon: Between 0 and 1; smaller is better and slower.
        sample_size: The items a step, in place of the formula.
        lazy: Keep upper bounds between steps: the same picks from fewer evaluations.
        rng: Anything that `numpy.random.default_rng` takes.
        min_gain: A sample with no gain above this is dropped for good, and another is drawn.

    See `lazy_greedy` for the other keywords.
    """
    allowed = Constraints.checked(f, initial, candidates, groups, quotas, k=k, minimums=minimums)
    run = Run.checked(f, k, allowed, threads, progress, min_gain, target, batch_size)
    lazy = arguments.flag(lazy, "lazy")
    size = len(allowed.pool)
    log = -math.log(arguments.real(epsilon, "epsilon", "(0, 1)"))
    shrinking = sample_size is None and run.k is None and allowed.quotas is None
    if sample_size is not None:
        samples = float(min(arguments.integer(sample_size, "sample_size", 1), size))
    else:
        samples = size / (1 if shrinking else max(run.most, 1)) * log
    evaluations = min(samples + 1, size) * run.most
    if lazy:
        evaluations = min(evaluations, run.lazy_evaluations(size))
    seed = arguments.seed_word(rng)
    with run.reporting() as report:
        picked = run.search(
            lambda search: loops.stochastic(search, samples, shrinking, lazy, seed),
            evaluations,
            report=report,
            lazy=lazy,
        )
    return reviewed(f, picked, allowed)


def threshold_greedy(
    f: Objective,
    k: int | None = None,
    *,
    epsilon: float = 0.1,
    initial: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    min_gain: float | None = None,
    target: float | None = None,
    groups: ArrayLike | None = None,
    quotas: QuotasArgument = None,
    minimums: MinimumsArgument = None,
    batch_size: int | None = None,
    threads: int | None = None,
    progress: ProgressArgument = False,
) -> Selection:
    """Take, in row order, every item whose gain reaches a threshold that falls by 1 - epsilon.

    Badanidiyuru and Vondrák (2014), with lazy evaluations: 1 - 1/e - epsilon for a monotone f.
    The thresholds end at epsilon / n of the largest gain, so there may be fewer than k picks.
    Greedy then adds what `minimums` still need. See `lazy_greedy` for the other keywords.
    """
    allowed = Constraints.checked(f, initial, candidates, groups, quotas, k=k, minimums=minimums)
    run = Run.checked(f, k, allowed, threads, progress, min_gain, target, batch_size)
    # Finer steps than this are lost to rounding.
    epsilon = max(arguments.real(epsilon, "epsilon", "(0, 1)"), 1e-12)
    evaluations = run.lazy_evaluations(len(allowed.pool))
    with run.reporting() as report:
        picked = run.search(
            lambda search: loops.threshold(search, epsilon), evaluations, None, report
        )
    return reviewed(f, _topped_up(run, picked), allowed)


def random_selection(
    f: Objective,
    k: int,
    *,
    rng: Seed = None,
    initial: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    threads: int | None = None,
    progress: ProgressArgument = False,
) -> Selection:
    """k distinct items, uniformly. As in the paper, it counts as one evaluation."""
    k = arguments.integer(k, "k")
    allowed = Constraints.checked(f, initial, candidates)
    run = Run.checked(f, k, allowed, threads, progress)
    picks = loops.shuffled(allowed.pool, k, arguments.seed_word(rng))
    state = f._open(Job(run.threads, len(allowed.initial) + k))
    value = total(state, allowed.initial)
    gains = np.empty(k)
    with run.reporting() as report:
        step = 1 if callable(progress) else 256
        for start in range(0, k, step):
            gains[start : start + step] = state.evaluate(picks[start : start + step], adding=True)
            if report:
                report(min(start + step, k))
    return Selection(picks, gains, running_total(value, gains), 1)._under(allowed.keywords)


def _topped_up(run: Run, picked: Selection) -> Selection:
    """With greedy's picks for the minimums that a loop left unmet by ending early."""
    allowed = run.constraints
    if allowed.quotas is None or allowed.quotas.needs is None:
        return picked
    lacking = (allowed.quotas.needs - allowed.quotas.used(picked.indices)).clip(0)
    if not (count := int(lacking.sum())):
        return picked
    rest = Constraints(
        np.setdiff1d(allowed.pool, picked.indices, assume_unique=True),
        np.append(allowed.initial, picked.indices),
        quotas=labelled(allowed.quotas.groups, lacking),
    )
    last = run._replace(constraints=rest, most=count, picks=count, progress=False)
    more = run_greedy(last, lazy=True)
    return Selection(
        np.append(picked.indices, more.indices),
        np.append(picked.gains, more.gains),
        more.value,
        picked.evaluations + more.evaluations,
    )._under(allowed.keywords)


def run_greedy(run: Run, *, lazy: bool, pool: Indices | None = None) -> Selection:
    allowed = run.constraints
    size = len(allowed.pool if pool is None else pool)
    evaluations = run.lazy_evaluations(size) if lazy else size * run.most
    per_cost = allowed.costs is not None
    if per_cost or (run.k is None and run.target < math.inf):
        # Nothing is bought, or sought, for no gain.
        run = run._replace(min_gain=max(run.min_gain, 0))
    with run.reporting() as report:
        search = run.start(evaluations, pool, report, lazy)
        loops.greedy(search, lazy, per_cost)
        best = run.result(search)
        counted = run.k is not None or allowed.quotas is not None
        if not (per_cost and counted and not search.reached_target):
            return best
        del search  # and its state, whose memory the second pass needs
        # Cheap items can use up k or the quotas and leave money unspent, so try gain alone too.
        # `progress` has had its count; this pass reports only what goes beyond it.
        done = len(best)
        beyond = report and (lambda picked: picked > done and report(picked))
        other = run.search(lambda s: loops.greedy(s, lazy, False), evaluations, pool, beyond)
    winner = other if other.value > best.value else best
    evaluated = best.evaluations + other.evaluations
    return replace(winner, evaluations=evaluated)._under(allowed.keywords)
