"""The same gains as apricot and submodlib on digits, for every objective that we share."""

import numpy as np
import pytest

import csubmod as cs

X = pytest.importorskip("sklearn.datasets").load_digits().data[:400]
UNIT = X / np.linalg.norm(X, axis=1, keepdims=True)
S, SETS, K = UNIT @ UNIT.T, X > 12, 12
QUERY, PRIVATE = UNIT[-7:], UNIT[-20:-10]
pytestmark = pytest.mark.filterwarnings("ignore")


def assert_is_a_greedy_run(f, picks, gains, rtol):
    """The peer's gains are ours for its picks, and each is our best; ties may go either way."""
    assert len(picks) == K
    for step, (pick, gain) in enumerate(zip(picks, gains, strict=True)):
        ours = f.gains(given=picks[:step])
        np.testing.assert_allclose([ours[pick], ours.max()], gain, rtol=rtol, atol=rtol)


APRICOT = {
    "facility": ("FacilityLocationSelection", {"metric": "precomputed"}, S, cs.FacilityLocation(X)),
    "squared-cosine": (
        "FacilityLocationSelection", {"metric": "cosine"}, X,
        cs.FacilityLocation(S**2, metric="precomputed"),
    ),
    "sqrt": ("FeatureBasedSelection", {"concave_func": "sqrt"}, X, cs.FeatureBased(X)),
    "log": (
        "FeatureBasedSelection", {"concave_func": "log"}, X, cs.FeatureBased(X, concave="log1p")
    ),
    "sigmoid": (
        "FeatureBasedSelection", {"concave_func": "sigmoid"}, X,
        cs.FeatureBased(X, concave="saturate"),
    ),
    "coverage": (
        "MaxCoverageSelection", {"threshold": 3}, SETS * 1.0, cs.Coverage(SETS, threshold=3)
    ),
    "saturated": (
        "SaturatedCoverageSelection", {"metric": "precomputed", "alpha": 0.02}, S,
        cs.Coverage(S, threshold=0.02 * S.sum(axis=0)),
    ),
    "cut": (
        "GraphCutSelection", {"metric": "precomputed", "alpha": 4}, S,
        4 * cs.GraphCut(S, redundancy=1 / 4),
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", APRICOT)
def test_apricot(name):
    selector, options, data, f = APRICOT[name]
    fitted = getattr(pytest.importorskip("apricot"), selector)(K, optimizer="naive", **options)
    fitted.fit(data)
    assert_is_a_greedy_run(f, fitted.ranking, fitted.gains, 1e-6)


def features(lib, mode):
    modes = pytest.importorskip("submodlib_cpp").FeatureBased
    return lib.FeatureBasedFunction(400, X.tolist(), 64, False, mode=getattr(modes, mode))


SCALED = X / np.maximum(X.max(axis=0), 1)  # submodlib scales each column to [0, 1]
SUBMODLIB = {
    "facility": (
        lambda lib: lib.FacilityLocationFunction(400, "dense", separate_rep=False, sijs=S),
        cs.FacilityLocation(X),
    ),
    "cut": (
        lambda lib: lib.GraphCutFunction(400, "dense", 0.4, separate_rep=False, ggsijs=S),
        cs.GraphCut(S, redundancy=0.4),
    ),
    "logdet": (
        lambda lib: lib.LogDeterminantFunction(400, "dense", 1, sijs=S),
        2 * cs.LogDet(X, kernel="cosine"),
    ),
    "set-cover": (
        lambda lib: lib.SetCoverFunction(400, [set(np.flatnonzero(r).tolist()) for r in SETS], 64),
        cs.Coverage(SETS),
    ),
    "chance": (
        lambda lib: lib.ProbabilisticSetCoverFunction(400, (X / 40).tolist(), 64),
        cs.ProbabilisticCoverage(X / 40),
    ),
    "sqrt": (lambda lib: features(lib, "squareRoot"), cs.FeatureBased(SCALED)),
    "log": (lambda lib: features(lib, "logarithmic"), cs.FeatureBased(SCALED, concave="log1p")),
    "inverse": (lambda lib: features(lib, "inverse"), cs.FeatureBased(SCALED, concave="saturate")),
    "FLVMI": (
        lambda lib: lib.FacilityLocationMutualInformationFunction(400, 7, S, UNIT @ QUERY.T),
        cs.FacilityLocation(X, cap=(UNIT @ QUERY.T).max(axis=1)),
    ),
    "FLQMI": (
        lambda lib: lib.FacilityLocationVariantMutualInformationFunction(400, 7, UNIT @ QUERY.T),
        cs.FacilityLocation(X, clients=QUERY) + cs.Modular((UNIT @ QUERY.T).max(axis=1)),
    ),
    "FLCG": (
        lambda lib: lib.FacilityLocationConditionalGainFunction(400, 10, S, UNIT @ PRIVATE.T),
        cs.FacilityLocation(X, floor=(UNIT @ PRIVATE.T).max(axis=1)),
    ),
    "FLCMI": (
        lambda lib: lib.FacilityLocationConditionalMutualInformationFunction(
            400, 7, 10, S, UNIT @ QUERY.T, UNIT @ PRIVATE.T
        ),
        cs.FacilityLocation(X, cap=(UNIT @ QUERY.T).max(1), floor=(UNIT @ PRIVATE.T).max(1)),
    ),
}


@pytest.mark.parametrize("name", SUBMODLIB)
def test_submodlib(name):
    build, f = SUBMODLIB[name]
    run = build(pytest.importorskip("submodlib")).maximize(K, "NaiveGreedy", show_progress=False)
    picks, gains = map(list, zip(*run, strict=True))
    assert_is_a_greedy_run(f, picks, gains, 1e-4)
