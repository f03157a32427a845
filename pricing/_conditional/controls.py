"""Control variates for the call given the sampled factors.

The first is the payoff over a fixed range of the main factor (`LowerBound`). At the end ``z`` of that range,
a path's sum misses the mean sum by ``D``, and its slope misses by ``E``:

    D = sum_k a_k (y_k - 1),    E = sum_k b_k a_k (y_k - 1),    a_k = f_k exp(b_k z - b_k^2/2)            (1)

where ``y = x / f`` is lognormal with mean 1. The root then moves by about ``-D / (S' + E)``, and the call
gains ``D^2 phi(z) / (2 |S' + E|)`` to leading order. So the other controls are polynomials in the two.

In a volatile market those powers have far heavier tails than the call, which grows only as ``D``. There they
are *tempered*: ``T`` and ``U`` are ``D`` and ``E`` in a market with a share of the volatility, on the same
random numbers, and ``D`` itself enters only to the first power. The controls are

    1, T, T^2, T^3, T^2 U, T^4, T^3 U, T^2 U^2;    and if tempered, D, T D, T^2 D, T^3 D                   (2)

Their means are central moments of lognormal variables, which are polynomials in their covariances. Their
coefficients come from least squares on paths of their own, so they add no bias.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pricing._conditional.factors import Factors
from pricing._conditional.replicates import replicate_sums
from pricing._conditional.series import Basis, OneFactorSums
from pricing._numerics.compiled import kernel
from pricing._types import Array, Indices, Mask

TEMPERED_DEVIATION = 0.55
"""The largest standard deviation of a term's log in ``T``. Fitted by ``python -m benchmarks.calibrate``."""

_RARE = 0.05  # a chance of exercise, or of none, that is far from the money
_DEGREES = np.array([0, 1, 2, 3, 3, 4, 4, 4, 1, 2, 3, 4])  # of (2)
_WITH_D = np.arange(len(_DEGREES)) >= 8


class LowerBound(NamedTuple):
    """The payoff over the values of the main factor at which ``E[S | z]`` is above the strike.

    It is linear in the conditional forwards, and its mean is a lower bound on the call.
    """

    deltas: Array  # (K, N), its derivatives in the forwards
    probability: Array  # (K,), the chance of the region
    roots: Array  # (K,), one end of the region; NaN if it has none

    @classmethod
    def of(
        cls, f: Array, basis: Basis, main: Array, strikes: Array, near: Array | float = 0.0
    ) -> "LowerBound":
        """Of several ends, the one that is nearest to `near` is kept."""
        sums, means = OneFactorSums(basis, 1).load(f[:, None]).less(strikes), np.append(main, 0.0)
        chances, roots = np.outer(sums.values[0] > 0, np.ones(len(means))), np.full(len(strikes), np.nan)
        for z, side in sums.roots(0.0):
            chances += side[:, None] * ndtr(means - z[:, None])
            roots = np.where((side == 0) | (np.abs(roots - near) < np.abs(z - near)), roots, z)
        return cls(chances[:, :-1], chances[:, -1], roots)

    @property
    def far(self) -> Mask:
        """The strikes that are far from the money, on either side."""
        return np.abs(self.probability - 0.5) > 0.5 - _RARE


class Draws(NamedTuple):
    """Some draws of the sampled factors."""

    weights: Array  # (P,), the likelihood ratios
    y: Array  # (N, P), the conditional forwards over the forwards
    tempered: Array  # (N, P), the same with a share of the volatility


def tempering(factors: Factors) -> float:
    """The share of the volatility that ``T`` and ``U`` have."""
    deviation = np.sqrt((factors.rest**2).sum(axis=1).max())
    return float(TEMPERED_DEVIATION / max(deviation, TEMPERED_DEVIATION))


