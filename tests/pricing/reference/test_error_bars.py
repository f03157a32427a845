"""The standard errors are honest."""

import functools

import numpy as np
import pytest

import pricing
from benchmarks.peers import QuantLibBook, random_markets
from tests.pricing.reference.truth import by_convolution, by_quadrature, contract, scores
from tests.published import LOGNORMAL, TABLES
from tests.published import contract as published

REGIMES = ("mild", "correlation 0.99", "correlation -0.99", "volatility 2")
CASES = 56  # in each regime, with 7 strikes each


@functools.cache
def case(regime, seed):
    """Terms, covariance, strikes up to 5 standard deviations out on both sides, and the true calls."""
    rng = np.random.default_rng([REGIMES.index(regime), seed])
    n = 3 if seed % 3 == 0 else 2
    f = rng.choice([1, -1], n) * (rng.uniform(20, 100, n) if seed % 5 else 50.0)
    volatility = rng.uniform(0.1, 0.6, n if seed % 4 else 1) * np.ones(n)
    if regime == "volatility 2" or (regime != "mild" and seed % 7 == 1):
        volatility *= 2 / volatility.max()
    if regime.startswith("correlation"):
        signs = (1.0 if regime == "correlation 0.99" else -1.0) ** np.arange(n)
        correlation = 0.99 * np.outer(signs, signs) + 0.01 * np.eye(n)
    else:
        loadings = rng.normal(size=(n, n + 2))
        loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
        correlation = loadings @ loadings.T
    cov = correlation * np.outer(volatility, volatility)
    directions = rng.normal(size=(n, 2000))
    moves = np.linalg.cholesky(cov) @ (directions / np.linalg.norm(directions, axis=0))
    spheres = [f @ np.exp(radius * moves - volatility[:, None] ** 2 / 2) for radius in (1.5, 3.5, 5)]
    strikes = np.sort([f.sum(), *map(np.min, spheres), *map(np.max, spheres)])
    return f, cov, strikes, by_quadrature(f, cov, strikes, 1.5)


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize(
    ("engine", "settings"),
    [
        ("conditional", {"tolerance": 1e-5, "max_paths": 2**15}),
        ("plain", {"tolerance": 0.1, "max_paths": 2**16}),
    ],
)
def test_errors_lie_within_their_bars_under_adaptive_stopping(regime, engine, settings):
    z, paths = [], set()
    for seed in range(CASES):
        f, cov, strikes, calls = case(regime, seed)
        kind = ("call", "put")[seed % 2]
        result = pricing.reference(*contract(f, cov, strikes, kind), engine, **settings)
        z.append(scores(result, calls - (kind == "put") * (f.sum() - strikes), np.abs(f).sum()))
        paths |= set(result.paths)
    assert len(paths) > 2  # cells did stop at different times
    assert np.mean(np.array(z) <= 2) >= 0.9
    assert np.max(z) <= 6


@pytest.mark.parametrize("engine", ["conditional", "plain"])
def test_the_bars_are_not_padded(engine):
    option, model = published("deelstra-6")
    results = [pricing.reference(option, model, engine, paths=4096, seed=seed) for seed in range(60)]
    z = np.array([(result.price - TABLES["deelstra-6"]["true_price"]) / result.stderr for result in results])
    assert 0.75 < np.sqrt(np.mean(z**2)) < 1.3


def test_four_assets_against_quantlib():
    markets = random_markets(6, 2, 2, np.array([-30.0, 20.0, 90.0]), seed=4)
    true = QuantLibBook(markets, "ChoiBasketEngine", 30.0).prices()
    z = scores(pricing.reference(markets.option(), markets.model(), tolerance=1e-4), true, 180)
    assert np.mean(z <= 2) >= 0.8
    assert z.max() <= 4


@pytest.mark.parametrize(
    ("n", "deviation", "strikes"), [(8, 0.8, [2, 3, 8, 25, 45]), (20, 1.5, [3, 20, 300, 900])]
)
def test_far_strikes_that_any_one_of_many_assets_can_reach(n, deviation, strikes):
    true = by_convolution(n, deviation, strikes)
    terms = contract(np.ones(n), deviation**2 * np.eye(n), strikes)
    results = [pricing.reference(*terms, paths=4096, seed=seed) for seed in range(12)]
    z = np.array([scores(result, true, n) for result in results])
    assert np.mean(z <= 2) >= 0.88
    assert z.max() <= 6
    assert results[0].stderr[-1] < 0.05 * true[-1]


@pytest.mark.parametrize("engine", ["conditional", "plain"])
def test_a_strike_that_no_path_reaches_has_an_error_bar(engine):
    f, cov = np.array([100.0, -80.0]), np.array([[0.04, 0.01], [0.01, 0.04]])
    result = pricing.reference(*contract(f, cov, [230.0, 2000.0]), engine, paths=4096, greeks=["gamma"])
    assert (result.stderr > 0).all()
    assert (result.greeks_stderr["gamma"] > 0).all()
    assert (scores(result, by_quadrature(f, cov, [230.0, 2000.0]), 1e-4) <= 4).all()


@pytest.mark.parametrize("name", LOGNORMAL)
def test_published_tables(name):
    result, table = pricing.reference(*published(name), tolerance=1e-5), TABLES[name]
    assert (result.status == pricing.Status.OK).all()
    assert (result.stderr <= 1e-5).all()
    spread = np.hypot(result.stderr, table["true_uncertainty"])
    assert (np.abs(result.price - table["true_price"]) <= 4 * spread).all()


def test_the_quadrature_used_as_truth_agrees_with_quantlib():
    table = TABLES["deelstra-4"]
    given = {key: np.array(value) for key, value in table["parameters"].items()}
    f = given["weights"] * given["spot"] * np.exp(given["rate"])
    cov = given["correlation"] * np.outer(given["volatility"], given["volatility"])
    prices = by_quadrature(f, cov, table["strike"]) * np.exp(-given["rate"])
    np.testing.assert_allclose(prices, table["true_price"], atol=1e-7, rtol=0)
