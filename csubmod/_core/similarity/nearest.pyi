import numpy as np
from numpy.typing import NDArray

from ..types import Doubles, Floats, Indices
from .rows import Rows

def assign(rows: Rows, items: Indices, least: float, most: float) -> tuple[Indices, Doubles]: ...
def top(rows: Rows, t: int) -> tuple[NDArray[np.int64], NDArray[np.int32], Floats, float]: ...
