"""What each mechanism of `select` buys: its lead and its time with that one taken out or changed.

python -m bench.ablate [--share 0.1] [--whole] [--fit]

By default every data set is thinned to at most 60,000 rows. `--fit` also fits the factors of
csubmod/_select/lead.py. Each run is a single try, so that no second try hides a loss.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import csubmod as cs
from csubmod._neighbors.settings import Settings
from csubmod._progress import Phases
from csubmod._select import lead, pipeline
from csubmod._select.plan import plans_for
from csubmod.optimizers._constraints import Constraints
from csubmod.optimizers._run import Run

from . import datasets
from .calibration import FITTED
from .datasets import Array
from .lead import Judge, greedy_order

WORKLOADS = "glosses", "words", "sketches", "patches as exemplars"
CHANGES: dict[str, dict[str, Any]] = {
    "as it is": {},
    "no long lists": {"density": 1e-6},
    "no lists beyond 128": {"deepest": 128},
    "a base of 8": {"base": 8},
    "no caution": {"caution": 0},
    "no head": {"head": 0},
    "a tenth of the judges": {"judges": 10},
    "a shortlist of 2": {"shortlist": 2},
    "twice as much missed": {"missed": 2 * Settings.missed},
    "floats, not 8 bits": {"rounded_features": np.inf},
    "one width for all clients": {"reach": 1},
    "no k-means": {"rounds": 0},
    "a third of the cells": {"cells": 0.5},
}


def one_try(f: cs.Objective, k: int, settings: Settings, seed: int) -> tuple[Any, lead.Measures]:
    run = Run.checked(f, k, Constraints.checked(f), 1, False)
    return pipeline.one_try(run, plans_for(run, settings), settings, seed, Phases())


def timed(call: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """In processor time, which other programs disturb less."""
    start = time.process_time()
    return call(*arguments), time.process_time() - start


def workload(name: str, is_whole: bool) -> tuple[Array, Callable[..., cs.Objective], Judge]:
    rows, build = FITTED[name]
    X = rows()
    step = 1 if is_whole else -(-len(X) // 60_000)
    X = np.ascontiguousarray(X[::step])
    return X, build, Judge(X, greedy_order(name + f" by {step}" * (step > 1), X, build), build)


def fit_pool(X: Array, build: Any, judge: Judge, k: int) -> tuple[float, float]:
    """What two stages lose beyond what their lists do, and the measure that should show it."""
    f, settings = build(X), Settings(advantage=0, region=len(X) * (X[0].nbytes + 250) // 5)
    run = Run.checked(f, k, Constraints.checked(f), None, False)
    stages = pipeline.stages_for(run, plans_for(run, settings), settings)
    if stages is None:
        return 0, 0
    pool = pipeline.first_stage(run, stages, np.arange(k), 0, Phases())
    among = run._replace(constraints=run.constraints._replace(pool=np.sort(pool)))
    plans, spacious = plans_for(among, settings), Settings(advantage=0)
    picked, known = pipeline.one_try(among, plans, spacious, 0, Phases())
    measure = pipeline.pool_loss(pool, len(X), picked.indices, picked.gains) / lead.OUTSIDE
    return 1 - judge.lead(picked.indices, k) - known.loss / known.ahead, measure / known.ahead


def slope(pairs: list[tuple[float, float]]) -> float:
    """Of the losses against their measures, by least squares through the origin."""
    losses, measures = np.transpose(pairs)
    return float(losses @ measures / (measures @ measures))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=0.1)
    parser.add_argument("--whole", action="store_true")
    parser.add_argument("--fit", action="store_true")
    options = parser.parse_args()
    print(
        f"On {datasets.ORIGIN}. A cell has the lead, that of the first 3% of the picks, and time."
    )
    cells, surprises, pools = {change: [] for change in CHANGES}, [], []
    for name in WORKLOADS:
        X, build, judge = workload(name, options.whole)
        k, usual = round(options.share * len(X)), None
        for change, fields in CHANGES.items():
            call = partial(one_try, build(X), k, Settings(advantage=0, **fields))
            runs = [timed(call, seed) for seed in range(2)]
            whole, first = np.mean(
                [
                    [judge.lead(s.indices[:size], size) for size in (k, k // 33)]
                    for (s, _), _ in runs
                ],
                0,
            )
            seconds = min(seconds for _, seconds in runs)
            usual = usual or seconds
            cells[change].append(f"{100 * whole:.1f}, {100 * first:.0f}, {seconds / usual:.1f}×")
            measure = np.mean([each.loss / each.ahead for (_, each), _ in runs]) / lead.SURPRISE
            if whole > 0.96:  # beyond that the estimate is pushed down on purpose
                surprises.append((1 - whole, measure))
        if options.fit:
            pools.append(fit_pool(X, build, judge, len(X) // 100))
    print(
        f"| k = {options.share:.0%} | {' | '.join(WORKLOADS)} |\n|---"
        + "|--:" * len(WORKLOADS)
        + "|"
    )
    for change, row in cells.items():
        print(f"| {change} | {' | '.join(row)} |")
    if options.fit:
        print(f"SURPRISE fits at {slope(surprises):.2f}, and is {lead.SURPRISE}.")
        print(f"OUTSIDE fits at {slope(pools):.2f}, and is {lead.OUTSIDE}.")


if __name__ == "__main__":
    main()
