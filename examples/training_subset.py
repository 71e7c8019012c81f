"""A training subset from labels of which a tenth are wrong, plotted against random rows.

python examples/training_subset.py [embeddings.npz]

The file holds arrays X and y. Without one, it uses scikit-learn's digits.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import normalize

import csubmod as cs

SHARES = [0.02, 0.05, 0.1, 0.3, 0.6]


def main(file: str | None = None) -> plt.Axes:
    if file:
        X, y = (np.load(file)[name] for name in "Xy")
    else:
        X, y = load_digits(return_X_y=True)
    X = normalize(X - X.mean(axis=0, dtype=np.float32))
    X, X_test, y, y_test = train_test_split(X, y, test_size=0.25, stratify=y, random_state=0)
    rng = np.random.default_rng(0)
    y = np.where(rng.random(len(y)) < 0.1, rng.permutation(y), y)  # the test labels stay right

    def accuracy(rows: np.ndarray, weights: np.ndarray | None = None) -> float:
        model = LogisticRegression(C=10, max_iter=500).fit(X[rows], y[rows], weights)
        return 100 * balanced_accuracy_score(y_test, model.predict(X_test))

    f, ours, chance = cs.FacilityLocation(X), [], []
    stratified = {"groups": y, "quotas": "proportional", "minimums": 1}
    for share in SHARES:
        picked = cs.training_subset(X, y, share)
        ours.append(accuracy(picked.indices, picked.sample_weight))
        draws = [cs.random_selection(f, len(picked), rng=seed, **stratified) for seed in range(5)]
        chance.append([accuracy(draw.indices) for draw in draws])
        print(f"{share:4.0%} of the rows: {ours[-1]:.1f}%, and random {np.mean(chance[-1]):.1f}%")

    ax = plt.subplots(figsize=(6, 3.5), layout="constrained")[1]
    ax.plot(SHARES, ours, "o-", color="C3", label="training_subset")
    ax.plot(
        SHARES, np.mean(chance, axis=1), "o-", color="gray", label="random: mean and range of 5"
    )
    ax.fill_between(SHARES, np.min(chance, axis=1), np.max(chance, axis=1), color="0.9")
    ax.axhline(accuracy(np.arange(len(X))), color="black", linestyle=":", label="all rows")
    ax.set(xscale="log", xlabel="share of the rows", ylabel="held-out accuracy, %")
    ax.set_xticks(SHARES, [f"{share:.0%}" for share in SHARES])
    ax.legend()
    return ax


if __name__ == "__main__":
    main(*sys.argv[1:])
    plt.show()
