"""Controls for what a call is worth beyond its value over a fixed range of the main factor.

At the edge ``z`` of that range, a path's curve misses the mean curve by ``D`` and its slope misses by ``E``:

    D = sum_k a_k (y_k - 1),    E = sum_k b_k a_k (y_k - 1),    a_k = f_k exp(b_k z - b_k^2/2)            (1)

where ``y = x / f`` is lognormal with mean 1. The root then moves by about ``-D / (S' + E)``, and the call
gains ``D^2 phi(z) / (2 |S' + E|)`` to leading order. The next orders of that are the six controls

    D^2,    D^3, D^2 E,    D^4, D^3 E, D^2 E^2                                                            (2)

Their means are central moments of ``y``, which are polynomials in ``R = cov(y)``. Their coefficients come
from least squares on paths of their own, so they add no bias.
"""

from typing import NamedTuple

import numpy as np

from pricing._conditional.factors import Factors
from pricing._conditional.series import OneFactorSums, SeriesBasis
from pricing._numerics.compiled import kernel
from pricing._types import Array, Indices, Mask

MOST_DEVIATION = 0.65  # of a term's log; a power p has p times that, and its average grows too skewed
_MOST_TERMS = {6: 20, 3: 400, 1: np.inf}  # by the number of controls: the mean of a power p costs N^p

_RARE = 0.05


class LowerBound(NamedTuple):
    """The payoff over the values of the main factor at which ``E[S | z]`` is above the strike.

    It is linear in the conditional forwards, and its mean is a lower bound on the call.
    """

    deltas: Array  # (K, N), its derivatives in the forwards
    probability: Array  # (K,), the chance of the region
    roots: Array  # (K,), the end of the region that is nearest to 0; NaN if it has none

    @classmethod
    def of(cls, f: Array, basis: SeriesBasis, main: Array, strikes: Array) -> "LowerBound":
        centre = OneFactorSums(basis, 1)
        centre.load(f[:, None].copy())
        chances, roots = centre.exercise(np.append(main, 0.0), strikes)
        return cls(chances[:, :-1], chances[:, -1], roots)

    @property
    def far(self) -> Mask:
        """The strikes that are far from the money, on either side."""
        return np.abs(self.probability - 0.5) > 0.5 - _RARE


class PolynomialControls:
    """The fitted controls of each strike. `roots` are NaN for the strikes that get none."""

    def __init__(self, f: Array, factors: Factors, roots: Array) -> None:
        self.f, covariance = f, factors.rest @ factors.rest.T
        usable = 0 < covariance.diagonal().max() <= MOST_DEVIATION**2
        self.count = int(usable) * max(count for count, most in _MOST_TERMS.items() if len(f) <= most)
        self.wanted = np.isfinite(roots) & (self.count > 0)
        self.coefficients, self.means = np.zeros((len(roots), 6)), np.zeros(len(roots))
        b = factors.main
        shapes = np.exp(np.where(self.wanted, roots, 0.0)[:, None] * b - 0.5 * b * b)
        self.rows = np.stack([shapes, shapes * b], axis=1)  # (K, 2, N): D and E are these times x - f
        self.moments = np.zeros((len(roots), 6))
        if self.wanted.any():
            relative, amounts = np.expm1(covariance), self.rows * f
            self.moments[:, : self.count] = _moments(relative, amounts, self.count)
            self.wanted &= self.moments[:, 0] > (1e-7 * np.abs(f).sum()) ** 2

    def fit(self, cells: Indices, x: Array, weights: Array, gaps: Array) -> None:
        """Choose the coefficients of some strikes, from their weighted `gaps` on the paths `x`."""
        cells, gaps = cells[self.wanted[cells]], gaps[self.wanted[cells]]
        if not len(cells):
            return
        misses = self.rows[cells] @ (x - self.f[:, None])
        controls = _controls(misses, weights)[:, : self.count]
        controls -= self.moments[cells, : self.count, None]
        gram = controls @ controls.mT
        gram += np.eye(self.count) * (1e-7 * gram + 1e-300)  # a ridge, for controls that are collinear
        slopes = np.linalg.solve(gram, controls @ (gaps - gaps.mean(axis=1, keepdims=True))[:, :, None])
        self.coefficients[cells, : self.count] = slopes[:, :, 0]
        self.means[cells] = (self.coefficients[cells] * self.moments[cells]).sum(axis=1)

    def subtract(self, cells: Indices, x: Array, weights: Array, sums: Array) -> None:
        """Take the weighted controls from the rows of `sums`."""
        if self.count:
            _subtract(self.rows[cells] @ (x - self.f[:, None]), self.coefficients[cells], weights, sums)


