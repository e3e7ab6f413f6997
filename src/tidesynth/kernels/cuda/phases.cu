/* Random phases: the stream of kernels/phases.py, reached by jumping ahead. */

/* The leap to each of `bin_count` frequencies, and then to each of a frequency's words. */
KERNEL leaps(count threads, const count *bins, count bin_count, count words, leap *out) {
    THREAD(i);
    bool to_bin = i < bin_count;
    out[i] = leap_over(to_bin ? words : 0, to_bin ? bins[i] * words : i - bin_count);
}

/* A ring's modes are a cosine and a sine for each wavenumber, less the two sines that vanish. */
SHARED count wavenumber_of(count mode) { return (mode + 1) / 2; }

/* Unit phasors (seed, chosen stream, bin, part, size), a word to a thread.
 * Unless `roots` (bin, z wavenumber, y wavenumber) is null, they are modes on a torus with
 * `across` in a row, and each is scaled by its root.
 */
KERNEL phasors(count threads, const stream *streams, const count *chosen, count choices,
               const leap *to_bins, count bins, const leap *to_words, count size,
               const real *roots, count across, real *out) {
    THREAD(i);
    count place = peel(&i, (size + 3) / 4);
    out += 2 * size * i;
    count bin = peel(&i, bins), choice = peel(&i, choices);
    word levels = word_at(streams[i * STREAMS + chosen[choice]], to_bins[bin], to_words[place]);
    for (int which = 0; which < 4 && 4 * place + which < size; which++) {
        count mode = 4 * place + which;
        real re, im, root = 1;
        phasor_of(levels, which, &re, &im);
        if (roots) {
            count row = bin * (size / across / 2 + 1) + wavenumber_of(mode / across);
            root = roots[row * (across / 2 + 1) + wavenumber_of(mode % across)];
        }
        out[mode] = re * root;
        out[size + mode] = im * root;
    }
}

/* Noise (component, seed, bin, part, size) that the tensor has coloured, a word to a thread.
 * Its Cholesky `factors` (knot, entry, size) are interpolated with `between` (bin, knot).
 */
KERNEL tensor_phasors(count threads, const stream *streams, count seeds, const leap *to_bins,
                      count bins, const leap *to_words, count size, const real *factors,
                      const real *between, count knots, real *out) {
    THREAD(i);
    count place = peel(&i, (size + 3) / 4), component = seeds * bins * 2 * size;
    out += 2 * size * i;
    count bin = peel(&i, bins);
    word levels[3];
#pragma unroll
    for (int c = 0; c < 3; c++) levels[c] = word_at(streams[i * STREAMS + c], to_bins[bin], to_words[place]);
    for (int which = 0; which < 4 && 4 * place + which < size; which++) {
        count mode = 4 * place + which, entry = 0;
        real re[3], im[3];
#pragma unroll
        for (int c = 0; c < 3; c++) {
            real sum_re = 0, sum_im = 0;
            phasor_of(levels[c], which, re + c, im + c);
#pragma unroll
            for (int source = 0; source <= c; source++, entry++) {
                real factor = 0;
#pragma unroll 1
                for (count knot = 0; knot < knots; knot++)
                    factor += between[bin * knots + knot] * factors[(knot * 6 + entry) * size + mode];
                sum_re += factor * re[source];
                sum_im += factor * im[source];
            }
            out[c * component + mode] = sum_re;
            out[c * component + size + mode] = sum_im;
        }
    }
}
