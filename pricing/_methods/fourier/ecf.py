"""The extended Caldana-Fusai lower bound: the exercise rule of `ebs`, valued under any model.

The call is exercised on a half-space of the log prices that is chosen from the forwards, with no
optimisation, and is valued by one Fourier inversion. In a lognormal market it equals `ebs`.
"""

from collections.abc import Collection

import numpy as np

from pricing._greeks.chain import spot_deltas
from pricing._method import Method, unpriced
from pricing._methods.fourier.half_space import FAILURE
from pricing._methods.fourier.power_boundary import power_boundary_calls, power_boundary_slopes
from pricing._methods.fourier.terms import Terms
from pricing._models.law import Offer
from pricing._terms.batch import Batch
from pricing._types import NOT_APPLICABLE, OK, Array, Codes


def formula(batch: Batch) -> tuple[Array, Codes]:
    if batch.averaged:
        return unpriced(batch, NOT_APPLICABLE)
    calls = power_boundary_calls(Terms.of(batch), batch.strikes)
    return calls, np.full(calls.shape, OK, dtype=np.int8)


def analytic(batch: Batch, names: Collection[str]) -> dict[str, Array]:
    """Deltas under the integral, as in Pellegrino (8), but with the exercise rule following the spots."""
    if "delta" not in names or batch.averaged:
        return {}
    return {"delta": spot_deltas(batch, power_boundary_slopes(Terms.of(batch), batch.strikes))}


METHOD = Method(
    name="ecf",
    summary="extended Caldana-Fusai: the exercise rule of ebs, by Fourier inversion",
    source="Pellegrino (2016), proposition 1",
    applies_to="European options, under any model",
    complexity="O(N^2 + Q N) per strike for Q nodes; O(Q N^2) with common jumps",
    formula=formula,
    # Between a lognormal spread, which takes a third of this, and one with jumps.
    failure=FAILURE,
    needs=Offer.LOG_MOMENTS,
    version=2,
    bound="lower",
    analytic=analytic,
)
