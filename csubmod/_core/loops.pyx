"""The optimizer loops. Each runs a Search to its end without the GIL."""

cimport numpy as cnp
from libc.math cimport INFINITY, ceil, floor, log, pow
from libc.stdint cimport uint64_t

from .heap cimport Entry, Heap
from .runtime cimport Owner
from .sampler cimport draw, uniform
from .search cimport BY_GAIN, BY_GAIN_PER_COST, Order, Search, fits, running

cnp.import_array()


cdef Heap new_heap(Search search) except *:
    cdef Heap heap
    heap.entries = <Entry*>search.allocate(search.size * sizeof(Entry))
    heap.size = 0
    return heap


cdef struct Finish:  # the best prefix-plus-one-item seen by Greedy+Max
    Py_ssize_t prefix, item
    double gain, value


cdef int consider(Search search, Heap* heap, Finish* finish) except -1 nogil:
    cdef Py_ssize_t item
    cdef double least = finish.value - search.value
    if heap:
        item = search.best_lazy(heap, BY_GAIN, least)
    else:
        item = search.best_fresh(search.size, BY_GAIN)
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
    cdef Heap heap = new_heap(search), by_gain = new_heap(search) if knapsack else heap
    cdef Finish finish = Finish(0, -1, 0, -INFINITY)
    cdef Py_ssize_t item
    with nogil:
        search.prune()
        if lazy and running(search):
            search.fill(&heap, search.size, order)
            if knapsack:
                search.fill(&by_gain, search.size, BY_GAIN)
        while running(search):
            if lazy:
                item = search.best_lazy(&heap, order, -INFINITY)
            else:
                search.prune()
                search.refresh(search.pool, search.size)
                item = search.best_fresh(search.size, order)
            if item < 0 or search.bounds[item] <= search.min_gain:
                break
            if knapsack:
                consider(search, &by_gain if lazy else NULL, &finish)
            search.take(item)
        if min(finish.value, search.target) > search.value:
            search.picked = finish.prefix + 1
            search.picks[finish.prefix] = finish.item
            search.pick_gains[finish.prefix] = finish.gain
            search.value = finish.value


def stochastic(Search search, double samples, bint shrinking, bint lazy, uint64_t seed):
    """Take the best of ceil(samples) random items; `shrinking` divides that by the step."""
    cdef Heap heap = new_heap(search)
    cdef Py_ssize_t* pool = search.pool
    cdef Py_ssize_t item, count, position
    cdef double wanted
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
                search.fill(&heap, count, BY_GAIN)
                item = search.best_lazy(&heap, BY_GAIN, -INFINITY)
            else:
                search.refresh(pool, count)
                item = search.best_fresh(count, BY_GAIN)
            if item < 0 or search.bounds[item] <= search.min_gain:
                break
            search.take(item)
            position = 0
            while pool[position] != item:
                position += 1
            search.size -= 1
            pool[position] = pool[search.size]


cdef double largest_bound(Search search) noexcept nogil:
    search.prune()
    cdef Py_ssize_t item = search.best_fresh(search.size, BY_GAIN)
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
            largest = largest_bound(search)


def sweep(Search search, double threshold):
    """One pass in order, taking every item whose gain reaches `threshold`."""
    with nogil:
        search.sweep(threshold)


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
