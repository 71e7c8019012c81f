"""What an objective may tell optimizers besides its gains, so that they need not know its class.

Both records are made on demand: they hold bound methods, which would tie the objective in a cycle.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from .._core.gains.facility import Facility
from .._core.runtime.job import Job
from .._core.types import Demand, Doubles, Indices
from .._similarity.metrics import Similarity
from ._classes import Classes

SINGLE_PRECISION, DOUBLE_PRECISION = 1e-5, 1e-11
STEPS = 150  # of a relaxation, as `progress` counts them


class Rounding(NamedTuple):
    """How far the computed function can be from its definition."""

    precision: float = DOUBLE_PRECISION  # a generous bound on the relative error of a value
    # The share of a value that it may lack because the data was rounded to float32.
    input_error: Callable[[], float] = lambda: 0.0
    # Of (chain, k): the most, besides `precision`, by which rounding can lower a value of a prefix
    # of `chain` plus k gains on top of it. It comes from the size of the terms, not of the result.
    bound_error: Callable[[Indices, int], float] = lambda chain, k: 0.0


class BoundRequest(NamedTuple):
    """For a value that `initial` and k rows of `pool` cannot exceed. `picks` come close to it."""

    initial: Indices
    pool: Indices
    picks: Indices
    k: int
    threads: int
    report: Callable[[int], object] | None  # hears of up to STEPS steps


class Exchange(Protocol):
    """What items would gain in the place of one pick."""

    precision: float

    def gains_without(self, position: int, items: Indices) -> Doubles: ...

    def swap(self, position: int, new: int) -> None: ...


class Served(NamedTuple):
    """A facility location on features, which `select` can put neighbour lists in place of."""

    similarity: Similarity
    demand: Demand
    factor: float
    memory: int | None


class Hooks(NamedTuple):
    """Each offers a faster or tighter way than the one that serves any objective."""

    # The bound of a relaxation, with its `bound_error`.
    bound: Callable[[BoundRequest], float] | None = None
    # Of (initial, picks, job): what prices swaps. A `Facility` holds `initial`, not the picks.
    swaps: Callable[[Indices, Indices, Job], Facility | Exchange | None] | None = None
    served: Served | None = None
    # Of (items, threads): each client's best position among the items, and its proximity to that.
    assign: Callable[[Indices, int], tuple[Indices, Doubles]] | None = None
    weights: Doubles | None = None  # of those clients
    grows: bool = False  # a run's memory, with every pick
    classes: Classes | None = None  # if f is a sum over these
    cover: tuple[Any, Doubles, Doubles] | None = None  # a multi-cover's matrix, needs and weights
    scores: Doubles | None = None  # if f is the sum of these over the picks
