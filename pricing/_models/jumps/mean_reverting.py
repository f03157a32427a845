"""Log prices that revert to a level, with spikes that die away at the same speed."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pricing._fields import per_asset, require
from pricing._models.base import Model, overlap
from pricing._models.clocks.levy import log1p_over
from pricing._models.law import Mixture, Offer, faded, steps_of
from pricing._numerics import quantiles
from pricing._numerics.compiled import kernel
from pricing._types import Array, Mask, Numbers


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanReverting(Model):
    """Ornstein-Uhlenbeck log prices with spikes, as for electricity; lognormal without the spikes.

    ``ln S(t) = ln level + seasonality t / T + x(t)``, where ``T`` is the last fixing and
    ``dx = -reversion x dt + volatility dW + up spikes - down spikes``. It is not a martingale
    model: `rate` only discounts, and volatility and spikes move the forward. Each parameter of reversion,
    seasonality and spikes is one number, or one per asset.

    Parameters
    ----------
    reversion
        The speed of reversion, per year; at 0 the log price is a random walk.
    level
        The price reverted to. The default is the spot, and it stays put when a delta moves the spot.
    seasonality
        The seasonal change in log price up to the last fixing. It accrues linearly in time.
    up_rate, up_mean, down_rate, down_mean
        The expected number of spikes per year, and their mean size in log price, which is exponential.
        Sizes are positive in both directions. The assets spike independently.

    References
    ----------
    Pellegrino (2016), section 4.2.

    Examples
    --------
    >>> MeanReverting(spot=25, volatility=0.7, reversion=2, up_rate=4, up_mean=1.2)
    Traceback (most recent call last):
    pricing._types.InputError: up_mean: the forward is infinite unless up_mean < 1
    """

    reversion: Numbers = per_asset(low=0)
    level: Numbers = per_asset(None, positive=True)
    seasonality: Numbers = per_asset(0.0)
    up_rate: Numbers = per_asset(0.0, low=0)
    up_mean: Numbers = per_asset(0.0, low=0)
    down_rate: Numbers = per_asset(0.0, low=0)
    down_mean: Numbers = per_asset(0.0, low=0)

    offers = Offer.LOG_MOMENTS | Offer.MIXTURE
    switches = ("up_rate", "down_rate")
    expense = 5.0

    def __post_init__(self) -> None:
        if self.level is None:
            object.__setattr__(self, "level", self.spot)
        super().__post_init__()
        exists = (self.up_rate == 0) | (self.up_mean < 1)
        require("up_mean", exists, 1, "the forward is infinite unless up_mean < 1")

    def _local_forwards(self, times: Array, rate: Array) -> Array:
        t, speed, last = times[:, None, :], self.reversion[:, :, None], times[:, None, -1:]
        pull = np.log(self.level / self.spot)[:, :, None] * -np.expm1(-speed * t)
        season = self.seasonality[:, :, None] * (t / np.where(last > 0, last, 1.0))
        convexity = 0.5 * self.volatility[:, :, None] ** 2 * faded(2 * speed, t)
        return self.spot[:, :, None] * np.exp(pull + season + convexity + self._spike_growth(times))

    def _local_covariance(self, times: Array) -> Array:
        per_year = self.volatility[:, :, None] * self.volatility[:, None, :] * self.correlation
        speeds = self.reversion[:, :, None] + self.reversion[:, None, :]
        shared = faded(speeds[:, :, None, :, None], overlap(times)[:, None, :, None, :])
        decay = self._decay(times)[:, :, :, None, :]
        return per_year[:, :, None, :, None] * shared * (decay * decay.transpose(0, 3, 4, 1, 2))

    def _exposure(self, times: Array) -> Array:
        shared = faded(self.reversion[:, :, None, None], overlap(times)[:, None])
        return self.volatility[:, :, None, None] * shared * self._decay(times)

    def lognormal(self) -> Mask:
        up, down = ((rate > 0) & (mean != 0) for rate, mean in self._spikes())
        return np.asarray(~(up | down).any(axis=1))

    def jump_log_moment(self, u: Any, times: Array) -> Any:
        return self._log_moments(u, times, shifts=False)[..., 0]

    def shifted_jump_log_moments(self, u: Any, times: Array) -> Any:
        return self._log_moments(u, times, shifts=True)

    def sample_jumps(self, rng: np.random.Generator, paths: int, times: Array) -> Array:
        t, speed = times[0], self.reversion[0]
        spikes = np.zeros((paths, len(speed), len(t)))
        for rate, mean in self._spikes():
            counts = rng.poisson(rate[0] * t[-1], spikes.shape[:2])
            owner = np.repeat(np.arange(counts.size), counts.ravel())
            asset, when = owner % len(speed), rng.uniform(0, t[-1], len(owner))
            fixing = np.searchsorted(t, when)
            size = mean[0, asset] * rng.standard_exponential(len(owner))
            left = size * np.exp(-speed[asset] * (t[fixing] - when))
            spikes += np.bincount(owner * len(t) + fixing, left, spikes.size).reshape(spikes.shape)
        for j in range(1, len(t)):
            spikes[:, :, j] += spikes[:, :, j - 1] * np.exp(-speed * (t[j] - t[j - 1]))
        return (spikes - self._spike_growth(times)).reshape(paths, -1)

    def mixture(self, times: Array) -> Mixture:
        """One normal for what is left of an asset's spikes of each direction and step, and no clocks."""
        speed, t = self.reversion[0], times[0]
        tables, columns = [], []
        for rate, mean in self._spikes():
            for i in np.flatnonzero(rate[0] * mean[0]):
                for j, step in enumerate(steps_of(t)):
                    tables.append(_faded_sum(rate[0, i] * step, speed[i] * step) if step else np.zeros_like)
                    columns.append(np.zeros((len(speed), len(t))))
                    columns[-1][i, j:] = mean[0, i] * np.exp(-speed[i] * (t[j:] - t[j]))
        slopes, growth = np.reshape(columns, (len(tables), -1)).T, self._spike_growth(times).reshape(-1, 1)

        def draw(normals: Array, rng: np.random.Generator) -> tuple[Array, Array]:
            sums = np.array([quantile(z) for quantile, z in zip(tables, normals, strict=True)])
            return slopes @ sums - growth, sums[:0]

        return Mixture(slopes[:, :0], np.zeros(0, dtype=int), len(tables), draw, quantiles.TABLE_BIAS)

    def _spikes(self) -> tuple[tuple[Array, Array], ...]:
        """Rate and signed mean of the up spikes and of the down ones."""
        return (self.up_rate, self.up_mean), (self.down_rate, -self.down_mean)

    def _decay(self, times: Array) -> Array:
        """The share ``(M, n, d, d)`` of a shock at fixing l that is left at fixing j; 1 if l is later."""
        return np.exp(-self.reversion[:, :, None, None] * (times[:, :, None] - overlap(times))[:, None])

    def _spike_growth(self, times: Array) -> Array:
        """The log of the factor ``(M, n, d)`` by which the spikes move each forward."""
        speed = self.reversion[:, :, None]
        span = faded(speed, times[:, None, :])
        growth = np.zeros(span.shape)
        for rate, mean in self._spikes():
            size = np.where(rate > 0, mean, 0.0)
            undamped = span * (size / (1 - size))[:, :, None]
            w = speed * undamped
            damping = np.divide(np.log1p(w), w, out=np.ones(w.shape), where=w != 0)
            growth += rate[:, :, None] * undamped * damping
        return growth

    def _log_moments(self, u: Any, times: Array, shifts: bool) -> Any:
        speed, steps = self.reversion[:, :, None], steps_of(times)[:, None, :]
        values = _log_moments(
            np.array(u, dtype=complex, order="C"),
            tuple(
                map(np.array, (self.reversion, self.up_rate, self.up_mean, self.down_rate, self.down_mean))
            ),
            (faded(speed, steps), np.exp(-speed * steps), self._spike_growth(times)),
            shifts,
        )
        return values if np.iscomplexobj(u) else values.real


