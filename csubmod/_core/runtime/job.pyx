"""What every kernel needs from the machine: a SIMD level, threads, interrupts and memory."""

import os

from cpython.exc cimport PyErr_CheckSignals
from libc.stdlib cimport getenv
from libc.string cimport memcpy, memset

cnp.import_array()


cdef extern from "simd/kernels.h" nogil:
    const int cs_level_count
    const char* cs_level_name(int level)
    int cs_level_supported(int level)
    const cs_kernels* cs_level_kernels(int level, int is_double)


cdef extern from "runtime/team.h" nogil:
    """
    #ifdef __clang__
    #define CS_COMPILER "clang " __clang_version__
    #else
    #define CS_COMPILER "gcc " __VERSION__
    #endif
    """
    const char* CS_COMPILER
    void cs_team_start(cs_team* team, int size, int (*interrupted)() except -1 nogil)
    int cs_team_poll(cs_team* team) except -1
    int cs_team_width(cs_team* team, double seconds)
    int cs_team_run(cs_team* team, int width, cs_task task, void* context,
                    Py_ssize_t count) except -1


cdef extern from "runtime/pool.h" nogil:
    """
    /* By which threadpoolctl knows this library. */
    Py_EXPORTED_SYMBOL const int csubmod_thread_pool = 1;
    """
    const int CS_MOST_THREADS
    void cs_watch_forks()
    void cs_give_way()
    void cs_pool_spread(const int* cores, int count)


MOST_THREADS = CS_MOST_THREADS
cdef int level = 0


def simd_levels():
    """The SIMD levels that this CPU can run, slowest first."""
    return [cs_level_name(i).decode() for i in range(cs_level_count) if cs_level_supported(i)]


def simd_level():
    return cs_level_name(level).decode()


def use_simd_level(name):
    """Switch the level for later calls."""
    global level
    levels = simd_levels()
    if name not in levels:
        raise ValueError(
            f"CSUBMOD_SIMD={name!r} is not a level that this CPU has; "
            f"unset it or choose from {', '.join(levels)}"
        )
    # A CPU may lack a level below its fastest, so the place is that among all levels.
    level = [cs_level_name(i).decode() for i in range(cs_level_count)].index(name)


def compiler():
    return CS_COMPILER.decode().strip()


def is_set(bytes variable):
    """`os.environ` takes microseconds to miss a name, since it raises and catches two errors."""
    return getenv(variable) != NULL


def spread_helpers(cores):
    """Helpers that would inherit this thread's affinity get these cores instead."""
    cdef cnp.ndarray vector = cnp.PyArray_FROMANY(cores, cnp.NPY_INT, 1, 1, cnp.NPY_ARRAY_CARRAY)
    cs_pool_spread(<int*>cnp.PyArray_DATA(vector), len(cores))


cdef void give_way() noexcept nogil:
    cs_give_way()


cdef const cs_kernels* kernels_for(int size) noexcept nogil:
    return cs_level_kernels(level, size == 8)


cdef int interrupted() except -1 nogil:
    with gil:
        return PyErr_CheckSignals()


cdef int never() except -1 nogil:
    return 0


cdef int start_team(cs_team* team, int threads) noexcept nogil:
    threads = max(1, min(threads, CS_MOST_THREADS))
    cs_team_start(team, threads, never)
    return threads


cdef void run_team(cs_team* team, double seconds, cs_task task, void* context,
                   Py_ssize_t count) noexcept nogil:
    cs_team_run(team, cs_team_width(team, seconds), task, context, count)


cdef class Job:
    def __init__(self, int threads, Py_ssize_t picks=0, Py_ssize_t pool=0,
                 double evaluations=0, bint best_only=False):
        self.threads = max(threads, 1)
        self.picks = picks
        self.pool = pool
        self.evaluations = evaluations
        self.best_only = best_only
        cs_team_start(&self.team, self.threads, interrupted)

    cdef int poll(self) except -1 nogil:
        return cs_team_poll(&self.team)

    cdef int width(self, double seconds) noexcept nogil:
        return cs_team_width(&self.team, seconds)

    cdef Py_ssize_t grain(self, int width, Py_ssize_t count, double seconds) noexcept nogil:
        # Several tasks a thread even out the load; a millisecond each keeps Ctrl-C prompt.
        cdef double tasks = max(seconds / 1e-3, 1.0 if width == 1 else 6.0 * width)
        return max(1, <Py_ssize_t>(count / tasks))

    cdef int run(self, int width, cs_task task, void* context, Py_ssize_t count) except -1 nogil:
        return cs_team_run(&self.team, width, task, context, count)


cdef cnp.ndarray new_vector(Py_ssize_t length, int typenum):
    cdef cnp.npy_intp shape = length
    return cnp.PyArray_EMPTY(1, &shape, typenum, 0)


cdef int float_size(cnp.ndarray matrix) except -1:
    cdef int size = cnp.PyArray_ITEMSIZE(matrix)
    if not (matrix.ndim == 2
            and cnp.PyArray_TYPE(matrix) in (cnp.NPY_FLOAT32, cnp.NPY_FLOAT64)
            and cnp.PyArray_ISALIGNED(matrix) and cnp.PyArray_ISNOTSWAPPED(matrix)
            and (matrix.strides[1] == size or matrix.shape[1] <= 1)):
        raise TypeError("expected a native float matrix with contiguous rows")
    return size


cdef inline char* aligned(cnp.ndarray block) noexcept:
    return <char*>((<size_t>cnp.PyArray_DATA(block) + 63) & ~<size_t>63)


cdef class Owner:
    def __cinit__(self):
        self._kept = {}

    cdef void* allocate(self, Py_ssize_t size) except NULL:
        cdef cnp.ndarray block = new_vector(size + 64, cnp.NPY_UINT8)
        self._kept[id(block)] = block
        return aligned(block)

    cdef void* zeros(self, Py_ssize_t size) except NULL:
        return memset(self.allocate(size), 0, size)

    cdef int reserve(self, Scratch* scratch, Py_ssize_t size, Py_ssize_t keep) except -1 nogil:
        if size <= scratch.size:
            return 0
        with gil:
            key = <size_t>scratch + 1  # odd, so never an object's id
            if not keep:
                self._kept.pop(key, None)
                scratch.size = 0
            block = new_vector(size + 64, cnp.NPY_UINT8)
            if keep:
                memcpy(aligned(block), scratch.data, keep)
            self._kept[key] = block
            scratch.data = aligned(block)
            scratch.size = size
        return 0

    cdef void* hold(self, object vector, int typenum, Py_ssize_t length) except? NULL:
        if vector is None:
            return NULL
        cdef cnp.ndarray array = vector
        if not (array.ndim == 1 and array.shape[0] == length and cnp.PyArray_ISCARRAY_RO(array)
                and cnp.PyArray_EquivTypenums(cnp.PyArray_TYPE(array), typenum)):
            raise TypeError(f"expected a contiguous vector of {length} values of type {typenum}")
        self._kept[id(array)] = array
        return cnp.PyArray_DATA(array)


cs_watch_forks()
use_simd_level(os.environ.get("CSUBMOD_SIMD", "").strip().lower() or simd_levels().pop())
