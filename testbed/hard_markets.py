"""Seeded markets of the kinds on which approximations break. The tests use them too."""

import numpy as np

import pricing

KINDS = ("uneven", "long only", "negative correlations", "near-singular", "hedged", "volatile", "averages")
KINDS_AND_LARGE = (*KINDS, "200 assets")
GROSS = 200.0
"""The sum of the terms' absolute forwards, in every market."""

_QUANTILES = np.array([0.005, 0.06, 0.25, 0.5, 0.75, 0.94, 0.995])


def hard_market(kind: str, seed: int) -> tuple[pricing.Option, pricing.GBM]:
    """A one-year call on 2 to 50 assets, at seven strikes from the 0.5% to the 99.5% quantile of the sum.

    The weights are lognormal with random signs. The largest volatility is 0.1 to 1, or 0.8 to 1.5 if
    "volatile". The "averages" have 1 to 4 assets and 12 to 252 fixings.
    """
    rng = np.random.default_rng([seed, KINDS_AND_LARGE.index(kind)])
    n, times = 200 if kind == "200 assets" else int(rng.choice([2, 3, 3, 4, 5, 6, 8, 12, 20, 50])), np.ones(1)
    if kind == "averages":
        n = int(rng.integers(1, 5))
        days = int(rng.choice([12, 21, 63, 252 // n]))
        times = np.linspace(rng.choice([1 / days, 0.5, 0.9]), 1, days)
    volatility = rng.uniform(rng.uniform(0.1, 0.9), 1, n)
    largest = rng.uniform(0.8, 1.5) if kind == "volatile" else 10 ** rng.uniform(-1, 0)
    volatility *= largest / volatility.max()
    correlation = _correlation(rng, kind, n)
    covariance = correlation * volatility * volatility[:, None]

    weights = np.exp(rng.normal(size=n) * rng.uniform(0, 1.5))
    if kind != "long only":
        weights *= np.where(rng.random(n) < rng.uniform(0.2, 0.8), 1, -1)
    if kind == "hedged":  # the first asset is the others' best hedge
        weights[0] = -covariance[0, 1:] @ weights[1:] / covariance[0, 0]
    weights *= GROSS / 100 / np.abs(weights).sum()

    steps = rng.multivariate_normal(np.zeros(n), covariance, (2000, len(times)), method="eigh")
    logs = (steps * np.sqrt(np.diff(times, prepend=0))[:, None]).cumsum(axis=1)
    sums = 100 * np.exp(logs - 0.5 * volatility**2 * times[:, None]).mean(axis=1) @ weights
    option = pricing.Option(weights, np.quantile(sums, _QUANTILES), 1.0, fixing_times=times)
    return option, pricing.GBM(spot=100.0, volatility=volatility, correlation=correlation)


def _correlation(rng: np.random.Generator, kind: str, n: int) -> np.ndarray:
    rank = int(rng.integers(1, 4 if kind == "near-singular" else n + 3))
    loadings = rng.normal(size=(n, rank)) / np.sqrt(rank)
    if kind != "negative correlations":
        loadings[:, 0] += rng.uniform(0, 2) + 3 * (kind == "hedged")
    own = 10 ** rng.uniform(-8, -2) if kind == "near-singular" else rng.choice([0.03, 0.3, 2])
    covariance = loadings @ loadings.T + own * np.diag(rng.uniform(0, 1, n))
    deviations = np.sqrt(np.diag(covariance))
    return np.where(np.eye(n, dtype=bool), 1.0, np.clip(covariance / deviations / deviations[:, None], -1, 1))
