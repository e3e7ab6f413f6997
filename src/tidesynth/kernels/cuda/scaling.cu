/* From unit phasors to velocity, either side of the inverse FFT, as in kernels/series.py.
 *
 * A patch is `span` points from `first`. The store is (seed, component, row, point), and a patch's
 * series are (seed, component, span, period). A thread that passes between the two takes a TILE of
 * rows, so that it uses the whole of each piece of memory that it touches.
 */

enum { TILE = 8 };

/* Fourier coefficients (seed, component, span, bin, part). They are mixed by `shares` (z, 3, 3),
 * unless that is null, and scaled by `amplitude` (component, z, bin).
 */
KERNEL scale_coefficients(count threads, const real *store, count rows, count nz, count ny,
                          count first, count span, const real *shares, const real *amplitude,
                          count bins, real *out) {
    THREAD(i);
    count point = peel(&i, span), start = TILE * peel(&i, (2 * bins + TILE - 1) / TILE);
    count points = nz * ny, z = (first + point) / ny;
    store += 3 * i * rows * points + first + point;
    out += (3 * i * span + point) * 2 * bins;
    for (count row = start; row < start + TILE && row < 2 * bins; row++) {
        real u = store[row * points], v = store[(rows + row) * points], w = store[(2 * rows + row) * points];
        if (shares) {
            const real *share = shares + 9 * z;
            w = share[8] * w + share[6] * u + share[7] * v;
            v = share[4] * v + share[3] * u;
        }
        out[row] = u * amplitude[z * bins + row / 2];
        out[2 * span * bins + row] = v * amplitude[(nz + z) * bins + row / 2];
        out[4 * span * bins + row] = w * amplitude[(2 * nz + z) * bins + row / 2];
    }
}

/* Sums and sums of squares (seed, component, span, lane, 2) over the first `steps`, of the series
 * times `factor` (seed, span, period), which may be null.
 */
KERNEL sum_series(count threads, const real *series, const real *factor, count span, count period,
                  count steps, double *out) {
    THREAD(i);
    out += 2 * i;
    count lane = peel(&i, LANES), own = i / (3 * span) * span + i % span;
    double sum = 0, squares = 0;
    for (count t = lane; t < steps; t += LANES) {
        real value = series[i * period + t];
        if (factor) value *= factor[own * period + t];
        sum += value;
        squares += (double)value * value;
    }
    out[0] = sum, out[1] = squares;
}

/* Each series' mean and gain (seed, component, span, 2), and the variance that it then has
 * (seed, component, point). Any of these may be null: `sigma` (component, z) to force, `hub` scales
 * (seed, component, 2) to follow, a `steady` gain (point), and `variance`.
 */
KERNEL find_scales(count threads, const double *sums, count steps, count centred, count nz, count ny,
                   count first, count span, const real *sigma, const real *hub, const real *steady,
                   real *scales, real *variance) {
    THREAD(i);
    sums += 2 * LANES * i, scales += 2 * i;
    count point = first + peel(&i, span);
    double mean = centred ? lanes_total(sums, 0) / steps : 0, gain = 1;
    double found = lanes_total(sums, 1) / steps - mean * mean;
    if (found < 0) found = 0;
    if (sigma) gain = sigma[i % 3 * nz + point / ny] / sqrt(fmax(found, 1e-36));
    if (hub) gain *= hub[2 * i + 1];
    if (steady) gain *= steady[point];
    scales[0] = (real)mean, scales[1] = (real)gain;
    if (variance) variance[i * nz * ny + point] = (real)(found * gain * gain);
}

/* Velocity into the store's first `steps` rows: turbulence, mean `speed` (z), then `rotation`
 * (3, 3, z), `waves` less their means, and `patterns` (component, term, point) times `signals`
 * (term, step). `factor`, `rotation` and `waves` may be null.
 */
KERNEL assemble(count threads, const real *series, const real *factor, const real *scales,
                const real *speed, const real *rotation, const real *waves, const real *wave_scales,
                const real *patterns, const real *signals, count terms, count period, count steps,
                count rows, count nz, count ny, count first, count span, real *store) {
    THREAD(i);
    count point = peel(&i, span), start = TILE * peel(&i, (steps + TILE - 1) / TILE);
    count points = nz * ny, z = (first + point) / ny;
#pragma unroll 1
    for (count t = start; t < start + TILE && t < steps; t++) {
        count within = t < period ? t : t % period;
        real along[3], burst = factor ? factor[(i * span + point) * period + within] : 1;
#pragma unroll
        for (int c = 0; c < 3; c++) {
            count own = (3 * i + c) * span + point;
            along[c] = (series[own * period + within] * burst - scales[2 * own]) * scales[2 * own + 1];
        }
        along[0] += speed[z];
#pragma unroll
        for (int c = 0; c < 3; c++) {
            count own = (3 * i + c) * span + point;
            real value = along[c], added = 0;
            if (rotation) {
                const real *turn = rotation + 3 * c * nz + z;
                value = turn[0] * along[0] + turn[nz] * along[1] + turn[2 * nz] * along[2];
            }
            if (waves) value += waves[own * period + within] - wave_scales[2 * own];
#pragma unroll 1
            for (count term = 0; term < terms; term++)
                added += patterns[(c * terms + term) * points + first + point] * signals[term * steps + t];
            store[((3 * i + c) * rows + t) * points + first + point] = value + added;
        }
    }
}
