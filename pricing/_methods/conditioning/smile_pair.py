"""The exact call on one or two terms with smiles.

With prices ``X`` and ``Y`` and a strike ``K >= 0``, a payoff is the length of an interval:

    (X - Y - K)+ = int_0^inf [Y < x, X > x + K] dx        (K - X - Y)+ = int_0^K [Y < x, X < K - x] dx

So its mean is an integral of the copula along the exercise boundary, as in Cherubini and Luciano (2002).
The integrand is positive, and has no worse than a kink at a correlation of 1 or -1. Other signs follow by
parity. Panels end at quantiles of both prices, and are halved until they are resolved.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from pricing._models.smiles.shapes import REACH, STEP, G, at_score, score_at
from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import exp, log
from pricing._numerics.normal import norm_cdf, norm_pdf
from pricing._types import Array, Mask

# Lobatto's rule has nodes at a panel's ends, so no kink can hide beside them.
_NODES = np.concatenate([[-1.0], special.roots_jacobi(14, 1, 1)[0], [1.0]])
_COEFFICIENTS = np.linalg.inv(legendre.legvander(_NODES, 15))  # of an integrand's Legendre series
_WEIGHTS, _LAST = 2 * _COEFFICIENTS[0], 0.5 * _COEFFICIENTS[14:]  # the last two bound the rule's error
_ANGLE_NODES, _ANGLE_WEIGHTS = legendre.leggauss(8)
_BREAKS = np.array([-7.5, -3.5, 0.0, 3.0, 5.5, 8.0, 11.0, 16.0])  # normal scores
_NO_MASS = -26.0  # the log of a share of a forward
_MOST_PANELS = 64  # that wait to be integrated

_TOLERANCE = 1e-8  # of each panel's error bound, as a share of the gross forwards

PAIR_ERROR = 3e-8
"""Of a price, in the same units. It is reached only at a kink, and a smooth integrand errs far less."""


@kernel
def pair_calls(f: Array, covariance: Array, tables: Array, strikes: Array, markets: Mask) -> Array:
    """The calls ``(M, K)`` on the `markets` with at most two random terms. Gross forwards are 1."""
    calls = np.full(strikes.shape, np.nan)
    for m in np.flatnonzero(markets):
        first = second = -1
        certain = 0.0
        for i in range(f.shape[1]):
            if f[m, i] == 0.0 or covariance[m, i, i] <= 0.0:
                certain += f[m, i]
            elif first < 0:
                first = i
            else:
                second = i
        if second < 0:
            for k in range(strikes.shape[1]):
                strike = strikes[m, k] - certain
                calls[m, k] = (
                    max(-strike, 0.0) if first < 0 else _vanilla(f[m, first], tables[m, first], strike)
                )
            continue
        if f[m, first] < 0.0:
            first, second = second, first
        a, b, x, y = f[m, first], f[m, second], tables[m, first], tables[m, second]
        rho = covariance[m, first, second] / math.sqrt(covariance[m, first, first])
        rho = min(max(rho / math.sqrt(covariance[m, second, second]), -1.0), 1.0)
        angles = _angles(rho)
        for k in range(strikes.shape[1]):
            strike = strikes[m, k] - certain
            parity = a + b - strike
            if b > 0.0 and a > 0.0:
                calls[m, k] = parity + _along_boundary(a, x, b, y, strike, rho, angles, False)
            elif a < 0.0:
                calls[m, k] = _along_boundary(-a, x, -b, y, -strike, rho, angles, False)
            elif strike >= 0.0:
                calls[m, k] = _along_boundary(a, x, -b, y, strike, -rho, angles, True)
            else:
                calls[m, k] = parity + _along_boundary(-b, y, a, x, -strike, -rho, angles, True)
    return calls


@kernel
def _vanilla(f: float, table: Array, strike: float) -> float:
    """The option that is out of the money is integrated, and the call follows by parity."""
    if not strike / f > 0.0:
        return max(f - strike, 0.0)
    start = score_at(table, math.log(strike / f))
    side, total = (1.0 if start > 0.0 else -1.0), 0.0
    for panel in range(int(max(_top(table) - start, 2.0) if start > 0.0 else 8.0) + 1):
        for i in range(len(_NODES)):
            score = start + side * (panel + 0.5 + 0.5 * _NODES[i])
            total += 0.5 * _WEIGHTS[i] * abs(f * exp(at_score(table, score)[0]) - strike) * norm_pdf(score)
    return total if side * f > 0.0 else total + f - strike


@kernel
def _top(table: Array) -> float:
    """The first of the `_BREAKS` beyond which a price has no share of its mean."""
    for score in _BREAKS[-3:]:
        if at_score(table, score)[0] - 0.5 * score * score < _NO_MASS:
            return score
    return _BREAKS[-1]


@kernel
def _angles(rho: float) -> Array:
    """A rule for Sheppard's formula: the bivariate normal probability is ``Phi(h) Phi(k)`` plus

        sign(rho) / (2 pi) int exp(-(h - k)^2 / (2 sin^2 t) - h k / (1 + cos t)) dt

    from ``acos |rho|`` to ``pi / 2``, with `k` times the sign of `rho`. The nodes are even in ``ln t``.
    """
    if abs(rho) > 1.0 - 1e-15:
        return np.empty((3, 0))
    start, end = math.log(math.acos(abs(rho))), math.log(0.5 * math.pi)
    panels = int((end - start) / 0.6) + 1
    rule, width = np.empty((3, panels * len(_ANGLE_NODES))), (end - start) / panels
    for i in range(rule.shape[1]):
        panel, node = divmod(i, len(_ANGLE_NODES))
        t = math.exp(start + width * (panel + 0.5 + 0.5 * _ANGLE_NODES[node]))
        rule[0, i], rule[1, i] = 0.5 / math.sin(t) ** 2, 1.0 / (1.0 + math.cos(t))
        rule[2, i] = _ANGLE_WEIGHTS[node] * width * t / (4.0 * math.pi)
    return rule


@kernel
def _copula(h: Array, k: Array, rho: float, angles: Array, out: Array) -> None:
    """Write the chances that two normals with the correlation `rho` are below `h` and `k`."""
    sign = 1.0 if rho > 0.0 else -1.0
    if not angles.shape[1]:
        for i in range(len(h)):
            least, most = min(h[i], k[i]), max(h[i], k[i])
            out[i] = norm_cdf(least) if rho > 0.0 else max(norm_cdf(least) - norm_cdf(-most), 0.0)
        return
    for i in range(len(h)):
        out[i] = norm_cdf(h[i]) * norm_cdf(k[i])
    for j in range(angles.shape[1]):
        of_gap, of_product, weight = angles[0, j], sign * angles[1, j], sign * angles[2, j]
        for i in range(len(h)):
            out[i] += weight * exp(-of_gap * (h[i] - sign * k[i]) ** 2 - of_product * h[i] * k[i])


@kernel(forceinline=True)
def _to_scores(table: Array, values: Array, sign: float, cells: Any) -> None:
    """Replace `values` by their `score_at`, times `sign`. Done together, the searches need no branch."""
    cells[:] = 0
    half = np.uint64((G - 1) // 2)
    while half:
        for i in range(len(values)):
            cells[i] += half * np.uint64(table[cells[i] + half, 0] <= values[i])
        half >>= np.uint64(1)
    for i in range(len(values)):
        low, high = cells[i], cells[i] + np.uint64(1)
        wanted, rise = values[i] - table[low, 0], table[high, 0] - table[low, 0]
        left, right = STEP * table[low, 1], STEP * table[high, 1]
        square, cube = 3.0 * rise - 2.0 * left - right, left + right - 2.0 * rise
        t, step = wanted / rise, 0.0
        for _ in range(2):
            step = (wanted - t * (left + t * (square + t * cube))) / (
                left + t * (2.0 * square + 3.0 * t * cube)
            )
            t += step
        if abs(step) < 1e-5 and 0.0 <= t <= 1.0:
            values[i] = sign * ((np.int64(low) + t) * STEP - REACH)
        else:
            values[i] = sign * min(max(score_at(table, values[i]), -38.0), 38.0)


@kernel
def _along_boundary(
    a: float, x: Array, b: float, y: Array, strike: float, rho: float, angles: Array, spread: bool
) -> float:
    """The first integral of the module's description in ``ln x``, or the second in ``ln(x / (K - x))``.

    `a` and `b` are the forwards, `x` and `y` the tables, and `rho` is that of the two events.
    """
    ends = np.empty((2, len(_BREAKS)))
    top_x, top_y = _top(x), _top(y)
    for i in range(len(_BREAKS)):
        at_x = a * exp(at_score(x, min(_BREAKS[i], top_x))[0])
        at_y = b * exp(at_score(y, min(_BREAKS[i], top_y))[0])
        if spread:
            ends[0, i], ends[1, i] = log(max(at_x - strike, 0.0)), log(at_y)
        else:
            ends[0, i] = log(max(strike - at_x, 0.0) / at_x)
            ends[1, i] = log(at_y) - log(max(strike - at_y, 0.0))
    low, high = max(ends[1, 0], -60.0), min(ends[0, -1] if spread else ends[0, 0], 200.0 if spread else 60.0)

    total, work, stack = 0.0, np.empty((4, len(_NODES))), np.empty(_MOST_PANELS)
    h, k, lengths, chances, cells = work[0], work[1], work[2], work[3], np.empty(len(_NODES), np.uint64)
    while low < high:
        stack[0], waiting = high, 1
        for end in ends.ravel():
            if low < end < stack[0]:
                stack[0] = end
        while waiting:
            half = 0.5 * (stack[waiting - 1] - low)
            for i in range(len(h)):
                growth = exp(low + half * (1.0 + _NODES[i]))
                at_x = strike + growth if spread else strike / (1.0 + growth)
                at_y = growth if spread else at_x * growth
                lengths[i], h[i], k[i] = (
                    (at_y if spread else at_x * at_y / strike),
                    log(at_x / a),
                    log(at_y / b),
                )
            _to_scores(x, h, -1.0 if spread else 1.0, cells)
            _to_scores(y, k, 1.0, cells)
            _copula(h, k, rho, angles, chances)
            value = even = odd = 0.0
            for i in range(len(h)):
                height = half * lengths[i] * chances[i]
                value, even, odd = (
                    value + _WEIGHTS[i] * height,
                    even + _LAST[0, i] * height,
                    odd + _LAST[1, i] * height,
                )
            if abs(even) + abs(odd) > _TOLERANCE and waiting < _MOST_PANELS and half > 1e-9:
                stack[waiting], waiting = low + half, waiting + 1
            else:
                total, low, waiting = total + value, stack[waiting - 1], waiting - 1
    return total
