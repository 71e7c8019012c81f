#include "kernels.h"
#ifdef __x86_64__
#define LEVEL avx512
#define VECTOR_BYTES 64
#define FEATURES "avx2,fma,f16c,popcnt,avx512f,avx512bw,avx512dq,avx512vl"
#define CAN_FUSE
#include "level.h"
#endif
