from libc.stdint cimport int32_t, int64_t, uint64_t

from ..runtime.job cimport Job, Owner, Scratch
from ..similarity.pairs cimport Pairs
from ..simd.kernels cimport cs_kernels, cs_metric


cdef enum:
    CHUNK = 256  # members in one call of `reduce`, at most


cdef struct Task:  # some visitors, and some members of one cell
    Py_ssize_t cell, first, size, begin, end


# Compares clients with the members of the cells that they visit, a cell at a time as one matrix
# product. Clients are the rows of `pairs`, and members its columns. Products are not finished.
#
# Several threads may meet one client at once, in any order, if it visits several cells. So a
# reduction's result must depend only on the set of pairs that it was shown.
cdef class CellScan(Owner):
    cdef Job job
    cdef Pairs pairs
    cdef const cs_kernels* kernels
    cdef Py_ssize_t count
    cdef const Py_ssize_t* rows  # of each client
    cdef readonly bint rounded   # products are float32, less `origin`, and come from 8 bits
    cdef int32_t* codes          # NULL, or every client in 8 bits: see `round_once`
    cdef const void* codes_centre

    # The scan in progress.
    cdef cs_metric metric
    cdef const Py_ssize_t* members
    cdef Py_ssize_t first_label
    cdef const int32_t* aliases   # NULL, or a label for each member: see `Cells`
    cdef const double* centres    # NULL if the rows are not recentred
    cdef Py_ssize_t centre_step   # from one cell's centre to the next: 0 if all share one
    cdef const int32_t* visitors  # NULL if a task has a range of the clients
    cdef Task* tasks
    cdef Py_ssize_t first_task, task_count, tall, words, packed_bytes, thread_bytes
    cdef Scratch scratch

    cdef void visit(self, Py_ssize_t task, int thread) noexcept nogil
    # For fetching memory: a client is in the next batch, and then it is about to be reduced.
    cdef void expect(self, Py_ssize_t client) noexcept nogil
    cdef void prepare(self, Py_ssize_t client) noexcept nogil
    # `products` are those of members[first:first + count].
    cdef void reduce(self, Py_ssize_t client, void* products, Py_ssize_t first, Py_ssize_t count,
                     Py_ssize_t task) noexcept nogil
    # Members from all over, as the keys of keys.pxd. Only a reduction that ranks them takes these.
    cdef void take(self, Py_ssize_t client, const uint64_t* keys, Py_ssize_t count) noexcept nogil
    # Before the tasks start.
    cdef int begin(self) except -1
