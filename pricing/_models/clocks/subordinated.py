"""Variance gamma and NIG: Brownian motions with drift, all on one random clock."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pricing._fields import per_asset, per_market, require
from pricing._models.clocks import levy
from pricing._models.clocks.time_changed import TimeChanged
from pricing._models.law import Mixture, lasting, steps_of, symmetric_root
from pricing._numerics import quantiles
from pricing._types import Array, Mask, Numbers


@dataclass(frozen=True, eq=False, kw_only=True)
class OneClock(TimeChanged):
    """A log price is ``clock_drift G + volatility W(G)``, plus the drift that gives it the forward of `GBM`.

    Parameters
    ----------
    clock_variance
        The clock ``G`` at time ``t`` has mean ``t`` and variance ``clock_variance t``. The larger it is, the
        fatter the tails; at 0 the model is `GBM`.
    clock_drift
        The drift per unit of the clock, which skews the returns. One number, or one per asset.
    """

    clock_variance: Numbers = per_market(low=0)
    clock_drift: Numbers = per_asset(0.0)

    switches = ("clock_variance",)
    expense = 10.0
    _kind: ClassVar[int]

    def __post_init__(self) -> None:
        super().__post_init__()
        limit = 1.0 if self._kind == levy.GAMMA else 0.5
        reason = f"the forward is infinite unless clock_variance x (clock_drift + volatility^2/2) < {limit:g}"
        with np.errstate(over="ignore", invalid="ignore"):
            exists = ~(np.asarray(self.clock_variance)[..., None] * self._exponent() >= limit)
        require("clock_variance", exists, 1, reason)

    @abstractmethod
    def _growth(self) -> Array:
        """The rate ``(M, n)`` at which the motion on the clock would make the forwards grow."""

    @abstractmethod
    def _sample_clock(self, rng: np.random.Generator, shapes: Array, paths: int) -> Array:
        """Draws ``(paths, d)`` of the clock's steps over their means. Their variances are ``1 / shapes``."""

    def lognormal(self) -> Mask:
        still = ((self.volatility == 0) & (self.clock_drift == 0)).all(axis=1)
        return np.asarray((self.clock_variance == 0) | still)

    def sample_jumps(self, rng: np.random.Generator, paths: int, times: Array) -> Array:
        if self.lognormal()[0]:
            return super().sample_jumps(rng, paths, times)
        steps = steps_of(times[0])
        shapes = np.where(steps > 0, steps / self.clock_variance[0], 1.0)
        noise = rng.standard_normal((paths, len(steps), self.spot.shape[1])) @ symmetric_root(
            self.correlation[0]
        )
        clock = (steps * self._sample_clock(rng, shapes, paths))[:, :, None]
        moves = self.clock_drift[0] * clock + self.volatility[0] * np.sqrt(clock) * noise
        return (moves.cumsum(axis=1).mT - self._growth()[0, :, None] * times[0]).reshape(paths, -1)

    def mixture(self, times: Array) -> Mixture:
        """A clock, and a normal, for each step.

        The shares of a gamma clock's steps are independent of their total. So over several steps, which then
        give only those shares, the first normal gives the total, on which most of a price depends.
        """
        n, d, steps = self.spot.shape[1], times.shape[1], steps_of(times[0])
        table, variance = (
            quantiles.gamma if self._kind == levy.GAMMA else quantiles.inverse_gaussian,
            self.clock_variance[0],
        )
        tables = [table(step / variance) if step > 0 else np.zeros_like for step in steps]
        # With a smaller shape, all the steps might underflow at once.
        bridged = self._kind == levy.GAMMA and d > 1 and times[0, -1] > 0.1 * variance
        total = table(times[0, -1] / variance) if bridged else None
        growth = np.outer(self._growth(), times).reshape(-1, 1)

        def draw(normals: Array, rng: np.random.Generator) -> tuple[Array, Array]:
            clocks = steps[:, None] * [quantile(z) for quantile, z in zip(tables, normals[-d:], strict=True)]
            if total is not None:
                clocks += 1e-300 * (steps[:, None] > 0)
                clocks = clocks / clocks.sum(axis=0) * (times[0, -1] * total(normals[0]))
            return (self.clock_drift[0, :, None, None] * clocks.cumsum(axis=0)).reshape(
                n * d, -1
            ) - growth, clocks

        root, clock_of = (
            self.volatility[0, :, None] * symmetric_root(self.correlation[0]),
            np.arange(d).repeat(n),
        )
        return Mixture(
            lasting(np.tile(root, d), clock_of, d), clock_of, d + bridged, draw, quantiles.TABLE_BIAS
        )

    def _exponent(self) -> Array:
        """Given the clock, a price's mean grows at this rate in it."""
        return self.clock_drift + 0.5 * np.square(self.volatility)

    def _mean_time(self, times: Array) -> Array:
        return times

    def _log_moments(self, u: Any, times: Array, shifts: bool) -> Any:
        covariance = self.volatility[:, :, None] * self.volatility[:, None, :] * self.correlation
        common = self.clock_variance, self.clock_drift, covariance
        return levy.log_moments(u, times, self._kind, common, None, self._growth(), shifts)


@dataclass(frozen=True, eq=False, kw_only=True)
class VarianceGamma(OneClock):
    """The multivariate variance gamma model: correlated Brownian motions on one gamma clock.

    In the usual notation, `volatility` is sigma, `clock_drift` is theta and `clock_variance` is nu.

    Examples
    --------
    >>> VarianceGamma(spot=100, volatility=1, clock_variance=2)
    Traceback (most recent call last):
    pricing._types.InputError: clock_variance: the forward is infinite unless clock_variance x (clock_drift + volatility^2/2) < 1
    """  # noqa: E501

    _kind = levy.GAMMA

    def _growth(self) -> Array:
        x = -self.clock_variance[:, None] * self._exponent()
        return self._exponent() * np.divide(np.log1p(x), x, out=np.ones(x.shape), where=x != 0)

    def _sample_clock(self, rng: np.random.Generator, shapes: Array, paths: int) -> Array:
        return rng.standard_gamma(shapes, (paths, len(shapes))) / shapes


@dataclass(frozen=True, eq=False, kw_only=True)
class NIG(OneClock):
    """The normal inverse Gaussian model: correlated Brownian motions on one inverse Gaussian clock.

    From the usual alpha, beta and delta, with ``gamma = sqrt(alpha^2 - beta^2)``: `volatility` is
    ``sqrt(delta / gamma)``, `clock_drift` is ``beta delta / gamma`` and `clock_variance` is
    ``1 / (delta gamma)``.
    """

    _kind = levy.INVERSE_GAUSSIAN

    def _growth(self) -> Array:
        return 2 * self._exponent() / (1 + np.sqrt(1 - 2 * self.clock_variance[:, None] * self._exponent()))

    def _sample_clock(self, rng: np.random.Generator, shapes: Array, paths: int) -> Array:
        return inverse_gaussians(rng, np.ones((paths, len(shapes))), 1 / shapes)


def inverse_gaussians(rng: np.random.Generator, mean: Array, variance: Array) -> Array:
    """Draws by the method of Michael, Schucany and Haas, without its cancellation at a large variance."""
    y = 0.5 * rng.standard_normal(mean.shape) ** 2 * (variance / np.maximum(mean, 1e-150) ** 2)
    ratio = 1 + y + np.sqrt(y * (2 + y))  # the two candidates are the mean times this, and over it
    return np.where(rng.random(mean.shape) * (1 + ratio) < ratio, mean / ratio, mean * ratio)
