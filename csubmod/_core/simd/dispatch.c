/* Which SIMD levels this CPU and operating system can run. */
#include "kernels.h"

extern const cs_kernels cs_baseline_float, cs_baseline_double, cs_baseline_fused;
extern const cs_kernels cs_avx2_float, cs_avx2_double, cs_avx2_fused;
extern const cs_kernels cs_avx512_float, cs_avx512_double, cs_avx512_fused;

static int always(void) { return 1; }

#if defined(__x86_64__)
#include <cpuid.h>

/* The builtin also asks XGETBV whether the system saves the wide registers. Every CPU with AVX2
 * and FMA has F16C, which older compilers cannot ask for. */
static int has_avx2(void)
{
    __builtin_cpu_init();
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}

static int has_avx512(void)
{
    return has_avx2() && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")
           && __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl");
}

#if __has_include(<avxvnniintrin.h>) /* as in avx2.c */
#define AVX_VNNI
/* Not every clang that can compile it has a builtin to ask for it. */
static int has_avxvnni(void)
{
    unsigned eax, ebx, ecx, edx;
    return has_avx2() && __get_cpuid_count(7, 1, &eax, &ebx, &ecx, &edx) && eax & bit_AVXVNNI;
}
#endif
#elif defined(__aarch64__) && defined(__APPLE__)
#include <sys/sysctl.h>

static int has_dotprod(void)
{
    int found = 0;
    size_t size = sizeof found;
    return !sysctlbyname("hw.optional.arm.FEAT_DotProd", &found, &size, NULL, 0) && found;
}
#elif defined(__aarch64__) && defined(__linux__)
#include <sys/auxv.h>

/* The bit is HWCAP_ASIMDDP, which older C libraries do not name. */
static int has_dotprod(void) { return getauxval(AT_HWCAP) >> 20 & 1; }
#elif defined(__aarch64__)
static int has_dotprod(void) { return 0; }
#endif

/* `avxvnni` and `dotprod` are the level before them with faster products of bytes: see level.h. */
static const struct {
    const char *name;
    int (*is_supported)(void);
    const cs_kernels *kernels[2];
} levels[] = {
    {"baseline", always, {&cs_baseline_float, &cs_baseline_double}},
#if defined(__x86_64__)
    {"avx2", has_avx2, {&cs_avx2_float, &cs_avx2_double}},
#ifdef AVX_VNNI
    {"avxvnni", has_avxvnni, {&cs_avx2_fused, &cs_avx2_double}},
#endif
    {"avx512", has_avx512, {&cs_avx512_float, &cs_avx512_double}},
#elif defined(__aarch64__)
    {"dotprod", has_dotprod, {&cs_baseline_fused, &cs_baseline_double}},
#endif
};

const int cs_level_count = sizeof levels / sizeof levels[0];

const char *cs_level_name(int level) { return levels[level].name; }

int cs_level_supported(int level) { return level < cs_level_count && levels[level].is_supported(); }

const cs_kernels *cs_level_kernels(int level, int is_double)
{
    const cs_kernels *const kernels = levels[level].kernels[is_double != 0];
#ifdef __x86_64__
    /* All but the first CPUs with AVX-512 have its VNNI, so that is no level of its own. */
    if (kernels == &cs_avx512_float && __builtin_cpu_supports("avx512vnni"))
        return &cs_avx512_fused;
#endif
    return kernels;
}
