cimport cython

from ..runtime.job cimport Owner
from ..simd.kernels cimport cs_kernels, cs_points


# Rows of any type that the tiles read, as float32 or float64. Up to `slots` at a time.
@cython.final
cdef class Reader(Owner):
    cdef cs_points points
    cdef const cs_kernels* kernels
    cdef char* room  # NULL if the rows are floats already
    cdef Py_ssize_t row_bytes

    cdef inline const void* row(self, Py_ssize_t row, Py_ssize_t slot) noexcept nogil:
        if not self.room:
            return self.points.data + row * self.points.stride
        self.kernels.widen_row(&self.points, row, self.room + slot * self.row_bytes)
        return self.room + slot * self.row_bytes
