"""Slow, readable twins of every objective and optimizer, written from the definitions.

They share no arithmetic with the compiled code, compute in float64, and check little input.
Reference and compiled objectives work with either kind of optimizer.
"""

from ._neighbors import neighbors
from ._objectives import (
    Coverage,
    ExemplarClustering,
    FacilityLocation,
    FeatureBased,
    GraphCut,
    LogDet,
    Modular,
    MutualInformation,
    ProbabilisticCoverage,
    SensorPlacement,
    SetFunction,
)
from ._optimizers import (
    greedy,
    lazy_greedy,
    random_selection,
    sample_greedy,
    stochastic_greedy,
    threshold_greedy,
)
from ._select import select
from ._spreading import close_pairs, deduplicate, farthest_first, rerank

__all__ = [
    "Coverage",
    "ExemplarClustering",
    "FacilityLocation",
    "FeatureBased",
    "GraphCut",
    "LogDet",
    "Modular",
    "MutualInformation",
    "ProbabilisticCoverage",
    "SensorPlacement",
    "SetFunction",
    "close_pairs",
    "deduplicate",
    "farthest_first",
    "greedy",
    "lazy_greedy",
    "neighbors",
    "random_selection",
    "rerank",
    "sample_greedy",
    "select",
    "stochastic_greedy",
    "threshold_greedy",
]
