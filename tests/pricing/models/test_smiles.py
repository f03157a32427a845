"""Smiles: how they are given, their fit, and the law that they give a price."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from pricing import GBM, Futures, InputError, InputWarning, Leg, Option, price
from pricing._models.smiles.quotes import smiles_of
from pricing._models.smiles.shapes import SCORES, implied_stdevs, log_prices
from pricing._models.smiles.surface import fitted
from pricing._terms.batch import Batch

SVI = {"a": 0.04, "b": 0.1, "rho": -0.4, "m": 0.0, "sigma": 0.3}
WIDE = {"10P": 0.31, "25P": 0.27, "ATM": 0.24, "25C": 0.225, "10C": 0.22}


def black(k, stdev):
    return ndtr(-k / stdev + stdev / 2) - np.exp(k) * ndtr(-k / stdev - stdev / 2)


def svi(k, a, b, rho, m, sigma):
    return a + b * (rho * (k - m) + np.hypot(k - m, sigma))


def stdevs_of(model, maturity, k, **dates):
    """Black's deviations of the law that a model gives its first asset."""
    weights = np.eye(len(model.names or "1"))[0]
    table = Batch.of(Option(weights, 0, maturity, **dates), model).log_prices[0, 0]
    return CubicSpline(*implied_stdevs(table, 6.0))(k)


@functools.cache
def heston(years, variance, speed, level, vol_of_variance, rho):
    """Log strikes at the call deltas 0.99 to 0.01, and their volatilities, by Lewis's formula."""
    u = np.arange(0.025, 300, 0.05)
    z = u - 0.5j
    b = speed - rho * vol_of_variance * 1j * z
    d = np.sqrt(b * b + vol_of_variance**2 * (1j * z + z * z))
    g, e = (b - d) / (b + d), np.exp(-d * years)
    drift = speed * level * ((b - d) * years - 2 * np.log((1 - g * e) / (1 - g)))
    weights = np.exp((drift + variance * (b - d) * (1 - e) / (1 - g * e)) / vol_of_variance**2) / (
        u * u + 0.25
    )
    k = np.linspace(-6, 3.2, 300) * np.sqrt(variance * years)
    calls = 1 - np.exp(k / 2) / np.pi * 0.05 * (np.exp(-1j * np.outer(k, u)) @ weights).real
    stdevs = np.array(
        [brentq(lambda s, x=x, c=c: black(x, s) - c, 1e-3, 3) for x, c in zip(k, calls, strict=True)]
    )
    return k, stdevs / np.sqrt(years), ndtr(-k / stdevs + stdevs / 2)


def surface_of(*expiries):
    rows = [{"asset": "a", "expiry": t, "moneyness": np.exp(k), "volatility": v} for t, k, v in expiries]
    return fitted(smiles_of(rows)[0])


HESTON = [
    (1.0, 0.04, 1.5, 0.04, 0.6, -0.7),
    (0.25, 0.09, 2.0, 0.06, 1.0, -0.4),
    (2.0, 0.06, 1.0, 0.06, 0.7, 0.2),
]


@pytest.mark.parametrize("market", HESTON)
@pytest.mark.parametrize("count", [9, 17, 300])
def test_clean_quotes_are_repriced_between_the_ten_delta_strikes(market, count):
    k, volatilities, deltas = heston(*market)
    inside = np.flatnonzero((deltas > 0.1) & (deltas < 0.9))
    quoted = slice(None) if count == 300 else np.linspace(inside[0], inside[-1], count).round().astype(int)
    [fit] = surface_of((market[0], k[quoted], volatilities[quoted])).slices
    assert np.abs(fit.volatility(k[inside]) - volatilities[inside]).max() < 5e-4


@pytest.mark.parametrize("count", [3, 4, 5])
def test_a_few_quotes_are_met(count):
    k, volatilities, _ = heston(*HESTON[0])
    quoted = np.linspace(130, 240, count).astype(int)
    assert np.abs(surface_of((1.0, k[quoted], volatilities[quoted])).slices[0].misses).max() < 1e-4


