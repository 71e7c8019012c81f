# csubmod's C interface for Cython: `cimport csubmod.capi`, with csubmod.get_include() among the
# include directories. csubmod.h documents it. There is no module of this name to import.
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t


cdef extern from "csubmod.h" nogil:
    enum:
        CSUBMOD_ABI_VERSION
        CSUBMOD_UNSET
        CSUBMOD_LAZY_GREEDY
        CSUBMOD_STOCHASTIC_GREEDY
        CSUBMOD_GREEDY
        CSUBMOD_THRESHOLD_GREEDY
        CSUBMOD_SAMPLE_GREEDY
        CSUBMOD_RANDOM_SELECTION

    const char* CSUBMOD_OBJECTIVE_CAPSULE

    ctypedef struct csubmod_objective:
        uint32_t version
        Py_ssize_t n
        void* data
        void* (*open)(void* data) noexcept nogil
        int (*gains)(void* state, const Py_ssize_t* items, Py_ssize_t count,
                     double* out) noexcept nogil
        int (*add)(void* state, Py_ssize_t item) noexcept nogil
        void (*close)(void* state) noexcept nogil

    ctypedef struct csubmod_options:
        uint32_t version
        int32_t optimizer
        Py_ssize_t k
        uint64_t seed
        double epsilon, p
        const Py_ssize_t* initial
        Py_ssize_t initial_count
        const Py_ssize_t* candidates
        Py_ssize_t candidate_count
        double min_gain, target
        const double* costs
        double budget
        const Py_ssize_t* groups
        const Py_ssize_t* quotas
        Py_ssize_t quota_count
        Py_ssize_t batch_size

    ctypedef struct csubmod_result:
        Py_ssize_t* indices
        double* gains
        Py_ssize_t count
        double value
        int64_t evaluations
        char error[256]

    ctypedef struct csubmod_api:
        uint32_t version
        int (*maximize)(const csubmod_objective* objective, const csubmod_options* options,
                        csubmod_result* result) except -1 nogil

    csubmod_options csubmod_defaults(int optimizer, Py_ssize_t k)


cdef extern from "csubmod.h":
    const csubmod_api* csubmod_import() except NULL
