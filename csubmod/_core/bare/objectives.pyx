"""The constructors of the built-in objectives, for C callers and for small calls."""

from libc.math cimport INFINITY
from libc.string cimport memset

from ...capi cimport (CSUBMOD_ABI_VERSION, CSUBMOD_COSINE, CSUBMOD_DOT, CSUBMOD_INVALID,
                      CSUBMOD_PRECOMPUTED, CSUBMOD_RBF)
from ..gains.cholesky cimport JITTER
from ..simd.kernels cimport read
from .features cimport SQEUCLIDEAN, Features, describe, magnitude, normalize, read_matrix
from .states cimport Problem, add, close_state, gains, open_state
from .support cimport fail, give_back, no_memory, take


cdef int begin(Problem* problem, const csubmod_matrix* X, char* error) noexcept nogil:
    memset(problem, 0, sizeof(Problem))
    problem.factor = 1
    return read_matrix(&problem.features, X, error)


cdef int finish(Problem* problem, int status, csubmod_objective* out, char* error) noexcept nogil:
    """Move the problem into `out`, unless `status` says that it has failed."""
    cdef Problem* kept = <Problem*>take(&problem.features.memory, 1, sizeof(Problem))
    if not out:
        status = fail(error, CSUBMOD_INVALID, "out is NULL", 0, 0)
    elif status or not kept:
        status = status or no_memory(error)
        memset(out, 0, sizeof(csubmod_objective))
    else:
        kept[0] = problem[0]
        out[0] = csubmod_objective(CSUBMOD_ABI_VERSION, kept.features.points.n, kept, open_state,
                                   gains, add, close_state)
        return 0
    give_back(problem.features.memory)
    return status


cdef void release(csubmod_objective* objective) noexcept nogil:
    if objective and objective.open == open_state and objective.data:
        give_back((<Problem*>objective.data).features.memory)
        memset(objective, 0, sizeof(csubmod_objective))


cdef int facility_location(const csubmod_matrix* X, int metric, csubmod_objective* out,
                           char* error) noexcept nogil:
    cdef Problem problem
    cdef double largest
    cdef int status = begin(&problem, X, error)
    problem.is_stored = metric == CSUBMOD_PRECOMPUTED
    if problem.is_stored:
        status = status or magnitude(&problem.features, &largest, error)
    elif metric in (CSUBMOD_COSINE, CSUBMOD_DOT):
        status = status or describe(&problem.features, metric, 1, False, False, error)
    else:
        status = fail(error, CSUBMOD_INVALID, "metric is %lld; use CSUBMOD_COSINE, CSUBMOD_DOT or "
                      "CSUBMOD_PRECOMPUTED", metric, 0)
    return finish(&problem, status, out, error)


cdef double sum_as_numpy(const double* x, Py_ssize_t count) noexcept nogil:
    """In NumPy's pairwise order, since the phantom's last bit can decide a tie."""
    cdef Py_ssize_t i, half = count // 16 * 8, whole = count // 8 * 8
    if count > 128:
        return sum_as_numpy(x, half) + sum_as_numpy(x + half, count - half)
    cdef double[8] sums = [0, 0, 0, 0, 0, 0, 0, 0]
    for i in range(whole):
        sums[i % 8] += x[i]
    cdef double total = (((sums[0] + sums[1]) + (sums[2] + sums[3]))
                         + ((sums[4] + sums[5]) + (sums[6] + sums[7])))
    for i in range(whole, count):
        total += x[i]
    return total


cdef int place_phantom(Problem* problem, char* error) noexcept nogil:
    """It is as far from every client as the diagonal of the rows' bounding box."""
    cdef Features* f = &problem.features
    cdef Py_ssize_t row, i, d = f.points.d
    cdef int size = f.table.kernels.size
    cdef double x
    cdef double* low = <double*>take(&f.memory, 2 * d, sizeof(double))
    if not low:
        return no_memory(error)
    cdef double* high = low + d
    for i in range(d):
        low[i], high[i] = INFINITY, -INFINITY
    for row in range(f.points.n):
        for i in range(d):
            x = read(f.points.data + row * f.points.stride, i, size)
            low[i], high[i] = min(low[i], x), max(high[i], x)
    for i in range(d):
        high[i] = (high[i] - low[i]) * (high[i] - low[i])
    problem.floor, problem.factor = -sum_as_numpy(high, d), 1.0 / f.points.n
    if problem.floor == -INFINITY:
        return fail(error, CSUBMOD_INVALID, "distances overflow float64; rescale X", 0, 0)
    return 0


cdef int exemplar_clustering(const csubmod_matrix* X, csubmod_objective* out,
                             char* error) noexcept nogil:
    cdef Problem problem
    cdef int status = (begin(&problem, X, error)
                       or describe(&problem.features, SQEUCLIDEAN, 1, False, False, error)
                       or place_phantom(&problem, error))
    return finish(&problem, status, out, error)


cdef int set_kernel(Problem* problem, int kernel, double bandwidth, double sigma,
                    const double* quality, char* error) noexcept nogil:
    """As `LogDet` does: a unit diagonal, and each item's variance over the noise's."""
    cdef Features* f = &problem.features
    cdef Py_ssize_t i
    cdef double root, sharpest = 0
    cdef bint is_rbf = kernel == CSUBMOD_RBF
    if not (is_rbf or kernel in (CSUBMOD_COSINE, CSUBMOD_DOT)):
        return fail(error, CSUBMOD_INVALID, "kernel is %lld; use CSUBMOD_RBF, CSUBMOD_COSINE or "
                    "CSUBMOD_DOT", kernel, 0)
    if not (0 < sigma < INFINITY and (0 < bandwidth < INFINITY or not is_rbf)):
        return fail(error, CSUBMOD_INVALID, "sigma, and the bandwidth of CSUBMOD_RBF, must be "
                    "finite and above 0", 0, 0)
    problem.snr = <double*>take(&f.memory, f.points.n, sizeof(double))
    if not problem.snr:
        return no_memory(error)
    cdef int status = 0 if is_rbf else normalize(f, True, error)
    if status:
        return status
    for i in range(f.points.n):
        if quality and not 0 <= quality[i] < INFINITY:
            return fail(error, CSUBMOD_INVALID, "quality[%lld] is negative or not finite", i, 0)
        root = 1 if is_rbf else f.lengths[i] if kernel == CSUBMOD_DOT else f.lengths[i] > 0
        root = root * (quality[i] if quality else 1) / sigma
        problem.snr[i] = root * root
        sharpest = max(sharpest, problem.snr[i])
    if sharpest * JITTER > 1:
        return fail(error, CSUBMOD_INVALID, "sigma^2 is below the rounding error of the kernel; "
                    "raise sigma", 0, 0)
    return describe(f, kernel if is_rbf else CSUBMOD_COSINE, bandwidth if is_rbf else 1,
                    sharpest > 256, sharpest > 1e6, error)


cdef int log_det(const csubmod_matrix* X, int kernel, double bandwidth, double sigma,
                 const double* quality, csubmod_objective* out, char* error) noexcept nogil:
    cdef Problem problem
    cdef int status = (begin(&problem, X, error)
                       or set_kernel(&problem, kernel, bandwidth, sigma, quality, error))
    return finish(&problem, status, out, error)
