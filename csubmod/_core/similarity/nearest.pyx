"""Which candidates are most similar to each client."""

cimport numpy as cnp
from libc.math cimport INFINITY, log
from libc.stdint cimport int32_t

import numpy as np

from ..runtime import timings

from ..search.heap cimport Entry, Heap, push, replace
from ..simd.kernels cimport CS_LANES, cs_kernels, read, write
from .rows cimport Segment, Rows, column_of
from ..runtime.job cimport Owner

cnp.import_array()

cdef enum:
    STRETCH = 256


cdef struct Assignment:
    double sign, most
    int size
    double* best
    Py_ssize_t* positions


cdef void visit_assign(void* context, const Segment* segment) noexcept nogil:
    cdef Assignment* found = <Assignment*>context
    cdef Py_ssize_t e, client
    cdef double s
    for e in range(segment.count):
        client = column_of(segment, e)
        s = min(found.sign * read(segment.values, e, found.size), found.most)
        if s > found.best[client]:
            found.best[client] = s
            found.positions[client] = segment.position


def assign(Rows rows, items, double least, double most):
    """For each client, the first position in `items` of its most similar candidate, and that
    similarity. A client with none above `least` gets position 0 and `least`. Similarities
    above `most` count as `most`.
    """
    cdef Owner owner = Owner()
    cdef Py_ssize_t count = len(items)
    cdef const Py_ssize_t* chosen = <Py_ssize_t*>owner.hold(items, cnp.NPY_INTP, count)
    best = np.full(rows.m, least / rows.scale)
    positions = np.zeros(rows.m, np.intp)
    cdef Assignment found = Assignment(rows.sign, most / rows.scale, rows.kernels.size,
                                       <double*>cnp.PyArray_DATA(best),
                                       <Py_ssize_t*>cnp.PyArray_DATA(positions))
    with nogil:
        rows.scan(chosen, count, visit_assign, &found, True)
    return positions, best * rows.scale


cdef struct Ranking:
    const cs_kernels* kernels
    Py_ssize_t t
    Heap* heaps  # one a workspace, holding (-similarity, -column): its top is the first to go
    int32_t* ids
    char* values
    cnp.int64_t* counts


cdef void visit_rank(void* context, const Segment* segment) noexcept nogil:
    cdef Ranking* ranking = <Ranking*>context
    cdef Heap* heap = &ranking.heaps[segment.workspace]
    cdef int size = ranking.kernels.size
    cdef int32_t found[STRETCH + CS_LANES]
    cdef Py_ssize_t i, count, done = 0
    cdef double threshold
    cdef Entry entry
    if segment.start == 0:
        heap.size = 0
    while done < segment.count:
        write(&threshold, 0, size, -heap.entries[0].key if heap.size == ranking.t else -INFINITY)
        count = ranking.kernels.find(
            <const char*>segment.values + done * size, done,
            min(<Py_ssize_t>STRETCH, segment.count - done), 1, &threshold, 0, found)
        for i in range(count):
            entry = Entry(-read(segment.values, found[i], size), -column_of(segment, found[i]))
            if heap.size < ranking.t:
                push(heap, entry)
            elif entry.key < heap.entries[0].key:
                replace(heap, 0, entry)
        done += STRETCH
    if segment.last:
        ranking.counts[segment.position] = heap.size
        for i in range(heap.size):
            ranking.ids[segment.position * ranking.t + i] = <int32_t>(-heap.entries[i].item)
            write(ranking.values, segment.position * ranking.t + i, size, -heap.entries[i].key)


def top(Rows rows, Py_ssize_t t):
    """The t largest entries of each row, the lowest columns among equals.

    Returns their count for each row, their columns and values (both n by t, the least first
    and the rest in no order), and the scale of the values.
    """
    cdef Owner owner = Owner()
    cdef Py_ssize_t workspace
    ids = np.empty((rows.n, t), np.int32)
    values = np.empty((rows.n, t), f"f{rows.kernels.size}")
    counts = np.empty(rows.n, np.int64)
    cdef const Py_ssize_t* items = <Py_ssize_t*>owner.hold(np.arange(rows.n), cnp.NPY_INTP, rows.n)
    cdef Entry* entries = <Entry*>owner.allocate(rows.workspaces * t * sizeof(Entry))
    cdef Ranking ranking = Ranking(
        rows.kernels, t, <Heap*>owner.allocate(rows.workspaces * sizeof(Heap)),
        <int32_t*>cnp.PyArray_DATA(ids), <char*>cnp.PyArray_DATA(values),
        <cnp.int64_t*>cnp.PyArray_DATA(counts))
    for workspace in range(rows.workspaces):
        ranking.heaps[workspace].entries = entries + workspace * t
    # The cost of a row decides how long a task is, and long lists cost far more than reading. Of
    # `length` entries in random order, about t (1 + log(length / t)) get into the heap.
    cdef double reading = rows.cost, length = max(rows.entries / max(rows.n, 1), 1)
    cdef double kept = min(<double>max(t, 1), length)
    rows.cost += timings.SORTED_ENTRY_SECONDS * kept * (1 + log(length / kept))
    with nogil:
        rows.scan(items, rows.n, visit_rank, &ranking, False)
    rows.cost = reading
    return counts, ids, values, rows.scale
