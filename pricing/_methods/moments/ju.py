"""Ju's expansion: the two-moment lognormal price, corrected to sixth order in the volatilities.

The ratio of the characteristic function of the basket's log to that of the matched normal is expanded
about zero volatility. The correction is a combination of the normal density at the strike and its first
two derivatives. Being a Taylor series it can give anything, negative prices too, once volatility x
sqrt(maturity) is well above 1 and the correlations are low. In the paper's symbols, with the matched
log-variance ``v`` and Black's ``d_2 = y``::

    call = Black + K phi(y) (z_1 + z_2 y / sqrt(v) + z_3 (y^2 - 1) / v) / sqrt(v)
"""

import math

import numpy as np

from pricing._method import Method
from pricing._methods.moments.three_moments import mean_and_stdev
from pricing._numerics.compiled import kernel
from pricing._numerics.normal import norm_cdf, norm_pdf
from pricing._terms.batch import Batch
from pricing._types import NOT_APPLICABLE, OK, Array, Codes


def formula(batch: Batch) -> tuple[Array, Codes]:
    status = np.full(batch.strikes.shape, OK, dtype=np.int8)
    short = (batch.term_weights < 0).any(axis=1)
    status[short] = NOT_APPLICABLE
    mean, stdev = mean_and_stdev(batch)
    return _calls(batch.forwards, batch.covariance, np.where(short, 0.0, mean), stdev, batch.strikes), status


@kernel(fastmath={"reassoc", "contract"}, forceinline=True)
def _triangles(s: Array, rho: Array, row: Array) -> float:
    """``sum s_i s_j s_k rho_ij rho_ik rho_jk``, visiting ``i >= j`` only, and ``k <= i``."""
    total = 0.0
    for i in range(len(s)):
        for k in range(i):
            row[k] = s[k] * rho[i, k]
        once = twice = 0.0  # triples whose largest index, i, occurs once or twice
        for j in range(i):
            inner = 0.0
            for k in range(j):
                inner += row[k] * rho[j, k]
            once += row[j] * (2 * inner + row[j] * rho[j, j])
            twice += row[j] * rho[i, j]
        own = s[i] * rho[i, i]
        total += s[i] * (3 * once + 3 * own * twice + own * own * rho[i, i])
    return total


@kernel(fastmath={"reassoc", "contract"}, forceinline=True)
def _corrections(s: Array, rho: Array, work: Array) -> tuple[float, float, float]:
    """``z1, z2, z3`` for forwards `s` that add up to 1 and log-covariance `rho`."""
    # With r = rho s:  u_n = sum s_i s_j rho_ij^n,  squares = sum s_i r_i^2,  cubes = sum s_i r_i^3,
    # mixed = sum s_i r_i s_j rho_ij^2,  chains = sum s_i r_i rho_ij s_j r_j.  `work` receives s_i r_i.
    u1 = u2 = u3 = squares = cubes = mixed = chains = 0.0
    for i in range(len(s)):
        first = second = third = 0.0
        for j in range(len(s)):
            term = s[j] * rho[i, j]
            first += term
            second += term * rho[i, j]
            third += term * rho[i, j] * rho[i, j]
        work[i] = s[i] * first
        u1, u2, u3 = u1 + work[i], u2 + s[i] * second, u3 + s[i] * third
        squares += work[i] * first
        cubes += work[i] * first * first
        mixed += work[i] * second
    for i in range(len(s)):
        first = 0.0
        for j in range(len(s)):
            first += work[j] * rho[i, j]
        chains += work[i] * first
    a1 = -u1 / 2
    a2 = 2 * a1**2 - u2 / 2
    a3 = 6 * a1 * a2 - 4 * a1**3 - u3 / 2
    b1, b2 = squares / 2, a1**2 - a2 / 2
    c1 = -a1 * b1
    c2 = (9 * (8 * chains + 2 * u1 * u2) + 24 * cubes) / 144
    c3 = (24 * mixed + 8 * _triangles(s, rho, work)) / 48
    c4 = a1 * a2 - 2 * a1**3 / 3 - a3 / 6
    d2 = (10 * a1**2 + a2 - 6 * b1 + 2 * b2) / 2 - (
        128 * a1**3 / 3 - a3 / 6 + 2 * a1 * b1 - a1 * b2 + 50 * c1 - 11 * c2 + 3 * c3 - c4
    )
    d3 = 2 * a1**2 - b1 - (88 * a1**3 + 3 * a1 * (5 * b1 - 2 * b2) + 3 * (35 * c1 - 6 * c2 + c3)) / 3
    d4 = -20 * a1**3 / 3 + a1 * (b2 - 4 * b1) - 10 * c1 + c2
    return d2 - d3 + d4, d3 - d4, d4


@kernel
def _calls(f: Array, covariance: Array, mean: Array, stdev: Array, strikes: Array) -> Array:
    calls, shares, work = np.empty(strikes.shape), np.empty(f.shape[1]), np.empty(f.shape[1])
    for m in range(len(f)):
        v = z1 = z2 = z3 = 0.0
        if mean[m] > 0.0:
            for k in range(f.shape[1]):
                shares[k] = f[m, k] / mean[m]
            v = math.log1p((stdev[m] / mean[m]) ** 2)
            z1, z2, z3 = _corrections(shares, covariance[m], work)
        deviation = math.sqrt(v)
        for j in range(strikes.shape[1]):
            strike = strikes[m, j]
            if strike <= 0.0 or v == 0.0:
                calls[m, j] = max(mean[m] - strike, 0.0)
                continue
            y = math.log(mean[m] / strike) / deviation - 0.5 * deviation
            correction = (z1 + z2 * y / deviation + z3 * (y * y - 1) / v) * norm_pdf(y) / deviation
            calls[m, j] = mean[m] * norm_cdf(y + deviation) + strike * (correction - norm_cdf(y))
    return calls


METHOD = Method(
    name="ju",
    summary="two-moment lognormal with a Taylor correction in the volatilities",
    source="Ju (2002)",
    applies_to="lognormal baskets with no short asset",
    complexity="O(N^3) per market, O(1) per strike",
    formula=formula,
    failure="the variance overflows",
)
