"""The methods that correct Kirk's formula: `lo`, `alos_leon` and `le_floch`."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

from pricing import GBM, Option, Status, price
from testbed.markets import Market, random_market
from testbed.peers import QuantLibBook, random_markets
from testbed.published import TABLES, contract

LO = json.loads((Path(__file__).parents[2] / "data" / "lo.json").read_text())


def test_lo_reproduces_his_example():
    rho, *expected = np.transpose(LO["set_1"]["rows"])
    correlation = [[[1, r], [r, 1]] for r in rho]
    model = GBM(
        spot=[110, 90], volatility=[0.3, 0.2], dividend=[0.03, 0.02], rate=0.05, correlation=correlation
    )
    # The paper differentiates its second order numerically.
    for order, tolerance in ((1, 1e-4), (2, 5e-4)):
        found = price(Option([1, -1], 20, 1), model, "lo", order=order).price
        assert_allclose(found, expected[order - 1], rtol=0, atol=tolerance)


def test_lo_reproduces_the_series_in_full_precision():
    for maturity, strike, volatility, rho, _, *expected in LO["set_2"]["rows"]:
        market = Market([1, -1], [110, 90], [volatility, 0.2], rho, strike, maturity, rate=0.05)
        assert [market.price("lo", order=order).price for order in (1, 2)] == pytest.approx(
            expected, abs=1e-11
        )


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize(("order", "theirs"), [(1, "First"), (2, "Second")])
def test_lo_is_quantlibs_engine(order, theirs, kind):
    markets = random_markets(30, 1, 1, np.linspace(0, 60, 5), seed=3)
    argument = getattr(ql.OperatorSplittingSpreadEngine, theirs)
    expected = QuantLibBook(markets, "OperatorSplittingSpreadEngine", argument, kind=kind).prices()
    assert_allclose(
        price(markets.option(kind), markets.model(), "lo", order=order).price, expected, atol=1e-9
    )


def test_alos_leon_is_pyquantlibs_modified_kirk():
    model = GBM(spot=100, volatility=[0.3, 0.2], correlation=0.9, rate=0.05, dividend=0.02)
    result = price(Option([1, -1], 5, 181 / 365), model, "alos_leon")
    assert result.price == pytest.approx(2.3438472642728536, abs=1e-12)


def test_alos_leon_has_the_true_skew_at_a_short_maturity():
    """Half a deviation from the money, Kirk's error is of the order of T, and without the skew's of T^1.5."""
    market = Market([1, -1], [100, 70], [0.3, 0.5], 0.6, np.array([29.85, 30.15]), maturity=1e-4, rate=0.0)
    exact = market.price("hybmm_icub").price
    assert (
        abs(market.price("alos_leon").price - exact) < 0.02 * abs(market.price("kirk").price - exact)
    ).all()


@pytest.mark.parametrize("method", ["lo", "alos_leon"])
def test_a_negative_strike_reverses_the_spread(method):
    model = GBM(spot=[100, 30], volatility=[0.3, 0.6], correlation=0.2)
    put = price(Option([1, -1], [-5, -60], 2, "put"), model, method).price
    assert put == pytest.approx(price(Option([-1, 1], [5, 60], 2), model, method).price, abs=1e-12)


def test_reversing_a_negative_strike_is_nearer_the_true_price_than_quantlibs_lo():
    markets = random_markets(100, 1, 1, np.linspace(-40, -5, 4), seed=5)
    exact, ours = (price(markets.option(), markets.model(), m).price for m in ("hybmm_icub", "lo"))
    theirs = QuantLibBook(markets, "OperatorSplittingSpreadEngine").prices()
    assert np.linalg.norm(ours - exact) < 0.1 * np.linalg.norm(theirs - exact)


@pytest.mark.parametrize(("method", "strike"), [("lo", 50), ("le_floch", 50), ("alos_leon", 55)])
def test_near_a_perfect_hedge_they_fail_and_say_why(method, strike):
    model = GBM(spot=[100, 50], volatility=[0.15, 0.3], correlation=0.9999)
    result = price(Option([1, -1], [0, strike], 1), model, method)
    assert result.status.tolist() == [Status.OK, Status.FAILED]
    assert "perfect hedge" in result.message


def taylor_series(f, covariance, strike):
    """Orders 1 to 3 by their definition: the proxy's price, differentiated by its strike for each product.

    A product of lognormal variables is a change of measure, and the rest is Black's formula.
    """
    f, c = np.append(f, -strike), np.pad(covariance, (0, 1))
    long, short = np.maximum(f, 0), np.maximum(-f, 0)
    p, q = long / long.sum(), short / short.sum()
    amounts, powers = np.array([*f, -long.sum(), short.sum()]), np.array([*np.eye(len(f)), p, q])
    medians = amounts * np.exp(-np.einsum("ki,ij,kj->k", powers, c, powers) / 2)
    v, terms = np.sqrt((p - q) @ c @ (p - q)), np.zeros(4)

    def chance(power):  # d_2 of P > Q under the measure of exp(power . X), and that variable's mean
        return (np.log(-medians[-2] / medians[-1]) + (p - q) @ c @ power) / v, np.exp(power @ c @ power / 2)

    terms[0] = long.sum() * norm.cdf(chance(p)[0]) - short.sum() * norm.cdf(chance(q)[0])
    for n in (1, 2, 3):
        for chosen in map(list, itertools.product(range(len(amounts)), repeat=n)):
            d, mean = chance(powers[chosen].sum(axis=0) - (n - 1) * q)
            slope = norm.cdf(d) if n == 1 else norm.pdf(d) / v * (1 if n == 2 else 1 - d / v)
            terms[n] += medians[chosen].prod() / medians[-1] ** (n - 1) * mean * slope / math.factorial(n)
    return terms.cumsum()[1:]


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 2), st.integers(0, 2))
def test_le_floch_is_the_taylor_series_of_the_payoff(seed, n_long, n_short):
    market = random_market(seed, n_long, n_short, n_strikes=1, rate=0.0)
    covariance = market.correlation * np.outer(market.volatility, market.volatility)
    expected = taylor_series(market.weights * market.spot, covariance, market.strike[0])
    found = [market.price("le_floch", order=order).price[0] for order in (1, 2, 3)]
    assert found == pytest.approx(expected, abs=1e-9)


def test_le_floch_starts_from_bjerksund_and_stensland():
    market = random_market(0, 3, 2, strike=np.array([0.0, 50.0, 150.0]))
    assert market.price("le_floch", order=1).price == pytest.approx(market.price("ebs").price, abs=1e-11)


@pytest.mark.parametrize(
    ("tables", "error"), [((2, 3, 4, 8, 9, 10, 11), 1e-5), ((6,), 1e-4), ((1, 7), 4e-3), ((5,), 0.18)]
)
def test_le_floch_is_as_near_the_true_prices_as_the_docs_say(tables, error):
    for name in (f"deelstra-{number}" for number in tables):
        assert price(*contract(name), "le_floch").price == pytest.approx(
            TABLES[name]["true_price"], abs=error
        )
