"""Calls on many one-factor sums at once.

Given the other factors, the underlying is a curve in the main factor ``z``, which is held as a series:

    S(z) = sum_k x_k exp(b_k z - b_k^2/2) = sum_j s_j z^j,    s_j = sum_k x_k exp(-b_k^2/2) b_k^j / j!    (1)

It is cut where the rest is below rounding. After that a strike costs a few polynomials, whatever the size
of the basket. Integration by parts, ``int z^j phi = z^(j-1) phi + (j - 1) int z^(j-2) phi``, gives

    int_z^inf S phi = m_0 Phi(-z) + phi(z) sum_(j>0) m_j z^(j-1),    m_j = s_j + (j + 1) m_(j+2)          (2)

The curve need not be monotone. Its turning points are found once, and then every root ``z_i`` of ``S = K``
for each strike. With ``side_i`` +1 where the curve rises and -1 where it falls,

    E (S - K)+ = [S(-inf) > K] (m_0 - K) + sum_i side_i int_(z_i)^inf (S - K) phi                         (3)

Arrays have the paths on their last axis, so that the loops compile to vector code.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from scipy import special

from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import exp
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
_STRETCHED = [np.sinh(np.linspace(-1.5, 1.5, count)) / math.sinh(1.5) for count in (28, 44)]
_FINE = np.linspace(0.0, 1.0, 256)

# Rows of `OneFactorSums.work`, with a number for each path.
_ROOT = 0  # the root being sought
_SIDE = 1  # +1 if the curve rises there, -1 if it falls, 0 if the path has no root left
_LOW, _HIGH = 2, 3  # its bracket
_OPEN = 4  # 1 while Newton's method has not converged
_VALUE, _SLOPE = 5, 6  # of the series at the root
_SUM = 7  # of equation (3)
# Rows of `OneFactorSums.marks`.
_CROSSINGS = 0  # bit j is set while a root between nodes j and j + 1 is still to be found
_CELL = 1  # the j of the root being sought, or -1


class SeriesBasis:
    """What turns conditional forwards into curves, for loadings `b` around the forwards `f`.

    With a `bound`, each path may have other loadings, of up to that size.
    """

    def __init__(self, f: Array, b: Array, bound: float = 0.0) -> None:
        largest = max(float(np.abs(b).max()), bound)
        error = largest**_ORDERS * _ABSOLUTE_MOMENTS / _FACTORIALS * math.exp(-0.5 * largest**2)
        orders = _ORDERS[: 4 * (int(np.flatnonzero(error > 1e-14)[-1]) // 4 + 1)]
        self.series = np.vander(b, len(orders), True).T / _FACTORIALS[orders, None] * np.exp(-0.5 * b * b)
        low, high = min(b.min(), -bound) - _REACH, max(b.max(), bound) + _REACH
        self.nodes = 0.5 * (low + high) + 0.5 * (high - low) * _STRETCHED[largest >= 1]
        if f.min() < 0 < f.max():
            # Two turning points in one cell would be missed. An inflection lies between them.
            fine = low + (high - low) * _FINE
            convex = np.exp(fine[:, None] * b - 0.5 * b * b) @ (f * b * b) > 0
            inflections = fine[1:-1][convex[2:] != convex[1:-1]][:8]
            self.nodes = np.sort(np.concatenate([self.nodes, inflections]))
        self.powers = np.vander(self.nodes, len(orders), increasing=True)


class OneFactorSums:
    """The curves of `size` paths, in buffers that are used again and again.

    Attributes
    ----------
    series, slopes, integral
        ``(orders, size)``: the ``s_j`` of (1), those of ``S'``, and the ``m_j`` of (2).
    nodes, values
        SobolPoints in ``z`` between which each curve is monotone, and the curve there.
    """

    def __init__(self, basis: SeriesBasis, size: int) -> None:
        self.basis = basis
        n_nodes, n_orders = basis.powers.shape
        self.series, self.slopes, self.integral = np.empty((3, n_orders, size))
        self.nodes, self.values = np.empty((2, n_nodes, size))
        self.work, self.marks = np.empty((8, size)), np.empty((2, size), dtype=np.int64)

    def load(self, x: Array, b: Array | None = None) -> None:
        """Take the conditional forwards ``(N, P)``, and the loadings if each path has its own."""
        if b is None:
            np.matmul(self.basis.series, x, out=self.series)
        else:
            _expand(x, b, self.series, self.work[_VALUE])
        _derive(self.series, self.slopes, self.integral)
        np.matmul(self.basis.powers, self.slopes, out=self.values)
        _mark(self.values, 0.0, self.marks)
        self.nodes[:] = self.basis.nodes[:, None]
        turns = []
        while _next_roots(self.slopes, self.nodes, self.values, 0.0, _PRICE_STEP, self.marks, self.work):
            turns.append((self.work[_ROOT].copy(), self.marks[_CELL].copy()))
        np.matmul(self.basis.powers, self.series, out=self.values)
        for z, cells in turns:
            _move_nodes(self.series, z, cells, self.nodes, self.values, self.work)

    def add_calls(self, strikes: Array, weights: Array, sums: Array) -> None:
        """Add ``weights E (S - strike)+`` to each strike's row of `sums`."""
        self.add_over_exercise(self.integral, strikes, strikes, weights, sums)

    def add_over_exercise(
        self, integral: Array, cash: Array, strikes: Array, weights: Array, sums: Array
    ) -> None:
        """Add ``weights E (T - cash) [S > strike]``, for other curves ``T`` with this `integral`."""
        state = self.series, self.nodes, self.values, self.marks, self.work
        _add_over_exercise(*state, integral, cash, strikes, weights, sums)

    def starts_above(self, strike: float) -> Any:
        return self.values[0] > strike

    def roots(self, strike: float) -> Iterator[tuple[Array, Array]]:
        """Each path's first root, then its second: where, and +1 going up, -1 going down, 0 if none."""
        _mark(self.values, strike, self.marks)
        while _next_roots(self.series, self.nodes, self.values, strike, _ROOT_STEP, self.marks, self.work):
            yield self.work[_ROOT], self.work[_SIDE]

    def add_derivatives(
        self, x: Array, b: Array, weights: Array, strike: float, gradients: Array, hessians: Array
    ) -> None:
        """Add each replicate's weighted ``x_k dV/dx_k`` and ``x_k x_l d2V/dx_k dx_l`` of (3).

        The first is term k's value over the exercise region. The second comes from the region's ends: it is
        ``sum_i t_k t_l phi(z_i) / |S'(z_i)|``, with ``t`` the terms at the root. `b` is ``(N, 1 or P)``.
        """
        by_replicate = len(x), len(gradients), -1
        values = x * self.starts_above(strike)
        for z, side in self.roots(strike):
            values += _normal_cdf(b - z) * x * side
            if hessians.size:
                terms = x * np.exp(b * (z - 0.5 * b))
                slopes = np.maximum(np.abs((b * terms).sum(axis=0)), 1e-300)
                terms *= np.sqrt(
                    np.abs(side) * weights * np.exp(-0.5 * z * z) / (np.sqrt(2 * np.pi) * slopes)
                )
                terms = terms.reshape(by_replicate).transpose(1, 0, 2)
                hessians += terms @ terms.mT
        gradients += (values * weights).reshape(by_replicate).sum(axis=2).T

    def exercise(self, b: Array, strikes: Array) -> tuple[Array, Array]:
        """For one path: the chances ``(K, len(b))`` of ``S > strike`` if ``z`` had the means `b`.

        Also each strike's root that is nearest to 0, or NaN.
        """
        return _exercise(self.series, self.nodes, self.values, self.marks, self.work, b, strikes)


