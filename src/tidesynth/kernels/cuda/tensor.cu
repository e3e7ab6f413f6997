/* Mann's tensor, as in models/tensors.py, and its Cholesky factors. Entries are uu, uv, vv, uw, vw
 * and ww.
 */

/* Adds `weights` (entry) times the tensor to `out` (entry, k3, k2). k2 and k3 are first scaled. */
KERNEL add_tensor(count threads, double k1, const double *across, count columns, double across_scale,
                  const double *up, double up_scale, double gamma, const double *inverse_speeds,
                  count entries, const double *weights, double weight, double *out) {
    THREAD(i);
    double k2 = across[i % columns] * across_scale, k3 = up[i / columns] * up_scale;
    double level = k1 * k1 + k2 * k2, squared = level + k3 * k3;
    double strain = gamma * exp(interpolate(log(squared), inverse_speeds, entries)) / sqrt(squared);
    double k30 = k3 + strain * k1, initial = level + k30 * k30, flat = sqrt(level);
    double turned = atan2(strain * k1 * flat, level + k30 * k3);
    double c1 = strain * k1 * k1 * (level - k30 * k3) / (squared * level);
    double c2 = k2 * initial * turned / (level * flat);
    double to_u = c1 - k2 / k1 * c2, to_v = k2 / k1 * c1 + c2, to_w = initial / squared;
    double uw = level * to_u - k1 * k30, vw = level * to_v - k2 * k30;
    double tensor[6] = {initial - k1 * k1 + to_u * (uw - k1 * k30),
                        to_u * vw - k1 * (k2 + k30 * to_v),
                        initial - k2 * k2 + to_v * (vw - k2 * k30),
                        to_w * uw,
                        to_w * vw,
                        to_w * to_w * level};
    weight *= exp(-17.0 / 6 * log(1 + initial)) / (4 * PI);
#pragma unroll
    for (int entry = 0; entry < 6; entry++) out[entry * threads + i] += tensor[entry] * weight * weights[entry];
}

/* From `energy` (entry, k3, k2) and its `totals` (entry) to factors of unit variance
 * (entry, k3, cosine or sine, k2).
 */
KERNEL unit_factors(count threads, const double *energy, const double *totals, count columns, real *out) {
    THREAD(i);
    energy += i;
    double uu = energy[0], uv = energy[threads], vv = energy[2 * threads];
    double uw = energy[3 * threads], vw = energy[4 * threads], ww = energy[5 * threads];
    double least = 1e-12 * (uu + vv + ww);
    double a = sqrt(fmax(uu, least)), b = uv / a, d = uw / a;
    double c = sqrt(fmax(vv - b * b, least)), e = (vw - b * d) / c;
    double f = sqrt(fmax(ww - d * d - e * e, 0.0));
    double u = sqrt(totals[0]), v = sqrt(totals[2]), w = sqrt(totals[5]);
    double factor[6] = {a / u, b / v, c / v, d / w, e / w, f / w};
    out += i + i / columns * columns;
#pragma unroll
    for (int entry = 0; entry < 6; entry++)
        out[2 * entry * threads] = out[2 * entry * threads + columns] = (real)factor[entry];
}
