"""The call on a sum of two factors that rises with the second: the integral of an improved upper bound.

Term ``k`` has loadings ``a_k`` on ``u`` and ``y_k`` on ``v``, with ``y_k`` of the sign of ``f_k``. The
vectors ``sign(f_k) (a_k, y_k)`` then span a fan of at most 180 degrees. We turn the axes so that ``v``
halves the fan, which leaves the exercise boundary ``v(u)`` as flat as it can be made. The integral over
``v`` is in closed form. That over ``u`` is smooth on the scale of one over the boundary's slope, where the
trapezoidal rule converges exponentially. If the slope is too steep for it, as near a correlation of
1 or -1, the rule is adaptive instead. Either is right to about 1e-11 of the gross forward.
"""

import math

import numpy as np

from pricing._conditional.one_factor import MAX_DEVIATION, crossing, log_ratio, one_factor_calls, prepare
from pricing._conditional.series import add_calls, series_basis
from pricing._numerics.compiled import kernel
from pricing._numerics.normal import norm_cdf, norm_pdf
from pricing._types import Array

REACH = 8.0
MAX_SLOPE = 100.0  # about 2,300 nodes, which cost as much as the adaptive rule
TOLERANCE = 2e-14  # per panel of the adaptive rule, as a share of the gross forward

# The 7-point Gauss-Lobatto rule on [-1, 1]. It has nodes at both ends, so no kink can hide there.
_LEGENDRE = np.polynomial.Legendre.basis(6)
_NODES = np.concatenate([[-1.0], _LEGENDRE.deriv().roots().real, [1.0]])
_WEIGHTS = 2 / (42 * _LEGENDRE(_NODES) ** 2)


@kernel
def _turn(f: Array, a: Array, y: Array, outer: Array, inner: Array) -> float:
    """Write the loadings on the turned axes, and return the steepest slope of the boundary."""
    first, last = math.pi, 0.0
    for k in range(len(f)):
        if f[k] != 0.0 and (a[k] != 0.0 or y[k] != 0.0):
            angle = math.atan2(abs(y[k]), a[k] if f[k] > 0.0 else -a[k])
            first, last = min(first, angle), max(last, angle)
    cos, sin = math.cos(0.5 * (first + last)), math.sin(0.5 * (first + last))
    for k in range(len(f)):
        held = f[k] != 0.0
        outer[k] = held * (a[k] * sin - y[k] * cos)
        inner[k] = held * math.copysign(a[k] * cos + y[k] * sin, f[k])
    return math.tan(0.5 * max(last - first, 0.0))


@kernel(inline="always")
def _trapezoidal(
    f: Array, outer: Array, inner: Array, low: float, high: float, slope: float, strikes: Array, out: Array
) -> None:
    # The boundary has complex singularities about pi / (high - low) from the real axis.
    step = 0.7 / math.sqrt(1.0 + slope**2 + 2.0 * (high - low) ** 2)
    n_nodes = int((high - low + 2 * REACH) / step) + 2
    amounts, weights = np.empty((len(f), n_nodes)), np.empty(n_nodes)
    for p in range(n_nodes):
        u = low - REACH + p * step
        weights[p] = step * norm_pdf(u)
        for k in range(len(f)):
            amounts[k, p] = f[k] * math.exp(outer[k] * (u - 0.5 * outer[k]))
    add_calls(series_basis(f, inner, 0.0), inner, amounts, weights, strikes, out)


@kernel
def _panel(
    f: Array, level: Array, outer: Array, inner: Array, strike: float, left: float, right: float
) -> float:
    """The Lobatto rule for the density of ``u`` times the call given ``u``."""
    given, total = np.empty(len(f)), 0.0
    far = MAX_DEVIATION + REACH
    for i in range(len(_NODES)):
        u = 0.5 * (left + right + (right - left) * _NODES[i])
        for k in range(len(f)):
            given[k] = level[k] + outer[k] * u
        if log_ratio(f, given, inner, strike, 0.0)[0] > 0.0:
            sure = log_ratio(f, given, inner, strike, -far)[0] > 0.0
            v = -math.inf if sure else crossing(f, given, inner, strike, -far, 0.0, 0.0)
        elif log_ratio(f, given, inner, strike, far)[0] > 0.0:
            v = crossing(f, given, inner, strike, 0.0, far, 0.0)
        else:
            continue
        value = -strike * norm_pdf(u) * norm_cdf(-v)
        for k in range(len(f)):
            value += f[k] * norm_pdf(u - outer[k]) * norm_cdf(inner[k] - v)
        total += _WEIGHTS[i] * value
    return 0.5 * (right - left) * total


@kernel
def _adaptive(
    f: Array, outer: Array, inner: Array, low: float, high: float, strikes: Array, out: Array
) -> None:
    level, gross = np.empty(len(f)), 0.0
    for k in range(len(f)):
        level[k] = math.log(abs(f[k])) - 0.5 * (outer[k] ** 2 + inner[k] ** 2)
        gross += abs(f[k])
    knots = prepare(f, outer)[3]  # panels end at the turning points, lest a narrow hump be missed
    ends, coarse = np.empty(64), np.empty(64)  # a stack of the panels to the right of `left`
    for j in range(len(strikes)):
        strike, left = strikes[j], low - REACH
        tolerance = TOLERANCE * (gross + abs(strike))
        while left < high + REACH:
            ends[0], depth = left + 2.0, 0
            for knot in knots:
                if left < knot < ends[0]:
                    ends[0] = knot
            coarse[0] = _panel(f, level, outer, inner, strike, left, ends[0])
            while depth >= 0:
                middle = 0.5 * (left + ends[depth])
                first = _panel(f, level, outer, inner, strike, left, middle)
                second = _panel(f, level, outer, inner, strike, middle, ends[depth])
                if abs(first + second - coarse[depth]) > tolerance and middle - left > 1e-9:
                    coarse[depth] = second
                    depth += 1
                    ends[depth], coarse[depth] = middle, first
                else:
                    out[j] += first + second
                    left = ends[depth]
                    depth -= 1


@kernel
def two_factor_batch(f: Array, a: Array, y: Array, strikes: Array) -> Array:
    """The calls ``(M, K)`` for amounts and loadings ``(M, N)``; NaN beyond `MAX_DEVIATION`."""
    calls = np.zeros(strikes.shape)
    outer, inner = np.empty(f.shape[1]), np.empty(f.shape[1])
    for m in range(len(f)):
        slope = _turn(f[m], a[m], y[m], outer, inner)
        low = high = 0.0
        valid = flat = True
        for k in range(f.shape[1]):
            low, high = min(low, outer[k]), max(high, outer[k])
            valid &= math.hypot(outer[k], inner[k]) <= MAX_DEVIATION and math.isfinite(f[m, k])
            flat &= y[m, k] == 0.0
        if flat:
            one_factor_calls(f[m], a[m], strikes[m], calls[m])
        elif not valid:
            for j in range(strikes.shape[1]):
                calls[m, j] = math.nan
        elif slope <= MAX_SLOPE:
            _trapezoidal(f[m], outer, inner, low, high, slope, strikes[m], calls[m])
        else:
            _adaptive(f[m], outer, inner, low, high, strikes[m], calls[m])
    return calls
