"""Version 2 of the C interface: built-in objectives, and greedy without the GIL."""

import ctypes as c
import itertools
import math
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import csubmod as cs

from ..optimizers.test_small_calls import KINDS, rows
from .test_extending import DOUBLE, POINTER, SCORES, SIZE, CObjective, ModularInC, Options, Result
from .test_extending import struct as c_struct

# Version 2 of csubmod.h, written out again: this fails if its layout ever changes.
INVALID, NO_MEMORY, CANCELLED, FAILED = -1, -2, -3, -4
CODES = {"cosine": 0, "dot": 1, "precomputed": 2, "rbf": 3}
CANCEL = c.CFUNCTYPE(c.c_int, POINTER)
Matrix = c_struct(data=POINTER, rows=SIZE, columns=SIZE, stride=SIZE, type=c.c_int32)
Control = c_struct(threads=c.c_int32, cancel=CANCEL, data=POINTER)
Api = c_struct(
    version=c.c_uint32,
    maximize=c.PYFUNCTYPE(c.c_int, POINTER, POINTER, POINTER),
    maximize_nogil=c.CFUNCTYPE(c.c_int, POINTER, POINTER, POINTER, POINTER),
    facility_location=c.CFUNCTYPE(c.c_int, POINTER, c.c_int, POINTER, POINTER),
    exemplar_clustering=c.CFUNCTYPE(c.c_int, POINTER, POINTER, POINTER),
    log_det=c.CFUNCTYPE(c.c_int, POINTER, c.c_int, DOUBLE, DOUBLE, POINTER, POINTER, POINTER),
    release=c.CFUNCTYPE(None, POINTER),
)
FIND = c.PYFUNCTYPE(POINTER, c.c_char_p, c.c_int)(("PyCapsule_Import", c.pythonapi))
API = Api.from_address(FIND(b"csubmod._C_API", 0))
X = rows("normal", 40, 8, np.float32)


class Failure(Exception):
    """Its arguments are the status, the message, and the picks so far."""


class Made(cs.Objective):
    def __init__(self, function, X, *arguments, **fields):
        self.X, self.n, self.struct = X, len(X), CObjective(n=7)
        shape = {"rows": len(X), "columns": X.shape[1], "stride": X.strides[0], "type": X.itemsize}
        matrix, error = Matrix(**{"data": X.ctypes.data, **shape, **fields}), (c.c_char * 256)()
        if status := function(c.byref(matrix), *arguments, c.byref(self.struct), error):
            assert not any(bytes(self.struct))
            raise Failure(status, error.value.decode())
        new = c.PYFUNCTYPE(c.py_object, POINTER, c.c_char_p, POINTER)
        self.capsule = new(("PyCapsule_New", c.pythonapi))(
            c.byref(self.struct), b"csubmod.objective", None
        )

    def __del__(self, release=API.release, byref=c.byref):
        release(byref(self.struct))


def maximize(f, k, threads=1, cancel=None, **given):
    fields = {"version": 2, "optimizer": 0, "k": k}
    fields |= dict.fromkeys(["epsilon", "p", "min_gain", "target", "budget"], math.nan)
    counts = {"initial": "initial_count", "candidates": "candidate_count", "quotas": "quota_count"}
    fields |= {count: len(given[name]) if name in given else -1 for name, count in counts.items()}
    arrays = {name: np.array(value) for name, value in given.items() if np.ndim(value)}
    options = Options(**fields | given | {name: a.ctypes.data for name, a in arrays.items()})
    picks, gains = np.zeros(2000, np.intp), np.zeros(2000)
    result = Result(picks.ctypes.data, gains.ctypes.data, count=7)
    control = Control(threads, CANCEL(cancel) if cancel else CANCEL())
    status = API.maximize_nogil(*map(c.byref, (f.struct, options, control, result)))
    count = result.count
    if status:
        raise Failure(status, result.error.decode(), picks[:count].tolist())
    return cs.Selection(picks[:count], gains[:count], result.value, result.evaluations)


def told(picked):
    return list(picked), picked.gains.tolist(), picked.value


