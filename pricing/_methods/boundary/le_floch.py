"""The Taylor expansion of the payoff about a lognormal proxy for each leg, up to the third order.

The strike is a riskless term of the leg that its sign puts it in. The legs have the forwards ``L`` and ``H``,
and each is stood in for by the forward-weighted geometric mean of its terms, scaled to the same forward:
``P`` and ``Q``. The payoff ``(S)+``, with ``S`` net of the strike, is expanded in powers of ``S - (P - Q)``.

Let ``ln(P/Q)`` have the deviation ``v``, and be standardised to ``Z`` under the measure whose numeraire is
``Q``. There term ``k`` over ``Q`` is lognormal, with the covariance ``D`` and the loading ``u_k`` on ``Z``::

    D_ij = cov(X_i - ln Q, X_j - ln Q),    P = Q  where  Z = z = ln(H/L)/v + v/2                        (1)

The first order is the true payoff, exercised where ``P > Q``. The next two need only the moments ``M_n`` of
``H S/Q`` given ``Z = z``, and the derivative of ``M_3`` by ``z``::

    order 1 = sum_k f_k Phi(u_k - z)                                                                    (2)
    order 2 = order 1 + phi(z) M_2 / (2 v H)                                                            (3)
    order 3 = order 1 + phi(z) [M_2 / (v H) + ((z + v) M_3 - M_3') / (6 v^2 H^2)]                       (4)

With the conditional forwards ``g_k = f_k exp(u_k z - u_k^2/2)``, of sum ``m``, and ``E = expm1(D - u u')``::

    M_2 = m^2 + g'Eg,    M_3 = sum_i g_i T_i,    M_3' = 3 sum_i u_i g_i T_i                             (5)
    T_i = M_2 + 2 m r_i + r_i^2 + 2 sum_j E_ij g_j r_j + sum_jk E_ij g_j E_jk g_k E_ki,    r = Eg       (6)

The expansion is the source's; this arrangement of it is ours, and loses no digits at a low volatility.
"""

import math

import numpy as np

from pricing._method import Method, Setting
from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import exp, log
from pricing._numerics.exponential import expm1
from pricing._numerics.normal import norm_cdf, norm_pdf
from pricing._terms.batch import Batch
from pricing._types import OK, Array, Codes

_BY_BLAS = 12
"""From this many terms on, a matrix product repays the call of the library."""


def formula(batch: Batch, order: int) -> tuple[Array, Codes]:
    calls = _calls(batch.forwards, batch.covariance, batch.strikes, order)
    return calls, np.full(calls.shape, OK, dtype=np.int8)


@kernel
def _calls(forwards: Array, covariance: Array, strikes: Array, order: int) -> Array:
    calls, n = np.empty(strikes.shape), forwards.shape[1] + 1
    f, c = np.empty(n), np.zeros((n, n))  # the last term is the strike
    u, with_q, g, r = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    e, scaled, paths = np.empty((n, n)), np.empty((n, n)), np.empty((n, n))
    for m in range(len(forwards)):
        for i in range(n - 1):
            f[i] = forwards[m, i]
            for j in range(n - 1):
                c[i, j] = covariance[m, i, j] if forwards[m, i] != 0.0 and forwards[m, j] != 0.0 else 0.0
        for k in range(strikes.shape[1]):
            f[n - 1] = -strikes[m, k]
            long = short = 0.0
            for i in range(n):
                long, short = long + max(f[i], 0.0), short + max(-f[i], 0.0)
            if long == 0.0 or short == 0.0:
                calls[m, k] = long
                continue
            v, var_q = _proxy(f, c, long, short, u, with_q)
            z = log(short / long) / v + 0.5 * v  # (1)
            first = 0.0
            for i in range(n):
                first += f[i] * norm_cdf(u[i] - z)  # (2)
            correction = 0.0
            if order > 1 and abs(z) < 37.0 and v > 1e-12:  # else the rest underflows, or is rounding
                mean, m2 = _condition(f, c, u, with_q, var_q, z, g, e, r)
                scale = 1.0 / (v * short)
                correction = 0.5 * norm_pdf(z) * m2 * scale  # (3)
                if order == 3:
                    m3, m3_slope = _third_moment(mean, m2, u, g, e, r, scaled, paths)
                    correction = norm_pdf(z) * scale * (m2 + ((z + v) * m3 - m3_slope) * scale / 6)  # (4)
                # The first order errs only where the payoff and the proxy's differ in sign.
                limit = 0.5 * min(math.sqrt(abs(m2)), long, short) + 1e-8 * short
                correction = correction if abs(correction) <= limit else math.nan
            calls[m, k] = first + correction
    return calls


