"""Every way to pick k rows by the cosine: on the user's own array, and for the front page."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import csubmod as cs
from csubmod._core.runtime.machine import system_memory

from .. import careful_numpy as careful
from .. import datasets, peers
from ..comparison import Check, Comparison
from ..datasets import Array
from ..lead import Judge, timed


class Problem(NamedTuple):
    X: Array
    k: int


class Method(NamedTuple):
    pick: Callable[[Array, int], Any]
    power: float  # its time grows with the rows to this power, at one share of picks
    pair_bytes: int = 0  # the memory that it takes for each pair of float32 rows
    first_trial: int = 2000  # rows


def on_matrix(solve: Callable[[Array, int], Any]) -> Callable[[Array, int], Any]:
    return lambda X, k: solve(careful.cosine_matrix(X), k)


def optimizer(call: Callable[..., Any], **options: Any) -> Callable[[Array, int], Any]:
    return lambda X, k: call(cs.FacilityLocation(X), k, **options)


def twin(X: Array, k: int) -> Any:
    return cs.reference.lazy_greedy(cs.reference.FacilityLocation(X), k)


METHODS = {
    "lazy greedy": Method(optimizer(cs.lazy_greedy), 2),
    "select": Method(cs.select, 1),
    "stochastic greedy": Method(optimizer(cs.stochastic_greedy, rng=0), 2),
    "random picks": Method(optimizer(cs.random_selection, rng=0), 1),
    "careful NumPy": Method(on_matrix(careful.facility_location), 2, 4),
    "apricot": Method(on_matrix(peers.apricot_facility), 2, 13),
    "submodlib": Method(on_matrix(peers.submodlib_facility), 2, 9, 1000),
    "reference twin": Method(twin, 3, 16, 125),
}


def forecast(method: Method, X: Array, k: int) -> float:
    """Seconds, from trials on twice as many rows each time. It is 0 if X is too small for that.

    Only the rise between two trials is scaled up, so a fixed cost, such as compiling, counts once.
    """
    n, size, before = len(X), method.first_trial, math.inf
    while size <= n / 2:
        part = X[np.random.default_rng(0).choice(n, size, replace=False)]
        seconds = timed(method.pick, part, max(k * size // n, min(k, size // 10)))[1]
        if seconds - before > 0.5:
            growing = (seconds - before) / (1 - 0.5**method.power)
            return seconds + growing * ((n / size) ** method.power - 1)
        size, before = 2 * size, seconds
    return 0


def objection(name: str, problem: Problem, limit: float | None) -> str | None:
    method, (X, k) = METHODS[name], problem
    needed = method.pair_bytes * len(X) ** 2 * np.result_type(X, np.float32).itemsize / 4
    if needed > 0.8 * system_memory():
        return f"would need about {needed / 2**30:,.0f} GiB"
    if limit and (seconds := forecast(method, X, k)) > limit:
        return f"would take about {float(f'{seconds:.2g}'):,.12g} s"
    return None


def judge(problem: Problem, first: Any) -> Check:
    """The value and the lead, on as many of the clients as take about a second."""
    X, k = problem
    clients = min(max(int(1e11 / (k * X.shape[1])), 5000), 60_000)
    measure = Judge(X, np.asarray(first), clients=clients)
    return lambda picks: {
        "value": len(X) - measure.loss(np.unique(picks)),
        "lead": measure.lead(np.asarray(picks), k),
    }


def _some_glosses() -> Problem:
    """Enough rows for `select` to use its lists, and few enough for the peers to finish."""
    X = datasets.glosses()
    return Problem(X[np.random.default_rng(0).permutation(len(X))[:15_000]], 1500)


_CONTENDERS = {name: lambda problem, m=each: m.pick(*problem) for name, each in METHODS.items()}
# `of_the_user` gives this one its name, its title and its data.
USERS = Comparison("rows", "", _some_glosses, _CONTENDERS, judge, objection=objection)
COMPARISONS = [
    Comparison(
        "front",
        "1,500 of 15,000 sentence embeddings",
        _some_glosses,
        {name: run for name, run in _CONTENDERS.items() if name != "reference twin"},
        judge,
        limit=180,
    )
]


def _read(file: Path) -> Array:
    try:
        X = np.lib.format.open_memmap(file, "r")
    except OSError as error:
        raise ValueError(f"--rows: cannot read {file}: {error.strerror}") from None
    except (ValueError, EOFError) as error:
        raise ValueError(f"--rows: {file} is no array of numbers from np.save: {error}") from None
    if X.dtype.kind not in "fiub" or X.itemsize > 8:
        raise ValueError(f"--rows: {file} holds {X.dtype}, and not real numbers of up to 64 bits")
    if X.ndim != 2 or len(X) < 2 or not X.size:
        raise ValueError(f"--rows: {file} has the shape {X.shape}, and not two or more rows")
    if 3 * X.nbytes > system_memory():
        raise ValueError(f"--rows: {file} must fit in memory three times, so save a part of it")
    X = np.array(X, X.dtype.newbyteorder("="), order="C")
    if not (is_finite := np.isfinite(X).all(axis=1)).all():
        raise ValueError(f"--rows: row {is_finite.argmin()} of {file} has a NaN or an infinity")
    return X


def _count(text: str, n: int) -> int:
    """As in `select`, an integer is a count, and a float is a share."""
    try:
        k = int(text) if text.isdigit() else float(text)
    except ValueError:
        k = math.nan
    if isinstance(k, float) and 0 < k < 1:
        k = max(round(k * n), 1)
    if isinstance(k, float) or not 0 < k < n:
        raise ValueError(
            f"--k must be a count from 1 to {n - 1:,}, or a share between 0 and 1 that leaves "
            f"some of the {n:,} rows out, and not {text!r}"
        )
    return k


def of_the_user(file: Path, k: str) -> Comparison:
    """Raises ValueError for a file or a k that cannot be used."""
    X = _read(file)
    problem = Problem(X, _count(k, len(X)))
    title = f"{file.name}, {len(X):,} × {X.shape[1]:,}, cosine, k={problem.k:,}"
    # The name keeps --benchmark-compare from matching runs on different problems.
    name = f"rows/{file.stem}-{len(X)}x{X.shape[1]}-k{problem.k}"
    return replace(USERS, name=name, title=title, load=lambda: problem)
