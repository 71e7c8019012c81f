"""Lazy evaluation, stop rules and constraints, for every optimizer loop."""

cimport numpy as cnp
from libc.math cimport INFINITY, isfinite
from libc.string cimport memcpy

from .heap cimport Entry, Heap, heapify, pop, precedes
from .quotas cimport count_in, hold_quotas
from .queue cimport clear, defer, enqueue, has_top, take_many
from ..runtime.job cimport new_vector

cnp.import_array()

# Free items rank above all others, and among themselves by gain.
cdef double LEAST_COST = 1e-150

cdef enum:
    MOST_CHECKS = 48  # contenders whose gains are asked for at once


cdef inline Entry entry_for(Search search, Py_ssize_t item, Order order) noexcept nogil:
    cdef Entry entry
    entry.item = item
    entry.key = search.bounds[item]
    if order == BY_GAIN_PER_COST:
        if entry.key <= search.min_gain:
            entry.key = -INFINITY
        else:  # what overshoots the target is not worth paying for (Wolsey 1982)
            entry.key = (min(entry.key, search.target - search.value)
                         / max(search.costs[item], LEAST_COST))
    return entry


cdef inline bint may_reach(Search search, Py_ssize_t item, double threshold) noexcept nogil:
    return (search.bounds[item] >= threshold
            or not (search.submodular or search.stamps[item] == search.picked)
            ) and fits(search, item)


