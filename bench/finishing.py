"""Covers against their optima, and what certificates and swaps cost.

python -m bench.finishing
"""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import csubmod as cs

from . import datasets
from .lead import timed


def covers() -> None:
    print("| instance | threshold | optimum | greedy | refined | time |")
    for name, threshold in [(name, 1) for name in datasets.SET_COVER] + [
        ("scp41", 2),
        ("scp51", 3),
    ]:
        M, costs, optimum = datasets.set_cover(name)
        if threshold > 1:
            rule = LinearConstraint(M.T, threshold)
            optimum = round(milp(costs, integrality=1, bounds=Bounds(0, 1), constraints=rule).fun)
        f, target = cs.Coverage(M, threshold=threshold), threshold * M.shape[1]
        picked = cs.lazy_greedy(f, costs=costs, target=target)
        refined, seconds = timed(cs.refine, f, picked, target=target)
        above = " | ".join(f"{costs[each].sum() / optimum - 1:.1%}" for each in (picked, refined))
        print(f"| {name} | {threshold} | {optimum} | {above} | {seconds:.2f} s |")


def certificates() -> None:
    print("\n| objective | k | certificate | its time in selections |")
    M, positive = datasets.set_cover("scp51")[0], np.maximum(datasets.sentences(), 0)
    for name, f, k in (
        ("scp51, Coverage", cs.Coverage(M), 20),
        ("scp51, FacilityLocation", cs.FacilityLocation(M, metric="precomputed"), 20),
        ("sentences, FeatureBased", cs.FeatureBased(positive), 100),
        ("sentences, ProbabilisticCoverage", cs.ProbabilisticCoverage(positive), 30),
        ("parkinsons, LogDet", cs.LogDet(datasets.parkinsons(), bandwidth=0.75), 200),
    ):
        picked, once = min((timed(cs.lazy_greedy, f, k) for _ in range(9)), key=lambda run: run[1])
        bound, seconds = timed(cs.upper_bound, f, k, picked)
        proof = f"{picked.value:.4g} of {bound:.4g}: {picked.value / bound:.1%}"
        print(f"| {name} | {k} | {proof} | {seconds / once:.0f} |")
    refined, seconds = timed(cs.refine, f, picked)
    print(f"\nrefine on the last: {refined.value:.4g} in {seconds / once:.0f} selections' time")


if __name__ == "__main__":
    covers()
    certificates()
