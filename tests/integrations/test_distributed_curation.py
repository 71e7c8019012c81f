"""Dropping duplicates and picking by class on Dask, against brute force and one machine."""

import warnings

import numpy as np
import pytest

import csubmod as cs

da = pytest.importorskip("dask.array")
pd = pytest.importorskip("pandas")
dd = pytest.importorskip("dask.dataframe")

from csubmod import distributed  # noqa: E402

HERE = {"client": "synchronous"}
SMALL = {"client": "synchronous", "memory": 800_000}  # a task holds about 1,000 rows


def labelled(n=3000, classes=6, wrong=0.1, seed=0):
    """Rows in 24 clusters, their labels, and which of those are wrong."""
    rng = np.random.default_rng(seed)
    cluster = rng.integers(24, size=n)
    X = rng.normal(size=(24, 12))[cluster] + rng.normal(0, 0.4, (n, 12))
    is_wrong = rng.random(n) < wrong
    y = (cluster + is_wrong * rng.integers(1, classes, n)) % classes
    return X.astype(np.float32), y, is_wrong


def with_twins(n=2400, twins=600):
    """The last rows lie just within a distance of 0.3 of the first."""
    X, rng = labelled(n)[0], np.random.default_rng(1)
    steps = rng.normal(size=(twins, 12))
    steps *= 0.29 / np.linalg.norm(steps, axis=1, keepdims=True)
    return np.vstack([X, X[:twins] + steps]).astype(np.float32)


def distances(A, B):
    return pytest.importorskip("scipy.spatial.distance").cdist(A, B)


def kept(*arguments, **options):
    return distributed.deduplicate(*arguments, **options).compute(scheduler="synchronous")


def test_rows_that_fit_one_task_keep_what_one_machine_keeps_in_their_own_chunks():
    X, scores = with_twins(), np.random.default_rng(0).permutation(3000) + 2**60
    rows = da.from_array(X, ((1000, 0, 1500, 500), 12))
    keep = distributed.deduplicate(rows, 0.99, scores=da.from_array(scores, 700), **HERE)
    assert keep.chunks == rows.chunks[:1] and keep.dtype == bool
    expected = cs.deduplicate(X, 0.99, scores=scores).indices
    assert np.flatnonzero(keep.compute()).tolist() == sorted(expected)


def test_regions_find_twins_at_the_threshold_and_keep_the_better_one():
    X = with_twins()
    keep = kept(X, 0.3, metric="euclidean", scores=pd.Series(np.arange(3000.0)), **SMALL)
    assert keep[600:].all() and keep[:600].sum() <= 12


def test_every_row_of_a_chain_across_regions_has_a_keeper_whatever_the_chunks():
    rng = np.random.default_rng(0)
    X, scores = rng.random((3000, 3)), rng.random(3000)
    options = {"metric": "euclidean", **SMALL}
    keep = kept(X, 0.08, scores=scores, **options)
    assert distances(X[~keep], X[keep]).min(axis=1).max() <= 0.08
    assert np.triu(distances(X[keep], X[keep]) <= 0.08, 1).sum() <= 0.02 * (~keep).sum()
    series = dd.from_pandas(pd.Series(scores), 4)
    assert (kept(da.from_array(X, (700, 3)), 0.08, scores=series, **options) == keep).all()


@pytest.mark.parametrize(
    ("metric", "threshold"), [("cosine", 0.99), ("tanimoto", 0.9), ("manhattan", 1), ("dot", 26)]
)
def test_regions_drop_as_many_as_one_machine_under_each_metric(metric, threshold):
    X = np.random.default_rng(0).random((1500, 64)) < 0.3
    X = np.vstack([X, X[:500]]).astype(np.uint8)
    expected = 2000 - len(cs.deduplicate(X, threshold, metric=metric))
    dropped = (~kept(X, threshold, metric=metric, **SMALL)).sum()
    assert expected >= 500 and abs(dropped - expected) <= 0.02 * expected


def test_a_threshold_that_no_regions_can_serve_warns():
    X = np.random.default_rng(0).normal(size=(3000, 64)).astype(np.float32)
    with pytest.warns(cs.AccuracyWarning, match="fall into different regions"):
        distributed.deduplicate(X, 0.4, client="synchronous", memory=300_000, effort=0.5)


def test_rows_that_fit_one_task_get_the_training_subset_of_one_machine():
    X, y, _ = labelled(1500)
    names = np.array(list("fedcba"))[y]
    options = {"quotas": dict(zip("abcdef", range(0, 30, 5), strict=True)), "rng": 3}
    series = dd.from_pandas(pd.Series(names), 3)
    picked = distributed.training_subset(da.from_array(X, (400, 12)), series, 50, **options, **HERE)
    expected = cs.training_subset(X, names, 50, **options)
    assert picked == expected and picked.assignment is None
    assert picked.sample_weight.tolist() == expected.sample_weight.tolist()


@pytest.mark.parametrize("metric", ["cosine", "euclidean"])
def test_small_classes_in_many_tasks_get_the_picks_of_one_machine(metric):
    X, _, _ = labelled()
    y, options = np.arange(3000) % 40, {"metric": metric, "min_support": 0}
    picked = distributed.training_subset(X, da.from_array(y, 1100), 200, **options, **SMALL)
    expected = cs.training_subset(X, y, 200, **options)
    assert picked.indices.tolist() == expected.indices.tolist() and picked.lead == 1
    assert picked.weights.tolist() == expected.weights.tolist()
    np.testing.assert_allclose(picked.gains, expected.gains, rtol=1e-6)


