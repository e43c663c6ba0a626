// Runs CUDA source on the CPU. Each thread of a block is a fibre, which runs until it reaches a
// barrier or a shuffle. Only a barrier makes one warp wait for another, so a missing one shows.

#include <math.h>
#include <setjmp.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#include <algorithm>
#include <numeric>
#include <random>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(threads, blocks)
#define __shared__ static __attribute__((section("block_shared")))

extern char __start_block_shared[] __attribute__((weak, visibility("hidden")));
extern char __stop_block_shared[] __attribute__((weak, visibility("hidden")));

static struct { unsigned x; } threadIdx, blockIdx, gridDim;

namespace emulator {

enum Order { FORWARD, REVERSED, SHUFFLED };
enum State { READY, AT_BARRIER, AT_SHUFFLE, FINISHED };
const int WARP_SIZE = 32, STACK_BYTES = 1 << 16;

struct Fibre {
    jmp_buf context;
    State state;
    int line;  // Where it waits. Threads that wait together must agree on this.
    double offered, received;
    int distance;
};

static Fibre fibres[1024];
static int n_fibres;
static jmp_buf scheduler;
static void (*body)(void**);
static void** arguments;
static std::mt19937 generator;
static std::vector<int> lane_orders[16];

static __attribute__((noinline)) void pause(State state) {
    Fibre& own = fibres[threadIdx.x];
    own.state = state;
    if (!_setjmp(own.context)) _longjmp(scheduler, 1);
}

static void serve() {
    for (;;) {
        pause(FINISHED);
        body(arguments);
    }
}

// ucontext only makes the stacks, as switching with it costs a system call.
static __attribute__((noinline)) void add_fibre() {
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = malloc(STACK_BYTES);
    context.uc_stack.ss_size = STACK_BYTES;
    makecontext(&context, serve, 0);
    threadIdx.x = n_fibres++;
    if (!_setjmp(scheduler)) setcontext(&context);
}

static __attribute__((noinline)) void resume(int thread) {
    threadIdx.x = thread;
    if (!_setjmp(scheduler)) _longjmp(fibres[thread].context, 1);
}

static std::vector<int> in_order(int count, int order) {
    std::vector<int> items(count);
    std::iota(items.begin(), items.end(), 0);
    if (order == REVERSED) std::reverse(items.begin(), items.end());
    if (order == SHUFFLED) std::shuffle(items.begin(), items.end(), generator);
    return items;
}

static bool wait_together(const Fibre* group, int count) {
    return std::all_of(group, group + count, [&](const Fibre& each) {
        return each.state == group->state && (each.state == FINISHED || each.line == group->line);
    });
}

// Up to the next barrier, or to the end.
static const char* run_warp(int warp) {
    Fibre* lanes = fibres + warp * WARP_SIZE;
    for (;;) {
        for (int lane : lane_orders[generator() % 16]) resume(warp * WARP_SIZE + lane);
        if (!wait_together(lanes, WARP_SIZE)) return "part of a warp missed a barrier or a shuffle";
        if (lanes->state != AT_SHUFFLE) return nullptr;
        for (int lane = 0; lane < WARP_SIZE; ++lane)
            lanes[lane].received = lanes[lane ^ lanes[lane].distance].offered;
    }
}

static const char* run_grid(int blocks, int threads, int order) {
    while (n_fibres < threads) add_fibre();
    gridDim.x = blocks;
    for (auto& lanes : lane_orders) lanes = in_order(WARP_SIZE, order);
    for (int block : in_order(blocks, order)) {
        blockIdx.x = block;
        // All ones is a NaN, so a read of shared memory that nobody wrote spoils the result.
        if (__start_block_shared)
            memset(__start_block_shared, 0xff, __stop_block_shared - __start_block_shared);
        do {
            const char* error = nullptr;
            for (int warp : in_order(threads / WARP_SIZE, order))
                error = error ? error : run_warp(warp);
            if (!error && !wait_together(fibres, threads)) error = "a warp missed a barrier";
            if (error) return n_fibres = 0, error;
        } while (fibres->state != FINISHED);
    }
    return nullptr;
}

template <typename T>
char letter() {
    using Element = std::remove_const_t<std::remove_pointer_t<T>>;
    const char code = std::is_same_v<Element, double>      ? 'd'
                      : std::is_same_v<Element, int>       ? 'i'
                      : std::is_same_v<Element, long long> ? 'q'
                                                           : '?';
    return std::is_pointer_v<T> ? toupper(code) : code;
}

// The parameters' types as the compiler sees them: NumPy's letters, in capitals for a pointer.
template <typename... Parameters>
const char* signature(void (*)(Parameters...)) {
    static const std::string letters = {letter<Parameters>()...};
    return letters.c_str();
}

template <typename... Parameters, size_t... k>
void call(void (*kernel)(Parameters...), void** values, std::index_sequence<k...>) {
    kernel(*static_cast<Parameters*>(values[k])...);
}

template <typename... Parameters>
void call(void (*kernel)(Parameters...), void** values) {
    call(kernel, values, std::index_sequence_for<Parameters...>());
}

}  // namespace emulator

#define __syncthreads() barrier(__LINE__)
#define __shfl_xor_sync(mask, value, distance) shuffle(__LINE__, mask, value, distance)

static void barrier(int line) {
    emulator::fibres[threadIdx.x].line = line;
    emulator::pause(emulator::AT_BARRIER);
}

static double shuffle(int line, unsigned mask, double value, int distance) {
    if (mask != 0xffffffffu || distance >= emulator::WARP_SIZE) abort();
    emulator::Fibre& own = emulator::fibres[threadIdx.x];
    own.offered = value;
    own.distance = distance;
    own.line = line;
    emulator::pause(emulator::AT_SHUFFLE);
    return own.received;
}

static double atomicAdd(double* to, double value) { return std::exchange(*to, *to + value); }

static double __longlong_as_double(long long bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

#define EMULATE(kernel)                                                                        \
    extern "C" const char* signature_of_##kernel() { return emulator::signature(kernel); }     \
    extern "C" const char* launch_##kernel(int blocks, int threads, int order, void** values) { \
        emulator::body = [](void** own) { emulator::call(kernel, own); };                      \
        emulator::arguments = values;                                                          \
        return emulator::run_grid(blocks, threads, order);                                     \
    }
