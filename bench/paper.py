"""Figure 1 of Mirzasoleiman et al. (2015), all twelve panels, and the table behind it.

python -m bench.paper [--quick] [--out docs/paper.png] [--runs runs.json]

Every run uses batch_size=1, so that evaluations are the textbook's. The images' similarities
are computed once for all runs; for 50,000 images that takes 10 GB.
"""

import argparse
import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm

import csubmod as cs
from csubmod._core.runtime.machine import thread_count

from . import datasets

Run = dict[str, Any]
Point = tuple[str, float | None, int]  # method, epsilon, k
ACROSS_K = (0.01, 0.1, 0.5)
AT_LAST_K = (0.01, 0.1, 0.3, 0.5, 0.7, 0.9)
THRESHOLDS = (0.1, 0.3, 0.5, 0.7, 0.9)
STYLES = {
    "lazy": ("black", "*"),
    "stochastic": ("#c0392b", "o"),
    "sample": ("#2c6fad", "s"),
    "threshold": ("#2e8b57", "^"),
    "random": ("#999999", "D"),
}
LINES = dict(zip(ACROSS_K, ("-", "--", ":"), strict=True))


def exemplars(n: int) -> cs.Objective:
    """Exemplar clustering with the origin as phantom: unit rows make it 2 cos - 1 above 0."""
    X = datasets.images(n)
    S = np.empty((n, n), np.float32)
    for start in tqdm(range(0, n, 2000), f"similarities of {n:,} images", leave=False):
        block = X[start : start + 2000] @ X[start:].T
        S[start : start + 2000, start:] = block
        S[start:, start : start + 2000] = block.T
    return 2 / n * cs.FacilityLocation(S, metric="precomputed", floor=0.5)


def problems(quick: bool) -> dict[str, Callable[[], cs.Objective]]:
    step, small, big = (10, 200, 400) if quick else (1, 10_000, 50_000)
    return {
        "parkinsons": lambda: cs.LogDet(datasets.parkinsons()[::step], bandwidth=0.75),
        f"{small:,} images": lambda: exemplars(small),
        "water network": lambda: cs.SensorPlacement(
            datasets.water()[::step], undetected=datasets.WATER_HORIZON
        ),
        f"{big:,} images": lambda: exemplars(big),
    }


def measure(f: cs.Objective, point: Point, seed: int, p: float | None = None) -> Run:
    method, epsilon, k = point
    options = {"threads": 1, "batch_size": 1}
    if method == "lazy":
        picked = cs.lazy_greedy(f, k, **options)
    elif method == "stochastic":
        picked = cs.stochastic_greedy(f, k, epsilon=epsilon, rng=seed, **options)
    elif method == "threshold":
        picked = cs.threshold_greedy(f, k, epsilon=epsilon, **options)
    elif method == "sample":
        picked = cs.sample_greedy(f, k, p=p, rng=seed, **options)
    else:
        picked = cs.random_selection(f, k, rng=seed, threads=1)
    cost = picked.evaluations / f.n
    return {"method": method, "epsilon": epsilon, "k": k, "value": picked.value, "cost": cost}


def matched_pair(f: cs.Objective, point: Point, seeds: int, lazy_cost: float) -> list[Run]:
    """Stochastic greedy, then sample greedy with p set to cost as much."""
    runs = [measure(f, point, seed) for seed in range(seeds)]
    cost, twin = np.mean([run["cost"] for run in runs]), ("sample", *point[1:])
    p = min(1, cost / lazy_cost)
    p = min(1, p * cost / max(measure(f, twin, seeds, p)["cost"], 1 / f.n))  # one trial corrects it
    return runs + [measure(f, twin, seed, p) for seed in range(seeds)]


def experiment(name: str, f: cs.Objective, sizes: list[int], seeds: int) -> list[Run]:
    def at(k: int) -> list[Callable[[], list[Run]]]:
        lazy, last = measure(f, ("lazy", None, k), 0), k == sizes[-1]
        return [
            lambda: [lazy, *(measure(f, ("random", None, k), seed) for seed in range(seeds))],
            *(
                lambda e=e: [measure(f, ("threshold", e, k), 0)]
                for e in (THRESHOLDS if last else THRESHOLDS[:1])
            ),
            *(
                lambda e=e: matched_pair(f, ("stochastic", e, k), seeds, lazy["cost"])
                for e in (AT_LAST_K if last else ACROSS_K)
            ),
        ]

    with ThreadPoolExecutor(thread_count()) as pool:
        tasks = [task for tasks in pool.map(at, sizes) for task in tasks]
        done = tqdm(pool.map(lambda task: task(), tasks), name, len(tasks))
        return [run for runs in done for run in runs]


