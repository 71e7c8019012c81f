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
 * The coarser steps of rounded.h would not do here. On 19,610 sentences of 384 features they
 * raised a bound's mean excess over its cosine from 0.016 to 0.044, and exact greedy took 2.4 times
 * as long.
 *
 * A coded row is CS_HEADER words and then a byte for each feature: q + ROW_ZERO for a row, and q
 * for a column. x86 adds the products of two neighbouring bytes in 16 bits, so a column's step is
 * large enough to keep the sum of such a pair within 128.
 */
#if T_BYTES == 8 /* the first of the two inclusions */
enum { BIAS, STEP, OFFSET, NORM, ERROR }; /* the header; NORM bounds both |c| and |c - e| */
#endif

/* `c` is padded with zeros to whole lines of codes. */
INLINE void F(round_row)(const T *c, ptrdiff_t padded, double largest, double squares,
                         double offset, double gamma, const int is_row, float *out)
{
    const float step = (float)(largest / 126.99) + 0x1p-60f;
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
            words |= (((bytes)rounded + (is_row ? ROW_ZERO : 0)) & 255) << 8 * b;
        }
        memcpy((char *)(out + CS_HEADER) + i, &words, sizeof words);
    }
    const int32_t bias = -ROW_ZERO * (int32_t)F(sum)(sum);
    const double error = sqrt(F(sum)(errors)) * (1 + gamma) + 0x1p-50;
    memcpy(out + BIAS, &bias, sizeof bias);
    out[STEP] = step;
    out[OFFSET] = (float)offset;
    out[NORM] = (float)(sqrt(squares) * (1 + gamma) + error);
    out[ERROR] = (float)error;
}

KERNEL void F(encode)(cs_product product, const cs_points *points, ptrdiff_t row,
                      const void *centre, void *room, float *as_row, float *as_column)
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
    V pairs = most;
    for (ptrdiff_t i = 0; i < padded; i += 2 * W)
        pairs = F(max)(pairs, F(abs)(LOAD(c + i) + LOAD(c + i + W)));
    double largest = 0, largest_pair = 0;
    for (int lane = 0; lane < W; lane++) {
        largest = most[lane] > largest ? most[lane] : largest;
        largest_pair = pairs[lane] > largest_pair ? pairs[lane] : largest_pair;
    }
    const double gamma = (double)(d / 4 + 512) * 0x1p-23, square = F(sum)(squares);
    const double offset = (product == CS_DOT ? F(sum)(along) : -square / 2)
                          + gamma * (F(sum)(sizes) + square) + 0x1p-100;
    if (as_row)
        F(round_row)(c, padded, largest, square, offset, gamma, 1, as_row);
    if (as_column)
        F(round_row)(c, padded, largest_pair, square, offset, gamma, 0, as_column);
}

#if T_BYTES == 4
/* `height` and `fused` are constants at every call. Between runs, `out` holds the whole sums. */
INLINE void F(code_tiles)(const F(strip) *strip, const int height, const int fused)
{
    const ptrdiff_t d = strip->columns->points->d, stride = strip->stride;
    const ptrdiff_t skipped = strip->from ? 0 : CS_HEADER, length = strip->length - skipped;
    const int width = 2, last = strip->from + strip->length == d;
    const T *const headers = (const T *)strip->rows->values + strip->row * RUN;
    for (ptrdiff_t c = strip->column; c < strip->columns->count; c += PANEL) {
        const T *const panel = (const T *)strip->columns->values + c * d;
        const T *a = strip->a + skipped, *b = panel + (strip->from + skipped) * PANEL;
        T *const out = strip->out + c;
        VI sums[TILE_ROWS][2];
        EACH_SUM sums[r][v] = (VI)LOAD((skipped ? panel + BIAS * PANEL : out + r * stride) + v * W);
        for (const T *end = a + length; a < end; a++, b += PANEL) {
            const VI codes[2] = {(VI)LOAD(b), (VI)LOAD(b + W)};
            __builtin_prefetch(b + 16 * PANEL);
            if (VECTOR_BYTES == 64)
                __builtin_prefetch(b + 16 * PANEL + W);
            UNROLL for (int r = 0; r < height; r++) {
                int32_t word;
                memcpy(&word, a + r * RUN, sizeof word);
                UNROLL for (int v = 0; v < 2; v++)
                    sums[r][v] = fused ? add_fused_products(word + (VI){0}, codes[v], sums[r][v])
                                       : add_byte_products(word + (VI){0}, codes[v], sums[r][v]);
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
    if (left >= TILE_ROWS)
        return F(code_tiles)(strip, TILE_ROWS, fused), TILE_ROWS;
    if (left >= TILE_ROWS / 2)
        return F(code_tiles)(strip, TILE_ROWS / 2, fused), TILE_ROWS / 2;
    return F(code_tiles)(strip, 1, fused), 1;
}

KERNEL __attribute__((noinline)) int F(code_strip)(const F(strip) *strip, ptrdiff_t left)
{
#ifdef CAN_FUSE
    if (strip->fused)
        return F(tallest_codes)(strip, left, 1);
#endif
    return F(tallest_codes)(strip, left, 0);
}
#endif
