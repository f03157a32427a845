"""The call on many one-factor sums at once, as at the points of a simulation or of a quadrature.

Given the other factors, the underlying is a function of the main factor ``z``, which is held as a series:

    S(z) = sum_k x_k exp(b_k z - b_k^2/2) = sum_j s_j z^j,    s_j = sum_k x_k exp(-b_k^2/2) b_k^j / j!    (1)

It is cut where the rest is below rounding. After that a strike costs a few polynomials, whatever the size
of the basket. Integration by parts, ``int z^j phi = z^(j-1) phi + (j - 1) int z^(j-2) phi``, gives

    int_z^inf S phi = m_0 Phi(-z) + phi(z) sum_(j>0) m_j z^(j-1),    m_j = s_j + (j + 1) m_(j+2)          (2)

The sum need not be monotone. Its turning points are found once, and then every root ``z_i`` of ``S = K``
for each strike. With ``side_i`` +1 where the sum rises and -1 where it falls,

    E (S - K)+ = [S(-inf) > K] (m_0 - K) + sum_i side_i int_(z_i)^inf (S - K) phi                         (3)

Arrays have the paths on their last axis, so that the loops compile to vector code. A single sum, or one with
loadings above `MAX_LOADING`, is for `pricing._conditional.one_factor`.
"""

import math
from collections.abc import Iterator
from typing import Any, Self, TypeAlias

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from scipy import special

from pricing._conditional.one_factor import one_factor_calls
from pricing._conditional.replicates import replicate_sums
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
_BLOCK = 128  # paths whose buffers stay in the processor's cache
_ORDERS = np.arange(80)
# The mean of |z|^j / j!, which bounds the effect of a term of the series.
_EFFECTS = (
    2 ** (_ORDERS / 2) * special.gamma((_ORDERS + 1) / 2) / special.gamma(_ORDERS + 1) / math.sqrt(math.pi)
)
_FINE, _MOST_INFLECTIONS = 256, 8  # points on which inflections are sought, and how many become nodes

Basis: TypeAlias = tuple[Array, Array, Array, bool]
"""The matrix from ``x`` to the ``s_j`` of (1); nodes in ``z``; their powers; whether every term rises."""

Buffers: TypeAlias = tuple[Array, Array, Array, Array, Any, Array, Array]
"""For each path: the ``s_j`` of (1); the ``m_j`` of (2); nodes between which the sum is monotone; the sum at
those nodes; `marks`; `work`; and the slope at the nodes."""

_loop = kernel(_nrt=False)  # it allocates nothing, and compiles sooner without reference counts

# Rows of `work`.
_ROOT = 0  # the root being sought
_SIDE = 1  # +1 if the sum rises there, -1 if it falls, 0 if the path has no root left
_LOW, _HIGH = 2, 3  # its bracket
_OPEN = 4  # 1 while Newton's method has not converged
_VALUE, _SLOPE = 5, 6  # of the series at the root
_SUM = 7  # of equation (3)
# Rows of `marks`.
_CROSSINGS = 0  # bit j is set while a root between nodes j and j + 1 is still to be found
_CELL = 1  # the j of the root being sought, or -1


