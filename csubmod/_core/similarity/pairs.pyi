from ..runtime.job import Owner
from ..types import Side

STORAGES: dict[object, int]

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
