/* The word that `seed_word` in _input/arguments.py makes of an integer seed, without Python.
 *
 * NumPy documents both steps as fixed for good: its SeedSequence hashes the seed into four words,
 * and those start its default generator, PCG64 (O'Neill 2014).
 */
#include <stdint.h>

static inline uint32_t cs_hashed(uint32_t value, uint32_t *key, uint32_t factor)
{
    value ^= *key;
    value *= *key *= factor;
    return value ^ value >> 16;
}

static inline uint64_t cs_seed_word(uint64_t seed)
{
    uint32_t pool[4] = {(uint32_t)seed, (uint32_t)(seed >> 32), 0, 0}, key = 0x43B0D7E5;
    for (int i = 0; i < 4; i++)
        pool[i] = cs_hashed(pool[i], &key, 0x931E8875);
    for (int from = 0; from < 4; from++)
        for (int to = 0; to < 4; to++)
            if (to != from) {
                const uint32_t mixed =
                    0xCA01F9DD * pool[to] - 0x4973F715 * cs_hashed(pool[from], &key, 0x931E8875);
                pool[to] = mixed ^ mixed >> 16;
            }
    __uint128_t words[2] = {0, 0};
    key = 0x8B51F9DD;
    for (int i = 0; i < 8; i++)
        words[i / 4] |= (__uint128_t)cs_hashed(pool[i % 4], &key, 0x58F38DED) << 32 * (i % 4 ^ 2);

    const __uint128_t factor = (__uint128_t)0x2360ED051FC65DA4u << 64 | 0x4385DF649FCCF645u;
    const __uint128_t step = words[1] << 1 | 1;
    __uint128_t state = (step + words[0]) * factor + step;
    uint64_t result = 0;
    for (int i = 0; i < 2; i++) {
        state = state * factor + step;
        const uint64_t folded = (uint64_t)(state >> 64) ^ (uint64_t)state;
        const int turn = (int)(state >> 122);
        result = result << 32 | (uint32_t)(folded >> turn | folded << (-turn & 63));
    }
    return result;
}
