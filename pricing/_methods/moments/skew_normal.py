"""The shifted log-extended-skew-normal law, fitted to the moments of a sum of lognormal terms.

Up to location and scale it is ``exp(a U + theta V)``, with ``U`` standard normal and ``V`` standard
normal given ``V > -tau``. In the symbols of Deelstra, Petkovic and Vanmaele (20),
``sigma^2 = a^2 + theta^2`` and ``delta = theta / sigma``. Its central moments are taken by quadrature
over ``V``, since their equations (22) lose every digit at low volatility.
"""

import math

import numpy as np

from pricing._method import unpriced
from pricing._methods.moments.higher_moments import standardised_moment
from pricing._methods.moments.shifted_lognormal import log_deviation, shifted_lognormal_calls, variation
from pricing._methods.moments.three_moments import describe
from pricing._numerics.black import black_call
from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import exp
from pricing._numerics.vector_buffers import Columns, columns
from pricing._terms.batch import Batch
from pricing._types import NOT_APPLICABLE, OK, Array, Codes, Mask

_MATCHED = 1e-8  # the largest miss in asinh of a standardised moment
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_TABLE = columns("weight", "growth", lanes=len(_NODES))  # growth is exp(theta V); both are up to a factor
_ANGLES = np.array([0.15, -0.15, 0.5, -0.5, 1.0, -1.0])
_TAUS = np.array([0.0, 2.0, -1.5, -6.0])


def skew_normal_calls(batch: Batch, extended: bool, most_terms: int) -> tuple[Array, Codes]:
    """Calls by five moments if `extended`, or else by four with ``tau = 0``; NaN where there is no fit."""
    if batch.n_terms > most_terms:
        return unpriced(batch, NOT_APPLICABLE)
    mean, stdev, skewness = describe(batch)
    side = np.where(skewness < -1e-12, -1.0, 1.0)  # rounding must not mirror the fit of a symmetric sum
    fifth = side * standardised_moment(batch, stdev, 5) if extended else np.zeros(len(batch))
    targets = np.stack([side * skewness, standardised_moment(batch, stdev, 4), fifth], axis=1)
    x = variation(skewness)
    laws, lognormal = _fit(targets, side * x, extended)
    calls = _calls(laws, side, mean, stdev, batch.strikes)
    if (rows := lognormal | (stdev == 0)).any():
        calls[rows] = shifted_lognormal_calls(mean, stdev, x, batch.strikes)[rows]
    return calls, np.full(calls.shape, OK, dtype=np.int8)


@kernel(forceinline=True)
def _lognormal_moments(e: float) -> tuple[float, float, float]:
    """Third to fifth central moments of a lognormal with mean 1 and variance ``e``, over e^2, e^2, e^3."""
    fifth = 30 + e * (135 + e * (222 + e * (205 + e * (120 + e * (45 + e * (10 + e))))))
    return 3 + e, 3 + e * (16 + e * (15 + e * (6 + e))), fifth


@kernel
def _support(theta: float, tau: float) -> tuple[float, float]:
    """Where ``V`` matters, for every power of the variable up to the fifth."""
    low, peak = max(-tau, min(5 * theta, 0.0) - 8.5), max(5 * theta, 0.0)
    return low, peak + math.sqrt(max(low - peak, 0.0) ** 2 + 72.0)


@kernel
def _tabulate(low: float, high: float, theta: float, tau: float, table: Columns) -> None:
    """Gauss-Legendre nodes of ``V`` between `low` and `high`."""
    half, mode = 0.5 * (high - low), max(-tau, 0.0)
    for i in range(len(_NODES)):
        offset = low - mode + half * (1.0 + _NODES[i])
        table.weight[i] = half * _WEIGHTS[i] * exp(-offset * (mode + 0.5 * offset))
        table.growth[i] = exp(theta * offset)


@kernel
def _moments(table: Columns, e: float) -> tuple[float, float, float, float, float, float]:
    """The table's mass and mean; then the variable's variation, and its standardised moments 3 to 5."""
    mass = mean = c2 = c3 = c4 = c5 = 0.0
    for i in range(len(_NODES)):
        mass += table.weight[i]
        mean += table.weight[i] * table.growth[i]
    mean /= mass
    m3, m4, m5 = _lognormal_moments(e)
    for i in range(len(_NODES)):
        # Given V, the variable less 1 is d plus g times a centred lognormal.
        weight, g = table.weight[i] / mass, table.growth[i] / mean
        d, v = g - 1.0, g * g * e
        t3, t4 = v * g * e * m3, v * v * m4
        c2 += weight * (d * d + v)
        c3 += weight * (d * (d * d + 3 * v) + t3)
        c4 += weight * (d * (d * (d * d + 6 * v) + 4 * t3) + t4)
        c5 += weight * (d * (d * (d * (d * d + 10 * v) + 10 * t3) + 5 * t4) + v * v * g * e * m5)
    x = math.sqrt(c2)
    return mass, mean, x, c3 / (c2 * x), c4 / (c2 * c2), c5 / (c2 * c2 * x)


@kernel
def _parameters(log_size: float, angle: float, tau: float) -> tuple[float, float]:
    """``a`` and ``theta`` from polar coordinates in which ``V`` has a deviation near 1 at every ``tau``."""
    narrowing = 0.5 * (math.hypot(tau - 1.0, 1.4) - (tau - 1.0))
    size = math.exp(log_size)
    return size * abs(math.cos(angle)), size * math.sin(angle) * math.hypot(1.0, narrowing)


