"""What the 8-bit screen is worth: exact greedy with and without it.

python -m bench.shortcuts [names]        # CSUBMOD_SIMD=avx2 for another level
"""

import math
import sys
import time
from collections.abc import Callable
from unittest import mock

import numpy as np

import csubmod as cs
from csubmod.objectives import _shortcuts

from . import datasets
from .datasets import Array
from .lead import timed
from .workloads import Build, exemplars

JOBS: dict[str, tuple[Callable[[], Array], Build, int]] = {
    "images": (datasets.images, exemplars, 200),
    "sentences": (datasets.sentences, cs.FacilityLocation, 500),
    "glosses": (lambda: datasets.glosses()[::4].copy(), cs.FacilityLocation, 1000),
    "words": (lambda: datasets.words()[::16].copy(), cs.FacilityLocation, 1000),
}


def measure(X: Array, build: Build, k: int) -> str:
    times: dict[float, list[float]] = {_shortcuts._LEAST_SECONDS: [], math.inf: []}
    gains, start = [], time.perf_counter()
    while time.perf_counter() < start + 8:
        for least, seconds in times.items():
            with mock.patch.object(_shortcuts, "_LEAST_SECONDS", least):
                picked, took = timed(lambda: cs.lazy_greedy(build(X), k))
            seconds.append(took)
            gains.append(picked.gains)
    fast, slow = map(min, times.values())
    same = all(np.array_equal(each, gains[0]) for each in gains)
    return f"{len(X):,} x {X.shape[1]:,}, k={k:,} | {fast:.2f} s | {slow / fast:.2f} | {same}"


def main(names: list[str]) -> None:
    print(f"On {datasets.ORIGIN}.\n\n| data | time | without, as a multiple | the same gains |")
    for name in names or JOBS:
        load, build, k = JOBS[name]
        print(f"| {name} {measure(load(), build, k)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
