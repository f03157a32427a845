"""The exact price of a spread of two terms, by a double Fourier integral.

For ``K > 0`` and ``x = log(|f| / K)``, long term first, the call is (Hurd and Zhou, 2010, theorem 1)

    K / (2 pi i)^2  int int  E exp(z . (x + Y))  Gamma(s) Gamma(r) / Gamma(s + r + 2)  ds dr,

with ``z = (1 + s + r, -r)``, along any vertical lines in the right half-planes on which the moment exists. A
negative strike is a put on the reversed spread, and at a strike of zero the exercise region is a half-space.

The lines and steps of the trapezoid rule are chosen from the model, so that its aliasing is bounded. The
integrand is faded out smoothly towards the ends, which converges quickly even where it falls only like a
power; the ends move out until that no longer changes the price. The last changes give the error estimate.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from pricing._fields import lazy
from pricing._method import Method, Setting, unpriced
from pricing._methods.fourier.half_space import half_space_values
from pricing._methods.fourier.power_boundary import power_boundary_calls
from pricing._methods.fourier.terms import Terms
from pricing._methods.moments.three_moments import mean_and_stdev
from pricing._models.law import Offer
from pricing._numerics.compiled import kernel
from pricing._terms.batch import Batch
from pricing._types import FAILED, NOT_APPLICABLE, OK, Array, Codes

_LADDER = np.meshgrid(*[np.append(0.0, 2.0 ** np.arange(-7.0, 17.0, 0.5))] * 2, indexing="ij")
"""The real parts of ``s`` and of ``r`` that are tried. Two places further on, each is twice as large."""
_MOST_GROWTH = math.log(1e3)  # of the integrand over the gross forwards, since it costs digits
_FIRST_NODES, _WIDENING = 32, 1.5
_ACCEPTED = 1e4  # times the tolerance, when the nodes have run out
_HALF_SPACE_ERROR = 3e-11
_BLOCK = 1 << 15


def formula(batch: Batch, tolerance: float, nodes: int) -> tuple[Array, Codes, Array]:
    calls, status = unpriced(batch, NOT_APPLICABLE)
    errors, f = np.full(calls.shape, np.nan), batch.forwards
    longs, shorts = (f > 0).sum(axis=1), (f < 0).sum(axis=1)
    if (lone := longs + shorts <= 1).any():  # the rule of `ecf` is then exact
        calls[lone], status[lone] = power_boundary_calls(Terms.of(batch.take(lone)), batch.strikes[lone]), OK
        errors[lone] = _HALF_SPACE_ERROR * (
            np.abs(f[lone]).sum(axis=1)[:, None] + np.abs(batch.strikes[lone])
        )
    for m in np.flatnonzero((longs == 1) & (shorts == 1)):
        market, legs = batch.take([m], slice(0)), np.array([f[m].argmax(), f[m].argmin()])
        spreads = _Spread(market, legs), _Spread(market, legs[::-1])
        for k, strike in enumerate(batch.strikes[m]):
            gross = spreads[0].sizes.sum() + abs(strike)
            call, errors[m, k] = spreads[int(strike < 0)].call(abs(strike), tolerance * gross, nodes)
            calls[m, k] = call + (f[m].sum() - strike if strike < 0 else 0.0)
            status[m, k] = OK if errors[m, k] <= _ACCEPTED * tolerance * gross else FAILED
    return calls, status, errors


class _Spread:
    """The first of two `legs` of one market less the second, whatever the signs of their forwards."""

    def __init__(self, market: Batch, legs: Any) -> None:
        self.market, self.legs, self.sizes = market, legs, np.abs(market.forwards[0, legs])
        self.cov, self.stdev = market.covariance[0][np.ix_(legs, legs)], mean_and_stdev(market)[1][0]

    def call(self, strike: float, tolerance: float, nodes: int) -> tuple[float, float]:
        """The undiscounted call at a strike that is not negative, and an estimate of its error."""
        # An almost certain payoff takes the most nodes, but its time value is below half a deviation.
        intrinsic = max(self.sizes[0] - self.sizes[1] - strike, 0.0), 0.5 * self.stdev
        if intrinsic[1] <= tolerance:
            return intrinsic
        integral = self._integral(strike, tolerance, nodes)
        return integral if integral[1] < intrinsic[1] else intrinsic

    def _integral(self, strike: float, tolerance: float, nodes: int) -> tuple[float, float]:
        if strike <= 0.01 * tolerance:
            return self._exchange(), strike + _HALF_SPACE_ERROR * self.sizes.sum()
        x = np.log(self.sizes) - math.log(strike)
        if (lines := self._lines(x, 0.1 * tolerance / strike)) is None:
            return math.nan, math.nan
        counts, before = np.full(2, _FIRST_NODES), 0.0
        while True:
            value, changes = self._integrate(x, *lines, counts)
            wider = np.where(strike * changes > 0.4 * tolerance, _WIDENING * counts, counts).astype(int)
            if (wider == counts).all():
                return strike * value, strike * changes.sum() + 0.2 * tolerance
            if 2 * wider.prod() > nodes:  # it converges slowly, so that one change understates the error
                return strike * value, 4 * strike * (changes.sum() + before) + 0.2 * tolerance
            counts, before = wider, changes.sum()

    @lazy
    def _on_ladder(self) -> Array:
        """``log E exp(z . Y)`` at the points of the ladder."""
        z = np.stack([1 + _LADDER[0] + _LADDER[1], -_LADDER[1]], axis=-1)
        return 0.5 * (z * (z @ self.cov - np.diagonal(self.cov))).sum(axis=-1) + self._jumps(*_LADDER)

    def _jumps(self, s: Any, r: Any) -> Any:
        """The part of that which is not Gaussian, at arrays that broadcast."""
        shape = np.broadcast_shapes(s.shape, r.shape)
        if not self.market.model.has_jumps:
            return np.zeros(shape, s.dtype)
        u = np.zeros((*shape, self.market.n_terms), s.dtype)
        u[..., self.legs[0]], u[..., self.legs[1]] = 1 + s + r, -r
        return self.market.jump_log_moment(u.reshape(1, -1, u.shape[-1])).reshape(shape)

    def _exchange(self) -> float:
        b, zero = np.sign(self.market.forwards), np.zeros((1, 1))
        threshold = zero + math.log(self.sizes[1] / self.sizes[0]) * b[0, self.legs[0]]
        call = half_space_values(Terms.of(self.market), np.zeros(1, dtype=int), b, zero, threshold).item()
        return call if b[0, self.legs[0]] > 0 else call + self.sizes[0] - self.sizes[1]

    def _lines(self, x: Array, tolerance: float) -> tuple[Array, Array] | None:
        """The real parts of ``(s, r)`` and the steps that need the fewest nodes, or None if there are none.

        The call over the strike is at most ``B(s, r) = E exp(z . (x + Y))``, for any ``s, r >= 0``. A step
        ``h`` adds copies of it at distances ``2 pi / h``, and ``B`` at the corners ``(0 or 2s, 0 or 2r)``
        bounds each of those by ``B exp(-2 pi s / h)``, or the same in ``r``.
        """
        s, r = _LADDER
        logs = (1 + s + r) * x[0] - r * x[1] + self._on_ladder
        corners = np.maximum(np.maximum(logs[3:, 3:], logs[0, 0]), np.maximum(logs[3:, :1], logs[:1, 3:]))
        odds, s, r = np.maximum(corners - math.log(tolerance), 10.0), s[1:-2, 1:-2], r[1:-2, 1:-2]
        usable = np.isfinite(odds) & (logs[1:-2, 1:-2] <= np.logaddexp(0, x.max()) + _MOST_GROWTH)
        if not usable.any():
            return None
        best = np.unravel_index(np.where(usable, odds * odds / (s * r), np.inf).argmin(), s.shape)
        real_parts = np.array([s[best], r[best]])
        steps = 2 * np.pi * real_parts / odds[best]
        # Each step is a whole multiple of the shorter, so that s + r lies on one lattice.
        return real_parts, steps.min() * np.floor(np.minimum(steps / steps.min(), 4096) + 1e-9)

    def _integrate(self, x: Array, real_parts: Array, steps: Array, counts: Any) -> tuple[float, Array]:
        """The call over the strike, and its changes when the range of ``s``, or of ``r``, is narrowed."""
        places = np.arange(counts[0]), np.arange(1 - counts[1], counts[1])  # the other half is the conjugate
        s, r = (real + 1j * step * place for real, step, place in zip(real_parts, steps, places, strict=True))
        # Two fades an axis: over the whole range, and over one that is narrower by a widening.
        fade_s, fade_r = (
            0.5 * special.erfc(12 * (np.abs(place) / count * np.array([[1.0], [_WIDENING]]) - 0.6))
            for place, count in zip(places, counts, strict=True)
        )
        fade_s[:, 0] *= 0.5
        by_s, by_r = special.loggamma(s) + (1 + s) * x[0], special.loggamma(r) + r * (x[0] - x[1])
        strides = np.rint(steps / steps.min()).astype(int)
        on_s, on_r = strides[0] * places[0], strides[1] * (places[1] - places[1][0])
        # Only the points of the lattice that are met need the third gamma function.
        met = np.zeros(on_s[-1] + on_r[-1] + 1, dtype=bool)
        met[on_s[:, None] + on_r] = True
        by_sum = np.zeros(len(met), dtype=complex)
        by_sum[met] = -special.loggamma(s[0] + r[0] + 2 + 1j * steps.min() * np.flatnonzero(met))
        sums = np.zeros((2, 2))
        for rows in np.array_split(places[0], min(len(s) * len(r) // _BLOCK + 1, len(s))):
            logs = self._jumps(s[rows, None], r)
            values = _integrand(logs, self.cov, s[rows], r, by_s[rows], by_r, by_sum, on_s[rows], on_r)
            sums += fade_s[:, rows] @ values @ fade_r.T
        sums *= steps.prod() / (2 * np.pi**2)
        return sums[0, 0], np.abs(sums[0, 0] - sums[[1, 0], [0, 1]])


@kernel
def _integrand(
    jumps: Any, cov: Array, s: Any, r: Any, by_s: Any, by_r: Any, by_sum: Any, on_s: Any, on_r: Any
) -> Array:
    """Its real part, from the logs of its factors. That of ``s[i] + r[j]`` is at ``on_s[i] + on_r[j]``."""
    values = np.zeros(jumps.shape)
    for i in range(len(s)):
        for j in range(len(r)):
            z, w = 1.0 + s[i] + r[j], -r[j]
            log = z * (0.5 * cov[0, 0] * (z - 1.0) + cov[0, 1] * w) + 0.5 * cov[1, 1] * w * (w - 1.0)
            log += jumps[i, j] + by_s[i] + by_r[j] + by_sum[on_s[i] + on_r[j]]
            if not log.real < -50.0:
                values[i, j] = math.exp(log.real) * math.cos(log.imag)
    return values


METHOD = Method(
    name="hurd_zhou",
    summary="the exact spread of two assets, by a double Fourier integral",
    source="Hurd and Zhou (2010), theorem 1",
    applies_to="at most one long and one short term, under any model",
    complexity="O(Q^2) per strike, for Q of about 100 to 1,000 nodes on each axis",
    formula=formula,
    failure="the integral has not converged: raise `nodes` or `tolerance`, unless the long asset has no "
    "moment beyond its forward",
    settings={
        "tolerance": Setting(
            1e-9, "the error aimed at, as a share of the gross forwards plus the strike", 1e-12, 1e-3
        ),
        "nodes": Setting(
            2_000_000, "the most nodes for a price, which fails at 10,000 times the tolerance", 1e4, 1e9
        ),
    },
    needs=Offer.LOG_MOMENTS,
)
