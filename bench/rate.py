"""The share of NumPy's matrix-product rate that a pass of facility-location gains reaches.

python -m bench.rate
"""

import numpy as np

import csubmod as cs

from .datasets import Array, clusters
from .sweep import best_time

SQUARE = 3000


def first_gains(X: Array, clients: Array) -> float:
    return float(cs.FacilityLocation(X, clients=clients).gains()[0])


def product(A: Array, B: Array) -> float:
    return float((A @ B)[0, 0])


def main() -> None:
    sizes = {16: 30_000, 64: 16_000, 384: 7000, 3072: 3000}
    print("| | NumPy, GFLOP/s |", " | ".join(f"d={d:,}" for d in sizes), "|")
    print("|---" + "|--:" * (1 + len(sizes)) + "|")
    for dtype in (np.float32, np.float64):
        A = clusters(SQUARE, SQUARE, dtype)
        jobs = [(product, A, A.copy(), 2 * SQUARE**3)]
        for d, n in sizes.items():  # separate clients, or symmetry would halve the work
            jobs.append((first_gains, *np.split(clusters(2 * n, d, dtype), 2), 2 * n * n * d))
        rates = [[flops / best_time(*call)[0] for *call, flops in jobs] for _ in range(3)]
        peak, *ours = np.max(rates, axis=0)
        shares = " | ".join(f"{rate / peak:.0%}" for rate in ours)
        print(f"| {dtype.__name__} | {peak / 1e9:.0f} | {shares} |")


if __name__ == "__main__":
    main()
