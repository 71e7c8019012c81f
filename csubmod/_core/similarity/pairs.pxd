from ..simd.kernels cimport cs_metric, cs_points
from ..runtime.job cimport Owner


# Two sets of feature rows and the similarity between them, as the tiles need them.
# A tile's output times `scale` is the similarity.
cdef class Pairs(Owner):
    cdef cs_points rows, columns
    cdef cs_metric metric
    cdef readonly int size
    cdef readonly bint symmetric
    cdef readonly double scale
    cdef readonly double cost  # seconds an entry on one thread
