"""Increasing functions of a normal score, as tables.

A smile's *shape* ``h(z)`` is the quantile of ``ln(price / forward)`` at the probability ``Phi(z)``, in
at-the-money standard deviations. A table ``(G, 2)`` holds a function's value and slope at each of the
`SCORES`. It is a cubic between them and a straight line beyond them, so that every moment is finite.
"""

import math

import numpy as np

from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import exp
from pricing._types import Array

REACH, STEP, G = 16.0, 1 / 16, 513
SCORES = np.linspace(-REACH, REACH, G)

FLAT = np.stack([SCORES, np.ones(G)], axis=1)
"""The shape of a lognormal price."""


@kernel(forceinline=True)
def at_score(table: Array, z: float) -> tuple[float, float]:
    """The value and the slope of a table at the score `z`."""
    if not -REACH < z < REACH:
        end, edge = (0, -REACH) if z < 0.0 else (G - 1, REACH)
        return table[end, 0] + table[end, 1] * (z - edge), table[end, 1]
    place = (z + REACH) / STEP
    i = min(int(place), G - 2)
    t, secant = place - i, (table[i + 1, 0] - table[i, 0]) / STEP
    left, right = table[i, 1], table[i + 1, 1]
    square, cube = 3.0 * secant - 2.0 * left - right, left + right - 2.0 * secant
    value = table[i, 0] + STEP * t * (left + t * (square + t * cube))
    return value, left + t * (2.0 * square + 3.0 * t * cube)


@kernel
def score_at(table: Array, value: float) -> float:
    """The score at which a strictly increasing table has `value`."""
    if value <= table[0, 0]:
        return -REACH + (value - table[0, 0]) / table[0, 1]
    if not value < table[G - 1, 0]:
        return REACH + (value - table[G - 1, 0]) / table[G - 1, 1]
    below, above = 0, G - 1
    while above - below > 1:
        middle = (below + above) // 2
        if table[middle, 0] <= value:
            below = middle
        else:
            above = middle
    low, high = below * STEP - REACH, above * STEP - REACH
    z = low + STEP * (value - table[below, 0]) / (table[above, 0] - table[below, 0])
    for _ in range(50):
        found, slope = at_score(table, z)
        if found < value:
            low = z
        else:
            high = z
        step = (value - found) / slope
        if abs(step) < 1e-9:
            return z + step
        z = z + step if low < z + step < high else 0.5 * (low + high)
    return z


def log_prices(shapes: Array, stdevs: Array) -> Array:
    """The tables ``(..., G, 2)`` of ``ln(price / forward)``: ``stdev h(z)``, less the log of its mean."""
    tables = np.empty(shapes.shape)
    _scale(np.ascontiguousarray(shapes).reshape(-1, G, 2), np.ravel(stdevs), tables.reshape(-1, G, 2))
    return tables


@kernel
def _scale(shapes: Array, stdevs: Array, out: Array) -> None:
    weighted = np.empty(G)
    for k in range(len(stdevs)):
        stdev = stdevs[k]
        for i in range(G):  # the trapezoidal rule, whose error falls faster than any power of the step
            z = i * STEP - REACH
            weighted[i] = exp(stdev * shapes[k, i, 0] - 0.5 * z * z)
        log_mean = math.log(weighted.sum() * STEP / math.sqrt(2.0 * math.pi)) if stdev > 0.0 else 0.0
        for i in range(G):
            out[k, i, 0] = stdev * shapes[k, i, 0] - log_mean
            out[k, i, 1] = stdev * shapes[k, i, 1]


def implied_stdevs(table: Array, reach: float) -> tuple[Array, Array]:
    """Of a table of `log_prices`: the log strikes at scores within `reach`, and Black's deviations."""
    from scipy.integrate import cumulative_simpson  # slow to import, and seldom needed
    from scipy.special import ndtr

    growth = np.exp(table[:, 0]) * table[:, 1]
    puts = cumulative_simpson(growth * ndtr(SCORES), dx=STEP, initial=0)
    calls = cumulative_simpson((growth * ndtr(-SCORES))[::-1], dx=STEP, initial=0)[::-1]
    near = np.abs(SCORES) <= reach
    k = table[near, 0]
    side, prices = np.where(k < 0, -1.0, 1.0), np.where(k < 0, puts[near], calls[near])
    low, high = np.zeros(len(k)), np.full(len(k), 16.0)
    for _ in range(45):
        stdevs = (low + high) / 2
        d = -k / stdevs + stdevs / 2
        cheap = side * (ndtr(side * d) - np.exp(k) * ndtr(side * (d - stdevs))) < prices
        low, high = np.where(cheap, stdevs, low), np.where(cheap, high, stdevs)
    return k, (low + high) / 2
