/* Velocity to the counts that a file holds. */

SHARED short count_of(double velocity, double zero, double gain) {
    return (short)(int)rint((velocity - zero) * gain);
}

/* Counts (step, point, component), from components that are `apart` values apart. Their zeros are
 * `zeros` (component, point), or if that is null, one for each component.
 */
KERNEL quantise(count threads, const real *velocity, count apart, count points, const real *zeros,
                double zero_u, double zero_v, double zero_w, double gain_u, double gain_v,
                double gain_w, short *out) {
    THREAD(i);
    count c = i % 3, at = i / 3;
    real zero = zeros ? zeros[c * points + at % points] : (real)(c == 0 ? zero_u : c == 1 ? zero_v : zero_w);
    out[i] = count_of(velocity[c * apart + at], zero, (real)(c == 0 ? gain_u : c == 1 ? gain_v : gain_w));
}
