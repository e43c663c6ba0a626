// The Breslow and Efron likelihoods, for n sorted rows and m event times.
//
// At an event time, [A, A1] is the sum of r [1, z] over those who survive it, and [S, S1] that over
// all at risk. `survivors` and `failures` are (m, R, C), where C is 1 + p, or 1 without the z.

#include "common.cuh"

// An event time's row of `table`, which is (m, R, TABLE).
struct Terms {
    double of_survivors, of_failures;  // What turns each sum into a share of S.
    double rate;                       // The failures' mean weight over S.
    double mean_weight;
    double whole_whole, whole_rest, rest_rest;  // See efron_terms.
    double loglik;
};
static_assert(sizeof(Terms) == TABLE * sizeof(double), "TABLE must match Terms");

struct Shares {
    double whole, rest;  // One column of [S, S1] / S and of [A, A1] / S.
};

DEVICE Shares shares_of(const Terms& terms, const double* survivors, const double* failures,
                        Size at) {
    const double rest = terms.of_survivors * survivors[at];
    return {rest + terms.of_failures * failures[at], rest};
}

// eta (n, R) gains the offset, and weight * exp(eta) = rest * exp(level), both (n, R).
//
// offset (n,) and weight (n, R) are optional. With `powers`, replicate k stands for the power k + 1
// of the risk score: its offset is multiplied by that, and weight is (n,).
KERNEL risk_scores(const double* offset, const double* weight, int powers, Size n, int R,
                   double* eta, double* level, double* rest) {
    const Place at = find_place(R, 1);
    if (at.item >= n) return;
    const Size i = thread_number();
    const double value = eta[i] + (offset ? offset[at.item] * (1 + powers * at.replicate) : 0.0);
    const double own = weight ? weight[powers ? at.item : i] : 1.0;
    const bool usable = fabs(value) < 1e15;
    const double step = usable ? LEVEL_STEP * ceil(value / LEVEL_STEP - 0.5) : 0.0;
    eta[i] = value;
    level[i] = own > 0.0 ? step : EMPTY;
    rest[i] = usable ? own * exp(value - step) : NOT_A_NUMBER;
}

// Fills `table`, and step_level (m, R) with minus the level of S. `lanes` threads share a time.
//
// With d = tied (m, R), or 1 if that is null, f = 0, 1/d, ..., (d - 1)/d and t = 1 - f + f A/S,
// the three sums are of (1 - f)^2 / t^2, f (1 - f) / t^2 and f^2 / t^2. A time whose
// failure_weight (m, R) is zero adds nothing.
KERNEL efron_terms(const double* survivor_level, const double* survivors,
                   const double* failure_level, const double* failures, const double* tied,
                   const double* failure_weight, Size records, int C, int lanes,
                   double* table, double* step_level) {
    const Size record = thread_number() / lanes;
    const int lane = threadIdx.x % lanes;
    const bool counts = record < records && failure_weight[record] > 0.0;
    Terms terms = {};
    double top = 0.0, total = 1.0, d = 0.0, survive = 0.0, log_sum = 0.0;
    if (counts) {
        top = fmax(survivor_level[record], failure_level[record]);
        const double a = scale_of(survivor_level[record] - top);
        const double b = scale_of(failure_level[record] - top);
        total = a * survivors[record * C] + b * failures[record * C];
        terms.of_survivors = a / total;
        terms.of_failures = b / total;
        survive = terms.of_survivors * survivors[record * C];
        d = tied ? tied[record] : 1.0;
    }
    for (double k = lane; k < d; k += lanes) {
        const double left = d - k, denominator = k * survive + left, inverse = 1.0 / denominator;
        const double whole = left * inverse, rest = k * inverse;
        if (k > 0.0) log_sum += log(denominator / d);
        terms.whole_whole += whole * whole;
        terms.whole_rest += whole * rest;
        terms.rest_rest += rest * rest;
    }
    log_sum = group_sum(log_sum, lanes);
    terms.whole_whole = group_sum(terms.whole_whole, lanes);
    terms.whole_rest = group_sum(terms.whole_rest, lanes);
    terms.rest_rest = group_sum(terms.rest_rest, lanes);
    if (record >= records || lane > 0) return;
    if (counts) {
        terms.mean_weight = failure_weight[record] / d;
        terms.rate = terms.mean_weight / total;
        terms.loglik = -failure_weight[record] * log(total) - terms.mean_weight * log_sum;
    }
    ((Terms*)table)[record] = terms;
    step_level[record] = counts ? -top : EMPTY;
}

