"""The optimizers, what follows a selection, and its result. Import them from `csubmod`."""

from ._bound import upper_bound
from ._deduplicate import deduplicate
from ._farthest import farthest_first
from ._greedy import (
    greedy,
    lazy_greedy,
    random_selection,
    sample_greedy,
    stochastic_greedy,
    threshold_greedy,
)
from ._refine import refine
from ._rerank import rerank
from ._select import select
from ._selection import Selection

__all__ = [
    "Selection",
    "deduplicate",
    "farthest_first",
    "greedy",
    "lazy_greedy",
    "random_selection",
    "refine",
    "rerank",
    "sample_greedy",
    "select",
    "stochastic_greedy",
    "threshold_greedy",
    "upper_bound",
]
