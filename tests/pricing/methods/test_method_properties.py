"""What holds for every method on any market."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pricing
from pricing import Status
from pricing._method import Method, Quotes, unpriced
from pricing._registry import lookup
from testbed.markets import random_market, stack
from tests.domains import MAY_FAIL, OFTEN_FAIL, applies, assert_priced

FORMULAS = [method for method in pricing.METHODS if not lookup(method).sampled]
EUROPEAN = [method for method in FORMULAS if lookup(method).applies_to.startswith("European")]
SEEDS = st.integers(0, 10**6)


def mixed_batch(seed, n, **changes):
    """One market for each number of short assets, a spread of two, and one asset, which nothing may fail."""
    markets = stack([random_market([seed, k], n - k % (n + 1), k % (n + 1), **changes) for k in range(n + 3)])
    markets.weights[-2:, :-2], markets.weights[-2:, -2:] = 0.0, [[1.0, -0.7], [0.0, 1.3]]
    markets.strike[-2:] += markets.forward[-2:, None] - markets.strike[-2:].mean(axis=1, keepdims=True)
    return markets


def priced(markets, method, **settings):
    """The result, once it is known to hold prices: a comparison of NaN with NaN would prove nothing."""
    result = markets.price(method, **settings)
    assert_priced(method, markets.terms, result)
    return result


def assert_same(result, status, price, tolerance):
    np.testing.assert_array_equal(result.status, status)
    np.testing.assert_allclose(result.price, price, rtol=0, atol=tolerance)


@pytest.mark.parametrize("method", FORMULAS)
@settings(max_examples=8)
@given(SEEDS, st.integers(2, 4))
def test_put_call_parity(method, seed, n):
    markets = mixed_batch(seed, n)
    call, forward = priced(markets, method), markets.discount * (markets.forward[:, None] - markets.strike)
    assert_same(markets.price(method, "put"), call.status, call.price - forward, 1e-10)


@pytest.mark.parametrize("method", FORMULAS)
@settings(max_examples=8)
@given(SEEDS, st.integers(2, 4).flatmap(lambda n: st.permutations(range(n))))
def test_the_order_of_the_assets_does_not_matter(method, seed, order):
    markets = mixed_batch(seed, len(order))
    shuffled = markets._replace(
        weights=markets.weights[:, order],
        spot=markets.spot[:, order],
        volatility=markets.volatility[:, order],
        correlation=markets.correlation[:, order][:, :, order],
    )
    result = priced(markets, method)
    assert_same(shuffled.price(method), result.status, result.price, 1e-7)


@pytest.mark.parametrize("method", FORMULAS)
@settings(max_examples=8)
@given(SEEDS, st.integers(2, 4), st.sampled_from([1e-6, 0.37, 1e5]))
def test_the_unit_of_price_does_not_matter(method, seed, n, unit):
    markets = mixed_batch(seed, n)
    scaled, result = (
        markets._replace(spot=unit * markets.spot, strike=unit * markets.strike),
        priced(markets, method),
    )
    assert_same(scaled.price(method), result.status, unit * result.price, unit * 1e-7)


@pytest.mark.parametrize("method", FORMULAS)
@settings(max_examples=8)
@given(SEEDS, st.integers(3, 4))
def test_an_asset_of_zero_weight_does_not_matter(method, seed, n):
    markets = mixed_batch(seed, n)
    markets.weights[:, 0] = 0
    fewer = markets._replace(
        weights=markets.weights[:, 1:],
        spot=markets.spot[:, 1:],
        volatility=markets.volatility[:, 1:],
        correlation=markets.correlation[:, 1:, 1:],
    )
    result = priced(fewer, method)
    assert_same(markets.price(method), result.status, result.price, 1e-7)


@settings(max_examples=12)
@given(SEEDS, st.integers(2, 5), st.sampled_from([0.1, 1.0, 6.0]), st.booleans())
def test_the_reference_lies_between_the_bounds(seed, n, maturity, asian):
    times = (0.3 * maturity, maturity) if asian else None
    markets = mixed_batch(seed, n, maturity=maturity, fixing_times=times)
    reference = pricing.reference(*markets.contract(), paths=4096)
    slack = 6 * reference.stderr + 1e-8
    for method in FORMULAS:
        if side := {"lower": 1, "upper": -1, None: 0}[lookup(method).bound]:
            if asian and method in EUROPEAN:
                continue
            result = priced(markets, method)
            holds = side * (result.price - reference.price) <= slack
            assert holds[result.status == Status.OK].all(), method


@pytest.mark.parametrize("method", FORMULAS)
def test_a_cell_keeps_its_bits_in_a_batch_of_wide_markets(method):
    """Long enough rows and batches for vector code and blocked matrix products to come into play."""
    markets = [random_market(seed, 19 - seed % 3 * 4, seed % 3 * 4, n_strikes=11) for seed in range(9)]
    markets[8].weights[2:], markets[8].weights[:2] = 0.0, (1.0, -0.5)
    markets[8].strike[:] = markets[8].forward + np.arange(11)
    markets[7].weights[1:], markets[7].weights[0], markets[7].strike[:] = 0.0, 1.0, 100.0
    options = {"max_nodes": 300} if method == "choi" else {}
    whole = priced(stack(markets), method, **options)
    for row, column in ((0, 10), (4, 3), (7, 5), (8, 0)):
        alone = markets[row]._replace(strike=markets[row].strike[column]).price(method, **options)
        assert alone.status == Status(whole.status[row, column])
        np.testing.assert_array_equal(alone.price, whole.price[row, column])


@pytest.mark.parametrize("method", sorted(MAY_FAIL))
def test_a_method_that_may_fail_prices_ordinary_markets(method):
    markets = stack([random_market(seed, 1 + seed % 2, 2 - seed % 2) for seed in range(60)])
    markets.weights[::3, 0] = 0.0
    markets.strike[:] += markets.forward[:, None] - markets.strike.mean(axis=1, keepdims=True)
    status = priced(markets, method).status[applies(method, markets.weights)]
    assert (status == Status.OK).mean() > (0.15 if method in OFTEN_FAIL else 0.9)


@pytest.mark.parametrize("status", [Status.FAILED, Status.NOT_APPLICABLE, Status.OK])
@pytest.mark.parametrize("method", ["ebs", "slesn"])
def test_a_method_that_prices_nothing_fails_these_tests(method, status, monkeypatch):
    monkeypatch.setattr(Method, "quote", lambda self, batch, settings: Quotes(*unpriced(batch, status)))
    for test, arguments in (
        (test_put_call_parity, (method, 0, 3)),
        (test_the_order_of_the_assets_does_not_matter, (method, 0, [2, 0, 1])),
        (test_the_unit_of_price_does_not_matter, (method, 0, 3, 0.37)),
        (test_an_asset_of_zero_weight_does_not_matter, (method, 0, 3)),
        (test_the_reference_lies_between_the_bounds, (0, 2, 1.0, False)),
    ):
        with pytest.raises(AssertionError):
            test.hypothesis.inner_test(*arguments)