@kernel
def series_basis(f: Array, b: Array, bound: float) -> Basis:
    """For loadings `b`, and amounts around `f` that have its signs.

    With a `bound` above 0, each path may have other loadings, of up to that size.
    """
    low, high, rising = -bound, bound, bound == 0.0
    for k in range(len(b)):
        low, high, rising = min(low, b[k]), max(high, b[k]), rising and f[k] * b[k] >= 0.0
    largest, n_orders = max(-low, high), 4
    effect = math.exp(-0.5 * largest * largest)
    for j in range(len(_EFFECTS)):
        if effect * _EFFECTS[j] > 1e-14:
            n_orders = 4 * (j // 4 + 1)
        effect *= largest
    expansion = np.empty((n_orders, len(b)))
    for k in range(len(b)):
        expansion[0, k] = math.exp(-0.5 * b[k] * b[k])
    for j in range(1, n_orders):
        for k in range(len(b)):
            expansion[j, k] = expansion[j - 1, k] * b[k] / j
    nodes = _nodes(f, b, low - _REACH, high + _REACH, 28 if largest < 1.0 else 44, rising)
    powers = np.empty((len(nodes), n_orders))
    for i in range(len(nodes)):
        power = 1.0
        for j in range(n_orders):
            powers[i, j] = power
            power *= nodes[i]
    return expansion, nodes, powers, rising


@kernel
def _nodes(f: Array, b: Array, low: float, high: float, count: int, rising: bool) -> Array:
    """`count` points that are closest in the middle, and the inflections of the sum with the amounts `f`.

    Two turning points in one cell would be missed, and an inflection lies between them.
    """
    nodes, size, step = np.empty(count + _MOST_INFLECTIONS), count, (high - low) / (_FINE - 1)
    for i in range(count):
        nodes[i] = 0.5 * (low + high + (high - low) * math.sinh(3.0 * i / (count - 1) - 1.5) / math.sinh(1.5))
    if rising:
        return nodes[:size]
    curvature = np.zeros(_FINE)
    for k in range(len(b)):
        amount, loading = f[k] * b[k] * b[k], b[k]
        for i in range(_FINE):
            curvature[i] += amount * exp(loading * (low + i * step - 0.5 * loading))
    for i in range(1, _FINE - 1):
        if (curvature[i] > 0.0) != (curvature[i + 1] > 0.0) and size < len(nodes):
            place = size
            while nodes[place - 1] > low + i * step:
                nodes[place] = nodes[place - 1]
                place -= 1
            nodes[place], size = low + i * step, size + 1
    return nodes[:size]


@kernel
def path_calls(basis: Basis, x: Array, strikes: Array) -> Array:
    """``E (S - strike)+`` ``(K, P)``, for the amounts `x` ``(N, P)``."""
    n_terms, n_paths = x.shape
    calls, size = np.empty((len(strikes), n_paths)), min(n_paths, _BLOCK)
    buffers, amounts = _buffers(basis, size), np.zeros((n_terms, size))
    for start in range(0, n_paths, size):
        first, count = np.uint64(start), np.uint64(min(size, n_paths - start))
        for k in range(n_terms):
            for p in range(count):
                amounts[k, p] = x[k, first + p]
        np.dot(basis[0], amounts, buffers[0])
        _prepare(basis, buffers)
        for k in range(len(strikes)):
            _integrate(buffers, buffers[1], strikes[k], strikes[k])
            for p in range(count):
                calls[k, first + p] = buffers[5][_SUM, p]
    return calls


@kernel(inline="always")  # a caller optimises all its callees again, so each level is slow to compile
def add_calls(basis: Basis, b: Array, x: Array, weights: Array, strikes: Array, out: Array) -> None:
    """Add to `out` the calls on the amounts `x` ``(N, P)`` times `weights`. Loadings may be of any size."""
    largest = 0.0
    for loading in b:
        largest = max(largest, abs(loading))
    if largest <= MAX_LOADING:
        calls = path_calls(basis, x, strikes)
        for k in range(len(strikes)):
            for p in range(len(weights)):
                out[k] += weights[p] * calls[k, p]
        return
    amounts, call = np.empty(len(b)), np.empty(len(strikes))
    for p in range(len(weights)):
        for k in range(len(b)):
            amounts[k] = x[k, p]
        one_factor_calls(amounts, b, strikes, call)
        for k in range(len(strikes)):
            out[k] += weights[p] * call[k]


class OneFactorSums:
    """The sums of `size` paths, for those who need more than `path_calls`. It is loaded again and again."""

    def __init__(self, basis: Basis, size: int) -> None:
        self.basis, self.buffers = basis, _buffers(basis, size)
        self.series, self.integral, self.nodes, self.values, self.marks, self.work, _ = self.buffers

    def load(self, x: Array, b: Array | None = None) -> Self:
        """Take the amounts ``(N, P)``, and the loadings if each path has its own."""
        if b is None:
            np.matmul(self.basis[0], x, out=self.series)
        else:
            _expand(x, b, self.series, self.work[_VALUE])
        _prepare(self.basis, self.buffers)
        return self

    def over_exercise(self, integral: Array, cash: float, strike: float) -> Array:
        """``E (T - cash) [S > strike]``, for sums ``T`` with that `integral`. The next call overwrites it."""
        _integrate(self.buffers, integral, cash, strike)
        return self.work[_SUM]

    def chances(self, strike: float) -> Array:
        """The chance of ``S > strike``."""
        return -self.over_exercise(np.zeros((4, self.work.shape[1])), 1.0, strike)

    def less(self, strikes: Array) -> "OneFactorSums":
        """The only sum less each of the `strikes`, as sums whose `roots` at 0 can be sought together."""
        sums = OneFactorSums(self.basis, len(strikes))
        sums.series[:], sums.nodes[:], sums.values[:] = self.series, self.nodes, self.values - strikes
        sums.series[0] -= strikes
        return sums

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
        gradients += replicate_sums(x, weights * (self.values[0] > strike), len(gradients))
        for z, side in self.roots(strike):
            gradients += replicate_sums(_beyond(x, b - z), weights * side, len(gradients))
            if hessians.size:
                terms = x * np.exp(b * (z - 0.5 * b))
                slopes = np.maximum(np.abs((b * terms).sum(axis=0)), 1e-300)
                terms *= np.sqrt(
                    np.abs(side) * weights * np.exp(-0.5 * z * z) / (np.sqrt(2 * np.pi) * slopes)
                )
                terms = terms.reshape(by_replicate).transpose(1, 0, 2)
                hessians += terms @ terms.mT


@kernel
def _beyond(x: Array, distances: Array) -> Array:
    """``x Phi(distances)``, written over `distances`."""
    for k in range(x.shape[0]):
        for p in range(x.shape[1]):
            distances[k, p] = x[k, p] * norm_cdf(distances[k, p])
    return distances


@kernel
def _buffers(basis: Basis, size: int) -> Buffers:
    n_nodes, n_orders = basis[2].shape
    series, integral = np.empty((n_orders, size)), np.empty((n_orders, size))
    nodes, values, rises = np.empty((n_nodes, size)), np.empty((n_nodes, size)), np.empty((n_nodes, size))
    return series, integral, nodes, values, np.empty((2, size), np.int64), np.empty((8, size)), rises


@kernel
def _prepare(basis: Basis, buffers: Buffers) -> None:
    """From the series, find all else that does not depend on the strike."""
    _, grid, powers, rising = basis
    series, integral, nodes, values, marks, work, rises = buffers
    n, size = series.shape
    for i in range(len(grid)):
        for p in range(size):
            nodes[i, p] = grid[i]
    np.dot(powers, series, values)
    if not rising:
        slopes = integral  # the series of S', in a buffer that is not yet in use
        for j in range(n):
            above, power = min(j + 1, n - 1), (j + 1.0 if j + 1 < n else 0.0)
            for p in range(size):
                slopes[j, p] = power * series[above, p]
        np.dot(powers, slopes, rises)
        _mark(rises, 0.0, marks)
        while _next_roots(slopes, nodes, rises, 0.0, _PRICE_STEP, marks, work):
            # The cell's left node moves to the turning point, so that the sum is monotone between nodes.
            _evaluate(series, work[_ROOT], work)
            for p in range(size):
                cell = marks[_CELL, p]
                if cell >= 0:
                    nodes[cell, p], values[cell, p] = work[_ROOT, p], work[_VALUE, p]
    for p in range(size):
        integral[n - 1, p], integral[n - 2, p] = series[n - 1, p], series[n - 2, p]
    for j in range(n - 3, -1, -1):
        for p in range(size):
            integral[j, p] = series[j, p] + (j + 1.0) * integral[j + 2, p]


@_loop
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


@_loop
def _mark(values: Array, level: float, marks: Any) -> None:
    """Set bit j of a path's `_CROSSINGS` if its sum crosses `level` between nodes j and j + 1."""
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


@_loop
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


@_loop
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
    for p in range(size):
        if work[_OPEN, p]:
            _finish_alone(series, level, step, work, p)
    return found


@_loop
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


@_loop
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


@_loop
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


@_loop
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


@_loop
def _integrate(buffers: Buffers, integral: Array, cash: float, strike: float) -> None:
    """Equation (3), with the roots of the series and the payoff of `integral` and `cash`, to `_SUM`."""
    series, _, nodes, values, marks, work, _ = buffers
    for p in range(series.shape[1]):
        work[_SUM, p] = integral[0, p] - cash if values[0, p] > strike else 0.0
    _mark(values, strike, marks)
    while _next_roots(series, nodes, values, strike, _PRICE_STEP, marks, work):
        _add_tail(integral, cash, work)
