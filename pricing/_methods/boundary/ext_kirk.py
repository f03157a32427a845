"""The extended Kirk formula: Black's formula on the long leg against the short leg plus the strike.

Both are taken to be lognormal, with the volatility that today's forward weights give them. On two assets
it is Kirk's formula.
"""

from functools import partial

from pricing._method import Method
from pricing._methods.boundary.kirk_boundary import kirk_boundary_calls

METHOD = Method(
    name="ext_kirk",
    summary="extended Kirk: Black's formula on the long leg against the short leg plus the strike",
    source="Pellegrino (2016), section 3, after Kirk (1995) and Lau and Lo (2014)",
    applies_to="any lognormal sum",
    complexity="O(N^2) per market, O(1) per strike",
    formula=partial(kirk_boundary_calls, true_payoff=False),
)
