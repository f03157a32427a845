"""The second-order boundary formula of Deng, Li and Zhou, at a cost per strike linear in the size.

With the long terms merged into one of log ``X_0`` and median ``m_0``, the call is exercised where
``X_0 > ln(K + sum_k m_k exp(X_k)) - ln m_0``. Let ``p`` be the short medians over their sum,
``Y = p . X`` their mean log, ``Z_k = sqrt(p_k) (X_k - Y)`` and ``U = X_0 - Y``. To second order that is::

    ln(m_0/R) + U + (1 - theta) Y - (theta |Z|^2 + kappa Y^2)/2 > 0

where ``R = K + sum m``, ``theta = sum m / R`` and ``kappa = theta (1 - theta)``. The strike enters
through two numbers only, so every product of matrices is taken once per market.

The printed formula divides this boundary by the conditional deviation ``s`` of ``X_0``, which takes the
inverse of the short covariance. Both cancel from the price, so neither is formed, and a singular
covariance needs no case of its own.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pricing._batch import Batch
from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import exp, log, padded
from pricing._numerics.normal import norm_cdf, norm_pdf
from pricing._types import NOT_APPLICABLE, OK, Array, Codes

REACH = 2.0
"""A negative strike is reversed if the short leg falls to ``-K`` within this many standard deviations."""


def second_order_calls(batch: Batch, weighted: bool, reach: float = REACH) -> tuple[Array, Codes]:
    """Undiscounted calls and statuses, merging a leg with forward weights or else with equal ones."""
    calls, status = np.empty(batch.strikes.shape), np.empty(batch.strikes.shape, np.int8)
    _price(batch.forwards, batch.covariance, batch.strikes, weighted, reach, calls, status)
    return calls, status


@kernel
def _price(
    forwards: Array,
    covariance: Array,
    strikes: Array,
    weighted: bool,
    reach: float,
    calls: Array,
    status: Codes,
) -> None:
    n_markets, n_terms = forwards.shape
    n_strikes = strikes.shape[1]
    short = np.empty(n_terms, np.int64)
    vectors = np.empty((8, n_terms))
    matrices = np.empty((4, (n_terms + 2) * n_terms))
    lanes = np.empty((6, padded(n_strikes)))
    for m in range(n_markets):
        n_long = n_short = 0
        total = median = variance = 0.0
        for i in range(n_terms):
            total += forwards[m, i]
            n_long += forwards[m, i] > 0.0
            n_short += forwards[m, i] < 0.0
        spread = n_long * n_short > 0 or n_long + n_short < 2
        lowest = 0.0
        for k in range(n_strikes):
            lowest = min(lowest, strikes[m, k])
            calls[m, k] = max(total - strikes[m, k], 0.0)
            status[m, k] = OK if spread else NOT_APPLICABLE
        if not spread:
            continue

        turn = 0.0  # strikes below this are reversed
        if n_long == 0:
            turn = math.inf
        elif lowest < 0.0 and n_short > 1:
            medians = vectors[0]
            for i in range(n_terms):
                medians[i] = max(-forwards[m, i], 0.0) * exp(-0.5 * covariance[m, i, i])
                median += medians[i]
            for i in range(n_terms):
                for j in range(n_terms):
                    variance += medians[i] * covariance[m, i, j] * medians[j]
            turn = -median * exp(-reach * math.sqrt(max(variance, 0.0)) / median - 1e-9)

        for reverse in range(2):
            side = 1.0 - 2.0 * reverse
            count = 0
            for k in range(n_strikes):
                if (strikes[m, k] < turn) == reverse and (n_long * n_short > 0 or total * strikes[m, k] > 0):
                    lanes[0, count] = side * strikes[m, k]
                    count += 1
            if count == 0:
                continue
            for k in range(count, padded(count)):
                lanes[0, k] = lanes[0, 0]
            _expand(
                forwards[m], covariance[m], side, weighted, padded(count), short, vectors, matrices, lanes
            )
            count = 0
            for k in range(n_strikes):
                if (strikes[m, k] < turn) == reverse and (n_long * n_short > 0 or total * strikes[m, k] > 0):
                    calls[m, k] = lanes[1, count]
                    count += 1


@kernel
def _expand(
    f: Array,
    c: Array,
    side: float,
    weighted: bool,
    width: int,
    short: NDArray[np.int64],
    vectors: Array,
    matrices: Array,
    lanes: Array,
) -> None:
    """Calls into ``lanes[1]``, from the boundary of ``side * f`` at the strikes in ``lanes[0]``.

    Reversed (``side = -1``), the call is that spread's put, which integrates over the boundary's other side.
    """
    share, root, with_long, with_mean = vectors[0], vectors[1], vectors[2], vectors[3]
    z_u, z_y, s_u, s_y = vectors[4], vectors[5], vectors[6], vectors[7]
    size = len(f)

    # Each term's covariance with X_0 and with Y.
    n = 0
    long_forward = long_weight = medians = 0.0
    for i in range(size):
        with_long[i] = with_mean[i] = 0.0
        if side * f[i] > 0.0:
            long_forward += side * f[i]
            share[i] = side * f[i] if weighted else 1.0
            long_weight += share[i]
        elif f[i] != 0.0:
            share[i] = abs(f[i]) * exp(-0.5 * c[i, i])
            medians += share[i]
            short[n] = i
            n += 1
    for i in range(size):
        if f[i] != 0.0:
            is_long = side * f[i] > 0.0
            weight = share[i] = share[i] / (long_weight if is_long else medians)
            row = 2 if is_long else 3
            for j in range(size):
                vectors[row, j] += weight * c[i, j]
    var_0 = cov_0y = var_y = 0.0
    for i in range(size):
        if side * f[i] > 0.0:
            var_0 += share[i] * with_long[i]
            cov_0y += share[i] * with_mean[i]
        elif f[i] != 0.0:
            var_y += share[i] * with_mean[i]
    cov_uy = cov_0y - var_y
    var_u = (var_0 - cov_0y) - cov_uy
    least = 1e-14 * (var_0 + var_y) + 1e-60  # a smaller variance is rounding

    # S = cov(Z). Row j of x is cov(Z, X_j), by which the measure of term j shifts Z: the short terms,
    # then the long one, then the strike. z = x S and zs = z S.
    s = matrices[0, : n * n].reshape(n, n)
    x = matrices[1, : (n + 2) * n].reshape(n + 2, n)
    z = matrices[2, : (n + 2) * n].reshape(n + 2, n)
    zs = matrices[3, : (n + 2) * n].reshape(n + 2, n)
    for a in range(n):
        i = short[a]
        root[a] = math.sqrt(share[i])
        z_y[a] = root[a] * (with_mean[i] - var_y)
        x[n, a] = root[a] * (with_long[i] - cov_0y)
        x[n + 1, a] = 0.0
        z_u[a] = x[n, a] - z_y[a]
    trace = square = uu = uy = yy = usu = usy = ysy = 0.0
    for a in range(n):
        i = short[a]
        su = sy = 0.0
        for b in range(n):
            x[a, b] = root[b] * (c[i, short[b]] - with_mean[i])
            entry = s[a, b] = root[a] * (x[a, b] - z_y[b])
            square += entry * entry
            su += entry * z_u[b]
            sy += entry * z_y[b]
        s_u[a], s_y[a] = su, sy
        trace += s[a, a]
        uu, uy, yy = uu + z_u[a] * z_u[a], uy + z_u[a] * z_y[a], yy + z_y[a] * z_y[a]
        usu, usy, ysy = usu + z_u[a] * su, usy + z_u[a] * sy, ysy + z_y[a] * sy
    if n:
        np.dot(x, s, z)
        np.dot(z, s, zs)

    long_median = long_forward * exp(-0.5 * var_0)
    for k in range(width):
        inverse = 1.0 / (lanes[0, k] + medians)
        theta, rest = medians * inverse, lanes[0, k] * inverse
        kappa = theta * rest
        lanes[1, k], lanes[2, k], lanes[3, k] = 0.0, theta, rest
        lanes[4, k] = log(long_median * inverse) - 0.5 * (theta * trace + kappa * var_y)
        lanes[5, k] = theta * (theta * square + 2.0 * kappa * yy) + kappa * var_y * kappa * var_y

    for j in range(n + 2):
        amount = x_u = x_y = 0.0
        if j < n:
            amount, x_y = side * f[short[j]], with_mean[short[j]]
            x_u = with_long[short[j]] - x_y
        elif j == n:
            amount, x_y, x_u = long_forward, cov_0y, var_0 - cov_0y
        per_strike = 1.0 if j > n else 0.0
        xx = xu = xy = xz = zu = zy = zz = zsu = zsy = zsz = 0.0
        for a in range(n):
            xa, za = x[j, a], z[j, a]
            xx, xu, xy, xz = xx + xa * xa, xu + xa * z_u[a], xy + xa * z_y[a], xz + xa * za
            zu, zy, zz = zu + za * z_u[a], zy + za * z_y[a], zz + za * za
            zsu, zsy, zsz = zsu + za * s_u[a], zsy + za * s_y[a], zsz + za * zs[j, a]
        for k in range(width):
            theta, rest = lanes[2, k], lanes[3, k]
            kappa = theta * rest
            # The shifted boundary's linear part is W = U - theta x . Z + g Y, of variance v. Its
            # covariance with Y is h_y, and with Z the vector h = z_u - theta z + g z_y.
            g = rest - kappa * x_y
            level = lanes[4, k] + x_u + rest * x_y - 0.5 * (theta * xx + kappa * x_y * x_y)
            h_y = cov_uy - theta * xy + g * var_y
            v = var_u + theta * (theta * xz - 2.0 * xu) + g * (2.0 * h_y - g * var_y)
            hh = uu + theta * (theta * zz - 2.0 * zu) + g * (2.0 * (uy - theta * zy) + g * yy)
            hsh = usu + theta * (theta * zsz - 2.0 * zsu) + g * (2.0 * (usy - theta * zsy) + g * ysy)
            bend = kappa * h_y
            psi = 1.0 / (least if v < least else v)
            scale = math.sqrt(psi)
            a_term = -0.5 * psi * (theta * hh + bend * h_y)
            b_term = psi * (
                theta * (theta * hsh + 2.0 * bend * (uy - theta * zy + g * yy)) + bend * bend * var_y
            )
            y = level * scale
            y = math.copysign(40.0, y) if abs(y) > 40.0 else y
            y2 = y * y
            second = 0.5 * lanes[5, k] + (y2 - 3.0) * b_term + (y2 * (y2 - 10.0) + 15.0) * a_term * a_term
            correction = (scale * (y2 - 1.0) * a_term - 0.5 * psi * y * second) * norm_pdf(y)
            lanes[1, k] += (amount - per_strike * lanes[0, k]) * (side * norm_cdf(side * y) + correction)
