"""The comonotonic intermediary bound: an improved upper bound on a lower bound, and so itself no bound.

The sum is replaced by its expectation given the signed ``f . X``; that is bounded from above given the sum
of the Brownian motions. Both variables take each leg at its last fixing.
"""

import numpy as np

from pricing._method import Method
from pricing._methods.conditioning.two_factor import two_factor_batch
from pricing._methods.conditioning.variable import at_last_fixing, brownian_weights, loadings
from pricing._terms.batch import Batch
from pricing._types import OK, Array, Codes

_ROUNDING = 1e-14
"""A squared correlation this close to 1 is 1."""


def formula(batch: Batch) -> tuple[Array, Codes]:
    f, second = batch.forwards, brownian_weights(batch)
    b = loadings(batch.covariance, at_last_fixing(batch, f))[0]
    stdev = loadings(batch.covariance, second)[1]
    gamma = np.where(stdev == 0, 0.0, (b * second).sum(axis=1) / stdev)[:, None]  # between the variables
    rest = np.where(1 - gamma**2 <= _ROUNDING, 0.0, 1 - gamma**2)
    calls = two_factor_batch(f, gamma * b, np.sign(f) * np.sqrt(rest) * np.abs(b), batch.strikes)
    return calls, np.full(calls.shape, OK, dtype=np.int8)


METHOD = Method(
    name="cintb",
    summary="comonotonic intermediary bound, which is neither a lower nor an upper bound",
    source="Deelstra, Petkovic and Vanmaele (2008), proposition 5",
    applies_to="any lognormal sum",
    complexity="O(N^2) per market, O(N) per strike and node, with 25 to 2,500 nodes",
    formula=formula,
    failure="a forward overflows, or volatility x sqrt(maturity) is above 25",
)
