/* From unit phasors to velocity in one pass over the field, for kernels/series.py.
 *
 * A library's FFT wants each series contiguous, and a field has time as its slowest axis. Here 16
 * neighbouring points go through the transform side by side, one in each vector lane, so nothing is
 * transposed, and scaling, statistics and the mean flow are done while they are in the cache.
 *
 * A real series of 2 m steps is a complex one of m (Cooley, Lewis and Welch 1970). That is transformed
 * in place, by decimation in frequency, which leaves it in digit-reversed order.
 */
#include "loops.h"

enum { LANES = 16, PAIR = 2 * LANES, LARGEST_RADIX = 23, IN_FIRST_CACHE = 200, AHEAD = 12 };
#define EACH_LANE _Pragma("omp simd") for (int lane = 0; lane < LANES; lane++)

typedef struct { float re, im; } complex_float;

/* What compiled.py's TimePlan passes. */
typedef struct {
    count half, steps, record_steps, passes;
    const count *radices;
    const count *place; /* of each delivered step, in rows of the transformed tile */
    const complex_float *turns; /* exp(2 pi i k / (2 half)) */
} plan;

/* A run of points. Strides count floats; arrays run along the points, after any component. */
typedef struct {
    count components, points, row_stride, component_stride, spectrum_stride, spectrum_length;
    count centre; /* whether each series' mean is taken out */
    float *store;
    const float *amplitude; /* (component, height, row of the store) */
    const count *height;
    const float *factor; /* (point, time), or none */
    const float *sigma, *gain, *mean_speed, *rotation; /* any but the gain and mean may be none */
    float *variance, *lowest;
} patch;

