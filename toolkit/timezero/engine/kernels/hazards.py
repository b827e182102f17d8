"""The pooled model of the hazards, on a block of clones whose design matrix is never built.

Clone c has the cells from `starts[c]` up to `starts[c + 1]`, one for each interval k from 0. Its row of the
design in interval k joins `by_zero[c]`, `by_interval[k]` and the cell's own columns.
"""

import numpy as np

from timezero.engine.kernels.arrays import Floats, Floats2, Ints, OutFloats, OutFloats2
from timezero.engine.kernels.compiling import kernel
from timezero.engine.kernels.logit import LARGEST_LOGIT, dot, exp, log

_CHUNK = 1024


@kernel
def add_logits(starts: Ints, of_clone: Floats, of_interval: Floats, logits: OutFloats) -> None:
    """logits(c, k) += of_clone(c) + of_interval(k), for each cell."""
    for c in range(len(of_clone)):
        own, part = logits[starts[c] : starts[c + 1]], of_clone[c]
        for k in range(len(own)):
            own[k] += part + of_interval[k]


@kernel
def expect(weights: Floats, logits: OutFloats2, curvatures: OutFloats2) -> float:
    """Turn the `logits` η (causes × cells) into the expected events w p_j, and return Σ w log(1 + Σ_j exp η_j).

        p_j = exp η_j / (1 + Σ_m exp η_m),    curvatures_jm = w p_j (1[j = m] − p_m)

    `curvatures` has a row for each j ≤ m, or none if they are not wanted, and then 0 is returned.
    """
    causes, cells = logits.shape
    total, scratch = 0.0, np.empty((2, _CHUNK))
    for start in range(0, cells, _CHUNK):
        w, pair = weights[start : start + _CHUNK], 0
        excess, spared = scratch[0, : len(w)], scratch[1, : len(w)]
        for i in range(len(w)):
            excess[i], spared[i] = 0.0, 1.0
        for j in range(causes):
            p = logits[j, start:]
            for i in range(len(w)):  # Keep the likelihood right where the odds would overflow.
                excess[i] = max(excess[i], p[i] - LARGEST_LOGIT)
        for j in range(causes):
            p = logits[j, start:]
            for i in range(len(w)):
                p[i] = exp(p[i] - excess[i])
                spared[i] += p[i]
        if len(curvatures):
            for i in range(len(w)):
                excess[i] += log(spared[i])
            total += dot(excess, w)
        for i in range(len(w)):
            spared[i] = 1 / spared[i]
        for j in range(causes):
            p = logits[j, start:]
            for m in range(j, causes if len(curvatures) else 0):
                other, v = logits[m, start:], curvatures[pair, start:]
                for i in range(len(w)):  # With one cause `spared` is 1 − p, with all its digits.
                    rest = spared[i] if causes == 1 else (j == m) - other[i] * spared[i]
                    v[i] = w[i] * p[i] * spared[i] * rest
                pair += 1
            for i in range(len(w)):
                p[i] *= w[i] * spared[i]
    return total


@kernel
def margins(starts: Ints, values: Floats, of_clone: OutFloats, of_interval: OutFloats) -> None:
    """of_clone(c) = Σ_k v(c, k), and of_interval(k) += Σ_c v(c, k), from the cells' `values` v."""
    for c in range(len(of_clone)):
        own, total = values[starts[c] : starts[c + 1]], 0.0
        for k in range(len(own)):
            total += own[k]
            of_interval[k] += own[k]
        of_clone[c] = total


@kernel
def clone_totals(
    starts: Ints,
    values: Floats,
    by_zero: Floats2,
    by_interval: Floats2,
    totals: OutFloats2,
    of_interval: OutFloats,
) -> None:
    """totals(c) = Σ_k v(c, k) (by_zero[c], by_interval[k]), and of_interval(k) += Σ_c v(c, k).

    `totals` is clones × at least as many columns. `by_interval` is padded with zeros to a multiple of four
    columns, so that four sums share each value that is read.
    """
    width, room = by_zero.shape[1], totals.shape[1]
    for c in range(len(totals)):
        own, total = values[starts[c] : starts[c + 1]], 0.0
        for k in range(len(own)):
            total += own[k]
            of_interval[k] += own[k]
        for column in range(width):
            totals[c, column] = total * by_zero[c, column]
        for four in range(by_interval.shape[1] // 4):
            e = f = g = h = 0.0
            for k in range(len(own)):
                e += own[k] * by_interval[k, 4 * four]
                f += own[k] * by_interval[k, 4 * four + 1]
                g += own[k] * by_interval[k, 4 * four + 2]
                h += own[k] * by_interval[k, 4 * four + 3]
            for place, each in enumerate((e, f, g, h)):
                if width + 4 * four + place < room:
                    totals[c, width + 4 * four + place] = each


@kernel
def add_rows(places: Ints, rows: Floats2, totals: OutFloats2) -> None:
    """totals(places(c)) += rows(c), for each row c."""
    for c in range(len(places)):
        place = places[c]
        for column in range(rows.shape[1]):
            totals[place, column] += rows[c, column]


@kernel
def scatter(
    starts: Ints,
    values: Floats,
    by_zero: Floats2,
    by_interval: Floats2,
    by_cell: Floats2,
    origin: Ints,
    low: Ints,
    high: Ints,
    totals: OutFloats2,
) -> None:
    """totals(origin(c) + min(max(k + 1, low(c)), high(c))) += v(c, k) x(c, k), for each cell.

    x is the cell's row of the design, and `by_cell` is columns × cells. `totals` is places × columns.
    """
    zero, interval = by_zero.shape[1], by_interval.shape[1]
    for c in range(len(origin)):
        own, z = values[starts[c] : starts[c + 1]], by_zero[c]
        for k in range(len(own)):
            v, row = own[k], totals[origin[c] + min(max(k + 1, low[c]), high[c])]
            for column in range(zero):
                row[column] += v * z[column]
            later, t = row[zero:], by_interval[k]
            for column in range(interval):
                later[column] += v * t[column]
            for column in range(len(by_cell)):
                later[interval + column] += v * by_cell[column, starts[c] + k]