cdef class Search(Owner):
    def __init__(self, State state, pool, Py_ssize_t k, double value=0, *, progress=None,
                 Py_ssize_t batch_size=0, double min_gain=-INFINITY, double target=INFINITY,
                 costs=None, double budget=INFINITY, quotas=None, bounds=None,
                 double enough=INFINITY, bint submodular=True):
        cdef Py_ssize_t i, n = state.n, size = len(pool)
        self.state = state
        self.progress = progress
        self.size = size
        self.k = min(k, size)
        self.batch_size = batch_size
        self.value = value
        self.min_gain = min_gain
        self.target = target
        self.enough = enough
        self.submodular = submodular
        self.budget = budget
        self.costs = <double*>self.hold(costs, cnp.NPY_FLOAT64, n)
        self.quotas = hold_quotas(self, quotas, n)
        self.pool = <Py_ssize_t*>self.hold(pool.copy(), cnp.NPY_INTP, size)
        self.stamps = <Py_ssize_t*>self.allocate((n + size + self.k) * sizeof(Py_ssize_t))
        self.waiting = self.stamps + n
        self.picks = self.waiting + size
        self.bounds = <double*>self.allocate((n + size + self.k) * sizeof(double))
        self.answers = self.bounds + n
        self.pick_gains = self.answers + size
        cdef const double* known = <double*>self.hold(bounds, cnp.NPY_FLOAT64, n)
        for i in range(n):
            self.stamps[i] = UNSEEN
            self.bounds[i] = known[i] if known else INFINITY

    @property
    def reached_target(self):
        return on_target(self)

    def result(self):
        """The picks, their gains and the value reached."""
        cdef cnp.ndarray picks = new_vector(self.picked, cnp.NPY_INTP)
        cdef cnp.ndarray gains = new_vector(self.picked, cnp.NPY_FLOAT64)
        memcpy(cnp.PyArray_DATA(picks), self.picks, self.picked * sizeof(Py_ssize_t))
        memcpy(cnp.PyArray_DATA(gains), self.pick_gains, self.picked * sizeof(double))
        return picks, gains, self.value

    cdef int refresh(self, const Py_ssize_t* items, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t i
        if count == 0:
            return 0
        self.state.job.poll()
        self.state.gains(items, count, self.answers)
        self.evaluations += count
        for i in range(count):
            if not isfinite(self.answers[i]):
                with gil:
                    raise ValueError(
                        f"the gain of item {items[i]} is {self.answers[i]}; gains must be "
                        "finite, so rescale the objective if they overflow float64"
                    )
            self.bounds[items[i]] = self.answers[i]
            self.stamps[items[i]] = self.picked
        return 0

    cdef int screen(self, const Py_ssize_t* items, Py_ssize_t count) except -1 nogil:
        if count == 0 or not self.state.screens:
            return self.refresh(items, count)
        cdef Py_ssize_t chosen[MOST_CHECKS]
        cdef Py_ssize_t i, size, checked = 0
        self.reserve(&self.contenders, self.size * sizeof(Entry), 0)
        cdef Heap heap = Heap(<Entry*>self.contenders.data, 0)
        self.state.job.poll()
        self.state.ceilings(items, count, self.answers)
        self.evaluations += count
        for i in range(count):
            self.bounds[items[i]] = self.answers[i] if isfinite(self.answers[i]) else INFINITY
            self.stamps[items[i]] = ROUGH
            if self.bounds[items[i]] >= self.best_gain:
                heap.entries[heap.size] = Entry(self.bounds[items[i]], items[i])
                heap.size += 1
        heapify(&heap)
        while heap.size and heap.entries[0].key >= self.best_gain:
            size = 0
            while (size <= min(checked, MOST_CHECKS - 1) and heap.size
                   and heap.entries[0].key >= self.best_gain):
                chosen[size] = heap.entries[0].item
                size += 1
                pop(&heap)
            self.refresh(chosen, size)
            self.evaluations -= size
            checked += size
            for i in range(size):
                self.best_gain = max(self.best_gain, self.bounds[chosen[i]])
        return 0

    cdef int take(self, Py_ssize_t item) except -1 nogil:
        self.best_gain = -INFINITY
        self.picks[self.picked] = item
        self.pick_gains[self.picked] = self.bounds[item]
        self.picked += 1
        self.value_error += add_up(&self.value, self.bounds[item])
        self.stamps[item] = TAKEN
        if self.costs:
            self.budget_error = add_up(&self.budget, self.budget_error - self.costs[item])
        count_in(&self.quotas, item, 1)
        self.state.add(item)
        if self.progress is not None:
            with gil:
                self.progress(self.picked)
        return 0

    cdef void prune(self) noexcept nogil:
        cdef Py_ssize_t i, kept = 0
        for i in range(self.size):
            if fits(self, self.pool[i]):
                self.pool[kept] = self.pool[i]
                kept += 1
        self.size = kept

    cdef Py_ssize_t best_fresh(self, const Py_ssize_t* items, Py_ssize_t count,
                               Order order) noexcept nogil:
        cdef Py_ssize_t i
        cdef Entry entry, best
        if count == 0:
            return -1
        best = entry_for(self, items[0], order)
        for i in range(1, count):
            entry = entry_for(self, items[i], order)
            if precedes(entry, best):
                best = entry
        return best.item

    cdef int fill(self, Queue* queue, Py_ssize_t count, Order order) except -1 nogil:
        cdef Py_ssize_t i, unseen = 0
        for i in range(count):
            self.waiting[unseen] = self.pool[i]
            unseen += self.stamps[self.pool[i]] == UNSEEN
        self.best_gain = -INFINITY
        self.screen(self.waiting, unseen)
        clear(queue)
        for i in range(count):
            defer(queue, entry_for(self, self.pool[i], order))
        return 0

    cdef Py_ssize_t best_lazy(self, Queue* queue, Order order, double least) except -2 nogil:
        cdef Py_ssize_t i, count, limit, refreshed = 0
        cdef Entry top, leader = Entry(least, -1)
        cdef bint many_left = not (self.batch_size or self.costs or self.quotas.starts)
        while True:
            limit = self.batch_size or next_batch(self.state.batch, refreshed, self.usual)
            count = 0
            if many_left and refreshed >= 128 + (queue.end - queue.rest) // 16:
                count = self.take_stale(queue, limit, leader)
                many_left = 2 * count > limit
                limit = 0 if count else limit
            while count < limit and has_top(queue):
                top = queue.heap.entries[0]
                if not fits(self, top.item):
                    pop(&queue.heap)
                elif self.costs and top.key != entry_for(self, top.item, order).key:
                    pop(&queue.heap)  # another queue refreshed it, or the target came nearer
                    enqueue(queue, entry_for(self, top.item, order))
                elif self.stamps[top.item] == self.picked or top.key <= least:
                    if count:
                        break
                    self.usual = next_usual(self.usual, refreshed)
                    return top.item if top.key > least else -1
                else:
                    self.waiting[count] = top.item
                    count += 1
                    pop(&queue.heap)
            if count == 0:
                return -1
            self.screen(self.waiting, count)
            refreshed += count
            for i in range(count):
                top = entry_for(self, self.waiting[i], order)
                enqueue(queue, top)
                if precedes(top, leader):
                    leader = top

    cdef Py_ssize_t take_stale(self, Queue* queue, Py_ssize_t limit, Entry leader) noexcept nogil:
        """Move about `limit` stale items that might beat `leader` to `waiting`."""
        cdef Py_ssize_t i, count = 0, fresh = 0
        cdef Entry* entries = queue.heap.entries
        for i in range(take_many(queue, limit, leader)):
            if self.stamps[entries[i].item] == self.picked:
                entries[fresh] = entries[i]
                fresh += 1
            elif fits(self, entries[i].item):
                self.waiting[count] = entries[i].item
                count += 1
        for i in range(fresh - 1, -1, -1):
            defer(queue, entries[i])
        return count

    cdef int look_ahead(self, Queue* queue) except -1 nogil:
        cdef Py_ssize_t i, count, period = self.state.period
        if self.batch_size or not period or self.picked % period or self.picked < period:
            return 0
        cdef double last = self.pick_gains[self.picked - 1]
        cdef double fall = (self.pick_gains[self.picked - 1 - period // 2] - last) / (period // 2)
        cdef double expected = last - fall * min(period, self.k - self.picked)
        count = self.take_stale(queue, self.size, Entry(max(expected, last / 2), -1))
        self.refresh(self.waiting, count)
        for i in range(count):
            enqueue(queue, entry_for(self, self.waiting[i], BY_GAIN))
        self.usual = 0
        return 0

    cdef int sweep(self, double threshold) except -1 nogil:
        cdef Py_ssize_t position, ahead, item, count, limit, misses = 0
        for position in range(self.size):
            if not running(self):
                break
            item = self.pool[position]
            if not may_reach(self, item, threshold):
                continue
            if self.stamps[item] != self.picked:
                # Look ahead about as far as the last pick is behind: a pick spoils the batch.
                limit = self.batch_size or max(1, self.state.batch // 4, misses)
                count = 0
                for ahead in range(position, min(self.size, position + 256 * limit)):
                    if may_reach(self, self.pool[ahead], threshold):
                        self.waiting[count] = self.pool[ahead]
                        count += 1
                        if count == limit:
                            break
                self.refresh(self.waiting, count)
                misses += count
            if self.bounds[item] >= threshold and self.bounds[item] > self.min_gain:
                self.take(item)
                misses = 0
        return 0
