"""`training_subset` against stratified random rows and three rivals, by the models they train.

pip install cleanlab
python -m bench.training [main similar rare weak unseen picks]

A figure is the held-out accuracy, as a mean over classes and three seeds, less that of stratified
random rows. A seed draws the split, the flipped labels and the random rows. Every method gives each
class the same number of picks, and every model has the same bounded budget. The rivals' accuracies
are kept in build/training.json; delete it after a change to the data, the models or a rival.
"""

import functools
import importlib.util
import itertools
import json
import math
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import cross_val_predict
from sklearn.neural_network import MLPClassifier
from sklearn.preprocessing import normalize, scale

import csubmod as cs

from . import datasets
from .datasets import Array

SHARES, SEEDS = (0.02, 0.1, 0.3, 0.6), (0, 1, 2)
MOST_ROWS = 20_000  # of a data set, so that a thousand models take minutes
CACHE = Path("build/training.json")
Picks = tuple[Array, Array | None]  # rows, and their sample weights


@functools.cache
def labelled(name: str) -> tuple[Array, Array, str]:
    """The rows, their classes from 0 on, and the metric that suits them."""
    if name == "BANKING77":
        X, y = datasets.sentences(), datasets.intents()
    elif name == "glosses":
        X, y = datasets.glosses(), datasets.topics()
    elif name == "letters":
        X, y = datasets.letters(), datasets.letter_names()
    elif name == "digits":
        X, y = load_digits(return_X_y=True)
        X = normalize(X - X.mean(axis=0))
    elif name == "voices":  # which of 42 patients is speaking, from 16 measures of a recording
        table = np.loadtxt(datasets.path("parkinsons_updrs.data"), delimiter=",", skiprows=1)
        X, y = scale(table[:, 6:]), table[:, 0]
    else:
        raise ValueError(f"there is no data set {name!r}")
    metric = "euclidean" if name in ("letters", "voices") else "cosine"
    return X.astype(np.float32, copy=False), np.unique(y, return_inverse=True)[1], metric


class Task(NamedTuple):
    name: str
    labels: str  # "clean", "flipped", "similar" or "shuffled"
    seed: int
    is_long_tailed: bool = False


class Split(NamedTuple):
    X: Array
    y: Array  # as the methods and models see it
    truth: Array
    X_test: Array
    y_test: Array
    metric: str


