"""The conditional engine in a lognormal market: one factor in closed form, the others by Sobol points.

Given the sampled factors, a call is an integral over the main factor (`series`). From it are taken controls
(`controls`) that leave only a small, smooth remainder to be averaged, over points that are drawn where
that remainder lies (`importance`). Derivatives in the forwards are pathwise: the integral is smooth in them.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from pricing._conditional import tails
from pricing._conditional.controls import LowerBound, PolynomialControls
from pricing._conditional.factors import factorise
from pricing._conditional.importance import SamplingDensity, densities, shared_density
from pricing._conditional.replicates import REPLICATES, Chunk, Means
from pricing._conditional.series import OneFactorSums, SeriesBasis
from pricing._conditional.sobol import SobolPoints
from pricing._reference.market import Market
from pricing._types import Array

_STREAM = 0
_PILOT = Chunk(range(REPLICATES, REPLICATES + 1), 0, 512)


class Conditional:
    """See the module's description, and `pricing._reference.market.Engine`."""

    rounding = 2e-13

    def __init__(self, market: Market, strikes: Array) -> None:
        self.market, self.strikes = market, strikes
        factors = factorise(market)
        shared = shared_density(market, factors.rest, factors.importance)
        self.main, self.loadings = factors.main, factors.rest * shared.widths
        self.medians = market.f * np.exp(-0.5 * (factors.rest**2).sum(axis=1))
        self.points = SobolPoints(1 + len(shared.widths), market.rng(_STREAM))
        basis = SeriesBasis(market.f, factors.main)
        self._one_factor = functools.cache(functools.partial(OneFactorSums, basis))

        self.bound = LowerBound.of(market.f, basis, factors.main, strikes)
        self.densities = densities(market, factors, shared, strikes, self.bound.far)
        self.apart = np.array([density is not shared for density in self.densities])
        self.polynomials = PolynomialControls(market.f, factors, self.bound.roots)
        self.probes = np.zeros((len(strikes), len(tails.CHANCES)))
        for density, cells in self._by_density(range(len(strikes) if len(shared.widths) else 0)).items():
            self._pilot(density, np.array(cells))

    def _pilot(self, density: SamplingDensity, cells: Any) -> None:
        """Fit the polynomial controls of some strikes, and probe what they leave in the `tails`."""
        x, weights, one_factor = next(self._tiles(density, _PILOT, probing=True))
        strikes, bound, n = self.strikes[cells], self.bound, len(weights) - len(tails.CHANCES)
        gaps = weights * (
            (bound.probability[cells] * strikes)[:, None] - (bound.deltas[cells, None] @ x)[:, 0]
        )
        one_factor.add_calls(strikes, weights, gaps)
        self.polynomials.fit(cells, x[:, :n], weights[:n], gaps[:, :n])
        self.polynomials.subtract(cells, x, weights, gaps)
        self.probes[cells] = gaps[:, n:]

    def _by_density(self, cells: Any) -> dict[SamplingDensity, list[int]]:
        """The places in `cells` of the strikes that share each density."""
        groups: dict[SamplingDensity, list[int]] = {}
        for row, cell in enumerate(cells):
            groups.setdefault(self.densities[cell], []).append(row)
        return groups

    def unseen(self, paths: int) -> Array:
        return tails.tail_error(self.probes, paths)

    def means(self, cells: Any, chunk: Chunk, order: int) -> Means:
        groups = self._by_density(cells)
        if len(groups) == 1:
            return self._simulate(self.densities[cells[0]], cells, chunk, order)
        means = Means.zeros(len(cells), chunk, len(self.main), order)
        for density, rows in groups.items():
            for whole, part in zip(means, self._simulate(density, cells[rows], chunk, order), strict=True):
                whole[rows] = part
        return means

    def _simulate(self, density: SamplingDensity, cells: Any, chunk: Chunk, order: int) -> Means:
        strikes, n_terms, count = self.strikes[cells], len(self.main), len(chunk.replicates)
        calls, gradients, hessians = Means.zeros(len(cells), chunk, n_terms, order)
        amounts, mass = np.zeros((count, n_terms)), np.zeros(count)
        for x, weights, one_factor in self._tiles(density, chunk):
            sums, by_replicate = np.zeros((len(cells), len(weights))), weights.reshape(count, -1)
            one_factor.add_calls(strikes, weights, sums)
            self.polynomials.subtract(cells, x, weights, sums)
            calls += sums.reshape(len(cells), count, -1).sum(axis=2)
            amounts += np.einsum("krp,rp->rk", x.reshape(n_terms, count, -1), by_replicate)
            mass += by_replicate.sum(axis=1)
            for k in range(len(cells) if order else 0):
                one_factor.add_derivatives(
                    x, self.main[:, None], weights, strikes[k], gradients[k], hessians[k]
                )

        controlled = self.bound.deltas[cells, None] * (amounts / chunk.size - self.market.f)
        cash = (self.bound.probability[cells] * strikes)[:, None] * (mass / chunk.size - 1)
        calls = calls / chunk.size + self.polynomials.means[cells, None] + cash - controlled.sum(axis=2)
        return Means(
            calls, gradients / chunk.size - controlled if order else gradients, hessians / chunk.size
        )

    def _tiles(
        self, density: SamplingDensity, chunk: Chunk, probing: bool = False
    ) -> Iterator[tuple[Array, Array, OneFactorSums]]:
        """The conditional forwards, likelihood ratios and one-factor sums of a chunk."""
        for v, weights in density.tiles(self.points, chunk, probing):
            x = self.loadings @ v
            np.exp(x, out=x)
            x *= self.medians[:, None]
            one_factor = self._one_factor(len(weights))
            one_factor.load(x)
            yield x, weights, one_factor
