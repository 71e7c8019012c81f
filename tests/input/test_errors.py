"""Bad input gets an error that names the cause and the place."""

import numpy as np
import pytest
from scipy import sparse

import csubmod as cs

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")

X = np.random.default_rng(0).random((6, 6))
F = cs.FacilityLocation(X)
FL, EC, SP = cs.FacilityLocation, cs.ExemplarClustering, cs.SensorPlacement


def from_distances(X):
    return EC(X, metric="precomputed")


BUILDERS = [
    FL,
    lambda X: FL(X, metric="dot"),
    lambda X: FL(X, metric="rbf"),
    lambda X: FL(X, metric="precomputed"),
    EC,
    from_distances,
    cs.LogDet,
    lambda X: cs.LogDet(X, kernel="dot"),
    lambda X: cs.LogDet(X, kernel="precomputed"),
    cs.FeatureBased,
    cs.Coverage,
    cs.ProbabilisticCoverage,
    cs.GraphCut,
]


def spoiled(value, dtype=float):
    bad = X.astype(dtype)
    bad[4, 2] = value
    return bad


def broken(layout="csr", **parts):
    M = sparse.csr_array(X).asformat(layout)
    for name, change in parts.items():
        change(getattr(M, name))
    return M


def put(position, value):
    return lambda array: array.__setitem__(position, value)


DATA = {
    "nan": (spoiled(np.nan), ValueError, "NaN.*row 4, column 2"),
    "inf": (spoiled(np.inf, "f4"), ValueError, "infinite.*row 4, column 2"),
    "-inf": (spoiled(-np.inf), ValueError, "infinite.*row 4, column 2"),
    "none": (spoiled(None, object).tolist(), ValueError, "missing.*row 4, column 2"),
    "masked": (np.ma.masked_invalid(spoiled(np.nan)), ValueError, "masked.*row 4, column 2"),
    "masked-rows": (list(np.ma.masked_equal(spoiled(9), 9)), ValueError, "masked.*row 4"),
    "pandas-na": (pd.DataFrame(spoiled(np.nan)).astype("Float64"), ValueError, "row 4, column 2"),
    "polars-null": (pl.DataFrame(spoiled(np.nan)).fill_nan(None), ValueError, "row 4, column 2"),
    "text": (spoiled("x", object).tolist(), TypeError, "text.*row 4, column 2"),
    "digits-as-text": (X.astype(str), TypeError, "text"),
    "text-column": (pd.DataFrame(X).assign(city="Oslo"), TypeError, "city.*text"),
    "polars-text": (pl.DataFrame({"a": [1.0], "city": ["Oslo"]}), TypeError, "city.*text"),
    "dates": (np.zeros((2, 2), "M8[s]"), TypeError, "datetime"),
    "ragged": ([[1, 2], [3, 4], [5]], ValueError, "ragged: row 2"),
    "ragged-column": (pd.Series([[1, 2], [3]]), ValueError, "ragged: row 1"),
    "complex": (X + 1j, TypeError, "complex"),
    "1-d": (X[0], ValueError, "2-D.*reshape"),
    "3-d": (X[None], ValueError, "2-D"),
    "no-rows": (X[:0], ValueError, "empty"),
    "no-columns": (X[:, :0], ValueError, "empty"),
    "not-data": (None, TypeError, "NoneType"),
    "index": (broken(indices=put(7, 6)), ValueError, "malformed.*entry 7"),
    "negative-index": (broken("csc", indices=put(7, -1)), ValueError, "malformed.*entry 7"),
    "coo-index": (broken("coo", row=put(7, 99)), ValueError, "malformed.*entry 7"),
    "indptr": (broken(indptr=put(2, 30)), ValueError, "malformed.*decreases"),
    "indptr-end": (broken(indptr=put(6, 99)), ValueError, "malformed.*past"),
}


@pytest.mark.parametrize("name", DATA)
def test_bad_data(name):
    data, error, message = DATA[name]
    for build in BUILDERS:
        if name == "inf" and build is from_distances:  # where it means out of reach
            continue
        with pytest.raises(error, match=message):
            build(data)


def pick(k=2, **keywords):
    return cs.lazy_greedy(F, k, **keywords)


def log_det(K, **keywords):
    return cs.greedy(cs.LogDet(K, kernel=keywords.pop("kernel", "precomputed")), len(K))


