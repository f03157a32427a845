"""The Carmona-Durrleman lower bound: the value of exercising on the best half-space of the log prices.

Exercising where a standard normal ``w . X`` exceeds ``z`` has this value, whose gradient on ``w'Cw = 1``, in
the metric ``C``, is ``t``::

    sum_k f_k Phi(b_k - z) - K Phi(-z),    b = Cw                                                        (1)
    t = g - (g . b) w,    g_k = f_k phi(b_k - z)                                                         (2)

The best ``z`` for a given ``w`` is where the sum's conditional mean rises through ``K``. We climb over ``w``
with the steps of Barzilai and Borwein (1988), which in this metric need no matrix square root. The value may
have several peaks, so there are two climbs: from the best threshold along ``f . X``, and from the best along
each leg and each of the riskiest terms. Any half-space gives a bound, so a missed peak only loosens it.
"""

import math

import numpy as np

from pricing._conditional.one_factor import find_roots, log_ratio, prepare
from pricing._method import Method
from pricing._methods.conditioning.variable import covariances_with, deviations, project
from pricing._numerics.compiled import kernel
from pricing._numerics.normal import norm_cdf, norm_pdf
from pricing._numerics.vector_buffers import Records
from pricing._terms.batch import Batch
from pricing._types import OK, Array, Codes

SINGLE_STARTS = 4
MAX_STEPS = 300
_START = np.dtype([("time_value", float), ("direction", np.intp), ("side", float), ("threshold", float)])
"""The best half-space so far from which to climb."""


def formula(batch: Batch) -> tuple[Array, Codes]:
    f, sigma = batch.forwards, deviations(batch)
    riskiest = np.argsort(-np.abs(f) * np.expm1(sigma), axis=1, kind="stable")[:, :SINGLE_STARTS, None]
    legs = np.stack([f, np.maximum(f, 0), np.minimum(f, 0)], axis=1)
    starts = np.concatenate([legs, f[:, None, :] * (riskiest == np.arange(batch.n_terms))], axis=1)
    calls = _calls(f, batch.covariance, starts, batch.strikes)
    calls[~(np.isfinite(f) & np.isfinite(sigma)).all(axis=1)] = np.nan
    return calls, np.full(calls.shape, OK, dtype=np.int8)


@kernel
def _value(f: Array, b: Array, strike: float, z: float) -> float:
    """(1); but if ``z < 0``, less the value of always exercising.

    Only small tails are added up, so the climb keeps its precision deep in the money.
    """
    side = 1.0 if z >= 0.0 else -1.0
    value = -strike * norm_cdf(-side * z)
    for k in range(len(f)):
        value += f[k] * norm_cdf(side * (b[k] - z))
    return side * value


@kernel
def _threshold(f: Array, log_f: Array, b: Array, strike: float, z: float, level: Array) -> float:
    """The best threshold near `z`, where the conditional sum rises through the strike."""
    for k in range(len(f)):
        level[k] = log_f[k] - 0.5 * b[k] * b[k]
    for _ in range(8):
        ratio, slope = log_ratio(f, level, b, strike, z)
        if not (slope > 0.0 and abs(ratio) < math.inf):
            break
        step = max(-1.0, min(-ratio / slope, 1.0))
        z += step
        if abs(step) < 1e-5:
            break
    return z


@kernel
def _tangent(f: Array, covariance: Array, w: Array, b: Array, z: float, t: Array, ct: Array) -> float:
    """Write (2) to `t` and ``Ct`` to `ct`, and return ``g . b``."""
    radial = 0.0
    for k in range(len(f)):
        t[k] = f[k] * norm_pdf(b[k] - z)
        radial += t[k] * b[k]
    for k in range(len(f)):
        t[k] -= radial * w[k]
    covariances_with(covariance, t, ct)
    return radial


