"""The conditional engine: one factor in closed form, the others by randomised Sobol points.

The control is the payoff over a region that is known beforehand, whose mean is a lower bound on the call.
What is left to simulate is the small gap between that bound and the price. Without jumps the region is a
set of values of the main factor. With jumps it is a half-space in the main factor and the jumps.
"""

from typing import Any

import numpy as np
from scipy import special

from pricing._reference import sobol
from pricing._reference.curves import Basis, Curves
from pricing._reference.density import Density, densities
from pricing._reference.factors import factorise
from pricing._reference.market import REPLICATES, Chunk, Market, Means
from pricing._types import Array

_TILE = 512  # paths that are worked on together; their arrays stay in the cache
LMS = 1
_STREAM = 0


class Conditional:
    """See the module's description, and `pricing._reference.market.Engine`."""

    def __init__(self, market: Market, strikes: Array) -> None:
        self.market, self.strikes = market, strikes
        factors = factorise(market)
        self.main = factors.main
        self.basis = Basis(market.f, factors.main)
        self.densities = densities(market, factors, strikes)
        self.loadings = factors.rest * self.densities[0].widths
        self.medians = market.f * np.exp(-0.5 * (factors.rest**2).sum(axis=1))
        dimensions = 1 + factors.rest.shape[1]
        self.directions = sobol.directions(dimensions)
        self.noise = market.rng(_STREAM).integers(2**sobol.BITS, size=(REPLICATES, dimensions, 33))
        self._buffers: dict[int, tuple[Curves, Any, Array, Array]] = {}

        # The region in which each call is exercised when the sampled factors leave the forwards as they are.
        centre = Curves(self.basis, 1)
        centre.load(market.f[:, None].copy())
        means = np.append(self.main, 0.0)
        odds = np.array([_exercise_odds(centre, strike, means)[:, 0] for strike in strikes])
        self.hedges, self.cash = np.where(market.heavy, market.f > 0, odds[:, :-1]), odds[:, -1]

    def unseen(self, paths: int) -> Array:
        # The jumps are drawn as they come, so a jump that is rarer than 1 / paths may be missing.
        scale = self.market.gross + np.abs(self.strikes - self.market.forward)
        return scale / paths if self.market.jumps else np.zeros(len(scale))

    def means(self, cells: Any, chunk: Chunk, order: int) -> Means:
        lanes: dict[Density, list[int]] = {}
        for row, cell in enumerate(cells):
            lanes.setdefault(self.densities[cell], []).append(row)
        calls = np.empty(len(cells))
        for density, rows in lanes.items():
            calls[rows] = self._simulate(density, cells[rows], chunk, order).calls
        return Means(calls)

    def _simulate(self, density: Density, cells: Any, chunk: Chunk, order: int) -> Means:
        market, strikes = self.market, self.strikes[cells]
        size = min(_TILE, 1 << (chunk.size - 1).bit_length())
        curves, integers, v, x = self._workspace(size)
        noise = self.noise[chunk.replicate]
        numbers = (
            sobol.scramble(self.directions, noise, (chunk.start + max(chunk.size, size)).bit_length())
            if LMS
            else self.directions
        )
        # The first Sobol coordinate is the best, and chooses the component if there are several.
        shifts, rows = noise[:, 32].copy(), slice(1, None) if density.mixed else slice(-1)
        rng = market.rng(_STREAM, chunk.replicate, chunk.start) if market.jumps else None

        sums, amounts, mass = np.zeros((len(cells), size)), np.zeros(len(x)), 0.0
        for done in range(0, chunk.size, size):
            sobol.points(numbers, shifts, chunk.start + done, integers)
            sobol.normals(integers[rows].reshape(-1), v.reshape(-1))
            weights = density.place(integers[0], v)
            weights[chunk.size - done :] = 0.0
            np.matmul(self.loadings, v, out=x)
            if rng is not None:
                x += market.sample_jumps(rng, size)
            np.exp(x, out=x)
            x *= self.medians[:, None]
            curves.load(x)
            curves.add_calls(strikes, weights, sums)
            amounts += x @ weights
            mass += weights.sum()

        excess = amounts / chunk.size - market.f
        control = (self.hedges[cells] * excess).sum(axis=1) - self.cash[cells] * strikes * (
            mass / chunk.size - 1
        )
        return Means(sums.sum(axis=1) / chunk.size - control)

    def _workspace(self, size: int) -> tuple[Curves, Any, Array, Array]:
        if size not in self._buffers:
            n_terms, rank = self.loadings.shape
            integers = np.empty((rank + 1, size), dtype=np.int64)
            self._buffers[size] = (
                Curves(self.basis, size),
                integers,
                np.empty((rank, size)),
                np.empty((n_terms, size)),
            )
        return self._buffers[size]


def _exercise_odds(curves: Curves, strike: float, means: Array) -> Array:
    """The probability ``(len(means), P)`` that each curve is above the strike, for ``z ~ N(mean, 1)``."""
    odds = np.zeros((len(means), 1)) + curves.starts_above(strike)
    for z, side in curves.roots(strike):
        odds += side * special.ndtr(means[:, None] - z)
    return odds
