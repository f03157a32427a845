"""True prices that owe nothing to the reference."""

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import ndtr

import pricing
from pricing._terms.batch import Batch
from testbed.markets import black


def by_quadrature(f, cov, strikes, fineness=1.0):
    """Calls on a few terms, by the trapezoid rule over all factors but one.

    That one loads ``+a`` on the long terms and ``-a`` on the short ones. The sum then rises with it and meets
    the strike at the root of a quadratic, so the integrand is analytic and the rule converges exponentially.
    """
    sign = np.sign(f)
    a = (sign @ np.linalg.solve(cov, sign)) ** -0.5
    values, vectors = np.linalg.eigh(cov - a * a * np.outer(sign, sign))
    deviations = np.sqrt(values[1:])
    reach, steps = 7.0 + np.sqrt(cov.max()), np.minimum(0.5, 0.7 * a / deviations) / fineness
    axes = [step * np.arange(-(reach // step), reach // step + 1) for step in steps]
    z = np.stack(np.meshgrid(*axes)).reshape(len(axes), -1)
    z = z[:, (z * z).sum(axis=0) < reach**2]
    weights = np.exp(-(z * z).sum(axis=0) / 2) * np.prod(steps / np.sqrt(2 * np.pi))
    x = np.abs(f)[:, None] * np.exp((vectors[:, 1:] * deviations) @ z - (np.diag(cov)[:, None] - a * a) / 2)
    long, short = x[f > 0].sum(axis=0), x[f < 0].sum(axis=0)
    calls = []
    for strike in strikes:
        k = strike * np.exp(a * a / 2)
        root = np.sqrt(k * k + 4 * long * short)
        with np.errstate(divide="ignore"):
            edge = np.log((k + root) / (2 * long) if k > 0 else 2 * short / (root - k)) / a
        calls.append(weights @ (long * ndtr(a - edge) - short * ndtr(-a - edge) - strike * ndtr(-edge)))
    return np.array(calls)


def by_convolution(n, deviation, strikes, step=2.0**-9):
    """Calls on the sum of `n` independent lognormals of mean 1, from their law on a lattice.

    Second differences of the call keep each term's mass and mean, which leaves an error of about
    ``n step^2 / 12`` times the density at the strike.
    """
    x = step * np.arange(-1, round(max(strikes) / step) + 2)
    masses = one = np.diff(black(1.0, x, deviation), 2) / step
    for _ in range(n - 1):
        masses = fftconvolve(masses, one)[: len(one)]
    return np.array([masses @ np.maximum(strike - x[1:-1], 0) + n - strike for strike in strikes])


def by_inversion(model, maturity, ratio=1.0):
    """The option to exchange `ratio` of the second asset for the first, by Lewis's formula."""
    batch = Batch.of(pricing.Option([1, -ratio], 0, maturity), model)
    long, short = np.abs(batch.forwards[0])
    t = np.arange(0.5, 800) / 80  # the midpoint rule, with u = sinh(t) / 2
    u = 0.5j * np.sinh(t)
    moments = np.exp(
        batch.log_moment(np.stack([0.5 + u, 0.5 - u], axis=1)[None])[0] + u * np.log(long / short)
    )
    return batch.discount[0] * (
        long - np.sqrt(long * short) / (40 * np.pi) * (moments.real / np.cosh(t)).sum()
    )


def scores(result, true, notional):
    """Errors in standard errors, after allowing 1e-9 of the notional for rounding."""
    return np.maximum(np.abs(result.price - true) - 1e-9 * notional, 0) / np.maximum(result.stderr, 1e-300)


def contract(f, cov, strikes, kind="call"):
    """A one-year option, at zero rates, on terms with these forwards and this log-covariance."""
    volatility = np.sqrt(np.diag(cov))
    model = pricing.GBM(
        spot=np.abs(f), volatility=volatility, correlation=cov / np.outer(volatility, volatility)
    )
    return pricing.Option(np.sign(f), strikes, 1.0, kind), model
