"""Seeded markets with smiles, and true prices that use none of the package's tables."""

import functools

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, ndtri, roots_legendre

import pricing

REGIMES = ("smile", "smile at correlation 0.99", "fat smile")
"""The last has right wings with no fourth moment, and often with no second."""


def ssvi(stdev, skew, convexity):
    """The raw SVI parameters of an SSVI smile (Gatheral and Jacquier, 2014, lemma 3.2)."""
    width, rest = stdev / convexity, 1 - skew**2
    return {
        "a": stdev**2 * rest / 2,
        "b": stdev * convexity / 2,
        "rho": skew,
        "m": -skew * width,
        "sigma": np.sqrt(rest) * width,
    }


def total_variance(svi, k):
    """``w(k)`` and its slope."""
    x = k - svi["m"]
    root = np.hypot(x, svi["sigma"])
    return svi["a"] + svi["b"] * (svi["rho"] * x + root), svi["b"] * (svi["rho"] + x / root)


def quantiles(svi):
    """``ln(price / forward)`` as a function of the normal score, and the inverse."""
    k = np.sqrt(total_variance(svi, 0.0)[0]) * np.sinh(np.linspace(-6, 6, 4001))
    w, slope = total_variance(svi, k)
    d = -k / np.sqrt(w) - np.sqrt(w) / 2
    skew = np.exp(-d * d / 2) * slope / np.sqrt(8 * np.pi * w)
    z = np.where(d > 0, ndtri(ndtr(-d) + skew), -ndtri(ndtr(d) - skew))
    inside = np.abs(z) < 30
    return CubicSpline(z[inside], k[inside]), CubicSpline(k[inside], z[inside])


def by_quadrature(f, smiles, correlation, strikes, step=0.1):
    """Calls on two or three assets, of which the first is long and not highly correlated with the others.

    Given the others' scores, on an even grid, the first asset's call is a Gauss-Legendre sum.
    """
    (log_price, score), *others = map(quantiles, smiles)
    root = np.linalg.cholesky(np.asarray(correlation)[::-1, ::-1])[::-1, ::-1]
    v = np.stack(np.meshgrid(*[np.arange(-8, 8 + step, step)] * len(others))).reshape(len(others), -1)
    v = v[:, (v * v).sum(axis=0) < 64]
    masses = np.exp(-(v * v).sum(axis=0) / 2) * (step / np.sqrt(2 * np.pi)) ** len(others)
    z = root[:, 1:] @ v
    rest = sum(size * np.exp(each[0](own)) for size, each, own in zip(f[1:], others, z[1:], strict=True))
    nodes, weights = roots_legendre(48)
    calls = []
    for strike in strikes:
        level = np.clip(np.log(np.maximum(strike - rest, 1e-300) / f[0]), score.x[0], score.x[-1])
        start = np.clip((score(level) - z[0]) / root[0, 0], -7, 8)
        e = start + (8 - start) * (nodes[:, None] + 1) / 2
        payoffs = f[0] * np.exp(log_price(z[0] + root[0, 0] * e)) + rest - strike
        calls.append(weights @ (payoffs * np.exp(-e * e / 2)) @ (masses * (8 - start)) / np.sqrt(8 * np.pi))
    return np.array(calls)


def model_of(forwards, smiles, correlation, expiry=1.0, **others):
    names = [f"s{i}" for i in range(len(smiles))]
    rows = [{"asset": name, "expiry": expiry, **svi} for name, svi in zip(names, smiles, strict=True)]
    return pricing.GBM(names=names, forward=forwards, smile=rows, correlation=correlation, **others)


