"""Conditional quasi-Monte Carlo in a lognormal market: one factor in closed form, the others by Sobol points.

Given the sampled factors, a call is an integral over the main factor (`series`). From it are taken `controls`
that leave only a small, smooth remainder to be averaged, over points that are drawn where that remainder lies
(`importance`). Derivatives in the forwards are pathwise: the integral is smooth in them.
"""

import copy
import functools
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from pricing._conditional import tails
from pricing._conditional.controls import Controls, Draws, LowerBound, tempering
from pricing._conditional.factors import Factors
from pricing._conditional.importance import (
    SamplingDensity,
    by_density,
    densities,
    means_by_density,
    shared_density,
)
from pricing._conditional.lognormal_sum import LognormalSum
from pricing._conditional.replicates import REPLICATES, TILE, Chunk, Means
from pricing._conditional.series import OneFactorSums, path_calls, series_basis
from pricing._conditional.sobol import SobolPoints
from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import exp
from pricing._types import Array, Indices

WIDENING = 2.2
"""Of the density: the controls leave mostly the tails. Fitted by ``python -m benchmarks.calibrate``."""


class Preparation(NamedTuple):
    """How much is spent before the first path. The mean of a control of degree p costs ``N^p``."""

    pilot_paths: int  # that fit the controls and probe the tails; a `TILE` if the controls are tempered
    quartic_terms: int  # the most terms that get controls of degree 4
    cubic_terms: int
    far_densities: bool  # whether a strike far from the money may get paths of its own, after a search


THOROUGH = Preparation(pilot_paths=512, quartic_terms=20, cubic_terms=400, far_densities=True)


class ConditionalSampler:
    """Unbiased estimates of undiscounted calls. What it gives for one strike never depends on the others.

    `points` have one dimension more than there are sampled factors.
    """

    rounding = 2e-13

    def __init__(
        self,
        market: LognormalSum,
        factors: Factors,
        strikes: Array,
        points: SobolPoints,
        preparation: Preparation = THOROUGH,
    ) -> None:
        self._points, self._share = points, tempering(factors)
        self._pilot = Chunk(
            range(REPLICATES, REPLICATES + 1), 0, TILE if self._share < 1 else preparation.pilot_paths
        )
        n_terms = len(market.f)
        self._degree = 2 + (n_terms <= preparation.cubic_terms) + (n_terms <= preparation.quartic_terms)
        shared = shared_density(market, factors.rest, factors.importance, WIDENING)
        self._widths = shared.widths
        self._prepare(market.f, factors, strikes, 0.0)
        self._densities = densities(
            market, factors, shared, strikes, self._bound.far & preparation.far_densities
        )
        self.apart = np.array([density is not shared for density in self._densities])
        self._fit()

    def nearby(self, market: LognormalSum, factors: Factors, strikes: Array) -> Self:
        """The sampler of a market that is bumped for a Greek. Its estimates move smoothly from this one's."""
        other = copy.copy(self)
        other._prepare(market.f, factors, strikes, self._bound.roots)
        other._fit()
        return other

    def unseen(self, paths: int, replicates: int = REPLICATES) -> Array:
        """The error, per strike, that events too rare for this many paths may leave."""
        return tails.tail_error(self._probes, paths, replicates)

    def means(self, cells: Indices, chunk: Chunk, order: int) -> Means:
        """For the strikes with these indices, and with derivatives up to `order`."""
        if order and not self._gradients_fitted:
            self._fit_gradients()
        return means_by_density(self._densities, cells, functools.partial(self._simulate, chunk, order))

    def _prepare(self, f: Array, factors: Factors, strikes: Array, roots: Array | float) -> None:
        self._f, self._main, self._strikes = f, factors.main, strikes
        self._loadings, self._variances = factors.rest * self._widths, (factors.rest**2).sum(axis=1)
        self._basis = series_basis(f, factors.main, 0.0)
        self._sums = functools.cache(functools.partial(OneFactorSums, self._basis))
        self._bound = LowerBound.of(f, self._basis, factors.main, strikes, roots)
        self._controls = Controls(f, factors, strikes, self._bound, self._share, self._degree)

    def _fit(self) -> None:
        """Fit the controls on the pilot's paths, and probe what they leave in the `tails`."""
        self._probes, self._gradients_fitted = np.zeros((len(self._strikes), len(tails.CHANCES))), False
        if not len(self._widths):
            return
        n = self._pilot.size - len(tails.CHANCES)
        for density, cells in by_density(self._densities, np.arange(len(self._strikes))):
            x, paths = next(self._tiles(density, self._pilot, probing=True))
            forms, calls = (
                self._controls.forms(cells, paths),
                path_calls(self._basis, x, self._strikes[cells]),
            )
            self._controls.fit(cells, forms[:, :, :n].copy(), calls[:, :n], paths.weights[:n])
            self._probes[cells] = self._controls.remainders(cells, forms, calls, paths.weights)[:, n:]

    def _fit_gradients(self) -> None:
        self._gradients_fitted = True
        for density, cells in by_density(self._densities, np.arange(len(self._strikes))):
            x, paths = next(self._tiles(density, self._pilot))
            sums = self._sums(self._pilot.size).load(x)
            gains = np.array([sums.chances(strike) for strike in self._strikes[cells]])
            gains -= self._bound.probability[cells, None]
            self._controls.fit_gradients(cells, self._controls.forms(cells, paths), gains, paths.weights)

    def _simulate(self, chunk: Chunk, order: int, density: SamplingDensity, cells: Indices) -> Means:
        strikes, controls, count = self._strikes[cells], self._controls, len(chunk.replicates)
        calls, gradients, hessians = Means.zeros(len(cells), chunk, len(self._f), order)
        for x, paths in self._tiles(density, chunk):
            forms = controls.forms(cells, paths)
            remainders = controls.remainders(cells, forms, path_calls(self._basis, x, strikes), paths.weights)
            calls += remainders.reshape(len(cells), count, -1).sum(axis=2)
            if order:
                gradients -= controls.gradient_controls(cells, forms, paths, count)
                sums = self._sums(len(paths.weights)).load(x)
                for k, strike in enumerate(strikes):
                    sums.add_derivatives(
                        x, self._main[:, None], paths.weights, strike, gradients[k], hessians[k]
                    )
        gradients /= chunk.size
        if order:
            gradients += controls.gradient_means(cells)[:, None]
        return Means(calls / chunk.size + controls.means(cells)[:, None], gradients, hessians / chunk.size)

    def _tiles(
        self, density: SamplingDensity, chunk: Chunk, probing: bool = False
    ) -> Iterator[tuple[Array, Draws]]:
        """The conditional forwards ``(N, P)`` and the paths of a chunk."""
        for v, weights in density.tiles(self._points, chunk, probing):
            logs = self._loadings @ v
            y = _growth(logs, self._variances, 1.0)
            tempered = _growth(logs, self._variances, self._share) if self._share < 1 else y
            yield np.multiply(y, self._f[:, None], out=logs), Draws(weights, y, tempered)


@kernel
def _growth(logs: Array, variances: Array, share: float) -> Array:
    """Lognormal variables of mean 1, with a `share` of the volatility of the Gaussian `logs`."""
    growth = np.empty(logs.shape)
    for k in range(logs.shape[0]):
        drift = 0.5 * share * share * variances[k]
        for p in range(logs.shape[1]):
            growth[k, p] = exp(share * logs[k, p] - drift)
    return growth
