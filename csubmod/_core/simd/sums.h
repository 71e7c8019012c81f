/* Facility-location gains from a row of similarities: see cs_clients and CS_LANES. */

INLINE double F(term)(const cs_clients *clients, ptrdiff_t i, T value, const int general)
{
    double s = clients->sign * value;
    if (general)
        s = MIN(s, clients->cap[i]);
    double rise = s - clients->best[i];
#ifdef __x86_64__
    rise = _mm_max_pd(_mm_set1_pd(rise), _mm_setzero_pd())[0]; /* GCC would branch */
#else
    rise = fmax(rise, 0);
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

/* The loops below store to addresses that depend on the data. Where speculative store bypass is
 * disabled, as on many cloud hosts, each load waits for those addresses. So each loop does the
 * loads of several steps before their stores. Gather instructions measured slower than scalar
 * loads. */

INLINE unsigned F(marks)(const T *s, const T *threshold, const int negated, const ptrdiff_t step)
{
    unsigned bits = 0;
    UNROLL for (int v = 0; v < MARKS; v += W) {
        V x = LOAD(s + v), level = F(splat)(*threshold);
        if (step)
            level = LOAD(threshold + v);
        bits |= F(above)(negated ? -x : x, level) << v;
    }
    return bits;
}

INLINE ptrdiff_t F(search)(const T *s, ptrdiff_t start, ptrdiff_t count, const T *threshold,
                           int32_t *ids, const int negated, const ptrdiff_t step)
{
    enum { AHEAD = 8 };
    ptrdiff_t found = 0, i = 0;
    for (; i + AHEAD * MARKS <= count; i += AHEAD * MARKS) {
        unsigned bits[AHEAD];
        UNROLL for (int line = 0; line < AHEAD * MARKS; line += 64 / T_BYTES)
            __builtin_prefetch(s + i + line + 1024 / T_BYTES);
        UNROLL for (int b = 0; b < AHEAD; b++)
            bits[b] = F(marks)(s + i + b * MARKS, threshold + (i + b * MARKS) * step, negated,
                               step);
        UNROLL for (int b = 0; b < AHEAD; b++)
            found += F(list_bits)(bits[b], (int32_t)(start + i), b * MARKS, ids + found);
    }
    for (; i + MARKS <= count; i += MARKS)
        found += F(list_bits)(F(marks)(s + i, threshold + i * step, negated, step),
                              (int32_t)(start + i), 0, ids + found);
    for (; i < count; i++) {
        ids[found] = (int32_t)(start + i);
        found += (negated ? -s[i] : s[i]) > threshold[i * step];
    }
    return found;
}

KERNEL ptrdiff_t F(find)(const void *s, ptrdiff_t start, ptrdiff_t count, double sign,
                         const void *threshold, ptrdiff_t step, int32_t *ids)
{
    if (sign > 0 && step)
        return F(search)(s, start, count, threshold, ids, 0, 1);
    return F(search)(s, start, count, threshold, ids, sign < 0, step);
}

KERNEL ptrdiff_t F(collect)(const cs_clients *clients, const void *s, ptrdiff_t start,
                            ptrdiff_t count, int32_t *ids, void *values)
{
    const ptrdiff_t found = F(find)(s, start, count, clients->sign,
                                    (const T *)clients->threshold + start, 1, ids);
    ptrdiff_t e = 0;
    for (; e + 4 <= found; e += 4)
        UNROLL for (int b = 0; b < 4; b++)
            ((T *)values)[e + b] = ((const T *)s)[ids[e + b] - start];
    for (; e < found; e++)
        ((T *)values)[e] = ((const T *)s)[ids[e] - start];
    return found;
}

KERNEL ptrdiff_t F(sift)(const cs_clients *clients, int32_t *ids, void *list, ptrdiff_t count)
{
    const T *threshold = clients->threshold, sign = (T)clients->sign;
    T *values = list;
    ptrdiff_t kept = 0, e = 0;
    for (; e + 4 <= count; e += 4) {
        int32_t index[4];
        T x[4];
        int counts[4];
        __builtin_prefetch(values + e + 64);
        __builtin_prefetch(ids + e + 64);
        UNROLL for (int b = 0; b < 4; b++) {
            index[b] = ids[e + b];
            x[b] = values[e + b];
            counts[b] = sign * x[b] > threshold[index[b]];
        }
        UNROLL for (int b = 0; b < 4; b++) {
            ids[kept] = index[b];
            values[kept] = x[b];
            kept += counts[b];
        }
    }
    for (; e < count; e++) {
        const int counts = sign * values[e] > threshold[ids[e]];
        ids[kept] = ids[e];
        values[kept] = values[e];
        kept += counts;
    }
    return kept;
}

INLINE void F(listed)(const cs_clients *shared, const int32_t *ids, const T *values,
                      ptrdiff_t count, double *lanes, const int general)
{
    const cs_clients clients = *shared;
    ptrdiff_t e = 0;
    for (; e + 8 <= count; e += 8) {
        uint32_t index[8];
        double terms[8];
        __builtin_prefetch(values + e + 64);
        __builtin_prefetch(ids + e + 64);
        UNROLL for (int b = 0; b < 8; b++) {
            terms[b] = F(term)(&clients, (uint32_t)ids[e + b], values[e + b], general);
            index[b] = (uint32_t)ids[e + b] % CS_LANES;
        }
        UNROLL for (int b = 0; b < 8; b++)
            lanes[index[b]] += terms[b];
    }
    for (; e < count; e++)
        lanes[(uint32_t)ids[e] % CS_LANES] += F(term)(&clients, ids[e], values[e], general);
}

KERNEL void F(sum_list)(const cs_clients *clients, const int32_t *ids, const void *values,
                        ptrdiff_t count, double *lanes)
{
    if (clients->weights)
        F(listed)(clients, ids, values, count, lanes, 1);
    else
        F(listed)(clients, ids, values, count, lanes, 0);
}