def spread(runs: list[Run], point: Point, key: str) -> np.ndarray:
    """The mean, least and largest over the seeds."""
    values = [run[key] for run in runs if (run["method"], run["epsilon"], run["k"]) == point]
    return np.array([np.mean(values), min(values), max(values)])


def curves(across_k: bool) -> list[tuple[str, float | None]]:
    sampled = [
        (m, e) for m in ("stochastic", "sample") for e in (ACROSS_K if across_k else AT_LAST_K)
    ]
    thresholds = [("threshold", e) for e in (THRESHOLDS[:1] if across_k else THRESHOLDS)]
    return [("lazy", None), *sampled, *thresholds, ("random", None)]


def draw(results: dict[str, list[Run]]) -> Figure:
    figure = Figure(figsize=(13, 14), layout="constrained")
    panels = figure.subplots(len(results), 3)
    for (name, runs), (utility, cost, trade) in zip(results.items(), panels, strict=True):
        sizes = sorted({run["k"] for run in runs})
        for method, epsilon in curves(across_k=True):
            colour, marker = STYLES[method]
            label = (
                f"{method}, {'cost of ' * (method == 'sample')}ε={epsilon}" if epsilon else method
            )
            for ax, key in ((utility, "value"), (cost, "cost")):
                mean, low, high = np.array(
                    [spread(runs, (method, epsilon, k), key) for k in sizes]
                ).T
                ax.plot(
                    sizes,
                    mean,
                    LINES.get(epsilon, "-"),
                    c=colour,
                    marker=marker,
                    ms=4,
                    lw=1.1,
                    label=label,
                )
                ax.fill_between(sizes, low, high, color=colour, alpha=0.2, lw=0)

        best = spread(runs, ("lazy", None, sizes[-1]), "value")[0]
        for method, (colour, marker) in list(STYLES.items())[:-1]:
            points = [(m, e, sizes[-1]) for m, e in curves(across_k=False) if m == method]
            x = np.array([spread(runs, point, "cost") for point in points]).T
            y = np.array([spread(runs, point, "value") for point in points]).T * 100 / best
            size = 12 if method == "lazy" else 5
            trade.errorbar(
                x[0],
                y[0],
                abs(y[1:] - y[0]),
                abs(x[1:] - x[0]),
                c=colour,
                marker=marker,
                ms=size,
                lw=1.1,
            )
        chance = spread(runs, ("random", None, sizes[-1]), "value")[0] / best
        trade.text(0.97, 0.04, f"random: {chance:.0%}", ha="right", transform=trade.transAxes)
        utility.set(title=f"{name}: utility", xlabel="k", ylabel="f")
        cost.set(title=f"{name}: cost", xlabel="k", ylabel="evaluations / n")
        trade.set(
            title=f"{name}: k={sizes[-1]}", xlabel="evaluations / n", ylabel="% of lazy greedy's f"
        )
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.supxlabel(f"Bands and bars span the seeds. On {datasets.ORIGIN}.", size=10)
    return figure


def table(results: dict[str, list[Run]]) -> str:
    k = max(run["k"] for runs in results.values() for run in runs)
    lines = [f"| k={k} | " + " | ".join(results) + " |", "|---" + "|--:" * len(results) + "|"]
    for method, epsilon in curves(across_k=False):
        if epsilon in (None, *ACROSS_K):
            cells = [method + (f", ε={epsilon}" if epsilon else "")]
            for runs in results.values():
                value, cost = (
                    spread(runs, (method, epsilon, k), key)[0] for key in ("value", "cost")
                )
                best = spread(runs, ("lazy", None, k), "value")[0]
                shown = f"f={value:.6g}" if method == "lazy" else f"{value / best:.1%}"
                cells.append(shown if method == "random" else f"{shown}, {cost:.2f}n")
            lines.append("| " + " | ".join(cells) + " |")
    return "\n".join(lines)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small data, small k, two seeds")
    parser.add_argument("--out", type=Path, default=Path("paper.png"))
    parser.add_argument("--runs", type=Path, help="a file to keep the runs in, or to redraw from")
    arguments = parser.parse_args(argv)
    sizes, seeds = ([5, 20], 2) if arguments.quick else ([25, 50, 100, 200], 3)
    if arguments.runs and arguments.runs.exists():
        results = json.loads(arguments.runs.read_text())
    else:
        builders = problems(arguments.quick).items()
        results = {name: experiment(name, build(), sizes, seeds) for name, build in builders}
        if arguments.runs:
            arguments.runs.write_text(json.dumps(results))
    draw(results).savefig(arguments.out, dpi=90)
    print(f"On {datasets.ORIGIN}\n\n{table(results)}\n\nSaved {arguments.out}")


if __name__ == "__main__":
    main()
