"""The call on ``S(z) = sum_k f_k exp(b_k z - b_k^2/2)`` for one standard normal ``z``.

With any signs of ``f`` and ``b`` the sum may cross the strike many times. Its turning points do not
depend on the strike, and are isolated once by Rolle's theorem; between two of them there is at most
one root. Given the roots, the call is a sum of normal probabilities.

Inside, a term is its sign, its level ``a = log|f| - b^2/2`` and its loading ``b``, so nothing overflows.

It stands beside `series` because it takes loadings of any size and misses no root. On one sum the two are
about as quick, and on many this is far slower: ``python -m benchmarks.reference kernels``.
"""

import math

import numpy as np

from pricing._numerics.compiled import kernel
from pricing._numerics.normal import norm_cdf
from pricing._types import Array

MAX_DEVIATION = 25.0  # of a log price in a quadrature: exp(b z - b^2/2) overflows not far above
REACH = 39.0  # a normal tail beyond it underflows
TIE = 1e-11  # loadings this close are merged, lest terms that cancel leave only rounding noise
INNER_KNOTS = (-8.0, 0.0, 8.0)  # keep any such noise in the far tails from hiding a central root


@kernel
def log_ratio(sign: Array, a: Array, b: Array, strike: float, z: float) -> tuple[float, float]:
    """The log of the positive over the negative part of ``S(z) - strike``, and its slope.

    It has the sign and the roots of ``S(z) - strike``, and is nearly straight, which suits Newton's method.
    """
    top = 0.0 if strike != 0.0 else -math.inf
    for k in range(len(b)):
        if sign[k] != 0.0:
            top = max(top, a[k] + b[k] * z)
    up = down = up_slope = down_slope = 0.0
    if strike != 0.0:
        scaled = strike * math.exp(-top)
        up, down = max(-scaled, 0.0), max(scaled, 0.0)
    for k in range(len(b)):
        if sign[k] != 0.0:
            term = math.exp(a[k] + b[k] * z - top)
            if sign[k] > 0.0:
                up += term
                up_slope += term * b[k]
            else:
                down += term
                down_slope += term * b[k]
    return math.log(up / down), up_slope / up - down_slope / down


@kernel
def crossing(sign: Array, a: Array, b: Array, strike: float, below: float, above: float, z: float) -> float:
    """The root between a point where ``S <= strike`` and one where ``S > strike``, starting from `z`."""
    last = math.inf
    for _ in range(200):
        value, slope = log_ratio(sign, a, b, strike, z)
        if value > 0.0:
            above = z
        else:
            below = z
        step = -value / slope
        if abs(step) < 1e-9:
            return z + step
        if not ((z + step - below) * (z + step - above) < 0.0 and abs(step) < 0.7 * last):
            step = 0.5 * (below + above) - z
            if abs(step) < 1e-13:
                break
        z, last = z + step, abs(step)
    return z


@kernel
def find_roots(sign: Array, a: Array, b: Array, strike: float, knots: Array, out: Array) -> tuple[int, bool]:
    """The roots, at most one between neighbouring knots: their number, and whether ``S`` starts above."""
    count = 0
    first = before = log_ratio(sign, a, b, strike, knots[0])[0] > 0.0
    for i in range(1, len(knots)):
        left, right = knots[i - 1], knots[i]
        now = log_ratio(sign, a, b, strike, right)[0] > 0.0
        if now != before:
            start = left if abs(left) < abs(right) else right
            below, above = (left, right) if now else (right, left)
            out[count] = crossing(sign, a, b, strike, below, above, start)
            count += 1
        before = now
    return count, first


@kernel
def _knots(points: Array, low: float, high: float) -> Array:
    """The sorted `points`, with the ends and the inner knots."""
    knots = np.empty(len(points) + len(INNER_KNOTS) + 2)
    knots[0], knots[-1] = low, high
    i = j = 0
    for slot in range(1, len(knots) - 1):
        if j == len(INNER_KNOTS) or (i < len(points) and points[i] < INNER_KNOTS[j]):
            knots[slot] = points[i]
            i += 1
        else:
            knots[slot] = INNER_KNOTS[j]
            j += 1
    return knots


