"""Facility location behind a screen: upper bounds on the similarities rule most candidates out,
and the true ones are computed only for the rest, and only where a bound exceeds a client's best.

Those are the tiles' own results, and every term that is left out is 0. So no gain changes by a bit.
"""

cimport numpy as cnp
from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from ..runtime import timings

from ..runtime.job cimport Job, Scratch
from ..similarity.pairs cimport Pairs
from ..similarity.rows cimport Rows, Segment
from ..simd.kernels cimport CS_EXPANDED, cs_operand, parts, round_up
from .facility cimport Facility
from .residuals cimport Residual
from .screens cimport Screen
from .state cimport State

cnp.import_array()

cdef double GATHER_SECONDS = timings.GATHER_SECONDS

cdef enum:
    TOGETHER = 24  # candidates that share one gathering of their clients


cdef void check_task(void* context, Py_ssize_t task, int thread) noexcept nogil:
    (<Rechecked>context).compute(task, thread)


cdef class Rechecked(Rows):
    """The rows of `pairs`, listing at least the clients that count for `rough`."""

    cdef Pairs pairs
    cdef Screen rough
    cdef double seconds  # spent so far, by the cost model
    cdef uint8_t* marks
    cdef int32_t* ids
    cdef Py_ssize_t* clients  # the same, as the tiles take them
    cdef Py_ssize_t marked, stride, grain_panels, panel_bytes
    cdef Scratch values, panels
    cdef cs_operand candidates

    def __init__(self, Job job, Pairs pairs, Screen rough):
        Rows.__init__(self, job, pairs.rows.n, pairs.columns.n, pairs.size, pairs.scale)
        self.pairs, self.rough = pairs, rough
        self.listed = True
        self.block = TOGETHER
        self.marks = <uint8_t*>self.zeros(self.m + 8)
        self.ids = <int32_t*>self.allocate((self.m + 1) * sizeof(int32_t))
        self.clients = <Py_ssize_t*>self.allocate((self.m + 1) * sizeof(Py_ssize_t))
        self.panel_bytes = round_up(self.kernels.panel * (pairs.rows.d + 1) * pairs.size, 64)
        self.candidates.points = &pairs.rows
        self.candidates.values = self.allocate(self.kernels.prepared_bytes(TOGETHER, pairs.rows.d))
        self.candidates.halves = self.allocate(TOGETHER * pairs.size)

    cdef int find_clients(self) except -1 nogil:
        cdef Py_ssize_t word, client
        cdef uint64_t bits
        self.rough.mark(self.items + self.first, self.count, self.marks)
        self.marked = 0
        for word in range(parts(self.m, 8)):
            memcpy(&bits, self.marks + 8 * word, 8)
            if bits:
                for client in range(8 * word, 8 * word + 8):
                    self.clients[self.marked] = client
                    self.ids[self.marked] = <int32_t>client
                    self.marked += self.marks[client]
                memset(self.marks + 8 * word, 0, 8)
        return 0

    cdef int load(self) except -1 nogil:
        self.find_clients()
        cdef Py_ssize_t panels = parts(self.marked, self.kernels.panel)
        cdef double seconds = self.marked * (GATHER_SECONDS * self.pairs.rows.d * self.pairs.size
                                             + self.count * self.pairs.cost)
        cdef int width = self.job.width(seconds)
        self.seconds += seconds
        self.cost = self.pairs.cost * self.marked / self.pairs.rows.d
        self.stride = panels * self.kernels.panel
        self.reserve(&self.values,
                     round_up(self.count * self.stride + 1, 1 << 14) * self.pairs.size, 0)
        self.reserve(&self.panels, width * self.panel_bytes, 0)
        self.candidates.items, self.candidates.count = self.items + self.first, self.count
        self.kernels.prepare(&self.candidates, self.pairs.metric.product == CS_EXPANDED)
        self.grain_panels = self.job.grain(width, panels, seconds)
        return self.job.run(width, check_task, <void*>self, parts(panels, self.grain_panels))

    cdef void compute(self, Py_ssize_t task, int thread) noexcept nogil:
        cdef Py_ssize_t panel = self.kernels.panel, start = task * self.grain_panels * panel
        cdef Py_ssize_t end = min(start + self.grain_panels * panel, self.marked)
        cdef char* room = self.panels.data + thread * self.panel_bytes
        cdef cs_operand columns
        while start < end:
            columns = cs_operand(&self.pairs.columns, self.clients + start, 0,
                                 min(panel, end - start), room,
                                 room + panel * self.pairs.rows.d * self.pairs.size)
            self.kernels.pack(&columns, self.pairs.metric.product == CS_EXPANDED)
            self.kernels.block(&self.pairs.metric, &self.candidates, 0, self.count, &columns,
                               self.values.data + start * self.pairs.size, self.stride, 0)
            start += panel

    cdef void locate(self, Segment* segment) noexcept nogil:
        cdef Py_ssize_t row = segment.position - self.first
        segment.values = self.values.data + row * self.stride * self.pairs.size
        segment.ids, segment.count = self.ids, self.marked


