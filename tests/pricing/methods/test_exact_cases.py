"""Markets with a closed-form price, for every method that should be exact there."""

import numpy as np
import pytest

import pricing
from pricing import Status
from testbed.markets import Market, black
from tests.domains import SPREADS_ONLY, applies

NEVER_LOGNORMAL = {"bachelier", "reciprocal_gamma", "mc"}
EXACT_FOR_AN_EXCHANGE = SPREADS_ONLY | {"icub", "ext_kirk", "ebs", "carmona_durrleman", "choi"}
EXACT_FOR_AN_EXCHANGE |= {"ecf", "caldana_lower", "caldana_ag", "le_floch"}


def assert_exact_or_outside_domain(result, expected, outside, tolerance):
    if outside and (result.status == Status.NOT_APPLICABLE).all():
        assert result.message
    else:
        assert result.price == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("method", [m for m in pricing.METHODS if m not in NEVER_LOGNORMAL])
@pytest.mark.parametrize("weights", [[2.0], [-2.0], [0.0, 2.0, 0.0]], ids=["long", "short", "among zeros"])
def test_one_asset_is_black_scholes(method, weights):
    outside = not applies(method, weights)
    strikes = np.sign(sum(weights)) * np.array([-50, 0, 1, 120, 200, 260, 900])
    for volatility in (0.02, 0.3, 1.0):
        market = Market(weights, 100.0, volatility, 0.4, strikes, maturity=2.0)
        expected = market.discount * black(market.forward, strikes, volatility * np.sqrt(2))
        assert_exact_or_outside_domain(market.price(method), expected, outside, 1e-6)


@pytest.mark.parametrize("method", sorted(EXACT_FOR_AN_EXCHANGE))
@pytest.mark.parametrize("rho", [-1, -0.6, 0, 0.5, 0.95, 1])
def test_two_assets_at_zero_strike_are_margrabe(method, rho):
    model = pricing.GBM(
        spot=[45, 55], volatility=[0.25, 0.4], correlation=rho, rate=0.04, dividend=[0.01, 0.06]
    )
    deviation = np.sqrt(2 * (0.25**2 + 0.4**2 - 2 * rho * 0.25 * 0.4))
    expected = black(110 * np.exp(-0.12), 90 * np.exp(-0.02), deviation)
    settings = {"lam": 30} if method == "choi" else {}
    result = pricing.price(pricing.Option([-2, 2], 0, 2), model, method, **settings)
    assert result.price == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("method", [m for m in pricing.METHODS if m not in NEVER_LOGNORMAL | SPREADS_ONLY])
def test_copies_of_one_asset_are_black_scholes(method):
    market = Market([0.5, 1.0, 0.25], np.full(3, 60.0), 0.35, 1.0, np.array([60, 100, 150]))
    expected = market.discount * black(market.forward, market.strike, 0.35)
    assert market.price(method).price == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("method", pricing.METHODS)
@pytest.mark.parametrize("weights", [[1, 2], [2, -1], [-1, -1], [0, 0]], ids=str)
@pytest.mark.parametrize(
    "certain", [{"volatility": 0.0}, {"maturity": 0.0}], ids=["no volatility", "no time"]
)
def test_a_certain_payoff_is_its_intrinsic_value(method, weights, certain):
    market = Market(weights, np.array([100.0, 80.0]), 0.3, 0.5, None)._replace(**certain)
    market = market._replace(strike=np.array([-500, 0, *(market.forward + np.array([-1, 0, 1])), 500]))
    outside = not applies(method, weights)
    for kind, sign in (("call", 1), ("put", -1)):
        expected = market.discount * np.maximum(sign * (market.forward - market.strike), 0)
        assert_exact_or_outside_domain(market.price(method, kind), expected, outside, 1e-9)
