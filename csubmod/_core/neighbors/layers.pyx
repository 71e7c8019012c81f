"""Turns neighbour lists of random depths into an unbiased, sparse facility location.

A client's best similarity is the sum of the gaps s[q] - s[q + 1] between its ranked similarities,
from the rank of its best pick down. A list that reaches rank q + 1 with probability p counts that
gap 1 / p times. The sum falls with the rank, so it is itself a similarity.
"""

cimport numpy as cnp
from cpython.ref cimport PyObject
from libc.float cimport FLT_MAX
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

import numpy as np

from ..types import ENTRY, Layers, NeighborLists

from ..runtime.job cimport Job, Owner
from ..similarity.pairs cimport Pairs, finished
from ..simd.kernels cimport parts, prefetch
from .keys cimport Entry, hold_entries, origin

cnp.import_array()

cdef enum:
    TOGETHER = 512  # clients in a task
    MOST_STRETCHES = 8  # tasks of `by_candidate`, each of which needs 8 bytes a candidate


cdef struct Weighing:
    PyObject* pairs
    Py_ssize_t count
    const int64_t* starts
    Entry* entries
    int32_t* lengths
    double* tops
    const double* floor
    const double* cap
    const double* weights
    const double* odds
    const double* one_in
    const double* trust
    double unit


def weigh(Job job, Pairs pairs, lists, demand, odds, one_in, trust, double unit):
    """Replace the products in `lists` by the surrogate's similarities times `unit`. Returns how
    many are above 0 in each list, and what the first entry of each is worth to its client.

    `demand` and `odds` are in the order of the lists. Client i's list has more than q entries with
    probability odds[i] / one_in[q - 1], up to 1, and its q-th gap counts trust[q - 1] times. A list
    with room for more has all the candidates above the floor, and ends there.
    """
    cdef Owner owner = Owner()
    cdef Py_ssize_t m = len(odds)
    lengths, tops = np.empty(m, np.int32), np.empty(m)
    cdef Weighing w = Weighing(
        <PyObject*>pairs, m, <int64_t*>owner.hold(lists.starts, cnp.NPY_INT64, m + 1),
        hold_entries(owner, lists), <int32_t*>cnp.PyArray_DATA(lengths),
        <double*>cnp.PyArray_DATA(tops),
        <double*>owner.hold(demand.floor, cnp.NPY_FLOAT64, m),
        <double*>owner.hold(demand.cap, cnp.NPY_FLOAT64, m),
        <double*>owner.hold(demand.weights, cnp.NPY_FLOAT64, m),
        <double*>owner.hold(odds, cnp.NPY_FLOAT64, m),
        <double*>owner.hold(one_in, cnp.NPY_FLOAT64, len(one_in)),
        <double*>owner.hold(trust, cnp.NPY_FLOAT64, len(one_in)), unit)
    with nogil:
        job.run(job.threads, weigh_task, &w, parts(m, TOGETHER))
    return lengths, tops


cdef void weigh_task(void* context, Py_ssize_t task, int _thread) noexcept nogil:
    cdef const Weighing* w = <Weighing*>context
    cdef Py_ssize_t client, q, length, depth
    cdef double s, below, total, least, cap, weight, rate, shift = origin(<Pairs>w.pairs)
    cdef Entry* entries
    for client in range(task * TOGETHER, min((task + 1) * TOGETHER, w.count)):
        entries = w.entries + w.starts[client]
        length = depth = w.starts[client + 1] - w.starts[client]
        least = w.floor[client] if w.floor else 0
        cap = w.cap[client] if w.cap else INFINITY
        weight = w.unit * (w.weights[client] if w.weights else 1)
        rate = 1 / w.odds[client]
        while length and entries[length - 1].label < 0:
            length -= 1
        total, below, w.lengths[client] = 0, least, length
        for q in range(length, 0, -1):
            s = max(least, min(finished(<Pairs>w.pairs, entries[q - 1].value + shift), cap))
            if q < length or length < depth:
                total += (s - below) * max(1.0, w.one_in[q - 1] * rate) * w.trust[q - 1]
            below = s
            entries[q - 1].value = <float>min(total * weight, FLT_MAX / 8.0)
            if not entries[q - 1].value > 0:
                w.lengths[client] = q - 1
        w.tops[client] = (below - least) * (w.weights[client] if w.weights else 1)


cdef class Walk(Owner):
    """The weighed lists, for a loop over their clients. A task takes `grain` of them."""

    cdef Py_ssize_t count, grain
    cdef const int64_t* starts
    cdef const int32_t* lengths
    cdef const Entry* entries

    def __init__(self, lists, lengths):
        self.count, self.grain = len(lengths), TOGETHER
        self.starts = <int64_t*>self.hold(lists.starts, cnp.NPY_INT64, self.count + 1)
        self.lengths = <int32_t*>self.hold(lengths, cnp.NPY_INT32, self.count)
        self.entries = hold_entries(self, lists)

    cdef int run(self, Job job) except -1:
        with nogil:
            return job.run(job.width(2e-7 * self.count), walk_task, <void*>self,
                           parts(self.count, self.grain))

    cdef void visit(self, Py_ssize_t client, Py_ssize_t task) noexcept nogil:
        pass


cdef void walk_task(void* context, Py_ssize_t task, int _thread) noexcept nogil:
    cdef Py_ssize_t client, grain = (<Walk>context).grain
    for client in range(task * grain, min((task + 1) * grain, (<Walk>context).count)):
        (<Walk>context).visit(client, task)


