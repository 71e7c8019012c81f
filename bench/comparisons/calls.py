"""The other calls, each beside the tool that people use for its job."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import csubmod as cs

from .. import careful_numpy as careful
from .. import datasets, peers
from ..comparison import Check, Comparison, Outcome, lazy, only, same_rows, scores, values
from ..datasets import Array
from .exact import NUMPY, narrow

medoids = partial(cs.ExemplarClustering, metric="euclidean")


def refined(f: cs.Objective, k: int) -> cs.Selection:
    return cs.refine(f, cs.lazy_greedy(f, k))


def double_cover(instance: tuple[Any, Array, int]) -> cs.Selection:
    M, costs, _ = instance
    f, target = cs.Coverage(M, threshold=2), 2 * M.shape[1]
    return cs.refine(f, cs.lazy_greedy(f, costs=costs, target=target), target=target)


def least_double_cover(instance: tuple[Any, Array, int]) -> Outcome:
    from scipy.optimize import Bounds, LinearConstraint, milp

    M, costs, _ = instance
    rules = {"integrality": 1, "bounds": Bounds(0, 1), "constraints": LinearConstraint(M.T, 2)}
    return only(lambda: np.flatnonzero(milp(costs, **rules).x > 0.5))


def cost_of_cover(instance: tuple[Any, Array, int], picks: Any) -> float:
    M, costs, _ = instance
    assert M[np.asarray(picks)].sum(axis=0).min() >= 2
    return costs[np.asarray(picks)].sum()


def kd_line(X: Array) -> Outcome:
    """At the best height of its tree."""
    from fpsample import bucket_fps_kdline_sampling as sample

    tries = (only(partial(sample, X, 20_000, height, start_idx=0)) for height in range(5, 12))
    return min(tries, key=lambda outcome: outcome.seconds)


def covering_radius(X: Array, picks: Any) -> float:
    """fpsample's first pick depends on its tree, so its rows are others than ours."""
    among = X[np.asarray(picks, np.intp)]
    return cs.neighbors(X, among=among, metric="euclidean", effort=np.inf).proximity.max()


def max_min(X: Array) -> Outcome:
    from rdkit import DataStructs, SimDivFilters

    vectors = [DataStructs.CreateFromBitString((row + 48).tobytes().decode()) for row in X]
    picker = SimDivFilters.MaxMinPicker()
    return only(lambda: list(picker.LazyBitVectorPick(vectors, len(X), 2000, [0])))


def search_results() -> tuple[Array, Array]:
    # pyversity counts a negative cosine as 0, and generated rows would have many of those.
    X = datasets.sentences() if datasets.FOLDER else np.abs(datasets.sentences())
    order = np.argsort(-X @ X[0])[1:1001]
    return X[order], X[order] @ X[0]


def mmr(results: tuple[Array, Array]) -> Array:
    import pyversity

    return pyversity.diversify(*results, 20, strategy="mmr", diversity=0.5).indices


def duplicates(X: Array) -> Array:
    return np.setdiff1d(np.arange(len(X)), cs.deduplicate(X, 0.9).indices, assume_unique=True)


def stream(
    name: str, title: str, load: Callable[[], list[Any]], k: int, limit: float
) -> Comparison:
    def whole(batches: list[Any]) -> cs.Objective:
        stack = sparse.vstack if sparse.issparse(batches[0]) else np.vstack
        return cs.FeatureBased(stack(batches))

    def ours(batches: list[Any]) -> cs.Selection:
        from csubmod.streaming import SieveStreaming

        sieve = SieveStreaming(k, cs.FeatureBased)
        for batch in batches:
            sieve.update(batch)
        return sieve.result()

    contenders = {
        "csubmod": ours,
        "lazy greedy on all rows": lazy(whole, k),
        "apricot's `partial_fit`": partial(peers.apricot_stream, k=k),
    }
    title = f"`SieveStreaming` on `FeatureBased`, {title}, k={k:,}"
    # These are different algorithms, so their values need not agree.
    return Comparison(f"calls/{name}", title, load, contenders, values(whole, 1), limit)


def one_pass(n: int, d: int) -> Comparison:
    """Separate clients, or symmetry would halve the work."""

    def product(_: object) -> Outcome:
        A, B = datasets.normal(2, 3000, 3000)
        outcome = only(lambda: A @ B, n * n * d / 3000**3)
        return Outcome(None, outcome.seconds, outcome.facts)

    return Comparison(
        f"calls/pass-{d}",
        f"all gains once, {n:,} × {d} with as many clients",
        lambda: np.split(datasets.clusters(2 * n, d), 2),
        {
            "csubmod": lambda halves: cs.FacilityLocation(halves[0], clients=halves[1]).gains(),
            "as many multiply-adds at NumPy's best rate": product,
        },
        unjudged,
    )


