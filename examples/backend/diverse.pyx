"""Good and varied rows by a determinantal point process, within a deadline and without the GIL."""

from libc.math cimport INFINITY
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

import numpy as np

cimport csubmod.capi as cs

cdef const cs.csubmod_api* api = cs.csubmod_import()


cdef double now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec + 1e-9 * time.tv_nsec


cdef int is_late(void* deadline) noexcept nogil:
    return now() >= (<double*>deadline)[0]


def pick(const double[:, ::1] X, const double[::1] quality, Py_ssize_t k, double seconds=INFINITY,
         int threads=1):
    """The picks of `LogDet(X, kernel="cosine", quality=quality)`: k, or as many as time allows."""
    if len(quality) != len(X):
        raise ValueError("quality needs one value for each row")
    cdef Py_ssize_t[::1] picks = np.empty(k + 1, np.intp)  # so that picks[0] exists
    cdef const double* weights = &quality[0]
    cdef double deadline = now() + seconds
    cdef cs.csubmod_matrix rows = cs.csubmod_matrix(&X[0, 0], X.shape[0], X.shape[1], X.strides[0],
                                                    cs.CSUBMOD_FLOAT64)
    cdef cs.csubmod_options options = cs.csubmod_defaults(cs.CSUBMOD_LAZY_GREEDY, k)
    cdef cs.csubmod_control control = cs.csubmod_control(threads, is_late, &deadline)
    cdef cs.csubmod_objective f
    cdef cs.csubmod_result result
    cdef int status
    result.indices, result.gains = &picks[0], NULL
    with nogil:
        status = api.log_det(&rows, cs.CSUBMOD_COSINE, 0, 1.0, weights, &f, result.error)
        if status == cs.CSUBMOD_OK:
            status = api.maximize_nogil(&f, &options, &control, &result)
            api.release(&f)
    if status not in (cs.CSUBMOD_OK, cs.CSUBMOD_CANCELLED):
        raise (MemoryError if status == cs.CSUBMOD_NO_MEMORY else ValueError)(result.error.decode())
    return np.array(picks[:result.count])
