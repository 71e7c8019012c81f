from ..runtime.job cimport Job, Owner
from ..similarity.pairs cimport Pairs
from ..simd.kernels cimport cs_kernels, cs_points
from .tournament cimport Tournament


cdef class Spreading(Owner):
    cdef Job job
    cdef Pairs pairs
    cdef const cs_kernels* kernels
    cdef cs_points points
    cdef const Py_ssize_t* rows
    cdef const double* bonuses
    cdef double weight
    cdef bint summed
    cdef double* known
    cdef Py_ssize_t* seen  # picks accounted for
    cdef char* picks       # as the kernels see them
    cdef const char* empty
    cdef char* empty_picks
    cdef Py_ssize_t picked, row_bytes, grain
    cdef Tournament keys
    cdef Py_ssize_t left   # rows that are not picked
    cdef readonly Py_ssize_t evaluations

    # Begin with no picks. With `forgetting`, also with nothing `known`.
    cdef void restart(self, bint forgetting) noexcept nogil
    cdef void take(self, Py_ssize_t row) noexcept nogil
    cdef void pick(self, Py_ssize_t i) noexcept nogil
    cdef inline double key(self, Py_ssize_t i) noexcept nogil
    cdef inline void see_next(self, Py_ssize_t i) noexcept nogil
    cdef void catch_up_many(self, Py_ssize_t task) noexcept nogil
    cdef int catch_up_all(self, Py_ssize_t picks) except -1 nogil
    # `run`, into the caller's memory. Returns the count.
    cdef Py_ssize_t steps(self, Py_ssize_t k, double least, double most_pairs, progress,
                          Py_ssize_t first, Py_ssize_t* out, double* out_keys) except -1 nogil