@kernel
def _normal_cdf(x: Array) -> Array:
    chances = np.empty(x.shape)
    for k in range(x.shape[0]):
        for p in range(x.shape[1]):
            chances[k, p] = norm_cdf(x[k, p])
    return chances


@kernel
def _expand(x: Array, b: Array, series: Array, term: Array) -> None:
    """Equation (1), where each path has loadings of its own."""
    n_orders, size = series.shape
    for j in range(n_orders):
        for p in range(size):
            series[j, p] = 0.0
    for k in range(len(x)):
        for p in range(size):
            term[p] = x[k, p] * exp(-0.5 * b[k, p] * b[k, p])
        for block in range(n_orders // 4):
            j = 4 * block
            s0, s1, s2, s3 = series[j], series[j + 1], series[j + 2], series[j + 3]
            r1, r2, r3, r4 = 1.0 / (j + 1), 1.0 / (j + 2), 1.0 / (j + 3), 1.0 / (j + 4)
            for p in range(size):
                loading, t0 = b[k, p], term[p]
                t1 = t0 * (loading * r1)
                t2 = t1 * (loading * r2)
                t3 = t2 * (loading * r3)
                term[p] = t3 * (loading * r4)
                s0[p], s1[p], s2[p], s3[p] = s0[p] + t0, s1[p] + t1, s2[p] + t2, s3[p] + t3


@kernel
def _derive(series: Array, slopes: Array, integral: Array) -> None:
    """The series of ``S'``, and the ``m_j`` of equation (2)."""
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
def _mark(values: Array, level: float, marks: Any) -> None:
    """Set bit j of a path's `_CROSSINGS` if its curve crosses `level` between nodes j and j + 1."""
    n, size = values.shape
    for p in range(size):
        marks[_CROSSINGS, p] = 0
    for j in range(n):
        bit = 1 << j
        for p in range(size):
            marks[_CROSSINGS, p] |= bit if values[j, p] > level else 0
    for p in range(size):
        above = marks[_CROSSINGS, p]
        marks[_CROSSINGS, p] = (above ^ (above >> 1)) & ((1 << (n - 1)) - 1)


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
    series: Array, nodes: Array, values: Array, level: float, step: float, marks: Any, work: Array
) -> int:
    """Solve ``S = level`` in each path's lowest marked cell, and unmark it. Gives the number of roots."""
    size, found = series.shape[1], 0
    for p in range(size):
        found += marks[_CROSSINGS, p] != 0
    if not found:
        return 0
    _bracket(nodes, values, level, marks, work)
    # All paths step together while many need to; the last few finish one by one.
    left = found
    for _ in range(8):
        if 16 * left < size:
            break
        left = _step_together(series, level, step, work)
    for p in range(size if left else 0):
        if work[_OPEN, p]:
            _finish_alone(series, level, step, work, p)
    return found


