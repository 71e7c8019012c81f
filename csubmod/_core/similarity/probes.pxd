# The probes that the objectives of `bare` need too. Each does what the Python function of the
# like name does, in the caller's memory. With a `job` of None, none of them takes the GIL.
from ..runtime.job cimport Job
from ..simd.kernels cimport cs_kernels, cs_points


cdef enum:
    BLOCK = 64  # columns whose medians are found together


cdef struct Table:  # the fields of a `Reader`
    cs_points points
    const cs_kernels* kernels
    char* room
    Py_ssize_t row_bytes


cdef double typical_size_of(const Table* table) noexcept nogil
# `block` is BLOCK floats of zeros for each of the n rows, and `squares` one.
cdef Py_ssize_t find_centre(const Table* table, const Py_ssize_t* rows, Py_ssize_t n, double unit,
                            int size, double share, char* block, double* squares, void* out,
                            Job job) except -1 nogil
cdef int count_crowded(const Table* table, Py_ssize_t count, const double* by_row, double unit,
                       double radius, Job job) except -1 nogil
