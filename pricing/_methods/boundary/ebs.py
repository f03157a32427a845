"""The extended Bjerksund-Stensland formula: the true payoff, exercised on Kirk's boundary.

No exercise rule beats the best one, so the price is a lower bound; far out of the money it can be
negative. On two assets it is the classic formula.
"""

from collections.abc import Collection
from functools import partial

from pricing._greeks.chain import spot_deltas
from pricing._method import Method
from pricing._methods.boundary.kirk_boundary import kirk_boundary_calls, kirk_boundary_slopes
from pricing._terms.batch import Batch
from pricing._types import Array


def analytic(batch: Batch, names: Collection[str]) -> dict[str, Array]:
    """The delta of the formula, with the boundary moving as the spots do."""
    return {"delta": spot_deltas(batch, kirk_boundary_slopes(batch))} if "delta" in names else {}


METHOD = Method(
    name="ebs",
    summary="extended Bjerksund-Stensland: the true payoff on Kirk's exercise boundary",
    source="Pellegrino (2016), section 3, after Bjerksund and Stensland (2014)",
    applies_to="any lognormal sum",
    complexity="O(N^2) per market, O(N) per strike",
    formula=partial(kirk_boundary_calls, true_payoff=True),
    bound="lower",
    analytic=analytic,
)
