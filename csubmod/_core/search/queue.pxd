# The lazy optimizers' priority queue: a small heap of the first entries, and the rest unsorted.
# A refreshed gain mostly falls far down, where pushing it is one store.
from libc.math cimport INFINITY
from libc.stdint cimport uint64_t

from .heap cimport Entry, Heap, heapify, pop, precedes, push
from .sampler cimport below


cdef enum:
    SAMPLES = 48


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


cdef inline Entry nth(Queue* queue, Py_ssize_t n) noexcept nogil:
    # An entry that about n of the rest precede, judged from a sample.
    cdef Entry sample[SAMPLES]
    cdef Heap heap = Heap(&sample[0], SAMPLES)
    cdef Py_ssize_t i, size = queue.end - queue.rest
    cdef uint64_t seed = size
    if n >= size:
        return Entry(-INFINITY, 1LL << 62)
    for i in range(SAMPLES):
        sample[i] = queue.rest[below(&seed, size)]
    heapify(&heap)
    for _ in range(n * SAMPLES // size):
        pop(&heap)
    return sample[0]


cdef inline void promote(Queue* queue, Entry cutoff) noexcept nogil:
    # Move the rest down to `cutoff` to the end of the heap's array, in no order.
    cdef Entry entry
    cdef Entry* place = queue.rest
    queue.cutoff = cutoff
    while place < queue.end:
        if place.key >= cutoff.key and not precedes(cutoff, place[0]):
            entry = place[0]
            place[0] = queue.rest[0]
            queue.rest += 1
            queue.heap.entries[queue.heap.size] = entry
            queue.heap.size += 1
        place += 1


cdef inline bint has_top(Queue* queue) noexcept nogil:
    # Whether any entry is left. If so, the first is queue.heap.entries[0].
    cdef Py_ssize_t size = queue.end - queue.rest
    if queue.heap.size == 0 and size:
        promote(queue, nth(queue, size if size <= 256 else size // 32))
        heapify(&queue.heap)
    return queue.heap.size > 0


cdef inline Py_ssize_t take_many(Queue* queue, Py_ssize_t count, Entry last) noexcept nogil:
    # Remove about the first `count` entries, but none after `last`, in one scan instead of
    # many pops. Returns their number; they are in queue.heap.entries until the next call.
    while queue.heap.size:
        queue.heap.size -= 1
        defer(queue, queue.heap.entries[queue.heap.size])
    cdef Entry cutoff = nth(queue, count)
    promote(queue, cutoff if precedes(cutoff, last) else last)
    count, queue.heap.size = queue.heap.size, 0
    queue.cutoff = Entry(INFINITY, -1)
    return count
