"""One event time of the discrete likelihood, as a Fourier coefficient.

Let each row fail on its own with odds s = exp(η + shift) and chance π = s / (1 + s), with a shift
such that about d fail. Then e_d(s) = Π (1 + s) · P(exactly d fail), and with E = exp(iθ) - 1,

    P = the mean over θ of Π (1 + π E) exp(-i d θ).

Under the weights W that these terms give the nodes θ, with q = π exp(iθ) / (1 + π E) and M = Σ q z,
the subsets' mean of Σ z is Σ W M and their variance is Σ W (Σ q (1 - q) z zᵀ + (M - mean)(...)ᵀ).

"Light" rows, with s <= 1/4, enter through series in their classes' power sums. The others are taken
one by one, and there are at most 12 d of them, so all event times together cost linear time.
"""

import cmath
import math

from fastsurv_kernels.cox.data import count_of
from fastsurv_kernels.cox.discrete.classes import (
    HEAD,
    MOST_TERMS,
    Classes,
    Rows,
    add_weights,
    combine_sums,
    is_negligible,
)
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.jit import helper, inlined, keep_rolled, keep_small, shared
from fastsurv_kernels.runtime.outer_sums import add_outer
from fastsurv_kernels.runtime.simd import (
    LANES,
    add_to,
    clear,
    fma,
    get,
    load,
    put,
    splat,
    store,
    total,
)
from fastsurv_kernels.runtime.vector_math import add_scaled, dot, padded

_LIGHT = math.log(0.25)
_MOST_MULTIPLIED = 8
_NODES = 48
"""Room for the nodes in [0, π). A complex line is its real parts, then from here the imaginary."""
_LINE = 2 * _NODES

# Lines in the work space, after `_head`: W, the log of W's other factors, a row's q - π, and
# exp(i k θ) - 1 for k = 1, 2, ... Then come M - M(0) by column, and the light rows' power sums.
_WEIGHT, _LOG, _ROW, _SERIES, _WAVES = (k * _LINE for k in range(5))
_MOMENTS = _WAVES + MOST_TERMS * _LINE


@shared
def _head(p: int) -> int:
    """The work space starts with the result (w,) and two more vectors."""
    return 3 * padded(p)


def fourier_space(p: int) -> int:
    return _head(p) + _MOMENTS + p * _LINE + MOST_TERMS * (HEAD + padded(p))


@helper
def add_fourier_terms(
    rows: Rows,
    classes: Classes,
    first: int,
    end: int,
    d: float,
    at_risk: float,
    result: Floats,
    sums: Floats,
) -> float:
    """Add the variance of Σ z to `sums` and the rows' weights, where rows `first` to `end` fail.

    Returns the log-likelihood, Σ log s of the failures less log e_d(s). result[:p] gets the score.
    """
    keep_small()
    p, size, work = rows.p, HEAD + padded(rows.p), result[_head(rows.p) :]
    powers = _MOMENTS + p * _LINE
    shift, variance = _find_shift(rows, classes, d, at_risk, work)
    lightest, heavy = _light_range(classes, shift, at_risk)
    terms = _terms_needed(classes, heavy - 1, shift) if lightest < heavy else 1
    clear(work, powers, terms * size)
    for k in range(lightest, heavy):
        combine_sums(rows, classes, k, shift, _terms_needed(classes, k, shift), work, powers, size)

    points, count = _place_nodes(variance, at_risk, terms, work)
    clear(result, 0, _head(p))
    for line in range(_MOMENTS, powers, _NODES):
        clear(work, line, count)
    log_denominator = _add_light_rows(p, terms, count, result, work)
    for row in range(first, end):
        if classes.level[get(rows.class_of, row)] + shift <= _LIGHT:
            log_denominator -= count_of(rows.frequency, row) * (get(rows.eta, row) + shift)
            add_scaled(result, 0, count_of(rows.frequency, row), rows.z, row * p, p)
    unfailed = d
    for k in range(heavy, classes.n_active[0]):
        c = classes.active[k]
        for place in range(classes.first[c], classes.first[c] + classes.size[c]):
            row = get(rows.members, place)
            log_term, certain = _add_heavy_row(rows, row, row >= first, shift, count, result, work)
            log_denominator += log_term
            unfailed -= certain
    log_denominator += _normalise(unfailed, points, count, work)

    _add_variance(p, count, result, work, sums)
    _fill_series(terms, count, work)
    for k in range(lightest, heavy):
        add_weights(classes, k, shift, _terms_needed(classes, k, shift), work, _SERIES)
    for k in range(heavy, classes.n_active[0]):
        c = classes.active[k]
        for place in range(classes.first[c], classes.first[c] + classes.size[c]):
            row = get(rows.members, place)
            weight = _heavy_weight(get(rows.eta, row) + shift, count, work)
            add_to(rows.weight, row, count_of(rows.frequency, row) * weight)
    return -log_denominator


