/* The CPU's hot loops, for float32 fields. compiled.py checks the arrays and documents each call.
 *
 * Every loop has an array twin that runs on the GPU and wherever this file was not built.
 * Strides count elements.
 */
#include "loops.h"

/* Raise this, here and in compiled.py, whenever a call changes, so that an old build is not used. */
const int revision = 3;

/* ---- Phases ---- */

/* The `n` phasors of one frequency, as cosines and then sines. `at` is the bin that `random` has
 * reached, and bins only rise.
 */
WIDE_LOOP static void draw(stream *random, count *at, count bin, count n, float *restrict out) {
    enum { RUN = 256 };
    union { word words[RUN / 4]; uint16_t levels[RUN]; } drawn;
    stream own = *random;
    jump_ahead(&own, (word)((bin - *at) * ((n + 3) / 4)));
    for (count first = 0; first < n; first += RUN) {
        count run = least(RUN, n - first);
        for (count i = 0; i < (run + 3) / 4; i++)
            drawn.words[i] = next_word(&own);
        for (count i = 0; i < run; i++)
            phasor_at(drawn.levels[i], out + first + i, out + n + first + i);
    }
    *random = own, *at = bin + 1;
}

void phasors(stream *random, const count *bins, const count *places, count frequencies, count n, float *out) {
    for (count index = 0, at = 0; index < frequencies; index++)
        draw(random, &at, bins[index], n, out + 2 * n * places[index]);
}

/* ---- Transposition ---- */

INLINE void turn_tile(const float *in, count in_stride, float *out, count out_stride) {
    float4 a = *(const float4 *)in, b = *(const float4 *)(in + in_stride);
    float4 c = *(const float4 *)(in + 2 * in_stride), d = *(const float4 *)(in + 3 * in_stride);
#ifdef __clang__
#define PICK(p, q, ...) __builtin_shufflevector(p, q, __VA_ARGS__)
#else
#define PICK(p, q, ...) __builtin_shuffle(p, q, (int __attribute__((vector_size(16)))){__VA_ARGS__})
#endif
    float4 ab = PICK(a, b, 0, 4, 1, 5), ba = PICK(a, b, 2, 6, 3, 7);
    float4 cd = PICK(c, d, 0, 4, 1, 5), dc = PICK(c, d, 2, 6, 3, 7);
    *(float4 *)out = PICK(ab, cd, 0, 1, 4, 5);
    *(float4 *)(out + out_stride) = PICK(ab, cd, 2, 3, 6, 7);
    *(float4 *)(out + 2 * out_stride) = PICK(ba, dc, 0, 1, 4, 5);
    *(float4 *)(out + 3 * out_stride) = PICK(ba, dc, 2, 3, 6, 7);
}

INLINE void turn(const float *in, count in_stride, count rows, count columns, float *out, count out_stride) {
    if (rows < 4 || columns < 4) {
        for (count row = 0; row < rows; row++)
            for (count column = 0; column < columns; column++)
                out[column * out_stride + row] = in[row * in_stride + column];
        return;
    }
    /* The last tiles overlap their neighbours. */
    for (count j = 0; j < columns; j += 4) {
        const float *from = in + least(j, columns - 4);
        float *to = out + least(j, columns - 4) * out_stride;
        for (count row = 0; row + 4 <= rows; row += 4)
            turn_tile(from + row * in_stride, in_stride, to + row, out_stride);
        if (rows % 4)
            turn_tile(from + (rows - 4) * in_stride, in_stride, to + rows - 4, out_stride);
    }
}

/* Between `wide` (time, point), whose rows lie far apart, and `series` (point, time). */
LOOP void transpose(float *wide, count wide_stride, float *series, count series_stride, count times,
                    count points, count to_series) {
    enum { LINE = 16 };
    for (count time = 0; time < times; time += LINE)
        for (count point = 0; point < points; point += LINE) {
            count run = least(LINE, times - time), width = least(LINE, points - point);
            float *in_wide = wide + time * wide_stride + point, *in_series = series + point * series_stride + time;
            /* No hardware prefetcher follows strides this long. */
            if (time + 2 * LINE <= times) {
                for (count ahead = LINE; ahead < 2 * LINE; ahead++) {
                    __builtin_prefetch(in_wide + ahead * wide_stride, 0, 2);
                    if (point + LINE >= points)
                        __builtin_prefetch(in_wide + ahead * wide_stride + width - 1, 0, 2);
                }
                for (count each = 0; each < width; each++)
                    __builtin_prefetch(in_series + each * series_stride + 2 * LINE - 1, 0, 2);
            }
            if (to_series)
                turn(in_wide, wide_stride, run, width, in_series, series_stride);
            else
                turn(in_series, series_stride, width, run, in_wide, wide_stride);
        }
}

