"""The optimizer loops. Each runs a Search to its end without the GIL."""

cimport numpy as cnp
from libc.math cimport INFINITY, ceil, floor, log, pow
from libc.stdint cimport uint64_t

import numpy as np

from .heap cimport Entry, pop
from .queue cimport Queue, enqueue
from ..runtime.job cimport Owner
from .sampler cimport below, draw, uniform
from .lazy cimport BY_GAIN, BY_GAIN_PER_COST, UNSEEN, Order, Search, fits, on_target, running

cnp.import_array()


cdef Queue new_queue(Search search) except *:
    cdef Queue queue
    queue.heap.entries = <Entry*>search.allocate(search.size * sizeof(Entry))
    queue.heap.size = 0
    queue.rest = queue.end = queue.heap.entries + search.size
    queue.cutoff = Entry(0, 0)
    return queue


cdef struct Finish:  # the best prefix-plus-one-item seen by Greedy+Max
    Py_ssize_t prefix, item
    double gain, value


cdef int consider(Search search, Queue* queue, Finish* finish) except -1 nogil:
    cdef Py_ssize_t item
    cdef double least = finish.value - search.value
    if queue:
        item = search.best_lazy(queue, BY_GAIN, least)
    else:
        item = search.best_fresh(search.pool, search.size, BY_GAIN)
    if item >= 0 and search.bounds[item] > max(least, search.min_gain):
        finish.prefix = search.picked
        finish.item = item
        finish.gain = search.bounds[item]
        finish.value = search.value + finish.gain
    return 0


def greedy(Search search, bint lazy, bint per_cost):
    """Take the best item at each step; under a budget, Greedy+Max (Yaroslavtsev et al. 2020)."""
    cdef Order order = BY_GAIN_PER_COST if per_cost else BY_GAIN
    cdef bint knapsack = per_cost and search.budget < INFINITY
    cdef Queue queue = new_queue(search), by_gain = new_queue(search) if knapsack else queue
    cdef Finish finish = Finish(0, -1, 0, -INFINITY)
    cdef Py_ssize_t i, item, epoch = -1
    lazy = lazy and search.submodular
    with nogil:
        while running(search):
            if lazy and epoch != search.state.epoch:  # no bound is known
                epoch = search.state.epoch
                search.prune()
                for i in range(search.size):
                    search.stamps[search.pool[i]] = UNSEEN
                search.fill(&queue, search.size, order)
                if knapsack:
                    search.fill(&by_gain, search.size, BY_GAIN)
            if lazy:
                if not per_cost:
                    search.look_ahead(&queue)
                item = search.best_lazy(&queue, order, -INFINITY)
            else:
                search.prune()
                search.refresh(search.pool, search.size)
                item = search.best_fresh(search.pool, search.size, order)
            if item < 0 or search.bounds[item] <= search.min_gain:
                break
            if knapsack:
                consider(search, &by_gain if lazy else NULL, &finish)
            search.take(item)
        if finish.value > search.value and not on_target(search):
            search.picked = finish.prefix + 1
            search.picks[finish.prefix] = finish.item
            search.pick_gains[finish.prefix] = finish.gain
            search.value, search.value_error = finish.value, 0


def stochastic(Search search, double samples, bint shrinking, bint lazy, uint64_t seed):
    """Take the best of ceil(samples) random items; `shrinking` divides that by the step."""
    cdef Queue queue = new_queue(search)
    cdef Py_ssize_t* pool = search.pool
    cdef Py_ssize_t item, count, position
    cdef double wanted
    lazy = lazy and search.submodular
    with nogil:
        while running(search):
            wanted = max(1.0, ceil(samples / (search.picked + 1) if shrinking else samples))
            count = 0
            while count < wanted and count < search.size:
                draw(&seed, pool, search.size, count)
                if fits(search, pool[count]):
                    count += 1
                else:
                    search.size -= 1
                    pool[count] = pool[search.size]
            if lazy:
                search.fill(&queue, count, BY_GAIN)
                item = search.best_lazy(&queue, BY_GAIN, -INFINITY)
            else:
                search.refresh(pool, count)
                item = search.best_fresh(search.pool, count, BY_GAIN)
            if item >= 0 and search.bounds[item] <= search.min_gain and not search.submodular:
                search.prune()
                search.refresh(pool, search.size)
                item = search.best_fresh(search.pool, search.size, BY_GAIN)
                item = item if search.bounds[item] > search.min_gain else -1
            if item < 0:
                break
            if search.bounds[item] <= search.min_gain:  # none of the sample can pass it again
                for position in range(count - 1, -1, -1):
                    search.size -= 1
                    pool[position] = pool[search.size]
                continue
            search.take(item)
            position = 0
            while pool[position] != item:
                position += 1
            search.size -= 1
            pool[position] = pool[search.size]


