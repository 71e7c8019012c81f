/* 128-bit vectors: SSE2 on x86-64, NEON on ARM, whatever the compiler has elsewhere. */
#define LEVEL baseline
#define VECTOR_BYTES 16
#ifdef __aarch64__
#define CAN_FUSE
#endif
#include "level.h"
