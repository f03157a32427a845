"""One market as both engines see it, and what an engine provides."""

from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from pricing._batch import Batch
from pricing._types import Array, Mask

REPLICATES = 32
"""Independent copies of the simulation. The scatter of their means gives the standard error."""

MAX_DEVIATION = 12.0
"""The largest standard deviation of a log price for which the likelihood ratios stay in range."""

_HEAVY_ORDER = 2.5
"""A term without a moment of this order makes a sample variance too erratic to be an error bar."""


class Market:
    """The terms of one market that have a weight: signed forwards `f` and log-covariance `cov`.

    With a `shift`, the jumps alone have that much longer to happen.
    """

    def __init__(self, batch: Batch, shift: float = 0.0) -> None:
        self.batch, self.jump_times = batch, batch.times + shift
        self.held = np.flatnonzero(batch.forwards[0])
        self.f = batch.forwards[0, self.held]
        self.cov = batch.covariance[0][np.ix_(self.held, self.held)]
        self.deviations = np.sqrt(np.maximum(np.diagonal(self.cov), 0.0))
        self.forward, self.gross = float(self.f.sum()), float(np.abs(self.f).sum())
        self.jumps = bool(len(self.f) and batch.times[0, -1] > 0 and not batch.model.lognormal()[0])
        self.last = np.flatnonzero(self.held % batch.n_fixings == batch.n_fixings - 1)  # one term an asset

    def rng(self, *key: int) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(self.batch.stream(0, *key)))

    def sample_jumps(self, rng: np.random.Generator, paths: int) -> Array:
        """Draws of ``J``, with the terms on the first axis."""
        return self.batch.model.sample_jumps(rng, paths, self.jump_times).T[self.held]

    def spread(self, u: Any) -> Any:
        """Rows of exponents on the held terms, as the model takes them."""
        full = np.zeros((1, len(u), self.batch.n_terms), dtype=u.dtype)
        full[0][:, self.held] = u
        return full

    def jump_log_moment(self, u: Any) -> Any:
        return self.batch.model.jump_log_moment(self.spread(u), self.jump_times)[0]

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
        if self.deviations.max(initial=0.0) > MAX_DEVIATION:
            return f"volatility x sqrt(maturity) is above {MAX_DEVIATION:g}"
        # Controls leave the lesser leg to be simulated, and min(x, y)^2 is below x^2, x y and y^2.
        units = np.eye(len(self.f))[self.last[self.heavy[self.last]]]
        shorts = units[units @ self.f < 0]
        for long in units[units @ self.f > 0] if len(shorts) else ():
            moments = [self.jump_log_moment(a * long + (2 - a) * shorts) for a in (0, 1, 2)]
            if not np.isfinite(moments).any(axis=0).all():
                return "both legs jump together with infinite variance, so no error bar can be given"
        return ""

    def certain(self, strikes: Array) -> Mask:
        """The strikes at which it is known today whether the option will be exercised."""
        random = self.jumps | (self.deviations > 0)
        if not random.any() or (not self.jumps and self._moves_as_one and self.forward == 0):
            return np.ones(len(strikes), dtype=bool)
        left = strikes - self.f[~random].sum()
        return ((self.f[random] > 0).all() & (left <= 0)) | ((self.f[random] < 0).all() & (left >= 0))

    def unsmoothed(self, strikes: Array) -> Mask:
        """The strikes that only a jump can carry the underlying across, so that no path has curvature."""
        return self._moves_as_one & ((strikes == 0) | (self.cov.max() == 0))

    @cached_property
    def _moves_as_one(self) -> bool:
        return bool(np.ptp(self.cov) <= 1e-15 * self.cov.max())


class Chunk(NamedTuple):
    """Consecutive paths of one replicate. `start` is a multiple of a power of two, at least `size`."""

    replicate: int
    start: int
    size: int


class Means(NamedTuple):
    """Estimates of undiscounted calls ``V``, and of ``f_k dV/df_k`` and ``f_k f_l d2V/df_k df_l``.

    A derivative that was not asked for has no elements.
    """

    calls: Array  # (k,)
    gradients: Array  # (k, N)
    hessians: Array  # (k, N, N)

    @classmethod
    def zeros(cls, n_strikes: int, n_terms: int, order: int) -> "Means":
        first, second = n_terms * (order >= 1), n_terms * (order >= 2)
        return cls(np.zeros(n_strikes), np.zeros((n_strikes, first)), np.zeros((n_strikes, second, second)))


class Engine(Protocol):
    """An unbiased estimator. What it gives for one strike never depends on the others."""

    rounding: float
    """The numerical error of a call, as a share of the gross forwards plus the strike."""

    apart: Mask
    """The strikes that share their paths with no other."""

    def __init__(self, market: Market, strikes: Array) -> None: ...

    def means(self, cells: Any, chunk: Chunk, order: int) -> Means:
        """For the strikes with these indices, and with derivatives up to `order`."""

    def unseen(self, paths: int) -> Array:
        """The error, per strike, that events too rare for this many paths may leave."""
