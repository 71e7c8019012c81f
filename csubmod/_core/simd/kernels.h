/* The innermost vector loops, as one table for each SIMD level and float type.
 *
 * A `void *` points at the table's float type. Every result is a function of its own
 * inputs alone: where an entry falls in a tile, batch or thread never changes a bit of it.
 */
#ifndef CSUBMOD_KERNELS_H
#define CSUBMOD_KERNELS_H

#include <stddef.h>
#include <stdint.h>

/* A sum over clients keeps this many float64 partial sums. Client i always goes to partial
 * sum i % CS_LANES, in order, so that dense rows and lists of positives agree exactly. */
#define CS_LANES 16
/* A multiple of every level's tile height. */
#define CS_GROUP 12
/* Prepared rows are cut into runs of this many bytes: an odd number of cache lines. */
#define CS_RUN_BYTES 1600
/* Words of a coded row before its bytes. */
#define CS_HEADER 5
/* And those of a rounded row. */
#define CS_ROUNDED_HEADER 4

typedef enum {
    CS_FLOAT64, CS_FLOAT32, CS_FLOAT16, CS_BFLOAT16, CS_INT8, CS_UINT8,
    CS_BITS,      /* d features of 0 or 1, eight to a byte, the highest bit first */
    CS_BIT_LINES, /* d bytes of those, for CS_TANIMOTO in double: see bits/tanimoto.h */
    CS_BIT_WORDS, /* the same for CS_HAMMING: see bits/hamming.h */
    CS_CODES      /* d words that `encode` wrote; only for CS_BOUND, in float */
} cs_storage;

/* Rows of features. The kernels see (x * unit - shift) or, with `scales`, x * scales[row]. */
typedef struct {
    const char *data;
    ptrdiff_t stride; /* bytes from one row to the next */
    ptrdiff_t n, d;
    double unit; /* a power of two */
    const void *shift;
    const double *scales;
    cs_storage storage; /* no wider than the table's float type */
} cs_points;

/* Some rows of a cs_points in a layout that the tiles read. */
typedef struct {
    const cs_points *points;
    const ptrdiff_t *items; /* the rows, or NULL for first, first + 1, ... */
    ptrdiff_t first, count;
    void *values;
    void *halves; /* half of each row's squared norm */
} cs_operand;

typedef enum {
    CS_DOT,      /* x.y */
    CS_EXPANDED, /* -|x - y|^2 / 2 from x.y; entries that cancel are redone from the raw rows */
    CS_SQUARES,  /* -|x - y|^2 / 2 from the differences */
    CS_ABSOLUTE, /* -|x - y|_1 */
    CS_TANIMOTO, /* bits in both over bits in either, or 0 */
    CS_HAMMING,  /* minus the number of bits that differ */
    CS_BOUND     /* at least the CS_DOT or CS_EXPANDED that the rows were coded for, finish and all */
} cs_product;

typedef enum {
    CS_PLAIN, /* s */
    CS_ROOT,  /* -sqrt(-2 s) */
    CS_EXP    /* exp(rate * s) */
} cs_finish;

typedef struct {
    cs_product product;
    cs_finish finish;
    double rate;
} cs_metric;

/* Client i adds weights[i] * max(0, min(sign * s, cap[i]) - best[i]) to a gain. */
typedef struct {
    double sign;
    const double *best;
    const void *threshold;       /* best rounded down; infinite once best has reached the cap */
    const double *weights; /* these two are both NULL or both given */
    const double *cap;
} cs_clients;

/* What a feature of size x adds to a column whose state is (a, b). */
typedef enum {
    CS_SQRT,     /* x / (sqrt(a + x) + b) */
    CS_LOG1P,    /* log1p(x * a) */
    CS_SATURATE, /* x * b / (a + x) */
    CS_CLIP,     /* min(x, a) */
    CS_CHANCE    /* x * a */
} cs_curve;

typedef struct {
    cs_curve curve;
    const void *a, *b;
    const double *weights;
} cs_columns;

/* What `sweep` does with its rows. Row c of a triangle has (c / CS_STEP + 1) * CS_STEP entries. */
#define CS_STEP 8
typedef enum {
    CS_FULL,     /* rows of `width`, which it only reads */
    CS_TRIANGLE, /* the same for a triangle, and `sum` stays 0 */
    CS_ABSORB    /* a triangle M with M'M = A^-1, which becomes that of A + x x' */
} cs_sweep;

