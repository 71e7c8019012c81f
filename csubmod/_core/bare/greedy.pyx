"""Lazy, stochastic and plain greedy on a csubmod_objective, by the rules of `Search`."""

from libc.math cimport INFINITY, ceil, fabs, floor, isfinite, isnan, ldexp, log
from libc.stdint cimport uint64_t
from libc.string cimport memset

from ...capi cimport (CSUBMOD_ABI_VERSION, CSUBMOD_CANCELLED, CSUBMOD_FAILED, CSUBMOD_GREEDY,
                      CSUBMOD_INVALID, CSUBMOD_LAZY_GREEDY, CSUBMOD_NO_MEMORY,
                      CSUBMOD_STOCHASTIC_GREEDY, CSUBMOD_UNSET)
from ..search.heap cimport Entry, Heap, pop, push
from ..search.lazy cimport TAKEN, UNSEEN, add_up, next_batch, next_usual
from ..search.sampler cimport draw
from ..simd.kernels cimport parts, read
from .features cimport Features
from .states cimport BareState, Problem, open_state, open_with
from .support cimport Memory, fail, give_back, no_memory, take


cdef extern from "bare/seed.h" nogil:
    uint64_t cs_seed_word(uint64_t seed)


cdef enum:
    BARRED = -4  # a stamp: the item is no candidate


cdef struct Run:
    const csubmod_objective* objective
    const csubmod_options* options
    const csubmod_control* control
    csubmod_result* result  # its `count` is the picks so far
    const Problem* problem  # NULL unless the objective is built in
    void* state
    Py_ssize_t k, batch, stretch
    Py_ssize_t* stamps   # these and the next four are as in `Search`
    Py_ssize_t* waiting
    double* answers
    double usual
    Py_ssize_t* left     # of each quota
    Heap heap

    # Only for stochastic greedy, which draws its samples as `loops.stochastic` does.
    double* bounds
    Py_ssize_t* pool
    Py_ssize_t size, drawn  # the last sample is pool[:drawn]
    double samples
    bint shrinking
    uint64_t seed


cdef int check_list(Run* run, const Py_ssize_t* values, Py_ssize_t count, size_t limit,
                    const char* text) noexcept nogil:
    """`text` is for a list that is not given in full, or has a value outside [0, limit)."""
    cdef bint is_valid = count >= 0 if values else count in (0, CSUBMOD_UNSET)
    cdef Py_ssize_t i
    for i in range(count if is_valid else 0):
        is_valid &= <size_t>values[i] < limit
    return 0 if is_valid else fail(run.result.error, CSUBMOD_INVALID, text, limit, 0)


cdef int check(Run* run) noexcept nogil:
    cdef const csubmod_objective* f = run.objective
    cdef const csubmod_options* o = run.options
    cdef const char* text = NULL
    if not (f and o and (run.result.indices or o.k == 0)):
        text = "maximize_nogil needs an objective, options, and a result with room for indices"
    elif not (1 <= f.version <= CSUBMOD_ABI_VERSION and 1 <= o.version <= CSUBMOD_ABI_VERSION):
        text = "the version of the objective or the options is unknown; use CSUBMOD_ABI_VERSION"
    elif not (f.open and f.gains and f.add and f.close and f.n > 0):
        text = "csubmod_objective needs all four functions, and an n of at least 1"
    elif o.optimizer not in (CSUBMOD_LAZY_GREEDY, CSUBMOD_STOCHASTIC_GREEDY, CSUBMOD_GREEDY) or (
            o.costs or not (isnan(o.budget) and isnan(o.p))):
        text = ("maximize_nogil runs lazy, stochastic or plain greedy, without costs, budget or p; "
                "use maximize for the rest")
    elif not (isnan(o.epsilon) or (o.optimizer == CSUBMOD_STOCHASTIC_GREEDY and 0 < o.epsilon < 1)):
        text = "epsilon is only for stochastic greedy, and must be between 0 and 1"
    elif o.k < CSUBMOD_UNSET or o.batch_size < 0 or (run.control and run.control.threads < 0):
        text = "k, batch_size and threads must not be negative"
    elif (o.groups == NULL) != (o.quota_count == CSUBMOD_UNSET):
        text = "groups and quotas go together; pass both or neither"
    elif o.k == CSUBMOD_UNSET and isnan(o.min_gain) and isnan(o.target) and not o.groups:
        text = "k is unset, so min_gain, target or quotas must end the run"
    if text:
        return fail(run.result.error, CSUBMOD_INVALID, text, 0, 0)
    return (check_list(run, o.initial, o.initial_count, f.n,
                       "initial needs its pointer, its count, and items from 0 to below %lld")
            or check_list(run, o.candidates, o.candidate_count, f.n,
                          "candidates needs its pointer, its count, and items from 0 to below %lld")
            or check_list(run, o.quotas, o.quota_count, <size_t>-1 // 2 + 1,
                          "quotas needs its pointer, its count, and no negative value")
            or check_list(run, o.groups, f.n if o.groups else 0, o.quota_count,
                          "groups must hold positions in quotas, from 0 to below %lld"))


