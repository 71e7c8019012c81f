"""The paper's three applications, and published optima."""

import numpy as np
import pytest

import csubmod as cs

APPLICATIONS = {  # the objective, f, lazy evaluations / n, stochastic (share, evaluations / n)
    "parkinsons": (
        lambda data: cs.LogDet(data.parkinsons(), bandwidth=0.75),
        pytest.approx(41.2, abs=0.06), 7.4, [(0.982, 2.45), (0.974, 1.57), (0.948, 0.62)], 0.60,
    ),
    "images": (
        lambda data: cs.ExemplarClustering(data.images(), phantom="origin"),
        pytest.approx(0.23007, abs=1e-5), 2.2, [(0.984, 1.29), (0.971, 1.04), (0.933, 0.53)], 0.61,
    ),
    "water": (
        lambda data: cs.SensorPlacement(data.water(), undetected=data.WATER_HORIZON),
        pytest.approx(1778.238, abs=1e-3), 2.3, [(0.966, 1.16), (0.950, 0.99), (0.912, 0.52)], 0.66,
    ),
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("name", APPLICATIONS)
def test_the_papers_applications(name, data):
    build, value, evaluations, stochastic, random = APPLICATIONS[name]
    f = build(data)
    lazy = cs.lazy_greedy(f, 200, batch_size=1)
    assert lazy.value == value
    assert lazy.evaluations / f.n == pytest.approx(evaluations, rel=0.05)
    for epsilon, (share, cost) in zip((0.01, 0.1, 0.5), stochastic, strict=True):
        picked = cs.stochastic_greedy(f, 200, epsilon=epsilon, rng=0, batch_size=1)
        assert picked.value / lazy.value == pytest.approx(share, abs=0.012)
        assert picked.evaluations / f.n == pytest.approx(cost, rel=0.05)
    assert cs.random_selection(f, 200, rng=0).value / lazy.value == pytest.approx(random, abs=0.05)


def test_net3(data):
    f = cs.SensorPlacement.from_table(**data.net3())
    picked = cs.lazy_greedy(f, 5)
    assert f.labels[picked].tolist() == [4, 19, 65, 16, 28]
    assert f.loss(picked) == pytest.approx(8822.1864, abs=1e-4)
    refined = cs.refine(f, picked)
    assert sorted(f.labels[refined]) == [16, 21, 28, 38, 65]
    assert f.loss(refined) == pytest.approx(8655.8064, abs=1e-4)


def test_p_median(data):
    above, below = [], []
    for number in data.P_MEDIAN:
        distances, p, optimum = data.p_median(number)
        f = cs.ExemplarClustering(distances, metric="precomputed")
        picked = cs.lazy_greedy(f, p)
        least_loss = f.loss(picked) - (cs.upper_bound(f, p, picked) - picked.value)
        below.append(1 - least_loss * f.n / optimum)
        above.append(f.loss(cs.refine(f, picked)) * f.n / optimum - 1)
    assert min(below) >= 0 and np.mean(below) < 0.005
    assert min(above) > -1e-12 and np.mean(above) < 0.005


def test_set_covers(data):
    above = []
    for name in data.SET_COVER:
        M, costs, optimum = data.set_cover(name)
        f, target = cs.Coverage(M), M.shape[1]
        refined = cs.refine(f, cs.lazy_greedy(f, costs=costs, target=target), target=target)
        assert M[refined.indices].sum(axis=0).min() >= 1
        above.append(costs[refined].sum() / optimum - 1)
    assert min(above) >= 0 and np.mean(above) < 0.02


@pytest.mark.parametrize(("name", "k"), [("scp51", 20), ("scp41", 5), ("scpb1", 12)])
def test_coverage_is_bounded_as_tightly_as_facility_location(name, k, data):
    M = data.set_cover(name)[0]
    coverage, facility = cs.Coverage(M), cs.FacilityLocation(M, metric="precomputed")
    picked = cs.lazy_greedy(coverage, k)
    assert cs.upper_bound(coverage, k, picked) <= cs.upper_bound(facility, k, picked) * (1 + 1e-9)
