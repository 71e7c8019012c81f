from libc.stdint cimport int64_t

from ..similarity.pairs cimport Pairs
from ..similarity.rows cimport Csr
from ..simd.kernels cimport prefetch


# Two sets of sparse float64 rows, compared by their dot product. `rows` and `columns` give only the
# shapes, so the dense kernels must never see these pairs.
#
# Every product adds its terms in the order of their columns. So it is the same to the last bit
# whichever row comes first, and whether it comes from `dot` or from whole postings.
cdef class SparsePairs(Pairs):
    cdef Csr left, right
    cdef Py_ssize_t longest  # entries in a row of `left`
    # Of (job, pairs, members): their `Postings`. It is given, as that module builds on `CellScan`.
    cdef object postings_of


cdef inline double value(const Csr* rows, int64_t entry) noexcept nogil:
    return (<const double*>rows.values)[entry]


cdef inline void fetch(const Csr* rows, Py_ssize_t row) noexcept nogil:
    prefetch(rows.ids + rows.starts[row])
    prefetch(rows.values + 8 * rows.starts[row])
    prefetch(rows.values + 8 * rows.starts[row] + 64)


cdef inline void spread(const Csr* rows, Py_ssize_t old, Py_ssize_t new,
                        double* dense) noexcept nogil:
    # `dense` has a place for every column. It holds the row `old`, and gets `new`; -1 is all zeros.
    cdef int64_t e
    if old >= 0:
        for e in range(rows.starts[old], rows.starts[old + 1]):
            dense[rows.ids[e]] = 0
    if new >= 0:
        for e in range(rows.starts[new], rows.starts[new + 1]):
            dense[rows.ids[e]] = value(rows, e)


cdef inline double dot(const double* dense, const Csr* rows, Py_ssize_t row) noexcept nogil:
    cdef int64_t e
    cdef double total = 0
    for e in range(rows.starts[row], rows.starts[row + 1]):
        total += dense[rows.ids[e]] * value(rows, e)
    return total
