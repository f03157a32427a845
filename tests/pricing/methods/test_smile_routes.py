"""`cmm` and `auto` on the smile itself."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pricing
from pricing import GBM, Futures, Leg, Option
from pricing._methods.conditioning import smile_routes
from testbed import smiles
from testbed.markets import black
from testbed.truth import by_quadrature

GREEKS = ("delta", "gamma", "vega", "cega", "theta", "rho")
METHODS = pytest.mark.parametrize("method", ["cmm", "auto"])
SVI = [smiles.ssvi(0.3, -0.6, 1.0), smiles.ssvi(0.22, 0.3, 0.8), smiles.ssvi(0.35, -0.2, 0.6)]
CORRELATION = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])


def flat(stdevs):
    return [{"a": each**2, "b": 0, "rho": 0, "m": 0, "sigma": 1} for each in stdevs]


@METHODS
def test_the_cases_with_known_prices(method):
    for case, bound in (("svi-spread", 1e-6), ("equity-average", 5e-4)):
        option, model, true, _ = smiles.KNOWN[case]
        assert pricing.price(option, model, method).price == pytest.approx(true, abs=bound)


@METHODS
@given(st.floats(0.02, 0.6), st.floats(-0.7, 0.5), st.floats(0.2, 1.4), st.sampled_from([1, -1]))
def test_one_asset_is_blacks_price_at_the_quoted_volatility(method, stdev, skew, convexity, weight):
    svi, k = smiles.ssvi(stdev, skew, convexity), stdev * np.array([-5, -1, 0, 0.3, 4])
    option = Option([weight], weight * 100 * np.exp(k), 1.0, "call" if weight > 0 else "put")
    true = np.array([black(100, 100 * np.exp(x), np.sqrt(smiles.total_variance(svi, x)[0])) for x in k])
    assert pricing.price(option, smiles.model_of([100], [svi], 0.0), method).price == pytest.approx(
        true, abs=3e-6
    )


@pytest.mark.parametrize("f", [(100, -90), (60, 40)])
@pytest.mark.parametrize("rho", [-0.8, 0.0, 0.9])
def test_two_terms_are_exact_for_either_sign_of_the_sum(f, rho):
    strikes, correlation = sum(f) + np.array([-50, -15, 0, 15, 90]), [[1, rho], [rho, 1]]
    true, model = (
        smiles.by_quadrature(f, SVI[:2], correlation, strikes, 0.02),
        smiles.model_of(np.abs(f), SVI[:2], rho),
    )
    for option in (Option(np.sign(f), strikes, 1.0), Option(-np.sign(f), -strikes, 1.0, "put")):
        result = pricing.price(option, model, "auto")
        assert (np.abs(result.price - true) <= result.error_estimate).all()
        assert result.error_estimate.max() < 1e-5


@pytest.mark.parametrize("rho", [-1, 1])
@pytest.mark.parametrize("weight", [-1, 1])
def test_two_terms_that_move_as_one(rho, weight):
    z, strikes = np.linspace(-10, 10, 400_001), 100 + 90 * weight + np.array([-20, -3, 0, 5, 40])
    first, second = (
        np.exp(smiles.quantiles(svi)[0](way * z)) for svi, way in zip(SVI, (1, rho), strict=False)
    )
    sums = 100 * first + 90 * weight * second
    true = [np.average(np.maximum(sums - strike, 0), weights=np.exp(-z * z / 2)) for strike in strikes]
    result = pricing.price(
        Option([1, weight], strikes, 1.0), smiles.model_of([100, 90], SVI[:2], rho), "auto"
    )
    assert (np.abs(result.price - true) <= result.error_estimate).all()


@given(st.lists(st.floats(0.01, 1.5), min_size=2, max_size=2), st.floats(-0.99, 0.99), st.floats(-2, 2))
def test_two_flat_smiles_give_the_lognormal_price(stdevs, rho, weight):
    f = np.array([100, 100 * weight + np.copysign(1, weight)])
    covariance = np.outer(stdevs, stdevs) * [[1, rho], [rho, 1]]
    strikes = f.sum() + np.sqrt(f @ covariance @ f) * np.array([-3, 0, 0.5, 4])
    found = pricing.price(
        Option(np.sign(f), strikes, 1.0), smiles.model_of(np.abs(f), flat(stdevs), rho), "cmm"
    )
    assert found.price == pytest.approx(by_quadrature(f, covariance, strikes, 3), abs=3e-8 * np.abs(f).sum())


@pytest.mark.parametrize("factors", [1, 2, 3])
def test_flat_smiles_give_the_moments_of_lognormal_terms(factors):
    option, stdevs = Option([1, -0.6, -0.3], [-10, 10, 30], 1.0), [0.3, 0.2, 0.25]
    lognormal = GBM(forward=100, volatility=stdevs, correlation=CORRELATION)
    found, true = (
        pricing.price(option, model, "cmm", factors=factors).price
        for model in (smiles.model_of([100] * 3, flat(stdevs), CORRELATION), lognormal)
    )
    assert found == pytest.approx(true, abs=1e-4)


@pytest.mark.parametrize("f", [(100, -60, -30), (40, 30, 30), (50, 60, -100)])
def test_three_assets_against_quadrature_on_the_svi_formula(f):
    strikes = sum(f) + np.array([-40, -15, 0, 15, 60])
    terms = Option(np.sign(f), strikes, 1.0), smiles.model_of(np.abs(f), SVI, CORRELATION)
    true = smiles.by_quadrature(f, SVI, CORRELATION, strikes, 0.15)
    errors = [np.abs(pricing.price(*terms, "cmm", factors=count).price - true).max() for count in (1, 3)]
    assert errors[0] < 0.1 and errors[1] < 1e-3
    for tolerance in (1e-2, 3e-4):
        result = pricing.price(*terms, "auto", tolerance=tolerance)
        assert result.error_estimate.max() <= tolerance
        assert (np.abs(result.price - true) <= result.error_estimate + 1e-5).all()


@METHODS
def test_greeks_agree_with_those_of_the_reference(method):
    terms = (
        Option([1, -0.6, -0.3], [0, 20], 0.7, "put"),
        smiles.model_of([100] * 3, SVI, CORRELATION, rate=0.03),
    )
    found = pricing.price(*terms, method, greeks=GREEKS, **({"factors": 3} if method == "cmm" else {})).greeks
    true = pricing.reference(*terms, paths=2**14, greeks=GREEKS)
    for name in GREEKS:
        bound = 4 * true.greeks_stderr[name] + 1e-3 * np.abs(true.greeks[name]).max()
        assert (np.abs(found[name] - true.greeks[name]) <= bound).all(), name


@METHODS
def test_markets_with_and_without_smiles_are_priced_as_if_alone(method, monkeypatch):
    monkeypatch.setattr(smile_routes, "_MOST_TERMS", 6)
    convexities = np.array([[1, 0.5, 0], [0, 0, 0], [0.8, 0.8, 0.8], [1, 1, 1]])
    weights = np.array([[1, -0.5, -0.4], [1, -0.5, -0.4], [1, 0, -0.9], [0.3, 0.3, -0.5]])

    def priced(rows, strikes):
        model = GBM(
            spot=100,
            volatility=0.3,
            correlation=0.6,
            smile_skew=-0.5 * convexities[rows],
            smile_convexity=convexities[rows],
        )
        return pricing.price(Option(weights[rows], strikes, 1.0), model, method, greeks=["delta"])

    whole = priced(slice(None), [0, 15])
    for row in range(4):
        alone = priced(row, 15)
        assert whole.price[row, 1] == alone.price
        assert np.array_equal(whole.greeks["delta"][row, 1], alone.greeks["delta"])


def test_a_strip_of_rolling_averages_on_futures_by_every_pricer():
    months = ["2026-11", "2026-12", "2027-01", "2027-02"]
    expiries = ["2026-10-20", "2026-11-20", "2026-12-21", "2027-01-20"]
    names = [{"commodity": "wti", "contract": month} for month in months]
    model = Futures(
        futures=[
            row | {"expiry": day, "price": 70, "volatility": 0.3}
            for row, day in zip(names, expiries, strict=True)
        ],
        smile=[row | smiles.ssvi(0.12 + 0.03 * i, 0.1 * i - 0.4, 1.0) for i, row in enumerate(names)],
        correlation_decay=0.2,
        volatility_decay=0.8,
        rate=0.04,
    )
    legs = [Leg("wti", 1, start="2026-11-01", end="2026-12-31", frequency="weekly")]
    option = Option(legs=legs, strike=[55, 70, 85], strip="monthly", valuation_date="2026-09-01")
    true = pricing.reference(option, model, tolerance=1e-5)
    plain, auto = pricing.reference(option, model, "plain", paths=2**17), pricing.price(option, model, "auto")
    assert (np.abs(plain.price - true.price) <= 4 * plain.stderr).all()
    assert (np.abs(auto.price - true.price) <= auto.error_estimate + 3 * true.stderr).all()
    assert pricing.price(option, model, "cmm").price == pytest.approx(true.price, abs=1e-3)
    assert abs(pricing.price(option, model, "auto", smile="atm").price[0] - true.price[0]) > 0.1
