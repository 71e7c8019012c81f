from functools import partial

import numpy as np
import pytest
from scipy import sparse

import csubmod as cs

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")
checks = pytest.importorskip("sklearn.utils.estimator_checks")

from sklearn.datasets import load_digits  # noqa: E402
from sklearn.model_selection import GridSearchCV  # noqa: E402
from sklearn.neighbors import KNeighborsClassifier  # noqa: E402

from csubmod.sklearn import SubsetSelector  # noqa: E402

X, y = load_digits(return_X_y=True)


@checks.parametrize_with_checks(
    [SubsetSelector(2), SubsetSelector(2, cs.LogDet, cs.stochastic_greedy)]
)
def test_estimator_checks(estimator, check):
    check(estimator)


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
