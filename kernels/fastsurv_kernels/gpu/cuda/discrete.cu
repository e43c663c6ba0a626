// The discrete likelihood of d tied failures, as a Fourier coefficient.
//
// Let each row at risk fail on its own with odds s = exp(eta + shift) and chance pi, with a shift
// such that about d fail. With E = exp(i theta) - 1, the denominator is prod (1 + s) times
//
//     P = the mean over theta of prod (1 + pi E) exp(-i d theta).
//
// Under the weights W that these terms give the nodes, with q = pi exp(i theta) / (1 + pi E) and
// M = sum q z, the subsets' mean of sum z is sum W M, and their variance is
//
//     sum W (sum q (1 - q) z z' + (M - mean)(M - mean)').
//
// Where every s is small, all of this follows from the risk set's sums of s^k [1, z] for k up to
// POWERS. Otherwise the rows at risk are taken one by one. Complex numbers are Pairs, and node k
// has the lines 2k and 2k + 1.

#include "tied.cuh"

#define MOST_ANGLES 33
static_assert(LINES > 2 * MOST_ANGLES && POWERS <= TILE, "The tile is too small");

struct Angles {
    Pair wave[MOST_ANGLES];    // E
    Pair weight[MOST_ANGLES];  // First the log of the product, then W.
    Pair root[MOST_ANGLES];    // A square root of W.
    Pair scale[POWERS];        // For each power, what turns the stored sums into sums of s^k.
};

struct Time {
    Rows rows;
    const int* entry;  // Optional.
    int g, first_row, first_failure, end;
    double d, at_risk;
    const double *survivor_level, *survivors, *failure_level, *failures;  // (POWERS, [1 + p])
    double shift, variance, points;
    int nodes;
};

DEVICE Pair times(Pair a, Pair b) { return {a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x}; }

DEVICE Pair wave_at(double theta) {
    const double half = sin(0.5 * theta);
    return {-2.0 * half * half, sin(theta)};
}

DEVICE double sign_of(int power) { return power & 1 ? -1.0 : 1.0; }

DEVICE bool is_close(const Time& time, double shortfall) {
    return fabs(shortfall) <= 0.1 * sqrt(time.variance) + 0.05 + 1e-15 * time.d;
}

// The rule confuses d failures with d +- points, which must be too far out to matter. An odd number
// avoids theta = pi, where 1 + pi E can vanish. The nodes left out have |W| < exp(-40).
DEVICE void place_nodes(Angles& angles, Time& time) {
    time.points = (double)((Size)fmin(time.at_risk + 1.0, 9.0 * sqrt(time.variance) + 24.0) | 1);
    const double widest = 2.0 * asin(sqrt(20.0 / fmax(time.variance, 20.0)));
    const double last = fmin(widest * time.points / TWO_PI, 0.5 * time.points);
    time.nodes = (int)fmin(last, MOST_ANGLES - 1.0) + 1;
    for_each(time.nodes, [&](int k) { angles.wave[k] = wave_at(TWO_PI * k / time.points); });
}

// Turns the logs into weights whose real parts add up to one, for d failures. Returns log P.
DEVICE double normalise(const Block& block, Angles& angles, const Time& time, double d) {
    for_each(time.nodes, [&](int k) {
        const double turn = fmod(fmod(d, time.points) * k, time.points) / time.points;
        const double half = 0.5 * (angles.weight[k].y - TWO_PI * turn);
        // A node also stands for its mirror image at -theta.
        const double size = exp(0.5 * angles.weight[k].x) * (k ? sqrt(2.0) : 1.0);
        angles.root[k] = {size * cos(half), size * sin(half)};
    });
    const double mass = block_sum(block, 0, time.nodes, [&](int k) {
        return times(angles.root[k], angles.root[k]);
    }).x;
    for_each(time.nodes, [&](int k) {
        angles.root[k] = {angles.root[k].x / sqrt(mass), angles.root[k].y / sqrt(mass)};
        angles.weight[k] = times(angles.root[k], angles.root[k]);
    });
    return log(mass / time.points);
}