// survived and failed (m, R, width) = the hazard step times [1, mean z], as one who survives the
// time meets it and as one who fails does. `width` is C or 1.
KERNEL hazard_steps(const double* table, const double* survivors, const double* failures,
                    Size records, int C, int width, double* survived, double* failed) {
    const Place at = find_place(1, width);
    if (at.item >= records) return;
    const Terms terms = ((const Terms*)table)[at.item];
    const Shares s = shares_of(terms, survivors, failures, at.item * C + at.column);
    const double own = terms.rate * (terms.whole_whole * s.whole + terms.whole_rest * s.rest);
    failed[thread_number()] = own;
    survived[thread_number()] =
        own + terms.rate * (terms.whole_rest * s.whole + terms.rest_rest * s.rest);
}

// out (R, depth * m, C - 1) = rows u whose sum of u u' is what the risk sets' means take from the
// information. `depth` is 1 for Breslow and 2 for Efron.
KERNEL mean_rows(const double* table, const double* survivors, const double* failures,
                 Size m, int R, int C, int depth, double* out) {
    const Place at = find_place(R, C - 1);
    if (at.item >= m) return;
    const Size record = at.item * R + at.replicate;
    const Terms terms = ((const Terms*)table)[record];
    const Shares s = shares_of(terms, survivors, failures, record * C + 1 + at.column);
    const double slope = terms.whole_whole > 0.0 ? terms.whole_rest / terms.whole_whole : 0.0;
    double* to = out + ((Size)at.replicate * depth * m + at.item) * (C - 1) + at.column;
    to[0] = sqrt(terms.mean_weight * terms.whole_whole) * (s.whole + slope * s.rest);
    if (depth == 2) {
        const double left = fmax(terms.rest_rest - slope * terms.whole_rest, 0.0);
        to[m * (C - 1)] = sqrt(terms.mean_weight * left) * s.rest;
    }
}

// out (n, R, C) = each row's sum of r [h, h z - k] over the event times at which it is at risk.
//
// [h, k] comes from the cells left[row] and right[row], where those are not -1, and from `failed`
// at the row's own failure. `right` and `failed` are optional.
KERNEL compensators(const int* left, const int* right, const double* cell_level,
                    const double* cells, const int* slot, const double* failed_level,
                    const double* failed, const double* level, const double* rest,
                    const double* z, Size n, int R, int C, double* out) {
    const Place at = find_place(R, C);
    if (at.item >= n) return;
    const Size own = at.item * R + at.replicate;
    const double value = at.column ? z[at.item * (C - 1) + at.column - 1] : 0.0;
    const auto met = [&](const double* levels, const double* steps, Size step) {
        if (step < 0) return 0.0;
        const Size record = step * R + at.replicate;
        const double h = steps[record * C];
        const double term = at.column ? h * value - steps[record * C + at.column] : h;
        return scale_of(level[own] + levels[record]) * term;
    };
    double sum = met(cell_level, cells, left[at.item]);
    if (right) sum += met(cell_level, cells, right[at.item]);
    if (failed && (slot[at.item] & 1)) sum += met(failed_level, failed, slot[at.item] >> 1);
    out[thread_number()] = rest[own] * sum;
}

// residual (n, R) = observed less expected (n, R) events, and loglik (n, R) = each row's part of
// the log-likelihood. An event time's own part goes to its first failure.
KERNEL row_terms(const int* slot, const int* first_failure, const double* table,
                 const double* step_level, const double* weight, const double* eta,
                 const double* expected, Size n, int R, double* residual, double* loglik) {
    const Place at = find_place(R, 1);
    if (at.item >= n) return;
    const Size i = thread_number(), g = slot[at.item] >> 1, record = g * R + at.replicate;
    double observed = 0.0, term = 0.0;
    if ((slot[at.item] & 1) && step_level[record] != EMPTY) {
        observed = weight ? weight[i] : 1.0;
        term = observed * (eta[i] + step_level[record]);
        if (at.item == first_failure[g]) term += ((const Terms*)table)[record].loglik;
    }
    residual[i] = observed - expected[i];
    loglik[i] = term;
}

// out (n, C - 1) = weight * event * (z - the failures' mean z) less compensators (n, C), for R = 1.
KERNEL score_residuals(const int* slot, const double* table, const double* survivors,
                       const double* failures, const double* tied, const double* weight,
                       const double* z, const double* compensators, Size n, int C, double* out) {
    const Place at = find_place(1, C - 1);
    if (at.item >= n) return;
    double observed = 0.0;
    if (slot[at.item] & 1) {
        const Size g = slot[at.item] >> 1;
        const Terms terms = ((const Terms*)table)[g];
        const double survive = terms.of_survivors * survivors[g * C];
        const Shares s = shares_of(terms, survivors, failures, g * C + 1 + at.column);
        const double sum = (terms.whole_whole + survive * terms.whole_rest) * s.whole +
                           (terms.whole_rest + survive * terms.rest_rest) * s.rest;
        observed = z[thread_number()] - (tied ? sum / tied[g] : sum);
        if (weight) observed *= weight[at.item];
    }
    out[thread_number()] = observed - compensators[at.item * C + 1 + at.column];
}
