from ..runtime.job cimport cs_team
from ..simd.kernels cimport cs_clients, cs_operand
from .features cimport Features
from .support cimport Memory


# The `data` of a built-in csubmod_objective. It is only read once it is made.
cdef struct Problem:
    Features features
    bint is_stored        # its rows are similarities already
    double floor, factor  # as in `Facility`, with one floor for all clients
    double* snr           # as in `Cholesky`; NULL for facility location


# One run on a Problem. Its functions are those of a csubmod_objective.
cdef struct BareState:
    Memory memory
    const Problem* problem
    cs_team team
    Py_ssize_t batch    # as in `State`
    Py_ssize_t stretch  # gains that take some milliseconds at most, if whole tiles allow
    Py_ssize_t m        # clients, which for log-det are the items
    Py_ssize_t stride   # bytes from one row of `matrix` to the next
    # Facility location's similarities, or NULL if they are too many; log-det's factor, [pick][m].
    char* matrix
    cs_operand columns  # the clients, packed
    char* room          # for each thread: a tile, and prepared rows
    Py_ssize_t thread_bytes

    char* known  # for each item, whether `matrix` has its row; NULL if it has all
    double* best
    cs_clients clients
    const Py_ssize_t* items  # the batch in progress
    Py_ssize_t count
    double* out              # NULL to add them

    Memory growing  # log-det's `matrix`, `multipliers` and `pivots`, for `capacity` picks
    Py_ssize_t picked, capacity
    void* multipliers
    double* pivots
    double* variances
    double* settled
    cs_operand pick


cdef BareState* open_with(const Problem* problem, int threads) noexcept nogil
cdef void* open_state(void* problem) noexcept nogil
# Make room for this many of log-det's picks, if there is any. `add` does so when it must.
cdef bint grow(BareState* s, Py_ssize_t capacity) noexcept nogil
cdef void close_state(void* state) noexcept nogil
cdef int gains(void* state, const Py_ssize_t* items, Py_ssize_t count, double* out) noexcept nogil
cdef int add(void* state, Py_ssize_t item) noexcept nogil
