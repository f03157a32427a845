"""Heston's variance and its integral as functions of standard normals, for the mixture.

The first step starts from a known variance, so it is tabulated. Each later step is cut into substeps, over
which the variance is exact and the integral is inverse Gaussian with its exact conditional mean and variance.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pricing._models.heston.variance import Step, Variance
from pricing._models.heston.variance_table import first_step
from pricing._models.law import steps_of
from pricing._numerics.compiled import kernel
from pricing._types import Array

_BIAS = 3e-7  # aimed at by substeps, as a share of the gross forwards times the root of the mean integral
_MOST_SUBSTEPS = 64  # their number grows by halves until it passes this


class Path(NamedTuple):
    """``draw(normals, rng)`` gives the variance ``(d, P)`` at some times, and its integral over each step."""

    dimensions: int
    draw: Callable[[Array, np.random.Generator], tuple[Array, Array]]
    bias: float  # as a share of the gross forwards, at a volatility of 1


def path(variance: Variance, times: Array) -> Path:
    """The path through increasing times."""
    allowed, steps = _BIAS * math.sqrt(variance.mean_integral(times[-1])) / len(times), []
    for time, length in zip(times, steps_of(times), strict=True):
        step = Step(0, lambda first, normals, rng: (first, np.zeros(len(first))), 0.0)
        if length > 0:
            step = _substeps(variance, time, length, allowed)
            table = first_step(*variance, length) if length == time else None
            step = table if table is not None and table.bias < max(step.bias, allowed) else step
        steps.append(step)
    places = np.cumsum([0] + [step.dimensions for step in steps])

    def draw(normals: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        ends, integrals = np.empty((2, len(steps), normals.shape[1]))
        last = np.full(normals.shape[1], variance.start)
        for j, step in enumerate(steps):
            last, integrals[j] = step.draw(last, normals[places[j] : places[j + 1]], rng)
            ends[j] = last
        return ends, integrals

    return Path(int(places[-1]), draw, sum(step.bias for step in steps) + variance.rounding(times[-1]))


def _substeps(variance: Variance, time: float, length: float, allowed: float) -> Step:
    """The step that ends at `time`, with two normals a substep: for the count and the gamma variable."""
    level = variance.mean_integral(time) - variance.mean_integral(time - length)
    level, count = level / length, 1
    while True:
        (scale, rate), step = variance.transition(length / count), length / count
        cumulants = variance.cumulants(step)
        first, second, third = np.array([2 * level, variance.shape + 2 * rate * level]) @ cumulants
        missed = max(abs(third - 3 * second**2 / first), 0.3 * third)
        bias = count * missed * variance.sensitivity(time)
        if bias <= allowed or count >= _MOST_SUBSTEPS:
            break
        count += (count + 1) // 2

    def draw(first: Array, normals: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        integral = np.zeros(len(first))
        spare = np.random.Generator(np.random.SFC64(rng.integers(2**63)))
        for pair in normals.reshape(count, 2, -1):
            noise = np.vstack([pair, rng.standard_normal(len(first)), rng.random((3, len(first)))])
            first = _substep(first, integral, noise, spare, variance.shape, scale, rate, cumulants)
        return first, integral

    return Step(2 * count, draw, float(bias))


@kernel
def _substep(
    first: Array,
    integral: Array,
    noise: Array,
    spare: Any,
    shape: float,
    scale: float,
    rate: float,
    cumulants: Array,
) -> Array:
    """The variance after a substep, whose integral is added. `noise` is three normals and three uniforms."""
    last = np.empty(len(first))
    for p in range(len(first)):
        count = _poisson(rate * first[p], noise[0, p])
        last[p] = scale * _gamma(shape + count, noise[1, p], noise[3, p], noise[4, p], spare)
        ends, shapes = first[p] + last[p], shape + 2.0 * count
        mean = ends * cumulants[0, 0] + shapes * cumulants[1, 0]
        if mean > 1e-100:  # an inverse Gaussian variable, as Michael, Schucany and Haas draw it
            y = 0.5 * (noise[2, p] / mean) ** 2 * (ends * cumulants[0, 1] + shapes * cumulants[1, 1])
            ratio = 1.0 + y + math.sqrt(y * (2.0 + y))
            integral[p] += mean / ratio if noise[5, p] * (1.0 + ratio) < ratio else mean * ratio
    return last


@kernel
def _poisson(mean: float, z: float) -> float:
    """The Poisson quantile at ``Phi(z)``; at a large mean from Cornish and Fisher's expansion."""
    z = min(max(z, -7.0), 7.0)
    if mean > 400.0:
        root, square = math.sqrt(mean), z * z
        small = (-8 / 405 + square * (7 / 810 + square / 270)) / mean
        return np.floor(mean + root * z + (2.0 + square) / 6.0 - z * (2.0 + square) / (72.0 * root) + small)
    count, mass = 0.0, math.exp(-mean)
    left = 0.5 * math.erfc(-z / math.sqrt(2.0)) - mass
    while left > 0.0 and (count < mean or mass > 1e-17):
        count += 1.0
        mass *= mean / count
        left -= mass
    return count


@kernel
def _gamma(shape: float, z: float, accept: float, shrink: float, spare: Any) -> float:
    """Marsaglia and Tsang's gamma variable, which rises with ``z``. The few rejects are drawn anew."""
    if shape == 0.0:
        return 0.0
    d = shape - 1.0 / 3.0 + (shape < 1.0)
    x = z / math.sqrt(9.0 * d)
    kept = x > -1.0 and (
        accept < 1.0 - 0.0331 * z**4
        or math.log(accept) < d * (3.0 * math.log1p(x) - x * (3.0 - x * (1.5 - x)))
    )
    value = d * (1.0 + x) ** 3 if kept else spare.standard_gamma(d + 1.0 / 3.0)
    return value * shrink ** (1.0 / shape) if shape < 1.0 else value
