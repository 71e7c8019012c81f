"""The gain state of `select`'s surrogate: facility location on layered neighbour lists.

It keeps every gain up to date. A pick that a client prefers cuts that client's list short, and
takes from the gain of each row in it. So a whole run reads each list about twice.
"""

cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from ..neighbors.keys cimport Entry, hold_entries
from ..runtime.job cimport Job
from ..simd.kernels cimport prefetch
from .state cimport State

cnp.import_array()

# Once so little is left to gain, as after an outlier is served, what rounding left in the sums
# could matter, and they are added up afresh.
cdef double COLLAPSE = 2.0**-24


cdef struct Client:
    const Entry* entries
    int32_t length  # the entries that are above `best`
    float best


cdef class Layered(State):
    """Item j is the candidate labels[j] of `layers`, or gains nothing if that is -1.

    After t picks a gain is its sum times scales[t], or times the last of them. They must not rise.
    """

    cdef Client* clients
    cdef const int32_t* labels
    cdef const int64_t* starts
    cdef const int32_t* listers
    cdef double* sums
    cdef const double* scale
    cdef Py_ssize_t count, candidates, later, picked
    cdef double left, summed  # the most that can be gained: now, and at the last `add_up`

    def __init__(self, Job job, layers, labels, scales):
        State.__init__(self, job, len(labels), 2)
        cdef Py_ssize_t i, m = len(layers.lengths), n = len(layers.starts) - 1
        cdef const Entry* entries = hold_entries(self, layers.lists)
        cdef const int64_t* starts = <int64_t*>self.hold(layers.lists.starts, cnp.NPY_INT64, m + 1)
        cdef const int32_t* lengths = <int32_t*>self.hold(layers.lengths, cnp.NPY_INT32, m)
        self.period = 2
        self.count, self.candidates, self.later = m, n, len(scales) - 1
        self.scale = <double*>self.hold(scales, cnp.NPY_FLOAT64, len(scales))
        self.labels = <int32_t*>self.hold(labels, cnp.NPY_INT32, self.n)
        self.starts = <int64_t*>self.hold(layers.starts, cnp.NPY_INT64, n + 1)
        self.listers = <int32_t*>self.hold(layers.clients, cnp.NPY_INT32, self.starts[n])
        self.sums = <double*>self.allocate(n * sizeof(double))
        self.clients = <Client*>self.allocate(m * sizeof(Client))
        with nogil:
            for i in range(m):
                self.clients[i] = Client(entries + starts[i], lengths[i], 0)
            self.add_up()

    cdef int add_up(self) except -1 nogil:
        cdef Py_ssize_t i, e
        cdef Client client
        memset(self.sums, 0, self.candidates * sizeof(double))
        self.left = 0
        for i in range(self.count):
            client = self.clients[i]
            if client.length:
                self.left += <double>client.entries[0].value - client.best
            for e in range(client.length):
                self.sums[client.entries[e].label] += <double>client.entries[e].value - client.best
            if i % 4096 == 0:
                self.job.poll()
        self.summed = self.left
        return 0

    cdef int gains(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(count):
            out[i] = 0 if self.labels[items[i]] < 0 else self.sums[self.labels[items[i]]]
        for i in range(count):
            out[i] = self.scale[0] * max(out[i], 0.0)
        return 0

    cdef int add(self, Py_ssize_t item) except -1 nogil:
        cdef int32_t label = self.labels[item]
        if label < 0:
            return 0
        if self.later:
            self.scale, self.later = self.scale + 1, self.later - 1
        self.picked += 1
        if self.picked >= 8 * self.period:
            self.period *= 2
        cdef Py_ssize_t i, end = self.starts[label + 1]
        for i in range(self.starts[label] - 12, end):
            if i + 12 < end:
                prefetch(self.clients + self.listers[i + 12])
            if self.starts[label] <= i + 4 < end:
                prefetch(self.clients[self.listers[i + 4]].entries)
                prefetch(self.clients[self.listers[i + 4]].entries + 8)
            if i >= self.starts[label]:
                self.left -= serve(self.clients + self.listers[i], label, self.sums)
        if self.summed > 0 and self.left < COLLAPSE * self.summed:
            self.add_up()
            self.epoch += 1
        return 0


cdef inline double serve(Client* client, int32_t label, double* sums) noexcept nogil:
    """Returns by how much its best similarity rose."""
    cdef const Entry* entries = client.entries
    cdef Py_ssize_t e, rank = 0
    while rank < client.length and entries[rank].label != label:
        rank += 1
    if rank == client.length:
        return 0
    cdef double before = client.best, rise = entries[rank].value - before
    for e in range(rank):
        sums[entries[e].label] -= rise
    for e in range(rank, client.length):
        sums[entries[e].label] -= entries[e].value - before
    client.length, client.best = <int32_t>rank, entries[rank].value
    return rise
