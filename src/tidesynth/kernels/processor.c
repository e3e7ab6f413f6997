/* Whether this processor can run the build for AVX2; see loops.h. */
#ifdef __x86_64__
#include <cpuid.h>

/* Asked by hand, since __builtin_cpu_supports needs a run-time library that not every linker has. */
int has_avx2(void) {
    const unsigned needed = bit_FMA | bit_AVX | bit_OSXSAVE, wide_registers = 6;
    unsigned a, b, c, d;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & needed) != needed)
        return 0;
    /* The operating system must save the wide registers too. */
    __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    if ((a & wide_registers) != wide_registers)
        return 0;
    return __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & bit_AVX2);
}
#else
int has_avx2(void) { return 0; }
#endif
