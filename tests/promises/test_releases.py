"""Programs, pickles and compiled extensions of each release work with today's package."""

import importlib.util
import json
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

import csubmod as cs

from . import record


def releases_with(name):
    releases = [path for path in record.RELEASES if (path / name).exists()]
    return pytest.mark.parametrize("release", releases, ids=lambda path: path.name)


every_release = releases_with("names.json")


def load(release, name):
    return record.load(release / f"{name}.pickle")


def accepts_every_call(new, old):
    """Whether `new` parameters only add optional ones to `old`, behind its positional ones."""
    positional = [p for p in old if p[1].startswith("POSITIONAL")]
    added = [p for p in new if p not in old]
    return (
        new[: len(positional)] == positional
        and all(p in new for p in old)
        and all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    )


def test_the_signature_check_can_fail():
    x, y, z = ["x", "POSITIONAL_OR_KEYWORD", None], ["y", "KEYWORD_ONLY", "1"], "KEYWORD_ONLY"
    assert accepts_every_call([x, ["z", z, "0"], y], [x, y])
    for new in ([x], [y], [x, ["y", z, "2"]], [x, y, ["z", z, None]], [["w", x[1], "0"], x, y]):
        assert not accepts_every_call(new, [x, y])


@every_release
def test_public_names_are_only_added_to(release):
    pytest.importorskip("dask")
    today = record.public_names()
    for name, old in json.loads((release / "names.json").read_text()).items():
        assert name in today
        assert old is None or accepts_every_call(today[name], old), name


@every_release
def test_functions_and_classes_are_found_under_their_old_modules(release):
    pytest.importorskip("dask")
    assert load(release, "objects").items() <= record.public_objects().items()


@every_release
def test_objectives(release):
    for name, (f, expected) in load(release, "objectives").items():
        told = record.answers(f)
        for question, answer in expected.items():
            if np.asarray(answer).dtype.kind == "f":
                close = 1e-4 if "float32" in name else 1e-9
                assert told[question] == pytest.approx(answer, close, close), (name, question)
            else:
                assert np.array_equal(told[question], answer), (name, question)


@every_release
def test_a_selection_keeps_its_constraints(release):
    f, picked, fields, refined = load(release, "selection")
    assert (list(picked), picked.gains.tolist(), picked.value, picked.evaluations) == fields
    assert list(cs.refine(f, picked)) == refined != list(cs.refine(f, picked.indices))


@every_release
def test_a_fitted_selector(release):
    pytest.importorskip("sklearn")
    selector, X, y, indices, gains = load(release, "selector")
    assert (selector.indices_.tolist(), selector.gains_.tolist()) == (indices, gains)
    assert np.array_equal(selector.fit_resample(X, y)[0], X[indices])


@releases_with("calls.pickle")
def test_saved_calls_run_and_their_results_open(release):
    for call, picked, fields, exact in load(release, "calls"):
        assert record.fields(picked) == fields
        today = record.fields(call())
        if exact:
            for name in ("indices", "gains", "value", "initial"):
                assert today[name] == pytest.approx(fields[name], 1e-9), (call.func, name)
            assert fields["assignment"] in (None, today["assignment"])


@releases_with("samplers.pickle")
def test_selectors_that_call_select(release):
    pytest.importorskip("sklearn")
    for selector, X, indices in load(release, "samplers"):
        assert selector.indices_.tolist() == indices
        assert len(set(selector.fit(X).indices_)) == len(indices)


@every_release
def test_streams_resume(release):
    for stream, now, rest, finally_ in load(release, "streams"):
        assert list(stream.result(fill=False)) == now and len(stream.result()) == 5
        assert list(stream.update(rest).result(fill=False)) == finally_


@every_release
@pytest.mark.skipif(sys.platform != "linux", reason="the link flags are Linux's")
def test_an_extension_compiled_against_its_header(release, tmp_path):
    source, built = Path(__file__).with_name("extension.c"), tmp_path / "extension.so"
    includes = [f"-I{release}", f"-I{sysconfig.get_path('include')}"]
    subprocess.run(["cc", "-shared", "-fPIC", *includes, source, "-o", built], check=True)
    extension = importlib.util.module_from_spec(
        importlib.util.spec_from_file_location("extension", built)
    )

    class Covers(cs.Objective):
        n, monotone, capsule = 12, True, extension.objective()

    sets = np.arange(1, 13) * 37 % 256
    truth = cs.reference.Coverage(sets[:, None] >> np.arange(8) & 1)
    assert list(cs.lazy_greedy(Covers(), 4)) == list(cs.reference.greedy(truth, 4))
    expected = cs.reference.stochastic_greedy(
        truth, 3, epsilon=0.5, rng=9, initial=[1], groups=np.arange(12) % 2, quotas={0: 1, 1: 2}
    )
    assert extension.maximize(3) == (list(expected), expected.value)
    with pytest.raises(ValueError, match="k is 13"):
        extension.maximize(13)
