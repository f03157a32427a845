"""The arithmetic-geometric approximation: each leg is replaced by its geometric mean.

The means are weighted by the weights, and the strike moves by the change in the forward. What is left
is an option on one or two assets, which `ecf` prices.
"""

from typing import Any

import numpy as np

from pricing._method import Method, unpriced
from pricing._methods.fourier.half_space import FAILURE
from pricing._methods.fourier.power_boundary import power_boundary_calls
from pricing._methods.fourier.terms import Terms
from pricing._models.law import Offer
from pricing._terms.batch import Batch
from pricing._types import NOT_APPLICABLE, OK, Array, Codes


def formula(batch: Batch) -> tuple[Array, Codes]:
    if batch.averaged:
        return unpriced(batch, NOT_APPLICABLE)
    legs = _geometric_legs(batch)
    change = legs.forwards.sum(axis=1) - batch.forwards.sum(axis=1)
    calls = power_boundary_calls(legs, batch.strikes + change[:, None])
    return calls, np.full(calls.shape, OK, dtype=np.int8)


def _geometric_legs(batch: Batch) -> Terms:
    """The long and the short geometric mean, as two terms."""
    assets, everyone = Terms.of(batch), np.arange(len(batch))
    signs = np.array([1.0, -1.0])
    weights = np.maximum(signs[:, None] * batch.term_weights[:, None, :], 0.0)
    sizes = weights.sum(axis=2)
    powers = weights / np.where(sizes > 0, sizes, 1.0)[:, :, None]  # (M, 2, n)

    logs = np.where(powers > 0, np.log(batch.unit_forwards)[:, None], 0.0)
    convexity = np.stack([assets.log_moment(everyone, powers[:, leg]) for leg in (0, 1)], axis=1)
    forwards = signs * sizes * np.exp((powers * logs).sum(axis=2) + convexity)
    tilts = np.stack([assets.gaussian(everyone, powers[:, leg])[0] for leg in (0, 1)], axis=1)
    covariance = (powers[:, :, None] * tilts[:, None]).sum(axis=3)
    growth = batch.jump_log_moment(powers)

    def jumps(markets: Any, u: Any) -> Any:
        shifted = (u[:, None] + np.eye(3, 2)[:, None]).reshape(len(u), -1, 2)
        long, short = shifted[:, :, :1], shifted[:, :, 1:]
        exponents = long * powers[markets, :1] + short * powers[markets, 1:]
        values = batch.take(markets, slice(0)).jump_log_moment(exponents)
        return (values - (shifted * growth[markets, None]).sum(axis=2)).reshape(len(u), 3, -1).mT

    return Terms(forwards, np.ascontiguousarray(covariance), assets.lognormal, jumps, assets.steady)


METHOD = Method(
    name="caldana_ag",
    summary="each leg replaced by its geometric mean, then ecf",
    source="Caldana et al. (2016), as in Pellegrino (2016), section 2",
    applies_to="European options, under any model",
    complexity="O(N^2) per market, O(1) per strike; with jumps as ecf",
    formula=formula,
    # Between a lognormal spread, which can take far less, and one with jumps.
    failure=FAILURE,
    needs=Offer.LOG_MOMENTS,
    version=2,
)
