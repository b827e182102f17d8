"""The multinomial logit on a design matrix that is held whole, as columns × rows.

The rows are taken a few hundred at a time, so that each loop is over numbers in the processor's cache, and
is simple enough for vector instructions. That is why exp and log are written out as series.
"""

import numpy as np

from timezero.engine.kernels.arrays import Floats, Floats2, Floats3, Ints, OutFloats, OutFloats2, OutFloats3
from timezero.engine.kernels.compiling import helper, kernel, reordered

LARGEST_LOGIT = 300.0
_CHUNK = 512
_ROUNDER = 1.5 * 2.0**52
"""Adding it to a number leaves the nearest whole number in the last bits."""
_LOG_2, _LOG_2_REST = 0.6931471803691238, 1.9082149292705877e-10
"""log 2 in two parts, of which the first times a whole number is exact."""
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


@helper
def exp(x: float) -> float:
    """exp(x) = 2ⁿ exp(r), with |r| ≤ log(2) / 2. An x below −700 counts as −700."""
    x = max(x, -700.0)
    rounded = x * 1.4426950408889634 + _ROUNDER
    n = rounded - _ROUNDER
    power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return _exp_series(x - n * _LOG_2 - n * _LOG_2_REST) * power


@reordered
def _exp_series(r: float) -> float:
    s = r * r
    even = 1 / 2 + s * (1 / 24 + s * (1 / 720 + s * (1 / 40320 + s * (1 / 3628800 + s * (1 / 479001600)))))
    odd = 1 / 6 + s * (1 / 120 + s * (1 / 5040 + s * (1 / 362880 + s * (1 / 39916800))))
    return 1 + (r + s * (even + r * odd))


@reordered
def log(x: float) -> float:
    """log(2ⁿ m) = n log 2 + 2 artanh((m − 1) / (m + 1)), with √½ ≤ m < √2, for a finite x of 1 or more."""
    bits = np.float64(x).view(np.int64)
    n = (bits - _ROOT_HALF_BITS) >> 52
    m = np.int64(bits - (n << 52)).view(np.float64)
    r = (m - 1) / (m + 1)
    s, t = r * r, (r * r) ** 2
    even = 1 + t * (1 / 5 + t * (1 / 9 + t * (1 / 13 + t * (1 / 17))))
    odd = 1 / 3 + t * (1 / 7 + t * (1 / 11 + t * (1 / 15 + t * (1 / 19))))
    return np.int32(n) * (_LOG_2 + _LOG_2_REST) + 2 * r * (even + s * odd)


@reordered
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@reordered
def _add_logits(x: np.ndarray, start: int, coefficients: np.ndarray, logits: np.ndarray) -> None:
    """logits += x'β, on as many rows from `start` on as there are logits."""
    for column in range(0, len(x) - 2, 3):
        p, q, r = x[column, start:], x[column + 1, start:], x[column + 2, start:]
        a, b, c = coefficients[column], coefficients[column + 1], coefficients[column + 2]
        for i in range(len(logits)):
            logits[i] += a * p[i] + b * q[i] + c * r[i]
    for column in range(len(x) - len(x) % 3, len(x)):
        p, a = x[column, start:], coefficients[column]
        for i in range(len(logits)):
            logits[i] += a * p[i]


