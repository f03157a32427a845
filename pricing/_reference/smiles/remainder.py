"""What a call is worth beyond its `lower_bound`, given the sampled factors.

Along the main factor ``z`` the underlying is ``S(z) = sum_k f_k exp(g_k(b_k z + u_k))``, which has no
integral in closed form. It is taken on an even grid with a random shift, so that the trapezoid rule is
unbiased however sharp the smiles are. The rule would be noisy where the payoff has a kink. So at each root
``r`` of ``S = K``, and at each end of the lower bound's range, the rule's own errors

    e_m = int_r^inf (z - r)^m phi(z) dz - step sum_(z_j > r) (z_j - r)^m phi(z_j),    m = 0, 1, 2

are added back, times the Taylor coefficients of ``S - K`` there. These have the mean zero over the shift.
"""

from typing import NamedTuple

import numpy as np

from pricing._models.smiles.shapes import REACH, STEP, G
from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import exp, log
from pricing._numerics.normal import norm_cdf, norm_pdf
from pricing._reference.smiles.smile_sum import LARGEST_LOG, SmileSum
from pricing._types import Array, Mask

_BLOCK = 64  # paths that are evaluated together, while one term's table is in the cache
_ROOT_STEP = 5e-3  # a step of Halley's method that is this small leaves about its cube

# Columns of the points at which a path's remainder is taken.
_Z = 0
_E0, _E1, _E2 = 1, 2, 3  # the weights of the Taylor coefficients there
_SLOPE, _CURVATURE = 4, 5  # of S at a root
_SIDE = 6  # 1 at a root where S rises, -1 where it falls, and 0 at any other point


class MainFactor(NamedTuple):
    """A market along its main factor, whose grid is ``low + step (j + shift)`` for ``j < nodes``."""

    cubics: Array  # (N, G - 1, 4): the term itself in each cell of scores, which saves an exponential
    loadings: Array  # of the scores
    mean_logs: Array  # of the terms' absolute values
    scales: Array
    certain_slopes: Array
    low: float
    step: float
    nodes: int

    @classmethod
    def of(cls, market: SmileSum, loadings: Array, step: float) -> "MainFactor":
        low, high = market.range_of(loadings)
        nodes, logs = int(np.ceil((high - low) / step)), market.mean_logs + np.log(np.abs(market.f))
        terms = _cubics(market.tables, market.f), loadings, logs, market.scales, market.certain_slopes
        return cls(*terms, float(low), float(high - low) / nodes, nodes)


@kernel
def _cubics(tables: Array, f: Array) -> Array:
    cubics, terms = np.empty((len(tables), G - 1, 4)), np.empty(G)
    for k in range(len(tables)):
        for i in range(G):
            terms[i] = f[k] * exp(min(tables[k, i, 0], LARGEST_LOG))
        for i in range(G - 1):
            left, right = STEP * terms[i] * tables[k, i, 1], STEP * terms[i + 1] * tables[k, i + 1, 1]
            rise = terms[i + 1] - terms[i]
            cubics[k, i, 0], cubics[k, i, 1] = terms[i], left
            cubics[k, i, 2], cubics[k, i, 3] = 3.0 * rise - 2.0 * left - right, left + right - 2.0 * rise
    return cubics


@kernel(forceinline=True)
def _term(cubics: Array, k: int, score: float) -> tuple[float, float, float]:
    """Term `k` and its first two derivatives. Beyond the table, where no path has weight, it is constant."""
    place = (score + REACH) * (1.0 / STEP)
    place = place if place > 0.0 else 0.0
    place = place if place < G - 1.000001 else G - 1.000001
    row, i, t = np.uint64(k), np.uint64(np.int64(place)), place - np.floor(place)
    c0, c1, c2, c3 = cubics[row, i, 0], cubics[row, i, 1], cubics[row, i, 2], cubics[row, i, 3]
    slope, curvature = c1 + t * (2.0 * c2 + 3.0 * t * c3), 2.0 * c2 + 6.0 * t * c3
    return c0 + t * (c1 + t * (c2 + t * c3)), slope * (1.0 / STEP), curvature * (1.0 / STEP**2)


