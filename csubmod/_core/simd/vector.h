/* A vector of T and its primitives: the only file that names an instruction set. */
#undef BY_TYPE
#if T_BYTES == 4
#define BY_TYPE(for_float, for_double) for_float
#else
#define BY_TYPE(for_float, for_double) for_double
#endif

#ifndef W
#define W (VECTOR_BYTES / T_BYTES) /* lanes in a vector */
#define WD (VECTOR_BYTES / 8)      /* lanes in a vector of doubles */
#define PANEL (2 * W)
#define MARKS (VECTOR_BYTES / 4) /* ids in a vector */
#define V F(vector)
#define VD vector_double
#define VI F(integers)
#define LOAD(p) (*(const F(unaligned) *)(p))
#define STORE(p, v) (*(F(unaligned) *)(p) = (v))
#define LOAD_DOUBLES(p) (*(const unaligned_double *)(p))
#if VECTOR_BYTES == 64
#define X86(name) JOIN(_mm512_##name, BY_TYPE(ps, pd))
#elif VECTOR_BYTES == 32
#define X86(name) JOIN(_mm256_##name, BY_TYPE(ps, pd))
#elif defined(__x86_64__)
#define X86(name) JOIN(_mm_##name, BY_TYPE(ps, pd))
#elif defined(__aarch64__)
#define NEON(name) JOIN(name, BY_TYPE(f32, f64))
#endif
/* The byte that stands for 0 in a row. x86 multiplies unsigned bytes by signed ones, and ARM two
 * signed ones. */
#ifdef NEON
#define ROW_ZERO 0
#else
#define ROW_ZERO 128
#endif
/* The positions of the set bits of a byte b, one a byte, and runs of 4, 16 and 64 of those. */
#define PLACE(b, i) ((uint64_t)((b) >> i & 1) * i << 8 * __builtin_popcount((b) % (1 << i)))
#define PLACES(b) (PLACE(b, 1) | PLACE(b, 2) | PLACE(b, 3) | PLACE(b, 4) | PLACE(b, 5) \
                   | PLACE(b, 6) | PLACE(b, 7))
#define PLACES_4(b) PLACES(b), PLACES(b + 1), PLACES(b + 2), PLACES(b + 3)
#define PLACES_16(b) PLACES_4(b), PLACES_4(b + 4), PLACES_4(b + 8), PLACES_4(b + 12)
#define PLACES_64(b) PLACES_16(b), PLACES_16(b + 16), PLACES_16(b + 32), PLACES_16(b + 48)
#endif

typedef T V __attribute__((vector_size(VECTOR_BYTES)));
typedef T F(unaligned) __attribute__((vector_size(VECTOR_BYTES), aligned(T_BYTES), may_alias));
typedef BY_TYPE(int32_t, int64_t) VI __attribute__((vector_size(VECTOR_BYTES)));

INLINE V F(splat)(T x) { return x - (V){0}; }

INLINE V F(select)(VI mask, V a, V b) { return (V)((mask & (VI)a) | (~mask & (VI)b)); }

INLINE V F(abs)(V x) { return (V)((VI)x & ~(VI)F(splat)((T)-0.0)); }

/* a * b + c, fused where the level can. The build forbids the compiler to fuse elsewhere. */
INLINE V F(fma)(V a, V b, V c)
{
#if VECTOR_BYTES > 16
    return X86(fmadd)(a, b, c);
#elif defined(NEON)
    return NEON(vfmaq)(c, a, b);
#else
    return a * b + c;
#endif
}

INLINE V F(max)(V a, V b)
{
#ifdef X86
    return X86(max)(a, b);
#else
    return F(select)((VI)(a > b), a, b);
#endif
}

INLINE V F(min)(V a, V b)
{
#ifdef X86
    return X86(min)(a, b);
#else
    return F(select)((VI)(a < b), a, b);
#endif
}

INLINE V F(sqrt)(V x)
{
#if defined(X86)
    return X86(sqrt)(x);
#elif defined(NEON)
    return NEON(vsqrtq)(x);
#else
    for (int i = 0; i < W; i++)
        x[i] = BY_TYPE(sqrtf, sqrt)(x[i]);
    return x;
#endif
}

/* Bit i is set where a[i] > b[i]. */
INLINE unsigned F(above)(V a, V b)
{
#if VECTOR_BYTES == 64
    return BY_TYPE(_mm512_cmp_ps_mask, _mm512_cmp_pd_mask)(a, b, _CMP_GT_OQ);
#elif defined(X86)
    return (unsigned)X86(movemask)((V)(a > b));
#else
    unsigned bits = 0;
    for (int i = 0; i < W; i++)
        bits |= (unsigned)(a[i] > b[i]) << i;
    return bits;
#endif
}