@reordered
def _add_gram(x: np.ndarray, start: int, v: np.ndarray, gram: np.ndarray) -> None:
    """Add X' diag(v) X to the upper triangle of `gram`, which has three spare rows and columns.

    Eight sums share each number that is read.
    """
    end = len(x) - 1
    for a in range(0, len(x), 2):
        p, q = x[a, start:], x[min(a + 1, end), start:]
        for b in range(a, len(x), 4):
            e, f = x[b, start:], x[min(b + 1, end), start:]
            g, h = x[min(b + 2, end), start:], x[min(b + 3, end), start:]
            pe = pf = pg = ph = qe = qf = qg = qh = 0.0
            for i in range(len(v)):
                s, t = p[i] * v[i], q[i] * v[i]
                pe += s * e[i]
                pf += s * f[i]
                pg += s * g[i]
                ph += s * h[i]
                qe += t * e[i]
                qf += t * f[i]
                qg += t * g[i]
                qh += t * h[i]
            for place, total in enumerate((pe, pf, pg, ph, qe, qf, qg, qh)):
                gram[a + place // 4, b + place % 4] += total


@kernel
def add_expected(
    first: int,
    last: int,
    x: Floats2,
    coefficients: Floats3,
    weights: Floats,
    offset: Floats3,
    logs: OutFloats,
    totals: OutFloats3,
    grams: OutFloats3,
) -> None:
    """Add the parts of the log likelihood and its derivatives that hold no response, for a batch of fits.

        logs = Σ w log(1 + Σ_j exp η_j),    totals_j = Σ w p_j x,    grams_jm = Σ w p_j (1[j = m] − p_m) x x'

    η_j = x'β_j + offset_j, and the sums are over the rows from `first` up to `last`. `coefficients` and
    `totals` are fits × causes × columns. `grams` has a matrix as in `_add_gram` for each fit and each j ≤ m.
    Empty `weights` are 1, and an empty `offset` is 0.
    """
    fits, causes, width = coefficients.shape
    odds, scratch = np.empty((causes, _CHUNK)), np.empty((4, _CHUNK))
    for start in range(first, last, _CHUNK):
        size, pair = min(_CHUNK, last - start), 0
        w, excess, inverse, v = scratch[0, :size], scratch[1, :size], scratch[2, :size], scratch[3, :size]
        for i in range(size):
            w[i] = weights[start + i] if len(weights) else 1.0
        for fit in range(fits):
            for i in range(size):
                excess[i], inverse[i] = 0.0, 1.0
            for j in range(causes):
                p = odds[j, :size]
                for i in range(size):
                    p[i] = offset[fit, j, start + i] if len(offset) else 0.0
                _add_logits(x, start, coefficients[fit, j], p)
                for i in range(size):  # Keep the likelihood right where the odds would overflow.
                    excess[i] = max(excess[i], p[i] - LARGEST_LOGIT)
            for j in range(causes):
                p = odds[j, :size]
                for i in range(size):
                    p[i] = exp(p[i] - excess[i])
                    inverse[i] += p[i]
            for i in range(size):
                v[i] = log(inverse[i]) + excess[i]
                inverse[i] = 1 / inverse[i]
            logs[fit] += dot(v, w)
            for j in range(causes):
                p = odds[j, :size]
                for i in range(size):
                    p[i] *= inverse[i]
                    v[i] = w[i] * p[i]
                for column in range(width):
                    totals[fit, j, column] += dot(v, x[column, start:])
            for j in range(causes):
                for m in range(j, causes):
                    p, other = odds[j, :size], odds[m, :size]
                    for i in range(size):  # With one cause `inverse` is 1 − p, with all its digits.
                        v[i] = w[i] * p[i] * (inverse[i] if causes == 1 else (j == m) - other[i])
                    _add_gram(x, start, v, grams[pair])
                    pair += 1


@kernel
def fill_fitted(logits: Floats2, y: Floats2, probability: OutFloats2, observed: OutFloats) -> None:
    """Write the fitted probabilities (causes × rows), and that of what each row shows.

        p_j = exp(η_j) / (1 + Σ_m exp(η_m))

    A row with no y of 1 shows the reference. What was observed is never quite certain, which tells a fitted
    row from one without a fit.
    """
    size = len(observed)
    total = np.ones(size)
    for i in range(size):
        observed[i] = 1.0
    for j in range(len(logits)):
        eta, shown, p = logits[j], y[j], probability[j]
        for i in range(size):
            odds = exp(min(max(eta[i], -LARGEST_LOGIT), LARGEST_LOGIT))
            p[i], observed[i] = odds, odds if shown[i] == 1 else observed[i]
            total[i] += odds
    for j in range(len(logits)):
        p = probability[j]
        for i in range(size):
            p[i] /= total[i]
    for i in range(size):
        observed[i] = min(observed[i] / total[i], 1 - 2.0**-52)


@kernel
def fill_scores(bounds: Ints, residuals: Floats2, x: Floats2, start: int, scores: OutFloats2) -> None:
    """Write U_g = Σ (y − p) ⊗ x over each group of rows, as flattened coefficients × groups.

    Group g has the `residuals` (causes × rows) from `bounds[g]` up to `bounds[g + 1]`. The first of all
    those rows is at `start` in `x`.
    """
    for j in range(len(residuals)):
        for column in range(len(x)):
            d, values = residuals[j], x[column, start:]
            for group in range(len(bounds) - 1):
                total = 0.0
                for i in range(np.uint64(bounds[group]), np.uint64(bounds[group + 1])):
                    total += d[i] * values[i]
                scores[j * len(x) + column, group] = total