@pytest.mark.parametrize("step", [1, 5, 8])
def test_noisy_quotes_are_fitted_to_within_their_noise(step):
    k, volatilities = (each[100:260:step] for each in heston(*HESTON[0])[:2])
    noisy = volatilities + 0.003 * np.random.default_rng(step).standard_normal(len(k))
    surface = surface_of((1.0, k, noisy))
    assert np.sqrt(np.mean((surface.slices[0].volatility(k) - volatilities) ** 2)) < 0.003
    assert surface.warnings == []


@settings(max_examples=8)
@given(st.integers(0, 10_000), st.sampled_from([2, 3, 6, 15]), st.sampled_from([0.02, 0.2]))
def test_no_quotes_give_an_arbitrage(seed, count, noise):
    rng = np.random.default_rng(seed)
    level, first = rng.uniform(0.1, 0.6), rng.uniform(0.02, 1)
    expiries = []
    for years in (first, 4 * first):
        k = np.linspace(-1.5, 1.2, count) * level * np.sqrt(years)
        expiries.append((years, k, level * np.exp(noise * rng.uniform(-1, 1, count))))
    strikes = np.linspace(0.02, 6, 3000)
    early, late = (
        black(np.log(strikes), each.volatility(np.log(strikes)) * np.sqrt(each.years))
        for each in surface_of(*expiries).slices
    )
    assert min(np.diff(early, 2).min(), np.diff(late, 2).min(), (late - early).min()) > -1e-14
    assert max(np.diff(early).max(), np.diff(late).max()) <= 1e-15


def test_an_svi_smile_gives_the_law_of_its_own_prices():
    k = np.linspace(-1.2, 0.8, 9)
    model = GBM(forward=100, smile=[{"asset": "a", "expiry": 1.0} | SVI])
    assert stdevs_of(model, 1.0, k) == pytest.approx(np.sqrt(svi(k, **SVI)), abs=2e-5)


def test_skew_and_convexity_are_ssvi_at_the_last_fixing():
    k, theta, r, e = np.linspace(-1, 0.6, 9), 0.3**2 * 2, -0.6, 1.2
    p = e / np.sqrt(theta)
    w = theta / 2 * (1 + r * p * k + np.sqrt((p * k + r) ** 2 + 1 - r * r))
    model = GBM(spot=100, volatility=0.3, smile_skew=r, smile_convexity=e)
    assert stdevs_of(model, 2.0, k) == pytest.approx(np.sqrt(w), abs=1e-4)
    shapes = Batch.of(Option([1], 0, 3.0, fixing_times=[0.5, 2.0]), model).shapes[0]
    assert np.array_equal(shapes[0], Batch.of(Option([1], 0, 2.0), model).shapes[0, 0])


def test_shapes_are_linear_in_variance_between_expiries_and_constant_outside():
    rows = [{"asset": "a", "expiry": 0.5} | WIDE, {"asset": "a", "expiry": 1.5} | SVI]
    batch = Batch.of(Option([1], 0, 3.0, fixing_times=[0.1, 0.5, 0.75, 1.5, 3.0]), GBM(spot=1, smile=rows))
    shapes, variances = batch.shapes[0], np.diag(batch.covariance[0])
    share = (variances[2] - variances[1]) / (variances[3] - variances[1])
    assert share == pytest.approx(0.25)
    assert shapes[2] == pytest.approx((1 - share) * shapes[1] + share * shapes[3])
    assert np.array_equal(shapes[0], shapes[1]) and np.array_equal(shapes[3], shapes[4])
    assert variances[[0, 3, 4]] == pytest.approx([variances[1] / 5, 0.07, 0.14])
    density = np.exp(-(SCORES**2) / 2) / np.sqrt(2 * np.pi)
    assert np.trapezoid(np.exp(batch.log_prices[0, :, :, 0]) * density, SCORES) == pytest.approx(1, abs=1e-12)


