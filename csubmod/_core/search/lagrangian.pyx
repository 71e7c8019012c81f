"""The Lagrangian bound for the facility-location family (Cornuéjols, Fisher and Nemhauser 1977).

For any levels u at or above the floors, no k items reach more than

    L(u) = sum of w_i (u_i - floor_i) + the k largest gains against u.

Every u gives a valid bound, so the search for a good one is free to be heuristic. It keeps each
u_i above the client's third-best pick, which lets residuals answer most evaluations.
"""

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.string cimport memcpy

from ..gains.facility cimport Facility, similarity, weight
from .heap cimport Entry, Heap, push, replace
from .nearest_picks cimport NearestPicks
from ..gains.residuals cimport Residual
from ..similarity.rows cimport Segment, column_of
from ..runtime.job cimport Owner

cnp.import_array()

cdef enum:
    PATIENCE = 5  # steps without a better bound before the step shrinks
cdef double MOMENTUM = 0.7, SHRINK = 0.6


cdef void visit_count(void* context, const Segment* segment) noexcept nogil:
    count_beaten(<LagrangianBound>context, segment)


cdef inline void count_beaten(LagrangianBound bound, const Segment* segment) noexcept nogil:
    cdef Py_ssize_t e, client
    cdef double* slopes = bound.slopes
    cdef const double* u = bound.state.best
    for e in range(segment.count):
        client = column_of(segment, e)
        slopes[client] -= similarity(bound.state, segment.values, e, client) > u[client]


cdef class LagrangianBound(Owner):
    """Bounds what k items of `pool` add to `state`, starting from the levels that `picks` reach."""

    cdef Facility state  # its `best` is u, and its `threshold` the least that u may be
    cdef NearestPicks nearest
    cdef Py_ssize_t k, m, size
    cdef Py_ssize_t* pool
    cdef Py_ssize_t* unanswered
    cdef double* gains
    cdef double* slopes
    cdef double* direction
    cdef Heap top        # the k largest gains, negated
    cdef double reached  # by the picks

    def __init__(self, Facility state, pool, picks, Py_ssize_t k):
        cdef Py_ssize_t client, count = len(picks)
        cdef const Py_ssize_t* chosen = <Py_ssize_t*>self.hold(picks, cnp.NPY_INTP, count)
        self.state = state
        self.nearest = NearestPicks(state)
        self.k = k
        self.m = state.rows.m
        self.size = len(pool)
        self.pool = <Py_ssize_t*>self.hold(pool.copy(), cnp.NPY_INTP, self.size)
        self.unanswered = <Py_ssize_t*>self.allocate(k * sizeof(Py_ssize_t))
        self.gains = <double*>self.allocate(self.size * sizeof(double))
        self.slopes = <double*>self.allocate(self.m * sizeof(double))
        self.direction = <double*>self.allocate(self.m * sizeof(double))
        self.top.entries = <Entry*>self.allocate(k * sizeof(Entry))
        state.plan_residuals(20)
        with nogil:
            self.nearest.rebuild(chosen, count)
            for client in range(self.m):
                state.set_best(client, self.nearest.ranks[client].values[2])
                state.best[client] = self.nearest.ranks[client].values[0]
            self.reached = self.levels()

    def run(self, Py_ssize_t steps, double evaluations, progress):
        """The least bound within so many subgradient steps and about so many evaluations."""
        cdef double bound, least = INFINITY, length = 2
        cdef Py_ssize_t step, stalled = 0
        with nogil:
            for step in range(steps):
                self.state.job.poll()
                evaluations -= self.size
                bound = self.evaluate()
                stalled = 0 if bound < least else stalled + 1
                least = min(least, bound)
                if stalled == PATIENCE:
                    length *= SHRINK
                    stalled = 0
                if progress is not None:
                    with gil:
                        progress(step + 1)
                if evaluations < 0 or least <= self.reached * (1 + 1e-12):
                    break
                if not self.descend(length * (bound - self.reached), step == 0):
                    break
        return max(least, self.reached)

    cdef double levels(self) noexcept nogil:
        cdef Py_ssize_t client
        cdef double total = 0
        for client in range(self.m):
            total += weight(self.state, client) * (self.state.best[client]
                                                   - self.nearest.base[client])
        return self.state.scale * total

    cdef double evaluate(self) except -1 nogil:
        """L(u). Items that it proves to be in no set as good as the picks leave the pool."""
        cdef Py_ssize_t i, kept = 0
        cdef double bound = self.levels()
        self.state.gains(self.pool, self.size, self.gains)
        self.top.size = 0
        for i in range(self.size):
            if self.top.size < self.k:
                push(&self.top, Entry(-self.gains[i], self.pool[i]))
            elif -self.gains[i] < self.top.entries[0].key:
                replace(&self.top, 0, Entry(-self.gains[i], self.pool[i]))
        for i in range(self.k):
            bound -= self.top.entries[i].key
        cdef double needed = -self.top.entries[0].key - max(bound * (1 + 1e-9) - self.reached, 0.0)
        for i in range(self.size):
            self.pool[kept] = self.pool[i]
            kept += self.gains[i] >= needed
        self.size = kept
        return bound

    cdef bint descend(self, double fall, bint first) except -1 nogil:
        """Polyak's step with momentum. The slope in u_i is 1 less the top items that beat it."""
        cdef Py_ssize_t i, item, count = 0
        cdef Residual* residual
        cdef Segment segment
        cdef double norm = 0
        cdef double* u = self.state.best
        for i in range(self.m):
            self.slopes[i] = 1
        for i in range(self.k):
            item = self.top.entries[i].item
            residual = self.state.residual_of(item)
            if residual:
                segment = Segment(residual.values, residual.ids, 0, residual.count, True, 0, 0)
                visit_count(<void*>self, &segment)
            else:
                self.unanswered[count] = item
                count += 1
        self.state.rows.scan(self.unanswered, count, visit_count, <void*>self, True)
        for i in range(self.m):
            if self.slopes[i] > 0 and u[i] <= self.nearest.ranks[i].values[2]:
                self.slopes[i] = 0
            norm += weight(self.state, i) * self.slopes[i] * self.slopes[i]
        if norm == 0:
            return False
        if first:
            memcpy(self.direction, self.slopes, self.m * sizeof(double))
        fall /= self.state.scale * norm
        for i in range(self.m):
            self.direction[i] = MOMENTUM * self.direction[i] + (1 - MOMENTUM) * self.slopes[i]
            u[i] = max(u[i] - fall * self.direction[i], self.nearest.ranks[i].values[2])
        return True