@kernel(forceinline=True)
def _sum_at(cubics: Array, b: Array, u: Array, z: float) -> tuple[float, float, float]:
    """``S`` and its first two derivatives."""
    value = slope = curvature = 0.0
    for k in range(len(u)):
        term, first, second = _term(cubics, k, b[k] * z + u[k])
        value, slope, curvature = value + term, slope + b[k] * first, curvature + b[k] * b[k] * second
    return value, slope, curvature


@kernel
def _sums_on_grid(cubics: Array, b: Array, offsets: Array, z: Array, sums: Array) -> None:
    """``S`` at the nodes `z`, ``(paths, nodes)``."""
    sums[:] = 0.0
    for k in range(len(b)):
        loading = b[k]
        for p in range(len(offsets)):
            offset = offsets[p, k]
            for j in range(z.shape[1]):
                sums[p, j] += _term(cubics, k, loading * z[p, j] + offset)[0]


@kernel
def _root(
    cubics: Array, b: Array, u: Array, strike: float, side: float, low: float, high: float, z: float
) -> tuple[float, float, float]:
    """Where ``S`` rises (`side` 1) or falls through the strike, with its two derivatives: Halley's method."""
    slope = curvature = 0.0
    for _ in range(60):
        value, slope, curvature = _sum_at(cubics, b, u, z)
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
def _across(cubics: Array, b: Array, u: Array, strike: float, side: float, low: float, high: float) -> float:
    """A point near a minimum (`side` 1) or a maximum of ``S`` at which it is beyond the strike, or NaN."""
    z = 0.5 * (low + high)
    for _ in range(40):
        value, slope, curvature = _sum_at(cubics, b, u, z)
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


@kernel(forceinline=True)
def _find_roots(
    cubics: Array, b: Array, u: Array, z: Array, sums: Array, strike: float, points: Array
) -> int:
    """Write the roots to the first rows of `points`, and give their number."""
    count, last = 0, len(z) - 1
    for j in range(1, len(z)):
        before, here, after = sums[j - 1] - strike, sums[j] - strike, sums[min(j + 1, last)] - strike
        side = 1.0 if here > 0.0 else -1.0
        if (before > 0.0) != (here > 0.0):
            share = here / (here - before)
            better = share - 0.5 * share * (1.0 - share) * (after - 2.0 * here + before) / (here - before)
            guess = z[j] - (z[j] - z[j - 1]) * (better if 0.0 < better < 1.0 else share)
            root = _root(cubics, b, u, strike, side, z[j - 1], z[j], guess)
            points[count, _Z], points[count, _SLOPE], points[count, _CURVATURE] = root
            points[count, _SIDE], count = side, count + 1
        elif side * before > side * here <= side * after and 2.0 * abs(here) < max(abs(before), abs(after)):
            # Two roots may hide between the nodes, beside a turning point that is near the strike.
            between = _across(cubics, b, u, strike, side, z[j - 1], z[min(j + 1, last)])
            if not np.isnan(between):
                cell = j if between < z[j] else min(j + 1, last)
                for way, low, high in ((-side, z[cell - 1], between), (side, between, z[cell])):
                    root = _root(cubics, b, u, strike, way, low, high, 0.5 * (low + high))
                    points[count, _Z], points[count, _SLOPE], points[count, _CURVATURE] = root
                    points[count, _SIDE], count = way, count + 1
    return count


@kernel(forceinline=True)
def _rule_errors(z: Array, masses: Array, r: float, side: float) -> tuple[float, float, float]:
    """`side` times the ``e_m`` of the module's description. The two tails' errors add up to nothing."""
    way = 1 if r > 0.0 else -1
    tail, density = norm_cdf(-abs(r)), way * norm_pdf(r)
    e0, e1, e2 = tail, density - r * tail, (1.0 + r * r) * tail - r * density
    j = len(z) - 1 if r > 0.0 else 0
    while 0 <= j < len(z) and (z[j] > r) == (r > 0.0):
        gap, mass = z[j] - r, masses[j]
        e0, e1, e2, j = e0 - mass, e1 - mass * gap, e2 - mass * gap * gap, j - way
    return side * way * e0, side * way * e1, side * way * e2


