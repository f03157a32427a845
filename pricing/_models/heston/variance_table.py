"""Heston's variance and its integral over the first step, as smooth functions of two standard normals.

The first normal gives the variance ``v1`` at the end, and the second the integral ``I`` given that. Its
quantiles come from inverting its moment function, that of Broadie and Kaya (2006): `Variance.exponents`
averaged over the Poisson count. Given both ends, the chance of a count ``k`` is in proportion to
``w^k / (k! Gamma(shape + k))``, with ``w = rate v0 v1 / scale``. With ``F(w)`` the sum of those,

    E exp(p I) = exp((v0 + v1) a(p) + shape b(p)) F(w exp(2 b(p))) / F(w).
"""

import cmath
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from pricing._models.heston.variance import Step, Variance
from pricing._numerics import quantiles
from pricing._numerics.compiled import kernel
from pricing._numerics.ray_inversion import Rays
from pricing._types import Array

_SCORES = np.linspace(-6.0, 6.0, 241)  # beyond these the inversion has too few digits
_MOST_COUNT = 1e5  # at a larger Poisson count or shape, the sums take too long
_LEAST_SHAPE = 1e-4  # at a smaller one, the quantiles of the variance are too steep


@quantiles.shared
def first_step(start: float, speed: float, level: float, xi: float, step: float) -> Step | None:
    """``log I`` as a spline in its normal and a series in ``v1``; None if no such table can be built."""
    from scipy import interpolate  # slow to import, and seldom needed

    variance = Variance(start, speed, level, xi)
    (scale, rate), shape = variance.transition(step), variance.shape
    if not _LEAST_SHAPE < shape < _MOST_COUNT or rate * start > _MOST_COUNT:
        return None
    mean, spread = shape + rate * start, shape + 2 * rate * start

    def log_density(y: Array) -> Array:
        x = np.exp(np.minimum(y, math.log(4 * mean + 200)))
        return shape * y - np.exp(y) + _log_bessel(shape, rate * start * x + 0j).real

    ends = quantiles.tabulate(log_density, mean, spread)
    # The integral's law is smooth in log(v1 + offset), for an offset below which it no longer changes.
    offset = min(start + speed * level * step, shape * scale / max(rate * start, 1e-300))
    low, high = np.log(scale * ends(np.array([-7.0, 7.0])) + offset)
    nodes = chebyshev.chebpts1(int(14 + (3 if shape > 0.2 else 6) * (high - low)))
    rows = [
        _log_quantiles(variance, step, math.exp(low + (high - low) * (x + 1) / 2) - offset) for x in nodes
    ]
    if not np.isfinite(rows).all():
        return None
    spline = interpolate.CubicSpline(_SCORES, chebyshev.chebfit(nodes, rows, len(nodes) - 1).T)

    def draw(first: Array, normals: Array, rng: np.random.Generator | None) -> tuple[Array, Array]:
        last, z = scale * ends(normals[0]), np.clip(normals[1], _SCORES[0], _SCORES[-1])
        x = np.clip(2 * (np.log(last + offset) - low) / (high - low) - 1, -1, 1)
        logs = _chebyshev(x, spline(z))
        if (far := z != normals[1]).any():
            logs[far] += _tail(normals[1, far], z[far], _chebyshev(x[far], spline(z[far], 1)))
        return last, np.exp(logs)

    return Step(2, draw, _measured_bias(variance, step, draw))


def _log_quantiles(variance: Variance, step: float, last: float) -> Array:
    """The logs of the integral's quantiles at the `_SCORES`, given the last variance; NaN on failure."""
    from scipy import interpolate

    (scale, rate), ends = variance.transition(step), variance.start + last
    w = np.array([rate * variance.start * last / scale + 0j])
    total = _log_bessel(variance.shape, w)
    count = (w * np.exp(_log_bessel(variance.shape + 1, w) - total)).real[0]  # its mean
    mean, spread, _ = np.array([ends, variance.shape + 2 * count]) @ variance.cumulants(step)
    size = mean + spread / mean

    def log_moments(z: Any) -> Any:  # of the integral over `size`
        a, b = variance.exponents(step, z / size)
        logs = ends * a + variance.shape * b + _log_bessel(variance.shape, w * np.exp(2 * b)) - total
        return logs[:, None]

    rays, width = Rays(log_moments, np.ones((1, 1)), steady=True), min(math.sqrt(spread) / mean, 1.0)
    # Each pass moves the points y = log(I / size) to where the last one puts equally spaced normal scores.
    y = width * np.sinh(np.linspace(-3.8, 3.0, 35))
    for wanted, degree in (*[(np.linspace(-6.1, 6.1, count), 1) for count in (24, 72)], (_SCORES, 5)):
        with np.errstate(invalid="ignore"):
            z = -special.ndtri(rays.tails(np.exp(y))[:, 0])
        y, z = y[np.abs(z) < 6.3], z[np.abs(z) < 6.3]
        if len(z) < 6 or (np.diff(z) <= 0).any():
            return np.full(len(_SCORES), np.nan)
        curve, inside = interpolate.make_interp_spline(z, y, degree), np.clip(wanted, z[0], z[-1])
        y = curve(inside) + _tail(wanted, inside, curve(inside, 1))
    return y + math.log(size)


