"""The shifted lognormal law with the exact mean, variance and skewness of the underlying sum.

The skewness equation is a cubic with a closed-form root. A negative skewness mirrors the law, and
zero skewness gives the normal law.
"""

import math
from collections.abc import Collection

import numpy as np

from pricing._greeks.chain import spot_deltas
from pricing._method import Method, Setting
from pricing._methods.moments.shifted_lognormal import (
    log_deviation,
    shifted_lognormal_calls,
    upper_tail,
    variation,
)
from pricing._methods.moments.three_moments import describe, moment_slopes, statuses
from pricing._models.law import Offer
from pricing._numerics.compiled import kernel
from pricing._numerics.normal import norm_pdf
from pricing._terms.batch import Batch
from pricing._types import Array, Codes, Mask


def formula(batch: Batch, zero_shift: bool = False) -> tuple[Array, Codes]:
    mean, stdev, skewness = describe(batch)
    x, _ = _fit(mean, stdev, skewness, zero_shift)
    return shifted_lognormal_calls(mean, stdev, x, batch.strikes), statuses(batch, skewness)


def analytic(batch: Batch, names: Collection[str], zero_shift: bool = False) -> dict[str, Array]:
    """Deltas, by the chain rule through the three moments."""
    if "delta" not in names:
        return {}
    mean, stdev, skewness = describe(batch)
    x, unshifted = _fit(mean, stdev, skewness, zero_shift)
    stdev_slopes, skewness_slopes = moment_slopes(batch)
    x_slopes = np.where(
        unshifted[:, None],
        (stdev_slopes - x[:, None]) / mean[:, None],
        skewness_slopes / (3 + 3 * x * x)[:, None],
    )
    by_mean, by_stdev, by_x = _slopes(mean, stdev, x, batch.strikes)[..., None]
    return {
        "delta": spot_deltas(batch, by_mean + by_stdev * stdev_slopes[:, None] + by_x * x_slopes[:, None])
    }


def _fit(mean: Array, stdev: Array, skewness: Array, zero_shift: bool) -> tuple[Array, Mask]:
    """The law's variation, and where its shift was dropped by the paper's step 4."""
    x = variation(skewness)
    unshifted = (mean * x > stdev) & zero_shift
    return np.where(unshifted, stdev / mean, x), unshifted


@kernel
def _slopes(mean: Array, stdev: Array, variations: Array, strikes: Array) -> Array:
    """Derivatives ``(3, M, K)`` of the calls by mean, deviation and variation; NaN if the sum is certain."""
    slopes = np.empty((3, strikes.shape[0], strikes.shape[1]))
    for m in range(len(mean)):
        x = variations[m]
        s = log_deviation(x)
        for j in range(strikes.shape[1]):
            k = (strikes[m, j] - mean[m]) / stdev[m] if stdev[m] > 0.0 else math.nan
            above, chance, z = upper_tail(x, s, k)
            by_x = 0.5 * k * norm_pdf(k) if abs(x) < 1e-8 else norm_pdf(s - z) / (s * (1 + x * x)) - above / x
            slopes[0, m, j], slopes[1, m, j], slopes[2, m, j] = chance, above, stdev[m] * by_x
    return slopes


METHOD = Method(
    name="sln",
    summary="shifted lognormal law with three exact moments",
    source="Borovkova, Permana and van der Weide (2007), as in "
    "Deelstra, Petkovic and Vanmaele (2008), section 3.2",
    applies_to="any option, under any model in which the third moment exists",
    complexity="O(N^3) per market, O(1) per strike",
    formula=formula,
    failure="the third moment overflows",
    settings={
        "zero_shift": Setting(False, "where the fitted shift is positive, drop it and match two moments")
    },
    needs=Offer.LOG_MOMENTS,
    analytic=analytic,
)
