"""The gain state of log-det with a linear kernel, in the space of the d features.

Item j is a unit row z_j with a signal-to-noise ratio, and x_j = z_j sqrt(snr[j]). With
A = I + the sum of x_p x_p' over the picks, its gain is log1p(variance * snr) / 2, where

    variance = z' A^-1 z = |M z|^2,    for a lower triangular M.

A pick rotates M in float64, as in inverse QR least squares (Alexander and Ghirnikar 1993), so
nothing drifts. It also lowers each variance by (w . z)^2, for w = A^-1 x / sqrt(1 + x' A^-1 x).

The picks fall into *stages*. A variance is |M z|^2 for the M at the start of the stage, less the
squares for the picks since, and a row keeps its partial sum within a stage. Where that difference
has lost its digits, it comes from the current M. The first stage starts from M = I, and takes each
w from those before it, so a short run never needs M.

The stages and their precision depend only on the picks, and so does every bit of a gain.

For 2,000 picks `Cholesky` takes 6 times as long on 40,000 rows of 50 features, and twice as long on
20,000 of 384. Its memory also grows with every pick, where this state's does not.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport sqrt
from libc.string cimport memset

from ..runtime import timings

from ..runtime.job cimport Job, Scratch, kernels_for
from ..similarity.pairs cimport Pairs
from ..simd.kernels cimport (CS_ABSORB, CS_FULL, CS_GROUP, CS_STEP, CS_TRIANGLE, cs_kernels,
                             fetch_row, parts, prefetch, round_up)
from .cholesky cimport gain_of
from .state cimport State

cnp.import_array()

cdef double VECTOR_SECONDS = timings.VECTOR_SECONDS
cdef double ROW_SECONDS = timings.COMPUTED_ROW_SECONDS

SHARPEST = 2.0**84  # snr, beyond which the rounding of a row is as large as the noise

cdef enum:
    TALL = 48      # rows that share one pass over the panels
    NARROW = 96    # features, up to which M costs so little that every pick ends a stage

# For float32 and float64. A variance below TRUSTED of its scale may be off by 1e-4 of itself. A
# pick whose variance fell below SPENT of its first in the stage ends that, as the others' will too.
cdef double[2] TRUSTED = [2.0**-9, 2.0**-22]
cdef double[2] SPENT = [2.0**-6, 2.0**-12]
cdef double WELL_POSED = 2.0**-14  # the least variance, over |M|^2, for a stage in float32


cdef struct Row:
    double first      # the variance at the start of the stage
    double settled    # and after `depth` picks: the stage's start, and whole panels since
    Py_ssize_t depth


cdef inline Py_ssize_t row_start(Py_ssize_t c) noexcept nogil:
    # Of M, whose rows grow by CS_STEP entries once in CS_STEP rows.
    cdef Py_ssize_t steps = c // CS_STEP
    return CS_STEP * (steps + 1) * (2 * c - CS_STEP * steps) // 2


cdef void evaluate_task(void* context, Py_ssize_t task, int thread) noexcept nogil:
    (<Linear>context).evaluate_group(task, thread)


@cython.final
cdef class Linear(State):
    """`claim(bytes)` raises if M cannot fit. If `provable`, every w comes from M."""

    cdef Pairs pairs
    cdef object claim
    cdef const cs_kernels* given   # for the size of `pairs`
    cdef const cs_kernels* exact   # for float64
    cdef const cs_kernels* kernels  # one of the two, for this stage
    cdef Py_ssize_t d, width       # the features, and those rounded up for the kernels
    cdef const double* snr
    cdef Row* rows

    cdef Py_ssize_t picked, start, end  # the stage's picks
    cdef Py_ssize_t length              # of a stage after the first
    cdef double norm                    # at least |M|^2 at `start`; 0 in float64
    cdef Scratch triangle               # M at `start`, in panels of its rows
    cdef Scratch panels                 # w of the stage's picks, in panels
    cdef bint provable
    cdef Py_ssize_t* early              # the picks of the first stage
    cdef Scratch directions             # and their w, [pick][width]
    cdef double* factor                 # M, or NULL until it is needed
    cdef Py_ssize_t absorbed            # picks that M accounts for
    cdef double* x
    cdef double* w

    cdef const Py_ssize_t* items
    cdef double* out
    cdef Py_ssize_t count, grain, thread_bytes
    cdef Scratch scratch

    def __init__(self, Job job, snr, Pairs pairs, claim, bint provable=False):
        cdef Py_ssize_t i
        State.__init__(self, job, len(snr), CS_GROUP)
        self.pairs, self.claim, self.provable = pairs, claim, provable
        self.kernels = self.given = kernels_for(pairs.size)
        self.exact = kernels_for(8)
        self.d = pairs.rows.d
        self.width = round_up(self.d, 16)
        self.snr = <double*>self.hold(snr, cnp.NPY_FLOAT64, self.n)
        self.rows = <Row*>self.allocate(self.n * sizeof(Row))
        for i in range(self.n):
            self.rows[i] = Row(1, 1, 0)
        self.end = max(self.d // 2, 1)
        self.length = 1 if self.d <= NARROW else round_up(self.d // 6, 32)
        self.norm = pairs.size == 4
        self.early = <Py_ssize_t*>self.allocate(self.end * sizeof(Py_ssize_t))
        self.x = <double*>self.zeros(2 * self.width * sizeof(double))
        self.w = self.x + self.width
        self.thread_bytes = (TALL * (self.width + 16) + 2 * self.width) * sizeof(double)
        self.period = 16

    cdef int gains(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1 nogil:
        cdef Py_ssize_t i, lanes = self.kernels.panel // 2
        cdef double columns = (self.d // 2 if self.start else 0) + (self.picked - self.start) // 2
        cdef double seconds = count * (ROW_SECONDS + (columns + lanes) * self.d / lanes
                                       * VECTOR_SECONDS)
        cdef int threads = self.job.width(seconds)
        if count == 0:
            return 0
        self.items, self.count, self.out = items, count, out
        self.grain = round_up(self.job.grain(threads, count, seconds), TALL)
        if count <= TALL * threads:
            self.grain = round_up(parts(count, threads), CS_GROUP // 2)
        self.reserve(&self.scratch, threads * self.thread_bytes, 0)
        self.job.run(threads, evaluate_task, <void*>self, parts(count, self.grain))
        for i in range(count if not self.factor or self.absorbed < self.picked else 0):
            if out[i] < 0:
                self.catch_up()
                return self.gains(items, count, out)
        return 0

    cdef void evaluate_group(self, Py_ssize_t task, int thread) noexcept nogil:
        cdef Py_ssize_t i, begin = task * self.grain, end = min(begin + self.grain, self.count)
        while begin < end:
            for i in range(begin, min(begin + TALL, end)):
                self.fetch(self.items[i])
            self.evaluate_some(self.items + begin, min(<Py_ssize_t>TALL, end - begin),
                               self.out + begin, self.scratch.data + thread * self.thread_bytes)
            begin += TALL

    cdef inline void fetch(self, Py_ssize_t item) noexcept nogil:
        prefetch(self.rows + item)
        prefetch(self.snr + item)
        if self.picked:
            fetch_row(&self.pairs.rows, item)

    cdef void evaluate_some(self, const Py_ssize_t* items, Py_ssize_t count, double* out,
                            char* room) noexcept nogil:
        """A gain is -1 if it needs an M that is not there yet."""
        cdef const cs_kernels* kernels = self.kernels
        cdef Py_ssize_t r, c, stale, panel = kernels.panel, size = kernels.size
        cdef Py_ssize_t stride = (self.width + 16) * size
        cdef const void* features[TALL]
        cdef Row* rows[TALL]
        cdef double sums[TALL]
        cdef double variance, first
        cdef const char* values = self.triangle.data
        stale = 0
        for r in range(count if self.picked else 0):
            kernels.widen_row(&self.pairs.rows, items[r], room + r * stride)
            if self.rows[items[r]].depth < self.start:
                features[stale], rows[stale] = room + r * stride, &self.rows[items[r]]
                sums[stale] = 0
                stale += 1
        c = (self.d - 1) % panel + 1
        while stale and c <= self.d:
            kernels.add_squares(features, stale, values, c, sums)
            values += c * panel * size
            c += panel
        for r in range(stale):
            rows[r][0] = Row(sums[r], sums[r], self.start)

        c = self.picked
        for r in range(count):
            c = min(c, self.rows[items[r]].depth)
        memset(sums, 0, count * sizeof(double))
        while c < self.picked:
            stale = 0
            for r in range(count):
                features[stale], rows[stale] = room + r * stride, &self.rows[items[r]]
                stale += rows[stale].depth == c
            kernels.add_squares(features, stale,
                                self.panels.data + (c - self.start) * self.d * size, self.d, sums)
            c += panel
            for r in range(stale if c <= self.picked else 0):  # or else `sums` are of all the rows
                rows[r].settled -= sums[r]
                rows[r].depth, sums[r] = c, 0

        for r in range(count):
            variance, first = self.rows[items[r]].settled - sums[r], self.rows[items[r]].first
            if variance < 0 or variance * variance < (TRUSTED[size == 8] ** 2 * first
                                                      * max(first, self.norm)):
                variance = self.afresh(items[r], <double*>(room + TALL * stride))
            out[r] = -1 if variance < 0 else gain_of(variance * self.snr[items[r]])

    cdef double afresh(self, Py_ssize_t item, double* room) noexcept nogil:
        if not self.factor or self.absorbed < self.picked:
            return -1
        memset(room, 0, self.width * sizeof(double))
        self.exact.widen_row(&self.pairs.rows, item, room)
        return self.exact.sweep(self.factor, self.d, self.width, CS_TRIANGLE, room,
                                room + self.width)

    cdef double load(self, Py_ssize_t item) noexcept nogil:
        """Set x, and return |x|^2."""
        cdef Py_ssize_t i
        cdef double root = sqrt(self.snr[item])
        self.exact.widen_row(&self.pairs.rows, item, self.x)
        for i in range(self.d):
            self.x[i] *= root
        return self.snr[item]

    cdef double absorb(self, Py_ssize_t item) noexcept nogil:
        """Rotate M for a pick. For the old A, set w to A^-1 x, and return x' A^-1 x."""
        self.load(item)
        self.absorbed += 1
        return self.exact.sweep(self.factor, self.d, self.width, CS_ABSORB, self.x, self.w)

    cdef int catch_up(self) except -1 nogil:
        cdef Py_ssize_t c, size = row_start(round_up(self.d, 4)) * sizeof(double)
        if not self.factor:
            with gil:
                self.claim(4 * size)
                self.factor = <double*>self.zeros(size)
            for c in range(self.d):
                self.factor[row_start(c) + c] = 1
        while self.absorbed < self.picked:
            self.job.poll()
            self.absorb(self.early[self.absorbed])
        return 0

    cdef double deflate(self, Py_ssize_t item) except? -1 nogil:
        """What `absorb` gives, from the directions of the first stage."""
        cdef Py_ssize_t i, row = self.width * sizeof(double), held = round_up(self.picked, 4) * row
        cdef double signal = self.load(item)
        if self.picked % 4 == 0:
            if held + 4 * row > self.directions.size:
                self.reserve(&self.directions, 2 * held + 16 * row, held)
            memset(self.directions.data + held, 0, 4 * row)
        signal -= self.exact.sweep(<double*>self.directions.data, self.picked, self.width, CS_FULL,
                                   self.x, self.w)
        signal = max(signal, 0.0)
        cdef double* direction = <double*>self.directions.data + self.picked * self.width
        cdef double scale = 1 / sqrt(1 + signal)
        for i in range(self.width):
            self.w[i] = self.x[i] - self.w[i]
            direction[i] = self.w[i] * scale
        return signal

    cdef int add(self, Py_ssize_t item) except -1 nogil:
        cdef Py_ssize_t place = self.picked - self.start, panel = self.kernels.panel
        cdef Py_ssize_t size = self.kernels.size, each = panel * self.d * size
        cdef double signal, first = 1, gain
        if self.start == 0:
            self.early[self.picked] = item
        elif self.picked + 1 < self.end:
            if self.rows[item].depth < self.start:
                self.gains(&item, 1, &gain)
            first = self.rows[item].first
        if self.provable:
            self.catch_up()
        signal = self.absorb(item) if self.start or self.provable else self.deflate(item)
        self.picked += 1
        if self.picked == self.end or signal < SPENT[size == 8] * first * self.snr[item]:
            return self.begin_stage(signal / self.snr[item] if signal else 0)
        if place % panel == 0:
            if (place // panel + 1) * each > self.panels.size:
                self.reserve(&self.panels, (2 * (place // panel) + 1) * each, place // panel * each)
            memset(self.panels.data + place // panel * each, 0, each)
        self.kernels.set_lane(self.panels.data + place // panel * each, place % panel, self.w,
                              self.d, 1 / sqrt(1 + signal))
        return 0

    cdef int begin_stage(self, double variance) except -1 nogil:
        """`variance` is the last pick's, to which the next ones' will be alike."""
        cdef Py_ssize_t c, lane, panel, size
        self.catch_up()
        self.start, self.end = self.picked, self.picked + self.length
        self.kernels, self.norm = self.exact, 0
        if self.given.size == 4:
            self.norm = min(1.0, self.exact.distance(self.factor, NULL, row_start(self.d), 1, 0))
            if variance > WELL_POSED * self.norm:
                self.kernels = self.given
            else:
                self.norm = 0
        panel, size = self.kernels.panel, self.kernels.size
        self.reserve(&self.triangle, (self.d + panel) * (self.d + 2 * panel) // 2 * size, 0)
        cdef char* values = self.triangle.data
        c = (self.d - 1) % panel + 1  # the ragged panel is the first, where rows are short
        while c <= self.d:
            memset(values, 0, c * panel * size)
            for lane in range(min(c, panel)):
                self.kernels.set_lane(values, lane, self.factor + row_start(c - 1 - lane),
                                      c - lane, 1)
            values += c * panel * size
            c += panel
        # Gains fall by about 1 / picked a pick, so a bound taken this early is hardly looser.
        while self.period * 256 <= self.picked:
            self.period *= 2
        return 0
