"""Turns neighbour lists of random depths into an unbiased, sparse facility location.

A client's best similarity is the sum of the gaps s[q] - s[q + 1] between its ranked similarities,
from the rank of its best pick down. A list that reaches rank q + 1 with probability p counts that
gap 1 / p times. The sum falls with the rank, so it is itself a similarity.
"""

cimport numpy as cnp
from libc.float cimport FLT_MAX
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

import numpy as np

from ..runtime.job cimport Job, Owner
from ..similarity.pairs cimport Pairs, finished
from ..simd.kernels cimport parts, prefetch
from .keys cimport origin

cnp.import_array()

cdef enum:
    TOGETHER = 512     # clients in a task
    STRETCH = 1 << 21  # entries that are moved between two looks at the clock


cdef void weigh_task(void* context, Py_ssize_t task, int _thread) noexcept nogil:
    (<Layers>context).weigh_together(task)


cdef void move_task(void* context, Py_ssize_t task, int _thread) noexcept nogil:
    (<Layers>context).move_share(task)


cdef class Layers(Owner):
    """Client i is row rows[i] of `pairs`. Its list is ids[starts[i]:starts[i + 1]]."""

    cdef Job job
    cdef Pairs pairs
    cdef Py_ssize_t count
    cdef const int64_t* starts
    cdef int32_t* ids
    cdef float* values

    cdef const Py_ssize_t* rows
    cdef const double* floor
    cdef const double* cap
    cdef const double* weights
    cdef const double* odds
    cdef const double* rarities
    cdef Py_ssize_t candidates
    cdef double unit

    cdef int64_t* places  # the next free one of each candidate
    cdef const int32_t* columns
    cdef int32_t* out
    cdef Py_ssize_t begin, end, shares

    def __init__(self, Job job, Pairs pairs, rows, starts, ids):
        self.job = job
        self.pairs = pairs
        self.count = len(rows)
        self.rows = <Py_ssize_t*>self.hold(rows, cnp.NPY_INTP, self.count)
        self.starts = <int64_t*>self.hold(starts, cnp.NPY_INT64, self.count + 1)
        self.ids = <int32_t*>self.hold(ids, cnp.NPY_INT32, self.starts[self.count])

    def weigh(self, values, floor, cap, weights, odds, rarities, double unit):
        """Replace the products by the stand-in's similarities times `unit`, and drop those of 0.

        Client i's list has more than q entries with probability odds[i] / rarities[q - 1], up to
        1. There is a rarity for each candidate. A list with all of them and room for more ends at
        the floor.
        """
        cdef Owner owner = Owner()
        cdef Py_ssize_t m = self.pairs.rows.n
        self.values = <float*>owner.hold(values, cnp.NPY_FLOAT32, self.starts[self.count])
        self.floor = <double*>owner.hold(floor, cnp.NPY_FLOAT64, m)
        self.cap = <double*>owner.hold(cap, cnp.NPY_FLOAT64, m)
        self.weights = <double*>owner.hold(weights, cnp.NPY_FLOAT64, m)
        self.candidates, self.unit = len(rarities), unit
        self.odds = <double*>owner.hold(odds, cnp.NPY_FLOAT64, self.count)
        self.rarities = <double*>owner.hold(rarities, cnp.NPY_FLOAT64, self.candidates)
        with nogil:
            self.job.run(self.job.threads, weigh_task, <void*>self, parts(self.count, TOGETHER))

    cdef void weigh_together(self, Py_ssize_t task) noexcept nogil:
        cdef Py_ssize_t client, row, q, length, depth
        cdef double s, below, total, floor, cap, weight, rate, shift = origin(self.pairs)
        cdef int32_t* ids
        cdef float* values
        for client in range(task * TOGETHER, min((task + 1) * TOGETHER, self.count)):
            row, depth = self.rows[client], self.starts[client + 1] - self.starts[client]
            ids, values = self.ids + self.starts[client], self.values + self.starts[client]
            floor = self.floor[row] if self.floor else 0
            cap = self.cap[row] if self.cap else INFINITY
            weight = self.unit * (self.weights[row] if self.weights else 1)
            rate = 1 / self.odds[client]
            length = depth
            while length and ids[length - 1] < 0:
                length -= 1
            total, below = 0, floor
            for q in range(length, 0, -1):
                s = max(floor, min(finished(self.pairs, values[q - 1] + shift), cap))
                if q < length or self.candidates == length < depth:
                    total += (s - below) * max(1.0, self.rarities[q - 1] * rate)
                below = s
                values[q - 1] = <float>min(total * weight, FLT_MAX / 8.0)
                if not values[q - 1] > 0:
                    ids[q - 1] = -1

    def row_starts(self):
        """Where each candidate's entries start, once they are in the candidates' order."""
        starts = np.zeros(self.pairs.columns.n + 2, np.int64)
        cdef int64_t* counts = <int64_t*>cnp.PyArray_DATA(starts) + 2
        cdef Py_ssize_t e
        with nogil:
            for e in range(self.starts[self.count]):
                counts[self.ids[e]] += 1
                if e % STRETCH == 0:
                    self.job.poll()
        starts[1] = 0  # it counted the entries that were dropped
        return np.cumsum(starts[1:])

    def by_candidate(self, row_starts, values=None, columns=None):
        """`values` in that order, or else the `columns` of the entries' clients. One at a time
        needs less memory.
        """
        cdef Owner owner = Owner()
        cdef Py_ssize_t n = self.pairs.columns.n
        self.places = <int64_t*>owner.hold(row_starts.copy(), cnp.NPY_INT64, n + 1)
        self.values = <float*>owner.hold(values, cnp.NPY_FLOAT32, self.starts[self.count])
        self.columns = <int32_t*>owner.hold(columns, cnp.NPY_INT32, self.count)
        result = np.empty(self.places[n], np.int32 if values is None else np.float32)
        self.out = <int32_t*>cnp.PyArray_DATA(result)
        self.shares = min(self.job.threads, 8)
        self.end = 0
        with nogil:
            while self.end < self.count:
                self.begin = self.end
                while (self.end < self.count
                       and self.starts[self.end] - self.starts[self.begin] < STRETCH):
                    self.end += 1
                self.job.poll()
                self.job.run(self.job.threads, move_task, <void*>self, self.shares)
        return result

    cdef void move_share(self, Py_ssize_t share) noexcept nogil:
        """Each thread moves the entries of its own candidates."""
        cdef Py_ssize_t n = self.pairs.columns.n, client = self.begin
        cdef Py_ssize_t low = share * n // self.shares, size = (share + 1) * n // self.shares - low
        cdef Py_ssize_t i, count, e = self.starts[self.begin], end = self.starts[self.end]
        cdef const int32_t* ids = self.ids
        cdef int64_t mine[TOGETHER]
        cdef int64_t targets[TOGETHER]
        while e < end:
            count = 0
            while e < end and count < TOGETHER:
                mine[count] = e
                count += <size_t>(ids[e] - low) < <size_t>size
                e += 1
            for i in range(count):
                prefetch(self.places + ids[mine[i]])
            for i in range(count):
                targets[i] = self.places[ids[mine[i]]]
                self.places[ids[mine[i]]] += 1
                prefetch(self.out + targets[i])
            for i in range(count):
                if self.values:
                    (<float*>self.out)[targets[i]] = self.values[mine[i]]
                else:
                    while self.starts[client + 1] <= mine[i]:
                        client += 1
                    self.out[targets[i]] = self.columns[client]
