import pickle
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from scipy import sparse

import csubmod as cs

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")
checks = pytest.importorskip("sklearn.utils.estimator_checks")

from sklearn import clone, config_context  # noqa: E402
from sklearn.datasets import load_digits  # noqa: E402
from sklearn.exceptions import UnsetMetadataPassedError  # noqa: E402
from sklearn.linear_model import RidgeClassifier  # noqa: E402
from sklearn.model_selection import GridSearchCV, cross_val_score, cross_validate  # noqa: E402
from sklearn.neighbors import KNeighborsClassifier  # noqa: E402
from sklearn.utils.metadata_routing import UNCHANGED  # noqa: E402

from csubmod.sklearn import SubsetSelector  # noqa: E402

X, y = load_digits(return_X_y=True)


def checks_of(name, estimator):
    """With ids of our own: scikit-learn's hold addresses, which differ between xdist's workers."""
    for each, check in checks.estimator_checks_generator(estimator):
        yield pytest.param(each, check, id=f"{name}-{getattr(check, 'func', check).__name__}")


# Every configuration that the manual or a docstring shows, and some more.
CONFIGURATIONS = {
    "default": SubsetSelector(2),
    "one": SubsetSelector(1),
    "stochastic": SubsetSelector(2, cs.LogDet, cs.stochastic_greedy),
    "exemplars": SubsetSelector(0.5, cs.ExemplarClustering, cs.select),
    "dot": SubsetSelector(2, partial(cs.FacilityLocation, metric="dot")),
    "rbf": SubsetSelector(2, partial(cs.FacilityLocation, metric="rbf")),
    "quotas": SubsetSelector(None, optimizer=partial(cs.lazy_greedy, quotas=5)),
    "balanced": SubsetSelector(10, optimizer=partial(cs.select, quotas="balanced"), by_class=True),
    "training": SubsetSelector(0.1, optimizer="training_subset"),
    "by distance": SubsetSelector(0.1, optimizer=partial(cs.training_subset, metric="euclidean")),
}


@pytest.mark.filterwarnings("ignore::csubmod.AccuracyWarning")  # the checks' labels are random
@pytest.mark.parametrize(
    ("estimator", "check"),
    [check for each in CONFIGURATIONS.items() for check in checks_of(*each)],
)
def test_estimator_checks(estimator, check):
    check(estimator)


NOT_FOR_US = {
    "check_target_type": "y may be anything, or nothing",
    "check_samplers_one_label": "one class is fine",
    "check_samplers_fit": "k and quotas take the place of sampling_strategy",
}


try:
    from imblearn.utils.estimator_checks import parametrize_with_checks
except ImportError:
    with_its_checks = pytest.mark.skip(reason="it needs imbalanced-learn")
else:
    with_its_checks = parametrize_with_checks(
        [SubsetSelector(10)], expected_failed_checks=lambda _: NOT_FOR_US
    )


@with_its_checks
def test_imbalanced_learns_checks(estimator, check):
    check(estimator)


def test_no_random_state_means_numpys_global_one():
    def picks(seed):
        np.random.seed(seed)  # noqa: NPY002
        return list(SubsetSelector(5, optimizer=cs.random_selection).fit(X).indices_)

    assert picks(1) == picks(1) != picks(2)
    preset = SubsetSelector(5, optimizer=partial(cs.random_selection, rng=3)).fit(X)
    assert list(preset.indices_) == list(cs.random_selection(cs.FacilityLocation(X), 5, rng=3))


def test_vectors_one_column_of_labels_and_hdf5(tmp_path):
    h5py = pytest.importorskip("h5py")
    selector = SubsetSelector(None, optimizer=partial(cs.select, quotas=2))
    expected = selector.fit(X, y).indices_
    with h5py.File(tmp_path / "rows.h5", "w") as file:
        for rows in (
            pd.Series(list(X)),
            pd.DataFrame({"v": list(X)}),
            file.create_dataset("X", data=X),
        ):
            for labels in (y[:, None], pd.DataFrame({"y": y})):
                few, own = selector.fit_resample(rows, labels)
                np.testing.assert_array_equal(np.vstack(np.asarray(few).tolist()), X[expected])
                assert np.asarray(own).tolist() == y[expected, None].tolist()
    assert len(SubsetSelector(0.01, optimizer=cs.select).fit(X).indices_) == 18


def test_sample_weight():
    weights = (y == 3) + 0.001
    for objective in (cs.FacilityLocation, cs.ExemplarClustering, cs.LogDet):
        assert set(SubsetSelector(4, objective).fit_resample(X, y, weights)[1]) == {3}
    for objective in (cs.FeatureBased, partial(cs.FacilityLocation, clients=X)):
        with pytest.raises(ValueError, match="sample_weight"):
            SubsetSelector(4, objective).fit(X, y, weights)


