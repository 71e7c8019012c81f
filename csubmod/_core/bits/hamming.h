/* Hamming distances of packed bits, negated.
 *
 * A word is as wide as T, so that each lane of a vector counts the bits of one column. Prepared
 * rows are [row][word], and packed columns [panel][word][PANEL]. A panel starts where one of d
 * floats a column would, since that is where the callers look for it.
 */
typedef BY_TYPE(uint32_t, uint64_t) F(word);
typedef F(word) F(words) __attribute__((vector_size(VECTOR_BYTES), aligned(T_BYTES), may_alias));

INLINE void F(copy_words)(const cs_operand *operand, ptrdiff_t position, F(word) *out,
                          ptrdiff_t step)
{
    const ptrdiff_t d = operand->points->d;
    const char *row = bit_row(operand, position);
    for (ptrdiff_t byte = 0; byte < d; byte += T_BYTES, out += step)
        *out = (F(word))word_at(row, byte, d);
}

KERNEL void F(prepare_words)(const cs_operand *rows)
{
    const ptrdiff_t words = (rows->points->d + T_BYTES - 1) / T_BYTES;
    for (ptrdiff_t r = 0; r < rows->count; r++)
        F(copy_words)(rows, r, (F(word) *)rows->values + r * words, 1);
}

KERNEL void F(pack_words)(const cs_operand *columns)
{
    const ptrdiff_t d = columns->points->d, last = columns->count - 1;
    for (ptrdiff_t c = 0; c < (last + PANEL) / PANEL * PANEL; c++) {
        __builtin_prefetch(bit_row(columns, MIN(c + 8, last)));
        F(copy_words)(columns, MIN(c, last),
                      (F(word) *)columns->values + c / PANEL * PANEL * d + c % PANEL, PANEL);
    }
}

/* In each byte, how many of its bits are set. */
INLINE F(words) F(byte_counts)(F(words) x)
{
    const F(word) ones = (F(word))0x0101010101010101u;
#if VECTOR_BYTES > 16
    const __m128i counts = _mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4);
    const F(words) low = x & 15 * ones, high = x >> 4 & 15 * ones;
#endif
#if VECTOR_BYTES == 64
    const __m512i table = _mm512_broadcast_i32x4(counts);
    return (F(words))_mm512_shuffle_epi8(table, (__m512i)low)
           + (F(words))_mm512_shuffle_epi8(table, (__m512i)high);
#elif VECTOR_BYTES == 32
    const __m256i table = _mm256_broadcastsi128_si256(counts);
    return (F(words))_mm256_shuffle_epi8(table, (__m256i)low)
           + (F(words))_mm256_shuffle_epi8(table, (__m256i)high);
#elif defined(NEON)
    (void)ones;
    return (F(words))vcntq_u8((uint8x16_t)x);
#else
    x -= x >> 1 & 0x55 * ones;
    x = (x & 0x33 * ones) + (x >> 2 & 0x33 * ones);
    return (x + (x >> 4)) & 15 * ones;
#endif
}

INLINE F(words) F(add_bytes)(F(words) x)
{
    const F(word) even = (F(word))0x00FF00FF00FF00FFu;
    x = (x & even) + (x >> 8 & even);
    UNROLL for (int shift = 16; shift < 8 * T_BYTES; shift *= 2)
        x += x >> shift;
    return x & 0xFFFF;
}

/* In each lane with `by_lane`, which needs AVX-512's VPOPCNTDQ, and else in each byte. It is in
 * assembly so that the compiler uses that extension nowhere else. */
INLINE F(words) F(set_bits)(F(words) x, const int by_lane)
{
#if VECTOR_BYTES == 64
    if (by_lane) {
        __asm__(BY_TYPE("vpopcntd", "vpopcntq") " %0, %0" : "+v"(x));
        return x;
    }
#endif
    (void)by_lane;
    return F(byte_counts)(x);
}

/* `height` and `by_lane` are constants at every call, so the sums stay in registers. */
INLINE void F(word_tiles)(const F(word) *rows, const cs_operand *columns, ptrdiff_t first, T *out,
                          ptrdiff_t stride, const int height, const int by_lane)
{
    const ptrdiff_t d = columns->points->d, words = (d + T_BYTES - 1) / T_BYTES;
    const ptrdiff_t run = by_lane ? words : 31; /* as many as a byte can count */
    /* A whole number in the last bits of this float is added to it. */
    const V large = F(splat)((T)BY_TYPE(0x1p23, 0x1p52));
    for (ptrdiff_t c = first, count = columns->count; c < count; c += PANEL)
        for (ptrdiff_t from = 0; from < words; from += run) {
            const F(word) *panel = (const F(word) *)columns->values + c * d;
            F(words) sums[4][2] = {{{0}}};
            for (ptrdiff_t w = from; w < MIN(from + run, words); w++)
                UNROLL for (int v = 0; v < 2; v++) {
                    const F(words) theirs = *(const F(words) *)(panel + w * PANEL + v * W);
                    UNROLL for (int r = 0; r < height; r++)
                        sums[r][v] += F(set_bits)(theirs ^ rows[r * words + w], by_lane);
                }
            UNROLL for (int r = 0; r < height; r++)
                UNROLL for (int v = 0; v < 2; v++) {
                    const F(words) sum = by_lane ? sums[r][v] : F(add_bytes)(sums[r][v]);
                    const V product = large - (V)(sum | (F(words))large);
                    T *const place = out + r * stride + c + v * W;
                    STORE(place, from ? product + LOAD(place) : product);
                }
        }
}

INLINE void F(word_strips)(const cs_operand *rows, ptrdiff_t begin, ptrdiff_t end,
                           const cs_operand *columns, T *out, ptrdiff_t stride, int upper,
                           const int by_lane)
{
    const ptrdiff_t words = (rows->points->d + T_BYTES - 1) / T_BYTES;
    const int tall = VECTOR_BYTES == 64 ? 4 : 2;
    for (ptrdiff_t r = begin; r < end; r += end - r >= tall ? tall : 1) {
        const ptrdiff_t skipped = upper ? rows->first + r - columns->first : 0;
        const ptrdiff_t first = skipped > 0 ? skipped / PANEL * PANEL : 0;
        const F(word) *own = (const F(word) *)rows->values + r * words;
        if (end - r >= tall)
            F(word_tiles)(own, columns, first, out + (r - begin) * stride, stride, tall, by_lane);
        else
            F(word_tiles)(own, columns, first, out + (r - begin) * stride, stride, 1, by_lane);
    }
}

KERNEL void F(block_words)(const cs_operand *rows, ptrdiff_t begin, ptrdiff_t end,
                           const cs_operand *columns, T *out, ptrdiff_t stride, int upper)
{
#if VECTOR_BYTES == 64
    if (__builtin_cpu_supports("avx512vpopcntdq"))
        F(word_strips)(rows, begin, end, columns, out, stride, upper, 1);
    else
#endif
        F(word_strips)(rows, begin, end, columns, out, stride, upper, 0);
}
