# What is left of the quotas. An item may be in any number of groups.
cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t

from ..runtime.job cimport Owner


cdef struct Quotas:
    const int64_t* starts  # item j is in groups[starts[j]:starts[j + 1]]; NULL without quotas
    const int32_t* groups
    Py_ssize_t* left


cdef inline Quotas hold_quotas(Owner owner, quotas, Py_ssize_t n) except *:
    cdef Quotas held = Quotas(NULL, NULL, NULL)
    if quotas is not None:
        held.starts = <int64_t*>owner.hold(quotas.starts, cnp.NPY_INT64, n + 1)
        held.groups = <int32_t*>owner.hold(quotas.groups, cnp.NPY_INT32, held.starts[n])
        held.left = <Py_ssize_t*>owner.hold(quotas.limits.copy(), cnp.NPY_INTP, len(quotas.limits))
    return held


cdef inline bint has_room(const Quotas* quotas, Py_ssize_t item,
                          Py_ssize_t leaving) noexcept nogil:
    # For the item, in the place of `leaving` unless that is -1.
    cdef int64_t e, other
    cdef Py_ssize_t room
    if not quotas.starts:
        return True
    for e in range(quotas.starts[item], quotas.starts[item + 1]):
        room = quotas.left[quotas.groups[e]]
        if room == 0 and leaving >= 0:
            for other in range(quotas.starts[leaving], quotas.starts[leaving + 1]):
                room += quotas.groups[other] == quotas.groups[e]
        if room <= 0:
            return False
    return True


cdef inline void count_in(Quotas* quotas, Py_ssize_t item, Py_ssize_t times) noexcept nogil:
    cdef int64_t e
    if quotas.starts:
        for e in range(quotas.starts[item], quotas.starts[item + 1]):
            quotas.left[quotas.groups[e]] -= times
