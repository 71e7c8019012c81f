from collections.abc import Callable

from ..similarity.pairs import Pairs
from ..types import Side

class SparsePairs(Pairs):
    def __init__(
        self, rows: Side, columns: Side, scale: float, postings_of: Callable[..., object]
    ) -> None: ...
