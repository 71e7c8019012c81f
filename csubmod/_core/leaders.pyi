from .facility import Facility
from .runtime import Owner

class Leaders(Owner):
    def __init__(self, state: Facility) -> None: ...
