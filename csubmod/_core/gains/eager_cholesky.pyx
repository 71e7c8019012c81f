"""Log-det's first picks on rows that fit the cache: every row is updated for every pick.

With the rows across the lanes of a vector, that costs less than finding those that need it.
The arithmetic is that of `Cholesky` in the same order, and that takes over after `depth` picks.
"""

from libc.string cimport memcpy

from ..runtime.job cimport Job
from ..similarity.pairs cimport Pairs
from ..simd.kernels cimport CS_EXPANDED, cs_operand, round_up
from .cholesky cimport Cholesky, Row, gain_of, signal


cdef class EagerCholesky(Cholesky):
    cdef Py_ssize_t depth  # 0 once the rows are handed over
    cdef Py_ssize_t done   # picks that the rows are updated for
    cdef Py_ssize_t length
    cdef char* by_pick     # the factor, [pick][length]
    cdef double* variances
    cdef double* settled
    cdef cs_operand everyone, pick

    def __init__(self, Job job, int size, snr, claim, doubt, Pairs pairs, Py_ssize_t depth):
        cdef Py_ssize_t i
        self.whole_until = depth + 1
        Cholesky.__init__(self, job, size, snr, claim, doubt, pairs)
        self.depth = depth
        self.length = round_up(self.n, 4 * self.panel) + self.panel  # against cache collisions
        self.by_pick = <char*>self.allocate(depth * self.length * size)
        self.variances = <double*>self.allocate(2 * self.length * sizeof(double))
        self.settled = self.variances + self.length
        for i in range(2 * self.length):
            self.variances[i] = 1
        cdef char* room = <char*>self.allocate(self.length * (self.d + 1) * size)
        self.everyone = cs_operand(&pairs.rows, NULL, 0, self.n, room + self.length * size, room)
        room = <char*>self.allocate(64 + self.kernels.prepared_bytes(1, self.d))
        self.pick = cs_operand(&pairs.rows, NULL, 0, 1, room + 64, room)

    cdef int catch_up(self) except -1 nogil:
        cdef bint with_halves = self.pairs.metric.product == CS_EXPANDED
        cdef Py_ssize_t lane = self.done % self.panel
        if self.done == self.picked or not self.depth:
            return 0
        if self.done == 0:
            self.kernels.pack(&self.everyone, with_halves)
        self.pick.first = (<Py_ssize_t*>self.picks.data)[self.done]
        self.kernels.prepare(&self.pick, with_halves)
        self.kernels.block(&self.pairs.metric, &self.pick, 0, 1, &self.everyone,
                           self.by_pick + self.done * self.length * self.size, self.length, 0)
        self.kernels.eliminate(
            self.by_pick, self.length, self.n, self.done,
            self.multipliers.data + self.panel_start(self.done - lane) + lane * self.size,
            <double*>self.pivots.data, self.settled, self.variances)
        self.done += 1
        if self.done == self.depth:
            self.hand_over_all()
        return 0

    cdef void hand_over(self, Py_ssize_t item) noexcept nogil:
        cdef Py_ssize_t q
        self.rows[item] = Row(self.variances[item], self.settled[item], self.done, self.places)
        self.places += 1
        cdef char* row = self.factor_row(item)
        for q in range(self.done):
            if self.size == 4:
                memcpy(row + 4 * q, self.by_pick + 4 * (q * self.length + item), 4)
            else:
                memcpy(row + 8 * q, self.by_pick + 8 * (q * self.length + item), 8)

    cdef void hand_over_all(self) noexcept nogil:
        cdef Py_ssize_t item
        for item in range(self.n):
            if self.rows[item].place < 0:
                self.hand_over(item)
        self.depth = 0

    cdef Py_ssize_t leaders(self, const Py_ssize_t* items, Py_ssize_t count,
                            Py_ssize_t* out) except -2 nogil:
        cdef Py_ssize_t i, item, found = 0, last = -1
        cdef const double* variances = self.variances
        cdef const double* snr = self.snr
        cdef double x, least = -1, last_x = -1
        self.catch_up()
        if not self.depth:
            return -1
        for i in range(count):
            item = items[i]
            if variances[item] * snr[item] >= least or least <= 0:
                x = signal(variances[item], snr[item])
                # A tie goes to the lower item, and before the first pick all may tie.
                if x >= least and (x != last_x or item < last) and self.rows[item].place < 0:
                    out[found], last, last_x = item, item, x
                    found += 1
                    least = max(least, x * (1 - 1e-9) - 1e-300)  # below which no gain rounds alike
        count, found = found, 0
        for i in range(count):
            out[found] = out[i]
            found += signal(self.variances[out[i]], self.snr[out[i]]) >= least
        return found

    cdef int gains(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1 nogil:
        cdef Py_ssize_t i
        cdef double x, last = 0, gain = 0
        self.catch_up()
        if not self.depth:
            return Cholesky.gains(self, items, count, out)
        for i in range(count):
            x = signal(self.variances[items[i]], self.snr[items[i]])
            if x != last:
                last, gain = x, gain_of(x)
            out[i] = gain
        return 0

    cdef int add(self, Py_ssize_t item) except -1 nogil:
        self.catch_up()
        if self.depth:
            self.hand_over(item)
        return Cholesky.add(self, item)
