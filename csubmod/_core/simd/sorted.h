/* Short lists of neighbours that are kept in order, as the keys of neighbors/keys.pxd.
 *
 * Putting a key into its place takes no branch: place i gets the middle one of the key, what place
 * i held, and what place i - 1 held. So it costs the same few vector operations wherever it goes.
 */
#if T_BYTES == 4
typedef uint64_t keys_vector __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));

/* The last lane of `before`, and then the lanes of `x` but its last. */
INLINE keys_vector shifted_keys(keys_vector before, keys_vector x)
{
#if VECTOR_BYTES == 64
    return SHUFFLE(before, x, keys_vector, 7, 8, 9, 10, 11, 12, 13, 14);
#elif VECTOR_BYTES == 32
    return SHUFFLE(before, x, keys_vector, 3, 4, 5, 6);
#else
    return SHUFFLE(before, x, keys_vector, 1, 2);
#endif
}

INLINE keys_vector larger_keys(keys_vector a, keys_vector b)
{
#if VECTOR_BYTES == 64
    return (keys_vector)_mm512_max_epu64((__m512i)a, (__m512i)b);
#else
    return b ^ ((a ^ b) & (keys_vector)(a > b));
#endif
}

INLINE keys_vector smaller_keys(keys_vector a, keys_vector b)
{
#if VECTOR_BYTES == 64
    return (keys_vector)_mm512_min_epu64((__m512i)a, (__m512i)b);
#else
    return a ^ ((a ^ b) & (keys_vector)(a > b));
#endif
}

/* In every lane, the key that the list has for the same label, or 0. */
INLINE keys_vector listed_key(const uint64_t *keys, ptrdiff_t depth, keys_vector key)
{
    keys_vector found = {0};
    for (ptrdiff_t i = 0; i < depth; i += WD) {
        const keys_vector old = *(const keys_vector *)(keys + i);
        found |= old & (keys_vector)((old ^ key) << 32 == 0);
    }
    UNROLL for (int step = 1; step < WD; step *= 2) {
#if VECTOR_BYTES == 64
        found |= step == 1   ? SHUFFLE(found, found, keys_vector, 1, 0, 3, 2, 5, 4, 7, 6)
                 : step == 2 ? SHUFFLE(found, found, keys_vector, 2, 3, 0, 1, 6, 7, 4, 5)
                             : SHUFFLE(found, found, keys_vector, 4, 5, 6, 7, 0, 1, 2, 3);
#elif VECTOR_BYTES == 32
        found |= step == 1 ? SHUFFLE(found, found, keys_vector, 1, 0, 3, 2)
                           : SHUFFLE(found, found, keys_vector, 2, 3, 0, 1);
#else
        found |= SHUFFLE(found, found, keys_vector, 1, 0);
#endif
    }
    return found;
}

KERNEL void F(insert_keys)(uint64_t *keys, ptrdiff_t depth, const uint64_t *fresh, ptrdiff_t count,
                           int repeats)
{
    for (ptrdiff_t f = 0; f < count; f++) {
        const keys_vector key = fresh[f] + (keys_vector){0};
        /* A label keeps only its larger key, so nothing behind its earlier one may move. */
        const keys_vector earlier = repeats ? listed_key(keys, depth, key) : (keys_vector){0};
        const keys_vector kept = larger_keys(key, earlier);
        keys_vector before = ~(keys_vector){0};
        for (ptrdiff_t i = 0; i < depth; i += WD) {
            const keys_vector old = *(keys_vector *)(keys + i);
            const keys_vector placed = larger_keys(old, smaller_keys(shifted_keys(before, old), kept));
            *(keys_vector *)(keys + i) = placed ^ ((placed ^ old) & (keys_vector)(old < earlier));
            before = old;
        }
    }
}
#endif
