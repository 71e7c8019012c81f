from libc.stdint cimport int32_t

from ..gains.facility cimport Facility
from ..runtime.job cimport Owner


cdef enum:
    DEPTH = 6


cdef struct Ranks:
    double values[DEPTH]   # falling; an empty place holds the client's base
    int32_t picks[DEPTH]   # positions in the selection; -1 for an empty place


# Each client's most similar picks, beyond its base: the `best` that `state` had at the start.
# More than two are kept so that removing a pick seldom needs all the rows again.
cdef class NearestPicks(Owner):
    cdef Facility state
    cdef Ranks* ranks
    cdef double* base
    cdef double* hidden  # no pick outside a client's ranks is more similar than this
    cdef Py_ssize_t offset

    cdef int rebuild(self, const Py_ssize_t* picks, Py_ssize_t count) except -1 nogil
    # Account for a new picks[position]. The first two ranks stay exact.
    cdef int replace(self, const Py_ssize_t* picks, Py_ssize_t count,
                     Py_ssize_t position) except -1 nogil
