"""Calls on many one-factor sums at once.

Given the other factors, the underlying is ``S(z) = sum_k x_k exp(b_k z - b_k^2/2)``, a curve in the main
factor ``z``. Its Taylor series, cut where the rest is below rounding, is one matrix product away from
``x``; after that a strike costs a few polynomials, whatever the size of the basket. The curve need not
be monotone: its turning points are found once, and then every root for each strike.

Arrays have the paths on their last axis, so that the loops compile to vector code.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from scipy import special

from pricing._numerics.compiled import kernel
from pricing._numerics.normal import norm_cdf, norm_pdf
from pricing._types import Array

MAX_LOADING = 3.0
"""The largest ``|b_k|``; at this size the series has 72 terms."""

_REACH = 8.0  # of z on each side of every loading: the normal law has 6e-16 beyond it
# Newton's method stops after a step of this size. It leaves about the square of that in the root, which a
# derivative feels, and the fourth power in the price.
_PRICE_STEP, _ROOT_STEP = 3e-4, 1e-6
_ORDERS = np.arange(80)
_FACTORIALS = special.factorial(_ORDERS)
_ABSOLUTE_MOMENTS = 2 ** (_ORDERS / 2) * special.gamma((_ORDERS + 1) / 2) / math.sqrt(math.pi)

# Rows of the work array, one value per path.
_ROOT, _SIDE, _LOW, _HIGH, _VALUE, _SLOPE, _OPEN, _SUM = range(8)


class Basis:
    """What turns conditional forwards into curves, for loadings `b` around the forwards `f`."""

    def __init__(self, f: Array, b: Array) -> None:
        largest = float(np.abs(b).max())
        error = largest**_ORDERS * _ABSOLUTE_MOMENTS / _FACTORIALS * math.exp(-0.5 * largest**2)
        orders = _ORDERS[: 4 * (int(np.flatnonzero(error > 1e-14)[-1]) // 4 + 1)]
        self.series = b ** orders[:, None] / _FACTORIALS[orders, None] * np.exp(-0.5 * b * b)
        low, high = min(b.min(), 0.0) - _REACH, max(b.max(), 0.0) + _REACH
        stretched = np.sinh(np.linspace(-1.5, 1.5, 28 if largest < 1 else 44)) / math.sinh(1.5)
        nodes = 0.5 * (low + high) + 0.5 * (high - low) * stretched
        # Two turning points in one cell would be missed. An inflection lies between them.
        fine = np.linspace(low, high, 512)
        convex = np.exp(fine[:, None] * b - 0.5 * b * b) @ (f * b * b) > 0
        inflections = fine[np.flatnonzero(convex[1:] != convex[:-1])[:8]]
        self.nodes = np.unique(np.concatenate([nodes, inflections]))
        self.powers = self.nodes[:, None] ** orders


class Curves:
    """The curves of up to `size` paths, in buffers that are used again and again."""

    def __init__(self, basis: Basis, size: int) -> None:
        self.basis = basis
        n_nodes, n_orders = basis.powers.shape
        self.series, self.slopes, self.integral = np.empty((3, n_orders, size))
        self.nodes, self.values = np.empty((2, n_nodes, size))
        self.work, self.masks = np.empty((8, size)), np.empty((2, size), dtype=np.int64)

    def load(self, x: Array) -> None:
        """Take the conditional forwards ``(N, P)``."""
        np.matmul(self.basis.series, x, out=self.series)
        _derive(self.series, self.slopes, self.integral)
        np.matmul(self.basis.powers, self.slopes, out=self.values)
        _mark(self.values, 0.0, self.masks)
        self.nodes[:] = self.basis.nodes[:, None]
        turns = []
        while _next_roots(self.slopes, self.nodes, self.values, 0.0, _PRICE_STEP, self.masks, self.work):
            turns.append((self.work[_ROOT].copy(), self.masks[1].copy()))
        np.matmul(self.basis.powers, self.series, out=self.values)
        for z, cells in turns:
            _move_nodes(self.series, z, cells, self.nodes, self.values, self.work)

    def add_calls(self, strikes: Array, bends: Array, weights: Array, sums: Array) -> None:
        """Add ``weights (E (S - strike)+ - a D^2 - b D^3)`` to each strike's row of `sums`.

        A row of `bends` is ``z, level, a, b``, and ``D = S(z) - level``.
        """
        state = self.series, self.integral, self.nodes, self.values, self.masks, self.work
        _add_calls(*state, strikes, bends, weights, sums)

    def subtract_tails(
        self, strikes: Array, edges: Array, offsets: Array, weights: Array, sums: Array
    ) -> None:
        """Take from `sums` the weighted integral of ``S - strike`` over ``z > edge - offsets``."""
        for strike, edge, row in zip(strikes, edges, sums, strict=True):
            z = np.minimum(np.maximum(edge - offsets, self.basis.nodes[0]), self.basis.nodes[-1])
            _add_tail(self.integral, strike, z, -weights, self.work, row)

    def starts_above(self, strike: float) -> Any:
        return self.values[0] > strike

    def roots(self, strike: float) -> Iterator[tuple[Array, Array]]:
        """Each path's first root, then its second: where, and +1 going up, -1 going down, 0 if none."""
        _mark(self.values, strike, self.masks)
        while _next_roots(self.series, self.nodes, self.values, strike, _ROOT_STEP, self.masks, self.work):
            yield self.work[_ROOT], self.work[_SIDE]


