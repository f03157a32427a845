"""The comonotonic upper bound: every long term rises, and every short one falls, with one normal variable.

It ignores the correlations, and is the price of the dearest market with the same marginal laws.
"""

import numpy as np

from pricing._conditional.one_factor import one_factor_batch
from pricing._method import Method
from pricing._methods.conditioning.variable import deviations
from pricing._terms.batch import Batch
from pricing._types import OK, Array, Codes


def formula(batch: Batch) -> tuple[Array, Codes]:
    calls = one_factor_batch(batch.forwards, np.sign(batch.forwards) * deviations(batch), batch.strikes)
    return calls, np.full(calls.shape, OK, dtype=np.int8)


METHOD = Method(
    name="cub",
    summary="comonotonic upper bound",
    source="Deelstra, Petkovic and Vanmaele (2008), proposition 2",
    applies_to="any lognormal sum",
    complexity="O(N^2) per market, O(N) per strike",
    formula=formula,
    bound="upper",
)
