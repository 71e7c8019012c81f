"""The reduction that keeps each client's best members."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabsf
from libc.stdint cimport int16_t, int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy, memmove, memset

import numpy as np

from ..types import ENTRY, NeighborLists

from ..runtime.job cimport Job, give_way, kernels_for
from ..similarity.pairs cimport Pairs
from ..simd.kernels cimport CS_LANES, cs_kernels, parts, prefetch, round_up
from .cell_scan cimport CHUNK, CellScan
from .keys cimport Entry, key_of, label_of, origin, select_keys, sort_keys, value_of

cnp.import_array()


cdef extern from * nogil:
    """
    #define cs_try_lock(lock) !__atomic_exchange_n(lock, 1, __ATOMIC_ACQUIRE)
    #define cs_unlock(lock) __atomic_store_n(lock, 0, __ATOMIC_RELEASE)
    """
    bint cs_try_lock(int32_t* lock)
    void cs_unlock(int32_t* lock)


cdef enum:
    SORTED_TOGETHER = 256  # clients in a task
    SHORT = 64  # a list of up to so many is kept in order; a longer one collects, and is cut back
    LONGEST = 4096
LONGEST_MUTUAL = LONGEST  # a longer list takes only the products of its client's own visits


cdef struct Client:
    uint64_t last   # no smaller key can be in its list
    uint64_t* keys  # `room_for(depth)` of them; a long list has filled `count`
    int32_t lock, count, depth
    bint repeats    # a member may be among the keys twice


cdef inline Py_ssize_t room_for(Py_ssize_t depth) noexcept nogil:
    return round_up(depth if depth <= SHORT else depth + depth // 2, 8)


cdef inline float below(float value) noexcept nogil:
    return value - (fabsf(value) * <float>2.4e-7 + <float>1e-37)


cdef void sort_task(void* context, Py_ssize_t task, int _thread) noexcept nogil:
    (<Lists>context).sort(task)


cdef class Lists(CellScan):
    """Client i keeps its depths[i] best members, of those whose products reach least[i].

    While `mutual` is set, member j is also client j, and a product serves both of its rows.
    """

    cdef public bint mutual
    cdef readonly double origin  # the lists hold the products less this
    cdef Client* clients
    cdef float* thresholds  # only a larger product can matter; they rise, and are read unlocked
    cdef const cs_kernels* singles
    cdef object room
    cdef Py_ssize_t members_count

    def __init__(self, Job job, Pairs pairs, rows, depths, bint rounded=False, least=None):
        CellScan.__init__(self, job, pairs, rows)
        cdef Py_ssize_t i, used = 0
        cdef const int32_t* depth = <int32_t*>self.hold(depths, cnp.NPY_INT32, self.count)
        cdef const double* lowest = <double*>self.hold(least, cnp.NPY_FLOAT64, self.count)
        self.rounded, self.singles, self.origin = rounded, kernels_for(4), origin(pairs)
        self.clients = <Client*>self.allocate(self.count * sizeof(Client))
        self.thresholds = <float*>self.allocate((self.count + 32) * sizeof(float))
        self.room = np.zeros(sum_of_rooms(depth, self.count) + 8, ENTRY)
        used = -<Py_ssize_t>cnp.PyArray_DATA(self.room) // 8 & 7  # each list starts a cache line
        for i in range(self.count):
            self.clients[i] = Client(0, <uint64_t*>cnp.PyArray_DATA(self.room) + used, 0, 0,
                                     depth[i], False)
            self.thresholds[i] = below(lowest[i] - self.origin) if lowest else -INFINITY
            used += room_for(depth[i])

    def scan(self, cells, visits=None, progress=None, window=None):
        self.members_count = len(cells.members)
        if self.room is None or self.mutual and self.members_count > self.count:
            raise TypeError("expected open lists, and for a mutual scan one for each member")
        CellScan.scan(self, cells, visits, progress, window)

    cdef void expect(self, Py_ssize_t client) noexcept nogil:
        prefetch(self.clients + client)
        prefetch(self.thresholds + client)

    cdef void prepare(self, Py_ssize_t client) noexcept nogil:
        cdef Client* state = self.clients + client
        prefetch(state.keys + state.count)
        prefetch(state.keys + state.count + 8)

    cdef void reduce(self, Py_ssize_t client, void* tile, Py_ssize_t first, Py_ssize_t count,
                     Py_ssize_t task) noexcept nogil:
        cdef int32_t places[CHUNK + CS_LANES]
        cdef float narrowed[CHUNK]
        cdef const float* products = <float*>tile
        cdef Client* state = self.clients + client
        cdef uint64_t fresh[CHUNK]
        cdef uint64_t last = state.last
        cdef Py_ssize_t i, found
        cdef double shift = self.origin
        cdef float least = self.thresholds[client]
        if self.kernels.size == 8 and not self.rounded:
            for i in range(count):
                narrowed[i] = <float>((<double*>tile)[i] - shift)
            products = narrowed

        cdef bint can_cut = state.depth <= SHORT <= count
        if least == -INFINITY and can_cut:
            least = below(self.singles.cut_off(products, count, state.depth))
        elif last and not self.aliases and label_of(last) < self.first_label + first:
            least = max(least, value_of(last))  # no tie can win, as in a row of zeros
        if self.mutual and client < self.members_count:
            found = self.singles.find_either(products, count, least, self.thresholds + first,
                                             places)
            found = self.share(client, products, first, places, found, least)
        else:
            found = self.singles.find(products, 0, count, 1, &least, 0, places)
            if found > 2 * state.depth + 4 and can_cut:  # they are far better than all before
                least = max(least, below(self.singles.cut_off(products, count, state.depth)))
                found = self.singles.find(products, 0, count, 1, &least, 0, places)
        if found:
            for i in range(found):
                fresh[i] = key_of(products[places[i]],
                                  self.aliases[first + places[i]] if self.aliases
                                  else <int32_t>(self.first_label + first + places[i]))
            self.offer(client, fresh, found)

    cdef void take(self, Py_ssize_t client, const uint64_t* keys, Py_ssize_t count) noexcept nogil:
        self.offer(client, keys, count)

    cdef inline Py_ssize_t share(self, Py_ssize_t client, const float* products, Py_ssize_t first,
                                 int32_t* places, Py_ssize_t found, float least) noexcept nogil:
        """Offer the client to the members that want it, and leave the places that it wants."""
        cdef int32_t theirs[CHUNK]
        cdef Py_ssize_t i, mine = 0, wanted = 0
        cdef int32_t place, label = <int32_t>client
        cdef uint64_t key
        for i in range(found):
            place = places[mine] = theirs[wanted] = places[i]
            mine += products[place] > least
            wanted += products[place] > self.thresholds[first + place]
        for i in range(wanted):
            if self.clients[first + theirs[i]].depth <= LONGEST:
                key = key_of(products[theirs[i]], label)
                self.offer(first + theirs[i], &key, 1)
        return mine

    cdef inline void offer(self, Py_ssize_t client, const uint64_t* fresh,
                           Py_ssize_t count) noexcept nogil:
        cdef Client* state = self.clients + client
        cdef Py_ssize_t i
        cdef bint repeats = self.mutual or self.aliases != NULL  # a member may be met twice
        lock(state)
        if state.depth <= SHORT:
            self.singles.insert_keys(state.keys, state.depth, fresh, count, repeats)
            self.raise_last(client)
        else:
            state.repeats = repeats and state.depth <= LONGEST
            for i in range(count):
                state.keys[state.count] = fresh[i]
                state.count += fresh[i] > state.last  # as all are but ties, and those behind a cut
                if state.count == room_for(state.depth):
                    self.cut(client)
            prefetch(state.keys + state.count + 8)  # or the next lock would wait for a store there
            if state.last == 0 and state.count >= state.depth:  # a first threshold is worth much
                self.cut(client)
        cs_unlock(&state.lock)

    cdef void cut(self, Py_ssize_t client) noexcept nogil:
        """Cut a long list back to its depth."""
        cdef Client* state = self.clients + client
        if state.repeats:
            state.count = distinct(state.keys, state.count)
        if state.count >= state.depth:
            select_keys(state.keys, state.count, state.depth)
            state.count = state.depth
            self.raise_last(client)

    cdef inline void raise_last(self, Py_ssize_t client) noexcept nogil:
        cdef Client* state = self.clients + client
        state.last = state.keys[state.depth - 1]
        if state.last:
            self.thresholds[client] = max(self.thresholds[client], below(value_of(state.last)))

    cdef Py_ssize_t settle(self, Py_ssize_t client) noexcept nogil:
        """Put a list in order, and count its entries."""
        cdef Client* state = self.clients + client
        cdef Py_ssize_t count = state.depth
        if state.depth > SHORT:
            self.cut(client)
            sort_keys(state.keys, state.count)
            return state.count
        while count and not state.keys[count - 1]:
            count -= 1
        return count

    def labels(self, Py_ssize_t client, Py_ssize_t most):
        """Those of the best in a client's list so far."""
        if self.room is None or not 0 <= client < self.count or most < 1:
            raise TypeError("expected a client of open lists")
        cdef Py_ssize_t i, count = self.settle(client)
        cdef uint64_t* keys = self.clients[client].keys
        labels = np.empty(min(most, count), np.intp)
        for i in range(min(most, count)):
            (<Py_ssize_t*>cnp.PyArray_DATA(labels))[i] = label_of(keys[i])
        return labels

    def unfilled(self):
        """The clients whose lists still have room."""
        if self.room is None:
            raise TypeError("expected open lists")
        cdef Py_ssize_t i
        found = []
        for i in range(self.count):
            if self.clients[i].last == 0:
                self.cut(i)
            if self.clients[i].last == 0:
                found.append(i)
        return np.array(found, np.intp)

    def finish(self):
        """The lists, in the memory in which they were collected."""
        starts = np.zeros(self.count + 1, np.int64)
        cdef int64_t* start = <int64_t*>cnp.PyArray_DATA(starts)
        entries, self.room = self.room, None
        cdef Entry* out = <Entry*>cnp.PyArray_DATA(entries)
        cdef Py_ssize_t i
        with nogil:
            self.job.run(self.job.width(self.count * 1e-6), sort_task, <void*>self,
                         parts(self.count, SORTED_TOGETHER))
            for i in range(self.count):
                memmove(out + start[i], self.clients[i].keys, self.clients[i].depth * sizeof(Entry))
                start[i + 1] = start[i] + self.clients[i].depth
                if i % 4096 == 0:
                    self.job.poll()
        entries.resize(start[self.count], refcheck=False)
        return NeighborLists(starts, entries)

    cdef void sort(self, Py_ssize_t task) noexcept nogil:
        cdef Py_ssize_t client, i, count
        cdef Client* state
        cdef Entry entry
        for client in range(task * SORTED_TOGETHER, min((task + 1) * SORTED_TOGETHER, self.count)):
            state = self.clients + client
            count = self.settle(client)
            for i in range(state.depth):
                entry = Entry(-1, -INFINITY)
                if i < count:
                    entry = Entry(label_of(state.keys[i]), value_of(state.keys[i]))
                memcpy(state.keys + i, &entry, sizeof(Entry))


