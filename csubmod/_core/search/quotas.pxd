# What is left of the quotas and the minimums. Under quotas alone, an item may be in any number of
# groups.
#
# Minimums reserve some of the k picks, and the others are spare. An item fits if its group is
# below its minimum or a pick is spare. That is a matroid whose bases meet every minimum, so a loop
# that picks until nothing fits needs to know no more of them than of quotas.
cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t

from ..runtime.job cimport Owner


cdef struct Quotas:
    const int64_t* starts  # item j is in groups[starts[j]:starts[j + 1]]; NULL without quotas
    const int32_t* groups
    Py_ssize_t* left
    Py_ssize_t* needs  # each group's minimum less its picks; NULL without minimums
    Py_ssize_t spare


cdef inline Quotas hold_quotas(Owner owner, quotas, Py_ssize_t n) except *:
    cdef Quotas held = Quotas(NULL, NULL, NULL, NULL, 0)
    if quotas is not None:
        held.starts = <int64_t*>owner.hold(quotas.starts, cnp.NPY_INT64, n + 1)
        held.groups = <int32_t*>owner.hold(quotas.groups, cnp.NPY_INT32, held.starts[n])
        held.left = <Py_ssize_t*>owner.hold(quotas.limits.copy(), cnp.NPY_INTP, len(quotas.limits))
        if quotas.needs is not None:
            held.needs = <Py_ssize_t*>owner.hold(quotas.needs.copy(), cnp.NPY_INTP,
                                                 len(quotas.limits))
            held.spare = quotas.spare
    return held


cdef inline bint leaves_enough(const Quotas* quotas, Py_ssize_t item,
                               Py_ssize_t leaving) noexcept nogil:
    cdef int32_t group = quotas.groups[item]
    return quotas.spare > 0 or quotas.needs[group] > 0 or (
        leaving >= 0
        and (quotas.groups[leaving] == group or quotas.needs[quotas.groups[leaving]] < 0))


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
    return not quotas.needs or leaves_enough(quotas, item, leaving)


cdef inline void count_in(Quotas* quotas, Py_ssize_t item, Py_ssize_t times) noexcept nogil:
    cdef int64_t e
    cdef Py_ssize_t need
    if quotas.needs:
        need = quotas.needs[quotas.groups[item]]
        quotas.needs[quotas.groups[item]] = need - times
        quotas.spare += max(need, 0) - max(need - times, 0) - times
    if quotas.starts:
        for e in range(quotas.starts[item], quotas.starts[item + 1]):
            quotas.left[quotas.groups[e]] -= times
