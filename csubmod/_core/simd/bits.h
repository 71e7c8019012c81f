/* Tanimoto similarities of packed bits.
 *
 * A packed panel is [bit][PANEL] bytes of 0 or 1, which is as large as d doubles a column. A row
 * adds up the lines of its set bits, so sparse fingerprints cost far less than their length.
 * `halves` hold the number of set bits.
 */
#if T_BYTES == 8
typedef uint8_t F(counts) __attribute__((vector_size(PANEL), aligned(1), may_alias));

INLINE uint64_t F(word)(const char *row, ptrdiff_t byte)
{
    uint64_t word;
    memcpy(&word, row + byte, sizeof word);
    return word;
}

INLINE const char *F(bit_row)(const cs_operand *operand, ptrdiff_t position)
{
    const ptrdiff_t row = operand->items ? operand->items[position] : operand->first + position;
    return operand->points->data + row * operand->points->stride;
}

INLINE T F(shared_bits)(const char *x, const char *y, ptrdiff_t d)
{
    ptrdiff_t count = 0;
    for (ptrdiff_t byte = 0; byte < d; byte += 8)
        count += __builtin_popcountll(F(word)(x, byte) & F(word)(y, byte));
    return (T)count;
}

KERNEL void F(prepare_bits)(const cs_operand *rows)
{
    for (ptrdiff_t r = 0; r < rows->count; r++) {
        const char *row = F(bit_row)(rows, r);
        ((T *)rows->halves)[r] = F(shared_bits)(row, row, rows->points->d);
    }
}

KERNEL void F(pack_bits)(const cs_operand *columns)
{
    const ptrdiff_t d = columns->points->d, padded = (columns->count + PANEL - 1) / PANEL * PANEL;
    memset(columns->values, 0, (size_t)(padded * 8 * d));
    memset(columns->halves, 0, (size_t)padded * sizeof(T));
    F(prepare_bits)(columns);
    for (ptrdiff_t c = 0; c < columns->count; c++) {
        uint8_t *out = (uint8_t *)columns->values + c / PANEL * PANEL * 8 * d + c % PANEL;
        for (ptrdiff_t byte = 0; byte < d; byte += 8)
            for (uint64_t word = F(word)(F(bit_row)(columns, c), byte); word; word &= word - 1)
                out[(8 * byte + __builtin_ctzll(word)) * PANEL] = 1;
    }
}

KERNEL void F(block_bits)(const cs_operand *rows, ptrdiff_t begin, ptrdiff_t end,
                          const cs_operand *columns, T *out, ptrdiff_t stride, int upper)
{
    const ptrdiff_t d = rows->points->d;
    for (ptrdiff_t r = begin; r < end; r++, out += stride) {
        const char *row = F(bit_row)(rows, r);
        const ptrdiff_t skipped = upper ? rows->first + r - columns->first : 0;
        const T own = ((const T *)rows->halves)[r];
        for (ptrdiff_t byte = 0; byte < d;) {
            const int first = byte == 0;
            ptrdiff_t lines[255], count = 0; /* as many as a byte can count */
            for (; byte < d && count <= 255 - 64; byte += 8)
                for (uint64_t word = F(word)(row, byte); word; word &= word - 1)
                    lines[count++] = (8 * byte + __builtin_ctzll(word)) * PANEL;
            for (ptrdiff_t c = skipped > 0 ? skipped / PANEL * PANEL : 0; c < columns->count;
                 c += PANEL) {
                const uint8_t *panel = (const uint8_t *)columns->values + c * 8 * d;
                F(counts) shared = {0};
                _Pragma("GCC unroll 4") for (ptrdiff_t i = 0; i < count; i++)
                    shared += *(const F(counts) *)(panel + lines[i]);
                int32_t wide[PANEL];
                for (int lane = 0; lane < PANEL; lane++)
                    wide[lane] = shared[lane];
                UNROLL for (int v = 0; v < PANEL; v += W) {
                    typedef int32_t ints __attribute__((vector_size(4 * W), aligned(4), may_alias));
                    V both = __builtin_convertvector(*(const ints *)(wide + v), V);
                    if (!first)
                        both += LOAD(out + c + v);
                    if (byte == d)
                        both /= F(max)(LOAD((const T *)columns->halves + c + v) + own - both,
                                       F(splat)(1));
                    STORE(out + c + v, both);
                }
            }
        }
    }
}

KERNEL double F(pair_bits)(const char *x, const cs_points *points, ptrdiff_t row)
{
    const char *y = points->data + row * points->stride;
    ptrdiff_t both = 0, either = 0;
    for (ptrdiff_t byte = 0; byte < points->d; byte += 8) {
        both += __builtin_popcountll(F(word)(x, byte) & F(word)(y, byte));
        either += __builtin_popcountll(F(word)(x, byte) | F(word)(y, byte));
    }
    return either ? (double)both / (double)either : 0;
}

#define FOR_BITS(points, ...) if ((points)->storage == CS_BITS) { __VA_ARGS__; }
#else
#undef FOR_BITS
#define FOR_BITS(points, ...)
#endif
