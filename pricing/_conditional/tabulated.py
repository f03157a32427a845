"""The one-factor call for many sets of amounts with the same loadings, as in a quadrature.

The call is the integral of the positive part of ``q(z) = sum_k x_k phi(z - b_k) - K phi(z)``. Taylor
coefficients of each ``phi(z - b_k)`` are tabulated once, on cells of the ``z`` axis. After that one
polynomial gives both a root and the integral up to it, and no exponential is ever taken.

The error is about 1e-12 of the sum's standard deviation. Any signs are allowed, but of two turning
points within one cell neither is seen; `pricing._conditional.one_factor` has no such gap.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from pricing._numerics.compiled import kernel
from pricing._numerics.normal import norm_cdf, norm_pdf
from pricing._numerics.vector_buffers import Records, step
from pricing._types import Array

WIDTH = 0.25
REACH = 8.25  # the normal tail beyond it is under 1e-16
MAX_LOADING = 25.0  # exp(b z - b^2/2) overflows not far above
_HALF = 0.5 * WIDTH

_END = np.dtype([("cell", np.intp), ("place", float), ("level", float)])
"""An end of a piece on which the sum is monotone: its cell, its offset from the centre, and the sum."""

Polynomial: TypeAlias = tuple[float, float, float, float, float, float, float, float, float]
"""The integral of ``q`` to the right of a cell's centre, then eight Taylor coefficients of ``q`` there."""


@kernel
def tabulate(b: Array) -> tuple[Array, Array]:
    """Each term's growth at the cells' edges ``(N, G + 1)``, and its polynomials ``(G, 9, N + 1)``.

    The strike is the last term, with loading 0. No loading may exceed `MAX_LOADING` in size.
    """
    low = high = 0.0
    for k in range(len(b)):
        low, high = min(low, b[k]), max(high, b[k])
    start, n_cells = low - REACH, int((high - low + 2 * REACH) / WIDTH) + 1
    growth, cells = np.empty((len(b), n_cells + 1)), np.empty((n_cells, 9, len(b) + 1))
    for k in range(len(b)):
        value, factor = math.exp(b[k] * (start - 0.5 * b[k])), math.exp(b[k] * WIDTH)
        for g in range(n_cells + 1):
            growth[k, g] = value if value > 1e-300 else math.exp(b[k] * (start + g * WIDTH - 0.5 * b[k]))
            value = growth[k, g] * factor
    for g in range(n_cells):
        for k in range(len(b) + 1):
            y = start + (g + 0.5) * WIDTH - (b[k] if k < len(b) else 0.0)
            cells[g, 0, k] = norm_cdf(-y)
            before, now = 0.0, norm_pdf(y)
            for p in range(1, 9):  # from phi' = -y phi
                cells[g, p, k] = now
                before, now = now, (y * now + before) * (-1.0 / p)
    return growth, cells


@kernel(forceinline=True)
def _polynomial(cells: Array, g: int, x: Array, strike: float) -> Polynomial:
    n = cells.shape[2] - 1
    tail = c0 = c1 = c2 = c3 = c4 = c5 = c6 = c7 = 0.0
    for k in range(len(x)):
        tail += x[k] * cells[g, 0, k]
        c0 += x[k] * cells[g, 1, k]
        c1 += x[k] * cells[g, 2, k]
        c2 += x[k] * cells[g, 3, k]
        c3 += x[k] * cells[g, 4, k]
        c4 += x[k] * cells[g, 5, k]
        c5 += x[k] * cells[g, 6, k]
        c6 += x[k] * cells[g, 7, k]
        c7 += x[k] * cells[g, 8, k]
    return (
        tail - strike * cells[g, 0, n],
        c0 - strike * cells[g, 1, n],
        c1 - strike * cells[g, 2, n],
        c2 - strike * cells[g, 3, n],
        c3 - strike * cells[g, 4, n],
        c4 - strike * cells[g, 5, n],
        c5 - strike * cells[g, 6, n],
        c6 - strike * cells[g, 7, n],
        c7 - strike * cells[g, 8, n],
    )


@kernel
def _evaluate(c: Polynomial, t: float) -> tuple[float, float]:
    value, slope = c[8], 0.0
    for coefficient in (c[7], c[6], c[5], c[4], c[3], c[2], c[1]):
        value, slope = value * t + coefficient, slope * t + value
    return value, slope


