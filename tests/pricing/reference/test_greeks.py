"""Reference Greeks against closed forms, and against differences of true prices."""

import numpy as np
import pytest
from scipy.stats import norm

import pricing
from pricing import GBM, MeanReverting, Option
from testbed.markets import black
from testbed.truth import by_quadrature

GREEKS = ["delta", "gamma", "vega", "cega", "theta", "rho"]
ENGINES = [("conditional", 2**14, 1e-3), ("plain", 2**20, 0.03)]


def assert_greeks(result, expected, precision, slack=0.0):
    """Each lies within its error bar, and that bar is narrow enough to mean something."""
    for name, value in expected.items():
        size = np.abs(value).max()
        assert (np.abs(result.greeks[name] - value) <= 4 * result.greeks_stderr[name] + slack * size).all(), (
            name
        )
        assert np.max(result.greeks_stderr[name]) <= precision * size, name


def differences(price, spot, volatility):
    """The six Greeks of ``price(spot, volatility, correlation shift, time passed, rate shift)``."""
    base, units = (
        {"spot": spot, "volatility": volatility, "shift": 0, "passed": 0, "more": 0},
        np.eye(len(spot)),
    )

    def moved(key, step):
        return [price(**base | {key: base[key] + count * step}) for count in (-2, -1, 0, 1, 2)]

    def slope(key, step):
        return np.dot([1, -8, 0, 8, -1], moved(key, step)) / (12 * np.max(step))

    return {
        "delta": [slope("spot", 0.05 * unit) for unit in units],
        "gamma": [np.dot([-1, 16, -30, 16, -1], moved("spot", 0.05 * unit)) / 0.03 for unit in units],
        "vega": [slope("volatility", 1e-3 * unit) for unit in units],
        "cega": slope("shift", 1e-3),
        "theta": slope("passed", 1e-3),
        "rho": slope("more", 1e-3),
    }


@pytest.mark.parametrize(("engine", "paths", "precision"), ENGINES)
@pytest.mark.parametrize(("kind", "side"), [("call", 1), ("put", -1)])
def test_black_scholes(engine, paths, precision, kind, side):
    spot, strike, maturity, rate, dividend, volatility = 100, 110, 2, 0.05, 0.02, 0.3
    deviation = volatility * np.sqrt(maturity)
    asset, cash = spot * np.exp(-dividend * maturity), strike * np.exp(-rate * maturity)
    d1 = np.log(asset / cash) / deviation + deviation / 2
    held, owed = side * asset * norm.cdf(side * d1), side * cash * norm.cdf(side * (d1 - deviation))
    bell = asset * norm.pdf(d1)
    expected = {
        "delta": held / spot,
        "gamma": bell / (spot**2 * deviation),
        "vega": bell * np.sqrt(maturity),
        "cega": 0.0,
        "theta": dividend * held - rate * owed - bell * deviation / (2 * maturity),
        "rho": maturity * owed,
    }
    model = GBM(spot=spot, volatility=volatility, rate=rate, dividend=dividend)
    result = pricing.reference(Option([1], strike, maturity, kind), model, engine, paths=paths, greeks=GREEKS)
    assert_greeks(result, expected, 1e-7 if engine == "conditional" else precision)


@pytest.mark.parametrize(("engine", "paths", "precision"), ENGINES)
@pytest.mark.parametrize("correlation", [0.4, 1.0, -1.0])
def test_margrabe(engine, paths, precision, correlation):
    spot, volatility = np.array([100.0, 95.0]), np.array([0.45, 0.2])
    deviation = np.sqrt(volatility @ volatility - 2 * correlation * volatility.prod())
    d1 = np.log(spot[0] / spot[1]) / deviation + deviation / 2
    bell = spot[0] * norm.pdf(d1)
    expected = {
        "delta": [norm.cdf(d1), -norm.cdf(d1 - deviation)],
        "gamma": bell / (spot**2 * deviation),
        "vega": bell * (volatility - correlation * volatility[::-1]) / deviation,
        "cega": -bell * volatility.prod() / deviation,
        "theta": -bell * deviation / 2,
    }
    model = GBM(spot=spot, volatility=volatility, correlation=correlation, rate=0.05)
    result = pricing.reference(Option([1, -1], 0, 1), model, engine, paths=paths, greeks=GREEKS)
    assert_greeks(result, expected, precision)
    assert abs(result.greeks["rho"]) <= 4 * result.greeks_stderr["rho"]


