from ..runtime.job cimport Scratch
from ..simd.kernels cimport cs_operand
from .pairs cimport Pairs
from .rows cimport Rows, Segment


# The rows of `pairs`, in about `memory` bytes. A large batch is split by rows, and no similarity
# leaves the cache. A small one is split by clients into a buffer. `store` writes the whole matrix.
cdef class Computed(Rows):
    cdef Pairs pairs
    cdef bint with_halves
    cdef Py_ssize_t d, size
    # A subclass that sets `clients` before `__init__` gets only clients[:wanted] at each `fill`.
    cdef Py_ssize_t* clients
    cdef Py_ssize_t wanted
    cdef Py_ssize_t chunk   # clients whose panels stay in cache together
    cdef Py_ssize_t tallest  # rows that a thread has room to prepare
    cdef int widest          # threads that have room
    cdef Py_ssize_t stride  # of `buffer` and the stored matrix
    cdef char* panels       # all the clients, packed; NULL if each task packs its own chunks
    cdef char* halves
    cdef readonly Py_ssize_t used  # bytes

    cdef Scratch scratch    # for each thread: a packed chunk, a tile buffer, prepared rows
    cdef Py_ssize_t chunk_bytes, tile_bytes, thread_bytes
    cdef Scratch buffer
    cdef cs_operand loading
    cdef char* matrix
    cdef float slope, offset  # that give an entry's level, or 0
    cdef Py_ssize_t span

    cdef int width(self, double seconds) noexcept nogil
    cdef int make_room(self, int width, Py_ssize_t tile_rows, Py_ssize_t rows) except -1 nogil
    cdef cs_operand chunk_at(self, Py_ssize_t start, int thread) noexcept nogil
    cdef cs_operand prepared(self, const Py_ssize_t* items, Py_ssize_t first, Py_ssize_t count,
                             int thread) noexcept nogil
    cdef Py_ssize_t step(self) noexcept nogil
    cdef void visit_group(self, Py_ssize_t task, int thread) noexcept nogil
    # Compute the rows that are being loaded into `buffer`.
    cdef int fill(self, int width, double seconds) except -1 nogil
    cdef void load_chunk(self, Py_ssize_t task, int thread) noexcept nogil
    cdef void store_span(self, Py_ssize_t task, int thread) noexcept nogil
    cdef void store_levels(self, const cs_operand* rows, const cs_operand* columns,
                           int thread) noexcept nogil
