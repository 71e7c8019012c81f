/* Hands rows of packed bits over to the kernels in ../bits. */
#include "../bits/rows.h"

#include "../bits/hamming.h"
#include "../bits/tanimoto.h"

/* If `points` are packed bits, call their own version of `kernel` and return. Tanimoto
 * similarities are only ever computed in double. */
#undef FOR_BITS
#define FOR_METRIC(points, kind, call) if ((points)->storage == kind) { call; return; }
#if T_BYTES == 8
#define FOR_BITS(points, kernel, ...)                                 \
    FOR_METRIC(points, CS_BIT_LINES, F(kernel##_lines)(__VA_ARGS__)) \
    FOR_METRIC(points, CS_BIT_WORDS, F(kernel##_words)(__VA_ARGS__))
#else
#define FOR_BITS(points, kernel, ...) FOR_METRIC(points, CS_BIT_WORDS, F(kernel##_words)(__VA_ARGS__))
#endif
