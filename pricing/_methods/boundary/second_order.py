"""The second-order boundary formula of Deng, Li and Zhou (2010), at a cost per strike linear in the size.

The long terms are merged into one, of forward ``L`` and log ``X_0``. The short terms have the medians
``m_k = |f_k| exp(-C_kk/2)``, of sum ``M``, and the shares ``w = m/M``. In the variables::

    Y = w . X,    Z_k = sqrt(w_k) (X_k - Y),    U = X_0 - Y
    S = cov(Z),    p = cov(Z, U),    q = cov(Z, Y)

and to second order in ``ln(K + sum_k m_k exp(X_k))``, the call is exercised where ``F > 0``::

    theta = M / (K + M),    kappa = theta (1 - theta)                                                    (1)
    F = ln(L / (K + M)) - var(X_0)/2 + U + (1 - theta) Y - (theta |Z|^2 + kappa Y^2)/2
    E F = ln(L / (K + M)) - (var(X_0) + theta tr(S) + kappa var(Y))/2                                    (2)
    V = variance of the quadratic part = (theta^2 tr(SS) + 2 theta kappa q'q + kappa^2 var(Y)^2)/2       (3)

The call is the sum, over the terms and the strike, of the amount times the probability of ``F > 0`` under
the term's own measure. That of term ``j`` shifts ``U``, ``Y`` and ``Z`` by their covariances with ``X_j``,
which are ``dU``, ``dY`` and the vector ``x``. Then ``F`` has the mean ``mu`` and the linear part ``W``::

    mu = E F + dU + (1 - theta) dY - (theta x'x + kappa dY^2)/2                                          (4)
    W = U - theta x . Z + g Y,    g = 1 - theta - kappa dY                                               (5)
    v = var(W),    h = cov(Z, W) = p - theta S x + g q,    h_Y = cov(Y, W)                               (6)
    A = -(theta h'h + kappa h_Y^2) / (2 v)                                                               (7)
    B = (theta^2 h'Sh + 2 theta kappa h_Y h'q + kappa^2 h_Y^2 var(Y)) / v                                (8)

With ``y = mu / sqrt(v)``, and to second order in the quadratic part, the probability is::

    Phi(y) + phi(y) [(y^2 - 1) A / sqrt(v) - y (V + (y^2 - 3) B + (y^4 - 10 y^2 + 15) A^2) / (2 v)]      (9)

The strike enters through (1) and (2) only, so `second_order_market` takes every product of vectors once per
market. The printed formula divides ``F`` by the conditional deviation of ``X_0``, which needs the inverse of
the short terms' covariance. That cancels from (9), so a singular covariance needs no case of its own.

A negative strike that is `JOINED` to the long leg leaves ``K = 0``, adds ``|K|`` to ``L``, and shrinks
``X_0`` by the share ``s = |K| / (L + |K|)``. The term ``(1 - theta) Y`` becomes ``-s X_0``, so there ``X_0``
takes the place of ``Y``; and the long term's shifts shrink with it.
"""

import math

import numpy as np

from pricing._methods.boundary.li_expansion import checked_correction
from pricing._methods.boundary.second_order_market import MARKET, TERM, describe_market, work_for
from pricing._methods.boundary.second_order_routes import CERTAIN, DIRECT, JOINED, REVERSED, choose_routes
from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import log
from pricing._numerics.normal import norm_cdf, norm_pdf
from pricing._numerics.vector_buffers import LANES, Columns, Records, columns, pad, step
from pricing._terms.batch import Batch
from pricing._types import Array, Codes, Indices

_CELLS = columns(
    "strike",  # negated unless the route is direct
    "theta",
    "kappa",
    "slope",  # of F in Y
    "shrink",  # s
    "mean",  # E F
    "quadratic",  # V
    "call",
)


