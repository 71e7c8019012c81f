"""The store of residuals, which let a candidate be evaluated again without its row."""

from libc.string cimport memmove

from ..simd.kernels cimport round_up


cdef extern from * nogil:
    """
    #define cs_claim(counter, amount) __atomic_fetch_add(counter, amount, __ATOMIC_RELAXED)
    """
    Py_ssize_t cs_claim(Py_ssize_t* counter, Py_ssize_t amount)


cdef class Residuals(Owner):
    def __init__(self, Py_ssize_t n, Py_ssize_t size, Py_ssize_t longest, Py_ssize_t capacity):
        self.size = size
        self.longest = longest
        self.capacity = capacity
        self.next_tidy = 4 << 20
        self.of = <Residual*>self.zeros(n * sizeof(Residual))
        self.arena = <char*>self.allocate(capacity)

    cdef void keep(self, Py_ssize_t item, const int32_t* ids, const void* values,
                   Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t size = record_bytes(count, self.size)
        cdef Py_ssize_t start = cs_claim(&self.top, size)
        if start + size <= self.capacity:
            place(self, self.arena + start, item, ids, values, count, size)
        elif start + <Py_ssize_t>sizeof(Record) <= self.capacity:
            (<Record*>(self.arena + start)).size = 0  # the end of the arena

    cdef void tidy(self) noexcept nogil:
        cdef Py_ssize_t start = 0, top = 0, size
        cdef Record record
        cdef Residual old
        if self.top < self.next_tidy:
            return
        while start + <Py_ssize_t>sizeof(Record) <= min(self.top, self.capacity):
            record = (<Record*>(self.arena + start))[0]
            if record.size == 0:
                break
            old = self.of[record.item]
            size = record_bytes(old.count, self.size)
            place(self, self.arena + top, record.item, old.ids, old.values, old.count, size)
            top += size
            start += record.size
        self.top = top
        # Each byte is moved a bounded number of times, even when the arena stays full.
        self.next_tidy = max(min(2 * top, self.capacity), top + top // 4) + (4 << 20)


# A residual in the arena: this header, its values, its ids.
cdef struct Record:
    Py_ssize_t item, size


cdef inline Py_ssize_t record_bytes(Py_ssize_t count, Py_ssize_t size) noexcept nogil:
    return sizeof(Record) + round_up(count * (size + sizeof(int32_t)), 8)


cdef void place(Residuals store, char* start, Py_ssize_t item, const int32_t* ids,
                const void* values, Py_ssize_t count, Py_ssize_t size) noexcept nogil:
    cdef Residual* residual = &store.of[item]
    (<Record*>start)[0] = Record(item, size)
    residual.values = <char*>memmove(start + sizeof(Record), values, count * store.size)
    residual.ids = <int32_t*>memmove(residual.values + count * store.size, ids,
                                     count * sizeof(int32_t))
    residual.count = count
