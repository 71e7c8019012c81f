/* Approximate products of rows that are rounded to 8 bits around a centre m that is near them.
 *
 * A row x is m + c, and c is about step * q for whole numbers q. As in codes.h,
 *
 *     product = cx.cy + offset(x) + offset(y),   offset = m.c + m.m / 2, or -c.c / 2 for a distance,
 *
 * and the error is about 0.002 |cx| |cy|, whatever d is. A word holds four features. The step keeps
 * the norm of the q in all first halves of the words within 181, and that in all second halves too.
 * So by Cauchy-Schwarz the products in either half add up within 16 bits, and may wrap on the way:
 * 64 multiply-adds a cycle with AVX2, where float32 has 16. That is why this form exists beside
 * the finer one of codes.h, whose sums need 32 bits. With such sums `select` took 1.1 times as long,
 * on 39,220 sentences of 384 features with AVX2 on a Zen 5. VNNI and dotprod always sum in 32 bits.
 *
 * A rounded row is CS_ROUNDED_HEADER words and then q + ROW_ZERO. A column has q, within 64 so
 * that two neighbouring products fit 16 bits. Columns are packed as [panel][word][PANEL].
 */
#ifndef HALF_NORM
#define HALF_NORM 181.0f
enum { ROUNDED_STEP, ROUNDED_OFFSET, SHORT_BIAS, WORD_BIAS }; /* a bias undoes ROW_ZERO */
KERNEL void round_floats(const float *c, ptrdiff_t d, float offset, int is_column, int32_t *out);
#endif

KERNEL void F(round_near)(cs_product product, const cs_points *points, ptrdiff_t row, double origin,
                          int is_column, void *room, int32_t *out)
{
    const ptrdiff_t d = points->d, padded = (d + 31) / 32 * 32;
    const T *const m = points->shift;
    T *const c = room;
    for (ptrdiff_t i = padded - 32; i < padded; i += W)
        STORE(c + i, (V){0});
    F(widen_row)(points, row, c);
    V sums[2] = {{0}, {0}};
    for (ptrdiff_t i = 0; i < padded; i += 2 * W)
        UNROLL for (int v = 0; v < 2; v++) {
            const V x = LOAD(c + i + v * W), y = LOAD(m + i + v * W);
            sums[v] = product == CS_DOT ? F(fma)(y, F(fma)(y, F(splat)((T)0.5), x), sums[v])
                                        : F(fma)(x, x * (T)-0.5, sums[v]);
        }
    for (ptrdiff_t i = 0; T_BYTES == 8 && i < padded; i++) {
        const float x = (float)c[i];
        memcpy((float *)room + i, &x, sizeof x);
    }
    round_floats(room, d, (float)(F(sum)(sums[0] + sums[1]) - origin / 2), is_column, out);
}

#if T_BYTES == 4
KERNEL void round_floats(const float *c, ptrdiff_t d, float offset, int is_column, int32_t *out)
{
    V squares[2] = {{0}, {0}}, most[2] = {{0}, {0}};
    for (ptrdiff_t i = 0; i < d; i += 2 * W)
        UNROLL for (int v = 0; v < 2; v++) {
            const V x = LOAD(c + i + v * W);
            squares[v] = F(fma)(x, x, squares[v]);
            most[v] = F(max)(most[v], F(abs)(x));
        }
    squares[0] += squares[1];
    most[0] = F(max)(most[0], most[1]);
    float halves[2] = {0, 0}, largest = 0;
    UNROLL for (int lane = 0; lane < W; lane++) {
        halves[lane / 2 % 2] += squares[0][lane];
        largest = most[0][lane] > largest ? most[0][lane] : largest;
    }
    /* Rounding adds at most a half to each of the d / 2 + 1 features in a half. */
    const float norm = sqrtf(halves[halves[1] > halves[0]]);
    const float by_norm = norm / (HALF_NORM - sqrtf((float)(d + 2) / 8));
    const float by_size = largest * (is_column ? 1 / 64.4f : 1 / 127.4f);
    const float step = (by_norm > by_size ? by_norm : by_size) + 0x1p-70f;
    const V inverse = F(splat)(1 / step), rounder = F(splat)(ROUNDER + (is_column ? 0 : ROW_ZERO));
    VI total = {0};
    for (ptrdiff_t i = 0; i < d; i += 16) {
        int32_t bytes[16];
        UNROLL for (int v = 0; v < 16; v += W) {
            const VI q = (VI)F(fma)(LOAD(c + i + v), inverse, rounder);
            total += q - (VI)rounder;
            STORE(bytes + v, (V)(q & 255));
        }
        low_bytes(bytes, (uint8_t *)(out + CS_ROUNDED_HEADER) + i);
    }
    uint32_t biases[2] = {0, 0};
    for (int lane = 0; is_column && lane < W; lane++)
        biases[lane / 2 % 2] -= ROW_ZERO * (uint32_t)total[lane];
    memcpy(out + ROUNDED_STEP, &step, sizeof step);
    memcpy(out + ROUNDED_OFFSET, &offset, sizeof offset);
    out[SHORT_BIAS] = (int32_t)((biases[0] & 0xFFFF) | biases[1] << 16);
    out[WORD_BIAS] = (int32_t)(biases[0] + biases[1]);
}

