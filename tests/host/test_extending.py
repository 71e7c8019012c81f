"""A user's own objective, in Python and through the C interface."""

import ctypes as c
import math
import subprocess
import sys
import sysconfig

import numpy as np
import pytest

import csubmod as cs

SCORES = np.random.default_rng(0).random(30)
TRUTH = cs.reference.FeatureBased(SCORES[:, None])


class Incremental(cs.Objective):
    n, monotone = 30, True

    def __init__(self, curve=np.sqrt):
        self.curve = curve

    def start(self):
        curve = self.curve

        class Run:
            total = 0.0

            def gains(self, candidates):
                return curve(self.total + SCORES[candidates]) - curve(self.total)

            def add(self, item):
                self.total += SCORES[item]

        return Run()


class Stateless(cs.Objective):
    n = 30

    def __init__(self, gains=TRUTH.gains):
        self._gains = gains

    def gains(self, candidates=None, *, given=()):
        return self._gains(candidates, given=given)


@pytest.mark.parametrize("f", [Incremental(), Stateless()])
def test_python_objectives(f):
    cs.check_objective(f, rng=0)
    assert f.value([1, 2]) == pytest.approx(TRUTH.value([1, 2]))
    assert list(cs.lazy_greedy(f, 5)) == list(cs.reference.greedy(TRUTH, 5))
    assert (f + cs.Modular(SCORES)).value([3]) == pytest.approx(SCORES[3] ** 0.5 + SCORES[3])


def test_a_built_in_objective_can_be_stepped():
    run = cs.FeatureBased(SCORES[:, None]).start()
    run.add(4)
    run.add(4)
    np.testing.assert_allclose(run.gains([7, 4, 7]), TRUTH.gains([7, 4, 7], given=[4]))


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (Incremental(np.square), "not submodular"),
        (Incremental(lambda x: x - x**2), "not monotone"),
        (Stateless(lambda items, given: np.ones(len(items)) / len(items)), "in a batch"),
        (Stateless(lambda items, given: np.ones(len(items)) * [1, *given][-1]), "two orders"),
        (Stateless(lambda items, given: [1.0]), "one gain for each"),
        (Stateless(lambda items, given: items * np.nan), "NaN for item"),
    ],
)
def test_check_objective_finds_faults(f, message):
    with pytest.raises(ValueError, match=message):
        cs.check_objective(f, rng=0)


def test_an_unfinished_subclass():
    with pytest.raises(TypeError, match=r"Objective\.n"):
        cs.greedy(cs.Objective(), 1)
    with pytest.raises(TypeError, match=r"start\(\) or gains\(\)"):
        cs.greedy(type("Bare", (cs.Objective,), {"n": 3})(), 1)


# Version 1 of csubmod.h, written out again: this fails if its layout ever changes.
SIZE, DOUBLE, POINTER = c.c_ssize_t, c.c_double, c.c_void_p
OPEN, CLOSE = c.CFUNCTYPE(POINTER, POINTER), c.CFUNCTYPE(None, POINTER)
GAINS = c.CFUNCTYPE(c.c_int, POINTER, c.POINTER(SIZE), SIZE, c.POINTER(DOUBLE))
ADD = c.CFUNCTYPE(c.c_int, POINTER, SIZE)


def struct(**fields):
    return type("Struct", (c.Structure,), {"_fields_": list(fields.items())})


CObjective = struct(
    version=c.c_uint32, n=SIZE, data=POINTER, open=OPEN, gains=GAINS, add=ADD, close=CLOSE
)
Options = struct(
    version=c.c_uint32, optimizer=c.c_int32, k=SIZE, seed=c.c_uint64, epsilon=DOUBLE, p=DOUBLE,
    initial=POINTER, initial_count=SIZE, candidates=POINTER, candidate_count=SIZE,
    min_gain=DOUBLE, target=DOUBLE, costs=POINTER, budget=DOUBLE, groups=POINTER, quotas=POINTER,
    quota_count=SIZE, batch_size=SIZE,
)  # fmt: skip
Result = struct(
    indices=POINTER, gains=POINTER, count=SIZE, value=DOUBLE, evaluations=c.c_int64,
    error=c.c_char * 256,
)  # fmt: skip
Api = struct(version=c.c_uint32, maximize=c.PYFUNCTYPE(c.c_int, POINTER, POINTER, POINTER))


