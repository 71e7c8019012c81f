"""Upper bounds on the gains of facility location: from any rows of bounds, or from stored bytes."""

cimport numpy as cnp
from libc.stdint cimport int32_t

from ..runtime import timings

from ..runtime.job cimport Job, kernels_for
from ..similarity.rows cimport Segment
from ..simd.kernels cimport CS_LANES, cs_kernels, parts
from .facility cimport Facility
from .residuals cimport Residual

cnp.import_array()

cdef double READ_SECONDS = timings.READ_SECONDS

cdef enum:
    STRETCH = 1024  # clients that are searched at once


cdef class Screen(State):
    cdef void set_best(self, Py_ssize_t client, double value) noexcept nogil:
        pass

    cdef int mark(self, const Py_ssize_t* items, Py_ssize_t count,
                  uint8_t* marks) except -1 nogil:
        raise NotImplementedError


cdef void visit_bounds(void* context, const Segment* segment) noexcept nogil:
    (<RowScreen>context).mark_row(segment)


cdef class RowScreen(Screen):
    """`bounds` is on dense float32 rows. It serves where bytes cannot: runs with weights, or with
    little memory, took 1.7 and 2.5 times as long without it.
    """

    cdef Facility bounds
    cdef uint8_t* marks

    def __init__(self, Facility bounds):
        State.__init__(self, bounds.job, bounds.n, bounds.batch)
        self.bounds = bounds

    cdef int gains(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1 nogil:
        return self.bounds.gains(items, count, out)

    cdef void set_best(self, Py_ssize_t client, double value) noexcept nogil:
        if value > self.bounds.best[client]:
            self.bounds.set_best(client, value)

    cdef int mark(self, const Py_ssize_t* items, Py_ssize_t count,
                  uint8_t* marks) except -1 nogil:
        cdef Py_ssize_t unanswered[32]
        cdef Py_ssize_t i, e, waiting = 0
        cdef Residual* residual
        self.marks = marks
        for i in range(count):
            residual = self.bounds.residual_of(items[i])
            if residual:
                residual.count = self.bounds.kernels.sift(&self.bounds.clients, residual.ids,
                                                          residual.values, residual.count)
                for e in range(residual.count):
                    marks[residual.ids[e]] = 1
            else:
                unanswered[waiting] = items[i]
                waiting += 1
            if waiting == 32 or (waiting and i == count - 1):
                self.bounds.rows.scan(unanswered, waiting, visit_bounds, <void*>self, True)
                waiting = 0
        return 0

    cdef void mark_row(self, const Segment* segment) noexcept nogil:
        cdef int32_t found[STRETCH + CS_LANES]
        cdef Py_ssize_t e, part, start
        for part in range(parts(segment.count, STRETCH)):
            start = part * STRETCH
            for e in range(self.bounds.kernels.find(
                    <float*>segment.values + start, start,
                    min(<Py_ssize_t>STRETCH, segment.count - start), 1,
                    <float*>self.bounds.threshold + start, 1, found)):
                self.marks[found[e]] = 1


cdef void sum_task(void* context, Py_ssize_t task, int _thread) noexcept nogil:
    (<ByteScreen>context).sum_rows(task)


cdef class ByteScreen(Screen):
    """No similarity is above low + step * its byte, and no floor is below `low`. It knows of no
    weights or caps. `scale` turns a sum of similarities into a gain.
    """

    cdef const cs_kernels* kernels
    cdef cnp.ndarray matrix
    cdef uint8_t* best
    cdef double low, step, scale
    cdef const Py_ssize_t* items
    cdef double* out
    cdef Py_ssize_t m, count, grain

    def __init__(self, Job job, cnp.ndarray matrix, double low, double step, double scale):
        if not (matrix.ndim == 2 and cnp.PyArray_ITEMSIZE(matrix) == matrix.strides[1] == 1):
            raise TypeError("expected contiguous rows of bytes")
        State.__init__(self, job, matrix.shape[0], 16)
        self.kernels = kernels_for(4)
        self.matrix, self.m = matrix, matrix.shape[1]
        self.low, self.step, self.scale = low, step, scale * step * (1 + 1e-7)
        self.best = <uint8_t*>self.zeros(self.m)

    cdef inline const uint8_t* row(self, Py_ssize_t item) noexcept nogil:
        return <uint8_t*>cnp.PyArray_DATA(self.matrix) + item * cnp.PyArray_STRIDE(self.matrix, 0)

    cdef int gains(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1 nogil:
        cdef double seconds = READ_SECONDS * count * (self.m + 256)
        cdef int width = self.job.width(seconds)
        self.items, self.count, self.out = items, count, out
        self.grain = self.job.grain(width, count, seconds)
        return self.job.run(width, sum_task, <void*>self, parts(count, self.grain))

    cdef void sum_rows(self, Py_ssize_t task) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(task * self.grain, min((task + 1) * self.grain, self.count)):
            self.out[i] = self.scale * self.kernels.sum_levels(self.row(self.items[i]), self.best,
                                                               self.m)

    cdef void set_best(self, Py_ssize_t client, double value) noexcept nogil:
        self.best[client] = <uint8_t>min(max((value - self.low) / self.step - 1e-6, 0.0), 255.0)

    cdef int mark(self, const Py_ssize_t* items, Py_ssize_t count,
                  uint8_t* marks) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(count):
            self.kernels.mark_levels(self.row(items[i]), self.best, self.m, marks)
        return 0
