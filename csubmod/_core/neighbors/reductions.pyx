"""What a scan of cells keeps for each client: a list of its best members, or the best alone."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t, uint64_t

import numpy as np

from ..runtime.job cimport Job, Owner
from ..similarity.pairs cimport Pairs, finished
from ..simd.kernels cimport CS_LANES, parts, prefetch, read, real
from .cell_scan cimport CHUNK, CellScan, Client, cs_lock, cs_peek, cs_publish, cs_unlock
from .keys cimport key_of, label_of, origin, select_keys, sort_keys, value_of

cnp.import_array()

cdef enum:
    SORTED_TOGETHER = 256  # clients in a task


cdef void finish_task(void* context, Py_ssize_t task, int _thread) noexcept nogil:
    (<Lists>context).write(task)


cdef inline double least_of_maxima(const real* products, Py_ssize_t count,
                                   Py_ssize_t groups) noexcept nogil:
    cdef real most[CHUNK]
    cdef Py_ssize_t i, start = groups
    most[0] = products[0]
    for i in range(groups):
        most[i] = products[i]
    while start + groups <= count:
        for i in range(groups):
            most[i] = max(most[i], products[start + i])
        start += groups
    for i in range(groups):
        most[0] = min(most[0], most[i])
    return most[0]


cdef inline double guess(const void* products, Py_ssize_t count, Py_ssize_t depth,
                         int size) noexcept nogil:
    """A value that at least `depth` of the products reach."""
    if size == 4:
        return least_of_maxima(<const float*>products, count, depth)
    return least_of_maxima(<const double*>products, count, depth)


cdef class Lists(CellScan):
    """Client i keeps its starts[i + 1] - starts[i] best members.

    Keys collect in a part of `room` twice that long, which is cut back whenever it fills.
    """

    cdef const int64_t* starts
    cdef uint64_t* keys
    cdef double origin
    cdef int32_t* ids
    cdef float* values
    cdef const int64_t* places

    def __init__(self, Job job, Pairs pairs, rows, starts, room, least=None):
        """`least` has, for each client, a product below which nothing is wanted."""
        cdef Py_ssize_t i
        CellScan.__init__(self, job, pairs, rows)
        self.starts = <int64_t*>self.hold(starts, cnp.NPY_INT64, self.count + 1)
        size = 2 * (self.starts[self.count] - self.starts[0])
        self.keys = <uint64_t*>self.hold(room[:size], cnp.NPY_UINT64, size)
        self.origin = origin(pairs)
        cdef const double* lowest = <double*>self.hold(least, cnp.NPY_FLOAT64, self.count)
        for i in range(self.count if lowest else 0):
            self.clients[i].threshold = lowest[i]

    cdef void reduce(self, Py_ssize_t client, const void* products, Py_ssize_t first,
                     Py_ssize_t count, Py_ssize_t task) noexcept nogil:
        cdef int32_t places[CHUNK + CS_LANES]
        cdef Client* state = &self.clients[client]
        cdef Py_ssize_t depth = self.starts[client + 1] - self.starts[client]
        cdef double least = cs_peek(&state.threshold)
        if least == -INFINITY and count >= 4 * depth:
            least = self.loosened(guess(products, count, depth, self.kernels.size))
        cdef Py_ssize_t i, found = self.find(products, count, least, places)
        if found == 0:
            return
        cdef uint64_t* keys = self.keys + 2 * (self.starts[client] - self.starts[0])
        cdef uint64_t fresh[CHUNK]
        cdef uint64_t key, last = 0
        cdef int size = self.kernels.size
        prefetch(keys + depth - 1)
        for i in range(found):
            fresh[i] = key_of(<float>(read(products, places[i], size) - self.origin),
                              self.labels[first + places[i]])
        cs_lock(&state.lock)
        cdef Py_ssize_t kept = state.count
        if kept >= depth:
            last = keys[depth - 1]
        for i in range(found):
            key = fresh[i]
            keys[kept] = key
            kept += key > last
            if kept == 2 * depth:
                select_keys(keys, kept, depth)
                kept, last = depth, keys[depth - 1]
                cs_publish(&state.threshold, self.loosened(value_of(last) + self.origin))
        if last == 0 and kept >= depth:  # a first threshold is worth having early
            select_keys(keys, kept, depth)
            kept = depth
            cs_publish(&state.threshold, self.loosened(value_of(keys[depth - 1]) + self.origin))
        state.count = <int32_t>kept
        cs_unlock(&state.lock)

    cdef inline double loosened(self, double product) noexcept nogil:
        """A smaller float64 product may have the same key."""
        if self.kernels.size == 4:
            return product
        return product - fabs(product - self.origin) * 2.4e-7 - 1e-44

    def finish(self, ids, values, places=None):
        """Write each list, the best first, and -1 where it was never filled. They go to their
        `places`, or by default one after another.
        """
        cdef Py_ssize_t i, entries = len(ids)
        self.ids = <int32_t*>self.hold(ids, cnp.NPY_INT32, entries)
        self.values = <float*>self.hold(values, cnp.NPY_FLOAT32, entries)
        self.places = <int64_t*>self.hold(places, cnp.NPY_INT64, self.count)
        for i in range(self.count):
            if not 0 <= self.place(i) <= entries - (self.starts[i + 1] - self.starts[i]):
                raise TypeError("a list would lie outside the arrays")
        with nogil:
            self.job.run(self.job.threads, finish_task, <void*>self,
                         parts(self.count, SORTED_TOGETHER))

    cdef inline Py_ssize_t place(self, Py_ssize_t client) noexcept nogil:
        return self.places[client] if self.places else self.starts[client] - self.starts[0]

    cdef void write(self, Py_ssize_t task) noexcept nogil:
        cdef Py_ssize_t client, i, start, depth, count
        cdef uint64_t* keys
        for client in range(task * SORTED_TOGETHER, min((task + 1) * SORTED_TOGETHER, self.count)):
            start = self.starts[client] - self.starts[0]
            depth = self.starts[client + 1] - self.starts[client]
            keys, count = self.keys + 2 * start, self.clients[client].count
            if count > depth:
                select_keys(keys, count, depth)
                count = depth
            sort_keys(keys, count)
            start = self.place(client)
            for i in range(depth):
                self.ids[start + i] = label_of(keys[i]) if i < count else -1
                self.values[start + i] = value_of(keys[i]) if i < count else -INFINITY


cdef class Best(CellScan):
    """Raises `products` and `found`, in place, to each client's best member and its label.

    Labels rise within a cell, and the lowest wins a tie.
    """

    cdef double* products
    cdef int32_t* found

    def __init__(self, Job job, Pairs pairs, rows, products, found):
        CellScan.__init__(self, job, pairs, rows)
        self.products = <double*>self.hold(products, cnp.NPY_FLOAT64, self.count)
        self.found = <int32_t*>self.hold(found, cnp.NPY_INT32, self.count)

    cdef void reduce(self, Py_ssize_t client, const void* products, Py_ssize_t first,
                     Py_ssize_t count, Py_ssize_t task) noexcept nogil:
        cdef int32_t places[CHUNK + CS_LANES]
        cdef double[2] extent = [INFINITY, -INFINITY]
        cdef int size = self.kernels.size
        extent[1] = cs_peek(&self.products[client])
        if extent[1] == -INFINITY:  # everything would be listed
            self.kernels.extent(products, count, extent)
        cdef Py_ssize_t i, found = self.find(products, count, extent[1], places)
        if found == 0:
            return
        cdef int32_t place = places[0]
        for i in range(1, found):
            if read(products, places[i], size) > read(products, place, size):
                place = places[i]
        cdef double best = read(products, place, size)
        cdef int32_t label = self.labels[first + place]
        cs_lock(&self.clients[client].lock)
        if best > self.products[client] or (best == self.products[client]
                                            and label < self.found[client]):
            cs_publish(&self.products[client], best)
            self.found[client] = label
        cs_unlock(&self.clients[client].lock)


cdef class Gains(Best):
    """`Best` for one cell that every client visits. Its members are picks, in order, and
    `gains` tells what each added.
    """

    cdef const double* floor
    cdef const double* cap
    cdef const double* weights
    cdef double* sums  # for each task, so that the order of the additions is fixed
    cdef object table

    def __init__(self, Job job, Pairs pairs, rows, products, found, floor, cap, weights):
        Best.__init__(self, job, pairs, rows, products, found)
        self.floor = <double*>self.hold(floor, cnp.NPY_FLOAT64, pairs.rows.n)
        self.cap = <double*>self.hold(cap, cnp.NPY_FLOAT64, pairs.rows.n)
        self.weights = <double*>self.hold(weights, cnp.NPY_FLOAT64, pairs.rows.n)

    cdef int begin(self) except -1:
        self.table = np.zeros((self.task_count, self.member_starts[1]))
        self.sums = <double*>cnp.PyArray_DATA(self.table)
        return 0

    def gains(self):
        return self.table.sum(axis=0)

    cdef void reduce(self, Py_ssize_t client, const void* products, Py_ssize_t first,
                     Py_ssize_t count, Py_ssize_t task) noexcept nogil:
        cdef int32_t places[CHUNK + CS_LANES]
        cdef double product, after, best = self.products[client]
        cdef Py_ssize_t i, row = self.rows[client], found = self.find(products, count, best, places)
        if found == 0:
            return
        cdef double* sums = self.sums + task * self.member_starts[1] + first
        cdef double cap = self.cap[row] if self.cap else INFINITY
        cdef double before = self.floor[row] if self.floor else 0
        if best > -INFINITY:
            before = max(before, min(finished(self.pairs, best), cap))
        for i in range(found):
            product = read(products, places[i], self.kernels.size)
            if product > best:
                best = self.products[client] = product
                self.found[client] = self.labels[first + places[i]]
                after = max(before, min(finished(self.pairs, best), cap))
                sums[places[i]] += (after - before) * (self.weights[row] if self.weights else 1)
                before = after


def similarities(Pairs pairs, products):
    """Finished products; -inf stays."""
    cdef Owner owner = Owner()
    cdef Py_ssize_t i, count = len(products)
    result = products.copy()
    cdef double* out = <double*>owner.hold(result, cnp.NPY_FLOAT64, count)
    with nogil:
        for i in range(count):
            if out[i] > -INFINITY:
                out[i] = finished(pairs, out[i])
    return result