typedef struct {
    int size;  /* bytes in a float */
    int panel; /* columns in a tile: two vectors */

    /* Bytes of `values` that `prepare` fills for `count` rows. `pack` fills d floats a row,
     * for `count` rounded up to whole panels. */
    ptrdiff_t (*prepared_bytes)(ptrdiff_t count, ptrdiff_t d);
    void (*prepare)(const cs_operand *rows, int with_halves);
    void (*pack)(const cs_operand *columns, int with_halves);
    /* out[r - begin][c] = similarity of prepared row r in [begin, end) to packed column c.
     * Whole panels are written. With `upper`, panels left of the diagonal are skipped. */
    void (*block)(const cs_metric *metric, const cs_operand *rows, ptrdiff_t begin,
                  ptrdiff_t end, const cs_operand *columns, void *out, ptrdiff_t stride,
                  int upper);
    /* Write the d features of one row as the tiles see them. `out` has room for whole vectors. */
    void (*widen_row)(const cs_points *points, ptrdiff_t row, void *out);
    /* The product of such a row with another, as `block` gives it before its finish. */
    double (*pair)(cs_product product, const void *x, const cs_points *points, ptrdiff_t row);
    /* Copy what lies above the diagonal in a block of a square matrix to below it. */
    void (*mirror)(void *matrix, ptrdiff_t stride, ptrdiff_t row, ptrdiff_t row_end,
                   ptrdiff_t column, ptrdiff_t column_end);
    /* Code one row for either side of CS_BOUND, or both: see codes.h. `centre` and `room` have d
     * floats rounded up to 64, and a code CS_HEADER words and that many bytes. */
    void (*encode)(cs_product product, const cs_points *points, ptrdiff_t row, const void *centre,
                   void *room, float *as_row, float *as_column);
    /* Round one row to 8 bits around `points->shift`, for products less `origin`: see rounded.h.
     * The shift and `room` have d floats, and `out` d bytes after its header, rounded up to 32. */
    void (*round_near)(cs_product product, const cs_points *points, ptrdiff_t row, double origin,
                       int is_column, void *room, int32_t *out);
    /* Only for float. The products of such rows and packed columns, each of `words` words. Whole
     * panels are written, and `height` is rounded up to at most CS_GROUP. */
    void (*rounded_block)(const int32_t *rows, ptrdiff_t row_stride, ptrdiff_t height,
                          const int32_t *panels, ptrdiff_t count, ptrdiff_t words, float *out,
                          ptrdiff_t stride);
    /* Only for float. List the products above `least` or above their place in `others`, and count
     * them. Both arrays are read up to a multiple of 32. */
    ptrdiff_t (*find_either)(const float *products, ptrdiff_t count, float least,
                             const float *others, int32_t *ids);
    /* Only for float. Put the `fresh` keys into a list of falling keys, padded with 0s, which has
     * room for `depth` rounded up to 8. With `repeats`, it may hold their labels already. */
    void (*insert_keys)(uint64_t *keys, ptrdiff_t depth, const uint64_t *fresh, ptrdiff_t count,
                        int repeats);
    /* Only for float. A value that at least `depth` of the products reach, and seldom many more.
     * It needs depth <= 64 <= count. */
    float (*cut_off)(const float *products, ptrdiff_t count, ptrdiff_t depth);
    /* Only for float. The whole part of value * slope + offset, from 0 to 255, for `count` rounded
     * up to 16; the sum of a row's excess over `best`; marks[c] |= 1 where there is some; and
     * `mirror` for bytes, with 16 in place of SQUARE. */
    void (*to_levels)(const float *values, ptrdiff_t count, float slope, float offset,
                      uint8_t *out);
    int64_t (*sum_levels)(const uint8_t *row, const uint8_t *best, ptrdiff_t count);
    void (*mark_levels)(const uint8_t *row, const uint8_t *best, ptrdiff_t count, uint8_t *marks);
    void (*mirror_levels)(uint8_t *matrix, ptrdiff_t stride, ptrdiff_t row, ptrdiff_t row_end,
                          ptrdiff_t column, ptrdiff_t column_end);
    /* In float64, with g = unit * (x - y): the sum of g^2, or of |g| if `absolute`. y may be
     * NULL for 0. */
    double (*distance)(const void *x, const void *y, ptrdiff_t d, double unit, int absolute);
    /* Widen [range[0], range[1]] to cover x. A NaN makes both NaN. */
    void (*extent)(const void *x, ptrdiff_t count, double *range);

    /* Add the clients start, start + 1, ... to `lanes`; `start` is a multiple of CS_LANES. */
    void (*sum_dense)(const cs_clients *clients, const void *s, ptrdiff_t start,
                      ptrdiff_t count, double *lanes);
    /* The same for a sorted list of clients. */
    void (*sum_list)(const cs_clients *clients, const int32_t *ids, const void *values,
                     ptrdiff_t count, double *lanes);
    /* List the clients above their threshold, and count them. `ids` needs CS_LANES spare places. */
    ptrdiff_t (*collect)(const cs_clients *clients, const void *s, ptrdiff_t start,
                         ptrdiff_t count, int32_t *ids, void *values);
    /* Shrink such a list in place to those that still are. */
    ptrdiff_t (*sift)(const cs_clients *clients, int32_t *ids, void *values, ptrdiff_t count);
    /* List start + i wherever sign * s[i] > threshold[i * step]; `step` is 0 or 1. */
    ptrdiff_t (*find)(const void *s, ptrdiff_t start, ptrdiff_t count, double sign,
                      const void *threshold, ptrdiff_t step, int32_t *ids);

    /* Forward substitution for the columns [begin, end) of one panel of a unit triangular
     * factor, stored [earlier column][panel]. `right` is [count][panel]. */
    void (*solve)(void *const *rows, ptrdiff_t count, const void *factor, const void *right,
                  ptrdiff_t begin, ptrdiff_t end);
    /* The same for one pick and all rows, of a factor stored [pick][stride] whose last column holds
     * `right`. It also subtracts what that explains from the variances. */
    void (*eliminate)(void *factor, ptrdiff_t stride, ptrdiff_t count, ptrdiff_t pick,
                      const void *multipliers, const double *pivots, double *settled,
                      double *variances);

    /* Add to out[r] the squares of row r's products with the lanes of a [length][panel]. */
    void (*add_squares)(const void *const *rows, ptrdiff_t count, const void *panel,
                        ptrdiff_t length, double *out);
    /* Write x * factor down one lane of such a panel. */
    void (*set_lane)(void *panel, ptrdiff_t lane, const double *x, ptrdiff_t length, double factor);
    /* Only for double. With y = rows x, set `sum` to rows' y and return |y|^2. Rows of zeros fill
     * `count` up to a multiple of 4, and `width` is one of CS_STEP. */
    double (*sweep)(double *rows, ptrdiff_t count, ptrdiff_t width, cs_sweep kind, const double *x,
                    double *sum);

    /* The weighted gain of one row of features; `ids` is NULL for a dense row. */
    double (*concave)(const cs_columns *columns, const int32_t *ids, const void *x,
                      ptrdiff_t count);
} cs_kernels;

/* The levels that were compiled, slowest first. */
extern const int cs_level_count;
const char *cs_level_name(int level);
int cs_level_supported(int level);
const cs_kernels *cs_level_kernels(int level, int is_double);

/* Start to fetch a row that will soon be read. */
static inline void cs_fetch_row(const cs_points *points, ptrdiff_t row)
{
    const ptrdiff_t bytes = points->stride < 8 * points->d ? points->stride : 8 * points->d;
    for (ptrdiff_t byte = 0; byte < bytes + 63 && byte < 2048; byte += 64)
        __builtin_prefetch(points->data + row * points->stride + byte, 0, 2);
    if (points->scales)
        __builtin_prefetch(points->scales + row, 0, 2);
    __asm__ volatile(""); /* or GCC takes the call for one with no effect, and drops it */
}

static inline double cs_total(const double *lanes)
{
    double quarter[4];
    for (int i = 0; i < 4; i++)
        quarter[i] = (lanes[i] + lanes[i + 8]) + (lanes[i + 4] + lanes[i + 12]);
    return (quarter[0] + quarter[2]) + (quarter[1] + quarter[3]);
}

#endif
