"""Pick the best k of n items: submodular maximization on compiled kernels."""

from . import reference as reference
from ._bound import upper_bound
from ._capi import get_include
from ._check import check_objective
from ._core.foreign import C_API as _C_API  # noqa: F401
from ._machine import show_config
from ._refine import refine
from ._selection import Selection
from ._version import __version__ as __version__
from .objectives import (
    Coverage,
    ExemplarClustering,
    FacilityLocation,
    FeatureBased,
    GraphCut,
    LogDet,
    Modular,
    Objective,
    ProbabilisticCoverage,
    SensorPlacement,
    SetFunction,
)
from .optimizers import (
    greedy,
    lazy_greedy,
    random_selection,
    sample_greedy,
    stochastic_greedy,
    threshold_greedy,
)

__all__ = [
    "Coverage",
    "ExemplarClustering",
    "FacilityLocation",
    "FeatureBased",
    "GraphCut",
    "LogDet",
    "Modular",
    "Objective",
    "ProbabilisticCoverage",
    "Selection",
    "SensorPlacement",
    "SetFunction",
    "check_objective",
    "get_include",
    "greedy",
    "lazy_greedy",
    "random_selection",
    "refine",
    "sample_greedy",
    "show_config",
    "stochastic_greedy",
    "threshold_greedy",
    "upper_bound",
]
