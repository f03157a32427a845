"""What the second-order boundary formula needs of a market, whatever the strike.

The symbols are those of `second_order`. A name such as ``xSp`` is the product ``x'Sp``.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import exp
from pricing._numerics.small_matrix import SMALL, times_small
from pricing._numerics.vector_buffers import Columns, Records, columns, step
from pricing._types import Array, Indices

MARKET = columns(
    "route",
    "n_short",
    "long",  # L
    "medians",  # M
    "var_0",
    "var_u",
    "var_y",
    "cov_uy",
    "least",  # a smaller variance is rounding
    "trace_S",
    "trace_SS",
    *("pp", "pq", "qq", "pSp", "pSq", "qSq"),
)
TERM = columns(
    "amount",  # the signed forward
    "shift_u",  # cov(U, X_j)
    "shift_y",  # cov(Y, X_j)
    *("xx", "xp", "xq", "xSx", "xSp", "xSq", "xSSx", "xSSp", "xSSq", "xSSSx"),
)
"""One for each short term, then one for the merged long term, and one for the strike."""

_SMALL = np.dtype([(name, np.float64, (SMALL + 3, SMALL)) for name in ("S", "x", "xS", "xSS")])


class _Large(NamedTuple):
    """Matrices with a column for each short term. `_SMALL` is the same, laid out at compile time."""

    S: Array
    x: Array  # a row x for each short term and one for the long term; then p and q
    xS: Array
    xSS: Array


class Work(NamedTuple):
    """Scratch space. The vectors have an entry for each term."""

    short: Indices  # which terms are short
    share: Array  # each term's share of its leg
    root: Array  # sqrt(w) of each short term
    with_long: Array  # cov(X_k, X_0)
    with_mean: Array  # cov(X_k, Y)
    small: Records
    large: Array


class _Legs(NamedTuple):
    n_short: int
    long: float  # L
    medians: float  # M
    var_0: float
    cov_0y: float
    var_y: float
    gross: float  # the two legs' mean variances, added up


@kernel
def work_for(n_terms: int) -> Work:
    short, vectors = np.empty(n_terms, np.intp), np.empty((4, n_terms))
    small, large = np.zeros(1, _SMALL), np.empty(4 * (n_terms + 3) * n_terms)
    return Work(short, vectors[0], vectors[1], vectors[2], vectors[3], small, large)


@step
def describe_market(
    f: Array,
    c: Array,
    m: int,
    side: float,
    joined: bool,
    weighted: bool,
    work: Work,
    market: Columns,
    terms: Records,
    lane: int,
) -> None:
    """Fill one lane of `market` and of `terms`, for market `m` of the forwards `f` and covariances `c`.

    `side` is -1 for the reversed spread. If the strike is `joined`, ``X_0`` takes the place of ``Y``.
    """
    legs = _merge_legs(f, c, m, side, weighted, work)
    n, cov_u0, cov_uy = legs.n_short, legs.var_0 - legs.cov_0y, legs.cov_0y - legs.var_y
    market.n_short[lane], market.long[lane], market.medians[lane] = n, legs.long, legs.medians
    market.var_0[lane], market.var_u[lane] = legs.var_0, cov_u0 - cov_uy
    market.var_y[lane], market.cov_uy[lane] = (legs.var_0, cov_u0) if joined else (legs.var_y, cov_uy)
    market.least[lane] = 1e-14 * legs.gross + 1e-60
    for j in range(n + 2):
        amount = with_long = with_mean = 0.0  # the strike shifts nothing
        if j < n:
            i = np.uint64(work.short[j])
            amount, with_long, with_mean = side * f[m, i], work.with_long[i], work.with_mean[i]
        elif j == n:
            amount, with_long, with_mean = legs.long, legs.var_0, legs.cov_0y
        term = terms[j]
        term.amount[lane], term.shift_u[lane] = amount, with_long - with_mean
        term.shift_y[lane] = with_long if joined else with_mean

    if n == 2:  # the same code with its loops unrolled, for the common spread of three legs
        _with_small(2, c, m, legs, joined, work, market, terms, lane)
    elif n <= SMALL:
        _with_small(n, c, m, legs, joined, work, market, terms, lane)
    else:
        room = work.large[: 4 * (n + 3) * n].reshape(4, n + 3, n)
        large = _Large(room[0, :n], room[1], room[2], room[3])
        _deviations(n, c, m, legs, joined, work, large)
        _times_large_S(large)
        _products(n, large, market, terms, lane)


@step
def _with_small(
    n: int,
    c: Array,
    m: int,
    legs: _Legs,
    joined: bool,
    work: Work,
    market: Columns,
    terms: Records,
    lane: int,
) -> None:
    small = work.small[0]
    _deviations(n, c, m, legs, joined, work, small)
    for j in range(n + 3):
        times_small(small.x[j], small.S, n, small.xS[j])
    for j in range(n + 1):
        times_small(small.xS[j], small.S, n, small.xSS[j])
    _products(n, small, market, terms, lane)


@step
def _merge_legs(f: Array, c: Array, m: int, side: float, weighted: bool, work: Work) -> _Legs:
    """Write `short`, `share`, `with_long` and `with_mean`, and return the moments of both legs."""
    share, with_long, with_mean = work.share, work.with_long, work.with_mean
    n = 0
    long = long_weight = medians = 0.0
    for i in range(len(share)):
        amount, with_long[i], with_mean[i] = side * f[m, i], 0.0, 0.0
        if amount > 0.0:
            share[i] = amount if weighted else 1.0
            long, long_weight = long + amount, long_weight + share[i]
        elif amount != 0.0:
            share[i] = -amount * exp(-0.5 * c[m, i, i])
            medians += share[i]
            work.short[n] = i
            n += 1
    for i in range(len(share)):
        if side * f[m, i] > 0.0:
            weight = share[i] = share[i] / long_weight
            for j in range(len(share)):
                with_long[j] += weight * c[m, i, j]
        elif f[m, i] != 0.0:
            weight = share[i] = share[i] / medians
            for j in range(len(share)):
                with_mean[j] += weight * c[m, i, j]
    var_0 = cov_0y = var_y = gross = 0.0
    for i in range(len(share)):
        gross += share[i] * c[m, i, i] if f[m, i] != 0.0 else 0.0
        if side * f[m, i] > 0.0:
            var_0, cov_0y = var_0 + share[i] * with_long[i], cov_0y + share[i] * with_mean[i]
        elif f[m, i] != 0.0:
            var_y += share[i] * with_mean[i]
    return _Legs(n, long, medians, var_0, cov_0y, var_y, gross)


@step
def _deviations(n: int, c: Array, m: int, legs: _Legs, joined: bool, work: Work, matrices: _Large) -> None:
    """Write the covariances of ``Z``: with itself to `S`, and with each ``X_j``, ``U`` and ``Y`` to `x`."""
    short, root, x = work.short, work.root, matrices.x
    for a in range(n):
        i = np.uint64(short[a])
        root[a] = math.sqrt(work.share[i])
        of_long, q = root[a] * (work.with_long[i] - legs.cov_0y), root[a] * (work.with_mean[i] - legs.var_y)
        x[n, a], x[n + 1, a], x[n + 2, a] = of_long, of_long - q, q
    for a in range(n):
        i = np.uint64(short[a])
        own_root, with_mean = root[a], work.with_mean[i]
        for b in range(n):
            x[a, b] = root[b] * (c[m, i, np.uint64(short[b])] - with_mean)
            matrices.S[a, b] = own_root * (x[a, b] - x[n + 2, b])
    if joined:
        for a in range(n):
            x[n + 2, a] = x[n, a]


@kernel(_nrt=True)
def _times_large_S(matrices: _Large) -> None:
    np.dot(matrices.x, matrices.S, matrices.xS)
    np.dot(matrices.xS, matrices.S, matrices.xSS)


@step
def _products(n: int, rows: _Large, market: Columns, terms: Records, lane: int) -> None:
    """Write the traces, and the products of ``p``, ``q`` and each ``x`` through powers of ``S``."""
    trace_S = trace_SS = pp = pq = qq = pSp = pSq = qSq = 0.0
    for a in range(n):
        p, q, Sp, Sq, row = rows.x[n + 1, a], rows.x[n + 2, a], rows.xS[n + 1, a], rows.xS[n + 2, a], 0.0
        for b in range(n):
            row += rows.S[a, b] * rows.S[a, b]
        trace_S, trace_SS = trace_S + rows.S[a, a], trace_SS + row
        pp, pq, qq = pp + p * p, pq + p * q, qq + q * q
        pSp, pSq, qSq = pSp + p * Sp, pSq + p * Sq, qSq + q * Sq
    market.trace_S[lane], market.trace_SS[lane] = trace_S, trace_SS
    market.pp[lane], market.pq[lane], market.qq[lane] = pp, pq, qq
    market.pSp[lane], market.pSq[lane], market.qSq[lane] = pSp, pSq, qSq
    for j in range(n + 2):
        _term_products(j, n, rows, terms[j], lane)


@step
def _term_products(j: int, n: int, rows: _Large, term: Columns, lane: int) -> None:
    xx = xp = xq = xSx = xSp = xSq = xSSx = xSSp = xSSq = xSSSx = 0.0
    for a in range(n if j <= n else 0):  # the strike's x is 0
        p, q, Sp, Sq = rows.x[n + 1, a], rows.x[n + 2, a], rows.xS[n + 1, a], rows.xS[n + 2, a]
        x, Sx, SSx = rows.x[j, a], rows.xS[j, a], rows.xSS[j, a]
        xx, xp, xq = xx + x * x, xp + x * p, xq + x * q
        xSx, xSp, xSq = xSx + Sx * x, xSp + Sx * p, xSq + Sx * q
        xSSx, xSSp, xSSq, xSSSx = xSSx + Sx * Sx, xSSp + Sx * Sp, xSSq + Sx * Sq, xSSSx + Sx * SSx
    term.xx[lane], term.xp[lane], term.xq[lane] = xx, xp, xq
    term.xSx[lane], term.xSp[lane], term.xSq[lane] = xSx, xSp, xSq
    term.xSSx[lane], term.xSSp[lane], term.xSSq[lane], term.xSSSx[lane] = xSSx, xSSp, xSSq, xSSSx
