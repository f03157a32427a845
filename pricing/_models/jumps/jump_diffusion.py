"""Geometric Brownian motions with jumps in the log prices, of each asset alone and of all together.

A jump is ``mean E + volatility sqrt(E) Z`` with ``Z`` standard normal. In Merton's model ``E`` is 1, and in
that of Huang and Kou it is standard exponential. So the jumps of a period add up to ``mean G + volatility
sqrt(G) Z``, where the *clock* ``G`` is the sum of their ``E``.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pricing._fields import per_asset, per_market, per_pair, require
from pricing._models.clocks import levy
from pricing._models.law import Mixture, Offer, lasting, steps_of, symmetric_root
from pricing._models.lognormal import Geometric
from pricing._numerics import quantiles
from pricing._types import Array, Mask, Numbers


@dataclass(frozen=True, eq=False, kw_only=True)
class JumpDiffusion(Geometric):
    """What `Merton` and `HuangKou` share."""

    jump_rate: Numbers = per_asset(0.0, low=0)
    jump_mean: Numbers = per_asset(0.0)
    jump_volatility: Numbers = per_asset(0.0, low=0)
    common_jump_rate: Numbers = per_market(0.0, low=0)
    common_jump_mean: Numbers = per_asset(0.0)
    common_jump_volatility: Numbers = per_asset(0.0, low=0)
    common_jump_correlation: Numbers = per_pair(0.0)

    offers = Offer.LOG_MOMENTS | Offer.MIXTURE
    switches = ("jump_rate", "common_jump_rate")
    expense = 5.0
    _exponential: ClassVar[bool]  # whether E is exponential, or else 1

    def __post_init__(self) -> None:
        super().__post_init__()
        limit, fate = (1, "is infinite") if self._exponential else (700, "overflows")
        for name, (rate, mean, volatility) in zip(("jump", "common_jump"), self._kinds(), strict=True):
            with np.errstate(over="ignore"):
                exists = (rate == 0) | (mean + 0.5 * np.square(volatility) < limit)
            reason = f"the forward {fate} unless {name}_mean + {name}_volatility^2/2 < {limit}"
            require(f"{name}_mean", exists, 1, reason)

    def lognormal(self) -> Mask:
        own, common = self._jumping()
        return np.asarray(~(own | common).any(axis=1))

    def jump_log_moment(self, u: Any, times: Array) -> Any:
        return self._log_moments(u, times, shifts=False)[..., 0]

    def shifted_jump_log_moments(self, u: Any, times: Array) -> Any:
        return self._log_moments(u, times, shifts=True)

    def sample_jumps(self, rng: np.random.Generator, paths: int, times: Array) -> Array:
        n_assets, steps = self.spot.shape[1], steps_of(times[0])
        moves = np.zeros((paths, n_assets, len(steps)))
        clock_of: Any = rng.standard_gamma if self._exponential else np.asarray

        counts = rng.poisson(self.jump_rate[0, :, None] * steps, moves.shape)
        path, asset, step = np.nonzero(counts)
        clock = clock_of(counts[path, asset, step])
        noise = np.sqrt(clock) * rng.standard_normal(len(clock))
        moves[path, asset, step] = self.jump_mean[0, asset] * clock + self.jump_volatility[0, asset] * noise

        counts = rng.poisson(self.common_jump_rate[0] * steps, (paths, len(steps)))
        path, step = np.nonzero(counts)
        clock = clock_of(counts[path, step])[:, None]
        root = symmetric_root(self.common_jump_correlation[0])
        noise = np.sqrt(clock) * (rng.standard_normal((len(clock), n_assets)) @ root)
        moves[path, :, step] += self.common_jump_mean[0] * clock + self.common_jump_volatility[0] * noise

        return (moves.cumsum(axis=2) - self._growth()[0, :, None] * times[0]).reshape(paths, -1)

    def mixture(self, times: Array) -> Mixture:
        """A clock, and a normal, for each step of each source: the common jumps, then each asset's own."""
        own, common = (jumping[0] for jumping in self._jumping())
        units, steps = np.eye(len(own)), steps_of(times[0])
        # A source is its rate, the mean (n,) of a jump, and the loadings (n, r) of a jump on its normals.
        sources = [
            (
                self.jump_rate[0, i],
                self.jump_mean[0] * units[i],
                (self.jump_volatility[0] * units[i])[:, None],
            )
            for i in np.flatnonzero(own)
        ]
        if common.any():
            root = self.common_jump_volatility[0, :, None] * symmetric_root(self.common_jump_correlation[0])
            sources.insert(0, (self.common_jump_rate[0], self.common_jump_mean[0], root))
        table = quantiles.poisson_exponentials if self._exponential else quantiles.poisson
        tables = [
            table(rate * step) if step > 0 else np.zeros_like for rate, _, _ in sources for step in steps
        ]
        step_of = np.tile(np.arange(len(steps)), len(sources))
        means = np.repeat(np.transpose([mean for _, mean, _ in sources]), len(steps), axis=1)
        shocks = [root[:, root.any(axis=0)] for _, _, root in sources for _ in steps]
        clock_of = np.repeat(np.arange(len(tables)), [shock.shape[1] for shock in shocks])
        slopes, growth = lasting(means, step_of, len(steps)), np.outer(self._growth(), times).reshape(-1, 1)

        def draw(normals: Array, rng: np.random.Generator) -> tuple[Array, Array]:
            clocks = np.array([quantile(z) for quantile, z in zip(tables, normals, strict=True)])
            return slopes @ clocks - growth, clocks

        loadings = lasting(np.hstack(shocks), step_of[clock_of], len(steps))
        return Mixture(loadings, clock_of, len(tables), draw, quantiles.TABLE_BIAS * self._exponential)

    def _kinds(self) -> tuple[tuple[Any, Any, Any], ...]:
        """Rate, mean and volatility of the own jumps and of the common ones, ready to broadcast."""
        common_rate = np.asarray(self.common_jump_rate)[..., None]
        return (
            (self.jump_rate, self.jump_mean, self.jump_volatility),
            (common_rate, self.common_jump_mean, self.common_jump_volatility),
        )

    def _jumping(self) -> list[Mask]:
        """The assets ``(M, n)`` that their own jumps move, and those that the common ones move."""
        return [(rate > 0) & ((mean != 0) | (size > 0)) for rate, mean, size in self._kinds()]

    def _growth(self) -> Array:
        """The rate ``(M, n)`` at which the jumps alone would make the forwards grow."""
        growth = np.zeros(self.spot.shape)
        for rate, mean, volatility in self._kinds():
            q = np.where(rate > 0, mean + 0.5 * volatility * volatility, 0.0)
            growth += rate * q / (1 - q) if self._exponential else rate * np.expm1(q)
        return growth

    def _log_moments(self, u: Any, times: Array, shifts: bool) -> Any:
        size, kind = self.common_jump_volatility, levy.EXPONENTIALS if self._exponential else levy.POISSON
        covariance = size[:, :, None] * size[:, None, :] * self.common_jump_correlation
        common = self.common_jump_rate, self.common_jump_mean, covariance
        own = self.jump_rate, self.jump_mean, self.jump_volatility**2
        return levy.log_moments(u, times, kind, common, own, self._growth(), shifts)


