from libc.stdint cimport int32_t, int64_t

from ..simd.kernels cimport cs_kernels
from ..runtime.job cimport Job, Owner


# A stretch of one candidate's row. A row's segments arrive in order, on one thread.
cdef struct Segment:
    const void* values
    const int32_t* ids  # sorted columns, or NULL for start, start + 1, ...
    Py_ssize_t start    # a multiple of CS_LANES; 0 in a row's first segment
    Py_ssize_t count
    bint last
    Py_ssize_t position   # the row's position among the items scanned
    Py_ssize_t workspace  # below `workspaces`, and no other unfinished row has it


ctypedef void (*Visitor)(void* context, const Segment* segment) noexcept nogil


# A candidates-by-columns matrix, stored or computed, that can be read a batch of rows at a time.
# An entry means sign * scale * value.
cdef class Rows(Owner):
    cdef Job job
    cdef const cs_kernels* kernels
    cdef readonly Py_ssize_t n, m
    cdef double sign, scale
    cdef readonly double cost  # seconds to produce and visit a typical row on one thread
    cdef double entries        # about how many all rows have together, zeros of a product aside
    cdef bint sparse           # every segment has `ids`
    cdef Py_ssize_t workspaces
    cdef Py_ssize_t batch      # rows that are worth scanning together
    cdef Py_ssize_t block      # rows that `load` can hold

    # The scan in progress.
    cdef const Py_ssize_t* items
    cdef Py_ssize_t first, count, grain
    cdef Visitor visit
    cdef void* context

    # Show each row to `visit`: in parallel, or if `ordered` one whole row after another.
    cdef int scan(self, const Py_ssize_t* items, Py_ssize_t count, Visitor visit, void* context,
                  bint ordered) except -1 nogil
    # For subclasses: get items[first:first + count] ready, then point a segment at a whole row.
    cdef int load(self) except -1 nogil
    cdef void locate(self, Segment* segment) noexcept nogil


cdef struct Csr:
    const int64_t* starts
    const int32_t* ids
    const char* values


cdef Csr hold_csr(Owner owner, object matrix) except *


cdef inline Py_ssize_t column_of(const Segment* segment, Py_ssize_t entry) noexcept nogil:
    return segment.ids[entry] if segment.ids else segment.start + entry
