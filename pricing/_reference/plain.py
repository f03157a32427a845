"""The plain engine: exact sampling, antithetic pairs, and the legs' forwards as controls.

It is the independent check on the conditional engine, with which it shares no numerics: it has its own
random numbers and matrix root, and evaluates the payoff as it is written.
"""

import copy
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from scipy import special

from pricing._conditional.replicates import REPLICATES, Chunk, Means
from pricing._reference.market import Market
from pricing._types import Array

_STREAM = 1
_TILE = 2**15  # random numbers that are worked on together; their arrays stay in the cache
_VOLATILE = 1.2  # a log price with a larger standard deviation has too skewed a sample mean
_FAR_SCORE = 5.0  # a smile is as wild if as much of the forward lies beyond this normal score
_BANDWIDTH = 0.7  # in local deviations of the sum, times paths^(-1/5): the bias falls faster than the noise


class Paths:
    """Exact draws of a market's terms. The paths of a pair mirror the Gaussian part and share the jumps."""

    def __init__(self, market: Market) -> None:
        self.market = market
        scale = np.where(market.deviations > 0, market.deviations, 1.0)
        values, vectors = np.linalg.eigh(market.cov / scale / scale[:, None])
        # The symmetric root is unique, so the paths do not depend on how LAPACK chooses eigenvectors.
        self.root = scale[:, None] * ((vectors * np.sqrt(np.where(values > 1e-13, values, 0.0))) @ vectors.T)
        self.medians = market.f * np.exp(-0.5 * market.deviations**2) if market.smile is None else market.f

    def draw(self, rng: np.random.Generator, pairs: int) -> Array:
        """The terms over their `medians`, ``(N, 2 pairs)``; the second half mirrors the first."""
        x = self.root @ rng.standard_normal((len(self.root), pairs))
        if self.market.smile is not None:
            return np.exp(self.market.smile.logs(np.hstack([x, -x]))[0])
        growth = np.empty((len(self.root), 2, pairs))
        np.exp(x, out=growth[:, 0])
        np.reciprocal(growth[:, 0], out=growth[:, 1])
        if self.market.jumps:
            growth *= np.exp(self.market.sample_jumps(rng, pairs))[:, None]
        return growth.reshape(len(self.root), 2 * pairs)

    def tiles(self, rng: np.random.Generator, paths: int) -> Iterator[Array]:
        """Exactly `paths` draws, a few at a time."""
        step = 2 * max(128, _TILE // max(len(self.root), 8))
        for done in range(0, paths, step):
            size = min(step, paths - done)
            yield self.draw(rng, (size + 1) // 2)[:, :size]


class Plain:
    """See the module's description, and `pricing._reference.market.MovableEngine`."""

    time_step = 0.15  # wide, since two horizons share their jumps only in part

    def __init__(self, market: Market, strikes: Array) -> None:
        self.market, self.strikes, self.paths = market, strikes, Paths(market)
        self.rounding = 1e-14 + (
            market.batch.model.sampling_bias(market.batch.times) if market.jumps else 0.0
        )
        self.deviations = np.sqrt(np.maximum(np.diagonal(market.diffusion), 0.0))
        self.wild = market.heavy | (self.deviations > _VOLATILE)
        if market.smile is not None:
            self.rounding += market.smile.table_error
            self.wild |= market.smile.shares_beyond(_FAR_SCORE) > special.ndtr(_VOLATILE - _FAR_SCORE)
        self.apart = np.zeros(len(strikes), dtype=bool)
        self.hedges = self._fit_hedges()

    def moved(self, market: Market) -> Self:
        engine = copy.copy(self)
        engine.paths = copy.copy(self.paths)
        engine.market = engine.paths.market = market
        return engine

    def _fit_hedges(self) -> Array:
        """Control coefficients ``(K, N)`` by least squares on paths of their own, so that they add no bias.

        A wild term gets the coefficient that cancels it from the payoff when it is large.
        """
        market = self.market
        members = (market.legs & ~self.wild).astype(float)
        fixed = (self.wild & (market.f > 0)).astype(float)
        pairs = max(512, 16 * len(members))
        x = self.paths.medians[:, None] * self.paths.draw(market.rng(_STREAM), pairs)
        sums, cancelled = x.sum(axis=0), fixed @ x
        controls = members @ (x[:, :pairs] + x[:, pairs:])
        controls -= controls.mean(axis=1, keepdims=True)
        gram = controls @ controls.T
        # The ridge keeps the coefficients of constant or collinear controls from being rounding noise.
        ridge = 1e-6 * np.diagonal(gram) + pairs * (1e-9 * market.gross) ** 2
        solver = np.linalg.solve(gram + np.diag(ridge), controls)
        hedges = np.empty((len(self.strikes), len(x)))
        for k, strike in enumerate(self.strikes):
            payoffs = np.maximum(sums - strike, 0.0) - cancelled
            payoffs = payoffs[:pairs] + payoffs[pairs:]
            hedges[k] = fixed + (solver @ (payoffs - payoffs.mean())) @ members
        return hedges

    def unseen(self, paths: int) -> Array:
        market = self.market
        stdev = np.sqrt(abs(market.f @ np.expm1(market.cov) @ market.f))
        scale = min(stdev, market.gross) if market.lognormal else market.gross
        # If both legs are wild the controls cannot cancel both, and a part of their mean is never sampled.
        score, smile = -special.ndtri(1 / paths), market.smile
        shares = special.ndtr(self.deviations - score) if smile is None else smile.shares_beyond(score)
        beyond = np.where(self.wild, market.f * shares, 0.0)
        lesser = min(beyond[beyond > 0].sum(), -beyond[beyond < 0].sum())
        return (scale + np.abs(self.strikes - market.forward)) / paths + lesser

    def means(self, cells: Any, chunk: Chunk, order: int) -> Means:
        market, strikes, medians = self.market, self.strikes[cells], self.paths.medians
        calls, gradients, hessians = Means.zeros(len(cells), chunk, len(medians), order)
        if market.smile is not None:
            hessians = np.stack([hessians, hessians], axis=2)
        amounts = np.zeros((len(chunk.replicates), len(medians)))
        width = _BANDWIDTH * (REPLICATES * (chunk.start + chunk.size)) ** -0.2
        width /= max(1.0, self.deviations.max())
        for r, replicate in enumerate(chunk.replicates):
            for growth in self.paths.tiles(market.rng(_STREAM, replicate, chunk.start), chunk.size):
                calls[:, r] += payoff_sums(medians @ growth, strikes)
                amounts[r] += growth.sum(axis=1)
                if order:
                    x = medians[:, None] * growth
                    self._add_derivatives(x, width, cells, gradients[:, r], hessians[:, r])
        controlled = self.hedges[cells, None] * (medians * amounts / chunk.size - market.f)
        gradients = gradients / chunk.size - controlled if order else gradients
        return Means(calls / chunk.size - controlled.sum(axis=2), gradients, hessians / chunk.size)

    def _add_derivatives(self, x: Array, width: float, cells: Any, gradients: Array, hessians: Array) -> None:
        """The gradient is pathwise. The Hessian smooths the payoff's kink with a kernel of fourth order."""
        underlying, strikes, smile = x.sum(axis=0), self.strikes[cells], self.market.smile
        for gradient, strike in zip(gradients, strikes, strict=True):
            gradient += x @ (underlying > strike).astype(float)
        if not hessians.size:
            return
        widths = width * np.sqrt(np.abs((x * (self.market.diffusion @ x)).sum(axis=0)))
        if smile is not None:
            logs = np.log(np.maximum(x / smile.f[:, None], 1e-300))
            by_deviation = x * (logs - smile.mean_logs[:, None])  # its mean is 0, so it is its own control
        for hessian, strike, hedge in zip(hessians, strikes, self.hedges[cells], strict=True):
            near = np.flatnonzero(np.abs(underlying - strike) < widths)
            terms, squares = x[:, near], ((underlying[near] - strike) / widths[near]) ** 2
            density = 15 / 32 * (3 - 10 * squares + 7 * squares**2) / widths[near]
            if smile is None:
                hessian += (terms * density) @ terms.T
                continue
            slopes = terms * smile.slopes_at(logs[:, near])
            vegas = by_deviation @ (underlying > strike) - hedge * by_deviation.sum(axis=1)
            hessian[0] += (terms * density) @ terms.T
            hessian[1] += smile.covariance_slopes((slopes * density) @ slopes.T, vegas)


def payoff_sums(underlying: Array, strikes: Array) -> Array:
    """The sum over the paths of each strike's call payoff."""
    sums = np.empty(len(strikes))
    step = max(1, _TILE // len(underlying))
    for first in range(0, len(strikes), step):
        payoffs = underlying - strikes[first : first + step, None]
        sums[first : first + step] = np.maximum(payoffs, 0.0, out=payoffs).sum(axis=1)
    return sums
