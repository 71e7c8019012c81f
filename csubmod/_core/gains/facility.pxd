from libc.stdint cimport int32_t

from ..simd.kernels cimport CS_LANES, cs_clients, cs_kernels, read
from .residuals cimport Residual, Residuals
from ..similarity.rows cimport Rows
from ..runtime.job cimport Scratch
from .state cimport State


cdef struct RowSum:  # a row whose segments are being summed
    double lanes[CS_LANES]
    Py_ssize_t collected  # entries so far, or -1 once the residual is given up
    int32_t* ids
    char* values
    Py_ssize_t[5] padding  # whole cache lines, so that threads do not share one


# The sum over clients of weight * (best - floor). Similarities are in the units of the rows'
# values; `scale` turns a sum into a gain.
cdef class Facility(State):
    cdef Rows rows
    cdef const cs_kernels* kernels
    cdef cs_clients clients
    cdef double* best  # each client's best capped similarity so far, at least its floor
    cdef void* threshold
    cdef double scale
    cdef Py_ssize_t memory    # for the residuals
    cdef Residuals residuals  # None where they cannot pay

    # The batch in progress: `items` that need their rows, and then those with residuals.
    cdef RowSum* sums
    cdef Scratch order
    cdef Py_ssize_t* items
    cdef Py_ssize_t* places  # where each goes in `out`
    cdef double* out
    cdef Py_ssize_t unanswered, count, grain

    cdef inline Residual* residual_of(self, Py_ssize_t item) noexcept nogil:
        if self.residuals is None or not self.residuals.of[item].values:
            return NULL
        return &self.residuals.of[item]

    # Set a client's `best`. Residuals stay valid only while no `threshold` falls.
    cdef void set_best(self, Py_ssize_t client, double value) noexcept nogil
    cdef void raise_best(self, const int32_t* ids, Py_ssize_t start, const void* values,
                         Py_ssize_t count) noexcept nogil
    # Start keeping the residuals that pay if each item is evaluated about `repeats` more times.
    cdef int plan_residuals(self, double repeats) except -1
    # Answer the items that have residuals. The others are left in items[:unanswered].
    cdef int gains_from_residuals(self, const Py_ssize_t* items, Py_ssize_t count,
                                  double* out) except -1 nogil
    cdef void sum_residuals(self, Py_ssize_t task) noexcept nogil


cdef inline double similarity(Facility state, const void* values, Py_ssize_t entry,
                              Py_ssize_t client) noexcept nogil:
    cdef double s = state.clients.sign * read(values, entry, state.kernels.size)
    return min(s, state.clients.cap[client]) if state.clients.cap else s


cdef inline double weight(Facility state, Py_ssize_t client) noexcept nogil:
    return state.clients.weights[client] if state.clients.weights else 1
