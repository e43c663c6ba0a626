// Segmented sums and scans. They only ever add, in an order that the data alone decide.
//
// A set of records is level (k, R) and values (k, R, C), which stand for values * exp(level).

#include "common.cuh"

// out[s] = the sum of records members[begin[s]], ..., members[end[s] - 1], for `count` segments.
// `members` is optional. With z (k, C - 1), `values` is (k, R) and a record is values * [1, z].
KERNEL gather_sums(const double* level, const double* values, const double* z, const int* members,
                   const int* begin, const int* end, Size count, int R, int C,
                   double* out_level, double* out_values) {
    const Place at = find_place(R, C);
    if (at.item >= count) return;
    Sum sum = {EMPTY, 0.0};
    for (int k = begin[at.item], last = end[at.item]; k < last; ++k) {
        const Size member = members ? members[k] : k, record = member * R + at.replicate;
        double value = z ? values[record] : values[record * C + at.column];
        if (z && at.column) value *= z[member * (C - 1) + at.column - 1];
        add(sum, level[record], value);
    }
    const Size record = at.item * R + at.replicate;
    out_values[record * C + at.column] = sum.value;
    if (at.column == 0) out_level[record] = sum.level;
}

// One tier of a running sum that starts afresh wherever run (cells,) changes.
//
// Each of the tier's `count` records stands for `stride` cells, and a thread takes STRIP records.
// With `totals`, out (strips, ...) gets the sum that each strip ends on. Otherwise out (count, ...)
// gets every running sum, starting from the optional `carry`: the running sums of those totals.
KERNEL scan_strips(const double* level, const double* values, const int* run, Size cells,
                   Size stride, Size count, int reverse, int totals, int R, int C,
                   const double* carry_level, const double* carry_values,
                   double* out_level, double* out_values) {
    const Place at = find_place(R, C);
    const Size first = at.item * STRIP, end = smaller(first + STRIP, count);
    if (first >= count) return;
    const auto run_of = [&](Size k) {
        const Size cell = smaller((k + 1) * stride, cells) - 1;
        return run[reverse ? cells - 1 - cell : cell];
    };
    Sum sum = {EMPTY, 0.0};
    const auto write = [&](Size record) {
        out_values[record * C + at.column] = sum.value;
        if (at.column == 0) out_level[record] = sum.level;
    };

    int current = run_of(first);
    if (carry_level && first > 0 && run_of(first - 1) == current) {
        const Size record = (at.item - 1) * R + at.replicate;
        sum = {carry_level[record], carry_values[record * C + at.column]};
    }
    for (Size k = first; k < end; ++k) {
        const Size record = (reverse && stride == 1 ? count - 1 - k : k) * R + at.replicate;
        const int own = run_of(k);
        if (own != current) sum = {EMPTY, 0.0};
        current = own;
        add(sum, level[record], values[record * C + at.column]);
        if (!totals) write(record);
    }
    if (totals) write(at.item * R + at.replicate);
}

// out (tiles, C) = the sums of weight * x, or of weight * x * x, over tiles of the rows of x (n, C).
// A block takes `across` columns, a power of two, and STRIP * BLOCK / across rows. weight (n,) is
// optional.
KERNEL sum_tiles(const double* x, const double* weight, int squared, Size n, int C, int across,
                 double* out) {
    __shared__ double sums[BLOCK];
    const int thread = threadIdx.x, down = BLOCK / across, bands = (C + across - 1) / across;
    const Size tile = blockIdx.x / bands, end = smaller((tile + 1) * STRIP * down, n);
    const int column = blockIdx.x % bands * across + thread % across;
    double sum = 0.0;
    for (Size row = tile * STRIP * down + thread / across; column < C && row < end; row += down) {
        const double value = x[row * C + column];
        sum += (weight ? weight[row] : 1.0) * (squared ? value * value : value);
    }
    sums[thread] = sum;
    for (int half = BLOCK / 2; half >= across; half /= 2) {
        __syncthreads();
        if (thread < half) sums[thread] += sums[thread + half];
    }
    if (thread < across && column < C) out[tile * C + column] = sums[thread];
}

// out (n, R, p) = weight (n, R) times the rows of z (n, p).
KERNEL weigh_rows(const double* z, const double* weight, Size n, int R, int p, double* out) {
    const Place at = find_place(R, p);
    if (at.item < n)
        out[thread_number()] = weight[at.item * R + at.replicate] * z[at.item * p + at.column];
}
