"""`neighbors` beside pynndescent and faiss: 16 of each row at a recall of 90%, building included.

python -m bench.neighbors [names]

Each rival tries ever dearer settings, and only the first that reaches the recall is counted. faiss
builds once and tries them on a sample, and its search of all rows is scaled up from a tenth.
"""

import argparse
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

import csubmod as cs

from . import datasets
from .datasets import Array
from .lead import timed

COUNT, RECALL = 16, 0.9
Recall = Callable[[Array], float]  # of the sample's lists, which include each row itself


def faiss_time(
    X: Array, sample: Array, recall: Recall, index: Any, knob: Callable, values: Iterable
) -> tuple[float, float]:
    seconds = timed(lambda: (index.train(X), index.add(X)))[1]
    for value in values:
        knob(value)
        if (reached := recall(index.search(X[sample], COUNT + 1)[1])) >= RECALL:
            break
    return seconds + 10 * timed(index.search, X[: len(X) // 10], COUNT + 1)[1], reached


def hnsw(X: Array, sample: Array, recall: Recall) -> tuple[float, float]:
    import faiss

    index = faiss.IndexHNSWFlat(X.shape[1], 16, faiss.METRIC_INNER_PRODUCT)
    widths = np.geomspace(17, 2000, 22).astype(int).tolist()
    return faiss_time(
        X, sample, recall, index, lambda w: setattr(index.hnsw, "efSearch", w), widths
    )


def ivf(X: Array, sample: Array, recall: Recall) -> tuple[float, float]:
    import faiss

    cells = round(2 * len(X) ** 0.5)
    index = faiss.index_factory(X.shape[1], f"IVF{cells},Flat", faiss.METRIC_INNER_PRODUCT)
    index.cp.niter, index.cp.max_points_per_centroid = 5, 50
    probes = np.unique(np.geomspace(1, cells, 40).astype(int)).tolist()
    return faiss_time(X, sample, recall, index, lambda p: setattr(index, "nprobe", p), probes)


def descent(X: Array, sample: Array, recall: Recall) -> tuple[float, float]:
    from pynndescent import NNDescent

    NNDescent(X[:2000].copy(), "dot", n_neighbors=10)  # it compiles on its first call
    for listed in (17, 22, 30, 45):
        index, seconds = timed(NNDescent, X, "dot", n_neighbors=listed, n_jobs=-1, random_state=0)
        if (reached := recall(index.neighbor_graph[0][sample, : COUNT + 1])) >= RECALL:
            break
    return seconds, reached


def ours(X: Array, sample: Array, recall: Recall) -> tuple[float, float]:
    found, seconds = timed(cs.neighbors, X, COUNT)
    return seconds, recall(np.column_stack([sample, found.indices[sample]]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["glosses", "words"])
    print(f"On {datasets.ORIGIN}.")
    print("| data | `neighbors` | pynndescent | faiss HNSW | faiss IVF |\n|---" + "|--:" * 4 + "|")
    for name in parser.parse_args().names:
        X = getattr(datasets, name)()
        sample = np.random.default_rng(0).permutation(len(X))[:1000]
        parts = np.array_split(X[sample], 10)
        least = np.concatenate([np.partition(p @ X.T, -COUNT - 1)[:, -COUNT - 1] for p in parts])

        def recall(
            lists: Array, X: Array = X, sample: Array = sample, least: Array = least
        ) -> float:
            near = np.einsum("ijk,ik->ij", X[lists], X[sample]) >= least[:, None] - 1e-6
            return float(
                (near & (lists >= 0) & (lists != sample[:, None])).sum(axis=1).mean() / COUNT
            )

        cells = [
            "{:.1f} s, {:.1%}".format(*method(X, sample, recall))
            for method in (ours, descent, hnsw, ivf)
        ]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
