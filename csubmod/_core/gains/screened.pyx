"""Facility location behind a screen: upper bounds on the similarities rule most candidates out,
and the true ones are computed only for the rest, and only where a bound exceeds a client's best.

Those are the tiles' own results, and every term that is left out is 0. So no gain changes by a bit.
"""

cimport numpy as cnp
from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from ..runtime import timings

from ..runtime.job cimport Job, Scratch
from ..similarity.computed cimport Computed
from ..similarity.pairs cimport Pairs
from ..similarity.rows cimport Segment
from ..simd.kernels cimport parts, round_up
from .facility cimport Facility
from .residuals cimport Residual
from .screens cimport Screen
from .state cimport State

cnp.import_array()

cdef double GATHER_SECONDS = timings.GATHER_SECONDS

cdef enum:
    TOGETHER = 24  # candidates that share one gathering of their clients


cdef class Rechecked(Computed):
    """The rows of `pairs`, with at least the clients that count for `rough`."""

    cdef Screen rough
    cdef double seconds  # spent so far, by the cost model
    cdef uint8_t* marks
    cdef int32_t* ids  # `clients`, as a segment takes them

    def __init__(self, Job job, Pairs pairs, Screen rough):
        self.clients = <Py_ssize_t*>self.allocate((pairs.columns.n + 1) * sizeof(Py_ssize_t))
        Computed.__init__(self, job, pairs, 0)
        self.rough, self.sparse = rough, True
        self.block, self.workspaces = TOGETHER, job.threads
        self.marks = <uint8_t*>self.zeros(self.m + 8)
        self.ids = <int32_t*>self.allocate((self.m + 1) * sizeof(int32_t))

    cdef int find_clients(self) except -1 nogil:
        cdef Py_ssize_t word, client
        cdef uint64_t bits
        self.rough.mark(self.items + self.first, self.count, self.marks)
        self.wanted = 0
        for word in range(parts(self.m, 8)):
            memcpy(&bits, self.marks + 8 * word, 8)
            if bits:
                for client in range(8 * word, 8 * word + 8):
                    self.clients[self.wanted] = client
                    self.ids[self.wanted] = <int32_t>client
                    self.wanted += self.marks[client]
                memset(self.marks + 8 * word, 0, 8)
        return 0

    cdef int load(self) except -1 nogil:
        self.find_clients()
        cdef double seconds = self.wanted * (GATHER_SECONDS * self.d * self.size
                                             + self.count * self.pairs.cost)
        self.seconds += seconds
        self.cost = self.pairs.cost * self.wanted / self.d
        self.stride = round_up(self.wanted, self.chunk)
        # In large steps, so that it seldom has to grow.
        self.reserve(&self.buffer, round_up(self.count * self.stride + 1, 1 << 14) * self.size, 0)
        return self.fill(self.width(seconds), seconds)

    cdef void locate(self, Segment* segment) noexcept nogil:
        Computed.locate(self, segment)
        segment.ids = self.ids


cdef class Screened(State):
    """`rough` bounds `pairs`, and `open_exact(rows)` gives the same objective on other
    rows. Once rechecks have cost more than `budget` seconds, `open_plain()` replaces both.
    """

    cdef Screen rough
    cdef Facility exact
    cdef Rechecked rechecked
    cdef object open_plain
    cdef double budget
    cdef Scratch answers

    def __init__(self, Job job, Pairs pairs, Screen rough, open_exact, open_plain,
                 double budget):
        State.__init__(self, job, rough.n, rough.batch)
        self.screens = True
        self.rough = rough
        self.rechecked = Rechecked(job, pairs, rough)
        self.exact = open_exact(self.rechecked)
        self.exact.plan_residuals(2)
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
        """An item that was rechecked has a residual of true similarities, which is the shorter."""
        self.review()
        if not self.screens:
            return self.exact.gains(items, count, out)
        self.exact.gains_from_residuals(items, count, out)
        self.reserve(&self.answers, round_up(count, 1024) * sizeof(double), 0)
        cdef double* answers = <double*>self.answers.data
        cdef Py_ssize_t i
        self.rough.gains(self.exact.items, self.exact.unanswered, answers)
        for i in range(self.exact.unanswered):
            out[self.exact.places[i]] = answers[i]
        return 0

    cdef int gains(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1 nogil:
        self.review()
        return self.exact.gains(items, count, out)

    cdef int add(self, Py_ssize_t item) except -1 nogil:
        self.exact.add(item)
        return self.follow(self.exact.residual_of(item))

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