def second_order_calls(batch: Batch, weighted: bool, routes: Codes | None = None) -> tuple[Array, Codes]:
    """Undiscounted calls and statuses, merging a leg with forward weights or else with equal ones.

    `routes` ``(M, K)`` overrides the choice of route, to measure the rule against others.
    """
    f, c, strikes = batch.forwards, batch.covariance, batch.strikes
    calls, status, chosen = (
        np.empty(strikes.shape),
        np.empty(strikes.shape, np.int8),
        np.empty(strikes.shape, np.int8),
    )
    choose_routes(f, c, strikes, weighted, chosen, status)
    _price(f, c, strikes, weighted, chosen if routes is None else routes, calls)
    return calls, status


@kernel
def _price(f: Array, c: Array, strikes: Array, weighted: bool, routes: Codes, calls: Array) -> None:
    """Describe markets, one lane for each route that they take, until the lanes are full; then price them."""
    n_markets, n_strikes = strikes.shape
    work, terms = work_for(f.shape[1]), np.empty(f.shape[1] + 2, TERM)
    markets, buffers = np.empty(1, MARKET), np.empty(1, _CELLS)
    rows, places, count = np.empty(LANES, np.intp), np.empty(LANES, np.intp), 0
    for m in range(n_markets):
        total, taken = 0.0, 0
        for i in range(f.shape[1]):
            total += f[m, i]
        for k in range(n_strikes):
            calls[m, k] = max(total - strikes[m, k], 0.0)
            taken |= 1 << routes[m, k]
        for route in range(CERTAIN):
            if taken >> route & 1:
                side, market = (-1.0 if route == REVERSED else 1.0), markets[0]
                describe_market(f, c, m, side, route == JOINED, weighted, work, market, terms, count)
                rows[count], market.route[count] = m, route
                count += 1
        if count + min(n_strikes, CERTAIN) > LANES or m == n_markets - 1:
            if n_strikes == 1:
                _across_markets(markets, terms, rows, count, strikes, buffers, calls)
            else:
                _across_strikes(markets, terms, rows, count, strikes, routes, buffers, places, calls)
            count = 0


@kernel
def _across_markets(
    markets: Records,
    terms: Records,
    rows: Indices,
    count: int,
    strikes: Array,
    buffers: Records,
    calls: Array,
) -> None:
    """Price the one strike of `count` markets together."""
    market, cells, n_short = markets[0], buffers[0], 0
    for k in range(count):
        cells.strike[k] = strikes[rows[k], 0] if market.route[k] == DIRECT else -strikes[rows[k], 0]
        n_short = max(n_short, int(market.n_short[k]))
    for k in range(count):
        _boundary(market, k, cells, k)
    for j in range(n_short + 2):
        term = terms[j]
        for k in range(count):
            _add_term(market, term, j, k, cells, k)
    for k in range(count):
        calls[rows[k], 0] = cells.call[k]


@kernel
def _across_strikes(
    markets: Records,
    terms: Records,
    rows: Indices,
    count: int,
    strikes: Array,
    routes: Codes,
    buffers: Records,
    places: Indices,
    calls: Array,
) -> None:
    """For each of `count` markets, price together the strikes that take its lane's route."""
    market, cells = markets[0], buffers[0]
    for lane in range(count):
        m, route, filled = rows[lane], int(market.route[lane]), 0
        for place in range(strikes.shape[1]):
            if routes[m, place] == route:
                cells.strike[filled] = strikes[m, place] if route == DIRECT else -strikes[m, place]
                places[filled] = place
                filled += 1
            if filled == LANES or (filled and place == strikes.shape[1] - 1):
                width = pad(cells.strike, filled)
                for k in range(width):
                    _boundary(market, lane, cells, k)
                for j in range(int(market.n_short[lane]) + 2):
                    term = terms[j]
                    for k in range(width):
                        _add_term(market, term, j, lane, cells, k)
                for k in range(filled):
                    calls[m, places[k]] = cells.call[k]
                filled = 0