cdef int start_sampling(Run* run, Memory* memory) noexcept nogil:
    """Make the pool, and size the samples by the most picks that k and the quotas allow."""
    cdef const csubmod_options* o = run.options
    cdef Py_ssize_t i, most = 0, n = run.objective.n
    run.bounds = <double*>take(memory, n, sizeof(double))
    run.pool = <Py_ssize_t*>take(memory, n, sizeof(Py_ssize_t))
    if memory.failed:
        return no_memory(run.result.error)
    for i in range(n):
        run.pool[run.size] = i
        run.size += run.stamps[i] == UNSEEN
        if fits(run, i):
            most += 1
            if o.groups:
                run.left[o.groups[i]] -= 1
    for i in range(o.quota_count):
        run.left[i] = o.quotas[i]
    run.seed, run.shrinking = cs_seed_word(o.seed), o.k == CSUBMOD_UNSET and not o.groups
    run.samples = run.size / (1.0 if run.shrinking else <double>max(min(most, run.k), 1))
    run.samples *= -log(0.01 if isnan(o.epsilon) else o.epsilon)
    return 0


cdef int start(Run* run, Memory* memory) noexcept nogil:
    """Mark the candidates, and open the state."""
    cdef const csubmod_objective* f = run.objective
    cdef const csubmod_options* o = run.options
    cdef Py_ssize_t i, size = 0, n = f.n
    run.heap.entries = <Entry*>take(memory, n, sizeof(Entry) + 3 * sizeof(double))
    run.left = <Py_ssize_t*>take(memory, max(o.quota_count, 0), sizeof(Py_ssize_t))
    if memory.failed:
        return no_memory(run.result.error)
    run.answers = <double*>(run.heap.entries + n)
    run.stamps = <Py_ssize_t*>(run.answers + n)
    run.waiting = run.stamps + n
    for i in range(o.quota_count):
        run.left[i] = o.quotas[i]
    for i in range(n):
        run.stamps[i] = UNSEEN if o.candidate_count == CSUBMOD_UNSET else BARRED
    for i in range(o.candidate_count):
        run.stamps[o.candidates[i]] = UNSEEN
    for i in range(o.initial_count):
        run.stamps[o.initial[i]] = BARRED
    for i in range(n):
        size += run.stamps[i] == UNSEEN
    if o.k > size:
        return fail(run.result.error, CSUBMOD_INVALID,
                    "k is %lld, but only %lld items may be picked; lower k", o.k, size)
    run.k, run.batch, run.stretch = size if o.k == CSUBMOD_UNSET else o.k, 1, 16
    if o.optimizer == CSUBMOD_STOCHASTIC_GREEDY and start_sampling(run, memory):
        return CSUBMOD_NO_MEMORY
    if f.open == open_state and f.data:
        run.problem = <Problem*>f.data
        run.state = open_with(run.problem, run.control.threads if run.control else 1)
        if run.state:
            run.batch, run.stretch = (<BareState*>run.state).batch, (<BareState*>run.state).stretch
    else:
        run.state = f.open(f.data)
    return 0 if run.state else no_memory(run.result.error)