class Controls:
    """The lower bound and the polynomial (2) of each strike. Until it is `fit`, the polynomial is 0.

    `share` is the `tempering`, and `degree` that of the polynomial: 2, 3 or 4.
    """

    def __init__(
        self, f: Array, factors: Factors, strikes: Array, bound: LowerBound, share: float, degree: int
    ) -> None:
        b, covariance = factors.main, factors.rest @ factors.rest.T
        found = np.isfinite(bound.roots)[:, None]
        self._a = a = np.where(found, f * np.exp(bound.roots[:, None] * b - 0.5 * b * b), 0.0)
        self._gradients = bound.deltas * f
        self._bounds = self._gradients.sum(axis=1) - bound.probability * strikes
        self._amounts = np.stack([a, a * b, a, self._gradients], axis=1)  # of T, U, D and the lower bound

        self._degree = degree
        self._used = np.flatnonzero((degree >= _DEGREES) & (~_WITH_D | (share < 1)))
        relative = np.expm1(share * share * covariance)
        own, own_fourth = mixed_moments(a, relative, relative, degree)
        self._by_term, fourth = own, own_fourth
        if share < 1:
            self._by_term, fourth = mixed_moments(a, relative, np.expm1(share * covariance), degree)
        self._moments = _means(self._amounts, own, own_fourth, self._by_term, fourth)
        self._varies = self._moments[:, 2] > (1e-7 * np.abs(f).sum()) ** 2
        self._coefficients = np.zeros((len(strikes), 1, len(_DEGREES)))
        self._gradient_coefficients = np.zeros((len(strikes), 1, len(_DEGREES)))

    def forms(self, cells: Indices, paths: Draws) -> Array:
        """``(k, 4, P)``: ``T``, ``U``, ``D``, and the lower bound's payoff less its mean."""
        amounts = self._amounts[cells]
        forms = amounts @ paths.y
        if paths.tempered is not paths.y:
            forms[:, :2] = amounts[:, :2] @ paths.tempered
        forms -= amounts.sum(axis=2, keepdims=True)
        return forms

    def remainders(self, cells: Indices, forms: Array, calls: Array, weights: Array) -> Array:
        """``(k, P)``: what the controls leave of the `calls`, weighted."""
        polynomials = _polynomials(forms, self._coefficients[cells], weights)[:, 0]
        return weights * (calls - forms[:, 3] - self._bounds[cells, None]) - polynomials

    def means(self, cells: Indices) -> Array:
        """What the `remainders` lack of the calls' means."""
        return self._bounds[cells] + (self._coefficients[cells, 0] * self._moments[cells]).sum(axis=1)

    def fit(self, cells: Indices, forms: Array, calls: Array, weights: Array) -> None:
        gaps = self.remainders(cells, forms, calls, weights)
        self._coefficients[cells, 0] = self._regress(cells, forms, gaps, weights, self._used)

    def fit_gradients(self, cells: Indices, forms: Array, gains: Array, weights: Array) -> None:
        """Fit ``q`` in ``T`` and ``T^2`` to the `gains` in the chance of exercise over the lower bound's.

        To first order, term k's value over the exercise region then gains ``a_k y_k q``.
        """
        used = np.arange(1, min(self._degree, 3))
        self._gradient_coefficients[cells, 0] = self._regress(cells, forms, weights * gains, weights, used)

    def gradient_controls(self, cells: Indices, forms: Array, paths: Draws, count: int) -> Array:
        """``(k, count, N)``: the controls of ``f_k dV/df_k``, summed by replicate."""
        q = _polynomials(forms, self._gradient_coefficients[cells], paths.weights)[:, 0]
        sums = np.array([replicate_sums(paths.y, row, count) for row in q])
        bounds = self._gradients[cells, None] * replicate_sums(paths.y, paths.weights, count)
        return self._a[cells, None] * sums + bounds

    def gradient_means(self, cells: Indices) -> Array:
        """``(k, N)``: the means of the `gradient_controls`."""
        q = self._gradient_coefficients[cells, :, 1:3]
        means = q @ (self._by_term[cells] + self._moments[cells, 1:3, None])
        return self._a[cells] * means[:, 0] + self._gradients[cells]

    def _regress(self, cells: Indices, forms: Array, values: Array, weights: Array, used: Indices) -> Array:
        """Coefficients ``(k, 12)`` of the `used` controls (2), for weighted `values`."""
        units = np.tile(np.eye(len(_DEGREES))[used], (len(cells), 1, 1))
        controls = _polynomials(forms, units, weights) - self._moments[cells][:, used, None]
        gram = controls @ controls.mT
        gram += np.eye(len(used)) * (1e-7 * gram + 1e-300)  # a ridge, for controls that are collinear
        slopes = np.linalg.solve(gram, controls @ (values - values.mean(axis=1, keepdims=True))[:, :, None])
        coefficients = np.zeros((len(cells), len(_DEGREES)))
        coefficients[:, used] = np.where(self._varies[cells, None], slopes[:, :, 0], 0.0)
        return coefficients