/* Write first + offset + i for each set bit i of the lowest MARKS, and count them. Writes MARKS
 * places. `offset` is a constant, so that several calls share the work on `first`. */
INLINE ptrdiff_t F(list_bits)(unsigned bits, int32_t first, const int offset, int32_t *out)
{
#if VECTOR_BYTES == 64
    __m512i ids = _mm512_add_epi32(_mm512_set1_epi32(first + offset),
                                   _mm512_set_epi32(15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3,
                                                    2, 1, 0));
    /* Merging into `ids`: Zen has a false dependency in the zeroing form. */
    _mm512_storeu_si512(out, _mm512_mask_compress_epi32(ids, (__mmask16)bits, ids));
    return __builtin_popcount(bits);
#elif VECTOR_BYTES == 32
    typedef int32_t eight __attribute__((vector_size(32), aligned(4), may_alias));
    static const uint64_t places[256] = {PLACES_64(0), PLACES_64(64), PLACES_64(128),
                                         PLACES_64(192)};
    const eight ids = (eight)_mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)&places[bits]));
    *(eight *)out = ids + first + offset;
    return __builtin_popcountll(bits);
#else
    typedef int32_t four __attribute__((vector_size(16), aligned(4), may_alias));
    static const four places[16] = {
        {0}, {0},    {1},    {0, 1},    {2},    {0, 2},    {1, 2},    {0, 1, 2},
        {3}, {0, 3}, {1, 3}, {0, 1, 3}, {2, 3}, {0, 2, 3}, {1, 2, 3}, {0, 1, 2, 3}};
    *(four *)out = places[bits] + first + offset;
    return 0x4332322132212110 >> 4 * bits & 7; /* a popcount that needs no load */
#endif
}

/* The first `count` values at x, fewer than W, and zeros. Reads nothing beyond them. */
INLINE V F(load_part)(const T *x, ptrdiff_t count)
{
#if VECTOR_BYTES == 64
    return X86(maskz_loadu)((1u << count) - 1, x);
#elif VECTOR_BYTES == 32
    const VI lanes = BY_TYPE(((VI){0, 1, 2, 3, 4, 5, 6, 7}), ((VI){0, 1, 2, 3}));
    return X86(maskload)(x, (__m256i)(lanes < (int)count));
#else
    V part = {0};
    UNROLL for (int i = 0; i < W - 1; i++)
        if (i < count)
            part[i] = x[i];
    return part;
#endif
}

/* WD values of T, as doubles. */
INLINE VD F(widen)(const T *x)
{
#if T_BYTES == 8
    return LOAD(x);
#elif VECTOR_BYTES == 64
    return _mm512_cvtps_pd(_mm256_loadu_ps(x));
#elif VECTOR_BYTES == 32
    return _mm256_cvtps_pd(_mm_loadu_ps(x));
#else
    typedef float pair __attribute__((vector_size(8), aligned(4), may_alias));
    return __builtin_convertvector(*(const pair *)x, VD);
#endif
}

INLINE T F(sum)(V x)
{
#if VECTOR_BYTES == 64
    return X86(reduce_add)(x);
#else
    T total = 0;
    UNROLL for (int i = 0; i < W / 2; i++)
        total += x[i] + x[i + W / 2];
    return total;
#endif
}

/* Subnormal products cost x86 a hundred cycles each. These two bracket a loop in which
 * they are known to be negligible, and leave the thread's mode as it was. */
INLINE unsigned F(flush_subnormals)(void)
{
#ifdef X86
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);
    return mode;
#else
    return 0;
#endif
}

INLINE void F(restore_subnormals)(unsigned mode)
{
#ifdef X86
    _mm_setcsr(mode);
#else
    (void)mode;
#endif
}

#if T_BYTES == 4
#if VECTOR_BYTES == 64
#define REGISTER "v"
#elif VECTOR_BYTES == 32
#define REGISTER "x"
#endif
typedef int16_t shorts __attribute__((vector_size(VECTOR_BYTES)));
typedef uint16_t wrapping_shorts __attribute__((vector_size(VECTOR_BYTES)));

/* In each half of a lane, the sum of the two products of its bytes, which are a row's in a (see
 * ROW_ZERO) and signed in b. It must fit 16 bits. */