def test_flat_quotes_are_lognormal():
    model = GBM(spot=100, smile=[{"asset": "a", "expiry": 1} | dict.fromkeys(WIDE, 0.3)])
    table = Batch.of(Option([1], 0, 1.0), model).log_prices[0, 0]
    assert table[:, 0] == pytest.approx(0.3 * SCORES - 0.045, abs=1e-10)
    assert log_prices(table, np.zeros(())).tolist() == np.zeros(table.shape).tolist()


def test_all_ways_to_quote_one_smile_agree():
    volatilities, years, shift = np.array(list(WIDE.values())), 0.75, 20.0
    stdevs, forward = volatilities * np.sqrt(years), 100 * np.exp(0.03 * years)
    k = stdevs * (stdevs / 2 - ndtri([0.9, 0.75, 0.5, 0.25, 0.1]))
    head = {"asset": "a", "expiry": years}
    long = head | {"volatility": volatilities}
    ways = [
        [head | WIDE],
        pd.DataFrame([head | WIDE]).set_index(["asset", "expiry"]),
        pd.DataFrame(long | {"delta": list(WIDE)}),
        pd.DataFrame(long | {"delta": [-10, -25, 50, 25, 10]}),
        [long | {"delta": [-0.1, 0.75, "ATM", "25 call", 0.1]}],
        [long | {"moneyness": np.exp(k)}],
        [head | {f"{100 * np.exp(x):.10f}%": v for x, v in zip(k, volatilities, strict=True)}],
        [long | {"strike": (forward + shift) * np.exp(k) - shift}],
        [head | dict(zip((forward + shift) * np.exp(k) - shift, volatilities, strict=True))],
    ]
    for smile in ways:
        model = GBM(spot=100, rate=0.05, dividend=0.02, shift=shift, smile=smile)
        assert stdevs_of(model, years, k) == pytest.approx(stdevs, abs=4e-5)


def test_quotes_by_strike_hold_at_every_spot_and_on_dates():
    row = {"asset": "a", "expiry": "2026-01-01", "strike": [85, 100, 115], "volatility": [0.27, 0.23, 0.21]}
    option = Option([1], [85, 100, 115], "2026-01-01", valuation_date="2025-01-01")
    spots = np.array([[95.0], [105.0]])
    found = price(option, GBM(spot=spots, smile=[row]), "levy", smile="moneyness").price
    assert found == pytest.approx(
        spots * black(np.log(option.strike / spots), np.array(row["volatility"])), abs=1e-3
    )


def test_assets_without_a_smile_keep_their_volatilities():
    smile, option = [{"asset": "a", "expiry": 1.0} | SVI], Option([1, -1], 0, 1.0)
    curve = {"times": [0.5, 2.0], "values": [0.3, 0.2]}
    for others, variance in (
        ({"volatility": {"b": 0.2}}, 0.04),
        ({"volatility_curve": curve}, 0.045 + 0.035 / 3),
    ):
        batch = Batch.of(option, GBM(spot={"a": 100, "b": 90}, smile=smile, correlation=0.5, **others))
        assert np.diag(batch.covariance[0]) == pytest.approx([0.07, variance])
        assert np.array_equal(batch.shapes[0, 1, :, 0], SCORES)


ROWS = [
    {
        "commodity": "gas",
        "contract": "Dec-26",
        "expiry": "2026-11-25",
        "option_expiry": "2026-11-20",
        "price": 3.5,
    },
    {"commodity": "gas", "contract": "Jan-27", "expiry": "2026-12-29", "price": 4.0, "volatility": 0.6},
]


@pytest.mark.parametrize(
    "names", [{"commodity": "GAS", "contract": "Z6"}, {"asset": "gas", "expiry": "2026-11-20"}]
)
def test_a_contract_has_its_smile_at_its_options_expiry(names):
    model = Futures(futures=ROWS, smile=[names | SVI], volatility_decay=1.0, volatility_scale=1.5)
    legs = [Leg("gas", 1, contract="Dec-26"), Leg("gas", -1, contract="Jan-27")]
    batch = Batch.of(Option(legs=legs, strike=0, maturity="2026-11-20", valuation_date="2026-09-01"), model)
    assert batch.covariance[0, 0, 0] == pytest.approx(1.5**2 * 0.07)
    k, stdevs = implied_stdevs(log_prices(batch.shapes[0, 0], np.sqrt(0.07)), 4.0)
    assert stdevs == pytest.approx(np.sqrt(svi(k, **SVI)), abs=2e-5)
    assert np.array_equal(batch.shapes[0, 1, :, 0], SCORES)


