# Random numbers for the loops: SplitMix64 (Steele, Lea and Flood 2014), whose one word of
# state is seeded from the caller's bit generator. csubmod.reference draws the same numbers.
from libc.stdint cimport uint64_t


cdef extern from * nogil:
    """
    #define cs_high_word(a, b) ((uint64_t)(((__uint128_t)(a) * (b)) >> 64))
    """
    uint64_t cs_high_word(uint64_t a, uint64_t b)


cdef inline uint64_t next_word(uint64_t* state) noexcept nogil:
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t z = state[0]
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline double uniform(uint64_t* state) noexcept nogil:
    return (next_word(state) >> 11) / 9007199254740992.0


cdef inline Py_ssize_t below(uint64_t* state, uint64_t bound) noexcept nogil:
    # Exactly uniform (Lemire 2019): reject the 2^64 mod bound words that would bias it.
    cdef uint64_t word = next_word(state)
    while word * bound < bound and word * bound < (0 - bound) % bound:
        word = next_word(state)
    return <Py_ssize_t>cs_high_word(word, bound)


cdef inline void draw(uint64_t* state, Py_ssize_t* pool, Py_ssize_t size,
                      Py_ssize_t position) noexcept nogil:
    # One step of Fisher and Yates: a uniform item of pool[position:size] moves to `position`.
    cdef Py_ssize_t other = position + below(state, size - position)
    pool[position], pool[other] = pool[other], pool[position]
