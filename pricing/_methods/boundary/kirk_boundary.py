"""Kirk's exercise boundary, a half-space in the log prices, for any number of terms.

``L`` is the sum of the long forwards and ``H`` the strike plus the short ones. Each leg is replaced by a
product of powers with exponents ``p = f/L`` on the long terms or ``q = -f/H`` on the short ones, scaled to
have the mean ``L`` or ``H``. The call is exercised where the first product exceeds the second::

    v^2 = (p - q)'C(p - q)                                                                               (1)
    d = (ln(L/H) - (p'Cp - q'Cq)/2) / v
    the true payoff there is worth     sum_k f_k Phi(d + (C(p - q))_k / v) - K Phi(d)                    (2)
    d = ln(L/H)/v - v/2
    the products' difference is worth  L Phi(d + v) - H Phi(d)                                           (3)

Where ``H <= 0``, or there is no long term, the strike is taken into ``L`` instead.
"""

import math

import numpy as np
from scipy.special import ndtr

from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import log
from pricing._numerics.normal import norm_cdf
from pricing._numerics.vector_buffers import LANES, Columns, Records, columns, pad, step
from pricing._terms.batch import Batch
from pricing._types import OK, Array, Codes

_MARKET = columns(
    "long",  # the legs' forwards, without the strike
    "short",
    "var_long",  # sums of |f_i f_j| C_ij within each leg and across them
    "var_short",
    "cross",
    "gross",  # the sum of |f_k| C_kk
)
_TERM = columns("amount", "with_long", "with_short")  # f_k, and each leg's sum of |f_j| C_jk
_CELLS = columns(
    "strike",
    "low",  # L
    "high",  # H
    "v",
    "d",
    "per_long",  # 1/(L v)
    "per_short",  # 1/(H v)
    "call",
)


def kirk_boundary_calls(batch: Batch, true_payoff: bool) -> tuple[Array, Codes]:
    """The undiscounted value, over the half-space, of the true payoff or else of the two products."""
    calls, status = np.empty(batch.strikes.shape), np.empty(batch.strikes.shape, np.int8)
    status.fill(OK)
    _price(batch.forwards, batch.covariance, batch.strikes, true_payoff, calls)
    return calls, status


def kirk_boundary_slopes(batch: Batch) -> Array:
    """The value's derivative in each forward, ``(M, K, N)``; NaN if exercise is sure.

    The true payoff is worth ``sum_k f_k Phi(y_k) - K Phi(d)`` with ``y = d + Cb/v`` and ``v^2 = b'Cb``.
    A forward moves that directly, through its own exponent, and through its leg's total.
    """

    def total(terms: Array) -> Array:
        return terms.sum(axis=2, keepdims=True)

    f, strike, covariance = batch.forwards[:, None, :], batch.strikes[:, :, None], batch.covariance
    is_long = f > 0
    longs, shorts = np.maximum(f, 0.0), np.maximum(-f, 0.0)
    reverse = (strike + total(shorts) <= 0) | (total(longs) == 0)
    low, high = total(longs) - strike * reverse, total(shorts) + strike * ~reverse
    leg = np.where(is_long, low, high)
    b, with_long, with_short = f / leg, longs @ covariance / low, shorts @ covariance / high
    with_own, with_both = np.where(is_long, with_long, with_short), with_long - with_short
    variance = total(b * with_both)
    uncertain = (
        (low > 0) & (high > 0) & (variance > 1e-9 * total(b * b * np.einsum("mkk->mk", covariance)[:, None]))
    )
    v = np.sqrt(np.where(uncertain, variance, np.nan))
    d = (np.log(low / high) - total(b * with_own) / 2) / v
    y = d + with_both / v
    q = f * np.exp(-y * y / 2) / math.sqrt(2 * math.pi)
    by_d = total(q) - strike * np.exp(-d * d / 2) / math.sqrt(2 * math.pi)
    with_q = (q[:, :, None, :] @ covariance[:, None])[:, :, 0]  # one product per cell, whatever the batch
    by_b = (with_q - (total(q * with_both) / v + by_d * d) * with_both / v - by_d * with_own) / v
    by_leg = np.where(is_long, -total(by_b * b * is_long), total(by_b * b * ~is_long))
    return ndtr(y) + (by_b + by_leg + by_d / v) / leg


