"""Conditional moment matching on terms with smiles, over the grids of `matched_mixture`.

Given the factors ``z``, a term's normal score is ``Z_k = a_k . z + b_k e_k``, and the ``e`` have the
correlations ``r``. Each term is expanded in Hermite polynomials of ``e_k``, with coefficients ``h0`` to
``h3``. By Mehler's formula, with powers of ``r`` taken elementwise,

    mean = sum h0        variance = h1' r h1 + 2 h2' r^2 h2 + 6 h3' r^3 h3
    third = 6 sum h2 (r h1)^2 + 36 sum h3 (r h1)(r^2 h2) + 8 trace((diag(h2) r)^3)

The coefficients depend on ``z`` only through ``a_k . z``, so one table for each term serves all nodes.
"""

import math

import numpy as np
from numpy.polynomial import hermite_e

from pricing._conditional.principal_factors import PrincipalFactors, ScaledSums
from pricing._methods.conditioning.conditional_moments import LINE_NODES, even_grid, moments, normal_masses
from pricing._methods.conditioning.matched_mixture import (
    FactorGrid,
    add_calls,
    fit_laws,
    kept_loadings,
    quadrature_rules,
)
from pricing._models.smiles.shapes import REACH, STEP, G, at_score
from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import exp
from pricing._types import Array, Indices, Mask

_POINTS = 56  # of a table of coefficients
_BLOCK = 4  # lines that are worked on together
_REST = np.linspace(-6.0, 7.8, 24)  # values of e; a price has its mean at the higher ones
_MASSES = np.exp(-0.5 * _REST**2)
_PROJECTIONS = np.ascontiguousarray(hermite_e.hermevander(_REST, 3).T * _MASSES / _MASSES.sum())
_PROJECTIONS /= np.array([1.0, 1.0, 2.0, 6.0])[:, None]


def smile_mixture_calls(
    terms: ScaledSums, factors: PrincipalFactors, grid: FactorGrid, orders: Indices, wanted: Mask
) -> Array:
    """The `wanted` calls ``(M, K)``, on terms that have `log_prices`."""
    assert terms.log_prices is not None
    calls = np.zeros(wanted.shape)
    given = terms.log_prices, terms.f, terms.covariance, factors.loadings, terms.strikes, wanted
    _add_markets(*given, grid.lines, grid.reach, grid.softness, orders, quadrature_rules(), calls)
    return calls


@kernel
def _add_markets(
    tables: Array, f: Array, covariance: Array, loadings: Array, strikes: Array, wanted: Mask,
    lines: int, reach: float, softness: float, orders: Indices, rules: Array, calls: Array,
) -> None:  # fmt: skip
    n = f.shape[1]
    scales, tops, beyond = np.empty(n), np.empty(n), np.empty(n)
    for m in range(len(f)):
        if not wanted[m].any():
            continue
        for i in range(n):
            scales[i] = 1.0 / math.sqrt(covariance[m, i, i]) if covariance[m, i, i] > 0.0 else 0.0
            tops[i] = _top(tables[m, i], reach)
            beyond[i] = loadings[m, 0, i] * scales[i] * (tops[i] - reach)
        nodes = even_grid(beyond, lines * LINE_NODES, reach)
        kept = kept_loadings(loadings[m], orders[m], min((softness * (nodes[1] - nodes[0])) ** 2, 1.0))
        rests, powers = _condition(covariance[m], scales, kept)
        cubics, starts, steps = np.empty((n, _POINTS - 1, 4, 4)), np.empty(n), np.empty(n)
        for i in range(n):
            explained = max(math.sqrt(max(1.0 - rests[i] ** 2, 0.0)), 1e-3)
            starts[i], steps[i] = (
                -(reach + 0.3) * explained,
                (reach + tops[i] + 0.6) * explained / (_POINTS - 1),
            )
            _tabulate(tables[m, i], f[m, i], rests[i], starts[i], steps[i], cubics[i])

        count, masses = lines * orders[m].prod(), normal_masses(nodes, 1.0)
        found, weights = np.empty((3, count * LINE_NODES)), np.empty(count * LINE_NODES)
        for first in range(0, count, _BLOCK):
            low, high = first * LINE_NODES, min(first + _BLOCK, count) * LINE_NODES
            y = _lay_out(kept, nodes, masses, rules, orders[m], first, weights[low:high])
            _moments(_coefficients(cubics, starts, steps, y), powers, found, low)
        missed = f[m].sum()  # by the grid, which must give the forward exactly
        for p in range(len(weights)):
            missed -= weights[p] * found[0, p]
        for p in range(len(weights)):
            found[0, p] += missed
        add_calls(fit_laws(found, weights), strikes[m], wanted[m], calls[m])