def uneven(n, seed, regime="smile", moneyness=(-1, 0, 1), spread=True, fixings=1):
    """An option, its model and its gross forwards: a long side of 100, against 80 if it is a `spread`.

    Volatilities are 0.18 to 0.42 and maturities up to a year, but fat smiles have up to 0.6 for a year.
    The strikes are in at-the-money standard deviations from the forward.
    """
    rng, fat = np.random.default_rng([REGIMES.index(regime), n, seed]), regime == "fat smile"
    maturity = 1.0 if fat else rng.uniform(0.25, 1)
    stdevs = rng.uniform(*((0.35, 0.6) if fat else (0.18, 0.42)), n) * np.sqrt(maturity)
    skews = rng.uniform(*((-0.2, 0.5) if fat else (-0.7, 0.2)), n)
    convexities = rng.uniform(*((1.0, 1.5) if fat else (0.4, 1.2)), n)
    loadings = rng.normal(size=(n, n + 2)) + rng.uniform(0, 1.3)
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    correlation = 0.99 + 0.01 * np.eye(n) if "0.99" in regime else loadings @ loadings.T
    sizes, long = rng.uniform(0.3, 1.7, n), np.arange(n) < (rng.integers(1, n) if spread else n)
    weights = sizes / sizes[long].sum() * np.where(long, 1, -0.8 * sizes[long].sum() / (sizes @ ~long or 1))
    risks = 100 * weights * stdevs
    strikes = 100 * weights.sum() + np.sqrt(risks @ correlation @ risks) * np.asarray(moneyness)
    times = {"fixing_times": maturity * np.arange(1, fixings + 1) / fixings} if fixings > 1 else {}
    option = pricing.Option(weights, strikes, maturity, ("call", "put")[seed % 2], **times)
    model = model_of([100.0] * n, list(map(ssvi, stdevs, skews, convexities)), correlation, maturity)
    return option, model, 100 * np.abs(weights).sum()


_FAR_STRIKES = (-10, -4, -1, 0, 1, 4, 10)


@functools.cache
def pair_case(regime, seed):
    """Two assets and 7 strikes, with the price of the copula's integral along the exercise boundary."""
    option, model, gross = uneven(2, seed, regime, _FAR_STRIKES, spread=seed % 3 > 0)
    return option, model, pricing.price(option, model, "cmm").price, gross


@functools.cache
def basket_case(regime, seed):
    """3, 5 or 8 assets and 7 strikes. A long run on other random numbers stands in for the true price."""
    option, model, gross = uneven((3, 5, 8)[seed % 3], seed, regime, _FAR_STRIKES, spread=seed % 4 > 0)
    return option, model, pricing.reference(option, model, paths=2**17, seed=1).price, gross


def _svi_rows(*rows):
    return [dict(zip(("asset", "expiry", "a", "b", "rho", "m", "sigma"), row, strict=True)) for row in rows]


KNOWN = {
    "svi-spread": (
        pricing.Option([1, -1], [-20, 0, 4, 8, 30], 1.0),
        pricing.GBM(
            forward=[100, 96],
            smile=_svi_rows(("a", 1.0, 0.04, 0.1, -0.4, 0, 0.3), ("b", 1.0, 0.02, 0.08, -0.3, 0, 0.25)),
            correlation=0.5,
            rate=0.05,
        ),
        [24.8414399, 11.2835787, 9.2927717, 7.5660166, 2.112308],
        1e-6,
    ),
    "equity-average": (
        pricing.Option([0.4, 0.6, 0.15], [85, 100, 115], 1.25, fixing_times=[0.25, 0.75, 1.25]),
        pricing.GBM(
            spot=[100, 50, 200],
            smile=_svi_rows(
                ("a", 0.5, 0.00950625, 0.06894291, -0.6, 0.12926796, 0.17235728),
                ("a", 1.0, 0.01805, 0.095, -0.6, 0.178125, 0.2375),
                ("b", 0.5, 0.02321753, 0.08445507, -0.45, 0.15512155, 0.30783994),
                ("b", 1.0, 0.0440843, 0.116375, -0.45, 0.21375, 0.42418856),
                ("c", 0.5, 0.00484819, 0.06204862, -0.7, 0.10724453, 0.1094113),
                ("c", 1.0, 0.0092055, 0.0855, -0.7, 0.14777778, 0.15076349),
            ),
            dividend=0.02,
            correlation=0.6,
            rate=0.03,
        ),
        [16.7622831, 6.5825156, 1.4785347],
        5.6e-6,
    ),
}
"""An option, its model, its prices by a separate implementation of the definition, and their uncertainty."""
