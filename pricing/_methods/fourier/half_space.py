"""The payoff on a half-space of the log prices, by one Fourier inversion, under any model.

With ``Z = b . Y``, and ``P_k`` the measure that has term ``k`` as its numeraire,

    E[(sum_k f_k exp(Y_k) - K) 1{Z > c}] = sum_k f_k P_k(Z > c) - K P(Z > c).

Each chance comes from Gil-Pelaez's formula, which needs no damping and so no moment beyond the forwards.
Where ``Z`` has enough of a Gaussian part, the `midpoint` rule integrates it. Elsewhere it is taken along
`Rays`. Both are right to about 3e-11 of ``sum |f| + |K|``, and a value that neither can give is NaN.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pricing._methods.fourier.midpoint import grids
from pricing._methods.fourier.terms import Terms
from pricing._numerics.ray_inversion import Rays
from pricing._types import Array

FAILURE = (
    "the Fourier integral does not converge: jumps of almost one size have too little diffusion beside them"
)

_SCAN = np.sinh(np.linspace(-5.0, 5.0, 81))  # the thresholds that are tried, in deviations from the mean


def half_space_values(terms: Terms, markets: Any, b: Array, strikes: Array, thresholds: Array) -> Array:
    """The undiscounted value of exercising a call exactly when ``b . Y`` exceeds the threshold.

    Each of the ``L`` directions ``b`` belongs to one of the `markets` and has ``T`` strikes with their
    thresholds, which may be infinite. The result is ``(L, T)``, NaN where it cannot be had.
    """
    values, finite = np.full(strikes.shape, np.nan), np.isfinite(thresholds)
    left = np.asarray(finite.any(axis=1))
    for grid in grids(terms, markets, b, left.copy()):
        rows, left[grid.rows] = grid.rows, False
        values[rows] = grid.values(
            grid.functions, terms.forwards[markets[rows]], strikes[rows], thresholds[rows], 1
        )
    for row, line in _lines(terms, markets, b, left):
        received, paid = line.masses(thresholds[row, finite[row]])
        values[row, finite[row]] = received - strikes[row, finite[row]] * paid
    always = terms.forwards.sum(axis=1)[markets, None] - strikes
    return np.where(thresholds == np.inf, 0.0, np.where(thresholds == -np.inf, always, values))


def best_half_space_values(terms: Terms, markets: Any, b: Array, strikes: Array) -> Array:
    """The greatest of the `half_space_values` over all thresholds."""
    values, left = np.full(strikes.shape, np.nan), np.ones(len(b), dtype=bool)
    for grid in grids(terms, markets, b, left.copy()):
        values[grid.rows] = grid.best_values(terms.forwards[markets[grid.rows]], strikes[grid.rows])
        left[grid.rows] = False
    for row, line in _lines(terms, markets, b, left):
        values[row] = line.best_values(strikes[row])
    return values


def half_space_slopes(
    terms: Terms, markets: Any, b: Array, strikes: Array, thresholds: Array
) -> tuple[Array, Array, Array]:
    """Derivatives of `half_space_values` by ``f`` and by ``b``, each ``(L, T, N)``, and by the threshold.

    They are taken under the midpoint rule's integral, and are NaN where that does not serve. With ``L(u)``
    the log moment under a measure, ``b_j`` moves its transform ``exp L(z b)`` by ``z dL/du_j`` times itself.
    Only the jumps' part of that gradient is a difference.
    """
    n = b.shape[1]
    by_threshold = np.where(np.isinf(thresholds), 0.0, np.nan)
    by_direction = np.repeat(by_threshold[:, :, None], n, axis=2)
    by_forward = by_direction + (thresholds == -np.inf)[:, :, None]
    for grid in grids(terms, markets, b, np.isfinite(thresholds).any(axis=1)):
        rows, own, densities = grid.rows, markets[grid.rows], grid.densities
        f, cov, z = terms.forwards[own], terms.covariance[own], grid.points[:, :, None]
        by_forward[rows] = grid.masses(grid.functions, thresholds[rows], np.ones((len(f), n + 1)))[:, :, :n]
        by_threshold[rows] = -grid.values(densities, f, strikes[rows], thresholds[rows], 0)
        tilts, u = terms.gaussian(own, b[rows])[0], z * b[rows, None]
        for j, nudge in enumerate(1e-5j * np.eye(n)):
            means = np.append(cov[:, j], np.zeros((len(f), 1)), axis=1) - 0.5 * cov[:, j, j, None]
            gradient = means[:, None] + z * tilts[:, j, None, None]
            if not terms.lognormal[own[0]]:
                gradient += (terms.jumps(own, u + nudge) - terms.jumps(own, u - nudge)) * (0.5 / nudge[j])
            by_direction[rows, :, j] = grid.values(
                _product(densities, gradient), f, strikes[rows], thresholds[rows], 0
            )
    return by_forward, by_direction, by_threshold


class _Line:
    """One direction of one market, integrated along rays."""

    def __init__(self, terms: Terms, market: Any, b: Array) -> None:
        f = terms.forwards[market[0]]
        self.terms, self.market, self.forward, self.gross = terms, market, f.sum(), np.abs(f).sum() or 1.0
        self.size, self.held = np.abs(b).max(), np.append(f != 0, True)
        self.b = b / self.size
        tilts, mean, self.variance = terms.gaussian(market, self.b[None])
        self.means = mean + np.append(tilts, 0.0)
        weights = np.array([np.append(f / self.gross, 0.0), np.arange(len(f) + 1) == len(f)])
        self.rays = Rays(self._log_moments, weights[:, self.held], terms.steady)

    def _log_moments(self, z: Any) -> Any:
        """Of ``Z`` over `size`, under the ``P_k`` of the held terms and last under ``P``."""
        z = z[:, None]
        jumps = self.terms.jumps(self.market, (z * self.b)[None])[0]
        return (jumps + z * self.means + 0.5 * self.variance * _product(z, z))[:, self.held]

    def masses(self, thresholds: Array) -> tuple[Array, Array]:
        """What is received above each threshold, and what is paid there per unit of strike."""
        tails = self.rays.tails(thresholds / self.size)
        return self.gross * tails[:, 0], tails[:, 1]

    def best_values(self, strikes: Array) -> Array:
        """Brent's method about the best of a scan. Never and always exercising compete too."""
        from scipy import optimize  # slow to import, and seldom needed

        near_zero = self._log_moments(np.array([0.1j]))[0, -1]  # i mean / 10 - variance / 200
        deviation = max(np.sqrt(np.abs(200 * near_zero.real)), 1e-9)
        thresholds = self.size * (10 * near_zero.imag + deviation * _SCAN)
        received, paid = self.masses(thresholds)
        values = np.maximum(self.forward - strikes, 0.0) + 0 * received.sum()  # NaN if the scan has failed
        for j, strike in enumerate(strikes):
            scan = received - strike * paid
            if scan.max() > values[j] + 2e-11 * (self.gross + abs(strike)):
                peak = int(scan.argmax())

                def loss(offset: float, peak: int = peak, strike: float = strike) -> float:
                    return float(np.dot([-1, strike], self.masses(thresholds[peak : peak + 1] + offset))[0])

                bounds = thresholds[[max(peak - 1, 0), min(peak + 1, len(scan) - 1)]] - thresholds[peak]
                options = {"xatol": 1e-7 * self.size * deviation}
                found = optimize.minimize_scalar(loss, bounds=bounds, method="bounded", options=options)
                values[j] = np.maximum(-found.fun, scan[peak])
        return values


def _lines(terms: Terms, markets: Any, b: Array, wanted: Any) -> Iterator[tuple[Any, _Line]]:
    """The wanted directions, but for those of lognormal markets, which lack a grid only if they overflow."""
    for row in np.flatnonzero(wanted & ~terms.lognormal[markets]):
        yield row, _Line(terms, markets[row : row + 1], b[row])


def _product(x: Any, y: Any) -> Any:
    """A complex product whose rounding does not depend on which of NumPy's loops is chosen."""
    return x * y.real + (1j * x) * y.imag
