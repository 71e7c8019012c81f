/* Forward substitution for many rows at once, with the unknowns across the lanes.
 *
 * Unknown c of a row is right[c] + sum over q < c of row[q] * factor[q][c], added in the
 * order of q. `factor` holds the negated multipliers, and 0 on and below its diagonal.
 */

/* `height` rows by `width` vectors from column `start`; both are constants at every call. */
INLINE void F(substitute)(void *const *pointers, const T *factor, const T *right,
                          ptrdiff_t start, ptrdiff_t end, const int height, const int width)
{
    T *rows[SOLVE_ROWS];
    V sums[SOLVE_ROWS][2];
    UNROLL for (int r = 0; r < height; r++) {
        rows[r] = pointers[r];
        UNROLL for (int v = 0; v < width; v++)
            sums[r][v] = LOAD(right + r * PANEL + v * W);
    }
    ptrdiff_t q = 0;
    while (q < start) {
        UNROLL for (int r = 0; r < height; r++) /* the rows are scattered in memory */
            __builtin_prefetch(rows[r] + q + 256 / T_BYTES);
        _Pragma("GCC unroll 4") for (int step = 0; step < W; step++, q++) {
            if (VECTOR_BYTES == 64)
                UNROLL for (int v = 0; v < width; v++)
                    __builtin_prefetch(factor + (q + 12) * PANEL + v * W);
            UNROLL for (int r = 0; r < height; r++)
                UNROLL for (int v = 0; v < width; v++)
                    sums[r][v] = F(fma)(F(splat)(rows[r][q]), LOAD(factor + q * PANEL + v * W),
                                        sums[r][v]);
        }
    }
    /* On the diagonal each step settles one more lane, which the next reads from the row. */
    UNROLL for (int settling = 0; settling < width; settling++)
        for (; q < MIN(end, start + (settling + 1) * W); q++)
            UNROLL for (int r = 0; r < height; r++) {
                STORE(rows[r] + start + settling * W, sums[r][settling]);
                UNROLL for (int v = settling; v < width; v++)
                    sums[r][v] = F(fma)(F(splat)(rows[r][q]), LOAD(factor + q * PANEL + v * W),
                                        sums[r][v]);
            }
}

INLINE void F(substitute_all)(void *const *rows, ptrdiff_t count, const T *factor,
                              const T *right, ptrdiff_t start, ptrdiff_t end, const int width)
{
    ptrdiff_t r = 0;
    for (; r + SOLVE_ROWS <= count; r += SOLVE_ROWS)
        F(substitute)(rows + r, factor, right + r * PANEL, start, end, SOLVE_ROWS, width);
    for (; r + 4 <= count; r += 4)
        F(substitute)(rows + r, factor, right + r * PANEL, start, end, 4, width);
    for (; r + 2 <= count; r += 2)
        F(substitute)(rows + r, factor, right + r * PANEL, start, end, 2, width);
    if (r < count)
        F(substitute)(rows + r, factor, right + r * PANEL, start, end, 1, width);
}

KERNEL void F(solve)(void *const *rows, ptrdiff_t count, const void *factor, const void *right,
                     ptrdiff_t begin, ptrdiff_t end)
{
    const ptrdiff_t start = begin / W * W, lane = start % PANEL;
    const T *multipliers = (const T *)factor + lane, *values = (const T *)right + lane;
    const unsigned mode = F(flush_subnormals)();
    if (end - start > W)
        F(substitute_all)(rows, count, multipliers, values, start, end, 2);
    else
        F(substitute_all)(rows, count, multipliers, values, start, end, 1);
    F(restore_subnormals)(mode);
}

/* `width` vectors of rows; it is a constant at every call. */
INLINE void F(eliminate_some)(T *factor, ptrdiff_t stride, ptrdiff_t pick, const T *multipliers,
                              const int width)
{
    V sums[8];
    UNROLL for (int v = 0; v < width; v++)
        sums[v] = LOAD(factor + pick * stride + v * W);
    for (ptrdiff_t q = 0; q < pick; q++)
        UNROLL for (int v = 0; v < width; v++)
            sums[v] = F(fma)(LOAD(factor + q * stride + v * W), F(splat)(multipliers[q * PANEL]),
                             sums[v]);
    UNROLL for (int v = 0; v < width; v++)
        STORE(factor + pick * stride + v * W, sums[v]);
}

KERNEL void F(eliminate)(void *columns, ptrdiff_t stride, ptrdiff_t count, ptrdiff_t pick,
                         const void *multipliers, const double *pivots, double *settled,
                         double *variances)
{
    T *const factor = columns;
    const unsigned mode = F(flush_subnormals)();
    ptrdiff_t i = 0;
    for (; i + 8 * W <= count; i += 8 * W)
        F(eliminate_some)(factor + i, stride, pick, multipliers, 8);
    for (; i < count; i += PANEL)
        F(eliminate_some)(factor + i, stride, pick, multipliers, 2);
    F(restore_subnormals)(mode);
    const ptrdiff_t first = pick & ~3;
    for (i = 0; i < count; i += WD) { /* `explain` of cholesky.pyx */
        VD terms[4] = {{0}, {0}, {0}, {0}};
        UNROLL for (int q = 0; q < 4; q++)
            if (first + q <= pick) {
                const VD u = F(widen)(factor + (first + q) * stride + i) + 1e-100;
                terms[q] = u * u * pivots[first + q];
            }
        const VD left = LOAD_DOUBLES(settled + i) - ((terms[0] + terms[2]) + (terms[1] + terms[3]));
        *(unaligned_double *)(variances + i) = left;
        if (first + 3 == pick)
            *(unaligned_double *)(settled + i) = left;
    }
}
