"""What the formulas for one long and one short term share."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pricing._method import unpriced
from pricing._methods.moments.matched_legs import matched_legs
from pricing._numerics.compiled import kernel
from pricing._terms.batch import Batch
from pricing._types import NOT_APPLICABLE, Array, Codes

DOMAIN = "at most one long and one short lognormal term"


def two_term_calls(batch: Batch, calls: Callable[[Array, Array], Array]) -> tuple[Array, Codes]:
    """``calls(legs, strikes)`` and statuses, with the legs as `matched_legs` gives them."""
    too_many = np.count_nonzero(batch.forwards, axis=1) > 2
    if too_many.all():
        return unpriced(batch, NOT_APPLICABLE)
    legs, status = matched_legs(batch)  # a leg of one term is matched by itself
    status[too_many] = NOT_APPLICABLE
    return calls(legs, batch.strikes), status


class Kirk(NamedTuple):
    """The arguments of Kirk's formula: Black's, on ``F_1`` struck at ``F_2 + K``, with the variance ``V``."""

    side: float  # -1 if the legs have changed places, so that the price wanted is the put
    forward: float  # F_1
    hurdle: float  # F_2 + K
    w: float  # F_2 / (F_2 + K)
    variance: float  # V = C_11 - 2 w C_12 + w^2 C_22
    var_short: float  # C_22
    tilt: float  # C_12 - w C_22, which is -V'(w)/2
    uncertain: bool  # if false, the price is the intrinsic value


@kernel(forceinline=True)
def kirk(legs: Array, m: int, strike: float) -> Kirk:
    """The legs change places at a negative strike, which keeps ``w`` between 0 and 1."""
    reverse = int(strike < 0.0)
    side = 1.0 - 2.0 * reverse
    forward, short = legs[m, reverse], legs[m, 1 - reverse]
    var_long, var_short, cross = legs[m, 2 + reverse], legs[m, 3 - reverse], legs[m, 4]
    hurdle = short + side * strike
    w = short / hurdle
    variance = var_long + w * (w * var_short - 2.0 * cross)
    random = not variance <= 1e-14 * (var_long + w * w * var_short)  # a smaller variance is rounding
    uncertain = forward > 0.0 and hurdle > 0.0 and random
    overflow = 0.0 if math.isfinite(var_long + var_short) else math.nan
    return Kirk(side, forward + overflow, hurdle, w, variance, var_short, cross - w * var_short, uncertain)
