"""The reciprocal gamma law with the exact mean and variance of the basket.

It is the law of a perpetual average of one lognormal price, so it is not exact even for one asset.
"""

import numpy as np
from scipy.special import gammainc, ndtr

from pricing._method import Method
from pricing._methods.moments.three_moments import mean_and_stdev, statuses
from pricing._models.law import Offer
from pricing._terms.batch import Batch
from pricing._types import NOT_APPLICABLE, Array, Codes

_NORMAL = 1e-11
"""Below this relative variance the normal limit is nearer the formula than its own rounding is."""


def formula(batch: Batch) -> tuple[Array, Codes]:
    mean, stdev = mean_and_stdev(batch)
    status = statuses(batch, stdev)
    status[(batch.term_weights < 0).any(axis=1)] = NOT_APPLICABLE
    mean, stdev, strikes = mean[:, None], stdev[:, None], batch.strikes
    relative = (stdev / mean) ** 2
    shape = 2 + 1 / relative
    x = (shape - 1) * mean / strikes
    calls = mean * gammainc(shape - 1, x) - strikes * gammainc(shape, x)
    if (narrow := relative < _NORMAL).any():
        d = (mean - strikes) / stdev
        calls = np.where(narrow, stdev * (d * ndtr(d) + np.exp(-0.5 * d * d) / np.sqrt(2 * np.pi)), calls)
    return np.where((strikes <= 0) | (stdev == 0), np.maximum(mean - strikes, 0.0), calls), status


METHOD = Method(
    name="reciprocal_gamma",
    summary="reciprocal gamma law with the exact mean and variance",
    source="Milevsky and Posner (1998a)",
    applies_to="baskets with no short asset, under any model in which the variance exists",
    complexity="O(N^2) per market, O(1) per strike",
    formula=formula,
    failure="the variance overflows",
    needs=Offer.LOG_MOMENTS,
)
