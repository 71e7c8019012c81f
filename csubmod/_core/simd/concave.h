/* Gains of a concave function of column sums: see cs_curve.
 *
 * No form subtracts two values of the curve, so a small gain on a large sum keeps its digits.
 */

INLINE V F(rise)(const cs_curve curve, V x, V a, V b)
{
    switch (curve) {
    case CS_SQRT:
        return x / F(max)(F(sqrt)(a + x) + b, F(splat)(BY_TYPE(FLT_MIN, DBL_MIN)));
    case CS_LOG1P:
        return F(log1p)(x * a);
    case CS_SATURATE:
        return x * b / (a + x);
    case CS_CLIP:
        return F(min)(x, a);
    default:
        return x * a;
    }
}

/* Rises go through a small buffer, and are summed in the fixed order of CS_LANES. */
INLINE double F(curved)(const cs_columns *columns, const int32_t *ids, const T *x,
                        ptrdiff_t count, const cs_curve curve)
{
    enum { BLOCK = 256 };
    const T *a = columns->a, *b = columns->b;
    const double *weights = columns->weights;
    const int needs_b = curve == CS_SQRT || curve == CS_SATURATE;
    T rises[BLOCK], near_a[BLOCK], near_b[BLOCK];
    double lanes[CS_LANES] = {0};
    for (ptrdiff_t from = 0; from < count; from += BLOCK) {
        const ptrdiff_t length = MIN(BLOCK, count - from), whole = length / W * W;
        const T *these_a = ids ? near_a : a + from, *these_b = ids ? near_b : b + from;
        for (ptrdiff_t i = 0; ids && i < length; i++) {
            near_a[i] = a[ids[from + i]];
            near_b[i] = needs_b ? b[ids[from + i]] : 0;
        }
        for (ptrdiff_t i = 0; i < whole; i += W) {
            __builtin_prefetch(x + from + i + 512 / T_BYTES);
            STORE(rises + i,
                  F(rise)(curve, LOAD(x + from + i), LOAD(these_a + i), LOAD(these_b + i)));
        }
        if (whole < length)
            STORE(rises + whole, F(rise)(curve, F(load_part)(x + from + whole, length - whole),
                                         F(load_part)(these_a + whole, length - whole),
                                         F(load_part)(these_b + whole, length - whole)));
        ptrdiff_t i = 0;
        for (; !ids && i + CS_LANES <= length; i += CS_LANES)
            UNROLL for (int v = 0; v < CS_LANES; v += WD)
                *(unaligned_double *)(lanes + v) += F(widen)(rises + i + v)
                                                    * LOAD_DOUBLES(weights + from + i + v);
        for (; i < length; i++) {
            const size_t column = (size_t)(ids ? ids[from + i] : from + i);
            lanes[column % CS_LANES] += rises[i] * weights[column];
        }
    }
    return cs_total(lanes);
}

KERNEL double F(concave)(const cs_columns *columns, const int32_t *ids, const void *x,
                         ptrdiff_t count)
{
    switch (columns->curve) {
    case CS_SQRT:
        return F(curved)(columns, ids, x, count, CS_SQRT);
    case CS_LOG1P:
        return F(curved)(columns, ids, x, count, CS_LOG1P);
    case CS_SATURATE:
        return F(curved)(columns, ids, x, count, CS_SATURATE);
    case CS_CLIP:
        return F(curved)(columns, ids, x, count, CS_CLIP);
    default:
        return F(curved)(columns, ids, x, count, CS_CHANCE);
    }
}
