/* Reading raw rows: their extent and distances, and the two layouts that the tiles use.
 *
 * Prepared rows are [run][row][RUN], so that a tile finds each of its rows at a constant
 * offset. Packed columns are [panel][feature][PANEL].
 */
#ifndef RUN
#define RUN (CS_RUN_BYTES / T_BYTES)
#define SQUARE (16 / T_BYTES) /* the side of the blocks that are transposed in registers */
#define LEAD MIN(4, W)        /* rows that `pack` prefetches; 2 and 8 were no faster */
#endif

KERNEL void F(extent)(const void *values, ptrdiff_t count, double *range)
{
    const T *x = values;
    V low = F(splat)((T)INFINITY), high = -low;
    VI nan = {0};
    ptrdiff_t i = 0;
    for (; i + W <= count; i += W) {
        __builtin_prefetch(x + i + 1024 / T_BYTES);
        V v = LOAD(x + i);
        low = F(min)(low, v);
        high = F(max)(high, v);
        nan |= (VI)(v != v);
    }
    double least = range[0], most = range[1];
    int any_nan = least != least;
    for (int lane = 0; i > 0 && lane < W; lane++) {
        least = low[lane] < least ? low[lane] : least;
        most = high[lane] > most ? high[lane] : most;
        any_nan |= nan[lane] != 0;
    }
    for (; i < count; i++) {
        least = x[i] < least ? x[i] : least;
        most = x[i] > most ? x[i] : most;
        any_nan |= x[i] != x[i];
    }
    range[0] = any_nan ? NAN : least;
    range[1] = any_nan ? NAN : most;
}

INLINE double F(scaled_distance)(const T *x, const T *y, ptrdiff_t d, double unit, int absolute)
{
    VD sums[4] = {{0}, {0}, {0}, {0}};
    ptrdiff_t i = 0;
    UNROLL for (int vectors = 4; vectors > 0; vectors -= 3)
        for (; i + vectors * WD <= d; i += vectors * WD)
            UNROLL for (int v = 0; v < vectors; v++) {
                if (v * WD * T_BYTES % 64 == 0)
                    __builtin_prefetch(x + i + v * WD + 1024 / T_BYTES);
                VD gap = F(widen)(x + i + v * WD) * unit;
                if (y)
                    gap -= F(widen)(y + i + v * WD) * unit;
                sums[v] = absolute ? sums[v] + abs_double(gap) : fma_double(gap, gap, sums[v]);
            }
    double total = sum_double((sums[0] + sums[1]) + (sums[2] + sums[3]));
    for (; i < d; i++) {
        double gap = x[i] * unit - (y ? y[i] * unit : 0);
        total += absolute ? fabs(gap) : gap * gap;
    }
    return total;
}

KERNEL double F(distance)(const void *x, const void *y, ptrdiff_t d, double unit, int absolute)
{
    if (!y && !absolute && unit == 1)
        return F(scaled_distance)(x, NULL, d, 1, 0);
    if (!y && unit == 1)
        return F(scaled_distance)(x, NULL, d, 1, 1);
    return F(scaled_distance)(x, y, d, unit, absolute);
}

INLINE ptrdiff_t F(item)(const cs_operand *operand, ptrdiff_t position)
{
    return operand->items ? operand->items[position] : operand->first + position;
}

INLINE const char *F(raw_row)(const cs_operand *operand, ptrdiff_t position)
{
    return operand->points->data + F(item)(operand, position) * operand->points->stride;
}

/* Some features of a raw row as T: where they lie, or else widened into `room`. */
INLINE const T *F(raw_run)(const cs_operand *operand, ptrdiff_t position, ptrdiff_t from,
                           ptrdiff_t length, T *room)
{
    const char *row = F(raw_row)(operand, position);
    if (operand->points->storage == BY_TYPE(CS_FLOAT32, CS_FLOAT64))
        return (const T *)row + from;
    F(convert)(operand->points->storage, row, from, length, room);
    return room;
}