INLINE complex_float plus(complex_float a, complex_float b) { return (complex_float){a.re + b.re, a.im + b.im}; }
INLINE complex_float minus(complex_float a, complex_float b) { return (complex_float){a.re - b.re, a.im - b.im}; }
INLINE complex_float scaled(complex_float a, float by) { return (complex_float){a.re * by, a.im * by}; }
INLINE complex_float times_i(complex_float a) { return (complex_float){-a.im, a.re}; }
INLINE complex_float times(complex_float a, complex_float b) {
    return (complex_float){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

#define IN(q) ((complex_float){at[(q) * apart + lane], at[(q) * apart + LANES + lane]})
#define OUT(q, value) \
    { \
        complex_float out_ = (q) && twiddled ? times(value, twiddle[q]) : (value); \
        at[(q) * apart + lane] = out_.re, at[(q) * apart + LANES + lane] = out_.im; \
    }

INLINE void butterfly(int radix, int twiddled, float *at, count apart, const complex_float *twiddle) {
    if (radix == 2)
        EACH_LANE {
            complex_float a = IN(0), b = IN(1);
            OUT(0, plus(a, b)) OUT(1, minus(a, b))
        }
    else if (radix == 3)
        EACH_LANE {
            complex_float a = IN(0), sum = plus(IN(1), IN(2)), middle = minus(a, scaled(sum, .5f));
            complex_float side = times_i(scaled(minus(IN(1), IN(2)), .8660254037844386f));
            OUT(0, plus(a, sum)) OUT(1, plus(middle, side)) OUT(2, minus(middle, side))
        }
    else if (radix == 4)
        EACH_LANE {
            complex_float a = plus(IN(0), IN(2)), b = minus(IN(0), IN(2));
            complex_float c = plus(IN(1), IN(3)), d = times_i(minus(IN(1), IN(3)));
            OUT(0, plus(a, c)) OUT(1, plus(b, d)) OUT(2, minus(a, c)) OUT(3, minus(b, d))
        }
    else
        EACH_LANE {
            const float cos1 = .30901699437494745f, cos2 = -.8090169943749475f;
            const float sin1 = .9510565162951535f, sin2 = .5877852522924731f;
            complex_float a = IN(0), sum1 = plus(IN(1), IN(4)), sum2 = plus(IN(2), IN(3));
            complex_float gap1 = times_i(minus(IN(1), IN(4))), gap2 = times_i(minus(IN(2), IN(3)));
            complex_float near = plus(plus(a, scaled(sum1, cos1)), scaled(sum2, cos2));
            complex_float far = plus(plus(a, scaled(sum1, cos2)), scaled(sum2, cos1));
            complex_float near_side = plus(scaled(gap1, sin1), scaled(gap2, sin2));
            complex_float far_side = minus(scaled(gap1, sin2), scaled(gap2, sin1));
            OUT(0, plus(a, plus(sum1, sum2)))
            OUT(1, plus(near, near_side)) OUT(4, minus(near, near_side))
            OUT(2, plus(far, far_side)) OUT(3, minus(far, far_side))
        }
}

/* Any prime, by the definition. */
INLINE void slow_butterfly(const plan *of, count radix, float *at, count apart, const complex_float *twiddle) {
    float given[LARGEST_RADIX][PAIR], sum[PAIR];
    const int twiddled = 1;
    for (count q = 0; q < radix; q++)
        memcpy(given[q], at + q * apart, sizeof sum);
    for (count q = 0; q < radix; q++) {
        memcpy(sum, given[0], sizeof sum);
        for (count p = 1, power = q; p < radix; p++, power += q - (power + q >= radix) * radix) {
            complex_float root = of->turns[power * (2 * of->half / radix)];
            EACH_LANE {
                sum[lane] += given[p][lane] * root.re - given[p][LANES + lane] * root.im;
                sum[LANES + lane] += given[p][lane] * root.im + given[p][LANES + lane] * root.re;
            }
        }
        EACH_LANE OUT(q, ((complex_float){sum[lane], sum[LANES + lane]}))
    }
}

/* One pass over `total` values, which are blocks of `length`. */
INLINE void pass_of(const plan *of, count radix, int quick, float *values, count total, count length) {
    count part = length / radix, rate = 2 * of->half / length;
    complex_float twiddle[LARGEST_RADIX];
    for (float *block = values; block < values + total * PAIR; block += length * PAIR)
        for (count j = 0; j < part; j++) {
            if (quick && !j) {
                butterfly(radix, 0, block, part * PAIR, twiddle);
                continue;
            }
            for (count q = 1; q < radix; q++)
                twiddle[q] = of->turns[j * q * rate];
            if (quick)
                butterfly(radix, 1, block + j * PAIR, part * PAIR, twiddle);
            else
                slow_butterfly(of, radix, block + j * PAIR, part * PAIR, twiddle);
        }
}

WIDE_LOOP static void pass(const plan *of, count radix, float *values, count total, count length) {
    switch (radix) {
    case 2: pass_of(of, 2, 1, values, total, length); break;
    case 3: pass_of(of, 3, 1, values, total, length); break;
    case 4: pass_of(of, 4, 1, values, total, length); break;
    case 5: pass_of(of, 5, 1, values, total, length); break;
    default: pass_of(of, radix, 0, values, total, length);
    }
}

/* Depth first, so that each block is finished while it is in the cache. */
static void transform(const plan *of, count done, float *values, count length) {
    if (length <= IN_FIRST_CACHE) {
        for (count block = length; done < of->passes; block /= of->radices[done++])
            pass(of, of->radices[done], values, length, block);
        return;
    }
    count radix = of->radices[done], part = length / radix;
    pass(of, radix, values, length, length);
    for (count q = 0; q < radix; q++)
        transform(of, done + 1, values + q * part * PAIR, part);
}

INLINE void copy_lanes(float *to, const float *from, count width) {
    if (width == LANES)
        memcpy(to, from, LANES * sizeof(float));
    else
        for (count lane = 0; lane < width; lane++)
            to[lane] = from[lane];
}

/* No hardware prefetcher follows strides this long. */
INLINE void fetch(const float *row) { __builtin_prefetch(row), __builtin_prefetch(row + LANES - 1); }

/* Scale a tile's phasors by their spectra, and fold them into the complex series' coefficients. */
WIDE_LOOP static void gather(const plan *of, const patch *in, count component, count first, count width, float *tile) {
    const float *store = in->store + component * in->component_stride + first;
    const count *height = in->height + first, heights = height[width - 1] - height[0] + 1;
    const float *amplitude = in->amplitude + component * in->spectrum_stride + height[0] * in->spectrum_length;
    float at_height[LANES][LANES] = {{0}}, row[PAIR] = {0};
    for (count lane = 0; lane < width; lane++)
        at_height[height[lane] - height[0]][lane] = .5f / of->half;
    memset(tile, 0, PAIR * sizeof(float));
    for (count k = 1; k < of->half; k++) {
        const float *from = store + 2 * k * in->row_stride;
        float scale[LANES] = {0}, *to = tile + k * PAIR;
        if (k + AHEAD < of->half)
            fetch(from + 2 * AHEAD * in->row_stride), fetch(from + (2 * AHEAD + 1) * in->row_stride);
        copy_lanes(row, from, width), copy_lanes(row + LANES, from + in->row_stride, width);
        for (count z = 0; z < heights; z++)
            EACH_LANE scale[lane] += at_height[z][lane] * amplitude[z * in->spectrum_length + 2 * k];
        EACH_LANE to[lane] = row[lane] * scale[lane], to[LANES + lane] = row[LANES + lane] * scale[lane];
    }
    for (count k = 1; 2 * k <= of->half; k++) {
        float *low = tile + k * PAIR, *high = tile + (of->half - k) * PAIR;
        complex_float turn = times_i(of->turns[k]);
        EACH_LANE {
            complex_float a = {low[lane], low[LANES + lane]}, b = {high[lane], -high[LANES + lane]};
            complex_float even = plus(a, b), odd = times(minus(a, b), turn);
            low[lane] = even.re + odd.re, low[LANES + lane] = even.im + odd.im;
            high[lane] = even.re - odd.re, high[LANES + lane] = odd.im - even.im;
        }
    }
}

/* Each lane's mean and variance, and the gain that it is to have. */
WIDE_LOOP static void measure(const plan *of, const patch *in, count component, count first, count width,
                              const float *tile, const float *factor, float *mean, float *gain) {
    /* Short runs in float32, added up in float64, so that a long record loses nothing. */
    enum { RUN = 32 };
    double sum[LANES] = {0}, squares[LANES] = {0};
    int in_any_order = !factor && of->steps == 2 * of->half;
    for (count start = 0; start < of->steps; start += RUN) {
        float run[LANES] = {0}, run_squares[LANES] = {0};
        for (count time = start; time < least(start + RUN, of->steps); time++) {
            const float *row = tile + (in_any_order ? time : of->place[time]) * LANES;
            if (factor)
                EACH_LANE {
                    float x = row[lane] * factor[time * LANES + lane];
                    run[lane] += x, run_squares[lane] += x * x;
                }
            else
                EACH_LANE run[lane] += row[lane], run_squares[lane] += row[lane] * row[lane];
        }
        EACH_LANE sum[lane] += run[lane], squares[lane] += run_squares[lane];
    }
    for (count lane = 0; lane < width; lane++) {
        count at = component * in->points + first + lane;
        double middle = in->centre ? sum[lane] / of->steps : 0, variance = squares[lane] / of->steps - middle * middle;
        double by = in->gain[first + lane] * (in->sigma ? in->sigma[at] / sqrt(fmax(variance, 1e-36)) : 1);
        mean[lane] = (float)middle, gain[lane] = (float)by;
        in->variance[at] = (float)(variance < 0 ? 0 : variance * by * by);
    }
}

INLINE void deliver_of(const plan *of, const patch *in, int components, int turned, count first, count width,
                       const float *tiles, const float *factor, float mean[][LANES], float gain[][LANES]) {
    float speed[LANES] = {0}, turn[9][LANES] = {{0}}, lowest[LANES];
    copy_lanes(speed, in->mean_speed + first, width);
    for (int entry = 0; entry < 9 * turned; entry++)
        copy_lanes(turn[entry], in->rotation + entry * in->points + first, width);
    EACH_LANE lowest[lane] = INFINITY;
    for (count time = 0; time < of->record_steps; time++) {
        float along[3][LANES], row[LANES];
        for (int c = 0; c < components; c++) {
            const float *from = tiles + c * of->half * PAIR + of->place[time] * LANES;
            if (time + AHEAD < of->record_steps)
                __builtin_prefetch(tiles + c * of->half * PAIR + of->place[time + AHEAD] * LANES);
            if (factor)
                EACH_LANE along[c][lane] = (from[lane] * factor[time * LANES + lane] - mean[c][lane]) * gain[c][lane];
            else
                EACH_LANE along[c][lane] = (from[lane] - mean[c][lane]) * gain[c][lane];
        }
        EACH_LANE along[0][lane] += speed[lane];
        for (int c = 0; c < components; c++) {
            float *to = in->store + c * in->component_stride + time * in->row_stride + first;
            if (turned)
                EACH_LANE row[lane] = turn[3 * c][lane] * along[0][lane] + turn[3 * c + 1][lane] * along[1][lane] +
                                      turn[3 * c + 2][lane] * along[2][lane];
            else
                EACH_LANE row[lane] = along[c][lane];
            if (!c)
                EACH_LANE lowest[lane] = row[lane] < lowest[lane] ? row[lane] : lowest[lane];
            if (time + 2 * AHEAD < of->record_steps)
                fetch(to + 2 * AHEAD * in->row_stride);
            copy_lanes(to, row, width);
        }
    }
    copy_lanes(in->lowest + first, lowest, width);
}

/* Put a tile's series back in order of time, with their gains, the mean flow and its angles. */
WIDE_LOOP static void deliver(const plan *of, const patch *in, count first, count width, const float *tiles,
                              const float *factor, float mean[][LANES], float gain[][LANES]) {
    if (in->rotation)
        deliver_of(of, in, 3, 1, first, width, tiles, factor, mean, gain);
    else if (in->components == 3)
        deliver_of(of, in, 3, 0, first, width, tiles, factor, mean, gain);
    else
        deliver_of(of, in, 1, 0, first, width, tiles, factor, mean, gain);
}

void transpose(float *wide, count wide_stride, float *series, count series_stride, count times, count points,
               count to_series);

/* `tiles` is scratch for 2 half rows of each component, and `factor` for the delivered steps. */
void to_time(const plan *of, const patch *in, float *tiles, float *factor) {
    for (count first = 0; first < in->points; first += LANES) {
        count width = least(LANES, in->points - first), steps = of->record_steps;
        float mean[3][LANES] = {{0}}, gain[3][LANES] = {{0}};
        if (in->factor) {
            if (width < LANES)
                memset(factor, 0, steps * LANES * sizeof(float));
            transpose(factor, LANES, (float *)in->factor + first * steps, steps, steps, width, 0);
        }
        for (count c = 0; c < in->components; c++) {
            float *tile = tiles + c * of->half * PAIR;
            gather(of, in, c, first, width, tile);
            transform(of, 0, tile, of->half);
            measure(of, in, c, first, width, tile, in->factor ? factor : NULL, mean[c], gain[c]);
        }
        deliver(of, in, first, width, tiles, in->factor ? factor : NULL, mean, gain);
    }
}
