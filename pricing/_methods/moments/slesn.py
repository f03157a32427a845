"""The shifted log-extended-skew-normal law with five exact moments of the underlying sum.

The law is mirrored when the skewness is negative. A fit need not exist, and then the status is
``failed``. There can also be several: Newton's method runs from 24 starting points, and the fit nearest
to a shifted lognormal, with the least ``|delta|``, is taken.
"""

from functools import partial

from pricing._method import Method
from pricing._methods.moments.skew_normal import skew_normal_calls

MOST_TERMS = 128

METHOD = Method(
    name="slesn",
    summary="shifted log-extended-skew-normal law with five exact moments",
    source="Deelstra, Petkovic and Vanmaele (2008), section 3.3",
    applies_to=f"lognormal sums of up to {MOST_TERMS} terms",
    complexity="O(N^5) per market, O(1) per strike",
    formula=partial(skew_normal_calls, extended=True, most_terms=MOST_TERMS),
    failure="no law of the family was found that has the five moments",
)
