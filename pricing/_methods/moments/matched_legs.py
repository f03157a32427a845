"""Each leg of a spread as one lognormal term with the same first, second and cross moments.

With ``a`` and ``b`` the terms' shares of the forward of one leg or of the other, the matched logs have the
covariance ``ln(1 + sum_ij a_i b_j expm1(C_ij))``.
"""

import math

import numpy as np

from pricing._numerics.compiled import kernel
from pricing._numerics.exponential import expm1
from pricing._terms.batch import Batch
from pricing._types import FAILED, NOT_APPLICABLE, OK, Array, Codes

NO_MATCH = "matching the legs' moments implies a correlation between them beyond 1 or -1"


def matched_legs(batch: Batch) -> tuple[Array, Codes]:
    """The legs ``(M, 5)`` of Deelstra, Petkovic and Vanmaele's (14) and (15), and statuses ``(M, K)``.

    A row holds the long and the short forward, both positive, their log-variances, and their
    log-covariance. Several terms of one sign alone are not a spread; a single term is its own leg.
    """
    legs, status = np.empty((len(batch), 5)), np.empty(batch.strikes.shape, np.int8)
    _match(batch.forwards, batch.covariance, legs, status)
    return legs, status


@kernel
def _match(forwards: Array, covariance: Array, legs: Array, status: Codes) -> None:
    n_markets, n_terms = forwards.shape
    with_leg = np.empty((2, n_terms))  # sum_i a_i expm1(C_ij), for the long leg and the short
    for m in range(n_markets):
        n_long = n_short = 0
        long = short = 0.0
        for i in range(n_terms):
            f = forwards[m, i]
            n_long, n_short = n_long + (f > 0.0), n_short + (f < 0.0)
            long, short = long + max(f, 0.0), short + max(-f, 0.0)
            with_leg[0, i] = with_leg[1, i] = 0.0
        for i in range(n_terms):
            f = forwards[m, i]
            if f != 0.0:
                leg, share = int(f < 0.0), f / (long if f > 0.0 else -short)
                for j in range(n_terms):
                    with_leg[leg, j] += share * expm1(covariance[m, i, j])
        var_long = var_short = cross = 0.0
        for i in range(n_terms):
            f = forwards[m, i]
            if f > 0.0:
                var_long, cross = var_long + f / long * with_leg[0, i], cross + f / long * with_leg[1, i]
            elif f < 0.0:
                var_short -= f / short * with_leg[1, i]
        var_long, var_short = math.log1p(max(var_long, 0.0)), math.log1p(max(var_short, 0.0))
        cross = math.log1p(cross)
        legs[m, 0], legs[m, 1], legs[m, 2], legs[m, 3], legs[m, 4] = long, short, var_long, var_short, cross
        code = OK
        if n_long * n_short == 0 and n_long + n_short > 1:
            code = NOT_APPLICABLE
        elif not abs(cross) <= math.sqrt(var_long * var_short) * (1.0 + 1e-9) + 1e-16:
            code = FAILED
        for k in range(status.shape[1]):
            status[m, k] = code
