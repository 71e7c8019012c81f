"""Every benchmark: its data, and for each contender the way from that data to f of the picks.

A contender's name starts with the library that it needs. It returns the value, or the value
and a remark. A string in its place says why it cannot run.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import csubmod as cs
from csubmod.streaming import SieveStreaming

from . import careful_numpy as careful
from . import datasets, peers
from .datasets import WATER_HORIZON, Array

Build = Callable[[Any], cs.Objective]
Contender = Callable[[Any], Any]
GIB = 2**30


@dataclass
class Workload:
    title: str
    load: Callable[[], Any]
    contenders: dict[str, Contender | str]  # the first is the one that the others must agree with
    rounds: int | None = None  # by default, as many as --benchmark-max-time allows
    peer_rounds: int = 1
    repeats: int = 1  # calls in one timed round
    agreement: float = 0.006  # apricot's lazy optimizer is up to 0.55% off on duplicates
    large: bool = False


def lazy(build: Build, k: int, **options: Any) -> Contender:
    return lambda data: cs.lazy_greedy(build(data), k, **options).value


def stochastic(build: Build, k: int, **options: Any) -> Contender:
    return lambda data: cs.stochastic_greedy(build(data), k, epsilon=0.1, rng=0, **options).value


def certified(build: Build, k: int) -> Contender:
    def run(data: Any) -> tuple[float, str]:
        f = build(data)
        picked = cs.lazy_greedy(f, k)
        share = picked.value / cs.upper_bound(f, k, picked)
        return picked.value, f"certifies {math.floor(1000 * share) / 10}%"

    return run


def ours(build: Build, k: int) -> dict[str, Contender | str]:
    return {
        "csubmod": lazy(build, k),
        "csubmod, 1 thread": lazy(build, k, threads=1),
        "csubmod, stochastic": stochastic(build, k),
        "csubmod + upper_bound": certified(build, k),
    }


def on_matrix(k: int, cosine: bool = False) -> dict[str, Contender | str]:
    """The rivals on the similarity matrix of cosines, or else of exemplars."""

    def rival(solve: Callable[[Array, int], float], by_column: bool = False) -> Contender:
        if cosine:
            return lambda X: solve(careful.cosine_matrix(X), k)
        return lambda X: solve(careful.exemplar_matrix(X, by_column), k) / len(X)

    return {
        "numpy": rival(careful.facility_location),
        "apricot": rival(peers.apricot_facility),
        "submodlib": rival(peers.submodlib_facility, by_column=True),
    }


def side_by_side(contender: Contender) -> Contender:
    def run(data: Any) -> Any:
        with ThreadPoolExecutor(2) as pool:
            return max(pool.map(contender, [data, data]))

    return run


def medoids(X: Array, k: int, refined: bool) -> float:
    f = cs.ExemplarClustering(X, metric="euclidean")
    picked = cs.lazy_greedy(f, k)
    return f.loss(cs.refine(f, picked) if refined else picked)


def stream(batches: list[Any], k: int) -> tuple[float, str]:
    sieve = SieveStreaming(k, cs.FeatureBased)
    for batch in batches:
        sieve.update(batch)
    return sieve.result().value, f"{len(sieve.result())} picks"


def whole(batches: list[Any]) -> cs.Objective:
    return cs.FeatureBased((sparse.vstack if sparse.issparse(batches[0]) else np.vstack)(batches))


def apricot_stream(batches: list[Any], k: int) -> tuple[float, str]:
    picks = peers.apricot_stream(batches, k)
    return whole(batches).value(picks), f"{len(picks)} picks"


def streamed(title: str, load: Callable[[], list[Any]], k: int) -> Workload:
    contenders: dict[str, Contender | str] = {
        "csubmod": partial(stream, k=k),
        "csubmod, offline lazy greedy": lazy(whole, k),
        "apricot": partial(apricot_stream, k=k),
    }
    return Workload(title, load, contenders, agreement=1)  # different algorithms


def normal(n: int, d: int, dtype: type = np.float32) -> Array:
    return np.random.default_rng(0).standard_normal((n, d), dtype)


def activations(n: int, d: int) -> Array:
    """Not negative, each column from 0 to 1, which is how submodlib would scale it."""
    X = np.maximum(datasets.clusters(n, d), 0)
    return X / X.max(axis=0)


def words(n: int, columns: int, each: int, seed: int = 0) -> sparse.csr_matrix:
    """0/1 rows of about `each` entries, in which some columns are far commoner than others."""
    rng = np.random.default_rng(seed)
    rows = np.repeat(np.arange(n), rng.poisson(each, n) + 1)
    ids = (rng.random(len(rows)) ** 2 * columns).astype(np.int32)
    return sparse.csr_matrix((np.ones(len(rows)), (rows, ids)), (n, columns)).sign()


def quality(X: Array) -> Array:
    return np.random.default_rng(0).random(len(X))


exemplars = partial(cs.ExemplarClustering, phantom="origin")
sensors = partial(cs.SensorPlacement, undetected=WATER_HORIZON)
narrow, broad = partial(cs.LogDet, bandwidth=0.75), partial(cs.LogDet, bandwidth=3)
limited = partial(cs.FacilityLocation, memory=GIB)


def sampled(X: Array) -> cs.Objective:
    return limited(X, clients=X[:10_000])


WORKLOADS = {
    "letters": Workload(
        "letters 20,000 x 16, exemplars, k=500",
        datasets.letters,
        {
            **ours(exemplars, 500),
            "csubmod, two 1-thread calls at once": side_by_side(lazy(exemplars, 500, threads=1)),
            **on_matrix(500),
        },
    ),
    "sentences": Workload(
        "sentences 10,003 x 384, cosine, k=500",
        datasets.sentences,
        {**ours(cs.FacilityLocation, 500), **on_matrix(500, cosine=True)},
    ),
    "images": Workload(
        "images 10,000 x 3,072, exemplars, k=200",
        datasets.images,
        {**ours(exemplars, 200), **on_matrix(200)},
    ),
    "parkinsons": Workload(
        "parkinsons 5,875 x 22, log-det, k=200",
        datasets.parkinsons,
        {
            **ours(narrow, 200),
            "numpy": lambda X: careful.log_det(X, 200, 0.75),
            "submodlib": lambda X: peers.submodlib(
                "LogDeterminantFunction", 200, len(X), "dense", 1, sijs=careful.rbf_matrix(X, 0.75)
            ) / 2,
        },
    ),
    "proteins": Workload(
        "proteins 45,730 x 9, log-det, k=1000",
        datasets.proteins,
        {
            **ours(broad, 1000),
            "numpy": lambda X: careful.log_det(X, 1000, 3),
            "submodlib": "it needs a 17 GB matrix",
        },
    ),
    "water": Workload(
        "water 12,527 x 3,000 sparse, sensors, k=200",
        datasets.water,
        {
            **ours(sensors, 200),
            "numpy": lambda T: careful.sensors(T, 200, WATER_HORIZON),
            "apricot": lambda T: peers.apricot_facility(
                careful.saved_minutes(T, WATER_HORIZON), 200
            ) / T.shape[1],
        },
        peer_rounds=2,
    ),
    "small": Workload(
        "100 sentences, cosine, k=10",
        lambda: datasets.sentences()[:100].copy(),
        {
            "csubmod": lazy(cs.FacilityLocation, 10),
            "csubmod + upper_bound": certified(cs.FacilityLocation, 10),
            "csubmod.reference": lambda X: cs.reference.lazy_greedy(
                cs.reference.FacilityLocation(X), 10
            ).value,
            **on_matrix(10, cosine=True),
            "apricot": "it compiles for over a second in every call",
        },
        peer_rounds=10,
        repeats=20,
    ),
    "features": Workload(
        "FeatureBased, 100,000 x 128, k=300",
        lambda: activations(100_000, 128),
        {
            "csubmod": lazy(cs.FeatureBased, 300),
            "numpy": lambda X: careful.square_roots(X, 300),
            "apricot": lambda X: peers.apricot("FeatureBasedSelection", X.astype(float), 300),
            "submodlib": lambda X: peers.submodlib_features(X, 300),
        },
    ),
    "coverage": Workload(
        "Coverage, 500,000 x 100,000 sparse, k=2000",
        lambda: words(500_000, 100_000, 30),
        {
            "csubmod": lazy(cs.Coverage, 2000),
            "numpy": lambda X: careful.set_cover(X, 2000),
            "apricot": lambda X: peers.apricot("MaxCoverageSelection", X, 2000),
            "submodlib": lambda X: peers.submodlib_cover(X, 2000),
        },
    ),
    "probabilistic": Workload(
        "ProbabilisticCoverage, 50,000 x 256, k=200",
        lambda: activations(50_000, 256) ** 6,
        {
            "csubmod": lazy(cs.ProbabilisticCoverage, 200),
            "numpy": lambda P: careful.probabilistic_cover(P, 200),
            "submodlib": lambda P: peers.submodlib(
                "ProbabilisticSetCoverFunction", 200, len(P), P.tolist(), P.shape[1]
            ),
        },
    ),
    "cut": Workload(
        "GraphCut, 10,003 x 10,003 given, k=1000",
        lambda: np.maximum(careful.cosine_matrix(datasets.sentences()), 0),
        {
            "csubmod": lazy(cs.GraphCut, 1000),
            "numpy": lambda S: careful.graph_cut(S, 1000, 0.5),
            "apricot": lambda S: peers.apricot(
                "GraphCutSelection", S, 1000, metric="precomputed", alpha=2
            ) / 2,
            "submodlib": lambda S: peers.submodlib(
                "GraphCutFunction", 1000, len(S), "dense", 0.5, separate_rep=False, ggsijs=S
            ),
        },
    ),
    "modular": Workload(
        "Modular, 1,000,000, k=1000",
        lambda: normal(1_000_000, 1, np.float64).ravel(),
        {"csubmod": lazy(cs.Modular, 1000), "numpy": lambda scores: careful.modular(scores, 1000)},
    ),
    "sum": Workload(
        "sentences, cosine + Modular, k=500",
        datasets.sentences,
        {
            "csubmod": lazy(lambda X: cs.FacilityLocation(X) + cs.Modular(quality(X)), 500),
            "numpy": lambda X: careful.facility_location(careful.cosine_matrix(X), 500, quality(X)),
        },
    ),
    "medoids": Workload(
        "letters, k-medoids (the value is the loss), k=100",
        datasets.letters,
        {
            "csubmod, greedy + refine": partial(medoids, k=100, refined=True),
            "csubmod, greedy alone": partial(medoids, k=100, refined=False),
            "kmedoids": lambda X: peers.faster_pam(X, 100),
        },
        peer_rounds=2,
        agreement=0.05,  # different local optima
    ),
    "stream": streamed(
        "stream of 20 batches of 1,000 x 64, FeatureBased, k=100",
        lambda: np.split(activations(20_000, 64), 20),
        100,
    ),
    "sparse-stream": streamed(
        "stream of 10 sparse batches of 1,000 x 25,000, FeatureBased, k=1000",
        lambda: [words(1000, 25_000, 100, seed) for seed in range(10)],
        1000,
    ),
}  # fmt: skip

LARGE: dict[str, tuple[str, Callable[[], Any], dict[str, Contender | str]]] = {
    "exact-100k": (
        "100,000 x 25 normal, cosine, k=1000, memory=2**30",
        lambda: normal(100_000, 25),
        {"csubmod": lazy(limited, 1000), "csubmod, 1 thread": lazy(limited, 1000, threads=1)},
    ),
    **{
        f"clients-{n}": (
            f"{n:,} x 64 normal, 10,000 clients, k=1000, stochastic, memory=2**30",
            partial(normal, n, 64),
            {
                "csubmod": stochastic(sampled, 1000),
                "csubmod, 1 thread": stochastic(sampled, 1000, threads=1),
            },
        )
        for n in (100_000, 1_000_000)
    },
    **{
        f"log-det-{n}": (
            f"{n:,} x 9 normal, log-det, k=200",
            partial(normal, n, 9, np.float64),
            {"csubmod": lazy(broad, 200)},
        )
        for n in (50_000, 500_000)
    },
    "water-x10": (
        "ten water networks side by side, k=200",
        lambda: sparse.block_diag([datasets.water()] * 10, "csr"),
        {"csubmod": lazy(sensors, 200)},
    ),
    "images-50k": (
        "images 50,000 x 3,072, exemplars, k=200",
        lambda: datasets.images(50_000),
        {
            "csubmod": lazy(exemplars, 200),
            "csubmod, stochastic": stochastic(exemplars, 200),
            "csubmod, 2 GiB": lazy(partial(exemplars, memory=2 * GIB), 200),
            "csubmod, stochastic, 2 GiB": stochastic(partial(exemplars, memory=2 * GIB), 200),
        },
    ),
}
for _name, _parts in LARGE.items():
    WORKLOADS[_name] = Workload(*_parts, rounds=1 if _name.endswith("0k") else 2, large=True)
