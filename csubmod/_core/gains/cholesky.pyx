"""The gain state of log-det: a Cholesky factor whose rows are updated only when asked for.

The kernel is scaled to a unit diagonal, which leaves each item j a noise of its own, 1/snr[j].
With the picks p_0, p_1, ..., item j keeps

    u[t] = K(j, p_t) - sum over q < t of u[q] * u_{p_t}[q] / D_q,
    variance = 1 - sum over t of u[t]^2 / D_t,    D_t = variance + noise of p_t when picked,

and its gain is log1p(variance * snr) / 2. A batch of stale rows catches up on all the picks
it has missed with one blocked triangular solve, at the speed of a matrix product.

Where the rows do not all fit, those with the largest gains stay, since lazy greedy asks for them
soonest. Another starts over when it is asked for, and comes to the same bits.

Updating every row at every pick, as bare/states.pyx does, takes 1.4 times as long for 200 picks of
5,875 rows, and 5 times for 1,000 of 45,730. It also needs all the rows in memory.
"""

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.string cimport memmove, memset

import numpy as np

from ..runtime import timings

from ..simd.kernels cimport (CS_EXPANDED, CS_GROUP, cs_operand, parts, read, real, round_up,
                             trailing_zeros, write)
from ..similarity.pairs cimport Pairs
from ..runtime.job cimport Job, float_size, kernels_for
from .places cimport Places
from .state cimport State

cnp.import_array()

cdef double SOLVE_SECONDS = timings.SOLVE_SECONDS
cdef double SOLVE_OVERHEAD = timings.SOLVE_OVERHEAD

cdef enum:
    TALL = 48  # rows that share one pass over the factor
    NARROWEST = 64  # picks that a row in the cache has room for
    BLOCK = 1 << 17  # entries that a given kernel is asked for at once
cdef double TASK_SECONDS = 0.05  # the longest task, so that Ctrl-C is heard

SHARPEST = 1 / JITTER


def panel_picks(int size):
    """A factor has room for a multiple of this many picks, which depends on the SIMD level."""
    return kernels_for(size).panel


cdef inline double four_terms(const real* u, const double* pivots, Py_ssize_t count) noexcept nogil:
    cdef double terms[4]
    cdef double value
    cdef int i
    for i in range(4):
        value = u[i] + 1e-100 if i < count else 0  # so that its square is not subnormal
        terms[i] = value * value * pivots[i]
    return (terms[0] + terms[2]) + (terms[1] + terms[3])


cdef inline void explain(Row* row, const real* u, const double* pivots,
                         Py_ssize_t end) noexcept nogil:
    """Subtract u^2 / D in fours, grouped the same way however the row got here."""
    cdef Py_ssize_t q = row.depth & ~3
    cdef double variance = row.settled
    while q + 4 <= end:
        variance -= four_terms(u + q, pivots + q, 4)
        q += 4
    row.settled = variance
    row.variance = variance - four_terms(u + q, pivots + q, end - q) if q < end else variance
    row.depth = end


cdef inline Py_ssize_t padded(Py_ssize_t width, Py_ssize_t size) noexcept nogil:
    return width + 64 // size * (width * size % 512 == 0)  # against cache collisions


cdef void update_task(void* context, Py_ssize_t task, int thread) noexcept nogil:
    (<Cholesky>context).update_group(task, thread)


