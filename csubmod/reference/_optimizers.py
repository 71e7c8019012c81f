"""The optimizers as their papers state them, one gain at a time.

`rules` are the compiled optimizers' keywords initial, candidates, min_gain, target, costs,
budget, groups, quotas and minimums.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..objectives import Objective
from ..optimizers._selection import Selection
from ._run import Random, Run


def stochastic_greedy(
    f: Objective,
    k: int | None = None,
    *,
    epsilon: float = 0.01,
    sample_size: int | None = None,
    lazy: bool = True,
    rng: Any = None,
    **rules: Any,
) -> Selection:
    """Algorithm 1 of Mirzasoleiman et al. (2015)."""
    run, random = _without_costs(f, k, rules), Random(rng)
    n, rest = len(run.V), list(run.V)  # rest is V \ A
    open_ended = k is None and rules.get("quotas") is None
    while run.unfinished():
        s = sample_size or math.ceil(
            n / (len(run.A) + 1 if open_ended else run.k) * -math.log(epsilon)
        )
        R: list[int] = []
        while len(R) < min(s, len(rest)):
            j = random.draw(rest, len(R))
            if run.fits(j):
                R.append(j)
            else:
                _remove(rest, j)
        a = run.best(R, lazy)
        if a is not None and run.gain(a) <= run.min_gain and not f.submodular:
            rest = list(filter(run.fits, rest))
            a = run.best(rest, lazy, least=run.min_gain)
        if a is None:
            break
        if run.gain(a) > run.min_gain:
            run.add(a)
            _remove(rest, a)
        else:  # gains only fall, so none of R will ever be wanted
            for j in reversed(R):
                _remove(rest, j)
    return run.selection()


def greedy(f: Objective, k: int | None = None, **rules: Any) -> Selection:
    """Nemhauser, Wolsey and Fisher (1978)."""
    return _greedy(f, k, rules, lazy=False)


def lazy_greedy(f: Objective, k: int | None = None, **rules: Any) -> Selection:
    """Minoux (1978)."""
    return _greedy(f, k, rules, lazy=True)


def sample_greedy(
    f: Objective, k: int | None = None, *, p: float, rng: Any = None, **rules: Any
) -> Selection:
    """Lazy greedy among the items that a coin of bias p keeps."""
    random = Random(rng)
    run = Run(f, k, **rules)
    kept = [j for j in run.V if random.uniform() < p]
    if rules.get("minimums") is not None:  # which reserve picks for rows that were not kept too
        run.V = kept
        _by_gain(run, lazy=True)
        return _topped_up(run, rules)
    if isinstance(rules.get("quotas"), str):  # shared out among all candidates
        rules["quotas"] = run.room
    k = None if k is None else min(k, len(kept))
    return _greedy(f, k, {**rules, "candidates": kept}, lazy=True)


def threshold_greedy(
    f: Objective, k: int | None = None, *, epsilon: float = 0.1, **rules: Any
) -> Selection:
    """Algorithm 1 of Badanidiyuru and Vondrák (2014), skipping items whose bound is too low."""
    run = _without_costs(f, k, rules)
    V = list(filter(run.fits, run.V))
    d = max(map(run.gain, V), default=0) if run.unfinished() else 0
    level = 0
    while d > 0 and (1 - epsilon) ** level >= epsilon / len(V):
        w = d * (1 - epsilon) ** level
        for j in V:
            worth_a_look = run.unfinished() and run.fits(j) and run.bound[j] >= w
            if worth_a_look and run.gain(j) >= w and run.gain(j) > run.min_gain:
                run.add(j)
        if not any(run.fits(j) and run.bound[j] > run.min_gain for j in V):
            break
        level += 1
    return _topped_up(run, rules)


def random_selection(
    f: Objective,
    k: int,
    *,
    rng: Any = None,
    initial: Any = None,
    candidates: Any = None,
    groups: Any = None,
    quotas: Any = None,
    minimums: Any = None,
) -> Selection:
    """k distinct items, drawn uniformly and taken if they fit."""
    rules = {"groups": groups, "quotas": quotas, "minimums": minimums}
    run, random = Run(f, k, initial=initial, candidates=candidates, **rules), Random(rng)
    for position in range(len(run.V)):
        if run.unfinished() and run.fits(j := random.draw(run.V, position)):
            run.add(j)
    return run.marked(replace(run.selection(), evaluations=1))


def _topped_up(run: Run, rules: dict[str, Any]) -> Selection:
    """With lazy greedy's picks among all candidates for the minimums that are not met."""
    lacking = {g: max(need, 0) for g, need in run.needs.items()}
    if any(lacking.values()):
        rest = {"candidates": rules.get("candidates"), "groups": rules["groups"], "quotas": lacking}
        more = lazy_greedy(run.f, initial=run.initial + run.A, **rest)
        run.A += more.indices.tolist()
        run.gains += more.gains.tolist()
        run.value, run.evaluations = more.value, run.evaluations + more.evaluations
    return run.selection()


def _remove(items: list[int], j: int) -> None:
    items[items.index(j)] = items[-1]
    items.pop()


def _without_costs(f: Objective, k: int | None, rules: dict[str, Any]) -> Run:
    if "costs" in rules or "budget" in rules:
        raise TypeError("this optimizer does not take costs or budget")
    return Run(f, k, **rules)


def _greedy(f: Objective, k: int | None, rules: dict[str, Any], lazy: bool) -> Selection:
    run = Run(f, k, **rules)
    if run.costs is None:
        if k is None and run.target < math.inf:
            run.min_gain = max(run.min_gain, 0)
        return _by_gain(run, lazy)

    again = Run(f, k, **rules)
    run.min_gain = again.min_gain = max(run.min_gain, 0)
    first = _by_gain_per_cost(run, run.costs, lazy)
    if (k is None and rules.get("quotas") is None) or run.on_target():
        return first
    second = _by_gain(again, lazy)  # a limit on the count may bind before the budget does
    winner = second if second.value > first.value else first
    return run.marked(replace(winner, evaluations=first.evaluations + second.evaluations))


def _by_gain(run: Run, lazy: bool) -> Selection:
    while run.unfinished():
        a = run.best(run.V, lazy)
        if a is None or run.gain(a) <= run.min_gain:
            break
        run.add(a)
    return run.selection()


def _by_gain_per_cost(run: Run, costs: list[float], lazy: bool) -> Selection:
    """Wolsey's (1982) cover and, under a budget, Greedy+Max of Yaroslavtsev et al. (2020)."""

    def density(j: int) -> float:
        useful = min(run.bound[j], run.target - run.value)
        return useful / max(costs[j], 1e-150) if run.bound[j] > run.min_gain else -math.inf

    best = Selection(np.empty(0, int), np.empty(0), -math.inf, 0)
    while run.unfinished() and (a := run.best(run.V, lazy, density)) is not None:
        if run.budget < math.inf:
            s = run.best(run.V, lazy, least=best.value - run.value)
            if s is not None and run.gain(s) > run.min_gain:
                picks, gains = np.array([*run.A, s]), np.array([*run.gains, run.gain(s)])
                best = Selection(picks, gains, run.value + run.gain(s), 0)
        run.add(a)
    if best.value > run.value and not run.on_target():
        return run.marked(replace(best, evaluations=run.evaluations))
    return run.selection()
