/* Reading rows of packed bits where they lie. A row has d bytes, at any address. */
#if T_BYTES == 8 /* the first of the two inclusions */
#define IS_BITS(points) ((points)->storage == CS_BIT_LINES || (points)->storage == CS_BIT_WORDS)

INLINE const char *bit_row(const cs_operand *operand, ptrdiff_t position)
{
    const ptrdiff_t row = operand->items ? operand->items[position] : operand->first + position;
    return operand->points->data + row * operand->points->stride;
}

/* The eight bytes from `byte` on. Those beyond the row's end are not read, and count as 0. */
INLINE uint64_t word_at(const char *row, ptrdiff_t byte, ptrdiff_t d)
{
    uint64_t word = 0;
    if (byte + 8 <= d)
        memcpy(&word, row + byte, sizeof word);
    else
        for (ptrdiff_t i = byte; i < d; i++)
            word |= (uint64_t)(uint8_t)row[i] << 8 * (i - byte);
    return word;
}

/* The product of two rows, as the tiles give it. */
KERNEL double pair_of_bits(const char *x, const cs_points *points, ptrdiff_t row)
{
    const char *y = points->data + row * points->stride;
    ptrdiff_t both = 0, either = 0;
    for (ptrdiff_t byte = 0; byte < points->d; byte += 8) {
        const uint64_t a = word_at(x, byte, points->d), b = word_at(y, byte, points->d);
        both += __builtin_popcountll(a & b);
        either += __builtin_popcountll(a | b);
    }
    if (points->storage == CS_BIT_WORDS)
        return (double)(both - either);
    return either ? (double)both / (double)either : 0;
}
#endif
