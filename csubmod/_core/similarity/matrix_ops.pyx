"""Single passes over the caller's data, for the objectives' constructors."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.stdint cimport int32_t, int64_t

from ..simd.kernels cimport CS_FLOAT32, CS_FLOAT64, cs_kernels, parts, read, round_up, write
from .pairs cimport points_of
from .rows cimport Csr, hold_csr
from ..runtime.job cimport Job, Owner, float_size, kernels_for, new_vector

cnp.import_array()

cdef enum:
    STRETCH = 1 << 20  # entries between two looks at the clock


cdef inline const char* row_of(cnp.ndarray matrix, Py_ssize_t row) noexcept nogil:
    return <char*>cnp.PyArray_DATA(matrix) + row * cnp.PyArray_STRIDE(matrix, 0)


@cython.final
cdef class Reader(Owner):
    def __init__(self, cnp.ndarray matrix, Py_ssize_t slots):
        self.points = points_of(matrix)
        self.kernels = kernels_for(8 if self.points.storage == CS_FLOAT64 else 4)
        if self.points.storage not in (CS_FLOAT64, CS_FLOAT32):
            self.row_bytes = round_up(4 * self.points.d, 64)
            self.room = <char*>self.allocate(slots * self.row_bytes)


def extent(cnp.ndarray matrix):
    """The least and the largest entry; both NaN if any is."""
    cdef Reader reader = Reader(matrix, 1)
    cdef const cs_kernels* kernels = reader.kernels
    cdef const char* values
    cdef Py_ssize_t row, part, rows = matrix.shape[0], length = reader.points.d, seen = 0
    cdef double[2] found = [INFINITY, -INFINITY]
    cdef Job job = Job(1)
    if cnp.PyArray_IS_C_CONTIGUOUS(matrix) and not reader.room:
        rows, length = 1, rows * length
    with nogil:
        for row in range(rows):
            values = <const char*>reader.row(row, 0)
            for part in range(parts(length, STRETCH)):
                kernels.extent(values + part * STRETCH * kernels.size,
                               min(<Py_ssize_t>STRETCH, length - part * STRETCH), found)
                seen += length
                if seen >= STRETCH:
                    seen = 0
                    job.poll()
    return found[0], found[1]


def distances(cnp.ndarray matrix, point=None, double unit=1, bint absolute=False):
    """For each row, with g = unit * (row - point): the sum of g^2, or of |g|.

    `point` is float64 if the matrix is, and else float32.
    """
    cdef Reader reader = Reader(matrix, 1)
    cdef const cs_kernels* kernels = reader.kernels
    cdef Py_ssize_t row, n = matrix.shape[0], d = reader.points.d, step = STRETCH // (d + 1) + 1
    cdef const void* other = reader.hold(
        point, cnp.NPY_FLOAT32 if kernels.size == 4 else cnp.NPY_FLOAT64, d)
    cdef cnp.ndarray result = new_vector(n, cnp.NPY_FLOAT64)
    cdef double* out = <double*>cnp.PyArray_DATA(result)
    cdef Py_ssize_t next_poll = step
    cdef Job job = Job(1)
    with nogil:
        for row in range(n):
            out[row] = kernels.distance(reader.row(row, 0), other, d, unit, absolute)
            if row == next_poll:
                next_poll += step
                job.poll()
    return result


def roots(squares, double low, double high):
    """The roots of a vector and their inverses, or None unless all of it is between the limits."""
    cdef Owner owner = Owner()
    cdef Py_ssize_t i, n = len(squares)
    cdef const double* values = <double*>owner.hold(squares, cnp.NPY_FLOAT64, n)
    cdef cnp.ndarray lengths = new_vector(n, cnp.NPY_FLOAT64)
    cdef cnp.ndarray scales = new_vector(n, cnp.NPY_FLOAT64)
    cdef double* root = <double*>cnp.PyArray_DATA(lengths)
    cdef double* inverse = <double*>cnp.PyArray_DATA(scales)
    for i in range(n):
        if not low < values[i] < high:
            return None
    with nogil:
        for i in range(n):
            root[i] = sqrt(values[i])
            inverse[i] = 1 / root[i]
    return lengths, scales


def pair_distances(cnp.ndarray matrix, items, double unit):
    """Squared distances, scaled as in `distances`, of the items (1, 0), (2, 0), (2, 1), ..."""
    cdef Reader reader = Reader(matrix, 2)
    cdef const void* later
    cdef Py_ssize_t i, j, n = len(items), d = matrix.shape[1]
    cdef Owner owner = Owner()
    cdef const Py_ssize_t* rows = <Py_ssize_t*>owner.hold(items, cnp.NPY_INTP, n)
    cdef cnp.ndarray result = new_vector(n * (n - 1) // 2, cnp.NPY_FLOAT64)
    cdef double* out = <double*>cnp.PyArray_DATA(result)
    cdef Job job = Job(1)
    with nogil:
        for i in range(n):
            job.poll()
            later = reader.row(rows[i], 0)
            for j in range(i):
                out[i * (i - 1) // 2 + j] = reader.kernels.distance(
                    later, reader.row(rows[j], 1), d, unit, False)
    return result


def asymmetry(cnp.ndarray matrix):
    """The largest |a[i, j] - a[j, i]| of a square matrix (NaN if not finite), and i and j."""
    cdef int size = float_size(matrix)
    cdef Py_ssize_t top, left, i, j, n = matrix.shape[0], row = 0, column = 0
    cdef double gap, largest = 0
    cdef Job job = Job(1)
    with nogil:
        for top in range(parts(n, 128)):
            job.poll()
            for left in range(top + 1):
                for i in range(128 * top, min(128 * top + 128, n)):
                    for j in range(128 * left, min(128 * left + 128, i + 1)):
                        gap = fabs(read(row_of(matrix, i), j, size)
                                   - read(row_of(matrix, j), i, size))
                        if not gap <= largest and largest == largest:
                            largest, row, column = gap if gap < INFINITY else NAN, i, j
    return largest, row, column


def is_canonical(indptr, indices):
    """Whether the columns of each CSR row strictly increase. `indptr` is already checked."""
    cdef Owner owner = Owner()
    cdef Py_ssize_t row, n = len(indptr) - 1
    cdef const int64_t* starts = <int64_t*>owner.hold(indptr, cnp.NPY_INT64, n + 1)
    cdef const int32_t* ids = <int32_t*>owner.hold(indices, cnp.NPY_INT32, starts[n])
    cdef int64_t e
    cdef int disorder = 0
    cdef Job job = Job(1)
    with nogil:
        for row in range(n):
            for e in range(starts[row] + 1, starts[row + 1]):
                disorder |= ids[e] <= ids[e - 1]
            if row & 255 == 0:
                job.poll()
    return not disorder


def transpose(matrix):
    """`indptr`, `indices` and `data` of a CSR matrix's transpose, each row in sorted order."""
    cdef Owner owner = Owner()
    cdef Csr csr = hold_csr(owner, matrix)
    cdef Py_ssize_t row, n = matrix.shape[0], m = matrix.shape[1]
    cdef int size = matrix.data.itemsize
    cdef cnp.ndarray indptr = new_vector(m + 2, cnp.NPY_INT64)
    cdef cnp.ndarray indices = new_vector(csr.starts[n], cnp.NPY_INT32)
    cdef cnp.ndarray data = new_vector(csr.starts[n], cnp.PyArray_TYPE(matrix.data))
    cdef int64_t* starts = <int64_t*>cnp.PyArray_DATA(indptr)
    cdef int64_t e, place
    cdef Job job = Job(1)
    indptr.fill(0)
    with nogil:
        for e in range(csr.starts[n]):
            starts[csr.ids[e] + 2] += 1
            if e % STRETCH == 0:
                job.poll()
        for row in range(m):
            starts[row + 2] += starts[row + 1]
        for row in range(n):
            for e in range(csr.starts[row], csr.starts[row + 1]):
                place = starts[csr.ids[e] + 1]
                starts[csr.ids[e] + 1] += 1
                (<int32_t*>cnp.PyArray_DATA(indices))[place] = <int32_t>row
                write(cnp.PyArray_DATA(data), place, size, read(csr.values, e, size))
                if e % STRETCH == 0:
                    job.poll()
    return indptr[:m + 1], indices, data
