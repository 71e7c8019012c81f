/* A stored matrix of bounds, each rounded up to one of 256 levels. These bytes stand for
 * similarities, where those of codes.h and rounded.h stand for features. The matrix takes a quarter
 * of the memory of floats, with which exact greedy on 19,610 sentences took 1.2 times as long. */
#if T_BYTES == 4

KERNEL void F(to_levels)(const float *values, ptrdiff_t count, float slope, float offset,
                         uint8_t *restrict out)
{
    for (ptrdiff_t i = 0; i < count; i += 16) {
        int32_t whole[16];
        UNROLL for (int v = 0; v < 16; v += W) {
            const V x = F(fma)(LOAD(values + i + v), F(splat)(slope), F(splat)(offset));
            const VI level = __builtin_convertvector(F(min)(F(max)(x, (V){0}), F(splat)(255)), VI);
            memcpy(whole + v, &level, sizeof level);
        }
        low_bytes(whole, out + i);
    }
}

KERNEL int64_t F(sum_levels)(const uint8_t *row, const uint8_t *best, ptrdiff_t count)
{
    int64_t total = 0;
    for (ptrdiff_t i = 0; i < count; i += 512) {
        const ptrdiff_t length = MIN(512, count - i);
        int sum = 0;
        UNROLL for (int line = 0; line < 512; line += 64)
            __builtin_prefetch(row + i + line + 2048);
        for (ptrdiff_t c = i; c < i + length; c++) {
            const uint8_t least = MIN(row[c], best[c]);
            sum += abs(row[c] - least);
        }
        total += sum;
    }
    return total;
}

KERNEL void F(mark_levels)(const uint8_t *row, const uint8_t *best, ptrdiff_t count,
                           uint8_t *restrict marks)
{
    for (ptrdiff_t c = 0; c < count; c++)
        marks[c] |= row[c] > best[c];
}

/* As `mirror`, in blocks of 16. */
KERNEL void F(mirror_levels)(uint8_t *s, ptrdiff_t stride, ptrdiff_t row, ptrdiff_t row_end,
                             ptrdiff_t column, ptrdiff_t column_end)
{
    typedef uint8_t line __attribute__((vector_size(16), aligned(1), may_alias));
    typedef uint8_t index __attribute__((vector_size(16), unused));
    for (ptrdiff_t c = column; c < column_end; c += 16)
        for (ptrdiff_t r = row; r < MIN(row_end, c); r += 16) {
            line x[2][16];
            UNROLL for (int i = 0; i < 16; i++) {
                x[0][i] = *(const line *)(s + (r + i) * stride + c);
                if (r % 64 == row % 64 && c + 16 < column_end)
                    __builtin_prefetch(s + (c + 16 + i) * stride + r, 1);
            }
            UNROLL for (int round = 0; round < 4; round++)
                UNROLL for (int i = 0; i < 8; i++) {
                    const line a = x[round & 1][i], b = x[round & 1][i + 8];
                    x[~round & 1][2 * i] = SHUFFLE(a, b, index, 0, 16, 1, 17, 2, 18, 3, 19, 4, 20,
                                                   5, 21, 6, 22, 7, 23);
                    x[~round & 1][2 * i + 1] = SHUFFLE(a, b, index, 8, 24, 9, 25, 10, 26, 11, 27,
                                                       12, 28, 13, 29, 14, 30, 15, 31);
                }
            UNROLL for (int i = 0; i < 16; i++)
                *(line *)(s + (c + i) * stride + r) = x[0][i];
        }
}
#endif
