/* Linear waves on a current, as in analysis/waves.py and synth/effects/waves.py. */

#define GRAVITY 9.80665

/* The wavenumber is zero if the current blocks the wave. */
typedef struct { double wavenumber, relative, group_speed; } wave;

SHARED wave wave_at(double k, double depth) {
    double relative = sqrt(GRAVITY * k * tanh(k * depth)), twice = fmin(2 * k * depth, 50.0);
    wave found = {k, relative, relative / k * (1 + twice / sinh(twice)) / 2};
    return found;
}

SHARED wave dispersed(double omega, double current, double depth) {
    wave found, blocked = {0, 0, 0};
    double k = omega / (sqrt(GRAVITY * depth) + fabs(current));
#pragma unroll 1
    for (int step = 0; step <= 40; step++) {
        found = wave_at(k, depth);
        double slope = found.group_speed + current;
        if (!(slope > 1e-6)) return blocked;
        k += (omega - k * current - found.relative) / slope;
    }
    return found.group_speed + current > 0.05 * found.group_speed ? found : blocked;
}

/* Each frequency's wave (seed, mode, 5): its orbit's scale, phase, wavenumber, and heading's cosine
 * and sine. `sea` (3, mode) has the frequency, the variance, and the group speed over the relative
 * frequency in still water. A `fixed` variance is that on the current. `spread` is a table of angles
 * against shares, or null.
 */
KERNEL wave_modes(count threads, const stream *streams, count chosen, const double *sea, count modes,
                  count fixed, count keeps_action, double frequency_step, double direction,
                  const double *spread, count entries, double speed, double yaw, double depth,
                  double *out) {
    THREAD(i);
    out += 5 * i;
    count mode = peel(&i, modes);
    stream random = streams[i * STREAMS + chosen];
    double heading = direction;
    if (spread) heading += interpolate(share_at(random, modes + mode), spread, entries);
    double current = speed * cos(heading - yaw), variance = sea[modes + mode];
    wave found = dispersed(2 * PI * sea[mode], current, depth);
    double k = found.wavenumber, over_ground = found.group_speed + current;
    if (k > 0 && keeps_action && !fixed) {
        double saturated = PI * 0.015 / (k * k * k) / over_ground * frequency_step;
        double gain = found.relative * sea[2 * modes + mode] / over_ground;
        variance = fmin(gain * variance, fmax(variance, saturated));
    }
    out[0] = k > 0 ? sqrt(2 * variance) / 2 * found.relative / -expm1(-2 * k * depth) : 0;
    out[1] = 2 * PI * share_at(random, mode), out[2] = k, out[3] = cos(heading), out[4] = sin(heading);
}

/* The velocity's coefficients (seed, component, span, bin, part), which are zero, at `places`
 * (span, y or z). The first mode is at `first_bin`.
 */
KERNEL wave_coefficients(count threads, const double *drawn, count modes, count first_bin,
                         const double *places, count span, double depth, count period, real *out) {
    THREAD(i);
    count mode = peel(&i, modes), point = peel(&i, span), bins = period / 2 + 1;
    drawn += 5 * (i * modes + mode);
    out += 2 * ((3 * i * span + point) * bins + first_bin + mode + 1);
    double k = drawn[2], y = places[2 * point], z = fmin(places[2 * point + 1], depth);
    double rising = exp(k * (z - depth)), falling = exp(-k * (z + depth));
    double phase = drawn[1] - k * y * drawn[4], scale = drawn[0] * period;
    double re = scale * cos(phase), im = scale * sin(phase), along = rising + falling;
    real *v = out + 2 * span * bins, *w = v + 2 * span * bins;
    out[0] = (real)(along * drawn[3] * re), out[1] = (real)(along * drawn[3] * im);
    v[0] = (real)(along * drawn[4] * re), v[1] = (real)(along * drawn[4] * im);
    w[0] = (real)((falling - rising) * im), w[1] = (real)((rising - falling) * re);
}
