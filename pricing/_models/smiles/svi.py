"""One expiry's smile as total variance ``w(k)`` at ``k = ln(strike / forward)``, and its shape.

The form is raw SVI (Gatheral and Jacquier, 2014), plus Gaussian bumps where clean quotes ask for more::

    w(k) = a + b (rho (k - m) + sqrt((k - m)^2 + sigma^2))
           + sum_j height_j exp(-((k - centre_j) / width)^2 / 2)

A *curve* is the array ``a, b, rho, m, sigma``, followed by ``centre, width, height`` for each bump.
"""

import math

import numpy as np

from pricing._models.smiles.shapes import REACH, STEP, G
from pricing._numerics.compiled import kernel
from pricing._numerics.normal import norm_cdf, norm_pdf
from pricing._types import Array, InputError


@kernel(forceinline=True)
def _variance(curve: Array, k: float) -> tuple[float, float, float]:
    """``w`` and its first two derivatives."""
    b, rho, x, sigma = curve[1], curve[2], k - curve[3], curve[4]
    root = math.sqrt(x * x + sigma * sigma)
    w, slope, convexity = curve[0] + b * (rho * x + root), b * (rho + x / root), b * sigma * sigma / root**3
    for j in range(5, len(curve), 3):
        width = curve[j + 1]
        u = (k - curve[j]) / width
        if abs(u) < 9.0:
            bump = curve[j + 2] * math.exp(-0.5 * u * u)
            w, slope = w + bump, slope - bump * u / width
            convexity += bump * (u * u - 1.0) / (width * width)
    return w, slope, convexity


@kernel(forceinline=True)
def _density_factor(k: float, w: float, slope: float, convexity: float) -> float:
    """Durrleman's ``g``: the density of ``k`` is ``g phi(d) / sqrt(w)``."""
    return (1.0 - 0.5 * k * slope / w) ** 2 - 0.25 * slope * slope * (1.0 / w + 0.25) + 0.5 * convexity


@kernel
def evaluate(curves: Array, k: Array) -> tuple[Array, Array]:
    """For each of some `curves` and at each `k`: the total variance, and a factor with the density's sign."""
    variances, factors = np.empty((len(curves), len(k))), np.empty((len(curves), len(k)))
    for c in range(len(curves)):
        for i in range(len(k)):
            w, slope, convexity = _variance(curves[c], k[i])
            variances[c, i] = w
            factors[c, i] = _density_factor(k[i], w, slope, convexity) if w > 0.0 else -1e3
    return variances, factors


def total_variance(curve: Array, k: Array) -> Array:
    """``w(k)``, in the shape of `k`."""
    return evaluate(curve[None], np.array(k, dtype=float).ravel())[0].reshape(np.shape(k))


def ssvi(variance: Array, skew: Array, convexity: Array) -> Array:
    """The curves ``(..., 5)`` of SSVI smiles with an at-the-money `variance` and a positive `convexity`."""
    stdev, rest = np.sqrt(variance), 1 - skew**2
    width = stdev / convexity
    return np.stack(
        [variance * rest / 2, stdev * convexity / 2, skew, -skew * width, np.sqrt(rest) * width], -1
    )


def svi_shape(*curve: float) -> Array:
    """The table of the shape of a curve that is free of arbitrage."""
    table = np.empty((1, G, 2))
    tabulate(np.array([curve], dtype=float), table)
    return table[0]


@kernel
def tabulate(curves: Array, tables: Array) -> None:
    """Write the shape of each curve, by following its quantiles from the median into either tail."""
    middle = G // 2
    for c in range(len(curves)):
        curve, table = curves[c], tables[c]
        stdev = math.sqrt(_variance(curve, 0.0)[0])
        table[middle, 0], table[middle, 1] = _quantile(curve, 0.0, 0.0, stdev)
        for side in (-1, 1):
            for i in range(middle + side, middle + side * (middle + 1), side):
                last = i - side
                step = STEP * table[last, 1]
                if last != middle:
                    step *= min(max(1.5 - 0.5 * table[last - side, 1] / table[last, 1], 0.5), 2.0)
                table[i, 0], table[i, 1] = _quantile(
                    curve, i * STEP - REACH, table[last, 0] + side * step, step
                )
        for i in range(G):
            table[i, 0], table[i, 1] = table[i, 0] / stdev, table[i, 1] / stdev
        for i in range(G - 1):  # where the density all but vanishes, a steeper cubic would not be increasing
            steepest = 3.0 * (table[i + 1, 0] - table[i, 0]) / STEP
            table[i, 1], table[i + 1, 1] = min(table[i, 1], steepest), min(table[i + 1, 1], steepest)


@kernel
def _quantile(curve: Array, z: float, k: float, reach: float) -> tuple[float, float]:
    """The ``k`` of the score `z`, and its slope in `z`: Newton's method on the log of the nearer tail."""
    side = 1.0 if z > 0.0 else -1.0
    wanted, low, high, density = norm_cdf(-abs(z)), -math.inf, math.inf, 0.0
    for _ in range(200):
        w, slope, convexity = _variance(curve, k)
        root = math.sqrt(w)
        d = -k / root - 0.5 * root
        tail = norm_cdf(side * d) - side * norm_pdf(d) * 0.5 * slope / root
        density = _density_factor(k, w, slope, convexity) * norm_pdf(d) / root
        if side * (tail - wanted) > 0.0:
            low = k
        else:
            high = k
        step = side * math.log(tail / wanted) * tail / density if tail > 0.0 else math.nan
        if abs(step) < 1e-9 * reach:
            k += step
            break
        if low < k + step < high and abs(step) < reach:
            k += step
        elif high - low < math.inf:
            k = 0.5 * (low + high)
        else:
            k, reach = (k + reach if low == k else k - reach), 2.0 * reach
    return k, norm_pdf(z) / max(density, 1e-300)


def checking_grid(curve: Array) -> Array:
    """Log strikes that resolve both the smile's own scale and its vertex, out to the wings' asymptotes."""
    spread = np.sinh(np.linspace(-7.0, 7.0, 1401))
    stdev = math.sqrt(max(total_variance(curve, np.zeros(1))[0], 1e-12))
    return np.sort(np.concatenate([stdev * spread, curve[3] + curve[4] * spread[::4]]))


def check_svi(label: str, curve: Array) -> None:
    """Refuse parameters that no law has."""
    a, b, rho, _, sigma = curve
    if not (np.isfinite(curve).all() and b >= 0 and abs(rho) <= 1 and sigma > 0):
        raise InputError("smile", f"{label}: raw SVI needs b >= 0, rho between -1 and 1, and sigma > 0")
    if a + b * sigma * math.sqrt(1 - rho**2) <= 0:
        raise InputError(
            "smile", f"{label}: the SVI parameters give a variance that is not positive: raise a"
        )
    grid = checking_grid(curve)
    factors = evaluate(curve[None], grid)[1][0]
    if factors.min() < 0 or b * (1 + abs(rho)) >= 2:
        where = (
            "in a wing" if factors.min() >= 0 else f"at ln(strike / forward) = {grid[factors.argmin()]:.3g}"
        )
        raise InputError(
            "smile",
            f"{label}: the SVI parameters give a negative density {where}, which is a butterfly arbitrage: "
            "fit them again, or give the quotes instead",
        )
