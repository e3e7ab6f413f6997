/* The arithmetic that the CPU's loops and the GPU's kernels share. It is C and CUDA C++ alike, and
 * includes nothing, since NVRTC has no system headers.
 */
#ifndef TIDESYNTH_ARITHMETIC_H
#define TIDESYNTH_ARITHMETIC_H

#ifdef __CUDACC__
#define SHARED static __device__ __forceinline__
#define HIGH_PRODUCT(a, b) __umul64hi(a, b)
#define ROUNDED(x) rintf(x)
#else
#define SHARED static inline __attribute__((always_inline))
#define HIGH_PRODUCT(a, b) (word)((unsigned __int128)(a) * (b) >> 64)
#define ROUNDED(x) __builtin_rintf(x)
#endif

/* ---- NumPy's PCG64DXSM stream (O'Neill 2014) ---- */

typedef unsigned long long word;
typedef struct { word low, high; } wide_word;
typedef struct { wide_word state, increment; } stream;

#define PCG_MULTIPLIER 0xda942042e4dd58b5ULL

/* a b + c, modulo 2^128. */
SHARED wide_word multiply_add(wide_word a, wide_word b, wide_word c) {
    wide_word sum;
    sum.low = a.low * b.low + c.low;
    sum.high = HIGH_PRODUCT(a.low, b.low) + a.low * b.high + a.high * b.low + c.high + (sum.low < c.low);
    return sum;
}

SHARED word next_word(stream *random) {
    wide_word multiplier = {PCG_MULTIPLIER, 0};
    word high = random->state.high, low = random->state.low | 1;
    random->state = multiply_add(random->state, multiplier, random->increment);
    high ^= high >> 32;
    high *= PCG_MULTIPLIER;
    high ^= high >> 48;
    return high * low;
}

/* Skips so many words, in a step for each bit of that number (Brown 1994). */
SHARED void jump_ahead(stream *random, word words) {
    wide_word multiplier = {PCG_MULTIPLIER, 0}, increment = random->increment, zero = {0, 0};
    for (; words; words >>= 1) {
        if (words & 1)
            random->state = multiply_add(random->state, multiplier, increment);
        increment = multiply_add(increment, multiplier, increment);
        multiplier = multiply_add(multiplier, multiplier, zero);
    }
}

/* Any jump takes a state s to s times + increment plus, whatever the seed. */
typedef struct { wide_word times, plus; } leap;

SHARED void take_leap(stream *random, leap by) {
    wide_word zero = {0, 0};
    random->state = multiply_add(random->state, by.times, multiply_add(random->increment, by.plus, zero));
}

/* The leap over 2^64 laps + words. */
SHARED leap leap_over(word laps, word words) {
    stream times = {{1, 0}, {0, 0}}, plus = {{0, 0}, {1, 0}};
    wide_word multiplier = {PCG_MULTIPLIER, 0}, increment = {1, 0}, zero = {0, 0};
    jump_ahead(&times, words);
    jump_ahead(&plus, words);
    for (int bit = -64; laps; bit++) {
        if (bit >= 0) {
            if (laps & 1) {
                times.state = multiply_add(times.state, multiplier, zero);
                plus.state = multiply_add(plus.state, multiplier, increment);
            }
            laps >>= 1;
        }
        increment = multiply_add(increment, multiplier, increment);
        multiplier = multiply_add(multiplier, multiplier, zero);
    }
    leap over = {times.state, plus.state};
    return over;
}

/* ---- Values ---- */

/* The unit phasor at a level of 65536: Taylor series about the nearest quarter turn, good to 3e-8. */
SHARED void phasor_at(int level, float *real, float *imaginary) {
    int quarter = (level + 8192) >> 14;
    float x = (float)(level - (quarter << 14)) * (float)(6.283185307179586 / 65536);
    float xx = x * x;
    float sine = x + x * xx * (-1.f / 6 + xx * (1.f / 120 + xx * (-1.f / 5040 + xx * (1.f / 362880))));
    float cosine = 1 + xx * (-1.f / 2 + xx * (1.f / 24 + xx * (-1.f / 720 + xx * (1.f / 40320))));
    float along = quarter & 1 ? sine : cosine, across = quarter & 1 ? cosine : sine;
    *real = (quarter + 1) & 2 ? -along : along;
    *imaginary = quarter & 2 ? -across : across;
}

SHARED short count_of(float velocity, float zero, float gain) {
    return (short)(int)ROUNDED((velocity - zero) * gain);
}

#endif
