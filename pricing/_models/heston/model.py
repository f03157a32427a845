"""Heston's stochastic volatility, with one variance for all assets."""

import cmath
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pricing._fields import check_correlation, per_asset, per_market
from pricing._models.clocks.levy import log1p_over
from pricing._models.clocks.time_changed import TimeChanged
from pricing._models.heston import variance_mixture, variance_series
from pricing._models.heston.variance import Variance
from pricing._models.law import Mixture, faded, lasting, steps_of, symmetric_root
from pricing._numerics.compiled import kernel
from pricing._types import Array, InputError, Mask, Numbers

_NEGLIGIBLE = 1e-8
"""A relative volatility of the variance that moves a price less than rounding in `Variance.noise` would."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Heston(TimeChanged):
    """Heston's model for several assets: each has the volatility ``volatility sqrt(v)``, with one ``v``.

    ``dv = variance_reversion (variance_level - v) dt + variance_volatility sqrt(v) dZ``. The Feller condition
    need not hold. The forwards are those of `GBM`, and exist at all parameters.

    Parameters
    ----------
    variance, variance_level
        ``v`` today, and the level that it reverts to. With both at 1, `volatility` is each asset's own;
        or give one asset a `volatility` of 1, and ``v`` is its variance, as in the usual notation.
    variance_reversion
        The speed of reversion, per year.
    variance_volatility
        The volatility of ``v``. At 0 the market is lognormal.
    variance_correlation
        The correlation of ``Z`` with each asset: one number, or one per asset. With `correlation`, it must
        form a valid matrix.
    """

    variance: Numbers = per_market(1.0, low=0)
    variance_level: Numbers = per_market(1.0, low=0)
    variance_reversion: Numbers = per_market(low=0)
    variance_volatility: Numbers = per_market(low=0)
    variance_correlation: Numbers = per_asset(0.0, low=-1, high=1)

    switches = ("variance_volatility",)
    expense = 30.0
    converts = False  # a foreign asset's drift would be random, and a converted term no product of two prices

    def stacked(self, n_markets: int, n_assets: int) -> Self:
        full = super(TimeChanged, self.replace(fx="none")).stacked(n_markets, n_assets).replace(fx=self.fx)
        try:
            check_correlation("variance_correlation", full.joint_correlation())
        except InputError as error:
            reason = "with the assets' correlations, the matrix is not positive semi-definite"
            mend = "bring it nearer to 0, or make it agree with `correlation`"
            raise InputError(error.key, f"{reason}; {mend}", error.markets) from None
        return full

    def joint_correlation(self) -> Array:
        """The correlations of the assets and then of the variance."""
        joint = np.pad(self.correlation, ((0, 0), (0, 1), (0, 1)), constant_values=1.0)
        joint[:, -1, :-1] = joint[:, :-1, -1] = self.variance_correlation
        return joint

    def lognormal(self) -> Mask:
        size = np.maximum(self.variance, self.variance_level * (self.variance_reversion > 0))
        certain = (size == 0) | (self.variance_volatility <= _NEGLIGIBLE * np.sqrt(size))
        return np.asarray(certain | (self.volatility == 0).all(axis=1))

    def sample_jumps(self, rng: np.random.Generator, paths: int, times: Array) -> Array:
        if self.lognormal()[0]:
            return super().sample_jumps(rng, paths, times)
        volatility, rho = self.volatility[0], self.variance_correlation[0]
        own = rng.standard_normal((paths, times.shape[1], len(rho)))
        own = own @ symmetric_root(self.correlation[0] - np.outer(rho, rho))
        integral, noise = (
            part.T[:, :, None] for part in variance_series.sample(self._variance(), rng, paths, times[0])
        )
        moves = volatility * (rho * noise + np.sqrt(integral) * own - 0.5 * volatility * integral)
        return moves.cumsum(axis=1).mT.reshape(paths, -1)

    def sampling_bias(self, times: Array) -> float:
        if self.lognormal()[0]:
            return 0.0
        return float(self.volatility.max()) * variance_series.bias(self._variance(), times[0])

    def mixture(self, times: Array) -> Mixture:
        """The clocks are the steps' integrals of ``v``. With its path they give the part of ``Z``."""
        (n, d), volatility = (self.spot.shape[1], times.shape[1]), self.volatility[0, :, None]
        rho, variance = self.variance_correlation[0], self._variance()
        path = variance_mixture.path(variance, times[0])

        def draw(normals: Array, rng: np.random.Generator) -> tuple[Array, Array]:
            ends, clocks = path.draw(normals, rng)
            integral = clocks.cumsum(axis=0)
            noise = variance.noise(variance.start, ends, integral, times.T)
            drift = (volatility * rho[:, None])[:, None] * noise - 0.5 * volatility[:, None] ** 2 * integral
            return drift.reshape(n * d, -1), clocks

        root, clock_of = (
            volatility * symmetric_root(self.correlation[0] - np.outer(rho, rho)),
            np.arange(d).repeat(n),
        )
        loadings = lasting(np.tile(root, d), clock_of, d)
        return Mixture(loadings, clock_of, path.dimensions, draw, float(volatility.max()) * path.bias)

    def _variance(self) -> Variance:
        """That of the only market."""
        fields = self.variance, self.variance_reversion, self.variance_level, self.variance_volatility
        return Variance(*(float(field[0]) for field in fields))

    def _mean_time(self, times: Array) -> Array:
        level, lasts = self.variance_level[:, None], faded(self.variance_reversion[:, None], times)
        return level * times + (self.variance[:, None] - level) * lasts

    def _log_moments(self, u: Any, times: Array, shifts: bool) -> Any:
        xi, speed = self.variance_volatility, self.variance_reversion
        values = _log_moments(
            np.array(u, dtype=complex if np.iscomplexobj(u) else float, order="C"),
            steps_of(times),
            self.volatility[:, :, None] * self.volatility[:, None, :] * self.correlation,
            xi[:, None] * self.volatility * self.variance_correlation,
            np.stack([self.variance, speed, speed * self.variance_level, 0.5 * xi * xi], axis=1),
            shifts,
        )
        return values if np.iscomplexobj(u) else values.real


