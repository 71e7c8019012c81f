from ..runtime.job import Owner

class Residuals(Owner):
    def __init__(self, n: int, size: int, longest: int, capacity: int) -> None: ...
