from functools import partial

import numpy as np
import pytest
from scipy import sparse

import csubmod as cs

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")
checks = pytest.importorskip("sklearn.utils.estimator_checks")

from sklearn.datasets import load_digits  # noqa: E402
from sklearn.model_selection import GridSearchCV, cross_val_score, cross_validate  # noqa: E402
from sklearn.neighbors import KNeighborsClassifier  # noqa: E402

from csubmod.sklearn import SubsetSelector  # noqa: E402

X, y = load_digits(return_X_y=True)


def checks_of(name, estimator):
    """With ids of our own: scikit-learn's hold addresses, which differ between xdist's workers."""
    for each, check in checks.estimator_checks_generator(estimator):
        yield pytest.param(each, check, id=f"{name}-{getattr(check, 'func', check).__name__}")


@pytest.mark.parametrize(
    ("estimator", "check"),
    [
        *checks_of("default", SubsetSelector(2)),
        *checks_of("stochastic", SubsetSelector(2, cs.LogDet, cs.stochastic_greedy)),
    ],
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


def test_what_training_subset_cannot_use_is_refused():
    selector = SubsetSelector(10, optimizer="training_subset")
    with pytest.raises(ValueError, match="fit needs y"):
        selector.fit(X)
    with pytest.raises(ValueError, match="no use for sample_weight"):
        selector.fit(X, y, np.ones(len(y)))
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
