/* Upper bounds on similarities, from rows rounded to 8 bits.
 *
 * With a common centre m, a row x is m + c, and c is step * q + e for whole numbers q. Then
 *
 *     similarity = cx.cy + offset(x) + offset(y),   offset = m.c + m.m / 2, or -c.c / 2 for a distance,
 *     cx.cy     <= step(x) step(y) qx.qy + |cx| |ey| + |ex| |cy - ey|       (Cauchy-Schwarz).
 *
 * qx.qy is exact. Every other error, of this file's arithmetic and of the float tiles whose results
 * are to be bounded, is that of a sum of at most d / 4 + 512 rounded terms, whose sizes add up to at
 * most |x|^2 + |c|^2 + |m|^2 of the two rows. `offset` is raised by twice that (Higham's gamma), and
 * the step, the norms and the offset by more than can underflow.
 *
 * A coded row is CS_HEADER words and then a byte for each feature. Rows are coarse, q + 64 for q up
 * to 63, and columns fine, q up to 127, so that two products fit the 16 bits in which x86 adds them.
 */
#ifndef COARSE_ZERO
#define COARSE_ZERO 64
enum { BIAS, STEP, OFFSET, NORM, ERROR }; /* the header; NORM bounds both |c| and |c - e| */
#endif

/* `c` is padded with zeros to whole lines of codes. */
INLINE void F(round_row)(const T *c, ptrdiff_t padded, double largest, double squares,
                         double offset, double gamma, const int coarse, float *out)
{
    const float step = (float)(largest / (coarse ? 63 : 127)) + 0x1p-60f;
    const V inverse = F(splat)(1 / (T)step);
    V errors = {0}, sum = {0};
    for (ptrdiff_t i = 0; i < padded; i += VECTOR_BYTES) {
        typedef BY_TYPE(uint32_t, uint64_t) bytes __attribute__((vector_size(VECTOR_BYTES)));
        bytes words = {0};
        UNROLL for (int b = 0; b < T_BYTES; b++) {
            const V x = LOAD(c + i + b * W), rounded = F(fma)(x, inverse, F(splat)(ROUNDER));
            const V q = rounded - ROUNDER, e = F(fma)(q, F(splat)(-step), x);
            errors = F(fma)(e, e, errors);
            sum += q;
            words |= (((bytes)rounded + (coarse ? COARSE_ZERO : 0)) & 255) << 8 * b;
        }
        memcpy((char *)(out + CS_HEADER) + i, &words, sizeof words);
    }
    const int32_t bias = -COARSE_ZERO * (int32_t)F(sum)(sum);
    const double error = sqrt(F(sum)(errors)) * (1 + gamma) + 0x1p-50;
    memcpy(out + BIAS, &bias, sizeof bias);
    out[STEP] = step;
    out[OFFSET] = (float)offset;
    out[NORM] = (float)(sqrt(squares) * (1 + gamma) + error);
    out[ERROR] = (float)error;
}

KERNEL void F(encode)(cs_product product, const cs_points *points, ptrdiff_t row,
                      const void *centre, void *room, float *coarse, float *fine)
{
    const ptrdiff_t d = points->d, padded = (d + 63) / 64 * 64;
    T *c = room;
    F(widen_row)(points, row, c);
    memset(c + d, 0, (size_t)(padded - d) * sizeof(T));
    V most = {0}, squares = {0}, sizes = {0}, along = {0};
    for (ptrdiff_t i = 0; i < padded; i += W) {
        const V x = LOAD(c + i), m = LOAD((const T *)centre + i), v = x - m;
        STORE(c + i, v);
        most = F(max)(most, F(abs)(v));
        squares = F(fma)(v, v, squares);
        sizes += F(fma)(x, x, m * m);
        along = F(fma)(m, F(fma)(m, F(splat)((T)0.5), v), along);
    }
    double largest = 0;
    for (int lane = 0; lane < W; lane++)
        largest = most[lane] > largest ? most[lane] : largest;
    const double gamma = (double)(d / 4 + 512) * 0x1p-23, square = F(sum)(squares);
    const double offset = (product == CS_DOT ? F(sum)(along) : -square / 2)
                          + gamma * (F(sum)(sizes) + square) + 0x1p-100;
    if (coarse)
        F(round_row)(c, padded, largest, square, offset, gamma, 1, coarse);
    if (fine)
        F(round_row)(c, padded, largest, square, offset, gamma, 0, fine);
}

#if T_BYTES == 4
#define CODE_ROWS (VECTOR_BYTES == 64 ? 12 : 4)