def both(name, X):
    """An objective made in C, and the same in Python."""
    if name == "exemplars":
        return Made(API.exemplar_clustering, X), cs.ExemplarClustering(X)
    if name in CODES:
        return Made(API.facility_location, X, CODES[name]), cs.FacilityLocation(X, metric=name)
    kernel, sigma = name.split()
    quality, width = np.linspace(0, 1, len(X)) if sigma == "0.5" else None, X.shape[1] ** 0.5
    pointer = None if quality is None else quality.ctypes.data
    return Made(API.log_det, X, CODES[kernel], width, float(sigma), pointer), cs.LogDet(
        X, kernel=kernel, bandwidth=width if kernel == "rbf" else None, sigma=float(sigma),
        quality=quality,
    )  # fmt: skip


NAMES = ["cosine", "dot", "precomputed", "exemplars", "rbf 1", "rbf 0.5", "rbf 1e-4"]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", NAMES)
def test_the_picks_and_gains_are_those_of_python(name, dtype, simd):
    shapes = [(1, 1, 1), (20, 7, 20), (70, 130, 9), (300, 5, 20), (290, 401, 5)]
    for kind, (n, d, k) in itertools.product(KINDS, shapes):
        if n < 100 or kind in ("normal", "near copies"):
            ours, f = both(name, rows(kind, n, d, dtype))
            assert told(maximize(ours, k)) == told(cs.lazy_greedy(f, k)), (kind, n, d)


@pytest.mark.parametrize("kernel", ["cosine", "dot"])
def test_log_det_with_a_linear_kernel(kernel):
    """Python has another way for these, so they agree only to rounding."""
    X = rows("zero rows", 60, 8, np.float64)
    ours, f = both(f"{kernel} 0.5", X)
    truth = cs.reference.LogDet(X, kernel=kernel, sigma=0.5, quality=np.linspace(0, 1, 60))
    picked, expected = maximize(ours, 20), cs.reference.greedy(truth, 20)
    assert list(picked) == list(expected) == list(cs.lazy_greedy(f, 20))
    np.testing.assert_allclose(picked.gains, expected.gains, 1e-9)


@pytest.mark.parametrize("name", ["cosine", "exemplars", "rbf 1"])
def test_threads_change_nothing(name):
    ours, f = both(name, rows("normal", 2000, 64, np.float32))
    with ThreadPoolExecutor(3) as pool:  # which share the one objective
        found = list(pool.map(lambda threads: maximize(ours, 30, threads), [0, 3, 10**6]))
    assert found[0] == found[1] == found[2] and told(found[0]) == told(cs.lazy_greedy(f, 30))


def test_too_many_similarities_to_keep():
    ours, f = both("cosine", rows("normal", 6000, 3, np.float64))
    options = {"initial": [1], "candidates": np.arange(200)}
    assert told(maximize(ours, 4, **options)) == told(cs.lazy_greedy(f, 4, **options))


@pytest.mark.parametrize("name", NAMES[:5])
def test_gain_by_gain(name):
    ours, f = both(name, X)
    assert np.array_equal(ours.gains(given=[3, 9]), f.gains(given=[3, 9]))
    assert told(cs.stochastic_greedy(ours, 5, rng=1)) == told(cs.stochastic_greedy(f, 5, rng=1))
    calls, out = ours.struct, (DOUBLE * 1)()
    state = calls.open(calls.data)
    for item in (-1, 40):
        assert calls.add(state, item) == calls.gains(state, (SIZE * 1)(item), 1, out) == INVALID
    assert calls.gains(state, None, 1, out) == calls.add(None, 0) == INVALID
    calls.close(state)


@pytest.mark.parametrize("name", NAMES[:5])
@pytest.mark.parametrize("optimizer", [0, 1, 2])
def test_options(name, optimizer):
    ours, f = both(name, X)
    call = [cs.lazy_greedy, partial(cs.stochastic_greedy, rng=0), cs.greedy][optimizer]
    groups = np.arange(40) % 3
    first = call(f, 3)
    for k, options in [
        (0, {}),
        (5, {"initial": [7, 2, 7], "candidates": [*range(1, 30), 4], "batch_size": 2}),
        (None, {"groups": groups, "quotas": [2, 0, 3], "initial": [0]}),
        (None, {"min_gain": first.gains[2] * (1 - 1e-8)}),
        (None, {"target": first.value * (1 + 1e-8)}),
        (None, {"target": 1e9}),
        (9, {"target": first.value, "min_gain": 0}),
    ]:
        quotas = {"quotas": dict(enumerate(options["quotas"]))} if "quotas" in options else {}
        found = maximize(ours, -1 if k is None else k, optimizer=optimizer, **options)
        assert told(found) == told(call(f, k, **options | quotas)), options


