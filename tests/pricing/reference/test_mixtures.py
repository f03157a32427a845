"""Both engines, with Greeks, under the models that mix lognormal markets."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import pricing
from pricing import GBM, NIG, Heston, Leg, Merton, Option, Status, VarianceGamma
from testbed.truth import by_inversion, by_quadrature, scores
from tests.pricing.reference.test_greeks import GREEKS, assert_greeks, differences

TWO = {"spot": [100, 96], "volatility": [0.3, 0.2], "correlation": 0.4, "rate": 0.04}
CLOCK = {"clock_variance": 0.25, "clock_drift": [-0.2, -0.1]}
VARIANCE = {"variance_reversion": 1.5, "variance_volatility": 2.0, "variance_correlation": [-0.6, -0.2]}
JUMPS = {"jump_rate": [0.5, 0.2], "jump_mean": -0.1, "jump_volatility": 0.15}
COMMON = {"common_jump_rate": 0.4, "common_jump_volatility": [0.2, 0.1], "common_jump_correlation": 0.5}
MODELS = {
    "merton": Merton(**TWO, **JUMPS, **COMMON),
    "variance_gamma": VarianceGamma(**TWO, **CLOCK),
    "nig": NIG(**TWO, **CLOCK),
    "heston": Heston(**TWO, **VARIANCE),  # the Feller condition fails
}


def assert_engines_agree(option, model, greeks=(), paths=2**15):
    fine = pricing.reference(option, model, paths=2**12, greeks=greeks)
    plain = pricing.reference(option, model, "plain", paths=paths, greeks=greeks)
    assert (np.abs(fine.price - plain.price) <= 4.5 * np.hypot(fine.stderr, plain.stderr)).all()
    for name in greeks:
        spread = np.hypot(fine.greeks_stderr[name], plain.greeks_stderr[name])
        assert (np.abs(fine.greeks[name] - plain.greeks[name]) <= 4.5 * spread).all(), name
    return fine, plain


@pytest.mark.parametrize(
    ("engine", "paths", "precision"), [("conditional", 2**13, 0.02), ("plain", 2**16, 0.15)]
)
@pytest.mark.parametrize("name", MODELS)
def test_greeks_of_an_exchange_option(name, engine, paths, precision):
    def price(spot, volatility, shift, passed, more):
        moved = {"spot": spot, "volatility": volatility, "correlation": 0.4 + shift, "rate": 0.04 + more}
        return by_inversion(dataclasses.replace(MODELS[name], **moved), 1 - passed)

    result = pricing.reference(Option([1, -1], 0, 1), MODELS[name], engine, paths=paths, greeks=GREEKS[:-1])
    true = differences(price, np.array(TWO["spot"], dtype=float), np.array(TWO["volatility"]))
    del true["rho"]  # which is 0
    assert scores(result, by_inversion(MODELS[name], 1), 200) <= 4
    assert_greeks(result, true, precision, slack=1e-6)


def test_variance_gamma_against_a_quadrature_over_its_clock():
    shape, strikes = 4.0, np.array([-60.0, 0.0, 10.0, 90.0])
    volatility, drift = np.array(TWO["volatility"]), np.array(CLOCK["clock_drift"])
    cov, growth = np.outer(volatility, volatility) * [[1, 0.4], [0.4, 1]], drift + volatility**2 / 2
    f = np.array([100, -96]) * np.exp(0.04) * (1 - growth / shape) ** shape
    logs = np.arange(-7, 3, 0.125)  # the trapezoid rule in the log of the clock
    weights = 0.125 * np.exp(shape * (logs + np.log(shape) - np.exp(logs)) - special.gammaln(shape))
    calls = [by_quadrature(f * np.exp(growth * clock), clock * cov, strikes) for clock in np.exp(logs)]
    result = pricing.reference(Option([1, -1], strikes, 1), MODELS["variance_gamma"], tolerance=1e-5)
    assert (result.status == Status.OK).all() and result.paths.max() <= 2**18
    assert (scores(result, np.exp(-0.04) * (weights @ calls), 200) <= 4).all()


@pytest.mark.parametrize("name", MODELS)
def test_engines_agree_on_legs(name):
    legs = [Leg(0, 1, fixing_times=[-0.1, 0.3, 0.6], past_fixings=[97]), Leg(1, -0.7), Leg(0, -0.2)]
    greeks = GREEKS[:3] if name == "heston" else GREEKS  # its theta makes a table for each horizon
    fine, plain = assert_engines_agree(Option(legs=legs, strike=[0, 25], maturity=0.8), MODELS[name], greeks)
    assert (fine.stderr < plain.stderr).all()


@settings(max_examples=8)
@given(st.sampled_from([VarianceGamma, NIG]), st.integers(0, 10**6))
def test_engines_agree_on_uneven_baskets(model, seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 7)
    loadings = rng.normal(size=(n, rng.integers(1, n + 2)))
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    weights = rng.normal(size=n) ** 3
    market = model(
        spot=100,
        volatility=rng.uniform(0, 0.6, n),
        correlation=loadings @ loadings.T,
        clock_variance=rng.uniform(0.01, 0.5),
        clock_drift=rng.uniform(-0.4, 0.1, n),
    )
    strikes = 100 * weights.sum() + np.abs(weights).sum() * np.array([-30, 0, 50])
    assert_engines_agree(Option(weights, strikes, rng.uniform(0.02, 2)), market)


def test_a_clock_that_hardly_varies_is_the_lognormal_market():
    option = Option([1, -1], [-10, 15], 1)
    true = pricing.reference(option, GBM(**TWO), tolerance=1e-7).price
    assert (scores(pricing.reference(option, NIG(**TWO, clock_variance=1e-7)), true, 1e3) <= 4).all()


def test_cega_at_a_correlation_of_one_is_a_one_sided_difference():
    models = [NIG(**TWO | {"correlation": 1 - step}, **CLOCK) for step in (0, 1e-5)]
    true = (by_inversion(models[0], 1) - by_inversion(models[1], 1)) / 1e-5
    result = pricing.reference(Option([1, -1], 0, 1), models[0], paths=2**14, greeks=["cega"])
    assert_greeks(result, {"cega": true}, 0.01, slack=1e-4)


def test_cega_with_no_room_on_either_side_is_missing_and_not_zero():
    model = NIG(spot=100, volatility=0.3, correlation=np.outer([1, 1, -1], [1, 1, -1]), clock_variance=0.2)
    result = pricing.reference(Option([1, 1, -1], 100, 1), model, paths=1024, greeks=["cega", "delta"])
    assert np.isnan(result.greeks["cega"]) and np.isfinite(result.greeks["delta"]).all()
    assert result.status == Status.OK and "correlation" in result.message