/* ---- Rings ---- */

/* out (node, width) is the sum over modes of in (mode, width); width is padded.
 * `modes` is (four nodes, mode, 4), up to node half / 2.
 *
 * The modes run cos 0, cos 1, sin 1, cos 2, ... cos half. Their sums by kind and by parity at
 * node j also give nodes half - j, half + j and 2 half - j, which saves three quarters of the work.
 */
INLINE void round_the_ring(const float *modes, count half, count nodes, const float *in, count width, float *out) {
    count last = least(nodes - 1, half / 2);
    for (count column = 0; column < width; column += 16)
        for (count first = 0; first <= last; first += 4) {
            float8 sums[4][4][2];
            const float *at_nodes = modes + first * 2 * half;
            for (int kind = 0; kind < 4; kind++) {
                float8 sum[4][2] = {{{0}}};
                for (count mode = kind + 1; mode < 2 * half; mode += 4) {
                    const float8 *row = (const float8 *)(in + mode * width + column);
                    for (int j = 0; j < 4; j++) {
                        sum[j][0] += at_nodes[4 * mode + j] * row[0];
                        sum[j][1] += at_nodes[4 * mode + j] * row[1];
                    }
                }
                for (int j = 0; j < 4; j++) {
                    sums[kind][j][0] = sum[j][0];
                    sums[kind][j][1] = sum[j][1];
                }
            }
            for (int j = 0; j < least(4, last + 1 - first); j++)
                for (int side = 0; side < 2; side++) {
                    count at = first + j, place = column + 8 * side;
                    float8 cos_odd = sums[0][j][side], sin_odd = sums[1][j][side], sin_even = sums[3][j][side];
                    float8 cos_even = sums[2][j][side] + modes[0] * *(const float8 *)(in + place);
                    float8 near_cos = cos_even + cos_odd, near_sin = sin_even + sin_odd;
                    float8 far_cos = cos_even - cos_odd, far_sin = sin_even - sin_odd;
                    *(float8 *)(out + at * width + place) = near_cos + near_sin;
                    if (half - at < nodes)
                        *(float8 *)(out + (half - at) * width + place) = far_cos - far_sin;
                    if (half + at < nodes)
                        *(float8 *)(out + (half + at) * width + place) = far_cos + far_sin;
                    if (2 * half - at < nodes)
                        *(float8 *)(out + (2 * half - at) * width + place) = near_cos - near_sin;
                }
        }
}

/* Colours `given` noise, or else draws each of the `bins` from `random` while it is in the cache.
 * `first` and `second` are zeroed scratch, each of padded(2 half_y) * padded(2 half_z), and `drawn`
 * is twice that.
 */
LOOP void colour_plane(const float *roots, const float *given, stream *random, const count *bins,
                       const count *places, count frequencies, count parts, const float *across, count half_y,
                       count ny, const float *up, count half_z, count nz, float *restrict first,
                       float *restrict second, float *drawn, float *planes) {
    count modes_y = 2 * half_y, modes_z = 2 * half_z, wide = padded(modes_y), tall = padded(nz), at = 0;
    const float *noise = given;
    for (count plane = 0; plane < frequencies * parts; plane++) {
        float *out = planes + (places[plane / parts] * parts + plane % parts) * nz * ny;
        if (!given && plane % parts == 0)
            draw(random, &at, bins[plane / parts], modes_y * modes_z, drawn), noise = drawn;
        for (count mode = 0; mode < modes_z; mode++, noise += modes_y) {
            const float *root = roots + (plane / parts * (half_z + 1) + (mode + 1) / 2) * (half_y + 1);
            for (count k = 0; k < half_y; k++) {
                first[mode * wide + 2 * k] = noise[2 * k] * root[k];
                first[mode * wide + 2 * k + 1] = noise[2 * k + 1] * root[k + 1];
            }
        }
        round_the_ring(up, half_z, nz, first, wide, second);
        turn(second, wide, nz, modes_y, first, tall);
        round_the_ring(across, half_y, ny, first, tall, second);
        turn(second, tall, ny, nz, out, ny);
    }
}

