/* exp and log1p on vectors, to a few units in the last place. */
#ifndef FRACTION_BITS
#define FRACTION_BITS BY_TYPE(23, 52)
/* Adding this rounds a small number to an integer, which then sits in the low bits. */
#define ROUNDER ((T)BY_TYPE(0x1.8p23, 0x1.8p52))
#define LN2_HIGH ((T)BY_TYPE(0x1.63p-1, 0x1.62e42feep-1))
#define LN2_LOW ((T)BY_TYPE(-2.12194440054690583e-4, 1.90821492927058770e-10))
#endif

/* For x <= 0. Results near the subnormal range become 0. */
INLINE V F(exp)(V x)
{
    static const T taylor[] = {1.0,           1.0,             1.0 / 2,      1.0 / 6,
                               1.0 / 24,      1.0 / 120,       1.0 / 720,    1.0 / 5040,
                               1.0 / 40320,   1.0 / 362880,    1.0 / 3628800, 1.0 / 39916800,
                               1.0 / 479001600, 1.0 / 6227020800};
    const int degree = BY_TYPE(7, 13);
    const V least = F(splat)(BY_TYPE(-86, -707));
    VI normal = (VI)(x > least);
    x = F(max)(x, least);
    V rounded = F(fma)(x, F(splat)((T)1.4426950408889634), F(splat)(ROUNDER));
    V power = rounded - ROUNDER;
    V r = F(fma)(power, F(splat)(-LN2_LOW), F(fma)(power, F(splat)(-LN2_HIGH), x));
    /* Odd and even terms apart, which halves the chain of dependent steps. */
    V square = r * r, odd = F(splat)(taylor[degree]), even = F(splat)(taylor[degree - 1]);
    UNROLL for (int i = degree - 2; i > 1; i -= 2) {
        odd = F(fma)(odd, square, F(splat)(taylor[i]));
        even = F(fma)(even, square, F(splat)(taylor[i - 1]));
    }
    V y = F(fma)(F(fma)(odd, r, even), square, r * taylor[1]) + taylor[0];
    VI biased = (VI)rounded - (VI)F(splat)(ROUNDER - BY_TYPE(127, 1023));
    return (V)(normal & (VI)(y * (V)(biased << FRACTION_BITS)));
}

/* For finite x >= 0. With 1 + x = 2^e m and m near 1, log m = 2 atanh((m - 1) / (m + 1)). */
INLINE V F(log1p)(V x)
{
    V whole = x + 1;
    VI shifted = (VI)whole - (VI)F(splat)((T)0.70710678118654752);
    VI exponent = shifted >> FRACTION_BITS;
    V power = (V)(exponent + (VI)F(splat)(ROUNDER)) - ROUNDER;
    V m = (V)((VI)whole - (exponent << FRACTION_BITS));
    V excess = F(select)((VI)(power == 0), x, m - 1);
    V z = excess / (excess + 2), square = z * z;
    const int terms = BY_TYPE(5, 11);
    V y = F(splat)((T)2 / (T)(2 * terms - 1));
    UNROLL for (int i = terms - 2; i >= 0; i--)
        y = F(fma)(y, square, F(splat)((T)2 / (T)(2 * i + 1)));
    return F(fma)(power, F(splat)((T)0.69314718055994531), y * z);
}
