"""The pooled model of the hazards, on a block of clones whose design matrix is never built.

Clone c has the cells from `starts[c]` up to `starts[c + 1]`, one for each interval k from 0. Its row of the
design in interval k joins `by_zero[c]`, `by_interval[k]` and the cell's own columns.
"""

import numpy as np

from timezero.engine.kernels.arrays import Floats, Floats2, Floats3, Ints, OutFloats, OutFloats2
from timezero.engine.kernels.compiling import kernel
from timezero.engine.kernels.logit import LARGEST_LOGIT, dot, exp, log

MILD_LOGIT = LARGEST_LOGIT / 2
"""If both parts of the logits are within this of 0, the odds are a product, and no cell needs an exp."""
_CHUNK = 512


@kernel
def spread(starts: Ints, of_clone: Floats, of_interval: Floats, as_odds: bool, cells: OutFloats) -> None:
    """cells(c, k) = of_clone(c) × of_interval(k) if they are odds, and else their sum."""
    for c in range(len(of_clone)):
        start, part = np.uint64(starts[c]), of_clone[c]
        for k in range(np.uint64(starts[c + 1]) - start):
            cells[start + k] = part * of_interval[k] if as_odds else part + of_interval[k]


@kernel
def expect(weights: Floats, cells: OutFloats2, as_odds: bool, curvatures: OutFloats2) -> float:
    """Turn the logits η (causes × cells), or else the odds exp η, into the expected events w p_j.

        p_j = exp η_j / (1 + Σ_m exp η_m),    curvatures_jm = w p_j (1[j = m] − p_m)

    It returns Σ w log(1 + Σ_j exp η_j). `curvatures` has a row for each j ≤ m. If it has none, 0 is returned.
    """
    causes, total, scratch = len(cells), 0.0, np.empty((2, _CHUNK))
    for start in range(0, len(weights), _CHUNK):
        w, pair = weights[start : start + _CHUNK], 0
        excess, spared = scratch[0, : len(w)], scratch[1, : len(w)]
        for i in range(len(w)):
            excess[i], spared[i] = 0.0, 1.0
        for j in range(0 if as_odds else causes):
            p = cells[j, start:]
            for i in range(len(w)):  # Keep the likelihood right where the odds would overflow.
                excess[i] = max(excess[i], p[i] - LARGEST_LOGIT)
        for j in range(causes):
            p = cells[j, start:]
            for i in range(0 if as_odds else len(w)):
                p[i] = exp(p[i] - excess[i])
            for i in range(len(w)):
                spared[i] += p[i]
        if len(curvatures):
            for i in range(len(w)):
                excess[i] += log(spared[i])
            total += dot(excess, w)
        for i in range(len(w)):
            spared[i] = 1 / spared[i]
        for j in range(causes):
            p = cells[j, start:]
            for m in range(j, causes if len(curvatures) else 0):
                other, v = cells[m, start:], curvatures[pair, start:]
                for i in range(len(w)):  # With one cause `spared` is 1 − p, with all its digits.
                    rest = spared[i] if causes == 1 else (j == m) - other[i] * spared[i]
                    v[i] = p[i] * spared[i] * w[i] * rest
                pair += 1
            for i in range(len(w)):
                p[i] = p[i] * spared[i] * w[i]
    return total


@kernel
def margins(starts: Ints, values: Floats, of_clone: OutFloats, of_interval: OutFloats) -> None:
    """of_clone(c) = Σ_k v(c, k), and of_interval(k) += Σ_c v(c, k), from the cells' `values` v."""
    for c in range(len(of_clone)):
        start, total = np.uint64(starts[c]), 0.0
        for k in range(np.uint64(starts[c + 1]) - start):
            total += values[start + k]
            of_interval[k] += values[start + k]
        of_clone[c] = total


@kernel
def clone_totals(
    starts: Ints,
    values: Floats,
    by_zero: Floats2,
    by_interval: Floats3,
    totals: OutFloats2,
    of_interval: OutFloats,
) -> None:
    """totals(c) = Σ_k v(c, k) (by_zero[c], by_interval[k]), and of_interval(k) += Σ_c v(c, k).

    `totals` is clones × at least as many columns. `by_interval` comes in one or more sets of intervals × four
    columns, padded with zeros, so that four sums share each value that is read.
    """
    width, room = by_zero.shape[1], totals.shape[1]
    for c in range(len(totals)):
        start, total = np.uint64(starts[c]), 0.0
        for four in range(len(by_interval)):
            e = f = g = h = 0.0
            for k in range(np.uint64(starts[c + 1]) - start):
                v = values[start + k]
                e += v * by_interval[four, k, 0]
                f += v * by_interval[four, k, 1]
                g += v * by_interval[four, k, 2]
                h += v * by_interval[four, k, 3]
                if four == 0:
                    total += v
                    of_interval[k] += v
            for place, each in enumerate((e, f, g, h)):
                if width + 4 * four + place < room:
                    totals[c, np.uint64(width + 4 * four + place)] = each
        for column in range(width):
            totals[c, column] = total * by_zero[c, column]


@kernel
def add_rows(places: Ints, rows: Floats2, totals: OutFloats2) -> None:
    """totals(places(c)) += rows(c), for each row c."""
    for c in range(len(places)):
        place = np.uint64(places[c])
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

    x is the cell's row of the design. `by_zero` and `by_interval` each have zeros in the other's columns, so
    that one loop serves both. `by_cell` is columns × cells, and `totals` is places × columns.
    """
    for c in range(len(origin)):
        start, first, least, most = np.uint64(starts[c]), origin[c], low[c], high[c]
        for k in range(np.uint64(starts[c + 1]) - start):
            v, place = values[start + k], np.uint64(first + min(max(np.int64(k) + 1, least), most))
            for column in range(by_zero.shape[1]):
                totals[place, column] += v * (by_zero[c, column] + by_interval[k, column])
    for column in range(len(by_cell)):
        for c in range(len(origin)):
            for cell in range(starts[c], starts[c + 1]):
                moved = min(max(cell - starts[c] + 1, low[c]), high[c])
                totals[origin[c] + moved, by_zero.shape[1] + column] += values[cell] * by_cell[column, cell]