@kernel
def _bracket(nodes: Array, values: Array, level: float, marks: Any, work: Array) -> None:
    """Take each path's lowest marked cell as its bracket, and the secant's root as the first guess."""
    for p in range(nodes.shape[1]):
        crossings = marks[_CROSSINGS, p]
        if crossings:
            j: int = trailing_zeros(crossings)  # type: ignore[call-arg]
            low, high, before, after = nodes[j, p], nodes[j + 1, p], values[j, p], values[j + 1, p]
            marks[_CROSSINGS, p], marks[_CELL, p] = crossings & (crossings - 1), j
            work[_LOW, p], work[_HIGH, p], work[_OPEN, p] = low, high, 1.0
            work[_ROOT, p] = low + (high - low) * (level - before) / (after - before)
            work[_SIDE, p] = 1.0 if after > level else -1.0
        else:
            marks[_CELL, p] = -1
            work[_ROOT, p] = work[_SIDE, p] = work[_LOW, p] = work[_HIGH, p] = work[_OPEN, p] = 0.0


@kernel
def _step_together(series: Array, level: float, step: float, work: Array) -> int:
    """One Newton step on every open path. Gives the number that are still open."""
    _evaluate(series, work[_ROOT], work)
    left = 0
    for p in range(series.shape[1]):
        z, low, high, more = _newton(
            work[_ROOT, p], work[_SIDE, p], work[_LOW, p], work[_HIGH, p],
            work[_VALUE, p] - level, work[_SLOPE, p], step,
        )  # fmt: skip
        work[_ROOT, p] = z if work[_OPEN, p] else work[_ROOT, p]
        more *= work[_OPEN, p]
        work[_LOW, p], work[_HIGH, p], work[_OPEN, p] = low, high, more
        left += more != 0.0
    return left