@kernel
def chances_beyond(means: Array, z: Array) -> Array:
    """``Phi(means - z)``, of shape ``(len(means), P)``."""
    chances = np.empty((len(means), len(z)))
    for k in range(len(means)):
        for p in range(len(z)):
            chances[k, p] = norm_cdf(means[k] - z[p])
    return chances


@kernel
def _derive(series: Array, slopes: Array, integral: Array) -> None:
    """The series of ``S'``, and ``m, q_0, q_1, ...`` with ``int_z^inf S phi = m Phi(-z) + q(z) phi(z)``."""
    n, size = series.shape
    for j in range(n - 1, -1, -1):
        up, two_up = min(j + 1, n - 1), min(j + 2, n - 1)
        power, carried = (j + 1.0 if j + 1 < n else 0.0), (j + 1.0 if j + 2 < n else 0.0)
        for p in range(size):
            slopes[j, p] = power * series[up, p]
        if carried:
            for p in range(size):
                integral[j, p] = series[j, p] + carried * integral[two_up, p]
        else:
            for p in range(size):
                integral[j, p] = series[j, p]


@kernel
def _mark(values: Array, level: float, masks: Any) -> None:
    """Set bit j of a path's mask if its curve crosses `level` between nodes j and j + 1."""
    n, size = values.shape
    for p in range(size):
        masks[0, p] = 0
    for j in range(n):
        bit = 1 << j
        for p in range(size):
            masks[0, p] |= bit if values[j, p] > level else 0
    for p in range(size):
        masks[0, p] = (masks[0, p] ^ (masks[0, p] >> 1)) & ((1 << (n - 1)) - 1)


