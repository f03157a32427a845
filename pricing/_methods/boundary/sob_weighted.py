"""The second-order boundary method, with the long leg merged by forward weights.

As `sob` in every other way. For strikes that are not negative it equals
QuantLib's ``DengLiZhouBasketEngine``.
"""

from functools import partial

from pricing._method import Method
from pricing._methods.boundary.li_expansion import DIVERGES
from pricing._methods.boundary.second_order import second_order_calls

METHOD = Method(
    name="sob_weighted",
    summary="second-order boundary; long assets merged with forward weights",
    source="Deng, Li and Zhou (2010)",
    applies_to="spreads (long and short lognormal terms), or a single term",
    complexity="O(N^3) per market, O(N) per strike",
    formula=partial(second_order_calls, weighted=True),
    failure=DIVERGES,
)
