// The exact likelihood of tied failures, as one integral over t. With A the survivors' sum of r,
//
//     L = integral of prod (1 - exp(-s)) exp(-t) dt,   s = t exp(theta),   theta = eta - log A.
//
// With y = z less the survivors' mean, phi = s / (exp(s) - 1), psi = phi (1 - phi - s), and means E
// under the integrand, the score is E sum phi y and the information is
//
//     c * (the survivors' variance of z) - sum (E psi) y y' - Var(sum phi y),   c = E sum phi.
//
// The trapezoid rule in u = log t has the nodes of cox/exact/nodes.py, which gives their reasons.

#include "tied.cuh"

#define THETA_LIMIT 150.0

struct Nodes {
    double mode, first, step;  // Node k is at u = mode + first + k * step.
    int count;
};

struct Time {
    Rows rows;
    int first, end;  // The failures.
    double log_survivors;
};

DEVICE double theta_of(const Time& time, int row) {
    return eta_of(time.rows, row) - time.log_survivors;
}

DEVICE double s_at(const Time& time, int row, double u) {
    return fmin(exp(fmin(fmax(theta_of(time, row), -THETA_LIMIT), THETA_LIMIT) + u), 200.0);
}

// phi and -psi, times the row's frequency.
DEVICE Pair slopes_at(const Time& time, int row, double u) {
    const double s = s_at(time, row, u), phi = s / expm1(s), f = count_of(time.rows, row);
    return {f * phi, f * phi * (s - (1.0 - phi))};
}

DEVICE Nodes place_nodes(const Block& block, const Time& time, double d) {
    double t = d + 1.0, curvature = 1.0;
    for (int iteration = 0; iteration < 200; ++iteration) {
        const double u = log(t);
        const Pair sums =
            block_sum(block, time.first, time.end, [&](int row) { return slopes_at(time, row, u); });
        const double slope = sums.x + 1.0 - t;
        curvature = t + sums.y;
        t = fmax(t + t * slope / curvature, 1.0);
        if (!(fabs(slope) >= 0.01 * sqrt(t))) break;
    }
    const double drop = 37.0 / t;
    double left = drop + sqrt(2.0 * drop), right = sqrt(2.0 * drop);
    for (int iteration = 0; iteration < 3; ++iteration) {
        left += (left + expm1(-left) - drop) / expm1(-left);
        right = fmin(right, log1p(drop + right));
    }
    const double pitch =
        fmin(9.0 * sqrt(d + 1.0) + 28.0, 9.5 * sqrt(curvature) + 25.0 * (log(d) + 1.0));
    const int count = (int)fmin((left + right) * pitch / TWO_PI + 4.0, (double)MOST_NODES);
    return {log(t), -left, (left + right) / (count - 1), count};
}

// Leaves the nodes' weights, which add up to one, in block.spare. Returns log L.
DEVICE double weigh_nodes(const Block& block, const Time& time, const Nodes& nodes) {
    double* weights = block.spare;
    const double t = exp(nodes.mode);
    // Where s is small, log s at the mode is kept apart, as it would swamp the nodes' differences.
    const auto log_term = [&](int k, int row) {
        const double away = nodes.first + k * nodes.step, s = s_at(time, row, nodes.mode + away);
        const double term = theta_of(time, row) + nodes.mode < 0.0 ? away + log(-expm1(-s) / s)
                            : s < 0.7                              ? log(-expm1(-s))
                                                                   : log1p(-exp(-s));
        return Pair{count_of(time.rows, row) * term, 0.0};
    };
    sum_each(nodes.count, time.first, time.end, log_term, [&](int k, Pair sum) {
        const double away = nodes.first + k * nodes.step;
        weights[k] = sum.x + (away - t * expm1(away));
    });
    const double apart = block_sum(block, time.first, time.end, [&](int row) {
        return Pair{count_of(time.rows, row) * fmin(theta_of(time, row) + nodes.mode, 0.0), 0.0};
    }).x;
    const double top = block_max(block, 0, nodes.count, [&](int k) { return weights[k]; });
    const double mass =
        block_sum(block, 0, nodes.count, [&](int k) { return Pair{exp(weights[k] - top), 0.0}; }).x;
    for_each(nodes.count, [&](int k) { weights[k] = exp(weights[k] - top) / mass; });
    return apart + (nodes.mode - t) + top + log(mass * nodes.step);
}

