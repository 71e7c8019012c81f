"""Rows rounded to 8 bits, whose products bound the similarities from above: see simd/codes.h."""

cimport numpy as cnp
from libc.float cimport FLT_MAX

import numpy as np

from ..runtime import timings
from ..types import Side

from ..runtime.job cimport Job, Owner, kernels_for
from ..simd.kernels cimport (CS_DOT, CS_EXPANDED, CS_HEADER, cs_kernels, cs_points, parts, read,
                             round_up, write)
from .pairs cimport Pairs

cnp.import_array()

cdef enum:
    MOST_FEATURES = 1 << 15  # so that a sum of products fits 32 bits
    CENTRE_ROWS = 64


def code_bytes(Pairs pairs):
    """Those of one coded row, or 0 if the similarity has no such bound."""
    if pairs.metric.product not in (CS_DOT, CS_EXPANDED) or pairs.rows.d > MOST_FEATURES:
        return 0
    return 4 * CS_HEADER + round_up(pairs.rows.d, 64)


def bounds(Job job, Pairs pairs):
    """float32 pairs whose every entry is at least that of `pairs`."""
    if not code_bytes(pairs):
        raise TypeError("expected dot products, or distances from them")
    cdef Encoder encoder = Encoder(job, pairs)
    rows, columns = (np.empty((n, code_bytes(pairs) // 4), np.float32)
                     for n in (pairs.rows.n, pairs.columns.n))
    encoder.run(pairs.rows, rows, columns if pairs.symmetric else None)
    if not pairs.symmetric:
        encoder.run(pairs.columns, None, columns)
    cdef Pairs result = Pairs(Side(rows), Side(columns), 4, "bound", "plain", 0, pairs.scale)
    result.metric.finish = pairs.metric.finish
    result.metric.rate = min(pairs.metric.rate, FLT_MAX)
    result.symmetric = pairs.symmetric  # not bit for bit, but either entry bounds both
    return result


cdef void encode_task(void* context, Py_ssize_t task, int thread) noexcept nogil:
    (<Encoder>context).encode(task, thread)


cdef class Encoder(Owner):
    cdef Job job
    cdef Pairs pairs
    cdef const cs_kernels* kernels
    cdef cs_points points
    cdef Py_ssize_t words, row_bytes, grain
    cdef char* centre  # the mean of a few clients
    cdef char* room
    cdef float* as_rows
    cdef float* as_columns

    def __init__(self, Job job, Pairs pairs):
        cdef Py_ssize_t i, j, m = pairs.columns.n, count = min(m, <Py_ssize_t>CENTRE_ROWS)
        cdef int size = pairs.size
        self.job, self.pairs, self.kernels = job, pairs, kernels_for(size)
        self.words = code_bytes(pairs) // 4
        self.row_bytes = round_up(pairs.rows.d, 64) * size
        self.centre = <char*>self.zeros(self.row_bytes)
        self.room = <char*>self.allocate(job.threads * self.row_bytes)
        for i in range(count):
            self.kernels.widen_row(&pairs.columns, i * m // count, self.room)
            for j in range(pairs.rows.d):
                write(self.centre, j, size,
                      read(self.centre, j, size) + read(self.room, j, size) / count)

    cdef int run(self, cs_points points, as_rows, as_columns) except -1:
        cdef double seconds = timings.ENCODE_SECONDS * points.n * points.d
        cdef int width = self.job.width(seconds)
        self.points, self.grain = points, self.job.grain(width, points.n, seconds)
        self.as_rows = NULL if as_rows is None else <float*>cnp.PyArray_DATA(as_rows)
        self.as_columns = NULL if as_columns is None else <float*>cnp.PyArray_DATA(as_columns)
        with nogil:
            return self.job.run(width, encode_task, <void*>self, parts(points.n, self.grain))

    cdef void encode(self, Py_ssize_t task, int thread) noexcept nogil:
        cdef Py_ssize_t row
        for row in range(task * self.grain, min((task + 1) * self.grain, self.points.n)):
            self.kernels.encode(self.pairs.metric.product, &self.points, row, self.centre,
                                self.room + thread * self.row_bytes,
                                self.as_rows + row * self.words if self.as_rows else NULL,
                                self.as_columns + row * self.words if self.as_columns else NULL)
