"""Random trials of what the optimizers assume about an objective."""

import numpy as np

from .._core.runtime.job import Job
from .._core.types import Doubles, Indices
from .._docs import documented
from .._input import arguments
from .._input.arguments import Seed
from ._base import Objective, checked_objective, total

_TRIALS = 24
_PROBES = 24
_LONGEST = 32


@documented
def check_objective(f: Objective, *, rng: Seed = None) -> None:
    """Try an objective on random sets, and raise an error with an example if it fails.

    It checks that the empty set has the value 0, and that gains are differences of values,
    whatever the batch or the order of the picks. Where f claims so, it also checks that
    gains never rise as the set grows and that none is negative. Success is evidence, not
    proof.

    Parameters
    ----------
    f : Objective
        The objective to try, such as a `SetFunction` or a subclass of your own.
    $rng

    Raises
    ------
    TypeError
        If f is not an objective.
    ValueError
        If f is inconsistent, or is not submodular or monotone as it claims.

    Examples
    --------
    >>> import csubmod as cs
    >>> cs.check_objective(cs.SetFunction(lambda rows: len(rows) ** 0.5, 5), rng=0)
    >>> cs.check_objective(cs.SetFunction(lambda rows: len(rows) ** 2, 5))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    ValueError: SetFunction(n=5) is not submodular: the gain of item ... rises from ...
    """
    n = checked_objective(f).n
    random = arguments.generator(rng)
    for trial in range(_TRIALS):
        order = random.permutation(n)
        # Short chains and long ones: some faults show only when nearly everything is picked.
        longest = min(n - 1, 8 * _LONGEST if trial == 0 else _LONGEST)
        length = longest if trial % 4 == 0 else int(random.integers(min(1, longest), longest + 1))
        _check_chain(f, order[:length], order[length : length + _PROBES])


def _check_chain(f: Objective, chain: Indices, probes: Indices) -> None:
    state = f._open(Job(1, len(chain), len(probes), len(probes) * (len(chain) + 1)))
    steps = [state.evaluate(probes)]
    value = 0.0
    for i in range(len(chain)):
        value += total(state, chain[i : i + 1])
        steps.append(state.evaluate(probes))
    gains = np.array(steps)
    if not np.isfinite(gains).all():
        raise ValueError(f"{f!r} has a gain that is not finite among items {probes.tolist()}")
    precision = f._rounding.precision
    tolerance = max(precision, 1e-6) * float(np.abs(gains).max()) + precision * abs(value)

    def agree(what: str, one: Doubles | float, other: Doubles | float, terms: int = 1) -> None:
        gaps = np.atleast_1d(np.abs(one - other))
        if not gaps.max() <= terms * tolerance:
            raise ValueError(
                f"{f!r} is not consistent: {what} differ by {gaps.max():g}, with the set "
                f"{chain.tolist()} and the item {probes[gaps.argmax()]}"
            )

    if abs(empty := f.value([])) > tolerance:
        raise ValueError(
            f"{f!r} is not consistent: its value for the empty set is {empty:g}, not 0"
        )
    alone = np.concatenate([state.evaluate(probes[i : i + 1]) for i in range(len(probes))])
    agree("gains in a batch and one by one", gains[-1], alone)
    agree("gains in two runs", gains[0], f.gains(probes, given=chain[:0]))
    agree("gains after the same picks in two orders", gains[-1], f.gains(probes, given=chain[::-1]))
    longer = f.value(np.append(probes[:1], chain))
    agree("the value and the sum of the gains", longer, value + gains[-1, 0], len(chain) + 1)

    rises = np.diff(gains, axis=0)
    if f.submodular and rises.size and rises.max() > tolerance:
        size, probe = divmod(int(rises.argmax()), len(probes))
        raise ValueError(
            f"{f!r} is not submodular: the gain of item {probes[probe]} rises from "
            f"{gains[size, probe]:g} to {gains[size + 1, probe]:g} when {chain[size]} joins "
            f"{chain[:size].tolist()}"
        )
    if f.monotone and gains.min() < -tolerance:
        size, probe = divmod(int(gains.argmin()), len(probes))
        raise ValueError(
            f"{f!r} is not monotone, as it says it is: item {probes[probe]} gains "
            f"{gains[size, probe]:g} on top of {chain[:size].tolist()}"
        )
