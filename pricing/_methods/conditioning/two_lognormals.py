"""The exact call on the difference of two lognormal terms, and its derivatives.

A negative strike is reversed, so let ``K >= 0``. Given the short term's normal variable ``z``, the call is
Black's formula with the deviation ``s`` left in the long term, and ``d_2 = A(z)/s`` for::

    A(z) = mu + b z - ln(K + S_2(z)),    S_2(z) = f_2 exp(sigma z - sigma^2/2)                           (1)
    call = integral of  f_1 phi(z - b) Phi(d_2 + s) - (K + S_2) phi(z) Phi(d_2)  dz                      (2)

where ``b`` is the long term's loading on ``z``, and ``mu = ln f_1 - (b^2 + s^2)/2``.

``A`` is concave. If ``A/s`` is nowhere steep, the trapezoid rule converges geometrically and all strikes
share its nodes. Otherwise (correlation near 1 or -1, or a quiet long term) the integrand is nearly a
step: it has a closed form outside at most two windows around the roots of ``A``, and Gauss-Legendre
panels cover those. Either way the error is about 1e-11 of the forwards.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing._numerics.black import black_call
from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import exp, log, padded
from pricing._numerics.normal import norm_cdf, norm_pdf
from pricing._numerics.vector_buffers import Columns, columns, step
from pricing._types import OK, Array, Codes

TAIL = 7.2  # standard deviations; beyond them lies 3e-13
MOST_SHARED = 192  # with more trapezoid nodes than this, the windows are cheaper
CAPACITY = 256
NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)

_TABLE = columns(
    "z",
    "weight",
    "log_median",  # mu + b z
    "mass",  # weight phi(z)
    "long",  # weight f_1 phi(z - b)
    "short",  # S_2(z)
    "d",  # d_2, negated for a put
    "long_part",  # long Phi(d + s)
    "chance",  # mass Phi(d)
    lanes=CAPACITY + 8,  # see `LANES`
)
_PAYOFF, _LONG, _SHORT, _G_11, _G_22, _G_12 = range(6)
"""The integrals: (2), each term's part of it, and the densities of `spread_derivatives`."""


class _TwoTerms(NamedTuple):
    """The symbols of (1), and the range of ``z`` that counts."""

    f1: float
    f2: float
    b: float
    s: float
    sigma: float
    low: float
    high: float


def spread_calls(legs: Array, strikes: Array, status: Codes) -> Array:
    """Undiscounted calls ``(M, K)`` on `legs` as `matched_legs` gives them, wherever `status` is ok."""
    out = np.empty((*strikes.shape, 1))
    _integrate(legs, strikes, status, out)
    return out[:, :, 0]


def spread_derivatives(legs: Array, strikes: Array, status: Codes) -> Array:
    """``(M, K, 6)``: the call, each leg's exercise probability, ``G_11``, ``G_22``, ``G_12``.

    ``G_ij = E S_i S_j delta(S_1 - S_2 - K)``. All are NaN where a leg is missing or the legs move as one.
    """
    out = np.empty((*strikes.shape, 6))
    _integrate(legs, strikes, status, out)
    long, short, var_long, var_short, cross = legs.T
    apart = var_long + var_short - 2 * cross > 1e-7 * (var_long + var_short)
    out[~(apart & (long > 0) & (short > 0))] = np.nan
    return out


@kernel
def _integrate(legs: Array, strikes: Array, status: Codes, out: Array) -> None:
    tables, edges, sums = np.empty(1, _TABLE), np.empty((2, 2)), np.empty(out.shape[2])
    table, derive = tables[0], len(sums) > 1
    for m in range(len(legs)):
        for reverse in range(2):
            spread, needed = _spread(legs, m, reverse, derive)
            count = 0  # of the trapezoid nodes, which are tabulated for the first strike that uses them
            for k in range(strikes.shape[1]):
                if (strikes[m, k] < 0.0) != reverse:
                    continue
                strike = abs(strikes[m, k])
                # The side out of the money is integrated, so that a small price keeps its sign.
                side = 1.0 if spread.f1 - spread.f2 < strike else -1.0
                for i in range(len(sums)):
                    sums[i] = 0.0
                if status[m, k] != OK or spread.f1 == 0.0:
                    pass
                elif spread.sigma == 0.0 and not derive:
                    sums[_PAYOFF] = side * black_call(side * spread.f1, side * (strike + spread.f2), spread.s)
                elif needed < MOST_SHARED:
                    if count == 0:
                        count, length = padded(int(needed) + 1), spread.high - spread.low
                        for i in range(count):
                            table.z[i], table.weight[i] = (
                                spread.low + (i + 0.5) * length / count,
                                length / count,
                            )
                        _tabulate(spread, count, table)
                    _add_nodes(strike, spread.s, side, count, table, sums)
                else:
                    _find_windows(spread, strike, edges)
                    _add_outside_windows(spread, strike, side, edges, sums)
                    _add_windows(spread, strike, side, edges, table, sums)
                _write(spread, strike, side, reverse, sums, out[m, k])