@kernel
def _add_greeks(
    line: MainFactor, u: Array, points: Array, weight: float, slopes: Array, products: Array
) -> None:
    """Add each term's remainder, that of its slope in its deviation, and the outer products at the roots."""
    terms = np.empty((2, len(u)))
    for point in points:
        z, e0, e1, e2 = point[_Z], weight * point[_E0], weight * point[_E1], weight * point[_E2]
        for k in range(len(u)):
            b = line.loadings[k]
            term, first, second = _term(line.cubics, k, b * z + u[k])
            terms[0, k], terms[1, k] = term, first * line.scales[k] + term * line.certain_slopes[k]
            value = e0 * term + b * (e1 * first + 0.5 * e2 * b * second)
            slopes[0, k] += value
            if products.size and abs(term) > 1e-150:
                bent = b * (e1 * first + 0.5 * e2 * b * (second + first * (first / term)))
                slopes[1, k] += value * (log(abs(term)) - line.mean_logs[k]) + bent
        if point[_SIDE] and products.size:
            density = weight * norm_pdf(z) / max(abs(point[_SLOPE]), 1e-300)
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
    cubics, b, n, found = line.cubics, line.loadings, line.nodes, np.zeros((len(strikes), len(weights)))
    grids, masses, sums = np.empty((_BLOCK, n)), np.empty((_BLOCK, n)), np.empty((_BLOCK, n))
    points = np.zeros((3 * n + edges.shape[1], _SIDE + 1))
    for first in range(0, len(weights), _BLOCK):
        size = min(_BLOCK, len(weights) - first)
        for p in range(size):
            shift = shifts[first + p]
            for j in range(n):
                grids[p, j] = line.low + line.step * (j + shift)
        nodes, densities = grids.reshape(-1), masses.reshape(-1)
        for i in range(size * n):
            densities[i] = line.step * norm_pdf(nodes[i])
        _sums_on_grid(cubics, b, offsets[first : first + size], grids, sums)
        for p in range(size):
            path = offsets[first + p], grids[p], masses[p], sums[p]
            weight, replicate = weights[first + p], (first + p) * slopes.shape[1] // len(weights)
            if weight == 0.0:
                continue
            for k in range(len(strikes)):
                value, count = _remainder(cubics, b, *path, strikes[k], starts[k], edges[k], points)
                found[k, first + p] = weight * value
                if slopes.size:
                    _add_greeks(
                        line, path[0], points[:count], weight, slopes[k, replicate], products[k, replicate]
                    )
    return found


@kernel(forceinline=True)
def _remainder(
    cubics: Array, b: Array, u: Array, z: Array, masses: Array, sums: Array,
    strike: float, starts: bool, edges: Array, points: Array,
) -> tuple[float, int]:  # fmt: skip
    """One path's remainder, and the number of `points` at which it was taken."""
    total, count = 0.0, _find_roots(cubics, b, u, z, sums, strike, points)
    for i in range(count):
        e0, e1, e2 = _rule_errors(z, masses, points[i, _Z], points[i, _SIDE])
        total += e1 * points[i, _SLOPE] + 0.5 * e2 * points[i, _CURVATURE]
        points[i, _E0], points[i, _E1], points[i, _E2] = e0, e1, e2
    inside, j = starts, 0
    for i in range(len(edges) + 1):
        edge = edges[i] if i < len(edges) else np.inf
        while j < len(z) and z[j] <= edge:
            if (sums[j] > strike) != inside:
                total += masses[j] * abs(sums[j] - strike)
                points[count, _Z], points[count, _E0] = z[j], -masses[j] if inside else masses[j]
                points[count, _E1] = points[count, _E2] = points[count, _SIDE] = 0.0
                count += 1
            j += 1
        if edge < np.inf:
            value, slope, curvature = _sum_at(cubics, b, u, edge)
            e0, e1, e2 = _rule_errors(z, masses, edge, 1.0 if inside else -1.0)
            total += e0 * (value - strike) + e1 * slope + 0.5 * e2 * curvature
            points[count, _Z], points[count, _SIDE] = edge, 0.0
            points[count, _E0], points[count, _E1], points[count, _E2] = e0, e1, e2
            inside, count = not inside, count + 1
    return total, count
