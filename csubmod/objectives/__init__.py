"""The objectives, one family a file. Import them from `csubmod`."""

from ._base import Objective, WeightedSum
from ._exemplars import ExemplarClustering
from ._facility import FacilityLocation
from ._function import SetFunction
from ._logdet import LogDet
from ._sensors import SensorPlacement

__all__ = [
    "ExemplarClustering",
    "FacilityLocation",
    "LogDet",
    "Objective",
    "SensorPlacement",
    "SetFunction",
    "WeightedSum",
]
