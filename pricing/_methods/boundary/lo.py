"""Lo's operator splitting: Kirk's formula, corrected by the part of the pricing equation that it omits.

In the symbols of `Kirk`, let ``x = ln(F_1 / (F_2 + K))``. Kirk's price is ``(F_2 + K) B(x, V(w))``, where
``B`` is Black's call with strike 1. It solves the pricing equation with ``w`` frozen, which omits::

    L = a d^2/dw^2 + b d^2/(dx dw),    a = C_22 u^2 / 2,    b = (C_12 - w C_22) u,    u = w (1 - w)      (1)

Strang's splitting applies ``exp(L/2)`` to ``B``, and the series is cut after the first or second order::

    call = (F_2 + K) (B + L B / 2 + L^2 B / 8)                                                           (2)

Every derivative is in closed form. ``B`` depends on ``w`` only through the quadratic ``V``, and::

    G = dB/dV = phi(d_2) / (2 sqrt(V))
    d^n G/dx^n = He_n(-d_2) G / V^(n/2),    dG/dV = (d^2 G/dx^2 - dG/dx) / 2                             (3)
"""

import math

import numpy as np

from pricing._method import Method, Setting
from pricing._methods.boundary.two_terms import DOMAIN, Kirk, kirk, two_term_calls
from pricing._numerics.black import black_call
from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import log
from pricing._numerics.normal import norm_pdf
from pricing._terms.batch import Batch
from pricing._types import Array, Codes


def formula(batch: Batch, order: int) -> tuple[Array, Codes]:
    return two_term_calls(batch, lambda legs, strikes: _calls(legs, strikes, order))


@kernel
def _calls(legs: Array, strikes: Array, order: int) -> Array:
    calls, slopes = np.empty(strikes.shape), np.empty((4, 7))
    for m in range(len(legs)):
        for j in range(strikes.shape[1]):
            k = kirk(legs, m, strikes[m, j])
            deviation = correction = 0.0
            if k.uncertain:
                deviation = math.sqrt(k.variance)
                _differentiate(log(k.forward / k.hurdle), deviation, slopes)
                once, twice = _omitted(k, slopes)
                correction = k.hurdle * (once / 2 + (twice / 8 if order == 2 else 0.0))  # (2)
            call = black_call(k.side * k.forward, k.side * k.hurdle, deviation) + correction
            # No correction is credible that exceeds most of the time value at the money.
            diverges = k.uncertain and abs(correction) > 0.25 * min(deviation, 1.0) * k.forward
            calls[m, j] = math.nan if diverges else call
    return calls


@kernel(forceinline=True)
def _differentiate(x: float, deviation: float, slopes: Array) -> None:
    """Write ``slopes[i, n]``, the derivative of ``G`` `i` times by ``V`` and `n` times by ``x``, by (3)."""
    d2, per_variance = x / deviation - 0.5 * deviation, 1.0 / (deviation * deviation)
    before, now = 0.0, 0.5 * norm_pdf(d2) / deviation
    for n in range(7):
        slopes[0, n] = now
        before, now = now, -(d2 * deviation * now + n * before) * per_variance
    for i in range(1, 4):
        for n in range(7 - 2 * i):
            slopes[i, n] = 0.5 * (slopes[i - 1, n + 2] - slopes[i - 1, n + 1])


@kernel(forceinline=True)
def _omitted(k: Kirk, slopes: Array) -> tuple[float, float]:
    """``L B`` and ``L^2 B``, from (1). A digit after ``u``, ``a``, ``b`` or ``v`` counts derivatives by w."""
    u, u1 = k.w * (1.0 - k.w), 1.0 - 2.0 * k.w
    a, a1, a2 = 0.5 * k.var_short * u * u, k.var_short * u * u1, k.var_short * (u1 * u1 - 2.0 * u)
    b, b1, b2 = k.tilt * u, k.tilt * u1 - k.var_short * u, -2.0 * (k.tilt + k.var_short * u1)
    v1, v2 = -2.0 * k.tilt, 2.0 * k.var_short

    # The derivatives of B that the subscripts name, by the chain rule through V.
    b_wx, b_wxx = v1 * slopes[0, 1], v1 * slopes[0, 2]
    b_ww = v2 * slopes[0, 0] + v1 * v1 * slopes[1, 0]
    b_wwx = v2 * slopes[0, 1] + v1 * v1 * slopes[1, 1]
    b_wwxx = v2 * slopes[0, 2] + v1 * v1 * slopes[1, 2]
    b_www = v1 * (3.0 * v2 * slopes[1, 0] + v1 * v1 * slopes[2, 0])
    b_wwwx = v1 * (3.0 * v2 * slopes[1, 1] + v1 * v1 * slopes[2, 1])
    b_wwww = 3.0 * v2 * v2 * slopes[1, 0] + v1 * v1 * (6.0 * v2 * slopes[2, 0] + v1 * v1 * slopes[3, 0])

    once_ww = a * b_wwww + 2.0 * a1 * b_www + a2 * b_ww + b * b_wwwx + 2.0 * b1 * b_wwx + b2 * b_wx
    once_wx = a * b_wwwx + a1 * b_wwx + b * b_wwxx + b1 * b_wxx
    return a * b_ww + b * b_wx, a * once_ww + b * once_wx


METHOD = Method(
    name="lo",
    summary="Kirk's formula corrected by Strang's operator splitting",
    source="Lo (2015)",
    applies_to=DOMAIN,
    complexity="O(1) per strike",
    formula=formula,
    failure="the series diverges, as it can near a perfect hedge or at a high volatility",
    settings={"order": Setting(2, "the order of the series: 1 or 2", low=1, high=2)},
)
