"""Gentle's approximation: Black's formula on the geometric mean, with the strike moved by the lost forward.

The geometric mean is weighted by the forwards.
"""

import math

import numpy as np

from pricing._method import Method
from pricing._methods.conditioning.variable import project
from pricing._numerics.black import black_call
from pricing._numerics.compiled import kernel
from pricing._terms.batch import Batch
from pricing._types import NOT_APPLICABLE, OK, Array, Codes


def formula(batch: Batch) -> tuple[Array, Codes]:
    status = np.full(batch.strikes.shape, OK, dtype=np.int8)
    status[(batch.term_weights < 0).any(axis=1)] = NOT_APPLICABLE
    return _calls(batch.forwards, batch.covariance, batch.strikes), status


@kernel
def _calls(f: Array, covariance: Array, strikes: Array) -> Array:
    calls, b = np.empty(strikes.shape), np.empty(f.shape[1])
    for m in range(len(f)):
        mean = variances = 0.0
        for k in range(f.shape[1]):
            mean += f[m, k]
            variances += f[m, k] * covariance[m, k, k]
        deviation = geometric = 0.0
        if mean > 0.0:
            deviation = project(covariance[m], f[m], b) / mean
            geometric = mean * math.exp(0.5 * (deviation**2 - variances / mean))
        for j in range(strikes.shape[1]):
            calls[m, j] = black_call(geometric, strikes[m, j] - (mean - geometric), deviation)
    return calls


METHOD = Method(
    name="gentle",
    summary="geometric mean with a shifted strike",
    source="Gentle (1993)",
    applies_to="lognormal baskets with no short asset",
    complexity="O(N^2) per market, O(1) per strike",
    formula=formula,
)
