from collections.abc import Callable

from ..runtime.job import Job
from ..similarity.pairs import Pairs
from ..similarity.rows import Rows
from .facility import Facility
from .screens import Screen
from .state import State

class Screened(State):
    def __init__(
        self,
        job: Job,
        pairs: Pairs,
        rough: Screen,
        open_exact: Callable[[Rows], Facility],
        open_plain: Callable[[], Facility],
        budget: float,
    ) -> None: ...
