/* Stored values of a narrower type, as T. Every conversion is exact. */

INLINE float F(from_bits)(uint32_t bits)
{
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

INLINE void F(from_halves)(const uint16_t *x, ptrdiff_t count, T *restrict out)
{
    ptrdiff_t i = 0;
#if VECTOR_BYTES > 16
    for (; i + 8 <= count; i += 8) {
        const __m256 eight = _mm256_cvtph_ps(_mm_loadu_si128((const __m128i *)(x + i)));
        UNROLL for (int lane = 0; lane < 8; lane++)
            out[i + lane] = eight[lane];
    }
#endif
    for (; i < count; i++) {
        const uint32_t size = x[i] & 0x7FFFu, offset = size >= 0x7C00 ? 224 : 112;
        const float value = size < 0x400 ? (float)size * 0x1p-24f
                                         : F(from_bits)((size << 13) + (offset << 23));
        out[i] = x[i] & 0x8000 ? -value : value;
    }
}

KERNEL __attribute__((noinline)) void F(convert)(cs_storage storage, const char *row,
                                                 ptrdiff_t from, ptrdiff_t count, T *restrict out)
{
    if (storage == CS_FLOAT16)
        F(from_halves)((const uint16_t *)row + from, count, out);
    else if (storage == CS_BFLOAT16)
        for (ptrdiff_t i = 0; i < count; i++)
            out[i] = F(from_bits)((uint32_t)((const uint16_t *)row)[from + i] << 16);
    else if (storage == CS_INT8)
        for (ptrdiff_t i = 0; i < count; i++)
            out[i] = ((const int8_t *)row)[from + i];
    else if (storage == CS_UINT8)
        for (ptrdiff_t i = 0; i < count; i++)
            out[i] = ((const uint8_t *)row)[from + i];
    else if (storage == CS_BITS) /* `from` and `count` are then multiples of 8 */
        for (ptrdiff_t i = 0; i < count; i += 8) {
            typedef int32_t lanes __attribute__((vector_size(32)));
            typedef T eight __attribute__((vector_size(8 * T_BYTES), aligned(T_BYTES), may_alias));
            const lanes bits = {128, 64, 32, 16, 8, 4, 2, 1};
            const lanes set = ((int32_t)(uint8_t)row[(from + i) / 8] & bits) != 0;
            *(eight *)(out + i) = __builtin_convertvector(-set, eight);
        }
    else
        for (ptrdiff_t i = 0; i < count; i++)
            out[i] = ((const float *)row)[from + i];
}
