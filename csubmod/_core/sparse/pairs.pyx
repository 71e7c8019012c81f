"""Sparse rows and their dot products, in the place of dense ones."""

cimport numpy as cnp

import numpy as np

from ..runtime import timings

from ..similarity.rows cimport hold_csr
from ..simd.kernels cimport CS_DOT, CS_PLAIN

cnp.import_array()


cdef class SparsePairs(Pairs):
    def __init__(self, rows, columns, double scale, postings_of):
        left, right = rows.matrix, columns.matrix
        if left.shape[1] != right.shape[1] or not left.dtype == right.dtype == np.float64:
            raise TypeError("both sets of rows need the same features, in float64")
        self.left, self.right = hold_csr(self, left), hold_csr(self, right)
        self.rows.n, self.rows.d = left.shape
        self.columns.n, self.columns.d = right.shape
        self.rows.scales = <double*>self.hold(rows.scales, cnp.NPY_FLOAT64, self.rows.n)
        self.postings_of = postings_of
        self.longest = np.diff(left.indptr).max(initial=0)
        self.size, self.symmetric, self.scale = 8, rows is columns, scale
        self.metric.product, self.metric.finish = CS_DOT, CS_PLAIN
        self.cost = timings.SPARSE_ENTRY_SECONDS / 8 * len(right.data) / max(len(right), 1)
