"""Tail chances from a moment function that need not fall quickly, by integrating along a ray.

With ``M(z) = E exp(zX)``, Gil-Pelaez's formula integrates ``M(z) exp(-zc) / z`` up the imaginary axis. Where
``M`` is singular only on the real axis, the path may lean to either side by an angle ``a``:

    P(X > c) = 1/2 - a/pi + (1/pi) Im int M(z) exp(-zc) dt,    z = exp(t + i (pi/2 - a)).

On one of the two sides the integrand then falls exponentially, even if ``M`` itself falls like a power or not
at all, and no moment is needed. With ``|a| = pi/8`` it stays bounded for a further ``pi/8`` each way, since a
normal law's grows only beyond ``pi/4``. So the trapezoid rule errs by about ``exp(-pi^2 / (4 step))``.
"""

import cmath
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pricing._numerics.compiled import kernel
from pricing._types import Array

_STEP, _LEAN = 0.075, math.pi / 8
_SIZES = np.exp(np.arange(math.log(1e-8), math.log(1e13), _STEP))
_NODES = _SIZES * np.exp(1j * (math.pi / 2 - np.array([[_LEAN], [-_LEAN]])))  # (2, Q)
_STAGES = (336, 400, 496, len(_SIZES))  # the nodes are evaluated up to each in turn, as far as is needed
_NEGLIGIBLE, _TOO_LARGE = -36.0, 7.0  # logs of the integrand, at which a ray ends and at which it is given up
_FARTHEST = 1e3  # a threshold beyond this would need nodes nearer to 0
_AGREEMENT = 1e-5  # between the sums over odd and even nodes; the error is about the square of their gap


class Rays:
    """The tails of ``R`` measures of mass 1 on a variable whose scale is within a few decades of 1.

    ``log_moments(z)`` gives their log moment functions ``(Q, R)`` at complex points ``(Q,)``. Each row of
    `weights` ``(S, R)`` is a combination of the measures that is wanted, with weights of the order of 1.
    If the functions are `steady`, as `Law.steady` defines it, a ray ends where its integrand first dies away.
    """

    def __init__(self, log_moments: Callable[[Any], Any], weights: Array, steady: bool) -> None:
        self._log_moments, self._weights, self._steady = log_moments, weights, steady
        self._logs = np.empty((2, 0), dtype=complex)  # of the largest moment at each node
        self._shares = np.empty((2, 0, len(weights)), dtype=complex)  # the combinations, over that one

    def tails(self, thresholds: Array) -> Array:
        """The masses ``(T, S)`` above finite thresholds, to about 1e-11; NaN where neither ray serves.

        The result for one threshold does not depend on the others.
        """
        masses = np.full((len(thresholds), len(self._weights)), np.nan)
        left = np.flatnonzero(np.abs(thresholds) < _FARTHEST)
        totals = self._weights.sum(axis=1)
        for count in _STAGES if self._steady else _STAGES[-1:]:
            self._extend(count)
            masses[left] = _integrate(self._logs, self._shares, totals, thresholds[left], count, self._steady)
            if not len(left := left[np.isnan(masses[left, 0])]):
                break
        return masses

    def _extend(self, count: int) -> None:
        if (nodes := _NODES[:, self._logs.shape[1] : count]).size:
            with np.errstate(all="ignore"):
                logs = self._log_moments(nodes.ravel()).reshape(*nodes.shape, -1)
                largest = np.take_along_axis(logs, logs.real.argmax(axis=2)[:, :, None], axis=2)
                shares = (np.exp(logs - largest)[:, :, None, :] * self._weights).sum(axis=3)
            self._logs = np.concatenate([self._logs, largest[:, :, 0]], axis=1)
            self._shares = np.concatenate([self._shares, shares], axis=1)


@kernel
def _length(logs: Any, side: int, c: float, count: int, steady: bool) -> tuple[int, float]:
    """How many nodes a ray needs, or 0 if it is of no use; and the log of its largest integrand."""
    peak, length = 0.0, 0
    for q in range(count):
        size = logs[side, q].real - _NODES[side, q].real * c
        if size < _NEGLIGIBLE and steady:
            return length, peak
        if not size < _TOO_LARGE:
            return 0, math.inf
        peak, length = max(peak, size), length if size < _NEGLIGIBLE else q + 1
    # A ray that has not ended at the last node resolves the threshold to 1e-13, which is near enough.
    return (length, peak) if count == _NODES.shape[1] else (0, math.inf)


@kernel
def _integrate(logs: Any, shares: Any, totals: Array, thresholds: Array, count: int, steady: bool) -> Array:
    """The formula of the module, on the better of the two rays."""
    n_sums = shares.shape[2]
    masses, sums = np.full((len(thresholds), n_sums), np.nan), np.empty((2, n_sums))
    for j, c in enumerate(thresholds):
        (right, right_peak), (left, left_peak) = (
            _length(logs, 0, c, count, steady),
            _length(logs, 1, c, count, steady),
        )
        side = 0 if right_peak + 0.01 * right <= left_peak + 0.01 * left else 1
        sums[:] = 0.0
        for q in range(left if side else right):
            term = cmath.exp(logs[side, q] - _NODES[side, q] * c)
            # Near 0 the imaginary part is linear in z, so the nodes before the first make a geometric series.
            weight = 1.0 if q else 1.0 / -math.expm1(-2.0 * _STEP)
            for s in range(n_sums):
                part = (term * shares[side, q, s]).imag
                sums[q % 2, s] += weight * part
                if not q:
                    sums[1, s] += weight * math.exp(-_STEP) * part
        gap = np.abs(sums[0] - sums[1]).max() * _STEP
        if (left or right) and (gap < _AGREEMENT or (left if side else right) == _NODES.shape[1]):
            for s in range(n_sums):
                masses[j, s] = (sums[0, s] + sums[1, s]) * (_STEP / math.pi)
            masses[j] += (0.5 + (_LEAN if side else -_LEAN) / math.pi) * totals
    return masses
