"""The gain state of facility location, exemplar clustering and sensor placement."""

cimport numpy as cnp
from libc.math cimport INFINITY, nextafterf
from libc.string cimport memcpy, memset

from ..runtime import timings

from ..simd.kernels cimport cs_total, parts, prefetch, round_up
from .residuals cimport Residual
from ..similarity.rows cimport Segment
from ..runtime.job cimport Job

cnp.import_array()

cdef double RESIDUAL_SECONDS = timings.RESIDUAL_SECONDS
cdef double RESIDUAL_ROW_SECONDS = timings.RESIDUAL_ROW_SECONDS
cdef double KEEP_SECONDS = timings.KEEP_SECONDS

cdef enum:
    STRETCH = 1024  # clients collected between two looks at a residual's length


cdef void sum_segment(Facility state, RowSum* row, const Segment* segment) noexcept nogil:
    """Collect a row's clients that count while they are few, and sum them in any case."""
    cdef const cs_kernels* kernels = state.kernels
    cdef Py_ssize_t count, longest, done = 0
    cdef bint hopeless
    if segment.ids:
        kernels.sum_list(&state.clients, segment.ids, segment.values, segment.count, row.lanes)
        if row.collected < 0 or segment.count > state.residuals.longest:
            row.collected = -1
        else:
            memcpy(row.ids, segment.ids, segment.count * sizeof(int32_t))
            memcpy(row.values, segment.values, segment.count * kernels.size)
            row.collected = kernels.sift(&state.clients, row.ids, row.values, segment.count)
        return
    while row.collected >= 0 and done < segment.count:
        count = min(<Py_ssize_t>STRETCH, segment.count - done)
        row.collected += kernels.collect(
            &state.clients, <const char*>segment.values + done * kernels.size, segment.start + done,
            count, row.ids + row.collected, row.values + row.collected * kernels.size)
        done += count
        # Give up early on a residual that is filling much faster than it can afford.
        longest = state.residuals.longest
        hopeless = row.collected > longest or (
            (row.collected - longest // 8) * state.rows.m > 1.5 * longest * (segment.start + done))
        if hopeless or (segment.last and done == segment.count):
            kernels.sum_list(&state.clients, row.ids, row.values, row.collected, row.lanes)
        if hopeless:
            row.collected = -1
    if done < segment.count:
        kernels.sum_dense(&state.clients, <const char*>segment.values + done * kernels.size,
                          segment.start + done, segment.count - done, row.lanes)


cdef void visit_gain(void* context, const Segment* segment) noexcept nogil:
    gain_of_segment(<Facility>context, segment)


cdef inline void gain_of_segment(Facility state, const Segment* segment) noexcept nogil:
    cdef RowSum* row = &state.sums[segment.workspace]
    if segment.start == 0:
        memset(row.lanes, 0, sizeof(row.lanes))
        row.collected = 0 if row.ids else -1
    sum_segment(state, row, segment)
    if segment.last:
        state.out[state.places[segment.position]] = state.scale * cs_total(row.lanes)
        if row.collected >= 0:
            state.residuals.keep(state.items[segment.position], row.ids, row.values, row.collected)


cdef void visit_add(void* context, const Segment* segment) noexcept nogil:
    add_row(<Facility>context, segment)


cdef inline void add_row(Facility state, const Segment* segment) noexcept nogil:
    cdef RowSum* row = &state.sums[0]
    if state.out:
        memset(row.lanes, 0, sizeof(row.lanes))
        row.collected = -1
        sum_segment(state, row, segment)
        state.out[segment.position] = state.scale * cs_total(row.lanes)
    state.raise_best(segment.ids, segment.start, segment.values, segment.count)


cdef void residuals_task(void* context, Py_ssize_t task, int _thread) noexcept nogil:
    (<Facility>context).sum_residuals(task)


cdef class Facility(State):
    def __init__(self, Job job, Rows rows, floor, cap, weights, double factor, Py_ssize_t memory):
        """`floor`, `cap` and `weights` have one value a client; the last two may be None."""
        cdef Py_ssize_t i, m = rows.m
        cdef double* caps
        State.__init__(self, job, rows.n, rows.batch)
        self.rows = rows
        self.kernels = rows.kernels
        self.scale = factor * rows.scale
        self.best = <double*>self.allocate(m * sizeof(double))
        self.threshold = self.allocate(m * self.kernels.size)
        self.clients = cs_clients(rows.sign, self.best, self.threshold, NULL, NULL)
        cdef const double* floors = <double*>self.hold(floor, cnp.NPY_FLOAT64, m)
        cdef const double* given_caps = <double*>self.hold(cap, cnp.NPY_FLOAT64, m)
        cdef const double* given_weights = <double*>self.hold(weights, cnp.NPY_FLOAT64, m)
        if given_caps or given_weights:
            caps = <double*>self.allocate(2 * m * sizeof(double))
            for i in range(m):
                caps[i] = given_caps[i] / rows.scale if given_caps else INFINITY
                caps[m + i] = given_weights[i] if given_weights else 1
            self.clients.cap = caps
            self.clients.weights = caps + m
        for i in range(m):
            self.set_best(i, floors[i] / rows.scale if floors else 0)
        self.sums = <RowSum*>self.zeros(rows.workspaces * sizeof(RowSum))
        self.memory = memory
        if job.picks >= 2 and not rows.sparse:
            self.plan_residuals(min(job.evaluations / max(job.pool, 1) - 0.5, 2.0))

    cdef int plan_residuals(self, double repeats) except -1:
        cdef Rows rows = self.rows
        cdef Py_ssize_t i, size = self.kernels.size, entry = size + sizeof(int32_t)
        cdef Py_ssize_t pool = max(self.job.pool, 1)
        cdef Py_ssize_t memory = self.memory - self.n * <Py_ssize_t>sizeof(Residual)
        if repeats <= 0 or (rows.cost < 3 * RESIDUAL_ROW_SECONDS and not rows.sparse):
            return 0
        cdef double worthwhile = rows.m
        if not rows.sparse:
            worthwhile = min(rows.m / 3.0,
                             repeats * rows.cost / (KEEP_SECONDS + repeats * RESIDUAL_SECONDS))
        cdef Py_ssize_t longest = <Py_ssize_t>min(
            worthwhile, 2.0 * memory / (pool * entry),
            memory / (4.0 * rows.workspaces * entry) - STRETCH)
        if longest < 4:
            return 0
        cdef Py_ssize_t room = round_up(longest + min(<Py_ssize_t>STRETCH, rows.m) + CS_LANES, 16)
        cdef char* collected = <char*>self.allocate(rows.workspaces * room * entry)
        for i in range(rows.workspaces):
            self.sums[i].values = collected + i * room * entry
            self.sums[i].ids = <int32_t*>(self.sums[i].values + room * size)
        cdef Py_ssize_t entries = <Py_ssize_t>min(<double>pool * longest, rows.entries)
        self.residuals = Residuals(self.n, size, longest, min(
            memory - rows.workspaces * room * entry, entries * entry + pool * 24))
        return 0

    cdef void set_best(self, Py_ssize_t client, double value) noexcept nogil:
        cdef float rounded
        self.best[client] = value
        if self.clients.cap and (value >= self.clients.cap[client]
                                 or self.clients.weights[client] == 0):
            value = INFINITY
        if self.kernels.size == 8:
            (<double*>self.threshold)[client] = value
        else:
            rounded = <float>value
            (<float*>self.threshold)[client] = (
                nextafterf(rounded, -INFINITY) if rounded > value else rounded)

    cdef void raise_best(self, const int32_t* ids, Py_ssize_t start, const void* values,
                         Py_ssize_t count) noexcept nogil:
        cdef int32_t found[STRETCH + CS_LANES]
        cdef Py_ssize_t e, client, length, done = 0
        cdef int size = self.kernels.size
        cdef double s
        while done < count:
            length = min(<Py_ssize_t>STRETCH, count - done)
            if not ids:
                length = self.kernels.find(<const char*>values + done * size, start + done, length,
                                           self.clients.sign,
                                           <char*>self.threshold + (start + done) * size, 1, found)
            for e in range(length):
                client = ids[done + e] if ids else found[e]
                s = similarity(self, values, done + e if ids else client - start, client)
                if s > self.best[client]:
                    self.set_best(client, s)
            done += STRETCH

    cdef int gains_from_residuals(self, const Py_ssize_t* items, Py_ssize_t count,
                                  double* out) except -1 nogil:
        cdef Py_ssize_t i, place, back = count
        cdef double seconds = 0
        cdef Residual* residual
        self.reserve(&self.order, 2 * count * sizeof(Py_ssize_t), 0)
        self.items = <Py_ssize_t*>self.order.data
        self.places = self.items + count
        self.out = out
        self.count = count
        self.unanswered = 0
        for i in range(count):
            residual = self.residual_of(items[i])
            if residual:
                back -= 1
                place = back
                seconds += RESIDUAL_ROW_SECONDS + RESIDUAL_SECONDS * residual.count
            else:
                place = self.unanswered
                self.unanswered += 1
            self.items[place] = items[i]
            self.places[place] = i
        if back == count:
            return 0
        cdef int width = self.job.width(seconds)
        self.grain = self.job.grain(width, count - back, seconds)
        return self.job.run(width, residuals_task, <void*>self, parts(count - back, self.grain))

    cdef int gains(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1 nogil:
        self.gains_from_residuals(items, count, out)
        if self.unanswered:
            if self.residuals is not None:
                self.residuals.tidy()
            self.rows.scan(self.items, self.unanswered, visit_gain, <void*>self, False)
        return 0

    cdef void sum_residuals(self, Py_ssize_t task) noexcept nogil:
        cdef double lanes[CS_LANES]
        cdef Residual* residual
        cdef Py_ssize_t i, first = self.unanswered + task * self.grain
        for i in range(first, min(first + self.grain, self.count)):
            residual = &self.residuals.of[self.items[i]]
            memset(lanes, 0, sizeof(lanes))
            if i + 1 < self.count:
                prefetch(self.residuals.of[self.items[i + 1]].values)
                prefetch(self.residuals.of[self.items[i + 1]].ids)
            residual.count = self.kernels.sift(&self.clients, residual.ids, residual.values,
                                               residual.count)
            self.kernels.sum_list(&self.clients, residual.ids, residual.values, residual.count,
                                  lanes)
            self.out[self.places[i]] = self.scale * cs_total(lanes)

    cdef int add(self, Py_ssize_t item) except -1 nogil:
        cdef Residual* residual = self.residual_of(item)
        if not residual:
            return self.add_all(&item, 1, NULL)
        self.raise_best(residual.ids, 0, residual.values, residual.count)
        return 0

    cdef int add_all(self, const Py_ssize_t* items, Py_ssize_t count,
                     double* out) except -1 nogil:
        self.out = out
        return self.rows.scan(items, count, visit_add, <void*>self, True)
