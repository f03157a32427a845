"""The best lower bound from exercising when a geometric mean of the assets exceeds a threshold.

The exponents of the mean are the signed weights, whatever the prices of the assets. One Fourier
transform serves every strike and threshold, and the maximum over the threshold is the global one.
"""

import numpy as np

from pricing._method import Method, unpriced
from pricing._methods.fourier.half_space import FAILURE, best_half_space_values
from pricing._methods.fourier.terms import Terms
from pricing._models.law import Offer
from pricing._terms.batch import Batch
from pricing._types import NOT_APPLICABLE, OK, Array, Codes


def formula(batch: Batch) -> tuple[Array, Codes]:
    if batch.averaged:
        return unpriced(batch, NOT_APPLICABLE)
    largest = np.abs(batch.term_weights).max(axis=1, keepdims=True)
    exponents = batch.term_weights / np.where(largest > 0, largest, 1.0)
    calls = best_half_space_values(Terms.of(batch), np.arange(len(batch)), exponents, batch.strikes)
    return calls, np.full(calls.shape, OK, dtype=np.int8)


METHOD = Method(
    name="caldana_lower",
    summary="lower bound on the best level set of a geometric mean, by Fourier inversion",
    source="Caldana et al. (2016), as in Pellegrino (2016), proposition 2",
    applies_to="European options, under any model",
    complexity="O(N^2 + Q N) per market for Q nodes, O(Q N^2) with common jumps; O(Q) per strike",
    formula=formula,
    # Between a lognormal spread, which takes a third of this, and one with jumps.
    failure=FAILURE,
    needs=Offer.LOG_MOMENTS,
    version=2,
    bound="lower",
)
