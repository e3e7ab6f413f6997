/* The built-in models of models/coherence.py, where their formulas are given. Each fills
 * (frequency, pair), a pair being a row and a column of a table.
 */

#define TINY 1e-30

typedef struct { double frequency, dy, dz, z, speed, distance; } point_pair;

/* `lengths` holds dy, dz, z and speed, each with its start, row stride and column stride in `at`. */
SHARED point_pair pair_at(count i, const double *frequency, const double *lengths, const count *at,
                          count rows, count columns) {
    count column = peel(&i, columns), row = peel(&i, rows);
#define LENGTH(n) lengths[at[3 * n] + row * at[3 * n + 1] + column * at[3 * n + 2]]
    point_pair pair = {frequency[i], LENGTH(0), LENGTH(1), LENGTH(2), LENGTH(3), 0};
    pair.distance = sqrt(pair.dy * pair.dy + pair.dz * pair.dz);
    return pair;
}

SHARED double fade(double exponent) { return exp(-fmin(exponent, 25.0)); }

/* "general"; and "iec", which has no exponent. */
KERNEL exponential_coherence(count threads, const double *frequency, const double *lengths,
                             const count *at, count rows, count columns, double *out,
                             double decay, double offset, double exponent) {
    THREAD(i);
    point_pair pair = pair_at(i, frequency, lengths, at, rows, columns);
    double reach = decay * pair.distance, waves = pair.frequency / pair.speed;
    if (exponent != 0) reach *= pow(pair.distance / fmax(pair.z, TINY), exponent);
    out[i] = fade(reach * sqrt(waves * waves + offset * offset));
}

KERNEL table_coherence(count threads, const double *frequency, const double *lengths,
                       const count *at, count rows, count columns, double *out,
                       const double *table, count entries) {
    THREAD(i);
    point_pair pair = pair_at(i, frequency, lengths, at, rows, columns);
    double x = pair.frequency * (pair.distance / pair.speed), end = table[entries - 1];
    if (pair.distance == 0) out[i] = 1;
    else if (x <= end) out[i] = interpolate(x, table, entries);
    else out[i] = fade(x * (-log(fmax(table[2 * entries - 1], TINY)) / end));
}

enum { STREAMWISE, CROSSWISE, ENVELOPE };

/* `bessel` is (first or second term, steps + 2), at even steps in the fourth root of eta. */
KERNEL von_karman_coherence(count threads, const double *frequency, const double *lengths,
                            const count *at, count rows, count columns, double *out,
                            double along_y, double along_z, count by_separations, count form,
                            const double *bessel, count steps, double largest_eta) {
    THREAD(i);
    point_pair pair = pair_at(i, frequency, lengths, at, rows, columns);
    double r = pair.distance, scale;
    if (by_separations) scale = r / fmax(hypot(pair.dy / along_y, pair.dz / along_z), TINY);
    else scale = hypot(along_y * pair.dy, along_z * pair.dz) / fmax(r, TINY);
    /* sqrt(pi) Gamma(5/6) / Gamma(1/3) */
    double corner = 0.7468342002221866 / fmax(scale, TINY);
    double ratio = 2 * PI * pair.frequency / pair.speed / corner, squared = 1 + ratio * ratio;
    double position = sqrt(sqrt(fmin(r * corner * sqrt(squared) / largest_eta, 1.0))) * steps;
    const double *a = bessel + (count)position, *b = a + steps + 2;
    double part = position - floor(position);
    double first = a[0] + part * (a[1] - a[0]), second = b[0] + part * (b[1] - b[0]);
    if (form == ENVELOPE) out[i] = 5.0 / 3 * first + second;
    else out[i] = first - (form == STREAMWISE ? second / 2 : 3 * second / (8 * squared - 5));
}
