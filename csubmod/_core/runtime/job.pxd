cimport numpy as cnp

from ..simd.kernels cimport cs_kernels


cdef extern from "runtime/team.h" nogil:
    ctypedef void (*cs_task)(void* context, Py_ssize_t task, int thread) noexcept nogil
    ctypedef struct cs_team:
        pass


# For a wait that has already been long: let another thread have the core.
cdef void give_way() noexcept nogil
# The kernels in use for floats of `size` bytes. Keep the pointer for a whole run.
cdef const cs_kernels* kernels_for(int size) noexcept nogil
# Threads for code that must never take the GIL, and so cannot look for Ctrl-C. `run_team` does
# `count` tasks that take about `seconds` together on one thread.
cdef int start_team(cs_team* team, int threads) noexcept nogil  # returns how many it may use
cdef void run_team(cs_team* team, double seconds, cs_task task, void* context,
                   Py_ssize_t count) noexcept nogil


# One call's threads and its clock for Ctrl-C, with a forecast that lets an objective choose
# its strategy. The forecast never changes a result.
cdef class Job:
    cdef cs_team team
    cdef readonly int threads
    cdef readonly Py_ssize_t picks    # additions expected; there may be more
    cdef readonly Py_ssize_t pool     # distinct items that may be evaluated, at most
    cdef readonly double evaluations  # gains expected
    cdef readonly bint best_only      # each step needs the largest gain, and only bounds on others

    cdef int poll(self) except -1 nogil
    # The threads that work of about `seconds` should get, and how many of `count` equal
    # items should then make one task.
    cdef int width(self, double seconds) noexcept nogil
    cdef Py_ssize_t grain(self, int width, Py_ssize_t count, double seconds) noexcept nogil
    cdef int run(self, int width, cs_task task, void* context, Py_ssize_t count) except -1 nogil


cdef struct Scratch:
    char* data
    Py_ssize_t size


# Memory that lives as long as its owner, aligned to 64 bytes. It comes from NumPy, which
# asks for huge pages and reports to tracemalloc.
cdef class Owner:
    cdef dict _kept

    cdef void* allocate(self, Py_ssize_t size) except NULL
    cdef void* zeros(self, Py_ssize_t size) except NULL
    # Make `scratch`, a field of self, at least this large. Growing keeps the first `keep` bytes.
    cdef int reserve(self, Scratch* scratch, Py_ssize_t size, Py_ssize_t keep) except -1 nogil
    # Keep a contiguous vector alive and return its data; None gives NULL.
    cdef void* hold(self, object vector, int typenum, Py_ssize_t length) except? NULL


cdef cnp.ndarray new_vector(Py_ssize_t length, int typenum)
# 4 or 8 for a matrix of floats whose rows are contiguous; TypeError for anything else.
cdef int float_size(cnp.ndarray matrix) except -1
