"""Alòs and León's modified Kirk formula: Kirk's, with the implied volatility's skew at short maturities.

In the symbols of `Kirk`, the deviation in Black's formula is linear in the log-moneyness::

    sqrt(V) + (C_12 - w C_22)^2 w (1 - w) ln(F_1 / (F_2 + K)) / (2 V^1.5)
"""

import math
from functools import partial

import numpy as np

from pricing._method import Method
from pricing._methods.boundary.two_terms import DOMAIN, kirk, two_term_calls
from pricing._numerics.black import black_call
from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import log
from pricing._types import Array


@kernel
def _calls(legs: Array, strikes: Array) -> Array:
    calls = np.empty(strikes.shape)
    for m in range(len(legs)):
        for j in range(strikes.shape[1]):
            k = kirk(legs, m, strikes[m, j])
            deviation = 0.0
            if k.uncertain:
                skew = 0.5 * (k.tilt / k.variance) ** 2 * k.w * (1.0 - k.w)
                deviation = math.sqrt(k.variance) * (1.0 + skew * log(k.forward / k.hurdle))
            call = black_call(k.side * k.forward, k.side * k.hurdle, deviation)
            calls[m, j] = call if deviation >= 0.0 else math.nan
    return calls


METHOD = Method(
    name="alos_leon",
    summary="modified Kirk: Kirk's volatility with a skew in the log-moneyness",
    source="Alòs and León (2016)",
    applies_to=DOMAIN,
    complexity="O(1) per strike",
    formula=partial(two_term_calls, calls=_calls),
    failure="the skew makes the volatility negative, as it can far from the money or near a perfect hedge",
)
