"""The conditional engine in a market that is a mixture of lognormal ones.

Given its mixing variables, which are clocks and jump sums, the log prices are

    Y = drift + L (s * Z),    Z ~ N(0, I)                                                                 (1)

where the loadings ``L`` hold the Gaussian part beside the model's `Mixture`, and ``s`` is the root of each
column's clock. Each path integrates the main factor of that whole conditional covariance: the direction
``u`` in ``Z`` along which the sum rises, with the loadings ``b = L (s * u)``. The mixing variables and the
rest of ``Z`` come from Sobol points, in one order of importance.

There are two controls. Given the mixing variables, the terms have known means ``g``, so the payoff over the
range in which *their* sum is above the strike has a known mean too. What is left is mostly a function of
``g``, whose own means are the forwards. Both controls are unbiased whatever their coefficients.

Far from the money, exercise may need unlikely values of the sampled factors rather than of the mixing
variables. Few paths then carry the whole error, and their scatter understates it. Such a strike gets its
own density, at the design points of the market with typical clocks, if a trial shows that it is far better.
"""

import copy
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from pricing._conditional import tails
from pricing._conditional.controls import LowerBound
from pricing._conditional.factors import Factors, all_factors, rotation
from pricing._conditional.importance import (
    SamplingDensity,
    by_density,
    densities,
    means_by_density,
    shared_density,
)
from pricing._conditional.lognormal_sum import LognormalSum
from pricing._conditional.replicates import REPLICATES, TILE, Chunk, Means, replicate_sums
from pricing._conditional.series import MAX_LOADING, OneFactorSums, series_basis
from pricing._conditional.sobol import SobolPoints
from pricing._models.law import symmetric_root
from pricing._reference.market import Market
from pricing._types import Array, Indices, Mask

_STREAM = 0
_MIXING_WEIGHT = 0.4  # of a mixing variable beside a factor, in the order and widths of the points
_LEAST_GAIN = 3.0  # in variance, for which a strike gets paths of its own
_PILOT = Chunk(range(REPLICATES, REPLICATES + 1), 0, 2 * TILE)
# Values of a mixing variable's normal, each of which stands for the range between it and the next one in.
_PROBES = np.array([1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.5])


