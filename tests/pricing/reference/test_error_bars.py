"""The standard errors are honest."""

import numpy as np
import pytest

import pricing
from testbed import coverage
from testbed.peers import QuantLibBook, random_markets
from testbed.published import LOGNORMAL, TABLES
from testbed.published import contract as published
from testbed.truth import by_convolution, by_quadrature, contract, scores

ADAPTIVE = [
    ("conditional", {"tolerance": 1e-5, "max_paths": 2**15}),
    ("plain", {"tolerance": 0.1, "max_paths": 2**16}),
]


@pytest.mark.parametrize("regime", coverage.REGIMES)
@pytest.mark.parametrize(("engine", "settings"), ADAPTIVE)
def test_errors_lie_within_their_bars_under_adaptive_stopping(regime, engine, settings):
    found = coverage.errors([coverage.lognormal_case(regime, seed) for seed in range(56)], engine, **settings)
    error, stderr, paths = found
    assert len(set(paths)) > 2  # cells did stop at different times
    assert len(z := coverage.misses(found, 1e-9)) > 40
    coverage.assert_covered(z)
    assert (error <= 6 * stderr + 1e-9).all()


@pytest.mark.parametrize("engine", ["conditional", "plain"])
def test_errors_lie_within_their_bars_under_every_model(engine):
    cases = [coverage.exchange_case(name, seed) for name in coverage.MODELS for seed in range(10)]
    z = coverage.misses(coverage.errors(cases, engine, paths=4096), 1e-8)
    assert len(z) > 50
    coverage.assert_covered(z)


def test_a_far_strike_that_a_sampled_factor_reaches_under_heston_is_in_the_error_bar():
    # Exercise changes only 4 standard deviations out in that factor, which few shared paths reach.
    option, model, true, _ = coverage.exchange_case("heston", 47)
    results = [pricing.reference(option, model, paths=4096, seed=seed) for seed in range(20)]
    coverage.assert_covered([(result.price - true) / result.stderr for result in results])
    assert max(result.stderr for result in results) < 5e-5  # the shared paths leave errors of 1.4e-4


def test_a_second_region_of_exercise_that_few_paths_reach_is_in_the_error_bar():
    # The curve has a hump below the strike, which about one path in ten thousand lifts above it.
    option, model, true, _ = coverage.lognormal_case("correlation -0.99", 78)
    results = [pricing.reference(option, model, paths=1024, seed=seed) for seed in range(40)]
    coverage.assert_covered([(result.price[3] - true[3]) / result.stderr[3] for result in results])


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
    coverage.assert_covered(z)


@pytest.mark.parametrize(
    ("n", "deviation", "strikes"), [(8, 0.8, [2, 3, 8, 25, 45]), (20, 1.5, [3, 20, 300, 900])]
)
def test_far_strikes_that_any_one_of_many_assets_can_reach(n, deviation, strikes):
    true = by_convolution(n, deviation, strikes)
    terms = contract(np.ones(n), deviation**2 * np.eye(n), strikes)
    results = [pricing.reference(*terms, paths=4096, seed=seed) for seed in range(12)]
    z = np.array([scores(result, true, n) for result in results])
    coverage.assert_covered(z)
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
