from libc.math cimport log, log1p

from ..runtime.job cimport Scratch
from ..similarity.pairs cimport Pairs
from ..simd.kernels cimport cs_kernels, cs_operand
from .places cimport Places
from .state cimport State


# A pivot below rounding error would wreck the factor, so no pick gets less noise than JITTER.
# A variance that has fallen to that level is proportional to the noise, and is read as such.
cdef extern from *:
    """
    #define CS_JITTER 0x1p-44
    #define CS_RESOLUTION (32 * CS_JITTER)
    """
    const double JITTER "CS_JITTER"
    const double RESOLUTION "CS_RESOLUTION"


cdef struct Row:
    double variance
    double settled    # the variance at the last multiple of four picks
    Py_ssize_t depth  # picks accounted for
    Py_ssize_t place  # in `factor`, or -1 before it needs one


cdef inline double signal(double variance, double snr) noexcept nogil:
    return max(variance, 0.0) * (min(snr, 1 / JITTER) if variance < RESOLUTION else snr)


cdef inline double gain_of(double x) noexcept nogil:
    # For a `signal`. log is several times faster than log1p.
    return (log(1 + x) if x > 0.25 else log1p(x)) / 2 if x > 0 else 0


cdef class Cholesky(State):
    cdef const cs_kernels* kernels
    cdef Py_ssize_t size, panel, d
    cdef const double* snr
    cdef Row* rows
    cdef object claim, doubt

    cdef Pairs pairs
    cdef Scratch packed   # for each panel of picks: their features, then their half norms
    cdef object column, block
    cdef list columns     # what `column` returned
    cdef int column_size
    cdef const double* roots

    cdef Py_ssize_t picked, capacity
    cdef Scratch pivots
    cdef Scratch picks
    cdef Scratch multipliers  # panel after panel, each [earlier pick][panel]
    cdef Scratch factor       # [place][stride]
    cdef Scratch kernel_rows
    cdef Py_ssize_t stride, places, most_places
    # Where not every item can have its row of the factor. Otherwise `cache` is None.
    cdef Places cache
    cdef Py_ssize_t budget, width  # bytes for the rows, and the picks that one has room for

    cdef Scratch scratch, order
    cdef Py_ssize_t thread_bytes, stale_count, grain
    cdef Py_ssize_t* stale

    cdef inline Py_ssize_t panel_start(self, Py_ssize_t start) noexcept nogil:
        # Where the multipliers of the panel that begins at pick `start` are.
        return start * (start + self.panel) // 2 * self.size

    cdef inline char* factor_row(self, Py_ssize_t item) noexcept nogil:
        return self.factor.data + self.rows[item].place * self.stride * self.size

    cdef int grow(self, Py_ssize_t picks) except -1
    cdef int widen(self) except -1 nogil
    cdef int give_places(self, const Py_ssize_t* items, Py_ssize_t count) except -1 nogil
    cdef cs_operand picks_panel(self, Py_ssize_t start) noexcept nogil
    cdef int update(self, const Py_ssize_t* items, Py_ssize_t count) except -1 nogil
    cdef void update_group(self, Py_ssize_t task, int thread) noexcept nogil
    cdef void look_up(self, const Py_ssize_t* items, Py_ssize_t count, Py_ssize_t start,
                      Py_ssize_t end, char* right) noexcept nogil
    cdef int fetch_blocks(self) except -1
    cdef int fetch_column(self, Py_ssize_t item) except -1
