/* The vector loops against plain C, without Python, so that they can run under an emulator.
 * `.ci/portability` builds and runs it. An argument names the fastest level that it must find. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

enum { N = 45, STRIDE = 64, WIDEST = 431 };

static const cs_kernels *k;
static int failures;
static uint64_t digest; /* of every product of bytes at one level */

static void absorb(float x)
{
    uint32_t bits;
    memcpy(&bits, &x, sizeof bits);
    digest = digest * 1099511628211u + bits;
}

static double get(const void *values, ptrdiff_t i)
{
    return k->size == 4 ? ((const float *)values)[i] : ((const double *)values)[i];
}

static void set(void *values, ptrdiff_t i, double x)
{
    if (k->size == 4)
        ((float *)values)[i] = (float)x;
    else
        ((double *)values)[i] = x;
}

static void fill(void *values, ptrdiff_t count, double scale)
{
    for (ptrdiff_t i = 0; i < count; i++)
        set(values, i, scale * rand() / RAND_MAX);
}

static void expect(const char *what, double got, double want)
{
    if (!(fabs(got - want) <= (k->size == 4 ? 1e-4 : 1e-12) * fabs(want)) && failures++ < 20)
        printf("%s: %.17g, not %.17g\n", what, got, want);
}

static void check_tiles(ptrdiff_t d, cs_product product, cs_finish finish)
{
    static double x[N * WIDEST], a[3 * N * CS_RUN_BYTES / 8], b[STRIDE * WIDEST];
    static double a_halves[N], b_halves[STRIDE], out[STRIDE * STRIDE];
    fill(x, N * d, 1);
    const cs_points points = {(char *)x, d * k->size, N, d, 1, NULL, NULL,
                              k->size == 4 ? CS_FLOAT32 : CS_FLOAT64};
    const cs_operand rows = {&points, NULL, 0, N, a, a_halves};
    const cs_operand columns = {&points, NULL, 0, N, b, b_halves};
    const cs_metric metric = {product, finish, 0.1};
    k->prepare(&rows, 1);
    k->pack(&columns, 1);
    k->block(&metric, &rows, 0, N, &columns, out, STRIDE, 1);
    k->mirror(out, STRIDE, 0, N, 0, N);
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++) {
            double s = 0;
            for (int q = 0; q < d; q++) {
                const double u = get(x, i * d + q), v = get(x, j * d + q);
                s += product == CS_DOT        ? u * v
                     : product == CS_ABSOLUTE ? -fabs(u - v)
                                              : -(u - v) * (u - v) / 2;
            }
            s = finish == CS_ROOT ? -sqrt(-2 * s) : finish == CS_EXP ? exp(0.1 * s) : s;
            expect("block", get(out, i * STRIDE + j), s);
        }
}

/* The codes' products, stored as levels, against the dot products that they must bound. */
static void check_bounds(ptrdiff_t d, const cs_kernels *single)
{
    enum { PADDED = (WIDEST + 63) / 64 * 64, WORDS = CS_HEADER + PADDED / 4 };
    static double x[N * WIDEST], centre[PADDED], room[PADDED];
    static float codes[2][N * WORDS], a[N * CS_RUN_BYTES / 4], b[STRIDE * WORDS], halves[2][STRIDE];
    static float out[STRIDE * STRIDE];
    static uint8_t levels[STRIDE * STRIDE], zeros[STRIDE];
    fill(x, N * d, 1);
    for (int q = 0; q < d; q++) /* so that the codes have both signs */
        set(centre, q, 0.5);
    for (int q = d; q < PADDED; q++)
        set(centre, q, 0);
    const cs_points points = {(char *)x, d * k->size, N, d, 1, NULL, NULL,
                              k->size == 4 ? CS_FLOAT32 : CS_FLOAT64};
    for (int i = 0; i < N; i++)
        k->encode(CS_DOT, &points, i, centre, room, codes[0] + i * WORDS, codes[1] + i * WORDS);
    const ptrdiff_t words = CS_HEADER + (d + 63) / 64 * 16;
    const cs_points left = {(char *)codes[0], 4 * WORDS, N, words, 1, NULL, NULL, CS_CODES};
    const cs_points right = {(char *)codes[1], 4 * WORDS, N, words, 1, NULL, NULL, CS_CODES};
    const cs_operand rows = {&left, NULL, 0, N, a, halves[0]};
    const cs_operand columns = {&right, NULL, 0, N, b, halves[1]};
    const cs_metric metric = {CS_BOUND, CS_PLAIN, 0};
    single->prepare(&rows, 0);
    single->pack(&columns, 0);
    single->block(&metric, &rows, 0, N, &columns, out, STRIDE, 0);
    for (int i = 0; i < N * N; i++)
        absorb(out[i / N * STRIDE + i % N]);
    for (int i = 0; i < N; i++)
        single->to_levels(out + i * STRIDE, N, 255.0f / (float)d, 1, levels + i * STRIDE);
    single->mirror_levels(levels, STRIDE, 0, N, 0, N);
    for (int i = 0; i < N; i++) {
        int total = 0;
        for (int j = 0; j < N; j++) {
            double s = 0;
            for (int q = 0; q < d; q++)
                s += get(x, i * d + q) * get(x, j * d + q);
            const double excess = levels[i * STRIDE + j] / 255.0 - s / (double)d;
            expect("a bound", 0 <= excess && excess < 0.012, 1);
            total += levels[i * STRIDE + j];
        }
        expect("sum_levels", (double)single->sum_levels(levels + i * STRIDE, zeros, N), total);
    }
}

