"""The normal law with the exact mean and variance of the underlying sum.

A baseline: it ignores skewness, so its error shows how much there is for the other methods to do.
"""

import numpy as np

from pricing._method import Method
from pricing._methods.moments.three_moments import mean_and_stdev, statuses
from pricing._models.law import Offer
from pricing._numerics.compiled import kernel
from pricing._numerics.normal import norm_cdf, norm_pdf
from pricing._terms.batch import Batch
from pricing._types import Array, Codes


def formula(batch: Batch) -> tuple[Array, Codes]:
    mean, stdev = mean_and_stdev(batch)
    return _calls(mean, stdev, batch.strikes), statuses(batch, stdev)


@kernel
def _calls(mean: Array, stdev: Array, strikes: Array) -> Array:
    calls = np.empty(strikes.shape)
    for m in range(len(mean)):
        for j in range(strikes.shape[1]):
            gap = mean[m] - strikes[m, j]
            if stdev[m] == 0.0:
                calls[m, j] = max(gap, 0.0)
            else:
                calls[m, j] = gap * norm_cdf(gap / stdev[m]) + stdev[m] * norm_pdf(gap / stdev[m])
    return calls


METHOD = Method(
    name="bachelier",
    summary="normal law with the exact mean and variance",
    source="Bachelier's formula, as a baseline",
    applies_to="any option, under any model in which the variance exists",
    complexity="O(N^2) per market, O(1) per strike",
    formula=formula,
    failure="the variance overflows",
    needs=Offer.LOG_MOMENTS | Offer.CLOSED_FORM,
)