VALUE_ERRORS = {
    "metric.*'cosine'.*'cosin'": lambda: FL(X, metric="cosin"),
    "metric.*'manhattan'": lambda: EC(X, metric="cityblock"),
    "kernel.*'rbf'": lambda: cs.LogDet(X, kernel="gauss"),
    "concave": lambda: cs.FeatureBased(X, concave="log"),
    "weights.*-1 at position 5": lambda: FL(X, weights=[1, 1, 1, 1, 1, -1]),
    r"weights.*each client \(6\)": lambda: FL(X, weights=[1, 2]),
    "weights sum to 0": lambda: EC(X, weights=0),
    "clients has 2 columns": lambda: FL(X, clients=X[:, :2]),
    "clients has a NaN": lambda: EC(X, clients=spoiled(np.nan)),
    "clients cannot": lambda: FL(X, metric="precomputed", clients=X),
    "NaN.*row 4, column 2": lambda: FL(sparse.csr_array(spoiled(np.nan))),
    "floor has a NaN": lambda: FL(X, floor=np.nan),
    "n_neighbors": lambda: FL(X, n_neighbors=0),
    "memory": lambda: FL(X, memory=-1),
    "bandwidth must": lambda: cs.LogDet(X, bandwidth=0),
    "bandwidth applies": lambda: FL(X, bandwidth=1),
    "sigma must": lambda: cs.LogDet(X, sigma=0),
    "raise sigma": lambda: cs.LogDet(X, sigma=1e-200),
    "quality": lambda: cs.LogDet(X, quality=-1),
    "phantom needs": lambda: EC(X, phantom=[0, 0]),
    "phantom must be None": lambda: EC(X, metric="precomputed", phantom="origin"),
    "-1 at row 4, column 2; distances": lambda: EC(spoiled(-1), metric="precomputed"),
    "-1 at row 4, column 2.*submodular": lambda: cs.FeatureBased(spoiled(-1)),
    "S has the value -1 at row 4": lambda: cs.GraphCut(spoiled(-1)),
    "S must be square": lambda: cs.GraphCut(X[:3]),
    "redundancy": lambda: cs.GraphCut(X, redundancy=-1),
    "P has the value 2": lambda: cs.ProbabilisticCoverage(spoiled(2)),
    "threshold": lambda: cs.Coverage(X, threshold=-1),
    "scores needs": lambda: cs.Modular([]),
    "times has a NaN.*inf for never": lambda: SP(spoiled(np.nan), undetected=9),
    "times has the value -1": lambda: SP(spoiled(-1), undetected=9),
    "sensor 4 detects scenario 2": lambda: SP(spoiled(10), undetected=9),
    "penalty falls": lambda: SP(X, undetected=9, penalty=lambda t, i: -t),
    "penalty has shape": lambda: SP(X, undetected=9, penalty=lambda t, i: t[:2]),
    "penalty has a NaN": lambda: SP(X, undetected=9, penalty=lambda t, i: t * np.nan),
    "no entry for scenario 'y'": lambda: SP.from_table([1], ["y"], [0], undetected={"x": 1}),
    "equally long": lambda: SP.from_table([1, 2], [1], [0], undetected=1),
    "not symmetric": lambda: log_det(X),
    "semi-definite: row 1": lambda: log_det([[1, 3], [3, 1]]),
    "semi-definite.*not distances": lambda: log_det([[0, 3], [3, 0]]),
    "kernel has shape": lambda: log_det(X, kernel=lambda A, B: A[:, 0]),
    "kernel has a NaN": lambda: log_det(X, kernel=lambda A, B: A @ B.T * np.nan),
    r"NaN for \[0\]": lambda: cs.greedy(cs.SetFunction(lambda A: np.nan if A else 0, 3), 1),
    "one number": lambda: cs.greedy(cs.SetFunction(lambda A: [1, 2], 3), 1),
    "weight must": lambda: -1 * F,
    "same candidates": lambda: F + cs.Modular([1]),
    "overflows": lambda: cs.greedy(cs.Modular([1e308, 1e308]), 2),
    "gain of item 0 is inf": lambda: cs.greedy(1e308 * cs.Modular([9]), 1),
    "k must be at least 0": lambda: pick(-1),
    "k is 7": lambda: pick(7),
    "k is None": lambda: pick(None),
    r"epsilon.*\(0, 1\).*1.0": lambda: cs.stochastic_greedy(F, 2, epsilon=1),
    "epsilon.*nan": lambda: cs.threshold_greedy(F, 2, epsilon=np.nan),
    "sample_size": lambda: cs.stochastic_greedy(F, 2, sample_size=0),
    "p must": lambda: cs.sample_greedy(F, 2, p=0),
    "rng": lambda: cs.random_selection(F, 2, rng=-1),
    r"initial\[1\] is 6": lambda: pick(initial=[0, 6]),
    r"candidates\[0\] is -1": lambda: pick(candidates=[-1]),
    r"indices\[0\] is 1180591620717411303424": lambda: F.value([2**70]),
    "mask of length 2": lambda: pick(candidates=[True, True]),
    "indices is empty": lambda: F.assign([]),
    "threads": lambda: pick(threads=0),
    "batch_size": lambda: pick(batch_size=0),
    "target": lambda: pick(target=np.nan),
    "costs has the value -1": lambda: pick(costs=-1, budget=1),
    "budget needs costs": lambda: pick(budget=1),
    "costs needs a budget": lambda: pick(costs=1),
    "go together": lambda: pick(quotas=1),
    "groups needs": lambda: pick(groups=[1], quotas=1),
    "missing label at position 2": lambda: pick(groups=[*"ab", None, *"abc"], quotas=1),
    "no entry for the label 'b'": lambda: pick(groups=list("aaabbb"), quotas={"a": 1}),
    "candidates looks like a mask": lambda: pick(candidates=[0, 0, 0, 1, 1, 1]),
    "initial looks like a mask": lambda: pick(initial=[0, 0, 0, 1, 0, 0]),
    "label 'a' twice": lambda: pick(groups=["a"] * 6, quotas=pd.Series([1, 2], ["a", "a"])),
    "use ExemplarClustering": lambda: FL(X, metric="euclidean"),
    "clients has its columns in another order": lambda: EC(
        pd.DataFrame(X), clients=pd.DataFrame(X).iloc[:, ::-1]
    ),
    "labels differ": lambda: sum(SP.from_table([name], [0], [0], undetected=1) for name in "ab"),
    "within needs one label": lambda: FL(X, within=[1, 2]),
    "within cannot be given with clients": lambda: EC(X, within=range(6), clients=X),
    "within needs a square": lambda: FL(X[:3], metric="precomputed", within=range(3)),
    "clients have no labels": lambda: FL(X, within=range(6)).assign([0], clients=X),
    "indices has the value 2 at row 0, column 1": lambda: FL.from_neighbors([[0, 2]], [[1, 1]]),
    "similarities has a NaN": lambda: FL.from_neighbors([[0]], [[np.nan]]),
    "shapes are": lambda: FL.from_neighbors([[0]], [[1, 2]]),
    "effort": lambda: cs.select(X, 2, effort=0),
    "share.*not 2.0": lambda: cs.select(X, 2.0),
    "only 6 items": lambda: cs.upper_bound(F, 7, []),
}
TYPE_ERRORS = {
    "k must be an integer, not 2.0": lambda: pick(2.0),
    "k must be an integer, not True": lambda: pick(True),
    "f must be an objective": lambda: cs.lazy_greedy(X, 2),
    "initial must hold integers": lambda: pick(initial=[0.5]),
    "epsilon must be a number": lambda: cs.stochastic_greedy(F, 2, epsilon="0.1"),
    "lazy must": lambda: cs.stochastic_greedy(F, 2, lazy="no"),
    "progress": lambda: pick(progress="yes"),
    "rng": lambda: cs.random_selection(F, 2, rng="seed"),
    "groups must be a sequence": lambda: pick(groups=dict.fromkeys(range(6), "a"), quotas=1),
    "quotas must": lambda: pick(groups=range(6), quotas=[1] * 6),
    "sparse.*toarray": lambda: cs.LogDet(sparse.csr_array(X)),
    "function must be callable": lambda: cs.SetFunction(3, 3),
    "swapped": lambda: FL.from_neighbors([[0.5]], [[0]]),
    "positional": lambda: FL(X, "dot"),
}


@pytest.mark.parametrize("message", VALUE_ERRORS)
def test_wrong_values(message):
    with pytest.raises(ValueError, match=message):
        VALUE_ERRORS[message]()


@pytest.mark.parametrize("message", TYPE_ERRORS)
def test_wrong_types(message):
    with pytest.raises(TypeError, match=message):
        TYPE_ERRORS[message]()


class Fuse(Exception):
    pass


@pytest.mark.parametrize("kind", ["function", "kernel"])
def test_a_callbacks_exception_comes_out_as_itself(kind):
    armed = []

    def guard(value):
        if armed:
            raise Fuse
        return value

    if kind == "function":
        f = cs.SetFunction(lambda A: guard(sum(A) ** 0.5), 6)
    else:
        f = cs.LogDet(X, kernel=lambda A, B: guard(A @ B.T))
    expected = cs.lazy_greedy(f + F, 4)
    with pytest.raises(Fuse):
        cs.lazy_greedy(f + F, 4, progress=lambda picked, k: armed.append(True))
    armed.clear()
    assert cs.lazy_greedy(f + F, 4) == expected
