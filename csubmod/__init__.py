"""Pick the best k of n items: submodular maximization on compiled kernels."""

from . import _saved, _threadpoolctl
from . import reference as reference
from ._config import get_include, show_config
from ._neighbors.nearest import Neighbors, neighbors
from ._select.pipeline import select
from ._spreading.close import Pairs, close_pairs
from ._spreading.deduplicate import deduplicate
from ._spreading.farthest import farthest_first
from ._spreading.rerank import rerank
from ._training.calls import label_support, training_subset
from ._version import __version__ as __version__
from ._warnings import AccuracyWarning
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
    greedy,
    lazy_greedy,
    random_selection,
    refine,
    sample_greedy,
    stochastic_greedy,
    threshold_greedy,
    upper_bound,
)
from .optimizers._c_api import C_API as _C_API  # noqa: F401

__all__ = [
    "AccuracyWarning",
    "Coverage",
    "ExemplarClustering",
    "FacilityLocation",
    "FeatureBased",
    "GraphCut",
    "LogDet",
    "Modular",
    "MutualInformation",
    "Neighbors",
    "Objective",
    "Pairs",
    "ProbabilisticCoverage",
    "Selection",
    "SensorPlacement",
    "SetFunction",
    "check_objective",
    "close_pairs",
    "deduplicate",
    "farthest_first",
    "get_include",
    "greedy",
    "label_support",
    "lazy_greedy",
    "neighbors",
    "random_selection",
    "refine",
    "rerank",
    "sample_greedy",
    "select",
    "show_config",
    "stochastic_greedy",
    "threshold_greedy",
    "training_subset",
    "upper_bound",
]

_saved.answer_to_old_names()
_threadpoolctl.register()
