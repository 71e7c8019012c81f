"""Looks at a few rows, from which a constructor chooses its arithmetic."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from ..runtime.job cimport Job, Owner, kernels_for, new_vector
from ..simd.kernels cimport (CS_DOT, CS_INT8, CS_UINT8, cs_kernels, cs_points, parts, read, real,
                             round_up, write)
from .matrix_ops cimport Reader
from .pairs cimport points_of

cnp.import_array()


cdef extern from * nogil:
    int lowest_bit "__builtin_ctzll"(uint64_t bits)


cdef enum:
    FEW = 16          # rows that tell what is typical
    MOST_PROBES = 64  # the bits of a mask
    CELLS = 512       # a power of two


cdef inline void insert(double* rising, Py_ssize_t count, double value) noexcept nogil:
    while count and rising[count - 1] > value:
        rising[count] = rising[count - 1]
        count -= 1
    rising[count] = value


cdef Table table_of(Reader reader) noexcept:
    return Table(reader.points, reader.kernels, reader.room, reader.row_bytes)


cdef inline const void* row_of(const Table* table, Py_ssize_t row, Py_ssize_t slot) noexcept nogil:
    if not table.room:
        return table.points.data + row * table.points.stride
    table.kernels.widen_row(&table.points, row, table.room + slot * table.row_bytes)
    return table.room + slot * table.row_bytes


cdef inline int poll(Job job) except -1 nogil:
    return 0 if job is None else job.poll()


def typical_size(cnp.ndarray matrix):
    """The median sum of |x| over a few rows that are not zero, or 0 if they all are."""
    cdef Reader reader = Reader(matrix, 1)
    cdef Table table = table_of(reader)
    cdef double size
    with nogil:
        size = typical_size_of(&table)
    return size


cdef double typical_size_of(const Table* table) noexcept nogil:
    cdef Py_ssize_t i, count = 0, n = table.points.n, step = 1 + n // FEW
    cdef double sizes[FEW]
    cdef double size
    for i in range(parts(n, step)):
        size = table.kernels.distance(row_of(table, i * step, 0), NULL, table.points.d, 1, True)
        if size:
            insert(sizes, count, size)
            count += 1
    return sizes[(count - 1) // 2] if count else 0.0


def typical_distance(cnp.ndarray matrix, double unit, bint absolute):
    """The median over a few rows of `matrix_ops.distances` from the first."""
    cdef Reader reader = Reader(matrix, 2)
    cdef Py_ssize_t i, n = matrix.shape[0], step = 1 + n // (FEW - 1), count = parts(n, step)
    cdef const void* first = reader.row(0, 0)
    cdef double sums[FEW]
    with nogil:
        for i in range(count):
            insert(sums, i, reader.kernels.distance(reader.row(i * step, 1), first,
                                                    reader.points.d, unit, absolute))
    return sums[count // 2]


cdef inline void order(real* low, real* high) noexcept nogil:
    cdef Py_ssize_t i
    cdef real a, b
    for i in range(BLOCK):
        a, b = low[i], high[i]
        low[i] = a if a < b else b
        high[i] = a if a > b else b


cdef void sort_columns(real* block, Py_ssize_t n) noexcept nogil:
    """Batcher's merge exchange (Knuth's Algorithm 5.2.2M), on all the columns at once."""
    cdef Py_ssize_t i, p, q, r, gap, half = 1
    while 2 * half < n:
        half *= 2
    p = half
    while p:
        q, r, gap = half, 0, p
        while gap:
            for i in range(n - gap):
                if i & p == r:
                    order(block + i * BLOCK, block + (i + gap) * BLOCK)
            q, r, gap = q // 2, p, q - p
        p //= 2


cdef inline bint is_within(const real* x, double x_scale, const real* y, double y_scale,
                           Py_ssize_t d, double low, double high) noexcept nogil:
    """Whether low < the squared distance < high. A few features tell that of most pairs."""
    cdef double gap, total = 0
    cdef Py_ssize_t i
    for i in range(d):
        gap = x[i] * x_scale - y[i] * y_scale
        total += gap * gap
        if i & 3 == 3 and total >= high:
            break
    return low < total < high


def centre(cnp.ndarray matrix, items, double unit, int size, double share):
    """The items' median in each column, times `unit`, in floats of `size` bytes; and how many of
    their pairs have a squared distance below that `share` of their squared distances from it.
    """
    cdef Reader reader = Reader(matrix, 2)
    cdef Table table = table_of(reader)
    cdef Py_ssize_t near, n = len(items)
    cdef const Py_ssize_t* rows = <Py_ssize_t*>reader.hold(items, cnp.NPY_INTP, n)
    cdef char* block = <char*>reader.zeros(n * BLOCK * reader.kernels.size)
    cdef double* squares = <double*>reader.zeros(n * sizeof(double))
    cdef cnp.ndarray result = new_vector(matrix.shape[1],
                                         cnp.NPY_FLOAT32 if size == 4 else cnp.NPY_FLOAT64)
    cdef Job job = Job(1)
    with nogil:
        near = find_centre(&table, rows, n, unit, size, share, block, squares,
                           cnp.PyArray_DATA(result), job)
    return result, near


cdef Py_ssize_t find_centre(const Table* table, const Py_ssize_t* rows, Py_ssize_t n, double unit,
                            int size, double share, char* block, double* squares, void* out,
                            Job job) except -1 nogil:
    cdef Py_ssize_t i, j, part, d = table.points.d, near = 0
    cdef int width = table.kernels.size
    cdef int itemsize = (1 if table.points.storage in (CS_INT8, CS_UINT8)
                         else 2 if table.room else width)
    cdef const char* middle = block + n // 2 * BLOCK * width
    cdef cs_points columns = table.points
    cdef const void* x
    cdef const void* y
    cdef double limit
    for part in range(parts(d, BLOCK)):
        poll(job)
        columns.data = table.points.data + part * BLOCK * itemsize
        columns.d = min(<Py_ssize_t>BLOCK, d - part * BLOCK)
        for i in range(n):
            table.kernels.widen_row(&columns, rows[i], block + i * BLOCK * width)
        if width == 4:
            sort_columns(<float*>block, n)
        else:
            sort_columns(<double*>block, n)
        for j in range(columns.d):
            write(out, part * BLOCK + j, size, read(middle, j, width) * unit)
        x = block + (n // 2 + 1) % n * BLOCK * width  # a row that is free again
        for i in range(n):
            table.kernels.widen_row(&columns, rows[i], <void*>x)
            squares[i] += table.kernels.distance(x, middle, columns.d, unit, False)
    for i in range(n):
        poll(job)
        x = row_of(table, rows[i], 0)
        for j in range(i):
            y, limit = row_of(table, rows[j], 1), share * (squares[i] + squares[j])
            if width == 4:
                near += is_within(<float*>x, unit, <float*>y, unit, d, -1, limit)
            else:
                near += is_within(<double*>x, unit, <double*>y, unit, d, -1, limit)
    return near


cdef inline uint64_t cell_of(double place) noexcept nogil:
    """Places of any size that are less than 1 apart get the same number or adjacent ones."""
    cdef uint64_t bits
    place += 1.5 * 2.0 ** 52  # which leaves its nearest integer in the low bits
    memcpy(&bits, &place, sizeof(bits))
    return bits


cdef void mark(uint64_t* masks, double place, Py_ssize_t probe) noexcept nogil:
    cdef int i
    for i in range(3):
        masks[(cell_of(place) + i - 1) & (CELLS - 1)] |= <uint64_t>1 << probe


def crowded(cnp.ndarray matrix, Py_ssize_t count, scales, double unit, double radius):
    """Of `count` rows spread over a matrix, how many have a different row within `radius`.

    Each row is first multiplied by its `scales`, or by `unit` if that is None. It is compared
    only with the probes that are near it in the two columns that differ most.
    """
    cdef Reader reader = Reader(matrix, count + 1)
    cdef Table table = table_of(reader)
    cdef const double* by_row = <double*>reader.hold(scales, cnp.NPY_FLOAT64, len(matrix))
    cdef Job job = Job(1)
    if reader.kernels.size != 4 or count > min(len(matrix), MOST_PROBES):
        raise TypeError("expected rows no wider than float32, and a few probes")
    with nogil:
        count = count_crowded(&table, count, by_row, unit, radius, job)
    return count


cdef int count_crowded(const Table* table, Py_ssize_t count, const double* by_row, double unit,
                       double radius, Job job) except -1 nogil:
    cdef Py_ssize_t i, p, column = 0, other = 0, n = table.points.n, d = table.points.d
    cdef const float* probes[MOST_PROBES]
    cdef double probe_scales[MOST_PROBES]
    cdef uint64_t masks[2][CELLS]  # for each of those columns: the probes near a cell
    cdef uint64_t near, found = 0
    cdef const float* row
    cdef double scale, variety, most = -1, second_most = -1, density = 1 / (1.01 * radius)
    # Multiples of one row differ by float32's rounding once they are scaled.
    cdef double same = 1e-14 if by_row else 0
    cdef int total = 0
    for p in range(count):
        i = p if count == n else <Py_ssize_t>(p * 0.6180339887498949 % 1 * n)
        probes[p], probe_scales[p] = <float*>row_of(table, i, p), by_row[i] if by_row else unit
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
    memset(masks, 0, sizeof(masks))
    for p in range(count):
        mark(masks[0], probes[p][column] * (probe_scales[p] * density), p)
        mark(masks[1], probes[p][other] * (probe_scales[p] * density), p)
    for i in range(n):
        row, scale = <float*>row_of(table, i, count), by_row[i] if by_row else unit
        near = (masks[0][cell_of(row[column] * (scale * density)) & (CELLS - 1)]
                & masks[1][cell_of(row[other] * (scale * density)) & (CELLS - 1)] & ~found)
        while near:
            p = lowest_bit(near)
            near &= near - 1
            if row != probes[p] and is_within(row, scale, probes[p], probe_scales[p], d, same,
                                              radius * radius):
                found |= <uint64_t>1 << p
                total += 1
        if i & 1023 == 1023:
            poll(job)
    return total


def has_close_pair(cnp.ndarray matrix, items, double cosine):
    """Whether any of the pairs (0, 1), (2, 3), ... of these rows reaches a positive cosine. A pair
    with a row of zeros does.
    """
    cdef Owner owner = Owner()
    cdef const cs_kernels* kernels = kernels_for(8)
    cdef cs_points points = points_of(matrix)
    cdef const Py_ssize_t* rows = <Py_ssize_t*>owner.hold(items, cnp.NPY_INTP, len(items))
    cdef void* row = owner.allocate(round_up(8 * points.d, 64))
    cdef Py_ssize_t pair, i
    cdef double least
    for pair in range(len(items) // 2):
        least = cosine
        for i in range(2 * pair, 2 * pair + 2):
            kernels.widen_row(&points, rows[i], row)
            least *= sqrt(kernels.pair(CS_DOT, row, &points, rows[i]))
        if kernels.pair(CS_DOT, row, &points, rows[2 * pair]) >= least:
            return True
    return False


def alignment(cnp.ndarray matrix, items):
    """How far these rows point the same way, leaving out zeros and repeats of a length, as copies
    are: how many are left, their median cosine with their mean direction, and the ratio of the
    least length to the largest.
    """
    cdef Owner owner = Owner()
    cdef const cs_kernels* kernels = kernels_for(8)
    cdef cs_points points = points_of(matrix)
    cdef Py_ssize_t i, j, count = 0, n = min(len(items), <Py_ssize_t>MOST_PROBES), d = points.d
    cdef const Py_ssize_t* rows = <Py_ssize_t*>owner.hold(items, cnp.NPY_INTP, len(items))
    cdef double* row = <double*>owner.allocate(round_up(8 * d, 64))
    cdef double* total = <double*>owner.zeros(round_up(8 * d, 64))
    cdef double[MOST_PROBES] lengths, rising, cosines
    cdef Py_ssize_t[MOST_PROBES] kept
    cdef double length, scale, product, squares = 0
    cdef bint is_new
    with nogil:
        for i in range(n):
            kernels.widen_row(&points, rows[i], row)
            length = sqrt(kernels.pair(CS_DOT, row, &points, rows[i]))
            is_new = 0 < length < INFINITY
            for j in range(count):
                is_new = is_new and lengths[j] != length
            if is_new:
                kept[count], lengths[count], scale = rows[i], length, 1 / length
                insert(rising, count, length)
                count += 1
                for j in range(d):
                    total[j] += scale * row[j]
        for i in range(count):
            product = kernels.pair(CS_DOT, total, &points, kept[i]) / lengths[i]
            insert(cosines, i, product)
            squares += product  # the products of the total with its terms add up to its square
    if count == 0:
        return 0, 0.0, 1.0
    cdef double median = cosines[count // 2] / sqrt(squares) if squares > 0 else 0
    return count, median, rising[0] / rising[count - 1]
