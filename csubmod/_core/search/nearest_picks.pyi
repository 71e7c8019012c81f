from ..gains.facility import Facility
from ..runtime.job import Owner

class NearestPicks(Owner):
    def __init__(self, state: Facility) -> None: ...
