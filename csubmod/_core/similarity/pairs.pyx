"""Feature rows and the similarity between them, described for the tiles."""

cimport numpy as cnp

import numpy as np

from ..runtime import timings
from ..runtime.job import simd_level
from ..types import BFLOAT16, BITS

from ..simd.kernels cimport (CS_ABSOLUTE, CS_BFLOAT16, CS_BIT_LINES, CS_BIT_WORDS, CS_BITS,
                             CS_BOUND, CS_CODES, CS_DOT, CS_EXP, CS_EXPANDED, CS_FLOAT16,
                             CS_FLOAT32, CS_FLOAT64, CS_HAMMING, CS_INT8, CS_PLAIN, CS_ROOT,
                             CS_SQUARES, CS_TANIMOTO, CS_UINT8, cs_kernels)
from ..runtime.job cimport kernels_for

cnp.import_array()

cdef double VECTOR_SECONDS = timings.VECTOR_SECONDS
cdef double TILE_OPERATIONS = timings.TILE_OPERATIONS
cdef double FINISH_OPERATIONS = timings.FINISH_OPERATIONS
cdef double BASELINE_FACTOR = timings.BASELINE_FACTOR

cdef dict PRODUCTS = {
    "dot": CS_DOT, "expanded": CS_EXPANDED, "squares": CS_SQUARES, "absolute": CS_ABSOLUTE,
    "tanimoto": CS_TANIMOTO, "hamming": CS_HAMMING, "bound": CS_BOUND,
}
cdef dict STORAGES = {
    np.dtype("f8"): CS_FLOAT64, np.dtype("f4"): CS_FLOAT32, np.dtype("f2"): CS_FLOAT16,
    BFLOAT16: CS_BFLOAT16, np.dtype("i1"): CS_INT8, np.dtype("u1"): CS_UINT8,
    np.dtype(bool): CS_UINT8, BITS: CS_BITS,
}
cdef dict FINISHES = {"plain": CS_PLAIN, "root": CS_ROOT, "exp": CS_EXP}


cpdef bint is_readable(cnp.ndarray matrix) except -1:
    """Whether the tiles can read a matrix where it lies."""
    return (matrix.ndim == 2 and matrix.descr in STORAGES and cnp.PyArray_ISALIGNED(matrix)
            and (matrix.strides[1] == cnp.PyArray_ITEMSIZE(matrix) or matrix.shape[1] <= 1))


cdef cs_points points_of(cnp.ndarray matrix) except *:
    if not is_readable(matrix):
        raise TypeError("expected a native matrix with contiguous rows")
    cdef cs_points points = cs_points(<char*>cnp.PyArray_DATA(matrix), matrix.strides[0],
                                      matrix.shape[0], matrix.shape[1], 1, NULL, NULL,
                                      STORAGES[matrix.descr])
    points.d *= 8 if points.storage == CS_BITS else 1
    return points


cdef cs_points describe(Owner owner, side, int size) except *:
    cdef cs_points points = points_of(side.matrix)
    cdef int typenum = cnp.NPY_FLOAT32 if size == 4 else cnp.NPY_FLOAT64
    if size == 4 and points.storage == CS_FLOAT64:
        raise TypeError("rows cannot be wider than the arithmetic")
    owner._kept[id(side.matrix)] = side.matrix
    points.unit = side.unit
    points.shift = owner.hold(side.shift, typenum, points.d)
    points.scales = <double*>owner.hold(side.scales, cnp.NPY_FLOAT64, points.n)
    return points


cdef class Pairs(Owner):
    def __init__(self, rows, columns, int size, str product, str finish, double rate,
                 double scale):
        self.rows = describe(self, rows, size)
        self.columns = describe(self, columns, size)
        self.size = size
        if self.columns.d != self.rows.d:
            raise TypeError("both sets of rows need the same features")
        self.symmetric = rows is columns
        self.scale = scale
        self.metric.product = PRODUCTS[product]
        self.metric.finish = FINISHES[finish]
        self.metric.rate = rate
        if self.metric.product in (CS_TANIMOTO, CS_HAMMING):
            storage = CS_BIT_LINES if self.metric.product == CS_TANIMOTO else CS_BIT_WORDS
            if (storage == CS_BIT_LINES and size != 8) or not (
                    self.rows.storage == self.columns.storage == CS_BITS):
                raise TypeError("expected packed bits")
            self.rows.storage = self.columns.storage = storage
            self.rows.d = self.columns.d = self.rows.d // 8
        if self.metric.product == CS_BOUND:
            if size != 4 or not self.rows.storage == self.columns.storage == CS_FLOAT32:
                raise TypeError("expected words of codes")
            self.rows.storage = self.columns.storage = CS_CODES
        cdef const cs_kernels* kernels = kernels_for(self.size)
        cdef bint differences = self.metric.product in (CS_SQUARES, CS_ABSOLUTE)
        cdef double operations = self.rows.d * (2 if differences else 1) + TILE_OPERATIONS
        if self.metric.product == CS_BOUND:
            operations = self.rows.d * timings.WORD_OPERATIONS[simd_level()] + 3 * TILE_OPERATIONS
        if kernels.panel * self.size == 32:
            operations *= BASELINE_FACTOR
        if self.metric.finish != CS_PLAIN:
            operations += FINISH_OPERATIONS
        self.cost = operations * VECTOR_SECONDS / (kernels.panel // 2)
