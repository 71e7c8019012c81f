/* Compiles every loop for one LEVEL, once for float and once for double. */
#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#include "kernels.h"

#ifdef FEATURES
#define TARGET __attribute__((target(FEATURES)))
#else
#define TARGET
#endif
#define KERNEL static TARGET
#define INLINE static inline __attribute__((always_inline, unused)) TARGET
/* Given a count, clang unrolls a tile's loops before it has inlined their heights, and then keeps
 * the sums in memory: products of floats took 2.7 times as long with clang 14. */
#ifdef __clang__
#define UNROLL _Pragma("clang loop unroll(full)")
#else
#define UNROLL _Pragma("GCC unroll 16")
#endif

#define JOIN_(a, b) a##_##b
#define JOIN(a, b) JOIN_(a, b)
#define F(name) JOIN(name, T)
#define MIN(a, b) ((a) < (b) ? (a) : (b))

#if defined(__clang__) || __GNUC__ >= 12
#define SHUFFLE(a, b, index, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, index, ...) __builtin_shuffle(a, b, (index){__VA_ARGS__})
#endif

/* Tile heights: two accumulators a row must fit in the 32 or 16 vector registers. */
#if VECTOR_BYTES == 64 || defined(__aarch64__)
#define TILE_ROWS 12
#define SOLVE_ROWS 8
#else
#define TILE_ROWS 6
#define SOLVE_ROWS 6
#endif

/* double comes first: the float loops keep their sums in its vectors. */
#define FUSED 0
#define T double
#define T_BYTES 8
#include "loops.h"
#define TABLE JOIN(JOIN(cs, LEVEL), double)
#include "table.h"
#undef T
#undef T_BYTES

#define T float
#define T_BYTES 4
#include "loops.h"
#define TABLE JOIN(JOIN(cs, LEVEL), float)
#include "table.h"

/* A third table serves CPUs that multiply and add four bytes in one instruction. It shares every
 * loop with the second but the two tiles of bytes, and gives the same results to the last bit. */
#ifdef CAN_FUSE
#undef FUSED
#define FUSED 1
#define TABLE JOIN(JOIN(cs, LEVEL), fused)
#include "table.h"
#endif