cdef class Turning(Walk):
    """A counting sort of the entries by candidate. Each task has its own row of `places`."""

    cdef int64_t* places
    cdef int32_t* out  # NULL while it counts
    cdef Py_ssize_t candidates

    cdef void visit(self, Py_ssize_t client, Py_ssize_t task) noexcept nogil:
        cdef int64_t* places = self.places + task * self.candidates
        cdef const Entry* mine = self.entries + self.starts[client]
        cdef Py_ssize_t e, left = self.starts[self.count] - self.starts[client]
        for e in range(self.lengths[client]):
            if self.out:
                if e + 12 < left and mine[e + 12].label >= 0:
                    prefetch(self.out + places[mine[e + 12].label])
                self.out[places[mine[e].label]] = <int32_t>client
            places[mine[e].label] += 1


def by_candidate(Job job, lists, lengths, Py_ssize_t candidates):
    """The first `lengths` entries of the lists, and for each candidate the clients that list it.

    They come in the same order however many threads there are.
    """
    cdef Turning walk = Turning(lists, lengths)
    cdef Py_ssize_t tasks = min(job.threads, <int>MOST_STRETCHES)
    table = np.zeros((tasks, candidates), np.int64)
    walk.places, walk.candidates = <int64_t*>cnp.PyArray_DATA(table), candidates
    walk.grain = parts(walk.count + 1, tasks)
    walk.run(job)
    starts = np.zeros(candidates + 1, np.int64)
    np.cumsum(table.sum(axis=0), out=starts[1:])
    ends = starts[1:].copy()
    for row in table[::-1]:
        row[:] = ends = ends - row
    clients = np.empty(starts[candidates], np.int32)
    walk.out = <int32_t*>cnp.PyArray_DATA(clients)
    walk.run(job)
    return Layers(lists, lengths, starts, clients)


cdef class Reading(Walk):
    cdef const cnp.npy_bool* is_picked
    cdef const double* odds
    cdef const double* one_in
    cdef const double* trust
    cdef int32_t* found
    cdef double* passed
    cdef double* counted

    cdef void visit(self, Py_ssize_t client, Py_ssize_t task) noexcept nogil:
        cdef const Entry* mine = self.entries + self.starts[client]
        cdef Py_ssize_t q, length = self.lengths[client]
        cdef double gap, passed = 0, counted = 0, rate = 1 / self.odds[client]
        for q in range(length):
            if self.is_picked[mine[q].label]:
                self.found[client] = mine[q].label
                break
            gap = (<double>mine[q].value - (mine[q + 1].value if q + 1 < length else 0))
            counted += gap / self.trust[q]
            passed += gap / (self.trust[q] * max(1.0, self.one_in[q] * rate))
        self.passed[client], self.counted[client] = passed, counted


def first_picked(Job job, lists, lengths, is_picked, odds, one_in, trust):
    """Read each list down to its first pick. The last three arguments are those of `weigh`.

    Returns, for each client, that pick or -1; the sum of the gaps that it passed, times `unit`;
    and the same sum with each gap counted for all the clients whose lists end before it.
    """
    cdef Reading walk = Reading(lists, lengths)
    cdef Py_ssize_t m = walk.count
    found, passed, counted = np.full(m, -1, np.int32), np.empty(m), np.empty(m)
    walk.is_picked = <cnp.npy_bool*>walk.hold(is_picked, cnp.NPY_BOOL, len(is_picked))
    walk.odds = <double*>walk.hold(odds, cnp.NPY_FLOAT64, m)
    walk.one_in = <double*>walk.hold(one_in, cnp.NPY_FLOAT64, len(one_in))
    walk.trust = <double*>walk.hold(trust, cnp.NPY_FLOAT64, len(one_in))
    walk.found = <int32_t*>cnp.PyArray_DATA(found)
    walk.passed = <double*>cnp.PyArray_DATA(passed)
    walk.counted = <double*>cnp.PyArray_DATA(counted)
    walk.run(job)
    return found, passed, counted


def remaining(Job job, lists, lengths, is_picked, labels, double scale):
    """What is left to gain after the picks, as lists of their own.

    A client keeps its entries above its best pick, less that pick's value and times `scale`.
    Candidate j becomes labels[j], or is left out if that is -1. Empty lists are left out too.
    """
    cdef Walk walk = Walk(lists, lengths)
    cdef const cnp.npy_bool* picked = <cnp.npy_bool*>walk.hold(is_picked, cnp.NPY_BOOL, len(labels))
    cdef const int32_t* label = <int32_t*>walk.hold(labels, cnp.NPY_INT32, len(labels))
    starts, entries = np.zeros(walk.count + 1, np.int64), np.empty(lengths.sum(), ENTRY)
    cdef int64_t* start = <int64_t*>cnp.PyArray_DATA(starts)
    cdef Entry* out = <Entry*>cnp.PyArray_DATA(entries)
    cdef const Entry* mine
    cdef Py_ssize_t i, e, first, kept = 0, used = 0
    cdef double best
    with nogil:
        for i in range(walk.count):
            mine, first = walk.entries + walk.starts[i], 0
            while first < walk.lengths[i] and not picked[mine[first].label]:
                first += 1
            best = mine[first].value if first < walk.lengths[i] else 0
            for e in range(first):
                if label[mine[e].label] >= 0 and mine[e].value > best:
                    out[used] = Entry(label[mine[e].label], <float>((mine[e].value - best) * scale))
                    used += 1
            if used > start[kept]:
                kept += 1
                start[kept] = used
            if i % TOGETHER == 0:
                job.poll()
    return NeighborLists(starts[:kept + 1].copy(), entries[:used].copy())