/* Factors (block, diagonal, padded row) of banded matrices, four at a time.
 * `which` (diagonal, column) gives each entry's place among a block's `pairs` values.
 */
LOOP void banded_cholesky(const double *values, count blocks, count pairs, const count *which, count diagonals,
                          count n, double nugget, double4 *restrict work, float *restrict out,
                          uint8_t *restrict passed) {
    count tall = padded(n);
    for (count first = 0; first < blocks; first += 4) {
        count block[4];
        for (int lane = 0; lane < 4; lane++)
            block[lane] = least(first + lane, blocks - 1);
        for (count j = 0; j < n; j++)
            for (count d = 0; d < least(diagonals, n - j); d++) {
                const double *at = values + which[d * n + j];
                work[j * diagonals + d] = (double4){at[block[0] * pairs], at[block[1] * pairs],
                                                    at[block[2] * pairs], at[block[3] * pairs]};
            }
        for (count j = 0; j < n; j++) {
            double4 *column = work + j * diagonals, scale;
            count length = least(diagonals, n - j);
            column[0] += nugget;
            for (int lane = 0; lane < 4; lane++) {
                passed[block[lane]] &= column[0][lane] > 0;
                scale[lane] = sqrt(fabs(column[0][lane]));
            }
            scale = 1 / scale;
            for (count d = 0; d < length; d++) {
                column[d] *= scale;
                for (int lane = 0; lane < 4; lane++)
                    out[(block[lane] * diagonals + d) * tall + j + d] = (float)column[d][lane];
            }
            for (count d = 1; d < length; d++) {
                double4 share = column[d], *later = column + d * diagonals - d;
                for (count e = d; e < length; e++)
                    later[e] -= share * column[e];
            }
        }
    }
}

/* Takes its noise as colour_plane does. `first` and `second` are zeroed scratch, each of
 * (2 half + 2) * padded(nz). `room` is twice that and 4 padded(nz) more, so that shifted rows of noise
 * stay inside it.
 */
LOOP void colour_ring(const float *factors, count diagonals, const float *given, stream *random,
                      const count *bins, const count *places, count frequencies, count parts, const float *across,
                      count half, count ny, count nz, float *restrict first, float *restrict second, float *room,
                      float *planes) {
    count tall = padded(nz), drawn = 2 * (half + 1) * nz, at = 0;
    for (count plane = 0; plane < frequencies * parts; plane++) {
        float *out = planes + (places[plane / parts] * parts + plane % parts) * nz * ny;
        const float *spread = room + tall + (given ? 0 : plane % parts * drawn);
        if (given)
            memcpy(room + tall, given + plane * drawn, drawn * sizeof(float));
        else if (plane % parts == 0)
            draw(random, &at, bins[plane / parts], drawn, room + tall);
        for (count k = 0; k <= half; k++) {
            const float *factor = factors + (plane / parts * (half + 1) + k) * diagonals * tall;
            for (count row = 0; row < tall; row += 16) {
                float8 sum[2][2] = {{{0}}};
                for (count d = 0; d < least(diagonals, row + 16); d++)
                    for (int sine = 0; sine < 2; sine++)
                        for (int side = 0; side < 2; side++)
                            sum[sine][side] += *(const float8 *)(factor + d * tall + row + 8 * side) *
                                               *(const float8 *)(spread + (2 * k + sine) * nz + row + 8 * side - d);
                for (int side = 0; side < 2; side++) {
                    *(float8 *)(first + (k ? 2 * k - 1 : 0) * tall + row + 8 * side) = sum[0][side];
                    if (k)
                        *(float8 *)(first + 2 * k * tall + row + 8 * side) = sum[1][side];
                }
            }
        }
        round_the_ring(across, half, ny, first, tall, second);
        turn(second, tall, ny, nz, out, ny);
    }
}

/* ---- Series ---- */

