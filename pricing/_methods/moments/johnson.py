"""The law of Johnson's family with four exact moments of the underlying sum.

The shifted lognormals are a line in the plane of skewness and kurtosis, and include the normal. Above
it lies the unbounded family SU, a scaled ``sinh`` of a normal variable. Below it lies the bounded family
SB, a logistic function of one. Between them they reach every possible skewness and kurtosis.
"""

import math

import numpy as np

from pricing._method import Method, unpriced
from pricing._methods.moments.higher_moments import standardised_moment
from pricing._methods.moments.shifted_lognormal import log_deviation, shifted_lognormal_calls, variation
from pricing._methods.moments.three_moments import describe
from pricing._numerics.bracket import narrow
from pricing._numerics.compiled import kernel
from pricing._numerics.normal import norm_cdf, norm_pdf
from pricing._terms.batch import Batch
from pricing._types import NOT_APPLICABLE, OK, Array, Codes

MOST_TERMS = 400

_ON_THE_LINE = 1e-10  # relative distance in kurtosis
_MATCHED = 1e-8
_STEEPEST = 12.0  # the largest s of SB, which is then nearly a law on two points
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def formula(batch: Batch) -> tuple[Array, Codes]:
    if batch.n_terms > MOST_TERMS:
        return unpriced(batch, NOT_APPLICABLE)
    mean, stdev, skewness = describe(batch)
    excess, x = standardised_moment(batch, stdev, 4) - 3, variation(skewness)
    above = (excess - np.polyval([1, 6, 15, 16, 0], x * x)) / (excess + 3)
    calls = shifted_lognormal_calls(mean, stdev, x, batch.strikes)
    calls[np.isnan(above) & (stdev != 0)] = np.nan
    # Each family is fitted with positive skewness; a call on the mirror image is a put.
    side = np.where(skewness < 0, -1.0, 1.0)[:, None]
    k = side * (batch.strikes - mean[:, None]) / stdev[:, None]
    for rows, family in ((above > _ON_THE_LINE, _unbounded), (above < -_ON_THE_LINE, _bounded)):
        if rows.any():
            standard = family(np.abs(skewness[rows]), excess[rows], np.abs(x[rows]), k[rows])
            calls[rows] = stdev[rows, None] * (standard + (side[rows] < 0) * k[rows])
    return calls, np.full(calls.shape, OK, dtype=np.int8)


@kernel
def _lognormal_excess(e: float) -> float:
    """The excess kurtosis of a lognormal with ``exp(s^2) = 1 + e``."""
    return e * (16.0 + e * (15.0 + e * (6.0 + e)))


@kernel
def _unbounded(skewness: Array, excess: Array, variations: Array, strikes: Array) -> Array:
    """Calls on ``a (exp(sZ - s^2/2) - 1) - b (exp(-sZ - s^2/2) - 1)``, with variance 1.

    Given ``w = exp(s^2) = 1 + e``, the kurtosis fixes the auxiliary ``m`` of Tuenter (2001), and then
    the squared skewness ``(e - m)(w + 2 + m/2)^2`` falls as ``e`` grows.
    """
    calls = np.empty(strikes.shape)
    for row in range(len(strikes)):
        root = math.sqrt(4.0 + 2.0 * excess[row])
        symmetric = 2.0 * excess[row] / (root + 2.0) / (math.sqrt(root - 1.0) + 1.0)
        low, high, e, m = variations[row] ** 2, symmetric, 0.0, 0.0
        for _ in range(56):
            e = 0.5 * (low + high)
            gap = 2.0 * (_lognormal_excess(e) - excess[row]) / (6.0 + e * (4.0 + e))
            m = gap / (2.0 + math.sqrt(4.0 + gap)) if gap > 0.0 else 0.0
            if gap <= 0.0 or (e - m) * (e + 3.0 + 0.5 * m) ** 2 > skewness[row] ** 2:
                low = e
            else:
                high = e
        difference = skewness[row] / (e * (e + 3.0 + 0.5 * m))
        product = 0.5 * m * (1.0 + e) / (e * e * (2.0 + e))
        a = 0.5 * (difference + math.sqrt(difference**2 + 4.0 * product))
        b, s = product / a, math.sqrt(math.log1p(e))
        for j in range(strikes.shape[1]):
            level = (strikes[row, j] + difference) * math.sqrt(1.0 + e)
            reach = abs(level) + math.sqrt(level * level + 4.0 * product)
            z = math.log(0.5 * reach / a if level >= 0.0 else 2.0 * b / reach) / s
            chance = norm_cdf(-z)
            calls[row, j] = a * (norm_cdf(s - z) - chance) - b * (norm_cdf(-s - z) - chance)
            calls[row, j] -= strikes[row, j] * chance
    return calls


