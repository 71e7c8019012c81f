"""Tables and coordinates given to `select`: the warning about the cosine, and missing values."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import csubmod as cs

RNG = np.random.default_rng(0)
NORMAL = RNG.normal(size=(300, 64))
TABLE = NORMAL[:, :4] * [12, 9, 2e4, 1] + [40, 170, 9e4, 3]
TOWN = NORMAL[:, :2] * 0.02 + [-74.0, 40.7]


def unit(X):
    return X / np.linalg.norm(X, axis=1, keepdims=True)


def warnings_of(f):
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="raise"):
        warnings.simplefilter("always")
        cs.select(f, 1)
    return caught


MISREAD = {
    "table": TABLE,
    "frame": pd.DataFrame(TABLE),
    "integers": TABLE.astype(int),
    "huge": TABLE * 1e130,
    "some-zeros": TABLE * (RNG.random((300, 1)) > 0.2),
    "town": TOWN,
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
    "zeros": np.zeros((300, 3)),
    "few": TABLE[:5],
    "sparse": sparse.csr_array(TABLE),
    "cosine-by-name": cs.FacilityLocation(TABLE),
    "exemplars": cs.ExemplarClustering(TABLE),
}


@pytest.mark.parametrize("name", MISREAD)
def test_a_table_is_told_which_objective_to_use(name):
    (warning,) = warnings_of(MISREAD[name])
    assert warning.category is RuntimeWarning and warning.filename == __file__
    assert "ExemplarClustering(X)" in str(warning.message)


@pytest.mark.parametrize("name", SOUND)
def test_other_rows_get_no_warning(name):
    assert warnings_of(SOUND[name]) == []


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
