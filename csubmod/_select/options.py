"""The keywords that all the typed forms of `select` share."""

from typing import TypedDict

from numpy.typing import ArrayLike

from .._input.arguments import Seed
from .._progress import ProgressArgument
from ..optimizers._quotas import MinimumsArgument, QuotasArgument


class Options(TypedDict, total=False):
    effort: float
    rng: Seed
    initial: ArrayLike | None
    candidates: ArrayLike | None
    min_gain: float | None
    target: float | None
    costs: ArrayLike | None
    budget: float | None
    groups: ArrayLike | None
    quotas: QuotasArgument
    minimums: MinimumsArgument
    threads: int | None
    progress: ProgressArgument
