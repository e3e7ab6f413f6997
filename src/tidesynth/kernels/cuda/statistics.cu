/* What is measured of a finished field. Its components are `apart` values apart. */

/* The least and greatest (2, component, run, point) in each run of steps of two arrays
 * (component, step, point), which may be one and the same. NaN carries through.
 */
KERNEL extremes(count threads, const real *lows, const real *highs, count apart, count steps,
                count points, count runs, real *out) {
    THREAD(i);
    out += i;
    count point = peel(&i, points), run = peel(&i, runs), start = i * apart + point;
    real least = lows[start + run * points], greatest = highs[start + run * points];
    for (count t = run + runs; t < steps; t += runs) {
        real low = lows[start + t * points], high = highs[start + t * points];
        if (low < least || low != low) least = low;
        if (high > greatest || high != high) greatest = high;
    }
    out[0] = least, out[threads] = greatest;
}

/* Series (component, step) of the sum of `weights` times the velocity at some `nodes`. */
KERNEL weighted_series(count threads, const real *velocity, count apart, count steps, count points,
                       const count *nodes, const double *weights, count terms, double *out) {
    THREAD(i);
    velocity += i / steps * apart + i % steps * points;
    double sum = 0;
    for (count term = 0; term < terms; term++) sum += weights[term] * velocity[nodes[term]];
    out[i] = sum;
}

/* The node below a place, given in nodes, and the share of the way to the next. */
SHARED count cell_of(double place, count nodes, double *share) {
    place = fmin(fmax(place, 0.0), nodes - 1.0);
    count below = (count)place < nodes - 2 ? (count)place : nodes - 2;
    *share = place - below;
    return below;
}

/* The thrust and then each blade's root moment (1 + blades, step), as in analysis/rotor.py.
 * The hub's column and row need not be whole numbers.
 */
KERNEL load_proxies(count threads, const real *u, count nz, count ny, double dz, double dy,
                    double hub_row, double hub_column, const double *radii, count stations,
                    count blades, double turns_a_step, double speed, real *out) {
    THREAD(t);
    u += t * nz * ny;
    double thrust = 0;
    for (count blade = 0; blade < blades; blade++) {
        double azimuth = 2 * PI * (t * turns_a_step + (double)blade / blades);
        double across = -sin(azimuth) / dy, up = cos(azimuth) / dz;
        double force = 0, moment = 0, area = 0, leverage = 0;
#pragma unroll 1
        for (count station = 0; station < stations; station++) {
            double r = radii[station], a, b;
            const real *low = u + cell_of(hub_row + r * up, nz, &a) * ny + cell_of(hub_column + r * across, ny, &b);
            const real *high = low + ny;
            double ratio = ((1 - a) * ((1 - b) * low[0] + b * low[1]) + a * ((1 - b) * high[0] + b * high[1])) / speed;
            double load = ratio * fabs(ratio) * r;
            force += load, moment += load * r, area += r, leverage += r * r;
        }
        thrust += force / area / blades;
        out[(1 + blade) * threads + t] = (real)(moment / leverage);
    }
    out[t] = (real)thrust;
}