/* The search's products, against the dot products that they estimate and against whole numbers. */
static void check_rounded(ptrdiff_t d, const cs_kernels *single)
{
    enum { PADDED = (WIDEST + 31) / 32 * 32, WORDS = CS_ROUNDED_HEADER + PADDED / 4 };
    static double x[N * WIDEST], zeros[PADDED], room[PADDED];
    static int32_t rows[STRIDE][WORDS], columns[STRIDE][WORDS], panels[STRIDE * WORDS];
    static float out[STRIDE * STRIDE];
    const ptrdiff_t words = CS_ROUNDED_HEADER + (d + 3) / 4, panel = single->panel;
    /* Row 0 is zeros. Rows 1 and 2 have the largest sums, and rows 3 and 4 the largest bytes. */
    fill(x, N * d, 2);
    for (int i = 0; i < N; i++)
        for (int q = 0; q < d; q++) {
            const double extremes[] = {0, 1, -1, q < 2, -(q < 2)};
            set(x, i * d + q, i < 5 ? extremes[i] : get(x, i * d + q) - 1);
        }
    const cs_points points = {(char *)x, d * k->size, N, d, 1, zeros, NULL,
                              k->size == 4 ? CS_FLOAT32 : CS_FLOAT64};
    for (int i = 0; i < N; i++) {
        k->round_near(CS_DOT, &points, i, 0, 0, room, rows[i]);
        k->round_near(CS_DOT, &points, i, 0, 1, room, columns[i]);
        for (int word = 0; word < words; word++)
            panels[(i / panel * words + word) * panel + i % panel] = columns[i][word];
    }
    single->rounded_block(rows[0], WORDS, N, panels, N, words, out, STRIDE);
    const uint8_t zero = *(uint8_t *)(rows[0] + CS_ROUNDED_HEADER);
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++) {
            const uint8_t *a = (uint8_t *)(rows[i] + CS_ROUNDED_HEADER);
            const int8_t *b = (int8_t *)(columns[j] + CS_ROUNDED_HEADER);
            double s = 0, left = 0, right = 0;
            int whole = 0;
            for (int q = 0; q < d; q++) {
                const double u = get(x, i * d + q), v = get(x, j * d + q);
                s += u * v, left += u * u, right += v * v;
                whole += (int8_t)(a[q] - zero) * b[q];
            }
            float row_step, column_step;
            memcpy(&row_step, rows[i], sizeof row_step);
            memcpy(&column_step, columns[j], sizeof column_step);
            const float got = out[i * STRIDE + j];
            expect("the exact sum of bytes", got == (float)whole * column_step * row_step, 1);
            expect("an estimate", fabs(got - s) <= 0.07 * sqrt(left * right), 1);
            absorb(got);
        }
}

static void check_sums(void)
{
    static double s[WIDEST], threshold[WIDEST], best[WIDEST], values[WIDEST];
    static int32_t ids[WIDEST + CS_LANES];
    double dense[CS_LANES] = {0}, listed[CS_LANES] = {0}, range[2] = {1, 0}, want = 0, most = 0;
    fill(s, WIDEST, 1);
    fill(threshold, WIDEST, 0.5);
    const cs_clients clients = {1, best, threshold, NULL, NULL};
    ptrdiff_t count = k->collect(&clients, s, 0, WIDEST, ids, values), above = 0;
    for (int i = 0; i < WIDEST; i++) {
        set(threshold, i, best[i] = 2 * get(threshold, i));
        want += fmax(get(s, i) - best[i], 0);
        above += get(s, i) > best[i];
        most = fmax(most, get(s, i));
    }
    count = k->sift(&clients, ids, values, count);
    k->sum_list(&clients, ids, values, count, listed);
    k->sum_dense(&clients, s, 0, WIDEST, dense);
    k->extent(s, WIDEST, range);
    expect("sift", (double)count, (double)above);
    expect("sum_dense", cs_total(dense), want);
    expect("sum_list, bit for bit", memcmp(dense, listed, sizeof dense), 0);
    expect("extent", range[1], most);
}

