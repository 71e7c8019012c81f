"""The objectives, one family a file. Import them from `csubmod`."""

from ._base import Objective, WeightedSum
from ._concave import Coverage, FeatureBased, ProbabilisticCoverage
from ._exemplars import ExemplarClustering
from ._facility import FacilityLocation
from ._function import SetFunction
from ._graph_cut import GraphCut
from ._information import MutualInformation
from ._logdet import LogDet
from ._modular import Modular
from ._sensors import SensorPlacement

__all__ = [
    "Coverage",
    "ExemplarClustering",
    "FacilityLocation",
    "FeatureBased",
    "GraphCut",
    "LogDet",
    "Modular",
    "MutualInformation",
    "Objective",
    "ProbabilisticCoverage",
    "SensorPlacement",
    "SetFunction",
    "WeightedSum",
]
