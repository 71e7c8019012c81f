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
INLINE keys_vector listed_key(const keys_vector *list, const ptrdiff_t vectors, keys_vector key)
{
    keys_vector found = {0};
    for (ptrdiff_t v = 0; v < vectors; v++)
        found |= list[v] & (keys_vector)((list[v] ^ key) << 32 == 0);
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

INLINE void insert_key(keys_vector *list, const ptrdiff_t vectors, uint64_t fresh, const int repeats)
{
    const keys_vector key = fresh + (keys_vector){0};
    /* A label keeps only its larger key, so nothing behind its earlier one may move. */
    const keys_vector earlier = repeats ? listed_key(list, vectors, key) : (keys_vector){0};
    const keys_vector kept = repeats ? larger_keys(key, earlier) : key;
    keys_vector before = ~(keys_vector){0};
    for (ptrdiff_t v = 0; v < vectors; v++) {
        const keys_vector old = list[v];
        const keys_vector placed = larger_keys(old, smaller_keys(shifted_keys(before, old), kept));
        list[v] = placed ^ ((placed ^ old) & (keys_vector)(old < earlier));
        before = old;
    }
}

/* With a constant number of `vectors` the list stays in registers from one key to the next. */
INLINE void insert_held(keys_vector *list, const ptrdiff_t vectors, const uint64_t *fresh,
                        ptrdiff_t count, int repeats)
{
    keys_vector held[24 / WD];
    UNROLL for (ptrdiff_t v = 0; v < vectors; v++)
        held[v] = list[v];
    for (ptrdiff_t f = 0; repeats && f < count; f++)
        insert_key(held, vectors, fresh[f], 1);
    for (ptrdiff_t f = 0; !repeats && f < count; f++)
        insert_key(held, vectors, fresh[f], 0);
    UNROLL for (ptrdiff_t v = 0; v < vectors; v++)
        list[v] = held[v];
}

KERNEL void F(insert_keys)(uint64_t *keys, ptrdiff_t depth, const uint64_t *fresh, ptrdiff_t count,
                           int repeats)
{
    keys_vector *const list = (keys_vector *)keys;
    if (depth <= 8)
        insert_held(list, 8 / WD, fresh, count, repeats);
    else if (depth <= 16)
        insert_held(list, 16 / WD, fresh, count, repeats);
    else if (depth <= 24)
        insert_held(list, 24 / WD, fresh, count, repeats);
    else
        for (ptrdiff_t f = 0; f < count; f++)
            insert_key(list, (depth + WD - 1) / WD, fresh[f], repeats);
}

/* The products are dealt into 64 groups. If `depth` of the groups' maxima reach a value, then so do
 * as many products, and seldom many more. Bisection finds about the largest such value. */
KERNEL float F(cut_off)(const float *products, ptrdiff_t count, ptrdiff_t depth)
{
    enum { GROUPS = 64, VECTORS = GROUPS / W };
    V most[VECTORS];
    UNROLL for (int v = 0; v < VECTORS; v++)
        most[v] = LOAD(products + v * W);
    for (ptrdiff_t i = GROUPS; i + W <= count; i += GROUPS)
        UNROLL for (int v = 0; v < VECTORS; v++)
            if (i + (v + 1) * W <= count)
                most[v] = F(max)(most[v], LOAD(products + i + v * W));
    V lows = most[0], highs = most[0];
    UNROLL for (int v = 1; v < VECTORS; v++)
        lows = F(min)(lows, most[v]), highs = F(max)(highs, most[v]);
    float low = lows[0], high = highs[0];
    UNROLL for (int lane = 1; lane < W; lane++) {
        low = lows[lane] < low ? lows[lane] : low;
        high = highs[lane] > high ? highs[lane] : high;
    }
    if (depth == 1)
        return high;
    for (int step = 0; step < 6; step++) {
        const float middle = low / 2 + high / 2;
        uint64_t bits = 0;
        UNROLL for (int v = 0; v < VECTORS; v++)
            bits |= (uint64_t)F(above)(most[v], F(splat)(middle)) << v * W;
        const float ends[3] = {low, middle, high};
        const int is_enough = __builtin_popcountll(bits) >= depth;
        low = ends[is_enough], high = ends[is_enough + 1];
    }
    return low;
}
#endif
