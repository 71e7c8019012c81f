"""Which rows to label next: uncertain and representative ones, against three usual rules.

python examples/label_next.py [chart.png [embeddings.npz ...]]

Each file holds arrays X and y. Without one, it uses scikit-learn's digits. Each seed draws at most
10,000 rows and holds out a quarter of them. The rest is the pool, whose labels a rule sees only
once it has asked for them.
"""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import normalize

import csubmod as cs

MOST_ROWS = 10_000
Rule = Callable[[np.ndarray, np.ndarray, np.ndarray, int], np.ndarray]
Curves = dict[str, np.ndarray]  # for each rule, its accuracy by seed and batch


def by_select(X: np.ndarray, labelled: np.ndarray, margin: np.ndarray, k: int) -> np.ndarray:
    f = cs.FacilityLocation(X, weights=(1 - margin) ** 4)
    return cs.select(f, k, initial=labelled).indices


def by_margin(X: np.ndarray, labelled: np.ndarray, margin: np.ndarray, k: int) -> np.ndarray:
    order = np.argsort(margin, kind="stable")
    return order[~np.isin(order, labelled)][:k]


def by_k_center(X: np.ndarray, labelled: np.ndarray, margin: np.ndarray, k: int) -> np.ndarray:
    return cs.farthest_first(X, k, initial=labelled).indices


def by_chance(X: np.ndarray, labelled: np.ndarray, margin: np.ndarray, k: int) -> np.ndarray:
    return np.setdiff1d(np.arange(len(X)), labelled)[:k]  # the pool is shuffled


def trial(X: np.ndarray, y: np.ndarray, seed: int, batch: int, batches: int) -> dict[str, list]:
    """Each rule's held-out accuracy after each batch of labels."""
    rows = np.random.default_rng(seed).permutation(len(X))[:MOST_ROWS]
    X, y, held = normalize(X[rows].astype(np.float32)), y[rows], len(rows) // 4
    X = normalize(X - X[held:].mean(axis=0))
    X_test, y_test, X_pool, y_pool = X[:held], y[:held], X[held:], y[held:]

    def curve(rule: Rule, labelled: np.ndarray) -> list[float]:
        accuracies = []
        while True:
            model = LogisticRegression(C=30, max_iter=500).fit(X_pool[labelled], y_pool[labelled])
            accuracies.append(model.score(X_test, y_test))
            if len(accuracies) == batches:
                return accuracies
            second, best = np.sort(model.predict_proba(X_pool), axis=1)[:, -2:].T
            labelled = np.append(labelled, rule(X_pool, labelled, best - second, batch))

    at_random = np.arange(batch)
    return {
        "select, first batch too": curve(by_select, cs.select(X_pool, batch).indices),
        "select": curve(by_select, at_random),
        "margin": curve(by_margin, at_random),
        "k-center": curve(by_k_center, at_random),
        "random": curve(by_chance, at_random),
    }


def compare(X: np.ndarray, y: np.ndarray, batch: int, batches: int = 6, seeds: int = 3) -> Curves:
    trials = [trial(X, y, seed, batch, batches) for seed in range(seeds)]
    return {rule: np.array([each[rule] for each in trials]) for rule in trials[0]}


def report(results: dict[str, Curves], batch: int, chart: str) -> None:
    figure = Figure((5.5 * len(results), 4.2), layout="constrained")
    panels = figure.subplots(1, len(results), squeeze=False)[0]
    styles = ["C0o--", "C0o-", "C1s-", "C2^-", "C7x-"]
    for ax, (name, curves) in zip(panels, results.items(), strict=True):
        seeds, batches = curves["random"].shape
        labels = batch * np.arange(1, batches + 1)
        print(f"{name:24}" + "".join(f"{count:8}" for count in labels))
        for style, (rule, runs) in zip(styles, curves.items(), strict=True):
            print(f"{rule:24}" + "".join(f"{mean:8.1%}" for mean in runs.mean(axis=0)))
            ax.plot(labels, 100 * runs.mean(axis=0), style, label=rule, markersize=4)
            low, high = 100 * runs.min(axis=0), 100 * runs.max(axis=0)
            ax.fill_between(labels, low, high, color=style[:2], alpha=0.12, linewidth=0)
        ax.set(title=name, xlabel="labels", xticks=labels)
        ax.set_ylabel(f"held-out accuracy, % (mean and range of {seeds})")
        ax.grid(alpha=0.3)
    panels[0].legend(loc="lower right")
    figure.savefig(chart, dpi=100)


def main(chart: str = "label_next.png", *files: str) -> dict[str, Curves]:
    if files:
        batch, sets = 150, {Path(file).stem: [np.load(file)[a] for a in "Xy"] for file in files}
    else:
        batch, sets = 20, {"digits": load_digits(return_X_y=True)}
    results = {name: compare(X, y, batch) for name, (X, y) in sets.items()}
    report(results, batch, chart)
    return results


if __name__ == "__main__":
    main(*sys.argv[1:])