@kernel
def _real_step(a: float, b: float, c: float, start: float, time: float) -> tuple[float, float]:
    """`_step` in real numbers. Both results are infinite if ``B`` explodes within the time."""
    discriminant, slope = b * b - 4.0 * a * c, b + 2.0 * c * start
    root = math.sqrt(abs(discriminant))
    if discriminant < 0.0:  # B is a tangent
        angle = 0.5 * root * time
        if angle >= math.atan2(root, slope):
            return math.inf, math.inf
        sine = math.sin(angle) / root
        change = -2.0 * math.sin(0.5 * angle) ** 2 - slope * sine
        end = start + 2.0 * (a + start * (b + c * start)) * sine / (1.0 + change)
        return end, -(0.5 * b * time + math.log1p(change)) / c
    span = time if root == 0.0 else -math.expm1(-root * time) / root
    rest = -0.5 * (b + root) / c if b > 0.0 else 2.0 * a / (root - b) if root > b else 0.0
    x = -c * (start - rest) * span
    if x <= -1.0:
        return math.inf, math.inf
    end = start + (a + start * (b + c * start)) * span / (1.0 + x)
    return end, rest * time + (start - rest) * span * (math.log1p(x) / x if x != 0.0 else 1.0)


@kernel
def _step(a: complex, b: complex, c: float, start: complex, time: float) -> tuple[complex, complex]:
    """``B`` after some time, and its integral, where ``B' = a + b B + c B^2``.

    With ``D = sqrt(b^2 - 4ac)``, the root ``r = -(b + D) / 2c`` at which ``B`` comes to rest,
    ``E = (1 - exp(-D t)) / D`` and ``x = -c (B(0) - r) E``,

        B(t) = B(0) + B'(0) E / (1 + x),        integral = r t - log(1 + x) / c.
    """
    if time == 0.0 or (a == 0.0 and start == 0.0):
        return start, 0j
    if a.imag == 0.0 and b.imag == 0.0 and start.imag == 0.0:
        real_end, real_integral = _real_step(a.real, b.real, c, start.real, time)
        return complex(real_end), complex(real_integral)
    root = cmath.sqrt(b * b - 4.0 * a * c)
    fading = cmath.exp(-root * time)
    if abs(root.real) + abs(root.imag) < 0.1 / time:
        span = (
            2.0 * cmath.sqrt(fading) * cmath.sinh(0.5 * root * time) / root if root != 0.0 else complex(time)
        )
    else:
        span = (1.0 - fading) / root
    aligned = b.real * root.real + b.imag * root.imag > 0.0  # take the form of r that does not cancel
    rest = -0.5 * (b + root) / c if aligned else 2.0 * a / (root - b) if root != b else 0j
    pull = c * (start - rest)
    x = -pull * span
    if x == -1.0:
        return complex(math.inf), complex(math.inf)
    integral = rest * time + (start - rest) * span * log1p_over(x)
    if abs(pull) > abs(root - pull) and root != 0.0 and root != pull:
        integral -= 2j * math.pi * _turns(pull / (pull - root), root, time, x) / c
    # B - r fades, and is taken as such where that keeps more digits.
    if abs(fading.real) + abs(fading.imag) < 0.5:
        return rest + (start - rest) * fading / (1.0 + x), integral
    return start + (a + start * (b + c * start)) * span / (1.0 + x), integral


