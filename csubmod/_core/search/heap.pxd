# A binary heap whose top is the largest key and, among equal keys, the lowest item.
# Keys are never NaN.

cdef struct Entry:
    double key
    Py_ssize_t item


cdef struct Heap:
    Entry* entries
    Py_ssize_t size


cdef inline bint precedes(Entry a, Entry b) noexcept nogil:
    return a.item < b.item if a.key == b.key else a.key > b.key


cdef inline void rise(Heap* heap, Py_ssize_t hole, Py_ssize_t top, Entry entry) noexcept nogil:
    while hole > top and precedes(entry, heap.entries[(hole - 1) >> 1]):
        heap.entries[hole] = heap.entries[(hole - 1) >> 1]
        hole = (hole - 1) >> 1
    heap.entries[hole] = entry


cdef inline void replace(Heap* heap, Py_ssize_t top, Entry entry) noexcept nogil:
    # Move the hole to a leaf first: most entries belong near the bottom.
    cdef Entry* entries = heap.entries
    cdef Py_ssize_t hole = top, child = 2 * top + 1, size = heap.size
    while child + 1 < size:
        child += precedes(entries[child + 1], entries[child])
        entries[hole] = entries[child]
        hole = child
        child = 2 * hole + 1
    if child < size:
        entries[hole] = entries[child]
        hole = child
    rise(heap, hole, top, entry)


cdef inline void push(Heap* heap, Entry entry) noexcept nogil:
    heap.size += 1
    rise(heap, heap.size - 1, 0, entry)


cdef inline void pop(Heap* heap) noexcept nogil:
    heap.size -= 1
    if heap.size:
        replace(heap, 0, heap.entries[heap.size])


cdef inline void heapify(Heap* heap) noexcept nogil:
    cdef Py_ssize_t top
    for top in range(heap.size // 2 - 1, -1, -1):
        replace(heap, top, heap.entries[top])
