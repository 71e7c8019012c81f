"""The gain state of a score for each item less a penalty for each pair: graph cut, modular."""

cimport numpy as cnp
from libc.math cimport INFINITY

import numpy as np

from .kernels cimport cs_kernels, read
from .rows cimport Piece, Rows, column_of
from .runtime cimport Job, Owner
from .state cimport State

cnp.import_array()


cdef void visit_add(void* context, const Piece* piece) noexcept nogil:
    cdef double* penalties = (<Pairwise>context).penalties
    cdef int size = (<Pairwise>context).rows.kernels.size
    cdef Py_ssize_t e
    for e in range(piece.count):
        penalties[column_of(piece, e)] += read(piece.values, e, size)


cdef class Pairwise(State):
    """An item gains its score less `redundancy` times its edges to and from the picks."""

    cdef const double* scores
    cdef double redundancy
    cdef double* penalties  # NULL without edges
    cdef Rows rows, columns

    def __init__(self, Job job, scores, double redundancy=0, Rows rows=None, Rows columns=None):
        State.__init__(self, job, len(scores), 1 if rows is None else 8)
        self.scores = <double*>self.hold(scores, cnp.NPY_FLOAT64, self.n)
        self.redundancy = redundancy
        self.rows = rows
        self.columns = columns
        if rows is not None:
            self.penalties = <double*>self.zeros(self.n * sizeof(double))

    cdef int gains(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(count):
            out[i] = self.scores[items[i]]
            if self.penalties:
                out[i] -= self.redundancy * self.penalties[items[i]]
        return 0

    cdef int add(self, Py_ssize_t item) except -1 nogil:
        if self.penalties:
            self.rows.scan(&item, 1, visit_add, <void*>self, True)
            self.columns.scan(&item, 1, visit_add, <void*>self, True)
        return 0


cdef struct Summary:
    const cs_kernels* kernels
    double* sums
    double* diagonal


cdef void visit_summary(void* context, const Piece* piece) noexcept nogil:
    cdef Summary* summary = <Summary*>context
    cdef double[2] found = [0, 0]
    cdef Py_ssize_t e
    summary.sums[piece.slot] = summary.kernels.distance(piece.values, NULL, piece.count, 1, True)
    summary.kernels.extent(piece.values, piece.count, found)
    if found[0] < 0:
        summary.sums[piece.slot] = INFINITY
    if not piece.ids:
        summary.diagonal[piece.slot] = read(piece.values, piece.slot, summary.kernels.size)
    for e in range(piece.count if piece.ids else 0):
        if piece.ids[e] == piece.slot:
            summary.diagonal[piece.slot] = read(piece.values, e, summary.kernels.size)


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
