"""Predicted risks, summed over time zeros.

The time zeros go through the intervals a few hundred abreast, so that each loop suits vector instructions.
"""

import numpy as np

from timezero.engine.kernels.arrays import Floats, Floats2, Floats3, Ints, OutFloats3
from timezero.engine.kernels.compiling import kernel, reordered
from timezero.engine.kernels.hazards import MILD_LOGIT
from timezero.engine.kernels.logit import LARGEST_LOGIT, dot, exp

_ABREAST = 256


@reordered
def _total(values: np.ndarray) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@reordered
def _add_products(v: np.ndarray, x: np.ndarray, totals: np.ndarray) -> None:
    """totals += x v, where x is columns × at least as many rows as v. Four sums share each v that is read."""
    end = len(x) - 1
    for first in range(0, len(x), 4):
        a, b, c, d = x[first], x[min(first + 1, end)], x[min(first + 2, end)], x[min(first + 3, end)]
        e = f = g = h = 0.0
        for i in range(len(v)):
            e += v[i] * a[i]
            f += v[i] * b[i]
            g += v[i] * c[i]
            h += v[i] * d[i]
        for place, total in enumerate((e, f, g, h)):
            if first + place <= end:
                totals[first + place] += total


@kernel
def add_gains(
    share: Floats,
    group: Ints,
    by_zero: Floats2,
    by_interval: Floats2,
    by_cell: Floats3,
    coefficients: Floats2,
    gains: OutFloats3,
    slopes: OutFloats3,
) -> None:
    """Add the risk that each time zero z gains in each interval, times its share s, to its group's `gains`.

        g_j(k) = s h_j(k) Π_{l<k} (1 − Σ_m h_m(l)),    h_j = exp x'β_j / (1 + Σ_m exp x'β_m)
        slopes_jm(k) += ∂g_j(k) / ∂β_m = g_j(k) (1[j = m] x(k) − Σ_{l≤k} h_m(l) x(l))

    x(k) joins `by_zero[z]`, `by_interval[k]` and `by_cell[:, k, z]`, and `coefficients` is causes × those
    columns. `gains` is causes × intervals × groups. `slopes` is causes² × intervals × columns, or is empty.
    """
    (causes, width), zero, interval = coefficients.shape, by_zero.shape[1], by_interval.shape[1]
    z, lanes, edges = np.empty((zero, _ABREAST)), np.empty((3, _ABREAST)), np.empty(_ABREAST + 1, np.int64)
    of_zero, odds, hazards = (
        np.empty((causes, _ABREAST)),
        np.empty((causes, _ABREAST)),
        np.empty((causes, _ABREAST)),
    )
    # For each cause, Σ h(l) and then Σ h(l) x(l) for each column that changes with the interval.
    sums = np.empty((causes, 1 + width - zero, _ABREAST))
    for start in range(0, len(share), _ABREAST):
        n, groups, is_mild = min(_ABREAST, len(share) - start), 0, len(by_cell) == 0
        free, spared, v = lanes[0, :n], lanes[1, :n], lanes[2, :n]
        for i in range(n):
            free[i], edges[groups] = share[start + i], i
            groups += i == 0 or group[start + i] != group[start + i - 1]
            for j in range(causes):
                of_zero[j, i] = dot(by_zero[start + i], coefficients[j])
                odds[j, i] = exp(min(of_zero[j, i], LARGEST_LOGIT))
                is_mild &= abs(of_zero[j, i]) < MILD_LOGIT
            for column in range(zero):
                z[column, i] = by_zero[start + i, column]
        edges[groups] = n
        sums.fill(0.0)
        for k in range(len(by_interval)):
            for i in range(n):
                spared[i] = 1.0
            for j in range(causes):
                h, own, shared = hazards[j], of_zero[j], dot(by_interval[k], coefficients[j, zero:])
                if is_mild and abs(shared) < MILD_LOGIT:
                    own, shared = odds[j], exp(shared)
                    for i in range(n):
                        h[i] = own[i] * shared
                        spared[i] += h[i]
                    continue
                for i in range(n):
                    h[i] = own[i] + shared
                for column in range(len(by_cell)):
                    x, coefficient = by_cell[column, k, start:], coefficients[j, zero + interval + column]
                    for i in range(n):
                        h[i] += coefficient * x[i]
                for i in range(n):
                    h[i] = exp(min(h[i], LARGEST_LOGIT))
                    spared[i] += h[i]
            for i in range(n):
                spared[i] = 1 / spared[i]
            for m in range(causes):
                h, so_far = hazards[m], sums[m, 0]
                for i in range(n):
                    h[i] *= spared[i]
                    so_far[i] += h[i]
                for column in range(width - zero if len(slopes) else 0):
                    so_far = sums[m, 1 + column]
                    if column < interval:
                        t = by_interval[k, column]
                        for i in range(n):
                            so_far[i] += h[i] * t
                    else:
                        x = by_cell[column - interval, k, start:]
                        for i in range(n):
                            so_far[i] += h[i] * x[i]
            for j in range(causes):
                g, gained = hazards[j, :n], 0.0
                for i in range(n):
                    g[i] *= free[i]
                for each in range(groups):
                    total = _total(g[edges[each] : edges[each + 1]])
                    gains[j, k, group[start + edges[each]]] += total
                    gained += total
                for m in range(causes if len(slopes) else 0):
                    slope, so_far = slopes[j * causes + m, k], sums[m, 0]
                    for i in range(n):
                        v[i] = g[i] * ((j == m) - so_far[i])
                    _add_products(v, z, slope)
                    for i in range(n):
                        v[i] = -g[i]
                    _add_products(v, sums[m, 1:], slope[zero:])
                    for column in range(width - zero if j == m else 0):
                        if column < interval:
                            slope[zero + column] += gained * by_interval[k, column]
                        else:
                            slope[zero + column] += dot(g, by_cell[column - interval, k, start:])
            for i in range(n):
                free[i] *= spared[i]
