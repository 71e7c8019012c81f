"""Farthest-first on a k-d tree, for a few features.

A box knows its row that is farthest from the picks. A new pick that is no nearer to the box than
that distance changes nothing inside it.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs

import numpy as np

from ..runtime.job cimport Job, Owner
from ..search.heap cimport Entry, precedes

cnp.import_array()

cdef enum:
    WIDEST = 6  # features
    LEAF = 64   # rows at most
MOST_FEATURES = WIDEST


cdef struct Box:
    Entry farthest  # its distance and its row; -1 once all are picked
    double reach    # the same for any row, allowed or not
    Py_ssize_t place, begin, end
    Py_ssize_t children  # the first of two, or 0
    double low[WIDEST]
    double high[WIDEST]


cdef class Boxes(Owner):
    """`columns` is features by rows, and is reordered. Distances are sums of squares, or of
    absolute values. Rows that are not `allowed` are assigned, but neither picked nor counted.
    """

    cdef Job job
    cdef Py_ssize_t n, d, count
    cdef bint absolute
    cdef double* columns
    cdef Py_ssize_t* rows
    cdef double* distances
    cdef Py_ssize_t* owners
    cdef char* allowed
    cdef Box* boxes
    cdef double pick[WIDEST]
    cdef Py_ssize_t position, taken  # of that pick, among the picks and among the rows
    cdef object row_array, owner_array
    cdef readonly Py_ssize_t evaluations

    def __init__(self, Job job, columns, allowed, bint absolute):
        self.job, self.absolute = job, absolute
        self.d, self.n = columns.shape
        if self.d > WIDEST:
            raise TypeError("too many features")
        self.columns = <double*>self.hold(columns.ravel(), cnp.NPY_FLOAT64, columns.size)
        self.row_array, self.owner_array = np.arange(self.n), np.full(self.n, -1)
        self.rows = <Py_ssize_t*>self.hold(self.row_array, cnp.NPY_INTP, self.n)
        self.distances = <double*>self.hold(np.full(self.n, INFINITY), cnp.NPY_FLOAT64, self.n)
        self.owners = <Py_ssize_t*>self.hold(self.owner_array, cnp.NPY_INTP, self.n)
        self.allowed = <char*>self.hold(allowed.copy(), cnp.NPY_BOOL, self.n)
        self.boxes = <Box*>self.allocate((16 * self.n // LEAF + 2) * sizeof(Box))
        self.count = 1
        with nogil:
            self.build(self.boxes, 0, self.n)

    cdef int build(self, Box* box, Py_ssize_t begin, Py_ssize_t end) except -1 nogil:
        """Cut the longest side near its median, and never nearer to an end than an eighth."""
        cdef Py_ssize_t i, j, axis = 0, middle = begin, size = end - begin
        cdef double low, high, cut
        cdef double* values
        cdef double sample[7]
        box.begin, box.end, box.children = begin, end, 0
        box.farthest, box.reach, box.place = Entry(INFINITY, 0), INFINITY, begin
        for j in range(self.d):
            low, high, values = INFINITY, -INFINITY, self.columns + j * self.n
            for i in range(begin, end):
                low, high = min(low, values[i]), max(high, values[i])
            box.low[j], box.high[j] = low, high
            if high - low > box.high[axis] - box.low[axis]:
                axis = j
        if size <= LEAF:
            return 0
        if size > 4096:
            self.job.poll()
        values = self.columns + axis * self.n
        for i in range(7):
            cut = values[begin + (2 * i + 1) * size // 14]
            for j in range(i):
                sample[j], cut = min(sample[j], cut), max(sample[j], cut)
            sample[i] = cut
        cut = sample[3]
        for i in range(begin, end):  # without branches
            low = values[i]
            for j in range(self.d):
                high = self.columns[j * self.n + i]
                self.columns[j * self.n + i] = self.columns[j * self.n + middle]
                self.columns[j * self.n + middle] = high
            self.rows[i], self.rows[middle] = self.rows[middle], self.rows[i]
            middle += low < cut
        middle = min(max(middle, begin + size // 8), end - size // 8)
        box.children = self.count
        self.count += 2
        self.build(self.boxes + box.children, begin, middle)
        return self.build(self.boxes + box.children + 1, middle, end)

    cdef void lower(self, Box* box) noexcept nogil:
        cdef Py_ssize_t j
        cdef double gap, total = 0
        cdef Box* best
        for j in range(self.d):
            gap = max(box.low[j] - self.pick[j], self.pick[j] - box.high[j], 0.0)
            total += gap if self.absolute else gap * gap
        if total >= box.reach and not box.begin <= self.taken < box.end:
            return
        if not box.children:
            self.lower_leaf(box)
            return
        best = self.boxes + box.children
        self.lower(best)
        self.lower(best + 1)
        box.reach = max(best.reach, best[1].reach)
        best += precedes(best[1].farthest, best.farthest)
        box.farthest, box.place = best.farthest, best.place

    cdef void lower_leaf(self, Box* box) noexcept nogil:
        cdef double totals[LEAF]
        cdef Py_ssize_t i, j, size = box.end - box.begin
        cdef double x, reach = 0
        cdef const double* values
        cdef double* distances = self.distances + box.begin
        cdef Entry entry, farthest = Entry(-1, 0)
        for i in range(size):
            totals[i] = 0
        for j in range(self.d):
            values, x = self.columns + j * self.n + box.begin, self.pick[j]
            for i in range(size):
                totals[i] += fabs(values[i] - x) if self.absolute else (
                    (values[i] - x) * (values[i] - x))
        for i in range(size):
            if totals[i] < distances[i]:
                distances[i], self.owners[box.begin + i] = totals[i], self.position
            reach = max(reach, distances[i])
            if distances[i] >= farthest.key:
                entry = Entry(distances[i], self.rows[box.begin + i])
                if self.allowed[entry.item] and precedes(entry, farthest):
                    farthest, box.place = entry, box.begin + i
        box.farthest, box.reach = farthest, reach
        self.evaluations += size

    cdef void take(self, Py_ssize_t place) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.d):
            self.pick[j] = self.columns[j * self.n + place]
        self.allowed[self.rows[place]], self.taken = False, place
        self.lower(self.boxes)
        self.position += 1

    def run(self, given, Py_ssize_t k, double radius, progress):
        """Take the rows `given`, then up to k that are farther than `radius`.

        Returns those, their distances, the distance that remains, and each row's nearest as a
        position among all that were taken.
        """
        places = np.empty(self.n, np.intp)
        places[self.row_array] = np.arange(self.n)
        cdef Py_ssize_t i, count = 0, size = len(given)
        cdef const Py_ssize_t* first = <Py_ssize_t*>self.hold(places[given], cnp.NPY_INTP, size)
        picks, gains = np.empty(k, np.intp), np.empty(k)
        cdef Py_ssize_t* out = <Py_ssize_t*>cnp.PyArray_DATA(picks)
        cdef double* distances = <double*>cnp.PyArray_DATA(gains)
        with nogil:
            for i in range(size):
                self.job.poll()
                self.take(first[i])
            while count < k and self.boxes.farthest.key > max(radius, -0.5):
                self.job.poll()
                out[count], distances[count] = self.boxes.farthest.item, self.boxes.farthest.key
                count += 1
                self.take(self.boxes.place)
                if progress is not None:
                    with gil:
                        progress(count)
        left = max(self.boxes.farthest.key, 0)
        return picks[:count], gains[:count], left, self.owner_array[places]
