"""The comonotonic bounds, Beisser's and Carmona and Durrleman's, against their definitions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize
from scipy.special import ndtr
from scipy.stats import norm

from pricing import Status
from testbed.markets import Market, black, random_market

NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


def two_asset_call(f, sigma, rho, strike):
    """Black's formula given the first asset, on panels that shrink towards every kink."""

    def second(u):
        return f[1] * np.exp(rho * sigma[1] * (u - rho * sigma[1] / 2))

    def first(u):
        return f[0] * np.exp(sigma[0] * (u - sigma[0] / 2))

    grid = np.linspace(-12, 12, 4801)
    edges, grading = [*grid[::20]], np.outer([-1, 1], 2.0 ** -np.arange(2, 35)).ravel()
    for kink in (
        lambda u: first(u) + second(u) - strike,
        lambda u: first(u) - strike,
        lambda u: sigma[0] * first(u) + rho * sigma[1] * second(u),
    ):
        for i in np.flatnonzero(np.diff(kink(grid) > 0)):
            edges.extend(brentq(kink, grid[i], grid[i + 1], xtol=1e-14) + grading)
    edges = np.unique(edges)
    half = np.diff(edges)[:, None] / 2
    u = edges[:-1, None] + half * (1 + NODES)
    given_u = black(second(u), strike - first(u), sigma[1] * np.sqrt((1 - rho) * (1 + rho)))
    return (given_u * norm.pdf(u) * half * WEIGHTS).sum()


@pytest.mark.parametrize("gap", [1, 0.3, 1e-2, 2e-4, 1e-5, 1e-9, 1e-14, 0])
@pytest.mark.parametrize("side", [1, -1])
def test_icub_is_exact_on_two_assets(gap, side):
    rng, rho = np.random.default_rng(0), side * (1 - gap)
    for weights in ([1, -1], [-1, 1], [1, 1], [-1, -1]):
        for sigma in ([0.4, 0.15], [0.3, 0.3], [0.6, 2.5]):
            spot = rng.uniform(30, 150, 2)
            strikes = weights @ spot + rng.normal(0, 25, 3)
            expected = [two_asset_call(weights * spot, sigma, rho, strike) for strike in strikes]
            price = Market(weights, spot, sigma, rho, strikes, rate=0.0).price("icub").price
            assert price == pytest.approx(expected, abs=1e-8)


def test_icub_sees_a_narrow_hump():
    """At a correlation near 1 this spread has a maximum of 25, just above the strikes."""
    f, sigma, rho = np.array([100 * np.exp(0.02), -100 * np.exp(0.08)]), [0.2, 0.4], 1 - 1e-10
    strikes = 25 - np.array([0.1, 0.02, 1e-3])
    expected = [two_asset_call(f, sigma, rho, strike) for strike in strikes]
    price = Market([1, -1], np.abs(f), sigma, rho, strikes, rate=0.0).price("icub").price
    assert price == pytest.approx(expected, abs=1e-9)


def test_icub_on_an_asian_conditions_on_the_last_fixing():
    times, sigma, strike = np.array([0.2, 0.6, 1.0]), 0.4, 105.0
    a, y = sigma * times, sigma * np.sqrt(times * (1 - times))  # a Brownian bridge
    grid = np.linspace(-8, 8, 1601)
    total = sum(
        100 / 3 * np.exp(a_k * grid[:, None] + y_k * grid - (a_k**2 + y_k**2) / 2)
        for a_k, y_k in zip(a, y, strict=True)
    )
    mass = norm.pdf(grid) * 0.01
    market = Market([1], 100, sigma, 0, strike, rate=0.0, fixing_times=tuple(times))
    assert market.price("icub").price == pytest.approx(mass @ np.maximum(total - strike, 0) @ mass, abs=1e-5)


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(0, 4))
def test_the_bounds_are_ordered(seed, n_long, n_short):
    market = random_market(seed, n_long, n_short)
    intrinsic = market.discount * np.maximum(market.forward - market.strike, 0)
    beisser, half_space, icub, cub = (
        market.price(m).price for m in ("beisser", "carmona_durrleman", "icub", "cub")
    )
    for lower, upper in (
        (intrinsic, beisser),
        (intrinsic, half_space),
        (beisser, icub),
        (half_space, icub),
        (icub, cub),
    ):
        assert (lower <= upper + 1e-9).all()


def test_cub_is_the_price_in_the_comonotonic_market():
    signs = np.array([1.0, -1.0])
    market = Market(signs, np.array([100.0, 70.0]), [0.3, 0.5], 0.6, np.array([-20.0, 30.0]), rate=0.0)
    expected = [
        two_asset_call(signs * market.spot, market.volatility, -1, strike) for strike in market.strike
    ]
    assert market.price("cub").price == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("rho", "status"), [(0.49, Status.OK), (0.51, Status.NOT_APPLICABLE)])
def test_clb_applies_only_under_its_condition(rho, status):
    """The long asset's covariance with the signed sum of the Brownian motions is 1 - 2 rho."""
    assert Market([1, -1, -1], 100, [0.2, 0.3, 0.4], rho, -100).price("clb").status == status


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3), st.sampled_from([1.0, 12.0]))
def test_carmona_durrleman_finds_the_best_half_space(seed, n_long, n_short, maturity):
    market = random_market(seed, n_long, n_short, n_strikes=1, maturity=maturity, rate=0.0)
    f, strike = market.weights * market.spot, market.strike[0]
    root = np.sqrt(maturity) * market.volatility[:, None] * np.linalg.cholesky(market.correlation)

    def loss(x):
        return strike * ndtr(-x[0]) - f @ ndtr(root @ x[1:] / np.linalg.norm(x[1:]) - x[0])

    starts = np.random.default_rng(seed).normal(size=(8, len(f) + 1))
    best = max(-minimize(loss, start).fun for start in starts)
    assert market.price("carmona_durrleman").price[0] == pytest.approx(best, abs=1e-6)
