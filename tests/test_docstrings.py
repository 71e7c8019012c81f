"""Every public name has a valid numpydoc docstring, whose example runs."""

import doctest
import functools
import inspect
import pickle
import pkgutil
import subprocess
import sys

import pytest

import csubmod as cs
from csubmod import _docs, plot, streaming

pyplot = pytest.importorskip("matplotlib.pyplot")
pytest.importorskip("dask.array")
pytest.importorskip("sklearn")
pyplot.switch_backend("Agg")

from csubmod import distributed, sklearn  # noqa: E402

MODULES = cs, distributed, plot, sklearn, streaming
WAIVED = {
    "GL01",  # the summary starts on the line of the quotes, as PEP 257 has it
    "ES01",  # an extended summary is optional
    "SA01",  # and so is See Also
}


def public_names():
    """What the modules export, and the methods and properties that we give those classes."""
    for module in MODULES:
        for name in module.__all__:
            yield f"{module.__name__}.{name}", (public := getattr(module, name))
            for member in dir(public) if inspect.isclass(public) else ():
                found = None if member.startswith("_") else getattr(public, member)
                code = getattr(found, "fget", getattr(found, "func", found))
                if inspect.isroutine(code) and "csubmod" in getattr(code, "__module__", ""):
                    yield f"{module.__name__}.{name}.{member}", found


PUBLIC = dict(public_names())
CALLABLE = [name for name in PUBLIC if callable(PUBLIC[name])]
CALLABLE.remove("csubmod.AccuracyWarning")  # like every warning, it has no signature


def faults(name):
    validate = pytest.importorskip("numpydoc.validate").validate
    return {code: message for code, message in validate(name)["errors"] if code not in WAIVED}


def run_examples(name, text):
    """How many failed, and how many ran. Each docstring must import what it uses."""
    examples = doctest.DocTestParser().get_doctest(text, {"__name__": name}, name, None, 0)
    try:
        return doctest.DocTestRunner(verbose=False).run(examples)
    finally:
        pyplot.close("all")


@pytest.mark.parametrize("name", PUBLIC)
def test_numpydoc_accepts(name):
    assert faults(name) == {}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name):
    failed, attempted = run_examples(name, inspect.getdoc(PUBLIC[name]))
    assert attempted > 0 and failed == 0


@pytest.mark.parametrize("name", CALLABLE)
def test_stated_defaults_match_the_signature(name):
    lines = inspect.getdoc(PUBLIC[name]).splitlines()
    for parameter in inspect.signature(PUBLIC[name]).parameters.values():
        if parameter.name != "self":
            line = next(line for line in lines if line.startswith(f"{parameter.name} : "))
            default = parameter.default
            if default is parameter.empty:
                assert "optional" not in line and "default" not in line
            elif default in (None, ()):
                assert line.endswith(", optional")
            else:
                shown = getattr(default, "__name__", repr(default)).replace("'", '"')
                assert line.endswith(f", default {shown}")


def test_help_shows_short_signatures():
    """Without `from __future__ import annotations`, each ArrayLike is spelled out in full."""
    signatures = {name: inspect.signature(PUBLIC[name]) for name in CALLABLE}
    assert [name for name in CALLABLE if "_array_like" in str(signatures[name])] == []


def test_every_module_and_kind_of_member_is_covered():
    modules = {name for _, name, _ in pkgutil.iter_modules(cs.__path__) if name[0] != "_"}
    elsewhere = {"objectives", "optimizers", "reference"}  # the first two are exported by csubmod
    assert modules - elsewhere == {module.__name__.split(".")[1] for module in MODULES[1:]}
    members = "Selection.lead", "GraphCut.from_features", "Modular.monotone", "LogDet.value"
    assert {f"csubmod.{name}" for name in members} <= set(PUBLIC)


@pytest.mark.parametrize("name", cs.reference.__all__)
def test_each_twin_has_a_summary(name):
    assert getattr(cs.reference, name).__doc__


def test_the_checks_can_fail(monkeypatch):
    text = cs.rerank.__doc__.replace("diversity : ", "variety : ").replace("[0, 2]", "[2, 0]")
    monkeypatch.setattr(cs.rerank, "__doc__", text)
    assert run_examples("rerank", text).failed == 1
    assert {"PR01", "PR02"} <= set(faults("csubmod.rerank"))


def test_every_shared_entry_is_used_and_filled_in():
    texts = [inspect.getdoc(public) for public in PUBLIC.values()]
    assert not any("$" in text for text in texts)
    for lines in _docs._SHARED.values():
        assert sum("\n".join(lines) in text for text in texts) > 1, lines[0]


def test_filling_in_wraps_nothing():
    def function():
        """Costs $1.

        $budget
        """

    assert _docs.documented(function) is function
    assert inspect.getdoc(function).startswith("Costs $1.\n\nbudget : float, optional\n    The")
    assert pickle.loads(pickle.dumps(functools.partial(cs.select))).func is cs.select


def test_it_works_without_docstrings():
    code = "import csubmod as cs; print(cs.select.__doc__, *cs.select(cs.Modular([1, 2]), 1))"
    assert subprocess.check_output([sys.executable, "-OO", "-c", code]).split() == [b"None", b"1"]