@pytest.mark.parametrize("seed", [1, 2**32 - 1, 2**32, 2**63 + 12345, 2**64 - 1])
def test_a_seed_gives_the_samples_of_python(seed):
    ours, f = both("cosine", rows("normal", 300, 8, np.float32))
    for k, rules in ((30, {}), (None, {"min_gain": 1.0})):
        found = maximize(ours, k or -1, optimizer=1, epsilon=0.4, seed=seed, **rules)
        assert told(found) == told(cs.stochastic_greedy(f, k, epsilon=0.4, rng=seed, **rules))
        assert list(found) != list(cs.lazy_greedy(f, k, **rules))


def test_a_callers_own_objective():
    foreign = ModularInC()
    assert told(maximize(foreign, 4, threads=2)) == told(cs.lazy_greedy(cs.Modular(SCORES), 4))
    API.release(c.byref(foreign.struct))
    assert foreign.open_states == 0 and foreign.struct.n == 30
    foreign.struct.n = 2**62
    with pytest.raises(Failure) as caught:
        maximize(foreign, 4)
    assert caught.value.args[0] == NO_MEMORY
    failing = ModularInC(7)
    with pytest.raises(Failure, match="returned 7") as caught:
        maximize(failing, 4)
    assert caught.value.args[0] == FAILED and failing.open_states == 0


def test_cancelling_at_any_point_leaves_the_first_picks():
    ours, lengths = both("cosine", X)[0], set()
    expected = list(maximize(ours, 4))
    for last in range(100):
        answers = iter([0] * last + [1])
        try:
            assert list(maximize(ours, 4, cancel=lambda _, a=answers: next(a))) == expected
            break
        except Failure as failure:
            status, _, picks = failure.args
            assert status == CANCELLED and picks == expected[: len(picks)]
            lengths.add(len(picks))
    assert lengths == {0, 1, 2, 3}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"data": None}, "NULL"),
        ({"data": X.ctypes.data + 1}, "aligned"),
        ({"type": 2}, "type is 2"),
        ({"rows": 0}, "0 rows"),
        ({"columns": -1}, "-1 columns"),
        *[({"stride": stride}, f"stride is {stride}") for stride in (8, 0, -32, 34, 2**62)],
        *[({"bad": bad}, "row 5, column 2") for bad in (np.nan, np.inf, -np.inf)],
    ],
)
def test_a_bad_matrix(fields, message):
    rows, fields = X.copy(), dict(fields)
    rows[5, 2] = fields.pop("bad", 0)
    makers = [(API.facility_location, metric) for metric in range(3)] + [(API.exemplar_clustering,)]
    for function, *arguments in makers + [(API.log_det, kernel, 1, 1, None) for kernel in (0, 3)]:
        with pytest.raises(Failure, match=message) as caught:
            Made(function, rows, *arguments, **fields)
        assert caught.value.args[0] == INVALID


def test_other_bad_arguments():
    wide, negative = X.astype(float), -np.ones(40)
    for message, *arguments in [
        ("metric is 3", API.facility_location, X, 3),
        ("too long or too short", API.facility_location, X * 1e-35, 0),
        ("overflow", API.facility_location, wide * 1e200, 1),
        ("so much larger", API.exemplar_clustering, np.vstack([wide, wide[:1] * 1e200])),
        ("kernel is 2", API.log_det, X, 2, 1, 1, None),
        ("above 0", API.log_det, X, 3, 0, 1, None),
        ("above 0", API.log_det, X, 0, 0, math.nan, None),
        ("raise sigma", API.log_det, X, 0, 0, 1e-9, None),
        (r"quality\[0\]", API.log_det, X, 0, 0, 1, negative.ctypes.data),
    ]:
        with pytest.raises(Failure, match=message):
            Made(*arguments)
    with pytest.raises(Failure, match="not finite"):
        maximize(Made(API.facility_location, np.full((2, 3), 1e308), 2), 1)
    matrix = Matrix(X.ctypes.data, 40, 8, 32, 4)
    assert API.facility_location(c.byref(matrix), 0, None, None) == INVALID
    assert API.exemplar_clustering(None, c.byref(CObjective()), None) == INVALID
    assert API.maximize_nogil(None, None, None, None) == INVALID
    assert API.maximize_nogil(None, None, None, c.byref(Result())) == INVALID
    API.release(None)


