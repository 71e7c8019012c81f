from ..runtime.job cimport Job, Owner


# All that an optimizer knows of an objective: the set picked so far in one run.
#
# - Items are valid rows that have not been added, and are distinct within a call.
# - A gain depends on the item and the additions so far, and not on its batch, its thread or
#   which gains were asked before. That is why lazy and plain evaluation pick alike.
# - A long call polls `job`. After an error the state is thrown away.
cdef class State(Owner):
    cdef Job job
    cdef readonly Py_ssize_t n
    cdef Py_ssize_t batch  # how many stale gains are worth refreshing together, at least
    # Where a gain costs only the picks since its last evaluation, it pays to refresh early and in
    # bulk, once in this many picks. Otherwise 0.
    cdef Py_ssize_t period
    # Only `select`'s estimates change this: each time that gains may have risen.
    cdef Py_ssize_t epoch
    cdef readonly bint screens  # `ceilings` costs far less than `gains`; only if `job.best_only`

    cdef int gains(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1 nogil
    # For each item, at least its gain.
    cdef int ceilings(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1 nogil
    cdef int add(self, Py_ssize_t item) except -1 nogil
    # Add the items in order and report the gain of each.
    cdef int add_all(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1 nogil