class MixedTerms:
    """Equation (1) for the terms of one market."""

    def __init__(self, market: Market, gaussian: Array) -> None:
        self.market, self.mixture = market, market.law.mixture()
        self.loadings = np.hstack([self.mixture.loadings[market.held], gaussian])
        self.squares = self.loadings**2
        self.clock_of = np.append(self.mixture.clock_of, np.full(gaussian.shape[1], -1))
        self.shape = self.mixture.dimensions, self.loadings.shape[1]

    def draw(self, normals: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """The drifts ``(N, P)``, the scales ``s`` ``(R, P)``, and the conditional variances ``(N, P)``."""
        drift, clocks = self.mixture.draw(normals, rng)
        scales = np.sqrt(np.vstack([clocks, np.ones(normals.shape[1])]))[self.clock_of]
        drift = drift[self.market.held] - 0.5 * self.market.deviations[:, None] ** 2
        return drift, scales, self.squares @ (scales * scales)

    def effects(self, rng: np.random.Generator) -> Array:
        """Roughly how far ``(D, probes)`` each mixing variable moves a call, over the gross forwards."""
        dimensions, shares = self.shape[0], np.abs(self.market.f) / self.market.gross
        effects = []
        for some in np.array_split(np.arange(dimensions), dimensions // 256 + 1):
            normals = np.zeros((dimensions, 1 + 2 * len(some) * len(_PROBES)))
            normals[some, 1:] = np.kron(np.eye(len(some)), np.append(-_PROBES, _PROBES))
            drift, _, variances = self.draw(normals, rng)
            means, deviations = np.exp(np.minimum(drift + 0.5 * variances, 50.0)), np.sqrt(variances)
            moves = 0.5 * np.abs(means - means[:, :1]) + 0.4 * np.abs(deviations - deviations[:, :1])
            effects.append((shares @ moves)[1:].reshape(-1, 2, len(_PROBES)).sum(axis=1))
        return np.minimum(np.concatenate(effects), 1.0)


class _Tile(NamedTuple):
    """Some paths. Arrays are ``(N, P)``."""

    draws: Array  # (dimensions, P), in units of the density's widths
    weights: Array  # (P,), the likelihood ratios
    means: Array  # g, given the mixing variables
    x: Array  # the forwards, given all but the main factor
    b: Array  # the loadings on the main factor


class Mixed:
    """See the module's description, and `pricing._reference.market.MovableEngine`."""

    time_step = 0.05

    def __init__(self, market: Market, strikes: Array) -> None:
        self.market, self.strikes = market, strikes
        random, rng = market.deviations > 0, market.rng(_STREAM)
        # One column at least, so that a market of jumps alone has a main factor, with no loadings.
        self.gaussian = symmetric_root(market.cov)[:, random if random.any() else [0]]
        self.terms = terms = MixedTerms(market, self.gaussian)
        self.rounding = 2e-13 + terms.mixture.bias
        main, rest, importance = factors = self._find_factors(rng)

        self.effects = terms.effects(rng)
        mixing = np.sqrt(self.effects**2 @ _chances_beyond(0.0))
        # One variable alone is integrated well at any width, so these count for more the more of them matter.
        count = mixing.sum() ** 2 / max(mixing @ mixing, 1e-300)
        importance = np.append(_MIXING_WEIGHT * count * mixing, importance)
        # In single precision, so that equal variables stay equal on any processor.
        order = np.argsort(-importance.astype(np.float32), kind="stable")
        rest = np.hstack([np.zeros((len(main), terms.shape[0])), rest])
        self.density = shared_density(market, rest[:, order], importance[order])
        self.places = np.argsort(order)  # the Sobol coordinate of each mixing variable, then of each factor
        self.points = SobolPoints(1 + len(order), rng)

        basis = series_basis(market.f, main, self.bound)
        self._one_factor = functools.cache(
            lambda size: (OneFactorSums(basis, size), OneFactorSums(basis, size))
        )
        bound = LowerBound.of(market.f, basis, main, strikes)
        # A heavy term gets the hedge that cancels it from the payoff when it is large.
        self.deltas = np.where(market.heavy, market.f > 0, bound.deltas)
        self.hedges, self.cash = self.deltas.copy(), -bound.probability * strikes
        self.densities = self._choose_densities(factors, bound.far)
        self.apart = np.array([density is not self.density for density in self.densities])
        self.probes = np.empty((len(strikes), len(tails.CHANCES)))
        for density, cells in by_density(self.densities, np.arange(len(strikes))):
            self._fit(density, cells)
            tile = next(self._tiles(density, _PILOT._replace(size=len(tails.CHANCES)), probing=True))
            self.probes[cells] = self._remainders(tile, cells)

    def _find_factors(self, rng: np.random.Generator) -> Factors:
        """Choose axes in ``Z`` for typical clocks. Gives their loadings then."""
        market, loadings = self.market, self.terms.loadings
        scales = self.terms.draw(rng.standard_normal((self.terms.shape[0], TILE)), rng)[1] + 1e-6
        pairs = scales @ scales.T / TILE
        typical = np.sqrt(pairs.diagonal())
        root = loadings * typical
        cov, shares = root @ root.T, market.f / market.gross
        turn = rotation(root, all_factors(LognormalSum(market.f, cov, market.last)))
        self.direction, self.others, self.pull = turn[:, 0], turn[:, 1:], turn[:, 0] / typical
        # The sum's mean squared slope along each axis, as in `principal_factors`, but over all clocks.
        products = shares[:, None] * shares * np.exp(cov / max(1.0, cov.diagonal().max()))
        sizes = np.sqrt(np.abs((turn * ((loadings.T @ products @ loadings * pairs) @ turn)).sum(axis=0)))
        main = root @ self.direction
        # A path with larger loadings integrates a part of its main factor, and samples the remainder.
        self.bound = float(np.clip(3 * np.abs(main).max(), 0.9, MAX_LOADING))
        kept = self.bound / max(np.abs(main).max(), self.bound)
        left = np.sqrt(1 - kept**2)
        importance = np.append(sizes[1:], left * sizes[0])
        return Factors(kept * main, np.column_stack([root @ self.others, left * main]), importance)

    def _fit(self, density: SamplingDensity, cells: Indices) -> None:
        """Coefficients of ``g`` and of the likelihood ratio, by least squares on paths of their own.

        They start from `deltas` and `cash`, and a ridge keeps them there for a leg that hardly moves.
        """
        market, hedges, cash = self.market, self.hedges, self.cash
        members = (market.legs & ~market.heavy).astype(float)
        tiles = list(self._tiles(density, _PILOT))
        calls = np.hstack([self._calls(tile, cells)[0] for tile in tiles])
        weights = np.hstack([tile.weights for tile in tiles])
        means = weights * np.hstack([tile.means for tile in tiles])
        controls = np.vstack([members @ (means - market.f[:, None] * weights), weights])
        controls -= controls.mean(axis=1, keepdims=True)
        ridge = 1e-4 * len(weights) * np.append(np.abs(members * market.f).sum(axis=1) ** 2, 1.0) + 1e-300
        solver = np.linalg.solve(controls @ controls.T + np.diag(ridge), controls)
        for k, row in zip(cells, calls, strict=True):
            slopes = solver @ (row - hedges[k] @ means - cash[k] * weights)
            hedges[k] += slopes[:-1] @ members
            cash[k] += slopes[-1] - slopes[:-1] @ members @ market.f

    def _remainders(self, tile: _Tile, cells: Indices) -> Array:
        """What both controls leave ``(k, P)`` of the weighted calls."""
        controls = (self.hedges[cells, None] @ tile.means)[:, 0] + self.cash[cells, None]
        return self._calls(tile, cells)[0] - tile.weights * controls

    def _choose_densities(self, factors: Factors, far: Mask) -> list[SamplingDensity]:
        """A density for each strike; see the module's description."""
        market, shared, places = self.market, self.density, self.places[self.terms.shape[0] :]
        cov = np.outer(factors.main, factors.main) + factors.rest @ factors.rest.T
        gaussian = SamplingDensity(shared.widths[places], shared.centres[:, places], shared.shares)
        candidates = densities(LognormalSum(market.f, cov, market.last), factors, gaussian, self.strikes, far)
        chosen = [shared] * len(candidates)
        for k, candidate in enumerate(candidates):
            if candidate is gaussian:
                continue
            centres = np.zeros((len(candidate.centres), len(shared.widths)))
            centres[:, places] = candidate.centres
            own = SamplingDensity(shared.widths, centres, candidate.shares)
            tile = next(self._tiles(own, _PILOT._replace(size=TILE)))
            squares = self._remainders(tile, np.array([k]))[0] ** 2
            if squares @ (shared.ratios(tile.draws) / tile.weights) > _LEAST_GAIN * squares.sum():
                chosen[k] = own
        return chosen

    def moved(self, market: Market) -> Self:
        engine = copy.copy(self)
        engine.market, engine.terms = market, MixedTerms(market, self.gaussian)
        return engine if engine.terms.shape == self.terms.shape else type(self)(market, self.strikes)

    def unseen(self, paths: int) -> Array:
        """What each mixing variable does beyond the reach of the points, and the error of the `tails`."""
        widths = self.density.widths[self.places[: len(self.effects)]]
        beyond = (self.effects * _chances_beyond(-widths[:, None] * special.ndtri(1 / paths))).sum(axis=1)
        return np.hypot(self.market.gross * np.linalg.norm(beyond), tails.tail_error(self.probes, paths))

    def means(self, cells: Any, chunk: Chunk, order: int) -> Means:
        return means_by_density(self.densities, cells, functools.partial(self._simulate, chunk, order))

    def _simulate(self, chunk: Chunk, order: int, density: SamplingDensity, cells: Indices) -> Means:
        f, count = self.market.f, len(chunk.replicates)
        calls, gradients, hessians = Means.zeros(len(cells), chunk, len(f), order)
        means, amounts, mass = np.zeros((count, len(f))), np.zeros((count, len(f))), np.zeros(count)
        for tile in self._tiles(density, chunk):
            sums, one_factor = self._calls(tile, cells)
            calls += sums.reshape(len(cells), count, -1).sum(axis=2)
            means += replicate_sums(tile.means, tile.weights, count)
            mass += tile.weights.reshape(count, -1).sum(axis=1)
            if order:
                amounts += replicate_sums(tile.x, tile.weights, count)
                for k, strike in enumerate(self.strikes[cells]):
                    one_factor.add_derivatives(
                        tile.x, tile.b, tile.weights, strike, gradients[k], hessians[k]
                    )
        calls = calls / chunk.size - (self.hedges[cells, None] * (means / chunk.size - f)).sum(axis=2)
        calls -= self.cash[cells, None] * (mass / chunk.size - 1)
        if order:
            gradients = gradients / chunk.size - self.deltas[cells, None] * (amounts / chunk.size - f)
        return Means(calls, gradients, hessians / chunk.size)

    def _calls(self, tile: _Tile, cells: Any) -> tuple[Array, OneFactorSums]:
        """The weighted calls ``(k, P)`` less the first control, and the paths' sums."""
        (one_factor, centre), strikes = self._one_factor(len(tile.weights)), self.strikes[cells]
        one_factor.load(tile.x, tile.b)
        centre.load(tile.means, tile.b)
        control, sums = centre.integral - one_factor.integral, np.empty((len(strikes), len(tile.weights)))
        for row, strike in zip(sums, strikes, strict=True):
            call = one_factor.over_exercise(one_factor.integral, strike, strike)
            row[:] = tile.weights * (call + centre.over_exercise(control, 0.0, strike))
        return sums, one_factor

    def _tiles(self, density: SamplingDensity, chunk: Chunk, probing: bool = False) -> Iterator[_Tile]:
        terms, f, typical = self.terms, self.market.f[:, None], self.direction[:, None]
        rng, dimensions = self.market.rng(_STREAM, chunk.replicates.start, chunk.start), terms.shape[0]
        for v, weights in density.tiles(self.points, chunk, probing):
            normals = (v * density.widths[:, None])[self.places]
            drift, scales, variances = terms.draw(normals[:dimensions], rng)
            u = scales * self.pull[:, None] + 1e-100 * typical  # the typical one if every clock stands still
            u /= np.sqrt(np.einsum("rp,rp->p", u, u))
            b = terms.loadings @ (scales * u)
            kept = self.bound / np.maximum(np.abs(b).max(axis=0), self.bound)
            b *= kept
            # Reflect the typical direction onto -u, which puts the other axes at right angles to u.
            z = self.others @ normals[dimensions:-1]
            along = np.einsum("rp,rp->p", u, z) / (1 + self.direction @ u)
            z += u * (np.sqrt(1 - kept**2) * normals[-1] - along) - typical * along
            x = f * np.exp(drift + terms.loadings @ (scales * z) + 0.5 * b * b)
            yield _Tile(v, weights, f * np.exp(drift + 0.5 * variances), x, b)


def _chances_beyond(reach: Any) -> Array:
    """The chance of the range of each of the `_PROBES`, as far as it lies beyond `reach`."""
    tails = special.ndtr(-np.maximum(np.append(0.0, _PROBES), reach))
    return tails[..., :-1] - tails[..., 1:]
