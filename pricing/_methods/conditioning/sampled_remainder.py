"""Conditional quasi-Monte Carlo for one lognormal market, built to take a millisecond or so.

The first of the `principal_factors` runs over an even grid, and the others are sampled with shifted Sobol
points, drawn a little wider than they are. At each node of the grid, the deviation ``D`` of the sum from its
conditional mean has known moments, so ``1, D, D^2, D^3`` are controls. Each replicate takes its coefficients
from the others, which leaves no bias and lets the scatter of the replicates give the standard error.

No root is sought. The first factor is taken to be its node plus a triangular variable that reaches to the
neighbouring nodes, and the sum to be linear over that stretch. This rounds the payoff's kink, so that the
price has two derivatives, and leaves an error of the fourth order in the spacing (`Line.bias`).
"""

import functools
import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from pricing._conditional import sobol
from pricing._methods.conditioning.conditional_moments import (
    LANES,
    even_grid,
    growths,
    moment_slopes,
    moments,
    normal_masses,
    relative_covariance,
    truncation,
)
from pricing._methods.conditioning.principal_factors import Factors, Terms, principal_factors
from pricing._numerics.compiled import kernel
from pricing._types import Array, Indices

REPLICATES = 8
_RUN = 128  # points of each replicate in a tile
TILE = REPLICATES * _RUN

_MOST_NODES = 6 * LANES
_CUBIC_TERMS = 100  # with more, the mean of the cube costs more than it saves


class Line:
    """The grid of one market's first factor, and the conditional forwards ``g`` and moments at its nodes."""

    def __init__(self, terms: Terms, factors: Factors, count: int, reach: float) -> None:
        f, main = terms.f[0], factors.loadings[0, :1]
        nodes = even_grid(main[0], count, reach)
        self.spacing, self.reach, self.cubic = nodes[1] - nodes[0], reach, len(f) <= _CUBIC_TERMS
        self.spread = math.sqrt(factors.sizes[0].sum())
        self.masses = normal_masses(nodes, 1.0 - self.spacing**2 / 6)
        self.g = f[:, None] * growths(main[0], nodes, self.masses)
        self.relative = relative_covariance(terms.covariance[0], main)
        (self.mean, variance, self.third), self.pulls = moments(self.g, self.relative, self.cubic)
        self.variance = np.maximum(variance, 0.0)

    @functools.cached_property
    def bias(self) -> float:
        """About the largest error, at any strike, of the line's ends and of its straight pieces."""
        pieces = _bias(self.g, self.relative, self.mean, self.variance, self.masses, self.spacing)
        return pieces + truncation(self.reach) * self.spread


