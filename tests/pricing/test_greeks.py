"""The methods' Greeks: closed forms against differences, and both against exact values."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from pricing import GBM, MeanReverting, Option, Status, price
from pricing._greeks.bumps import GREEKS, MATRICES, bumped
from pricing._greeks.differences import sensitivities
from pricing._registry import lookup
from pricing._terms.batch import Batch
from pricing._types import OK
from testbed.markets import random_market, stack
from testbed.published import contract

ALL = GREEKS + MATRICES


def differenced(method, option, model, names=ALL):
    method = dataclasses.replace(lookup(method), analytic=None)
    return sensitivities(method, Batch.of(option, model), method.configure({}), names)


def own_method(formula):
    """A method of discounted prices, as a user's is."""

    def priced(batch):
        return formula(batch) + np.zeros(batch.strikes.shape), np.full(batch.strikes.shape, OK, np.int8)

    return dataclasses.replace(lookup("sob"), formula=priced, final=True)


def assert_greeks(found, expected, tolerance):
    for name, values in expected.items():
        assert np.isfinite(found[name]).all(), name
        scale = np.abs(values).max() or 1.0
        assert_allclose(found[name], values, rtol=0, atol=tolerance * scale, err_msg=name)


def black_scholes(strike, maturity, kind, spot=100, sigma=0.3, rate=0.04, dividend=0.01):
    sign, deviation = 1 if kind == "call" else -1, sigma * np.sqrt(maturity)
    asset, cash = spot * np.exp(-dividend * maturity), strike * np.exp(-rate * maturity)
    d1 = np.log(asset / cash) / deviation + deviation / 2
    long, short = sign * asset * norm.cdf(sign * d1), sign * cash * norm.cdf(sign * (d1 - deviation))
    density = asset * norm.pdf(d1)
    return {
        "delta": (long / spot)[:, None],
        "gamma": (density / spot**2 / deviation)[:, None],
        "vega": (density * np.sqrt(maturity))[:, None],
        "cega": 0 * strike,
        "theta": dividend * long - rate * short - density * deviation / (2 * maturity),
        "rho": maturity * short,
    }


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize("maturity", [1 / 365, 1, 30])
@pytest.mark.filterwarnings("ignore:maturity. 30 means 30 years")
@pytest.mark.parametrize("method", ["sob", "ebs", "hybmm_icub"])
def test_one_asset_has_the_black_scholes_greeks(method, maturity, kind):
    strike = 100 * np.exp(0.3 * np.sqrt(maturity) * np.array([-1.5, 0, 1]))
    model = GBM(spot=100, volatility=0.3, rate=0.04, dividend=0.01)
    found = price(Option([1], strike, maturity, kind), model, method, greeks=GREEKS).greeks
    assert_greeks(found, black_scholes(strike, maturity, kind), 1e-6)


@pytest.mark.parametrize("method", ["sob", "li", "ext_kirk", "hybmm_icub", "icub"])
@pytest.mark.parametrize(
    ("sigma", "rho"),
    [((0.4, 0.2), 0.5), ((0.4, 0.2), 1), ((0.4, 0.2), -1), ((0.3, 0), 0.5), ((0.3, 0.3), 0.9999)],
)
def test_an_exchange_option_has_margrabes_greeks(method, sigma, rho):
    spot, sigma = np.array([100, 99.8]), np.array(sigma)
    v = np.sqrt(sigma @ sigma - 2 * rho * sigma.prod())
    d1 = np.log(spot[0] / spot[1]) / v + v / 2
    by_variance = spot[0] * norm.pdf(d1) / (2 * v)
    gamma = 2 * by_variance * np.array([[1, -1], [-1, 1]]) / np.outer(spot, spot)
    cega = -2 * by_variance * sigma.prod()
    expected = {
        "delta": np.array([norm.cdf(d1), -norm.cdf(d1 - v)]),
        "gamma": np.diag(gamma),
        "gamma_matrix": gamma,
        "vega": 2 * by_variance * (sigma - rho * sigma[::-1]),
        "cega": cega,
        "cega_matrix": cega * (1 - np.eye(2)),
        "theta": -by_variance * v * v,
        "rho": 0.0,
    }
    model = GBM(spot=spot, volatility=sigma, correlation=rho, rate=0.05)
    assert_greeks(price(Option([1, -1], 0, 1), model, method, greeks=ALL).greeks, expected, 2e-6)