@quantiles.shared
def _faded_sum(count: float, fading: float) -> quantiles.Quantile:
    """What is left at the end of a step of its spikes of mean size 1, if `count` of them are expected.

    `fading` is the step times the speed of reversion. With ``a = exp(-fading)`` and ``r = count / fading``,
    the moment function ``((1 - a u) / (1 - u))^r`` is that of a negative binomial number of exponential
    variables of mean ``a``. Summing their densities gives one in
    proportion to ``exp(-x) 1F1(1 - r; 2; -(1/a - 1) x)``.
    """
    if fading < 1e-10:
        return quantiles.poisson_exponentials(count)
    if fading > 40:  # nothing is left of the earlier spikes
        count, fading = count * 40 / fading, 40.0
    r, log_scale = count / fading, fading + math.log(-math.expm1(-fading))
    mean, variance = -r * math.expm1(-fading), -r * math.expm1(-2 * fading)

    def log_density(y: Array) -> Array:
        possible = y < math.log(5 * mean + 100)
        logs = np.full(len(y), -np.inf)
        logs[possible] = _log_kummer(r, y[possible] + log_scale)
        return y - np.exp(y) + logs

    return quantiles.or_zero(quantiles.tabulate(log_density, mean + 1, variance + 1), count)


@kernel
def _log_kummer(r: float, log_x: Array) -> Array:
    """``log 1F1(1 - r; 2; -x)``, by series without cancellation, also where it or ``x`` overflows.

    It is ``exp(-x) sum_k (1 + r)_k x^k / (k! (k + 1)!)``, and for a large ``x`` it is
    ``x^(r - 1) / r! sum_k (1 - r)_k (-r)_k / (k! x^k)`` to within a share ``exp(-x)``.
    """
    logs = np.empty(len(log_x))
    for q, x in enumerate(np.exp(log_x)):
        large = x > 50.0 + 2.0 * r
        logs[q] = (r - 1.0) * log_x[q] - math.lgamma(r + 1.0) if large else -x
        total, term, k = 1.0, 1.0, 0.0
        while abs(term) > 1e-17 * total:
            term *= ((1.0 - r + k) * (k - r) / x if large else (1.0 + r + k) * x / (k + 2.0)) / (k + 1.0)
            total, k = total + term, k + 1.0
            if total > 1e200:
                logs[q], term, total = logs[q] + math.log(total), term / total, 1.0
        logs[q] += math.log(total)
    return logs


