"""The bookkeeping of a cache whose least promising entries go first."""

from libc.math cimport INFINITY

from ..search.heap cimport Heap, heapify, pop


cdef class Places(Owner):
    cdef int reset(self, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t place
        self.reserve(&self.room, count * (2 * sizeof(Py_ssize_t) + sizeof(double) + sizeof(Entry)),
                     0)
        self.entries = <Entry*>self.room.data
        self.worths = <double*>(self.entries + count)
        self.items = <Py_ssize_t*>(self.worths + count)
        self.free = self.items + count
        self.count = self.free_count = count
        for place in range(count):
            self.items[place], self.free[place] = -1, count - 1 - place
        return 0

    cdef Py_ssize_t take(self, Py_ssize_t item) noexcept nogil:
        self.free_count -= 1
        cdef Py_ssize_t place = self.free[self.free_count]
        self.items[place], self.worths[place] = item, INFINITY
        return place

    cdef Py_ssize_t make_room(self, Py_ssize_t wanted) noexcept nogil:
        cdef Heap heap = Heap(self.entries, 0)
        cdef Py_ssize_t place, size, lost
        if self.free_count >= wanted:
            return 0
        for place in range(self.count):
            if self.items[place] >= 0 and self.worths[place] < INFINITY:
                heap.entries[heap.size] = Entry(-self.worths[place], place)
                heap.size += 1
        heapify(&heap)
        # A share of all at once, so that the scan above costs little for each.
        lost = min(max(wanted - self.free_count, self.count // 16), heap.size)
        for _ in range(lost):
            self.free[self.free_count] = heap.entries[0].item
            self.free_count += 1
            pop(&heap)
        for size in range(lost):
            place = self.free[self.free_count - 1 - size]
            self.entries[size].item, self.items[place] = self.items[place], -1
        return lost