@kernel
def _bounded(skewness: Array, excess: Array, variations: Array, strikes: Array) -> Array:
    """Calls on ``u / (1 + p u)`` with ``u = exp(sZ) - 1``, standardised; it is lognormal at ``p = 0``."""
    calls = np.empty(strikes.shape)
    for row in range(len(strikes)):
        s, p, mean, stdev, miss = _fit_bounded(skewness[row], excess[row], variations[row])
        # Whole panels, summed from the right once; a strike then adds part of one.
        width, last = min(1.0, 1.5 / s), 8.5 + s
        tails = np.zeros(int((last + 8.5) / width) + 2 if miss < _MATCHED else 0)
        for i in range(1, len(tails)):
            tails[i] = tails[i - 1] + _panel(s, p, mean, last - i * width, last - (i - 1) * width)
        for j in range(strikes.shape[1]):
            level = mean + stdev * strikes[row, j]
            u = level / (1.0 - p * level)
            z = math.inf if p * level >= 1.0 else -math.inf if u <= -1.0 else math.log1p(u) / s
            if not miss < _MATCHED:
                calls[row, j] = math.nan
            elif -8.5 < z < last:
                i = int((last - z) / width)
                above = tails[i] + _panel(s, p, mean, z, last - i * width)
                calls[row, j] = above / stdev - strikes[row, j] * norm_cdf(-z)
            else:
                calls[row, j] = max(-strikes[row, j], 0.0)
    return calls


@kernel
def _fit_bounded(skewness: float, excess: float, x: float) -> tuple[float, float, float, float, float]:
    """``s`` and ``p``, the law's mean and deviation, and by how much it misses the two moments.

    At each ``s`` one ``p`` up to 1/2 gives the skewness, and along that curve the kurtosis falls.
    """
    # SB is a law on two points as s grows without bound; that end only starts the search.
    start = math.log((3.0 + _lognormal_excess(x * x)) / (3.0 + excess))
    end = math.log((1.0 + skewness**2) / (3.0 + excess))
    low = log_deviation(x)
    search = (min(low + math.sqrt(start) / 2, 0.5 * (low + _STEEPEST)), low, start, _STEEPEST, end)
    s = p = mean = stdev = miss = math.nan
    for _ in range(80):
        s = search[0]
        p, mean, stdev, third, fourth = _match_skewness(s, skewness)
        miss = math.log(fourth / (3.0 + excess))
        search, done = narrow(search, miss if abs(miss) > 1e-14 else 0.0, 1e-13 * s)
        miss = abs(miss) + abs(third - skewness) / (1.0 + skewness)
        if done:
            break
    return s, p, mean, stdev, miss


@kernel
def _panel(s: float, p: float, mean: float, left: float, right: float) -> float:
    total, half = 0.0, 0.5 * (right - left)
    for i in range(len(_NODES)):
        z = left + half * (1.0 + _NODES[i])
        u = math.expm1(s * z)
        total += _WEIGHTS[i] * norm_pdf(z) * (u / (1.0 + p * u) - mean)
    return half * total


@kernel
def _match_skewness(s: float, skewness: float) -> tuple[float, float, float, float, float]:
    """``p``, and the mean, deviation, skewness and kurtosis of SB there, by the trapezoidal rule."""
    step = min(0.6, 0.5 / s)
    count = int((17.0 + min(4.0 * s, 20.0)) / step) + 1
    u, weights = np.empty(count), np.empty(count)
    for i in range(count):
        u[i], weights[i] = math.expm1(s * (i * step - 8.5)), step * norm_pdf(i * step - 8.5)
    # In ln p. At the far end, the bound is beyond every node that counts, and SB is lognormal.
    near, far = math.log(0.5), -36.0 - s * min(3.0 * s, 20.0)
    x = math.sqrt(math.expm1(s * s))
    lognormal = math.asinh(x * (3.0 + x * x))
    search = (near - 1.0 - s * s, far, lognormal - math.asinh(skewness), near, -math.asinh(skewness))
    p = mean = stdev = third = fourth = math.nan
    for _ in range(80):
        p = math.exp(search[0]) if skewness > 1e-14 else 0.5
        mean, stdev, third, fourth = _moments(u, weights, p)
        miss = math.asinh(third) - math.asinh(skewness)
        search, done = narrow(search, miss if abs(miss) > 1e-14 else 0.0, 1e-13)
        if done:
            break
    return p, mean, stdev, third, fourth


@kernel
def _moments(u: Array, weights: Array, p: float) -> tuple[float, float, float, float]:
    mean = c2 = c3 = c4 = 0.0
    for i in range(len(u)):
        mean += weights[i] * u[i] / (1.0 + p * u[i])
    for i in range(len(u)):
        d = u[i] / (1.0 + p * u[i]) - mean
        square = weights[i] * d * d
        c2, c3, c4 = c2 + square, c3 + square * d, c4 + square * d * d
    return mean, math.sqrt(c2), c3 / (c2 * math.sqrt(c2)), c4 / (c2 * c2)


METHOD = Method(
    name="johnson",
    summary="Johnson's SU, SB or lognormal law with four exact moments",
    source="Milevsky and Posner (1998b)",
    applies_to=f"lognormal sums of up to {MOST_TERMS} terms",
    complexity="O(N^4) per market, O(1) per strike",
    formula=formula,
    failure="the four moments could not be matched, or are lost to rounding in a near-perfect hedge",
)
