"""The gains of facility location and log-det, as `Facility` and `Cholesky` compute them."""

from libc.string cimport memcpy, memset

from ..runtime import timings

from ...capi cimport CSUBMOD_INVALID, CSUBMOD_NO_MEMORY
from ..gains.cholesky cimport JITTER, gain_of, signal
from ..runtime.job cimport run_team, start_team
from ..simd.kernels cimport (CS_EXPANDED, CS_LANES, cs_kernels, cs_total, parts, read, round_up,
                             write)
from .support cimport give_back, take

cdef enum:
    TALL = 24    # rows that share one pass over the clients
    CHUNK = 256  # clients whose panels stay in cache together
    # So few rows get all their similarities at once, for the price of one triangle. More get each
    # row's when it is first asked for, so that no call is long, and keep them within these bytes.
    FEW_ROWS = 256
    MOST_BYTES = 1 << 28
cdef double PRODUCT_SECONDS = 3e-11  # about, for a feature of a pair
cdef double PACK_SECONDS = timings.PACK_SECONDS


cdef BareState* open_with(const Problem* problem, int threads) noexcept nogil:
    cdef const Features* f = &problem.features
    cdef Py_ssize_t i, n = f.points.n
    cdef Memory memory = Memory(NULL, False)
    cdef BareState* s = <BareState*>take(&memory, 1, sizeof(BareState))
    if not s:
        return NULL
    memset(s, 0, sizeof(BareState))
    s.memory, s.problem, s.batch, threads = memory, problem, 8, start_team(&s.team, threads)
    s.stretch = TALL * threads * (1 + (1 << 24) // (n * f.points.d))
    if problem.is_stored:
        s.m, s.matrix, s.stride = f.points.d, <char*>f.points.data, f.points.stride
    else:
        open_tiles(s, threads)
    cdef Py_ssize_t length = round_up(s.m, 32)
    cdef double* values = <double*>take(&s.memory, 2 * length, sizeof(double))
    if s.memory.failed:
        close_state(s)
        return NULL
    if problem.snr:
        s.variances, s.settled, s.stretch = values, values + length, 1 << 16
        for i in range(2 * length):
            values[i] = 1
    else:
        s.best, s.clients = values, cs_clients(1, values, NULL, NULL, NULL)
        for i in range(s.m):
            values[i] = problem.floor / f.scale
    return s


cdef void open_tiles(BareState* s, int threads) noexcept nogil:
    """Pack the clients, and find room for their similarities."""
    cdef const Features* f = &s.problem.features
    cdef Py_ssize_t n = f.points.n, d = f.points.d, size = f.kernels.size, length = round_up(n, 32)
    cdef bint at_once = n <= FEW_ROWS and not s.problem.snr
    cdef Py_ssize_t tall = 1 if s.problem.snr else n if at_once else TALL
    s.m, s.stride = n, length * size + 64 * (length * size % 1024 == 0)  # against cache collisions
    s.thread_bytes = ((0 if at_once else TALL * CHUNK * size) + FEW_ROWS * size
                      + f.kernels.prepared_bytes(tall, d))
    # One block, since glibc would hand several of this size back to the system after each run.
    cdef Py_ssize_t rooms = parts((1 if at_once else threads) * s.thread_bytes, length * size)
    cdef char* block = <char*>take(&s.memory, d + 1 + rooms, length * size)
    if not block:
        return
    s.room = block + (d + 1) * length * size
    s.columns = cs_operand(&f.points, NULL, 0, n, block + length * size, block)
    if s.problem.snr:  # its first pick packs each chunk, and uses it while it is in cache
        return
    f.kernels.pack(&s.columns, f.metric.product == CS_EXPANDED)
    cdef cs_operand rows
    if at_once:
        s.matrix = <char*>take(&s.memory, length, s.stride)
        if s.matrix:
            rows = prepared(s, NULL, n, s.room)
            f.kernels.block(&f.metric, &rows, 0, n, &s.columns, s.matrix, s.stride // size, True)
            f.kernels.mirror(s.matrix, s.stride // size, 0, n, 0, n)
    else:
        s.batch, s.known = 4 * TALL, <char*>take(&s.memory, n, 1)
        if s.known:
            memset(s.known, 0, n)
        if n <= MOST_BYTES // s.stride and not s.memory.failed:
            s.matrix = <char*>take(&s.memory, n, s.stride)
            s.memory.failed = False  # the run is only slower without it


cdef void* open_state(void* problem) noexcept nogil:
    return open_with(<Problem*>problem, 1) if problem else NULL


cdef void close_state(void* state) noexcept nogil:
    if state:
        give_back((<BareState*>state).growing)
        give_back((<BareState*>state).memory)


cdef cs_operand prepared(BareState* s, const Py_ssize_t* items, Py_ssize_t count,
                         char* room) noexcept nogil:
    cdef const Features* f = &s.problem.features
    cdef cs_operand rows = cs_operand(&f.points, items, 0, count, room + FEW_ROWS * f.kernels.size,
                                      room)
    f.kernels.prepare(&rows, f.metric.product == CS_EXPANDED)
    return rows


cdef cs_operand chunk_at(BareState* s, Py_ssize_t start) noexcept nogil:
    cdef Py_ssize_t offset = start * s.problem.features.kernels.size
    return cs_operand(s.columns.points, NULL, start, min(<Py_ssize_t>CHUNK, s.m - start),
                      <char*>s.columns.values + offset * s.columns.points.d,
                      <char*>s.columns.halves + offset)


cdef inline void visit(BareState* s, const char* values, Py_ssize_t start, Py_ssize_t count,
                       double* lanes) noexcept nogil:
    """Add a stretch of one row's similarities to its gain, or let them raise the clients' best."""
    cdef const cs_kernels* kernels = s.problem.features.kernels
    cdef Py_ssize_t i
    if s.out:
        kernels.sum_dense(&s.clients, values, start, count, lanes)
    else:
        for i in range(count):
            s.best[start + i] = max(s.best[start + i], read(values, i, kernels.size))


cdef void compute_rows(BareState* s, const Py_ssize_t* items, Py_ssize_t count, double** lanes,
                       int thread) noexcept nogil:
    cdef const Features* f = &s.problem.features
    cdef Py_ssize_t r, part, size = f.kernels.size
    cdef char* tile = s.room + thread * s.thread_bytes
    cdef cs_operand columns, rows = prepared(s, items, count, tile + TALL * CHUNK * size)
    for part in range(parts(s.m, CHUNK)):
        columns = chunk_at(s, part * CHUNK)
        f.kernels.block(&f.metric, &rows, 0, count, &columns, tile, CHUNK, False)
        for r in range(count):
            visit(s, tile + r * CHUNK * size, columns.first, columns.count, lanes[r])
            if s.matrix:
                memcpy(s.matrix + items[r] * s.stride + columns.first * size,
                       tile + r * CHUNK * size, columns.count * size)
    for r in range(count):
        s.known[items[r]] = s.matrix != NULL


cdef void rows_task(void* context, Py_ssize_t task, int thread) noexcept nogil:
    cdef BareState* s = <BareState*>context
    cdef const Py_ssize_t* items = s.items + task * TALL
    cdef Py_ssize_t r, missing = 0, count = min(<Py_ssize_t>TALL, s.count - task * TALL)
    cdef double lanes[TALL][CS_LANES]
    cdef Py_ssize_t missing_items[TALL]
    cdef double* missing_lanes[TALL]
    memset(lanes, 0, count * sizeof(lanes[0]))
    for r in range(count):
        if s.known and not s.known[items[r]]:
            missing_items[missing], missing_lanes[missing] = items[r], &lanes[r][0]
            missing += 1
        else:
            visit(s, s.matrix + items[r] * s.stride, 0, s.m, lanes[r])
    if missing:
        compute_rows(s, missing_items, missing, missing_lanes, thread)
    for r in range(count if s.out else 0):
        s.out[task * TALL + r] = s.problem.factor * s.problem.features.scale * cs_total(lanes[r])


cdef int gains(void* state, const Py_ssize_t* items, Py_ssize_t count, double* out) noexcept nogil:
    cdef BareState* s = <BareState*>state
    cdef Py_ssize_t i, products = 0
    if not s or count < 0 or (count and not (items and out)):
        return CSUBMOD_INVALID
    for i in range(count):
        if not 0 <= items[i] < s.problem.features.points.n:
            return CSUBMOD_INVALID
        if s.problem.snr:
            out[i] = gain_of(signal(s.variances[items[i]], s.problem.snr[items[i]]))
        products += 8 + (s.problem.features.points.d if s.known and not s.known[items[i]] else 0)
    if not s.problem.snr:
        s.items, s.count, s.out = items, count, out
        run_team(&s.team, PRODUCT_SECONDS * products * s.m, rows_task, s, parts(count, TALL))
    return 0


cdef int add(void* state, Py_ssize_t item) noexcept nogil:
    cdef BareState* s = <BareState*>state
    if not (s and 0 <= item < s.problem.features.points.n):
        return CSUBMOD_INVALID
    if s.problem.snr:
        return eliminate(s, item)
    s.items, s.count, s.out = &item, 1, NULL
    rows_task(s, 0, 0)
    return 0


cdef bint grow(BareState* s, Py_ssize_t capacity) noexcept nogil:
    cdef Memory memory = Memory(NULL, False)
    cdef void* matrix = take(&memory, capacity, s.stride)
    cdef void* pivots = take(&memory, capacity, sizeof(double))
    cdef void* multipliers = take(&memory, capacity * s.problem.features.kernels.panel, 8)
    if memory.failed:
        give_back(memory)
        return False
    if s.picked:
        memcpy(matrix, s.matrix, s.picked * s.stride)
        memcpy(pivots, s.pivots, s.picked * sizeof(double))
    give_back(s.growing)
    s.growing, s.capacity = memory, capacity
    s.matrix, s.pivots, s.multipliers = <char*>matrix, <double*>pivots, multipliers
    return True


cdef void eliminate_task(void* context, Py_ssize_t task, int _thread) noexcept nogil:
    cdef BareState* s = <BareState*>context
    cdef const Features* f = &s.problem.features
    cdef cs_operand columns = chunk_at(s, task * CHUNK)
    cdef char* factor = s.matrix + columns.first * f.kernels.size
    cdef Py_ssize_t stride = s.stride // f.kernels.size
    if s.picked == 0:
        f.kernels.pack(&columns, f.metric.product == CS_EXPANDED)
    f.kernels.block(&f.metric, &s.pick, 0, 1, &columns, factor + s.picked * s.stride, stride, False)
    f.kernels.eliminate(factor, stride, columns.count, s.picked, s.multipliers, s.pivots,
                        s.settled + columns.first, s.variances + columns.first)


cdef int eliminate(BareState* s, Py_ssize_t item) noexcept nogil:
    """Add a pick to log-det's factor, and update every item's variance."""
    cdef const cs_kernels* kernels = s.problem.features.kernels
    cdef double variance = s.variances[item], noise = max(1 / s.problem.snr[item], JITTER)
    cdef Py_ssize_t q
    if s.picked == s.capacity and not grow(s, max(8, 2 * s.capacity)):
        return CSUBMOD_NO_MEMORY
    for q in range(s.picked):
        write(s.multipliers, q * kernels.panel, kernels.size,
              -read(s.matrix + q * s.stride, item, kernels.size) * s.pivots[q])
    s.pivots[s.picked] = 1 / (variance + noise) if variance > -noise / 2 else 0
    s.pick = prepared(s, &item, 1, s.room)
    cdef double each = 4 * PRODUCT_SECONDS if s.picked else PACK_SECONDS
    run_team(&s.team, each * s.m * (s.columns.points.d + s.picked), eliminate_task, s,
             parts(s.m, CHUNK))
    s.picked += 1
    return 0
