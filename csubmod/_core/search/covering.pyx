"""Cheap covers by Lagrangian relaxation (Beasley 1990; Caprara, Fischetti and Toth 1999).

Each element gets a price. Subgradient steps move the prices towards the best lower bound, and at
each step greedy builds a cover from the sets that the prices make look cheapest.
"""

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

import numpy as np

from ..runtime.job cimport Job, Owner
from ..similarity.rows cimport Csr, hold_csr
from .heap cimport Entry, Heap, heapify, pop, replace

cnp.import_array()

cdef enum:
    PATIENCE = 25  # steps without a better bound before the step halves


cdef class Covering(Owner):
    """Sets by elements, in float64 and no entry above its element's `needs`. Up to `spare` of the
    weighted needs may stay unmet.
    """

    cdef Job job
    cdef Csr csr
    cdef const double* amounts
    cdef const double* costs
    cdef const double* needs
    cdef const double* weights
    cdef Py_ssize_t n, m, size
    cdef double spare
    cdef double* prices
    cdef double* slopes
    cdef double* unmet  # negative where there is more than enough
    cdef Entry* entries
    cdef Py_ssize_t* picks
    cdef char* in_play

    def __init__(self, Job job, matrix, costs, needs, weights, double spare):
        self.job, self.spare = job, spare
        self.n, self.m = matrix.shape
        if matrix.data.itemsize != 8:
            raise TypeError("expected float64 amounts")
        self.csr = hold_csr(self, matrix)
        self.amounts = <const double*>self.csr.values
        self.costs = <double*>self.hold(costs, cnp.NPY_FLOAT64, self.n)
        self.needs = <double*>self.hold(needs, cnp.NPY_FLOAT64, self.m)
        self.weights = <double*>self.hold(weights, cnp.NPY_FLOAT64, self.m)
        self.prices = <double*>self.allocate(3 * self.m * sizeof(double))
        self.slopes = self.prices + self.m
        self.unmet = self.slopes + self.m
        self.entries = <Entry*>self.allocate(max(self.n, self.m) * sizeof(Entry))
        self.picks = <Py_ssize_t*>self.allocate(self.n * sizeof(Py_ssize_t))
        self.in_play = <char*>memset(self.allocate(self.n), 1, self.n)

    def run(self, double best, Py_ssize_t steps, progress):
        """The cheapest cover found that costs less than `best`, or None; and the steps taken."""
        cdef Py_ssize_t step = -1, stalled = 0, found = -1
        cdef double cost, bound, highest = -INFINITY, length = 1
        result = np.empty(self.n, np.intp)
        cdef void* out = cnp.PyArray_DATA(result)
        with nogil:
            self.first_prices()
            for step in range(steps):
                self.job.poll()
                cost = self.cover()
                if cost < best:
                    best, found = cost, self.size
                    memcpy(out, self.picks, found * sizeof(Py_ssize_t))
                bound = self.relax(best)
                stalled = 0 if bound > highest else stalled + 1
                highest = max(highest, bound)
                if stalled == PATIENCE:  # once it is tiny, shake the prices up again
                    length, stalled = length / 2 if length > 0.01 else 0.5, 0
                if highest >= best * (1 - 1e-9) or not self.climb(length * (best - bound)):
                    break
                if progress is not None:
                    with gil:
                        progress(step + 1)
        return None if found < 0 else result[:found], step + 1

    cdef void first_prices(self) noexcept nogil:
        """The least cost a unit at which any set offers the element."""
        cdef Py_ssize_t j
        cdef int64_t e
        cdef double size
        for j in range(self.m):
            self.prices[j] = INFINITY
        for j in range(self.n):
            size = 0
            for e in range(self.csr.starts[j], self.csr.starts[j + 1]):
                size += self.amounts[e]
            for e in range(self.csr.starts[j], self.csr.starts[j + 1]):
                self.prices[self.csr.ids[e]] = min(self.prices[self.csr.ids[e]],
                                                   self.costs[j] / size)

    cdef double relax(self, double best) noexcept nogil:
        """The lower bound at these prices, and its slopes. Sets too dear for `best` leave play."""
        cdef Py_ssize_t i, j
        cdef int64_t e
        cdef double reduced, waived, bound = 0, spare = self.spare
        cdef Heap dearest = Heap(self.entries, self.m)
        for i in range(self.m):
            self.slopes[i] = self.needs[i]
            self.entries[i] = Entry(self.prices[i] / self.weights[i], i)
        heapify(&dearest)
        while spare > 0 and dearest.size:
            i = self.entries[0].item
            waived = min(self.needs[i], spare / self.weights[i])
            self.slopes[i] -= waived
            spare = spare - waived * self.weights[i] if waived == self.needs[i] else 0
            pop(&dearest)
        for i in range(self.m):
            bound += self.prices[i] * self.slopes[i]
        for j in range(self.n):
            reduced = self.costs[j]
            for e in range(self.csr.starts[j], self.csr.starts[j + 1] if self.in_play[j] else 0):
                reduced -= self.prices[self.csr.ids[e]] * self.amounts[e]
            self.entries[j].key = reduced
            if reduced < 0:
                bound += reduced
                for e in range(self.csr.starts[j], self.csr.starts[j + 1]):
                    self.slopes[self.csr.ids[e]] -= self.amounts[e]
        for j in range(self.n):
            if bound + self.entries[j].key > best * (1 + 1e-9):
                self.in_play[j] = False
        return bound

    cdef bint climb(self, double rise) noexcept nogil:
        cdef Py_ssize_t i
        cdef double norm = 0
        for i in range(self.m):
            if self.prices[i] > 0 or self.slopes[i] > 0:
                norm += self.slopes[i] * self.slopes[i]
        for i in range(self.m if norm else 0):
            self.prices[i] = max(self.prices[i] + rise / norm * self.slopes[i], 0.0)
        return norm > 0

    cdef double appeal(self, Py_ssize_t j) noexcept nogil:
        """Less the reduced cost for each unit that is still needed. It only falls."""
        cdef int64_t e
        cdef double useful, size = 0, reduced = self.costs[j]
        for e in range(self.csr.starts[j], self.csr.starts[j + 1]):
            useful = min(self.amounts[e], max(self.unmet[self.csr.ids[e]], 0.0))
            reduced -= self.prices[self.csr.ids[e]] * useful
            size += useful
        if size == 0:
            return -INFINITY
        return -reduced / size if reduced > 0 else -reduced * size

    cdef double shift(self, Py_ssize_t j, double sign) noexcept nogil:
        """Add a set (1) or remove it (-1), and return the change in the weighted needs."""
        cdef int64_t e
        cdef double before, change = 0
        for e in range(self.csr.starts[j], self.csr.starts[j + 1]):
            before = self.unmet[self.csr.ids[e]]
            self.unmet[self.csr.ids[e]] -= sign * self.amounts[e]
            change += self.weights[self.csr.ids[e]] * (
                max(self.unmet[self.csr.ids[e]], 0.0) - max(before, 0.0))
        return change

    cdef double cover(self) noexcept nogil:
        """Greedy, and then without the needless sets, the dearest first. Returns the cost."""
        cdef Heap heap = Heap(self.entries, 0)
        cdef Py_ssize_t i, j
        cdef double key, missing = 0, cost = 0
        for i in range(self.m):
            self.unmet[i] = self.needs[i]
            missing += self.weights[i] * self.needs[i]
        cdef double allowed = self.spare + 1e-13 * missing
        for j in range(self.n):
            if self.in_play[j]:
                self.entries[heap.size] = Entry(self.appeal(j), j)
                heap.size += 1
        heapify(&heap)
        self.size = 0
        while missing > allowed:
            if heap.size == 0 or self.entries[0].key == -INFINITY:
                return INFINITY
            j = self.entries[0].item
            key = self.appeal(j)
            if key < self.entries[0].key:
                replace(&heap, 0, Entry(key, j))
            else:
                pop(&heap)
                missing += self.shift(j, 1)
                self.picks[self.size] = j
                self.size += 1

        heap.size, self.size = self.size, 0
        for i in range(heap.size):
            self.entries[i] = Entry(self.costs[self.picks[i]], self.picks[i])
        heapify(&heap)
        while heap.size:
            j = self.entries[0].item
            pop(&heap)
            missing += self.shift(j, -1)
            if missing > allowed:
                missing += self.shift(j, 1)
                self.picks[self.size] = j
                self.size += 1
                cost += self.costs[j]
        return cost