def one(**row):
    return {"smile": [{"asset": "a", "expiry": 1.0} | row]}


# Axel Vogt's example in Gatheral and Jacquier (2014).
VOGT = {"a": -0.041, "b": 0.1331, "rho": 0.306, "m": 0.3586, "sigma": 0.4153}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (one(**VOGT), "a at 1 years: .* negative density"),
        (one(**SVI | {"a": -0.05}), "variance that is not positive"),
        (one(**SVI, ATM=0.2), "SVI takes just"),
        (one(**{"ATM": 24, "25P": 27}), 'write 0.24 or "24%"'),
        (one(**{"ATM": 0.2, "25RR": 0.01}), "risk reversals"),
        (one(spot_delta=0.25, volatility=0.2), "must be forward deltas"),
        (one(moneyness=[90, 100], volatility=[0.2, 0.2]), "is strike / forward"),
        (one(strike=[0.9, 1.1], volatility=[0.2, 0.2]), "check the strikes' unit"),
        (one(strike=[90, 100], volatility=0.2), "has 2 of strike, but 1"),
        (one(ATM=0.2, expiry=None), "has no expiry"),
        (one(ATM=0.2, contract="2026-01"), "needs futures"),
        (one(ATM=0.2) | {"volatility": 0.2}, "every asset has a smile"),
        (one(ATM=0.2) | {"names": ["b"]}, "'a' is unknown"),
        (one(ATM=0.2) | {"fx": "quanto"}, "'quanto' cannot be used with a smile"),
        ({"smile": one(ATM=0.4, expiry=0.5)["smile"] + one(ATM=0.2)["smile"]}, "variance at the money falls"),
        (one(a=0.0001, b=0.01, rho=0.5, m=0, sigma=0.01, expiry=1e-4), "no mean"),
        ({"volatility": 0.2, "smile_skew": -0.7, "smile_convexity": 1.8}, "negative density"),
        ({"volatility": 1.5, "smile_skew": 0.5, "smile_convexity": 1.5}, "too steep"),
    ],
)
def test_what_is_no_smile_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Batch.of(Option([1], 100, 1.0), GBM(spot=100, **arguments))


def test_a_currency_is_refused_only_where_it_meets_a_smile():
    model = GBM(spot={"a": 100, "b": 90, "eur": 1.1}, volatility=0.2, correlation=0.1, **one(**SVI))
    assert Batch.of(
        Option(legs=[Leg("a", 1), Leg("b", -1, currency="eur")], strike=0, maturity=1), model
    ).has_smiles
    with pytest.raises(InputError, match="currency: cannot be used where"):
        Batch.of(Option(legs=[Leg("a", 1, currency="eur")], strike=0, maturity=1), model)


def test_a_poor_fit_is_warned_of_with_its_asset_and_expiry():
    volatilities = np.where(np.arange(15) == 5, 0.3, 0.2)
    model = GBM(spot=100, **one(moneyness=np.linspace(0.8, 1.2, 15), volatility=volatilities))
    with pytest.warns(InputWarning, match="a at 1 years is fitted poorly.* strike of 94%"):
        price(Option([1], 100, 1.0), model, "levy", smile="atm")


@pytest.mark.parametrize(
    ("strike", "years", "beyond"),
    [(70, 1, True), (82, 1, False), (118, 1, False), (130, 1, True), (100, 2, True)],
)
def test_a_price_beyond_the_quotes_is_warned_of(strike, years, beyond):
    model = GBM(spot=100, **one(strike=[80, 100, 120], volatility=[0.25, 0.21, 0.19]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        price(Option([1], strike, years), model, "levy", smile="atm")
    assert ["beyond its quotes" in str(each.message) for each in caught] == ([True] if beyond else [])
