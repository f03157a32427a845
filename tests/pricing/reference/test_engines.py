"""The engines against each other and against exact prices, on ordinary and on hard input."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special
from scipy.stats import norm, qmc

import pricing
from pricing import GBM, Option, Status
from pricing._conditional import sobol
from testbed.markets import black, random_market
from testbed.truth import by_quadrature, contract, scores

ENGINES = ["conditional", "plain"]
pytestmark = pytest.mark.filterwarnings("ignore::pricing.InputWarning")  # the extreme input is meant


def assert_agree(option, model, paths=2**17):
    fine = pricing.reference(option, model, paths=2**13)
    plain = pricing.reference(option, model, "plain", paths=paths)
    assert (np.abs(fine.price - plain.price) <= 4 * np.hypot(fine.stderr, plain.stderr)).all()
    return fine, plain


@pytest.mark.parametrize(("n", "paths"), [(10, 2**21), (50, 2**19), (200, 2**17)])
def test_engines_agree_on_large_baskets(n, paths):
    fine, plain = assert_agree(*random_market(n, n // 2 + 2, n // 2 - 2).contract(), paths)
    assert (fine.stderr < plain.stderr).all()
    assert (plain.stderr < 0.01 * fine.price).all()


@pytest.mark.parametrize(("n", "times"), [(10, np.linspace(0.92, 1, 30)), (3, [0, 0.25, 0.25, 0.7])])
def test_engines_agree_on_asians(n, times):
    assert_agree(*random_market(1, n - 1, 1, fixing_times=tuple(times)).contract("put"))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("fx", ["quanto", "composite", "flexo"])
def test_one_foreign_asset_has_blacks_price(engine, fx):
    shared = {"fx_spot": 1.3, "fx_volatility": 0.2, "fx_correlation": -0.4, "foreign_rate": 0.01}
    model = GBM(spot=100, volatility=0.3, rate=0.04, fx=fx, **shared)
    true = {
        "quanto": 1.3 * np.exp(-0.04) * black(100 * np.exp(0.01 + 0.024), 110, 0.3),
        "composite": np.exp(-0.04) * black(130 * np.exp(0.04), 110, np.sqrt(0.09 + 0.04 - 0.048)),
        "flexo": 1.3 * np.exp(-0.01) * black(100 * np.exp(0.01), 110, 0.3),
    }[fx]
    assert scores(pricing.reference(Option([1], 110, 1), model, engine, paths=2**15), true, 1e-3) <= 4


@given(st.floats(0.01, 6), st.floats(-1, 1), st.floats(1e-4, 1e7), st.floats(0.3, 3))
def test_margrabe(deviation, correlation, spot, ratio):
    model = GBM(spot=[spot, ratio * spot], volatility=[deviation, 0.6 * deviation], correlation=correlation)
    true = black(spot, ratio * spot, deviation * np.sqrt(1.36 - 1.2 * correlation))
    assert scores(pricing.reference(Option([1, -1], 0, 1), model, paths=2**13), true, 0.01 * spot) <= 5


@pytest.mark.parametrize(
    ("f", "b", "strikes"),
    [
        ([50, 50], [0.3, -0.3], [90, 95.7, 100, 130]),  # a valley, with two roots or none
        ([100, -200, 101], [-0.5, 0.1, 0.7], [-30, 0, 5]),
        ([-100, 300, -300, 100], [0.1, 0.5, 0.9, 1.3], [-3, 0, 0.5, 8]),  # three roots
        ([100, -40], [2.5, 0.0], [-30, 0, 400]),
    ],
)
def test_one_factor_is_exact_whatever_the_number_of_roots(f, b, strikes):
    f, b = np.array(f, dtype=float), np.array(b)
    z = np.linspace(-10, 13, 2**20 + 1)
    underlying, density = f @ np.exp(np.outer(b, z) - b[:, None] ** 2 / 2), norm.pdf(z)
    true = [integrate.trapezoid(np.maximum(underlying - strike, 0) * density, z) for strike in strikes]
    signs = np.where(b < 0, -1.0, 1.0)
    model = GBM(spot=np.abs(f), volatility=np.abs(b), correlation=np.outer(signs, signs))
    result = pricing.reference(Option(np.sign(f), strikes, 1), model)
    np.testing.assert_allclose(result.price, true, rtol=0, atol=1e-8)  # the trapezoid rule's error at a kink
    assert (result.stderr < 1e-9).all()


def test_a_sum_with_no_first_order_variance():
    # f'Cf = 0. The matrix has rank two, so the truth is an integral in polar coordinates.
    f, strikes = np.full(3, 100.0), [290.0, 300.0, 320.0]
    angles = np.linspace(0, 2 * np.pi, 360, endpoint=False)
    radii, weights = np.linspace(0, 9, 6001, retstep=True)
    loadings = 0.3 * np.cos(angles[:, None] + 2 * np.pi / 3 * np.arange(3))
    sums = np.exp(radii[:, None, None] * loadings - 0.045) @ f
    density = radii * np.exp(-(radii**2) / 2) * weights
    true = [density @ np.maximum(sums - strike, 0).mean(axis=1) for strike in strikes]
    result = pricing.reference(Option([1, 1, 1], strikes, 1), GBM(spot=100, volatility=0.3, correlation=-0.5))
    assert (result.status == Status.OK).all()
    assert (scores(result, true, 1e3) <= 4).all()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("weights", "maturity", "changes", "strike", "price"),
    [
        ([1, -0.5], 0, {}, 20, 30),
        ([1, -0.5], 1, {"volatility": 0}, 20, 30),
        ([0, 0], 1, {}, -7, 7),
        ([1, 0.5], 1, {}, -10, 160),
        ([-1, -0.5], 1, {}, 0, 0),
        ([1, -1], 1, {"correlation": 1}, -5, 5),
        ([1, 1], 1, {"volatility": [0, 0.3]}, 100, 100),
    ],
)
def test_a_certain_outcome_is_exact(engine, weights, maturity, changes, strike, price):
    model = GBM(**{"spot": 100, "volatility": 0.3} | changes)
    result = pricing.reference(Option(weights, strike, maturity), model, engine, rel_tolerance=1e-6)
    assert (result.price, result.stderr, result.status) == (price, 0, Status.OK)


def test_zero_weights_and_the_order_of_the_assets_do_not_matter():
    f, cov = np.array([-30.0, 100.0, -50.0]), 0.05 * np.eye(3) + 0.04
    model = GBM(spot=[30, 1e6, 100, 50], volatility=[0.3, 9, 0.3, 0.3], correlation=4 / 9)
    result = pricing.reference(Option([-1, 0, 1, -1], [0, 20], 1), model)
    assert (scores(result, by_quadrature(f, cov, [0, 20]), 180) <= 4).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_one_market_that_overflows_does_not_spoil_the_others(engine):
    model = GBM(spot=100, volatility=[[0.3], [40.0], [0.3]], rate=[0, 0, 900])
    result = pricing.reference(Option([1], 100, 1), model, engine, paths=4096)
    assert list(result.status) == [Status.OK, Status.FAILED, Status.FAILED]
    assert np.isnan(result.price[1:]).all() and np.isnan(result.stderr[1:]).all()
    assert "above 12" in result.message and "overflows" in result.message
    assert abs(result.price[0] - black(100, 100, 0.3)) <= 4 * result.stderr[0]


def test_sobol_points_are_scipys():
    integers = np.empty((70, 1, 200), dtype=np.int64)
    sobol.points(sobol.directions(70), np.zeros((1, 70), dtype=np.int64), 256, integers)
    gray = np.arange(512) ^ (np.arange(512) >> 1)  # SciPy's order
    expected = qmc.Sobol(70, scramble=False).random(512)[np.argsort(gray)][256:456]
    np.testing.assert_array_equal(integers[:, 0].T / 2**sobol.BITS, expected)


def test_normal_quantiles():
    integers = np.unique(np.geomspace(1, 2**51, 5000).astype(np.int64)) - 1
    lower, upper = np.empty((2, len(integers)))
    sobol.normals(integers, lower)
    sobol.normals(2**sobol.BITS - 1 - integers, upper)
    np.testing.assert_allclose(lower, special.ndtri((integers + 0.5) / 2**sobol.BITS), rtol=0, atol=1e-12)
    np.testing.assert_array_equal(upper, -lower)


@pytest.mark.parametrize("kind", ["call", "put"])
def test_mc_has_the_error_of_its_paths(kind):
    f, cov, strikes = np.array([100.0, -80.0]), np.array([[0.09, 0.02], [0.02, 0.04]]), np.array([0.0, 40.0])
    true = by_quadrature(f, cov, strikes) - (kind == "put") * (20 - strikes)
    prices = pricing.price(*contract(f, cov, strikes, kind), "mc", paths=1_000_001).price
    np.testing.assert_allclose(prices, true, rtol=0, atol=4 * 30 / 1000)  # the sum's deviation is 30
    alone = pricing.price(*contract(f, cov, 40.0, kind), "mc", paths=1_000_001).price
    assert alone == prices[1]


def test_mc_uses_no_control():
    terms = Option([1, 1], 0, 1), GBM(spot=100, volatility=0.3)
    assert 1e-6 < abs(pricing.price(*terms, "mc", paths=4096).price - 200) < 1
