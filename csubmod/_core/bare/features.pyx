"""Checks a caller's rows and prepares them for the tiles.

The rules and their numbers are those of _similarity/metrics.py and precision.py, which say why.
"""

from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.float cimport DBL_MAX, FLT_MAX
from libc.math cimport INFINITY, frexp, isfinite, ldexp, sqrt
from libc.string cimport memset

from ...capi cimport CSUBMOD_COSINE, CSUBMOD_DOT, CSUBMOD_INVALID, CSUBMOD_RBF
from ..runtime.job cimport kernels_for
from ..similarity.probes cimport BLOCK, count_crowded, find_centre, typical_size_of
from ..simd.kernels cimport (CS_DOT, CS_EXP, CS_EXPANDED, CS_FLOAT32, CS_FLOAT64, CS_PLAIN, CS_ROOT,
                             CS_SQUARES, read)
from .support cimport fail, no_memory, take

cdef enum:
    MOST = 2147483584  # rows or columns
    CENTRE_ROWS = 31


cdef int read_matrix(Features* f, const csubmod_matrix* X, char* error) noexcept nogil:
    if not (X and X.data):
        return fail(error, CSUBMOD_INVALID, "X or its data is NULL", 0, 0)
    if X.type != 4 and X.type != 8:
        return fail(error, CSUBMOD_INVALID,
                    "X's type is %lld; use CSUBMOD_FLOAT32 or CSUBMOD_FLOAT64", X.type, 0)
    if not (0 < X.rows <= MOST and 0 < X.columns <= MOST):
        return fail(error, CSUBMOD_INVALID, "X has %lld rows and %lld columns; each must be from "
                    "1 to 2^31 - 64", X.rows, X.columns)
    if X.stride % X.type or not X.columns * X.type <= X.stride <= PY_SSIZE_T_MAX // X.rows:
        return fail(error, CSUBMOD_INVALID, "X's stride is %lld; give the bytes from one row to "
                    "the next, in whole entries and at least %lld", X.stride,
                    X.columns * X.type)
    if <size_t>X.data % X.type:
        return fail(error, CSUBMOD_INVALID, "X's data is not aligned to %lld bytes", X.type, 0)
    f.points = cs_points(<const char*>X.data, X.stride, X.rows, X.columns, 1, NULL, NULL,
                         CS_FLOAT32 if X.type == 4 else CS_FLOAT64)
    f.kernels, f.scale = kernels_for(X.type), 1
    f.table = Table(f.points, f.kernels, NULL, 0)
    return 0


cdef int widen_by_row(const Features* f, Py_ssize_t row, double* largest,
                      char* error) noexcept nogil:
    cdef const char* values = f.points.data + row * f.points.stride
    cdef double[2] found = [0, 0]
    cdef Py_ssize_t column
    f.table.kernels.extent(values, f.points.d, found)
    if not (isfinite(found[0]) and isfinite(found[1])):
        for column in range(f.points.d):
            if not isfinite(read(values, column, f.table.kernels.size)):
                return fail(error, CSUBMOD_INVALID, "X has a NaN or an infinite value at row "
                            "%lld, column %lld", row, column)
    largest[0] = max(largest[0], -found[0], found[1])
    return 0


cdef int magnitude(const Features* f, double* largest, char* error) noexcept nogil:
    cdef Py_ssize_t row
    largest[0] = 0
    for row in range(f.points.n):
        if widen_by_row(f, row, largest, error):
            return CSUBMOD_INVALID
    return 0


cdef int normalize(Features* f, bint strict, char* error) noexcept nogil:
    cdef Py_ssize_t row, n = f.points.n
    cdef double squares, largest = 0, low = 0, high = INFINITY
    if strict:
        low, high = (1e-60, 1e60) if f.table.kernels.size == 4 else (1e-280, 1e280)
    f.lengths = <double*>take(&f.memory, 2 * n, sizeof(double))
    if not f.lengths:
        return no_memory(error)
    f.scales = f.lengths + n
    for row in range(n):
        squares = f.table.kernels.distance(f.points.data + row * f.points.stride, NULL,
                                           f.points.d, 1, False)
        if not low < squares < high and widen_by_row(f, row, &largest, error):
            return CSUBMOD_INVALID
        if largest:
            return fail(error, CSUBMOD_INVALID, "row %lld of X is too long or too short to be "
                        "scaled to unit length in its type; rescale it", row, 0)
        f.lengths[row] = sqrt(squares)
        f.scales[row] = 1 / f.lengths[row] if squares else 0
    return 0


