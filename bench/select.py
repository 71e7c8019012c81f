"""`select` beside exact greedy, random folds and k-means, and on larger and other data.

python -m bench.select rivals [--chart docs/select.png]   # half an hour, mostly exact greedy
python -m bench.select sizes
python -m bench.select kinds
python -m bench.select classes
"""

import argparse
import importlib.util
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import csubmod as cs

from . import datasets
from .datasets import Array
from .lead import Judge, pass_seconds, timed
from .memory import forget_peak, peak_bytes

SHARES = (0.001, 0.01, 0.1, 0.25)
Points = dict[str, list[tuple[float, float]]]  # for each method, its seconds and lead


def folds(X: Array, k: int) -> Array:
    parts = np.array_split(np.random.default_rng(0).permutation(len(X)), max(1, len(X) // 5000))
    counts = np.diff(np.linspace(0, k, len(parts) + 1).round().astype(int))
    picks = (
        p[cs.lazy_greedy(cs.FacilityLocation(X[p]), c)] for p, c in zip(parts, counts, strict=True)
    )
    return np.concatenate(list(picks))


def sampled_clients(X: Array, k: int) -> Array:
    clients = X[np.random.default_rng(0).permutation(len(X))[:10_000]]
    return cs.stochastic_greedy(cs.FacilityLocation(X, clients=clients), k, rng=0).indices


def most_central(X: Array, centres: Array, labels: Array) -> Array:
    """Each cluster's row nearest its centre, and random rows for the empty clusters."""
    order = np.lexsort((-np.einsum("ij,ij->i", X, centres[labels]), labels))
    picks = order[np.unique(labels[order], return_index=True)[1]]
    others = np.random.default_rng(0).permutation(np.setdiff1d(np.arange(len(X)), picks))
    return np.concatenate([picks, others[: len(centres) - len(picks)]])


def faiss_kmeans(X: Array, k: int) -> Array:
    import faiss

    means = faiss.Kmeans(X.shape[1], k, niter=10, spherical=True, min_points_per_centroid=1)
    means.train(X)
    return most_central(X, means.centroids, means.assign(X)[1])


def super_kmeans(X: Array, k: int) -> Array:
    from superkmeans import SuperKMeans

    means = SuperKMeans(k, X.shape[1])
    centres = means.train(X)
    return most_central(X, centres, means.assign_training_points(X, centres).astype(np.intp))


def rivals(X: Array, chart: Path | None) -> None:
    n, one_pass = len(X), pass_seconds(X)
    sizes = [round(share * n) for share in SHARES]
    exact, seconds = timed(cs.lazy_greedy, cs.FacilityLocation(X), sizes[-1])
    judge = Judge(X, exact.indices)
    print(f"A pass takes {one_pass:.0f} s, and exact greedy {seconds:.0f} s to k = 25%.\n")
    print("| effort | time to k = 25% | lead at 0.1% | 1% | 10% | 25% |\n" + "|--:" * 6 + "|")
    for effort in (0.25, 1, 4):
        picked, time = timed(cs.select, X, sizes[-1], effort=effort)
        leads = " | ".join(f"{judge.lead(picked[:k], k):.1%}" for k in sizes)
        print(f"| {effort} | {time:.1f} s, 1/{one_pass / time:.1f} pass | {leads} |", flush=True)

    methods = {"select": [partial(cs.select, effort=effort) for effort in (0.25, 1, 4)]}
    methods |= {"random folds": [folds], "10,000 sampled clients": [sampled_clients]}
    for name, module, method in (
        ("faiss k-means", "faiss", faiss_kmeans),
        ("superkmeans", "superkmeans", super_kmeans),
    ):
        if importlib.util.find_spec(module):
            methods[name] = [method]
    panels: dict[str, Points] = {}
    print("\n| k | method | time | lead |\n|--:|---|--:|--:|")
    for share, k in zip(SHARES[1:3], sizes[1:3], strict=True):
        points = panels[f"k = {share:.0%}"] = {"exact greedy (to 25%)": [(seconds, 1)]}
        for name, calls in methods.items():
            for call in calls:
                picks, time = timed(call, X, k)
                points.setdefault(name, []).append((time, judge.lead(np.asarray(picks), k)))
                print(
                    f"| {share:.0%} | {name} | {time:.1f} s | {points[name][-1][1]:.1%} |",
                    flush=True,
                )
    if chart:
        draw(panels).savefig(chart, dpi=110)


def draw(panels: dict[str, Points]) -> Figure:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    axes = figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
    for ax, (title, points) in zip(axes, panels.items(), strict=True):
        for (name, runs), marker in zip(points.items(), "*os^Dv", strict=False):
            seconds, leads = np.transpose(runs)
            style = (
                {"color": "#c0392b", "label": "select, effort ¼, 1 and 4"}
                if name == "select"
                else {"label": name, "linestyle": ""}
            )
            ax.plot(seconds, 100 * leads, marker=marker, markersize=7, **style)
        ax.set(title=title, xscale="log", xlabel="seconds on two cores", ylim=(-3, 105))
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("lead over random picks, % of exact greedy's")
    axes[0].legend(loc="lower right", fontsize=8)
    return figure


def sizes() -> None:
    print("| data | k | time | passes | peak beside the input |\n|---" + "|--:" * 4 + "|")
    for name, load, share in (
        ("glosses", datasets.glosses, 0.01),
        ("glosses", datasets.glosses, 0.25),
        ("words", datasets.words, 0.1),
        ("patches", partial(datasets.patches, 100_000), 0.1),
        ("patches", datasets.patches, 0.1),
    ):
        X = load()
        one_pass = pass_seconds(X)
        forget_peak()
        before = peak_bytes()
        seconds = timed(cs.select, X, share)[1]
        peak = (peak_bytes() - before) / 2**30
        shape = f"{name}, {len(X):,} × {X.shape[1]}"
        time = f"{seconds:.1f} s | 1/{one_pass / seconds:.0f}"
        print(f"| {shape} | {share:.0%} | {time} | {peak:.2f} GiB |", flush=True)


def near_copies() -> Array:
    """The sentences and 45,000 noisy copies of them, by Zipf's law."""
    X, rng = datasets.sentences(), np.random.default_rng(0)
    copies = X[(rng.zipf(1.3, 45_000) - 1) % len(X)]
    return np.vstack([X, copies + 0.005 * rng.standard_normal(copies.shape, np.float32)])


def kinds() -> None:
    print("| data | exact | select | lead at 0.1% | 1% | 10% | 25% |\n|---" + "|--:" * 6 + "|")
    for name, X, build in (
        ("a seventh of the words, cosine", datasets.words()[::7].copy(), cs.FacilityLocation),
        ("sentences and near-copies, cosine", near_copies(), cs.FacilityLocation),
        ("patches, exemplars", datasets.patches(60_000), cs.ExemplarClustering),
        ("proteins, exemplars", datasets.proteins(), cs.ExemplarClustering),
        (
            "a quarter of the cities, exemplars",
            datasets.cities()[::4].copy(),
            cs.ExemplarClustering,
        ),
    ):
        exact, slow = timed(cs.lazy_greedy, build(X), len(X) // 4)
        picked, fast = timed(cs.select, build(X), len(X) // 4)
        judge, counts = Judge(X, exact.indices, build), (int(share * len(X)) for share in SHARES)
        leads = " | ".join(f"{judge.lead(picked[:k], k):.1%}" for k in counts)
        print(
            f"| {name}, {len(X):,} × {X.shape[1]} | {slow:.1f} s | {fast:.1f} s | {leads} |",
            flush=True,
        )


def classes() -> None:
    print("| data | picks a class | within | a loop over the classes |\n|---|--:|--:|--:|")
    glosses = datasets.glosses(), np.load(datasets.path("wordnet_minilm_int8.npz"))["y"]
    for name, (X, y), quota in (
        ("sentences", (datasets.sentences(), datasets.intents()), 10),
        ("glosses", glosses, 300),
    ):

        def within(X: Array = X, y: Array = y, quota: int = quota) -> object:
            return cs.select(cs.FacilityLocation(X, within=y), None, groups=y, quotas=quota)

        def loop(X: Array = X, y: Array = y, quota: int = quota) -> object:
            return [cs.select(X[y == label], quota) for label in np.unique(y)]

        times = np.min([[timed(call)[1] for call in (within, loop)] for _ in range(2)], axis=0)
        print(f"| {name} | {quota} | {times[0]:.3g} s | {times[1]:.3g} s |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["rivals", "sizes", "kinds", "classes"])
    parser.add_argument("--chart", type=Path)
    options = parser.parse_args()
    print(f"On {datasets.ORIGIN}.")
    if options.what == "rivals":
        rivals(datasets.glosses(), options.chart)
    else:
        {"sizes": sizes, "kinds": kinds, "classes": classes}[options.what]()


if __name__ == "__main__":
    main()