@step
def _spread(legs: Array, m: int, reverse: int, derive: bool) -> tuple[_TwoTerms, float]:
    """Market `m`, and the number of nodes that the trapezoid rule would need."""
    deviation, sigma = math.sqrt(legs[m, 2 + reverse]), math.sqrt(legs[m, 3 - reverse])
    b = min(max(legs[m, 4] / sigma, -deviation), deviation) if sigma > 0.0 else 0.0
    s = math.sqrt((deviation - b) * (deviation + b))
    if derive:
        s = max(s, 1e-7 * max(deviation, sigma))  # the densities need a window to integrate over
    low, high = min(b, 0.0) - TAIL, max(b, sigma) + TAIL
    steepest = max(abs(b), abs(b - sigma)) / s
    # The integrand is a bell of width 1/hypot(1, steepest), and ln(K + S_2) branches at i pi/sigma.
    needed = (high - low) * math.sqrt((1.0 + steepest * steepest) / 0.8 + 5.0 * sigma * sigma)
    return _TwoTerms(legs[m, reverse], legs[m, 1 - reverse], b, s, sigma, low, high), needed


@step
def _write(spread: _TwoTerms, strike: float, side: float, reverse: int, sums: Array, cell: Array) -> None:
    """Turn the integrals into those of the call that was asked for, by parity and by undoing a reversal."""
    flip = 1.0 - 2.0 * reverse
    cell[_PAYOFF] = side * sums[_PAYOFF] + max(flip * (spread.f1 - spread.f2 - strike), 0.0)
    if len(sums) > 1:
        long, short, complement = sums[_LONG] / spread.f1, sums[_SHORT] / spread.f2, side * flip < 0.0
        cell[_LONG + reverse] = 1.0 - long if complement else long
        cell[_SHORT - reverse] = 1.0 - short if complement else short
        cell[_G_11 + reverse], cell[_G_22 - reverse], cell[_G_12] = sums[_G_11], sums[_G_22], sums[_G_12]


@kernel
def _tabulate(spread: _TwoTerms, count: int, table: Columns) -> None:
    """From the nodes and their weights, write what does not depend on the strike."""
    f1, f2, b, s, sigma, _, _ = spread
    mu = log(f1) - 0.5 * (b * b + s * s)
    for i in range(count):
        z, weight = table.z[i], table.weight[i]
        table.log_median[i] = mu + b * z
        table.mass[i] = weight * norm_pdf(z)
        table.long[i] = weight * f1 * norm_pdf(z - b)
        table.short[i] = f2 * exp(sigma * (z - 0.5 * sigma))


@kernel
def _add_nodes(strike: float, s: float, side: float, count: int, table: Columns, sums: Array) -> None:
    """Add the nodes' share of the integrals, on one side of the boundary."""
    scale = side / s
    for i in range(count):
        d = table.d[i] = (table.log_median[i] - log(strike + table.short[i])) * scale  # (1)
        table.long_part[i], table.chance[i] = (
            table.long[i] * norm_cdf(d + side * s),
            table.mass[i] * norm_cdf(d),
        )
    total = 0.0
    for i in range(count):
        total += table.long_part[i] - (strike + table.short[i]) * table.chance[i]  # (2)
    sums[_PAYOFF] += total
    if len(sums) > 1:
        for i in range(count):
            short, density = table.short[i], table.mass[i] * norm_pdf(table.d[i]) / s
            sums[_LONG] += table.long_part[i]
            sums[_SHORT] += table.chance[i] * short
            sums[_G_11] += density * (strike + short)
            sums[_G_22] += density * short * short / (strike + short)
            sums[_G_12] += density * short


@step
def _find_windows(spread: _TwoTerms, strike: float, edges: Array) -> None:
    """Write ``edges[branch]``: left and right of the peak of ``A``, where ``Phi(d_2)`` leaves 0 and nears 1.

    Newton's method approaches a root of a concave function monotonically from below.
    """
    f1, f2, b, s, sigma, low, high = spread
    mu, median = log(f1) - 0.5 * (b * b + s * s), f2 * exp(-0.5 * sigma * sigma)
    peak = low if b <= 0.0 else high
    if 0.0 < b < sigma:
        peak = min(max(log(strike * b / (median * (sigma - b))) / sigma, low), high)
    top = mu + b * peak - log(strike + median * exp(sigma * peak))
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


@step
def _add_outside_windows(spread: _TwoTerms, strike: float, side: float, edges: Array, sums: Array) -> None:
    """The call is sure to be exercised between the inner edges, and the put beyond the outer ones."""
    f1, f2, b, _, sigma, low, high = spread
    edge = int(side > 0.0)
    for term in range(3):
        amount, shift = (f1, b) if term == 0 else (-f2, sigma) if term == 1 else (-strike, 0.0)
        left, right = edges[0, edge] - shift, edges[1, edge] - shift
        if side > 0.0 and left > 0.0:
            left, right = -right, -left  # a difference of two small numbers keeps its digits
        below, beyond = norm_cdf(left), norm_cdf(side * right)
        chance = beyond - below if side > 0.0 else below * (edges[0, 0] > low) + beyond * (edges[1, 0] < high)
        sums[_PAYOFF] += amount * chance
        if len(sums) > 1 and term < 2:
            sums[_LONG + term] += abs(amount) * chance


@kernel
def _add_windows(
    spread: _TwoTerms, strike: float, side: float, edges: Array, table: Columns, sums: Array
) -> None:
    """Cover each window with Gauss-Legendre panels, narrow enough for the steepest slope in it."""
    _, f2, b, s, sigma, _, _ = spread
    median = f2 * exp(-0.5 * sigma * sigma)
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
                table.z[count + i] = start + (panel + 0.5 + 0.5 * NODES[i]) * (width / panels)
                table.weight[count + i] = WEIGHTS[i] * (0.5 * abs(width) / panels)
            count += 16
            if count == CAPACITY or panel == panels - 1:
                _tabulate(spread, count, table)
                _add_nodes(strike, s, side, count, table, sums)
                count = 0
