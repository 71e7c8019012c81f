"""The traversal under every search for neighbours."""

cimport numpy as cnp
from libc.string cimport memcpy, memset

import numpy as np

from ..runtime.job cimport kernels_for
from ..simd.kernels cimport (CS_DOT, CS_EXPANDED, CS_GROUP, CS_PLAIN, CS_ROUNDED_HEADER,
                             CS_RUN_BYTES, CS_SQUARES, cs_operand, cs_points, fetch_row, parts,
                             prefetch, round_up, write)
from ..sparse.pairs cimport SparsePairs
from .keys cimport origin

cnp.import_array()

cdef enum:
    TALL = 96             # visitors that share one pass over a cell
    FEW_FEATURES = 6      # up to which distances from differences cost no more
    MOST_ROUNDED = 16384  # features, beyond which 8 bits are too few
    ROUNDED_TOGETHER = 1024  # clients in a task
    STRIDE = CHUNK + 16
cdef double TASK_PRODUCTS = 8e8    # multiply-adds: some tens of milliseconds
cdef double REPORT_PRODUCTS = 8e9  # for each thread, between two calls of `progress`


cdef void visit_task(void* context, Py_ssize_t task, int thread) noexcept nogil:
    (<CellScan>context).visit(task, thread)


cdef void round_task(void* context, Py_ssize_t task, int thread) noexcept nogil:
    round_clients(<CellScan>context, task, thread)


def can_round(Pairs pairs):
    return pairs.metric.product in (CS_DOT, CS_EXPANDED, CS_SQUARES) and (
        pairs.rows.d <= MOST_ROUNDED and not isinstance(pairs, SparsePairs))