def reverting(**changes):
    given = {
        "spot": [50, 30],
        "volatility": [0.5, 0.3],
        "reversion": [1, 0.3],
        "level": 40,
        "seasonality": 0.1,
    }
    return MeanReverting(**given | {"correlation": 0.5, "rate": 0.03} | changes)


PAIR = Option([-1, 2], [-10, 0, 30], 2, "put")
CONTRACTS = {
    "negative strikes": contract("deelstra-1"),
    "basket put": contract("deelstra-5", "put"),
    "asian": (
        Option([1, 0, -1], [5, 25], 1, fixing_times=[0, 0.5, 0.9]),
        GBM(spot=[99, 9, 80], volatility=0.3),
    ),
    "mean reversion": (PAIR, reverting()),
    "correlation 1": (PAIR, reverting(correlation=1)),
    "correlation -0.999": (PAIR, reverting(correlation=-0.999)),
    **{
        fx: (PAIR, reverting(fx=fx, fx_volatility=0.1, fx_correlation=0.2))
        for fx in ("quanto", "composite", "flexo")
    },
}


@pytest.mark.parametrize("name", CONTRACTS)
@pytest.mark.parametrize("method", ["hybmm_icub", "ebs"])
def test_closed_forms_match_differences_of_the_same_formula(method, name):
    found = lookup(method).analytic(Batch.of(*CONTRACTS[name]), ALL)
    promised = (
        {"delta"} if method == "ebs" else set(ALL if CONTRACTS[name][0] is PAIR else GREEKS) - {"gamma"}
    )
    assert promised <= set(found)
    assert_greeks(found, differenced(method, *CONTRACTS[name], found), 1e-6)


def test_icub_has_closed_forms_on_two_assets_only():
    pair = lookup("icub").analytic(Batch.of(*contract("deelstra-3")), ALL)
    assert_greeks(pair, differenced("icub", *contract("deelstra-3")), 1e-5)
    assert not lookup("icub").analytic(Batch.of(*contract("deelstra-4")), ALL)


def test_the_delta_of_ebs_where_it_reverses_the_spread():
    option, model = Option([1, -1, -1], [-52, -70], 2), GBM(spot=[40, 30, 20], volatility=[0.3, 0.6, 0.8])
    found = lookup("ebs").analytic(Batch.of(option, model), ["delta"])
    assert_greeks(found, differenced("ebs", option, model, ["delta"]), 1e-6)


@pytest.mark.parametrize(("method", "tolerance"), [("hybmm_icub", 0.02), ("choi", 1e-5)])
def test_theta_of_a_crack_spread_on_futures(method, tolerance):
    """Two barrels of petrol and one of heating oil from three of crude, with prices per gallon and barrel."""
    spot, sigma, rate, day = np.array([2.35, 2.60, 78.0]), np.array([0.36, 0.33, 0.32]), 0.05, 1 / 365
    rho = np.array([[1, 0.8, 0.85], [0.8, 1, 0.88], [0.85, 0.88, 1]])
    model = GBM(spot=spot, volatility=sigma, correlation=rho, rate=rate, dividend=rate)

    def at(maturity, **keywords):
        return price(Option([28, 14, -1], 24, maturity), model, method, **keywords)

    today = at(0.5, greeks=["theta", "rho", "gamma_matrix"])
    theta = today.greeks["theta"]
    assert theta < 0
    assert theta * day == pytest.approx(at(0.5 - day).price - today.price, rel=2e-3)
    # With no drift, the Black-Scholes equation ties theta to the gammas, as far as the method is exact.
    diffusion = (today.greeks["gamma_matrix"] * rho * np.outer(sigma * spot, sigma * spot)).sum() / 2
    assert theta == pytest.approx(rate * today.price - diffusion, rel=tolerance)


@given(st.integers(0, 10**6))
def test_pairwise_sensitivities_add_up_and_deltas_replicate(seed):
    market = random_market(seed, 2, 1)._replace(strike=0.0)
    result = price(*market.contract(), "ext_kirk", greeks=["delta", "cega", "cega_matrix"])
    assert result.greeks["cega_matrix"].sum() / 2 == pytest.approx(result.greeks["cega"], abs=1e-5)
    assert result.greeks["delta"] @ market.spot == pytest.approx(result.price, abs=1e-5)  # Euler's theorem


