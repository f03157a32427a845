"""What a call is worth beyond its `lower_bound`, given the sampled factors.

Along the main factor ``z`` the underlying is ``S(z) = sum_k f_k exp(g_k(b_k z + u_k))``, which has no
integral in closed form. It is taken on an even grid with a random shift, so that the trapezoid rule is
unbiased however sharp the smiles are. The rule would be noisy where the payoff has a kink. So at each root
``r`` of ``S = K``, and at each end of the lower bound's range, the rule's own errors

    e_m = int_r^inf (z - r)^m phi(z) dz - step sum_(z_j > r) (z_j - r)^m phi(z_j),    m = 0, 1, 2

are added back, times the Taylor coefficients of ``S - K`` there. These have the mean zero over the shift.
"""

from typing import Any, NamedTuple

import numpy as np

from pricing._models.smiles.shapes import REACH, STEP, G
from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import exp
from pricing._numerics.normal import norm_cdf, norm_pdf
from pricing._reference.smiles.smile_sum import LARGEST_LOG, SmileSum
from pricing._types import Array, Mask

_BLOCK = 32  # paths that are evaluated together, while one term's table is in the cache
_ROOT_STEP = 3e-3  # a step of second order that is this small leaves about its cube


class MainFactor(NamedTuple):
    """A market along its main factor, whose grid is ``low + step (j + shift)`` for ``j < count``."""

    cubics: Array  # (N, G + 1, 4): each cell's g, in the distance from its left end
    f: Array
    loadings: Array  # of the scores
    mean_logs: Array
    scales: Array
    certain_slopes: Array
    low: float
    step: float
    nodes: int

    @classmethod
    def of(cls, market: SmileSum, loadings: Array, step: float) -> "MainFactor":
        low, high = market.range_of(loadings)
        nodes = 4 * int(np.ceil((high - low) / step / 4))
        terms = market.f, loadings, market.mean_logs, market.scales, market.certain_slopes
        return cls(_cubics(market.tables), *terms, float(low), float(high - low) / nodes, nodes)


@kernel
def _cubics(tables: Array) -> Array:
    """The first and the last cell are the straight lines beyond the table."""
    cubics = np.zeros((len(tables), G + 1, 4))
    for k in range(len(tables)):
        cubics[k, 0, 0], cubics[k, 0, 1] = tables[k, 0, 0] - STEP * tables[k, 0, 1], STEP * tables[k, 0, 1]
        for i in range(G):
            left = STEP * tables[k, i, 1]
            cubics[k, i + 1, 0], cubics[k, i + 1, 1] = tables[k, i, 0], left
            if i < G - 1:
                rise, right = tables[k, i + 1, 0] - tables[k, i, 0], STEP * tables[k, i + 1, 1]
                cubics[k, i + 1, 2] = 3.0 * rise - 2.0 * left - right
                cubics[k, i + 1, 3] = left + right - 2.0 * rise
    return cubics


@kernel(forceinline=True)
def _log_price(cubics: Array, k: int, score: float) -> tuple[float, float, float]:
    """``g_k`` and its first two derivatives."""
    place = (score + (REACH + STEP)) * (1.0 / STEP)
    i = np.uint64(min(max(np.int64(place), 0), G))
    t = place - np.float64(np.int64(i))
    c0, c1, c2, c3 = cubics[k, i, 0], cubics[k, i, 1], cubics[k, i, 2], cubics[k, i, 3]
    value = min(c0 + t * (c1 + t * (c2 + t * c3)), LARGEST_LOG)
    return value, (c1 + t * (2.0 * c2 + 3.0 * t * c3)) / STEP, (2.0 * c2 + 6.0 * t * c3) / STEP**2


@kernel
def _sum_at(line: MainFactor, u: Array, z: float) -> tuple[float, float, float]:
    """``S`` and its first two derivatives."""
    value = slope = curvature = 0.0
    for k in range(len(u)):
        b = line.loadings[k]
        g, first, second = _log_price(line.cubics, k, b * z + u[k])
        term = line.f[k] * exp(g)
        value += term
        slope += term * (b * first)
        curvature += term * (b * b * (first * first + second))
    return value, slope, curvature


@kernel
def _sums_on_grid(line: MainFactor, u: Array, z: Array, sums: Array, work: Array) -> None:
    """``S`` at the nodes `z` of some paths, which follow each other."""
    size, cubics = len(u) * line.nodes, line.cubics
    for i in range(size):
        sums[i] = 0.0
    for k in range(u.shape[1]):
        b, f = line.loadings[k], line.f[k]
        for p in range(len(u)):
            offset, first = u[p, k], np.uint64(p * line.nodes)
            for i in range(first, first + np.uint64(line.nodes)):
                work[i] = _log_price(cubics, k, b * z[i] + offset)[0]
        for i in range(size):
            sums[i] += f * exp(work[i])


