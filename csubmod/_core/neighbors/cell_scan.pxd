from libc.stdint cimport int32_t, int64_t

from ..runtime.job cimport Job, Owner, Scratch, give_way
from ..similarity.pairs cimport Pairs
from ..simd.kernels cimport cs_kernels, cs_metric


cdef extern from * nogil:
    """
    #define cs_try_lock(lock) !__atomic_exchange_n(lock, 1, __ATOMIC_ACQUIRE)
    #define cs_unlock(lock) __atomic_store_n(lock, 0, __ATOMIC_RELEASE)
    static inline double cs_peek(double *shared)
    {
        double value;
        __atomic_load(shared, &value, __ATOMIC_RELAXED);
        return value;
    }
    static inline void cs_publish(double *shared, double value)
    {
        __atomic_store(shared, &value, __ATOMIC_RELAXED);
    }
    """
    bint cs_try_lock(int32_t* lock)
    void cs_unlock(int32_t* lock)
    double cs_peek(double* shared)
    void cs_publish(double* shared, double value)


cdef inline void cs_lock(int32_t* lock) noexcept nogil:
    cdef Py_ssize_t tries = 0
    while not cs_try_lock(lock):
        tries += 1
        if tries > 64:
            give_way()


cdef enum:
    CHUNK = 256  # members in one call of `reduce`, at most


cdef struct Task:  # some visitors of one cell
    Py_ssize_t cell, begin, end


cdef struct Client:
    double threshold  # no smaller product can matter; read without the lock
    int32_t lock
    int32_t count     # for a subclass


# Compares clients with the members of the cells that they visit, a cell at a time as one matrix
# product. Clients are the rows of `pairs`, and members its columns. Products are not finished.
#
# Several threads may meet one client at once, in any order. So a reduction takes the client's
# lock, and its result must depend only on the set of pairs that it was shown.
cdef class CellScan(Owner):
    cdef Job job
    cdef Pairs pairs
    cdef const cs_kernels* kernels
    cdef Py_ssize_t count
    cdef const Py_ssize_t* rows  # of each client
    cdef Client* clients

    # The scan in progress.
    cdef cs_metric metric
    cdef bint recentred
    cdef const int64_t* member_starts
    cdef const Py_ssize_t* members
    cdef const Py_ssize_t* anchors  # NULL, or the row that each cell is recentred on
    cdef const int32_t* labels    # what each member is called in the result
    cdef const int32_t* visitors  # or NULL if every client visits every cell
    cdef Task* tasks
    cdef Py_ssize_t first_task, task_count, tall, packed_bytes, thread_bytes
    cdef Scratch scratch

    cdef int begin(self) except -1
    cdef void visit(self, Py_ssize_t task, int thread) noexcept nogil
    # `products` are those of members[first:first + count].
    cdef void reduce(self, Py_ssize_t client, const void* products, Py_ssize_t first,
                     Py_ssize_t count, Py_ssize_t task) noexcept nogil
    # List the places of the products that are at least `least`, and maybe a few just below it.
    cdef Py_ssize_t find(self, const void* products, Py_ssize_t count, double least,
                         int32_t* places) noexcept nogil
