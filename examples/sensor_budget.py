"""Smoke sensors in a town under a budget, where sites near the centre cost more."""

import numpy as np

import csubmod as cs

BUDGET, UNDETECTED, RANGE = 60, 120, 2.0  # money, minutes, kilometres


def main() -> dict[str, float]:
    rng = np.random.default_rng(0)
    sites, fires = rng.uniform(-5, 5, (400, 2)), rng.normal(0, 2, (2000, 2))
    distance = np.linalg.norm(sites[:, None] - fires[None], axis=2)
    minutes = np.where(distance < RANGE, 20 * distance, np.inf)
    costs = rng.uniform(1, 3, 400) * (1 + 4 / (1 + np.linalg.norm(sites, axis=1)))

    f = cs.SensorPlacement(minutes, undetected=UNDETECTED)
    ranked = cs.lazy_greedy(f, 100)
    within_budget = cs.lazy_greedy(f, None, costs=costs, budget=BUDGET)
    plans = {
        "best first, until the money ends": ranked[np.cumsum(costs[ranked]) <= BUDGET],
        "with costs and budget": within_budget,
        "the same, refined": cs.refine(f, within_budget),
    }
    for name, plan in plans.items():
        print(f"{name:<34}{len(plan):3} sensors, cost {costs[plan].sum():.1f}, "
              f"expected delay {f.loss(plan):.1f} min")  # fmt: skip
    return {name: f.loss(plan) for name, plan in plans.items()}


if __name__ == "__main__":
    main()
