/* The factor for bursts, as in synth/effects/bursts.py. */

/* Each frequency's phase and its wavenumbers in y and z: (seed, mode, 3). */
KERNEL burst_modes(count threads, const stream *streams, count chosen, count modes,
                   double length_scale, double *out) {
    THREAD(i);
    out += 3 * i;
    count mode = peel(&i, modes);
    stream random = streams[i * STREAMS + chosen];
    double size = 2 / length_scale * sqrt(-log(share_at(random, modes + mode)));
    double angle = 2 * PI * share_at(random, 2 * modes + mode);
    out[0] = 2 * PI * share_at(random, mode), out[1] = size * cos(angle), out[2] = size * sin(angle);
}

/* The logarithm's coefficients (seed, span, bin, part), which are zero, at `places` (span, y or z). */
KERNEL burst_coefficients(count threads, const double *drawn, const double *amplitude, count modes,
                          const double *places, count span, count bins, real *out) {
    THREAD(i);
    count mode = peel(&i, modes);
    out += 2 * (i * bins + mode + 1);
    places += 2 * peel(&i, span);
    drawn += 3 * (i * modes + mode);
    double phase = drawn[0] + drawn[1] * places[0] + drawn[2] * places[1];
    out[0] = (real)(amplitude[mode] * cos(phase)), out[1] = (real)(amplitude[mode] * sin(phase));
}

/* Sums of the factor's square and fourth power (seed, span, lane, 2). Its spread is that `share`
 * of the way between its `bounds` (seed, 2).
 */
KERNEL sum_bursts(count threads, const real *logarithm, const double *bounds, double share,
                  count span, count period, count steps, double *out) {
    THREAD(i);
    out += 2 * i;
    count lane = peel(&i, LANES);
    bounds += i / span * 2;
    double spread = bounds[0] + share * (bounds[1] - bounds[0]), squares = 0, fourths = 0;
    for (count t = lane; t < steps; t += LANES) {
        double square = exp(2 * spread * logarithm[i * period + t]);
        squares += square, fourths += square * square;
    }
    out[0] = squares, out[1] = fourths;
}

/* Keeps the half of each seed's bounds in which the flatness is as `asked`. */
KERNEL bisect_spread(count threads, const double *sums, count span, count steps, double asked,
                     double *bounds) {
    THREAD(i);
    double flatness = 0;
    for (count point = 0; point < span; point++) {
        const double *own = sums + 2 * LANES * (i * span + point);
        double squares = lanes_total(own, 0);
        flatness += steps * lanes_total(own, 1) / (squares * squares) / span;
    }
    bounds += 2 * i;
    bounds[flatness < asked ? 0 : 1] = (bounds[0] + bounds[1]) / 2;
}

/* From the logarithm to the factor with a mean square of one, in place. */
KERNEL burst_factor(count threads, real *series, const double *bounds, const double *sums, count span,
                    count period, count steps) {
    THREAD(i);
    count lane = peel(&i, LANES);
    real spread = (real)bounds[i / span * 2], root = (real)sqrt(lanes_total(sums + 2 * LANES * i, 0) / steps);
    series += i * period;
    for (count t = lane; t < period; t += LANES) series[t] = exp(spread * series[t]) / root;
}
