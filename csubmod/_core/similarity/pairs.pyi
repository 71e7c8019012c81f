from typing import Any

from numpy.typing import NDArray

from ..runtime.job import Owner
from ..types import Side

def is_readable(matrix: NDArray[Any]) -> bool: ...

class Pairs(Owner):
    size: int
    symmetric: bool
    scale: float
    cost: float
    def __init__(
        self,
        rows: Side,
        columns: Side,
        size: int,
        product: str,
        finish: str,
        rate: float,
        scale: float,
    ) -> None: ...