/* The squared distance between two raw rows, in float64. */
INLINE double F(raw_distance)(const cs_operand *rows, ptrdiff_t row, const cs_operand *columns,
                              ptrdiff_t column)
{
    const ptrdiff_t d = rows->points->d;
    T x[RUN], y[RUN];
    double total = 0;
    for (ptrdiff_t from = 0; from < d; from += RUN) {
        const ptrdiff_t length = MIN(RUN, d - from);
        total += F(scaled_distance)(F(raw_run)(rows, row, from, length, x),
                                    F(raw_run)(columns, column, from, length, y), length,
                                    rows->points->unit, 0);
    }
    return total;
}

/* Features per run: as even as can be, in whole cache lines. */
INLINE ptrdiff_t F(run_length)(ptrdiff_t d)
{
    const ptrdiff_t line = 64 / T_BYTES, runs = (d + RUN - 1) / RUN;
    return runs == 1 ? d : ((d + runs - 1) / runs + line - 1) / line * line;
}

/* Scale and shift one run of a row into whole vectors at `out`. Returns half its squared norm
 * if asked. */
INLINE T F(transform)(const cs_operand *operand, ptrdiff_t position, ptrdiff_t from,
                      ptrdiff_t length, T *out, int with_halves)
{
    const cs_points *points = operand->points;
    if (T_BYTES == 4 && points->storage == CS_CODES) {
        memcpy(out, (const T *)F(raw_row)(operand, position) + from, (size_t)length * sizeof(T));
        return 0;
    }
    const T *x = F(raw_run)(operand, position, from, length, out);
    const T *shift = points->shift ? (const T *)points->shift + from : NULL;
    const T scale = (T)(points->scales ? points->scales[F(item)(operand, position)]
                                       : points->unit);
    V squares = {0};
    ptrdiff_t i = 0;
    for (; i + W <= length; i += W) {
        V v = LOAD(x + i) * scale;
        if (shift)
            v -= LOAD(shift + i);
        if (with_halves)
            squares = F(fma)(v, v, squares);
        STORE(out + i, v);
    }
    if (i < length) {
        V v = F(load_part)(x + i, length - i) * scale;
        if (shift)
            v -= F(load_part)(shift + i, length - i);
        squares = F(fma)(v, v, squares);
        STORE(out + i, v);
    }
    return with_halves ? F(sum)(squares) / 2 : 0;
}

KERNEL void F(widen_row)(const cs_points *points, ptrdiff_t row, void *out)
{
    const cs_operand one = {.points = points, .first = row};
    if (IS_BITS(points))
        memcpy(out, bit_row(&one, 0), (size_t)points->d);
    else
        F(transform)(&one, 0, 0, points->d, out, 0);
}

KERNEL ptrdiff_t F(prepared_bytes)(ptrdiff_t count, ptrdiff_t d)
{
    return (d + RUN - 1) / RUN * count * CS_RUN_BYTES;
}

KERNEL void F(prepare)(const cs_operand *rows, int with_halves)
{
    FOR_BITS(rows->points, prepare, rows)
    const ptrdiff_t d = rows->points->d, run = F(run_length)(d);
    for (ptrdiff_t r = 0; rows->items && r < rows->count; r++)
        for (ptrdiff_t byte = 0; byte < MIN(d * T_BYTES + 32, 256); byte += 64)
            __builtin_prefetch(F(raw_row)(rows, r) + byte);
    for (ptrdiff_t r = 0; r < rows->count; r++) {
        T *out = (T *)rows->values + r * RUN, half = 0;
        if (rows->items && r + 1 < rows->count)
            for (ptrdiff_t byte = 256; byte < MIN(MIN(rows->points->stride, d * T_BYTES), 2048);
                 byte += 64)
                __builtin_prefetch(F(raw_row)(rows, r + 1) + byte, 0, 2);
        for (ptrdiff_t from = 0; from < d; from += run, out += rows->count * RUN)
            half += F(transform)(rows, r, from, MIN(run, d - from), out, with_halves);
        ((T *)rows->halves)[r] = half;
    }
}

