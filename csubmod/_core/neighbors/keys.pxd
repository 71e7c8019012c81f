# An entry of a neighbour list as one integer that is larger for a better entry: the product as a
# float32, and then the lower label. So ties need no care, and the keys of a list are distinct.
cimport numpy as cnp
from libc.stdint cimport int32_t, uint32_t, uint64_t

from ..runtime.job cimport Owner
from ..similarity.pairs cimport Pairs


cdef struct Entry:  # ENTRY of types.py: what a key is once its list is finished
    int32_t label
    float value


cdef inline Entry* hold_entries(Owner owner, lists) except? NULL:
    return <Entry*>owner.hold(lists.entries.view("u8"), cnp.NPY_UINT64,
                              lists.starts[len(lists.starts) - 1])


cdef union Bits:
    float value
    uint32_t word


cdef inline double origin(Pairs pairs) noexcept nogil:
    # Lists hold products less this, so that float32 keeps what float64 saw of cosines near 1.
    return 1 if pairs.size == 8 and pairs.rows.scales else 0


cdef inline uint64_t key_of(float value, int32_t label) noexcept nogil:
    cdef Bits bits
    bits.value = value + 0.0  # -0 becomes 0
    bits.word ^= <uint32_t>(<int32_t>bits.word >> 31) | 0x80000000U
    return <uint64_t>bits.word << 32 | <uint32_t>~label


cdef inline int32_t label_of(uint64_t key) noexcept nogil:
    return ~<int32_t>key


cdef inline float value_of(uint64_t key) noexcept nogil:
    cdef Bits bits
    bits.word = key >> 32
    bits.word ^= <uint32_t>(<int32_t>~bits.word >> 31) | 0x80000000U
    return bits.value


cdef inline Py_ssize_t partition(uint64_t* keys, Py_ssize_t count) noexcept nogil:
    # Around a median of three, the larger keys first, without branches. Returns its place.
    cdef uint64_t ahead[8]
    cdef Py_ssize_t i, j, place, a = count // 5, b = count // 2, c = count - 1 - count // 7
    cdef uint64_t key, pivot = max(min(keys[a], keys[b]), min(max(keys[a], keys[b]), keys[c]))
    place = a if keys[a] == pivot else b if keys[b] == pivot else c
    keys[place] = keys[count - 1]
    place = i = 0
    while i + 8 < count:  # reading ahead, since a load may wait for the addresses of earlier stores
        for j in range(8):
            ahead[j] = keys[i + j]
        for j in range(8):
            keys[i + j] = keys[place]
            keys[place] = ahead[j]
            place += ahead[j] > pivot
        i += 8
    for i in range(i, count - 1):
        key = keys[i]
        keys[i] = keys[place]
        keys[place] = key
        place += key > pivot
    keys[count - 1] = keys[place]
    keys[place] = pivot
    return place


cdef inline void select_keys(uint64_t* keys, Py_ssize_t count, Py_ssize_t kept) noexcept nogil:
    # The `kept` largest come first, and the least of them last.
    cdef Py_ssize_t place
    while count > 1:
        place = partition(keys, count)
        if place == kept - 1:
            return
        if place >= kept:
            count = place
        else:
            keys += place + 1
            count -= place + 1
            kept -= place + 1


cdef inline void sort_keys(uint64_t* keys, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i, j, place
    cdef uint64_t key, other
    while count > 12:
        place = partition(keys, count)
        if 2 * place < count:  # the shorter side recurses
            sort_keys(keys, place)
            keys += place + 1
            count -= place + 1
        else:
            sort_keys(keys + place + 1, count - place - 1)
            count = place
    for i in range(1, count):
        key = keys[i]
        for j in range(i):
            other = keys[j]
            keys[j] = max(key, other)
            key = min(key, other)
        keys[i] = key
