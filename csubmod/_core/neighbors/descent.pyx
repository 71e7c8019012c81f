"""A neighbour's neighbour is likely a neighbour (Dong, Charikar and Li 2011), and a neighbour's
representative a good representative. Both need the clients to be the candidates' own rows.

A task writes only to its own clients, and reads the others' from a copy.
"""

cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memmove, memset

from ..runtime.job cimport Job, Owner, kernels_for
from ..similarity.pairs cimport Pairs
from ..simd.kernels cimport cs_kernels, cs_points, parts, prefetch, round_up
from .keys cimport key_of, origin

cnp.import_array()

cdef enum:
    TOGETHER = 64   # clients in a task
    WIDEST = 32     # neighbours of a client that are followed
    TABLE = 4096    # places in the set of rows that a client has met; a power of two


cdef void hop_task(void* context, Py_ssize_t task, int thread) noexcept nogil:
    (<Hops>context).hop_together(task, thread)


cdef class Hops(Owner):
    """Client i is row rows[i], and row j is client places[j]. `near` has each client's first
    `width` neighbours, as rows or -1.
    """

    cdef Job job
    cdef const cs_kernels* kernels
    cdef Pairs pairs
    cdef cs_points points
    cdef Py_ssize_t count, width, row_bytes, thread_bytes
    cdef const Py_ssize_t* rows
    cdef const int32_t* places
    cdef const int32_t* near
    cdef char* scratch
    cdef Py_ssize_t first_client, end_client, first_candidate, end_candidate

    def __init__(self, Job job, Pairs pairs, rows, places, near):
        self.job = job
        self.pairs = pairs
        self.kernels = kernels_for(pairs.size)
        self.points = pairs.rows
        self.points.shift = NULL
        self.count, self.width = near.shape
        if self.width > WIDEST:
            raise TypeError("too many neighbours")
        self.rows = <Py_ssize_t*>self.hold(rows, cnp.NPY_INTP, self.count)
        self.places = <int32_t*>self.hold(places, cnp.NPY_INT32, pairs.rows.n)
        self.near = <int32_t*>self.hold(near.ravel(), cnp.NPY_INT32, near.size)
        self.row_bytes = round_up(self.points.d * pairs.size, 64)
        self.thread_bytes = self.row_bytes + TABLE * sizeof(uint64_t)
        self.scratch = <char*>self.allocate(job.threads * self.thread_bytes)

    def run(self, clients, candidates):
        """For the clients in one range of rows, and the candidates in another."""
        self.first_client, self.end_client = clients
        self.first_candidate, self.end_candidate = candidates
        memset(self.scratch, 0, self.job.threads * self.thread_bytes)
        with nogil:
            self.job.run(self.job.threads, hop_task, <void*>self, parts(self.count, TOGETHER))

    cdef void hop_together(self, Py_ssize_t task, int thread) noexcept nogil:
        cdef char* row = self.scratch + thread * self.thread_bytes
        cdef int32_t found[WIDEST * WIDEST + WIDEST]
        cdef Py_ssize_t client, i, line, count, ahead = 2
        cdef Py_ssize_t row_bytes = min(self.row_bytes, max(self.points.stride, 0))
        cdef Py_ssize_t lines = min(parts(row_bytes, 64) + 1, 32)
        for client in range(task * TOGETHER, min((task + 1) * TOGETHER, self.count)):
            if not self.first_client <= self.rows[client] < self.end_client:
                continue
            count = self.gather(client, found, <uint64_t*>(row + self.row_bytes), thread)
            if count:
                self.kernels.widen_row(&self.points, self.rows[client], row)
            for i in range(-ahead, count):
                if i + ahead < count:
                    for line in range(lines):
                        prefetch(self.points.data + found[i + ahead] * self.points.stride
                                 + 64 * line)
                if i >= 0:
                    self.offer(client, found[i], self.kernels.pair(
                        self.pairs.metric.product, row, &self.points, found[i]))

    cdef inline bint in_range(self, Py_ssize_t row) noexcept nogil:
        return self.first_candidate <= row < self.end_candidate

    # The rows that a client should be compared with, and what to do with each product.
    cdef Py_ssize_t gather(self, Py_ssize_t client, int32_t* found, uint64_t* met,
                           int thread) noexcept nogil:
        return 0

    cdef void offer(self, Py_ssize_t client, int32_t row, double product) noexcept nogil:
        pass