LOOP void mean_squares(const float *series, count stride, count points, count times, float *out) {
    enum { LANES = 16, RUN = 16 * LANES };
    for (count point = 0; point < points; point++, series += stride) {
        /* Short runs in float32, added up in float64, so that a long record loses nothing. */
        double total[LANES] = {0}, sum = 0;
        count time = 0;
        for (; time + RUN <= times; time += RUN) {
            float8 low = {0}, high = {0};
            for (const float8 *x = (const float8 *)(series + time), *end = x + RUN / 8; x < end; x += 2) {
                low += x[0] * x[0];
                high += x[1] * x[1];
            }
            for (int lane = 0; lane < 8; lane++) {
                total[lane] += low[lane];
                total[lane + 8] += high[lane];
            }
        }
        for (; time < times; time++)
            sum += (double)series[time] * series[time];
        for (int lane = 0; lane < LANES; lane++)
            sum += total[lane];
        out[point] = (float)(sum / times);
    }
}

LOOP void quantise(const float *u, const float *v, const float *w, count times, count points, const float *zero,
                   const float *gain, int16_t *restrict out) {
    for (count time = 0; time < times; time++, u += points, v += points, w += points, out += 3 * points)
        for (count i = 0; i < points; i++) {
            out[3 * i] = count_of(u[i], zero[i], gain[0]);
            out[3 * i + 1] = count_of(v[i], zero[points + i], gain[1]);
            out[3 * i + 2] = count_of(w[i], zero[2 * points + i], gain[2]);
        }
}

LOOP void dequantise(const int16_t *counts, count values, const float *zero, const float *step,
                     float *restrict u, float *restrict v, float *restrict w) {
    for (count i = 0; i < values; i++) {
        u[i] = counts[3 * i] * step[0] + zero[0];
        v[i] = counts[3 * i + 1] * step[1] + zero[1];
        w[i] = counts[3 * i + 2] * step[2] + zero[2];
    }
}

/* Bilinear values at moving points. `corner` is the flat index of each one's first node. */
LOOP void interpolate(const float *values, count row, const count *corner, const float *up, const float *across,
                      count points, float *restrict out) {
    enum { AHEAD = 48 };
    for (count i = 0; i < points; i++) {
        const float *at = values + corner[i], *soon = values + corner[least(i + AHEAD, points - 1)];
        __builtin_prefetch(soon), __builtin_prefetch(soon + row);
        float below = at[0] + across[i] * (at[1] - at[0]), above = at[row] + across[i] * (at[row + 1] - at[row]);
        out[i] = below + up[i] * (above - below);
    }
}

/* ---- Measuring ---- */

typedef int32_t int8x __attribute__((vector_size(32), aligned(4)));
/* Short runs are added up in float32, and the runs in float64. */
enum { SHORT_RUN = 512 };

#ifdef __clang__
#define SWAP_PAIRS(x) __builtin_shufflevector(x, x, 1, 0, 3, 2, 5, 4, 7, 6)
#else
#define SWAP_PAIRS(x) __builtin_shuffle(x, (int8x){1, 0, 3, 2, 5, 4, 7, 6})
#endif
#define AT(pointer) (*(const float8 *)(pointer))
#define WHERE(mask, a, b) ((float8)(((mask) & (int8x)(a)) | (~(mask) & (int8x)(b))))
#define ADD_LANES(total, lanes) for (int lane = 0; lane < 8; lane++) (total) += (lanes)[lane]

/* Takes each series' mean out of it. `out` is (series, 4): the mean, and moments 2, 3 and 4. */
LOOP void centre(float *series, count points, count times, double *out) {
    count whole = times / 8 * 8;
    for (count point = 0; point < points; point++, series += times, out += 4) {
        double sum = 0, second = 0, third = 0, fourth = 0;
        float first = series[0];
        for (count start = 0; start < whole; start += SHORT_RUN) {
            float8 run = {0};
            for (count time = start; time < least(whole, start + SHORT_RUN); time += 8)
                run += AT(series + time) - first;
            ADD_LANES(sum, run);
        }
        for (count time = whole; time < times; time++)
            sum += series[time] - first;
        float mean = (float)(out[0] = first + sum / times);
        for (count start = 0; start < whole; start += SHORT_RUN) {
            float8 squares = {0}, cubes = {0}, fourths = {0};
            for (count time = start; time < least(whole, start + SHORT_RUN); time += 8) {
                float8 x = *(float8 *)(series + time) -= mean, xx = x * x;
                squares += xx, cubes += xx * x, fourths += xx * xx;
            }
            ADD_LANES(second, squares);
            ADD_LANES(third, cubes);
            ADD_LANES(fourth, fourths);
        }
        for (count time = whole; time < times; time++) {
            double x = series[time] -= mean;
            second += x * x, third += x * x * x, fourth += x * x * x * x;
        }
        out[1] = second / times, out[2] = third / times, out[3] = fourth / times;
    }
}

