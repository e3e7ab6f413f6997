/* Conditioning by kriging, as in kernels/conditioning.py, on some bins from `first_bin` and on the
 * components from `first`. A node counts through those components' planes in turn.
 */

/* The real part of a node's phasor in the store; the imaginary part is a row further on. */
SHARED count node_at(count seed, count first, count node, count bin, count rows, count points) {
    return ((3 * seed + first + node / points) * rows + 2 * bin + 2) * points + node % points;
}

/* Each given point's weighted miss (seed, bin, given, part). `weights` (bin, term, given, part) are
 * on the phasors at the `near` nodes, on the `noise` (seed, bin, part, given), and on one.
 */
KERNEL weigh_misses(count threads, const real *store, count first, count first_bin, count bins,
                    count rows, count points, const count *near, count near_count, const real *noise,
                    count givens, const double *weights, double *out) {
    THREAD(i);
    out += 2 * i;
    count given = peel(&i, givens);
    noise += 2 * givens * i;
    count bin = peel(&i, bins), terms = near_count + givens + 1;
    double sum_re = 0, sum_im = 0;
    for (count term = 0; term < terms; term++) {
        double re = 1, im = 0;
        if (term < near_count) {
            count at = node_at(i, first, near[term], first_bin + bin, rows, points);
            re = store[at], im = store[at + points];
        } else if (term < terms - 1) {
            re = noise[term - near_count], im = noise[givens + term - near_count];
        }
        const double *weight = weights + 2 * ((bin * terms + term) * givens + given);
        sum_re += re * weight[0] - im * weight[1];
        sum_im += re * weight[1] + im * weight[0];
    }
    out[0] = sum_re, out[1] = sum_im;
}

/* Adds the misses times their `coherence` (bin, given, node, part), which has one or two parts. */
KERNEL spread_misses(count threads, real *store, count first, count first_bin, count bins, count rows,
                     count points, count nodes, const double *misses, count givens,
                     const double *coherence, count parts) {
    THREAD(i);
    count node = peel(&i, nodes);
    misses += 2 * givens * i;
    count bin = peel(&i, bins), at = node_at(i, first, node, first_bin + bin, rows, points);
    double re = store[at], im = store[at + points];
    for (count given = 0; given < givens; given++) {
        const double *root = coherence + parts * ((bin * givens + given) * nodes + node);
        double quadrature = parts == 2 ? root[1] : 0;
        re += misses[2 * given] * root[0] - misses[2 * given + 1] * quadrature;
        im += misses[2 * given] * quadrature + misses[2 * given + 1] * root[0];
    }
    store[at] = (real)re, store[at + points] = (real)im;
}
