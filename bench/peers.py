"""Other libraries on the same problems. Each function returns f of its picks.

apricot and submodlib define their metrics differently, so they get our similarity matrix, and
the time to build it counts.
"""

from typing import Any

import numpy as np
from scipy import sparse

from .datasets import Array


def apricot(selector: str, data: Any, k: int, **options: Any) -> float:
    import apricot

    return float(getattr(apricot, selector)(k, optimizer="lazy", **options).fit(data).gains.sum())


def apricot_facility(S: Any, k: int) -> float:
    if sparse.issparse(S):
        S.resize(S.shape[0], S.shape[0])  # it wants a square
    else:
        np.maximum(S, 0, out=S)  # and nothing negative
    return apricot("FacilityLocationSelection", S, k, metric="precomputed")


def apricot_stream(batches: list[Any], k: int) -> list[int]:
    """The picks of its sieve on the square roots of features."""
    import apricot

    selector = apricot.FeatureBasedSelection(k, "sqrt", optimizer_kwds={"epsilon": 0.1})
    for batch in batches:
        selector.partial_fit(batch.astype(float))
    return list(selector.ranking)


def submodlib(function: str, k: int, *arguments: Any, **options: Any) -> float:
    import submodlib

    f = getattr(submodlib, function)(*arguments, **options)
    return float(sum(gain for _, gain in f.maximize(k, "LazyGreedy", show_progress=False)))


def submodlib_facility(S: Array, k: int) -> float:
    """Its candidates are the columns, and it reads any matrix as if it were in C order."""
    np.maximum(S, 0, out=S)
    return submodlib("FacilityLocationFunction", k, len(S), "dense", False, sijs=S)


def submodlib_features(X: Array, k: int) -> float:
    from submodlib_cpp import FeatureBased

    options = {"sparse": False, "mode": FeatureBased.squareRoot}
    return submodlib("FeatureBasedFunction", k, len(X), X, X.shape[1], **options)


def submodlib_cover(X: sparse.csr_array, k: int) -> float:
    sets = [set(row.tolist()) for row in np.split(X.indices, X.indptr[1:-1])]
    return submodlib("SetCoverFunction", k, X.shape[0], sets, X.shape[1])


def faster_pam(X: Array, k: int) -> float:
    """The mean Euclidean distance to a medoid."""
    import kmedoids

    D = X @ X.T
    squares = D.diagonal().copy()
    D *= -2
    D += squares
    D += squares[:, None]
    np.sqrt(np.maximum(D, 0, out=D), out=D)
    return float(kmedoids.fasterpam(D, k, random_state=0).loss) / len(X)
