"""Pick the best k of n items: submodular maximization on compiled kernels."""

from . import _saved, _threadpoolctl
from . import reference as reference
from ._config import get_include, show_config
from ._version import __version__ as __version__
from .objectives import (
    Coverage,
    ExemplarClustering,
    FacilityLocation,
    FeatureBased,
    GraphCut,
    LogDet,
    Modular,
    MutualInformation,
    Objective,
    ProbabilisticCoverage,
    SensorPlacement,
    SetFunction,
)
from .objectives._check import check_objective
from .optimizers import (
    Selection,
    deduplicate,
    farthest_first,
    greedy,
    lazy_greedy,
    random_selection,
    refine,
    rerank,
    sample_greedy,
    select,
    stochastic_greedy,
    threshold_greedy,
    upper_bound,
)
from .optimizers._c_api import C_API as _C_API  # noqa: F401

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
    "Selection",
    "SensorPlacement",
    "SetFunction",
    "check_objective",
    "deduplicate",
    "farthest_first",
    "get_include",
    "greedy",
    "lazy_greedy",
    "random_selection",
    "refine",
    "rerank",
    "sample_greedy",
    "select",
    "show_config",
    "stochastic_greedy",
    "threshold_greedy",
    "upper_bound",
]

_saved.answer_to_old_names()
_threadpoolctl.register()