INLINE void F(transpose)(const T *in, ptrdiff_t in_stride, T *out, ptrdiff_t out_stride)
{
    typedef T line __attribute__((vector_size(16), aligned(T_BYTES), may_alias));
    typedef BY_TYPE(int32_t, int64_t) index __attribute__((vector_size(16), unused));
    line a = *(const line *)in, b = *(const line *)(in + in_stride);
#if T_BYTES == 4
    line c = *(const line *)(in + 2 * in_stride), d = *(const line *)(in + 3 * in_stride);
    line ab0 = SHUFFLE(a, b, index, 0, 4, 1, 5), ab1 = SHUFFLE(a, b, index, 2, 6, 3, 7);
    line cd0 = SHUFFLE(c, d, index, 0, 4, 1, 5), cd1 = SHUFFLE(c, d, index, 2, 6, 3, 7);
    *(line *)out = SHUFFLE(ab0, cd0, index, 0, 1, 4, 5);
    *(line *)(out + out_stride) = SHUFFLE(ab0, cd0, index, 2, 3, 6, 7);
    *(line *)(out + 2 * out_stride) = SHUFFLE(ab1, cd1, index, 0, 1, 4, 5);
    *(line *)(out + 3 * out_stride) = SHUFFLE(ab1, cd1, index, 2, 3, 6, 7);
#else
    *(line *)out = SHUFFLE(a, b, index, 0, 2);
    *(line *)(out + out_stride) = SHUFFLE(a, b, index, 1, 3);
#endif
}

/* A vector's worth of columns at a time, so that each line of a panel is written in one visit. */
KERNEL void F(pack)(const cs_operand *columns, int with_halves)
{
    FOR_BITS(columns->points, pack, columns)
    const ptrdiff_t d = columns->points->d, run = F(run_length)(d), count = columns->count;
    const int is_scattered = (columns->items || run < d)
                             && columns->points->storage == BY_TYPE(CS_FLOAT32, CS_FLOAT64);
    T staged[W][RUN] __attribute__((aligned(64)));
    for (ptrdiff_t c = 0; c < (count + PANEL - 1) / PANEL * PANEL; c += W) {
        T *out = (T *)columns->values + c / PANEL * PANEL * d + c % PANEL;
        T *halves = (T *)columns->halves + c;
        STORE(halves, (V){0});
        for (ptrdiff_t from = 0; from < d; from += run) {
            const ptrdiff_t length = MIN(run, d - from), next = from + run < d ? from + run : 0;
            for (int i = 0; i < W; i++) {
                if (c + i >= count) {
                    memset(staged[i], 0, (size_t)length * sizeof(T));
                    continue;
                }
                halves[i] += F(transform)(columns, c + i, from, length, staged[i], with_halves);
                if (is_scattered) { /* fetch the run that will be read LEAD turns from now */
                    const int wraps = i + LEAD >= W;
                    const ptrdiff_t column = MIN(c + i + LEAD - (wraps && next) * W, count - 1);
                    const T *x = (const T *)F(raw_row)(columns, column) + (wraps ? next : from);
                    for (ptrdiff_t q = 0; q < length; q += 64 / T_BYTES)
                        __builtin_prefetch(x + q, 0, 2);
                }
            }
            ptrdiff_t q = 0;
            for (; q + SQUARE <= length; q += SQUARE)
                UNROLL for (int i = 0; i < W; i += SQUARE)
                    F(transpose)(&staged[i][q], RUN, out + (from + q) * PANEL + i, PANEL);
            for (; q < length; q++)
                for (int i = 0; i < W; i++)
                    out[(from + q) * PANEL + i] = staged[i][q];
        }
    }
}

/* `row` and `column` are multiples of SQUARE, and the matrix is padded to one. */
KERNEL void F(mirror)(void *matrix, ptrdiff_t stride, ptrdiff_t row, ptrdiff_t row_end,
                      ptrdiff_t column, ptrdiff_t column_end)
{
    T *s = matrix;
    for (ptrdiff_t c = column; c < column_end; c += SQUARE)
        for (ptrdiff_t r = row; r < MIN(row_end, c); r += SQUARE)
            F(transpose)(s + r * stride + c, stride, s + c * stride + r, stride);
}
