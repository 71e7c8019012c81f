"""The source of tiles for sparse rows. postings.pxd has the design."""

cimport numpy as cnp
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport uint32_t
from libc.string cimport memset

import numpy as np

from ..runtime import timings

from ..neighbors.cell_scan cimport CHUNK, Task
from ..neighbors.keys cimport key_of, label_of, origin, select_keys, sort_keys, value_of
from ..runtime.job cimport kernels_for
from ..similarity.rows cimport Csr
from ..simd.kernels cimport CS_LANES, cs_kernels, prefetch
from .pairs cimport dot, fetch, spread, value

cnp.import_array()

# The skipped terms may add up to this share of a threshold. With more, fewer entries are read, but
# the sums rule out fewer members.
cdef double SKIPPED = 0.8
cdef double READ_PER_RANK = 8  # entries that a long list reads, at least, for each of its own
# The rows of a shortlist may have this many entries for each that was read. From 0.1 to 0.6 the
# time for one recall was about the same, on words, character trigrams and counts.
cdef double RESCORED = 0.25
# Whole postings give true products without a shortlist, so they are read up to so many widths.
cdef double LEEWAY = 3
cdef double TASK_ENTRIES = 2e6  # some milliseconds
cdef Py_ssize_t REPORTS = 32  # of progress, in one scan

cdef enum:
    AHEAD = 8    # entries that are read together: a load may wait for earlier stores' addresses
    TAKEN = 128  # sums that are held against a shortlist together