@pytest.mark.parametrize(("classes", "metric"), [(6, "cosine"), (2, "cosine"), (2, "euclidean")])
def test_regions_set_wrong_labels_aside_in_small_and_in_large_classes(classes, metric):
    X, y, is_wrong = labelled(classes=classes)
    picked = distributed.training_subset(X, y, 120, metric=metric, **SMALL)
    expected = cs.training_subset(X, y, 120, metric=metric)
    assert len(set(picked)) == 120 and is_wrong[picked].sum() <= 2
    assert np.bincount(y[picked]).tolist() == np.bincount(y[expected]).tolist()
    np.testing.assert_allclose(
        np.bincount(y[picked], picked.weights), np.bincount(y[expected], expected.weights), 0.01
    )
    assert picked.value == pytest.approx(expected.value, rel=0.005) and picked.lead > 0.95

    def cost(picks):
        apart = distances(X[~is_wrong], X[picks]) + 1e9 * (y[~is_wrong, None] != y[picks])
        return np.square(apart.min(axis=1)).mean()

    assert cost(picked.indices) < 1.03 * cost(expected.indices)
    rows, labels = da.from_array(X, (700, 12)), da.from_array(y, 1300)
    assert distributed.training_subset(rows, labels, 120, metric=metric, **SMALL) == picked


@pytest.mark.parametrize("min_support", [None, 0.6])
def test_a_large_class_with_too_few_trusted_rows_takes_the_best_of_the_others(min_support):
    X, y, _ = labelled(2400, classes=2, wrong=0.2)
    options = {"quotas": {0: 1100, 1: 0}, "min_support": min_support}
    picked = distributed.training_subset(X, y, None, **options, **SMALL)
    expected = cs.training_subset(X, y, None, **options)
    assert len(set(picked)) == 1100 and len(set(picked) - set(expected)) <= 10
    assert picked.weights.sum() == pytest.approx(expected.weights.sum(), rel=0.01)


def test_labels_that_the_features_do_not_explain_warn():
    X, y, _ = labelled()
    with pytest.warns(cs.AccuracyWarning, match="say little about the labels"):
        distributed.training_subset(X, np.random.default_rng(0).permutation(y), 30, **SMALL)


@pytest.mark.parametrize("memory", [None, 800_000])
def test_a_plain_table_warns_once_at_the_line_of_the_call(memory):
    X, y, _ = labelled()
    options = {"client": "threads", "memory": memory}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        filters = list(warnings.filters)
        distributed.deduplicate(X + 50, 0.9999999, **options)
        distributed.training_subset(X + 50, y, 30, **options)
        assert warnings.filters == filters
    assert [(str(w.message).split()[0], w.filename) for w in caught] == [
        ("distributed.deduplicate", __file__),
        ("distributed.training_subset", __file__),
    ]


def test_bad_input_is_named_with_its_row_among_all():
    X, y, _ = labelled()
    holed = da.from_array(np.where(np.arange(3000) == 2345, np.nan, y), 1000)
    with pytest.raises(ValueError, match="y has a missing label at position 2345"):
        distributed.training_subset(X, holed, 10, **SMALL)
    with pytest.raises(ValueError, match=r"scores has .* at position 2345"):
        distributed.deduplicate(X, 0.9, scores=holed, **SMALL)
    with pytest.raises(ValueError, match=r"each row of X \(3000\), not 2999"):
        distributed.training_subset(X, holed[1:], 10, **SMALL)
    bits = (X > 0).astype(np.float32)
    bits[2345, 1] = 0.5
    with pytest.raises(ValueError, match="row 2345"):
        distributed.deduplicate(da.from_array(bits, (1000, 12)), 0.9, metric="tanimoto", **SMALL)
    with pytest.raises(ValueError, match="row 2345"):
        distributed.training_subset(bits, y, 9, metric="tanimoto", min_support=0, **SMALL)
    with pytest.raises(ValueError, match="threshold"):
        distributed.deduplicate(X, 1.5, **SMALL)
    with pytest.raises(ValueError, match="precomputed"):
        distributed.deduplicate(X, 0.9, metric="precomputed", **SMALL)
    with pytest.raises(MemoryError, match="raise memory"):
        distributed.deduplicate(X, 0.9, memory=10_000, **HERE)


def test_progress_rises_to_the_end():
    X, y, _ = labelled()
    for call, arguments in [
        (distributed.deduplicate, [0.99]),
        (distributed.training_subset, [y, 9]),
    ]:
        heard = []
        call(X, *arguments, progress=lambda *told, heard=heard: heard.append(told), **SMALL)
        assert heard == sorted(heard) and heard[-1] == (100, 100) and len(set(heard)) > 5


def test_a_cluster_gives_the_results_of_one_process(client):
    X, y, _ = labelled(classes=3)
    y = np.minimum(y, 1)  # one class needs several tasks, and the other does not
    rows, labels = da.from_array(X, (800, 12)), da.from_array(y, 1300)
    options = {**SMALL, "client": client}
    keep = distributed.deduplicate(rows, 0.98, scores=labels, **options)
    assert (client.compute(keep).result() == kept(X, 0.98, scores=y, **SMALL)).all()
    picked = distributed.training_subset(rows, labels, 60, **options)
    assert picked == distributed.training_subset(X, y, 60, **SMALL)


def test_a_crowd_of_copies_larger_than_a_region_keeps_one():
    rows = np.random.default_rng(0).normal(size=(6000, 16))
    rows[::2] = rows[0]
    keep = distributed.deduplicate(rows, 0.999, memory=1 << 20, client="synchronous").compute()
    assert np.flatnonzero(~keep).tolist() == list(range(2, 6000, 2))