cdef inline int poll(Run* run) noexcept nogil:
    if run.control and run.control.cancel and run.control.cancel(run.control.data):
        return fail(run.result.error, CSUBMOD_CANCELLED, "the run was cancelled", 0, 0)
    return 0


cdef int checked(Run* run, int status, const char* text) noexcept nogil:
    """What one of the objective's functions returned, as a status of our own."""
    if status == CSUBMOD_NO_MEMORY and run.problem:
        return no_memory(run.result.error)
    return fail(run.result.error, CSUBMOD_FAILED, text, status, 0) if status else 0


cdef int add(Run* run, Py_ssize_t item) noexcept nogil:
    run.stamps[item] = TAKEN
    return poll(run) or checked(run, run.objective.add(run.state, item),
                                "the objective's add() returned %lld")


cdef int ask(Run* run, Py_ssize_t count) noexcept nogil:
    """Get the `answers` for the first items that are `waiting`."""
    cdef Py_ssize_t i, done
    cdef int status
    for i in range(parts(count, run.stretch)):
        done = i * run.stretch
        status = poll(run) or checked(
            run, run.objective.gains(run.state, run.waiting + done, min(run.stretch, count - done),
                                     run.answers + done), "the objective's gains() returned %lld")
        if status:
            return status
    for i in range(count):
        if not isfinite(run.answers[i]):
            return fail(run.result.error, CSUBMOD_FAILED, "the gain of item %lld is not finite",
                        run.waiting[i], 0)
    return 0


cdef int refresh(Run* run, Py_ssize_t count) noexcept nogil:
    """The same, and put them in the heap."""
    cdef Py_ssize_t i
    cdef int status = ask(run, count)
    for i in range(0 if status else count):
        run.stamps[run.waiting[i]] = run.result.count
        push(&run.heap, Entry(run.answers[i], run.waiting[i]))
        if run.pool:
            run.bounds[run.waiting[i]] = run.answers[i]
    run.result.evaluations += count
    return status


cdef inline bint fits(Run* run, Py_ssize_t item) noexcept nogil:
    return run.stamps[item] >= UNSEEN and (
        not run.options.groups or run.left[run.options.groups[item]] > 0)


cdef inline void drop(Run* run, Py_ssize_t position) noexcept nogil:
    run.size -= 1
    run.pool[position] = run.pool[run.size]


cdef int sample(Run* run) noexcept nogil:
    """Fill the heap with a new sample of the items that fit, by their last gains."""
    cdef double wanted = ceil(run.samples / (run.result.count + 1 if run.shrinking else 1))
    cdef Py_ssize_t item, unseen = 0
    run.heap.size = run.drawn = 0
    while run.drawn < max(wanted, 1.0) and run.drawn < run.size:
        draw(&run.seed, run.pool, run.size, run.drawn)
        item = run.pool[run.drawn]
        if not fits(run, item):
            drop(run, run.drawn)
            continue
        run.drawn += 1
        if run.stamps[item] == UNSEEN:
            run.waiting[unseen] = item
            unseen += 1
        else:
            push(&run.heap, Entry(run.bounds[item], item))
    return refresh(run, unseen)


cdef int find_best(Run* run) noexcept nogil:
    """Bring the best item that fits to the top of the heap with a fresh gain, or leave it empty."""
    cdef Py_ssize_t item, limit, count = 0, refreshed = 0
    cdef int status = 0
    if run.pool:
        status = sample(run)
    elif run.result.count == 0 or run.options.optimizer == CSUBMOD_GREEDY:
        run.heap.size = 0
        for item in range(run.objective.n):
            run.waiting[count] = item
            count += fits(run, item)
        return refresh(run, count)
    while not status:
        count, limit = 0, run.options.batch_size or next_batch(run.batch, refreshed, run.usual)
        while count < limit and run.heap.size:
            item = run.heap.entries[0].item
            if run.stamps[item] == run.result.count:
                break
            run.waiting[count] = item
            count += fits(run, item)
            pop(&run.heap)
        if count == 0:
            break
        status = refresh(run, count)
        refreshed += count
    run.usual = next_usual(run.usual, refreshed)
    return status


