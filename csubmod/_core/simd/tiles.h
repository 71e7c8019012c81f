/* Similarities, a register tile of up to TILE_ROWS rows by one panel at a time. */

/* x.y - |x|^2/2 - |y|^2/2 is trusted while it keeps this share of the two norms. */
#ifndef TRUSTED
#define TRUSTED ((T)BY_TYPE(0x1p-8, 0x1p-12))
#define EACH_SUM UNROLL for (int r = 0; r < height; r++) UNROLL for (int v = 0; v < width; v++)
#endif

typedef struct {
    const cs_operand *rows, *columns;
    ptrdiff_t row;    /* the tile's first row, as a position in `rows` */
    ptrdiff_t column; /* the first panel to do */
    ptrdiff_t from, length; /* the run of features */
    const T *a;       /* that run of the first row */
    T *out;
    ptrdiff_t stride;
    int fused; /* whether the CPU has the instruction of `add_fused_products` */
} F(strip);

/* Redo from the raw rows each entry of a tile in which the expansion has cancelled. */
KERNEL __attribute__((noinline)) void F(repair)(const F(strip) *strip, int height,
                                                ptrdiff_t column)
{
    for (int r = 0; r < height; r++)
        for (ptrdiff_t c = column; c < column + PANEL; c += W) {
            T *out = strip->out + r * strip->stride + c;
            V norms = LOAD((const T *)strip->columns->halves + c)
                      + ((const T *)strip->rows->halves)[strip->row + r];
            unsigned bits = F(above)(LOAD(out), norms * -TRUSTED);
            for (; bits; bits &= bits - 1) {
                const int lane = __builtin_ctz(bits);
                if (c + lane < strip->columns->count)
                    out[lane] = (T)(F(raw_distance)(strip->rows, strip->row + r, strip->columns,
                                                    c + lane) / -2);
            }
        }
}

INLINE V F(step)(cs_product product, V a, V b, V sum)
{
    if (product == CS_SQUARES)
        return F(fma)(a - b, a - b, sum);
    return product == CS_ABSOLUTE ? sum - F(abs)(a - b) : F(fma)(a, b, sum);
}

/* `height`, `width` and `product` are constants at every call, so the sums stay in registers. */
INLINE void F(tiles)(const F(strip) *strip, const int height, const int width,
                     const cs_product product)
{
    const ptrdiff_t d = strip->columns->points->d, count = strip->columns->count;
    const ptrdiff_t length = strip->length, stride = strip->stride;
    const int first = strip->from == 0, last = strip->from + length == d;
    const T *const features = strip->a, *const halves = strip->columns->halves;
    const T *const panels = (const T *)strip->columns->values + strip->from * PANEL;
    T *const row = strip->out, own[CS_GROUP], largest = 0;
    UNROLL for (int r = 0; r < height && product == CS_EXPANDED; r++) {
        own[r] = ((const T *)strip->rows->halves)[strip->row + r];
        largest = own[r] > largest ? own[r] : largest;
    }
    for (ptrdiff_t c = strip->column; c < count; c += PANEL) {
        const T *a = features, *b = panels + c * d;
        T *out = row + c;
        V sums[CS_GROUP][2];
        EACH_SUM sums[r][v] = (V){0};
        if (length > 64)
            UNROLL for (int r = 0; r < height; r++) {
                __builtin_prefetch(out + r * stride, 1, 2);
                __builtin_prefetch(out + r * stride + W, 1, 2);
            }
        for (const T *end = a + length; a < end; a++, b += PANEL) {
            const V left = LOAD(b), right = LOAD(b + W);
            __builtin_prefetch(b + 16 * PANEL);
            if (VECTOR_BYTES == 64)
                __builtin_prefetch(b + 16 * PANEL + W);
            UNROLL for (int r = 0; r < height; r++) {
                const V x = F(splat)(a[r * RUN]);
                sums[r][0] = F(step)(product, x, left, sums[r][0]);
                if (width == 2)
                    sums[r][1] = F(step)(product, x, right, sums[r][1]);
            }
        }
        if (!first)
            EACH_SUM sums[r][v] += LOAD(out + r * stride + v * W);
        if (product == CS_SQUARES && last)
            EACH_SUM sums[r][v] *= (T)-0.5;
        unsigned doubts = 0; /* cheaper than the test in `repair`, and true wherever that is */
        if (product == CS_EXPANDED && last)
            UNROLL for (int v = 0; v < width; v++) {
                const V norms = LOAD(halves + c + v * W);
                V nearest = sums[0][v] -= norms + own[0];
                UNROLL for (int r = 1; r < height; r++)
                    nearest = F(max)(nearest, sums[r][v] -= norms + own[r]);
                doubts |= F(above)(nearest, (norms + largest) * -TRUSTED);
            }
        EACH_SUM STORE(out + r * stride + v * W, sums[r][v]);
        UNROLL for (int r = 0; r < height && width == 1; r++)
            STORE(out + r * stride + W, (V){0});
        if (doubts)
            F(repair)(strip, height, c);
    }
}

