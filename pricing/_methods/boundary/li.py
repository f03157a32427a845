"""Li, Deng and Zhou's formula for a spread of two terms.

The exercise boundary is expanded to second order about the short term's median (``y_0 = 0``), and each
exercise probability to second order in the curvature. A negative strike is priced on the reversed spread.
"""

from functools import partial

from pricing._method import Method
from pricing._methods.boundary.li_expansion import DIVERGES, li_calls
from pricing._methods.boundary.two_terms import DOMAIN, two_term_calls

METHOD = Method(
    name="li",
    summary="Li, Deng and Zhou's second-order expansion for two terms",
    source="Li, Deng and Zhou (2008), as in Deelstra, Petkovic and Vanmaele (2008), proposition 6",
    applies_to=DOMAIN,
    complexity="O(1) per strike",
    formula=partial(two_term_calls, calls=li_calls),
    failure=DIVERGES,
)
