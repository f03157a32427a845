"""Black's formula."""

from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import log
from pricing._numerics.normal import norm_cdf


@kernel(forceinline=True)
def black_call(forward: float, strike: float, deviation: float) -> float:
    """``E (forward exp(deviation Z - deviation^2/2) - strike)+``, for any signs of forward and strike."""
    side = 1.0 if forward > 0.0 else -1.0
    d1 = log(forward / strike) / deviation + 0.5 * deviation
    value = forward * norm_cdf(side * d1) - strike * norm_cdf(side * (d1 - deviation))
    certain = (deviation <= 0.0) | (forward * strike <= 0.0)  # chosen last, so that loops over this vectorise
    return max(forward - strike, 0.0) if certain else value