@pytest.mark.parametrize(
    ("k", "options", "message"),
    [
        (41, {}, "only 40 items"),
        (3, {"candidates": [1, 2, 3], "initial": [1]}, "only 2 items"),
        (-1, {}, "must end the run"),
        (-2, {}, "negative"),
        (3, {"threads": -1}, "negative"),
        (3, {"version": 3}, "version"),
        (3, {"optimizer": 3}, "use maximize"),
        (3, {"optimizer": 1, "epsilon": 1.0}, "between 0 and 1"),
        (3, {"budget": 1}, "use maximize"),
        (3, {"initial": [40]}, "initial needs"),
        (3, {"candidates": [-1]}, "candidates needs"),
        (3, {"candidate_count": 2}, "candidates needs"),
        (3, {"quotas": [1]}, "go together"),
        (3, {"groups": [1] * 40, "quotas": [1]}, "groups must"),
        (3, {"groups": [0] * 40, "quotas": [-1]}, "quotas needs"),
    ],
)
def test_bad_options(k, options, message):
    with pytest.raises(Failure, match=message) as caught:
        maximize(both("cosine", X)[0], k, **options)
    assert caught.value.args[::2] == (INVALID, [])


SHIM = """
#include "csubmod.h"
#include <pthread.h>
static const csubmod_api *api;
static float rows[600][40];
static int failures;
static void *work(void *unused) {
    csubmod_matrix X = {rows, 600, 40, sizeof rows[0], CSUBMOD_FLOAT32};
    csubmod_objective f[4];
    ptrdiff_t picks[20];
    csubmod_result result = {picks};
    csubmod_options options = csubmod_defaults(CSUBMOD_LAZY_GREEDY, 20);
    csubmod_control control = {2};
    for (int i = 0; i < 600 * 40; i++)
        rows[i / 40][i % 40] = rand() % 1000 - 500;
    api->facility_location(&X, CSUBMOD_COSINE, f, NULL);
    api->facility_location(&X, CSUBMOD_DOT, f + 1, NULL);
    api->exemplar_clustering(&X, f + 2, NULL);
    api->log_det(&X, CSUBMOD_RBF, 1000, 1, NULL, f + 3, NULL);
    for (int i = 0; i < 4; i++) {
        failures += api->maximize_nogil(f + i, &options, &control, &result) || result.count != 20;
        api->release(f + i);
        failures += api->maximize_nogil(f + i, &options, NULL, &result) != CSUBMOD_INVALID;
    }
    rows[3][3] = NAN;
    failures += api->exemplar_clustering(&X, f, result.error) != CSUBMOD_INVALID;
    return 0;
}
int while_holding_the_gil(void) {
    pthread_t thread;
    api = csubmod_import();
    pthread_create(&thread, NULL, work, NULL);
    pthread_join(thread, NULL);
    return failures;
}
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the link flags are Linux's")
def test_nothing_takes_the_gil(tmp_path):
    """Whatever did would wait for ever, since the thread that holds it waits for the work."""
    includes = [f"-I{cs.get_include()}", f"-I{sysconfig.get_path('include')}"]
    command = ["cc", "-shared", "-fPIC", "-pthread", *includes, "-xc", "-", "-o", tmp_path / "a.so"]
    subprocess.run(command, input=SHIM, text=True, check=True)
    code = "import ctypes, sys; sys.exit(ctypes.PyDLL(sys.argv[1]).while_holding_the_gil())"
    subprocess.run([sys.executable, "-c", code, tmp_path / "a.so"], check=True, timeout=60)


SHORT_OF_MEMORY = """
import resource
from tests.host.test_c_interface import *

X = rows("normal", 200_000, 8, np.float32)
mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
seen = set()
for spare in range(0, 60, 2):
    for function, *arguments in [(API.facility_location, 0), (API.log_det, 3, 1, 1, None)]:
        resource.setrlimit(resource.RLIMIT_AS, (mapped + (spare + 1 << 20), resource.RLIM_INFINITY))
        try:
            seen.add(len(maximize(Made(function, X, *arguments), 9, candidates=range(9))))
        except Failure as failure:
            seen.add(failure.args[0])
assert seen == {NO_MEMORY, 9}, seen
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_short_of_memory_at_every_stage(pytestconfig):
    if "libasan" in open("/proc/self/maps").read():  # noqa: SIM115
        pytest.skip("AddressSanitizer cannot work under a limit on addresses")
    subprocess.run([sys.executable, "-c", SHORT_OF_MEMORY], cwd=pytestconfig.rootpath, check=True)