@functools.lru_cache(1)
def split(task: Task, most_rows: int = MOST_ROWS) -> Split:
    X, y, metric = labelled(task.name)
    rng = np.random.default_rng(task.seed)
    order = rng.permutation(len(X))
    if task.is_long_tailed:  # the ten largest classes, cut to 2,000 rows and on down to 20
        largest = np.argsort(-np.bincount(y), kind="stable")[:10]
        members = [order[y[order] == c] for c in largest]
        sizes = np.geomspace(2000, 20, 10).round().astype(int)
        test = np.concatenate([rows[:200] for rows in members])
        train = np.concatenate([rows[200:][:n] for rows, n in zip(members, sizes, strict=True)])
        train = rng.permutation(train)
    else:
        test, train = np.split(order[:most_rows], [min(len(X), most_rows) // 4])
    seen = corrupted(X[train], y[train], task.labels, rng)
    return Split(X[train], seen, y[train], X[test], y[test], metric)


def corrupted(X: Array, y: Array, how: str, rng: np.random.Generator) -> Array:
    """A tenth go to any other class, or to the one whose mean is nearest; or 80% are shuffled."""
    classes, codes = np.unique(y, return_inverse=True)
    if how == "clean":
        return y
    if how == "shuffled":
        return np.where(rng.random(len(y)) < 0.8, rng.permutation(y), y)
    if how == "similar":
        means = np.array([X[y == c].mean(axis=0) for c in classes])
        other = cs.neighbors(means, metric="euclidean").indices[codes, 0]
    else:
        other = (codes + rng.integers(1, len(classes), len(y))) % len(classes)
    return np.where(rng.random(len(y)) < 0.1, classes[other], y)


def linear(data: Split) -> LogisticRegression:
    """Rows of unit length have small entries, and need less regularization."""
    return LogisticRegression(C=10 if data.metric == "cosine" else 1, max_iter=100, tol=3e-4)


def accuracy(data: Split, model: str, picks: Picks, seed: int) -> float:
    rows, weights = picks
    estimator, unit = linear(data), np.float32(1)
    if model == "MLP":  # 15 epochs, or 300 steps if that is more
        batch, unit = min(128, len(rows)), data.X[:1000].std()
        epochs = max(15, math.ceil(300 / math.ceil(len(rows) / batch)))
        budget = {"batch_size": batch, "max_iter": epochs, "n_iter_no_change": epochs}
        estimator = MLPClassifier((64,), learning_rate_init=3e-3, random_state=seed, **budget)
    weights = None if weights is None else weights.astype(np.float32)
    estimator.fit(data.X[rows] / unit, data.y[rows], sample_weight=weights)
    return 100 * balanced_accuracy_score(data.y_test, estimator.predict(data.X_test / unit))


@functools.lru_cache(1)
def ours(task: Task, k: int) -> cs.Selection:
    data = split(task)
    return cs.training_subset(data.X, data.y, k, metric=data.metric, rng=task.seed)


def stratified(task: Task, k: int) -> Picks:
    y = split(task).y
    rules = {"groups": y, "quotas": "proportional", "minimums": int(k >= len(set(y)))}
    return cs.random_selection(cs.Modular(np.ones(len(y))), k, rng=task.seed, **rules).indices, None


def each_class(task: Task, k: int) -> list[tuple[Array, int]]:
    """The rows of each class that gets picks, and their number."""
    y = split(task).y
    labels, counts = np.unique(y[stratified(task, k)[0]], return_counts=True)
    return [(np.flatnonzero(y == c), int(n)) for c, n in zip(labels, counts, strict=True)]


def k_center(task: Task, k: int) -> Picks:
    X = split(task).X
    found = [rows[cs.farthest_first(X[rows], n).indices] for rows, n in each_class(task, k)]
    return np.concatenate(found), None


def k_means(task: Task, k: int) -> Picks:
    """The row nearest to each centre, with the same kind of weights as ours."""
    X, picks, sizes = split(task).X, [], []
    for rows, count in each_class(task, k):
        means = KMeans(count, n_init=1, random_state=task.seed).fit(X[rows])
        distances = means.transform(X[rows])
        for centre in range(count):
            picks.append(rows[nearest := distances[:, centre].argmin()])
            distances[nearest] = np.inf
        sizes.append(np.bincount(means.labels_, minlength=count))
    roots = np.sqrt(np.concatenate(sizes))
    return np.array(picks), roots / roots.mean()


@functools.lru_cache(1)
def label_issues(task: Task) -> Array:
    from cleanlab.filter import find_label_issues

    data = split(task)
    codes = np.unique(data.y, return_inverse=True)[1]
    chances = cross_val_predict(linear(data), data.X, codes, cv=5, method="predict_proba")
    return find_label_issues(codes, chances, n_jobs=1)


def filtered(task: Task, k: int) -> Picks:
    """Random rows that cleanlab passes, and others only where a class has too few."""
    keys = label_issues(task) + np.random.default_rng(task.seed).random(len(split(task).y))
    return np.concatenate([rows[keys[rows].argsort()[:n]] for rows, n in each_class(task, k)]), None


OURS: dict[str, Callable[[Task, int], Picks]] = {
    "ours": lambda task, k: (ours(task, k).indices, ours(task, k).sample_weight),
    "unweighted": lambda task, k: (ours(task, k).indices, None),
}
RIVALS = {"random": stratified, "k-center": k_center, "k-means": k_means, "cleanlab": filtered}
MODELS = "linear", "MLP"


def accuracies(task: Task, share: float, method: str, cache: dict[str, Any]) -> list[float]:
    key = f"{tuple(task)} {share} {method}"
    if key in cache:
        return cache[key]
    picks = (OURS | RIVALS)[method](task, round(share * len(split(task).y)))
    found = [accuracy(split(task), model, picks, task.seed) for model in MODELS]
    if method in RIVALS:
        cache[key] = found
    return found


def race(names: list[str], kinds: list[str], is_long_tailed: bool = False) -> None:
    """Print a line for each cell, and then each method's mean and worst cell."""
    methods = ["random", *OURS, *list(RIVALS)[1:]]
    if importlib.util.find_spec("cleanlab") is None:
        print("cleanlab is not installed, and is left out.")
        methods.remove("cleanlab")
    cache = json.loads(CACHE.read_text()) if CACHE.exists() else {}
    CACHE.parent.mkdir(exist_ok=True)
    print(f"| data | labels | share | model | {' | '.join(methods)} |")
    for kind in kinds:
        gains = []
        for name in names:
            tasks = [Task(name, kind, seed, is_long_tailed) for seed in SEEDS]
            found = [[[accuracies(t, s, m, cache) for m in methods] for s in SHARES] for t in tasks]
            CACHE.write_text(json.dumps(cache))
            cells = np.mean(found, axis=0).transpose(0, 2, 1).reshape(-1, len(methods))
            for (share, model), cell in zip(itertools.product(SHARES, MODELS), cells, strict=True):
                gains.append(cell[1:] - cell[0])
                line = f"{name} | {kind} | {share:.0%} | {model} | {cell[0]:.1f}"
                print(f"| {line} | {signed(gains[-1])} |", flush=True)
        print(f"| mean | {kind} | | | | {signed(np.mean(gains, axis=0))} |")
        print(f"| worst | {kind} | | | | {signed(np.min(gains, axis=0))} |", flush=True)


def signed(values: Array) -> str:
    return " | ".join(f"{value:+.1f}" for value in values)


def wrong_picks() -> None:
    """The share of mislabelled rows among the picks. No model is trained, so all glosses fit."""
    print(f"| data | rows | labels | {' | '.join(f'{share:.0%}' for share in SHARES)} |")
    sizes = [(name, MOST_ROWS) for name in (*MAIN, *UNSEEN)] + [("glosses", sys.maxsize)]
    for (name, most), kind in itertools.product(sizes, ("flipped", "similar")):
        wrong = np.zeros(len(SHARES))
        for seed in SEEDS if most == MOST_ROWS else SEEDS[:1]:
            data = split(Task(name, kind, seed), most)
            for i, share in enumerate(SHARES):
                rows = cs.training_subset(data.X, data.y, share, metric=data.metric).indices
                wrong[i] += np.mean(data.y[rows] != data.truth[rows])
        shares = " | ".join(f"{value:.1%}" for value in wrong / (seed + 1))
        print(f"| {name} | {len(data.y):,} | {kind} | {shares} |", flush=True)


MAIN = ["BANKING77", "glosses", "letters"]
UNSEEN = ["digits", "voices"]  # which played no part in choosing the method's numbers
PARTS: dict[str, Callable[[], None]] = {
    "main": lambda: race(MAIN, ["clean", "flipped"]),
    "similar": lambda: race(MAIN, ["similar"]),
    "rare": lambda: race(["glosses"], ["clean", "flipped"], is_long_tailed=True),
    "weak": lambda: race(["letters", "digits"], ["shuffled"]),
    "unseen": lambda: race(UNSEEN, ["clean", "flipped"]),
    "picks": wrong_picks,
}


def main(parts: list[str]) -> None:
    # The bounded budgets, the tiny classes and the shuffled labels all warn, as they should.
    warnings.simplefilter("ignore")
    for part in parts or PARTS:
        print(f"\n{part}")
        PARTS[part]()


if __name__ == "__main__":
    main(sys.argv[1:])
