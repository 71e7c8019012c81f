"""Every objective, buildable from either `csubmod` or `csubmod.reference` on the same data."""

import os

import numpy as np
from scipy import sparse

import csubmod as cs
from csubmod._core.runtime.job import simd_level, simd_levels

# Each of these differs from another level only in its products of bytes: see test_host.py.
FUSED_LEVELS = {"avxvnni": "avx2", "dotprod": "baseline"}
FLOAT_LEVELS = [level for level in simd_levels() if level not in FUSED_LEVELS]
SIMD_LEVELS = [simd_level()] if os.environ.get("CSUBMOD_SIMD") else FLOAT_LEVELS


class Draw:
    def __init__(self, n, d, dtype, seed):
        rng = np.random.default_rng(seed)
        m = n + 6

        def thinned(values):
            return sparse.csr_array((values * (rng.random(values.shape) < 0.3)).astype(dtype))

        self.n = n
        self.X = rng.normal(size=(n, d)).astype(dtype)
        self.Y = rng.normal(size=(m, d)).astype(dtype)
        self.S = rng.normal(size=(n, m)).astype(dtype)
        self.P = rng.random((n, m)).astype(dtype)
        self.G = rng.random((n, n)).astype(dtype)
        self.T = np.where(self.P < 0.3, self.P * 20, np.inf).astype(dtype)
        self.sparse_X, self.sparse_Y = thinned(self.X), thinned(self.Y)
        self.sparse_S, self.sparse_P, self.sparse_G = map(thinned, (self.S, self.P, self.G))
        self.K = self.X.astype(float) @ self.X.astype(float).T
        self.w, self.q = rng.random(m), rng.random(n) + 0.5
        self.floor, self.cap = rng.uniform(-0.5, 0.3, m), rng.uniform(0.2, 1, m)
        self.y, self.listed = rng.choice(list("abc"), n), rng.integers(-1, n, (m, 4))


def laplacian(A, B):
    return np.exp(-np.abs(A[:, None] - B[None]).sum(axis=2) / A.shape[1])


def squared_time(times, scenarios):
    return times**2 + scenarios % 3


