"""What the stages of `select` on Dask are asked to do."""

from typing import NamedTuple

from .._core.types import Indices
from .._neighbors.settings import Settings
from ..optimizers._quotas import Quotas
from ._whole import Whole


class Request(NamedTuple):
    """What the user asked for, checked. Positions are among all rows."""

    whole: Whole
    k: int
    initial: Indices
    quotas: Quotas | None
    settings: Settings
    seed: int