@kernel(forceinline=True)
def _proxy(f: Array, c: Array, long: float, short: float, u: Array, with_q: Array) -> tuple[float, float]:
    """Write the loadings `u` and each term's covariance with ``ln Q``; return ``v`` and ``var(ln Q)``."""
    for i in range(len(f)):
        u[i] = with_q[i] = 0.0
    for j in range(len(f)):
        exponent, in_q = f[j] / (long if f[j] > 0.0 else short), max(-f[j], 0.0) / short
        for i in range(len(f)):
            u[i] += exponent * c[j, i]
            with_q[i] += in_q * c[j, i]
    variance = var_q = ratio_with_q = gross = 0.0
    for j in range(len(f)):
        exponent, in_q = f[j] / (long if f[j] > 0.0 else short), max(-f[j], 0.0) / short
        variance, var_q = variance + exponent * u[j], var_q + in_q * with_q[j]
        ratio_with_q, gross = ratio_with_q + in_q * u[j], gross + abs(exponent) * c[j, j]
    least = 1e-15 * gross + 1e-60  # a smaller variance is rounding
    v = math.sqrt(least if variance < least else variance)
    for i in range(len(f)):
        u[i] = (u[i] - ratio_with_q) / v
    return v, var_q


@kernel(forceinline=True)
def _condition(
    f: Array, c: Array, u: Array, with_q: Array, var_q: float, z: float, g: Array, e: Array, r: Array
) -> tuple[float, float]:
    """Write ``g``, ``E`` and ``r``, and return ``m`` and ``M_2``, as in (5)."""
    mean = variance = 0.0
    for i in range(len(f)):
        g[i], r[i] = f[i] * exp(u[i] * (z - 0.5 * u[i])), 0.0
    for i in range(len(f)):
        own, loading, amount = with_q[i] - var_q, u[i], g[i]
        for j in range(len(f)):
            e[i, j] = expm1((c[i, j] - with_q[j]) - own - loading * u[j])
        for j in range(len(f)):
            r[j] += amount * e[i, j]
    for i in range(len(f)):
        mean, variance = mean + g[i], variance + g[i] * r[i]
    return mean, mean * mean + variance


@kernel(forceinline=True)
def _third_moment(
    mean: float, m2: float, u: Array, g: Array, e: Array, r: Array, scaled: Array, paths: Array
) -> tuple[float, float]:
    """``M_3`` and ``M_3'``, by (5) and (6). `scaled` receives ``E diag(g)``, and `paths` that times ``E``."""
    n = len(g)
    for i in range(n):
        for j in range(n):
            scaled[i, j], paths[i, j] = e[i, j] * g[j], 0.0
    if n >= _BY_BLAS:
        np.dot(scaled, e, paths)
    else:
        for i in range(n):
            for j in range(n):
                for k in range(n):
                    paths[i, k] += scaled[i, j] * e[j, k]
    m3 = slope = 0.0
    for i in range(n):
        t = m2 + r[i] * (2.0 * mean + r[i])
        for j in range(n):
            t += scaled[i, j] * (2.0 * r[j] + paths[i, j])
        m3, slope = m3 + g[i] * t, slope + 3.0 * u[i] * g[i] * t
    return m3, slope


METHOD = Method(
    name="le_floch",
    summary="third-order expansion of the payoff about each leg's geometric mean",
    source="Le Floc'h (2024) for baskets, Le Floc'h (2025) for spreads",
    applies_to="any lognormal sum",
    complexity="O(N^3) per strike; O(N^2) at order 1 or 2",
    formula=formula,
    failure="the expansion diverges, as it can near a perfect hedge or at a high volatility",
    settings={"order": Setting(3, "the order of the expansion: 1, 2 or 3", low=1, high=3)},
)
