#include "kernels.h"
#ifdef __x86_64__
#define LEVEL avx2
#define VECTOR_BYTES 32
#define FEATURES "avx2,fma,f16c,popcnt"
#include "level.h"
#endif