cdef bint blurs(const Features* f, double bandwidth) noexcept nogil:
    """Whether rows are so near each other that float32 would not tell them apart."""
    cdef Py_ssize_t n = f.points.n, count = n if n <= 64 else 16
    cdef bint small = <double>n * n * f.points.d <= 1e6
    cdef double radius = sqrt(ldexp(2, -12 if small else -17))
    return (count_crowded(&f.table, count, f.scales, 1 / bandwidth, radius, None)
            > (0 if small else count // 4))


cdef void centre(Features* f) noexcept nogil:
    """Get distances from dot products around a centre, unless too many of those would cancel."""
    cdef Py_ssize_t rows[CENTRE_ROWS]
    cdef double squares[CENTRE_ROWS]
    cdef double block[CENTRE_ROWS * BLOCK]
    cdef Py_ssize_t i, j, count = 0, n = f.points.n
    cdef int size = f.kernels.size
    cdef void* shift = take(&f.memory, f.points.d, size)
    for i in range(min(n, <Py_ssize_t>CENTRE_ROWS)):
        rows[count], j = i if n <= CENTRE_ROWS else <Py_ssize_t>(i * 0.6180339887498949 % 1 * n), 0
        while rows[j] != rows[count]:
            j += 1
        count += j == count
    memset(squares, 0, sizeof(squares))
    memset(block, 0, sizeof(block))
    if shift and find_centre(&f.table, rows, count, f.points.unit, size,
                             ldexp(1, -8 if size == 4 else -12), <char*>block, squares, shift,
                             None) <= 0.02 * (count * (count - 1) // 2):
        f.points.shift, f.metric.product = shift, CS_EXPANDED


cdef int describe(Features* f, int metric, double bandwidth, bint wide, bint exact,
                  char* error) noexcept nogil:
    cdef int exponent, status = 0, size = 8 if wide else f.table.kernels.size
    cdef double unit, width, largest = 0
    if metric != CSUBMOD_COSINE:
        if magnitude(f, &largest, error):
            return CSUBMOD_INVALID
        if 0 < typical_size_of(&f.table) < ldexp(largest, -72 if size == 4 else -450):
            if size == 8:
                return fail(error, CSUBMOD_INVALID, "a row of X is so much larger than the others "
                            "that their products underflow float64; remove or clip it", 0, 0)
            size = 8
    if not f.scales and (metric == CSUBMOD_COSINE or (metric == CSUBMOD_DOT and size == 4)):
        status = normalize(f, metric == CSUBMOD_COSINE, error)
    if status:
        return status
    if size == 4 and metric not in (SQEUCLIDEAN, EUCLIDEAN) and blurs(f, bandwidth):
        size = 8
    f.kernels, f.metric = kernels_for(size), cs_metric(CS_DOT, CS_PLAIN, 0)
    if metric == CSUBMOD_COSINE:
        f.points.scales = f.scales
        return 0

    frexp(largest, &exponent)
    f.points.unit = unit = ldexp(1, max(-120, min(120, 40 - exponent)) if size == 4
                                 else max(-1000, min(1000, -exponent)))
    if metric != CSUBMOD_DOT:
        f.metric.product = CS_SQUARES
        if not exact and f.points.d > 6 and <double>f.points.n * f.points.n * f.points.d > 1e7:
            centre(f)
    if metric == CSUBMOD_RBF:
        width = min(max(unit * bandwidth, 1e-150), 1e150)
        f.metric.finish = CS_EXP
        f.metric.rate = min(2 / (width * width), <double>FLT_MAX if size == 4 else DBL_MAX)
    elif metric == EUCLIDEAN:
        f.metric.finish, f.scale = CS_ROOT, 1 / unit
    else:
        f.scale = (1.0 if metric == CSUBMOD_DOT else 2.0) / unit / unit
        if not 1e-290 < f.scale < 1e300:
            return fail(error, CSUBMOD_INVALID, "products of the values in X overflow or "
                        "underflow float64; rescale X", 0, 0)
    return no_memory(error) if f.memory.failed else 0
