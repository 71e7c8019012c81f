"""Dot products of sparse rows, through an index from each feature to its clients."""

from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport qsort
from libc.string cimport memset

from ..runtime import timings

from ..simd.kernels cimport read, real, round_up, write
from .rows cimport Csr, Segment, Rows, hold_csr
from ..runtime.job cimport Job


cdef int ascending(const void* a, const void* b) noexcept nogil:
    return (<const int32_t*>a)[0] - (<const int32_t*>b)[0]


cdef inline void scatter(real* row, const Csr* left, const Csr* right,
                         Py_ssize_t item) noexcept nogil:
    cdef int64_t e, p
    cdef real x
    for e in range(left.starts[item], left.starts[item + 1]):
        x = (<const real*>left.values)[e]
        for p in range(right.starts[left.ids[e]], right.starts[left.ids[e] + 1]):
            row[right.ids[p]] += x * (<const real*>right.values)[p]


cdef class SparseProducts(Rows):
    """Rows of left @ right. With `zeros`, clients that share no feature are shown too."""

    cdef Csr left, right
    cdef char* scratch  # for each thread: a dense row, then a short list's ids and values
    cdef Py_ssize_t row_bytes, short_list
    cdef bint* dirty

    def __init__(self, Job job, left, right, double scale, bint zeros):
        cdef Py_ssize_t item, step, sampled = 0, work = 0
        Rows.__init__(self, job, left.shape[0], right.shape[1], left.data.itemsize, scale)
        self.left = hold_csr(self, left)
        self.right = hold_csr(self, right)
        self.row_bytes = round_up(self.m * self.kernels.size, 64)
        self.short_list = -1 if zeros else self.m // 128
        self.scratch = <char*>self.zeros(2 * job.threads * self.row_bytes)
        self.dirty = <bint*>self.zeros(job.threads * sizeof(bint))
        step = max(1, self.n // 64)
        item = 0
        while item < self.n:
            work += self.products(item)
            sampled += 1
            item += step
        if not zeros:
            self.entries = min(self.entries, 2.0 * self.n * (1 + work / sampled))
        self.cost = timings.SPARSE_ENTRY_SECONDS * work / sampled + (
            self.cost if work / sampled > self.short_list
            else timings.SORTED_ENTRY_SECONDS * (1 + work / sampled))

    cdef Py_ssize_t products(self, Py_ssize_t item) noexcept nogil:
        cdef int64_t e
        cdef Py_ssize_t total = 0
        for e in range(self.left.starts[item], self.left.starts[item + 1]):
            total += self.right.starts[self.left.ids[e] + 1] - self.right.starts[self.left.ids[e]]
        return total

    cdef void locate(self, Segment* segment) noexcept nogil:
        cdef Py_ssize_t item = self.items[segment.position]
        cdef char* row = self.scratch + 2 * segment.workspace * self.row_bytes
        if self.dirty[segment.workspace]:
            memset(row, 0, self.row_bytes)
        if self.kernels.size == 4:
            scatter(<float*>row, &self.left, &self.right, item)
        else:
            scatter(<double*>row, &self.left, &self.right, item)
        self.dirty[segment.workspace] = self.products(item) > self.short_list
        if self.dirty[segment.workspace]:
            segment.values = row
            segment.ids = NULL
            segment.count = self.m
        else:
            self.shorten(segment, item, row)

    cdef void shorten(self, Segment* segment, Py_ssize_t item, char* row) noexcept nogil:
        """List the few clients that the row touched, and clear them in it."""
        cdef int32_t* ids = <int32_t*>(row + self.row_bytes)
        cdef char* values = row + self.row_bytes + self.row_bytes // 2
        cdef Py_ssize_t i, touched = 0, count = 0
        cdef int64_t e, p
        cdef int size = self.kernels.size
        for e in range(self.left.starts[item], self.left.starts[item + 1]):
            for p in range(self.right.starts[self.left.ids[e]],
                           self.right.starts[self.left.ids[e] + 1]):
                ids[touched] = self.right.ids[p]
                touched += 1
        qsort(ids, touched, sizeof(int32_t), ascending)
        for i in range(touched):
            if read(row, ids[i], size) != 0:
                ids[count] = ids[i]
                write(values, count, size, read(row, ids[i], size))
                write(row, ids[i], size, 0)
                count += 1
        segment.values = values
        segment.ids = ids
        segment.count = count
