"""The gain state of a concave function of column sums: features and the kinds of coverage."""

cimport numpy as cnp
from libc.math cimport sqrt

from ..runtime import timings

from ..simd.kernels cimport (CS_CHANCE, CS_CLIP, CS_LOG1P, CS_SATURATE, CS_SQRT, cs_columns, read,
                             write)
from ..similarity.rows cimport Segment, Rows, column_of
from ..runtime.job cimport Job
from .state cimport State

cnp.import_array()

cdef double LINEAR_CURVE_FACTOR = timings.LINEAR_CURVE_FACTOR
cdef double CURVE_FACTOR = timings.CURVE_FACTOR

cdef dict CURVES = {
    "sqrt": CS_SQRT, "log1p": CS_LOG1P, "saturate": CS_SATURATE, "clip": CS_CLIP,
    "chance": CS_CHANCE,
}


cdef void visit_gain(void* context, const Segment* segment) noexcept nogil:
    gain_of_row(<Concave>context, segment)


cdef inline void gain_of_row(Concave state, const Segment* segment) noexcept nogil:
    state.out[segment.position] = state.rows.kernels.concave(
        &state.columns, segment.ids, segment.values, segment.count)


cdef void visit_add(void* context, const Segment* segment) noexcept nogil:
    (<Concave>context).absorb(segment)


cdef class Concave(State):
    """`rows` gives whole rows. `levels` has each column's start: what is left of its threshold
    for "clip", the chance that it is uncovered for "chance", and its sum for the others.
    """

    cdef Rows rows
    cdef cs_columns columns
    cdef double* levels
    cdef double* out

    def __init__(self, Job job, Rows rows, str curve, levels, weights):
        cdef Py_ssize_t column, m = rows.m
        State.__init__(self, job, rows.n, rows.batch)
        self.rows = rows
        self.levels = <double*>self.hold(levels.copy(), cnp.NPY_FLOAT64, m)
        self.columns = cs_columns(CURVES[curve], self.allocate(m * rows.kernels.size),
                                  self.zeros(m * rows.kernels.size),
                                  <double*>self.hold(weights, cnp.NPY_FLOAT64, m))
        rows.cost *= (LINEAR_CURVE_FACTOR if self.columns.curve in (CS_CLIP, CS_CHANCE)
                      else CURVE_FACTOR)
        for column in range(m):
            self.publish(column)

    cdef inline void publish(self, Py_ssize_t column) noexcept nogil:
        """Put a column's level in the form that the kernel wants."""
        cdef int size = self.rows.kernels.size
        cdef double a = self.levels[column], b = 0
        if self.columns.curve == CS_SQRT:
            b = sqrt(a)
        elif self.columns.curve == CS_LOG1P:
            a = 1 / (1 + a)
        elif self.columns.curve == CS_SATURATE:
            a, b = 1 + a, 1 / (1 + a)
        elif self.columns.curve == CS_CHANCE and a < (1e-30 if size == 4 else 1e-290):
            a = 0  # subnormal products are slow, and far below rounding
        write(<void*>self.columns.a, column, size, a)
        write(<void*>self.columns.b, column, size, b)

    cdef void absorb(self, const Segment* segment) noexcept nogil:
        cdef Py_ssize_t e, column
        cdef double x
        for e in range(segment.count):
            x = read(segment.values, e, self.rows.kernels.size)
            if x == 0:
                continue
            column = column_of(segment, e)
            if self.columns.curve == CS_CLIP:
                self.levels[column] = max(self.levels[column] - x, 0.0)
            elif self.columns.curve == CS_CHANCE:
                self.levels[column] *= 1 - x
            else:
                self.levels[column] += x
            self.publish(column)

    cdef int gains(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1 nogil:
        self.out = out
        return self.rows.scan(items, count, visit_gain, <void*>self, False)

    cdef int add(self, Py_ssize_t item) except -1 nogil:
        return self.rows.scan(&item, 1, visit_add, <void*>self, True)