cdef inline bint meet(uint64_t* met, Py_ssize_t client, int32_t row) noexcept nogil:
    """Whether a client meets a row for the first time. Other clients' entries count as free."""
    cdef uint64_t entry = <uint64_t>(client + 1) << 32 | row
    cdef Py_ssize_t place = (row * 0x9E3779B97F4A7C15ULL >> 40) & (TABLE - 1)
    while met[place] >> 32 == entry >> 32:
        if met[place] == entry:
            return False
        place = (place + 1) & (TABLE - 1)
    met[place] = entry
    return True


cdef class Descent(Hops):
    """Improves the lists in place. Client i has seen all of the cells probed[i], and row j lies in
    cell cells[j], or in -1 if that is not to be relied on.
    """

    cdef const int64_t* starts
    cdef int32_t* ids
    cdef float* values
    cdef const int32_t* cells
    cdef const int32_t* probed
    cdef const char* candidates
    cdef Py_ssize_t probes, cell_count, reach
    cdef int32_t* seen_by  # for each thread and cell: the last client that has seen it, plus 1

    def __init__(self, Job job, Pairs pairs, rows, places, near, lists, cells, probed,
                 candidates, Py_ssize_t reach):
        Hops.__init__(self, job, pairs, rows, places, near)
        self.starts = <int64_t*>self.hold(lists.starts, cnp.NPY_INT64, self.count + 1)
        self.ids = <int32_t*>self.hold(lists.ids, cnp.NPY_INT32, self.starts[self.count])
        self.values = <float*>self.hold(lists.values, cnp.NPY_FLOAT32, self.starts[self.count])
        self.cells = <int32_t*>self.hold(cells, cnp.NPY_INT32, pairs.rows.n)
        self.probed = <int32_t*>self.hold(probed.ravel(), cnp.NPY_INT32, probed.size)
        self.probes = probed.shape[1]
        self.reach = reach
        self.candidates = <char*>self.hold(candidates, cnp.NPY_BOOL, pairs.rows.n)
        self.cell_count = round_up(max(cells.max(), probed.max()) + 2, 16)
        self.seen_by = <int32_t*>self.zeros(job.threads * self.cell_count * sizeof(int32_t))

    cdef Py_ssize_t gather(self, Py_ssize_t client, int32_t* found, uint64_t* met,
                           int thread) noexcept nogil:
        """The b-th neighbour of the a-th, while (a + 1) (b + 1) is within `reach`."""
        cdef int32_t* seen_by = self.seen_by + thread * self.cell_count + 1
        cdef const int32_t* mine = self.near + client * self.width
        cdef const int32_t* theirs
        cdef Py_ssize_t a, b, count = 0
        for a in range(self.probes):
            seen_by[self.probed[client * self.probes + a]] = <int32_t>client + 1
        for a in range(self.width):
            if mine[a] >= 0:
                meet(met, client, mine[a])
                prefetch(self.near + self.places[mine[a]] * self.width)
        for a in range(self.width):
            if mine[a] < 0 or mine[a] == self.rows[client]:
                continue
            theirs = self.near + self.places[mine[a]] * self.width
            for b in range(min(self.width, self.reach // (a + 1))):
                if (self.in_range(theirs[b]) and seen_by[self.cells[theirs[b]]] != client + 1
                        and meet(met, client, theirs[b])):
                    found[count] = theirs[b]
                    count += 1
        return count

    cdef void offer(self, Py_ssize_t client, int32_t row, double product) noexcept nogil:
        self.insert(client, row, <float>(product - origin(self.pairs)))

    cdef void insert(self, Py_ssize_t client, int32_t row, float value) noexcept nogil:
        cdef int32_t* ids = self.ids + self.starts[client]
        cdef float* values = self.values + self.starts[client]
        cdef Py_ssize_t i, place = 0, last = self.starts[client + 1] - self.starts[client] - 1
        cdef uint64_t key = key_of(value, row)
        if key <= key_of(values[last], ids[last]):
            return
        for i in range(last + 1):
            if ids[i] == row:
                return
        while key < key_of(values[place], ids[place]):
            place += 1
        memmove(ids + place + 1, ids + place, (last - place) * sizeof(int32_t))
        memmove(values + place + 1, values + place, (last - place) * sizeof(float))
        ids[place], values[place] = row, value

    def reverse(self):
        """Offer each client that is a candidate to its nearest: one product serves both."""
        cdef Py_ssize_t client, e, start, row
        with nogil:
            for client in range(self.count):
                if client + 1 < self.count:
                    for e in range(self.width // 2):
                        row = self.near[(client + 1) * self.width + e]
                        start = self.starts[self.places[max(row, 0)] + 1] - 1
                        prefetch(self.values + start)
                        prefetch(self.ids + start)
                start = self.starts[client]
                for e in range(start, start + self.width // 2):
                    if (self.candidates[self.rows[client]] and self.ids[e] >= 0
                            and self.ids[e] != self.rows[client]):
                        self.insert(self.places[self.ids[e]], <int32_t>self.rows[client],
                                    self.values[e])
                if client & 255 == 0:
                    self.job.poll()


cdef class Borrowing(Hops):
    """Offers each client the representatives of its neighbours, in `products` and `found`, which
    holds positions in `picks`. Only the `active` clients are.
    """

    cdef const Py_ssize_t* picks
    cdef const int32_t* positions  # of each row among the picks, or -1
    cdef const int32_t* before
    cdef const char* active
    cdef double* products
    cdef int32_t* found

    def __init__(self, Job job, Pairs pairs, rows, places, near, picks, positions, active,
                 products, found):
        Hops.__init__(self, job, pairs, rows, places, near)
        self.picks = <Py_ssize_t*>self.hold(picks, cnp.NPY_INTP, len(picks))
        self.positions = <int32_t*>self.hold(positions, cnp.NPY_INT32, pairs.rows.n)
        self.active = <char*>self.hold(active, cnp.NPY_BOOL, self.count)
        self.before = <int32_t*>self.hold(found.copy(), cnp.NPY_INT32, self.count)
        self.products = <double*>self.hold(products, cnp.NPY_FLOAT64, self.count)
        self.found = <int32_t*>self.hold(found, cnp.NPY_INT32, self.count)

    cdef Py_ssize_t gather(self, Py_ssize_t client, int32_t* found, uint64_t* met,
                           int thread) noexcept nogil:
        cdef Py_ssize_t a, position, count = 0
        cdef int32_t row
        if not self.active[client]:
            return 0
        if self.before[client] >= 0:
            meet(met, client, <int32_t>self.picks[self.before[client]])
        for a in range(-1, self.width):
            row = self.near[client * self.width + a] if a >= 0 else <int32_t>self.rows[client]
            if row < 0:
                break
            position = self.positions[row]
            if position < 0:
                position = self.before[self.places[row]]
            if (position >= 0 and self.in_range(self.picks[position])
                    and meet(met, client, <int32_t>self.picks[position])):
                found[count] = <int32_t>self.picks[position]
                count += 1
        return count

    cdef void offer(self, Py_ssize_t client, int32_t row, double product) noexcept nogil:
        if product > self.products[client] or (product == self.products[client]
                                               and self.positions[row] < self.found[client]):
            self.products[client], self.found[client] = product, self.positions[row]