@pytest.mark.parametrize("distance", [0, 1e-9, 0.1, -0.1, 0.35, -0.5])
def test_a_jump_in_the_price_nearby_is_stepped_around(distance):
    method = own_method(lambda batch: batch.model.spot**2 / 100 + 0.01 * (batch.model.spot > 100 + distance))
    found = sensitivities(method, Batch.of(Option([1], 100, 1), GBM(spot=100, volatility=0.3)), {}, GREEKS)
    assert_greeks(found, {"delta": 2.0, "gamma": 0.02}, 1e-8)


def test_a_method_never_sees_an_invalid_market():
    def formula(batch):
        assert (batch.model.volatility >= 0).all() and (batch.times >= 0).all()
        assert np.linalg.eigvalsh(batch.model.joint_correlation()).min() > -1e-12
        return batch.covariance.sum(axis=(1, 2))[:, None]

    option = Option([1, 1, -1], 100, 1, fixing_times=[0, 1])
    for rho, fx_rho in ((1, 0), (-0.5, 0), (0.25, np.sqrt(0.5))):
        model = GBM(spot=100, volatility=[0, 0.2, 0.3], correlation=rho, fx="quanto", fx_correlation=fx_rho)
        found = sensitivities(own_method(formula), Batch.of(option, model), {}, ALL)
        expected = {"vega": [[[rho, 0.4 + 0.6 * rho, 0.6 + 0.4 * rho]]], "cega": 0.12}
        assert_greeks(found, expected | {"theta": -4 * (0.13 + 0.12 * rho)}, 1e-7)


def test_a_correlation_that_cannot_move_gives_no_cega():
    model = GBM(spot=100, volatility=0.3, correlation=np.outer([1, 1, -1], [1, 1, -1]))
    result = price(Option([1, 1, -1], 90, 1), model, "ebs", greeks=["cega", "delta"])
    assert np.isnan(result.greeks["cega"]) and np.isfinite(result.greeks["delta"]).all()
    assert "no cega" in result.message
    assert result.status == Status.OK and float(result) == result.price


def test_at_maturity_only_the_money_lacks_a_gamma_and_a_theta():
    model = GBM(spot=[100, 80], volatility=0.3, correlation=0, rate=0.05)
    result = price(Option([1, -1], [10, 20, 30], 0), model, "sob", greeks=GREEKS)
    assert_allclose(result.greeks["delta"], [[1, -1], [0.5, -0.5], [0, 0]], atol=1e-9)
    assert_allclose(result.greeks["gamma"][:, 0], [0, np.nan, 0], atol=1e-9)
    assert_allclose(result.greeks["theta"], [-0.05 * 10, np.nan, 0], atol=1e-5)
    assert "no gamma or theta" in result.message


def test_no_price_means_no_greeks_and_spoils_no_other_market():
    model = GBM(spot=[100, 80], volatility=0.3, correlation=0)
    both = price(Option([[1, 1], [1, -1]], 20, 1), model, "hybmm_icub", greeks=ALL).greeks
    alone = price(Option([1, -1], 20, 1), model, "hybmm_icub", greeks=ALL).greeks
    for name in ALL:
        assert np.isnan(both[name][0]).all()
        assert_array_equal(both[name][1], alone[name])


@pytest.mark.parametrize("method", ["sob", "ebs", "hybmm_icub"])
def test_a_greek_keeps_its_bits_in_any_batch(method):
    markets = [random_market(seed, 2, 2) for seed in range(4)]
    whole = price(*stack(markets).contract(), method, greeks=GREEKS).greeks
    alone = price(*markets[2]._replace(strike=markets[2].strike[1]).contract(), method, greeks=GREEKS).greeks
    for name in GREEKS:
        assert_array_equal(whole[name][2, 1], alone[name])


def test_bumps_keep_the_random_stream():
    batch = Batch.of(*stack([random_market(seed, 1, 1) for seed in range(3)]).contract())
    moved = bumped(bumped(batch, "vega", 0, np.full(3, 0.01)), "theta", None, np.full(3, 0.01))
    assert moved.take([2]).stream(0, 5).entropy == batch.stream(2, 5).entropy != batch.stream(1, 5).entropy


def test_monte_carlo_greeks_use_common_random_numbers():
    found = price(*contract("deelstra-2"), "mc", paths=100_000, greeks=GREEKS).greeks
    exact = price(*contract("deelstra-2"), "hybmm_icub", greeks=GREEKS).greeks
    assert_greeks(found, {"delta": exact.pop("delta")}, 0.01)
    assert_greeks(found, exact, 0.1)