/* Do the tallest tile that `left` rows allow, and return its height. */
INLINE int F(tallest)(const F(strip) *strip, ptrdiff_t left, const cs_product product)
{
    if (left >= CS_GROUP && strip->columns->count <= W) /* as log-det's first picks are */
        return F(tiles)(strip, CS_GROUP, 1, product), CS_GROUP;
    if (left >= TILE_ROWS)
        return F(tiles)(strip, TILE_ROWS, 2, product), TILE_ROWS;
    if (left >= 4)
        return F(tiles)(strip, 4, 2, product), 4;
    if (left >= 2)
        return F(tiles)(strip, 2, 2, product), 2;
    return F(tiles)(strip, 1, 2, product), 1;
}

#if T_BYTES == 4
KERNEL int F(code_strip)(const F(strip) *strip, ptrdiff_t left);
#endif

KERNEL __attribute__((noinline)) int F(run_strip)(const F(strip) *strip, ptrdiff_t left,
                                                  cs_product product)
{
    switch (product) {
    case CS_DOT:
        return F(tallest)(strip, left, CS_DOT);
    case CS_EXPANDED:
        return F(tallest)(strip, left, CS_EXPANDED);
    case CS_SQUARES:
        return F(tallest)(strip, left, CS_SQUARES);
#if T_BYTES == 4
    case CS_BOUND:
        return F(code_strip)(strip, left);
#endif
    default:
        return F(tallest)(strip, left, CS_ABSOLUTE);
    }
}

KERNEL void F(finish)(const cs_metric *metric, const F(strip) *strip, int height)
{
    const ptrdiff_t count = strip->columns->count;
    const V rate = F(splat)((T)metric->rate);
    for (int r = 0; r < height; r++) {
        T *out = strip->out + r * strip->stride;
        const int bound = metric->product == CS_BOUND;
        for (ptrdiff_t c = strip->column; bound && c < count; c += W) /* as no distance is */
            STORE(out + c, F(min)(LOAD(out + c), (V){0}));
        if (metric->finish == CS_ROOT)
            for (ptrdiff_t c = strip->column; c < count; c += W)
                STORE(out + c, -F(sqrt)(LOAD(out + c) * -2));
        else
            for (ptrdiff_t c = strip->column; c < count; c += PANEL) {
                STORE(out + c, F(exp)(LOAD(out + c) * rate));
                STORE(out + c + W, F(exp)(LOAD(out + c + W) * rate));
            }
        if (bound && metric->finish == CS_EXP) /* which is not quite monotone, and underflows */
            for (ptrdiff_t c = strip->column; c < count; c += W)
                STORE(out + c, LOAD(out + c) * (T)(1 + 0x1p-20) + (T)0x1p-120);
    }
}

INLINE void F(strips)(const cs_metric *metric, const cs_operand *rows, ptrdiff_t begin,
                      ptrdiff_t end, const cs_operand *columns, void *out, ptrdiff_t stride,
                      int upper, int fused)
{
    FOR_BITS(rows->points, block, rows, begin, end, columns, out, stride, upper)
    const ptrdiff_t d = rows->points->d, run = F(run_length)(d);
    const T *a = rows->values;
    F(strip) strip = {.rows = rows, .columns = columns, .stride = stride, .fused = fused};
    for (strip.from = 0; strip.from < d; strip.from += run, a += rows->count * RUN) {
        strip.length = MIN(run, d - strip.from);
        for (strip.row = begin; strip.row < end;) {
            const ptrdiff_t skipped = upper ? rows->first + strip.row - columns->first : 0;
            strip.column = skipped > 0 ? skipped / PANEL * PANEL : 0;
            strip.a = a + strip.row * RUN;
            strip.out = (T *)out + (strip.row - begin) * stride;
            const int height = F(run_strip)(&strip, end - strip.row, metric->product);
            if (metric->finish != CS_PLAIN && strip.from + strip.length == d)
                F(finish)(metric, &strip, height);
            strip.row += height;
        }
    }
}

INLINE double F(one_pair)(const cs_product product, const T *x, const cs_points *points,
                          ptrdiff_t row)
{
    const cs_operand other = {.points = points, .first = row};
    const V scale = F(splat)((T)(points->scales ? points->scales[row] : points->unit));
    T room[RUN];
    V even = {0}, odd = {0};
    for (ptrdiff_t from = 0; from < points->d; from += RUN, x += RUN) {
        const ptrdiff_t length = MIN(RUN, points->d - from);
        const T *y = F(raw_run)(&other, 0, from, length, room);
        ptrdiff_t i = 0;
        for (; i + 2 * W <= length; i += 2 * W) {
            even = F(step)(product, LOAD(x + i), LOAD(y + i) * scale, even);
            odd = F(step)(product, LOAD(x + i + W), LOAD(y + i + W) * scale, odd);
        }
        for (; i + W <= length; i += W)
            even = F(step)(product, LOAD(x + i), LOAD(y + i) * scale, even);
        if (i < length)
            odd = F(step)(product, LOAD(x + i), F(load_part)(y + i, length - i) * scale, odd);
    }
    return F(sum)(even + odd);
}

/* Distances come from the differences, so neither row has a shift. */
KERNEL double F(pair)(cs_product product, const void *x, const cs_points *points, ptrdiff_t row)
{
    if (IS_BITS(points))
        return pair_of_bits(x, points, row);
    if (product == CS_DOT)
        return F(one_pair)(CS_DOT, x, points, row);
    if (product == CS_ABSOLUTE)
        return F(one_pair)(CS_ABSOLUTE, x, points, row);
    return F(one_pair)(CS_SQUARES, x, points, row) / -2;
}