CASES = {
    "cosine": lambda L, a: L.FacilityLocation(a.X),
    "dot": lambda L, a: L.FacilityLocation(a.X, metric="dot", clients=a.Y, weights=a.w),
    "rbf": lambda L, a: L.FacilityLocation(a.X, metric="rbf"),
    "floor-cap": lambda L, a: L.FacilityLocation(a.X, clients=a.Y, floor=a.floor, cap=a.cap),
    "dot-floor": lambda L, a: L.FacilityLocation(a.X, metric="dot", floor=-1, cap=2),
    "neighbors": lambda L, a: L.FacilityLocation(a.X, metric="dot", clients=a.Y, n_neighbors=4),
    "similarities": lambda L, a: L.FacilityLocation(a.S, metric="precomputed", floor=-1),
    "stored-neighbors": lambda L, a: L.FacilityLocation(
        a.S, metric="precomputed", n_neighbors=3, floor=-1
    ),
    "sparse-similarities": lambda L, a: L.FacilityLocation(
        a.sparse_S, metric="precomputed", weights=a.w
    ),
    "sparse-negative-floor": lambda L, a: L.FacilityLocation(
        a.sparse_S, metric="precomputed", floor=a.floor
    ),
    "sparse-cosine": lambda L, a: L.FacilityLocation(a.sparse_X),
    "sparse-dot": lambda L, a: L.FacilityLocation(a.sparse_X, metric="dot", clients=a.Y, floor=-1),
    "sparse-neighbors": lambda L, a: L.FacilityLocation(
        a.sparse_X, metric="dot", clients=a.sparse_Y, n_neighbors=3
    ),
    "classes": lambda L, a: L.FacilityLocation(a.X, metric="rbf", within=a.y, weights=a.q),
    "classes-sparse": lambda L, a: L.FacilityLocation(
        a.sparse_G, metric="precomputed", within=a.y, floor=-a.q
    ),
    "classes-neighbors": lambda L, a: L.FacilityLocation(
        a.X, metric="dot", within=a.y, n_neighbors=3
    ),
    "classes-exemplars": lambda L, a: L.ExemplarClustering(a.X, within=a.y, weights=a.q),
    "classes-distances": lambda L, a: L.ExemplarClustering(a.G, metric="precomputed", within=a.y),
    "lists": lambda L, a: L.FacilityLocation.from_neighbors(
        a.listed, a.Y[:, :1] * np.arange(1, 5, dtype=a.Y.dtype), n=a.n, floor=a.floor, cap=a.cap
    ),
    "tanimoto": lambda L, a: L.FacilityLocation(
        a.X > 0, metric="tanimoto", clients=a.sparse_Y != 0
    ),
    "tanimoto-exemplars": lambda L, a: L.ExemplarClustering(a.sparse_P > 0, metric="tanimoto"),
    "tanimoto-logdet": lambda L, a: L.LogDet(a.sparse_X != 0, kernel="tanimoto"),
    "cosine-exemplars": lambda L, a: L.ExemplarClustering(a.X, metric="cosine", within=a.y),
    "cosine-phantom": lambda L, a: L.ExemplarClustering(a.X, metric="cosine", phantom=a.Y[0]),
    "cut-features": lambda L, a: L.GraphCut.from_features(a.X),
    "cut-sparse-features": lambda L, a: L.GraphCut.from_features(a.sparse_X, redundancy=3),
    "exemplars": lambda L, a: L.ExemplarClustering(a.X),
    "exemplars-origin": lambda L, a: L.ExemplarClustering(a.X, phantom="origin"),
    "euclidean": lambda L, a: L.ExemplarClustering(a.X, metric="euclidean", phantom=a.Y[0]),
    "manhattan": lambda L, a: L.ExemplarClustering(
        a.X, metric="manhattan", clients=a.Y, weights=a.w
    ),
    "distances": lambda L, a: L.ExemplarClustering(a.P, metric="precomputed"),
    "logdet": lambda L, a: L.LogDet(a.X),
    "logdet-cosine": lambda L, a: L.LogDet(a.X, kernel="cosine", sigma=0.5, quality=a.q),
    "logdet-dot": lambda L, a: L.LogDet(a.X, kernel="dot", sigma=2),
    "logdet-sharp": lambda L, a: L.LogDet(a.X, bandwidth=1.5, sigma=0.01),
    "logdet-matrix": lambda L, a: L.LogDet(a.K, kernel="precomputed", quality=a.q),
    "logdet-callable": lambda L, a: L.LogDet(a.X, kernel=laplacian),
    "sensors": lambda L, a: L.SensorPlacement(a.T, undetected=10),
    "sensors-sparse": lambda L, a: L.SensorPlacement(
        a.sparse_P, undetected=4 + a.w, probabilities=a.w / a.w.sum(), penalty=squared_time
    ),
    "sqrt": lambda L, a: L.FeatureBased(a.P),
    "log1p": lambda L, a: L.FeatureBased(a.P * 9, concave="log1p", weights=a.w),
    "saturate": lambda L, a: L.FeatureBased(a.sparse_P, concave="saturate"),
    "sqrt-sparse": lambda L, a: L.FeatureBased(a.sparse_P, weights=a.w),
    "coverage": lambda L, a: L.Coverage(a.P, threshold=a.w * 6),
    "set-cover": lambda L, a: L.Coverage(a.sparse_P > 0, weights=a.w),
    "chance": lambda L, a: L.ProbabilisticCoverage(a.P / 4),
    "chance-sparse": lambda L, a: L.ProbabilisticCoverage(a.sparse_P, weights=a.w),
    "cut": lambda L, a: L.GraphCut(a.G + a.G.T),
    "cut-sparse": lambda L, a: L.GraphCut(a.sparse_G, redundancy=2),
    "modular": lambda L, a: L.Modular(a.q - 1),
    "function": lambda L, a: L.SetFunction(lambda A: 5 + a.q[A].sum() ** 0.5, a.n, monotone=True),
    "sum": lambda L, a: 2 * L.FacilityLocation(a.X) + L.Modular(a.q) * 0.5 + L.LogDet(a.X),
}


