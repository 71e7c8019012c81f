"""Which pick serves each client, for the objectives that can tell."""

import numpy as np

from .._core.types import Doubles, Indices
from ..objectives._base import Objective, active_terms


def assignment_of(
    f: Objective, initial: Indices, picks: Indices, threads: int
) -> tuple[Indices, Doubles] | tuple[None, None]:
    """That of f, or of the one term of a sum that has any; and its proximity."""
    hooks = [assign for _, term in active_terms(f) if (assign := term._offers.assign)]
    items = np.concatenate([picks, initial])
    return hooks[0](items, threads) if len(hooks) == 1 and len(items) else (None, None)


def client_weights(f: Objective) -> Doubles | None:
    """Those of the same term."""
    return next((term._offers.weights for _, term in active_terms(f) if term._offers.assign), None)
