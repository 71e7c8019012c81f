"""Other libraries on the same problems. Each function returns its picks.

apricot and submodlib define their metrics differently, so they get our similarity matrix, and
the time to build it counts.
"""

from typing import Any

import numpy as np
from scipy import sparse

from .datasets import Array

LIBRARIES = (
    "apricot",
    "faiss",
    "fpsample",
    "kmedoids",
    "pynndescent",
    "pyversity",
    "rdkit",
    "semhash",
    "sparse_dot_topn",
    "submodlib",
    "superkmeans",
)


def library(contender: str) -> str | None:
    """The one that a contender of this name needs."""
    return next((name for name in LIBRARIES if contender.lower().startswith(name)), None)


def apricot(selector: str, data: Any, k: int, **options: Any) -> list[int]:
    import apricot

    return list(getattr(apricot, selector)(k, optimizer="lazy", **options).fit(data).ranking)


def apricot_facility(S: Any, k: int) -> list[int]:
    if sparse.issparse(S):
        S.resize(S.shape[0], S.shape[0])  # it wants a square
    else:
        np.maximum(S, 0, out=S)  # and nothing negative
    return apricot("FacilityLocationSelection", S, k, metric="precomputed")


def apricot_stream(batches: list[Any], k: int) -> list[int]:
    """Its sieve on the square roots of features."""
    import apricot

    selector = apricot.FeatureBasedSelection(k, "sqrt", optimizer_kwds={"epsilon": 0.1})
    for batch in batches:
        selector.partial_fit(batch.astype(float))
    return list(selector.ranking)


def submodlib(function: str, k: int, *arguments: Any, **options: Any) -> list[int]:
    import submodlib

    f = getattr(submodlib, function)(*arguments, **options)
    return [pick for pick, _ in f.maximize(k, "LazyGreedy", show_progress=False)]


def submodlib_facility(S: Array, k: int) -> list[int]:
    """Its candidates are the columns, and it reads any matrix as if it were in C order."""
    np.maximum(S, 0, out=S)
    return submodlib("FacilityLocationFunction", k, len(S), "dense", False, sijs=S)


def submodlib_features(X: Array, k: int) -> list[int]:
    from submodlib_cpp import FeatureBased

    options = {"sparse": False, "mode": FeatureBased.squareRoot}
    return submodlib("FeatureBasedFunction", k, len(X), X, X.shape[1], **options)


def submodlib_cover(X: sparse.csr_array, k: int) -> list[int]:
    sets = [set(row.tolist()) for row in np.split(X.indices, X.indptr[1:-1])]
    return submodlib("SetCoverFunction", k, X.shape[0], sets, X.shape[1])


def faster_pam(X: Array, k: int) -> list[int]:
    import kmedoids

    D = X @ X.T
    squares = D.diagonal().copy()
    D *= -2
    D += squares
    D += squares[:, None]
    np.sqrt(np.maximum(D, 0, out=D), out=D)
    return kmedoids.fasterpam(D, k, random_state=0).medoids.tolist()


def _most_central(X: Array, centres: Array, labels: Array) -> Array:
    """Each cluster's row nearest its centre, and random rows for the empty clusters."""
    order = np.lexsort((-np.einsum("ij,ij->i", X, centres[labels]), labels))
    picks = order[np.unique(labels[order], return_index=True)[1]]
    others = np.random.default_rng(0).permutation(np.setdiff1d(np.arange(len(X)), picks))
    return np.concatenate([picks, others[: len(centres) - len(picks)]])


def faiss_kmeans(X: Array, k: int) -> Array:
    import faiss

    means = faiss.Kmeans(X.shape[1], k, niter=10, spherical=True, min_points_per_centroid=1)
    means.train(X)
    return _most_central(X, means.centroids, means.assign(X)[1])


def super_kmeans(X: Array, k: int) -> Array:
    from superkmeans import SuperKMeans

    means = SuperKMeans(k, X.shape[1])
    centres = means.train(X)
    return _most_central(X, centres, means.assign_training_points(X, centres).astype(np.intp))
