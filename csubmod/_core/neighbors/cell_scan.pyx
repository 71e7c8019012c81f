"""The traversal under every approximate search, and the plan of which client visits which cell."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs

import numpy as np

from ..runtime.job cimport kernels_for
from ..simd.kernels cimport (CS_EXPANDED, CS_GROUP, CS_PLAIN, CS_RUN_BYTES, CS_SQUARES, cs_operand,
                             cs_points, parts, prefetch, round_up, write)

cnp.import_array()

cdef enum:
    TALL = 96         # visitors that share one pass over a cell
    FEW_FEATURES = 6  # up to which distances from differences cost no more
    MOST_VISITORS = 20 * TALL
cdef double TASK_PRODUCTS = 4e8  # multiply-adds: some ten milliseconds
cdef double REPORT_PRODUCTS = 4e9  # for each thread, between two calls of `progress`


cdef void visit_task(void* context, Py_ssize_t task, int thread) noexcept nogil:
    (<CellScan>context).visit(task, thread)


cdef class CellScan(Owner):
    def __init__(self, Job job, Pairs pairs, rows):
        cdef Py_ssize_t i
        self.job = job
        self.pairs = pairs
        self.kernels = kernels_for(pairs.size)
        self.count = len(rows)
        self.rows = <Py_ssize_t*>self.hold(rows, cnp.NPY_INTP, self.count)
        self.clients = <Client*>self.allocate(self.count * sizeof(Client))
        for i in range(self.count):
            self.clients[i] = Client(-INFINITY, 0, 0)

    def scan(self, cells, visits=None, progress=None, anchors=None):
        """`cells` has `starts`, `members` and `labels`; `visits` is what `plan` gives, or None for
        every client in every cell. `progress` hears the share that is done. Distances in a cell
        are rounded as seen from its row in `anchors`, by default its first member.
        """
        cdef Owner owner = Owner()
        cdef Py_ssize_t cell, size, grain, begin, end, count = len(cells.starts) - 1
        cdef Py_ssize_t d = self.pairs.rows.d, largest = 0
        cdef const int64_t* visitor_starts = NULL
        self.member_starts = <int64_t*>owner.hold(cells.starts, cnp.NPY_INT64, count + 1)
        self.members = <Py_ssize_t*>owner.hold(cells.members, cnp.NPY_INTP,
                                               self.member_starts[count])
        self.labels = <int32_t*>owner.hold(cells.labels, cnp.NPY_INT32, self.member_starts[count])
        self.anchors = <Py_ssize_t*>owner.hold(anchors, cnp.NPY_INTP, count)
        self.visitors = NULL
        if visits is not None:
            visitor_starts = <int64_t*>owner.hold(visits[0], cnp.NPY_INT64, count + 1)
            self.visitors = <int32_t*>owner.hold(visits[1], cnp.NPY_INT32, visitor_starts[count])

        # A cell's members are close together, so around one of them few distances cancel.
        self.metric = self.pairs.metric
        self.metric.finish = CS_PLAIN
        self.recentred = (visits is not None and d > FEW_FEATURES
                          and self.metric.product in (CS_EXPANDED, CS_SQUARES))
        if self.recentred:
            self.metric.product = CS_EXPANDED

        tasks, work = [], []
        for cell in range(count):
            size = self.member_starts[cell + 1] - self.member_starts[cell]
            begin = visitor_starts[cell] if visitor_starts else 0
            end = visitor_starts[cell + 1] if visitor_starts else self.count
            if size and begin < end:
                largest = max(largest, size)
                grain = <Py_ssize_t>min(<double>MOST_VISITORS, TASK_PRODUCTS / size / d + TALL)
                grain = round_up(parts(end - begin, parts(end - begin, grain)), CS_GROUP)
                for start in range(begin, end, grain):
                    tasks += [cell, start, min(start + grain, end)]
                    work.append(min(grain, end - start) * (size + 64.0) * (d + 32))
        self.task_count = len(work)
        if work:
            self.tasks = <Task*>owner.hold(np.array(tasks, np.intp), cnp.NPY_INTP, len(tasks))
            self.begin()
            run(self, largest, np.cumsum(work), progress)

    cdef int begin(self) except -1:
        return 0

    cdef void visit(self, Py_ssize_t task, int thread) noexcept nogil:
        cdef Task mine = self.tasks[self.first_task + task]
        cdef Py_ssize_t size = self.kernels.size, d = self.pairs.rows.d
        cdef Py_ssize_t first = self.member_starts[mine.cell]
        cdef Py_ssize_t members = self.member_starts[mine.cell + 1] - first
        cdef Py_ssize_t padded = round_up(members, self.kernels.panel)
        cdef Py_ssize_t stride = CHUNK + 64 // size
        cdef char* room = self.scratch.data + thread * self.thread_bytes
        cdef char* shift = room + 64
        cdef char* panels = shift + round_up(d * size, 64)
        cdef char* tile = panels + self.packed_bytes
        cdef char* halves = tile + self.tall * stride * size
        cdef cs_points left = self.pairs.rows, right = self.pairs.columns
        cdef Py_ssize_t items[TALL]
        cdef Py_ssize_t visitors[TALL]
        cdef cs_operand rows = cs_operand(&left, &items[0], 0, 0, halves + TALL * 8, halves)
        cdef cs_operand columns = cs_operand(&right, self.members + first, 0, members, panels,
                                             panels + padded * d * size)
        cdef bint with_halves = self.metric.product == CS_EXPANDED
        cdef Py_ssize_t r, start, begin, end, step
        if self.recentred:
            right.shift = NULL
            self.kernels.widen_row(
                &right, self.anchors[mine.cell] if self.anchors else self.members[first], shift)
            left.shift = right.shift = shift
        if (<Py_ssize_t*>room)[0] != mine.cell:
            (<Py_ssize_t*>room)[0] = mine.cell
            self.kernels.pack(&columns, with_halves)

        while mine.begin < mine.end:
            rows.count = min(self.tall, mine.end - mine.begin)
            for r in range(rows.count):
                visitors[r] = self.visitors[mine.begin + r] if self.visitors else mine.begin + r
                items[r] = self.rows[visitors[r]]
                prefetch(self.clients + visitors[r])
            self.kernels.prepare(&rows, with_halves)
            step = CS_GROUP if d * size <= CS_RUN_BYTES else rows.count
            start = 0
            while start < members:
                columns = cs_operand(&right, self.members + first + start, 0,
                                     min(<Py_ssize_t>CHUNK, members - start),
                                     panels + start * d * size,
                                     panels + (padded * d + start) * size)
                begin = 0
                while begin < rows.count:
                    end = min(begin + step, rows.count)
                    self.kernels.block(&self.metric, &rows, begin, end, &columns, tile, stride, 0)
                    for r in range(begin, end):
                        self.reduce(visitors[r], tile + (r - begin) * stride * size, first + start,
                                    columns.count, self.first_task + task)
                    begin = end
                start += CHUNK
            mine.begin += rows.count

    cdef void reduce(self, Py_ssize_t client, const void* products, Py_ssize_t first,
                     Py_ssize_t count, Py_ssize_t task) noexcept nogil:
        pass

    cdef Py_ssize_t find(self, const void* products, Py_ssize_t count, double least,
                         int32_t* places) noexcept nogil:
        cdef double below
        least -= (fabs(least) * 2.4e-7 + 1e-37 if self.kernels.size == 4
                  else fabs(least) * 4.5e-16 + 1e-307)
        write(&below, 0, self.kernels.size, least)
        return self.kernels.find(products, 0, count, 1, &below, 0, places)


cdef int run(CellScan scan, Py_ssize_t largest, done, progress) except -1:
    """Run the tasks in stretches, between which `progress` is called."""
    cdef Py_ssize_t d = scan.pairs.rows.d, size = scan.kernels.size, thread, end
    cdef int width = scan.job.width(done[len(done) - 1] / (d + 32) * scan.pairs.cost)
    scan.tall = TALL if d * size > CS_RUN_BYTES and d * size < 16384 else TALL // 2
    scan.packed_bytes = round_up(round_up(largest, scan.kernels.panel) * (d + 1) * size, 64)
    scan.thread_bytes = (64 + round_up(d * size, 64) + scan.packed_bytes + TALL * 8
                         + scan.tall * (CHUNK * size + 64)
                         + scan.kernels.prepared_bytes(scan.tall, d))
    scan.reserve(&scan.scratch, width * scan.thread_bytes, 0)
    for thread in range(width):  # the cell that it has packed
        (<Py_ssize_t*>(scan.scratch.data + thread * scan.thread_bytes))[0] = -1
    scan.first_task = 0
    while scan.first_task < scan.task_count:
        end = scan.task_count
        if progress is not None:
            end = min(end, done.searchsorted(done[scan.first_task] + width * REPORT_PRODUCTS) + 1)
        with nogil:
            scan.job.run(width, visit_task, <void*>scan, end - scan.first_task)
        scan.first_task = end
        if progress is not None:
            progress(done[end - 1] / done[len(done) - 1])
    return 0


def plan(starts, ranked, clients, shares, homes, turns, first_pieces, bint first, bint rest):
    """Who visits each piece of a cell: where its visitors start, and the visitors.

    The i-th of `clients` visits the cells ranked[starts[i]:starts[i + 1]]. Cell c is cut into the
    pieces first_pieces[c]:first_pieces[c + 1], of which it takes shares[i], from homes[i] on if
    that is one of them, or else from the turns[i]-th. The plan is for its very `first` piece, the
    `rest`, or both.
    """
    cdef Owner owner = Owner()
    cdef Py_ssize_t i, e, j, low, size, offset, piece, count = len(clients)
    cdef const int64_t* begins = <int64_t*>owner.hold(starts, cnp.NPY_INT64, count + 1)
    cdef const int32_t* cells = <int32_t*>owner.hold(ranked, cnp.NPY_INT32, begins[count])
    cdef const Py_ssize_t* who = <Py_ssize_t*>owner.hold(clients, cnp.NPY_INTP, count)
    cdef const Py_ssize_t* share = <Py_ssize_t*>owner.hold(shares, cnp.NPY_INTP, count)
    cdef const int32_t* home = <int32_t*>owner.hold(homes, cnp.NPY_INT32, count)
    cdef const Py_ssize_t* turn = <Py_ssize_t*>owner.hold(turns, cnp.NPY_INTP, count)
    cdef const int64_t* firsts = <int64_t*>owner.hold(first_pieces, cnp.NPY_INT64,
                                                      len(first_pieces))
    cdef Py_ssize_t pieces = firsts[len(first_pieces) - 1]
    visitor_starts = np.zeros(pieces + 2, np.int64)
    cdef int64_t* places = <int64_t*>cnp.PyArray_DATA(visitor_starts)
    cdef int32_t* out = NULL
    for filling in (False, True):
        if filling:
            np.cumsum(visitor_starts, out=visitor_starts)
            visitors = np.empty(places[pieces + 1], np.int32)
            out = <int32_t*>cnp.PyArray_DATA(visitors)
        with nogil:
            for i in range(count):
                for e in range(begins[i], begins[i + 1] if rest else begins[i] + 1):
                    low = firsts[cells[e]]
                    size = firsts[cells[e] + 1] - low
                    offset = home[i] - low if low <= home[i] < low + size else turn[i]
                    for j in range(e == begins[i] and not first,
                                   min(size, share[i] if rest else 1)):
                        piece = low if size == 1 else low + (offset + j) % size
                        if out:
                            out[places[piece + 1]] = <int32_t>who[i]
                            places[piece + 1] += 1
                        else:
                            places[piece + 2] += 1
    return visitor_starts[:pieces + 1], visitors


def cell_sums(Pairs pairs, rows, labels, Py_ssize_t count):
    """For each label, the sum of its rows: scaled as the tiles see them, but not shifted."""
    cdef Owner owner = Owner()
    cdef Job job = Job(1)
    cdef const cs_kernels* kernels = kernels_for(pairs.size)
    cdef cs_points points = pairs.rows
    cdef Py_ssize_t i, j, n = len(rows), d = points.d
    cdef const Py_ssize_t* items = <Py_ssize_t*>owner.hold(rows, cnp.NPY_INTP, n)
    cdef const int32_t* cells = <int32_t*>owner.hold(labels, cnp.NPY_INT32, n)
    cdef void* row = owner.allocate(round_up(d * pairs.size, 64))
    sums = np.zeros((count, d))
    cdef double* out = <double*>cnp.PyArray_DATA(sums)
    cdef double* total
    points.shift = NULL
    with nogil:
        for i in range(n):
            kernels.widen_row(&points, items[i], row)
            total = out + cells[i] * d
            if kernels.size == 4:
                for j in range(d):
                    total[j] += (<float*>row)[j]
            else:
                for j in range(d):
                    total[j] += (<double*>row)[j]
            if i & 255 == 0:
                job.poll()
    return sums