@inlined
def _fill_series(terms: int, count: int, work: Floats) -> None:
    """The coefficients in s of a light row's Σ W q (1 - q) = Σ (-1)ᵏ⁻¹ k sᵏ Σ W exp(i k θ)."""
    keep_rolled()
    for term in range(terms):
        wave = 1.0 + _weighted_mean(work, _WAVES + term * _LINE, count)
        put(work, _SERIES + term, (term + 1) * (1 - 2 * (term & 1)) * wave)


@helper
def _light_range(classes: Classes, shift: float, at_risk: float) -> tuple[int, int]:
    """Among the active classes, the first that matters and the first that is heavy."""
    keep_small()
    heavy = int(classes.n_active[0])
    while heavy > 0 and classes.level[classes.active[heavy - 1]] + shift > _LIGHT:
        heavy -= 1
    lightest = heavy
    while lightest > 0 and not is_negligible(classes, lightest - 1, shift, at_risk):
        lightest -= 1
    return lightest, heavy


@inlined
def _terms_needed(classes: Classes, k: int, shift: float) -> int:
    return min(2 + int(-37.0 / (classes.level[classes.active[k]] + shift)), MOST_TERMS)


@inlined
def _chances(log_odds: float) -> tuple[float, float, float]:
    """π, 1 - π, and the smaller odds."""
    odds = math.exp(-min(abs(log_odds), 200.0))
    likely = 1.0 / (1.0 + odds)
    return (likely, odds * likely, odds) if log_odds > 0 else (odds * likely, likely, odds)


@helper
def _find_shift(
    rows: Rows, classes: Classes, d: float, at_risk: float, work: Floats
) -> tuple[float, float]:
    """A shift with Σ π close to d, and Σ π (1 - π) there.

    Σ π is concave in exp(shift), so Newton's method climbs from below, and no trial has more heavy
    rows than the answer.
    """
    keep_small()
    k = int(classes.n_active[0]) - 1
    shift, bound = -classes.level[classes.active[k]], 0.0
    while k >= 0 and not is_negligible(classes, k, shift, at_risk):
        c = classes.active[k]
        bound += classes.mass[c] * math.exp(classes.level[c] + shift)
        k -= 1
    shift += math.log(d / bound)

    variance = 0.0
    for _ in range(10_000):
        lightest, heavy = _light_range(classes, shift, at_risk)
        clear(work, 0, MOST_TERMS * HEAD)
        for k in range(lightest, heavy):
            combine_sums(rows, classes, k, shift, _terms_needed(classes, k, shift), work, 0, HEAD)
        short, variance, heavy_mass = d, 0.0, 0.0
        for term in range(MOST_TERMS):
            signed = (1 - 2 * (term & 1)) * get(work, term * HEAD)
            short, variance = short - signed, variance + (term + 1) * signed
        for k in range(heavy, classes.n_active[0]):
            c = classes.active[k]
            heavy_mass += classes.mass[c]
            for place in range(classes.first[c], classes.first[c] + classes.size[c]):
                row = get(rows.members, place)
                fails, survives, _ = _chances(get(rows.eta, row) + shift)
                short -= count_of(rows.frequency, row) * fails
                variance += count_of(rows.frequency, row) * fails * survives
        if not short > 0.1 * math.sqrt(variance) + 0.05 + 1e-15 * d:
            break
        shift += math.log1p(short / max(variance, 1e-17))
        if heavy_mass < d:
            # Cross a gap in one step: the light rows can give one failure at most at this shift.
            shift = max(shift, -classes.level[classes.active[heavy - 1]] - math.log(at_risk))
    return shift, variance


