// What every kernel shares. Constants in capitals that are not defined here come from source.py.
//
// Arrays are in row-major order. R is the number of replicates evaluated side by side. A pointer
// that is said to be optional may be null.

typedef long long Size;

// Asking for only one block per multiprocessor stops the compiler from spilling registers to fit
// more of them.
#define KERNEL extern "C" __global__ void __launch_bounds__(BLOCK, 1)
#define DEVICE __device__ __forceinline__

#define WARP 32
#define NOT_A_NUMBER __longlong_as_double(0x7ff8000000000000LL)

DEVICE Size thread_number() { return (Size)blockIdx.x * BLOCK + threadIdx.x; }

DEVICE Size smaller(Size a, Size b) { return a < b ? a : b; }

// A thread's element of an (items, R, C) array.
struct Place {
    Size item;
    int replicate, column;
};

DEVICE Place find_place(int R, int C) {
    const Size thread = thread_number(), record = thread / C, item = record / R;
    return {item, (int)(record - item * R), (int)(thread - record * C)};
}

// value * exp(level). In ordinary data every level is zero, and adding needs no exp.
struct Sum {
    double level, value;
};

DEVICE void add(Sum& sum, double level, double value) {
    if (level == sum.level) {
        sum.value += value;
    } else if (level > sum.level) {
        sum.value = sum.level == EMPTY ? value : sum.value * exp(sum.level - level) + value;
        sum.level = level;
    } else if (level != EMPTY) {
        sum.value += value * exp(level - sum.level);
    }
}

DEVICE double scale_of(double level) { return level == 0.0 ? 1.0 : exp(level); }

// The sum over each group of `lanes` neighbours, a power of two. The whole warp must call it, and
// all of a group get the same bits.
DEVICE double group_sum(double value, int lanes) {
    for (int distance = lanes / 2; distance > 0; distance /= 2)
        value += __shfl_xor_sync(0xffffffffu, value, distance);
    return value;
}
