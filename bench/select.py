"""`select` beside random folds and k-means, on larger data, and beside an earlier release.

python -m bench.select rivals [--chart docs/select.png]
python -m bench.select sizes [--release FOLDER]   # where `pip install --target` put that release
python -m bench.select classes
python -m bench.select starts
"""

import argparse
import importlib.util
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

import csubmod as cs

from . import datasets
from .calibration import load
from .datasets import Array
from .lead import Judge, pass_seconds, timed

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


def rivals(sets: dict[str, tuple[Array, Array]], share: float, chart: Path | None) -> None:
    """Each data set comes with exact greedy's order."""
    methods = {"select": [partial(cs.select, effort=effort) for effort in (0.2, 1, 4)]}
    methods |= {"random folds": [folds], "10,000 sampled clients": [sampled_clients]}
    for name, module, method in (
        ("faiss k-means", "faiss", faiss_kmeans),
        ("superkmeans", "superkmeans", super_kmeans),
    ):
        if importlib.util.find_spec(module):
            methods[name] = [method]
    panels: dict[str, Points] = {}
    print("| data | method | time | lead |\n|---|---|--:|--:|")
    for title, (X, order) in sets.items():
        k, judge = round(share * len(X)), Judge(X, order)
        points = panels[f"{share:.0%} of {len(X):,} {title}"] = {}
        print(f"| {title} | all-pairs time | {pass_seconds(X):.0f} s | |")
        for name, calls in methods.items():
            for call in calls:
                picks, time = timed(call, X, k)
                lead = judge.lead(np.asarray(picks), k)
                points.setdefault(name, []).append((time, lead))
                print(f"| {title} | {name} | {time:.1f} s | {lead:.1%} |", flush=True)
    if chart:
        draw(panels).savefig(chart, dpi=110)


def draw(panels: dict[str, Points]) -> Figure:
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    axes = figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
    for ax, (title, points) in zip(axes, panels.items(), strict=True):
        for (name, runs), marker in zip(points.items(), "os^Dv", strict=False):
            seconds, leads = np.transpose(runs)
            style = (
                {"color": "#c0392b", "label": "select, effort 0.2, 1 and 4"}
                if name == "select"
                else {"label": name, "linestyle": ""}
            )
            ax.plot(seconds, 100 * leads, marker=marker, markersize=7, **style)
        ax.set(title=title, xscale="log", xlabel="seconds on two cores", ylim=(-3, 105))
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()
        ax.axhline(100, color="black", linewidth=0.8, label="exact greedy, in minutes")
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("% of exact greedy's lead over chance")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


_ONE_RUN = """
import sys
import numpy as np
sys.path.insert(0, sys.argv[1])
import csubmod
from bench.lead import timed
from bench.memory import forget_peak, peak_bytes
X = np.load(sys.argv[2])
forget_peak()
before = peak_bytes()
seconds = timed(csubmod.select, X, float(sys.argv[3]), rng=int(sys.argv[4]))[1]
print(seconds, peak_bytes() - before)
"""


def sizes(release: Path | None) -> None:
    """Each run has a process and a seed of its own, and a cell is the median of them."""
    print(
        "| data | k | all-pairs time | time, and peak beside the input |"
        + " the release |" * bool(release)
    )
    print("|---" + "|--:" * (3 + bool(release)) + "|")
    for name, shares, repeats in (
        ("glosses", [0.1], 3),
        ("sketches", [0.01, 0.1], 3),
        ("words", [0.1], 3),
        ("patches", [0.1], 1),
    ):
        X, sides = getattr(datasets, name)(), [Path(cs.__file__).parents[1], release]
        with tempfile.TemporaryDirectory() as folder:
            np.save(file := f"{folder}/rows.npy", X)
            for share in shares:
                commands = [
                    [sys.executable, "-c", _ONE_RUN, str(at), file, str(share)]
                    for at in sides
                    if at
                ]
                runs = [
                    [subprocess.check_output([*c, str(seed)]).split() for c in commands]
                    for seed in range(repeats)
                ]
                cells = [
                    f"{name}, {len(X):,} × {X.shape[1]}",
                    f"{share:.0%}",
                    f"{pass_seconds(X):,.0f} s",
                ]
                cells += [
                    f"{t:.1f} s, {size / 2**30:.2f} GiB"
                    for t, size in np.median(np.array(runs, float), 0)
                ]
                print("|", " | ".join(cells), "|", flush=True)


def starts() -> None:
    """Rows with many copies, and picks on top of many others, each beside the plain call."""
    words, glosses = datasets.words()[:120_000], datasets.glosses()
    copies, old = words.copy(), cs.select(glosses, 6000)
    copies[::2], copies[1::6] = words[0], 0
    print("| case | time | the plain call |\n|---|--:|--:|")
    for name, *calls in (
        (
            "half copies, a sixth zeros",
            partial(cs.select, copies, 0.1),
            partial(cs.select, words, 0.1),
        ),
        (
            "300 on 6,000",
            partial(cs.select, glosses, 300, initial=old),
            partial(cs.select, glosses, 6300),
        ),
    ):
        times = np.min([[timed(call)[1] for call in calls] for _ in range(2)], axis=0)
        print(f"| {name} | {times[0]:.2f} s | {times[1]:.2f} s |", flush=True)


def classes() -> None:
    print("| data | picks a class | within | a loop over the classes |\n|---|--:|--:|--:|")
    glosses = datasets.glosses(), np.load(datasets.path("wordnet_minilm_int8.npz"))["y"]
    for name, (X, y), quota in (
        ("sentences", (datasets.sentences(), datasets.intents()), 5),
        ("glosses", glosses, 300),
    ):

        def within(X: Array = X, y: Array = y, quota: int = quota) -> object:
            return cs.select(cs.FacilityLocation(X, within=y), None, groups=y, quotas=quota)

        def loop(X: Array = X, y: Array = y, quota: int = quota) -> object:
            return [cs.select(X[y == label], quota) for label in np.unique(y)]

        times = np.min([[timed(call)[1] for call in (within, loop)] for _ in range(3)], axis=0)
        print(f"| {name} | {quota} | {times[0]:.3g} s | {times[1]:.3g} s |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["rivals", "sizes", "classes", "starts"])
    parser.add_argument("--chart", type=Path)
    parser.add_argument("--release", type=Path)
    options = parser.parse_args()
    print(f"On {datasets.ORIGIN}.")
    if options.what == "rivals":
        sets = {"sentence embeddings": "glosses", "text sketches": "sketches"}
        rivals({title: load(name)[::2] for title, name in sets.items()}, 0.01, options.chart)
    elif options.what == "sizes":
        sizes(options.release)
    else:
        {"classes": classes, "starts": starts}[options.what]()


if __name__ == "__main__":
    main()