def test_it_is_the_plain_call():
    selector = SubsetSelector(9, cs.LogDet, cs.stochastic_greedy, random_state=4).fit(X)
    expected = cs.stochastic_greedy(cs.LogDet(X), 9, rng=4)
    np.testing.assert_array_equal(selector.indices_, expected.indices)
    np.testing.assert_array_equal(selector.gains_, expected.gains)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, sparse.coo_array, np.ndarray.tolist])
def test_containers_come_back_as_they_went_in(kind):
    selector = SubsetSelector(5)
    rows, labels = selector.fit_resample(kind(X), pd.Series(y, np.arange(len(y))[::-1]))
    assert type(rows) is type(kind(X)) and labels.tolist() == y[selector.indices_].tolist()
    np.testing.assert_array_equal(
        rows.toarray() if sparse.issparse(rows) else np.asarray(rows), X[selector.indices_]
    )


def test_quotas_balance_the_classes():
    selector = SubsetSelector(None, optimizer=partial(cs.lazy_greedy, quotas=3))
    assert np.bincount(selector.fit_resample(X, y)[1]).tolist() == [3] * 10


def test_in_an_imbalanced_learn_pipeline():
    pipeline = pytest.importorskip("imblearn.pipeline")
    steps = pipeline.make_pipeline(SubsetSelector(5), KNeighborsClassifier(1))
    search = GridSearchCV(steps, {"subsetselector__k": [5, 100]}, cv=2).fit(X, y)
    assert search.best_estimator_[-1].n_samples_fit_ == 100 and search.best_score_ > 0.9


@pytest.mark.parametrize("objective", [cs.FacilityLocation, cs.ExemplarClustering])
def test_by_class_is_within_y(objective):
    optimizer, weights = partial(cs.select, minimums=2), 1.0 + y
    expected = optimizer(objective(X, within=y, weights=weights), 25, groups=y)
    for labels in (y, y[:, None], pd.Series(y.astype(str), np.arange(len(y))[::-1])):
        selector = SubsetSelector(25, objective, optimizer, by_class=True)
        assert selector.fit(X, labels, weights).indices_.tolist() == list(expected)


def test_by_class_in_cross_validation():
    pipeline = pytest.importorskip("imblearn.pipeline")
    optimizer = partial(cs.select, quotas="balanced")
    selector = SubsetSelector(50, optimizer=optimizer, by_class=True)
    steps = pipeline.make_pipeline(selector, KNeighborsClassifier(1))
    assert cross_val_score(steps, X, y, cv=3, error_score="raise").min() > 0.85
    folds = cross_validate(steps, X, y, cv=2, return_estimator=True, return_indices=True)
    for fitted, rows in zip(folds["estimator"], folds["indices"]["train"], strict=True):
        expected = optimizer(cs.FacilityLocation(X[rows], within=y[rows]), 50, groups=y[rows])
        assert fitted[0].indices_.tolist() == list(expected)


FEW, THEIRS = X[:300], y[:300]
WEIGHTS = np.random.default_rng(0).random(300) ** 4


def pipeline_of(*steps, **options):
    return pytest.importorskip("imblearn.pipeline").make_pipeline(*steps, **options)


@pytest.fixture
def routing():
    pytest.importorskip("imblearn")
    with config_context(enable_metadata_routing=True):
        yield


def weighted_picks(selector, rows=slice(None)):
    """Those of a plain fit, after checking that the weights make a difference."""
    picks = clone(selector).fit(FEW[rows], THEIRS[rows], WEIGHTS[rows]).indices_.tolist()
    assert picks != clone(selector).fit(FEW[rows], THEIRS[rows]).indices_.tolist()
    return picks


@pytest.mark.parametrize("optimizer", [cs.lazy_greedy, "training_subset"])
def test_a_steps_weights_reach_it_without_routing(optimizer, tmp_path):
    selector = SubsetSelector(20, optimizer=optimizer, random_state=0)
    expected, passed = weighted_picks(selector), {"subsetselector__sample_weight": WEIGHTS}
    for memory in (None, str(tmp_path)):
        steps = pipeline_of(clone(selector), RidgeClassifier(), memory=memory)
        assert steps.fit(FEW, THEIRS)[0].indices_.tolist() != expected
        assert steps.fit(FEW, THEIRS, **passed)[0].indices_.tolist() == expected
        assert np.allclose(steps[1].coef_, RidgeClassifier().fit(X[expected], y[expected]).coef_)
    rows, _ = pipeline_of(selector).fit_resample(FEW, THEIRS, **passed)
    assert np.array_equal(rows, FEW[expected])


