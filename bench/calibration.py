"""The lead that `select` keeps on every real data set, beside its own estimate and its time.

python -m bench.calibration [names] [--chart calibration.png]

Exact greedy's orders take up to minutes each, so they are read from CSUBMOD_DATA where it has them,
and else kept in build/orders.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import csubmod as cs

from . import datasets
from .datasets import Array
from .lead import Judge, greedy_order, timed

SIZES = (5, 25, 0.001, 0.01, 0.1, 0.25)  # numbers of picks, and shares of the rows
RUNS = [*((size, 1) for size in SIZES), (0.1, 0.2), (0.1, 4)]  # and their efforts


def thumbnails() -> Array:
    """The 50,000 images at 8 x 8 pixels."""
    return datasets.images(50_000).reshape(-1, 8, 4, 8, 4, 3).mean(axis=(2, 4)).reshape(-1, 192)


def near_copies() -> Array:
    """One to seven noisy copies of each of the sentences."""
    X, rng = datasets.sentences(), np.random.default_rng(0)
    copies = np.repeat(X, rng.integers(1, 8, len(X)), axis=0)
    return (copies + 0.005 * rng.normal(size=copies.shape)).astype(np.float32)


def noise() -> Array:
    return np.random.default_rng(0).normal(size=(40_000, 64)).astype(np.float32)


_COSINE, _EXEMPLARS = cs.FacilityLocation, cs.ExemplarClustering
FITTED: dict[str, tuple[Callable[[], Array], Any]] = {
    "glosses": (datasets.glosses, _COSINE),
    "words": (datasets.words, _COSINE),
    "sketches": (datasets.sketches, _COSINE),
    "patches as exemplars": (lambda: datasets.patches()[::16][:60_000], _EXEMPLARS),
    "proteins": (datasets.proteins, _EXEMPLARS),
    "cities": (lambda: datasets.cities()[::4], _EXEMPLARS),
    "noise": (noise, _COSINE),
    "thumbnails": (thumbnails, _EXEMPLARS),
    "near-copies": (near_copies, _COSINE),
}
HELD_OUT: dict[str, tuple[Callable[[], Array], Any]] = {
    "molecules": (lambda: datasets.molecules()[::2], partial(_COSINE, metric="tanimoto")),
}


class Result(NamedTuple):
    name: str
    size: float
    effort: float
    seconds: float
    estimate: float
    lead: float


def load(name: str) -> tuple[Array, Any, Array]:
    """The rows, what makes their objective, and exact greedy's order."""
    rows, build = (FITTED | HELD_OUT)[name]
    X = np.ascontiguousarray(rows())
    return X, build, greedy_order(name, X, build)


def measure(name: str, X: Array, build: Any, order: Array) -> list[Result]:
    """Prints a row of the table: measured leads, with the estimates in brackets."""
    judge, results, cells, worst = Judge(X, order, build), [], [], 1.0
    for size, effort in RUNS:
        if (k := int(size if size >= 1 else size * len(X))) > len(order):
            cells.append("")
            continue
        picked, seconds = timed(lambda: cs.select(build(X), k, effort=effort))  # noqa: B023
        lead = judge.lead(picked.indices, k)
        results.append(Result(name, size, effort, seconds, picked.lead, lead))
        cells.append(f"{100 * lead:.1f} ({100 * picked.lead:.1f})")
        if (size, effort) == (0.1, 1):
            counts = (int(shorter * len(X)) for shorter in (0.001, 0.003, 0.01, 0.03))
            worst = min(judge.lead(picked[:count], count) for count in counts)
    cells.insert(len(SIZES), f"{100 * worst:.1f}")
    times = ", ".join(
        f"{r.seconds:.1f}" for r in sorted(results, key=lambda r: r.effort) if r.size == 0.1
    )
    print(f"| {name}, {len(X):,} × {X.shape[1]} | {' | '.join(cells)} | {times} |", flush=True)
    return results


def draw(results: list[Result]) -> Figure:
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    left.fill_between([88, 100], [86, 98], [90, 102], color="0.92", label="within 2 points")
    for name in dict.fromkeys(r.name for r in results):
        own = [r for r in results if r.name == name]
        style = {"marker": "o" if name in FITTED else "^", "markersize": 5}
        (dots,) = left.plot(
            *100 * np.transpose([(r.estimate, r.lead) for r in own]),
            linestyle="",
            label=name,
            **style,
        )
        curve = sorted((r.effort, r.seconds, 100 * r.lead) for r in own if r.size == 0.1)
        right.plot(*np.transpose(curve)[1:], color=dots.get_color(), **style)
    left.set(xlabel="Selection.lead, %", ylabel="measured lead, %", title="every k and effort")
    right.set(xlabel="seconds", xscale="log", title="k = 10%, at an effort of 0.2, 1 and 4")
    right.axhline(98, color="black", linewidth=0.8)
    figure.legend(loc="outside right", title="triangles: held out")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*FITTED, *HELD_OUT])
    parser.add_argument("--chart", type=Path)
    options = parser.parse_args()
    warnings.simplefilter("always")
    print(f"On {datasets.ORIGIN}.")
    sizes = "k = 5 | 25 | 0.1% | 1% | 10% | 25%"
    print(f"| data | {sizes} | worst prefix of 10% | effort 0.2 | 4 | seconds |")
    print("|---" + "|--:" * 10 + "|")
    results = [r for name in options.names for r in measure(name, *load(name))]
    if options.chart:
        draw(results).savefig(options.chart, dpi=100)


if __name__ == "__main__":
    main()
