"""Geometric Brownian motions with asymmetric Laplace jumps, of each asset alone and of all together."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pricing._fields import per_asset, per_market, per_pair, require
from pricing._models.gbm import Geometric
from pricing._numerics.compiled import kernel
from pricing._types import Array, Mask, Numbers


@dataclass(frozen=True, eq=False, kw_only=True)
class HuangKou(Geometric):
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

    jump_rate: Numbers = per_asset(0.0, low=0)
    jump_mean: Numbers = per_asset(0.0)
    jump_volatility: Numbers = per_asset(0.0, low=0)
    common_jump_rate: Numbers = per_market(0.0, low=0)
    common_jump_mean: Numbers = per_asset(0.0)
    common_jump_volatility: Numbers = per_asset(0.0, low=0)
    common_jump_correlation: Numbers = per_pair(0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, (rate, mean, volatility) in zip(("jump", "common_jump"), self._kinds(), strict=True):
            with np.errstate(over="ignore"):
                exists = (rate == 0) | (mean + 0.5 * np.square(volatility) < 1)
            reason = f"the forward is infinite unless {name}_mean + {name}_volatility^2/2 < 1"
            require(f"{name}_mean", exists, 1, reason)

    def lognormal(self) -> Mask:
        own, common = ((rate > 0) & ((mean != 0) | (size > 0)) for rate, mean, size in self._kinds())
        return np.asarray(~(own | common).any(axis=1))

    def jump_log_moment(self, u: Any, times: Array) -> Any:
        return self._log_moments(u, times, shifts=False)[..., 0]

    def shifted_jump_log_moments(self, u: Any, times: Array) -> Any:
        return self._log_moments(u, times, shifts=True)

    def sample_jumps(self, rng: np.random.Generator, paths: int, times: Array) -> Array:
        # A sum of m jumps is mean G + volatility sqrt(G) Z, with G ~ Gamma(m).
        n_assets, steps = self.spot.shape[1], np.diff(times[0], prepend=0.0)
        moves = np.zeros((paths, n_assets, len(steps)))

        counts = rng.poisson(self.jump_rate[0, :, None] * steps, moves.shape)
        path, asset, step = np.nonzero(counts)
        clock = rng.standard_gamma(counts[path, asset, step])
        noise = np.sqrt(clock) * rng.standard_normal(len(clock))
        moves[path, asset, step] = self.jump_mean[0, asset] * clock + self.jump_volatility[0, asset] * noise

        counts = rng.poisson(self.common_jump_rate[0] * steps, (paths, len(steps)))
        path, step = np.nonzero(counts)
        clock = rng.standard_gamma(counts[path, step])[:, None]
        values, vectors = np.linalg.eigh(self.common_jump_correlation[0])
        # The symmetric root is unique, even where the eigenvectors are not.
        root = (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
        noise = np.sqrt(clock) * (rng.standard_normal((len(clock), n_assets)) @ root)
        moves[path, :, step] += self.common_jump_mean[0] * clock + self.common_jump_volatility[0] * noise

        return (moves.cumsum(axis=2) - self._growth()[0, :, None] * times[0]).reshape(paths, -1)

    def _kinds(self) -> tuple[tuple[Any, Any, Any], ...]:
        """Rate, mean and volatility of the own jumps and of the common ones, ready to broadcast."""
        common_rate = np.asarray(self.common_jump_rate)[..., None]
        return (
            (self.jump_rate, self.jump_mean, self.jump_volatility),
            (common_rate, self.common_jump_mean, self.common_jump_volatility),
        )

    def _growth(self) -> Array:
        """The rate ``(M, n)`` at which the jumps alone would make the forwards grow."""
        growth = np.zeros(self.spot.shape)
        for rate, mean, volatility in self._kinds():
            q = np.where(rate > 0, mean + 0.5 * volatility * volatility, 0.0)
            growth += rate * q / (1 - q)
        return growth

    def _log_moments(self, u: Any, times: Array, shifts: bool) -> Any:
        size = self.common_jump_volatility
        values = _log_moments(
            np.array(u, dtype=complex, order="C"),
            np.diff(times, prepend=0.0),
            np.stack([self.jump_rate, self.jump_mean, self.jump_volatility**2, self._growth()], axis=2),
            np.array(self.common_jump_rate),
            np.array(self.common_jump_mean),
            size[:, :, None] * size[:, None, :] * self.common_jump_correlation,
            shifts,
        )
        return values if np.iscomplexobj(u) else values.real


@kernel
def _poisson(count: float, q: complex, q_of_real_part: float) -> complex:
    """Log moment of a Poisson number of jumps, each with the moment function ``1 / (1 - q)``."""
    if count == 0.0:
        return 0j
    if q_of_real_part >= 1.0:
        return complex(math.inf, 0.0)
    scale = count / ((1.0 - q.real) ** 2 + q.imag**2)
    return complex((q.real * (1.0 - q.real) - q.imag**2) * scale, q.imag * scale)


@kernel
def _own(count: float, mean: float, variance: float, u: complex) -> complex:
    return _poisson(count, u * (mean + 0.5 * variance * u), u.real * (mean + 0.5 * variance * u.real))


@kernel
def _log_moments(
    u: Any, steps: Array, own: Array, common_rate: Array, common_mean: Array, common_cov: Array, shifts: bool
) -> Any:
    """Pellegrino (28) on each step between fixings, at the sum of ``u`` over the fixings still to come."""
    n_markets, n_points, n_terms = u.shape
    n, d = own.shape[1], steps.shape[1]
    out = np.empty((n_markets, n_points, n_terms + 1 if shifts else 1), np.complex128)
    x, y, cov_x, cov_y = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for m in range(n_markets):
        for p in range(n_points):
            for i in range(n):
                x[i] = y[i] = cov_x[i] = cov_y[i] = 0.0
            total = 0j
            for j in range(d - 1, -1, -1):
                for i in range(n):
                    re, im = u[m, p, i * d + j].real, u[m, p, i * d + j].imag
                    x[i] += re
                    y[i] += im
                    if re != 0.0 or im != 0.0:
                        for k in range(n):
                            cov_x[k] += common_cov[m, i, k] * re
                            cov_y[k] += common_cov[m, i, k] * im
                q_x, q_y, q_imag = 0.0, 0.0, 0.0
                for i in range(n):
                    q_x += x[i] * (common_mean[m, i] + 0.5 * cov_x[i])
                    q_y += 0.5 * y[i] * cov_y[i]
                    q_imag += y[i] * (common_mean[m, i] + cov_x[i])
                step = steps[m, j]
                common = _poisson(common_rate[m] * step, complex(q_x - q_y, q_imag), q_x)
                total += common
                for i in range(n):
                    count, mean, variance = own[m, i, 0] * step, own[m, i, 1], own[m, i, 2]
                    drift, tail = own[m, i, 3] * step, complex(x[i], y[i])
                    alone = _own(count, mean, variance, tail)
                    total += alone - drift * tail
                    if shifts:
                        moved = q_x + common_mean[m, i] + cov_x[i] + 0.5 * common_cov[m, i, i]
                        q = complex(moved - q_y, q_imag + cov_y[i])
                        change = _poisson(common_rate[m] * step, q, moved) - common
                        out[m, p, i * d + j] = change + _own(count, mean, variance, tail + 1) - alone - drift
            out[m, p, -1] = total
            for i in range(n if shifts else 0):
                running = total
                for j in range(d):
                    if running.real < math.inf:
                        running += out[m, p, i * d + j]
                    out[m, p, i * d + j] = running
    return out