@kernel
def _merged(f: Array, b: Array) -> tuple[Array, Array]:
    """The nonzero, finite terms in increasing order of loading, with ties added up."""
    amounts, loadings = np.empty(len(f)), np.empty(len(f))
    for k in range(len(f)):
        slot = k
        while slot > 0 and loadings[slot - 1] > b[k]:
            amounts[slot], loadings[slot] = amounts[slot - 1], loadings[slot - 1]
            slot -= 1
        amounts[slot], loadings[slot] = f[k], b[k]
    size = k = 0
    while k < len(f):
        loading, net, gross = loadings[k], amounts[k], abs(amounts[k])
        k += 1
        while k < len(f) and loadings[k] - loading <= TIE:
            net, gross = net + amounts[k], gross + abs(amounts[k])
            k += 1
        if abs(net) > 1e-15 * gross and math.isfinite(loading):
            amounts[size], loadings[size] = net, loading
            size += 1
    return amounts[:size], loadings[:size]


@kernel
def _monotone_pieces(f: Array, a: Array, b: Array) -> Array:
    """Knots between which ``S`` is monotone, for terms in increasing order of loading.

    Multiplying the terms of a sum ``g`` by ``b_k - p`` gives ``exp(p z) (exp(-p z) g)'``, whose roots
    separate those of ``g``. With ``p`` at a change of sign it has one change fewer, and a sum with none
    has no root (Descartes). The chain starts at ``p = 0``, which is ``S'``.
    """
    size = len(f)
    signs, levels = [f], [a]
    pivot, changes = 0.0, True
    while changes:
        sign, level = np.empty(size), np.empty(size)
        for k in range(size):
            gap = b[k] - pivot
            sign[k] = 0.0 if gap == 0.0 else (signs[-1][k] if gap > 0.0 else -signs[-1][k])
            level[k] = levels[-1][k] + math.log(abs(gap))
        changes, previous = False, 0.0
        for k in range(size):
            if sign[k] != 0.0:
                if previous != 0.0 and (previous > 0.0) != (sign[k] > 0.0):
                    pivot, changes = b[k], True
                    break
                previous = sign[k]
        if changes:
            signs.append(sign)
            levels.append(level)
    low, high = min(b[0], 0.0) - REACH, max(b[-1], 0.0) + REACH
    knots = _knots(np.empty(0), low, high)
    for depth in range(len(signs) - 1, 0, -1):
        roots = np.empty(len(knots))
        count = find_roots(signs[depth], levels[depth], b, 0.0, knots, roots)[0]
        knots = _knots(roots[:count], low, high)
    return knots


@kernel
def prepare(f: Array, b: Array) -> tuple[Array, Array, Array, Array]:
    """What does not depend on the strike: amounts, levels, loadings and knots for `find_roots`."""
    f, b = _merged(f, b)
    a = np.empty(len(f))
    for k in range(len(f)):
        a[k] = math.log(abs(f[k])) - 0.5 * b[k] * b[k]
    return f, a, b, _monotone_pieces(f, a, b) if len(f) else np.zeros(1)


@kernel
def _mass(left: float, right: float) -> float:
    if left + right > 0.0:
        return norm_cdf(-left) - norm_cdf(-right)
    return norm_cdf(right) - norm_cdf(left)


@kernel
def one_factor_calls(f: Array, b: Array, strikes: Array, out: Array) -> None:
    """Write ``E (S(z) - strike)+`` to `out` for each of the `strikes`; NaN if a term is not finite."""
    check = 0.0
    for k in range(len(f)):
        check += 0.0 * f[k] * b[k]
    f, a, b, knots = prepare(f, b)
    roots = np.empty(len(knots))
    for j in range(len(strikes)):
        count, positive = find_roots(f, a, b, strikes[j], knots, roots)
        roots[count] = math.inf
        value, left = check, -math.inf
        for i in range(count + 1):
            if positive:
                value -= strikes[j] * _mass(left, roots[i])
                for k in range(len(f)):
                    value += f[k] * _mass(left - b[k], roots[i] - b[k])
            left, positive = roots[i], not positive
        out[j] = value


@kernel
def one_factor_batch(f: Array, b: Array, strikes: Array) -> Array:
    """The calls ``(M, K)`` for amounts and loadings ``(M, N)``."""
    calls = np.empty(strikes.shape)
    for m in range(len(f)):
        one_factor_calls(f[m], b[m], strikes[m], calls[m])
    return calls
