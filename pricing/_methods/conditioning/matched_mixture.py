"""Calls on a mixture of shifted lognormal laws: one at each node of a grid over the leading factors.

Given the factors, the sum is matched by its `conditional_moments`. Where little variance is left, the
conditional call has nearly a kink, which a fixed grid would integrate badly. So each factor is conditioned
on only in part: a share of it, about as wide as the grid's spacing, stays in the matched remainder. The
integrand is then smooth, and one grid serves every strike without a root being sought.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm

from pricing._conditional.principal_factors import PrincipalFactors, ScaledSums
from pricing._methods.conditioning.conditional_moments import (
    LINE_NODES,
    even_grid,
    growths,
    moment_slopes,
    moments,
    normal_masses,
    relative_covariance,
)
from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import exp, log, padded
from pricing._numerics.normal import norm_cdf, norm_pdf
from pricing._types import Array, Indices, Mask

_MOST_NODES = 64  # of any factor but the first
_EVEN_NODES = 16  # from here on, the trapezoid rule is finer near the centre than Gauss-Hermite
_LEAST_NODES = 4  # fewer would lose the third moment of a factor's square
_LEFT = 0.5  # a factor with n nodes leaves this over n of its variance in the remainder
_NEGLIGIBLE = 1e-12  # a size, as a share of the first factor's
_BLOCK = 4  # lines that are worked on together
_CERTAIN = 6.5  # standard deviations, beyond which a tail is left out
_LEAST_DEVIATION, _LEAST_VARIATION = 1e-16, 1e-6

# Rows of the fitted laws, as in `pricing._methods.moments.shifted_lognormal`.
_MEAN, _STDEV, _X, _S, _OVER_S, _OVER_X, _OVER_STDEV, _MASS = range(8)


class FactorGrid(NamedTuple):
    """How finely the factors are integrated."""

    lines: int
    """The first factor has this many lines of `LINE_NODES` equally spaced nodes."""

    softness: float
    """The standard deviation that it leaves in the remainder, in spacings."""

    nodes: tuple[float, ...] = ()
    """For each further factor, the nodes that it would add if it were as large as the first."""

    @property
    def reach(self) -> float:
        return min(5.2 * self.lines ** (1 / 3), 8.0)

    def orders(self, factors: PrincipalFactors) -> Indices:
        """The nodes ``(M, len(nodes))`` of the further factors."""
        return _orders(factors.sizes, np.array(self.nodes, dtype=float))


def mixture_calls(
    terms: ScaledSums,
    factors: PrincipalFactors,
    grid: FactorGrid,
    orders: Indices,
    wanted: Mask,
    slopes: bool = False,
) -> Array:
    """The `wanted` calls ``(M, K)``, or with `slopes` their derivatives in the log forwards."""
    found = np.zeros((*wanted.shape, terms.f.shape[1]) if slopes else wanted.shape)
    given = terms.f, terms.covariance, factors.loadings, terms.strikes, wanted
    outputs = (None, found) if slopes else (found, None)  # Numba compiles only the branch that is not None
    _add_markets(*given, grid.lines, grid.reach, grid.softness, orders, quadrature_rules(), *outputs)
    return found


def line_seconds(n_terms: int, n_strikes: int) -> float:
    """Rough CPU time of `LINE_NODES` nodes."""
    return 8e-7 + 1e-7 * n_terms + 8e-10 * n_terms**3 + 2e-7 * n_strikes


@functools.cache
def quadrature_rules() -> Array:
    """The nodes and the masses of the rule of each order, for a standard normal factor."""
    rules = np.zeros((_MOST_NODES + 1, 2, _MOST_NODES))
    for order in range(1, _MOST_NODES + 1):
        if order < _EVEN_NODES:
            nodes, weights = roots_hermitenorm(order)
        else:
            nodes = np.linspace(-1, 1, order) * min(1.2 * math.sqrt(order), 6.5)
            weights = np.exp(-0.5 * nodes**2)
        rules[order, :, :order] = nodes, weights / weights.sum()
    return rules


@kernel
def _orders(sizes: Array, nodes: Array) -> Indices:
    orders = np.ones((len(sizes), len(nodes)), np.intp)
    for m in range(len(sizes)):
        for k in range(len(nodes)):
            share = sizes[m, k + 1] / sizes[m, 0]
            least = _LEAST_NODES + 3 * (len(nodes) - 1 - k)  # so that a deeper grid refines every factor
            if share > _NEGLIGIBLE:
                orders[m, k] = int(min(least + 0.5 + nodes[k] * math.sqrt(share), _MOST_NODES))
    return orders


@kernel
def _add_markets(
    f: Array, covariance: Array, loadings: Array, strikes: Array, wanted: Mask,
    lines: int, reach: float, softness: float, orders: Indices, rules: Array,
    calls: Array | None, slopes: Array | None,
) -> None:  # fmt: skip
    n, depth = f.shape[1], orders.shape[1]
    steps = np.empty((depth, n, _MOST_NODES))
    for m in range(len(f)):
        count = 0
        for cell in wanted[m]:
            count = lines if cell else count
        if not count:
            continue
        nodes = even_grid(loadings[m, 0], lines * LINE_NODES, reach)
        left = 1.0 if _is_lognormal(covariance[m]) else min((softness * (nodes[1] - nodes[0])) ** 2, 1.0)
        kept, masses = kept_loadings(loadings[m], orders[m], left), normal_masses(nodes, 1.0)
        growth, relative = growths(kept[0], nodes, masses), relative_covariance(covariance[m], kept)
        for k in range(depth):
            order = orders[m, k]
            count *= order
            step = growths(kept[k + 1], rules[order, 0, :order], rules[order, 1, :order])
            for i in range(n):
                for p in range(order):
                    steps[k, i, p] = step[i, p]

        for first in range(0, count, _BLOCK):
            g, weights = _lay_out(
                f[m], growth, masses, steps, rules, orders[m], first, min(_BLOCK, count - first)
            )
            found, pulls = moments(g, relative)
            laws = fit_laws(found, weights)
            if slopes is not None:
                _add_slopes(laws, g, moment_slopes(g, relative, pulls), strikes[m], wanted[m], slopes[m])
            if calls is not None:
                add_calls(laws, strikes[m], wanted[m], calls[m])


@kernel
def kept_loadings(loadings: Array, orders: Indices, left: float) -> Array:
    """The loadings on what is conditioned on, if the first factor leaves the share `left` of its variance."""
    kept = np.empty((len(orders) + 1, loadings.shape[1]))
    for k in range(len(kept)):
        if k:
            left = _LEFT / orders[k - 1] if orders[k - 1] > 1 else 1.0
        for i in range(kept.shape[1]):
            kept[k, i] = loadings[k, i] * math.sqrt(1.0 - left)
    return kept


@kernel
def _lay_out(
    f: Array,
    growth: Array,
    masses: Array,
    steps: Array,
    rules: Array,
    orders: Indices,
    first: int,
    count: int,
) -> tuple[Array, Array]:
    """The conditional forwards ``(N, count LINE_NODES)`` and the masses of the lines from `first` on."""
    g, weights, start = np.empty((len(f), count * LINE_NODES)), np.empty(count * LINE_NODES), np.empty(len(f))
    width = np.uint64(min(LINE_NODES, len(masses)))  # a constant here would be unrolled, and not vectorised
    for line in range(count):
        digits, part = divmod(first + line, len(masses) // LINE_NODES)
        mass, source, target = 1.0, np.uint64(part * LINE_NODES), np.uint64(line * LINE_NODES)
        for i in range(len(f)):
            start[i] = f[i]
        for k in range(len(orders)):
            digits, index = divmod(digits, orders[k])
            mass *= rules[orders[k], 1, index]
            for i in range(len(f)):
                start[i] *= steps[k, i, index]
        for i in range(len(f)):
            amount = start[i]
            for p in range(width):
                g[i, target + p] = amount * growth[i, source + p]
        for p in range(width):
            weights[target + p] = mass * masses[source + p]
    return g, weights


@kernel
def _is_lognormal(covariance: Array) -> bool:
    """Whether the random terms all move as one, so that the match is exact with no conditioning."""
    variance = 0.0
    for i in range(len(covariance)):
        if covariance[i, i] == 0.0:
            continue
        variance = variance or covariance[i, i]
        for j in range(i + 1):
            if covariance[j, j] and abs(covariance[i, j] - variance) > 1e-14 * variance:
                return False
    return True


@kernel
def fit_laws(found: Array, masses: Array) -> Array:
    """The shifted lognormal laws with the moments `found`. One that is all but normal is slightly skewed."""
    size = len(masses)
    laws = np.empty((8, size))
    for p in range(size):
        stdev = 0.0 if found[1, p] < 0.0 else math.sqrt(found[1, p])
        scale = 1.0 / (_LEAST_DEVIATION if stdev < _LEAST_DEVIATION else stdev)
        laws[_MEAN, p], laws[_STDEV, p], laws[_OVER_STDEV, p] = found[0, p], stdev, scale
        laws[_X, p], laws[_MASS, p] = found[2, p] * scale**3, masses[p]
    for p in range(size):
        skewness = laws[_X, p]
        root = exp(2 / 3 * log(0.5 * abs(skewness) + math.sqrt(0.25 * skewness**2 + 1.0)))
        x = skewness * root / (root * (root + 1.0) + 1.0)  # Cardano's root of x^3 + 3x = skewness
        laws[_X, p] = _LEAST_VARIATION if abs(x) < _LEAST_VARIATION else x
    for p in range(size):
        x = laws[_X, p]
        near, far = x * x * (1.0 - x * x * (0.5 - x * x * (1 / 3 - 0.25 * x * x))), log(1.0 + x * x)
        s = math.copysign(math.sqrt(near if x * x < 1e-3 else far), x)
        laws[_S, p], laws[_OVER_S, p], laws[_OVER_X, p] = s, 1.0 / s, 1.0 / x
    return laws


@kernel(forceinline=True)
def _threshold(laws: Array, strike: float, p: int) -> float:
    """The value of a law's normal variable at which it reaches the strike."""
    ratio = 1.0 + (strike - laws[_MEAN, p]) * laws[_OVER_STDEV, p] * laws[_X, p]
    return log(1e-300 if ratio < 1e-300 else ratio) * laws[_OVER_S, p] + 0.5 * laws[_S, p]


