"""Hybrid moment matching with the formula of Li, Deng and Zhou.

Each leg is matched to a lognormal term, and `li` prices the two.
"""

from pricing._method import Method
from pricing._methods.boundary.li_expansion import DIVERGES, li_calls
from pricing._methods.moments.matched_legs import NO_MATCH, matched_legs
from pricing._terms.batch import Batch
from pricing._types import Array, Codes


def formula(batch: Batch) -> tuple[Array, Codes]:
    legs, status = matched_legs(batch)
    return li_calls(legs, batch.strikes), status


METHOD = Method(
    name="hybmm_li",
    summary="each leg matched to a lognormal, then Li, Deng and Zhou's formula",
    source="Deelstra, Petkovic and Vanmaele (2008), section 3.1",
    applies_to="spreads (long and short lognormal terms), or a single term",
    complexity="O(N^2) per market, O(1) per strike",
    formula=formula,
    failure=f"{NO_MATCH}; or {DIVERGES}",
)
