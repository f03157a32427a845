import numpy as np
import pytest

import pricing
from testbed.markets import Market, random_market


def quantlib_calls(market, lam):
    ql = pytest.importorskip("QuantLib")
    today, year = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    rates = ql.YieldTermStructureHandle(ql.FlatForward(today, market.rate, year))
    processes = [
        ql.BlackScholesProcess(
            ql.QuoteHandle(ql.SimpleQuote(spot)),
            rates,
            ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), volatility, year)),
        )
        for spot, volatility in zip(market.spot, market.volatility, strict=True)
    ]
    engine = ql.ChoiBasketEngine(processes, ql.Matrix(market.correlation.tolist()), lam)
    calls = []
    for strike in market.strike:
        payoff = ql.AverageBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, strike), list(market.weights))
        option = ql.BasketOption(payoff, ql.EuropeanExercise(today + 365))
        option.setPricingEngine(engine)
        calls.append(option.NPV())
    return calls


@pytest.mark.parametrize(
    ("n_long", "n_short", "lam"),
    [(2, 0, 10), (1, 1, 10), (3, 0, 20), (1, 2, 8), (2, 2, 4), (5, 0, 5), (7, 0, 3)],
)
def test_without_the_control_it_is_quantlibs_engine(n_long, n_short, lam):
    for seed in range(5):
        market = random_market(seed, n_long, n_short, n_strikes=2)
        price = market.price("choi", lam=lam, control=False).price
        assert price == pytest.approx(quantlib_calls(market, lam), abs=1e-8)


def test_the_control_keeps_the_forward_however_few_the_nodes():
    market = random_market(0, 4, 2, strike=-1e5)
    expected = market.discount * (market.forward + 1e5)
    assert market.price("choi", lam=1).price == pytest.approx(expected, abs=1e-8)
    assert market.price("choi", lam=1, control=False).price != pytest.approx(expected, abs=1e-3)


def test_one_node_is_beissers_bound():
    market = random_market(1, 3, 3)
    assert market.price("choi", max_nodes=1).price == pytest.approx(market.price("beisser").price, abs=1e-10)


@pytest.mark.parametrize(("n_long", "n_short"), [(4, 4), (30, 20), (120, 0)])
def test_a_binding_budget_still_improves_on_the_main_factor(n_long, n_short):
    market = random_market(3, n_long, n_short, n_strikes=3)
    reference = pricing.reference(*market.contract(), paths=2**14)
    error = np.abs(market.price("choi", lam=1000, max_nodes=4096).price - reference.price)
    assert (error < reference.price - market.price("beisser").price).all()


def test_a_singular_market_is_priced_as_its_distinct_assets():
    """The third asset is a copy of the first with the other sign, so no main factor is monotone."""
    correlation = np.array([[1, 0.5, 1], [0.5, 1, 0.5], [1, 0.5, 1]])
    strikes = np.array([-10.0, 20.0, 50.0])
    three = Market([2, -1, -1], np.array([100.0, 80.0, 100.0]), [0.3, 0.2, 0.3], correlation, strikes)
    two = Market([1, -1], np.array([100.0, 80.0]), [0.3, 0.2], 0.5, strikes)
    assert three.price("choi", lam=30).price == pytest.approx(two.price("icub").price, abs=1e-7)


def test_a_hedged_first_order_leaves_a_main_factor():
    market = Market([1, -1], np.array([100.0, 50.0]), [0.2, 0.4], 1.0, np.array([40.0, 50.0, 51.0]))
    assert market.price("choi").price == pytest.approx(market.price("icub").price, abs=1e-9)


def test_greeks_are_smooth_where_components_are_equal():
    """Ten like assets have nine equal components, whose axes any bump would turn."""
    market = Market(np.full(10, 0.1), 100.0, 0.3, 0.5, np.array([90.0, 110.0]))
    gamma = market.price("choi", lam=6, greeks=["gamma"]).greeks["gamma"]
    reference = pricing.reference(*market.contract(), paths=2**15, greeks=["gamma"])
    assert gamma == pytest.approx(reference.greeks["gamma"], rel=5e-3)
