from ..runtime.job cimport Owner, Scratch
from ..search.heap cimport Entry


# Which items have one of a limited number of places, and which should give theirs up.
cdef class Places(Owner):
    cdef Scratch room
    cdef Py_ssize_t* items  # by place; -1 if it is free
    cdef double* worths     # by place, for the caller to set. Infinite while a place must stay
    cdef Py_ssize_t* free
    cdef Entry* entries
    cdef Py_ssize_t count, free_count

    # Start over, with so many free places.
    cdef int reset(self, Py_ssize_t count) except -1 nogil
    cdef Py_ssize_t take(self, Py_ssize_t item) noexcept nogil
    # Free those of least worth until `wanted` are free. Returns how many items lost their place;
    # they are entries[0].item and so on.
    cdef Py_ssize_t make_room(self, Py_ssize_t wanted) noexcept nogil
