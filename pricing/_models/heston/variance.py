"""The square-root process of Heston's variance, and the law of its integral."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pricing._models.law import faded
from pricing._types import Array


class Step(NamedTuple):
    """``draw(first, normals, rng)`` gives the variance ``(P,)`` at the end of one step, and its integral."""

    dimensions: int
    draw: Callable[[Array, Array, np.random.Generator], tuple[Array, Array]]
    bias: float


class Variance(NamedTuple):
    """``dv = speed (level - v) dt + xi sqrt(v) dZ``, from ``v(0) = start``."""

    start: float
    speed: float
    level: float
    xi: float

    @property
    def shape(self) -> float:
        """The Feller condition is that this is at least 1."""
        return 2 * self.speed * self.level / self.xi**2

    def transition(self, step: float) -> tuple[float, float]:
        """A step from ``v`` ends at ``scale Gamma(shape + N)``, with ``N`` Poisson of mean ``rate v``."""
        scale = 0.5 * self.xi**2 * float(faded(self.speed, step))
        return scale, float(np.exp(-self.speed * step)) / scale

    def exponents(self, step: float, p: Any) -> tuple[Any, Any]:
        """``a`` and ``b`` in ``log E exp(p I) = (v0 + v1) a + (shape + 2N) b``, for the integral over a step.

        That is given the ends and the count of `transition`. With ``g = sqrt(speed^2 - 2 xi^2 p)``,

            a = (speed coth(speed h/2) - g coth(g h/2)) / xi^2,
            b = log(g sinh(speed h/2) / (speed sinh(g h/2))).

        As ``g`` is in the right half-plane, the logarithm as it is written here never changes branch.
        """
        g = np.sqrt(self.speed**2 - 2 * self.xi**2 * p + 0j)
        rise, span, spans = -2 * self.xi**2 * p / (g + self.speed), faded(self.speed, step), faded(g, step)
        return (2 / span - 2 / spans + rise) / self.xi**2, np.log(span / spans) - 0.5 * rise * step

    def cumulants(self, step: float) -> Array:
        """The first three derivatives ``(2, 3)`` of the `exponents` at 0, by Cauchy's integral."""
        radius = (self.speed**2 + (2 * np.pi / step) ** 2) / (4 * self.xi**2)  # halfway to the first pole
        values = self.exponents(step, radius * np.exp(2j * np.pi * np.arange(64) / 64))
        return np.fft.fft(values)[:, 1:4].real / 64 * [1, 2, 6] / radius ** np.arange(1, 4)

    def mean(self, time: Any) -> Any:
        return self.level + (self.start - self.level) * np.exp(-self.speed * time)

    def mean_integral(self, time: Any) -> Any:
        return self.level * time + (self.start - self.level) * faded(self.speed, time)

    def noise(self, first: Any, last: Any, integral: Array, time: Any) -> Array:
        """The integral of ``sqrt(v) dZ`` over a period, from the ends of ``v`` and its integral."""
        return (last - first + self.speed * (integral - self.level * time)) / self.xi

    def rounding(self, time: float) -> float:
        """The error that rounding leaves in the `noise` up to a time, which is a difference over ``xi``."""
        return 1e-15 * max(self.start, self.level) * (1 + self.speed * time) / self.xi

    def sensitivity(self, time: float) -> float:
        """Bounds the error in a price at that time, per error in the third cumulant of the integral of ``v``.

        The price is a share of the gross forwards at a volatility of 1, and so about ``0.4 sqrt(I)`` for an
        integral ``I``. It changes through the variance, at the relative rate ``1 / I``, and through
        the `noise`, at ``speed / (xi sqrt(I))``. Taylor's third term is a sixth of the cube of their sum. For
        ``I`` it takes the harmonic mean, which is far below the mean where the Feller condition fails.
        """
        harmonic = 1 / (
            1 / self.mean_integral(time) + (self.xi / (self.start + self.speed * self.level * time)) ** 2
        )
        return float(0.4 * harmonic**0.5 * (1 / harmonic + self.speed / (self.xi * harmonic**0.5)) ** 3 / 6)