/* `out` is (series, 5): the least and greatest value, the mean and the largest square of the
 * second differences, and whether it stands still through any block of `still` steps.
 */
LOOP void shapes(const float *series, count points, count times, count still, double *out) {
    count bends = times - 2, whole = bends / 8 * 8;
    for (count point = 0; point < points; point++, series += times, out += 5) {
        float8 low = {0}, high = {0}, sharpest = {0};
        double sum = 0;
        low += series[0], high += series[0];
        for (count start = 0; start < whole; start += SHORT_RUN) {
            float8 run = {0};
            for (count time = start; time < least(whole, start + SHORT_RUN); time += 8) {
                float8 x = AT(series + time), next = AT(series + time + 1);
                float8 bend = (AT(series + time + 2) - next) - (next - x), square = bend * bend;
                run += square;
                sharpest = WHERE(square > sharpest, square, sharpest);
                low = WHERE(x < low, x, low);
                high = WHERE(x > high, x, high);
            }
            ADD_LANES(sum, run);
        }
        out[0] = out[1] = series[0], out[3] = out[4] = 0;
        for (int lane = 0; lane < 8; lane++) {
            out[0] = fmin(out[0], low[lane]), out[1] = fmax(out[1], high[lane]);
            out[3] = fmax(out[3], sharpest[lane]);
        }
        for (count time = whole; time < times; time++) {
            const float *x = series + time;
            float bend = time < bends ? (x[2] - x[1]) - (x[1] - x[0]) : 0;
            out[0] = fmin(out[0], *x), out[1] = fmax(out[1], *x);
            out[3] = fmax(out[3], bend * bend), sum += bend * bend;
        }
        out[2] = sum / bends;
        for (count start = 0; start + still < times; start += still) {
            count moved = 1;
            while (moved <= still && series[start + moved] == series[start])
                moved++;
            if (moved > still)
                out[4] = 1;
        }
    }
}

INLINE void add_band_products(const float *a, const float *b, const count *edges, count bands, double *restrict out) {
    for (count band = 0; band < bands; band++, out += 2) {
        count i = 2 * edges[band], end = 2 * edges[band + 1];
        while (i + 32 <= end) {
            float8 along[4] = {{0}}, across[4] = {{0}};
            for (count stop = least(end, i + 8 * SHORT_RUN); i + 32 <= stop; i += 32)
                for (int part = 0; part < 4; part++) {
                    float8 x = AT(a + i + 8 * part), y = AT(b + i + 8 * part);
                    along[part] += x * y;
                    across[part] += x * SWAP_PAIRS(y);
                }
            float8 real = along[0] + along[1] + along[2] + along[3];
            float8 imaginary = across[0] + across[1] + across[2] + across[3];
            real += SWAP_PAIRS(real), imaginary -= SWAP_PAIRS(imaginary);
            out[0] += (real[0] + real[2]) + (real[4] + real[6]);
            out[1] += (imaginary[0] + imaginary[2]) + (imaginary[4] + imaginary[6]);
        }
        float real = 0, imaginary = 0;
        for (; i < end; i += 2) {
            real += a[i] * b[i] + a[i + 1] * b[i + 1];
            imaginary += a[i] * b[i + 1] - a[i + 1] * b[i];
        }
        out[0] += real, out[1] += imaginary;
    }
}

/* Adds to `out` (group, lag, series, band), of complex doubles, the sums over bands of bins of
 * conj(series) times the series that is `lag` further on. Strides count floats.
 */
LOOP void lagged_products(const float *transform, count groups, count group_stride, count points, count stride,
                          const count *lags, count lag_count, const count *edges, count bands, double *out) {
    for (count group = 0; group < groups; group++, transform += group_stride, out += 2 * lag_count * points * bands)
        for (count point = 0; point < points; point++)
            for (count n = 0; n < lag_count; n++)
                if (point + lags[n] < points)
                    add_band_products(transform + point * stride, transform + (point + lags[n]) * stride, edges,
                                      bands, out + 2 * (n * points + point) * bands);
}
