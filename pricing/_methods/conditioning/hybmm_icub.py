"""Hybrid moment matching with the improved comonotonic upper bound.

Each leg is matched to a lognormal term. On two terms the bound is the exact price, whatever the
conditioning variable, so the matching is the only error and the integral is taken in the variable that
is cheapest.
"""

from pricing._method import Method
from pricing._methods.conditioning.two_leg_greeks import matched_leg_greeks
from pricing._methods.conditioning.two_lognormals import spread_calls
from pricing._methods.moments.matched_legs import NO_MATCH, matched_legs
from pricing._terms.batch import Batch
from pricing._types import Array, Codes


def formula(batch: Batch) -> tuple[Array, Codes]:
    legs, status = matched_legs(batch)
    return spread_calls(legs, batch.strikes, status), status


METHOD = Method(
    name="hybmm_icub",
    summary="each leg matched to a lognormal, then the exact two-asset price",
    source="Deelstra, Petkovic and Vanmaele (2008), section 3.1; Wälchli (2015), section 2.3",
    applies_to="spreads (long and short lognormal terms), or a single term",
    complexity="O(N^2) per market, O(1) per strike",
    formula=formula,
    failure=NO_MATCH,
    analytic=matched_leg_greeks,
)
