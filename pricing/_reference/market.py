"""One market as both engines see it, and what an engine provides."""

from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from pricing._conditional.lognormal_sum import LognormalSum
from pricing._conditional.replicates import Chunk, Means
from pricing._models.law import Offer
from pricing._reference.smiles.smile_sum import SmileSum
from pricing._terms.batch import Batch
from pricing._types import Array, Mask

MAX_DEVIATION = 12.0
"""The largest standard deviation of a log price for which the likelihood ratios stay in range."""

_HEAVY_ORDER = 2.5
"""A term without a moment of this order makes a sample variance too erratic to be an error bar."""


class Market(LognormalSum):
    """The terms of one market that have a weight: ``f_k exp(X_k - C_kk/2 + J_k)``.

    `f` are the signed forwards and `cov` is ``C``. ``J`` is all that is not Gaussian: jumps, or the whole
    log price on a random clock. It follows `law`, which is the batch itself unless a Greek has moved it.
    Under smiles there is no ``J``: the terms are those of `smile`, and `cov` gives their copula.
    """

    def __init__(self, batch: Batch, law: Batch | None = None) -> None:
        self.batch, self.law = batch, batch if law is None else law
        self.held = np.flatnonzero(batch.forwards[0])
        last = np.flatnonzero(np.diff(batch.term_legs[self.held], append=-1))
        super().__init__(batch.forwards[0, self.held], self._among_held(batch.covariance), last)
        self.lognormal = bool(not len(self.f) or batch.times[0, -1] <= 0 or batch.model.lognormal()[0])
        self.jumps = not self.lognormal and Offer.SCORE_MAP not in batch.model.offers

    @cached_property
    def smile(self) -> SmileSum | None:
        if self.lognormal or self.jumps:
            return None
        return SmileSum(self.f, self.cov, self.last, self.batch.shapes[0, self.held])

    def _among_held(self, matrices: Array) -> Array:
        return matrices[0] if len(self.held) == matrices.shape[1] else matrices[0][self.held][:, self.held]

    @cached_property
    def diffusion(self) -> Array:
        """The log-covariance without jumps, and with any clock at its mean. It smooths the payoff."""
        return self._among_held(self.batch.diffusion_covariance)

    @cached_property
    def legs(self) -> Mask:
        """Which terms ``(legs, N)`` belong to each leg."""
        legs = self.batch.term_legs[self.held]
        return legs == np.unique(legs)[:, None]

    def rng(self, *key: int) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(self.batch.stream(0, *key)))

    def sample_jumps(self, rng: np.random.Generator, paths: int) -> Array:
        """Draws of ``J``, with the terms on the first axis."""
        return self.law.sample_jumps(rng, paths).T[self.held]

    def jump_log_moment(self, u: Array) -> Array:
        """``log E exp(u . J)`` for each row of `u`."""
        full = np.zeros((1, len(u), self.batch.n_terms))
        full[0][:, self.held] = u
        return self.law.jump_log_moment(full)[0]

    @cached_property
    def heavy(self) -> Mask:
        """The terms whose jumps are too heavy-tailed to be averaged."""
        if not self.jumps:
            return np.zeros(len(self.f), dtype=bool)
        return ~np.isfinite(self.jump_log_moment(_HEAVY_ORDER * np.eye(len(self.f))))

    @cached_property
    def refusal(self) -> str:
        """Why this market cannot be simulated; empty if it can."""
        if not np.isfinite(self.gross + self.batch.discount[0]) or not np.isfinite(self.cov).all():
            return "a forward, a variance or the discount factor overflows"
        if np.diagonal(self.diffusion).max(initial=0.0) > MAX_DEVIATION**2:
            return f"volatility x sqrt(maturity) is above {MAX_DEVIATION:g}"
        if not self.heavy.any():
            return ""
        # Controls leave the lesser leg to be simulated, and min(x, y)^2 is below x^2, x y and y^2.
        units = np.eye(len(self.f))[self.last[self.heavy[self.last]]]
        shorts = units[units @ self.f < 0]
        for long in units[units @ self.f > 0] if len(shorts) else ():
            moments = [self.jump_log_moment(a * long + (2 - a) * shorts) for a in (0, 1, 2)]
            if not np.isfinite(moments).any(axis=0).all():
                return "a long and a short leg move together with infinite variance, so there is no error bar"
        return ""

    def certain(self, strikes: Array) -> Mask:
        """The strikes at which it is known today whether the option will be exercised."""
        random = self.jumps | (self.deviations > 0)
        if not random.any() or (self.lognormal and self._moves_as_one and self.forward == 0):
            return np.ones(len(strikes), dtype=bool)
        left = strikes - self.f[~random].sum()
        return ((self.f[random] > 0).all() & (left <= 0)) | ((self.f[random] < 0).all() & (left >= 0))

    def unsmoothed(self, strikes: Array) -> Mask:
        """The strikes that only a jump can carry the underlying across, so that no path has curvature."""
        return self._moves_as_one & ((strikes == 0) | (self.diffusion.max() == 0))

    @cached_property
    def _moves_as_one(self) -> bool:
        return bool(np.ptp(self.diffusion) <= 1e-15 * self.diffusion.max())


class Engine(Protocol):
    """An unbiased estimator. What it gives for one strike never depends on the others."""

    rounding: float
    """The numerical error of a call, as a share of the gross forwards plus the strike."""

    apart: Mask
    """The strikes that share their paths with no other."""

    def means(self, cells: Any, chunk: Chunk, order: int) -> Means:
        """For the strikes with these indices, and with derivatives up to `order`."""

    def unseen(self, paths: int) -> Array:
        """The error, per strike, that events too rare for this many paths may leave."""


class MovableEngine(Engine, Protocol):
    """An engine for markets that are not lognormal, where some Greeks are differences of prices."""

    time_step: float
    """The step of a difference in time, as a share of the time to the fixings."""

    def moved(self, market: Market) -> Self:
        """The same engine, on the same random numbers, for a market with a slightly different `law`."""
