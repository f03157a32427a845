"""The log moments of Brownian motions with drift that run on random clocks with independent increments.

On a clock ``G``, the log prices move by ``mean G + W(G)``. Given the clock that is normal, so at the
exponents ``w`` the log moment is the clock's own, ``log E exp(q G)``, at ``q = w . mean + w' cov w / 2``.
A jump diffusion has a clock that all assets share and one for each asset. Variance gamma and NIG have only
the first.
"""

import cmath
import math
from typing import Any

import numpy as np

from pricing._models.law import steps_of
from pricing._numerics.compiled import kernel
from pricing._types import Array

POISSON, EXPONENTIALS, GAMMA, INVERSE_GAUSSIAN = range(4)
"""The kinds of clock. The first two count jumps, or add an exponential time for each, and their parameter is
the rate of the jumps. The others keep time on average, and their parameter is their variance per year."""

Source = tuple[Array, Array, Array]
"""The parameter of a clock, and the mean and the covariance or variance of the motion on it."""


def log_moments(
    u: Any, times: Array, kind: int, common: Source, own: Source | None, growth: Array, shifts: bool
) -> Any:
    """`Law.shifted_jump_log_moments`, or without `shifts` only its last column.

    `growth` ``(M, n)`` is the drift that is taken away to keep the forwards.
    """
    none = np.zeros((len(growth), 0))
    values = _log_moments(
        np.array(u, dtype=complex, order="C"),
        steps_of(times),
        kind,
        tuple(np.array(part) for part in common),
        tuple(np.array(part) for part in own or (none, none, none)),
        growth,
        shifts,
    )
    return values if np.iscomplexobj(u) else values.real


@kernel(forceinline=True)
def log1p_over(x: complex) -> complex:
    """``log(1 + x) / x`` on the principal branch, accurate also near 0."""
    if abs(x.real) + abs(x.imag) < 1e-8:
        return 1.0 - 0.5 * x
    if x.imag == 0.0 and x.real > -1.0:
        return complex(math.log1p(x.real) / x.real, 0.0)
    excess = x.real * (2.0 + x.real) + x.imag**2  # |1 + x|^2 - 1
    size = math.log1p(excess) if excess > -0.5 else math.log((1.0 + x.real) ** 2 + x.imag**2)
    return complex(0.5 * size, math.atan2(x.imag, 1.0 + x.real)) / x


@kernel
def _clock(kind: int, parameter: float, time: float, q: complex, real: bool) -> complex:
    """``log E exp(q G)`` for a clock after some time. `real` says that the exponents behind ``q`` are."""
    count = parameter * time
    if time == 0.0 or (kind < GAMMA and count == 0.0):
        return 0j
    if kind == POISSON:  # count (exp(q) - 1)
        if q.real > 700.0:
            return complex(math.inf, 0.0)
        return count * (2.0 * cmath.exp(0.5 * q) * cmath.sinh(0.5 * q) if abs(q) < 1 else cmath.exp(q) - 1.0)
    slack = 1.0 - (1.0 if kind == EXPONENTIALS else parameter if kind == GAMMA else 2.0 * parameter) * q
    if slack == 0.0 or (real and slack.real < 0.0):
        return complex(math.inf, 0.0)
    if kind == EXPONENTIALS:  # count q / (1 - q)
        scale = count / (slack.real**2 + q.imag**2)
        return complex((q.real * slack.real - q.imag**2) * scale, q.imag * scale)
    if kind == GAMMA:  # -time log(1 - variance q) / variance
        return time * q * log1p_over(-parameter * q)
    return 2.0 * time * q / (1.0 + cmath.sqrt(slack))  # time (1 - sqrt(1 - 2 variance q)) / variance


@kernel(forceinline=True)
def _add_exponent(w: Any, cov_w: Any, cov: Array, m: int, asset: int, exponent: complex) -> None:
    """Raise one asset's ``w``, and keep ``cov_w = cov[m] @ w``."""
    if exponent != 0.0:
        w[asset] += exponent
        for k in range(len(w)):
            cov_w[k] += complex(cov[m, asset, k] * exponent.real, cov[m, asset, k] * exponent.imag)


@kernel
def _log_moments(u: Any, steps: Array, kind: int, common: Any, own: Any, growth: Array, shifts: bool) -> Any:
    """A sum over the steps between the fixings, from the last step back: Pellegrino (28) for each.

    A move in step ``j`` stays in all later fixings, so it meets ``w``, the sum of ``u`` over those. The step
    adds ``clock(q(w)) + sum_i (clock_i(q_i(w_i)) - growth_i step w_i)``.
    """
    (parameter, mean, cov), (own_rate, own_mean, own_variance) = common, own
    (n_markets, n_points, n_terms), n, d = u.shape, mean.shape[1], steps.shape[1]
    out = np.empty((n_markets, n_points, n_terms + 1 if shifts else 1), np.complex128)
    w, cov_w = np.empty(n, np.complex128), np.empty(n, np.complex128)
    for m in range(n_markets):
        for p in range(n_points):
            for i in range(n):
                w[i] = cov_w[i] = 0j
            total, real = 0j, True
            for j in range(d - 1, -1, -1):
                step, q = steps[m, j], 0j
                for i in range(n):
                    _add_exponent(w, cov_w, cov, m, i, u[m, p, i * d + j])
                for i in range(n):
                    q += w[i] * (mean[m, i] + 0.5 * cov_w[i])
                    real = real and w[i].imag == 0.0
                together = _clock(kind, parameter[m], step, q, real)
                total += together
                for i in range(n):
                    drift, gain = growth[m, i] * step, 0j  # the gain is from raising w_i by 1
                    total -= drift * w[i]
                    if own_rate.size:
                        own_q, is_real = (
                            w[i] * (own_mean[m, i] + 0.5 * own_variance[m, i] * w[i]),
                            w[i].imag == 0,
                        )
                        alone = _clock(kind, own_rate[m, i], step, own_q, is_real)
                        total += alone
                        if shifts:
                            own_q += own_mean[m, i] + own_variance[m, i] * (w[i] + 0.5)
                            gain = _clock(kind, own_rate[m, i], step, own_q, is_real) - alone
                    if shifts:
                        raised = q + mean[m, i] + cov_w[i] + 0.5 * cov[m, i, i]
                        gain += _clock(kind, parameter[m], step, raised, real) - together
                        out[m, p, i * d + j] = gain - drift
            out[m, p, -1] = total
            if shifts:
                _accumulate(out, m, p, d)
    return out


@kernel(forceinline=True)
def _accumulate(out: Any, m: int, p: int, n_times: int) -> None:
    """Add up the steps' gains, since a unit at a fixing raises ``w`` in all the steps up to it."""
    for first in range(0, out.shape[2] - 1, n_times):
        running = out[m, p, -1]
        for k in range(first, first + n_times):
            if running.real < math.inf:
                running += out[m, p, k]
            out[m, p, k] = running
