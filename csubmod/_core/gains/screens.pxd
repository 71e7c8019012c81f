from libc.stdint cimport uint8_t

from .state cimport State


# Facility location on upper bounds of the similarities. It is told each client's true best, in the
# units of the rows, and is never added to.
cdef class Screen(State):
    cdef void set_best(self, Py_ssize_t client, double value) noexcept nogil
    # Set marks[client] wherever one of the items' bounds is above the client's best.
    cdef int mark(self, const Py_ssize_t* items, Py_ssize_t count, uint8_t* marks) except -1 nogil
