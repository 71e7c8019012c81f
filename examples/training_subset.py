"""A class-balanced, weighted training subset, against random subsets of the same size.

python examples/training_subset.py [embeddings.npz]

The file holds arrays X and y. Without one, it uses scikit-learn's digits.
"""

import sys

import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import normalize

import csubmod as cs


def main(file: str | None = None) -> dict[int, tuple[float, float]]:
    if file:
        X, y = (np.load(file)[name] for name in "Xy")
    else:
        X, y = load_digits(return_X_y=True)
    X = normalize(X - X.mean(axis=0, dtype=np.float32))
    X, X_test, y, y_test = train_test_split(X, y, test_size=0.25, stratify=y, random_state=0)

    def accuracy(rows: np.ndarray, weights: np.ndarray | None = None) -> float:
        model = LogisticRegression(C=30, max_iter=500).fit(X[rows], y[rows], weights)
        return model.score(X_test, y_test)

    f, results = cs.FacilityLocation(X), {}
    print(f"all {len(X):,} rows: {accuracy(np.arange(len(X))):.1%}")
    print("a class   rows   selected   weighted   random, balanced (mean and range of 5)")
    for quota in (2, 5, 10):
        picked = cs.select(f, None, groups=y, quotas=quota, effort=np.inf)
        weighted = accuracy(picked.indices, picked.weights / picked.weights.mean())
        chance = []
        for seed in range(5):
            order = np.random.default_rng(seed).permutation(len(y))
            rows = [order[y[order] == label][:quota] for label in np.unique(y)]
            chance.append(accuracy(np.concatenate(rows)))
        print(
            f"{quota:7}{len(picked):7}{accuracy(picked.indices):11.1%}{weighted:11.1%}"
            f"{np.mean(chance):9.1%} ({min(chance):.1%} to {max(chance):.1%})"
        )
        results[quota] = weighted, np.mean(chance)
    return results


if __name__ == "__main__":
    main(*sys.argv[1:])
