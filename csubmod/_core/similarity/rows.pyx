"""Reading a matrix by rows, and the matrices that are stored: dense, sparse or on disk."""

cimport numpy as cnp
from libc.string cimport memcpy

from ..runtime import timings

from ..simd.kernels cimport parts, prefetch, read, write
from ..runtime.job cimport float_size, kernels_for, new_vector

cnp.import_array()

cdef double ROW_SECONDS = timings.ROW_SECONDS
cdef double READ_SECONDS = timings.READ_SECONDS
cdef double STRIDED_SECONDS = timings.STRIDED_SECONDS
cdef double SPARSE_ROW_SECONDS = timings.SPARSE_ROW_SECONDS
cdef double SPARSE_ENTRY_SECONDS = timings.SPARSE_ENTRY_SECONDS


cdef void visit_rows(void* context, Py_ssize_t task, int thread) noexcept nogil:
    show_rows(<Rows>context, task, thread)


cdef inline void show_rows(Rows rows, Py_ssize_t task, int thread) noexcept nogil:
    cdef Segment segment = Segment(NULL, NULL, 0, 0, True, 0, thread)
    cdef Py_ssize_t position, grain = rows.grain, first = rows.first
    for position in range(task * grain, min((task + 1) * grain, rows.count)):
        segment.position = first + position
        rows.locate(&segment)
        rows.visit(rows.context, &segment)


cdef class Rows(Owner):
    def __init__(self, Job job, Py_ssize_t n, Py_ssize_t m, int size, double scale):
        self.job = job
        self.kernels = kernels_for(size)
        self.n = n
        self.m = m
        self.entries = <double>n * m
        self.sign = -1 if scale < 0 else 1
        self.scale = abs(scale)
        self.cost = ROW_SECONDS + READ_SECONDS * m * size
        self.workspaces = job.threads
        self.batch = 8
        self.block = max(n, 1)

    cdef int scan(self, const Py_ssize_t* items, Py_ssize_t count, Visitor visit, void* context,
                  bint ordered) except -1 nogil:
        cdef int width
        self.items = items
        self.visit = visit
        self.context = context
        self.first = 0
        while self.first < count:
            if self.first:
                self.job.poll()
            self.count = min(self.block, count - self.first)
            self.load()
            width = 1 if ordered else self.job.width(self.count * self.cost)
            self.grain = self.job.grain(width, self.count, self.count * self.cost)
            self.job.run(width, visit_rows, <void*>self, parts(self.count, self.grain))
            self.first += self.count
        return 0

    cdef int load(self) except -1 nogil:
        return 0

    cdef void locate(self, Segment* segment) noexcept nogil:
        segment.count = 0


cdef class Dense(Rows):
    """A matrix in memory, or mapped into it."""

    cdef cnp.ndarray matrix
    cdef const char* data
    cdef Py_ssize_t stride

    def __init__(self, Job job, cnp.ndarray matrix, double scale=1):
        Rows.__init__(self, job, matrix.shape[0], matrix.shape[1], float_size(matrix), scale)
        self.matrix = matrix
        self.data = <char*>cnp.PyArray_DATA(matrix)
        self.stride = matrix.strides[0]

    cdef void locate(self, Segment* segment) noexcept nogil:
        segment.values = self.data + self.items[segment.position] * self.stride
        segment.count = self.m


cdef class Transposed(Rows):
    """The columns of such a matrix."""

    cdef cnp.ndarray matrix
    cdef char* scratch

    def __init__(self, Job job, cnp.ndarray matrix, double scale=1):
        Rows.__init__(self, job, matrix.shape[1], matrix.shape[0], float_size(matrix), scale)
        self.matrix = matrix
        self.cost = STRIDED_SECONDS * self.m
        self.scratch = <char*>self.allocate(job.threads * self.m * self.kernels.size)

    cdef void locate(self, Segment* segment) noexcept nogil:
        cdef int size = self.kernels.size
        cdef char* row = self.scratch + segment.workspace * self.m * size
        cdef const char* top = (<char*>cnp.PyArray_DATA(self.matrix)
                                + self.items[segment.position] * size)
        cdef Py_ssize_t i, stride = cnp.PyArray_STRIDE(self.matrix, 0)
        for i in range(self.m):
            prefetch(top + min(i + 32, self.m - 1) * stride)
            write(row, i, size, read(top + i * stride, 0, size))
        segment.values = row
        segment.count = self.m


cdef class Fetched(Rows):
    """A matrix in a layout or type that the kernels cannot read: `fetch(items)` converts rows."""

    cdef object fetch
    cdef cnp.ndarray loaded
    cdef const char* data
    cdef Py_ssize_t stride

    def __init__(self, Job job, fetch, Py_ssize_t n, Py_ssize_t m, int size, double scale=1):
        Rows.__init__(self, job, n, m, size, scale)
        self.fetch = fetch
        self.cost *= timings.CONVERTING_FACTOR
        self.block = max(1, (4 << 20) // (m * size))

    cdef int convert(self) except -1:
        cdef cnp.ndarray items = new_vector(self.count, cnp.NPY_INTP)
        memcpy(cnp.PyArray_DATA(items), self.items + self.first, self.count * sizeof(Py_ssize_t))
        self.loaded = self.fetch(items)
        if (float_size(self.loaded) != self.kernels.size or self.loaded.shape[0] != self.count
                or self.loaded.shape[1] != self.m):
            raise TypeError("fetch returned rows of the wrong shape or type")
        self.data = <char*>cnp.PyArray_DATA(self.loaded)
        self.stride = self.loaded.strides[0]
        return 0

    cdef int load(self) except -1 nogil:
        with gil:
            return self.convert()

    cdef void locate(self, Segment* segment) noexcept nogil:
        segment.values = self.data + (segment.position - self.first) * self.stride
        segment.count = self.m


cdef Csr hold_csr(Owner owner, object matrix) except *:
    cdef Csr csr
    cdef Py_ssize_t n = matrix.shape[0]
    cdef int typenum = cnp.NPY_FLOAT32 if matrix.data.itemsize == 4 else cnp.NPY_FLOAT64
    csr.starts = <int64_t*>owner.hold(matrix.indptr, cnp.NPY_INT64, n + 1)
    csr.ids = <int32_t*>owner.hold(matrix.indices, cnp.NPY_INT32, csr.starts[n])
    csr.values = <char*>owner.hold(matrix.data, typenum, csr.starts[n])
    return csr


cdef class Sparse(Rows):
    """The stored entries of a checked CSR matrix; the others take no part."""

    cdef Csr csr

    def __init__(self, Job job, matrix, double scale=1):
        Rows.__init__(self, job, matrix.shape[0], matrix.shape[1], matrix.data.itemsize, scale)
        self.csr = hold_csr(self, matrix)
        self.sparse = True
        self.entries = self.csr.starts[self.n]
        self.cost = (SPARSE_ROW_SECONDS
                     + SPARSE_ENTRY_SECONDS * self.csr.starts[self.n] / max(self.n, 1))

    cdef void locate(self, Segment* segment) noexcept nogil:
        cdef const int64_t* start = self.csr.starts + self.items[segment.position]
        segment.values = self.csr.values + start[0] * self.kernels.size
        segment.ids = self.csr.ids + start[0]
        segment.count = start[1] - start[0]
