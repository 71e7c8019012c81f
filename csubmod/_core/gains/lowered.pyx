"""Facility location that can lower every candidate's bound after a pick.

What a candidate loses is its gain among the clients that the pick changed, between their old and
new best. The t-th pick changes about 1/t of the clients, so that is cheaper than lazy evaluation
wherever gains are so alike that a step would refresh more than 1/t of the candidates.
"""

cimport numpy as cnp
from libc.math cimport log

import numpy as np

from ..runtime import timings

from ..runtime.job cimport Job
from .facility cimport Facility
from .state cimport State

cnp.import_array()

cdef double LOWERING_FACTOR = timings.LOWERING_FACTOR
cdef double LOWERING_ROW_SECONDS = timings.LOWERING_ROW_SECONDS
cdef double LISTING_PASSES = 2.5  # what it costs to go on with lists instead
cdef double SLACK = 1e-9  # of a bound, for the rounding of the sums


cdef class Lowered(Facility):
    """`open_among(clients, old, new)` yields objectives that add up to that on these clients,
    with that floor and cap. Lowering starts once it is `advantage` times as fast.
    """

    cdef object open_among
    cdef double advantage
    cdef double* before    # each client's best at the last call
    cdef double* shadows   # the bounds that lazy evaluation would have
    cdef Py_ssize_t picked
    cdef readonly Py_ssize_t lowerings
    cdef bint active
    cdef double lazy_seconds, changes  # of a step, averaged over the later half of the run

    def __init__(self, open_among, double advantage, Job job, *arguments):
        Facility.__init__(self, job, *arguments)
        self.open_among, self.advantage = open_among, advantage
        self.before = <double*>self.allocate(self.rows.m * sizeof(double))
        self.shadows = <double*>self.allocate(self.n * sizeof(double))
        self.remember()

    cdef void remember(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.rows.m if self.before else 0):
            self.before[i] = self.best[i]

    cdef int add_all(self, const Py_ssize_t* items, Py_ssize_t count,
                     double* out) except -1 nogil:
        Facility.add_all(self, items, count, out)
        if out:  # given rows, which come before any bound
            self.picked += count
            self.remember()
        return 0

    cdef double step_seconds(self, double changes) noexcept nogil:
        """For each candidate."""
        return LOWERING_ROW_SECONDS + LOWERING_FACTOR * self.rows.cost * (changes + 8) / self.rows.m

    cdef bint pays(self, Py_ssize_t count) noexcept nogil:
        cdef double seconds = self.step_seconds(self.changes), left = self.job.picks - self.picked
        if self.residuals is not None and 3 * self.changes < self.residuals.longest:
            left = max(left, 1)
            if not self.active or LISTING_PASSES * self.rows.cost < left * self.step_seconds(
                    self.changes * self.picked * log(1 + left / self.picked) / left):
                return False
        return self.lazy_seconds > count * seconds * self.advantage * (0.8 if self.active else 1)

    cdef int lower(self, const Py_ssize_t* items, Py_ssize_t count, double* bounds,
                   double gain) except -1 nogil:
        cdef Py_ssize_t i, changed = 0
        cdef double seconds = 0 if self.active else self.seconds
        self.seconds = 0
        self.picked += 1
        if self.before == NULL:
            return False
        for i in range(self.rows.m):
            changed += self.best[i] != self.before[i]
        for i in range(count):
            if not self.active:
                self.shadows[items[i]] = bounds[items[i]]
            elif self.shadows[items[i]] > gain:
                self.shadows[items[i]] = bounds[items[i]]
                seconds += self.rows.cost
        # The first step evaluates everything either way, and the second is paid by the first pick.
        cdef double share = min(1.0, 3.0 / self.picked)
        self.lazy_seconds += share * (seconds - self.lazy_seconds)
        self.changes += share * (changed - self.changes)
        self.active = self.picked >= 3 and self.pays(count)
        if self.active and changed:
            with gil:
                self.subtract(items, count, bounds, changed)
        self.remember()
        if not self.active and self.picked > 8 and (
                self.advantage * self.step_seconds(0) * count > self.lazy_seconds):
            self.before = NULL  # it will not pay again, and looking costs too
        return self.active

    cdef int subtract(self, const Py_ssize_t* items, Py_ssize_t count, double* bounds,
                      Py_ssize_t changed) except -1:
        cdef Py_ssize_t i, e = 0
        clients, old, new = np.empty(changed, np.intp), np.empty(changed), np.empty(changed)
        for i in range(self.rows.m):
            if self.best[i] != self.before[i]:
                (<Py_ssize_t*>cnp.PyArray_DATA(clients))[e] = i
                (<double*>cnp.PyArray_DATA(old))[e] = self.before[i] * self.rows.scale
                (<double*>cnp.PyArray_DATA(new))[e] = self.best[i] * self.rows.scale
                e += 1
        falls = np.empty(count)
        cdef double* out = <double*>cnp.PyArray_DATA(falls)
        cdef State among
        for among in self.open_among(clients, old, new):
            with nogil:
                among.gains(items, count, out)
                for i in range(count):
                    bounds[items[i]] -= max(out[i] - SLACK * bounds[items[i]], 0.0)
        self.lowerings += 1
        return 0
