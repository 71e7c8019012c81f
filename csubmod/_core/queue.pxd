# The lazy optimizers' priority queue: a small heap of the first entries, and the rest unsorted.
# A refreshed gain mostly falls far down, where pushing it is one store.
from libc.stdint cimport uint64_t

from .heap cimport Entry, Heap, heapify, precedes, push
from .sampler cimport below


cdef enum:
    SAMPLES = 64  # the heap is refilled down to the second of this many random entries


# One array holds the heap from its front and the rest from its back.
cdef struct Queue:
    Heap heap
    Entry* rest
    Entry* end
    Entry cutoff  # it precedes all of the rest, and nothing in the heap


cdef inline void clear(Queue* queue) noexcept nogil:
    queue.heap.size = 0
    queue.rest = queue.end


cdef inline void defer(Queue* queue, Entry entry) noexcept nogil:
    # Alone, this is valid only while the heap is empty and before the next `has_top`.
    queue.rest -= 1
    queue.rest[0] = entry


cdef inline void enqueue(Queue* queue, Entry entry) noexcept nogil:
    if queue.rest < queue.end and precedes(queue.cutoff, entry):
        defer(queue, entry)
    else:
        push(&queue.heap, entry)


cdef inline bint has_top(Queue* queue) noexcept nogil:
    # Whether any entry is left. If so, the first is queue.heap.entries[0].
    cdef Py_ssize_t _
    cdef uint64_t seed = queue.end - queue.rest
    cdef Entry first, entry
    cdef Entry* place = queue.rest
    cdef bint take_all = queue.end - queue.rest <= 4 * SAMPLES
    if queue.heap.size or queue.rest == queue.end:
        return queue.heap.size > 0
    first = queue.cutoff = queue.rest[below(&seed, queue.end - queue.rest)]
    for _ in range(0 if take_all else SAMPLES):
        entry = queue.rest[below(&seed, queue.end - queue.rest)]
        if precedes(entry, first):
            queue.cutoff, first = first, entry
        elif precedes(entry, queue.cutoff) or queue.cutoff.item == first.item:
            queue.cutoff = entry
    cdef Entry cutoff = queue.cutoff
    while place < queue.end:
        if take_all or (place.key >= cutoff.key and not precedes(cutoff, place[0])):
            entry = place[0]
            place[0] = queue.rest[0]
            queue.rest += 1
            queue.heap.entries[queue.heap.size] = entry
            queue.heap.size += 1
        place += 1
    heapify(&queue.heap)
    return True