cdef inline double half_ulp(double x) noexcept nogil:
    return ldexp(1, -24) if <float>x == x and x * 16 != floor(x * 16) else 0


cdef double slack(Run* run, double limit) noexcept nogil:
    """How far rounding can keep a value from a limit that it meets on paper, as in `Run`."""
    cdef double error = 0
    cdef const Features* f
    cdef Py_ssize_t i, j, down, across
    if not 0 < fabs(limit) < INFINITY:
        return 0
    if run.problem and not run.problem.snr:
        f = &run.problem.features
        down, across = 1 + f.points.n // 31, 1 + f.points.d // 127
        error = ldexp(1, -22) if f.kernels.size == 4 and not run.problem.is_stored else 0
        for i in range(parts(f.points.n, down) if run.problem.is_stored else 0):
            for j in range(parts(f.points.d, across)):
                error = max(error, half_ulp(read(f.points.data + i * down * f.points.stride,
                                                 j * across, f.kernels.size)))
    return fabs(limit) * (ldexp(1, -48) + error + half_ulp(limit))


cdef int pick(Run* run) noexcept nogil:
    cdef const csubmod_options* o = run.options
    cdef csubmod_result* result = run.result
    cdef double least = -INFINITY if isnan(o.min_gain) else o.min_gain + slack(run, o.min_gain)
    cdef double enough = o.target - slack(run, o.target), value_error = 0
    cdef Py_ssize_t i
    cdef int status
    cdef Entry best
    if o.k == CSUBMOD_UNSET and o.target < INFINITY and not run.pool:  # none is sought for no gain
        least = max(least, 0.0)
    for i in range(o.initial_count):
        if run.stamps[o.initial[i]] != TAKEN:
            run.waiting[0] = o.initial[i]
            status = ask(run, 1) or add(run, o.initial[i])
            if status:
                return status
            result.value += run.answers[0]
    # A target that is not given is NaN, which no value reaches.
    while result.count < run.k and not (result.value >= o.target
                                        or result.value + value_error >= enough):
        status = find_best(run)
        if status or not run.heap.size:
            return status
        best = run.heap.entries[0]
        for i in range(run.drawn - 1, -1, -1):  # none of a sample that fails can pass later
            if best.key <= least or run.pool[i] == best.item:
                drop(run, i)
        if best.key <= least:
            if run.pool:
                continue
            return 0
        status = add(run, best.item)
        if status:
            return status
        result.indices[result.count] = best.item
        if result.gains:
            result.gains[result.count] = best.key
        result.count += 1
        value_error += add_up(&result.value, best.key)
        if o.groups:
            run.left[o.groups[best.item]] -= 1
    return 0


cdef int maximize_and_keep(const csubmod_objective* objective, const csubmod_options* options,
                           const csubmod_control* control, csubmod_result* result,
                           void** state) noexcept nogil:
    cdef Memory memory = Memory(NULL, False)
    cdef Run run
    memset(&run, 0, sizeof(run))
    run.objective, run.options, run.control, run.result = objective, options, control, result
    result.count = result.evaluations = result.error[0] = 0
    result.value = 0
    cdef int status = check(&run) or start(&run, &memory) or pick(&run)
    if not (status or isfinite(result.value)):
        status = fail(result.error, CSUBMOD_FAILED, "the objective's value overflows float64", 0, 0)
    if status and status != CSUBMOD_CANCELLED:
        result.count, result.value = 0, 0
    give_back(memory)
    state[0] = run.state
    return status


cdef int maximize_nogil(const csubmod_objective* objective, const csubmod_options* options,
                        const csubmod_control* control, csubmod_result* result) noexcept nogil:
    cdef void* state
    if not result:
        return CSUBMOD_INVALID
    cdef int status = maximize_and_keep(objective, options, control, result, &state)
    if state:
        objective.close(state)
    return status
