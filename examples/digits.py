"""Summarize 1,797 handwritten digits with 50 exemplars, and draw them.

python examples/digits.py [picture.png]
"""

import sys
import time

import numpy as np
from matplotlib.figure import Figure
from sklearn.datasets import load_digits

import csubmod as cs

K = 50


def main(picture: str = "digits.png") -> None:
    digits = load_digits()
    f = cs.FacilityLocation(digits.data - digits.data.mean(axis=0), metric="cosine")
    optimizers = {
        "stochastic greedy": lambda: cs.stochastic_greedy(f, K, epsilon=0.1, rng=0),
        "lazy greedy": lambda: cs.lazy_greedy(f, K),
        "random": lambda: cs.random_selection(f, K, rng=0),
    }
    cs.random_selection(f, 1)  # so that no time below includes an import
    results = {}
    print(f"{K} of {f.n} digits          value  evaluations      time")
    for name, optimize in optimizers.items():
        start = time.perf_counter()
        picked = results[name] = optimize()
        milliseconds = 1000 * (time.perf_counter() - start)
        print(f"{name:<23}{picked.value:9.1f}{picked.evaluations:13,}{milliseconds:7.1f} ms")

    best = results["lazy greedy"]
    share = best.value / cs.upper_bound(f, K, best)
    print(f"Certificate: lazy greedy reaches at least {int(share * 1000) / 10}% of the optimum.")

    figure = Figure(figsize=(9, 5.8), layout="constrained")
    figure.suptitle(f"{K} exemplars in the order picked, each with how many digits it stands for")
    counts = cs.select(f, K, effort=np.inf).weights.astype(int)  # exact, so the same picks
    for ax, index, count in zip(figure.subplots(5, 10).flat, best, counts, strict=True):
        ax.imshow(digits.images[index], cmap="gray_r")
        ax.set(xticks=[], yticks=[], xlabel=count)
    figure.savefig(picture, dpi=110)
    print(f"Saved {picture}")


if __name__ == "__main__":
    main(*sys.argv[1:])
