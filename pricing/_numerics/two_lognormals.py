"""The exact call on the difference of two lognormal terms, and its derivatives.

A negative strike is reversed, so let ``K >= 0``. Given the short term's normal variable ``z``, the call is
Black's formula with the deviation ``s`` left in the long term, and ``d_2 = A(z)/s`` for::

    A(z) = mu_1 + b z - ln(K + exp(mu_2 + sigma_2 z))

``A`` is concave. If ``A/s`` is nowhere steep, the trapezoid rule converges geometrically and all strikes
share its nodes. Otherwise (correlation near 1 or -1, or a quiet long term) the integrand is nearly a
step: it has a closed form outside at most two windows around the roots of ``A``, and Gauss-Legendre
panels cover those. Either way the error is about 1e-11 of the forwards.
"""

import math

import numpy as np

from pricing._numerics.black import black_call
from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import exp, log, padded
from pricing._numerics.normal import norm_cdf, norm_pdf
from pricing._types import OK, Array, Codes

TAIL = 7.2  # standard deviations; beyond them lies 3e-13
MOST_SHARED = 192  # with more trapezoid nodes than this, the windows are cheaper
CAPACITY = 256
NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)


def spread_calls(legs: Array, strikes: Array, status: Codes) -> Array:
    """Undiscounted calls ``(M, K)`` on `legs` as `matched_legs` gives them, wherever `status` is ok."""
    out = np.empty((*strikes.shape, 1))
    _integrate(legs, strikes, status, out)
    return out[:, :, 0]


@kernel
def _integrate(legs: Array, strikes: Array, status: Codes, out: Array) -> None:
    table = np.empty((8, CAPACITY))
    edges = np.empty((2, 2))
    for m in range(len(legs)):
        for reverse in range(2):
            f1, f2 = legs[m, reverse], legs[m, 1 - reverse]
            var_1, sigma = legs[m, 2 + reverse], math.sqrt(legs[m, 3 - reverse])
            b = min(max(legs[m, 4] / sigma, -math.sqrt(var_1)), math.sqrt(var_1)) if sigma > 0.0 else 0.0
            s = math.sqrt(max(var_1 - b * b, 0.0))
            low, high = min(b, 0.0) - TAIL, max(b, sigma) + TAIL
            steepest = max(abs(b), abs(b - sigma)) / s
            step = min(0.9 / math.sqrt(1.0 + steepest * steepest), 0.5 / (sigma * (1.0 + 0.0 * steepest)))
            count = 0
            for k in range(strikes.shape[1]):
                if (strikes[m, k] < 0.0) != reverse:
                    continue
                strike, flip = abs(strikes[m, k]), 1.0 - 2.0 * reverse
                # The side out of the money is integrated, so that a small price keeps its sign.
                side = 1.0 if f1 - f2 < strike else -1.0
                value = 0.0
                if status[m, k] != OK:
                    value = math.nan
                elif f1 == 0.0:
                    pass
                elif sigma == 0.0:
                    value = black_call(side * f1, side * (strike + f2), s)
                elif high - low < MOST_SHARED * step:
                    if count == 0:
                        count = padded(int((high - low) / step) + 1)
                        for i in range(count):
                            table[0, i] = low + (i + 0.5) * (high - low) / count
                            table[1, i] = (high - low) / count
                        _tabulate(f1, f2, b, s, sigma, count, table)
                    value = _black_sum(strike, s, side, count, table)
                else:
                    value = _windows(f1, f2, strike, b, s, sigma, side, low, high, edges, table)
                out[m, k, 0] = value + max(flip * (f1 - f2 - strike), 0.0)


@kernel
def _tabulate(f1: float, f2: float, b: float, s: float, sigma: float, count: int, table: Array) -> None:
    """From nodes and weights in rows 0 and 1: the long log median, the weighted density, both terms."""
    mu = log(f1) - 0.5 * (b * b + s * s)
    for i in range(count):
        z, weight = table[0, i], table[1, i]
        table[2, i] = mu + b * z
        table[3, i] = weight * norm_pdf(z)
        table[4, i] = weight * f1 * norm_pdf(z - b)
        table[5, i] = f2 * exp(sigma * (z - 0.5 * sigma))


@kernel
def _black_sum(strike: float, s: float, side: float, count: int, table: Array) -> float:
    """The quadrature of Black's call (``side = 1``) or put over the tabulated nodes."""
    scale = side / s
    for i in range(count):
        hurdle = strike + table[5, i]
        d = (table[2, i] - log(hurdle)) * scale
        table[6, i] = table[4, i] * norm_cdf(d + side * s) - table[3, i] * hurdle * norm_cdf(d)
    total = 0.0
    for i in range(count):
        total += table[6, i]
    return side * total


@kernel
def _windows(
    f1: float,
    f2: float,
    strike: float,
    b: float,
    s: float,
    sigma: float,
    side: float,
    low: float,
    high: float,
    edges: Array,
    table: Array,
) -> float:
    """The call or put where the integrand is steep."""
    mu, median = log(f1) - 0.5 * (b * b + s * s), f2 * exp(-0.5 * sigma * sigma)
    peak = low if b <= 0.0 else high
    if 0.0 < b < sigma:
        peak = min(max(log(strike * b / (median * (sigma - b))) / sigma, low), high)
    top = mu + b * peak - log(strike + median * exp(sigma * peak))

    # On each side of the peak: where A rises into the window, and where it rises out of it. Newton's
    # method approaches a root of a concave function monotonically from below.
    for branch in range(2):
        z = high if branch else low
        for edge in range(2):
            level = TAIL * s if edge else -(TAIL + s) * s
            if top <= level:
                z = peak
            for _ in range(100 * (top > level)):
                short = median * exp(sigma * z)
                gap = level - (mu + b * z - log(strike + short))
                if gap <= 0.01 * s + 1e-14:
                    break
                z += gap / (b - sigma * short / (strike + short))
                z = max(z, peak) if branch else min(z, peak)
            edges[branch, edge] = z

    # The call is sure to be exercised between the inner edges, and the put beyond the outer ones.
    edge = int(side > 0.0)
    value = 0.0
    for term in range(3):
        amount, shift = (f1, b) if term == 0 else (-f2, sigma) if term == 1 else (-strike, 0.0)
        left, right = edges[0, edge] - shift, edges[1, edge] - shift
        if side < 0.0:
            below, above = edges[0, 0] > low, edges[1, 0] < high
            value -= amount * (below * norm_cdf(left) + above * norm_cdf(-right))
        else:
            value += amount * (
                norm_cdf(-left) - norm_cdf(-right) if left > 0.0 else norm_cdf(right) - norm_cdf(left)
            )

    for branch in range(2):
        start, width = edges[branch, 0], edges[branch, 1] - edges[branch, 0]
        if s == 0.0 or width == 0.0:
            continue
        short = median * exp(sigma * start)
        slope = (b - sigma * short / (strike + short)) / s  # steepest at the outer edge
        panels = int(abs(width) * max(math.sqrt(1.0 + slope * slope) / 5.5, sigma / 3.0)) + 1
        count = 0
        for panel in range(panels):
            for i in range(16):
                table[0, count + i] = start + (panel + 0.5 + 0.5 * NODES[i]) * (width / panels)
                table[1, count + i] = WEIGHTS[i] * (0.5 * abs(width) / panels)
            count += 16
            if count == CAPACITY or panel == panels - 1:
                _tabulate(f1, f2, b, s, sigma, count, table)
                value += _black_sum(strike, s, side, count, table)
                count = 0
    return value
