"""Exact and stochastic greedy: beside the peers, in variants, on large data and in all shapes."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from scipy import sparse

import csubmod as cs

from .. import careful_numpy as careful
from .. import datasets, peers
from ..comparison import Build, Comparison, Contender, Outcome, lazy, stochastic, values
from ..datasets import WATER_HORIZON, Array, activations, normal

NUMPY = "careful NumPy"
exemplars = partial(cs.ExemplarClustering, phantom="origin")
sensors = partial(cs.SensorPlacement, undetected=WATER_HORIZON)
narrow, broad = partial(cs.LogDet, bandwidth=0.75), partial(cs.LogDet, bandwidth=3)

# For each name: a title, the data, the objective and k.
JOBS: dict[str, tuple[str, Callable[[], Any], Build, int]] = {
    "letters": ("letters 20,000 × 16, exemplars", datasets.letters, exemplars, 500),
    "sentences": ("sentences 10,003 × 384, cosine", datasets.sentences, cs.FacilityLocation, 500),
    "images": ("images 10,000 × 3,072, exemplars", datasets.images, exemplars, 200),
    "parkinsons": ("parkinsons 5,875 × 22, log-det", datasets.parkinsons, narrow, 200),
    "proteins": ("proteins 45,730 × 9, log-det", datasets.proteins, broad, 1000),
    "water": ("water 12,527 × 3,000 sparse, sensors", datasets.water, sensors, 200),
    "small": ("100 sentences, cosine", lambda: datasets.sentences()[:100], cs.FacilityLocation, 10),
    "features": ("`FeatureBased`, 100,000 × 128", lambda: activations(100_000, 128),
                 cs.FeatureBased, 300),
    "coverage": ("`Coverage`, 500,000 × 100,000 sparse",
                 lambda: datasets.sets(500_000, 100_000, 30), cs.Coverage, 2000),
    "probabilistic": ("`ProbabilisticCoverage`, 50,000 × 256", lambda: activations(50_000, 256)**6,
                      cs.ProbabilisticCoverage, 200),
    "cut": ("`GraphCut`, 10,003 × 10,003 given",
            lambda: np.maximum(careful.cosine_matrix(datasets.sentences()), 0), cs.GraphCut, 1000),
    "modular": ("`Modular`, 1,000,000", lambda: normal(1_000_000, dtype=np.float64),
                cs.Modular, 1000),
    "sum": ("sentences, cosine + `Modular`", datasets.sentences,
            lambda X: cs.FacilityLocation(X) + cs.Modular(quality(X)), 500),
}  # fmt: skip
Rivals = dict[str, Callable[[Any, int], Any]]  # each from the data and k to the picks


def quality(X: Array) -> Array:
    return np.random.default_rng(0).random(len(X))


def on_matrix(matrix: Callable[[Array], Array], by_column: Callable[[Array], Array]) -> Rivals:
    return {
        NUMPY: lambda X, k: careful.facility_location(matrix(X), k),
        "apricot": lambda X, k: peers.apricot_facility(matrix(X), k),
        "submodlib": lambda X, k: peers.submodlib_facility(by_column(X), k),
    }


_COSINE = on_matrix(careful.cosine_matrix, careful.cosine_matrix)
_EXEMPLARS = on_matrix(careful.exemplar_matrix, partial(careful.exemplar_matrix, by_column=True))
RIVALS: dict[str, Rivals] = {
    "letters": _EXEMPLARS,
    "sentences": _COSINE,
    "images": _EXEMPLARS,
    "parkinsons": {
        NUMPY: partial(careful.log_det, bandwidth=0.75),
        "submodlib": lambda X, k: peers.submodlib(
            "LogDeterminantFunction", k, len(X), "dense", 1, sijs=careful.rbf_matrix(X, 0.75)
        ),
    },
    "proteins": {NUMPY: partial(careful.log_det, bandwidth=3)},  # submodlib would need 17 GB
    "water": {
        NUMPY: partial(careful.sensors, horizon=WATER_HORIZON),
        "apricot": lambda T, k: peers.apricot_facility(careful.saved_minutes(T, WATER_HORIZON), k),
    },
    # apricot compiles for over a second in every call.
    "small": {NUMPY: _COSINE[NUMPY], "submodlib": _COSINE["submodlib"]},
    "features": {
        NUMPY: careful.square_roots,
        "apricot": lambda X, k: peers.apricot("FeatureBasedSelection", X.astype(float), k),
        "submodlib": peers.submodlib_features,
    },
    "coverage": {
        NUMPY: careful.set_cover,
        "apricot": partial(peers.apricot, "MaxCoverageSelection"),
        "submodlib": peers.submodlib_cover,
    },
    "probabilistic": {
        NUMPY: careful.probabilistic_cover,
        "submodlib": lambda P, k: peers.submodlib(
            "ProbabilisticSetCoverFunction", k, len(P), P.tolist(), P.shape[1]
        ),
    },
    "cut": {
        NUMPY: partial(careful.graph_cut, redundancy=0.5),
        "apricot": partial(peers.apricot, "GraphCutSelection", metric="precomputed", alpha=2),
        "submodlib": lambda S, k: peers.submodlib(
            "GraphCutFunction", k, len(S), "dense", 0.5, separate_rep=False, ggsijs=S
        ),
    },
    "modular": {NUMPY: careful.modular},
    "sum": {NUMPY: lambda X, k: careful.facility_location(careful.cosine_matrix(X), k, quality(X))},
}


def beside_rivals(name: str) -> Comparison:
    title, load, build, k = JOBS[name]
    rivals = {rival: lambda data, run=run: run(data, k) for rival, run in RIVALS[name].items()}
    contenders = {"csubmod": lazy(build, k), **rivals}
    limit = 15 if name == "coverage" else None  # where apricot needs minutes
    return Comparison(f"exact/{name}", f"{title}, k={k:,}", load, contenders, values(build), limit)


def certified(build: Build, k: int) -> Contender:
    def run(data: Any) -> Outcome:
        f = build(data)
        picked = cs.lazy_greedy(f, k)
        share = picked.value / cs.upper_bound(f, k, picked)
        return Outcome(picked, facts={"certificate": math.floor(1000 * share) / 1000})

    return run


def without_screen(build: Build, k: int) -> Contender:
    def run(X: Array) -> cs.Selection:
        with mock.patch("csubmod.objectives._shortcuts._LEAST_SECONDS", math.inf):
            return cs.lazy_greedy(build(X), k)

    return run


def variants(name: str, title: str, load: Callable[[], Any], build: Build, k: int) -> Comparison:
    contenders = {
        "csubmod": lazy(build, k),
        "one thread": lazy(build, k, threads=1),
        "stochastic": stochastic(build, k),
        "with upper_bound": certified(build, k),
    }
    if name in ("sentences", "images"):
        contenders["without the screen"] = without_screen(build, k)
    return Comparison(f"variants/{name}", title, load, contenders, values(build, 0.2))


def _positive_parts() -> Array:
    return np.maximum(datasets.sentences(), 0)


VARIANTS = [
    *(variants(name, name, *JOBS[name][1:]) for name in list(JOBS)[:6]),
    variants(
        "scp51", "scp51, `Coverage`, k=20", lambda: datasets.set_cover("scp51")[0], cs.Coverage, 20
    ),
    variants(
        "features",
        "sentences' positive parts, `FeatureBased`, k=100",
        _positive_parts,
        cs.FeatureBased,
        100,
    ),
]


def _sampled(X: Array) -> cs.Objective:
    return cs.FacilityLocation(X, clients=X[:10_000], memory=2**30)


def large(
    name: str, title: str, load: Callable[[], Any], build: Build, run: Contender
) -> Comparison:
    return Comparison(f"large/{name}", title, load, {"csubmod": run}, values(build))


LARGE = [
    large("clients", "1,000,000 × 64 normal, 10,000 clients, k=1,000, stochastic with ε=0.1",
          partial(normal, 1_000_000, 64), _sampled, stochastic(_sampled, 1000)),
    large("water", "ten water networks side by side, k=200",
          lambda: sparse.block_diag([datasets.water()] * 10, "csr"), sensors, lazy(sensors, 200)),
    Comparison(
        "large/log-det",
        'log-det by `"rbf"`, 2,000 of the words',
        datasets.words,
        {
            "csubmod": lazy(cs.LogDet, 2000),
            "with a `memory` of 128 MiB": lazy(partial(cs.LogDet, memory=128 * 2**20), 2000),
        },
        values(cs.LogDet, 0),
    ),
]  # fmt: skip


def linear_log_det(load: Callable[[], Array]) -> Comparison:
    build = partial(cs.LogDet, kernel="cosine")

    def judge(X: Array, first: cs.Selection) -> Callable[[Any], dict[str, float]]:
        f = build(X)
        chance = cs.random_selection(f, len(first), rng=0).value

        def check(picks: Any) -> dict[str, float]:
            rows = X[np.asarray(picks)].astype(float)  # which have unit length
            value = np.linalg.slogdet(np.eye(X.shape[1]) + rows.T @ rows)[1] / 2
            lead = (value - chance) / (first.value - chance)
            assert 0.9 < lead < 1.01, f"a lead of {lead:.1%}"
            return {"value": value, "lead": lead}

        return check

    contenders = {
        "csubmod": lambda X: cs.lazy_greedy(build(X), len(X) // 10),
        NUMPY: lambda X: careful.cosine_log_det(X, len(X) // 10),
        "stochastic": lambda X: cs.stochastic_greedy(build(X), len(X) // 10, epsilon=0.01, rng=0),
        "stochastic NumPy": lambda X: careful.stochastic_cosine_log_det(X, len(X) // 10, 0.01),
    }
    return Comparison(f"log-det/{load.__name__}", load.__name__, load, contenders, judge)


def shape(n: int, d: int, k: int, objective: str, dtype: type) -> Comparison:
    """One cell of the table that looks for cliffs, on generated clusters."""
    width = math.sqrt(d)
    build, rival = {
        "cosine": (cs.FacilityLocation, _COSINE[NUMPY]),
        "exemplars": (exemplars, _EXEMPLARS[NUMPY]),
        "rbf": (
            partial(cs.FacilityLocation, metric="rbf", bandwidth=width),
            lambda X, k: careful.facility_location(careful.rbf_matrix(X, width), k),
        ),
        "log-det": (partial(cs.LogDet, bandwidth=width), partial(careful.log_det, bandwidth=width)),
    }[objective]
    return Comparison(
        f"shapes/{objective}/{n}x{d}-k{k}/{dtype.__name__}",
        f"{n:,} × {d:,}, k={k:,}",
        partial(datasets.clusters, n, d, dtype),
        {"csubmod": lazy(build, k), NUMPY: partial(rival, k=k)},
        values(build, 0.02),
        is_brief=True,
    )


_SHAPES = [  # n, d, k
    *((3000, d, 100) for d in (2, 32, 512, 3072)),
    *((3000, 32, k) for k in (1, 10, 1000)),
    (3000, 512, 10),
    *((n, 32, 20) for n in (30, 8000)),
]
COMPARISONS = [
    *map(beside_rivals, JOBS),
    *VARIANTS,
    *LARGE,
    *map(linear_log_det, (datasets.words, datasets.glosses, datasets.sketches)),
    *(
        shape(*size, objective, dtype)
        for size in _SHAPES
        for objective in ("cosine", "exemplars", "rbf", "log-det")
        for dtype in (np.float32, np.float64)
    ),
]
