"""The lognormal law with the exact mean and variance of the basket, priced by Black's formula."""

import math

import numpy as np

from pricing._method import Method
from pricing._methods.moments.three_moments import mean_and_stdev, statuses
from pricing._models.law import Offer
from pricing._numerics.black import black_call
from pricing._numerics.compiled import kernel
from pricing._terms.batch import Batch
from pricing._types import NOT_APPLICABLE, Array, Codes


def formula(batch: Batch) -> tuple[Array, Codes]:
    mean, stdev = mean_and_stdev(batch)
    status = statuses(batch, stdev)
    status[(batch.term_weights < 0).any(axis=1)] = NOT_APPLICABLE
    return _calls(mean, stdev, batch.strikes), status


@kernel
def _calls(mean: Array, stdev: Array, strikes: Array) -> Array:
    calls = np.empty(strikes.shape)
    for m in range(len(mean)):
        deviation = math.sqrt(math.log1p((stdev[m] / mean[m]) ** 2)) if mean[m] > 0.0 else 0.0
        for j in range(strikes.shape[1]):
            calls[m, j] = black_call(mean[m], strikes[m, j], deviation)
    return calls


METHOD = Method(
    name="levy",
    summary="lognormal law with the exact mean and variance",
    source="Levy (1992)",
    applies_to="baskets with no short asset, under any model in which the variance exists",
    complexity="O(N^2) per market, O(1) per strike",
    formula=formula,
    failure="the variance overflows",
    needs=Offer.LOG_MOMENTS,
)
