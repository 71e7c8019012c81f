"""Packed bits, against the same rows unpacked and against counts in plain Python."""

import pickle
import tracemalloc
from functools import partial

import numpy as np
import pytest
from scipy import sparse

import csubmod as cs
from csubmod import reference
from csubmod._neighbors.settings import Settings
from csubmod.streaming import SieveStreaming

METRICS = ["bit_hamming", "bit_tanimoto"]
SEARCHED = Settings(exact_rows=0, exact_products=0, overhead=0.01, advantage=0)


def clumps(n, width, flips=0.08, seed=0):
    """Rows of `width` bytes around a few centres, with a row of zeros and a copy."""
    rng = np.random.default_rng(seed)
    centres = rng.random((max(n // 25, 2), 8 * width)) < 0.4
    bits = centres[rng.integers(len(centres), size=n)] ^ (rng.random((n, 8 * width)) < flips)
    bits[3], bits[5] = False, bits[4]
    return np.packbits(bits, axis=1)


def differing(a, b):
    return (int.from_bytes(a.tobytes(), "big") ^ int.from_bytes(b.tobytes(), "big")).bit_count()


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("width", [1, 3, 8, 21, 48, 125, 261])
def test_neighbors_are_those_of_the_twin_at_every_width(simd, metric, width):
    B = clumps(75, width)
    B[7], B[8] = 255, 0  # the largest count that the sums can meet
    for among in (None, B[::-2]):
        found = cs.neighbors(B, 80, among=among, metric=metric)
        true = reference.neighbors(B, 80, among=among, metric=metric)
        np.testing.assert_array_equal(found.indices, true.indices)
        np.testing.assert_allclose(found.proximity, true.proximity, rtol=1e-14)


@pytest.mark.parametrize("dtype", ["u1", "u2", "u4", "u8", ">u8", "i1"])
@pytest.mark.parametrize("order", "CF")
def test_every_type_of_integer_counts_the_same_bits(dtype, order):
    B = clumps(30, 16)
    given = (B.astype(int) - 128).astype("i1") if dtype == "i1" else B.view(dtype)
    found = cs.neighbors(np.asarray(given, order=order), 29, metric="bit_hamming")
    true = [[differing(B[i], B[j]) for j in row] for i, row in enumerate(found.indices)]
    assert found.proximity.tolist() == true


def test_a_vector_is_one_hash_a_row_however_large():
    hashes = np.array([2**64 - 1, 2**64 - 2, 2**63, 0, 1], np.uint64)
    found = cs.neighbors(hashes, metric="bit_hamming")
    assert found.indices.ravel().tolist() == [1, 0, 3, 2, 3] and (found.proximity == 1).all()
    assert list(cs.deduplicate(hashes[::-1], 1, metric="bit_hamming")) == [0, 2, 3]


@pytest.mark.parametrize(
    "rules",
    [{}, {"floor": 0.3, "cap": 0.8}, {"floor": -0.5}, {"n_neighbors": 9}, {"within": [0, 1] * 45}],
)
def test_facility_location_is_that_of_the_signs(simd, rules):
    B = clumps(90, 5)
    weights = np.random.default_rng(1).random(90)
    f = cs.FacilityLocation(B, metric="bit_hamming", weights=weights, **rules)
    signs = 2.0 * np.unpackbits(B, axis=1) - 1
    twin = reference.FacilityLocation(B, metric="bit_hamming", weights=weights, **rules)
    picked = cs.lazy_greedy(pickle.loads(pickle.dumps(f)), 12)
    assert picked.value == pytest.approx(reference.greedy(twin, 12).value, rel=1e-6)
    assert picked.value <= cs.upper_bound(f, 12, picked) < 1.3 * picked.value
    assert f.assign(picked).tolist() == twin.assign(picked).tolist()
    if "n_neighbors" not in rules:  # whose ties rounding would break
        g = cs.FacilityLocation(signs, weights=weights, **rules)
        assert picked.value == pytest.approx(g.value(picked), rel=1e-6)


@pytest.mark.parametrize("width", [6, 70])
@pytest.mark.parametrize("metric", METRICS)
def test_select_keeps_its_lead_on_lists(metric, width):
    B = clumps(2500, width, 0.15)
    f = cs.FacilityLocation(B, metric=metric)
    picked = cs.select(B, 250, metric=metric, effort=SEARCHED)
    exact, chance = cs.lazy_greedy(f, 250).value, cs.random_selection(f, 250, rng=0).value
    assert picked.lead < 1 and picked.value == pytest.approx(f.value(picked))
    assert picked.value - chance > 0.96 * (exact - chance)
    true = cs.neighbors(B, among=B[picked], metric=metric).proximity.ravel()
    np.testing.assert_allclose(np.delete(picked.proximity, 3), np.delete(true, 3))


@pytest.mark.parametrize("metric", METRICS)
def test_the_search_of_cells_reaches_its_recall(metric):
    B = clumps(3000, 16, 0.15)
    true = cs.neighbors(B, 5, metric=metric).proximity
    found = cs.neighbors(B, 5, metric=metric, effort=SEARCHED).proximity
    sign = -1 if metric == "bit_hamming" else 1
    assert 0.9 < np.mean(sign * found >= sign * true[:, -1:]) < 1


def test_packed_tanimoto_gives_what_tanimoto_does():
    B, y = clumps(200, 21), np.arange(200) % 2
    for call in (
        lambda X, m: cs.select(X, 20, metric=m),
        lambda X, m: cs.select(cs.ExemplarClustering(X, metric=m), 20),
        lambda X, m: cs.farthest_first(X, 70, metric=m),
        lambda X, m: cs.deduplicate(X, 0.7, metric=m),
        lambda X, m: cs.rerank(X, np.linspace(0, 1, 200), 9, metric=m),
        lambda X, m: cs.training_subset(X, y, 20, metric=m, min_support=0),
    ):
        packed, plain = call(B, "bit_tanimoto"), call(np.unpackbits(B, axis=1), "tanimoto")
        assert list(packed) == list(plain) and packed.value == plain.value


def test_hamming_spreads_as_the_manhattan_distance_of_the_bits():
    B, scores = clumps(200, 4), np.linspace(0, 9, 200)
    for call in (
        lambda X, m: cs.farthest_first(X, 70, metric=m),
        lambda X, m: cs.deduplicate(X, 5, metric=m),
        lambda X, m: cs.rerank(X, scores, 9, metric=m),
    ):
        packed, plain = call(B, "bit_hamming"), call(np.unpackbits(B, axis=1), "manhattan")
        assert list(packed) == list(plain) and packed.value == plain.value
    assert len(cs.training_subset(B, B[:, 0] > 99, 20, metric="bit_hamming")) == 20


def hashes_with_crowds(n=30_000):
    """Random hashes whose top byte never changes, with near-copies and crowds of them."""
    rng = np.random.default_rng(0)
    hashes = rng.integers(2**56, size=n, dtype=np.uint64)
    hashes[n // 2 :] = hashes[rng.integers(n // 2, size=n // 2)]
    hashes[-600:-300], hashes[-300:] = hashes[0], hashes[1]
    for _ in range(4):
        hashes[n // 2 : -300] ^= np.uint64(1) << rng.integers(56, size=n // 2 - 300, dtype="u8")
    return rng.permutation(hashes)


@pytest.mark.parametrize("apart", [0, 3, 4.5])
def test_buckets_find_every_duplicate(apart):
    hashes = hashes_with_crowds()
    pairs = cs.close_pairs(hashes, apart, metric="bit_hamming", effort=Settings(exact_rows=0))
    all_pairs = Settings(most_rows=0, exact_rows=10**6)
    true = cs.close_pairs(hashes, apart, metric="bit_hamming", effort=all_pairs)
    assert len(true.rows) > 40_000 and all(map(np.array_equal, pairs, true))

    is_kept = np.ones(len(hashes), bool)
    for row, other in zip(true.rows.tolist(), true.others.tolist(), strict=True):
        is_kept[other] &= not is_kept[row]
    kept = cs.deduplicate(hashes, apart, metric="bit_hamming")
    assert list(kept) == np.flatnonzero(is_kept).tolist() and kept.proximity.max() <= apart
    old = np.flatnonzero(is_kept[:20_000])
    new = cs.deduplicate(
        hashes, apart, metric="bit_hamming", initial=old, candidates=np.arange(20_000, 30_000)
    )
    assert list(new) == list(kept)[len(old) :]


def test_hamming_rows_are_never_unpacked():
    B = clumps(3000, 1024, 0.2)
    tracemalloc.start()
    cs.neighbors(B, 2, metric="bit_hamming")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * B.nbytes


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(
    ("rows", "error", "message"),
    [
        (np.ones((3, 8)), TypeError, "unsigned integers.*not float64.*packbits"),
        (np.ones((3, 8), bool), TypeError, "not bool"),
        ([1, 2, 3], TypeError, "dtype=np.uint64"),
        (sparse.csr_array(np.eye(3, dtype="u1")), TypeError, "not sparse"),
        (np.ones((3, 2, 2), "u1"), ValueError, "2-D"),
        (np.ones((3, 0), "u1"), ValueError, "empty"),
        (np.ones((2, 2**19 + 1), "u1"), ValueError, "bytes a row"),
    ],
)
def test_other_rows_are_refused(metric, rows, error, message):
    for call in (cs.neighbors, cs.select, cs.deduplicate, cs.close_pairs):
        with pytest.raises(error, match=message):
            call(rows, 1, metric=metric)


def test_both_sides_must_be_packed_alike():
    B = clumps(9, 8)
    with pytest.raises(TypeError, match="among holds uint16 and X holds uint8"):
        cs.neighbors(B, among=B.astype("u2"), metric="bit_hamming")
    with pytest.raises(ValueError, match="among has 1 columns"):
        cs.neighbors(B, among=B.view("u8"), metric="bit_hamming")


def test_a_column_of_vectors_is_read_as_its_rows():
    B = clumps(30, 8)
    column = pytest.importorskip("pandas").Series(list(B))
    found, true = (cs.neighbors(X, 3, metric="bit_hamming") for X in (column, B))
    np.testing.assert_array_equal(found, true)


@pytest.mark.parametrize("metric", METRICS)
def test_a_stream_and_a_selector_take_hashes(metric):
    hashes = clumps(700, 8).view("u8")
    objective = partial(cs.FacilityLocation, metric=metric, clients=hashes[:90])
    stream = SieveStreaming(5, objective).update(hashes[:600].ravel())
    stream = pickle.loads(pickle.dumps(stream)).update(hashes[600:])
    picked, best = stream.result(), cs.lazy_greedy(objective(hashes), 5)
    assert 0.9 * best.value < picked.value == pytest.approx(objective(hashes).value(picked))
    assert stream.rows.tolist() == hashes[picked].tolist()
    with pytest.raises(TypeError, match="partial that sets metric"):
        SieveStreaming(5, lambda rows: objective(rows)).update(hashes.view("u1"))

    selector = pytest.importorskip("csubmod.sklearn").SubsetSelector(5, objective=objective)
    assert selector.fit(hashes).indices_.tolist() == list(best)
    assert not selector.__sklearn_tags__().input_tags.sparse


@pytest.mark.parametrize("metric", METRICS)
def test_hashes_in_several_tasks_of_dask(metric):
    da, distributed = map(pytest.importorskip, ("dask.array", "csubmod.distributed"))
    B, objective = clumps(4000, 8, 0.04), partial(cs.FacilityLocation, metric=metric)
    X, f, y = da.from_array(B.view("u8").ravel(), 900), objective(B), B[:, 0] > 99
    tasks, threshold = {"client": "synchronous", "memory": 700_000}, 0.8 + 4 * ("ham" in metric)

    picked = distributed.select(X, 100, objective=objective, **tasks)
    assert 0.98 * cs.lazy_greedy(f, 100).value < picked.value == pytest.approx(f.value(picked))
    picked = distributed.greedi(X, 9, objective, client="synchronous", rng=0)
    assert picked.value == pytest.approx(f.value(picked))
    picked = distributed.training_subset(X, y, 60, metric=metric, min_support=0, **tasks)
    assert picked.value == pytest.approx(objective(B, within=y).value(picked))
    keep = distributed.deduplicate(X, threshold, metric=metric, **tasks).compute()
    assert keep.sum() == pytest.approx(len(cs.deduplicate(B, threshold, metric=metric)), rel=0.02)
    with pytest.raises(TypeError, match=r"shards of.*uint16.*uint8"):
        distributed.deduplicate([B, B.astype("u2")], threshold, metric=metric, **tasks)
