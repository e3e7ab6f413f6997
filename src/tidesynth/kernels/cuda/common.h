/* What every kernel has. This follows arithmetic.h, and a definition of `real` as float or double.
 *
 * A kernel's first argument is its number of threads. Threads share nothing and never wait for each
 * other, so they give the same result in any order, and the tests can run them one by one.
 * Scalar arguments are `count` or double. A pointer that may be null says so.
 */
typedef long long count;

#define KERNEL extern "C" __global__ void
#define THREAD(i)                                          \
    count i = (count)blockIdx.x * blockDim.x + threadIdx.x; \
    if (i >= threads) return

#define PI 3.141592653589793

/* A sum along a series is shared between LANES threads. A seed has STREAMS streams. */
enum { LANES = 32, STREAMS = 8 };

/* Splits the fastest axis off a flat index. */
SHARED count peel(count *index, count size) {
    count within = *index % size;
    *index /= size;
    return within;
}

/* Of (lane, 2). */
SHARED double lanes_total(const double *sums, int which) {
    double total = 0;
    for (int lane = 0; lane < LANES; lane++) total += sums[2 * lane + which];
    return total;
}

/* As numpy.interp, from a table (x or y, entry). */
SHARED double interpolate(double x, const double *table, count entries) {
    const double *y = table + entries;
    count low = 0, high = entries - 1;
    if (x < table[low]) return y[low];
    if (x >= table[high]) return y[high];
    while (high - low > 1) {
        count middle = (low + high) / 2;
        if (table[middle] <= x) low = middle; else high = middle;
    }
    return y[low] + (y[high] - y[low]) / (table[high] - table[low]) * (x - table[low]);
}

/* The word of a stream that holds four phases of one frequency. */
SHARED word word_at(stream random, leap to_bin, leap to_word) {
    take_leap(&random, to_bin);
    take_leap(&random, to_word);
    return next_word(&random);
}

SHARED void phasor_of(word levels, int which, float *re, float *im) {
    phasor_at((int)(levels >> 16 * which & 65535), re, im);
}

SHARED void phasor_of(word levels, int which, double *re, double *im) {
    double angle = (double)(levels >> 16 * which & 65535) * (2 * PI / 65536);
    *re = cos(angle);
    *im = sin(angle);
}

/* Number `place` of a stream's uniform numbers, which are strictly between 0 and 1. */
SHARED double share_at(stream random, count place) {
    jump_ahead(&random, (word)place);
    return ((double)(next_word(&random) >> 12) + 0.5) / 4503599627370496.0;
}