/* Few products count, so their bits are gathered first. */
KERNEL ptrdiff_t F(find_either)(const float *products, ptrdiff_t count, float least,
                                const float *others, int32_t *ids)
{
    ptrdiff_t found = 0;
    for (ptrdiff_t i = 0; i < count; i += 64) {
        uint64_t bits = 0;
        UNROLL for (int v = 0; v < 64; v += W)
            if (v < 32 || i + 32 < count) {
                const V level = F(min)(LOAD(others + i + v), F(splat)(least));
                bits |= (uint64_t)F(above)(LOAD(products + i + v), level) << v;
            }
        bits &= count - i < 64 ? (1ull << (count - i)) - 1 : ~0ull;
        const ptrdiff_t end = found + __builtin_popcountll(bits);
        UNROLL for (int b = 0; b < 3; b++, bits &= bits - 1)
            ids[found + b] = (int32_t)i + __builtin_ctzll(bits | 1ull << 63);
        for (found += 3; bits; bits &= bits - 1)
            ids[found++] = (int32_t)i + __builtin_ctzll(bits);
        found = end;
    }
    return found;
}

/* `height` and `fused` are constants at every call. */
INLINE void rounded_tiles(const int32_t *rows, ptrdiff_t row_stride, const int32_t *panels,
                          ptrdiff_t count, ptrdiff_t words, float *out, ptrdiff_t stride,
                          const int height, const int fused)
{
    const int width = 2;
    for (ptrdiff_t c = 0; c < count; c += PANEL, panels += words * PANEL) {
        const int32_t *a = rows + CS_ROUNDED_HEADER, *b = panels + CS_ROUNDED_HEADER * PANEL;
        VI sums[TILE_ROWS][2];
        EACH_SUM sums[r][v] = (VI)LOAD(panels + (fused ? WORD_BIAS : SHORT_BIAS) * PANEL + v * W);
        for (; a < rows + words; a++, b += PANEL) {
            const VI codes[2] = {(VI)LOAD(b), (VI)LOAD(b + W)};
            UNROLL for (int r = 0; r < height; r++) {
                const VI word = a[r * row_stride] + (VI){0};
                UNROLL for (int v = 0; v < 2; v++)
                    sums[r][v] = fused ? add_fused_products(word, codes[v], sums[r][v])
                                       : add_in_halves(word, codes[v], sums[r][v]);
            }
        }
        EACH_SUM {
            float x[2];
            memcpy(x, rows + r * row_stride, sizeof x);
            const int32_t *const y = panels + v * W;
            const V sum = __builtin_convertvector(fused ? sums[r][v] : add_halves(sums[r][v]), V);
            STORE(out + r * stride + c + v * W,
                  F(fma)(sum * LOAD(y + ROUNDED_STEP * PANEL), F(splat)(x[ROUNDED_STEP]),
                         LOAD(y + ROUNDED_OFFSET * PANEL) + x[ROUNDED_OFFSET]));
        }
    }
}
#endif