@kernel(forceinline=True)
def _root(c: Polynomial, left: float, right: float, at_left: float, at_right: float) -> float:
    """The root in a bracket of one cell. Its error enters a price squared."""
    t = left + (right - left) * at_left / (at_left - at_right)
    for _ in range(40):
        value, slope = _evaluate(c, t)
        newton = t - value / slope
        if abs(value / slope) < 1e-4 and left <= newton <= right:
            return newton
        if (value > 0.0) == (at_left > 0.0):
            left = t
        else:
            right = t
        t = newton if left < newton < right else 0.5 * (left + right)
        if right - left < 1e-9:
            break
    return t


@kernel
def _tail(c: Polynomial, t: float) -> float:
    high = c[5] / 5 + t * (c[6] / 6 + t * (c[7] / 7 + t * (c[8] / 8)))
    return c[0] - t * (c[1] + t * (c[2] / 2 + t * (c[3] / 3 + t * (c[4] / 4 + t * high))))


@kernel
def _at_edges(growth: Array, x: Array, out: Array) -> None:
    for g in range(len(out)):
        out[g] = 0.0
    for k in range(len(x)):
        amount = x[k]
        for g in range(len(out)):
            out[g] += amount * growth[k, g]


@kernel
def add_calls(
    growth: Array, cells: Array, b: Array, amounts: Array, weights: Array, strikes: Array, out: Array
) -> None:
    """Add ``sum_p weights_p E (S_p(z) - strike)+`` to `out`, where ``S_p`` has row p of `amounts`."""
    n_cells, n = len(cells), len(b)
    sums, slopes, x, tilted = np.empty(n_cells + 1), np.empty(n_cells + 1), np.empty(n), np.empty(n)
    ends = np.empty(n_cells + 2, _END)
    for p in range(len(weights)):
        mean, monotone = 0.0, True
        for k in range(n):
            x[k] = amounts[p, k]
            tilted[k] = x[k] * b[k]  # the amounts of the sum's derivative
            mean += x[k]
            monotone &= tilted[k] >= 0.0
        _at_edges(growth, x, sums)
        pieces = 1
        if not monotone:
            _at_edges(growth, tilted, slopes)
            pieces += _turning_points(cells, x, tilted, slopes, ends)
        first, last = ends[0], ends[pieces]
        first.cell, first.place, first.level = 0, -_HALF, sums[0]
        last.cell, last.place, last.level = n_cells - 1, _HALF, sums[n_cells]
        for j in range(len(strikes)):
            strike = strikes[j]
            call = mean - strike if sums[0] > strike else 0.0 * mean
            for i in range(pieces):
                rising = ends[i + 1].level > strike
                if rising != (ends[i].level > strike):
                    tail = _beyond_root(cells, x, sums, strike, ends[i], ends[i + 1])
                    call += tail if rising else -tail
            out[j] += weights[p] * call


@step
def _turning_points(cells: Array, x: Array, tilted: Array, slopes: Array, ends: Records) -> int:
    """Write the sum's turning points to `ends`, from its second entry on, and return their number."""
    count = 0
    for g in range(len(cells)):
        if (slopes[g] > 0.0) != (slopes[g + 1] > 0.0):
            t = _root(_polynomial(cells, g, tilted, 0.0), -_HALF, _HALF, slopes[g], slopes[g + 1])
            density = _evaluate(_polynomial(cells, g, x[:0], -1.0), t)[0]
            count += 1
            end = ends[count]
            end.cell, end.place, end.level = g, t, _evaluate(_polynomial(cells, g, x, 0.0), t)[0] / density
    return count


@step
def _beyond_root(cells: Array, x: Array, sums: Array, strike: float, start: Any, stop: Any) -> float:
    """The integral of ``q`` to the right of its root in a monotone piece. Bisection finds the root's cell."""
    g, span, rising = start.cell, stop.cell - start.cell + 1, stop.level > strike
    while span > 1:
        half = span >> 1
        g += half * ((sums[g + half] > strike) != rising)
        span -= half
    left, at_left = (start.place, start.level) if g == start.cell else (-_HALF, sums[g])
    right, at_right = (stop.place, stop.level) if g == stop.cell else (_HALF, sums[g + 1])
    c = _polynomial(cells, g, x, strike)
    return _tail(c, _root(c, left, right, at_left - strike, at_right - strike))
