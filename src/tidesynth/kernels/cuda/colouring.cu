/* From noise to coherent planes in the store (seed, component, row, point). An item is one part of
 * one frequency: (seed, chosen component, bin, part). Frequency `bin` has rows 2 bin + 2 and + 3.
 */

SHARED count row_of(count item, count parts, const count *chosen, count choices, const count *bins,
                    count bin_count, count rows) {
    count part = peel(&item, parts), bin = peel(&item, bin_count), choice = peel(&item, choices);
    return (3 * item + chosen[choice]) * rows + 2 * bins[bin] + 2 + part;
}

/* Noise (..., bin, part, block, vector, size) times each block's `roots` (bin, block, size, size). */
KERNEL colour_blocks(count threads, const real *noise, const real *roots, count bins, count blocks,
                     count vectors, count size, real *out) {
    THREAD(i);
    out += i;
    count column = peel(&i, size);
    noise += i * size;
    i /= vectors;
    count block = peel(&i, blocks), bin = i / 2 % bins;
    roots += (bin * blocks + block) * size * size + column;
    /* A dense factor's sums are long enough for float32 to show. */
    double total = 0;
    for (count start = 0; start < size; start += 64) {
        real sum = 0;
        for (count k = start; k < size && k < start + 64; k++) sum += noise[k] * roots[k * size];
        total += sum;
    }
    *out = (real)total;
}

/* Planes (item, point) that are coherent already. */
KERNEL place_planes(count threads, const real *planes, count points, const count *chosen,
                    count choices, const count *bins, count bin_count, count rows, real *store) {
    THREAD(i);
    real value = planes[i];
    count point = peel(&i, points);
    store[row_of(i, 2, chosen, choices, bins, bin_count, rows) * points + point] = value;
}

/* Each item's plane as the product of `left` (height, term) and `right` (term, ny). Either is shared
 * by all items if its item stride is 0. With one of `parts`, an item's height covers both.
 */
KERNEL sum_modes(count threads, const real *left, count left_item, count left_row, count left_term,
                 const real *right, count right_item, count terms, count parts, count nz, count ny,
                 const count *chosen, count choices, const count *bins, count bin_count, count rows,
                 real *store) {
    THREAD(i);
    count y = peel(&i, ny), z = peel(&i, 2 / parts * nz);
    left += i * left_item + z * left_row;
    right += i * right_item + y;
    real sum = 0;
    for (count k = 0; k < terms; k++) sum += left[k * left_term] * right[k * ny];
    store[(row_of(i, parts, chosen, choices, bins, bin_count, rows) * nz + z) * ny + y] = sum;
}
