"""Records what a release promises: its public names, its pickles and its C header.

Run it once with that release's build first on the path, and never change what it wrote:

    python -m tests.promises.record COMMIT
"""

import dataclasses
import importlib
import inspect
import json
import math
import pickle
import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

import csubmod as cs
from csubmod.streaming import SieveStreaming

from ..cases import CASES, twins

SAVED = Path(__file__).parents[1] / "saved"
RELEASES = sorted(path.parent for path in SAVED.glob("*/names.json"))
SUBMODULES = (
    "distributed",
    "objectives",
    "optimizers",
    "plot",
    "reference",
    "sklearn",
    "streaming",
)
OPERATORS = ("add", "array", "eq", "getitem", "hash", "iter", "len", "mul", "radd", "rmul")


class Unpickler(pickle.Unpickler):
    """NumPy 2 saves arrays under a module name that NumPy before 1.26.1 does not know."""

    def find_class(self, module, name):
        if np.__version__.startswith("1."):
            module = module.replace("numpy._core", "numpy.core")
        return super().find_class(module, name)


def load(path):
    with path.open("rb") as file:
        return Unpickler(file).load()


def public_objects():
    found = {}
    for path in ("csubmod", *(f"csubmod.{name}" for name in SUBMODULES)):
        module = importlib.import_module(path)
        found |= {f"{path}.{name}": getattr(module, name) for name in module.__all__}
    return found


def parameters(function):
    """Each parameter's name, kind and default, the last as text."""

    def text(default):
        return None if default is inspect.Parameter.empty else getattr(
            default, "__name__", repr(default)
        )  # fmt: skip

    if inspect.isclass(function) and issubclass(function, Warning):  # which has no signature
        return None
    listed = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, text(p.default)] for p in listed]


def public_names():
    """Every public name and member, with its parameters if it can be called."""
    names = {}
    for path, thing in public_objects().items():
        names[path] = parameters(thing)
        if not inspect.isclass(thing):
            continue
        ours = [base for base in thing.__mro__ if base.__module__.startswith("csubmod")]
        members = {name for base in ours for name in vars(base)}
        if dataclasses.is_dataclass(thing):
            members |= {field.name for field in dataclasses.fields(thing)}
        for name in sorted(members):
            if not name.startswith("_") or name.strip("_") in OPERATORS:
                member = getattr(thing, name, None)
                names[f"{path}.{name}"] = parameters(member) if callable(member) else None
    return names


def answers(f):
    """What an objective says, as plain data."""
    told = {"n": f.n, "monotone": f.monotone, "gains": f.gains(given=[1]), "value": f.value([2, 5])}
    told |= {name: getattr(f, name)([4, 0]) for name in ("assign", "loss") if hasattr(f, name)}
    return told | {name: getattr(f, name) for name in ("bandwidth", "labels") if hasattr(f, name)}


def saved_objectives():
    objectives = {"function": cs.SetFunction(len, 8, monotone=True)}
    for name in CASES.keys() - {"function"}:
        objectives[name], objectives[f"{name}, reference"] = twins(name, 8, 3)
        objectives[f"{name}, float32"] = twins(name, 8, 3, np.float32)[0]
    objectives["table"] = cs.SensorPlacement.from_table(
        list("abcdef"), [1, 2, 3] * 2, range(6), undetected=9
    )
    objectives["scaled"] = 3 * objectives["exemplars"]
    X = np.random.default_rng(0).normal(size=(13, 3))
    for name, library in (("information", cs), ("information, reference", cs.reference)):
        objectives[name] = library.MutualInformation(X[:8], X[8:11], sigma=0.5, private=X[11:])
    return {name: (f, answers(f)) for name, f in sorted(objectives.items())}


