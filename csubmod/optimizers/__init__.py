"""The optimizers, what follows a selection, and its result. Import them from `csubmod`."""

from ._bound import upper_bound
from ._greedy import (
    greedy,
    lazy_greedy,
    random_selection,
    sample_greedy,
    stochastic_greedy,
    threshold_greedy,
)
from ._refine import refine
from ._selection import Selection

__all__ = [
    "Selection",
    "greedy",
    "lazy_greedy",
    "random_selection",
    "refine",
    "sample_greedy",
    "stochastic_greedy",
    "threshold_greedy",
    "upper_bound",
]