class ModularInC:
    def __init__(self, status=0):
        self.open_states = 0

        def count(change):
            self.open_states += change
            return 1

        def gains(state, items, size, out):
            for i in range(size):
                out[i] = SCORES[items[i]]
            return status

        self.struct = CObjective(
            1, 30, None, OPEN(lambda data: count(1)), GAINS(gains), ADD(lambda state, item: 0),
            CLOSE(lambda state: count(-1)),
        )  # fmt: skip
        self.picks, self.gains = np.zeros(30, np.intp), np.zeros(30)
        self.result = Result(self.picks.ctypes.data, self.gains.ctypes.data)

    def maximize(self, optimizer, k, **fields):
        find = c.PYFUNCTYPE(POINTER, c.c_char_p, c.c_int)(("PyCapsule_Import", c.pythonapi))
        unset = dict.fromkeys(["epsilon", "p", "min_gain", "target", "budget"], math.nan)
        unset |= dict.fromkeys(["initial_count", "candidate_count", "quota_count"], -1)
        options = Options(**{"version": 1, "optimizer": optimizer, "k": k, **unset, **fields})
        api = Api.from_address(find(b"csubmod._C_API", 0))
        assert api.maximize(c.byref(self.struct), c.byref(options), c.byref(self.result)) == 0
        count, result = self.result.count, self.result
        return cs.Selection(
            self.picks[:count], self.gains[:count], result.value, result.evaluations
        )


def test_every_optimizer_from_c():
    foreign, f = ModularInC(), cs.Modular(SCORES)
    assert foreign.maximize(0, 4, batch_size=1) == cs.lazy_greedy(f, 4, batch_size=1)
    assert foreign.maximize(1, 4, seed=5, epsilon=0.5) == cs.stochastic_greedy(
        f, 4, epsilon=0.5, rng=5
    )
    assert foreign.maximize(2, 9, target=2) == cs.greedy(f, 9, target=2)
    assert foreign.maximize(3, 9, min_gain=0.9) == cs.threshold_greedy(f, 9, min_gain=0.9)
    assert foreign.maximize(4, 4, seed=5, p=0.5) == cs.sample_greedy(f, 4, p=0.5, rng=5)
    assert foreign.maximize(5, 4, seed=5) == cs.random_selection(f, 4, rng=5)

    arrays = {
        "initial": np.array([1]), "candidates": np.arange(20), "costs": SCORES[::-1].copy(),
        "groups": np.arange(30) % 2, "quotas": np.array([1, 3]),
    }  # fmt: skip
    pointers = {name: array.ctypes.data for name, array in arrays.items()}
    counts = {"initial_count": 1, "candidate_count": 20, "quota_count": 2}
    expected = cs.greedy(f, 9, budget=1, **{**arrays, "quotas": {0: 1, 1: 3}})
    assert foreign.maximize(2, 9, budget=1, **pointers, **counts) == expected
    assert foreign.maximize(0, -1, target=2) == cs.lazy_greedy(f, None, target=2)
    assert foreign.open_states == 0


@pytest.mark.parametrize(
    ("status", "fields", "error", "message"),
    [
        (7, {}, RuntimeError, "returned 7"),
        (0, {"version": 3}, ValueError, "version 3"),
        (0, {"candidate_count": 2}, ValueError, "candidates needs both"),
        (0, {"candidate_count": 0}, ValueError, "only 0 items"),
        (0, {"epsilon": 0.1}, TypeError, "epsilon"),
    ],
)
def test_failures_from_c(status, fields, error, message):
    foreign = ModularInC(status)
    with pytest.raises(error, match=message):
        foreign.maximize(0, 3, **fields)
    assert message in foreign.result.error.decode() and foreign.open_states == 0


def test_a_wrong_capsule():
    with pytest.raises(TypeError, match="PyCapsule"):
        cs.greedy(type("Wrong", (cs.Objective,), {"n": 3, "capsule": None})(), 1)


def test_a_stateless_objective_needs_no_defaults():
    class Count(cs.Objective):
        n = 5

        def gains(self, candidates, *, given):
            return np.ones(len(candidates))

    cs.check_objective(Count(), rng=0)
    assert cs.lazy_greedy(Count(), 2).value == 2


THREAD = """
#include "csubmod.h"
#include <pthread.h>
static const csubmod_api *api;
static const csubmod_objective *objective;
static csubmod_options options;
static int status;
static void *work(void *result) { status = api->maximize(objective, &options, result); return 0; }
void prepare(void *given) { api = csubmod_import(); objective = given; }
int on_a_thread(int k, void *result) {
    pthread_t thread;
    options = csubmod_defaults(CSUBMOD_LAZY_GREEDY, k);
    pthread_create(&thread, NULL, work, result);
    pthread_join(thread, NULL);
    return status;
}
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the link flags are Linux's")
def test_from_a_thread_that_python_does_not_know(tmp_path):
    shim, foreign = tmp_path / "thread.so", ModularInC()
    includes = [f"-I{cs.get_include()}", f"-I{sysconfig.get_path('include')}"]
    command = ["cc", "-shared", "-fPIC", "-pthread", *includes, "-xc", "-", "-o", shim]
    subprocess.run(command, input=THREAD, text=True, check=True)
    c.PyDLL(shim).prepare(c.byref(foreign.struct))
    assert c.CDLL(shim).on_a_thread(2, c.byref(foreign.result)) == 0
    assert list(foreign.picks[:2]) == list(np.argsort(-SCORES)[:2])
    assert c.CDLL(shim).on_a_thread(31, c.byref(foreign.result)) == -1
    assert b"k is 31" in foreign.result.error
