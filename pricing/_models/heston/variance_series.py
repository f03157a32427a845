"""Pseudo-random paths of Heston's variance and of its integral, by the gamma series.

The variance at the fixings is exact. Given its ends ``v0`` and ``v1``, and the Poisson count ``N`` of the
transition, its integral over a step ``h`` is, by Glasserman and Kim (2011) and
Choi and Kwok (2024),

    sum_k Gamma(shape + 2N + n_k) / gamma_k,        n_k Poisson of mean (v0 + v1) lambda_k,
    gamma_k = (speed^2 h^2 + 4 pi^2 k^2) / (2 xi^2 h^2),        lambda_k = 8 pi^2 k^2 / (xi^4 h^3 gamma_k).

The first terms are drawn, and the rest are one inverse Gaussian variable with their mean and variance.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from pricing._models.clocks.subordinated import inverse_gaussians
from pricing._models.heston.variance import Variance
from pricing._models.law import steps_of
from pricing._types import Array

_BIAS = 2e-8  # aimed at, as a share of the gross forwards times the root of the mean integral
_MOST_TERMS, _SUMMED = 256, 4096
_MISMATCH = 0.5  # bounds the share by which the inverse Gaussian misses the third cumulant of the rest


class _Series(NamedTuple):
    """The terms of one step that are drawn, and the cumulants of the rest."""

    gammas: Array
    lambdas: Array
    by_ends: Array  # mean and variance per unit of v0 + v1
    by_shape: Array  # and per unit of shape + 2N
    bias: float


def sample(variance: Variance, rng: np.random.Generator, paths: int, times: Array) -> tuple[Array, Array]:
    """The integrals ``(d, paths)`` of ``v dt`` and of ``sqrt(v) dZ`` over the steps between the times."""
    integrals, noises = np.zeros((2, len(times), paths))
    first = np.full(paths, variance.start)
    for j, (step, series) in enumerate(zip(steps_of(times), _plan(variance, tuple(times)), strict=True)):
        if series is not None:
            scale, rate = variance.transition(step)
            counts = _poissons(rng, rate * first)
            last = scale * rng.standard_gamma(variance.shape + counts)
            ends, shape = first + last, variance.shape + 2 * counts
            integrals[j] = inverse_gaussians(
                rng, *(np.outer(series.by_ends, ends) + np.outer(series.by_shape, shape))
            )
            for gamma, intensity in zip(series.gammas, series.lambdas, strict=True):
                integrals[j] += rng.standard_gamma(shape + _poissons(rng, intensity * ends)) / gamma
            noises[j], first = variance.noise(first, last, integrals[j], step), last
    return integrals, noises


def bias(variance: Variance, times: Array) -> float:
    """Bounds the error that `sample` leaves in a price, as a share of the gross forwards at volatility 1."""
    truncation = sum(series.bias for series in _plan(variance, tuple(times)) if series is not None)
    return truncation + variance.rounding(times[-1])


def _poissons(rng: np.random.Generator, means: Array) -> Any:
    """NumPy's test of acceptance loses its digits at a huge mean, where the normal limit is as good."""
    if means.max() < 1e9:
        return rng.poisson(means)
    normal = np.rint(means + np.sqrt(means) * rng.standard_normal(len(means)))
    return np.where(means < 1e9, rng.poisson(np.minimum(means, 1e9)), normal)


@functools.lru_cache(maxsize=16)
def _plan(variance: Variance, times: tuple[float, ...]) -> list[_Series | None]:
    steps = steps_of(np.array(times))
    allowed = _BIAS * np.sqrt(variance.mean_integral(times[-1])) / len(times)
    return [
        _series(variance, time, step, allowed) if step > 0 else None
        for time, step in zip(times, steps, strict=True)
    ]


def _series(variance: Variance, time: float, step: float, allowed: float) -> _Series:
    squares, xi2 = (2 * np.pi * np.arange(1, _SUMMED + 1)) ** 2, variance.xi**2
    gammas = ((variance.speed * step) ** 2 + squares) / (2 * xi2 * step**2)
    lambdas = 2 * squares / (xi2**2 * step**3 * gammas)
    # A term's cumulants are p! lambda / gamma^p per unit of the ends, and (p - 1)! / gamma^p of the shape.
    ends = variance.mean(time - step) + variance.mean(time)
    shape = variance.shape + 2 * variance.transition(step)[1] * variance.mean(time - step)
    thirds = np.cumsum(((6 * ends * lambdas + 2 * shape) / gammas**3)[::-1])[::-1]
    biases = _MISMATCH * variance.sensitivity(time) * thirds
    drawn = min(int((biases > allowed).sum()), _MOST_TERMS)

    # The means converge too slowly to be summed, so the terms beyond the last are integrated, from a
    # point that takes in the first correction of Euler and Maclaurin.
    x, damping = 2 * np.pi * (_SUMMED + 0.5 + 1 / (12 * _SUMMED)), max(variance.speed * step, 1e-100)
    beyond = np.arctan(damping / x) / damping  # of dx / (damping^2 + x^2)
    far_shape, far_ends = (
        xi2 * step**2 / np.pi * beyond,
        2 * step / np.pi * (beyond + x / (damping**2 + x**2)),
    )
    sizes, rates = 1 / gammas[drawn:], lambdas[drawn:]
    by_ends = np.array([rates @ sizes + far_ends, 2 * rates @ sizes**2])
    by_shape = np.array([sizes.sum() + far_shape, sizes @ sizes])
    return _Series(gammas[:drawn], lambdas[:drawn], by_ends, by_shape, float(biases[drawn]))
