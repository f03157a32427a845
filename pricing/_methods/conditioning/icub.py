"""The improved comonotonic upper bound: the comonotonic bound given one normal variable, integrated over it.

The variable is ``sum |f_k| X_k``, with each leg at its last fixing. With two random terms it is the first
term instead, and the bound is the exact price. On a spread that changes nothing; on two terms of one sign
the paper's variable would not be exact.
"""

import numpy as np

from pricing._method import Method
from pricing._methods.conditioning.two_factor import two_factor_batch
from pricing._methods.conditioning.two_leg_greeks import two_term_greeks
from pricing._methods.conditioning.variable import at_last_fixing, deviations, loadings
from pricing._terms.batch import Batch
from pricing._types import OK, Array, Codes

_ROUNDING = 4e-15
"""A conditional variance below this share of the variance is zero."""


def formula(batch: Batch) -> tuple[Array, Codes]:
    f, sigma = batch.forwards, deviations(batch)
    w = at_last_fixing(batch, np.abs(f))  # (8)
    random = sigma > 0
    pair = random.sum(axis=1) <= 2
    w[pair] = np.arange(batch.n_terms) == random[pair].argmax(axis=1)[:, None]
    a = loadings(batch.covariance, w)[0] * random
    rest = sigma**2 - a**2
    y = np.sign(f) * np.sqrt(np.where(rest <= _ROUNDING * sigma**2, 0.0, rest))
    calls = two_factor_batch(f, a, y, batch.strikes)
    return calls, np.full(calls.shape, OK, dtype=np.int8)


METHOD = Method(
    name="icub",
    summary="improved comonotonic upper bound; exact on two terms",
    source="Deelstra, Petkovic and Vanmaele (2008), proposition 3",
    applies_to="any lognormal sum",
    complexity="O(N^2) per market, O(N) per strike and node, with 25 to 2,500 nodes",
    formula=formula,
    failure="a forward overflows, or volatility x sqrt(maturity) is above 25",
    bound="upper",
    analytic=two_term_greeks,
)
