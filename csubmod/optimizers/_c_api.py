"""The Python side of the C interface."""

from typing import Any

from .._core.gains.c_api import CapsuleState, export
from .._core.runtime.job import Job
from ..objectives import Objective
from . import _greedy
from ._selection import Selection

# In the order of the enum in csubmod.h, each with whether it takes a seed.
_OPTIMIZERS: list[tuple[Any, bool]] = [
    (_greedy.lazy_greedy, False),
    (_greedy.stochastic_greedy, True),
    (_greedy.greedy, False),
    (_greedy.threshold_greedy, False),
    (_greedy.sample_greedy, True),
    (_greedy.random_selection, True),
]


class _Borrowed(Objective):
    """A struct that is valid only until the C caller's `maximize` returns."""

    def __init__(self, capsule: object, n: int) -> None:
        self.capsule, self.n = capsule, n
        self.states: list[CapsuleState] = []

    def _open(self, job: Job) -> CapsuleState:
        self.states.append(CapsuleState(job, self))
        return self.states[-1]


def _run(
    capsule: object, n: int, which: int, k: int | None, seed: int, options: dict[str, Any]
) -> Selection:
    if not 0 <= which < len(_OPTIMIZERS):
        raise ValueError(f"optimizer is {which}; use one of the CSUBMOD_ constants")
    optimizer, seeded = _OPTIMIZERS[which]
    keywords = {name: value for name, value in options.items() if value is not None}
    if seeded:
        keywords["rng"] = seed
    f = _Borrowed(capsule, n)
    try:
        selection: Selection = optimizer(f, k, **keywords)
    finally:
        while f.states:  # a traceback would otherwise keep them open past the caller's data
            f.states.pop().close()
    return selection


C_API = export(_run)