@kernel
def _root(
    line: MainFactor, u: Array, strike: float, side: float, low: float, high: float, z: float
) -> tuple[float, float, float]:
    """Where ``S`` rises (`side` 1) or falls through the strike, with its two derivatives: Halley's method."""
    slope = curvature = 0.0
    for _ in range(60):
        value, slope, curvature = _sum_at(line, u, z)
        if side * (value - strike) > 0.0:
            high = z
        else:
            low = z
        newton = (strike - value) / slope
        bend = 0.5 * newton * curvature / slope
        move = newton / (1.0 + bend)
        if not (low <= z + move <= high and abs(bend) < 0.5):
            z = 0.5 * (low + high)
            if high - low < 1e-12:
                break
        elif abs(move) < _ROOT_STEP and abs(bend) < _ROOT_STEP:
            return z + move, slope + curvature * move, curvature
        else:
            z += move
    return z, slope, curvature


@kernel
def _across(line: MainFactor, u: Array, strike: float, side: float, low: float, high: float) -> float:
    """A point near a minimum (`side` 1) or a maximum of ``S`` at which it is beyond the strike, or NaN."""
    z = 0.5 * (low + high)
    for _ in range(40):
        value, slope, curvature = _sum_at(line, u, z)
        if side * (value - strike) < 0.0:
            return z
        if side * slope > 0.0:
            high = z
        else:
            low = z
        new = z - slope / curvature
        if abs(new - z) < 1e-5 or high - low < 1e-5:
            break
        z = new if low < new < high else 0.5 * (low + high)
    return np.nan


@kernel
def _find_roots(line: MainFactor, u: Array, z: Array, sums: Array, strike: float, roots: Array) -> int:
    """Write each root, its side, and the two derivatives of ``S`` there. Gives their number."""
    count = 0
    for j in range(1, len(z)):
        before, here = sums[j - 1] - strike, sums[j] - strike
        if (before > 0.0) != (here > 0.0):
            side, guess = (1.0 if here > 0.0 else -1.0), z[j] - line.step * here / (here - before)
            root, slope, curvature = _root(line, u, strike, side, z[j - 1], z[j], guess)
            roots[count, 0], roots[count, 1], roots[count, 2], roots[count, 3] = root, side, slope, curvature
            count += 1
        elif j + 1 < len(z) and abs(here) < abs(before):
            # Two roots may hide between the nodes, beside a turning point that is near the strike.
            after, side = sums[j + 1] - strike, (1.0 if here > 0.0 else -1.0)
            if side * here <= side * after and 2.0 * abs(here) < max(abs(before), abs(after)):
                between = _across(line, u, strike, side, z[j - 1], z[j + 1])
                if not np.isnan(between):
                    ends = (z[j - 1], z[j]) if between < z[j] else (z[j], z[j + 1])
                    for way, low, high in ((-side, ends[0], between), (side, between, ends[1])):
                        root, slope, curvature = _root(line, u, strike, way, low, high, 0.5 * (low + high))
                        roots[count, 0], roots[count, 1] = root, way
                        roots[count, 2], roots[count, 3] = slope, curvature
                        count += 1
    return count


@kernel
def _rule_errors(z: Array, masses: Array, r: float) -> tuple[float, float, float]:
    """The ``e_m`` of the module's description, from the nearer tail."""
    side = 1.0 if r > 0.0 else -1.0
    tail, density = norm_cdf(-abs(r)), side * norm_pdf(r)
    e0, e1, e2 = tail, density - r * tail, (1.0 + r * r) * tail - r * density
    for j in range(len(z)):
        gap = z[j] - r
        mass = masses[j] if (gap > 0.0) == (r > 0.0) else 0.0
        e0, e1, e2 = e0 - mass, e1 - mass * gap, e2 - mass * gap * gap
    return side * e0, side * e1, side * e2


@kernel
def _add_terms(line: MainFactor, u: Array, z: float, e0: float, e1: float, e2: float, slopes: Array) -> None:
    """Add the Taylor coefficients at `z`, times the `e`, of each term and of its slope in its deviation."""
    for k in range(len(u)):
        b = line.loadings[k]
        g, first, second = _log_price(line.cubics, k, b * z + u[k])
        term, first, second = line.f[k] * exp(g), b * first, b * b * second
        value = term * (e0 + e1 * first + 0.5 * e2 * (first * first + second))
        slopes[0, k] += value
        slopes[1, k] += value * (g - line.mean_logs[k]) + term * (e1 * first + e2 * (first**2 + 0.5 * second))


