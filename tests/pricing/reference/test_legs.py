"""Both engines, with Greeks, on contracts whose terms are not one for each asset and fixing."""

import numpy as np
import pytest

import pricing
from pricing import GBM, Leg, Option, Status
from testbed.truth import by_quadrature, scores
from tests.pricing.reference.test_greeks import ENGINES, GREEKS, assert_greeks, differences


def terms_price(exposures, times, weights, strike, shifts=0.0):
    """``price(spot, ...)`` for `differences`, on futures. A term is the product of the assets in its row."""
    exposures, times = np.array(exposures), np.array(times)

    def price(spot, volatility, shift, passed, more):
        assets = np.where(np.eye(len(spot)), 1.0, 0.5 + shift) * np.outer(volatility, volatility)
        cov = exposures @ assets @ exposures.T * (np.minimum.outer(times, times) - passed)
        f = weights * np.prod((spot + shifts) ** exposures, axis=1)
        return np.exp(-(0.03 + more) * (1 - passed)) * by_quadrature(f, cov, [strike], 1.5)[0]

    return price


SPOT, VOLATILITY = np.array([60.0, 50.0]), np.array([0.35, 0.25])
CASES = {
    "seasoned, paid later": (
        [Leg(0, 1, fixing_times=[-0.2, 0.4, 0.7], past_fixings=[57]), Leg(1, -1, fixing_times=[0.9])],
        {},
        terms_price([[1, 0], [1, 0], [0, 1]], [0.4, 0.7, 0.9], [1 / 3, 1 / 3, -1], 12 - 19),
    ),
    "two legs on one asset": (
        [Leg(0, 1), Leg(0, -0.5, fixing_times=[0.5]), Leg(1, -0.4, fixing_times=[0.8])],
        {},
        terms_price([[1, 0], [1, 0], [0, 1]], [1, 0.5, 0.8], [1, -0.5, -0.4], 12),
    ),
    "shifted": (
        [Leg(0, 1), Leg(1, -1, fixing_times=[0.6])],
        {"shift": [30, 10]},
        terms_price(np.eye(2), [1, 0.6], [1, -1], 12 + 20, np.array([30, 10])),
    ),
    "converted": (
        [Leg(0, 0.02, currency=1), Leg(1, -1, fixing_times=[0.6])],
        {},
        terms_price([[1, 1], [0, 1]], [1, 0.6], [0.02, -1], 12),
    ),
}


@pytest.mark.parametrize(("engine", "paths", "precision"), ENGINES)
@pytest.mark.parametrize("name", CASES)
def test_price_and_greeks_on_futures(name, engine, paths, precision):
    legs, more, price = CASES[name]
    model = GBM(forward=SPOT, volatility=VOLATILITY, correlation=0.5, rate=0.03, **more)
    option = Option(legs=legs, strike=12, maturity=1)
    result = pricing.reference(option, model, engine, paths=min(paths, 2**19), greeks=GREEKS)
    assert scores(result, price(SPOT, VOLATILITY, 0, 0, 0), 100) <= 4
    assert_greeks(result, differences(price, SPOT, VOLATILITY), precision, slack=1e-7)


@pytest.mark.parametrize("engine", ["conditional", "plain"])
@pytest.mark.parametrize("model", [GBM, pricing.NIG])
def test_a_contract_that_has_fully_fixed_is_its_discounted_payoff(engine, model):
    option = Option(
        legs=[Leg(0, 2, fixing_times=[-0.2, -0.1], past_average=55)], strike=[100, 120], maturity=0.5
    )
    more = {} if model is GBM else {"clock_variance": 0.2}
    result = pricing.reference(
        option, model(spot=50, volatility=0.3, rate=0.04, **more), engine, greeks=GREEKS
    )
    value = np.exp(-0.02) * np.array([10, 0])
    np.testing.assert_allclose(result.price, value, rtol=1e-14)
    np.testing.assert_allclose([result.greeks["rho"], result.greeks["theta"]], np.outer([-0.5, 0.04], value))
    assert (result.status == Status.OK).all() and not result.stderr.any()
    assert not any(result.greeks[name].any() for name in ("delta", "gamma", "vega", "cega"))


def test_engines_agree_on_curves_and_on_legs_that_share_a_fixing():
    model = GBM(
        forward_curve={"times": [0.25, 1], "values": [[60, 66], [50, 48]]},
        volatility_curve={"times": [0.25, 1], "values": [[0.5, 0.35], [0.2, 0.3]]},
        rate_curve={"times": [0.5, 1], "values": [0.02, 0.04]},
        correlation=0.6,
    )
    legs = [Leg(0, 1), Leg(0, -0.5, fixing_times=[0.4, 0.7, 1]), Leg(1, -0.5, fixing_times=[0.1, 0.6])]
    option = Option(legs=legs, strike=[0, 15], maturity=1)
    fine = pricing.reference(option, model, greeks=GREEKS)
    assert (fine.stderr <= 1e-4).all()
    plain = pricing.reference(option, model, "plain", paths=2**19, greeks=GREEKS)
    assert (scores(plain, fine.price, 1e5) <= 4).all()
    assert_greeks(plain, fine.greeks, 0.05, slack=1e-3)
