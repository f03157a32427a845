"""Where each method owes a price. One that is not named here owes it on every lognormal market."""

import numpy as np

from pricing import Status

LONG_ONLY = {"levy", "gentle", "ju", "reciprocal_gamma"}
TWO_TERMS = {"li", "lo", "alos_leon", "hurd_zhou"}
SPREADS_ONLY = TWO_TERMS | {"sob", "sob_weighted", "hybmm_li", "hybmm_icub"}
OFTEN_FAIL = {"slesn", "slsn"}
MAY_FAIL = OFTEN_FAIL | SPREADS_ONLY | {"johnson", "le_floch"}
"""These say so where a fit does not exist or a series diverges."""


def applies(method, forwards):
    """Whether the method must take each row of signed forwards. `clb` takes more, by their correlations."""
    n_long, n_short = (np.count_nonzero(side * np.asarray(forwards) > 0, axis=-1) for side in (1, -1))
    if method in LONG_ONLY:
        return n_short == 0
    if method in TWO_TERMS | {"clb"}:
        return (n_long <= 1) & (n_short <= 1)
    if method == "leg_kirk":  # on several terms of one asset too
        return (n_long * n_short == 0) | (n_long + n_short == 2)
    return (n_long * n_short > 0) | (n_long + n_short <= 1) | (method not in SPREADS_ONLY)


def assert_priced(method, forwards, result):
    """Each market in the domain is priced, or fails if the method may; and at least one is priced."""
    inside = applies(method, forwards)
    allowed = [Status.OK, Status.FAILED] if method in MAY_FAIL else [Status.OK]
    assert np.isin(np.asarray(result.status)[inside], allowed).all(), method
    if method not in ("clb", "leg_kirk"):
        assert (np.asarray(result.status)[~inside] == Status.NOT_APPLICABLE).all(), method
    assert (np.isfinite(result.price) == (np.asarray(result.status) == Status.OK)).all(), method
    assert np.isfinite(result.price).any(), method
