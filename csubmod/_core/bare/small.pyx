"""Python's way in, for facility location by the cosine on a few rows, batches of such, and log-det.

These functions take only the usual case, and decline all else, bad input too. The Python classes
then do the work, or raise their own error.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, ldexp
from libc.string cimport memcpy, memset

from ...capi cimport (CSUBMOD_COSINE, CSUBMOD_LAZY_GREEDY, csubmod_defaults, csubmod_objective,
                      csubmod_options, csubmod_result)
from ..gains.cholesky cimport gain_of, signal
from ..runtime.job cimport Job, Owner, kernels_for, new_vector
from ..similarity.pairs cimport Pairs
from ..simd.kernels cimport cs_kernels, cs_operand, parts, read, round_up
from .features cimport Features, describe, read_matrix
from .greedy cimport maximize_and_keep
from .objectives cimport facility_location, release
from .states cimport BareState, Problem, add, close_state, grow, open_with
from .support cimport Memory, give_back, take

cnp.import_array()

cdef enum:
    # Within these a run is too short for threads or Ctrl-C to matter, and `Search` would never
    # take stale items in bulk, so the two count the same evaluations.
    MOST_ROWS = 128
    MOST_FEATURES = 4096
    CLASSES = 32  # in one task


cdef bint matrix_of(X, int ndim, csubmod_matrix* out) noexcept:
    if not (cnp.PyArray_CheckExact(X) and cnp.PyArray_NDIM(X) == ndim
            and cnp.PyArray_TYPE(X) in (cnp.NPY_FLOAT32, cnp.NPY_FLOAT64)
            and cnp.PyArray_ISNOTSWAPPED(X) and cnp.PyArray_ISALIGNED(X)):
        return False
    out[0] = csubmod_matrix(cnp.PyArray_DATA(X), cnp.PyArray_DIM(X, ndim - 2),
                            cnp.PyArray_DIM(X, ndim - 1), cnp.PyArray_STRIDE(X, ndim - 2),
                            cnp.PyArray_ITEMSIZE(X))
    return cnp.PyArray_STRIDE(X, ndim - 1) == out.type and 0 < out.columns <= MOST_FEATURES


def working_size(X):
    """The bytes in the arithmetic on these rows if they are few and usual, and else 0."""
    cdef csubmod_matrix rows
    cdef Features f
    if not (matrix_of(X, 2, &rows) and rows.rows <= MOST_ROWS):
        return 0
    memset(&f, 0, sizeof(f))
    cdef int status = (read_matrix(&f, &rows, NULL)
                       or describe(&f, CSUBMOD_COSINE, 1, False, False, NULL))
    give_back(f.memory)
    return 0 if status else f.kernels.size


cdef bint assign(const BareState* s, const Py_ssize_t* picks, Py_ssize_t k, Py_ssize_t* positions,
                 double* proximity) noexcept nogil:
    """As `ranking.top` and `reported` do: where float32 leaves the best open, float64 decides."""
    cdef const Features* f = &s.problem.features
    cdef const cs_kernels* wide = kernels_for(8)
    cdef Py_ssize_t client, p, d = f.points.d, size = f.kernels.size, length = round_up(k, 32)
    cdef double x, best, second, doubt = ldexp(min(d, 400) + d // 200 + 12, -23)
    cdef double exact[MOST_ROWS]
    cdef double halves[MOST_ROWS]  # which the cosine does not use
    cdef Memory memory = Memory(NULL, False)
    cdef cs_operand columns = cs_operand(&f.points, picks, 0, k, NULL, &halves[0])
    cdef cs_operand row = cs_operand(&f.points, &client, 0, 1, NULL, &halves[0])
    for client in range(s.m):
        best = second = -INFINITY
        for p in range(k):
            x = read(s.matrix + picks[p] * s.stride, client, size)
            positions[client] = p if x > best else positions[client]
            best, second = max(best, x), max(second, min(best, x))
        if size == 4 and best - second <= doubt:
            if not columns.values:
                columns.values = take(&memory, length * d, 8)
                row.values = take(&memory, wide.prepared_bytes(1, d), 1)
                if memory.failed:
                    break
                wide.pack(&columns, False)
            wide.prepare(&row, False)
            wide.block(&f.metric, &row, 0, 1, &columns, exact, length, False)
            positions[client] = 0
            for p in range(k):
                positions[client] = p if exact[p] > exact[positions[client]] else positions[client]
            best = <float>exact[positions[client]]
        proximity[client] = 1 if best > 1 - (1e-6 if size == 4 else 2e-15) else best
    give_back(memory)
    return not memory.failed


cdef bint solve(const csubmod_matrix* X, Py_ssize_t k, csubmod_result* result,
                Py_ssize_t* positions, double* proximity) noexcept nogil:
    """Lazy greedy's picks and, unless `positions` is NULL, each row's nearest one."""
    cdef csubmod_objective f
    cdef csubmod_options options = csubmod_defaults(CSUBMOD_LAZY_GREEDY, k)
    cdef void* state
    if facility_location(X, CSUBMOD_COSINE, &f, NULL):
        return False
    cdef bint is_solved = not maximize_and_keep(&f, &options, NULL, result, &state) and (
        not positions or assign(<BareState*>state, result.indices, k, positions, proximity))
    close_state(state)
    release(&f)
    return is_solved


cdef cnp.ndarray frozen(Py_ssize_t length, int typenum):
    """A vector that only this module can write to."""
    cdef cnp.ndarray vector = new_vector(length, typenum)
    cnp.PyArray_CLEARFLAGS(vector, cnp.NPY_ARRAY_WRITEABLE)
    return vector


cdef dict new_fields(Py_ssize_t k, csubmod_result* result):
    indices, gains = frozen(k, cnp.NPY_INTP), frozen(k, cnp.NPY_FLOAT64)
    result.indices = <Py_ssize_t*>cnp.PyArray_DATA(indices)
    result.gains = <double*>cnp.PyArray_DATA(gains)
    return {"indices": indices, "gains": gains, "_made_under": {}}


def pick(X, k, bint assigning):
    """The attributes of the `Selection` of k rows, or None. Picks of no value need a warning."""
    cdef csubmod_matrix rows
    cdef csubmod_result result
    cdef Py_ssize_t* positions = NULL
    cdef double* proximity = NULL
    if not (matrix_of(X, 2, &rows) and type(k) is int and 0 < k <= rows.rows <= MOST_ROWS):
        return None
    cdef Py_ssize_t count = k
    cdef bint is_solved
    fields = new_fields(count, &result)
    if assigning:
        fields["_assignment"] = vector = frozen(rows.rows, cnp.NPY_INTP)
        positions = <Py_ssize_t*>cnp.PyArray_DATA(vector)
        fields["_proximity"] = vector = frozen(rows.rows, cnp.NPY_FLOAT64)
        proximity, fields["_lead"] = <double*>cnp.PyArray_DATA(vector), 1.0
    with nogil:
        is_solved = solve(&rows, count, &result, positions, proximity)
    fields["value"], fields["evaluations"] = result.value, result.evaluations
    return fields if is_solved and result.value else None


cdef Py_ssize_t most_informative(const double* variances, const double* snr, Py_ssize_t n,
                                 const char* taken, double* best_gain) noexcept nogil:
    """The first row with the largest gain. Only rows that come close need their logarithm."""
    cdef Py_ssize_t i, best = -1
    cdef double x, gain, least = -INFINITY, last = -1
    best_gain[0] = -1
    for i in range(n):
        if variances and 0 < least and variances[i] * snr[i] < least:  # most rows end here
            continue
        x = signal(variances[i], snr[i]) if variances else snr[i]
        if x >= least and x != last and not taken[i]:
            # Below `least`, no gain rounds to as much as this one.
            gain, last, least = gain_of(x), x, max(least, x * (1 - 1e-9) - 1e-300)
            if gain > best_gain[0]:
                best, best_gain[0] = i, gain
    return best


def pick_log_det(Pairs pairs, snr, Py_ssize_t k, int threads, bint selecting):
    """The same for log-det, by plain greedy. The caller sees to it that the run is short.

    With the rows across the lanes of a vector, updating all of them costs less than finding those
    that need it. `Cholesky` takes 2 to 3.6 times as long for 10 picks of up to 3,000 rows of 32
    features, and 2 to 3 times for 100 picks of 3,000 rows of 2.
    """
    cdef Problem problem
    cdef csubmod_result result
    cdef Py_ssize_t t, n = pairs.rows.n
    cdef double value = 0
    if not 0 < k <= n:
        return None
    fields = new_fields(k, &result)
    cdef Owner owner = Owner()
    cdef char* taken = <char*>owner.zeros(n)
    memset(&problem, 0, sizeof(problem))
    problem.snr = <double*>owner.hold(snr, cnp.NPY_FLOAT64, n)
    problem.features.points, problem.features.metric = pairs.rows, pairs.metric
    problem.features.kernels = kernels_for(pairs.size)
    # The first pick needs no state, and the last is never added to it.
    cdef BareState* s = open_with(&problem, threads) if k > 1 else NULL
    if k > 1 and not (s and grow(s, k - 1)):
        close_state(s)
        return None
    with nogil:
        for t in range(k):
            if t:
                add(s, result.indices[t - 1])
            result.indices[t] = most_informative(s.variances if t else NULL, problem.snr, n, taken,
                                                 result.gains + t)
            taken[result.indices[t]] = True
            value += result.gains[t]
        close_state(s)
    fields["value"], fields["evaluations"] = value, k * n - k * (k - 1) // 2
    if selecting:
        fields["_lead"] = 1.0
    return fields


cdef struct Classes:
    csubmod_matrix X
    Py_ssize_t count
    const Py_ssize_t* order   # class c is the rows order[starts[c]:starts[c + 1]]
    const Py_ssize_t* starts
    const Py_ssize_t* firsts  # and has the picks firsts[c]:firsts[c + 1]
    Py_ssize_t* picks
    double* gains
    Py_ssize_t* evaluations
    Py_ssize_t* assignment  # or NULL
    double* proximity
    char* room              # for each thread, a class's rows


cdef void classes_task(void* context, Py_ssize_t task, int thread) noexcept nogil:
    cdef const Classes* all = <Classes*>context
    cdef csubmod_matrix X = all.X
    cdef csubmod_result result
    cdef Py_ssize_t positions[MOST_ROWS]
    cdef double proximity[MOST_ROWS]
    cdef const Py_ssize_t* members
    cdef Py_ssize_t c, i, k
    X.stride = X.columns * X.type
    X.data = all.room + thread * MOST_ROWS * X.stride
    for c in range(task * CLASSES, min((task + 1) * CLASSES, all.count)):
        members, X.rows = all.order + all.starts[c], all.starts[c + 1] - all.starts[c]
        result.indices, result.gains = all.picks + all.firsts[c], all.gains + all.firsts[c]
        k = all.firsts[c + 1] - all.firsts[c]
        all.evaluations[c] = -1 if k else 0
        if k == 0 or X.rows > MOST_ROWS:
            continue
        for i in range(X.rows):
            memcpy(<char*>X.data + i * X.stride, <char*>all.X.data + members[i] * all.X.stride,
                   X.stride)
        if solve(&X, k, &result, &positions[0] if all.assignment else NULL, proximity):
            all.evaluations[c] = result.evaluations
            for i in range(k):
                result.indices[i] = members[result.indices[i]]
            for i in range(X.rows if all.assignment else 0):
                all.assignment[members[i]] = all.firsts[c] + positions[i]
                all.proximity[members[i]] = proximity[i]


def pick_in_classes(Job job, X, order, starts, firsts, picks, gains, assignment, proximity):
    """Fill the last four for each class, as `Classes` above describes them. Returns each class's
    evaluations, or -1 if it was declined.
    """
    cdef Classes all
    cdef Owner owner = Owner()
    cdef Py_ssize_t n = len(X)
    all.count = len(starts) - 1
    evaluations = new_vector(all.count, cnp.NPY_INTP)
    if not matrix_of(X, 2, &all.X):
        evaluations.fill(-1)
        return evaluations
    all.order = <Py_ssize_t*>owner.hold(order, cnp.NPY_INTP, n)
    all.starts = <Py_ssize_t*>owner.hold(starts, cnp.NPY_INTP, all.count + 1)
    all.firsts = <Py_ssize_t*>owner.hold(firsts, cnp.NPY_INTP, all.count + 1)
    all.picks = <Py_ssize_t*>owner.hold(picks, cnp.NPY_INTP, all.firsts[all.count])
    all.gains = <double*>owner.hold(gains, cnp.NPY_FLOAT64, all.firsts[all.count])
    all.evaluations = <Py_ssize_t*>cnp.PyArray_DATA(evaluations)
    all.assignment = <Py_ssize_t*>owner.hold(assignment, cnp.NPY_INTP, n)
    all.proximity = <double*>owner.hold(proximity, cnp.NPY_FLOAT64, n)
    cdef int width = min(job.width(2e-9 * n * all.X.columns), parts(all.count, CLASSES))
    all.room = <char*>owner.allocate(width * MOST_ROWS * all.X.columns * all.X.type)
    with nogil:
        job.run(width, classes_task, &all, parts(all.count, CLASSES))
    return evaluations
