"""Loops over scattered rows: single products, sums by cell, and who visits which cell."""

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

import numpy as np

from ..types import Visits

from ..runtime.job cimport Job, Owner, cs_task, kernels_for
from ..similarity.pairs cimport Pairs, finished
from ..similarity.rows cimport Csr
from ..simd.kernels cimport cs_kernels, cs_points, cs_product, fetch_row, parts, read, round_up
from ..sparse.pairs cimport SparsePairs, dot, fetch, spread
from .keys cimport Entry, hold_entries

cnp.import_array()


cdef struct Products:
    const cs_kernels* kernels
    cs_points left, right
    const Csr* sparse_left  # in their place, for sparse rows
    const Csr* sparse_right
    cs_product product
    const Py_ssize_t* rows
    const Py_ssize_t* columns
    double* out
    char* room
    Py_ssize_t count, grain, row_bytes


cdef void products_task(void* context, Py_ssize_t task, int thread) noexcept nogil:
    cdef Products* p = <Products*>context
    cdef char* room = p.room + thread * p.row_bytes
    cdef Py_ssize_t i, row = -1, end = min((task + 1) * p.grain, p.count)
    for i in range(task * p.grain, end):
        if i + 3 < end and p.columns[i + 3] >= 0:
            fetch_row(&p.right, p.columns[i + 3])
            if p.rows[i + 3] != p.rows[i + 2]:
                fetch_row(&p.left, p.rows[i + 3])
        p.out[i] = -INFINITY
        if p.columns[i] >= 0:
            if row != p.rows[i]:
                row = p.rows[i]
                p.kernels.widen_row(&p.left, row, room)
            p.out[i] = p.kernels.pair(p.product, room, &p.right, p.columns[i])


cdef void sparse_products_task(void* context, Py_ssize_t task, int thread) noexcept nogil:
    cdef Products* p = <Products*>context
    cdef double* room = <double*>(p.room + thread * p.row_bytes)
    cdef Py_ssize_t i, row = -1, end = min((task + 1) * p.grain, p.count)
    for i in range(task * p.grain, end):
        if i + 8 < end and p.columns[i + 8] >= 0:
            fetch(p.sparse_right, p.columns[i + 8])
        if row != p.rows[i]:
            spread(p.sparse_left, row, p.rows[i], room)
            row = p.rows[i]
        p.out[i] = dot(room, p.sparse_right, p.columns[i]) if p.columns[i] >= 0 else -INFINITY
    spread(p.sparse_left, row, -1, room)


def products(Job job, Pairs pairs, rows, columns):
    """Those of rows[i] and columns[i], not finished; -inf where the column is -1."""
    cdef Owner owner = Owner()
    cdef Products p
    p.kernels, p.product, p.count = kernels_for(pairs.size), pairs.metric.product, len(rows)
    p.left, p.right = pairs.rows, pairs.columns
    p.left.shift = p.right.shift = NULL
    p.rows = <Py_ssize_t*>owner.hold(rows, cnp.NPY_INTP, p.count)
    p.columns = <Py_ssize_t*>owner.hold(columns, cnp.NPY_INTP, p.count)
    result = np.empty(p.count)
    p.out = <double*>cnp.PyArray_DATA(result)
    cdef double seconds = p.count * (5e-8 + 8 * pairs.cost)
    cdef int width = job.width(seconds)
    p.grain, p.row_bytes = job.grain(width, p.count, seconds), round_up(p.left.d * pairs.size, 64)
    p.room = <char*>owner.zeros(width * p.row_bytes)
    cdef cs_task task = products_task
    if isinstance(pairs, SparsePairs):
        p.sparse_left, p.sparse_right = &(<SparsePairs>pairs).left, &(<SparsePairs>pairs).right
        task = sparse_products_task
    with nogil:
        job.run(width, task, &p, parts(p.count, p.grain))
    return result


def similarities(Pairs pairs, products):
    """Finished products, of any shape; -inf stays."""
    result = np.array(products, np.float64, order="C")
    cdef double* out = <double*>cnp.PyArray_DATA(result)
    cdef Py_ssize_t i, count = result.size
    with nogil:
        for i in range(count):
            if out[i] > -INFINITY:
                out[i] = finished(pairs, out[i])
    return result


def cell_sums(Pairs pairs, rows, labels, Py_ssize_t count):
    """For each label, the sum of its rows: scaled as the tiles see them, but not shifted."""
    cdef Owner owner = Owner()
    cdef Job job = Job(1)
    cdef const cs_kernels* kernels = kernels_for(pairs.size)
    cdef cs_points points = pairs.rows
    cdef Py_ssize_t i, j, n = len(rows), d = points.d
    cdef const Py_ssize_t* items = <Py_ssize_t*>owner.hold(rows, cnp.NPY_INTP, n)
    cdef const int32_t* cells = <int32_t*>owner.hold(labels, cnp.NPY_INT32, n)
    cdef void* row = owner.allocate(round_up(d * pairs.size, 64))
    cdef int size = pairs.size
    sums = np.zeros((count, d))
    cdef double* out = <double*>cnp.PyArray_DATA(sums)
    points.shift = NULL
    with nogil:
        for i in range(n):
            fetch_row(&points, items[min(i + 2, n - 1)])
            kernels.widen_row(&points, items[i], row)
            for j in range(d):
                out[cells[i] * d + j] += read(row, j, size)
            if i & 255 == 0:
                job.poll()
    return sums


def visits(ranked, clients, homes, done, Py_ssize_t cells):
    """Client clients[i] visits the cells in the i-th list of `ranked`, apart from homes[i] and from
    the first done[i].
    """
    cdef Owner owner = Owner()
    cdef Py_ssize_t i, e, count = len(clients)
    cdef const int64_t* starts = <int64_t*>owner.hold(ranked.starts, cnp.NPY_INT64, count + 1)
    cdef const Entry* entries = hold_entries(owner, ranked)
    cdef const int32_t* who = <int32_t*>owner.hold(clients, cnp.NPY_INT32, count)
    cdef const int32_t* home = <int32_t*>owner.hold(homes, cnp.NPY_INT32, count)
    cdef const int32_t* skipped = <int32_t*>owner.hold(done, cnp.NPY_INT32, count)
    ends = np.zeros(cells + 1, np.int64)
    cdef int64_t* places = <int64_t*>cnp.PyArray_DATA(ends)
    cdef int32_t* out = NULL
    for filling in (False, True):
        if filling:
            begins = np.cumsum(ends, out=ends)[:cells].copy()
            visitors = np.empty(places[cells], np.int32)
            out = <int32_t*>cnp.PyArray_DATA(visitors)
        with nogil:
            for i in range(count):
                for e in range(starts[i] + skipped[i], starts[i + 1]):
                    if entries[e].label != home[i] and entries[e].label >= 0:
                        if out:
                            out[places[entries[e].label]] = who[i]
                        places[entries[e].label + (out == NULL)] += 1
    return Visits(begins, ends[:cells], visitors)
