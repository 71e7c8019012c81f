import itertools
import pickle
from functools import partial

import numpy as np
import pytest
from scipy import sparse

import csubmod as cs
from csubmod.streaming import SieveStreaming

from ..cases import ON_DECOYS, decoys, lead

X = np.random.default_rng(0).random((2300, 12)) ** 4
OBJECTIVES = [
    cs.FeatureBased,
    partial(cs.Coverage, threshold=3),
    cs.ProbabilisticCoverage,
    partial(cs.LogDet, bandwidth=1),
    partial(cs.FacilityLocation, clients=X[:50]),
    partial(cs.ExemplarClustering, clients=X[:50], phantom="origin"),
    partial(cs.SensorPlacement, undetected=1),
]


def streamed(k, objective, rows, size, **options):
    stream = SieveStreaming(k, objective, **options)
    for start in range(0, rows.shape[0], size):
        stream.update(rows[start : start + size])
    return stream


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", range(3))
def test_the_guarantee_by_brute_force(objective, seed, monkeypatch):
    monkeypatch.setattr("csubmod.streaming._LEAST_BLOCK", 3)
    rows = X[12 * seed : 12 * seed + 12] * np.geomspace(0.01, 1, 12)[:: (-1) ** seed, None]
    f = objective(rows)
    optimum = max(map(f.value, itertools.combinations(range(12), 3)))
    stream = streamed(3, objective, rows, 5, epsilon=0.05)
    for result in (stream.result(), stream.result(fill=False)):
        assert len(result) <= 3 and result.value >= 0.45 * optimum
        assert result.value == pytest.approx(f.value(result))


@pytest.mark.parametrize("name", ON_DECOYS)
@pytest.mark.parametrize("order", ["random", "decoys first", "decoys last"])
def test_the_guarantee_where_random_picks_miss_it(name, order, monkeypatch):
    monkeypatch.setattr("csubmod.streaming._LEAST_BLOCK", 3)
    rows, objective = decoys(80, 8, seed=0), partial(ON_DECOYS[name], cs)
    if order != "random":
        rows = rows[np.argsort(rows[:, 0] * (-1 if order == "decoys first" else 1))]
    f = objective(rows)
    chance = np.mean([cs.random_selection(f, 8, rng=seed).value for seed in range(9)])
    sieve = streamed(8, objective, rows, 5, epsilon=0.05).result(fill=False)
    assert chance < 0.45 * f.value(rows.argmax(axis=0)) <= f.value(sieve)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_cuts_pickles_and_peeks_change_nothing(objective):
    expected = streamed(15, objective, X, len(X))
    np.testing.assert_array_equal(expected.rows, X[expected.result()])
    assert streamed(15, objective, X, 7).result() == expected.result()
    stream = streamed(15, objective, X[:700], 333)
    assert len(stream.result()) > 0
    stream = pickle.loads(pickle.dumps(stream)).update(X[:0]).update(X[700:])
    assert stream.result() == expected.result()


def test_sparse_batches():
    dense = X * (X > 0.2)
    stream = pickle.loads(pickle.dumps(streamed(20, cs.FeatureBased, sparse.csr_array(dense), 400)))
    assert stream.result() == streamed(20, cs.FeatureBased, dense, 999).result()
    np.testing.assert_array_equal(stream.rows.toarray(), dense[stream.result()])


def test_memory_does_not_grow_and_batches_may_be_reused():
    stream, rng, buffer = (
        SieveStreaming(10, cs.FeatureBased),
        np.random.default_rng(0),
        X[:512].copy(),
    )
    sizes = []
    for step in range(60):
        buffer[:] = rng.random(buffer.shape) * (1 + step)
        sizes.append(len(pickle.dumps(stream.update(buffer))))
    assert max(sizes) < 2 * max(sizes[:5])
    result = stream.update(buffer[:9]).result()
    buffer[:] = 0
    assert cs.FeatureBased(stream.rows).value(range(len(result))) == pytest.approx(result.value)


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        (np.vstack([X[:900], np.full(12, np.nan)]), "batch has a NaN.*row 900"),
        (-X[:5], "negative"),
        (X[:5, :3], "3 columns"),
        (X[0], "2-D"),
        (sparse.csr_array(X[:5]), "must be dense"),
    ],
)
def test_a_bad_batch_leaves_no_trace(batch, message):
    stream = streamed(9, cs.FeatureBased, X[:600], 600)
    with pytest.raises((ValueError, TypeError), match=message):
        stream.update(batch)
    assert stream.update(X[600:]).result() == streamed(9, cs.FeatureBased, X, 600).result()


@pytest.mark.parametrize(
    ("objective", "advice"),
    [
        (cs.FacilityLocation, "pass fixed clients"),
        (cs.LogDet, "pass bandwidth"),
        (partial(cs.ExemplarClustering, clients=X), "pass phantom"),
        (partial(cs.FacilityLocation, clients=X, n_neighbors=2), "leave out n_neighbors"),
        (lambda rows: cs.FeatureBased(rows) + cs.LogDet(rows), "pass bandwidth"),
        (lambda rows: cs.Modular(-rows[:, 0]), "monotone"),
        (lambda rows: cs.FeatureBased(X[:3]), "3 candidates"),
        (lambda rows: cs.Coverage(rows / rows.sum(axis=0)), "depends on the other rows"),
    ],
)
def test_objectives_that_cannot_be_streamed(objective, advice):
    with pytest.raises(ValueError, match=advice):
        streamed(400, objective, X, 600)


def test_nothing_to_pick():
    assert len(SieveStreaming(3, cs.FeatureBased).result()) == 0
    for k, rows in ((0, X), (3, X * 0)):
        stream = streamed(k, cs.FeatureBased, rows, 600)
        assert len(stream.result()) == 0 and stream.rows.shape == (0, 12)


def test_a_frame_must_keep_its_column_order():
    frame = pytest.importorskip("pandas").DataFrame(X[:9])
    stream = pickle.loads(pickle.dumps(SieveStreaming(3, cs.FeatureBased).update(frame)))
    with pytest.raises(ValueError, match="batch has its columns in another order"):
        stream.update(frame.iloc[:, ::-1])


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_filling_gives_k_rows_and_never_less_value(objective):
    stream, f = streamed(15, objective, X, 900), objective(X)
    filled, sieve = stream.result(), stream.result(fill=False)
    assert len(set(filled)) == 15 and filled.value >= sieve.value
    assert filled.value == pytest.approx(f.value(filled))
    assert lead(f, filled, cs.lazy_greedy(f, 15)) > 0.95


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_initial_rows(objective):
    f, given = objective(X), range(2290, 2300)
    stream = streamed(6, objective, X[:700], 700, initial=X[given])
    stream = pickle.loads(pickle.dumps(stream)).update(X[700:2290])
    exact = cs.lazy_greedy(f, 6, initial=given)
    for picked in (stream.result(), stream.result(fill=False)):
        assert picked.value == pytest.approx(f.value(picked, given=given))
    assert stream.result().gains.sum() >= 0.9 * exact.gains.sum()
    np.testing.assert_array_equal(stream.rows, X[stream.result()])
    with pytest.raises(ValueError, match="3 columns"):
        SieveStreaming(6, objective, initial=X[:2]).update(X[:9, :3])


@pytest.mark.slow
def test_the_lead_on_sentences(data):
    rows = data.sentences()[::2]
    objective = partial(cs.FacilityLocation, clients=rows[::5])
    f, picked = objective(rows), streamed(60, objective, rows, 1000).result()
    assert lead(f, picked, cs.lazy_greedy(f, 60)) > 0.95