cdef class CellScan(Owner):
    def __init__(self, Job job, Pairs pairs, rows):
        self.job = job
        self.pairs = pairs
        self.kernels = kernels_for(pairs.size)
        self.count = len(rows)
        self.rows = <Py_ssize_t*>self.hold(rows, cnp.NPY_INTP, self.count)

    def round_once(self, centre):
        """Keep every client in 8 bits, for rounded scans whose cells all share this one centre.

        The products stay the same. A visit then reads a byte a feature, and rounds nothing.
        """
        cdef Py_ssize_t i, d = self.pairs.rows.d, size = self.kernels.size
        cdef void* shift = self.zeros(round_up(d, 32) * size)
        cdef int width = self.job.width(self.count * (d + 32) * 1e-9)
        for i in range(d):
            write(shift, i, size, centre[i])
        self.codes_centre, self.words = shift, CS_ROUNDED_HEADER + parts(d, 4)
        self.codes = <int32_t*>self.allocate(self.count * self.words * 4)
        self.thread_bytes = round_up(d, 64) * (size + 1) + 64
        self.reserve(&self.scratch, width * self.thread_bytes, 0)
        with nogil:
            self.job.run(width, round_task, <void*>self, parts(self.count, ROUNDED_TOGETHER))

    def scan(self, cells, visits=None, progress=None, window=None):
        """Without `visits` every client visits every cell. `progress` hears the share that is done.
        Only members whose rows are in the range `window` take part.
        """
        if isinstance(self.pairs, SparsePairs):
            if visits is not None:
                raise TypeError("sparse rows have postings, and no cells to visit")
            self.first_label = cells.first_label
            postings = (<SparsePairs>self.pairs).postings_of(self.job, self.pairs, cells.members)
            return postings.scan(self, progress=progress)
        cdef Owner owner = Owner()
        cdef Py_ssize_t cell, first, last, size, grain, start, begin = 0, end = self.count
        cdef Py_ssize_t count = len(cells.starts) - 1, d = self.pairs.rows.d, largest = 0
        cdef Py_ssize_t low = window[0] if window else 0
        cdef Py_ssize_t high = window[1] if window else self.pairs.columns.n
        cdef const int64_t* starts = <int64_t*>owner.hold(cells.starts, cnp.NPY_INT64, count + 1)
        cdef const int64_t* begins = NULL
        cdef const int64_t* ends = NULL
        self.members = <Py_ssize_t*>owner.hold(cells.members, cnp.NPY_INTP, starts[count])
        self.aliases = <int32_t*>owner.hold(cells.labels, cnp.NPY_INT32, starts[count])
        self.first_label, self.visitors, self.centres = cells.first_label, NULL, NULL
        if visits is not None:
            begins = <int64_t*>owner.hold(visits.begins, cnp.NPY_INT64, count)
            ends = <int64_t*>owner.hold(visits.ends, cnp.NPY_INT64, count)
            self.visitors = <int32_t*>owner.hold(visits.clients, cnp.NPY_INT32, len(visits.clients))

        # A cell's members are close together, so around their centre few distances cancel.
        self.metric = self.pairs.metric
        self.metric.finish = CS_PLAIN
        is_distance = self.metric.product in (CS_EXPANDED, CS_SQUARES)
        if self.rounded or (cells.centres is not None and is_distance and d > FEW_FEATURES):
            self.centre_step = d if len(cells.centres) > 1 else 0
            self.centres = <double*>owner.hold(cells.centres.ravel(), cnp.NPY_FLOAT64,
                                               d + (count - 1) * self.centre_step)
            if self.codes and self.centre_step:
                raise TypeError("expected the one centre of round_once")
            self.metric.product = CS_EXPANDED if is_distance else CS_DOT

        tasks, work = [], []
        for cell in range(count):
            if begins:
                begin, end = begins[cell], ends[cell]
            first = last = starts[cell]
            while last < starts[cell + 1] and begin < end:
                while last < starts[cell + 1] and low <= self.members[last] < high:
                    last += 1
                if size := last - first:
                    largest = max(largest, size)
                    grain = <Py_ssize_t>(TASK_PRODUCTS / (size + 64) / (d + 32))
                    if count < 16:  # few cells must still make tasks for several threads
                        grain = min(grain, 20 * TALL, (end - begin) // 16)
                    grain = round_up(parts(end - begin, parts(end - begin, grain + TALL)), CS_GROUP)
                    start = begin
                    while start < end:
                        tasks += [cell, first, size, start, min(start + grain, end)]
                        work.append(min(grain, end - start) * (size + 64.0) * (d + 32))
                        start += grain
                first = last = last + 1
        self.task_count = len(work)
        if work:
            self.tasks = <Task*>owner.hold(np.array(tasks, np.intp), cnp.NPY_INTP, len(tasks))
            self.begin()
            run(self, largest, np.cumsum(work), progress)

    cdef void visit(self, Py_ssize_t task, int thread) noexcept nogil:
        cdef Task mine = self.tasks[self.first_task + task]
        cdef Py_ssize_t size = self.kernels.size, d = self.pairs.rows.d
        cdef Py_ssize_t padded = round_up(mine.size, self.kernels.panel)
        cdef char* room = self.scratch.data + thread * self.thread_bytes
        cdef char* shift = room + 64
        cdef char* widened = shift + round_up(d, 32) * size
        cdef char* panels = widened + round_up(d, 32) * size
        cdef char* tile = panels + self.packed_bytes
        cdef char* halves = tile + self.tall * STRIDE * size
        cdef int32_t* codes = <int32_t*>(halves + TALL * 8)
        cdef cs_points left = self.pairs.rows, right = self.pairs.columns
        cdef Py_ssize_t items[TALL]
        cdef Py_ssize_t visitors[TALL]
        cdef cs_operand rows = cs_operand(&left, &items[0], 0, 0, codes, halves)
        cdef cs_operand columns = cs_operand(&right, self.members + mine.first, 0, mine.size,
                                             panels, panels + padded * d * size)
        cdef bint with_halves = self.metric.product == CS_EXPANDED
        cdef Py_ssize_t r, start, count, begin, end, step = CS_GROUP
        cdef Py_ssize_t code_stride = round_up(self.words + 8, 16)
        cdef Py_ssize_t stride = STRIDE * (4 if self.rounded else size)
        if self.centres:
            left.shift = right.shift = shift
        if (<Py_ssize_t*>room)[0] != mine.first:
            (<Py_ssize_t*>room)[0] = mine.first
            for r in range(round_up(d, 32) if self.centres else 0):
                write(shift, r, size,
                      self.centres[mine.cell * self.centre_step + r] if r < d else 0)
            if self.rounded:
                pack_rounded(self, &columns, widened, codes)
                memset(codes, 0, self.tall * code_stride * 4)
            else:
                self.kernels.pack(&columns, with_halves)
        if d * size > CS_RUN_BYTES and not self.rounded:
            step = self.tall

        while mine.begin < mine.end:
            rows.count = min(self.tall, mine.end - mine.begin)
            for r in range(rows.count):
                visitors[r] = visitor(self, mine.begin + r)
                self.prepare(visitors[r])
                if self.codes:
                    memcpy(codes + r * code_stride, self.codes + visitors[r] * self.words,
                           4 * self.words)
                    continue
                items[r] = self.rows[visitors[r]]
                prefetch(self.rows + visitor(self, min(mine.begin + self.tall + r, mine.end - 1)))
                if self.rounded:
                    self.kernels.round_near(self.metric.product, &left, items[r],
                                            origin(self.pairs), 0, widened, codes + r * code_stride)
            if not self.rounded:
                self.kernels.prepare(&rows, with_halves)
            start = 0
            while start < mine.size:
                count = min(<Py_ssize_t>CHUNK, mine.size - start)
                columns = cs_operand(&right, self.members + mine.first + start, 0, count,
                                     panels + start * d * size,
                                     panels + (padded * d + start) * size)
                begin = 0
                while begin < rows.count:
                    end = min(begin + step, rows.count)
                    if self.rounded:
                        kernels_for(4).rounded_block(
                            codes + begin * code_stride, code_stride, end - begin,
                            <int32_t*>panels + start * self.words, count, self.words,
                            <float*>tile, STRIDE)
                    else:
                        self.kernels.block(&self.metric, &rows, begin, end, &columns, tile, STRIDE,
                                           0)
                    for r in range(begin, end):
                        if start == 0 and mine.begin + self.tall + r < mine.end:
                            fetch_client(self, visitor(self, mine.begin + self.tall + r))
                        self.reduce(visitors[r], tile + (r - begin) * stride, mine.first + start,
                                    count, self.first_task + task)
                    begin = end
                start += CHUNK
            mine.begin += rows.count

    cdef int begin(self) except -1:
        return 0

    cdef void expect(self, Py_ssize_t client) noexcept nogil:
        pass

    cdef void prepare(self, Py_ssize_t client) noexcept nogil:
        pass

    cdef void reduce(self, Py_ssize_t client, void* products, Py_ssize_t first, Py_ssize_t count,
                     Py_ssize_t task) noexcept nogil:
        pass

    cdef void take(self, Py_ssize_t client, const uint64_t* keys, Py_ssize_t count) noexcept nogil:
        pass


cdef inline Py_ssize_t visitor(CellScan scan, Py_ssize_t place) noexcept nogil:
    return scan.visitors[place] if scan.visitors else place


cdef inline void fetch_client(CellScan scan, Py_ssize_t client) noexcept nogil:
    cdef Py_ssize_t line
    if scan.codes:
        for line in range(min(scan.words // 16 + 2, 32)):
            prefetch(scan.codes + client * scan.words + 16 * line)
    else:
        fetch_row(&scan.pairs.rows, scan.rows[client])
    scan.expect(client)


cdef void round_clients(CellScan scan, Py_ssize_t task, int thread) noexcept nogil:
    cdef cs_points points = scan.pairs.rows
    cdef char* room = scan.scratch.data + thread * scan.thread_bytes
    cdef int32_t* code = <int32_t*>(room + round_up(points.d, 64) * scan.kernels.size)
    cdef Py_ssize_t i, end = min((task + 1) * ROUNDED_TOGETHER, scan.count)
    points.shift = scan.codes_centre
    for i in range(task * ROUNDED_TOGETHER, end):
        fetch_row(&points, scan.rows[min(i + 4, end - 1)])
        scan.kernels.round_near(scan.pairs.metric.product, &points, scan.rows[i],
                                origin(scan.pairs), 0, room, code)
        memcpy(scan.codes + i * scan.words, code, 4 * scan.words)


cdef void pack_rounded(CellScan scan, const cs_operand* columns, void* room,
                       int32_t* code) noexcept nogil:
    cdef Py_ssize_t c, word, panel = kernels_for(4).panel
    cdef int32_t* out
    for c in range(round_up(columns.count, panel)):
        if c < columns.count:
            fetch_row(columns.points, columns.items[min(c + 4, columns.count - 1)])
            scan.kernels.round_near(scan.metric.product, columns.points, columns.items[c],
                                    origin(scan.pairs), 1, room, code)
        out = <int32_t*>columns.values + c // panel * panel * scan.words + c % panel
        for word in range(scan.words):
            out[word * panel] = code[word]


cdef int run(CellScan scan, Py_ssize_t largest, done, progress) except -1:
    """Run the tasks in stretches, between which `progress` is called."""
    cdef Py_ssize_t d = scan.pairs.rows.d, size = scan.kernels.size, thread, end
    cdef int width = scan.job.width(done[len(done) - 1] / (d + 32) * scan.pairs.cost)
    scan.words = CS_ROUNDED_HEADER + parts(d, 4)
    scan.tall = TALL if CS_RUN_BYTES < d * size < 16384 else TALL // 2
    scan.packed_bytes = round_up(largest, 32) * (4 * scan.words if scan.rounded else (d + 1) * size)
    scan.thread_bytes = (64 + 2 * round_up(d, 32) * size + scan.packed_bytes + TALL * 8
                         + scan.tall * STRIDE * size + scan.kernels.prepared_bytes(scan.tall, d))
    scan.reserve(&scan.scratch, width * scan.thread_bytes, 0)
    for thread in range(width):  # the first member that it has packed
        (<Py_ssize_t*>(scan.scratch.data + thread * scan.thread_bytes))[0] = -1
    scan.first_task = 0
    while scan.first_task < scan.task_count:
        end = scan.task_count
        if progress:
            end = min(end, done.searchsorted(done[scan.first_task] + width * REPORT_PRODUCTS) + 1)
        with nogil:
            scan.job.run(width, visit_task, <void*>scan, end - scan.first_task)
        scan.first_task = end
        if progress:
            progress(done[end - 1] / done[len(done) - 1])
    return 0