@kernel
def _spike(rate: float, mean: float, speed: float, span: float, w: complex) -> complex:
    """The log moment at ``w`` of what is left of one step's spikes: a logarithm of Pellegrino (30).

    It is ``rate / speed log((1 - mean w exp(-speed step)) / (1 - mean w))``. With
    ``span = faded(speed, step)`` and ``x = span mean w / (1 - mean w)``, that is
    ``rate log(1 + speed x) / speed``, which has a limit at speed 0.
    """
    if rate * span == 0.0:
        return 0j
    q = mean * w
    if q.real >= 1.0 and q.imag == 0.0:
        return complex(math.inf, 0.0)
    x = complex(q.real * (1.0 - q.real) - q.imag**2, q.imag) * (span / ((1.0 - q.real) ** 2 + q.imag**2))
    return rate * x * log1p_over(speed * x)


@kernel(forceinline=True)
def _one_asset(u: Any, m: int, p: int, i: int, raised: int, spikes: Any, steps: Any) -> complex:
    """The log moment of asset ``i``, with 1 added to its exponent at the fixing `raised`, if there is one.

    A spike in step ``j`` meets ``w``, the sum of the exponents from that fixing on, each faded by its delay.
    """
    (speed, up_rate, up_mean, down_rate, down_mean), (span, decay, growth) = spikes, steps
    d, value, w = span.shape[2], 0j, 0j
    for j in range(d - 1, -1, -1):
        exponent = u[m, p, i * d + j] + (1.0 if j == raised else 0.0)
        w += exponent
        value += _spike(up_rate[m, i], up_mean[m, i], speed[m, i], span[m, i, j], w)
        value += _spike(down_rate[m, i], -down_mean[m, i], speed[m, i], span[m, i, j], w)
        value -= exponent * growth[m, i, j]
        w *= decay[m, i, j]
    return value


@kernel
def _log_moments(u: Any, spikes: Any, steps: Any, shifts: bool) -> Any:
    """The assets spike independently, so their log moments add up, and a shift changes only one of them."""
    (n_markets, n_points, n_terms), (_, n, d) = u.shape, steps[0].shape
    out = np.empty((n_markets, n_points, n_terms + 1 if shifts else 1), np.complex128)
    alone = np.empty((n, d + 1), np.complex128)  # `_one_asset` raised at each fixing, and last at none
    for m in range(n_markets):
        for p in range(n_points):
            total = 0j
            for i in range(n):
                repeated = p > 0  # from the last point, as most are when moments are wanted
                for j in range(d):
                    repeated = repeated and u[m, p, i * d + j] == u[m, p - 1, i * d + j]
                if not repeated:
                    for raised in range(0 if shifts else d, d + 1):
                        alone[i, raised] = _one_asset(u, m, p, i, raised, spikes, steps)
                total += alone[i, d]
            out[m, p, -1] = total
            for i in range(n if shifts else 0):
                for j in range(d):
                    gain = alone[i, j] - alone[i, d] if total.real < math.inf else 0j
                    out[m, p, i * d + j] = total + gain
    return out