@kernel
def _price(f: Array, c: Array, strikes: Array, true_payoff: bool, calls: Array) -> None:
    """With one strike, the lanes are markets. With more, they are the strikes of one market at a time."""
    (n_markets, n_terms), n_strikes = f.shape, strikes.shape[1]
    markets, terms, buffers = np.empty(1, _MARKET), np.empty(n_terms, _TERM), np.empty(1, _CELLS)
    with_leg = np.empty((2, n_terms))
    if n_strikes == 1:
        for first in range(0, n_markets, LANES):
            count = min(LANES, n_markets - first)
            for k in range(count):
                _describe(f, c, first + k, with_leg, markets[0], terms, k)
                buffers[0].strike[k] = strikes[first + k, 0]
            _fill(markets[0], terms, 1, buffers[0], count, true_payoff)
            for k in range(count):
                calls[first + k, 0] = buffers[0].call[k]
        return
    for m in range(n_markets):
        _describe(f, c, m, with_leg, markets[0], terms, 0)
        for first in range(0, n_strikes, LANES):
            count = min(LANES, n_strikes - first)
            for k in range(count):
                buffers[0].strike[k] = strikes[m, np.uint64(first + k)]
            _fill(markets[0], terms, 0, buffers[0], pad(buffers[0].strike, count), true_payoff)
            for k in range(count):
                calls[m, np.uint64(first + k)] = buffers[0].call[k]


@step
def _describe(
    f: Array, c: Array, m: int, with_leg: Array, market: Columns, terms: Records, lane: int
) -> None:
    """Fill one lane of `market` and of `terms` for market `m`. `with_leg` is scratch space."""
    for i in range(len(terms)):
        with_leg[0, i] = with_leg[1, i] = 0.0
    for i in range(len(terms)):
        leg, amount = np.uint64(f[m, i] < 0.0), abs(f[m, i])
        for j in range(len(terms)):
            with_leg[leg, j] += amount * c[m, i, j]
    long = short = var_long = var_short = cross = gross = 0.0
    for i in range(len(terms)):
        amount, with_long, with_short, term = f[m, i], with_leg[0, i], with_leg[1, i], terms[i]
        term.amount[lane], term.with_long[lane], term.with_short[lane] = amount, with_long, with_short
        gross += abs(amount) * c[m, i, i]
        if amount < 0.0:
            short, var_short = short - amount, var_short - amount * with_short
        else:
            long, var_long, cross = long + amount, var_long + amount * with_long, cross + amount * with_short
    market.long[lane], market.short[lane], market.gross[lane] = long, short, gross
    market.var_long[lane], market.var_short[lane], market.cross[lane] = var_long, var_short, cross


@step
def _fill(
    market: Columns, terms: Records, stride: int, cells: Columns, count: int, true_payoff: bool
) -> None:
    """Write the calls of `count` lanes. That of lane ``k`` is on the market in lane ``stride k``."""
    if not true_payoff:
        for k in range(count):
            low, high, moneyness, v, _, _ = _boundary(market, stride * k, cells.strike[k])
            cells.d[k], cells.v[k], cells.low[k], cells.high[k] = moneyness / v - 0.5 * v, v, low, high
        for k in range(count):
            d = cells.d[k]
            cells.call[k] = cells.low[k] * norm_cdf(d + cells.v[k]) - cells.high[k] * norm_cdf(d)  # (3)
        return
    for k in range(count):
        i = stride * k
        _, _, moneyness, v, per_long, per_short = _boundary(market, i, cells.strike[k])
        drift = market.var_long[i] * per_long * per_long - market.var_short[i] * per_short * per_short
        scale = 1.0 / v
        cells.d[k] = (moneyness - 0.5 * drift) * scale
        cells.per_long[k], cells.per_short[k] = per_long * scale, per_short * scale
    for k in range(count):
        cells.call[k] = -cells.strike[k] * norm_cdf(cells.d[k])
    for j in range(len(terms)):
        term = terms[j]
        for k in range(count):
            i = stride * k
            shift = term.with_long[i] * cells.per_long[k] - term.with_short[i] * cells.per_short[k]
            cells.call[k] += term.amount[i] * norm_cdf(cells.d[k] + shift)  # (2)


@step
def _boundary(market: Columns, i: int, strike: float) -> tuple[float, float, float, float, float, float]:
    """``L``, ``H``, ``ln(L/H)``, ``v``, ``1/L`` and ``1/H``. A payoff of one sign gets a tiny ``v``."""
    long, short = market.long[i], market.short[i]
    reverse = (strike + short <= 0.0) | (long == 0.0)
    low, high = (long - strike if reverse else long), (short if reverse else short + strike)
    certain = (low <= 0.0) | (high <= 0.0)
    per_long, per_short = (0.0 if certain else 1.0 / low), (0.0 if certain else 1.0 / high)
    own = market.var_long[i] * per_long * per_long + market.var_short[i] * per_short * per_short
    variance = own - 2.0 * market.cross[i] * per_long * per_short  # (1)
    typical = market.gross[i] / (long + short + 1e-300)
    least = 1e-15 * (own + typical) + 1e-60  # a smaller variance is rounding
    moneyness = math.copysign(1.0, low - high) if certain else log(low * per_short)
    return low, high, moneyness, math.sqrt(least if variance < least else variance), per_long, per_short
