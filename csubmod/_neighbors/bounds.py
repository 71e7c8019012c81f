"""Whether a search for pairs above a threshold should run on 8-bit upper bounds."""

import math

import numpy as np

from .._core.runtime import timings
from .._core.runtime.job import Job
from .._core.similarity import codes
from .._core.similarity.computed import Computed
from .._core.similarity.pairs import Pairs
from .._similarity.metrics import Similarity, subsample
from .settings import Settings

_PRODUCTS = 2e9  # below which a look at the bounds costs more than it can save
_CODE_BYTES = 1 << 30  # fixed, so that no machine's memory changes the result
_ADVANTAGE = 1.2  # that 8-bit products must have over floats


def bounding(
    job: Job,
    settings: Settings,
    similarity: Similarity,
    least: float,
    clients: int,
    compared: float,
) -> Pairs | None:
    """Bounds suggest every pair that the similarities would. They serve if they are faster, fit,
    and err by little beside what lies between `least` and a perfect match.
    """
    pairs, (n, d) = similarity.pairs(transposed=True), similarity.rows.matrix.shape
    if clients * compared * d < _PRODUCTS or not 0 < 2 * n * codes.code_bytes(pairs) < _CODE_BYTES:
        return None
    if min(settings.advantage, _ADVANTAGE) * _relative_cost(pairs, d, n / clients / compared) >= 1:
        return None
    few, one = similarity.pairs_between(subsample(n, 32), subsample(n, 32)), Job(1)
    true, upper = (
        similarity.product_of(Computed(one, each, 2**62).store().astype(np.float64) * few.scale)
        for each in (few, codes.bounds(one, few))
    )
    lowest, highest = similarity.product_of(np.array([least, similarity.ceiling()]))
    is_close = highest < math.inf and 4 * (upper - true).mean() < highest - lowest
    return codes.bounds(job, pairs) if is_close else None


def _relative_cost(pairs: Pairs, d: int, coded_rows: float) -> float:
    """The time of a bound over that of a float product, if so many rows are coded for each.

    It is reckoned for AVX2 on every CPU, so that the SIMD level does not change the search.
    """
    seconds = timings.VECTOR_SECONDS / 8  # an operation on one of a vector's eight floats
    words = codes.code_bytes(pairs) / 4
    bound = words * timings.WORD_OPERATIONS["avx2"] + 3 * timings.TILE_OPERATIONS
    bound += timings.ENCODE_SECONDS * d * coded_rows / seconds
    return bound / ((d + timings.TILE_OPERATIONS) * pairs.size / 4)
