/* Tanimoto similarities of packed bits.
 *
 * Packed columns are [bit][column] bytes of 0 or 1, which is as large as d doubles a column. They
 * are in groups of LINE columns, and the last few in single panels. A row adds up the lines of its
 * set bits, so sparse fingerprints cost far less than their length.
 * `halves` hold the number of set bits.
 */
#if T_BYTES == 8
#define LINE 64
typedef uint8_t F(counts) __attribute__((vector_size(PANEL), aligned(1), may_alias));

/* Of the group that holds column c. */
INLINE ptrdiff_t F(group_width)(ptrdiff_t c, ptrdiff_t count)
{
    return c / LINE < (count + PANEL - 1) / PANEL * PANEL / LINE ? LINE : PANEL;
}

KERNEL void F(prepare_lines)(const cs_operand *rows)
{
    for (ptrdiff_t r = 0, d = rows->points->d; r < rows->count; r++) {
        ptrdiff_t count = 0;
        for (ptrdiff_t byte = 0; byte < d; byte += 8)
            count += __builtin_popcountll(word_at(bit_row(rows, r), byte, d));
        ((T *)rows->halves)[r] = (T)count;
    }
}

KERNEL void F(pack_lines)(const cs_operand *columns)
{
    const ptrdiff_t d = columns->points->d, padded = (columns->count + PANEL - 1) / PANEL * PANEL;
    memset(columns->values, 0, (size_t)(padded * 8 * d));
    memset(columns->halves, 0, (size_t)padded * sizeof(T));
    F(prepare_lines)(columns);
    for (ptrdiff_t c = 0; c < columns->count; c++) {
        const ptrdiff_t width = F(group_width)(c, columns->count);
        uint8_t *out = (uint8_t *)columns->values + c / width * width * 8 * d + c % width;
        for (ptrdiff_t byte = 0; byte < d; byte += 8)
            for (uint64_t word = word_at(bit_row(columns, c), byte, d); word; word &= word - 1)
                out[(8 * byte + __builtin_ctzll(word)) * width] = 1;
    }
}

/* Count a group's lines into `out`, and after the last of them divide by the bits in either. */
INLINE void F(count_lines)(const uint8_t *group, const ptrdiff_t *lines, ptrdiff_t count,
                           const T *sizes, T own, T *out, int first, int last, const int width)
{
    typedef int32_t ints __attribute__((vector_size(4 * W), aligned(4), may_alias));
    union {
        F(counts) panels[LINE / PANEL];
        uint8_t lanes[LINE];
    } shared;
    F(counts) sums[LINE / PANEL] = {{0}};
    for (ptrdiff_t i = 0; i < count; i++)
        UNROLL for (int p = 0; p < width / PANEL; p++)
            sums[p] += *(const F(counts) *)(group + lines[i] * width + p * PANEL);
    UNROLL for (int p = 0; p < width / PANEL; p++)
        shared.panels[p] = sums[p];
    int32_t wide[LINE];
    for (int lane = 0; lane < width; lane++)
        wide[lane] = shared.lanes[lane];
    for (int v = 0; v < width; v += W) {
        V both = __builtin_convertvector(*(const ints *)(wide + v), V);
        if (!first)
            both += LOAD(out + v);
        STORE(out + v, last ? both / F(max)(LOAD(sizes + v) + own - both, F(splat)(1)) : both);
    }
}

KERNEL void F(block_lines)(const cs_operand *rows, ptrdiff_t begin, ptrdiff_t end,
                           const cs_operand *columns, T *out, ptrdiff_t stride, int upper)
{
    const ptrdiff_t d = rows->points->d;
    for (ptrdiff_t r = begin; r < end; r++, out += stride) {
        const char *row = bit_row(rows, r);
        const ptrdiff_t skipped = upper ? rows->first + r - columns->first : 0;
        const T own = ((const T *)rows->halves)[r];
        for (ptrdiff_t byte = 0; byte < d;) {
            const int first = byte == 0;
            ptrdiff_t lines[255], count = 0; /* as many as a byte can count */
            for (; byte < d && count <= 255 - 64; byte += 8)
                for (uint64_t word = word_at(row, byte, d); word; word &= word - 1)
                    lines[count++] = 8 * byte + __builtin_ctzll(word);
            for (ptrdiff_t c = 0, width; c < columns->count; c += width) {
                const uint8_t *group = (const uint8_t *)columns->values + c * 8 * d;
                const T *sizes = (const T *)columns->halves + c;
                width = F(group_width)(c, columns->count);
                if (c + width <= skipped)
                    continue;
                if (width == LINE)
                    F(count_lines)(group, lines, count, sizes, own, out + c, first, byte >= d,
                                   LINE);
                else
                    F(count_lines)(group, lines, count, sizes, own, out + c, first, byte >= d,
                                   PANEL);
            }
        }
    }
}
#endif
