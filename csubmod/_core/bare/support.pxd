# Memory and errors for code that cannot have a Python object or raise.
from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.stdio cimport snprintf
from libc.stdlib cimport free, malloc

from ...capi cimport CSUBMOD_ERROR_SIZE, CSUBMOD_NO_MEMORY


# Blocks that are freed together. Start from zeros, and look at `failed` after a few `take`s.
cdef struct Memory:
    void* last  # a block, which begins with the address of the one before it
    bint failed


cdef inline void* take(Memory* memory, Py_ssize_t count, Py_ssize_t size) noexcept nogil:
    # Room for `count` things of `size` bytes, aligned to 64, or NULL.
    cdef void** block = NULL
    if count <= PY_SSIZE_T_MAX // 2 // size:
        block = <void**>malloc(count * size + 128)
    if not block:
        memory.failed = True
        return NULL
    block[0], memory.last = memory.last, block
    return <void*>((<size_t>(block + 1) + 63) & ~<size_t>63)


cdef inline void give_back(Memory memory) noexcept nogil:
    cdef void* block
    while memory.last:
        block, memory.last = memory.last, (<void**>memory.last)[0]
        free(block)


cdef inline int fail(char* error, int status, const char* text, long long a,
                     long long b) noexcept nogil:
    # Write the message, whose `text` may have a %lld for a and one for b, and return the status.
    if error:
        snprintf(error, CSUBMOD_ERROR_SIZE, text, a, b)
    return status


cdef inline int no_memory(char* error) noexcept nogil:
    return fail(error, CSUBMOD_NO_MEMORY, "out of memory; pass fewer rows", 0, 0)