@pytest.mark.parametrize("optimizer", [cs.lazy_greedy, "training_subset"])
@pytest.mark.parametrize("setter", ["set_fit_resample_request", "set_fit_request"])
@pytest.mark.parametrize("name", ["sample_weight", "importance"])
def test_each_folds_weights_are_routed(routing, optimizer, setter, name):
    selector = SubsetSelector(20, optimizer=optimizer, random_state=0)
    assert getattr(selector, setter)(sample_weight=name == "sample_weight" or name) is selector
    model = RidgeClassifier().set_fit_request(sample_weight=False)
    steps = pipeline_of(selector, model.set_score_request(sample_weight=True))
    options = {"cv": 2, "return_estimator": True, "return_indices": True, "error_score": "raise"}
    steps = pickle.loads(pickle.dumps(steps))
    folds = cross_validate(steps, FEW, THEIRS, params={name: WEIGHTS}, **options)
    for fitted, rows in zip(folds["estimator"], folds["indices"]["train"], strict=True):
        assert fitted[0].indices_.tolist() == weighted_picks(selector, rows)


def test_requests_are_obeyed(routing):
    def picks(selector):
        steps = pipeline_of(selector, RidgeClassifier().set_fit_request(sample_weight=False))
        return steps.fit(FEW, THEIRS, sample_weight=WEIGHTS)[0].indices_.tolist()

    with pytest.raises(UnsetMetadataPassedError, match="SubsetSelector"):
        picks(SubsetSelector(20))
    selector = SubsetSelector(20).set_fit_resample_request(sample_weight=True)
    assert picks(selector.set_fit_resample_request(sample_weight=UNCHANGED)) == weighted_picks(
        selector
    )
    assert picks(selector.set_fit_request(sample_weight=False)) == weighted_picks(selector)
    selector.set_fit_request(sample_weight=True).set_fit_resample_request(sample_weight=False)
    assert picks(selector) == SubsetSelector(20).fit(FEW).indices_.tolist()
    with config_context(enable_metadata_routing=False), pytest.raises(RuntimeError, match="enable"):
        selector.set_fit_resample_request(sample_weight=True)


@pytest.mark.parametrize("is_routing", [False, True])
def test_a_model_never_gets_the_weights_of_other_rows(is_routing):
    def fitted(k):
        steps = pipeline_of(SubsetSelector(k), RidgeClassifier())
        if not is_routing:
            return steps.fit(FEW, THEIRS, ridgeclassifier__sample_weight=WEIGHTS)
        steps[0].set_fit_resample_request(sample_weight=True)
        steps[1].set_fit_request(sample_weight=True)
        return steps.fit(FEW, THEIRS, sample_weight=WEIGHTS)

    with config_context(enable_metadata_routing=is_routing):
        with pytest.raises(ValueError, match=r"sample_weight.*300"):
            fitted(299)
        selector, model = fitted(300)
    assert np.allclose(model.coef_, RidgeClassifier().fit(FEW, THEIRS, WEIGHTS).coef_)
    assert selector.sample_indices_.tolist() == list(range(300)) != selector.indices_.tolist()
    rows, _ = selector.fit_resample(FEW)  # on its own it still ranks them
    assert np.array_equal(rows, FEW[selector.indices_])