// Column c of the risk set's sum of (-1)^power s^(power + 1) [1, z].
DEVICE double power_sum(const Block& block, const Angles& angles, const Time& time, int power,
                        int c) {
    const int at = power * (1 + block.p) + c;
    const Pair scale = angles.scale[power];
    return sign_of(power) * (scale.x * time.survivors[at] + scale.y * time.failures[at]);
}

// The sum of pi is concave in exp(shift), so Newton's method climbs from below. False if the series
// would be cut off too soon.
DEVICE bool find_shift_by_series(const Block& block, Angles& angles, Time& time) {
    for (int iteration = 0; iteration < 20; ++iteration) {
        for_each(POWERS, [&](int power) {
            const double shift = (power + 1) * time.shift;
            angles.scale[power] = {exp(time.survivor_level[power] + shift),
                                   exp(time.failure_level[power] + shift)};
        });
        const Pair sums = block_sum(block, 0, POWERS, [&](int power) {
            const double sum = power_sum(block, angles, time, power, 0);
            return Pair{sum, (power + 1) * sum};
        });
        const double last = block_max(block, 0, 1, [&](int) {
            return fabs(power_sum(block, angles, time, POWERS - 1, 0));
        });
        if (!(last >= 0.0 && POWERS * last <= 1e-16 * time.d)) return false;
        time.variance = sums.y;
        if (is_close(time, time.d - sums.x)) return true;
        time.shift += log1p((time.d - sums.x) / time.variance);
    }
    return false;
}

// log(1 + s exp(i theta)) is the sum of (-1)^(k - 1) s^k exp(i k theta) / k, and q is that without
// the 1/k. The rows' weights q (1 - q) go to `steps`, as coefficients of r^k. Returns the loglik.
DEVICE double add_by_series(const Block& block, Angles& angles, const Time& time,
                            double* step_level, double* steps) {
    auto& tile = block.shared.tile;
    const int lines = 2 * time.nodes + 1;
    for_each(POWERS * time.nodes, [&](int element) {
        const int power = element / time.nodes, k = element % time.nodes;
        const Pair wave = wave_at(TWO_PI * (power + 1) * k / time.points);
        tile[power][2 * k] = wave.x;
        tile[power][2 * k + 1] = wave.y;
        if (k == 0) tile[power][lines - 1] = -1.0;
    });
    const auto log_term = [&](int power) {
        return power_sum(block, angles, time, power, 0) / (power + 1);
    };
    sum_each(time.nodes, 0, POWERS, [&](int k, int power) {
        return Pair{log_term(power) * tile[power][2 * k], log_term(power) * tile[power][2 * k + 1]};
    }, [&](int k, Pair sum) { angles.weight[k] = sum; });
    double loglik = -normalise(block, angles, time, time.d);
    loglik -= block_sum(block, 0, POWERS, [&](int power) { return Pair{log_term(power), 0.0}; }).x;

    sum_each(POWERS, 0, time.nodes, [&](int power, int k) {
        return times(angles.weight[k], {tile[power][2 * k], tile[power][2 * k + 1]});
    }, [&](int power, Pair mean) {
        step_level[power] = (power + 1) * time.shift;
        steps[power] = (power + 1) * sign_of(power) * (1.0 + mean.x);
    });
    add_moments(block, block.moments, lines, POWERS,
                [&](int power, int j) { return power_sum(block, angles, time, power, 1 + j); });
    sum_each(block.p, time.first_failure, time.end, [&](int j, int row) {
        return Pair{count_of(time.rows, row) * time.rows.z[(Size)row * block.p + j], 0.0};
    }, [&](int j, Pair sum) { block.moments[(lines - 1) * block.p + j] += sum.x; });
    return loglik + block_sum(block, time.first_failure, time.end, [&](int row) {
        return Pair{count_of(time.rows, row) * (eta_of(time.rows, row) + time.shift), 0.0};
    }).x;
}

struct Chance {
    double count;  // Zero if the row is not at risk.
    double log_odds, smaller_odds, fails, survives;
};

DEVICE Chance chance_of(const Time& time, int row) {
    const double count = time.entry && time.entry[row] <= time.g ? 0.0 : count_of(time.rows, row);
    const double log_odds = eta_of(time.rows, row) + time.shift;
    const double odds = exp(-fmin(fabs(log_odds), 200.0)), likely = 1.0 / (1.0 + odds);
    return {count, log_odds, odds, log_odds > 0.0 ? likely : odds * likely,
            log_odds > 0.0 ? odds * likely : likely};
}

