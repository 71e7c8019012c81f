/* Facility-location gains from a row of similarities: see cs_clients and CS_LANES. */

INLINE double F(term)(const cs_clients *clients, ptrdiff_t i, T value, const int general)
{
    double s = clients->sign * value;
    if (general)
        s = MIN(s, clients->cap[i]);
    double rise = s - clients->best[i];
#ifdef __x86_64__
    rise = _mm_cvtsd_f64(_mm_max_sd(_mm_set_sd(rise), _mm_setzero_pd())); /* never a branch */
#else
    rise = rise > 0 ? rise : 0;
#endif
    return general ? rise * clients->weights[i] : rise;
}

INLINE void F(dense)(const cs_clients *clients, const T *s, ptrdiff_t start, ptrdiff_t count,
                     double *lanes, const int general, const int negated)
{
    const double *best = clients->best, *weights = clients->weights, *cap = clients->cap;
    VD sums[CS_LANES / WD];
    UNROLL for (int v = 0; v < CS_LANES / WD; v++)
        sums[v] = LOAD_DOUBLES(lanes + v * WD);
    ptrdiff_t i = 0;
    for (; i + CS_LANES <= count; i += CS_LANES) {
        __builtin_prefetch(s + i + 1024 / T_BYTES);
        UNROLL for (int v = 0; v < CS_LANES / WD; v++) {
            const ptrdiff_t client = start + i + v * WD;
            VD x = F(widen)(s + i + v * WD);
            if (negated)
                x = -x;
            if (general)
                x = min_double(x, LOAD_DOUBLES(cap + client));
            x = max_double(x - LOAD_DOUBLES(best + client), (VD){0});
            sums[v] += general ? x * LOAD_DOUBLES(weights + client) : x;
        }
    }
    UNROLL for (int v = 0; v < CS_LANES / WD; v++)
        *(unaligned_double *)(lanes + v * WD) = sums[v];
    for (; i < count; i++)
        lanes[i % CS_LANES] += F(term)(clients, start + i, s[i], general);
}

KERNEL void F(sum_dense)(const cs_clients *clients, const void *s, ptrdiff_t start,
                         ptrdiff_t count, double *lanes)
{
    if (clients->weights)
        F(dense)(clients, s, start, count, lanes, 1, clients->sign < 0);
    else if (clients->sign < 0)
        F(dense)(clients, s, start, count, lanes, 0, 1);
    else
        F(dense)(clients, s, start, count, lanes, 0, 0);
}

INLINE ptrdiff_t F(search)(const T *s, ptrdiff_t start, ptrdiff_t count, const T *bar,
                           int32_t *ids, const int negated, const ptrdiff_t step)
{
    ptrdiff_t found = 0, i = 0;
    for (; i + CS_LANES <= count; i += CS_LANES) {
        unsigned bits = 0;
        __builtin_prefetch(s + i + 1024 / T_BYTES);
        UNROLL for (int v = 0; v < CS_LANES; v += W) {
            V x = LOAD(s + i + v), level = F(splat)(*bar);
            if (step)
                level = LOAD(bar + i + v);
            bits |= F(above)(negated ? -x : x, level) << v;
        }
        found += F(list_bits)(bits, (int32_t)(start + i), ids + found);
    }
    for (; i < count; i++) {
        ids[found] = (int32_t)(start + i);
        found += (negated ? -s[i] : s[i]) > bar[i * step];
    }
    return found;
}

KERNEL ptrdiff_t F(find)(const void *s, ptrdiff_t start, ptrdiff_t count, double sign,
                         const void *bar, ptrdiff_t step, int32_t *ids)
{
    if (sign > 0 && step)
        return F(search)(s, start, count, bar, ids, 0, 1);
    return F(search)(s, start, count, bar, ids, sign < 0, step);
}

INLINE void F(gather)(const cs_clients *shared, const T *s, ptrdiff_t start, const int32_t *ids,
                      ptrdiff_t count, double *lanes, T *values, const int general)
{
    const cs_clients clients = *shared;
    for (ptrdiff_t e = 0; e < count; e++) {
        const uint32_t i = (uint32_t)ids[e];
        values[e] = s[i - start];
        lanes[i % CS_LANES] += F(term)(&clients, i, values[e], general);
    }
}

KERNEL ptrdiff_t F(sum_collect)(const cs_clients *clients, const void *s, ptrdiff_t start,
                                ptrdiff_t count, double *lanes, int32_t *ids, void *values)
{
    const ptrdiff_t found = F(find)(s, start, count, clients->sign,
                                    (const T *)clients->bar + start, 1, ids);
    if (clients->weights)
        F(gather)(clients, s, start, ids, found, lanes, values, 1);
    else
        F(gather)(clients, s, start, ids, found, lanes, values, 0);
    return found;
}

/* Keep the entries of a list that are above their client's bar. */
INLINE ptrdiff_t F(sift)(const cs_clients *clients, const int32_t *ids, const T *values,
                         ptrdiff_t count, int32_t *kept_ids, T *kept_values)
{
    const T *bar = clients->bar, sign = (T)clients->sign;
    ptrdiff_t kept = 0, e = 0;
#if VECTOR_BYTES == 64
    for (; e + W <= count; e += W) {
        const V x = LOAD(values + e);
        __builtin_prefetch(values + e + 8 * W);
        __builtin_prefetch(ids + e + 8 * W);
        const unsigned bits = F(sift_vector)(ids + e, x, x * sign, bar, kept_ids + kept,
                                             kept_values + kept);
        kept += __builtin_popcount(bits);
    }
#endif
    for (; e < count; e++) {
        const int32_t i = ids[e];
        const T x = values[e];
        kept_ids[kept] = i;
        kept_values[kept] = x;
        kept += sign * x > bar[i];
    }
    return kept;
}

INLINE void F(listed)(const cs_clients *shared, const int32_t *ids, const T *values,
                      ptrdiff_t count, double *lanes, const int general)
{
    const cs_clients clients = *shared;
    for (ptrdiff_t e = 0; e < count; e++) {
        const uint32_t i = (uint32_t)ids[e];
        lanes[i % CS_LANES] += F(term)(&clients, i, values[e], general);
    }
}

KERNEL ptrdiff_t F(sum_list)(const cs_clients *clients, const int32_t *ids, const void *values,
                             ptrdiff_t count, double *lanes, int32_t *kept_ids,
                             void *kept_values)
{
    if (kept_ids) {
        count = F(sift)(clients, ids, values, count, kept_ids, kept_values);
        ids = kept_ids;
        values = kept_values;
    }
    if (clients->weights)
        F(listed)(clients, ids, values, count, lanes, 1);
    else
        F(listed)(clients, ids, values, count, lanes, 0);
    return count;
}
