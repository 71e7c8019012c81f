"""Similarities computed from features, a tile at a time, and handed on while in cache."""

cimport numpy as cnp
from libc.math cimport fabs
from libc.stdint cimport uint8_t
from libc.string cimport memset

from ..runtime import timings

from ..simd.kernels cimport (CS_EXPANDED, CS_GROUP, CS_LANES, CS_RUN_BYTES, CS_TANIMOTO, parts,
                             round_up)
from .rows cimport Visitor
from ..runtime.job cimport Job, Scratch, new_vector

cnp.import_array()

cdef double COMPUTED_ROW_SECONDS = timings.COMPUTED_ROW_SECONDS
cdef double PREPARE_SECONDS = timings.PREPARE_SECONDS
cdef double CACHED_READ_SECONDS = timings.CACHED_READ_SECONDS
cdef double PACK_SECONDS = timings.PACK_SECONDS
cdef double STORE_SECONDS = timings.STORE_SECONDS

cdef enum:
    TALL = 96     # rows that share one pass over the clients in a task
    TALLEST = 384  # the same while storing the matrix
    LEAST_BYTES = 2 << 20  # are used whatever `memory` says
    PAGE_BYTES = 4096
    TOUCHED_BYTES = 2 << 20  # in one task: a huge page
cdef double TASK_SECONDS = 0.05  # the longest task, so that Ctrl-C is heard


cdef void pack_task(void* context, Py_ssize_t task, int thread) noexcept nogil:
    pack_chunk(<Computed>context, task, thread)


cdef inline void pack_chunk(Computed rows, Py_ssize_t task, int thread) noexcept nogil:
    cdef cs_operand columns = rows.chunk_at(task * rows.chunk, thread)
    rows.kernels.pack(&columns, rows.with_halves)


cdef void rows_task(void* context, Py_ssize_t task, int thread) noexcept nogil:
    (<Computed>context).visit_group(task, thread)


cdef void clients_task(void* context, Py_ssize_t task, int thread) noexcept nogil:
    (<Computed>context).load_chunk(task, thread)


cdef void store_task(void* context, Py_ssize_t task, int thread) noexcept nogil:
    (<Computed>context).store_span(task, thread)


cdef void touch_task(void* context, Py_ssize_t task, int thread) noexcept nogil:
    cdef Scratch* block = <Scratch*>context
    cdef Py_ssize_t page, start = task * TOUCHED_BYTES
    for page in range(parts(min(<Py_ssize_t>TOUCHED_BYTES, block.size - start), PAGE_BYTES)):
        block.data[start + page * PAGE_BYTES] = 0


cdef int touch(Job job, char* data, Py_ssize_t size) except -1 nogil:
    """Get fresh pages in short tasks. One that writes down a column would wait for all of them."""
    cdef Scratch block = Scratch(data, size)
    if size <= 8 * TOUCHED_BYTES:
        return 0
    return job.run(job.width(size * STORE_SECONDS), touch_task, &block, parts(size, TOUCHED_BYTES))


