from libc.stdint cimport int32_t, int64_t, uint64_t

from ..neighbors.cell_scan cimport CellScan
from ..runtime.job cimport Job, Owner
from .pairs cimport SparsePairs


cdef struct Room:  # one thread's. `sums` and `dense` are all zeros between two clients
    double* sums     # for each member, the part of its product that has been read
    double* dense    # the client, with a place for every column
    uint64_t* keys   # a shortlist of members, as in neighbors/keys.pxd
    int64_t* counts  # for each of the client's entries, how much of its posting is read
    double slack     # the most that the others add to a product; infinite if the width cut them off
    char[88] padding  # so that threads do not share a cache line


# An inverted index: for each column, or term, the members that have it and their values. That list
# is the term's posting. Clients are the rows of `pairs`, and members some of its columns. As in a
# `CellScan`, a member's label is its place in `members`.
#
# A client adds up its products from the postings of its terms. Given a `width`, it reads only about
# so many of their entries, those that add most: rare terms whole, and of common ones the largest
# values. The members with the largest sums are its shortlist, and get their true products.
#
# Above a threshold, a client skips its commonest terms, as many as could not reach the threshold
# by themselves. That loses nothing (the prefix filter of Bayardo, Ma and Srikant 2007).
cdef class Postings(Owner):
    cdef Job job
    cdef SparsePairs pairs
    cdef Py_ssize_t n
    cdef const Py_ssize_t* members
    cdef const int64_t* starts  # of each term's posting
    cdef int32_t* labels
    cdef double* values
    cdef double* peaks   # for each term, its largest absolute value
    cdef double reach    # the length of the longest member, as a vector
    cdef double entries  # of a member, on average
    cdef Room* rooms

    # The scan in progress.
    cdef CellScan reduction
    cdef const int32_t* depths
    cdef const double* least
    cdef double width

    # Set `room.counts` and `room.slack`, and return the sum of the counts.
    cdef int64_t plan(self, Room* room, Py_ssize_t row, double least, double width) noexcept nogil
    # Add those entries to `room.sums`.
    cdef void add_up(self, Room* room, Py_ssize_t row) noexcept nogil
    # Fill `room.keys`, in no order, with members among which the row's `depth` best should be, of
    # those with a positive product of at least `least`. Returns their number.
    cdef Py_ssize_t shortlist(self, Room* room, Py_ssize_t row, Py_ssize_t depth, double least,
                              double width) noexcept nogil


cdef inline int64_t first_read(Postings postings, int32_t term, double weight,
                               int64_t count) noexcept nogil:
    # A sorted posting falls, so a negative weight gains most from its end.
    return postings.starts[term] if weight > 0 else postings.starts[term + 1] - count
