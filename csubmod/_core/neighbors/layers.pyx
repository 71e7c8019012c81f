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
from .keys cimport Entry, hold_entries, origin

cnp.import_array()

cdef enum:
    TOGETHER = 512  # clients in a task


cdef void weigh_task(void* context, Py_ssize_t task, int _thread) noexcept nogil:
    (<Layers>context).weigh(task)


cdef class Layers(Owner):
    """Replaces the products in `lists` by the surrogate's similarities times `unit`, and then
    tells for each candidate which clients list it.

    `demand` and `odds` are in the order of the lists. Client i's list has more than q entries with
    probability odds[i] / one_in[q - 1], up to 1, and its q-th gap counts trust[q - 1] times. A list
    with all the candidates and room for more ends at the floor.

    Attributes:
        lengths: How many of each list's similarities are above 0.
        starts, clients: Candidate j is in the lists of clients[starts[j]:starts[j + 1]].
    """

    cdef readonly object lists, lengths, starts, clients
    cdef Pairs pairs
    cdef Py_ssize_t count, candidates
    cdef const int64_t* list_starts
    cdef Entry* entries
    cdef int32_t* length
    cdef const double* floor
    cdef const double* cap
    cdef const double* weights
    cdef const double* odds
    cdef const double* one_in
    cdef const double* trust
    cdef double unit

    def __init__(self, Job job, Pairs pairs, lists, demand, odds, one_in, trust, double unit):
        cdef Owner owner = Owner()
        cdef Py_ssize_t i, e, m = len(odds)
        self.lists, self.pairs, self.unit = lists, pairs, unit
        self.count, self.candidates = m, len(one_in)
        self.list_starts = <int64_t*>owner.hold(lists.starts, cnp.NPY_INT64, m + 1)
        self.entries = hold_entries(owner, lists)
        self.floor = <double*>owner.hold(demand.floor, cnp.NPY_FLOAT64, m)
        self.cap = <double*>owner.hold(demand.cap, cnp.NPY_FLOAT64, m)
        self.weights = <double*>owner.hold(demand.weights, cnp.NPY_FLOAT64, m)
        self.odds = <double*>owner.hold(odds, cnp.NPY_FLOAT64, m)
        self.one_in = <double*>owner.hold(one_in, cnp.NPY_FLOAT64, self.candidates)
        self.trust = <double*>owner.hold(trust, cnp.NPY_FLOAT64, self.candidates)
        self.lengths, starts = np.empty(m, np.int32), np.zeros(self.candidates + 2, np.int64)
        self.length = <int32_t*>cnp.PyArray_DATA(self.lengths)
        cdef int64_t* places = <int64_t*>cnp.PyArray_DATA(starts) + 1
        cdef int32_t* out = NULL
        cdef const Entry* mine
        with nogil:
            job.run(job.threads, weigh_task, <void*>self, parts(m, TOGETHER))
        for filling in (False, True):
            if filling:
                np.cumsum(starts, out=starts)
                self.clients = np.empty(places[self.candidates], np.int32)
                out = <int32_t*>cnp.PyArray_DATA(self.clients)
            with nogil:
                for i in range(m):
                    mine = self.entries + self.list_starts[i]
                    for e in range(0 if out else self.length[i]):
                        places[mine[e].label + 1] += 1
                    for e in range(self.length[i] if out else 0):
                        if self.list_starts[i] + e + 24 < self.list_starts[m]:
                            prefetch(places + mine[e + 24].label)
                            prefetch(out + places[mine[e + 12].label])
                        out[places[mine[e].label]] = <int32_t>i
                        places[mine[e].label] += 1
                    if i % TOGETHER == 0:
                        job.poll()
        self.starts = starts[:self.candidates + 1]

    cdef void weigh(self, Py_ssize_t task) noexcept nogil:
        cdef Py_ssize_t client, q, length, depth
        cdef double s, below, total, floor, cap, weight, rate, shift = origin(self.pairs)
        cdef Entry* entries
        for client in range(task * TOGETHER, min((task + 1) * TOGETHER, self.count)):
            entries = self.entries + self.list_starts[client]
            length = depth = self.list_starts[client + 1] - self.list_starts[client]
            floor = self.floor[client] if self.floor else 0
            cap = self.cap[client] if self.cap else INFINITY
            weight = self.unit * (self.weights[client] if self.weights else 1)
            rate = 1 / self.odds[client]
            while length and entries[length - 1].label < 0:
                length -= 1
            total, below, self.length[client] = 0, floor, length
            for q in range(length, 0, -1):
                s = max(floor, min(finished(self.pairs, entries[q - 1].value + shift), cap))
                if q < length or self.candidates == length < depth:
                    total += (s - below) * max(1.0, self.one_in[q - 1] * rate) * self.trust[q - 1]
                below = s
                entries[q - 1].value = <float>min(total * weight, FLT_MAX / 8.0)
                if not entries[q - 1].value > 0:
                    self.length[client] = q - 1


def first_listed(lists, positions):
    """For each client, positions[label] of the first label in its list that has one, or -1."""
    cdef Owner owner = Owner()
    cdef Py_ssize_t i, e, m = len(lists.starts) - 1
    cdef const int64_t* starts = <int64_t*>owner.hold(lists.starts, cnp.NPY_INT64, m + 1)
    cdef const Entry* entries = hold_entries(owner, lists)
    cdef const int32_t* position = <int32_t*>owner.hold(positions, cnp.NPY_INT32, len(positions))
    result = np.full(m, -1, np.int32)
    cdef int32_t* out = <int32_t*>cnp.PyArray_DATA(result)
    with nogil:
        for i in range(m):
            for e in range(starts[i], starts[i + 1]):
                if entries[e].label >= 0 and position[entries[e].label] >= 0:
                    out[i] = position[entries[e].label]
                    break
    return result
