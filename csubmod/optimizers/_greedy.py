"""The six optimizers."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._core.runtime.job import Job
from .._core.search import loops
from .._docs import documented
from .._input import arguments
from .._input.arguments import Seed
from .._progress import ProgressArgument
from ..objectives._base import Objective, running_total, total
from ._by_class import class_by_class
from ._by_score import among_best_scores
from ._constraints import Constraints
from ._few import among_few
from ._greedy_run import run_greedy, topped_up
from ._quotas import MinimumsArgument, QuotasArgument
from ._review import reviewed
from ._run import Run
from ._selection import Selection


@documented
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
    """Make the picks of `greedy`, skipping the gains that cannot be the largest.

    Each step takes the row that raises the value most. Gains never rise, so most need not be
    computed again (Minoux 1978). This is exact greedy; on many rows `select` is faster.

    Parameters
    ----------
    $f $k $initial $candidates $min_gain $target $costs $budget
    $groups $quotas $minimums $batch_size $threads $progress

    Returns
    -------
    Selection
        The picks in order, with their `gains` and `value`. Unless another keyword ends the
        run there are exactly k, even once the gains are 0.

    Raises
    ------
    $bad_run

    Warns
    -----
    $no_gain

    Notes
    -----
    For a monotone, submodular f the value is at least 1 - 1/e of the optimum for k rows, and
    1/2 of it under either a budget or quotas. With `costs`, picks go by their gain for each
    unit of cost, as in Greedy+Max (Yaroslavtsev et al. 2020) under a budget, and in Wolsey
    (1982) towards a target. If k or quotas also limit the picks, cheap rows may use those up,
    so picking by gain alone is tried too.

    Examples
    --------
    Each row covers some of five columns:

    >>> import csubmod as cs
    >>> f = cs.Coverage([[1, 1, 1, 0, 0], [1, 1, 0, 0, 0], [0, 0, 1, 1, 1]])
    >>> picked = cs.lazy_greedy(f, 2)
    >>> picked.indices.tolist(), picked.gains.tolist(), picked.value
    ([0, 2], [3.0, 2.0], 5.0)
    >>> cs.lazy_greedy(f, costs=[5, 1, 1], budget=2).indices.tolist()
    [2, 1]
    """
    if (
        initial is candidates is min_gain is target is costs is budget is batch_size is None
        and groups is quotas is minimums is None
        and (picked := among_few(f, k, threads, progress, False)) is not None
    ):
        return picked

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
    picked = class_by_class(run, solve, assigning=False)
    return reviewed(f, solve(run) if picked is None else picked, run.constraints)


@documented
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
    """Compute every gain at every step, and take the row with the largest.

    This is the algorithm of Nemhauser, Wolsey and Fisher (1978). `lazy_greedy` makes the
    same picks much sooner, and lists their guarantees.

    Parameters
    ----------
    $f $k $initial $candidates $min_gain $target $costs $budget $groups $quotas $minimums
    batch_size : int, optional
        It has no effect, since no gain is ever out of date here.
    $threads $progress

    Returns
    -------
    Selection
        The picks in order, with their `gains` and `value`. Unless another keyword ends the
        run there are exactly k, even once the gains are 0.

    Raises
    ------
    $bad_run

    Warns
    -----
    $no_gain

    Examples
    --------
    >>> import csubmod as cs
    >>> f = cs.Coverage([[1, 1, 1, 0, 0], [1, 1, 0, 0, 0], [0, 0, 1, 1, 1]])
    >>> picked = cs.greedy(f, 2)
    >>> picked.indices.tolist(), picked.evaluations
    ([0, 2], 5)
    """
    allowed = Constraints.checked(
        f, initial, candidates, groups, quotas, costs, budget, k, minimums
    )
    run = Run.checked(f, k, allowed, threads, progress, min_gain, target, batch_size)
    return reviewed(f, run_greedy(run, lazy=False), allowed)


@documented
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
    """Run `lazy_greedy` on a random sample of the candidates.

    Gains are still those of the whole objective.

    Parameters
    ----------
    $f $k
    p : float
        The probability that a candidate is in the sample: above 0, and at most 1.
    $rng $initial $candidates $min_gain $target $costs $budget
    $groups $quotas $minimums $batch_size $threads $progress

    Returns
    -------
    Selection
        The picks in order; fewer than k if the sample is smaller. What the sample lacks for
        `minimums` comes from all candidates.

    Raises
    ------
    $bad_run

    Warns
    -----
    $no_gain

    Examples
    --------
    >>> import csubmod as cs
    >>> f = cs.Modular(range(100))
    >>> picked = cs.sample_greedy(f, 3, p=0.2, rng=0)
    >>> len(picked), picked.value < cs.lazy_greedy(f, 3).value
    (3, True)
    """
    allowed = Constraints.checked(
        f, initial, candidates, groups, quotas, costs, budget, k, minimums
    )
    run = Run.checked(f, k, allowed, threads, progress, min_gain, target, batch_size)
    p = arguments.real(p, "p", "(0, 1]")
    pool = loops.thinned(allowed.pool, p, arguments.seed_word(rng))
    return reviewed(f, topped_up(run, run_greedy(run, lazy=True, pool=pool)), allowed)


@documented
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
    """Take the best of a few random candidates at each step.

    This is Algorithm 1 of Mirzasoleiman et al. (2015), "Lazier Than Lazy Greedy". Each step
    draws `ceil((n / k) * ln(1 / epsilon))` of the unpicked candidates, where n counts all
    candidates. For a monotone, submodular f the expected value is at least 1 - 1/e - epsilon
    of the optimum, from about `n * ln(1 / epsilon)` evaluations whatever k is.

    Parameters
    ----------
    $f
    k : int, optional
        How many rows to pick. It may be left out if `quotas`, `min_gain` or `target` ends
        the run. If only the last two do, step t samples as if k were t.
    epsilon : float, default 0.01
        Strictly between 0 and 1; smaller is better and slower.
    sample_size : int, optional
        The candidates of each step, in the place of the formula.
    lazy : bool, default True
        Skip the gains that cannot be the largest: the same picks from fewer evaluations.
    $rng $initial $candidates
    min_gain : float, optional
        Stop when no candidate gains more than this. A sample with no gain above it is
        dropped for good, and another is drawn.
    $target $groups $quotas $minimums $batch_size $threads $progress

    Returns
    -------
    Selection
        The picks in order, with their `gains` and `value`. Unless another keyword ends the
        run there are exactly k, even once the gains are 0.

    Raises
    ------
    $bad_run

    Warns
    -----
    $no_gain

    Examples
    --------
    >>> import numpy as np
    >>> import csubmod as cs
    >>> f = cs.FacilityLocation(np.random.default_rng(0).normal(size=(500, 8)))
    >>> picked, exact = cs.stochastic_greedy(f, 50, rng=0), cs.greedy(f, 50)
    >>> picked.value > 0.98 * exact.value, picked.evaluations < exact.evaluations / 10
    (True, True)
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


