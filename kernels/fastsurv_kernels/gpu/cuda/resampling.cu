// Bootstrap draws and permuted columns. The random streams are rows/draws.py's, bit for bit.
//
// Units are numbered so that those of group g are offsets[g] to offsets[g + 1] - 1.

#include "common.cuh"

typedef unsigned long long Bits;

#define GOLDEN 0x9E3779B97F4A7C15ULL

DEVICE Bits mix(Bits x) {
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL;
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL;
    return x ^ (x >> 31);
}

DEVICE Bits stream_of(Size seed, Size replicate) {
    return mix(mix((Bits)seed) + (Bits)replicate * GOLDEN);
}

// A whole number in [0, count).
DEVICE int below(Bits stream, Size step, Bits count) {
    const Bits bits = mix(stream + (Bits)(step + 1) * GOLDEN);
    return (int)(((bits >> 32) * count + (((bits & 0xffffffffULL) * count) >> 32)) >> 32);
}

// counts (units, R), zeroed, gets how often replicates first, first + 1, ... draw each unit. They
// are whole numbers, so the order of the additions changes nothing. group is (units,).
KERNEL draw_counts(Size seed, Size first, const int* offsets, const int* group, Size units, int R,
                   double* counts) {
    const Place at = find_place(R, 1);
    if (at.item >= units) return;
    const int begin = offsets[group[at.item]], size = offsets[group[at.item] + 1] - begin;
    const Size drawn = begin + below(stream_of(seed, first + at.replicate), at.item, size);
    atomicAdd(counts + drawn * R + at.replicate, 1.0);
}

// out (n, R) = weight (n,) times the multiplier (units, R) of each row's unit (n,).
KERNEL reweigh_rows(const double* multipliers, const int* unit, const double* weight, Size n, int R,
                    double* out) {
    const Place at = find_place(R, 1);
    if (at.item < n)
        out[thread_number()] = weight[at.item] * multipliers[(Size)unit[at.item] * R + at.replicate];
}

// tied and failure_weight (m, R) = the people who fail at each event time, and their weight. Unless
// a multiplier `repeats` its row, it only scales the weight. weight is (n, R) and people (n,).
KERNEL count_failures(const double* multipliers, const int* unit, const double* weight,
                      const double* people, int repeats, const int* first_failure, const int* end,
                      Size m, int R, double* tied, double* failure_weight) {
    const Place at = find_place(R, 1);
    if (at.item >= m) return;
    double count = 0.0, total = 0.0;
    for (Size row = first_failure[at.item]; row < end[at.item]; ++row) {
        const double times = multipliers[(Size)unit[row] * R + at.replicate];
        count += (repeats ? times : times > 0.0 ? 1.0 : 0.0) * people[row];
        total += weight[row * R + at.replicate];
    }
    tied[thread_number()] = count;
    failure_weight[thread_number()] = total;
}

// arranged (units, R) = labels (units,) shuffled within groups. A thread takes one group of one
// replicate.
KERNEL shuffle_labels(Size seed, Size first, const int* offsets, const int* labels, Size groups,
                      int R, int* arranged) {
    const Place at = find_place(R, 1);
    if (at.item >= groups) return;
    const Bits stream = stream_of(seed, first + at.replicate);
    const Size begin = offsets[at.item], end = offsets[at.item + 1];
    for (Size unit = begin; unit < end; ++unit) {
        const Size other = begin + below(stream, unit, unit - begin + 1);
        if (other != unit) arranged[unit * R + at.replicate] = arranged[other * R + at.replicate];
        arranged[other * R + at.replicate] = labels[unit];
    }
}

// From column `first` of z (n, step) on, each replicate gets q columns: fitted (q, n) plus
// residuals (q, labels) at the label that arranged (units, R) gives the row's unit (n,).
KERNEL write_permuted(const int* arranged, const int* unit, const double* fitted,
                      const double* residuals, Size n, Size labels, int R, int q, int first,
                      int step, double* z) {
    const Place at = find_place(R, q);
    if (at.item >= n) return;
    const int label = arranged[(Size)unit[at.item] * R + at.replicate];
    z[at.item * step + first + at.replicate * q + at.column] =
        fitted[at.column * n + at.item] + residuals[at.column * labels + label];
}

// From column `first` of z (n, step) on, the columns become those of block (n, q).
KERNEL place_columns(const double* block, Size n, int q, int first, int step, double* z) {
    const Place at = find_place(1, q);
    if (at.item < n) z[at.item * step + first + at.column] = block[thread_number()];
}