cdef class Postings(Owner):
    """A scan with a finite width needs `is_sorted`: each posting's largest values come first."""

    def __init__(self, Job job, SparsePairs pairs, members, bint is_sorted=False):
        cdef Py_ssize_t thread, d = pairs.columns.d, n = len(members)
        self.job, self.pairs, self.n = job, pairs, n
        self.members = <Py_ssize_t*>self.hold(members, cnp.NPY_INTP, n)
        fill(self, is_sorted)
        self.entries = max(self.starts[d] / <double>max(n, 1), 1)
        self.rooms = <Room*>self.allocate(job.threads * sizeof(Room))
        cdef Py_ssize_t keys = max(n, pairs.longest) + 1, size = n + d + keys + pairs.longest + 8
        cdef double* room
        for thread in range(job.threads):  # NumPy's zeros cost nothing until a thread uses them
            room = <double*>self.hold(np.zeros(size), cnp.NPY_FLOAT64, size)
            self.rooms[thread].sums, self.rooms[thread].dense = room, room + n
            self.rooms[thread].keys = <uint64_t*>room + n + d
            self.rooms[thread].counts = <int64_t*>room + n + d + keys

    def reads(self, rows, depths=None, least=None, double width=INFINITY):
        """How many entries each of these clients would read in such a `scan`."""
        counts = np.empty(len(rows))
        for i, row in enumerate(rows):
            counts[i] = self.plan(self.rooms, row, -INFINITY if least is None else least[i],
                                  width if depths is None else width_for(depths[i], width))
        return counts

    def scan(self, CellScan reduction, depths=None, least=None, double width=INFINITY,
             progress=None):
        """Without `depths`, the reduction gets all the products of each client, in order. With them
        it must be `Lists`, and client i gets members among which its depths[i] best should be, of
        those that reach least[i]. With an infinite width they are.
        """
        cdef Owner owner = Owner()
        cdef Py_ssize_t i, step, m = reduction.count
        if m == 0 or self.n == 0:
            return
        self.depths = <int32_t*>owner.hold(depths, cnp.NPY_INT32, m)
        self.least = <double*>owner.hold(least, cnp.NPY_FLOAT64, m)
        self.width = width

        # The tasks must not depend on the threads, since a reduction may keep a sum for each.
        few = slice(0, m, 1 + m // 64)
        work = 100 + self.reads([reduction.rows[i] for i in range(m)[few]], None,
                                None if least is None else least[few], width).mean()
        work += self.n / 8 if depths is None else self.entries * depths.mean()
        begins = np.arange(0, m, int(min(max(TASK_ENTRIES / work, 1), 2048)))
        tasks = np.zeros((len(begins), 5), np.intp)
        tasks[:, 2], tasks[:, 3], tasks[:, 4] = self.n, begins, np.append(begins[1:], m)
        reduction.tasks = <Task*>owner.hold(tasks.ravel(), cnp.NPY_INTP, tasks.size)
        reduction.task_count, reduction.first_task = len(tasks), 0
        reduction.begin()
        cdef int threads = self.job.width(m * work * timings.SPARSE_ENTRY_SECONDS)
        self.reduction = reduction
        try:
            while step := reduction.task_count - reduction.first_task:
                if progress:
                    step = min(step, reduction.task_count // REPORTS + 8 * threads)
                with nogil:
                    self.job.run(threads, visit_task, <void*>self, step)
                reduction.first_task += step
                if progress:
                    progress(reduction.first_task / <double>reduction.task_count)
        finally:
            self.reduction = None

    cdef int64_t plan(self, Room* room, Py_ssize_t row, double least, double width) noexcept nogil:
        cdef const Csr* rows = &self.pairs.left
        cdef Py_ssize_t e, i, count = rows.starts[row + 1] - rows.starts[row]
        cdef const int32_t* terms = rows.ids + rows.starts[row]
        cdef const double* weights = <const double*>rows.values + rows.starts[row]
        cdef int64_t* counts = room.counts
        cdef int64_t whole, total = 0
        cdef double share, left, squares = 0, most = 0, rate = 0
        for e in range(count):
            counts[e] = self.starts[terms[e] + 1] - self.starts[terms[e]]
            room.keys[e] = <uint64_t>counts[e] << 32 | e
            total += counts[e]
        whole = total
        if least > 0:
            sort_keys(room.keys, count)
            for i in range(count):
                e = <uint32_t>room.keys[i]
                if sqrt(squares + weights[e] * weights[e]) * self.reach < SKIPPED * least:
                    squares += weights[e] * weights[e]
                    most += abs(weights[e]) * self.peaks[terms[e]]
                    total -= counts[e]
                    counts[e] = 0
        if total <= LEEWAY * width:
            # With room for rounding. A skipped term leaves some slack, even if that underflows.
            most = min(most, sqrt(squares) * self.reach) * (1 + 1e-9)
            room.slack = max(most, DBL_MIN * (total < whole))
            return total
        room.slack = INFINITY

        # Terms share the width by their squared weights. What a short posting leaves of its share
        # goes to the others, which a few rounds settle well enough.
        for _ in range(3):
            left, squares = width, 0
            for e in range(count):
                share = weights[e] * weights[e]
                left -= counts[e] * (counts[e] <= rate * share)
                squares += share * (counts[e] > rate * share)
            rate = left / squares
        total = 0
        for e in range(count):
            share = 1 + rate * weights[e] * weights[e]
            if 0 < share < counts[e]:
                counts[e] = <int64_t>share
            total += counts[e]
        return total

    cdef void add_up(self, Room* room, Py_ssize_t row) noexcept nogil:
        cdef const Csr* rows = &self.pairs.left
        cdef int64_t e, first, count
        for e in range(rows.starts[row], rows.starts[row + 1]):
            count = room.counts[e - rows.starts[row]]
            first = first_read(self, rows.ids[e], value(rows, e), count)
            scatter(room.sums, self.labels + first, self.values + first, count, value(rows, e))

    cdef Py_ssize_t shortlist(self, Room* room, Py_ssize_t row, Py_ssize_t depth, double least,
                              double width) noexcept nogil:
        cdef const Csr* rows = &self.pairs.left
        cdef int64_t e, first, count, total = self.plan(room, row, least, width)
        cdef Shortlist best = Shortlist(room.keys, 0, depth, max(least - room.slack, 0.0),
                                        origin(self.pairs), kernels_for(8))
        if room.slack == INFINITY:
            best.wanted += depth // 4 + <Py_ssize_t>(RESCORED * total / self.entries)
        elif room.slack > 0:  # then the sums only rule members out, and do not rank the others
            best.wanted = self.n
        self.add_up(room, row)
        if total > self.n // 4:
            collect(&best, room.sums, NULL, self.n)
            memset(room.sums, 0, self.n * sizeof(double))
        else:
            for e in range(rows.starts[row], rows.starts[row + 1]):
                count = room.counts[e - rows.starts[row]]
                first = first_read(self, rows.ids[e], value(rows, e), count)
                collect(&best, room.sums, self.labels + first, count)
        if best.count > best.wanted:
            select_keys(best.keys, best.count, best.wanted)
        return min(best.count, best.wanted)


cdef inline void scatter(double* sums, const int32_t* labels, const double* values,
                         Py_ssize_t count, double weight) noexcept nogil:
    cdef int32_t ahead[AHEAD]
    cdef double raised[AHEAD]
    cdef Py_ssize_t j, i = 0
    while i + AHEAD <= count:
        for j in range(AHEAD):
            ahead[j] = labels[i + j]
            raised[j] = sums[ahead[j]] + weight * values[i + j]
        for j in range(AHEAD):
            sums[ahead[j]] = raised[j]
        i += AHEAD
    for i in range(i, count):
        sums[labels[i]] += weight * values[i]


cdef inline void take(double* sums, const int32_t* labels, Py_ssize_t count,
                      double* taken) noexcept nogil:
    """It clears the sums, so a member that is in several postings is taken only once."""
    cdef int32_t ahead[AHEAD]
    cdef Py_ssize_t j, i = 0
    while i + AHEAD <= count:
        for j in range(AHEAD):
            ahead[j] = labels[i + j]
            taken[i + j] = sums[ahead[j]]
        for j in range(AHEAD):
            sums[ahead[j]] = 0
        i += AHEAD
    for i in range(i, count):
        taken[i], sums[labels[i]] = sums[labels[i]], 0


cdef struct Shortlist:  # collects sums above `floor`, and is cut back to the `wanted` largest
    uint64_t* keys
    Py_ssize_t count, wanted
    double floor, origin
    const cs_kernels* kernels


cdef void collect(Shortlist* best, double* sums, const int32_t* labels,
                  Py_ssize_t count) noexcept nogil:
    """The members with these labels, or without any the first `count`."""
    cdef double taken[TAKEN]
    cdef int32_t places[TAKEN + CS_LANES]
    cdef const double* tile = taken
    cdef Py_ssize_t i, size, found, first = 0
    cdef uint64_t* keys
    cdef double last
    while first < count:
        size, keys = min(<Py_ssize_t>TAKEN, count - first), best.keys + best.count
        if labels:
            take(sums, labels + first, size, taken)
        else:
            tile = sums + first
        found = best.kernels.find(tile, 0, size, 1, &best.floor, 0, places)
        for i in range(found):
            keys[i] = key_of(<float>(tile[places[i]] - best.origin),
                             labels[first + places[i]] if labels else <int32_t>first + places[i])
        best.count += found
        if best.count >= 2 * best.wanted:
            select_keys(best.keys, best.count, best.wanted)
            # A sum that rounds to the last key's may still win by its label.
            best.count, last = best.wanted, value_of(best.keys[best.wanted - 1])
            last += best.origin - 2.4e-7 * abs(last)
            best.floor = max(best.floor, last * (1 - 1e-15))
        first += size


cdef inline double width_for(Py_ssize_t depth, double width) noexcept nogil:
    return max(width, READ_PER_RANK * depth)


cdef void visit_task(void* context, Py_ssize_t task, int thread) noexcept nogil:
    cdef Py_ssize_t client
    task += (<Postings>context).reduction.first_task
    cdef Task mine = (<Postings>context).reduction.tasks[task]
    for client in range(mine.begin, mine.end):
        expect(<Postings>context, client, mine.end - 1)
        if (<Postings>context).depths:
            show_best(<Postings>context, (<Postings>context).rooms + thread, client)
        else:
            show_all(<Postings>context, (<Postings>context).rooms + thread, client, task)


cdef inline void expect(Postings self, Py_ssize_t client, Py_ssize_t last) noexcept nogil:
    """Fetch the postings of the next client, and where those of the one after it start."""
    cdef const Csr* rows = &self.pairs.left
    cdef Py_ssize_t row = self.reduction.rows[min(client + 2, last)]
    cdef int64_t e
    fetch(rows, self.reduction.rows[min(client + 4, last)])
    for e in range(rows.starts[row], rows.starts[row + 1]):
        prefetch(self.starts + rows.ids[e])
    row = self.reduction.rows[min(client + 1, last)]
    for e in range(rows.starts[row], rows.starts[row + 1]):
        prefetch(self.labels + self.starts[rows.ids[e]])
        prefetch(self.values + self.starts[rows.ids[e]])
    self.reduction.prepare(client)


cdef void show_all(Postings self, Room* room, Py_ssize_t client, Py_ssize_t task) noexcept nogil:
    cdef Py_ssize_t first = 0, row = self.reduction.rows[client]
    self.plan(room, row, -INFINITY, INFINITY)
    self.add_up(room, row)
    while first < self.n:
        self.reduction.reduce(client, room.sums + first, first,
                              min(<Py_ssize_t>CHUNK, self.n - first), task)
        first += CHUNK
    memset(room.sums, 0, self.n * sizeof(double))


cdef void show_best(Postings self, Room* room, Py_ssize_t client) noexcept nogil:
    cdef const Csr* others = &self.pairs.right
    cdef Py_ssize_t i, row = self.reduction.rows[client], depth = self.depths[client]
    cdef double product, least = self.least[client] if self.least else -INFINITY
    cdef double width = width_for(depth, self.width), shift = origin(self.pairs)
    cdef Py_ssize_t count = self.shortlist(room, row, depth, least, width), kept = count
    cdef uint64_t* keys = room.keys
    cdef int32_t label
    spread(&self.pairs.left, -1, row, room.dense)
    if room.slack > 0:  # or else the keys have the true products already
        for i in range(count):
            fetch(others, self.members[label_of(keys[i])])
        for i in range(count):
            room.sums[i] = dot(room.dense, others, self.members[label_of(keys[i])])
        kept = 0
        for i in range(count):
            keys[kept] = key_of(<float>(room.sums[i] - shift), label_of(keys[i]))
            kept += room.sums[i] > max(least, 0.0)
            room.sums[i] = 0

    # Members that share no term have a product of 0, and the lowest labels win that tie. A negative
    # one is only a stopgap. There are no more of those than of entries in whole postings.
    count = kept
    if kept < depth and least <= 0:
        for i in range(kept):
            room.sums[label_of(keys[i])] = 1
        for label in range(<int32_t>min(depth + LEEWAY * width, self.n)):
            if not room.sums[label]:
                product = dot(room.dense, others, self.members[label])
                keys[count] = key_of(<float>(product - shift), label)
                count += product >= least
                depth -= product >= 0
                if depth == kept:
                    break
        for i in range(kept):
            room.sums[label_of(keys[i])] = 0
    spread(&self.pairs.left, row, -1, room.dense)
    self.reduction.take(client, keys, count)


cdef int fill(Postings self, bint is_sorted) except -1:
    """A counting sort of the members' entries by term."""
    cdef const Csr* rows = &self.pairs.right
    cdef Py_ssize_t label, term, d = self.pairs.columns.d
    cdef int64_t* starts = <int64_t*>self.zeros((d + 2) * sizeof(int64_t))
    cdef int64_t e, place, longest = 0
    cdef double squares
    with nogil:
        for label in range(self.n):
            for e in range(rows.starts[self.members[label]], rows.starts[self.members[label] + 1]):
                starts[rows.ids[e] + 2] += 1
        for term in range(d):
            longest = max(longest, starts[term + 2])
            starts[term + 2] += starts[term + 1]
    self.starts, self.peaks = starts, <double*>self.zeros(d * sizeof(double))
    self.labels = <int32_t*>self.allocate(starts[d + 1] * sizeof(int32_t))
    self.values = <double*>self.allocate(starts[d + 1] * sizeof(double))
    with nogil:
        for label in range(self.n):
            squares = 0
            for e in range(rows.starts[self.members[label]], rows.starts[self.members[label] + 1]):
                place = starts[rows.ids[e] + 1]
                starts[rows.ids[e] + 1] += 1
                self.labels[place], self.values[place] = <int32_t>label, value(rows, e)
                self.peaks[rows.ids[e]] = max(self.peaks[rows.ids[e]], abs(value(rows, e)))
                squares += value(rows, e) * value(rows, e)
            self.reach = max(self.reach, sqrt(squares))
            if label % 1024 == 0:
                self.job.poll()
    return sort_postings(self, longest) if is_sorted else 0


cdef int sort_postings(Postings self, Py_ssize_t longest) except -1:
    cdef Owner owner = Owner()
    cdef uint64_t* keys = <uint64_t*>owner.allocate(longest * sizeof(uint64_t))
    cdef double* by_label = <double*>owner.allocate(self.n * sizeof(double))
    cdef Py_ssize_t term, i, count
    cdef int32_t* labels
    cdef double* values
    with nogil:
        for term in range(self.pairs.columns.d):
            labels, values = self.labels + self.starts[term], self.values + self.starts[term]
            count = self.starts[term + 1] - self.starts[term]
            for i in range(count):
                keys[i], by_label[labels[i]] = key_of(<float>values[i], labels[i]), values[i]
            sort_keys(keys, count)
            for i in range(count):
                labels[i], values[i] = label_of(keys[i]), by_label[label_of(keys[i])]
            if count > 256 or term % 256 == 0:
                self.job.poll()
    return 0
