"""Farthest-first traversal by the cosine of sparse rows."""

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

import numpy as np

from ..runtime.job cimport Owner
from ..search.tournament cimport (Node, Tournament, enter, is_in, play, replay, tournament, winner,
                                  withdraw)
from ..similarity.rows cimport Csr
from .postings cimport Postings

cnp.import_array()


cdef class Traversal(Owner):
    """A pick can come nearer only to the rows in its postings, and to those whose best cosine is
    still negative, since it has 0 with all others. The members of `postings` are all the rows.
    """

    cdef Postings postings
    cdef double* best          # each row's cosine with its nearest pick
    cdef Py_ssize_t* nearest   # the position of that pick
    cdef Py_ssize_t* negative  # the rows whose best is below 0
    cdef Py_ssize_t negatives, picked
    cdef bint has_empty        # a pick without entries
    cdef readonly Py_ssize_t evaluations

    def __init__(self, Postings postings):
        cdef Py_ssize_t n = postings.n
        self.postings, self.negatives = postings, n
        self.best = <double*>self.hold(np.full(n, -INFINITY), cnp.NPY_FLOAT64, n)
        self.negative = <Py_ssize_t*>self.hold(np.arange(n), cnp.NPY_INTP, n)

    cdef inline void meet(self, Py_ssize_t row, double cosine) noexcept nogil:
        self.evaluations += 1
        if cosine > self.best[row]:
            self.best[row], self.nearest[row] = cosine, self.picked

    cdef int add(self, Py_ssize_t pick) except -1 nogil:
        cdef const Csr* rows = &self.postings.pairs.left
        cdef const int64_t* starts = self.postings.starts
        cdef double* sums = self.postings.rooms.sums
        cdef Py_ssize_t i, row, count = self.negatives
        cdef int64_t e, p
        self.postings.plan(self.postings.rooms, pick, -INFINITY, INFINITY)
        self.postings.add_up(self.postings.rooms, pick)
        self.negatives = 0
        for i in range(count):
            row = self.negative[self.negatives] = self.negative[i]
            self.meet(row, sums[row])
            self.negatives += self.best[row] < 0
        for e in range(rows.starts[pick], rows.starts[pick + 1]):
            for p in range(starts[rows.ids[e]], starts[rows.ids[e] + 1]):
                row = self.postings.labels[p]
                if sums[row] > 0:
                    self.meet(row, sums[row])
                sums[row] = 0
        if rows.starts[pick] == rows.starts[pick + 1] and not self.has_empty:
            self.has_empty = True
            for row in range(self.postings.n):  # rows of zeros are copies of each other
                if rows.starts[row] == rows.starts[row + 1]:
                    self.meet(row, 1)
        self.picked += 1
        return self.postings.job.poll()

    def run(self, taken, allowed, Py_ssize_t k, double radius, progress):
        """Up to k picks after those `taken`, while one is farther than `radius`. Returns them,
        their distances, the radius that is left, and each row's nearest by position.
        """
        cdef Py_ssize_t i, top, count = 0, n = self.postings.n, given = len(taken)
        cdef const Py_ssize_t* first = <Py_ssize_t*>self.hold(taken, cnp.NPY_INTP, given)
        cdef const char* is_allowed = <char*>self.hold(allowed, cnp.NPY_BOOL, n)
        picks, distances, nearest = np.empty(k, np.intp), np.empty(k), np.zeros(n, np.intp)
        cdef Py_ssize_t* out = <Py_ssize_t*>cnp.PyArray_DATA(picks)
        cdef double* out_distances = <double*>cnp.PyArray_DATA(distances)
        self.nearest = <Py_ssize_t*>cnp.PyArray_DATA(nearest)
        cdef Tournament keys = tournament(<Node*>self.allocate(2 * n * sizeof(Node)), n)
        # A distance only falls, so a row's key is brought up to date only when it wins.
        cdef double* entered = <double*>self.allocate(n * sizeof(double))
        with nogil:
            for i in range(given):
                self.add(first[i])
            for i in range(n):
                entered[i] = self.best[i]
                enter(&keys, i, -entered[i])
                if not is_allowed[i]:
                    withdraw(&keys, i)
            play(&keys)
            while is_in(&keys, winner(&keys)):
                top = winner(&keys)
                if entered[top] < self.best[top]:
                    entered[top] = self.best[top]
                    enter(&keys, top, -entered[top])
                elif count == k or 1 - entered[top] <= radius:
                    break
                else:
                    out[count], out_distances[count] = top, 1 - entered[top]
                    count += 1
                    withdraw(&keys, top)
                    self.add(top)
                    if progress is not None:
                        with gil:
                            progress(count)
                replay(&keys, top)
        left = 1 - entered[winner(&keys)] if is_in(&keys, winner(&keys)) else 0.0
        return picks[:count], distances[:count], left, nearest
