/* Quadratic forms as sums of squared products, for log-det with a linear kernel. */

/* `height` is a constant at every call. */
INLINE void F(square_some)(const void *const *rows, const T *panel, ptrdiff_t length, double *out,
                           const int height)
{
    V sums[SOLVE_ROWS][2];
    UNROLL for (int r = 0; r < height; r++)
        sums[r][0] = sums[r][1] = (V){0};
    _Pragma("GCC unroll 2") for (ptrdiff_t i = 0; i < length; i++, panel += PANEL) {
        const V left = LOAD(panel), right = LOAD(panel + W);
        UNROLL for (int r = 0; r < height; r++) {
            const V x = F(splat)(((const T *)rows[r])[i]);
            sums[r][0] = F(fma)(x, left, sums[r][0]);
            sums[r][1] = F(fma)(x, right, sums[r][1]);
        }
    }
    UNROLL for (int r = 0; r < height; r++)
        out[r] += F(sum)(F(fma)(sums[r][0], sums[r][0], sums[r][1] * sums[r][1]));
}

KERNEL void F(add_squares)(const void *const *rows, ptrdiff_t count, const void *panel,
                           ptrdiff_t length, double *out)
{
    ptrdiff_t r = 0;
    for (; r + SOLVE_ROWS <= count; r += SOLVE_ROWS)
        F(square_some)(rows + r, panel, length, out + r, SOLVE_ROWS);
    for (; r + 4 <= count; r += 4)
        F(square_some)(rows + r, panel, length, out + r, 4);
    for (; r + 2 <= count; r += 2)
        F(square_some)(rows + r, panel, length, out + r, 2);
    if (r < count)
        F(square_some)(rows + r, panel, length, out + r, 1);
}

KERNEL void F(set_lane)(void *panel, ptrdiff_t lane, const double *x, ptrdiff_t length,
                        double factor)
{
    for (ptrdiff_t i = 0; i < length; i++) {
        const double value = x[i] * factor;
        /* Smaller ones change no sum, and their squares would be subnormal. */
        ((T *)panel)[i * PANEL + lane] = fabs(value) > BY_TYPE(0x1p-50, 0x1p-200) ? (T)value : 0;
    }
}

#if T_BYTES == 8
/* Four rows at a time, which share the loads of x and of the sum, and hide each other's waits. */
KERNEL double F(sweep)(double *rows, ptrdiff_t count, ptrdiff_t width, cs_sweep kind,
                       const double *x, double *sum)
{
    const unsigned mode = F(flush_subnormals)();
    double total = 0;
    memset(sum, 0, (size_t)width * sizeof(double));
    for (ptrdiff_t c = 0; c < count; c += 4) {
        const ptrdiff_t length = kind == CS_FULL ? width : c / CS_STEP * CS_STEP + CS_STEP;
        V dots[4] = {{0}, {0}, {0}, {0}};
        for (ptrdiff_t i = 0; i < length; i += W)
            UNROLL for (int r = 0; r < 4; r++)
                dots[r] = F(fma)(LOAD(rows + r * length + i), LOAD(x + i), dots[r]);
        V y[4] = {0}, pull[4] = {0}, shrink[4] = {0};
        UNROLL for (int r = 0; r < 4; r++) {
            const double dot = F(sum)(dots[r]), before = 1 + total;
            total += dot * dot;
            y[r] = F(splat)(dot);
            if (kind == CS_ABSORB) {
                const double root = 1 / sqrt(before * (1 + total));
                shrink[r] = F(splat)(dot != 0 ? before * root : 1);
                pull[r] = F(splat)(-dot * root);
            }
        }
        for (ptrdiff_t i = 0; i < length && kind != CS_TRIANGLE; i += W) {
            V earlier = LOAD(sum + i);
            UNROLL for (int r = 0; r < 4; r++) {
                const V old = LOAD(rows + r * length + i);
                if (kind == CS_ABSORB)
                    STORE(rows + r * length + i, F(fma)(pull[r], earlier, shrink[r] * old));
                earlier = F(fma)(y[r], old, earlier);
            }
            STORE(sum + i, earlier);
        }
        rows += 4 * length;
    }
    F(restore_subnormals)(mode);
    return total;
}
#endif
