"""The gain state of a score for each item less a penalty for each pair: graph cut, modular."""

cimport numpy as cnp
from libc.math cimport INFINITY

import numpy as np

from ..simd.kernels cimport cs_kernels, read
from ..similarity.rows cimport Segment, Rows, column_of
from ..runtime.job cimport Job, Owner
from .state cimport State

cnp.import_array()


cdef void visit_add(void* context, const Segment* segment) noexcept nogil:
    add_edges(<GraphCutGains>context, segment)


cdef inline void add_edges(GraphCutGains state, const Segment* segment) noexcept nogil:
    cdef double* penalties = state.penalties
    cdef int size = state.rows.kernels.size
    cdef Py_ssize_t e
    for e in range(segment.count):
        penalties[column_of(segment, e)] += read(segment.values, e, size)


cdef class GraphCutGains(State):
    """An item gains its score less `redundancy` times its edges to and from the picks.

    Without `columns`, an entry of `rows` plus `constant` is both edges together.
    """

    cdef const double* scores
    cdef double redundancy
    cdef double* penalties  # NULL without edges
    cdef Rows rows, columns
    cdef double constant, common  # what each pick adds to every penalty, and the sum of that

    def __init__(self, Job job, scores, double redundancy=0, Rows rows=None, Rows columns=None,
                 double constant=0):
        State.__init__(self, job, len(scores), 1 if rows is None else 8)
        self.scores = <double*>self.hold(scores, cnp.NPY_FLOAT64, self.n)
        self.redundancy = redundancy
        self.constant = constant
        self.rows = rows
        self.columns = columns
        if rows is not None:
            self.penalties = <double*>self.zeros(self.n * sizeof(double))

    cdef int gains(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(count):
            out[i] = self.scores[items[i]]
            if self.penalties:
                out[i] -= self.redundancy * (self.penalties[items[i]] + self.common)
        return 0

    cdef int add(self, Py_ssize_t item) except -1 nogil:
        if self.penalties:
            self.rows.scan(&item, 1, visit_add, <void*>self, True)
            self.common += self.constant
        if self.columns is not None:
            self.columns.scan(&item, 1, visit_add, <void*>self, True)
        return 0


cdef struct Summary:
    const cs_kernels* kernels
    double* sums
    double* diagonal


cdef void visit_summary(void* context, const Segment* segment) noexcept nogil:
    cdef Summary* summary = <Summary*>context
    cdef double[2] found = [0, 0]
    cdef Py_ssize_t e, row = segment.position
    summary.sums[row] = summary.kernels.distance(segment.values, NULL, segment.count, 1, True)
    summary.kernels.extent(segment.values, segment.count, found)
    if found[0] < 0:
        summary.sums[row] = INFINITY
    if not segment.ids:
        summary.diagonal[row] = read(segment.values, row, summary.kernels.size)
    for e in range(segment.count if segment.ids else 0):
        if segment.ids[e] == row:
            summary.diagonal[row] = read(segment.values, e, summary.kernels.size)


def summarize(Rows rows):
    """A square matrix's row sums and diagonal. A row with a negative entry sums to infinity."""
    cdef Owner owner = Owner()
    sums, diagonal = np.empty(rows.n), np.zeros(rows.n)
    cdef const Py_ssize_t* items = <Py_ssize_t*>owner.hold(np.arange(rows.n), cnp.NPY_INTP, rows.n)
    cdef Summary summary = Summary(rows.kernels, <double*>cnp.PyArray_DATA(sums),
                                   <double*>cnp.PyArray_DATA(diagonal))
    with nogil:
        rows.scan(items, rows.n, visit_summary, &summary, False)
    return sums, diagonal
