"""Pick the best k of n items: submodular maximization on compiled kernels."""

from ._machine import show_config
from ._selection import Selection
from ._version import __version__
from .objectives import (
    ExemplarClustering,
    FacilityLocation,
    LogDet,
    Objective,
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
