"""The Python side of the C interface."""

from pathlib import Path
from typing import Any

from . import optimizers
from ._core.foreign import Foreign
from ._core.runtime import Job
from ._selection import Selection
from .objectives import Objective

# In the order of the enum in csubmod.h, each with whether it takes a seed.
_OPTIMIZERS: list[tuple[Any, bool]] = [
    (optimizers.lazy_greedy, False),
    (optimizers.stochastic_greedy, True),
    (optimizers.greedy, False),
    (optimizers.threshold_greedy, False),
    (optimizers.sample_greedy, True),
    (optimizers.random_selection, True),
]


def get_include() -> str:
    """The folder that holds `csubmod.h`, for an extension's include directories."""
    return str(Path(__file__).parent / "include")


class _Borrowed(Objective):
    """A struct that is valid only until the C caller's `maximize` returns."""

    def __init__(self, capsule: object, n: int) -> None:
        self.capsule, self.n = capsule, n
        self.states: list[Foreign] = []

    def _open(self, job: Job) -> Foreign:
        self.states.append(Foreign(job, self))
        return self.states[-1]


def run_for_c(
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
