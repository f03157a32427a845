"""The shifted lognormal law with the exact mean, variance and skewness of the underlying sum.

The skewness equation is a cubic with a closed-form root. A negative skewness mirrors the law, and
zero skewness gives the normal law.

Source: Borovkova, Permana and van der Weide (2007), as in Deelstra, Petkovic and Vanmaele (2008),
section 3.2. Domain: any option, under any model in which the third moment exists.
Cost: O(N^3) per market and O(1) per strike.
"""

import numpy as np

from pricing._batch import Batch
from pricing._method import Method, Setting
from pricing._numerics.compiled import kernel
from pricing._numerics.moments import describe, statuses
from pricing._numerics.shifted_lognormal import log_deviation, upper_tail, variation
from pricing._types import Array, Codes


def formula(batch: Batch, zero_shift: bool = False) -> tuple[Array, Codes]:
    mean, stdev, skewness = describe(batch)
    return _calls(mean, stdev, skewness, batch.strikes, zero_shift), statuses(batch, skewness)


@kernel
def _calls(mean: Array, stdev: Array, skewness: Array, strikes: Array, zero_shift: bool) -> Array:
    calls = np.empty(strikes.shape)
    for m in range(len(mean)):
        x = variation(skewness[m])
        if zero_shift and mean[m] * x > stdev[m]:
            x = stdev[m] / mean[m]
        s = log_deviation(x)
        for j in range(strikes.shape[1]):
            gap = mean[m] - strikes[m, j]
            if stdev[m] == 0.0:
                calls[m, j] = max(gap, 0.0)
            else:
                above, chance, _ = upper_tail(x, s, -gap / stdev[m])
                calls[m, j] = stdev[m] * above + gap * chance
    return calls


METHOD = Method(
    name="sln",
    summary="shifted lognormal law with three exact moments",
    source="Deelstra, Petkovic and Vanmaele (2008), section 3.2",
    applies_to="any option, under any model in which the third moment exists",
    complexity="O(N^3) per market, O(1) per strike",
    formula=formula,
    seconds=lambda n_terms, n_strikes, **_: 3e-7 + 6e-9 * n_terms**2 + 3e-11 * n_terms**3 + 4e-8 * n_strikes,
    failure="the third moment overflows",
    settings={
        "zero_shift": Setting(False, "where the fitted shift is positive, drop it and match two moments")
    },
    any_model=True,
)