@kernel
def _shape(log_size: float, angle: float, tau: float, table: Columns) -> tuple[float, float, float]:
    """The standardised moments 3 to 5, through asinh, which tames their growth."""
    a, theta = _parameters(log_size, angle, tau)
    low, high = _support(theta, tau)
    if high - low > 36.0:  # wider than the nodes resolve
        return math.nan, math.nan, math.nan
    _tabulate(low, high, theta, tau, table)
    _, _, _, third, fourth, fifth = _moments(table, math.expm1(a * a))
    return math.asinh(third), math.asinh(fourth), math.asinh(fifth)


@kernel
def _newton(
    goal: tuple[float, float, float], extended: bool, size: float, angle: float, tau: float, table: Columns
) -> tuple[float, float, float]:
    """The best point of Newton's method with bounded steps, as ``a, theta, tau``; NaN unless it matches.

    ``p``, ``q`` and ``r`` are the three moments of `_shape`. A digit marks them after a step in the size (0),
    the angle (1) or ``tau`` (2), whose differences are the Jacobian.
    """
    best, law, h = _MATCHED, (math.nan, math.nan, math.nan), 2e-5
    for _ in range(40):
        p, q, r = _shape(size, angle, tau, table)
        miss_p, miss_q, miss_r = goal[0] - p, goal[1] - q, goal[2] - r if extended else 0.0
        miss = abs(miss_p) + abs(miss_q) + abs(miss_r)
        if miss < best:
            a, theta = _parameters(size, angle, tau)
            best, law = miss, (a, theta, tau)
        if not miss > 1e-13 or (miss > best and best < _MATCHED) or not -60.0 < tau < 8.0:
            break
        p0, q0, r0 = _shape(size + h, angle, tau, table)
        p1, q1, r1 = _shape(size, angle + h, tau, table)
        p2, q2, r2 = _shape(size, angle, tau + h, table) if extended else (p, q, r + 1.0)
        # Eliminate the size by the skewness, which leaves two equations.
        to_q, to_r = (q0 - q) / (p0 - p), (r0 - r) / (p0 - p) if extended else 0.0
        q1, q2, miss_q = q1 - q - to_q * (p1 - p), q2 - q - to_q * (p2 - p), miss_q - to_q * miss_p
        r1, r2, miss_r = r1 - r - to_r * (p1 - p), r2 - r - to_r * (p2 - p), miss_r - to_r * miss_p
        determinant = q1 * r2 - q2 * r1
        by_angle = h * (miss_q * r2 - q2 * miss_r) / determinant
        by_tau = h * (q1 * miss_r - miss_q * r1) / determinant if extended else 0.0
        by_size = (h * miss_p - (p1 - p) * by_angle - (p2 - p) * by_tau) / (p0 - p)
        damping = max(
            1.0, 2.0 * abs(by_size), 4.0 * abs(by_angle), abs(by_tau) / (0.7 + 0.3 * max(-tau, 0.0))
        )
        size, angle, tau = size + by_size / damping, angle + by_angle / damping, tau + by_tau / damping
    return law


@kernel
def _fit(targets: Array, variations: Array, extended: bool) -> tuple[Array, Mask]:
    """Of the fits found, the one with the least ``|delta|``; and where ``delta = 0`` is one already."""
    laws, lognormal = np.empty((len(targets), 3)), np.empty(len(targets), np.bool_)
    tables = np.empty(1, _TABLE)
    for m in range(len(targets)):
        laws[m, 0] = laws[m, 1] = laws[m, 2] = math.nan
        goal = math.asinh(targets[m, 0]), math.asinh(targets[m, 1]), math.asinh(targets[m, 2])
        x = variations[m]
        _, fourth, fifth = _lognormal_moments(x * x)
        miss = abs(math.asinh(fourth) - goal[1]) + (abs(math.asinh(x * fifth) - goal[2]) if extended else 0.0)
        lognormal[m] = miss < _MATCHED
        if not miss >= _MATCHED:
            continue
        least = math.inf
        size = math.log(log_deviation(math.sqrt(x * x + 0.1 * min(miss, 1.0))))
        for i in range(len(_TAUS) if extended else 2):
            for j in range(len(_ANGLES)):
                start = (size, _TAUS[i]) if extended else (size - 1.5 * i, 0.0)
                a, theta, tau = _newton(goal, extended, start[0], _ANGLES[j], start[1], tables[0])
                if abs(theta) / math.hypot(a, theta) < least:
                    least = abs(theta) / math.hypot(a, theta)
                    laws[m, 0], laws[m, 1], laws[m, 2] = a, theta, tau
    return laws, lognormal


@kernel
def _calls(laws: Array, side: Array, mean: Array, stdev: Array, strikes: Array) -> Array:
    """Black's formula given ``V``, integrated in three panels: the middle one holds its bend."""
    calls, tables = np.empty(strikes.shape), np.empty(1, _TABLE)
    for m in range(len(laws)):
        a, theta, tau, table = laws[m, 0], laws[m, 1], laws[m, 2], tables[0]
        if math.isnan(a):
            for j in range(strikes.shape[1]):
                calls[m, j] = math.nan
            continue
        low, high = _support(theta, tau)
        _tabulate(low, high, theta, tau, table)
        mass, average, x, _, _, _ = _moments(table, math.expm1(a * a))
        scale, width = side[m] * stdev[m] / x, a * (8.0 + a) / abs(theta)
        for j in range(strikes.shape[1]):
            strike = strikes[m, j] - mean[m] + scale
            if strike * scale <= 0.0:
                calls[m, j] = max(scale - strike, 0.0)
                continue
            bend, total, left = max(-tau, 0.0) + math.log(average * strike / scale) / theta, 0.0, low
            for edge in (bend - width, bend + width, high):
                right = min(edge, high)
                if right > left:
                    _tabulate(left, right, theta, tau, table)
                    for i in range(len(_NODES)):
                        total += table.weight[i] * black_call(scale * table.growth[i] / average, strike, a)
                    left = right
            calls[m, j] = total / mass
    return calls