cdef class Screened(State):
    """`rough` bounds `pairs`, and `open_exact(rows)` gives the same objective on other
    rows. Once rechecks have cost more than `budget` seconds, `open_plain()` replaces both.
    """

    cdef Screen rough
    cdef Facility exact
    cdef Rechecked rechecked
    cdef object open_plain
    cdef double budget
    cdef Scratch order

    def __init__(self, Job job, Pairs pairs, Screen rough, open_exact, open_plain,
                 double budget):
        State.__init__(self, job, rough.n, rough.batch)
        self.screens = True
        self.rough = rough
        self.rechecked = Rechecked(job, pairs, rough)
        self.exact = open_exact(self.rechecked)
        self.exact.plan_lists(2)
        self.open_plain, self.budget = open_plain, budget
        self.follow(NULL)

    cdef int give_up(self) except -1:
        cdef Py_ssize_t client, m = self.exact.rows.m
        best = [self.exact.best[client] for client in range(m)]
        self.rough = self.exact = self.rechecked = None
        self.screens = False
        self.exact = self.open_plain()
        self.batch = self.exact.batch
        for client in range(m):
            self.exact.set_best(client, best[client])
        return 0

    cdef int review(self) except -1 nogil:
        if self.screens and self.rechecked.seconds > self.budget:
            with gil:
                self.give_up()
        return 0

    cdef int ceilings(self, const Py_ssize_t* items, Py_ssize_t count,
                      double* out) except -1 nogil:
        """An item that was rechecked has a list of true similarities, which is the shorter."""
        self.review()
        if not self.screens:
            return self.exact.gains(items, count, out)
        self.reserve(&self.order, round_up(count, 1024) * 2 * sizeof(double), 0)
        cdef double* answers = <double*>self.order.data
        cdef Py_ssize_t* both = <Py_ssize_t*>(answers + count)
        cdef Py_ssize_t i, front = 0, back = count
        for i in range(count):
            if self.exact.list_of(items[i]):
                back -= 1
                both[back] = items[i]
            else:
                both[front] = items[i]
                front += 1
        self.rough.gains(both, front, answers)
        self.exact.gains(both + front, count - front, answers + front)
        front, back = 0, count
        for i in range(count):
            if self.exact.list_of(items[i]):
                back -= 1
                out[i] = answers[back]
            else:
                out[i] = answers[front]
                front += 1
        return 0

    cdef int gains(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1 nogil:
        self.review()
        return self.exact.gains(items, count, out)

    cdef int add(self, Py_ssize_t item) except -1 nogil:
        self.exact.add(item)
        return self.follow(self.exact.list_of(item))

    cdef int add_all(self, const Py_ssize_t* items, Py_ssize_t count,
                     double* out) except -1 nogil:
        cdef Py_ssize_t part, start
        for part in range(parts(count, TOGETHER)):
            start = part * TOGETHER
            self.job.poll()
            self.review()
            self.exact.add_all(items + start, min(<Py_ssize_t>TOGETHER, count - start), out + start)
            self.follow(NULL)
        return 0

    cdef int follow(self, const Residual* changed) noexcept nogil:
        """Tell `rough` the best similarities of these clients, or of all."""
        cdef Py_ssize_t e, client
        for e in range((changed.count if changed else self.exact.rows.m) if self.screens else 0):
            client = changed.ids[e] if changed else e
            self.rough.set_best(client, self.exact.best[client])
        return 0
