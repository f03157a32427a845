"""Black's formula."""

import math

from pricing._numerics.compiled import kernel
from pricing._numerics.normal import norm_cdf


@kernel
def black_call(forward: float, strike: float, deviation: float) -> float:
    """``E (forward exp(deviation Z - deviation^2/2) - strike)+``, for any signs of forward and strike."""
    if deviation <= 0.0 or forward * strike <= 0.0:
        return max(forward - strike, 0.0)
    side = 1.0 if forward > 0.0 else -1.0
    d1 = math.log(forward / strike) / deviation + 0.5 * deviation
    return forward * norm_cdf(side * d1) - strike * norm_cdf(side * (d1 - deviation))