def line_within(terms: Terms, factors: Factors, bias: float) -> Line | None:
    """A line with enough nodes to stay within that bias, or None if it would need too many."""
    count, reach = LANES, float(np.clip(-ndtri(min(bias, 1.0) / 8), 4.8, 8.0))
    while not (line := Line(terms, factors, count, reach)).bias <= bias:
        wanted = count * (line.bias / bias) ** 0.25
        if not wanted < _MOST_NODES:
            return None
        count = 8 * (int(wanted) // 8 + 1)
    return line


class Sampler:
    """Estimates of calls on one market. What it gives for a strike never depends on the others."""

    def __init__(self, line: Line, factors: Factors, strikes: Array, seed: int) -> None:
        self.line, self.axes, self.strikes, self.seed = line, factors.axes, strikes, seed
        rank = 1 + max(int(factors.loadings[0, 1:].any(axis=1).sum()), 1)
        rest, sizes, size = factors.loadings[0, 1:rank], factors.sizes[0, 1:rank], len(line.mean)
        variances = (rest**2).sum(axis=0)
        # The larger a factor and the heavier the tails, the wider it is drawn.
        widths = 1 + 2 * math.sqrt(variances.max()) * (sizes / max(sizes.sum(), 1e-300)) ** 0.75
        self._loadings, self._drift = rest.T * widths, -0.5 * variances[:, None]
        self._narrowing, self._log_volume = 0.5 * (1 - widths**2), np.log(widths).sum()
        self._scale = scale = 1 / np.sqrt(line.variance + 1e-20)
        known = [np.ones(size), np.zeros(size), line.variance * scale**2, line.third * scale**3]
        self._known = np.stack(known[: 4 if line.cubic else 3], axis=1)
        self._controls = np.zeros((REPLICATES, size, 11))
        self._payoffs = np.zeros((len(strikes), REPLICATES, size, 5))
        self._tiles = np.zeros(len(strikes), np.intp)
        self._grams: dict[int, Array] = {}  # of all replicates together, by the number of tiles

    def extend(self, tiles: int, cells: Indices) -> tuple[Array, Array]:
        """The calls and standard errors at those strikes, which took part in every earlier step too."""
        line = self.line
        for x, weights in self._draw(self._tiles[cells[0]], tiles):
            given = line.g.T @ x, weights, line.mean, self._scale
            _add_tile(*given, self.strikes, cells, self._controls, self._payoffs)
        self._tiles[cells], self._grams[tiles] = tiles, self._controls[:, :, 4:].sum(axis=0)
        means = _replicates(self._controls, self._known, self._payoffs, cells, line.masses, tiles * _RUN)
        return means.mean(axis=1), means.std(axis=1, ddof=1) / math.sqrt(REPLICATES)

    def repeat(self, terms: Terms, cells: Indices) -> Array:
        """The calls on a nearby market, with the same factors, nodes and points."""
        factors = principal_factors(terms, self.axes.shape[1], self.axes)
        other = Sampler(
            Line(terms, factors, len(self.line.mean), self.line.reach), factors, terms.strikes[0], self.seed
        )
        calls = np.empty(len(cells))
        for tiles in np.unique(self._tiles[cells]):
            going = self._tiles[cells] >= tiles
            calls[going] = other.extend(tiles, cells[going])[0]
        return calls

    def slopes(self, cells: Indices) -> Array:
        """Derivatives ``(cells, N)`` of the calls in the log forwards, at fixed control coefficients."""
        line, tiles = self.line, self._tiles[cells]
        betas = np.zeros((len(cells), len(line.mean), 4))
        for row, cell in enumerate(cells):
            crosses = self._payoffs[cell, :, :, 1:].sum(axis=0)
            _coefficients(self._grams[tiles[row]], crosses, self._known.shape[1], betas[row])
        betas *= self._scale[:, None] ** np.arange(4)
        sampled = np.zeros((len(cells), *line.g.shape))
        for tile, (x, weights) in enumerate(self._draw(0, tiles.max())):
            rows = np.flatnonzero(tiles > tile)
            given = x, line.g.T @ x, weights, line.mean, line.masses
            _add_slopes(*given, self.strikes[cells], betas, rows, sampled)
        by_variance, by_third = moment_slopes(line.g, line.relative, line.pulls, line.cubic)
        known = (betas[:, None, :, 2] * by_variance + betas[:, None, :, 3] * by_third) * line.masses
        return (line.g * sampled / (tiles * TILE)[:, None, None] + known).sum(axis=2)

    def _draw(self, start: int, stop: int) -> Iterator[tuple[Array, Array]]:
        """Each tile's growth ``(N, TILE)`` along the sampled factors, and its likelihood ratios."""
        numbers = sobol.directions(len(self._narrowing))
        integers, normals = (
            np.empty((len(numbers), REPLICATES, _RUN), np.int64),
            np.empty((len(numbers), TILE)),
        )
        for tile in range(start, stop):
            sobol.points(numbers, _shifts(self.seed, len(numbers)), tile * _RUN, integers)
            sobol.normals(integers.reshape(-1), normals.reshape(-1))
            x = self._loadings @ normals
            x += self._drift
            yield np.exp(x, out=x), np.exp(self._narrowing @ (normals * normals) + self._log_volume)


@functools.lru_cache(maxsize=64)
def _shifts(seed: int, dimensions: int) -> Indices:
    """They depend on no market, so that nearby markets have nearby errors."""
    return np.random.default_rng(seed).integers(2**sobol.BITS, size=(dimensions, REPLICATES)).T.copy()


@kernel
def _bias(g: Array, relative: Array, mean: Array, variance: Array, masses: Array, spacing: float) -> float:
    """The bend of the sum over a node's stretch skews it, which counts at strikes within its spread.

    The triangular law is not quite normal either. Both constants are about three times the usual error.
    """
    n, size = g.shape
    slope, bend = np.zeros(g.shape), np.zeros(g.shape)
    for i in range(n):
        for p in range(1, size - 1):
            slope[i, p], bend[i, p] = (
                0.5 * (g[i, p + 1] - g[i, p - 1]),
                g[i, p + 1] - 2.0 * g[i, p] + g[i, p - 1],
            )
    slopes, bends = moments(slope, relative, False)[0], moments(bend, relative, False)[0]
    effect, spread, straight = np.empty(size), np.empty(size), 0.0
    for p in range(size):
        rise, turn = slopes[0, p] ** 2 + abs(slopes[1, p]), bends[0, p] ** 2 + abs(bends[1, p])
        straight += masses[p] * math.sqrt(rise)
        spread[p] = variance[p] + rise + turn + 1e-300
        effect[p] = masses[p] * math.sqrt(turn) * (rise + math.sqrt(turn * spread[p])) / spread[p]
    largest = 0.0
    for level in mean:
        total = 0.0
        for p in range(size):
            total += effect[p] / (1.0 + (mean[p] - level) ** 2 / spread[p]) ** 2
        largest = max(largest, total)
    return 0.012 * largest + 1e-3 * spacing**3 * straight


@kernel(fastmath={"reassoc", "contract"})
def _add_tile(
    sums: Array, weights: Array, mean: Array, scale: Array, strikes: Array, cells: Indices, controls: Array,
    payoffs: Array,
) -> None:  # fmt: skip
    """Add up each replicate's terms at each node: ``w`` is the weight, ``d = scale D`` and ``y`` the payoff.

    `controls` takes ``w d^q`` for q < 4 and ``w^2 d^q`` for q < 7; `payoffs` takes ``w y`` and ``w^2 y d^q``.
    """
    size, run = len(mean), np.uint64(len(weights) // REPLICATES)
    d, reach, bend = np.empty(_RUN), np.empty(_RUN), np.empty(_RUN)
    for j in range(size):
        below, above, centre, unit = max(j - 1, 0), min(j + 1, size - 1), mean[j], scale[j]
        per_step = 16.0 * unit
        for r in range(REPLICATES):
            first, least, most = np.uint64(r) * run, 0, 0
            for p in range(run):
                here, half = sums[j, first + p], 0.5 * abs(sums[above, first + p] - sums[below, first + p])
                d[p], reach[p], bend[p] = (here - centre) * unit, half, 1.0 / (6.0 * half * half + 1e-200)
                # In whole steps, since the least and most of integers vectorise.
                least = min(least, int(max((here - half - centre) * per_step, -1e18)))
                most = max(most, int(min((here + half - centre) * per_step, 1e18)))
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = b4 = b5 = b6 = 0.0
            for p in range(run):
                t0 = weights[first + p]
                t1 = t0 * d[p]
                t2 = t1 * d[p]
                t3 = t2 * d[p]
                a0, a1, a2, a3 = a0 + t0, a1 + t1, a2 + t2, a3 + t3
                b0, b1, b2, b3 = b0 + t0 * t0, b1 + t0 * t1, b2 + t1 * t1, b3 + t1 * t2
                b4, b5, b6 = b4 + t2 * t2, b5 + t2 * t3, b6 + t3 * t3
            totals = a0, a1, a2, a3, b0, b1, b2, b3, b4, b5, b6
            for q in range(11):
                controls[r, j, q] += totals[q]
            for k in cells:
                strike = strikes[k]
                if (strike - centre) * per_step < least - 1:  # the payoff is linear in d
                    payoffs[k, r, j, 0] += (centre - strike) * a0 + a1 / unit
                    for q in range(1, 5):
                        payoffs[k, r, j, q] += (centre - strike) * totals[q + 3] + totals[q + 4] / unit
                elif (strike - centre) * per_step < most + 1:
                    y = y0 = y1 = y2 = y3 = 0.0
                    for p in range(run):
                        gap, w = sums[j, first + p] - strike, weights[first + p]
                        near = max(reach[p] - abs(gap), 0.0)
                        term = w * (max(gap, 0.0) + near * near * near * bend[p])
                        t0 = term * w
                        t1 = t0 * d[p]
                        t2 = t1 * d[p]
                        y, y0, y1, y2, y3 = y + term, y0 + t0, y1 + t1, y2 + t2, y3 + t2 * d[p]
                    for q, total in enumerate((y, y0, y1, y2, y3)):
                        payoffs[k, r, j, q] += total


@kernel
def _coefficients(grams: Array, right: Array, used: int, out: Array) -> None:
    """Solve each node's normal equations for `used` powers, given its sums of ``w^2 d^q``."""
    rows = np.empty((used, used + 1))
    for j in range(len(grams)):
        for a in range(used):
            for b in range(used):
                rows[a, b] = grams[j, a + b]
            rows[a, a] += 1e-9 * a * grams[j, 0]  # for a sum that is certain given the first factor
            rows[a, used] = right[j, a]
        for a in range(used):  # positive definite, so the elimination needs no pivots
            for b in range(a + 1, used):
                factor = rows[b, a] / rows[a, a]
                for c in range(a + 1, used + 1):
                    rows[b, c] -= factor * rows[a, c]
        for a in range(used - 1, -1, -1):
            for b in range(a + 1, used):
                rows[a, used] -= rows[a, b] * out[j, b]
            out[j, a] = rows[a, used] / rows[a, a]


@kernel
def _replicates(
    controls: Array, known: Array, payoffs: Array, cells: Indices, masses: Array, points: int
) -> Array:
    """Each replicate's controlled mean ``(cells, REPLICATES)``, with the coefficients of the others."""
    size, used = known.shape
    means, pulls = np.zeros((len(cells), REPLICATES)), np.empty((REPLICATES, size, used))
    grams, misses = np.empty((size, 7)), np.empty((size, used))
    for r in range(REPLICATES):
        for j in range(size):
            for q in range(7):
                grams[j, q] = 0.0
                for other in range(REPLICATES):
                    grams[j, q] += controls[other, j, 4 + q] if other != r else 0.0
            for q in range(used):
                misses[j, q] = controls[r, j, q] / points - known[j, q]
        _coefficients(grams, misses, used, pulls[r])
    for row, k in enumerate(cells):
        for j in range(size):
            for r in range(REPLICATES):
                means[row, r] += masses[j] / points * payoffs[k, r, j, 0]
            for q in range(used):
                total = 0.0
                for r in range(REPLICATES):
                    total += payoffs[k, r, j, q + 1]
                for r in range(REPLICATES):
                    means[row, r] -= masses[j] * (total - payoffs[k, r, j, q + 1]) * pulls[r, j, q]
    return means


@kernel
def _add_slopes(
    x: Array, sums: Array, weights: Array, mean: Array, masses: Array, strikes: Array, betas: Array,
    rows: Indices, out: Array,
) -> None:  # fmt: skip
    """Add to those `rows` of `out` the derivatives ``(N, nodes)`` of a tile's controlled payoffs in ``g``."""
    (n, points), size = x.shape, len(mean)
    powers, slopes, ranges = np.empty((3 * size, points)), np.empty(sums.shape), np.empty((size, 2))
    for j in range(size):
        below, above, centre = max(j - 1, 0), min(j + 1, size - 1), mean[j]
        for p in range(points):
            slopes[j, p] = 0.5 * (sums[above, p] - sums[below, p])
        for p in range(points):
            d = sums[j, p] - centre
            powers[3 * j, p], powers[3 * j + 1, p] = weights[p], 2.0 * weights[p] * d
            powers[3 * j + 2, p] = 3.0 * weights[p] * d * d
        least, most = math.inf, -math.inf
        for p in range(points):
            least, most = (
                min(least, sums[j, p] - abs(slopes[j, p])),
                max(most, sums[j, p] + abs(slopes[j, p])),
            )
        ranges[j, 0], ranges[j, 1] = least, most
    controls, amounts = np.dot(powers, (x - 1.0).T), np.dot(x, weights)
    for row in rows:
        strike, low, high = strikes[row], size, 0
        for j in range(size):
            near = ranges[j, 0] <= strike <= ranges[j, 1]
            low, high = (min(low, j), j + 1) if near else (low, high)
        for j in range(size):
            exercised = (j < low or j >= high) and strike < ranges[j, 0]
            for i in range(n):
                control = 0.0
                for q in range(3):
                    control += betas[row, j, q + 1] * controls[3 * j + q, i]
                out[row, i, j] += masses[j] * (amounts[i] * exercised - control)
        if low < high:
            first = max(low - 1, 0)
            by_node = np.dot(_pull_back(sums, slopes, weights, masses, strike, low, high), x.T)
            for j in range(len(by_node)):
                for i in range(n):
                    out[row, i, first + j] += by_node[j, i]


@kernel
def _pull_back(
    sums: Array, slopes: Array, weights: Array, masses: Array, strike: float, low: int, high: int
) -> Array:
    """Derivatives of the payoffs at the nodes from `low` to `high`, in the sums there and beside them."""
    first, last = max(low - 1, 0), min(high, len(masses) - 1)
    adjoint, by_slope = np.zeros((last + 1 - first, len(weights))), np.empty(len(weights))
    for j in range(low, high):
        here, mass = adjoint[j - first], masses[j]
        below, above = adjoint[max(j - 1, 0) - first], adjoint[min(j + 1, last) - first]
        for p in range(len(weights)):
            gap = sums[j, p] - strike
            u = max(1.0 - abs(gap) / (abs(slopes[j, p]) + 1e-100), 0.0)
            here[p] += mass * weights[p] * (1.0 - 0.5 * u * u if gap > 0.0 else 0.5 * u * u)
            by_slope[p] = math.copysign(mass * weights[p] * u * u * (0.25 - u * (1 / 6)), slopes[j, p])
        for p in range(len(weights)):
            above[p] += by_slope[p]
        for p in range(len(weights)):
            below[p] -= by_slope[p]
    return adjoint
