"""Swap search for the facility-location family, after FasterPAM (Schubert and Rousseeuw 2021).

Removing pick p costs the fall of its clients from their best to their second-best. So one look
at a candidate's row, at the clients where it beats the second-best, prices all k swaps.
"""

cimport numpy as cnp
from libc.stdint cimport int32_t
from libc.string cimport memset

from ..gains.facility cimport Facility, similarity, weight
from ..simd.kernels cimport CS_LANES, round_up
from .nearest_picks cimport NearestPicks, Ranks
from ..similarity.rows cimport Segment, column_of
from ..runtime.job cimport Owner
from .quotas cimport Quotas, count_in, has_room, hold_quotas

cnp.import_array()

cdef enum:
    BATCH = 192  # candidates priced against the same picks; fixed, so that threads change nothing
    STRETCH = 512
cdef double TOLERANCE = 1e-12  # of the sums in a price, below which a rise is rounding


cdef struct Offer:
    double rise
    Py_ssize_t position


cdef void visit_price(void* context, const Segment* segment) noexcept nogil:
    (<Swaps>context).price(segment)


cdef class Swaps(Owner):
    """`picks` and `outside` are changed in place. `budget` and `quotas` are what is left."""

    cdef Facility state  # its `best` is each client's second-best
    cdef NearestPicks nearest
    cdef Py_ssize_t k, size, stride
    cdef Py_ssize_t* picks
    cdef Py_ssize_t* outside
    cdef double* losses  # of removing each pick
    cdef double* sums    # for each workspace: what each pick's clients regain, then the plain gain
    cdef Py_ssize_t items[BATCH]
    cdef Offer offers[BATCH]
    cdef const double* costs
    cdef double budget
    cdef Quotas quotas
    cdef readonly Py_ssize_t evaluations

    def __init__(self, Facility state, picks, outside, costs, double budget, quotas):
        self.state = state
        state.residuals = None
        self.nearest = NearestPicks(state)
        self.k = len(picks)
        self.size = len(outside)
        self.picks = <Py_ssize_t*>self.hold(picks, cnp.NPY_INTP, self.k)
        self.outside = <Py_ssize_t*>self.hold(outside, cnp.NPY_INTP, self.size)
        self.costs = <double*>self.hold(costs, cnp.NPY_FLOAT64, state.n)
        self.budget = budget
        self.quotas = hold_quotas(self, quotas, state.n)
        self.stride = round_up(self.k + 1, 8)
        self.losses = <double*>self.allocate(self.k * sizeof(double))
        self.sums = <double*>self.allocate(state.rows.workspaces * self.stride * sizeof(double))

    def run(self, progress):
        """Go round the candidates until a whole round finds no swap."""
        cdef Py_ssize_t count, start = 0, quiet = 0
        with nogil:
            self.nearest.rebuild(self.picks, self.k)
            self.account()
            while quiet < self.size:
                count = min(<Py_ssize_t>BATCH, self.size - start)
                quiet = 0 if self.improve(start, count) else quiet + count
                start = (start + count) % self.size
                if progress is not None:
                    with gil:
                        progress(self.evaluations)

    cdef void account(self) noexcept nogil:
        cdef Py_ssize_t client
        cdef Ranks* ranks
        memset(self.losses, 0, self.k * sizeof(double))
        for client in range(self.state.rows.m):
            ranks = &self.nearest.ranks[client]
            if self.state.best[client] != ranks.values[1]:
                self.state.set_best(client, ranks.values[1])
            if ranks.picks[0] >= 0:
                self.losses[ranks.picks[0]] += weight(self.state, client) * (
                    ranks.values[0] - ranks.values[1])

    cdef bint improve(self, Py_ssize_t start, Py_ssize_t count) except -1 nogil:
        """Make the best swap of a batch, price its other promising items again, and so on."""
        cdef Py_ssize_t places[BATCH]
        cdef Py_ssize_t i, best, kept
        cdef bint swapped = False
        for i in range(count):
            places[i] = start + i
        while count:
            for i in range(count):
                self.items[i] = self.outside[places[i]]
            self.state.job.poll()
            self.state.rows.scan(self.items, count, visit_price, <void*>self, False)
            self.evaluations += count
            best = 0
            for i in range(count):
                if self.offers[i].rise > self.offers[best].rise:
                    best = i
            if self.offers[best].position < 0:
                break
            self.swap(places[best], self.offers[best].position)
            swapped = True
            kept = 0
            for i in range(count):
                if i != best and self.offers[i].position >= 0:
                    places[kept] = places[i]
                    kept += 1
            count = kept
        return swapped

    cdef int swap(self, Py_ssize_t place, Py_ssize_t position) except -1 nogil:
        cdef Py_ssize_t new = self.outside[place], old = self.picks[position]
        self.picks[position], self.outside[place] = new, old
        if self.costs:
            self.budget -= self.costs[new] - self.costs[old]
        count_in(&self.quotas, old, -1)
        count_in(&self.quotas, new, 1)
        self.nearest.replace(self.picks, self.k, position)
        self.account()
        return 0

    cdef inline bint allowed(self, Py_ssize_t new, Py_ssize_t old) noexcept nogil:
        return ((not self.costs or self.costs[new] - self.costs[old] <= self.budget)
                and has_room(&self.quotas, new, old))

    cdef void price(self, const Segment* segment) noexcept nogil:
        cdef double* sums = self.sums + segment.workspace * self.stride
        cdef int32_t found[STRETCH + CS_LANES]
        cdef int size = self.state.kernels.size
        cdef Py_ssize_t i, entry, client, count, done = 0
        cdef Ranks* ranks
        cdef double s, w, rise
        if segment.start == 0:
            memset(sums, 0, (self.k + 1) * sizeof(double))
        while done < segment.count:
            count = min(<Py_ssize_t>STRETCH, segment.count - done)
            if not segment.ids:
                count = self.state.kernels.find(
                    <const char*>segment.values + done * size, done, count, self.state.clients.sign,
                    <char*>self.state.threshold + (segment.start + done) * size, 1, found)
            for i in range(count):
                entry = done + i if segment.ids else found[i]
                client = column_of(segment, entry)
                s = similarity(self.state, segment.values, entry, client)
                if s > self.state.best[client]:
                    ranks = &self.nearest.ranks[client]
                    w = weight(self.state, client)
                    sums[self.k] += w * max(s - ranks.values[0], 0.0)
                    if ranks.picks[0] >= 0:
                        sums[ranks.picks[0]] += w * (min(s, ranks.values[0]) - ranks.values[1])
            done += STRETCH
        if not segment.last:
            return
        cdef Offer offer = Offer(0, -1)
        for i in range(self.k):
            rise = sums[self.k] + (sums[i] - self.losses[i])
            if (rise > offer.rise and rise > TOLERANCE * (sums[self.k] + self.losses[i])
                    and self.allowed(self.items[segment.position], self.picks[i])):
                offer = Offer(rise, i)
        self.offers[segment.position] = offer