@dataclass(frozen=True, eq=False, kw_only=True)
class Merton(JumpDiffusion):
    """Merton's jump diffusion: `GBM`'s parameters, and two kinds of normal jumps in the log prices.

    The drift makes up for the jumps, so that the forwards are those of `GBM`.

    Parameters
    ----------
    jump_rate, jump_mean, jump_volatility
        Each asset's own jumps: their expected number per year, and the mean and standard deviation of their
        size. One number, or one per asset.
    common_jump_rate
        The expected number per year of jumps that move all assets at once.
    common_jump_mean, common_jump_volatility
        The size of those jumps: one number, or one per asset.
    common_jump_correlation
        The correlation of their sizes: one number for every pair, or a matrix.
    """

    _exponential = False


@dataclass(frozen=True, eq=False, kw_only=True)
class HuangKou(JumpDiffusion):
    """The jump diffusion of Huang and Kou: `GBM`'s parameters, and two kinds of jumps in the log prices.

    A jump is ``mean E + volatility sqrt(E) Z``, with ``E`` standard exponential and ``Z`` standard
    normal. The drift makes up for the jumps, so that the forwards are those of `GBM`.

    Parameters
    ----------
    jump_rate, jump_mean, jump_volatility
        Each asset's own jumps: their expected number per year, and the two parameters of their size.
        One number, or one per asset.
    common_jump_rate
        The expected number per year of jumps that move all assets at once, with one ``E``.
    common_jump_mean, common_jump_volatility
        The size of those jumps: one number, or one per asset.
    common_jump_correlation
        The correlation of their ``Z``: one number for every pair, or a matrix.

    References
    ----------
    Pellegrino (2016), section 4.1.

    Examples
    --------
    >>> HuangKou(spot=100, volatility=0.2, jump_rate=1, jump_volatility=1.5)
    Traceback (most recent call last):
    pricing._types.InputError: jump_mean: the forward is infinite unless jump_mean + jump_volatility^2/2 < 1
    """

    _exponential = True
