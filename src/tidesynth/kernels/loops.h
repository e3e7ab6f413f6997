/* What the CPU's loops have in common. They need GCC or Clang, and no Python headers. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "arithmetic.h"

/* One build must serve every node of a cluster, so the instructions are chosen on loading.
 * WIDE_LOOP is for plain loops over 16 lanes, which AVX-512 holds in one register. Every 64-bit Arm
 * processor has NEON, so there is nothing to choose there.
 *
 * Only GCC with glibc can choose within one library. Elsewhere setup.py builds a second, FOR_AVX2,
 * and compiled.py chooses between the two.
 */
#if defined(__x86_64__) && defined(FOR_AVX2)
#define LOOP __attribute__((target("avx2,fma")))
#define WIDE_LOOP LOOP
#elif defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define LOOP __attribute__((target_clones("arch=x86-64-v3", "default")))
#define WIDE_LOOP __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#elif defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define LOOP __attribute__((target_clones("fma", "default")))
#define WIDE_LOOP __attribute__((target_clones("avx512f", "fma", "default")))
#else
#define LOOP
#define WIDE_LOOP
#endif
#define INLINE static inline __attribute__((always_inline))

typedef ptrdiff_t count;
typedef float float4 __attribute__((vector_size(16), aligned(4)));
typedef float float8 __attribute__((vector_size(32), aligned(4)));
typedef double double4 __attribute__((vector_size(32), aligned(8)));

INLINE count least(count a, count b) { return a < b ? a : b; }
INLINE count padded(count n) { return (n + 15) / 16 * 16; }