// Leaves the score in block.mean, and adds the terms in psi. Returns c.
DEVICE double add_failures(const Block& block, const Time& time, const Nodes& nodes) {
    double c = 0.0;
    for (int first = time.first; first < time.end; first += TILE) {
        const int count = (int)smaller(TILE, time.end - first);
        const auto weighted = [&](int i, int k) {
            const Pair at = slopes_at(time, first + i, nodes.mode + nodes.first + k * nodes.step);
            return Pair{block.spare[k] * at.x, block.spare[k] * at.y};
        };
        sum_each(count, 0, nodes.count, weighted, [&](int i, Pair means) {
            block.shared.tile[i][0] = means.x;
            block.shared.weight[i] = means.y;
        });
        for (int i = 0; i < count; ++i) c += block.shared.tile[i][0];
        const auto y = [&](int i, int j) { return centred(block, time.rows, first + i, j); };
        add_moments(block, block.mean, 1, count, y);
        add_outer(block, count, y);
    }
    return c;
}

DEVICE void subtract_variance(const Block& block, const Time& time, const Nodes& nodes) {
    for (int node = 0; node < nodes.count; node += LINES) {
        const int lines = (int)smaller(LINES, nodes.count - node);
        for_each(lines * block.p, [&](int element) {
            block.moments[element] = -block.mean[element % block.p];
            if (element < lines) block.shared.weight[element] = -block.spare[node + element];
        });
        for (int first = time.first; first < time.end; first += TILE) {
            const int count = (int)smaller(TILE, time.end - first);
            for_each(count * lines, [&](int element) {
                const int i = element / lines, k = element % lines;
                const double u = nodes.mode + nodes.first + (node + k) * nodes.step;
                block.shared.tile[i][k] = slopes_at(time, first + i, u).x;
            });
            add_moments(block, block.moments, lines, count,
                        [&](int i, int j) { return centred(block, time.rows, first + i, j); });
        }
        add_outer(block, lines, [&](int k, int j) { return block.moments[k * block.p + j]; });
    }
}

// Adds to `totals` all the terms of the event times in times (count,), which have survivors, but
// the survivors' sum of r (c/A) z z'. For that, step_level and steps (m,) get c/A.
//
// survivors (m, 1 + p) holds their sum of r [1, z]. work is (blocks, (2 + LINES) p + MOST_NODES).
KERNEL exact_times(const int* times, int count, const int* first_failure, const int* end,
                   const double* tied, const double* z, const double* eta, const double* frequency,
                   const double* survivor_level, const double* survivors, int p,
                   double* work, Size work_size, double* totals,
                   double* step_level, double* steps) {
    __shared__ Shared shared;
    const Block block = open_block(shared, p, totals, work, work_size);
    for (int number = blockIdx.x; number < count; number += gridDim.x) {
        const int g = times[number];
        const double* sums = survivors + (Size)g * (1 + p);
        const Time time = {{z, eta, frequency, 1}, first_failure[g], end[g],
                           survivor_level[g] + log(sums[0])};
        for_each(p, [&](int j) {
            block.origin[j] = sums[1 + j] / sums[0];
            block.mean[j] = 0.0;
        });
        const Nodes nodes = place_nodes(block, time, tied[g]);
        const double loglik = weigh_nodes(block, time, nodes);
        const double c = add_failures(block, time, nodes);
        subtract_variance(block, time, nodes);
        if (threadIdx.x == 0) {
            *block.loglik += loglik;
            shared.weight[0] = -c;
            step_level[g] = -survivor_level[g];
            steps[g] = c / sums[0];
        }
        for_each(p, [&](int j) { block.score[j] += block.mean[j]; });
        add_outer(block, 1, [&](int, int j) { return block.origin[j]; });
    }
}
