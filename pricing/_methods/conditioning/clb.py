"""The comonotonic lower bound: the call on the sum's expectation given the signed sum of Brownian motions."""

import numpy as np

from pricing._conditional.one_factor import one_factor_batch
from pricing._method import Method
from pricing._methods.conditioning.variable import brownian_weights, deviations, loadings
from pricing._terms.batch import Batch
from pricing._types import NOT_APPLICABLE, OK, Array, Codes

_ROUNDING = 1e-7
"""The error of a correlation with the conditioning variable, when that is nearly certain."""


def formula(batch: Batch) -> tuple[Array, Codes]:
    sign = np.sign(batch.forwards)
    b = loadings(batch.covariance, sign * brownian_weights(batch))[0]  # (11)
    outside = (sign * b < -_ROUNDING * deviations(batch)).any(axis=1)  # (12)
    b[outside] = 0.0
    status = np.full(batch.strikes.shape, OK, dtype=np.int8)
    status[outside] = NOT_APPLICABLE
    return one_factor_batch(batch.forwards, b, batch.strikes), status


METHOD = Method(
    name="clb",
    summary="comonotonic lower bound",
    source="Deelstra, Petkovic and Vanmaele (2008), proposition 4",
    applies_to="lognormal sums in which each asset's correlation with the signed sum of Brownian motions "
    "has the sign of its weight",
    complexity="O(N^2) per market, O(N) per strike",
    formula=formula,
    bound="lower",
)
