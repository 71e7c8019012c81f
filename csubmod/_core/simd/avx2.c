#include "kernels.h"
#ifdef __x86_64__
#define LEVEL avx2
#define VECTOR_BYTES 32
#define FEATURES "avx2,fma,f16c,popcnt"
#if __has_include(<avxvnniintrin.h>) /* older compilers do not know AVX-VNNI */
#define CAN_FUSE
#endif
#include "level.h"
#endif