def _tail(z: Array, end: Array, slope: Array) -> Array:
    """How far the log of the integral moves beyond the `end` of what is known of it, where it has a `slope`.

    Its density falls like ``exp(-c I)`` above and ``exp(-c / I)`` below. So
    ``I`` or ``1 / I`` is linear in ``z^2``.
    """
    return np.sign(z - end) * np.log1p(np.abs(slope * (z * z - end * end) / (2 * np.maximum(np.abs(end), 1))))


def _measured_bias(variance: Variance, step: float, draw: Callable[..., tuple[Array, Array]]) -> float:
    """From the table's error in the characteristic function of a log price, at a correlation of 0.7.

    An error ``e`` in it at a frequency ``u`` means one of about ``e / u`` in a price.
    """
    normals = np.array(np.meshgrid(np.linspace(-7, 7, 561), np.linspace(-6.6, 6.6, 67))).reshape(2, -1)
    weights = np.exp(-0.5 * (normals**2).sum(axis=0))
    last, integral = draw(normals[0], normals, None)
    (scale, rate), worst = variance.transition(step), quantiles.TABLE_BIAS
    for u in np.array([0.5, 1.0, 2.0, 4.0, 8.0]) / math.sqrt(variance.mean_integral(step)):
        # Given the variance's path the log price is normal. These are then its exponents on v1 and on I.
        on_last, p = (
            0.7j * u / variance.xi,
            0.7j * u * variance.speed / variance.xi - 0.255 * u * u,
        )
        a, b = variance.exponents(step, np.array(p))
        tilt = 1 - scale * (on_last + a)
        exact = variance.start * (a + rate * (np.exp(2 * b) / tilt - 1)) + variance.shape * (b - np.log(tilt))
        found = weights @ np.exp(on_last * last + p * integral) / weights.sum()
        worst = max(worst, abs(found - np.exp(exact)) / abs(u))
    return float(worst)


@kernel
def _chebyshev(x: Array, series: Array) -> Array:
    """Each row of `series` summed at its own ``x``, by Clenshaw's rule."""
    sums = np.empty(len(x))
    for p in range(len(x)):
        near = far = 0.0
        for k in range(series.shape[1] - 1, 0, -1):
            near, far = series[p, k] + 2.0 * x[p] * near - far, near
        sums[p] = series[p, 0] + x[p] * near - far
    return sums


@kernel
def _log_bessel(shape: float, w: Any) -> Any:
    """``log F(w)``, summed outwards from its largest term."""
    logs = np.empty(len(w), np.complex128)
    for q, x in enumerate(w):
        peak = np.floor(0.5 * (math.sqrt((shape - 1.0) ** 2 + 4.0 * abs(x)) - shape + 1.0))
        if not peak < 1e7:
            logs[q] = math.nan
            continue
        total, term, k = 1.0 + 0j, 1.0 + 0j, peak
        while abs(term.real) + abs(term.imag) > 1e-17:
            term *= x * (1.0 / ((k + 1.0) * (shape + k)))
            total, k = total + term, k + 1.0
        term, k, inverse = 1.0 + 0j, peak, 1.0 / x if peak else 0j
        while k > 0.0 and abs(term.real) + abs(term.imag) > 1e-17:
            term *= inverse * (k * (shape + k - 1.0))
            total, k = total + term, k - 1.0
        largest = (peak * cmath.log(x) if peak else 0j) - math.lgamma(peak + 1.0) - math.lgamma(shape + peak)
        logs[q] = largest + cmath.log(total)
    return logs