@pytest.mark.slow
@pytest.mark.parametrize("first", ["csubmod.sklearn", "imblearn"])
def test_the_order_of_imports_does_not_matter(first):
    pytest.importorskip("imblearn")
    script = f"""
import {first}, sklearn
from csubmod.sklearn import SubsetSelector
sklearn.set_config(enable_metadata_routing=True)
selector = SubsetSelector(1).set_fit_resample_request(sample_weight=True)
from imblearn.pipeline import make_pipeline
make_pipeline(selector, "passthrough").fit([[1, 0], [1, 1], [0, 1]], sample_weight=[1, 1, 9])
assert selector.indices_.tolist() == [2]
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_by_class_errors():
    for message, objective, labels in (
        ("fit needs y", cs.FacilityLocation, None),
        ("takes within", cs.LogDet, y),
        ("leave one out", partial(cs.FacilityLocation, within=y), y),
    ):
        with pytest.raises(ValueError, match=message):
            SubsetSelector(5, objective, by_class=True).fit(X, labels)


def test_numbers_in_a_text_column_are_read_as_scikit_learn_reads_them():
    frame = pd.DataFrame(X[:50])
    frame[20] = frame[20].astype(str)
    assert SubsetSelector(5).fit(frame).indices_.tolist() == list(cs.select(X[:50], 5))


def test_training_subset_takes_the_labels_of_each_fit():
    selector = SubsetSelector(0.1, optimizer="training_subset", random_state=0)
    for rows in (slice(300), slice(300, 700)):
        expected = cs.training_subset(X[rows], y[rows], 0.1)
        assert np.array_equal(selector.fit_resample(X[rows], y[rows])[1], y[rows][expected])
        assert np.array_equal(selector.indices_, expected.indices)
        assert np.array_equal(selector.weights_, expected.weights)
    options = {"metric": "euclidean", "quotas": "balanced"}
    selector = SubsetSelector(20, optimizer=partial(cs.training_subset, **options))
    assert list(selector.fit(X, y).indices_) == list(cs.training_subset(X, y, 20, **options))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metric": "euclidean", "quotas": "balanced"},
        {"initial": [0, 11, 12], "candidates": np.arange(300) % 3 > 0},
    ],
)
def test_equal_weights_change_nothing_in_training_subset(options):
    labels = np.where(np.arange(300) % 17, y[:300], 0).astype(str)
    selector = SubsetSelector(30, optimizer=partial(cs.training_subset, **options), random_state=0)
    expected = cs.training_subset(X[:300], labels, 30, **options)
    selector.fit(X[:300], labels, np.full(300, 2))
    assert dict(zip(selector.indices_, selector.weights_ / 2, strict=True)) == dict(
        zip(expected.indices, expected.weights, strict=True)
    )


@pytest.mark.parametrize("metric", ["cosine", "euclidean"])
def test_training_subset_picks_each_classs_weighted_medoid(metric):
    rng = np.random.default_rng(0)
    labels = np.repeat([0, 1], 40)
    rows, weights = np.eye(6)[labels] + 0.1 * rng.random((80, 6)), rng.random(80) ** 8
    labels[3], weights[3] = 1, 1000  # a wrong label, which no weight makes worth picking
    selector = SubsetSelector(2, optimizer=partial(cs.training_subset, metric=metric))
    plain, expected = set(selector.fit(rows, labels).indices_), {}
    for own in (np.delete(np.arange(40), 3), np.arange(40, 80)):
        Z = rows[own] / (np.linalg.norm(rows[own], axis=1)[:, None] if metric == "cosine" else 1)
        best = np.argmin(np.square(Z[:, None] - Z).sum(axis=2) @ weights[own])
        expected[own[best]] = weights[own].sum()
    selector.fit(rows, labels, weights)
    assert dict(zip(selector.indices_, selector.weights_, strict=True)) == pytest.approx(expected)
    assert set(expected) != plain
    with pytest.raises(ValueError, match="zero for every row that training_subset would"):
        selector.fit(rows, labels, np.arange(80) == 3)


def test_what_training_subset_cannot_use_is_refused():
    selector = SubsetSelector(10, optimizer="training_subset")
    with pytest.raises(ValueError, match="fit needs y"):
        selector.fit(X)
    with pytest.raises(ValueError, match="leave objective out"):
        selector.set_params(objective=cs.LogDet).fit(X, y)
    with pytest.raises(TypeError, match='or "training_subset"'):
        selector.set_params(optimizer="select").fit(X, y)


@pytest.mark.parametrize("optimizer", [cs.lazy_greedy, cs.select])
def test_weights_are_those_of_the_nearest_rows(optimizer):
    rows, selector = [[0], [1], [2], [30]], SubsetSelector(2, cs.ExemplarClustering, optimizer)
    assert selector.fit(rows).weights_.tolist() == [3, 1]
    assert selector.fit(rows, sample_weight=[1, 2, 4, 0.5]).weights_.tolist() == [7, 0.5]
    assert SubsetSelector(2, cs.LogDet, optimizer).fit(rows).weights_ is None


@pytest.mark.parametrize(
    "hold",
    [
        list,
        partial(np.array, dtype=object),
        partial(pd.DataFrame, columns=["a", "id"]),
        partial(pl.DataFrame, schema=["a", "id"], orient="row"),
    ],
)
def test_integers_that_scikit_learn_would_round_are_refused(hold):
    with pytest.raises(ValueError, match=f"the integer {2**53 + 1} at row 1, column 1"):
        SubsetSelector(1).fit(hold([[0.5, 1], [1.5, 2**53 + 1]]))
    assert len(SubsetSelector(1).fit(hold([[0.5, 1], [1.5, 2**53 + 2]])).indices_) == 1