INLINE VI byte_products(VI a, VI b)
{
#if VECTOR_BYTES == 64
    return (VI)_mm512_maddubs_epi16((__m512i)a, (__m512i)b);
#elif VECTOR_BYTES == 32
    return (VI)_mm256_maddubs_epi16((__m256i)a, (__m256i)b);
#elif defined(NEON)
    const int8x16_t x = (int8x16_t)a, y = (int8x16_t)b;
    return (VI)vpaddq_s16(vmull_s8(vget_low_s8(x), vget_low_s8(y)), vmull_high_s8(x, y));
#else
    return (VI)(((shorts)a & 255) * ((shorts)((wrapping_shorts)b << 8) >> 8)
                + (shorts)((wrapping_shorts)a >> 8) * ((shorts)b >> 8));
#endif
}

/* The sum of each lane's two signed halves. */
INLINE VI add_halves(VI pairs)
{
#if VECTOR_BYTES == 64
    return (VI)_mm512_madd_epi16((__m512i)pairs, (__m512i)((shorts){0} + 1));
#elif VECTOR_BYTES == 32
    return (VI)_mm256_madd_epi16((__m256i)pairs, (__m256i)((shorts){0} + 1));
#else
    typedef uint32_t words __attribute__((vector_size(VECTOR_BYTES)));
    return ((VI)((words)pairs << 16) >> 16) + (pairs >> 16);
#endif
}

/* Add `byte_products` to the halves of `sum`, which wrap around. Without the assembly GCC moves
 * every sum to another register and back. */
INLINE VI add_in_halves(VI a, VI b, VI sum)
{
#ifdef REGISTER
    __asm__("vpaddw %1, %0, %0" : "+" REGISTER(sum) : REGISTER(byte_products(a, b)));
    return sum;
#else
    return (VI)((wrapping_shorts)sum + (wrapping_shorts)byte_products(a, b));
#endif
}

/* Add them to whole lanes. */
INLINE VI add_byte_products(VI a, VI b, VI sum)
{
#ifdef NEON
    return (VI)vpadalq_s16((int32x4_t)sum, (int16x8_t)byte_products(a, b));
#else
    sum += add_halves(byte_products(a, b));
#ifdef REGISTER
    __asm__("" : "+" REGISTER(sum)); /* or GCC puts off the additions, and runs out of registers */
#endif
    return sum;
#endif
}

/* The same in one instruction, of AVX-512 VNNI, AVX-VNNI or NEON's dot-product extension. It is in
 * assembly so that the compiler uses that extension nowhere else. */
INLINE VI add_fused_products(VI a, VI b, VI sum)
{
#if !defined(CAN_FUSE)
    sum = add_byte_products(a, b, sum);
#elif VECTOR_BYTES == 64
    __asm__("vpdpbusd %2, %1, %0" : "+v"(sum) : "v"(a), "v"(b));
#elif VECTOR_BYTES == 32 /* without the prefix, this would be assembled as AVX-512 */
    __asm__("%{vex%} vpdpbusd %2, %1, %0" : "+x"(sum) : "x"(a), "x"(b));
#elif defined(__ARM_FEATURE_DOTPROD)
    sum = (VI)vdotq_s32((int32x4_t)sum, (int8x16_t)a, (int8x16_t)b);
#else
    /* No directive lets every assembler accept `sdot`, so this is its encoding. The first lines
     * give each register's name its number. */
    __asm__(".irp n,0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,"
            "29,30,31\n\t.set .L_v\\n, \\n\n\t.endr\n\t"
            ".inst 0x4E809400 | .L_%0 | (.L_%1 << 5) | (.L_%2 << 16)"
            : "+w"(sum) : "w"(a), "w"(b));
#endif
    return sum;
}

/* Sixteen numbers from 0 to 255. */
INLINE void low_bytes(const int32_t *x, uint8_t *out)
{
#if VECTOR_BYTES == 64
    _mm_storeu_si128((__m128i *)out, _mm512_cvtepi32_epi8(_mm512_loadu_si512(x)));
#elif VECTOR_BYTES == 32
    const __m256i both = _mm256_packs_epi32(_mm256_loadu_si256((const __m256i *)x),
                                            _mm256_loadu_si256((const __m256i *)x + 1));
    const __m128i bytes = _mm_packus_epi16(_mm256_castsi256_si128(both),
                                           _mm256_extracti128_si256(both, 1));
    _mm_storeu_si128((__m128i *)out, _mm_shuffle_epi32(bytes, 0xD8));
#else
    for (int i = 0; i < 16; i++)
        out[i] = (uint8_t)x[i];
#endif
}
#endif