@kernel
def _climb(f: Array, covariance: Array, strike: float, start: Array, z: float) -> float:
    """The value at the peak above the half-space where the standardised ``start . X`` exceeds `z`."""
    n = len(f)
    work = np.empty((9, n))
    w, b, t, ct, old_t = work[0], work[1], work[2], work[3], work[4]
    new_w, new_b, log_f, level = work[5], work[6], work[7], work[8]
    stdev, intrinsic = project(covariance, start, b), -strike
    for k in range(n):
        w[k], log_f[k], old_t[k] = start[k] / stdev, math.log(abs(f[k])), 0.0
        intrinsic += f[k]
    value, rate, old_square = _value(f, b, strike, z), 0.0, 0.0
    for _ in range(MAX_STEPS):
        radial = _tangent(f, covariance, w, b, z, t, ct)
        square = overlap = 0.0
        for k in range(n):
            square, overlap = square + t[k] * ct[k], overlap + old_t[k] * ct[k]
            old_t[k] = t[k]
        if not square > 0.0:
            break
        # With 1 / radial, the step is the fixed-point iteration on the first-order conditions.
        rate = rate * old_square / (old_square - overlap) if old_square > overlap else 1 / abs(radial)
        rate, old_square = min(rate, 0.5 / math.sqrt(square)), square
        gain = 0.0
        while not gain > 0.0 and rate * square > 1e-14 * (abs(value) + abs(radial)):
            for k in range(n):
                new_w[k] = w[k] + rate * t[k]
            stdev = project(covariance, new_w, new_b)
            new_z = _threshold(f, log_f, new_b, strike, z, level)
            new_value = _value(f, new_b, strike, new_z)
            gain = new_value - value + intrinsic * (int(new_z < 0.0) - int(z < 0.0))
            if gain > 0.0:
                value, z = new_value, new_z
                for k in range(n):
                    w[k], b[k] = new_w[k] / stdev, new_b[k]
            else:
                rate *= 0.25
        if not gain > 0.0:
            break
    return value + intrinsic * (z < 0.0)


@kernel
def _calls(f: Array, covariance: Array, starts: Array, strikes: Array) -> Array:
    calls, n, n_strikes = np.empty(strikes.shape), f.shape[1], strikes.shape[1]
    loading, w, best = np.empty(n), np.empty(n), np.empty((2, n_strikes), _START)
    for m in range(len(f)):
        mean = 0.0
        for k in range(n):
            mean += f[m, k]
        for j in range(n_strikes):
            best[0, j].time_value = best[1, j].time_value = -math.inf
        for s in range(starts.shape[1]):
            if project(covariance[m], starts[m, s], loading) > 0.0:
                _try_start(s, f[m], loading, mean, strikes[m], best[min(s, 1)])
        for j in range(n_strikes):
            calls[m, j] = max(mean - strikes[m, j], 0.0)
            for climb in range(2):
                start = best[climb, j]
                if start.time_value > -math.inf:
                    for k in range(n):
                        w[k] = start.side * starts[m, start.direction, k]
                    peak = _climb(f[m], covariance[m], strikes[m, j], w, start.threshold)
                    calls[m, j] = max(calls[m, j], peak)
    return calls


@kernel
def _try_start(direction: int, f: Array, loading: Array, mean: float, strikes: Array, best: Records) -> None:
    """Try every threshold along one direction at which the conditional mean crosses a strike."""
    amounts, a, b, knots = prepare(f, loading)
    roots = np.empty(len(knots))
    for j in range(len(strikes)):
        strike, start = strikes[j], best[j]
        count, above = find_roots(amounts, a, b, strike, knots, roots)
        for i in range(count):
            side = -1.0 if above else 1.0  # where the mean falls through the strike, exercise below the root
            value = side * _value(amounts, b, strike, roots[i])
            value += min(mean - strike, 0.0) if (roots[i] < 0.0) != above else min(strike - mean, 0.0)
            if value > start.time_value:
                start.time_value, start.direction = value, direction
                start.side, start.threshold = side, side * roots[i]
            above = not above


METHOD = Method(
    name="carmona_durrleman",
    summary="lower bound from the best half-space of the log prices",
    source="Carmona and Durrleman (2006)",
    applies_to="any lognormal sum",
    complexity="O(N^2) per strike and step, with about ten steps",
    formula=formula,
    bound="lower",
)