cdef Py_ssize_t sum_of_rooms(const int32_t* depths, Py_ssize_t count) except -1:
    cdef Py_ssize_t i, total = 0
    for i in range(count):
        if depths[i] < 1:
            raise TypeError("a list needs a depth of at least 1")
        total += room_for(depths[i])
    return total


cdef inline void lock(Client* state) noexcept nogil:
    cdef Py_ssize_t tries = 0
    while not cs_try_lock(&state.lock):
        tries += 1
        if tries > 64:
            give_way()


cdef int32_t distinct(uint64_t* keys, Py_ssize_t count) noexcept nogil:
    """Keep each label's largest key, whichever came first, and count them."""
    cdef int16_t slots[8 * LONGEST]
    cdef uint32_t slot, bits = 7
    cdef int32_t kept = 0
    cdef Py_ssize_t i
    cdef uint64_t key
    while (1 << bits) < 4 * count:
        bits += 1
    memset(slots, -1, sizeof(int16_t) << bits)
    for i in range(count):
        key = keys[i]
        slot = <uint32_t>(<uint32_t>key * 0x9E3779B1U) >> (32 - bits)
        while slots[slot] >= 0 and <uint32_t>keys[slots[slot]] != <uint32_t>key:
            slot = (slot + 1) & ((1U << bits) - 1)
        if slots[slot] >= 0:
            keys[slots[slot]] = max(keys[slots[slot]], key)
        else:
            slots[slot], keys[kept] = <int16_t>kept, key
            kept += 1
    return kept