@documented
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
    """Take, in row order, every candidate whose gain reaches a falling threshold.

    This is the algorithm of Badanidiyuru and Vondrák (2014), with lazy evaluations. For a
    monotone, submodular f the value is at least 1 - 1/e - epsilon of the optimum.

    Parameters
    ----------
    $f $k
    epsilon : float, default 0.1
        The share by which the threshold falls at a time, strictly between 0 and 1. Smaller
        is better and slower.
    $initial $candidates $min_gain $target $groups $quotas $minimums
    $batch_size $threads $progress

    Returns
    -------
    Selection
        The picks in order. The thresholds end at epsilon / n of the largest gain, so there
        may be fewer than k. Greedy then adds what `minimums` still need.

    Raises
    ------
    $bad_run

    Warns
    -----
    $no_gain

    Examples
    --------
    Rows 1 and 2 reach the second threshold, 5, and go in row order:

    >>> import csubmod as cs
    >>> f = cs.Modular([10, 6, 7, 1])
    >>> cs.threshold_greedy(f, 3, epsilon=0.5).indices.tolist()
    [0, 1, 2]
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
    return reviewed(f, topped_up(run, picked), allowed)


@documented
def random_selection(
    f: Objective,
    k: int,
    *,
    rng: Seed = None,
    initial: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    quotas: QuotasArgument = None,
    minimums: MinimumsArgument = None,
    threads: int | None = None,
    progress: ProgressArgument = False,
) -> Selection:
    """Pick k distinct rows uniformly at random, as a baseline.

    With `groups`, rows are drawn in random order and taken if the quotas and minimums allow,
    so the picks are uniform within each group. `quotas="proportional"` is a stratified sample.

    Parameters
    ----------
    f : Objective
        What gives the picks their gains and value.
    k : int
        How many rows to pick, unless `quotas` allow fewer.
    $rng $initial $candidates $groups $quotas $minimums $threads $progress

    Returns
    -------
    Selection
        The picks, with their `gains` and `value`. `evaluations` is 1, as Mirzasoleiman et
        al. (2015) count it.

    Raises
    ------
    TypeError, ValueError
        If an argument has a wrong type or value, or if k is above the number of candidates
        outside `initial`.

    Examples
    --------
    >>> import numpy as np
    >>> import csubmod as cs
    >>> f = cs.FacilityLocation(np.random.default_rng(0).normal(size=(200, 8)))
    >>> cs.random_selection(f, 10, rng=0).value < cs.select(f, 10).value
    True
    >>> y = np.repeat([0, 1], [150, 50])
    >>> np.bincount(y[cs.random_selection(f, 20, groups=y, quotas="proportional")]).tolist()
    [15, 5]
    """
    k = arguments.integer(k, "k")
    allowed = Constraints.checked(f, initial, candidates, groups, quotas, k=k, minimums=minimums)
    run = Run.checked(f, k, allowed, threads, progress)
    drawn = k if allowed.quotas is None else len(allowed.pool)
    picks = loops.shuffled(allowed.pool, drawn, arguments.seed_word(rng))
    if allowed.quotas is not None:
        picks = allowed.quotas.first_fitting(picks, k)
        k = len(picks)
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