static void check_solve(void)
{
    enum { ROWS = 15 };
    static double rows[ROWS][2 * STRIDE], factor[STRIDE * STRIDE], right[ROWS * STRIDE];
    const int panel = k->panel;
    void *pointers[ROWS];
    fill(right, ROWS * panel, 1);
    fill(factor, 2 * panel * panel, 0.1);
    for (int q = 0; q < panel; q++)
        for (int c = 0; c <= q; c++)
            set(factor, (panel + q) * panel + c, 0);
    for (int r = 0; r < ROWS; r++)
        fill(pointers[r] = rows[r], panel, 1);
    k->solve(pointers, ROWS, factor, right, panel, 2 * panel);
    for (int r = 0; r < ROWS; r++)
        for (int c = 0; c < panel; c++) {
            double want = get(right, r * panel + c);
            for (int q = 0; q < panel + c; q++)
                want += get(rows[r], q) * get(factor, q * panel + c);
            expect("solve", get(rows[r], panel + c), want);
        }
}

static void check_concave(cs_curve curve)
{
    static double x[WIDEST], a[WIDEST], b[WIDEST], weights[WIDEST];
    double want = 0;
    fill(x, WIDEST, 9);
    fill(a, WIDEST, 3);
    fill(b, WIDEST, 3);
    for (int i = 0; i < WIDEST; i++) {
        const double u = get(x, i), p = get(a, i), q = get(b, i);
        const double rises[] = {u / (sqrt(p + u) + q), log1p(u * p), u * q / (p + u), fmin(u, p),
                                u * p};
        want += (weights[i] = i % 5) * rises[curve];
    }
    const cs_columns columns = {curve, a, b, weights};
    expect("concave", k->concave(&columns, NULL, x, WIDEST), want);
}

static void check_bytes(int level, const cs_kernels *single)
{
    srand(1);
    digest = 0;
    for (int is_double = 0; is_double < 2; is_double++) {
        k = cs_level_kernels(level, is_double);
        for (int d = 11; d <= WIDEST; d += WIDEST - 11) {
            check_bounds(d, single);
            check_rounded(d, single);
        }
    }
}

static void check_floats(int level)
{
    for (int is_double = 0; is_double < 2; is_double++) {
        k = cs_level_kernels(level, is_double);
        for (int d = 11; d <= WIDEST; d += WIDEST - 11) {
            for (int product = CS_DOT; product <= CS_ABSOLUTE; product++)
                check_tiles(d, (cs_product)product, CS_PLAIN);
            check_tiles(d, CS_EXPANDED, CS_ROOT);
            check_tiles(d, CS_SQUARES, CS_EXP);
        }
        check_sums();
        check_solve();
        for (int curve = CS_SQRT; curve <= CS_CHANCE; curve++)
            check_concave((cs_curve)curve);
    }
}

/* The table of the same loops that does without an instruction for products of bytes, or NULL. */
static const cs_kernels *unfused(int level)
{
#ifdef __x86_64__
    extern const cs_kernels cs_avx512_float;
    if (!strcmp(cs_level_name(level), "avx512"))
        return &cs_avx512_float;
#endif
    const int shares_loops = level && cs_level_kernels(level, 1) == cs_level_kernels(level - 1, 1);
    return shares_loops ? cs_level_kernels(level - 1, 0) : NULL;
}

int main(int count, char **arguments)
{
    const char *fastest = "";
    for (int level = 0; level < cs_level_count; level++) {
        if (!cs_level_supported(level))
            continue;
        check_floats(level);
        check_bytes(level, cs_level_kernels(level, 0));
        if (unfused(level)) {
            const uint64_t fused = digest;
            check_bytes(level, unfused(level));
            expect("the same bits with and without fusing", digest == fused, 1);
        }
        printf("%s: %d failures so far\n", fastest = cs_level_name(level), failures);
    }
    if (count > 1 && strcmp(fastest, arguments[1])) {
        printf("The fastest level should be %s.\n", arguments[1]);
        return 1;
    }
    return failures != 0;
}