def twins(name, n=37, d=9, dtype=np.float64, seed=0):
    """The compiled objective and its reference."""
    draw = Draw(n, d, dtype, seed)
    return CASES[name](cs, draw), CASES[name](cs.reference, draw)


def clustered(n, d, dtype):
    rng = np.random.default_rng(n)
    X = rng.normal(size=(30, d))[rng.integers(30, size=n)] + 0.5 * rng.normal(size=(n, d))
    X[n // 2 : n // 2 + 20] = X[:20]
    return X.astype(dtype)


def decoys(n, k, seed):
    """Rows in [0, 1] on which few sets of k are good, and the best single rows make a bad one.

    Each row lies near one of k axes. The first axis has all rows but k - 1, and the longest.
    """
    rng = np.random.default_rng(seed)
    axes = rng.permutation(np.maximum(np.arange(n) - (n - k), 0))
    lengths = rng.uniform(0.89, 0.94, n) + 0.05 * (axes == 0)
    return np.eye(k)[axes] * lengths[:, None] + 1e-3 * rng.random((n, k))


ON_DECOYS = {
    "facility": lambda L, X: L.FacilityLocation(X, metric="dot", clients=np.eye(X.shape[1])),
    "exemplars": lambda L, X: L.ExemplarClustering(X, clients=np.eye(X.shape[1]), phantom="origin"),
    "logdet": lambda L, X: L.LogDet(X, kernel="cosine", sigma=0.01),
    "sensors": lambda L, X: L.SensorPlacement(1 - X, undetected=1),
    "coverage": lambda L, X: L.Coverage(X),
}


def lead(f, picks, best):
    """What `picks` gain over as many random ones, as a share of what `best` gain."""
    chance = np.mean([cs.random_selection(f, len(best), rng=seed).value for seed in range(5)])
    return (f.value(picks) - chance) / (f.value(best) - chance)


def tolerance(dtype):
    return 2e-5 if np.dtype(dtype).itemsize <= 4 else 1e-10


def assert_greedy(truth, selection, tol, initial=()):
    """Each pick is the best under `truth` up to rounding, and its gain is right."""
    chosen = list(initial)
    slack = tol * max(np.abs(truth.gains()).max(), 1e-300)
    for pick, gain in zip(selection.indices, selection.gains, strict=True):
        assert pick not in chosen
        gains = truth.gains(given=chosen)
        gains[chosen] = -np.inf
        assert gains[pick] >= gains.max() - slack
        assert abs(gain - gains[pick]) <= slack
        chosen.append(pick)
    assert abs(selection.value - truth.value(chosen)) <= slack * max(len(chosen), 1)


def assert_same(one, other):
    """The same picks with the same gains, to the last bit."""
    np.testing.assert_array_equal(one.indices, other.indices)
    np.testing.assert_array_equal(one.gains, other.gains)
    assert one.value == other.value


def is_in_greedy_order(f, picks):
    """Whether the true gains of the picks never rise, as exact greedy's never do.

    Picks from neighbour lists are out of that order here and there, which tells the two apart.
    """
    run, last = f.start(), np.inf
    for pick in picks:
        gain = run.gains([pick])[0]
        if gain > last + 1e-3 * abs(gain):
            return False
        run.add(pick)
        last = gain
    return True


def at_levels(names, *everywhere):
    """Pairs of a name and a SIMD level: all names at the fastest level, and these few at each."""
    levels = SIMD_LEVELS
    return [(n, level) for n in names for level in (levels if n in everywhere else levels[-1:])]