@kernel
def _top(table: Array, reach: float) -> float:
    """The score that is `reach` deviations above the mean, when scores are weighted by the price."""
    total = first = second = 0.0
    for i in range(G // 4, G, 4):
        score = i * STEP - REACH
        mass = exp(table[i, 0] - 0.5 * score * score)
        total, first, second = total + mass, first + mass * score, second + mass * score * score
    mean = first / total
    return mean + reach * math.sqrt(max(second / total - mean * mean, 1.0))


@kernel
def _condition(covariance: Array, scales: Array, kept: Array) -> tuple[Array, Array]:
    """Turn `kept` into the ``a``, in place. Gives the ``b``, and ``r``, ``r^2`` and ``r^3``."""
    n = len(scales)
    rests, powers = np.empty(n), np.empty((3, n, n))
    for i in range(n):
        for k in range(len(kept)):
            kept[k, i] *= scales[i]
        for j in range(i + 1):
            left = covariance[i, j] * scales[i] * scales[j]
            for k in range(len(kept)):
                left -= kept[k, i] * kept[k, j]
            powers[0, i, j] = left
        rests[i] = math.sqrt(max(powers[0, i, i], 1e-12))
        for j in range(i + 1):
            r = powers[0, i, j] / (rests[i] * rests[j])
            for power in range(3):
                powers[power, i, j] = powers[power, j, i] = r ** (power + 1)
    return rests, powers


@kernel
def _tabulate(table: Array, f: float, rest: float, start: float, step: float, cubics: Array) -> None:
    """Write the cubics ``(cells, 4, 4)`` of the four coefficients, in ``a . z`` from `start` on."""
    size = _POINTS + 4
    prices = np.empty((len(_REST), size))
    for j in range(len(_REST)):
        for p in range(size):
            prices[j, p] = at_score(table, start + step * (p - 2) + rest * _REST[j])[0]
    flat = prices.reshape(-1)
    for p in range(len(flat)):
        flat[p] = f * exp(flat[p])
    h, slopes = np.dot(_PROJECTIONS, prices), np.empty(_POINTS)
    for order in range(4):
        for p in range(_POINTS):
            slopes[p] = (8.0 * (h[order, p + 3] - h[order, p + 1]) - (h[order, p + 4] - h[order, p])) / 12.0
        for p in range(_POINTS - 1):
            rise, left, right = h[order, p + 3] - h[order, p + 2], slopes[p], slopes[p + 1]
            cubics[p, order, 0], cubics[p, order, 1] = h[order, p + 2], left
            cubics[p, order, 2], cubics[p, order, 3] = (
                3.0 * rise - 2.0 * left - right,
                left + right - 2.0 * rise,
            )


@kernel
def _lay_out(
    kept: Array, nodes: Array, masses: Array, rules: Array, orders: Indices, first: int, weights: Array
) -> Array:
    """The ``a . z``, ``(N, nodes)``, of the lines from `first` on. Their masses are written to `weights`."""
    n = kept.shape[1]
    y, offsets = np.empty((n, len(weights))), np.empty(n)
    for line in range(len(weights) // LINE_NODES):
        digits, part = divmod(first + line, len(nodes) // LINE_NODES)
        mass, offsets[:] = 1.0, 0.0
        for k in range(len(orders)):
            digits, index = divmod(digits, orders[k])
            mass *= rules[orders[k], 1, index]
            for i in range(n):
                offsets[i] += kept[k + 1, i] * rules[orders[k], 0, index]
        for p in range(LINE_NODES):
            weights[line * LINE_NODES + p] = mass * masses[part * LINE_NODES + p]
            for i in range(n):
                y[i, line * LINE_NODES + p] = offsets[i] + kept[0, i] * nodes[part * LINE_NODES + p]
    return y


@kernel
def _coefficients(cubics: Array, starts: Array, steps: Array, y: Array) -> Array:
    """``(4, N, nodes)``. A node beyond a table has no mass to speak of, and takes the table's end."""
    h = np.empty((4, *y.shape))
    for i in range(len(y)):
        start, scale = starts[i], 1.0 / steps[i]
        for p in range(y.shape[1]):
            place = min(max((y[i, p] - start) * scale, 0.0), _POINTS - 1.000001)
            cell = np.uint64(np.int64(place))
            t = place - np.int64(cell)
            for order in range(4):
                upper = cubics[i, cell, order, 2] + t * cubics[i, cell, order, 3]
                h[order, i, p] = cubics[i, cell, order, 0] + t * (cubics[i, cell, order, 1] + t * upper)
    return h


@kernel
def _moments(h: Array, powers: Array, found: Array, first: int) -> None:
    """Write the three moments of the module's description to the columns of `found` from `first` on."""
    n, size = h.shape[1:]
    # The lognormal third moment of `moments` is the trace, plus three times the sum of g (E g)^2.
    traces, pulls = moments(h[2], powers[0])
    ones, twos, threes = np.dot(powers[0], h[1]), np.dot(powers[1], h[2]), np.dot(powers[2], h[3])
    mean, variance, third = np.zeros(size), np.zeros(size), traces[2]
    for i in range(n):
        for p in range(size):
            mean[p] += h[0, i, p]
        for p in range(size):
            variance[p] += (
                h[1, i, p] * ones[i, p] + 2.0 * h[2, i, p] * twos[i, p] + 6.0 * h[3, i, p] * threes[i, p]
            )
        for p in range(size):
            cross = 0.75 * h[2, i, p] * ones[i, p] + 4.5 * h[3, i, p] * twos[i, p]
            third[p] += cross * ones[i, p] - 3.0 * h[2, i, p] * pulls[i, p] ** 2
    for p in range(size):
        found[0, first + p], found[1, first + p], found[2, first + p] = mean[p], variance[p], 8.0 * third[p]
