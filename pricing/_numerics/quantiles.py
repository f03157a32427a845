"""Positive random variables as increasing functions of a standard normal, tabulated from their densities."""

import functools
import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from scipy import special

from pricing._types import Array

T = TypeVar("T")

Quantile = Callable[[Array], Array]
"""The value of a variable at which its distribution function is ``Phi(z)``."""

TABLE_BIAS = 1e-9
"""Bounds the error that a table leaves in a price, as a share of the gross forwards."""

_INTERVALS = 2048
_DEPTH = 60.0  # the table ends where the log density is this far below its peak
_REACH = 9.5  # and the normal is clamped here, which leaves out a chance of 1e-21


def tabulate(log_density: Callable[[Array], Array], mean: float, variance: float) -> Quantile:
    """The quantiles of ``X``, from the log density of ``y = log X``, which need not be normalised.

    The nodes are equally spaced in ``s``, with ``y = centre + width sinh(s)``, so that they reach far into a
    slowly falling tail. The `mean` and `variance` only place them, and may be rough.
    """
    from scipy import interpolate  # slow to import, and seldom needed

    centre, width = math.log(mean + variance / mean), min(math.sqrt(variance) / mean, 1.0)

    def logs(s: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(log_density(centre + width * np.sinh(s)) + np.log(np.cosh(s)), nan=-np.inf)

    scan = np.linspace(-30.0, 6.0, 289)
    heights = logs(scan)
    inside = np.flatnonzero(heights > heights.max() - _DEPTH)
    s = np.linspace(scan[max(inside[0] - 1, 0)], scan[min(inside[-1] + 1, len(scan) - 1)], 2 * _INTERVALS + 1)
    density = np.exp(logs(s) - heights.max())
    masses = (density[:-1:2] + 4 * density[1::2] + density[2::2]) * ((s[1] - s[0]) / 3)  # Simpson's rule
    z = normal_scores(masses)
    kept = np.abs(z) < _REACH
    z, s, density = z[kept], s[2:-1:2][kept], density[2:-1:2][kept] / masses.sum()
    slopes = width * np.cosh(s) * np.exp(-0.5 * z * z) / (math.sqrt(2 * math.pi) * density)
    spline = interpolate.CubicHermiteSpline(z, centre + width * np.sinh(s), slopes)
    return lambda normals: np.exp(spline(np.clip(normals, z[0], z[-1])))


def normal_scores(masses: Array) -> Array:
    """The normal quantiles of the chances between consecutive masses, each from its nearer tail."""
    below, above = np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[-2::-1]
    return np.sign(above - below) * special.ndtri(np.minimum(below, above) / masses.sum())


def or_zero(quantile: Quantile, count: float) -> Quantile:
    """A sum of a Poisson number of terms with mean `count`, from its `quantile` given that there is one."""
    chance = -math.expm1(-count)
    threshold = -special.ndtri(chance) if chance < 0.5 else special.ndtri(math.exp(-count))

    def with_atom(normals: Array) -> Array:
        values, some = np.zeros(normals.shape), normals > threshold
        z = normals[some]
        above = special.ndtr(-z) / chance
        scores = -special.ndtri(np.minimum(above, 1.0))
        if chance > 0.5:  # the lower tail has digits of its own
            scores[z < 0] = special.ndtri(np.maximum(special.ndtr(z[z < 0]) - math.exp(-count), 0.0) / chance)
        values[some] = quantile(scores)
        return values

    return with_atom


def shared(build: Callable[..., T]) -> Callable[..., T]:
    """Keep the tables that were last built. Steps that differ only by rounding get the same one."""
    cached = functools.lru_cache(maxsize=256)(build)
    return functools.wraps(build)(lambda *numbers: cached(*(float(f"{x:.11g}") for x in numbers)))


@shared
def poisson(count: float) -> Quantile:
    """A Poisson variable with mean `count`."""
    reach = 12 * math.sqrt(count) + 25
    values = np.arange(max(int(count - reach), 0), int(count + reach), dtype=float)
    scores = normal_scores(np.exp(special.xlogy(values, count) - count - special.gammaln(values + 1)))
    return lambda normals: values[np.searchsorted(scores, np.clip(normals, -_REACH, _REACH))]


@shared
def poisson_exponentials(count: float) -> Quantile:
    """The sum of a Poisson number, with mean `count`, of standard exponential variables."""

    def log_density(y: Array) -> Array:
        root = np.exp(0.5 * y)
        return 0.5 * y - (root - math.sqrt(count)) ** 2 + np.log(special.i1e(2 * math.sqrt(count) * root))

    return or_zero(tabulate(log_density, count + 1, 2 * count + 1), count)


@shared
def gamma(shape: float) -> Quantile:
    """A gamma variable with mean 1 and variance ``1 / shape``."""
    return tabulate(lambda y: shape * (y - np.expm1(y)), 1.0, 1 / shape)


@shared
def inverse_gaussian(shape: float) -> Quantile:
    """An inverse Gaussian variable with mean 1 and variance ``1 / shape``."""
    return tabulate(lambda y: -0.5 * y - 2 * shape * np.sinh(0.5 * y) ** 2, 1.0, 1 / shape)
