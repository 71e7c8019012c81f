"""Multistage greedy (Wei, Iyer and Bilmes 2014): cheap surrogates first, chained by `initial`.

python examples/multistage.py [embeddings.npz]

The file holds an array X. Without one, it uses scikit-learn's digits.
"""

import sys
import time

import numpy as np
from sklearn.datasets import load_digits

import csubmod as cs


def multistage(X: np.ndarray, k: int) -> np.ndarray:
    sample = X[np.random.default_rng(0).choice(len(X), min(len(X), 500), replace=False)]
    stages = [  # each surrogate, with the share of k that is picked once it is done
        (cs.Modular(cs.FacilityLocation(X, clients=sample).gains()), 0.02),
        (cs.FacilityLocation(X, n_neighbors=50), 0.4),
        (cs.FacilityLocation(X), 1),
    ]
    chosen = np.empty(0, int)
    for f, share in stages:
        more = round(share * k) - len(chosen)
        chosen = np.append(chosen, cs.stochastic_greedy(f, more, initial=chosen, rng=0))
    return chosen


def main(file: str | None = None) -> dict[str, float]:
    X = np.load(file)["X"].astype(np.float32) if file else load_digits().data
    k, values = len(X) // 20, {}
    methods = {
        "lazy greedy": lambda: cs.lazy_greedy(cs.FacilityLocation(X), k),
        "stochastic greedy": lambda: cs.stochastic_greedy(cs.FacilityLocation(X), k, rng=0),
        "multistage": lambda: multistage(X, k),
    }
    for name, method in methods.items():
        times = []
        for _ in range(3):
            start = time.perf_counter()
            picked = method()
            times.append(time.perf_counter() - start)
        values[name] = cs.FacilityLocation(X).value(picked)
        share = values[name] / values["lazy greedy"]
        print(f"{name:<19}k={len(picked)}  {share:7.2%} of lazy greedy's value {min(times):7.3f} s")
    return values


if __name__ == "__main__":
    main(*sys.argv[1:])
