cimport numpy as cnp
from libc.math cimport exp, sqrt

from ..simd.kernels cimport CS_EXP, CS_ROOT, cs_metric, cs_points
from ..runtime.job cimport Owner


# The rows of a matrix as they are; TypeError if the tiles cannot read them.
cdef cs_points points_of(cnp.ndarray matrix) except *


# Two sets of feature rows and the similarity between them, as the tiles need them.
# A tile's output times `scale` is the similarity.
cdef class Pairs(Owner):
    cdef cs_points rows, columns
    cdef cs_metric metric
    cdef readonly int size
    cdef readonly bint symmetric
    cdef readonly double scale
    cdef readonly double cost  # seconds an entry on one thread


cdef inline double finished(Pairs pairs, double product) noexcept nogil:
    # The similarity of a tile's product. It rises with the product, so ranking can come first.
    if pairs.metric.finish == CS_ROOT:
        product = -sqrt(max(-2 * product, 0.0))
    elif pairs.metric.finish == CS_EXP:
        product = exp(pairs.metric.rate * product)
    return pairs.scale * product
