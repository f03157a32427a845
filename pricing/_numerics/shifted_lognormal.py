"""The shifted lognormal law with mean 0 and variance 1, of either skewness, through its normal limit.

It is ``(exp(s Z - s^2/2) - 1) / x`` with ``x^2 = exp(s^2) - 1``. The *variation* ``x`` and ``s`` have
the sign of the skewness, which is ``x^3 + 3x``.
"""

import math

from pricing._numerics.compiled import kernel
from pricing._numerics.normal import norm_cdf, norm_pdf


@kernel
def variation(skewness: float) -> float:
    """The real root of ``x^3 + 3x = skewness``."""
    return 2.0 * math.sinh(math.asinh(0.5 * skewness) / 3.0)


@kernel
def log_deviation(x: float) -> float:
    """``s``."""
    return x if abs(x) < 1e-8 else math.copysign(math.sqrt(math.log1p(x * x)), x)


@kernel
def upper_tail(x: float, s: float, k: float) -> tuple[float, float, float]:
    """The variable's expectation above ``k``, the chance of that, and the ``Z`` at which it is ``k``."""
    if k * x <= -1.0:
        return (0.0, 1.0, -math.inf) if x > 0.0 else (0.0, 0.0, math.inf)
    middle = k if x == 0.0 else math.log1p(k * x) / s
    z = middle + 0.5 * s
    chance = norm_cdf(-z)
    if abs(s) > 1e-3:
        return (norm_cdf(s - z) - chance) / x, chance, z
    if abs(middle) > 40.0:
        return 0.0, chance, z
    # The same difference by its series about the midpoint, since the two terms nearly cancel.
    m2, s2 = middle * middle, s * s
    series = 1.0 + s2 * (m2 - 1.0) / 24.0 + s2 * s2 * (m2 * (m2 - 6.0) + 3.0) / 1920.0
    return norm_pdf(middle) * series * (1.0 if x == 0.0 else s / x), chance, z