/* `height` and `fused` are constants at every call. Between runs, `out` holds the whole sums. */
INLINE void F(code_tiles)(const F(strip) *strip, const int height, const int fused)
{
    const ptrdiff_t d = strip->columns->points->d, stride = strip->stride;
    const ptrdiff_t skipped = strip->from ? 0 : CS_HEADER, length = strip->length - skipped;
    const int last = strip->from + strip->length == d;
    const T *const headers = (const T *)strip->rows->values + strip->row * RUN;
    for (ptrdiff_t c = strip->column; c < strip->columns->count; c += PANEL) {
        const T *const panel = (const T *)strip->columns->values + c * d;
        const T *a = strip->a + skipped, *b = panel + (strip->from + skipped) * PANEL;
        T *const out = strip->out + c;
        VI sums[CODE_ROWS][2];
        EACH_SUM sums[r][v] = (VI)LOAD((skipped ? panel + BIAS * PANEL : out + r * stride) + v * W);
        for (const T *end = a + length; a < end; a++, b += PANEL) {
            const VI fine[2] = {(VI)LOAD(b), (VI)LOAD(b + W)};
            __builtin_prefetch(b + 16 * PANEL);
            if (VECTOR_BYTES == 64)
                __builtin_prefetch(b + 16 * PANEL + W);
            UNROLL for (int r = 0; r < height; r++) {
                int32_t word;
                memcpy(&word, a + r * RUN, sizeof word);
                UNROLL for (int v = 0; v < 2; v++)
                    sums[r][v] = add_byte_products(word + (VI){0}, fine[v], sums[r][v], fused);
            }
        }
        EACH_SUM {
            const T *const x = headers + r * RUN, *const y = panel + v * W;
            V bound = (V)sums[r][v];
            if (last) {
                bound = __builtin_convertvector(sums[r][v], V) * LOAD(y + STEP * PANEL);
                bound = F(fma)(bound, F(splat)(x[STEP]), LOAD(y + OFFSET * PANEL) + x[OFFSET]);
                bound = F(fma)(F(splat)(x[NORM]), LOAD(y + ERROR * PANEL), bound);
                bound = F(fma)(F(splat)(x[ERROR]), LOAD(y + NORM * PANEL), bound);
            }
            STORE(out + r * stride + v * W, bound);
        }
    }
}

INLINE int F(tallest_codes)(const F(strip) *strip, ptrdiff_t left, const int fused)
{
    if (left >= CODE_ROWS)
        return F(code_tiles)(strip, CODE_ROWS, fused), CODE_ROWS;
    if (left >= CODE_ROWS / 2)
        return F(code_tiles)(strip, CODE_ROWS / 2, fused), CODE_ROWS / 2;
    return F(code_tiles)(strip, 1, fused), 1;
}

KERNEL __attribute__((noinline)) int F(code_strip)(const F(strip) *strip, ptrdiff_t left)
{
#if VECTOR_BYTES == 64
    if (__builtin_cpu_supports("avx512vnni"))
        return F(tallest_codes)(strip, left, 1);
#endif
    return F(tallest_codes)(strip, left, 0);
}

/* To bfloat16, upwards. */
KERNEL void F(halve)(const float *values, ptrdiff_t count, uint16_t *restrict out)
{
    for (ptrdiff_t i = 0; i < count; i++) {
        uint32_t bits;
        memcpy(&bits, values + i, sizeof bits);
        out[i] = (uint16_t)((bits + (~(uint32_t)((int32_t)bits >> 31) >> 16)) >> 16);
    }
}

/* As `mirror`, in blocks of 8. */
KERNEL void F(mirror_halves)(uint16_t *s, ptrdiff_t stride, ptrdiff_t row, ptrdiff_t row_end,
                             ptrdiff_t column, ptrdiff_t column_end)
{
    typedef uint16_t line __attribute__((vector_size(16), aligned(2), may_alias));
    typedef uint16_t index __attribute__((vector_size(16), unused));
    for (ptrdiff_t c = column; c < column_end; c += 8)
        for (ptrdiff_t r = row; r < MIN(row_end, c); r += 8) {
            line x[2][8];
            UNROLL for (int i = 0; i < 8; i++)
                x[0][i] = *(const line *)(s + (r + i) * stride + c);
            UNROLL for (int round = 0; round < 3; round++)
                UNROLL for (int i = 0; i < 4; i++) {
                    const line a = x[round & 1][i], b = x[round & 1][i + 4];
                    x[~round & 1][2 * i] = SHUFFLE(a, b, index, 0, 8, 1, 9, 2, 10, 3, 11);
                    x[~round & 1][2 * i + 1] = SHUFFLE(a, b, index, 4, 12, 5, 13, 6, 14, 7, 15);
                }
            UNROLL for (int i = 0; i < 8; i++)
                *(line *)(s + (c + i) * stride + r) = x[1][i];
        }
}
#endif
