"""The conditional engine: one factor in closed form, the others by randomised Sobol points.

Given the sampled factors and the jumps, a call is an integral over the main factor (`curves`). From it are
taken `controls` that leave only a small, smooth remainder to be averaged, over points that are drawn where
that remainder lies (`density`). Derivatives in the forwards are pathwise: the integral is smooth in them.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pricing._reference import controls, sobol
from pricing._reference.curves import Basis, Curves, chances_beyond
from pricing._reference.density import Density, densities, shared_density
from pricing._reference.factors import factorise
from pricing._reference.market import REPLICATES, Chunk, Market, Means
from pricing._types import Array

_STREAM = 0
_TILE = 512  # paths that are worked on together; their arrays stay in the cache
_PILOT = Chunk(REPLICATES, 0, 1024)
_RARE = 0.05  # a strike with a smaller chance on either side may need a density of its own


class Conditional:
    """See the module's description, and `pricing._reference.market.Engine`."""

    def __init__(self, market: Market, strikes: Array) -> None:
        self.market, self.strikes = market, strikes
        factors = factorise(market)
        shared = shared_density(market, factors)
        self.main, self.loadings = factors.main, factors.rest * shared.widths
        self.medians = market.f * np.exp(-0.5 * (factors.rest**2).sum(axis=1))
        self.basis = Basis(market.f, factors.main)
        dimensions = 1 + len(shared.widths)
        self.directions = sobol.directions(dimensions)
        self.shifts = market.rng(_STREAM).integers(2**sobol.BITS, size=(REPLICATES + 1, dimensions))
        self._curves: dict[int, Curves] = {}

        self.region = controls.region(market, self.basis, factors.main, strikes)
        rare = np.abs(self.region.odds - 0.5) > 0.5 - _RARE
        self.densities = densities(market, factors, shared, strikes, rare)
        self.apart = np.array([density is not shared for density in self.densities])
        self.half_space = controls.half_space(market, factors.main, strikes)
        self.rounding = 2e-13 if self.half_space is None else controls.HALF_SPACE_ERROR
        self.bends, self.bend_means = np.zeros((len(strikes), 4)), np.zeros(len(strikes))
        if (bends := controls.Bends(market, factors, self.basis)).usable:
            self._fit(bends)

    def _fit(self, bends: controls.Bends) -> None:
        cells = np.flatnonzero(np.isfinite(self.region.edges))
        for density, rows in self._lanes(cells).items():
            x, weights, curves, _ = next(self._tiles(density, _PILOT, _PILOT.size))
            for k in cells[rows]:
                hedges, odds, edge = (field[k] for field in self.region)
                gaps = (weights * (odds * self.strikes[k] - hedges @ x))[None]
                curves.add_calls(self.strikes[k : k + 1], self.bends[k : k + 1], weights, gaps)
                self.bends[k], self.bend_means[k] = bends.fit(edge, x, weights, gaps[0])

    def _lanes(self, cells: Any) -> dict[Density, list[int]]:
        """The places in `cells` of the strikes that share each density."""
        lanes: dict[Density, list[int]] = {}
        for row, cell in enumerate(cells):
            lanes.setdefault(self.densities[cell], []).append(row)
        return lanes

    def unseen(self, paths: int) -> Array:
        # The jumps are drawn as they come, so one that is rarer than 1 / paths may be missing.
        scale = self.market.gross + np.abs(self.strikes - self.market.forward)
        return scale / paths if self.market.jumps else np.zeros(len(scale))

    def means(self, cells: Any, chunk: Chunk, order: int) -> Means:
        means = Means.zeros(len(cells), len(self.main), order)
        for density, rows in self._lanes(cells).items():
            for whole, part in zip(means, self._simulate(density, cells[rows], chunk, order), strict=True):
                whole[rows] = part
        return means

    def _simulate(self, density: Density, cells: Any, chunk: Chunk, order: int) -> Means:
        strikes, bends, space = self.strikes[cells], self.bends[cells], self.half_space
        size = min(_TILE, 1 << (chunk.size - 1).bit_length())
        calls, gradients, hessians = Means.zeros(len(cells), len(self.main), order)
        sums, amounts, mass = np.zeros((len(cells), size)), np.zeros(len(self.main)), 0.0
        for x, weights, curves, offsets in self._tiles(density, chunk, size):
            curves.add_calls(strikes, bends, weights, sums)
            amounts += x @ weights
            mass += weights.sum()
            if space is not None:
                curves.subtract_tails(strikes, space.thresholds[cells], offsets, weights, sums)
            for k in range(len(cells) if order else 0):
                self._add_derivatives(curves, x, weights, strikes[k], gradients[k], hessians[k])

        calls += sums.sum(axis=1) / chunk.size
        controlled = self.region.hedges[cells] * (amounts / chunk.size - self.market.f)
        if space is None:
            cash = self.region.odds[cells] * strikes * (mass / chunk.size - 1)
            calls += self.bend_means[cells] + cash - controlled.sum(axis=1)
        else:
            calls += space.means[cells]
        return Means(
            calls, gradients / chunk.size - controlled if order else gradients, hessians / chunk.size
        )

    def _tiles(self, density: Density, chunk: Chunk, size: int) -> Iterator[tuple[Array, Array, Curves, Any]]:
        """The conditional forwards, likelihood ratios and curves of a chunk, and its half-space offsets."""
        market, (n_terms, rank), space = self.market, self.loadings.shape, self.half_space
        if size not in self._curves:
            self._curves[size] = Curves(self.basis, size)
        curves, offsets = self._curves[size], None
        integers, v, x = (
            np.empty((rank + 1, size), np.int64),
            np.empty((rank, size)),
            np.empty((n_terms, size)),
        )
        # The first Sobol coordinate is the best, and chooses the component if there are several.
        coordinates = (integers[1:] if density.mixed else integers[:-1]).reshape(-1)
        rng = market.rng(_STREAM, chunk.replicate, chunk.start) if market.jumps else None
        for done in range(0, chunk.size, size):
            sobol.points(self.directions, self.shifts[chunk.replicate], chunk.start + done, integers)
            sobol.normals(coordinates, v.reshape(-1))
            weights = density.place(integers[0], v)
            weights[chunk.size - done :] = 0.0
            np.matmul(self.loadings, v, out=x)
            if rng is not None:
                x += market.sample_jumps(rng, size)
            if space is not None:
                offsets = space.direction @ x - 0.5 * space.direction @ market.deviations**2
            np.exp(x, out=x)
            x *= self.medians[:, None]
            curves.load(x)
            yield x, weights, curves, offsets

    def _add_derivatives(
        self, curves: Curves, x: Array, weights: Array, strike: float, gradient: Array, hessian: Array
    ) -> None:
        """The gradient is each term's value over the exercise region, and the Hessian comes from its ends."""
        b = self.main[:, None]
        gradient += x @ (weights * curves.starts_above(strike))
        for z, side in curves.roots(strike):
            gradient += (chances_beyond(self.main, z) * x) @ (weights * side)
            if hessian.size:
                found = np.flatnonzero(side)
                terms = x[:, found] * np.exp(b * (z[found] - 0.5 * b))
                slopes = np.maximum(np.abs(self.main @ terms), 1e-300)
                terms *= np.sqrt(
                    weights[found] * np.exp(-0.5 * z[found] ** 2) / (np.sqrt(2 * np.pi) * slopes)
                )
                hessian += terms @ terms.T