def _moments(relative: Array, amounts: Array, count: int) -> Array:
    """The means ``(K, count)`` of (2), for `amounts` ``(K, 2, N)`` that hold ``a`` and ``b a`` of (1).

    Of three factors, ``E (y_i - 1)(y_j - 1)(y_k - 1) = R_ij R_ik + R_ij R_jk + R_ik R_jk + R_ij R_ik R_jk``.
    """
    a, pulls = amounts[:, :1], amounts @ relative
    pull = pulls[:, :1]
    moments = [(a * pull).sum(axis=2)]
    if count > 1:
        triangles = np.array([((relative * row) @ relative * relative) @ row[0] for row in a])[:, None]
        moments.append((amounts * (pull * pull + triangles) + 2 * a * pull * pulls).sum(axis=2))
    if count > 3:
        n = len(relative)
        pairs = (a[:, :, :, None] * a[:, :, None, :]).reshape(-1, 1, n * n)
        forms = (
            amounts @ (pairs @ _fourth_moments(relative).reshape(n * n, n * n)).reshape(-1, n, n) @ amounts.mT
        )
        moments.append(forms[:, [0, 0, 1], [0, 1, 1]])
    return np.concatenate(moments, axis=1)


@kernel
def _fourth_moments(relative: Array) -> Array:
    """``E (y_i - 1)(y_j - 1)(y_k - 1)(y_l - 1)``, with no difference of large numbers.

    Weighting by ``y_l`` multiplies ``y_i`` by ``U = 1 + R_il``, so it turns ``y_i - 1`` into
    ``U (y_i - 1) + R_il``; likewise for j and k. Multiply out, and take away the third moment.
    """
    n = len(relative)
    moments = np.empty((n, n, n, n))
    for i in range(n):
        for j in range(n):
            for k in range(n):
                ij, ik, jk = relative[i, j], relative[i, k], relative[j, k]
                third = ij * ik + ij * jk + ik * jk + ij * ik * jk
                for last in range(n):
                    u, v, w = relative[i, last], relative[j, last], relative[k, last]
                    big_u, big_v, big_w = 1.0 + u, 1.0 + v, 1.0 + w
                    seconds = big_u * big_v * w * ij + big_u * v * big_w * ik + u * big_v * big_w * jk
                    moments[i, j, k, last] = (u + big_u * (v + big_v * w)) * third + seconds + u * v * w
    return moments


@kernel
def _controls(misses: Array, weights: Array) -> Array:
    """The weighted controls (2), ``(K, 6, P)``, from ``D`` and ``E``."""
    controls = np.empty((len(misses), 6, len(weights)))
    for k in range(len(misses)):
        for p in range(len(weights)):
            d, e = misses[k, 0, p], misses[k, 1, p]
            square = weights[p] * d * d
            controls[k, 0, p], controls[k, 1, p], controls[k, 2, p] = square, square * d, square * e
            controls[k, 3, p], controls[k, 4, p] = square * d * d, square * d * e
            controls[k, 5, p] = square * e * e
    return controls


@kernel
def _subtract(misses: Array, coefficients: Array, weights: Array, sums: Array) -> None:
    for k in range(len(misses)):
        c = coefficients[k]
        c0, c1, c2, c3, c4, c5 = c[0], c[1], c[2], c[3], c[4], c[5]
        for p in range(len(weights)):
            d, e = misses[k, 0, p], misses[k, 1, p]
            sums[k, p] -= weights[p] * d * d * (c0 + d * (c1 + c3 * d + c4 * e) + e * (c2 + c5 * e))
