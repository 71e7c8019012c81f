"""Single passes over the caller's data, for the objectives' constructors."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, NAN, fabs, fabsf
from libc.stdint cimport int32_t, int64_t

from ..simd.kernels cimport (CS_FLOAT32, CS_FLOAT64, cs_kernels, cs_points, parts, read, round_up,
                             write)
from .pairs cimport points_of
from .rows cimport Csr, hold_csr
from ..runtime.job cimport Job, Owner, float_size, kernels_for, new_vector

cnp.import_array()

cdef enum:
    STRETCH = 1 << 20  # entries between two looks at the clock
    MOST_PROBES = 64


cdef inline const char* row_of(cnp.ndarray matrix, Py_ssize_t row) noexcept nogil:
    return <char*>cnp.PyArray_DATA(matrix) + row * cnp.PyArray_STRIDE(matrix, 0)


@cython.final
cdef class Reader(Owner):
    """Rows of any type that the tiles read, as float32 or float64. Up to `slots` at a time."""

    cdef cs_points points
    cdef const cs_kernels* kernels
    cdef char* room  # NULL if the rows are floats already
    cdef Py_ssize_t row_bytes

    def __init__(self, cnp.ndarray matrix, Py_ssize_t slots):
        self.points = points_of(matrix)
        self.kernels = kernels_for(8 if self.points.storage == CS_FLOAT64 else 4)
        if self.points.storage not in (CS_FLOAT64, CS_FLOAT32):
            self.row_bytes = round_up(4 * self.points.d, 64)
            self.room = <char*>self.allocate(slots * self.row_bytes)

    cdef const void* row(self, Py_ssize_t row, Py_ssize_t slot) noexcept nogil:
        if not self.room:
            return self.points.data + row * self.points.stride
        self.kernels.widen_row(&self.points, row, self.room + slot * self.row_bytes)
        return self.room + slot * self.row_bytes


def extent(cnp.ndarray matrix):
    """The least and the largest entry; both NaN if any is."""
    cdef Reader reader = Reader(matrix, 1)
    cdef const cs_kernels* kernels = reader.kernels
    cdef const char* values
    cdef Py_ssize_t row, part, rows = matrix.shape[0], length = matrix.shape[1], seen = 0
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
    cdef Py_ssize_t row, n = matrix.shape[0], d = matrix.shape[1], step = STRETCH // (d + 1) + 1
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


cdef inline double squares_up_to(const float* x, double x_scale, const float* y, double y_scale,
                                 Py_ssize_t d, double limit) noexcept nogil:
    cdef double gap, total = 0
    cdef Py_ssize_t i
    for i in range(d):
        gap = x[i] * x_scale - y[i] * y_scale
        total += gap * gap
        if total >= limit:
            break
    return total


def crowded(cnp.ndarray matrix, Py_ssize_t count, scales, double unit, double radius):
    """Of `count` rows spread over a matrix, how many have a different row within `radius`.

    Each row is first multiplied by its `scales`, or by `unit` if that is None.
    """
    cdef Py_ssize_t i, p, column = 0, other = 0, n = matrix.shape[0], d = matrix.shape[1]
    cdef Owner owner = Owner()
    cdef const double* by_row = <double*>owner.hold(scales, cnp.NPY_FLOAT64, n)
    cdef const float* probes[MOST_PROBES]
    cdef Py_ssize_t probed[MOST_PROBES]
    cdef double probe_scales[MOST_PROBES]
    cdef float keys[MOST_PROBES]  # in the column that differs most, or NaN once a row is found
    cdef float second_keys[MOST_PROBES]
    cdef const float* row
    cdef double scale, squares, variety, most = -1, second_most = -1
    cdef float key, second_key, window = 1.01 * radius
    cdef int near, found = 0
    cdef Job job = Job(1)
    cdef Reader reader = Reader(matrix, count + 1)
    if reader.kernels.size != 4 or count > min(n, MOST_PROBES):
        raise TypeError("expected rows no wider than float32, and a few probes")
    with nogil:
        for p in range(count):
            probed[p] = i = p if count == n else <Py_ssize_t>(p * 0.6180339887498949 % 1 * n)
            probes[p], probe_scales[p] = <float*>reader.row(i, p), by_row[i] if by_row else unit
        for i in range(min(d, 8)):
            variety = 0
            for p in range(1, count):
                variety += fabs(probes[p][i * d // min(d, 8)] * probe_scales[p]
                                - probes[p - 1][i * d // min(d, 8)] * probe_scales[p - 1])
            if variety > most:
                second_most, other = most, column
                most, column = variety, i * d // min(d, 8)
            elif variety > second_most:
                second_most, other = variety, i * d // min(d, 8)
        for p in range(MOST_PROBES):
            keys[p] = probes[p][column] * probe_scales[p] if p < count else NAN
            second_keys[p] = probes[p][other] * probe_scales[p] if p < count else NAN
        for i in range(n):
            row, scale = <float*>reader.row(i, count), by_row[i] if by_row else unit
            key, second_key = row[column] * scale, row[other] * scale
            near = 0
            for p in range(round_up(count, 4)):
                near += ((fabsf(keys[p] - key) <= window)
                         & (fabsf(second_keys[p] - second_key) <= window))
            for p in range(count if near else 0):
                if (fabsf(keys[p] - key) <= window and i != probed[p]
                        and fabsf(second_keys[p] - second_key) <= window):
                    squares = squares_up_to(row, scale, probes[p], probe_scales[p], d,
                                            radius * radius)
                    # Multiples of one row differ by float32's rounding once they are scaled.
                    if (1e-14 if by_row else 0) < squares < radius * radius:
                        keys[p] = NAN
                        found += 1
            if i & 1023 == 1023:
                job.poll()
    return found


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
