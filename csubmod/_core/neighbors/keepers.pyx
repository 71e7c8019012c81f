"""The pass of `deduplicate`: in order, keep each row unless a kept row is similar enough."""

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int32_t

import numpy as np

from ..runtime.job cimport Job, Owner, kernels_for
from ..similarity.pairs cimport Pairs, finished
from ..simd.kernels cimport cs_kernels, cs_points, round_up
from ..sparse.pairs cimport dot, spread
from ..sparse.postings cimport Postings
from .keys cimport label_of

cnp.import_array()


cdef class Keepers(Owner):
    """Row j lists near[j], padded with -1, has searched the cells probed[j], and lies in the
    first `homes` of them.

    Lists only suggest; `pairs` decides. A list that is not full has all that its cells hold. Behind
    a full one, the kept rows of those cells are searched, and they are few where rows are dense.
    Sparse rows come with the `postings` of all that are visited, which are searched instead.
    """

    cdef Job job
    cdef Pairs pairs
    cdef const cs_kernels* kernels
    cdef cs_points points
    cdef double least
    cdef void* row
    cdef Postings postings
    cdef Py_ssize_t held   # the sparse row that is in `row`
    cdef int32_t* keepers  # of each row: itself once it is kept, or -1
    cdef double* best      # its similarity to that one
    cdef readonly Py_ssize_t evaluations

    def __init__(self, Job job, Pairs pairs, double least, Postings postings=None):
        self.job, self.pairs, self.least = job, pairs, least
        self.kernels = kernels_for(pairs.size)
        self.points = pairs.rows
        self.points.shift = NULL
        self.row = self.zeros(round_up(self.points.d * pairs.size, 64))
        self.postings, self.held = postings, -1

    cdef void load(self, int32_t row) noexcept nogil:
        if self.postings is None:
            self.kernels.widen_row(&self.points, row, self.row)
        else:
            spread(&self.postings.pairs.left, self.held, row, <double*>self.row)
            self.held = row

    cdef double product(self, int32_t other) noexcept nogil:
        if self.postings is None:
            return self.kernels.pair(self.pairs.metric.product, self.row, &self.points, other)
        return dot(<double*>self.row, &self.postings.pairs.left, other)

    cdef void search_postings(self, int32_t row) noexcept nogil:
        """Compare a row with every kept one that may reach the threshold, which is positive."""
        cdef Py_ssize_t i, other, n = self.postings.n
        cdef double least = self.least / self.pairs.scale * (1 - 1e-9)  # for rounding
        for i in range(self.postings.shortlist(self.postings.rooms, row, n, least, INFINITY)):
            other = self.postings.members[label_of(self.postings.rooms.keys[i])]
            if self.keepers[other] == other:
                self.compare(<int32_t>other, row, <int32_t>other)

    cdef void compare(self, int32_t other, int32_t row, int32_t keeper) noexcept nogil:
        """`other` is the one of the two that is not in `self.row`."""
        if self.keepers[row] == keeper:
            return
        cdef double s = finished(self.pairs, self.product(other))
        self.evaluations += 1
        if s >= self.least and s > self.best[row]:
            self.keepers[row], self.best[row] = keeper, s

    def run(self, order, near, probed, Py_ssize_t homes, progress):
        """Each row's keeper, or -1 if it is not in `order`."""
        cdef Py_ssize_t i, e, stay, n = self.points.n, count = len(order), next_poll = 0
        cdef Py_ssize_t width = near.shape[1], probes = probed.shape[1]
        cdef const Py_ssize_t* rows = <Py_ssize_t*>self.hold(order, cnp.NPY_INTP, count)
        cdef const int32_t* lists = <int32_t*>self.hold(near.ravel(), cnp.NPY_INT32, n * width)
        cdef const int32_t* cells = <int32_t*>self.hold(probed.ravel(), cnp.NPY_INT32, n * probes)
        # Each cell's kept rows, the latest first. Row j in its h-th home is j * homes + h.
        lasts = np.full(probed.max() + 1, -1, np.intp)
        cdef Py_ssize_t* latest = <Py_ssize_t*>self.hold(lasts, cnp.NPY_INTP, len(lasts))
        cdef Py_ssize_t* earlier = <Py_ssize_t*>self.allocate(n * homes * sizeof(Py_ssize_t))
        cdef char* visited = <char*>self.zeros(n)
        keepers = np.full(n, -1, np.int32)
        self.keepers = <int32_t*>cnp.PyArray_DATA(keepers)
        self.best = <double*>self.hold(np.full(n, -INFINITY), cnp.NPY_FLOAT64, n)
        cdef int32_t row, other
        cdef const int32_t* mine
        cdef bint may_hide
        with nogil:
            for i in range(count):
                row, mine = <int32_t>rows[i], lists + rows[i] * width
                visited[row] = True
                if mine[0] >= 0 and (mine[0] != row or mine[1] >= 0):
                    self.load(row)
                for e in range(width):
                    other = mine[e]
                    if other >= 0 and other != row and visited[other]:
                        self.compare(self.keepers[other], row, self.keepers[other])
                may_hide = mine[width - 1] >= 0 and self.keepers[row] < 0
                if may_hide and self.postings is not None and self.least > 0:
                    self.search_postings(row)
                    self.job.poll()
                    may_hide = False
                for e in range(probes if may_hide else 0):
                    stay = latest[cells[row * probes + e]]
                    while stay >= 0 and self.keepers[row] < 0:
                        self.compare(<int32_t>(stay // homes), row, <int32_t>(stay // homes))
                        stay = earlier[stay]
                if self.keepers[row] < 0:
                    self.keepers[row] = row
                    for e in range(homes):
                        earlier[row * homes + e] = latest[cells[row * probes + e]]
                        latest[cells[row * probes + e]] = row * homes + e
                    for e in range(width):  # a pair may be in only one of its two lists
                        if mine[e] >= 0 and not visited[mine[e]]:
                            self.compare(mine[e], mine[e], row)
                if self.evaluations + i >= next_poll:
                    next_poll = self.evaluations + i + 4096
                    self.job.poll()
                    if progress is not None:
                        with gil:
                            progress(i / <double>count)
        return keepers
