// What the exact and discrete kernels share. A block takes one tied event time after another, and
// keeps its own totals in global memory, so no two blocks write to one place.
//
// Every thread of the block must call each function here. Those that write end on a barrier.

#include "common.cuh"

#define TILE 32
#define TWO_PI 6.283185307179586

struct Pair {
    double x, y;
};

struct Shared {
    double tile[TILE][LINES];  // LINES is odd, which spreads a column over the banks.
    double weight[LINES];
    Pair of_warp[BLOCK / WARP];
};

struct Block {
    Shared& shared;
    int p;
    double *loglik, *score, *magnitude, *information;  // (1,), (p,), (p,) and (p, p).
    double *origin, *mean, *moments, *spare;           // (p,), (p,), (LINES, p) and the rest.
};

// totals (blocks, 1 + 2p + p^2) comes zeroed. work is (blocks, work_size).
DEVICE Block open_block(Shared& shared, int p, double* totals, double* work, Size work_size) {
    double* sums = totals + blockIdx.x * (1 + (Size)p * (2 + p));
    double* own = work + blockIdx.x * work_size;
    return {shared, p, sums, sums + 1, sums + 1 + p, sums + 1 + 2 * p,
            own, own + p, own + 2 * p, own + (2 + LINES) * p};
}

// Calls action(0), ..., action(count - 1), spread over the block.
template <typename Action>
DEVICE void for_each(int count, Action action) {
    for (int i = threadIdx.x; i < count; i += BLOCK) action(i);
    __syncthreads();
}

// Combines term(first), ..., term(end - 1), starting from `none`. Every thread gets the same bits.
template <typename Term, typename Join>
DEVICE Pair block_reduce(const Block& block, int first, int end, Pair none, Term term, Join join) {
    Pair own = none;
    for (int i = first + threadIdx.x; i < end; i += BLOCK) own = join(own, term(i));
    for (int distance = WARP / 2; distance > 0; distance /= 2) {
        const double x = __shfl_xor_sync(0xffffffffu, own.x, distance);
        own = join(own, Pair{x, __shfl_xor_sync(0xffffffffu, own.y, distance)});
    }
    if (threadIdx.x % WARP == 0) block.shared.of_warp[threadIdx.x / WARP] = own;
    __syncthreads();
    own = none;
    for (int warp = 0; warp < BLOCK / WARP; ++warp) own = join(own, block.shared.of_warp[warp]);
    __syncthreads();
    return own;
}

template <typename Term>
DEVICE Pair block_sum(const Block& block, int first, int end, Term term) {
    return block_reduce(block, first, end, Pair{0.0, 0.0}, term,
                        [](Pair a, Pair b) { return Pair{a.x + b.x, a.y + b.y}; });
}

template <typename Term>
DEVICE double block_max(const Block& block, int first, int end, Term term) {
    return block_reduce(block, first, end, Pair{EMPTY, 0.0},
                        [&](int i) { return Pair{term(i), 0.0}; },
                        [](Pair a, Pair b) { return Pair{fmax(a.x, b.x), 0.0}; }).x;
}

// store(k, the sum of term(k, i) over i from `first` to `end` - 1), for each k below `count`.
template <typename Term, typename Store>
DEVICE void sum_each(int count, int first, int end, Term term, Store store) {
    int lanes = 1;
    while (lanes < WARP && 2 * lanes <= end - first) lanes *= 2;
    const int lane = threadIdx.x % lanes;
    for (int base = 0; base < count; base += BLOCK / lanes) {
        const int k = base + threadIdx.x / lanes;
        Pair sum = {0.0, 0.0};
        for (int i = first + lane; k < count && i < end; i += lanes) {
            const Pair value = term(k, i);
            sum = {sum.x + value.x, sum.y + value.y};
        }
        sum.x = group_sum(sum.x, lanes);
        sum.y = group_sum(sum.y, lanes);
        if (k < count && lane == 0) store(k, sum);
    }
    __syncthreads();
}

// to (lines, p) gains the sum over i < count of tile[i][line] * value(i, j).
template <typename Value>
DEVICE void add_moments(const Block& block, double* to, int lines, int count, Value value) {
    for_each(lines * block.p, [&](int element) {
        const int line = element / block.p, j = element % block.p;
        double sum = 0.0;
        for (int i = 0; i < count; ++i) sum += block.shared.tile[i][line] * value(i, j);
        to[element] += sum;
    });
}

// The information gains the sum over i < count of weight[i] v v', where v[j] = value(i, j).
template <typename Value>
DEVICE void add_outer(const Block& block, int count, Value value) {
    for_each(block.p * block.p, [&](int element) {
        const int j = element / block.p, k = element % block.p;
        double sum = 0.0, size = 0.0;
        for (int i = 0; i < count; ++i) {
            const double term = block.shared.weight[i] * (value(i, j) * value(i, k));
            sum += term;
            size += fmax(term, 0.0);
        }
        block.information[element] += sum;
        if (j == k) block.magnitude[j] += size;
    });
}

struct Rows {
    const double *z, *eta, *frequency;  // (n, p), (n, eta_step) and optionally (n,).
    int eta_step;
};

DEVICE double count_of(const Rows& rows, int row) {
    return rows.frequency ? rows.frequency[row] : 1.0;
}

DEVICE double eta_of(const Rows& rows, int row) { return rows.eta[(Size)row * rows.eta_step]; }

// Column j of a row's z, measured from the block's origin.
DEVICE double centred(const Block& block, const Rows& rows, int row, int j) {
    return rows.z[(Size)row * block.p + j] - block.origin[j];
}