@kernel
def _evaluate(series: Array, z: Array, work: Array) -> None:
    """Horner's rule for the value and the slope, four coefficients to a pass."""
    for p in range(len(z)):
        work[_VALUE, p] = work[_SLOPE, p] = 0.0
    for block in range(len(series) // 4):
        j = np.uint64(len(series) - 4 - 4 * block)
        j1, j2, j3 = j + np.uint64(1), j + np.uint64(2), j + np.uint64(3)
        for p in range(len(z)):
            at, value, slope = z[p], work[_VALUE, p], work[_SLOPE, p]
            slope, value = slope * at + value, value * at + series[j3, p]
            slope, value = slope * at + value, value * at + series[j2, p]
            slope, value = slope * at + value, value * at + series[j1, p]
            work[_SLOPE, p], work[_VALUE, p] = slope * at + value, value * at + series[j, p]


@kernel(forceinline=True)
def _newton(
    z: float, side: float, low: float, high: float, miss: float, slope: float, step: float
) -> tuple[float, float, float, float]:
    """One step inside a bracket: the new point, the new bracket, and 1 if more steps are needed."""
    past = side * miss > 0.0
    low, high = (low if past else z), (z if past else high)
    new = z - miss / slope
    inside = (new >= low) & (new <= high)
    done = (inside & (abs(new - z) < step)) | (high - low < step * step)
    return (new if inside else 0.5 * (low + high)), low, high, (0.0 if done else 1.0)


@kernel
def _next_roots(
    series: Array, nodes: Array, values: Array, level: float, step: float, masks: Any, work: Array
) -> int:
    """Solve ``S = level`` in each path's lowest marked cell, and unmark it. Gives the number of roots."""
    size, found = series.shape[1], 0
    for p in range(size):
        found += masks[0, p] != 0
    if not found:
        return 0
    for p in range(size):
        mask = masks[0, p]
        if mask:
            j: int = trailing_zeros(mask)  # type: ignore[call-arg]
            low, high, before, after = nodes[j, p], nodes[j + 1, p], values[j, p], values[j + 1, p]
            masks[0, p], masks[1, p] = mask & (mask - 1), j
            work[_LOW, p], work[_HIGH, p], work[_OPEN, p] = low, high, 1.0
            work[_ROOT, p] = low + (high - low) * (level - before) / (after - before)
            work[_SIDE, p] = 1.0 if after > level else -1.0
        else:
            masks[1, p] = -1
            work[_ROOT, p] = work[_SIDE, p] = work[_LOW, p] = work[_HIGH, p] = work[_OPEN, p] = 0.0

    # All paths step together while many need to; the last few finish one by one.
    left = found
    for _ in range(8):
        if 16 * left < size:
            break
        _evaluate(series, work[_ROOT], work)
        left = 0
        for p in range(size):
            z, low, high, more = _newton(
                work[_ROOT, p], work[_SIDE, p], work[_LOW, p], work[_HIGH, p],
                work[_VALUE, p] - level, work[_SLOPE, p], step,
            )  # fmt: skip
            work[_ROOT, p] = z if work[_OPEN, p] else work[_ROOT, p]
            more *= work[_OPEN, p]
            work[_LOW, p], work[_HIGH, p], work[_OPEN, p] = low, high, more
            left += more != 0.0
    for p in range(size if left else 0):
        if work[_OPEN, p]:
            z, low, high = work[_ROOT, p], work[_LOW, p], work[_HIGH, p]
            for _ in range(60):
                value = slope = 0.0
                for j in range(len(series) - 1, -1, -1):
                    slope, value = slope * z + value, value * z + series[j, p]
                z, low, high, more = _newton(z, work[_SIDE, p], low, high, value - level, slope, step)
                if not more:
                    break
            work[_ROOT, p] = z
    return found


@kernel
def _move_nodes(series: Array, z: Array, cells: Any, nodes: Array, values: Array, work: Array) -> None:
    """Move the left node of each cell to its turning point, so that the curve is monotone between nodes."""
    _evaluate(series, z, work)
    for p in range(len(z)):
        if cells[p] >= 0:
            nodes[cells[p], p], values[cells[p], p] = z[p], work[_VALUE, p]


@kernel
def _add_tail(integral: Array, strike: float, z: Array, weights: Array, work: Array, sums: Array) -> None:
    for p in range(len(z)):
        work[_VALUE, p] = 0.0
    for block in range(len(integral) // 4 - 1):
        j = np.uint64(len(integral) - 4 - 4 * block)
        j1, j2, j3 = j + np.uint64(1), j + np.uint64(2), j + np.uint64(3)
        for p in range(len(z)):
            value = (work[_VALUE, p] * z[p] + integral[j3, p]) * z[p] + integral[j2, p]
            work[_VALUE, p] = (value * z[p] + integral[j1, p]) * z[p] + integral[j, p]
    for p in range(len(z)):
        at = z[p]
        q = ((work[_VALUE, p] * at + integral[3, p]) * at + integral[2, p]) * at + integral[1, p]
        sums[p] += weights[p] * ((integral[0, p] - strike) * norm_cdf(-at) + norm_pdf(at) * q)


@kernel
def _add_calls(
    series: Array, integral: Array, nodes: Array, values: Array, masks: Any, work: Array,
    strikes: Array, bends: Array, weights: Array, sums: Array,
) -> None:  # fmt: skip
    for k in range(len(strikes)):
        strike = strikes[k]
        for p in range(len(weights)):
            work[_SUM, p] = integral[0, p] - strike if values[0, p] > strike else 0.0
        _mark(values, strike, masks)
        while _next_roots(series, nodes, values, strike, _PRICE_STEP, masks, work):
            _add_tail(integral, strike, work[_ROOT], work[_SIDE], work, work[_SUM])
        if bends[k, 2]:
            level, square, cube = bends[k, 1], bends[k, 2], bends[k, 3]
            for p in range(len(weights)):
                work[_ROOT, p] = bends[k, 0]
            _evaluate(series, work[_ROOT], work)
            for p in range(len(weights)):
                miss = work[_VALUE, p] - level
                work[_SUM, p] -= miss * miss * (square + cube * miss)
        for p in range(len(weights)):
            sums[k, p] += weights[p] * work[_SUM, p]
