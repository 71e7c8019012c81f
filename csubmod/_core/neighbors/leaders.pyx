"""The reduction that keeps each member's best clients, so that only the members are packed."""

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int32_t

import numpy as np

from ..runtime.job cimport Job
from ..similarity.pairs cimport Pairs
from ..simd.kernels cimport read
from .cell_scan cimport CellScan

cnp.import_array()


cdef class Leaders(CellScan):
    """After the scan of one cell, products[t, j] has member j's `depth` best in task t, the best
    first, and `found` has those clients, or -1. The earliest client wins a tie.
    """

    cdef Py_ssize_t depth
    cdef double* values
    cdef int32_t* clients
    cdef readonly object products, found

    def __init__(self, Job job, Pairs pairs, rows, Py_ssize_t depth):
        CellScan.__init__(self, job, pairs, rows)
        self.depth = depth

    cdef int begin(self) except -1:
        shape = self.task_count, self.tasks[0].size, self.depth
        self.products, self.found = np.full(shape, -INFINITY), np.full(shape, -1, np.int32)
        self.values = <double*>cnp.PyArray_DATA(self.products)
        self.clients = <int32_t*>cnp.PyArray_DATA(self.found)
        return 0

    cdef void reduce(self, Py_ssize_t client, void* products, Py_ssize_t first, Py_ssize_t count,
                     Py_ssize_t task) noexcept nogil:
        cdef Py_ssize_t i, e, start, depth = self.depth
        cdef double product
        for i in range(count):
            start = (task * self.tasks[0].size + first + i) * depth
            e, product = start + depth - 1, read(products, i, self.kernels.size)
            if product > self.values[e]:
                while e > start and product > self.values[e - 1]:
                    self.values[e], self.clients[e] = self.values[e - 1], self.clients[e - 1]
                    e -= 1
                self.values[e], self.clients[e] = product, <int32_t>client
