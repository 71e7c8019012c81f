from ...capi cimport csubmod_matrix
from ..similarity.probes cimport Table
from ..simd.kernels cimport cs_kernels, cs_metric, cs_points
from .support cimport Memory


cdef enum:  # metrics besides those of csubmod.h
    SQEUCLIDEAN = -1
    EUCLIDEAN = -2


# What a `Pairs` is for rows against themselves. Start from zeros, and give back `memory` at the
# end, after a failure too. The functions return a status of csubmod.h.
cdef struct Features:
    Memory memory
    Table table      # the rows as they are, with the kernels of their own type
    double* lengths  # of the rows, and their inverses or 0; NULL before `normalize`
    double* scales
    const cs_kernels* kernels  # from here on, set by `describe`
    cs_points points
    cs_metric metric
    double scale


# Check X's fields, but not yet its numbers.
cdef int read_matrix(Features* f, const csubmod_matrix* X, char* error) noexcept nogil
# Check that the numbers are finite, and find the largest in size.
cdef int magnitude(const Features* f, double* largest, char* error) noexcept nogil
# Check them and find the rows' lengths. If `strict`, their inverses must fit the rows' type.
cdef int normalize(Features* f, bint strict, char* error) noexcept nogil
# Choose the arithmetic as `Similarity` does. `wide` asks for float64, and `exact` for distances
# from differences. `bandwidth` is 1 for any metric but RBF.
cdef int describe(Features* f, int metric, double bandwidth, bint wide, bint exact,
                  char* error) noexcept nogil