cdef double largest_bound(Search search) noexcept nogil:
    search.prune()
    cdef Py_ssize_t item = search.best_fresh(search.pool, search.size, BY_GAIN)
    return search.bounds[item] if item >= 0 else -INFINITY


def threshold(Search search, double epsilon):
    """Sweep at d, d (1 - epsilon), ... down to d epsilon / n, where d is the largest gain."""
    cdef double rate = 1 - epsilon, level = 0, first, last, largest
    if not running(search):
        return
    with nogil:
        search.prune()
        last = epsilon / max(search.size, 1)
        search.refresh(search.pool, search.size)
        first = largest = largest_bound(search)
        while running(search) and largest > max(0.0, search.min_gain):
            # Thresholds above every bound would find nothing: go straight past them.
            level = max(level, floor(log(largest / first) / log(rate)) - 1)
            if pow(rate, level) < last:
                break
            search.state.job.poll()
            search.sweep(first * pow(rate, level))
            level += 1
            if running(search) and not search.submodular:
                search.prune()
                search.refresh(search.pool, search.size)
            largest = largest_bound(search)


def sweep(Search search, double threshold):
    """One pass in order, taking every item whose gain reaches `threshold`."""
    with nogil:
        search.sweep(threshold)


def prefix_bound(Search search, picks, Py_ssize_t k, Py_ssize_t stride):
    """The least f(A) plus the k largest gains, over every stride-th prefix A of the picks."""
    cdef Queue queue = new_queue(search)
    cdef Py_ssize_t i, item, count, length, total = len(picks)
    cdef const Py_ssize_t* chosen = <Py_ssize_t*>search.hold(picks, cnp.NPY_INTP, total)
    cdef Entry* largest = <Entry*>search.allocate(k * sizeof(Entry))
    cdef double bound, least = INFINITY
    with nogil:
        search.fill(&queue, search.size, BY_GAIN)
        for length in range(total + 1):
            if length % stride == 0 or length == total:
                bound = search.value
                count = 0
                while count < k and bound < least:
                    item = search.best_lazy(&queue, BY_GAIN, 0)
                    if item < 0:
                        break
                    bound += search.bounds[item]
                    largest[count] = queue.heap.entries[0]
                    count += 1
                    pop(&queue.heap)
                least = min(least, bound)
                for i in range(count):
                    enqueue(&queue, largest[i])
            if length < total:
                search.refresh(chosen + length, 1)
                search.take(chosen[length])
    return least


def shuffled(pool, Py_ssize_t k, uint64_t seed):
    """k distinct items of the pool, uniformly."""
    cdef Owner owner = Owner()
    cdef Py_ssize_t i, size = len(pool)
    pool = pool.copy()
    cdef Py_ssize_t* items = <Py_ssize_t*>owner.hold(pool, cnp.NPY_INTP, size)
    with nogil:
        for i in range(min(k, size)):
            draw(&seed, items, size, i)
    return pool[:k].copy()


def subset(Py_ssize_t n, Py_ssize_t count, uint64_t seed):
    """A uniform subset of range(n) in rising order, in O(count) memory (Floyd's method)."""
    cdef Py_ssize_t last, item
    chosen = set()
    for last in range(n - count, n):
        item = below(&seed, last + 1)
        chosen.add(last if item in chosen else item)
    return np.array(sorted(chosen), np.intp)


def thinned(pool, double p, uint64_t seed):
    """Each item of the pool with probability p."""
    cdef Owner owner = Owner()
    cdef Py_ssize_t i, kept = 0, size = len(pool)
    pool = pool.copy()
    cdef Py_ssize_t* items = <Py_ssize_t*>owner.hold(pool, cnp.NPY_INTP, size)
    with nogil:
        for i in range(size):
            items[kept] = items[i]
            kept += uniform(&seed) < p
    return pool[:kept]