@kernel
def _finish_alone(series: Array, level: float, step: float, work: Array, p: int) -> None:
    """Newton steps on path `p` until it has converged."""
    z, low, high = work[_ROOT, p], work[_LOW, p], work[_HIGH, p]
    for _ in range(60):
        value = slope = 0.0
        for j in range(len(series) - 1, -1, -1):
            slope, value = slope * z + value, value * z + series[j, p]
        z, low, high, more = _newton(z, work[_SIDE, p], low, high, value - level, slope, step)
        if not more:
            break
    work[_ROOT, p] = z


@kernel
def _move_nodes(series: Array, z: Array, cells: Any, nodes: Array, values: Array, work: Array) -> None:
    """Move the left node of each cell to its turning point, so that the curve is monotone between nodes."""
    _evaluate(series, z, work)
    for p in range(len(z)):
        if cells[p] >= 0:
            nodes[cells[p], p], values[cells[p], p] = z[p], work[_VALUE, p]


@kernel
def _add_tail(integral: Array, cash: float, work: Array) -> None:
    """Add the term of equation (3) that belongs to the present root, by equation (2)."""
    size = integral.shape[1]
    for p in range(size):
        work[_VALUE, p] = 0.0
    for block in range(len(integral) // 4 - 1):
        j = np.uint64(len(integral) - 4 - 4 * block)
        j1, j2, j3 = j + np.uint64(1), j + np.uint64(2), j + np.uint64(3)
        for p in range(size):
            z = work[_ROOT, p]
            value = (work[_VALUE, p] * z + integral[j3, p]) * z + integral[j2, p]
            work[_VALUE, p] = (value * z + integral[j1, p]) * z + integral[j, p]
    for p in range(size):
        z = work[_ROOT, p]
        polynomial = ((work[_VALUE, p] * z + integral[3, p]) * z + integral[2, p]) * z + integral[1, p]
        work[_SUM, p] += work[_SIDE, p] * ((integral[0, p] - cash) * norm_cdf(-z) + norm_pdf(z) * polynomial)


@kernel
def _add_over_exercise(
    series: Array, nodes: Array, values: Array, marks: Any, work: Array,
    integral: Array, cash: Array, strikes: Array, weights: Array, sums: Array,
) -> None:  # fmt: skip
    """Equation (3), with the roots of `series` and the payoff of `integral` and `cash`."""
    for k in range(len(strikes)):
        strike, paid = strikes[k], cash[k]
        for p in range(len(weights)):
            work[_SUM, p] = integral[0, p] - paid if values[0, p] > strike else 0.0
        _mark(values, strike, marks)
        while _next_roots(series, nodes, values, strike, _PRICE_STEP, marks, work):
            _add_tail(integral, paid, work)
        for p in range(len(weights)):
            sums[k, p] += weights[p] * work[_SUM, p]


@kernel
def _exercise(
    series: Array, nodes: Array, values: Array, marks: Any, work: Array, b: Array, strikes: Array
) -> tuple[Array, Array]:
    chances, edges = np.empty((len(strikes), len(b))), np.empty(len(strikes))
    for k in range(len(strikes)):
        edges[k] = math.nan
        for i in range(len(b)):
            chances[k, i] = 1.0 if values[0, 0] > strikes[k] else 0.0
        _mark(values, strikes[k], marks)
        while _next_roots(series, nodes, values, strikes[k], _ROOT_STEP, marks, work):
            z = work[_ROOT, 0]
            edges[k] = edges[k] if abs(edges[k]) < abs(z) else z
            for i in range(len(b)):
                chances[k, i] += work[_SIDE, 0] * norm_cdf(b[i] - z)
    return chances, edges