@pytest.mark.parametrize(("engine", "paths", "precision"), ENGINES)
@pytest.mark.parametrize(("weights", "times"), [([2.0, -1.0, -1.0], [0.5]), ([1.0], [0.2, 0.35, 0.5])])
def test_a_crack_spread_and_an_asian_on_futures(engine, paths, precision, weights, times):
    n, times = len(weights), np.array(times)
    spot, volatility = np.array([60.0, 45.0, 20.0])[:n], np.array([0.35, 0.3, 0.4])[:n]

    def price(spot, volatility, shift, passed, more):
        correlation = np.where(np.eye(n), 1.0, 0.6 + shift)
        left = times - passed
        cov = np.kron(correlation * np.outer(volatility, volatility), np.minimum.outer(left, left))
        f = np.kron(weights * spot, np.exp(more * left)) / len(times)
        return np.exp(-(0.04 + more) * left[-1]) * by_quadrature(f, cov, [58.0], 1.5)[0]

    model = GBM(spot=spot, volatility=volatility, correlation=0.6, rate=0.04, dividend=0.04)
    option = Option(weights, 58, 0.5, fixing_times=times)
    result = pricing.reference(option, model, engine, paths=paths, greeks=GREEKS)
    expected = differences(price, spot, volatility)
    if n == 1:
        assert result.greeks["cega"] == 0
        del expected["cega"]
    assert_greeks(result, expected, precision, slack=1e-8)
    assert result.greeks["theta"] < 0


def test_mean_reversion_bends_the_forward_in_spot_and_volatility():
    def price(spot, volatility, shift, passed, more):
        fade = np.exp(-1.5 * (1 - passed))
        variance = volatility[0] ** 2 * (1 - fade**2) / 3
        forward = 80 * (spot[0] / 80) ** fade * np.exp(variance / 2)
        return np.exp(-(0.03 + more) * (1 - passed)) * black(forward, 85, np.sqrt(variance))

    model = MeanReverting(spot=100, level=80, volatility=0.6, reversion=1.5, rate=0.03)
    expected = differences(price, np.array([100.0]), np.array([0.6]))
    del expected["cega"]
    assert_greeks(pricing.reference(Option([1], 85, 1), model, greeks=GREEKS), expected, 1e-5, slack=1e-7)


@pytest.mark.parametrize("strike", [96.0, 120.0])
def test_engines_agree_near_the_bottom_of_a_valley(strike):
    terms = Option([0.5, 0.5], strike, 1), GBM(spot=100, volatility=0.3, correlation=-1)
    exact = pricing.reference(*terms, greeks=GREEKS)
    assert_greeks(pricing.reference(*terms, "plain", paths=2**22, greeks=GREEKS), exact.greeks, 0.03)


def test_a_certain_put_has_the_greeks_of_a_forward():
    model = GBM(spot=100, volatility=0, correlation=0, rate=0.05)
    result = pricing.reference(Option([1, 0, -0.5], 80, 2, "put"), model, greeks=GREEKS)
    np.testing.assert_allclose(result.greeks["delta"], [-1, 0, 0.5], atol=1e-12)
    assert result.greeks["rho"] == pytest.approx(-160 * np.exp(-0.1))
    assert result.greeks["theta"] == pytest.approx(4 * np.exp(-0.1))
    assert not result.greeks["gamma"].any()