cdef class Computed(Rows):
    def __init__(self, Job job, Pairs pairs, Py_ssize_t memory):
        Rows.__init__(self, job, pairs.rows.n, pairs.columns.n, pairs.size, pairs.scale)
        self.pairs = pairs
        self.with_halves = pairs.metric.product == CS_EXPANDED
        self.d = pairs.rows.d
        self.size = pairs.size
        self.wanted = self.m
        self.cost = (COMPUTED_ROW_SECONDS + PREPARE_SECONDS * self.d
                     + self.m * (pairs.cost + CACHED_READ_SECONDS * self.size))
        self.workspaces = job.threads * TALL
        self.batch = 2 * CS_GROUP
        self.chunk = (2048 if self.d * self.size <= 256 else 1024) // self.size
        while self.chunk > 64 and 2 * TALL * self.chunk * pairs.cost > TASK_SECONDS:
            self.chunk //= 2
        self.stride = round_up(self.m, max(self.kernels.panel, 16))
        if self.stride * self.size % 1024 == 0:  # rows would collide in the cache
            self.stride += max(self.kernels.panel, 16)
        self.chunk = min(self.chunk, round_up(self.m, 32))
        self.block = min(memory // 8, 32 << 20) // (self.stride * self.size)
        self.block = max(1, min(2 * TALL, self.block // CS_GROUP * CS_GROUP or self.block))

        # A thread needs some prepared rows and, unless all clients fit, a chunk of them packed.
        cdef Py_ssize_t row = self.kernels.prepared_bytes(1, self.d)
        cdef Py_ssize_t room = max(memory, LEAST_BYTES) // row
        self.widest = max(1, min(job.threads, room // (2 * self.kernels.panel)))
        room //= self.widest
        self.tallest = min(<Py_ssize_t>TALLEST, self.n, room // 3)
        self.tallest = max(1, self.tallest if self.tallest == self.n
                           else self.tallest // CS_GROUP * CS_GROUP or self.tallest)
        self.block = min(self.block, self.tallest)
        self.used = self.block * self.stride * self.size + self.widest * self.tallest * row

        cdef Py_ssize_t packed = self.stride * (self.d + 1) * self.size
        if self.clients:  # few may be wanted, and all threads should share them
            self.widest, self.chunk = job.threads, self.kernels.panel
            self.chunk_bytes = round_up(self.chunk * (self.d + 1) * self.size, 64)
        elif packed <= max(memory - self.used, LEAST_BYTES // 2):
            self.used += packed
            self.panels = <char*>self.allocate(packed)
            self.halves = self.panels + self.stride * self.d * self.size
            with nogil:
                self.job.run(self.job.width(PACK_SECONDS * self.m * self.d), pack_task,
                             <void*>self, parts(self.m, self.chunk))
        else:
            step = max(self.kernels.panel, CS_LANES)
            self.chunk = min(self.chunk, max(step, room // 2 // step * step))
            self.chunk_bytes = round_up(self.chunk * (self.d + 1) * self.size, 64)
            self.used += self.widest * self.chunk_bytes

    cdef int width(self, double seconds) noexcept nogil:
        return min(self.job.width(seconds), self.widest)

    cdef int make_room(self, int width, Py_ssize_t tile_rows, Py_ssize_t rows) except -1 nogil:
        self.tile_bytes = tile_rows * (self.chunk * self.size + 64)
        self.thread_bytes = (self.chunk_bytes + self.tile_bytes + round_up(rows * self.size, 64)
                             + self.kernels.prepared_bytes(rows, self.d))
        return self.reserve(&self.scratch, width * self.thread_bytes, 0)

    cdef cs_operand chunk_at(self, Py_ssize_t start, int thread) noexcept nogil:
        cdef cs_operand columns = cs_operand(&self.pairs.columns, NULL, start,
                                             min(self.chunk, self.wanted - start), NULL, NULL)
        if self.clients:
            columns.items = self.clients + start
        if self.panels:
            columns.values = self.panels + start * self.d * self.size
            columns.halves = self.halves + start * self.size
        else:
            columns.values = self.scratch.data + thread * self.thread_bytes
            columns.halves = <char*>columns.values + self.chunk * self.d * self.size
            self.kernels.pack(&columns, self.with_halves)
        return columns

    cdef cs_operand prepared(self, const Py_ssize_t* items, Py_ssize_t first, Py_ssize_t count,
                             int thread) noexcept nogil:
        cdef char* room = (self.scratch.data + thread * self.thread_bytes + self.chunk_bytes
                           + self.tile_bytes)
        cdef cs_operand rows = cs_operand(&self.pairs.rows, items, first, count,
                                          room + round_up(count * self.size, 64), room)
        self.kernels.prepare(&rows, self.with_halves)
        return rows

    cdef int scan(self, const Py_ssize_t* items, Py_ssize_t count, Visitor visit, void* context,
                  bint ordered) except -1 nogil:
        cdef int width = self.width(count * self.cost)
        cdef Py_ssize_t tallest = max(1, <Py_ssize_t>min(<double>TALL, TASK_SECONDS / self.cost))
        if self.tallest < self.n:
            tallest = min(tallest, self.tallest)
        # With many features, reading the clients is dear and the buffer is not.
        cdef Py_ssize_t enough = TALL if self.d * self.size >= 512 else CS_GROUP // 2
        if ordered or self.clients or tallest < enough or (
                width > 1 and count < width * enough and self.m >= 2 * width * self.chunk):
            return Rows.scan(self, items, count, visit, context, ordered)
        self.items = items
        self.count = count
        self.visit = visit
        self.context = context
        self.grain = parts(count, round_up(parts(count, tallest), width))
        if count > width * tallest > width * CS_GROUP:  # else equal shares beat whole tiles
            self.grain = min(round_up(self.grain, CS_GROUP), self.tallest)
        self.make_room(width, self.step(), self.grain)
        return self.job.run(width, rows_task, <void*>self, parts(count, self.grain))

    cdef Py_ssize_t step(self) noexcept nogil:
        """Rows between visits: one tile, unless the features need several runs."""
        return CS_GROUP if self.d * self.size <= CS_RUN_BYTES else self.grain

    cdef void visit_group(self, Py_ssize_t task, int thread) noexcept nogil:
        cdef Py_ssize_t first = task * self.grain, count = min(self.grain, self.count - first)
        cdef cs_operand columns, rows = self.prepared(self.items + first, 0, count, thread)
        cdef char* tile = self.scratch.data + thread * self.thread_bytes + self.chunk_bytes
        cdef Py_ssize_t r, begin, end, stride = self.chunk + 64 // self.size
        cdef Segment segment = Segment(NULL, NULL, 0, 0, False, 0, 0)
        while not segment.last:
            columns = self.chunk_at(segment.start, thread)
            segment.count = columns.count
            segment.last = segment.start + segment.count == self.m
            begin = 0
            while begin < count:
                end = min(begin + self.step(), count)
                self.kernels.block(&self.pairs.metric, &rows, begin, end, &columns, tile, stride, 0)
                for r in range(begin, end):
                    segment.values = tile + (r - begin) * stride * self.size
                    segment.position = first + r
                    segment.workspace = thread * TALL + r
                    self.visit(self.context, &segment)
                begin = end
            segment.start += segment.count

    cdef int load(self) except -1 nogil:
        return self.fill(self.width((self.count + 3) * self.cost), self.count * self.cost)

    cdef int fill(self, int width, double seconds) except -1 nogil:
        cdef Py_ssize_t chunks = parts(self.wanted, self.chunk)
        self.reserve(&self.buffer, self.count * self.stride * self.size, 0)
        self.make_room(width, 0, self.count)
        self.loading = self.prepared(self.items + self.first, 0, self.count, 0)
        self.span = self.job.grain(width, chunks, seconds)
        return self.job.run(width, clients_task, <void*>self, parts(chunks, self.span))

    cdef void load_chunk(self, Py_ssize_t task, int thread) noexcept nogil:
        cdef cs_operand columns
        cdef Py_ssize_t i, chunks = parts(self.wanted, self.chunk)
        for i in range(task * self.span, min((task + 1) * self.span, chunks)):
            columns = self.chunk_at(i * self.chunk, thread)
            self.kernels.block(&self.pairs.metric, &self.loading, 0, self.count, &columns,
                               self.buffer.data + columns.first * self.size, self.stride, 0)

    cdef void locate(self, Segment* segment) noexcept nogil:
        cdef Py_ssize_t row = segment.position - self.first
        segment.values = self.buffer.data + row * self.stride * self.size
        segment.count = self.wanted

    def matrix_bytes(self, bint as_levels=False):
        return round_up(self.n, 16) * <object>self.stride * (1 if as_levels else self.size)

    def can_store(self, memory, bint as_levels=False):
        """`store` prepares more rows at once than a scan must."""
        return (self.used + self.matrix_bytes(as_levels) <= memory
                and self.tallest >= (self.n if self.n <= 2 * TALL else TALL))

    def store(self, double low=0, double step=0):
        """The whole matrix, in the tiles' scale. A symmetric one costs one triangle.

        With a `step`, each entry is a byte b such that low + b step is at least its value, or 255.
        """
        cdef Py_ssize_t size = 1 if step else self.size
        if step and self.size != 4:
            raise TypeError("only float32 is stored as levels")
        self.slope = 1 / step if step else 0
        self.offset = 1 - low / step + (256 + fabs(low / step)) * 2.0 ** -20 if step else 0
        cdef cnp.ndarray block = new_vector(self.matrix_bytes(size == 1) + 64, cnp.NPY_UINT8)
        cdef Py_ssize_t offset = -<Py_ssize_t>cnp.PyArray_DATA(block) & 63
        cdef int width = self.width(self.n * self.cost / 2)
        self.matrix = <char*>cnp.PyArray_DATA(block) + offset
        # Blocks start on the diagonal, and packed bits come in groups of 64 columns.
        cdef Py_ssize_t unit = 2 * TALL if self.pairs.metric.product == CS_TANIMOTO else TALL
        self.grain = min(<Py_ssize_t>TALLEST, round_up(parts(self.n, 4 * width), unit))
        if self.n <= 2 * TALL:
            self.grain = self.n
        elif self.tallest < self.grain:
            self.grain = max(unit, self.tallest // unit * unit)
        while self.grain > 2 * TALL and self.grain * self.grain * self.pairs.cost > TASK_SECONDS:
            self.grain -= unit
        cdef double span = TASK_SECONDS / self.grain / (self.pairs.cost + STORE_SECONDS * self.size)
        # One task does all of a diagonal block, where tiles and mirroring overlap.
        self.span = round_up(max(self.grain, <Py_ssize_t>min(span, <double>self.m)), self.chunk)
        self.make_room(width, self.step() if step else 0, self.grain)
        if step:  # parts of a tile that are skipped are converted all the same
            memset(self.scratch.data, 0, width * self.thread_bytes)
        cdef Py_ssize_t stored = self.n * self.stride * size
        with nogil:
            touch(self.job, self.matrix, stored)
            self.job.run(width, store_task, <void*>self,
                         parts(self.n, self.grain) * parts(self.m, self.span))
        cdef cnp.npy_intp[2] shape = [self.n, self.m]
        cdef cnp.npy_intp[2] strides = [self.stride * size, size]
        types = {1: cnp.NPY_UINT8, 4: cnp.NPY_FLOAT32, 8: cnp.NPY_FLOAT64}
        matrix = cnp.PyArray_New(cnp.ndarray, 2, shape, types[size], strides,
                                 self.matrix, 0, 0, None)
        cnp.set_array_base(matrix, block)
        return matrix

    cdef void store_span(self, Py_ssize_t task, int thread) noexcept nogil:
        cdef bint upper = self.pairs.symmetric
        cdef Py_ssize_t spans = parts(self.m, self.span), first = task // spans * self.grain
        cdef Py_ssize_t start = task % spans * self.span + (first if upper else 0)
        cdef Py_ssize_t end = min(start + self.span, self.m)
        if start >= end:
            return
        cdef Py_ssize_t count = min(self.grain, self.n - first)
        cdef cs_operand columns, rows = self.prepared(NULL, first, count, thread)
        while start < end:
            columns = self.chunk_at(start, thread)
            if self.slope:
                self.store_levels(&rows, &columns, thread)
            else:
                self.kernels.block(&self.pairs.metric, &rows, 0, count, &columns,
                                   self.matrix + (first * self.stride + start) * self.size,
                                   self.stride, upper)
                if upper:
                    self.kernels.mirror(self.matrix, self.stride, first, first + count, start,
                                        start + columns.count)
            start += columns.count

    cdef void store_levels(self, const cs_operand* rows, const cs_operand* columns,
                           int thread) noexcept nogil:
        cdef float* tile = <float*>(self.scratch.data + thread * self.thread_bytes
                                    + self.chunk_bytes)
        cdef uint8_t* matrix = <uint8_t*>self.matrix
        cdef Py_ssize_t r, end, begin = 0, stride = self.chunk + 16
        while begin < rows.count:
            end = min(begin + self.step(), rows.count)
            self.kernels.block(&self.pairs.metric, rows, begin, end, columns, tile, stride,
                               self.pairs.symmetric and self.kernels.panel >= 16)
            for r in range(begin, end):
                self.kernels.to_levels(tile + (r - begin) * stride, columns.count, self.slope,
                                       self.offset,
                                       matrix + (rows.first + r) * self.stride + columns.first)
            begin = end
        if self.pairs.symmetric:
            self.kernels.mirror_levels(matrix, self.stride, rows.first, rows.first + rows.count,
                                       columns.first, columns.first + columns.count)