def unjudged(data: Any, first: Any) -> Check:
    """For contenders that do different jobs."""
    return lambda answer: {}


def new_batch(load: Callable[[], Array], old: int = 40_000, new: int = 10) -> Comparison:
    initial = np.arange(old)

    def product(X: Array) -> Outcome:
        """In the faster of its two orders."""
        tries = only(lambda: X[old:] @ X[:old].T), only(lambda: X[:old] @ X[old:].T)
        return min(tries, key=lambda outcome: outcome.seconds)

    contenders = {
        "deduplicate": lambda X: cs.deduplicate(X, 0.9, initial=initial),
        "neighbors": lambda X: cs.neighbors(X[old:], among=X[:old]),
        "farthest_first": lambda X: cs.farthest_first(X, new // 2, initial=initial),
        "product": product,
    }
    return Comparison(
        f"batch/{load.__name__}",
        load.__name__,
        lambda: np.random.default_rng(0).permutation(load())[: old + new],
        contenders,
        unjudged,
    )


COMPARISONS = [
    Comparison(
        "calls/medoids",
        "greedy and `refine`, 100 medoids of the letters; the value is the loss",
        datasets.letters,
        {
            "csubmod": lambda X: refined(medoids(X), 100),
            "greedy alone": lazy(medoids, 100),
            "kmedoids' FasterPAM": partial(peers.faster_pam, k=100),
        },
        scores(lambda X, picks: medoids(X).loss(np.asarray(picks)), 0.05),  # local optima differ
    ),
    Comparison(
        "calls/refine",
        "greedy and `refine`, log-det on parkinsons, k=200",
        datasets.parkinsons,
        {"csubmod": lambda X: refined(narrow(X), 200), "greedy alone": lazy(narrow, 200)},
        values(narrow, 0.05),
    ),
    Comparison(
        "calls/cover",
        "greedy and `refine`, covering scp41 twice; the value is the cost",
        partial(datasets.set_cover, "scp41"),
        {"csubmod": double_cover, "SciPy's exact `milp`": least_double_cover},
        scores(cost_of_cover, 0.05),
    ),
    Comparison(
        "calls/farthest-words",
        "`farthest_first`, words, k=2,000",
        datasets.words,
        {
            "csubmod": partial(cs.farthest_first, k=2000),
            NUMPY: partial(careful.farthest_first, k=2000),
        },
        same_rows,
    ),
    Comparison(
        "calls/farthest-cities",
        "`farthest_first`, 117,454 cities, k=20,000; the value is the radius",
        lambda: datasets.cities()[::2].copy(),
        {"csubmod": partial(cs.farthest_first, k=20_000), "fpsample's k-d line": kd_line},
        scores(covering_radius, 0.02),
    ),
    Comparison(
        "calls/farthest-molecules",
        "`farthest_first`, 70,000 molecules, k=2,000",
        lambda: datasets.molecules()[:70_000],
        {
            "csubmod": partial(cs.farthest_first, k=2000, metric="tanimoto"),
            "RDKit's `MaxMinPicker`": max_min,
        },
        same_rows,
    ),
    Comparison(
        "calls/rerank",
        "`rerank`, 1,000 × 384, k=20",
        search_results,
        {"csubmod": lambda results: cs.rerank(*results, 20), "pyversity's MMR": mmr},
        same_rows,
    ),
    Comparison(
        "calls/deduplicate",
        "`deduplicate`, glosses, at a cosine of 0.9",
        datasets.glosses,
        {"csubmod": duplicates, NUMPY: partial(careful.duplicates, threshold=0.9)},
        same_rows,
    ),
    stream(
        "stream",
        "20 batches of 1,000 × 64",
        lambda: np.split(datasets.activations(20_000, 64), 20),
        k=100,
        limit=60,
    ),
    stream(
        "sparse-stream",
        "10 sparse batches of 1,000 × 25,000",
        lambda: [datasets.sets(1000, 25_000, 100, seed) for seed in range(10)],
        k=1000,
        limit=10,
    ),
    one_pass(30_000, 16),
    one_pass(7000, 384),
    new_batch(datasets.glosses),
    new_batch(datasets.words),
]
