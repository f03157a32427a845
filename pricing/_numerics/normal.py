"""The standard normal distribution, for compiled kernels."""

import math

from pricing._numerics.compiled import kernel


@kernel
def norm_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x * 0.7071067811865476)


@kernel
def norm_pdf(x: float) -> float:
    return 0.3989422804014327 * math.exp(-0.5 * x * x)