@helper
def _place_nodes(variance: float, at_risk: float, terms: int, work: Floats) -> tuple[float, int]:
    """Start the lines. Returns the points round the circle and the nodes kept, a multiple of four.

    The rule confuses d failures with d ± points, which must be too far out to matter. An odd
    number avoids θ = π, where 1 + π E can vanish. The nodes dropped have |W| < exp(-40).
    """
    keep_small()
    points = float(int(min(at_risk + 1.0, 9.0 * math.sqrt(variance) + 24.0)) | 1)
    widest = 2.0 * math.asin(math.sqrt(20.0 / max(variance, 20.0)))
    kept = min(int(widest * points / (2.0 * math.pi)), int(points) // 2) + 1
    count = padded(kept)
    for k in range(count):
        theta = 2.0 * math.pi * k / points * (k < kept)
        first = wave = complex(-2.0 * math.sin(theta / 2.0) ** 2, math.sin(theta))
        for term in range(terms):
            _set(work, _WAVES + term * _LINE + k, wave)
            wave += first + wave * first
        # A node also stands for its mirror image at -θ.
        _set(work, _WEIGHT + k, complex((k < kept) * (2.0 - (k == 0)), 0.0))
        _set(work, _LOG + k, 0j)
    return points, count


@helper
def _add_light_rows(p: int, terms: int, count: int, result: Floats, work: Floats) -> float:
    """log(1 + s exp(iθ)) = Σ (-1)ᵏ⁻¹ sᵏ exp(i k θ) / k, and q is that without the 1/k.

    Returns Σ log(1 + s).
    """
    keep_small()
    log_product = 0.0
    for term in range(terms - 1, -1, -1):
        at, wave = _MOMENTS + p * _LINE + term * (HEAD + padded(p)), _WAVES + term * _LINE
        sign = 1.0 - 2.0 * (term & 1)
        log_term = sign * get(work, at) / (term + 1)
        log_product += log_term
        _add_line(work, _LOG, log_term, wave, count)
        add_scaled(result, 0, -sign, work, at + HEAD, p)
        for j in range(p):
            _add_line(work, _MOMENTS + j * _LINE, sign * get(work, at + HEAD + j), wave, count)
    return log_product


@helper
def _add_heavy_row(
    rows: Rows, row: int, failed: bool, shift: float, count: int, result: Floats, work: Floats
) -> tuple[float, float]:
    """Returns -f log(π if it failed, else 1 - π), and the failures by which it lowers d."""
    keep_small()
    p, f, log_odds = rows.p, count_of(rows.frequency, row), get(rows.eta, row) + shift
    fails, survives, odds = _chances(log_odds)
    for k in range(0, count, LANES):
        real, imaginary = load(work, _WAVES + k), load(work, _WAVES + _NODES + k)
        a, b = fma(splat(fails), real, splat(1.0)), splat(fails) * imaginary
        # q - π = π (1 - π) E / (1 + π E)
        scale = splat(f * fails * survives) / fma(a, a, b * b)
        store(work, _ROW + k, fma(real, a, imaginary * b) * scale)
        store(work, _ROW + _NODES + k, (imaginary * a - real * b) * scale)
        for _ in range(int(f) if f <= _MOST_MULTIPLIED else 0):
            x, y = load(work, _WEIGHT + k), load(work, _WEIGHT + _NODES + k)
            store(work, _WEIGHT + k, x * a - y * b)
            store(work, _WEIGHT + _NODES + k, fma(x, b, y * a))
    certain = 0.0
    if f > _MOST_MULTIPLIED:
        # For π > 1/2, 1 + π E = exp(iθ) (1 + (1 - π) Ē) keeps the angle that f multiplies small.
        certain, rare = f * (log_odds > 0), min(fails, survives)
        for k in range(count):
            wave = _at(work, _WAVES + k)
            size = 0.5 * math.log1p(2.0 * fails * survives * wave.real)
            angle = math.atan2(rare * wave.imag, 1.0 + rare * wave.real)
            log = f * complex(size, -angle if certain else angle)
            _set(work, _LOG + k, _at(work, _LOG + k) + log)
    add_scaled(result, 0, f * (survives if failed else -fails), rows.z, row * p, p)
    for j in range(p):
        _add_line(work, _MOMENTS + j * _LINE, get(rows.z, row * p + j), _ROW, count)
    return f * (max(-log_odds if failed else log_odds, 0.0) + math.log1p(odds)), certain


@helper
def _normalise(d: float, points: float, count: int, work: Floats) -> float:
    """Finish the weights W so that their real parts add up to one. Returns log P."""
    keep_small()
    turn, mass = d % points, 0.0
    for k in range(count):
        log = _at(work, _LOG + k) - 1j * (2.0 * math.pi * (turn * k % points) / points)
        weight = _at(work, _WEIGHT + k) * cmath.exp(log)
        _set(work, _WEIGHT + k, weight)
        mass += weight.real
    for k in range(count):
        _set(work, _WEIGHT + k, _at(work, _WEIGHT + k) * (1.0 / mass))
    return math.log(mass / points)


@helper
def _add_variance(p: int, count: int, result: Floats, work: Floats, sums: Floats) -> None:
    """With a + i b = √W (M - mean), the real part of W (M - mean)(...)ᵀ is a aᵀ - b bᵀ."""
    keep_small()
    a, b = padded(p), 2 * padded(p)
    for j in range(p):
        line = _MOMENTS + j * _LINE
        mean = _weighted_mean(work, line, count)
        put(result, j, get(result, j) - mean)
        for k in range(0, count, LANES):
            store(work, line + k, load(work, line + k) - splat(mean))
    for k in range(count):
        weight = _at(work, _WEIGHT + k)
        if abs(weight.real) + abs(weight.imag) > 1e-20:
            root = cmath.sqrt(weight)
            for j in range(p):
                value = root * _at(work, _MOMENTS + j * _LINE + k)
                put(result, a + j, value.real)
                put(result, b + j, value.imag)
            add_outer(sums, p, 1.0, result, a)
            add_outer(sums, p, -1.0, result, b)


@helper
def _heavy_weight(log_odds: float, count: int, work: Floats) -> float:
    """Σ W q (1 - q), where q (1 - q) = π (1 - π) exp(iθ) / (1 + π E)²."""
    keep_small()
    fails, survives, _ = _chances(log_odds)
    mean = splat(0.0)
    for k in range(0, count, LANES):
        real, imaginary = load(work, _WAVES + k), load(work, _WAVES + _NODES + k)
        a, b = fma(splat(fails), real, splat(1.0)), splat(fails) * imaginary
        norm, x, y = fma(a, a, b * b), load(work, _WEIGHT + k), load(work, _WEIGHT + _NODES + k)
        cosine = real + splat(1.0)
        x, y = x * cosine - y * imaginary, fma(x, imaginary, y * cosine)
        mean = mean + fma(x, a * a - b * b, y * (a + a) * b) / (norm * norm)
    weight: float = fails * survives * total(mean)
    return weight


@inlined
def _at(work: Floats, at: int) -> complex:
    return complex(get(work, at), get(work, at + _NODES))


@inlined
def _set(work: Floats, at: int, value: complex) -> None:
    put(work, at, value.real)
    put(work, at + _NODES, value.imag)


@inlined
def _add_line(work: Floats, to: int, factor: float, source: int, count: int) -> None:
    for k in range(0, count, LANES):
        for part in range(k, _LINE, _NODES):
            x = load(work, source + part)
            store(work, to + part, fma(splat(factor), x, load(work, to + part)))


@inlined
def _weighted_mean(work: Floats, line: int, count: int) -> float:
    """The real part of Σ W · line."""
    real = dot(work, _WEIGHT, work, line, count)
    return real - dot(work, _WEIGHT + _NODES, work, line + _NODES, count)
