"""Beisser's lower bound: the call on the sum's expectation given ``f . X``, its first-order change.

That expectation need not be monotone in a spread, so every root is found.
"""

import numpy as np

from pricing._conditional.one_factor import one_factor_batch
from pricing._method import Method
from pricing._methods.conditioning.variable import loadings
from pricing._terms.batch import Batch
from pricing._types import OK, Array, Codes


def formula(batch: Batch) -> tuple[Array, Codes]:
    calls = one_factor_batch(batch.forwards, loadings(batch.covariance, batch.forwards)[0], batch.strikes)
    return calls, np.full(calls.shape, OK, dtype=np.int8)


METHOD = Method(
    name="beisser",
    summary="lower bound by conditioning on the sum's first-order change",
    source="Beisser (1999)",
    applies_to="any lognormal sum",
    complexity="O(N^2) per market, O(N) per strike",
    formula=formula,
    bound="lower",
)
