"""The shifted log-skew-normal law with four exact moments of the underlying sum: `slesn` with ``tau = 0``.

The law is mirrored when the skewness is negative. It reaches only a narrow band of kurtosis, so a fit
often does not exist, and then the status is ``failed``. Of several fits, the one with the least
``|delta|`` is taken.
"""

from functools import partial

from pricing._method import Method
from pricing._methods.moments.skew_normal import skew_normal_calls

MOST_TERMS = 400

METHOD = Method(
    name="slsn",
    summary="shifted log-skew-normal law with four exact moments",
    source="Deelstra, Petkovic and Vanmaele (2008), section 3.3, remark 3",
    applies_to=f"lognormal sums of up to {MOST_TERMS} terms",
    complexity="O(N^4) per market, O(1) per strike",
    formula=partial(skew_normal_calls, extended=False, most_terms=MOST_TERMS),
    failure="no law of the family was found that has the four moments",
)