cdef class Cholesky(State):
    """The kernel comes from `pairs`. Or else `column(item)` gives one row of it, and where those
    cannot be kept `block(picks, items)` a part, to be divided by the two items' `roots`.
    `claim(rows, picks, size)` is the bytes that the rows may take, and raises if the rest cannot
    fit.
    `doubt(item, picks)` hears of a pick whose variance and noise are both lost in rounding,
    be it ours or that of a given kernel.
    """

    def __init__(self, Job job, int size, snr, claim, doubt, Pairs pairs=None, column=None,
                 roots=None, block=None):
        cdef Py_ssize_t i, n = len(snr)
        State.__init__(self, job, n, CS_GROUP)
        self.kernels = kernels_for(size)
        self.size = size
        self.panel = self.kernels.panel
        self.period = 16
        self.snr = <double*>self.hold(snr, cnp.NPY_FLOAT64, n)
        self.roots = <double*>self.hold(roots, cnp.NPY_FLOAT64, n)
        self.claim = claim
        self.doubt = doubt
        self.pairs = pairs
        self.d = 0 if pairs is None else pairs.rows.d
        self.column, self.block = column, block
        self.columns = []
        self.rows = <Row*>self.allocate(n * sizeof(Row))
        for i in range(n):
            self.rows[i] = Row(1, 1, 0, -1)
        self.most_places = min(n, job.pool + job.picks)
        self.grow(max(job.picks, 1))

    cdef int grow(self, Py_ssize_t picks) except -1:
        cdef Py_ssize_t place, old_stride = self.stride, old = self.capacity
        cdef Py_ssize_t capacity = round_up(min(picks, self.n), self.panel)
        self.budget = self.claim(self.most_places, capacity, self.size)
        if self.cache is None and self.budget >= self.most_places * capacity * self.size:
            # Never less than before: rows move up in place.
            self.stride = max(padded(capacity, self.size), old_stride)
            self.reserve(&self.factor, self.most_places * self.stride * self.size,
                         self.places * old_stride * self.size)
            for place in range(self.places - 1, 0, -1):
                memmove(self.factor.data + place * self.stride * self.size,
                        self.factor.data + place * old_stride * self.size, old * self.size)
        else:
            self.cache, self.columns = self.cache or Places(), []
            self.factor.size = 0
            self.reserve(&self.factor, 1, 0)  # which frees it
        self.reserve(&self.multipliers, self.panel_start(capacity), self.panel_start(old))
        self.reserve(&self.pivots, capacity * sizeof(double), old * sizeof(double))
        self.reserve(&self.picks, capacity * sizeof(Py_ssize_t), old * sizeof(Py_ssize_t))
        self.reserve(&self.kernel_rows, capacity * sizeof(void*), old * sizeof(void*))
        self.reserve(&self.packed, capacity * (self.d + 1) * self.size,
                     old * (self.d + 1) * self.size)
        self.capacity = capacity
        return 0 if self.cache is None else self.widen()

    cdef int widen(self) except -1 nogil:
        """Empty the cache, and cut it into rows for up to twice the picks so far."""
        cdef Py_ssize_t i, count
        self.width = self.capacity
        while self.width // 2 > max(self.picked + self.panel, <Py_ssize_t>NARROWEST):
            self.width = round_up(self.width // 2, self.panel)
        self.stride = padded(self.width, self.size)
        count = min(self.budget // (self.stride * self.size + 40), self.most_places)
        count = max(count, 2 * TALL)
        self.reserve(&self.factor, count * self.stride * self.size, 0)
        for i in range(self.n):
            self.rows[i] = Row(1, 1, 0, -1)
        return self.cache.reset(count)

    cdef int give_places(self, const Py_ssize_t* items, Py_ssize_t count) except -1 nogil:
        """In the cache, where they stay until their worths are set again."""
        cdef Py_ssize_t i, wanted = 0
        for i in range(count):
            if self.rows[items[i]].place < 0:
                wanted += 1
            else:
                self.cache.worths[self.rows[items[i]].place] = INFINITY
        for i in range(self.cache.make_room(wanted)):
            self.rows[self.cache.entries[i].item] = Row(1, 1, 0, -1)
        for i in range(count):
            if self.rows[items[i]].place < 0:
                self.rows[items[i]].place = self.cache.take(items[i])
        return 0

    cdef cs_operand picks_panel(self, Py_ssize_t start) noexcept nogil:
        cdef char* values = self.packed.data + start * (self.d + 1) * self.size
        return cs_operand(&self.pairs.rows, <Py_ssize_t*>self.picks.data + start, 0,
                          min(self.panel, self.picked - start), values,
                          values + self.panel * self.d * self.size)

    cdef int update(self, const Py_ssize_t* items, Py_ssize_t count) except -1 nogil:
        """Bring rows up to date, sorted by depth so that neighbours have the same work to do."""
        cdef Py_ssize_t lanes = self.panel // 2, buckets = self.picked // lanes + 2
        cdef Py_ssize_t i, depth
        cdef int shift = trailing_zeros(lanes)
        cdef double work = 0
        cdef Row* row
        if self.cache is not None:
            self.give_places(items, count)
        self.reserve(&self.order, round_up(count + buckets, 1024) * sizeof(Py_ssize_t), 0)
        self.stale = <Py_ssize_t*>self.order.data
        cdef Py_ssize_t* starts = <Py_ssize_t*>memset(self.stale + count, 0,
                                                      buckets * sizeof(Py_ssize_t))
        for i in range(count):
            row = &self.rows[items[i]]
            if row.depth < self.picked:
                depth = row.depth >> shift
                starts[depth + 1] += 1
                work += (self.picked - depth * lanes + lanes) * (
                    (self.picked + row.depth) / 2.0 + self.d + SOLVE_OVERHEAD)
                if row.place < 0:
                    row.place = self.places
                    self.places += 1
        if self.places > self.most_places:
            with gil:
                raise RuntimeError("more items were evaluated than the run announced")
        for i in range(1, buckets):
            starts[i] += starts[i - 1]
        self.stale_count = starts[buckets - 1]
        if self.stale_count == 0:
            return 0
        for i in range(count):
            if self.rows[items[i]].depth < self.picked:
                depth = self.rows[items[i]].depth >> shift
                self.stale[starts[depth]] = items[i]
                starts[depth] += 1

        if self.cache is not None and self.pairs is None:
            with gil:
                self.fetch_blocks()
        cdef double seconds = work / lanes * SOLVE_SECONDS
        cdef int width = self.job.width(seconds)
        self.grain = <Py_ssize_t>min(<double>TALL, TASK_SECONDS * self.stale_count / seconds + 1)
        if width > 1:
            self.grain = min(self.grain, round_up(parts(self.stale_count, 2 * width), CS_GROUP))
        self.thread_bytes = (TALL * (self.panel + 8) * self.size + 64
                             + self.kernels.prepared_bytes(TALL, self.d)) // 64 * 64
        self.reserve(&self.scratch, width * self.thread_bytes, 0)
        return self.job.run(width, update_task, <void*>self, parts(self.stale_count, self.grain))

    cdef void update_group(self, Py_ssize_t task, int thread) noexcept nogil:
        cdef const Py_ssize_t* items = self.stale + task * self.grain
        cdef Py_ssize_t count = min(self.grain, self.stale_count - task * self.grain)
        cdef char* right = self.scratch.data + thread * self.thread_bytes
        cdef char* halves = right + TALL * self.panel * self.size
        cdef void* targets[TALL]
        cdef cs_operand features, picks
        cdef Py_ssize_t r, end, middle, active = 0, early = 0, lanes = self.panel // 2
        cdef Py_ssize_t start = self.rows[items[0]].depth // self.panel * self.panel
        cdef char* multipliers
        cdef const double* pivots = <double*>self.pivots.data
        for r in range(count):
            targets[r] = self.factor_row(items[r])
        if self.pairs is not None:
            features = cs_operand(&self.pairs.rows, items, 0, count,
                                  halves + TALL * 8 * self.size, halves)
            self.kernels.prepare(&features, self.pairs.metric.product == CS_EXPANDED)
        while start < self.picked:
            # Rows that hold the panel's first vector already need only its second.
            middle = start + lanes
            end = min(start + self.panel, self.picked)
            while early < count and self.rows[items[early]].depth < middle:
                early += 1
            while active < count and self.rows[items[active]].depth < start + self.panel:
                active += 1
            if self.pairs is not None:
                picks = self.picks_panel(start)
                self.kernels.block(&self.pairs.metric, &features, 0, active, &picks, right,
                                   self.panel, 0)
            else:
                self.look_up(items, active, start, end, right)
            multipliers = self.multipliers.data + self.panel_start(start)
            self.kernels.solve(targets, early, multipliers, right, start, end)
            if early < active:
                self.kernels.solve(targets + early, active - early, multipliers,
                                   right + early * self.panel * self.size, middle, end)
            for r in range(active):
                if self.size == 4:
                    explain(&self.rows[items[r]], <float*>targets[r], pivots, end)
                else:
                    explain(&self.rows[items[r]], <double*>targets[r], pivots, end)
            start += self.panel

    cdef void look_up(self, const Py_ssize_t* items, Py_ssize_t count, Py_ssize_t start,
                      Py_ssize_t end, char* right) noexcept nogil:
        cdef const Py_ssize_t* picks = <Py_ssize_t*>self.picks.data
        cdef Py_ssize_t q, r
        memset(right, 0, count * self.panel * self.size)
        if self.cache is not None:
            for r in range(count):
                memmove(right + r * self.panel * self.size,
                        self.factor_row(items[r]) + start * self.size, (end - start) * self.size)
            return
        for q in range(start, end):
            for r in range(count):
                write(right, r * self.panel + q - start, self.size,
                      read((<void**>self.kernel_rows.data)[q], items[r], self.column_size)
                      / (self.roots[picks[q]] * self.roots[items[r]]))

    cdef int gains(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1 nogil:
        cdef Py_ssize_t i, ready = 0, most = count
        cdef double variance
        if self.cache is not None and self.picked:
            most = max(self.cache.count // 8, <Py_ssize_t>TALL)
        for i in range(count):
            if i == ready and self.picked:
                ready = min(i + most, count)
                self.job.poll()
                self.update(items + i, ready - i)
            variance = self.rows[items[i]].variance
            if self.column is not None and not variance > -1e-3:
                with gil:
                    raise ValueError(
                        f"the kernel is not positive semi-definite: row {items[i]} has a negative "
                        f"variance given the first {self.picked} picks. Use a valid kernel or, "
                        "if rounding is the cause, float64 or a larger sigma"
                    )
            out[i] = gain_of(signal(variance, self.snr[items[i]]))
            if self.cache is not None and self.picked:
                self.cache.worths[self.rows[items[i]].place] = out[i]
            if i & 0xFFFF == 0xFFFF:
                self.job.poll()
        return 0

    cdef int fetch_blocks(self) except -1:
        """Put the kernel's entries where the stale rows' missing entries will be."""
        cdef const Py_ssize_t* picks = <Py_ssize_t*>self.picks.data
        cdef Py_ssize_t q, r, item, first, count, done = 0, lanes = self.panel // 2
        cdef cnp.ndarray values
        while done < self.stale_count:
            self.job.poll()
            first = self.rows[self.stale[done]].depth // lanes * lanes
            count = min(max(BLOCK // max(self.picked - first, 256), 1), self.stale_count - done)
            values = self.block(np.array([picks[q] for q in range(first, self.picked)], np.intp),
                                np.array([self.stale[done + r] for r in range(count)], np.intp))
            for r in range(count):
                item = self.stale[done + r]
                for q in range(self.rows[item].depth // lanes * lanes, self.picked):
                    write(self.factor_row(item), q, self.size,
                          read(cnp.PyArray_DATA(values), (q - first) * count + r, 8)
                          / (self.roots[picks[q]] * self.roots[item]))
            done += count
        return 0

    cdef int fetch_column(self, Py_ssize_t item) except -1:
        cdef cnp.ndarray values = self.column(item)
        self.column_size = self.column_size or float_size(values)
        if values.shape[1] != self.n or float_size(values) != self.column_size:
            raise TypeError("expected one value an item, always of one type")
        self.columns.append(values)
        (<void**>self.kernel_rows.data)[self.picked] = cnp.PyArray_DATA(values)
        return 0

    cdef int add(self, Py_ssize_t item) except -1 nogil:
        cdef Py_ssize_t q, lane = self.picked % self.panel, start = self.picked - lane
        cdef cs_operand picks
        if self.picked == self.capacity:
            with gil:
                self.grow(2 * self.capacity)
        self.update(&item, 1)
        if self.column is not None and self.cache is None:
            with gil:
                self.fetch_column(item)
        cdef char* multipliers = self.multipliers.data + self.panel_start(start)
        cdef double* pivots = <double*>self.pivots.data  # 1 / D
        if lane == 0:
            memset(multipliers, 0, (start + self.panel) * self.panel * self.size)
            memset(pivots + start, 0, self.panel * sizeof(double))
        for q in range(self.picked):
            write(multipliers, q * self.panel + lane, self.size,
                  -read(self.factor_row(item), q, self.size) * pivots[q])
        cdef double variance = self.rows[item].variance, noise = max(1 / self.snr[item], JITTER)
        if ((variance < RESOLUTION and self.snr[item] * JITTER > 1)
                or (self.column is not None and variance < -noise / 100)):
            with gil:
                self.doubt(item, [(<Py_ssize_t*>self.picks.data)[q] for q in range(self.picked)])
        # Rounding can leave less than no variance; such a pick has nothing to tell.
        pivots[self.picked] = 1 / (variance + noise) if variance > -noise / 2 else 0
        (<Py_ssize_t*>self.picks.data)[self.picked] = item
        self.picked += 1
        if self.pairs is not None:
            picks = self.picks_panel(start)
            self.kernels.pack(&picks, self.pairs.metric.product == CS_EXPANDED)
        if self.cache is not None:
            self.cache.worths[self.rows[item].place] = -1
            if self.picked > self.width:
                self.widen()
        return 0