// Newton's method, then bisection, which crosses any gap in eta. False if no shift will do.
DEVICE bool find_shift_by_rows(const Block& block, Time& time) {
    double low = time.shift;
    double high = log(time.d / (time.at_risk - time.d)) +
                  block_max(block, time.first_row, time.end,
                            [&](int row) { return -eta_of(time.rows, row); });
    for (int iteration = 0; iteration < 200; ++iteration) {
        const Pair sums = block_sum(block, time.first_row, time.end, [&](int row) {
            const Chance own = chance_of(time, row);
            return Pair{own.count * own.fails, own.count * own.fails * own.survives};
        });
        const double shortfall = time.d - sums.x;
        time.variance = sums.y;
        if (is_close(time, shortfall)) return true;
        (shortfall > 0.0 ? low : high) = time.shift;
        time.shift = iteration < 8 && shortfall > 0.0
                         ? fmin(low + log1p(shortfall / fmax(time.variance, 1e-17)), high)
                         : 0.5 * (low + high);
    }
    return false;
}

// Measured from this row, a covariate that is constant in the risk set is exactly zero, and near
// separation the largest terms are too.
DEVICE int least_certain_row(const Block& block, const Time& time) {
    const auto doubt = [&](int row) {
        const Chance own = chance_of(time, row);
        return Pair{own.count * own.fails * own.survives, (double)row};
    };
    const auto larger = [](Pair a, Pair b) { return a.x > b.x || (a.x == b.x && a.y > b.y) ? a : b; };
    const Pair none = {-1.0, (double)time.first_failure};
    return (int)block_reduce(block, time.first_row, time.end, none, doubt, larger).y;
}

// 1 / (1 + pi E)
DEVICE Pair reciprocal(const Chance& own, Pair wave) {
    const double x = 1.0 + own.fails * wave.x, y = own.fails * wave.y, norm = 1.0 / (x * x + y * y);
    return {x * norm, -y * norm};
}

// Returns the log-likelihood.
DEVICE double add_by_rows(const Block& block, Angles& angles, const Time& time) {
    // For pi > 1/2, 1 + pi E = exp(i theta) (1 + (1 - pi) conj E) keeps the angle small.
    sum_each(time.nodes, time.first_row, time.end, [&](int k, int row) {
        const Chance own = chance_of(time, row);
        const Pair wave = angles.wave[k];
        const double rare = fmin(own.fails, own.survives);
        const double angle = atan2(rare * wave.y, 1.0 + rare * wave.x);
        return Pair{own.count * 0.5 * log1p(2.0 * own.fails * own.survives * wave.x),
                    own.count * (own.log_odds > 0.0 ? -angle : angle)};
    }, [&](int k, Pair sum) { angles.weight[k] = sum; });
    const Pair sums = block_sum(block, time.first_row, time.end, [&](int row) {
        const Chance own = chance_of(time, row);
        const double against = fmax(row >= time.first_failure ? -own.log_odds : own.log_odds, 0.0);
        return Pair{own.count * (against + log1p(own.smaller_odds)),
                    own.log_odds > 0.0 ? own.count : 0.0};
    });
    const double loglik = -sums.x - normalise(block, angles, time, time.d - sums.y);

    auto& tile = block.shared.tile;
    for (int first = time.first_row; first < time.end; first += TILE) {
        const int count = (int)smaller(TILE, time.end - first), lines = 2 * time.nodes + 1;
        // q - pi = pi (1 - pi) E / (1 + pi E), and
        // q (1 - q) = pi (1 - pi) exp(i theta) / (1 + pi E)^2.
        sum_each(count, 0, time.nodes, [&](int i, int k) {
            const Chance own = chance_of(time, first + i);
            const double spread = own.count * own.fails * own.survives;
            const Pair wave = angles.wave[k], over = reciprocal(own, wave), q = times(wave, over);
            tile[i][2 * k] = spread * q.x;
            tile[i][2 * k + 1] = spread * q.y;
            if (k == 0) {
                const bool failed = first + i >= time.first_failure;
                tile[i][lines - 1] = own.count * (failed ? own.survives : -own.fails);
            }
            const Pair turned = times(angles.weight[k], {1.0 + wave.x, wave.y});
            return Pair{spread * times(turned, times(over, over)).x, 0.0};
        }, [&](int i, Pair sum) { block.shared.weight[i] = sum.x; });
        const auto y = [&](int i, int j) { return centred(block, time.rows, first + i, j); };
        add_moments(block, block.moments, lines, count, y);
        add_outer(block, count, y);
    }
    return loglik;
}