@kernel
def _turns(g: complex, root: complex, time: float, x: complex) -> float:
    """The turns that the principal logarithm of ``1 + x = (1 - g exp(-D t)) / (1 - g)`` has lost.

    ``1 - g exp(-D t)`` circles 0 only while ``|g exp(-D t)| > 1``. Until then it is ``-g exp(-D t)`` times
    ``1 - exp(D t) / g``, which stays in the right half-plane; and afterwards it stays there itself.
    """
    until = min(time, math.log(abs(g)) / root.real) if root.real > 0.0 else time
    spiral = g * cmath.exp(-root * until)
    angle = -root.imag * until + cmath.phase(1.0 - 1.0 / spiral) - cmath.phase(1.0 - 1.0 / g)
    if until < time:
        angle += cmath.phase(1.0 - g * cmath.exp(-root * time)) - cmath.phase(1.0 - spiral)
    return np.rint((angle - cmath.phase(1.0 + x)) / (2.0 * math.pi))


@kernel
def _log_moments(u: Any, steps: Array, cov: Array, skew: Array, variance: Array, shifts: bool) -> Any:
    """The log moment is ``A + B v(0)``, by Riccati's equation, step by step from the last fixing back.

    In step ``j`` the exponents are ``w``, the sum of ``u`` over the fixings still to come, and

        B' = (w' cov w - w . diag cov) / 2 + (w . skew - speed) B + xi^2 B^2 / 2,        A' = speed level B.

    `skew` is the covariance of each log price with ``v``, per unit of ``v`` and of time. The columns of
    `variance` are ``v(0)``, the speed, the speed times the level, and ``xi^2 / 2``.
    """
    (n_markets, n_points, n_terms), n, d = u.shape, skew.shape[1], steps.shape[1]
    out = np.zeros((n_markets, n_points, n_terms + 1 if shifts else 1), np.complex128)
    w, cov_w = np.empty(n, u.dtype), np.empty(n, u.dtype)
    slopes = np.empty(out.shape[2], np.complex128)  # B, for each column of `out`, which holds A until the end
    for m in range(n_markets):
        start, speed, inflow, c = variance[m]
        for p in range(n_points):
            w[:] = cov_w[:] = slopes[-1] = 0.0
            for j in range(d - 1, -1, -1):
                a, b = 0j, complex(-speed)
                for i in range(n):
                    w[i] += u[m, p, i * d + j]
                    for k in range(n if u[m, p, i * d + j] != 0.0 else 0):
                        cov_w[k] += cov[m, i, k] * u[m, p, i * d + j]
                for i in range(n):
                    a += 0.5 * w[i] * (cov_w[i] - cov[m, i, i])
                    b += w[i] * skew[m, i]
                # A unit at an asset's fixing raises its w in this step and the earlier ones.
                for i in range(n if shifts else 0):
                    out[m, p, i * d + j], slopes[i * d + j] = out[m, p, -1], slopes[-1]
                    for k in range(i * d + j, i * d + d):
                        if slopes[k].real < math.inf:
                            slopes[k], integral = _step(
                                a + cov_w[i], b + skew[m, i], c, slopes[k], steps[m, j]
                            )
                            out[m, p, k] += inflow * integral
                if slopes[-1].real < math.inf:
                    slopes[-1], integral = _step(a, b, c, slopes[-1], steps[m, j])
                    out[m, p, -1] += inflow * integral
            for k in range(out.shape[2]):
                out[m, p, k] = out[m, p, k] + start * slopes[k] if slopes[k].real < math.inf else math.inf
    return out