@kernel
def add_calls(laws: Array, strikes: Array, wanted: Mask, calls: Array) -> None:
    """Most laws lie wholly on one side of a strike, so only a stretch of each line needs its tail."""
    size = laws.shape[1]
    z, work = np.empty(size), np.empty(size)
    for k in range(len(strikes)):
        if not wanted[k]:
            continue
        strike = strikes[k]
        for p in range(size):
            z[p], gap = _threshold(laws, strike, p), laws[_MEAN, p] - strike
            work[p] = 0.0 if gap < 0.0 else laws[_MASS, p] * gap
        for start in range(0, size, LINE_NODES):
            low: Any = np.int64(start + LINE_NODES)
            high: Any = np.int64(start)
            for p in range(np.uint64(start), np.uint64(min(start + LINE_NODES, size))):
                s = laws[_S, p]
                near = not abs(z[p] - 0.5 * s) > _CERTAIN + 0.5 * abs(s)
                low, high = min(low, np.int64(p) if near else size), max(high, np.int64(p) + 1 if near else 0)
            count = padded(max(high - low, 0))
            low = min(low, start + LINE_NODES - count)
            for p in range(np.uint64(low), np.uint64(low + count)):
                chance = norm_cdf(-z[p])
                above = (norm_cdf(laws[_S, p] - z[p]) - chance) * laws[_OVER_X, p]
                work[p] = laws[_MASS, p] * (laws[_STDEV, p] * above + (laws[_MEAN, p] - strike) * chance)
        calls[k] += _total(work)


