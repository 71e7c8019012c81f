"""Tables and coordinates as raw rows: the warning about the cosine, and missing values."""

import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import csubmod as cs

RNG = np.random.default_rng(0)
NORMAL = RNG.normal(size=(300, 64))
TABLE = NORMAL[:, :4] * [12, 9, 2e4, 1] + [40, 170, 9e4, 3]
TOWN = NORMAL[:, :2] * 0.02 + [-74.0, 40.7]
PEAKS = np.exp(-np.square((np.arange(200) - RNG.uniform(0, 200, (450, 1))) / 6))
SPECTRA = 1000 + RNG.uniform(5, 90, (450, 1)) * PEAKS


def unit(X):
    return X / np.linalg.norm(X, axis=1, keepdims=True)


def warnings_of(f, call=lambda f: cs.select(f, 1)):
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="raise"):
        warnings.simplefilter("always")
        call(f)
    return caught


MISREAD = {
    "table": TABLE,
    "frame": pd.DataFrame(TABLE),
    "integers": TABLE.astype(int),
    "huge": TABLE * 1e130,
    "some-zeros": TABLE * (RNG.random((300, 1)) > 0.2),
    "town": TOWN,
    "spectra": SPECTRA,
    "spectra-float16": SPECTRA.astype(np.float16),
    "bytes": (200 + 9 * NORMAL).astype(np.uint8),
    "town-float32": TOWN.astype(np.float32),
    "world": RNG.uniform([-180, -60], [180, 70], (300, 2)),
    "one-column": NORMAL[:, :1],
}
SOUND = {
    "embeddings": NORMAL,
    "embeddings-in-a-cone": NORMAL + 3,
    "unit-rows-in-a-narrow-cone": unit(NORMAL + 20).astype(np.float32),
    "circle": unit(NORMAL[:, :2]),
    **{f"uniform-{d}": RNG.random((300, d)) for d in (3, 4, 16, 256)},
    "equal": np.ones((300, 3)),
    "mostly-copies": NORMAL[np.arange(300) * (RNG.random(300) < 0.3)],
    "zeros": np.zeros((300, 3)),
    "few": TABLE[:5],
    "sparse": sparse.csr_array(TABLE),
    "cosine-by-name": cs.FacilityLocation(TABLE),
    "exemplars": cs.ExemplarClustering(TABLE),
}


@pytest.mark.parametrize("name", MISREAD)
def test_a_table_is_told_which_objective_to_use(name):
    (warning,) = warnings_of(MISREAD[name])
    assert warning.category is cs.AccuracyWarning and warning.filename == __file__
    assert "ExemplarClustering(X)" in str(warning.message)


@pytest.mark.parametrize("name", SOUND)
def test_other_rows_get_no_warning(name):
    said = [str(warning.message) for warning in warnings_of(SOUND[name])]
    assert ["picks gain nothing" in message for message in said] == [True] * (name == "zeros")


def on_dask(X, *objective):
    array = pytest.importorskip("dask.array").from_array(X, chunks=(100, -1))
    return pytest.importorskip("csubmod.distributed").select(array, 2, *objective)


def as_estimator(X, *objective, **options):
    return pytest.importorskip("csubmod.sklearn").SubsetSelector(2, *objective, **options).fit(X)


BY_METRIC = {
    "select": lambda X, metric: cs.select(X, 2, metric=metric),
    "deduplicate": lambda X, metric: cs.deduplicate(X, 0.99, metric=metric, initial=[0]),
    "neighbors": lambda X, metric: cs.neighbors(X, metric=metric),
    "neighbors-of-few": lambda X, metric: cs.neighbors(X[:2], among=X, metric=metric),
    "neighbors-among-few": lambda X, metric: cs.neighbors(X, among=X[:2], metric=metric),
    "farthest_first": lambda X, metric: cs.farthest_first(X, 2, metric=metric),
    "rerank": lambda X, metric: cs.rerank(X, np.ones(len(X)), 2, metric=metric),
}
BY_OBJECTIVE = {
    "distributed.select": on_dask,
    "SubsetSelector": as_estimator,
    "SubsetSelector-select": partial(as_estimator, optimizer=cs.select),
}


@pytest.mark.parametrize("name", BY_METRIC)
def test_every_call_by_cosine_warns_once_and_its_advice_works(name):
    by_cosine, by_distance = (partial(BY_METRIC[name], metric=m) for m in ("cosine", "euclidean"))
    (warning,) = warnings_of(SPECTRA, by_cosine)
    assert warning.category is cs.AccuracyWarning and warning.filename == __file__
    assert re.match(f"{name.split('-')[0]} compares .* metric='euclidean'", str(warning.message))
    assert warnings_of(SPECTRA, by_distance) == []
    for X in (SPECTRA - SPECTRA.mean(axis=0), unit(SPECTRA), NORMAL + 3):
        assert warnings_of(X, by_cosine) == []


@pytest.mark.parametrize("name", BY_OBJECTIVE)
def test_a_default_objective_warns_once_and_its_advice_works(name):
    call = BY_OBJECTIVE[name]
    call(NORMAL)  # whatever the imports have to say comes here
    (warning,) = warnings_of(SPECTRA, call)
    assert warning.category is cs.AccuracyWarning and warning.filename == __file__
    assert re.match(f"{name.split('-')[0]} .* objective=ExemplarClustering", str(warning.message))
    assert warnings_of(NORMAL + 3, call) == []
    for objective in (cs.ExemplarClustering, partial(cs.FacilityLocation, metric="cosine")):
        assert warnings_of(SPECTRA, lambda X, objective=objective: call(X, objective)) == []


def test_a_metric_names_the_objective_of_select():
    assert cs.select(TABLE, 9, metric="euclidean") == cs.select(cs.ExemplarClustering(TABLE), 9)
    bits = NORMAL > 0
    for metric in ("cosine", "dot", "rbf", "tanimoto", "precomputed"):
        f = cs.FacilityLocation(bits, metric=metric)
        assert cs.select(bits, 9, metric=metric) == cs.lazy_greedy(f, 9)
    with pytest.raises(TypeError, match="an objective has its own"):
        cs.select(cs.FacilityLocation(bits), 9, metric="cosine")
    with pytest.raises(ValueError, match="use ExemplarClustering"):
        cs.select(TABLE, 9, metric="manhattan")


def test_the_named_objective_serves_coordinates_better():
    f = cs.ExemplarClustering(TOWN)
    with pytest.warns(RuntimeWarning, match="only an angle"):
        by_cosine = cs.select(TOWN, 20)

    def loss(picked):
        return np.square(TOWN - TOWN[picked][f.assign(picked)]).sum()

    assert loss(cs.select(f, 20)) < 0.7 * loss(by_cosine)


def test_the_error_for_a_nan_has_code_that_drops_its_row():
    X = NORMAL.copy()
    X[[0, 7], 3] = np.nan
    with pytest.raises(ValueError, match="row 0, column 3") as caught:
        cs.select(X, 5, candidates=np.arange(8, 300))
    keep = eval(re.search(r"keep = (.*) and pass X\[keep\]", str(caught.value))[1])
    assert np.setdiff1d(np.arange(300), keep).tolist() == [0, 7]
    assert len(cs.select(X[keep], 5)) == 5
