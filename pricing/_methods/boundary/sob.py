"""The second-order boundary method, with the long leg merged by its equal-weight geometric mean.

The exercise boundary is expanded to second order about the short terms' medians, and each exercise
probability to second order in the boundary's curvature. The merged long term keeps the sum of the long
forwards.

The expansion is of ``ln(K + short leg)``, which a negative strike can make singular. Where that is within
2.5 standard deviations, or there is one short term, the spread is reversed or the strike is joined to the
long leg, whichever merges less variance. So the price can jump, by about its error, at a negative strike.
"""

from functools import partial

from pricing._method import Method
from pricing._methods.boundary.li_expansion import DIVERGES
from pricing._methods.boundary.second_order import second_order_calls

METHOD = Method(
    name="sob",
    summary="second-order boundary; long assets merged by their equal-weight geometric mean",
    source="Wälchli (2015), section 2.2, after Deng, Li and Zhou (2010)",
    applies_to="spreads (long and short lognormal terms), or a single term",
    complexity="O(N^3) per market, O(N) per strike",
    formula=partial(second_order_calls, weighted=False),
    failure=DIVERGES,
)