def saved_selection():
    f = twins("cosine", 30, 3)[0]
    picked = cs.sample_greedy(
        f, p=0.4, rng=0, initial=[3], candidates=range(25), costs=np.arange(30) % 4 + 0.5,
        budget=7, groups=list("abc") * 10, quotas={"a": 1, "b": 2, "c": 3},
    )  # fmt: skip
    told = list(picked), picked.gains.tolist(), picked.value, picked.evaluations
    return f, picked, told, list(cs.refine(f, picked))


def saved_selector():
    from csubmod.sklearn import SubsetSelector

    X, y = np.random.default_rng(0).random((40, 3)), np.arange(40) % 2
    objective = partial(cs.ExemplarClustering, metric="manhattan")
    selector = SubsetSelector(6, objective, partial(cs.stochastic_greedy, quotas=3), 7).fit(X, y)
    return selector, X, y, selector.indices_.tolist(), selector.gains_.tolist()


def saved_streams():
    rows = np.random.default_rng(0).random((1300, 3)) ** 3 * np.linspace(0.2, 1, 1300)[:, None]
    saved = []
    for objective, X, initial in (
        (cs.FeatureBased, rows, None),
        (partial(cs.Coverage, threshold=3), sparse.csr_array(rows * (rows > 0.1)), None),
        (partial(cs.FacilityLocation, metric="rbf", bandwidth=0.3, clients=rows[::40]), rows, None),
        (partial(cs.LogDet, bandwidth=0.5), rows, None),
        (partial(cs.LogDet, bandwidth=0.5), rows, rows[-40:]),
    ):
        stream = SieveStreaming(5, objective, initial=initial).update(X[:700])
        checkpoint = pickle.loads(pickle.dumps(stream))
        now = list(stream.result(fill=False))
        saved.append((checkpoint, now, X[700:], list(stream.update(X[700:]).result(fill=False))))
    return saved


def fields(picked):
    """A selection as plain data."""
    names = "indices", "gains", "value", "initial", "assignment", "evaluations"
    return {name: np.asarray(getattr(picked, name)).tolist() for name in names}


def saved_calls():
    """Calls with their results, and whether the definition leaves them only that result."""
    rng = np.random.default_rng(0)
    X, scores, y = rng.normal(size=(40, 3)), rng.random(40), np.arange(40) % 3
    classes = cs.ExemplarClustering(X, within=y)
    exact = [
        partial(cs.select, X, 0.2, effort=math.inf),
        partial(cs.select, classes, 6, effort=math.inf, initial=[0], groups=y, quotas=2),
        partial(cs.farthest_first, X, 6, metric="manhattan", initial=[2]),
        partial(cs.deduplicate, X, 0.9, scores=scores, effort=math.inf, candidates=range(35)),
        partial(cs.rerank, X, scores, 6, diversity=0.3),
        partial(cs.rerank, X, scores, 6, method="sum"),
    ]
    approximate = [partial(cs.select, X, 5, effort=0.5, rng=3), partial(cs.deduplicate, X, 0.9)]
    return [(call, call(), fields(call()), call in exact) for call in exact + approximate]


def saved_samplers():
    from csubmod.sklearn import SubsetSelector

    X = np.random.default_rng(0).random((40, 3))
    optimizers = cs.select, partial(cs.select, effort=2)
    fitted = [SubsetSelector(6, optimizer=each, random_state=0).fit(X) for each in optimizers]
    return [(selector, X, selector.indices_.tolist()) for selector in fitted]


def record(folder):
    folder.mkdir(exist_ok=True)
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in public_names().items()]
    with (folder / "names.json").open("x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
    shutil.copy(Path(cs.get_include(), "csubmod.h"), folder)
    for save in (
        saved_objectives,
        saved_selection,
        saved_selector,
        saved_streams,
        saved_calls,
        saved_samplers,
        public_objects,
    ):
        with (folder / f"{save.__name__.split('_')[1]}.pickle").open("xb") as file:
            pickle.dump(save(), file, protocol=4)


if __name__ == "__main__":
    record(SAVED / sys.argv[1])