def mixed_moments(a: Array, relative: Array, cross: Array, degree: int) -> tuple[Array, Array]:
    """Moments of ``T = a . (t - 1)`` with other lognormal variables ``y``. Those above `degree` are 0.

    All have the mean 1, `relative` is ``R = cov(t)``, and `cross` is ``X = cov(t, y)``. The first array,
    ``(K, 2, N)``, holds ``E T (y_l - 1)`` and ``E T^2 (y_l - 1)``, which follows from

        E (t_i - 1)(t_j - 1)(y_l - 1) = R_ij X_il + R_ij X_jl + X_il X_jl + R_ij X_il X_jl

    The second holds the `_fourth_moments`, or nothing.
    """
    a = a[:, None]
    second = a @ cross
    third = np.zeros(second.shape)
    if degree >= 3:
        third = 2 * (a * (a @ relative)) @ cross + second * second
        for row, amounts in zip(third, a, strict=True):
            scaled = amounts.T * cross
            row += np.einsum("il,il->l", scaled, relative @ scaled)
    fourth = _fourth_moments(a[:, 0], relative, cross) if degree >= 4 else np.zeros((len(a), 0, 0))
    return np.concatenate([second, third], axis=1), fourth


def _means(amounts: Array, own: Array, own_fourth: Array, other: Array, other_fourth: Array) -> Array:
    """The means ``(K, 12)`` of (2), from the `mixed_moments` with the tempered and the true terms."""
    a, tempered = amounts[:, :1], amounts[:, :2]
    means = np.zeros((len(a), len(_DEGREES)))
    means[:, 0] = 1.0
    means[:, 2:5] = (own @ tempered.mT)[:, [0, 1, 1], [0, 0, 1]]
    means[:, 9:11] = (other * a).sum(axis=2)
    if own_fourth.size:
        means[:, 5:8] = (tempered @ own_fourth @ tempered.mT)[:, [0, 0, 1], [0, 1, 1]]
        means[:, 11] = (a @ other_fourth @ a.mT)[:, 0, 0]
    return means


@kernel
def _fourth_moments(a: Array, relative: Array, cross: Array) -> Array:
    """``E T^2 (t_k - 1)(y_l - 1)`` ``(K, N, N)``, with no difference of large numbers.

    Weighting by ``y_l`` multiplies ``t_i`` by ``V = 1 + X_il``, so it turns ``t_i - 1`` into
    ``V (t_i - 1) + X_il``; likewise for j and k. Multiply out, and take away the third moment.
    """
    count, n = a.shape
    moments, each = np.zeros((count, n * n)), np.empty(n * n)
    for i in range(n):
        for j in range(i + 1):
            for k in range(n):
                ij, ik, jk, row = relative[i, j], relative[i, k], relative[j, k], np.uint64(k * n)
                third = ij * ik + ij * jk + ik * jk + ij * ik * jk
                for last in range(np.uint64(n)):
                    u, v, w = cross[i, last], cross[j, last], cross[k, last]
                    big_u, big_v, big_w = 1.0 + u, 1.0 + v, 1.0 + w
                    seconds = big_u * big_v * w * ij + big_u * v * big_w * ik + u * big_v * big_w * jk
                    each[row + last] = (u + big_u * (v + big_v * w)) * third + seconds + u * v * w
            for strike in range(count):
                pair = a[strike, i] * a[strike, j] * (2.0 if j < i else 1.0)
                for place in range(n * n):
                    moments[strike, place] += pair * each[place]
    return moments.reshape(count, n, n)


@kernel
def _polynomials(forms: Array, coefficients: Array, weights: Array) -> Array:
    """The weighted polynomials ``(k, J, P)`` whose `coefficients` ``(k, J, 12)`` are those of (2)."""
    values = np.empty((len(forms), coefficients.shape[1], len(weights)))
    for k in range(len(forms)):
        for j in range(coefficients.shape[1]):
            c = coefficients[k, j]
            c0, c1, c2, c3, c4, c5, c6, c7 = c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7]
            d0, d1, d2, d3 = c[8], c[9], c[10], c[11]
            for p in range(len(weights)):
                t, u, d = forms[k, 0, p], forms[k, 1, p], forms[k, 2, p]
                tempered = c0 + t * (c1 + t * (c2 + t * (c3 + c5 * t + c6 * u) + u * (c4 + c7 * u)))
                values[k, j, p] = weights[p] * (tempered + d * (d0 + t * (d1 + t * (d2 + t * d3))))
    return values
