"""Whether a search for pairs above a threshold should run on 8-bit upper bounds."""

import math

import numpy as np

from .._core.runtime import timings
from .._core.runtime.job import Job
from .._core.similarity import codes
from .._core.similarity.computed import Computed
from .._core.similarity.pairs import Pairs
from .._similarity.metrics import Similarity, subsample

_PRODUCTS = 2e9  # below which a look at the bounds costs more than it can save
_CODE_BYTES = 1 << 30  # fixed, so that no machine's memory changes the result
_ADVANTAGE = 1.2  # that 8-bit products must have over floats


def bounding(
    job: Job, similarity: Similarity, least: float, clients: int, compared: float
) -> Pairs | None:
    """Bounds suggest every pair that the similarities would. They serve if they are faster, fit,
    and err by little beside what lies between `least` and a perfect match.
    """
    pairs, (n, d) = similarity.pairs(transposed=True), similarity.rows.matrix.shape
    if clients * compared * d < _PRODUCTS or not 0 < 2 * n * codes.code_bytes(pairs) < _CODE_BYTES:
        return None
    few, one = similarity.pairs_between(subsample(n, 32), subsample(n, 32)), Job(1)
    rough = codes.bounds(one, few)
    true, upper = (
        similarity.product_of(Computed(one, each, 2**62).store().astype(np.float64) * few.scale)
        for each in (few, rough)
    )
    lowest, highest = similarity.product_of(np.array([least, similarity.ceiling()]))
    is_close = highest < math.inf and 4 * (upper - true).mean() < highest - lowest
    cost = rough.cost + timings.ENCODE_SECONDS * d * n / clients / compared
    return codes.bounds(job, pairs) if is_close and _ADVANTAGE * cost < pairs.cost else None
