from libc.stdint cimport int32_t

from ..runtime.job cimport Owner


cdef struct Residual:
    char* values  # NULL while the candidate has none
    int32_t* ids
    Py_ssize_t count


# For some candidates, the clients that can still count and their similarities. `best` only
# rises, so a client that drops out never returns, and a residual is exact for good.
cdef class Residuals(Owner):
    cdef Residual* of         # one a candidate; `count` shrinks in place
    cdef char* arena
    cdef Py_ssize_t capacity  # bytes
    cdef Py_ssize_t top       # the first free byte; may pass `capacity` once it is full
    cdef Py_ssize_t next_tidy
    cdef Py_ssize_t size      # of a value
    cdef Py_ssize_t longest   # a longer one would not pay or not fit

    # Copy in a candidate's residual if there is room. Safe from many threads at once.
    cdef void keep(self, Py_ssize_t item, const int32_t* ids, const void* values,
                   Py_ssize_t count) noexcept nogil
    # Now and then close the gaps that shrinking leaves, so that few pages are ever touched.
    cdef void tidy(self) noexcept nogil
