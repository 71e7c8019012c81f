/* Which SIMD levels this CPU and operating system can run. */
#include "kernels.h"

extern const cs_kernels cs_baseline_float, cs_baseline_double;
#ifdef __x86_64__
extern const cs_kernels cs_avx2_float, cs_avx2_double, cs_avx512_float, cs_avx512_double;
#endif

static const struct {
    const char *name;
    const cs_kernels *kernels[2];
} levels[] = {
    {"baseline", {&cs_baseline_float, &cs_baseline_double}},
#ifdef __x86_64__
    {"avx2", {&cs_avx2_float, &cs_avx2_double}},
    {"avx512", {&cs_avx512_float, &cs_avx512_double}},
#endif
};

const int cs_level_count = sizeof levels / sizeof levels[0];

const char *cs_level_name(int level) { return levels[level].name; }

const cs_kernels *cs_level_kernels(int level, int is_double)
{
    return levels[level].kernels[is_double != 0];
}

int cs_level_supported(int level)
{
#ifdef __x86_64__
    /* The builtin also asks XGETBV whether the system saves the wide registers. Every CPU
     * with AVX2 and FMA has F16C, which older compilers cannot ask for. */
    __builtin_cpu_init();
    if (level >= 1 && !(__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")))
        return 0;
    if (level >= 2 && !(__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")
                        && __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl")))
        return 0;
#endif
    return level < cs_level_count;
}