@kernel
def _add_slopes(laws: Array, g: Array, by_moment: Array, strikes: Array, wanted: Mask, slopes: Array) -> None:
    """The chain rule through each law's mean, variance and third moment."""
    size = g.shape[1]
    by_mean, by_variance, by_third, work = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for k in range(len(strikes)):
        if not wanted[k]:
            continue
        strike = strikes[k]
        for p in range(size):
            work[p] = _threshold(laws, strike, p)
        for p in range(size):
            z, x, s, scale = work[p], laws[_X, p], laws[_S, p], laws[_OVER_STDEV, p]
            chance, density = norm_cdf(-z), norm_pdf(s - z)
            above = (norm_cdf(s - z) - chance) * laws[_OVER_X, p]
            by_x = density * laws[_OVER_S, p] / (1.0 + x * x) - above * laws[_OVER_X, p]
            by_skewness = (0.5 * z * density if abs(x) < 1e-5 else by_x) / (3.0 * (1.0 + x * x))
            by_mean[p] = laws[_MASS, p] * chance
            by_variance[p] = laws[_MASS, p] * scale * (0.5 * above - 1.5 * x * (x * x + 3.0) * by_skewness)
            by_third[p] = laws[_MASS, p] * scale * scale * by_skewness
        for i in range(len(g)):
            for p in range(size):
                spread = by_variance[p] * by_moment[0, i, p] + by_third[p] * by_moment[1, i, p]
                work[p] = by_mean[p] * g[i, p] + spread
            slopes[k, i] += _total(work)


@kernel
def _total(values: Array) -> float:
    """The sum of whole lines, in an order that vectorises and is always the same. It overwrites them."""
    width = np.uint64(min(LINE_NODES, len(values)))
    for start in range(LINE_NODES, len(values), LINE_NODES):
        for p in range(width):
            values[p] += values[np.uint64(start) + p]
    a = b = c = d = 0.0
    for p in range(0, LINE_NODES, 4):
        a, b, c, d = a + values[p], b + values[p + 1], c + values[p + 2], d + values[p + 3]
    return (a + b) + (c + d)
