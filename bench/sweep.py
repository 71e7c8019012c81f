"""Look for cliffs: csubmod against careful NumPy over n, d, k, float type and metric.

python -m bench.sweep        # CSUBMOD_SIMD=avx2 for another level
"""

import time
from collections.abc import Callable

import numpy as np

import csubmod as cs

from . import careful_numpy as careful
from .datasets import Array, clusters

Solver = Callable[[Array, int], float]


def _bandwidth(X: Array) -> float:
    return float(np.sqrt(X.shape[1]))


METRICS: dict[str, tuple[Callable[[Array], cs.Objective], Solver]] = {
    "cosine": (
        cs.FacilityLocation,
        lambda X, k: careful.facility_location(careful.cosine_matrix(X), k),
    ),
    "exemplars": (
        lambda X: cs.ExemplarClustering(X, phantom="origin"),
        lambda X, k: careful.facility_location(careful.exemplar_matrix(X), k) / len(X),
    ),
    "rbf": (
        lambda X: cs.FacilityLocation(X, metric="rbf", bandwidth=_bandwidth(X)),
        lambda X, k: careful.facility_location(careful.rbf_matrix(X, _bandwidth(X)), k),
    ),
    "log-det": (
        lambda X: cs.LogDet(X, bandwidth=_bandwidth(X)),
        lambda X, k: careful.log_det(X, k, _bandwidth(X)),
    ),
}
SHAPES = [  # n, d, k
    *((3000, d, 100) for d in (2, 8, 32, 128, 512, 3072)),
    *((3000, 32, k) for k in (1, 2, 10, 1000, 3000)),
    *((3000, 512, k) for k in (1, 10)),
    *((n, 32, 20) for n in (30, 300, 8000)),
]


def best_time(function: Callable[..., float], *arguments: object) -> tuple[float, float]:
    time.sleep(0.15)  # until idle BLAS threads stop spinning
    times: list[float] = []
    while len(times) < 2 or sum(times) < 0.1:
        start = time.perf_counter()
        value = function(*arguments)
        times.append(time.perf_counter() - start)
    return min(times), value


def ours(build: Callable[[Array], cs.Objective], X: Array, k: int) -> float:
    return cs.lazy_greedy(build(X), k).value


def main() -> None:
    print("NumPy's time over csubmod's, float32 / float64; ! marks values over 2% apart\n")
    print("| n | d | k |", " | ".join(METRICS), "|\n" + "|--:" * (3 + len(METRICS)) + "|")
    for n, d, k in SHAPES:
        cells = []
        for build, baseline in METRICS.values():
            ratios = []
            for dtype in (np.float32, np.float64):
                X = clusters(n, d, dtype)
                seconds, value = best_time(ours, build, X, k)
                rival, expected = best_time(baseline, X, k)
                ratios.append(f"{rival / seconds:.1f}" + "!" * (abs(value / expected - 1) > 0.02))
            cells.append(" / ".join(ratios))
        print(f"| {n:,} | {d:,} | {k:,} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