// block.moments holds M - M(0) at each node, and then the failures' sum of z less M(0). With
// a + i b = root (M - mean), the real part of W (M - mean)(M - mean)' is a a' - b b'.
DEVICE void add_variance(const Block& block, const Angles& angles, const Time& time) {
    const int p = block.p;
    const auto moment = [&](int k, int j) {
        return Pair{block.moments[2 * k * p + j], block.moments[(2 * k + 1) * p + j]};
    };
    sum_each(p, 0, time.nodes, [&](int j, int k) { return times(angles.weight[k], moment(k, j)); },
             [&](int j, Pair mean) {
                 block.mean[j] = mean.x;
                 block.score[j] += block.moments[2 * time.nodes * p + j] - mean.x;
             });
    for_each(time.nodes * p, [&](int element) {
        const int k = element / p, j = element % p;
        const Pair value = times(angles.root[k], {moment(k, j).x - block.mean[j], moment(k, j).y});
        block.moments[2 * k * p + j] = value.x;
        block.moments[(2 * k + 1) * p + j] = value.y;
        if (j == 0) {
            block.shared.weight[2 * k] = 1.0;
            block.shared.weight[2 * k + 1] = -1.0;
        }
    });
    add_outer(block, 2 * time.nodes, [&](int line, int j) { return block.moments[line * p + j]; });
}

// Adds to `totals` all the terms of the event times in listed (count,), which have survivors, but
// the series' sum of q (1 - q) z z'. For that, step_level and steps (m, POWERS) get coefficients.
//
// eta is (n, POWERS). survivors and failures (m, POWERS, 1 + p) hold their sums of r^k [1, z].
// first_row, tied and at_risk are (m,). work is (blocks, (2 + LINES) p).
KERNEL discrete_times(const int* listed, int count, const int* first_row, const int* first_failure,
                      const int* end, const int* entry, const double* tied, const double* at_risk,
                      const double* z, const double* eta, const double* frequency,
                      const double* survivor_level, const double* survivors,
                      const double* failure_level, const double* failures, int p,
                      double* work, Size work_size, double* totals,
                      double* step_level, double* steps) {
    __shared__ Shared shared;
    __shared__ Angles angles;
    const Block block = open_block(shared, p, totals, work, work_size);
    for (int number = blockIdx.x; number < count; number += gridDim.x) {
        const int g = listed[number];
        const Size record = (Size)g * POWERS;
        Time time = {{z, eta, frequency, POWERS}, entry, g, first_row[g], first_failure[g], end[g],
                     tied[g], at_risk[g], survivor_level + record, survivors + record * (1 + p),
                     failure_level + record, failures + record * (1 + p), 0.0, 0.0, 0.0, 0};
        Sum all = {time.survivor_level[0], time.survivors[0]};
        add(all, time.failure_level[0], time.failures[0]);
        time.shift = log(time.d / all.value) - all.level;

        const bool series = find_shift_by_series(block, angles, time);
        double loglik = NOT_A_NUMBER;
        if (series || (all.value > 0.0 && find_shift_by_rows(block, time))) {
            place_nodes(angles, time);
            const Size origin = series ? 0 : least_certain_row(block, time);
            for_each((2 * time.nodes + 1) * p, [&](int element) {
                block.moments[element] = 0.0;
                if (element < p) block.origin[element] = z[origin * p + element];
            });
            loglik = series ? add_by_series(block, angles, time, step_level + record, steps + record)
                            : add_by_rows(block, angles, time);
            add_variance(block, angles, time);
        }
        if (threadIdx.x == 0) *block.loglik += loglik;
    }
}
