"""Turns neighbour lists of random depths into an unbiased, sparse facility location.

A client's best similarity is the sum of the gaps s[q] - s[q + 1] between its ranked similarities,
from the rank of its best pick down. A list that reaches rank q + 1 with probability p counts that
gap 1 / p times. The sum falls with the rank, so it is itself a similarity.
"""

cimport numpy as cnp
from cpython.ref cimport PyObject
from libc.float cimport FLT_MAX
from libc.math cimport INFINITY, floor
from libc.stdint cimport int32_t, int64_t, uint64_t

import numpy as np

from ..types import Layers

from ..runtime.job cimport Job, Owner
from ..similarity.pairs cimport Pairs, finished
from ..simd.kernels cimport parts, prefetch
from .keys cimport Entry, hold_entries, origin

cnp.import_array()

cdef enum:
    TOGETHER = 512  # clients in a task


cdef struct Weighing:
    PyObject* pairs
    Py_ssize_t count, candidates
    const int64_t* starts
    Entry* entries
    int32_t* lengths
    const double* floor
    const double* cap
    const double* weights
    const double* odds
    const double* one_in
    const double* trust
    double unit


def weigh(Job job, Pairs pairs, lists, demand, odds, one_in, trust, double unit,
          Py_ssize_t candidates):
    """Replace the products in `lists` by the surrogate's similarities times `unit`, and count those
    above 0 in each.

    `demand` and `odds` are in the order of the lists. Client i's list has more than q entries with
    probability odds[i] / one_in[q - 1], up to 1, and its q-th gap counts trust[q - 1] times. A list
    with all the `candidates` and room for more ends at the floor.
    """
    cdef Owner owner = Owner()
    cdef Py_ssize_t m = len(odds)
    lengths = np.empty(m, np.int32)
    cdef Weighing w = Weighing(
        <PyObject*>pairs, m, candidates, <int64_t*>owner.hold(lists.starts, cnp.NPY_INT64, m + 1),
        hold_entries(owner, lists), <int32_t*>cnp.PyArray_DATA(lengths),
        <double*>owner.hold(demand.floor, cnp.NPY_FLOAT64, m),
        <double*>owner.hold(demand.cap, cnp.NPY_FLOAT64, m),
        <double*>owner.hold(demand.weights, cnp.NPY_FLOAT64, m),
        <double*>owner.hold(odds, cnp.NPY_FLOAT64, m),
        <double*>owner.hold(one_in, cnp.NPY_FLOAT64, len(one_in)),
        <double*>owner.hold(trust, cnp.NPY_FLOAT64, len(one_in)), unit)
    with nogil:
        job.run(job.threads, weigh_task, &w, parts(m, TOGETHER))
    return lengths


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
            if q < length or w.candidates == length < depth:
                total += (s - below) * max(1.0, w.one_in[q - 1] * rate) * w.trust[q - 1]
            below = s
            entries[q - 1].value = <float>min(total * weight, FLT_MAX / 8.0)
            if not entries[q - 1].value > 0:
                w.lengths[client] = q - 1


def by_candidate(Job job, lists, lengths, Py_ssize_t candidates):
    """The first `lengths` entries of the lists, and for each candidate the clients that list it."""
    cdef Owner owner = Owner()
    cdef Py_ssize_t i, e, m = len(lengths)
    cdef const int64_t* firsts = <int64_t*>owner.hold(lists.starts, cnp.NPY_INT64, m + 1)
    cdef const int32_t* length = <int32_t*>owner.hold(lengths, cnp.NPY_INT32, m)
    cdef const Entry* entries = hold_entries(owner, lists)
    cdef const Entry* mine
    starts = np.zeros(candidates + 2, np.int64)
    cdef int64_t* places = <int64_t*>cnp.PyArray_DATA(starts) + 1
    cdef int32_t* out = NULL
    for filling in (False, True):
        if filling:
            np.cumsum(starts, out=starts)
            clients = np.empty(places[candidates], np.int32)
            out = <int32_t*>cnp.PyArray_DATA(clients)
        with nogil:
            for i in range(m):
                mine = entries + firsts[i]
                for e in range(0 if out else length[i]):
                    places[mine[e].label + 1] += 1
                for e in range(length[i] if out else 0):
                    if firsts[i] + e + 24 < firsts[m]:
                        prefetch(places + mine[e + 24].label)
                        prefetch(out + places[mine[e + 12].label])
                    out[places[mine[e].label]] = <int32_t>i
                    places[mine[e].label] += 1
                if i % TOGETHER == 0:
                    job.poll()
    return Layers(lists, lengths, starts[:candidates + 1], clients)


def in_sequence(Job job, lists, sequence, Py_ssize_t settled, double grid=1):
    """What weighed lists make of the labels in `sequence`, of which the first `settled` are picked.

    Returns, for each client, the position and the value of its best pick, or -1 and 0; and what
    each of the other labels would gain if all before it were picked. Every part of a gain is
    rounded to a multiple of `grid`, so that the sums do not depend on their order.
    """
    cdef Owner owner = Owner()
    cdef Py_ssize_t i, e, m = len(lists.starts) - 1, count = len(sequence)
    cdef const int64_t* starts = <int64_t*>owner.hold(lists.starts, cnp.NPY_INT64, m + 1)
    cdef const Entry* entries = hold_entries(owner, lists)
    cdef const int32_t* labels = <int32_t*>owner.hold(sequence, cnp.NPY_INT32, count)
    cdef uint64_t slot, mask = (8 << int(count).bit_length()) - 1
    table = np.full(mask + 1, count, np.int32)
    results = np.full(m, -1, np.int32), np.zeros(m, np.float32), np.zeros(count - settled)
    cdef int32_t* positions = <int32_t*>cnp.PyArray_DATA(table)
    cdef int32_t* found = <int32_t*>cnp.PyArray_DATA(results[0])
    cdef float* best = <float*>cnp.PyArray_DATA(results[1])
    cdef double* gains = <double*>cnp.PyArray_DATA(results[2])
    cdef int32_t earliest, position
    cdef double above
    with nogil:
        for i in range(count):
            slot = hashed(labels[i]) & mask
            while positions[slot] < count:
                slot = (slot + 1) & mask
            positions[slot] = <int32_t>i
        for i in range(m):
            earliest, above = <int32_t>count, 0
            for e in range(starts[i], starts[i + 1]):
                slot = hashed(entries[e].label) & mask
                while positions[slot] < count and labels[positions[slot]] != entries[e].label:
                    slot = (slot + 1) & mask
                position = positions[slot]
                if position < earliest:  # the better row before it gains only the difference
                    if earliest < count:
                        gains[earliest - settled] += floor((above - entries[e].value) / grid + 0.5)
                    earliest, above = position, entries[e].value
                    if position < settled:
                        found[i], best[i] = position, entries[e].value
                        break
            if settled <= earliest < count:
                gains[earliest - settled] += floor(above / grid + 0.5)
            if i % TOGETHER == 0:
                job.poll()
    return results[0], results[1], results[2] * grid


cdef inline uint64_t hashed(int32_t label) noexcept nogil:
    return <uint64_t>label * 0x9E3779B97F4A7C15ULL >> 24
