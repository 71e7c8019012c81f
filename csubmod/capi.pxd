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
        CSUBMOD_ERROR_SIZE
        CSUBMOD_OK
        CSUBMOD_INVALID
        CSUBMOD_NO_MEMORY
        CSUBMOD_CANCELLED
        CSUBMOD_FAILED
        CSUBMOD_FLOAT32
        CSUBMOD_FLOAT64
        CSUBMOD_COSINE
        CSUBMOD_DOT
        CSUBMOD_PRECOMPUTED
        CSUBMOD_RBF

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

    ctypedef struct csubmod_matrix:
        const void* data
        Py_ssize_t rows, columns, stride
        int32_t type

    ctypedef struct csubmod_control:
        int32_t threads
        int (*cancel)(void* data) noexcept nogil
        void* data

    ctypedef struct csubmod_api:
        uint32_t version
        int (*maximize)(const csubmod_objective* objective, const csubmod_options* options,
                        csubmod_result* result) except -1 nogil
        int (*maximize_nogil)(const csubmod_objective* objective, const csubmod_options* options,
                              const csubmod_control* control, csubmod_result* result) noexcept nogil
        int (*facility_location)(const csubmod_matrix* X, int metric, csubmod_objective* out,
                                 char* error) noexcept nogil
        int (*exemplar_clustering)(const csubmod_matrix* X, csubmod_objective* out,
                                   char* error) noexcept nogil
        int (*log_det)(const csubmod_matrix* X, int kernel, double bandwidth, double sigma,
                       const double* quality, csubmod_objective* out, char* error) noexcept nogil
        void (*release)(csubmod_objective* objective) noexcept nogil

    csubmod_options csubmod_defaults(int optimizer, Py_ssize_t k)


cdef extern from "csubmod.h":
    const csubmod_api* csubmod_import() except NULL
