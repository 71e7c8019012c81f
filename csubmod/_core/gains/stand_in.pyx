"""The gain state of `select`'s layered lists.

It is facility location with no floor, cap or weights, and need not agree to the last bit with any
dense form. So it sums in registers, which is several times faster than `Facility` on such lists.
"""

cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t

from ..runtime import timings

from ..runtime.job cimport Job
from ..similarity.rows cimport Csr, hold_csr
from ..simd.kernels cimport parts, prefetch
from .state cimport State

cnp.import_array()

cdef double ROW_SECONDS = timings.STAND_IN_ROW_SECONDS


cdef extern from * nogil:
    """
    static inline float cs_rise(float value, float best)
    {
        return value - (value < best ? value : best); /* as a minimum, GCC does not branch */
    }
    """
    float rise "cs_rise"(float value, float best)


cdef void gains_task(void* context, Py_ssize_t task, int _thread) noexcept nogil:
    (<StandIn>context).sum_rows(task)


cdef class StandIn(State):
    """`matrix` is float32 and positive; a row's columns may be in any order."""

    cdef Csr csr
    cdef float* best
    cdef double scale
    cdef const Py_ssize_t* items
    cdef double* out
    cdef Py_ssize_t count, grain

    def __init__(self, Job job, matrix, double scale):
        State.__init__(self, job, matrix.shape[0], 8)
        if matrix.data.itemsize != 4:
            raise TypeError("expected float32 values")
        self.csr = hold_csr(self, matrix)
        self.best = <float*>self.zeros(matrix.shape[1] * sizeof(float))
        self.scale = scale

    cdef int gains(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1 nogil:
        cdef int width = self.job.width(count * ROW_SECONDS)
        self.items, self.count, self.out = items, count, out
        self.grain = self.job.grain(width, count, count * ROW_SECONDS)
        return self.job.run(width, gains_task, <void*>self, parts(count, self.grain))

    cdef void sum_rows(self, Py_ssize_t task) noexcept nogil:
        cdef Py_ssize_t i, first = task * self.grain, end = min(first + self.grain, self.count)
        cdef const float* values = <float*>self.csr.values
        cdef int64_t start, line
        for i in range(first - 6, end):
            if i + 6 < end:
                prefetch(self.csr.starts + self.items[i + 6])
            if first <= i + 2 < end:
                start = self.csr.starts[self.items[i + 2]]
                for line in range(4):
                    prefetch(values + start + 16 * line)
                    prefetch(self.csr.ids + start + 16 * line)
            if i >= first:
                start = self.csr.starts[self.items[i]]
                self.out[i] = self.scale * total(values + start, self.csr.ids + start, self.best,
                                                 self.csr.starts[self.items[i] + 1] - start)

    cdef int add(self, Py_ssize_t item) except -1 nogil:
        cdef int64_t e
        for e in range(self.csr.starts[item], self.csr.starts[item + 1]):
            self.best[self.csr.ids[e]] = max(self.best[self.csr.ids[e]],
                                             (<float*>self.csr.values)[e])
        return 0


cdef inline double total(const float* values, const int32_t* ids, const float* best,
                         Py_ssize_t count) noexcept nogil:
    cdef double result = 0
    while count >= 4:
        prefetch(values + 64)
        prefetch(ids + 64)
        result += ((rise(values[0], best[ids[0]]) + rise(values[1], best[ids[1]]))
                   + (rise(values[2], best[ids[2]]) + rise(values[3], best[ids[3]])))
        values, ids, count = values + 4, ids + 4, count - 4
    while count:
        count -= 1
        result += rise(values[count], best[ids[count]])
    return result
