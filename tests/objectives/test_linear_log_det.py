"""Log-det with a linear kernel, against the definition in exact integer arithmetic."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

import csubmod as cs

from ..cases import assert_same, clustered
from .test_strategies import peak_of


class Exact:
    """det A and its adjugate, for A = I + P'P / sigma^2, with every number scaled to an integer."""

    def __init__(self, X, sigma):
        entries = [Fraction(x) / Fraction(sigma) for x in X.astype(float).ravel().tolist()]
        unit = math.lcm(*(x.denominator for x in entries))
        self.rows = np.array([int(x * unit) for x in entries], object).reshape(X.shape)
        self.det, self.adjugate = unit ** (2 * X.shape[1]), np.eye(X.shape[1], dtype=object)
        self.adjugate *= self.det // unit**2

    def gains(self):
        forms = ((self.rows @ self.adjugate) * self.rows).sum(axis=1)
        return np.log1p([form / self.det for form in forms]) / 2

    def add(self, item):
        u = self.adjugate @ self.rows[item]
        det = self.det + u @ self.rows[item]
        self.det, self.adjugate = det, (self.adjugate * det - np.outer(u, u)) // self.det


def hard(name, n=90, d=7):
    rng = np.random.default_rng(3)
    X = rng.standard_normal((n, d))
    return {
        "normal": X,
        "rows": X * 10.0 ** rng.uniform(-5, 5, (n, 1)),
        "columns": X * np.logspace(-5, 3, d),
        "offset": X + 1000,
        "low rank": rng.integers(-9, 9, (n, 2)) @ rng.integers(-9, 9, (2, d)) / 8,
        "nearly low rank": X[:, :2] @ X[:2] + 1e-5 * X,
        "copies": X[np.arange(n) % 4] * (np.arange(n) % 11 > 0)[:, None],
    }[name]


HARD = ["normal", "rows", "columns", "offset", "low rank", "nearly low rank", "copies"]


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("sigma", [2.0**12, 1.0, 2.0**-9, 2.0**-23])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_each_pick_is_within_a_thousandth_of_the_best_gain(name, sigma, dtype):
    X = hard(name).astype(dtype)
    picked, truth = cs.lazy_greedy(cs.LogDet(X, kernel="dot", sigma=sigma), 70), Exact(X, sigma)
    for step, (item, gain) in enumerate(zip(picked, picked.gains, strict=True)):
        gains = truth.gains()
        assert gain == pytest.approx(gains[item], rel=2e-4, abs=0)
        assert gains[item] >= 0.999 * np.delete(gains, picked.indices[:step]).max()
        truth.add(item)


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize(("dtype", "sigma"), [("f4", 4.0), ("f8", 2.0**-8), ("f8", 2.0**-22)])
def test_gains_after_picks_in_any_order(name, dtype, sigma):
    X = hard(name, 30, 18).astype(dtype)
    run, truth = cs.LogDet(X, kernel="dot", sigma=sigma).start(), Exact(X, sigma)
    for item in range(14):
        run.add(item)
        truth.add(item)
        later = np.arange(item + 1, 30)
        np.testing.assert_allclose(run.gains(later), truth.gains()[later], rtol=5e-4)


def by_qr(rows, given):
    R = np.linalg.qr(np.vstack([np.eye(rows.shape[1]), rows[given]]), "r")
    return np.log1p(np.square(np.linalg.solve(R.T, rows.T)).sum(axis=0)) / 2


@pytest.mark.parametrize(
    ("d", "dtype", "sigma"),
    [
        (1, "f8", 1),
        (33, "f2", 1),
        (101, "f4", 0.2),
        (130, "f8", 1e-6),
        (203, "f4", 1),
        (64, "i1", 1),
    ],
)
def test_stages(d, dtype, sigma, simd):
    X, quality = (3 * clustered(900, d, float)).astype(dtype), np.linspace(0.5, 2, 900)
    f, k = cs.LogDet(X, kernel="cosine", sigma=sigma, quality=quality), min(2 * d + 40, 300)
    picked = cs.lazy_greedy(f, k, threads=1)
    assert_same(cs.lazy_greedy(f, k, threads=3, batch_size=70), picked)
    assert_same(cs.greedy(f, k), picked)
    assert f.value(picked) == picked.value

    rows = X.astype(float)
    rows *= (quality / sigma / np.linalg.norm(rows, axis=1))[:, None]
    for step in (1, d // 2, d // 2 + 17, d, k - 1):
        given = picked.indices[:step]
        expected = by_qr(rows, given)
        expected[given] = 0
        np.testing.assert_allclose(f.gains(given=given), expected, rtol=1e-4)
        assert picked.gains[step] == pytest.approx(expected.max(), rel=1e-4)


@pytest.mark.parametrize("offset", [0, 300])
def test_float32_far_above_d(offset):
    X = (clustered(30_000, 12, float) + offset).astype(np.float32)
    f = cs.LogDet(X, kernel="cosine", sigma=0.1)
    picked, rows = cs.lazy_greedy(f, 20_000), X / np.linalg.norm(X.astype(float), axis=1)[:, None]
    for step in (10, 1000, 19_999):
        gains = np.delete(by_qr(10 * rows, picked.indices[:step]), picked.indices[:step])
        assert picked.gains[step] == pytest.approx(gains.max(), rel=1e-4)
    assert picked.value <= cs.upper_bound(f, 20_000, picked) <= 1.001 * picked.value


@pytest.mark.parametrize(
    "run",
    [
        lambda f: cs.lazy_greedy(f, 3000, initial=range(500)),
        lambda f: cs.lazy_greedy(f, costs=np.ones(f.n), budget=3000),
        lambda f: cs.stochastic_greedy(f, 3000, groups=np.arange(f.n) % 3, quotas=1000),
        lambda f: cs.threshold_greedy(f, 3000),
        lambda f: cs.select(f, 0.5),
        lambda f: f.gains(given=range(3000)),
    ],
)
def test_memory_does_not_grow_with_k(run):
    f = cs.LogDet(clustered(6000, 10, np.float32), kernel="dot")
    assert peak_of(lambda: run(f)) < 2 << 20  # n k numbers would be 72 MB


def test_mutual_information_shares_it():
    X = clustered(3000, 6, float)
    f, picked = cs.MutualInformation(X[9:], X[:9], kernel="dot"), []
    assert peak_of(lambda: picked.extend(cs.lazy_greedy(f, 400))) < 2 << 20
    truth = cs.reference.MutualInformation(X[9:][picked], X[:9], kernel="dot").value(range(400))
    assert f.value(picked) == pytest.approx(truth, rel=1e-9)


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("sigma", [8.0, 2.0**-4])
def test_the_bound_of_a_design_is_above_the_optimum(name, sigma):
    X = hard(name, 11, 3)
    f = cs.LogDet(X, kernel="dot", sigma=sigma)
    best = max(f.value(rows, given=[0]) for rows in itertools.combinations(range(1, 11), 5))
    assert best <= cs.upper_bound(f, 5, cs.lazy_greedy(f, 5, initial=[0]))


@pytest.mark.parametrize("sigma", [1, 0.01, 1e-5])
def test_the_bound_of_a_design_is_tight_at_any_sigma(sigma):
    f = cs.LogDet(clustered(1000, 6, np.float32), kernel="dot", sigma=sigma)
    picked = cs.select(f, 100, initial=range(20))
    assert 0.995 < math.exp(2 * (picked.value - cs.upper_bound(f, 100, picked)) / 6) <= 1
