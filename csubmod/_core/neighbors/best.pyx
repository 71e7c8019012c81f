"""The reduction that keeps each client's best member at full precision, and adds up the gains."""

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int32_t

import numpy as np

from ..runtime.job cimport Job
from ..similarity.pairs cimport Pairs, finished
from ..simd.kernels cimport CS_LANES, read, write
from .cell_scan cimport CHUNK, CellScan

cnp.import_array()


cdef class Best(CellScan):
    """Raises `products` and `found`, in place, to each client's best member and its label.

    The earliest member wins a tie. With `demand`, the members are picks in order, and `gains`
    has what each added.
    """

    cdef double* products
    cdef int32_t* found
    cdef const double* floor
    cdef const double* cap
    cdef const double* weights
    cdef double* sums  # for each task, so that the order of the additions is fixed
    cdef object table
    cdef readonly list gains

    def __init__(self, Job job, Pairs pairs, rows, products, found, demand=None):
        CellScan.__init__(self, job, pairs, rows)
        self.products = <double*>self.hold(products, cnp.NPY_FLOAT64, self.count)
        self.found = <int32_t*>self.hold(found, cnp.NPY_INT32, self.count)
        if demand is not None:
            self.gains = []
            self.floor = <double*>self.hold(demand.floor, cnp.NPY_FLOAT64, pairs.rows.n)
            self.cap = <double*>self.hold(demand.cap, cnp.NPY_FLOAT64, pairs.rows.n)
            self.weights = <double*>self.hold(demand.weights, cnp.NPY_FLOAT64, pairs.rows.n)

    def add(self, cells, progress=None):
        """One cell at a time, so that a client is on one thread and meets the members in order."""
        count = len(cells.starts) - 1
        for cell in range(count):
            first, last = cells.starts[cell], cells.starts[cell + 1]
            self.table = np.zeros((0, last - first))
            self.scan(type(cells)(np.array([0, last - first], np.int64), cells.members[first:last],
                                  None, cells.first_label + first), None,
                      progress and (lambda done: progress((cell + done) / count)))
            if self.gains is not None:
                self.gains += self.table.sum(axis=0).tolist()

    cdef int begin(self) except -1:
        if self.gains is not None:
            self.table = np.zeros((self.task_count, self.tasks[0].size))
            self.sums = <double*>cnp.PyArray_DATA(self.table)
        return 0

    cdef void reduce(self, Py_ssize_t client, void* products, Py_ssize_t first, Py_ssize_t count,
                     Py_ssize_t task) noexcept nogil:
        # The best of the first few members spares a look at most of the others.
        cdef Py_ssize_t few = min(count, 32) if self.found[client] < 0 else 0
        self.raise_best(client, products, first, few, task)
        self.raise_best(client, <char*>products + few * self.kernels.size, first + few,
                        count - few, task)

    cdef inline void raise_best(self, Py_ssize_t client, void* products, Py_ssize_t first,
                                Py_ssize_t count, Py_ssize_t task) noexcept nogil:
        cdef int32_t places[CHUNK + CS_LANES]
        cdef double least, product, before = 0, after, best = self.products[client]
        cdef Py_ssize_t i, row = self.rows[client]
        write(&least, 0, self.kernels.size, best)
        for i in range(self.kernels.find(products, 0, count, 1, &least, 0, places)):
            product = read(products, places[i], self.kernels.size)
            if product > best:
                if self.sums:
                    before = self.served(row, best)
                    after = self.served(row, product)
                    self.sums[task * self.tasks[0].size + first + places[i]] += (
                        (after - before) * (self.weights[row] if self.weights else 1))
                best = self.products[client] = product
                self.found[client] = <int32_t>(self.first_label + first + places[i])

    cdef inline double served(self, Py_ssize_t row, double product) noexcept nogil:
        cdef double floor = self.floor[row] if self.floor else 0
        if product == -INFINITY:
            return floor
        return max(floor, min(finished(self.pairs, product),
                              self.cap[row] if self.cap else INFINITY))