@step
def _boundary(market: Columns, i: int, cells: Columns, k: int) -> None:
    """(1) to (3) for the strike in lane `k` of `cells`, on the market in lane `i`."""
    joined, stated = market.route[i] == JOINED, cells.strike[k]
    strike, cash = (0.0 if joined else stated), (stated if joined else 0.0)
    long, var_y = market.long[i] + cash, market.var_y[i]
    inverse, shrink = 1.0 / (strike + market.medians[i]), cash / long
    theta, rest = market.medians[i] * inverse, strike * inverse  # (1)
    kappa = theta * rest
    drag = (1.0 - shrink) * (1.0 - shrink) * market.var_0[i] + theta * market.trace_S[i] + kappa * var_y
    twice = theta * (theta * market.trace_SS[i] + 2.0 * kappa * market.qq[i]) + kappa * var_y * kappa * var_y
    cells.theta[k], cells.kappa[k], cells.slope[k], cells.shrink[k] = theta, kappa, rest - shrink, shrink
    cells.mean[k] = log(long * inverse) - 0.5 * drag  # (2)
    cells.quadratic[k] = 0.5 * twice  # (3)
    cells.call[k] = 0.0


@step
def _add_term(market: Columns, term: Columns, j: int, i: int, cells: Columns, k: int) -> None:
    """Add term `j`'s amount times its probability to the call in lane `k`, on the market in lane `i`."""
    joined, n = market.route[i] == JOINED, market.n_short[i]
    is_long = 1.0 if j == n else 0.0
    per_strike = is_long if joined else -1.0 if j > n else 0.0
    amount = term.amount[i] + per_strike * cells.strike[k]
    mu, v, a, b = _shifted(market, term, i, cells, k, 1.0 - is_long * cells.shrink[k])

    # (9). The reversed spread's put is the same sum with each probability less 1.
    side, psi = (-1.0 if market.route[i] == REVERSED else 1.0), 1.0 / v
    scale, a, b = math.sqrt(psi), a * psi, b * psi
    y = mu * scale
    y = math.copysign(40.0, y) if abs(y) > 40.0 else y
    y2 = y * y
    second = cells.quadratic[k] + (y2 - 3.0) * b + (y2 * (y2 - 10.0) + 15.0) * a * a
    correction = checked_correction((scale * (y2 - 1.0) * a - 0.5 * psi * y * second) * norm_pdf(y))
    value = amount * (side * norm_cdf(side * y) + correction)
    cells.call[k] += value if j <= (n if joined else n + 1.0) else 0.0  # other lanes may have more terms


@step
def _shifted(
    market: Columns, term: Columns, i: int, cells: Columns, k: int, kept: float
) -> tuple[float, float, float, float]:
    """``mu``, ``v``, ``A v`` and ``B v`` under a term's measure, whose shifts are scaled by `kept`."""
    theta, kappa, slope, var_y = cells.theta[k], cells.kappa[k], cells.slope[k], market.var_y[i]
    t, dU, dY = theta * kept, term.shift_u[i], term.shift_y[i]
    mu = cells.mean[k] + kept * (dU + slope * dY - 0.5 * (t * term.xx[i] + kappa * dY * dY))  # (4)
    g = slope - kappa * dY  # (5)

    # (6), with the products of h multiplied out.
    h_y = market.cov_uy[i] - t * term.xq[i] + g * var_y
    v = market.var_u[i] + t * (t * term.xSx[i] - 2.0 * term.xp[i]) + g * (2.0 * h_y - g * var_y)
    hq = market.pq[i] - t * term.xSq[i] + g * market.qq[i]
    hh = market.pp[i] + t * (t * term.xSSx[i] - 2.0 * term.xSp[i]) + g * (2.0 * hq - g * market.qq[i])
    hSq = market.pSq[i] - t * term.xSSq[i] + g * market.qSq[i]
    hSh = market.pSp[i] + t * (t * term.xSSSx[i] - 2.0 * term.xSSp[i]) + g * (2.0 * hSq - g * market.qSq[i])

    bend, least = kappa * h_y, market.least[i]
    a = -0.5 * (theta * hh + bend * h_y)  # (7)
    b = theta * (theta * hSh + 2.0 * bend * hq) + bend * bend * var_y  # (8)
    return mu, least if v < least else v, a, b
