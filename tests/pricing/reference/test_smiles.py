"""Both engines, and `mc`, on markets with smiles."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pricing
from pricing import GBM, Leg, Option
from testbed import coverage, smiles
from testbed.markets import black

GREEKS = ("delta", "gamma", "vega", "cega", "theta", "rho")
EFFORT = {"conditional": {"paths": 2**13}, "plain": {"paths": 2**17}}
ENGINES = pytest.mark.parametrize("engine", EFFORT)
SVI = [smiles.ssvi(0.3, -0.6, 1.0), smiles.ssvi(0.22, 0.3, 0.8), smiles.ssvi(0.35, -0.2, 0.6)]
CORRELATION = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])


def assert_within_bars(result, true, slack=1e-9):
    assert (np.abs(result.price - true) <= 4.5 * result.stderr + slack).all()


@ENGINES
@pytest.mark.parametrize("case", smiles.KNOWN)
def test_the_cases_with_known_prices(engine, case):
    option, model, true, uncertainty = smiles.KNOWN[case]
    result = pricing.reference(option, model, engine, **EFFORT[engine])
    assert_within_bars(result, true, 3 * uncertainty)
    assert result.stderr.max() < (1e-4 if engine == "conditional" else 0.03)


@pytest.mark.parametrize("case", smiles.KNOWN)
def test_mc_agrees_with_the_known_prices(case):
    option, model, true, _ = smiles.KNOWN[case]
    result = pricing.price(option, model, "mc")
    assert (np.abs(result.price - true) <= 4 * result.error_estimate).all()
    assert result.error_estimate.max() < 0.06


@ENGINES
@pytest.mark.parametrize("f", [(100, -60, -30), (40, 30, 30), (50, 60, -100)])
def test_three_assets_against_quadrature_on_the_svi_formula(engine, f):
    strikes = sum(f) + np.array([-60, -15, 0, 15, 90])
    model = smiles.model_of(np.abs(f), SVI, CORRELATION)
    result = pricing.reference(Option(np.sign(f), strikes, 1.0), model, engine, **EFFORT[engine])
    assert_within_bars(result, smiles.by_quadrature(f, SVI, CORRELATION, strikes, 0.15), 1e-5)


@given(st.floats(0.02, 0.6), st.floats(-0.7, 0.5), st.floats(0.2, 1.4), st.sampled_from([1, -1]))
def test_one_asset_is_blacks_price_at_the_quoted_volatility(stdev, skew, convexity, weight):
    svi, k = smiles.ssvi(stdev, skew, convexity), stdev * np.array([-5, -1, 0, 0.3, 4])
    option = Option([weight], weight * 100 * np.exp(k), 1.0, "call" if weight > 0 else "put")
    result = pricing.reference(option, smiles.model_of([100], [svi], 0.0), paths=256)
    true = [black(100, 100 * np.exp(each), np.sqrt(smiles.total_variance(svi, each)[0])) for each in k]
    assert_within_bars(result, true)
    assert result.stderr.max() < 2e-5


@ENGINES
def test_flat_smiles_give_the_lognormal_prices_and_greeks(engine):
    volatility, shared = [0.3, 0.2, 0.4], {"forward": [100, 60, 30], "correlation": CORRELATION, "rate": 0.03}
    rows = [
        {"asset": i, "expiry": 1, "a": v * v, "b": 0, "rho": 0, "m": 0, "sigma": 1}
        for i, v in enumerate(volatility)
    ]
    option = Option([1, -1, -1], [0, 10, 30], 1.0, "put", fixing_times=[0.5, 1.0])
    found = pricing.reference(option, GBM(smile=rows, **shared), engine, greeks=GREEKS, **EFFORT[engine])
    true = pricing.reference(option, GBM(volatility=volatility, **shared), greeks=GREEKS, paths=2**14)
    assert_within_bars(found, true.price, 4 * true.stderr)
    for name in GREEKS:
        bars = np.hypot(found.greeks_stderr[name], true.greeks_stderr[name])
        assert (np.abs(found.greeks[name] - true.greeks[name]) <= 4.5 * bars).all(), name


@ENGINES
@pytest.mark.parametrize(("weights", "kind"), [([1, -1], "call"), ([1, 0.5], "put")])
def test_greeks_are_the_slopes_of_the_exact_price(engine, weights, kind):
    model = smiles.model_of([100, 90], SVI[:2], 0.6, rate=0.04)
    option = Option(weights, np.dot(weights, [100, 90]) + np.array([-20, 0, 25]), 0.8, kind)
    found = pricing.reference(option, model, engine, greeks=GREEKS, **EFFORT[engine])
    exact = pricing.price(option, model, "cmm", greeks=GREEKS).greeks
    for name in GREEKS:
        size, bars = np.abs(exact[name]).max(), found.greeks_stderr[name]
        assert (np.abs(found.greeks[name] - exact[name]) <= 4.5 * bars + 1e-4 * size).all(), name
        assert bars.max() < (1e-3 if engine == "conditional" else 0.05) * size


def test_the_engines_agree_on_legs_with_past_fixings_and_an_asset_without_a_smile():
    rows = [{"asset": "a", "expiry": 1.0, **SVI[0]}]
    model = GBM(
        names=["a", "b"], spot=[100, 90], smile=rows, volatility={"b": 0.25}, correlation=0.7, rate=0.02
    )
    legs = [
        Leg("a", 1, fixing_times=[-0.4, -0.2, 0, 0.2, 0.4, 0.6], past_fixings=[98, 103]),
        Leg("b", -0.5, fixing_times=[0.3, 0.6]),
        Leg("a", -0.4, fixing_times=[0.6]),
    ]
    option = Option(legs=legs, strike=[8, 15, 22], maturity=0.7)
    one, other = (pricing.reference(option, model, each, greeks=GREEKS, **EFFORT[each]) for each in EFFORT)
    assert_within_bars(other, one.price)
    for name in GREEKS:
        bars = np.hypot(one.greeks_stderr[name], other.greeks_stderr[name])
        assert (np.abs(one.greeks[name] - other.greeks[name]) <= 4.5 * bars).all(), name


@ENGINES
def test_equal_volatilities_that_move_as_one_still_differ_by_their_smiles(engine):
    model = smiles.model_of([100, 100], [smiles.ssvi(0.3, -0.6, 1.0), smiles.ssvi(0.3, 0.4, 1.0)], 1.0)
    option = Option([1, -1], [-2, 0, 2], 1.0)
    z = np.linspace(-12, 12, 200_001)
    first, second = (
        100 * np.exp(smiles.quantiles(smiles.ssvi(0.3, skew, 1.0))[0](z)) for skew in (-0.6, 0.4)
    )
    true = [np.average(np.maximum(first - second - k, 0), weights=np.exp(-z * z / 2)) for k in option.strike]
    assert true[1] > 1
    assert_within_bars(pricing.reference(option, model, engine, **EFFORT[engine]), true, 1e-6)


@pytest.mark.parametrize("regime", smiles.REGIMES)
@pytest.mark.parametrize(("engine", "tolerance"), [("conditional", 1e-4), ("plain", 0.1)])
def test_errors_lie_within_their_bars(regime, engine, tolerance):
    cases = [smiles.pair_case(regime, seed) for seed in range(20)]
    z = coverage.misses(coverage.errors(cases, engine, tolerance=tolerance, max_paths=2**13), 1e-8)
    assert len(z) > 20
    coverage.assert_covered(z)


@ENGINES
def test_a_cell_depends_neither_on_the_other_strikes_nor_on_the_greeks(engine):
    option, model, _ = smiles.uneven(4, 2, "fat smile", (-6, 0, 1, 6))
    whole = pricing.reference(option, model, engine, paths=1000, greeks=GREEKS).price
    for price, strike in zip(whole, option.strike, strict=True):
        assert (
            pricing.reference(Option(option.weights, strike, 1.0), model, engine, paths=1000).price == price
        )