@kernel
def _add_products(line: MainFactor, u: Array, z: float, density: float, products: Array) -> None:
    """Add, times `density`, the outer products at `z` of the terms, and of their slopes in ``X``."""
    terms = np.empty((2, len(u)))
    for k in range(len(u)):
        g, first, _ = _log_price(line.cubics, k, line.loadings[k] * z + u[k])
        terms[0, k] = line.f[k] * exp(g)
        terms[1, k] = terms[0, k] * (first * line.scales[k] + line.certain_slopes[k])
    for layer in range(2):
        for k in range(len(u)):
            factor = density * terms[layer, k]
            for i in range(len(u)):
                products[layer, k, i] += factor * terms[layer, i]


@kernel
def remainders(
    line: MainFactor, offsets: Array, shifts: Array, weights: Array,
    strikes: Array, starts: Mask, edges: Array, slopes: Array, products: Array,
) -> Array:  # fmt: skip
    """The weighted remainders ``(K, P)`` of paths with the `offsets` ``u``, ``(P, N)``.

    The paths are those of some replicates in turn. Their sums for the Greeks are added to `slopes`
    ``(K, replicates, 2, N)`` and `products` ``(K, replicates, 2, N, N)``, unless these are empty.
    """
    n, found = line.nodes, np.zeros((len(strikes), len(weights)))
    grids, masses, sums = np.empty(_BLOCK * n), np.empty(_BLOCK * n), np.empty(_BLOCK * n)
    roots = np.empty((2 * n, 4))
    for first in range(0, len(weights), _BLOCK):
        size = min(_BLOCK, len(weights) - first)
        for p in range(size):
            for j in range(n):
                grids[p * n + j] = line.low + line.step * (j + shifts[first + p])
        _sums_on_grid(line, offsets[first : first + size], grids, sums, masses)
        for i in range(size * n):
            masses[i] = line.step * norm_pdf(grids[i])
        for p in range(first, first + size):
            if weights[p] == 0.0:
                continue
            at, replicate = (p - first) * n, p * slopes.shape[1] // len(weights)
            path = offsets[p], grids[at : at + n], masses[at : at + n], sums[at : at + n]
            for k in range(len(strikes)):
                greeks = slopes[k, replicate], products[k, replicate]
                found[k, p] = _remainder(
                    line, *path, weights[p], strikes[k], starts[k], edges[k], roots, *greeks
                )
    return found


@kernel(forceinline=True)
def _remainder(
    line: MainFactor, u: Array, z: Array, masses: Array, sums: Array, weight: float,
    strike: float, inside: Any, edges: Array, roots: Array, slopes: Array, products: Array,
) -> float:  # fmt: skip
    total, passed, greeks = 0.0, 0, slopes.size > 0
    side = 1.0 if inside else -1.0  # at the next edge, of the payoff less the control
    for edge in edges:
        if edge < np.inf:
            value, slope, curvature = _sum_at(line, u, edge)
            e0, e1, e2 = _rule_errors(z, masses, edge)
            total += side * (e0 * (value - strike) + e1 * slope + 0.5 * e2 * curvature)
            if greeks:
                _add_terms(line, u, edge, side * weight * e0, side * weight * e1, side * weight * e2, slopes)
            side = -side
    for j in range(len(z)):
        while passed < len(edges) and edges[passed] < z[j]:
            inside, passed = not inside, passed + 1
        if (sums[j] > strike) != inside:
            total += masses[j] * abs(sums[j] - strike)
            if greeks:
                _add_terms(line, u, z[j], weight * (-masses[j] if inside else masses[j]), 0.0, 0.0, slopes)
    for i in range(_find_roots(line, u, z, sums, strike, roots)):
        root, side, slope, curvature = roots[i, 0], roots[i, 1], roots[i, 2], roots[i, 3]
        e0, e1, e2 = _rule_errors(z, masses, root)
        total += side * (e1 * slope + 0.5 * e2 * curvature)
        if greeks:
            _add_terms(line, u, root, side * weight * e0, side * weight * e1, side * weight * e2, slopes)
        if products.size:
            _add_products(line, u, root, weight * norm_pdf(root) / max(abs(slope), 1e-300), products)
    return weight * total
