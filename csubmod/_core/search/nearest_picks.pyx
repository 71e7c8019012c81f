"""The best few picks of each client, for swaps and for the Lagrangian bound."""

from libc.string cimport memcpy

from ..gains.facility cimport similarity
from ..similarity.rows cimport Segment, column_of


cdef void visit_insert(void* context, const Segment* segment) noexcept nogil:
    insert(<NearestPicks>context, segment)


cdef inline void insert(NearestPicks nearest, const Segment* segment) noexcept nogil:
    cdef double* hidden = nearest.hidden
    cdef Py_ssize_t e, client, place
    cdef Ranks* ranks
    cdef double s
    for e in range(segment.count):
        client = column_of(segment, e)
        s = similarity(nearest.state, segment.values, e, client)
        if s <= hidden[client]:
            continue
        ranks = &nearest.ranks[client]
        place = DEPTH - 1
        hidden[client] = max(hidden[client], min(s, ranks.values[place]))
        if s <= ranks.values[place]:
            continue
        while place and s > ranks.values[place - 1]:
            ranks.values[place] = ranks.values[place - 1]
            ranks.picks[place] = ranks.picks[place - 1]
            place -= 1
        ranks.values[place] = s
        ranks.picks[place] = <int32_t>(nearest.offset + segment.position)


cdef class NearestPicks(Owner):
    def __init__(self, Facility state):
        cdef Py_ssize_t m = state.rows.m
        self.state = state
        self.ranks = <Ranks*>self.allocate(m * sizeof(Ranks))
        self.base = <double*>memcpy(self.allocate(m * sizeof(double)), state.best,
                                    m * sizeof(double))
        self.hidden = <double*>self.allocate(m * sizeof(double))

    cdef int rebuild(self, const Py_ssize_t* picks, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t client, place
        for client in range(self.state.rows.m):
            self.hidden[client] = self.base[client]
            for place in range(DEPTH):
                self.ranks[client].values[place] = self.base[client]
                self.ranks[client].picks[place] = -1
        self.offset = 0
        return self.state.rows.scan(picks, count, visit_insert, <void*>self, True)

    cdef int replace(self, const Py_ssize_t* picks, Py_ssize_t count,
                     Py_ssize_t position) except -1 nogil:
        cdef Py_ssize_t client, place, later
        cdef Ranks* ranks
        for client in range(self.state.rows.m):
            ranks = &self.ranks[client]
            for place in range(DEPTH):
                if ranks.picks[place] == position:
                    for later in range(place, DEPTH - 1):
                        ranks.values[later] = ranks.values[later + 1]
                        ranks.picks[later] = ranks.picks[later + 1]
                    ranks.values[DEPTH - 1] = self.base[client]
                    ranks.picks[DEPTH - 1] = -1
        self.offset = position
        self.state.rows.scan(picks + position, 1, visit_insert, <void*>self, True)
        for client in range(self.state.rows.m):
            if self.ranks[client].values[1] < self.hidden[client]:
                return self.rebuild(picks, count)
        return 0
